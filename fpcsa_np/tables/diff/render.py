"""The first differing rows, for a terminal or a notebook."""

import html
from typing import NamedTuple

import pyarrow as pa

from fpcsa_np.base.formatting import align_columns, printable
from fpcsa_np.engine.html import table_html, without_maths
from fpcsa_np.sources.writers import as_written_text

_COLUMNS = 8  # beyond which only the key and what changed are shown
_WIDTH, _CONTEXT = 40, 10  # characters of a cell, and those kept before a late difference
_UNKNOWN = "?"
_MARKS = {"old": "background:#f8514940", "new": "background:#2ea04340"}

Cell = str | tuple[str, str]
"""A value, or its old and new versions."""


class _View(NamedTuple):
    names: list[str]
    lines: list[tuple[str, list[Cell]]]
    note: str


def first_rows(rows: pa.Table, count: int) -> pa.Table:
    """The rows of the first differences, of which a changed row is one."""
    return rows.slice(0, sum(map(len, _entries(rows, count))))


def as_text(rows: pa.Table, key: tuple[str, ...], count: int) -> str:
    """A line for each of the first differences, with changed cells side by side."""
    names, lines, note = _view(rows, key, count)
    shown = [
        (change, *(cell if isinstance(cell, str) else " -> ".join(cell) for cell in cells))
        for change, cells in lines
    ]
    return f"{align_columns([('', *names), *shown])}\n{note}".rstrip()


def as_html(rows: pa.Table, key: tuple[str, ...], count: int) -> str:
    """The same as a table, with changed cells marked."""

    def escaped(text: str) -> str:
        return html.escape(printable(text))

    def marked(cell: Cell) -> str:
        if isinstance(cell, str):
            return escaped(cell)
        old, new = map(escaped, cell)
        return f'<del style="{_MARKS["old"]}">{old}</del> <ins style="{_MARKS["new"]}">{new}</ins>'

    names, lines, note = _view(rows, key, count)
    head = [escaped(name) for name in ("", *names)]
    body = [(change, *map(marked, cells)) for change, cells in lines]
    return without_maths(table_html(head, body, ' style="white-space:pre"') + f"<p>{note}</p>")


def _entries(rows: pa.Table, count: int) -> list[list[int]]:
    """Each difference's row, or its two rows."""
    changes = rows.column(0).slice(0, min(2 * count, len(rows))).to_pylist()
    entries: list[list[int]] = []
    for row, change in enumerate(changes):
        if change == "new" and row and changes[row - 1] == "old":
            entries[-1].append(row)
        else:
            entries.append([row])
    return entries[:count]


def _view(rows: pa.Table, key: tuple[str, ...], count: int) -> _View:
    head, own = first_rows(rows, count), rows.column_names[1:-1]
    changes, changed = head.column(0).to_pylist(), head.columns[-1].to_pylist()
    needed = {*key, *(name for names in changed for name in names or ())}
    needed.update([name for name in own if name not in needed][: max(0, _COLUMNS - len(needed))])
    names = [*key, *(name for name in own if name in needed and name not in key)]
    texts = {
        name: as_written_text(head.column(name).combine_chunks()).to_pylist() for name in names
    }
    lines = []
    for entry in _entries(rows, count):
        change, cells = changes[entry[0]], list[Cell]()
        for name in names:
            values = [texts[name][row] for row in entry]
            if name not in (changed[entry[0]] or ()):
                cells.append(_shown(values[-1]))
            elif len(values) == 2:
                start = max(0, _shared_start(values[0] or "", values[1] or "") - _CONTEXT)
                cells.append((_shown(values[0], start), _shown(values[1], start)))
            else:  # the other version was in a snapshot
                value = _shown(values[0])
                cells.append((value, _UNKNOWN) if change == "old" else (_UNKNOWN, value))
        lines.append(("changed" if change in _MARKS else change, cells))
    hidden = {"rows": len(rows) > len(head), "columns": len(own) > len(names)}
    more = " and ".join(what for what, some in hidden.items() if some)
    return _View(names, lines, more and f"(more {more} are not shown)")


def _shared_start(a: str, b: str) -> int:
    return next((i for i, x in enumerate(a) if x != b[i : i + 1]), len(a))


def _shown(text: str | None, start: int = 0) -> str:
    """A cell, in quotes if it could be misread. A long one is cut to a stretch from `start`."""
    if text is None:
        return "null"
    if len(text) > _WIDTH:
        rest = text[start:]
        text = "..." * bool(start) + rest[:_WIDTH] + "..." * (len(rest) > _WIDTH)
    plain = text.isprintable() and text == text.strip() and " -> " not in text
    return text if plain and text not in ("", "null", _UNKNOWN) else repr(text)
