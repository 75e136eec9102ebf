"""Reads databases through ADBC, Arrow's interface to database drivers."""
