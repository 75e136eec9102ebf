"""Builds Arrow arrays, takes them apart and asks about their types. It knows no key or sketch."""
