"""Writes and reads the stored bytes of sketches and groups, as docs/format.md specifies them."""
