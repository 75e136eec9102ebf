"""Renders sketches and results as HTML for notebooks, without any plotting package."""

import base64
import html
import math
import struct
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.base.formatting import COUNT_HEADINGS, format_count
from fpcsa_np.counts import Count
from fpcsa_np.engine.estimators import estimated_count
from fpcsa_np.engine.registers import Registers

_PICTURE_REGISTERS = 96
_SHOWN_KEYS = 10
_HEADROOM = 6  # levels that the picture shows, from the highest non-zero one upwards
_CELL_PIXELS = 5  # a cell's width and height, with the gap to the next
_ZERO_RGB, _NON_ZERO_RGB = (236, 239, 244), (31, 95, 168)
# These classes keep MathJax from reading dollar signs in a user's text as mathematics.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


def sketch_html(registers: Registers, stored_bytes: int) -> str:
    """Show a sketch's estimate and parameters, with a picture of its first registers."""
    parameters = registers.parameters
    count = estimated_count(registers)
    facts = {
        "estimate": f"{count.estimate:,.0f}",
        "95% interval": _interval(count),
        "field": str(parameters.field),
        "m × levels": f"{parameters.m:,} × {parameters.levels}",
        "seed": str(parameters.seed),
        "coefficients": parameters.coefficients,
        "size": size_text(stored_bytes, parameters.nbytes),
    }
    pattern = registers.pattern()[:, :_PICTURE_REGISTERS]
    top_level = np.flatnonzero(pattern.any(axis=1)).max(initial=0)
    shown = pattern[: top_level + _HEADROOM][::-1]
    levels, width = shown.shape
    caption = f"Non-zero cells of the first {width} registers, from level 0 up to {levels - 1}."
    picture = base64.b64encode(_png(shown)).decode()
    return (
        '<div style="display:flex;flex-wrap:wrap;gap:1.5em;align-items:center">'
        f"{facts_html(facts)}"
        f'<div><img alt="the cells of the first registers" src="data:image/png;base64,{picture}">'
        f"<br><small>{caption}</small></div></div>"
    )


def counts_html(heading: str, counts: Sequence[tuple[str, Count]], notes: Sequence[str]) -> str:
    """Show named counts as a table, with intervals unless all are exact, and notes below it."""
    titles: tuple[str, ...]
    rows: list[tuple[str, ...]]
    if all(count.low == count.high for _, count in counts):
        titles = ("count",)
        rows = [(name, f"{count.estimate:,.0f}") for name, count in counts]
    else:
        titles = ("estimate", "95% interval")
        rows = [(name, f"{count.estimate:,.0f}", _interval(count)) for name, count in counts]
    paragraphs = "".join(f"<p>{_escape(note)}</p>" for note in notes)
    return without_maths(_text_table((heading, *titles), rows) + paragraphs)


def overlap_html(counts: Sequence[tuple[str, Count]], ratio: tuple[str, Count]) -> str:
    """Show named counts and then a named ratio, with enough decimals to tell its bounds apart."""
    rows = [(name, *format_count(c.estimate, c.low, c.high)) for name, c in counts]
    name, share = ratio
    one_key = 1 / max(1, *(count.estimate for _, count in counts))  # no finer step means anything
    places = max(2, 1 - math.floor(math.log10(max(share.high - share.low, one_key))))
    estimate, low, high = (f"{x:.{places}f}" for x in (share.estimate, share.low, share.high))
    return _text_table(("overlap", *COUNT_HEADINGS), [*rows, (name, estimate, f"{low} to {high}")])


def recovery_html(
    keys: NDArray[Any],
    totals: NDArray[np.int64],
    complete: bool,
    signs: list[tuple[str, Count]],
    hints: Sequence[str],
) -> str:
    """Show the counts of positive and negative totals, which `signs` names, and the first keys."""
    note = f"{'All' if complete else 'A fair sample of'} {len(keys):,} live keys"
    note += f"; the first {_SHOWN_KEYS}:" if len(keys) > _SHOWN_KEYS else "."
    shown = zip(keys[:_SHOWN_KEYS].tolist(), totals[:_SHOWN_KEYS].tolist(), strict=True)
    rows = [(repr(key), f"{total:,}") for key, total in shown]
    table = _text_table(("key", "total"), rows, f' class="{_NO_MATHS}"')
    return counts_html("total", signs, [*hints, note]) + table


def facts_html(facts: Mapping[str, str]) -> str:
    """Show names and their plain text as a table of two columns."""
    return _text_table((), facts.items())


def size_text(stored_bytes: int, memory_bytes: int) -> str:
    """Describe a sketch's size, for its table of facts."""
    return f"{stored_bytes:,} bytes stored, {memory_bytes:,} in memory"


def table_html(head: Sequence[str], rows: Iterable[Sequence[str]], attributes: str = "") -> str:
    """Build a table whose rows each start with a heading. Every entry must be HTML already."""
    body = "".join(
        f"<tr><th>{name}</th>{''.join(f'<td>{entry}</td>' for entry in entries)}</tr>"
        for name, *entries in rows
    )
    if not head:
        return f"<table{attributes}>{body}</table>"
    titles = "".join(f"<th>{title}</th>" for title in head)
    return f"<table{attributes}><thead><tr>{titles}</tr></thead><tbody>{body}</tbody></table>"


def without_maths(content: str) -> str:
    """Wrap HTML so that MathJax leaves the dollar signs in it alone."""
    return f'<div class="{_NO_MATHS}">{content}</div>'


def _text_table(head: Sequence[str], rows: Iterable[Sequence[str]], attributes: str = "") -> str:
    """Build a table as `table_html` does, but from plain text."""
    escaped = [list(map(_escape, row)) for row in rows]
    return table_html(list(map(_escape, head)), escaped, attributes)


def _interval(count: Count) -> str:
    return f"{count.low:,.0f} to {count.high:,.0f}"


def _escape(text: str) -> str:
    """Escape text for HTML, and write unprintable characters as `repr` would."""
    return html.escape("".join(c if c.isprintable() else repr(c)[1:-1] for c in text))


def _png(cells: NDArray[np.bool_]) -> bytes:
    """Draw a two-colour PNG with a square for each cell."""
    square = np.pad(np.ones((_CELL_PIXELS - 1, _CELL_PIXELS - 1), np.uint8), (0, 1))
    pixels = np.kron(cells.astype(np.uint8), square)
    lines = np.pad(pixels, [(0, 0), (1, 0)])  # each line starts with its filter type, 0
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", *pixels.shape[::-1], 8, 3, 0, 0, 0),
        b"PLTE" + bytes(_ZERO_RGB + _NON_ZERO_RGB),
        b"IDAT" + zlib.compress(lines.tobytes()),
        b"IEND",
    ]
    framed = (struct.pack(f">I{len(c)}sI", len(c) - 4, c, zlib.crc32(c)) for c in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
