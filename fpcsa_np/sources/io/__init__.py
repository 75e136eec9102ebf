"""From a path or a URL to bytes, and from bytes to UTF-8."""
