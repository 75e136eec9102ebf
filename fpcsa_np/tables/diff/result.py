"""Builds `TableDiff.rows`: the differing rows as one Arrow table, in key order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.arrays import Positions, true_mask
from fpcsa_np.arrow.build import list_array, numbers_array, text_array
from fpcsa_np.arrow.types import is_text
from fpcsa_np.casting import logical_types
from fpcsa_np.casting.unify import concatenate
from fpcsa_np.keys.rows import hash_values
from fpcsa_np.sources.column_names import normalize_name
from fpcsa_np.sources.writers import as_written_text, concatenate_as_text
from fpcsa_np.tables.compare.coercion import ColumnCast
from fpcsa_np.tables.diff.align import Alignment
from fpcsa_np.tables.diff.join import Fetched

CHANGES = ("old", "new", "removed", "added")
"""The values of the `_change` column. The constants below are their indices."""

OLD, NEW, REMOVED, ADDED = range(4)

_NUMERAL = r"^-?(?:\d{1,99}\.?\d*|\.\d+)(?:[eE][+-]?\d\d?)?$"


class Entries(NamedTuple):
    """The differences, in any order. An added, removed or changed row is one entry.

    Attributes:
        changes: Each entry's index into `CHANGES`.
        rows: Each entry's row, among all that were fetched.
        new_versions: For each entry, the row that is its new version, or -1 if none was fetched.
        detailed: The indices of the entries whose changed columns are known.
        differ: Which columns those are, shape (columns, detailed entries).
    """

    changes: NDArray[np.int64]
    rows: Positions
    new_versions: Positions
    detailed: Positions
    differ: NDArray[np.bool_]


def rows_table(sides: Sequence[Fetched], entries: Entries, alignment: Alignment) -> pa.Table:
    """Return the table of the entries, which number the rows of `sides` laid end to end."""
    columns = {
        name: _column(sides, casts, i) for i, (name, casts) in enumerate(alignment.casts.items())
    }

    # Each entry gets two slots, for its row and its new version, and the empty ones are dropped.
    order = _sort_entries(columns, sides, entries, alignment)
    rows = np.stack([entries.rows[order], entries.new_versions[order]], axis=1).ravel()
    changes = np.stack([entries.changes[order], np.full(len(order), NEW)], axis=1).ravel()
    filled = rows >= 0
    positions, entry_of_row = numbers_array(rows[filled]), numbers_array(order.repeat(2)[filled])
    arrays = [
        text_array(CHANGES).take(numbers_array(changes[filled])),
        *(columns.pop(name).take(positions) for name in alignment.names),
        _changed_columns(entries, list(alignment.names)).take(entry_of_row),
    ]
    used = set(map(normalize_name, alignment.names))
    names = [_unused_name("_change", used), *alignment.names, _unused_name("_changed", used)]
    return pa.Table.from_arrays(arrays, names=names)


def key_order(sides: Sequence[Fetched], entries: Entries, alignment: Alignment) -> Positions:
    """Return the order in which `rows_table` would list the entries."""
    sorted_by = set(alignment.key or alignment.names)
    columns = {
        name: _column(sides, casts, i)
        for i, (name, casts) in enumerate(alignment.casts.items())
        if name in sorted_by
    }
    return _sort_entries(columns, sides, entries, alignment)


def _column(sides: Sequence[Fetched], casts: Sequence[ColumnCast], index: int) -> pa.Array:
    """Join the sides' values of one column."""
    chunks = [chunk for side in sides for chunk in side.values[index]]
    # If it can, a column keeps the Arrow type of a side whose logical type did not change.
    declared = [cast.own.type for cast in casts if cast.logical == cast.own.logical]
    preferred = [x for x in declared if not isinstance(x, pa.BaseExtensionType | None)]
    column = concatenate(chunks, preferred)
    return concatenate_as_text(chunks) if column is None else column


def _unused_name(name: str, used: set[str]) -> str:
    """Put underscores before the name until it is not among those used."""
    while name in used:
        name = f"_{name}"
    return name


def _changed_columns(entries: Entries, names: list[str]) -> pa.Array:
    """Return each entry's list of changed columns; null for a changed row if they are unknown."""
    order = np.argsort(entries.detailed)
    lengths = np.zeros(len(entries.changes) + 1, np.int32)
    lengths[entries.detailed + 1] = entries.differ.sum(axis=0)
    known = (entries.changes >= REMOVED) | (lengths[1:] > 0)
    items = text_array(names).take(numbers_array(np.nonzero(entries.differ.T[order])[1]))
    return list_array(np.cumsum(lengths), items, known)


def _sort_entries(
    columns: dict[str, pa.Array], sides: Sequence[Fetched], entries: Entries, alignment: Alignment
) -> Positions:
    """Return the order of the entries by key, with nulls last.

    Hashes break ties, so that the result does not depend on the order of the tables' rows.
    """
    rows, sort_by = numbers_array(entries.rows), []
    for name in alignment.key or alignment.names:
        column = columns[name].take(rows)
        untyped = any(cast.own.logical == logical_types.UNTYPED for cast in alignment.casts[name])
        if is_text(column.type) and (untyped or name in alignment.tolerances):
            sort_by += _numeric_order(column)
        sort_by.append(_sortable(column))
    keys = np.concatenate([side.keys for side in sides])
    rests = np.concatenate([side.rests for side in sides])
    sort_by += map(numbers_array, (keys[entries.rows], entries.changes, rests[entries.rows]))
    table = pa.Table.from_arrays(sort_by, names=list(map(str, range(len(sort_by)))))
    order = pc.sort_indices(table, [(name, "ascending") for name in table.column_names])
    return buffers.numbers(order, np.int64)


def _numeric_order(text: pa.Array) -> list[pa.Array]:
    """Return two columns that sort numerals by value, and are null for other text.

    The first is the value as a float. The second is the hash, which for an integer is the integer,
    with the digits that the float lacks.
    """
    is_numeral = true_mask(pc.match_substring_regex(text, _NUMERAL))
    floats = text.take(numbers_array(np.arange(len(text)), is_numeral)).cast(pa.float64())
    return [floats, numbers_array(hash_values(text).view(np.int64), is_numeral)]


def _sortable(column: pa.Array) -> pa.Array:
    """Return the column if Arrow can sort it, or else its values as float64 or as text."""
    column = getattr(column, "storage", column)
    if pa.types.is_nested(column.type):
        return as_written_text(column)
    try:
        pc.sort_indices(column.slice(0, 2))
    except (pa.ArrowNotImplementedError, pa.ArrowTypeError):
        if pa.types.is_floating(column.type):
            return column.cast(pa.float64())
        return as_written_text(column)
    return column
