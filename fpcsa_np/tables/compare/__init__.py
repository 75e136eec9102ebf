"""What snapshots and diffs share: casting two sides' columns, hashing rows and sketching them."""
