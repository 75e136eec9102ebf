"""Distinct counting that survives deletions."""

__version__ = "0.1.0"
