"""Lists the rows that differ when a side is a snapshot, by peeling the IBLT that it holds."""
