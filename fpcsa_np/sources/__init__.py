"""Reads anything that holds a table as Arrow batches, in parts that workers read in parallel."""
