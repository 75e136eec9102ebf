"""Speed and memory, each figure measured beside its rivals in one run."""
