"""What snapshots and diffs share: casting two sides alike, hashing rows, and their sketches."""
