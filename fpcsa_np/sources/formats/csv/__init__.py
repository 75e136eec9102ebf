"""Reads CSV and TSV.

A record is the text of one row. It spans several lines if a quoted value holds a line end.
"""
