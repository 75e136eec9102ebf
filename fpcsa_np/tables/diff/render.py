"""Formats the first differing rows for a terminal or a notebook.

`rows` is always a `TableDiff.rows`. A difference is one of its rows, or the two versions of a
changed row.
"""

import html
from typing import NamedTuple

import pyarrow as pa

from fpcsa_np.base.formatting import align_columns, printable
from fpcsa_np.engine.html import table_html, without_maths
from fpcsa_np.sources.writers import as_written_text

_MAX_COLUMNS = 8  # beyond which only the key and what changed are shown
_MAX_WIDTH = 40  # characters of a value
_CONTEXT = 10  # characters kept before the first difference in a long value
_UNKNOWN = "?"
_HIGHLIGHTS = {"old": "background:#f8514940", "new": "background:#2ea04340"}

_Shown = str | tuple[str, str]
"""A value's text, or that of its old and new versions."""


class _Preview(NamedTuple):
    """What is shown, whether as text or as HTML."""

    names: list[str]
    lines: list[tuple[str, list[_Shown]]]
    """For each difference: "added", "removed" or "changed", and its values."""
    note: str
    """Says what was left out, if anything."""


def first_rows(rows: pa.Table, count: int) -> pa.Table:
    """Return the rows of the first `count` differences."""
    return rows.slice(0, sum(map(len, _differences(rows, count))))


def as_text(rows: pa.Table, key: tuple[str, ...], count: int) -> str:
    """Format the first `count` differences a line each, with a changed value as `old -> new`."""
    names, lines, note = _preview(rows, key, count)
    body = [
        (change, *(value if isinstance(value, str) else " -> ".join(value) for value in values))
        for change, values in lines
    ]
    return f"{align_columns([('', *names), *body])}\n{note}".rstrip()


def as_html(rows: pa.Table, key: tuple[str, ...], count: int) -> str:
    """Format the first `count` differences as an HTML table, with changed values highlighted."""

    def escape(text: str) -> str:
        return html.escape(printable(text))

    def highlight(value: _Shown) -> str:
        if isinstance(value, str):
            return escape(value)
        old, new = map(escape, value)
        return (
            f'<del style="{_HIGHLIGHTS["old"]}">{old}</del> '
            f'<ins style="{_HIGHLIGHTS["new"]}">{new}</ins>'
        )

    names, lines, note = _preview(rows, key, count)
    head = [escape(name) for name in ("", *names)]
    body = [(change, *map(highlight, values)) for change, values in lines]
    return without_maths(table_html(head, body, ' style="white-space:pre"') + f"<p>{note}</p>")


def _differences(rows: pa.Table, count: int) -> list[list[int]]:
    """Return the index of the row, or of the two rows, of each of the first differences."""
    changes = rows.column(0).slice(0, min(2 * count, len(rows))).to_pylist()
    differences: list[list[int]] = []
    for row, change in enumerate(changes):
        if change == "new" and row and changes[row - 1] == "old":
            differences[-1].append(row)
        else:
            differences.append([row])
    return differences[:count]


def _preview(rows: pa.Table, key: tuple[str, ...], count: int) -> _Preview:
    head, compared = first_rows(rows, count), rows.column_names[1:-1]
    changes, changed_columns = head.column(0).to_pylist(), head.columns[-1].to_pylist()
    chosen = {*key, *(name for names in changed_columns for name in names or ())}
    room = max(0, _MAX_COLUMNS - len(chosen))
    chosen.update([name for name in compared if name not in chosen][:room])
    names = [*key, *(name for name in compared if name in chosen and name not in key)]
    texts = {
        name: as_written_text(head.column(name).combine_chunks()).to_pylist() for name in names
    }
    # Two snapshots know which columns changed, but hold only the key's.
    unknown = sorted(chosen.difference(compared))
    lines = []
    for difference in _differences(rows, count):
        change, changed = changes[difference[0]], changed_columns[difference[0]] or ()
        values: list[_Shown] = []
        for name in names:
            versions = [texts[name][row] for row in difference]
            if name in changed:
                values.append(_format_versions(versions, change))
            else:
                values.append(_format_value(versions[-1]))
        values += [(_UNKNOWN, _UNKNOWN) if name in changed else "" for name in unknown]
        lines.append(("changed" if change in ("old", "new") else change, values))
    left_out = []
    if len(rows) > len(head):
        left_out.append("rows")
    if len(compared) > len(names):
        left_out.append("columns")
    note = f"(more {' and '.join(left_out)} are not shown)" if left_out else ""
    if any(isinstance(x, tuple) and _UNKNOWN in x for _, values in lines for x in values):
        note = f"({_UNKNOWN} is a value that the snapshot does not hold) {note}".rstrip()
    return _Preview(names + unknown, lines, note)


def _format_versions(versions: list[str | None], change: str) -> tuple[str, str]:
    """Format a changed value. If there is one version, `change` says whether it is old or new."""
    if len(versions) == 2:
        old, new = versions
        start = max(0, _common_prefix_length(old or "", new or "") - _CONTEXT)
        return _format_value(old, start), _format_value(new, start)
    known = _format_value(versions[0])  # the other version was in a snapshot
    return (known, _UNKNOWN) if change == "old" else (_UNKNOWN, known)


def _common_prefix_length(a: str, b: str) -> int:
    return next((i for i, character in enumerate(a) if character != b[i : i + 1]), len(a))


def _format_value(text: str | None, start: int = 0) -> str:
    """Quote a value if it could be misread, and cut a long one to a stretch from `start`."""
    if text is None:
        return "null"
    if len(text) > _MAX_WIDTH:
        before = "..." if start else ""
        after = "..." if len(text) - start > _MAX_WIDTH else ""
        text = before + text[start : start + _MAX_WIDTH] + after
    plain = text.isprintable() and text == text.strip() and " -> " not in text
    return text if plain and text not in ("", "null", _UNKNOWN) else repr(text)
