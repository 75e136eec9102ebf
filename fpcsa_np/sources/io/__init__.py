"""Turns a path or a URL into bytes, and bytes into UTF-8."""
