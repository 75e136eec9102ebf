"""Formats users' values and our counts as text that is safe to print on a terminal."""

import math
import re
import unicodedata
from collections.abc import Sequence

COUNT_HEADINGS = ("estimate", "95% interval")

# Controls, line separators, overrides of the writing direction, and undecodable file names.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    r"""Escape the characters with which a file's text could take over a terminal.

    >>> print(printable("a\x1b[2Jb\n"))
    a\x1b[2Jb\n
    """
    return _UNPRINTABLE.sub(lambda match: ascii(match.group())[1:-1], text)


def format_value(value: object) -> str:
    """Format a value from a user's table. Bytes that are not UTF-8 become escapes."""
    if hasattr(value, "cast"):  # an Arrow time of day with nanoseconds, which Python cannot hold
        return str(value.cast("string"))
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def format_count(estimate: float, low: float, high: float) -> tuple[str, str]:
    """Format a count as the two texts that go under `COUNT_HEADINGS`.

    >>> format_count(6529.4, 6440.2, math.inf)
    ('6,529', '6,440 to infinity')
    """
    text = [f"{x:,.0f}" if math.isfinite(x) else "infinity" for x in (estimate, low, high)]
    return text[0], f"{text[1]} to {text[2]}"


def align_columns(rows: Sequence[Sequence[object]]) -> str:
    """Format rows as lines of aligned columns, with unprintable characters escaped.

    >>> print(align_columns([("東京", 1), ("Oslo", 2), ("Rio", 3)]))
    東京  1
    Oslo  2
    Rio   3
    """
    texts = [[printable(str(value)) for value in row] for row in rows]
    columns = [_padded(column) for column in zip(*texts, strict=True)]
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _padded(texts: Sequence[str]) -> list[str]:
    """Pad the texts with spaces until all are equally wide on a terminal."""
    widths = [len(text) if text.isascii() else sum(map(_width, text)) for text in texts]
    widest = max(widths)
    return [text + " " * (widest - width) for text, width in zip(texts, widths, strict=True)]


def _width(character: str) -> int:
    """Return how many terminal columns the character takes: 0, 1 or 2."""
    if unicodedata.category(character) in ("Mn", "Me", "Cf"):
        return 0
    return 2 if unicodedata.east_asian_width(character) in ("W", "F") else 1
