"""Formats users' values and our counts as text that is safe to print on a terminal."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

COUNT_HEADINGS = ("estimate", "95% interval")

# Controls, line separators, overrides of the writing direction, and undecodable file names.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

# The ticks by which DuckDB and this package's readers mean an infinite date or timestamp.
_INFINITE_TICKS = {"datetime64[D]": 2**31 - 1}
_INFINITE_TICKS |= {f"datetime64[{unit}]": 2**63 - 1 for unit in ("s", "ms", "us")}


def printable(text: str) -> str:
    r"""Escape the characters with which a file's text could take over a terminal.

    >>> print(printable("a\x1b[2Jb\n"))
    a\x1b[2Jb\n
    """
    return _UNPRINTABLE.sub(lambda match: ascii(match.group())[1:-1], text)


def format_value(value: Any) -> str:
    """Format a value from a user's table. Bytes that are not UTF-8 become escapes."""
    if type(value) in (str, int, float):
        return str(value)
    if hasattr(value, "as_py"):
        return _format_arrow_scalar(value)
    if isinstance(value, tuple) and holds_arrow_scalar(value):  # whose `repr` may raise
        return f"({', '.join(map(format_value, value))})"
    if infinite := _INFINITE_TICKS.get(str(getattr(value, "dtype", ""))):
        ticks = int(value.view("i8"))
        if abs(ticks) == infinite:
            return "infinity" if ticks > 0 else "-infinity"
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def holds_arrow_scalar(value: object) -> bool:
    """Whether the value is an Arrow scalar, or a tuple with one at any depth."""
    if isinstance(value, tuple):
        return any(map(holds_arrow_scalar, value))
    return hasattr(value, "as_py")


def _format_arrow_scalar(scalar: Any) -> str:
    """Format one of the times that neither Python nor NumPy can hold, such as 24:00."""
    import pyarrow as pa

    if scalar.is_valid and pa.types.is_interval(scalar.type):
        return "{} months {} days {} nanoseconds".format(*scalar.as_py())
    if not scalar.is_valid or not pa.types.is_temporal(scalar.type):
        return format_value(scalar.as_py())
    unit = getattr(scalar.type, "unit", "ms")
    if not pa.types.is_time(scalar.type):
        return f"{scalar.value} {unit}" if scalar.value == -(2**63) else str(scalar.cast("string"))
    places = 3 * ("s", "ms", "us", "ns").index(unit)
    seconds, fraction = divmod(abs(scalar.value), 10**places)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    sign = "-" if scalar.value < 0 else ""
    return f"{sign}{clock}.{fraction:0{places}}" if fraction else sign + clock


def json_value(value: Any) -> Any:
    """Replace the floats for which JSON has no numeral, also inside tuples and dicts.

    >>> json_value((math.inf, math.nan, 1.5))
    ['inf', None, 1.5]
    """
    if isinstance(value, tuple):
        return list(map(json_value, value))
    if isinstance(value, dict):
        return {format_value(name): json_value(item) for name, item in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def quote_names(names: Sequence[str]) -> str:
    """List names for a message, in quotes, so that none can pass for an argument."""
    return ", ".join(map(repr, names))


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
