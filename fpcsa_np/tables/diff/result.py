"""The differing rows as one Arrow table, in key order."""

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
from fpcsa_np.keys.rows import value_keys
from fpcsa_np.sources.column_names import normalize_name
from fpcsa_np.sources.writers import as_written_text, concatenate_as_text
from fpcsa_np.tables.diff.align import Alignment
from fpcsa_np.tables.diff.join import Fetched

CHANGES = ("old", "new", "removed", "added")
OLD, NEW, REMOVED, ADDED = range(4)

_NUMERAL = r"^-?(?:\d{1,99}\.?\d*|\.\d+)(?:[eE][+-]?\d\d?)?$"


class Entries(NamedTuple):
    """The differences, in any order. The first three have an item for each."""

    changes: NDArray[np.int64]
    first: Positions
    """Its row, among all that were fetched."""
    second: Positions
    """The new version of that row, or -1."""
    judged: Positions
    """The entries whose changed columns are known."""
    differ: NDArray[np.bool_]
    """Those columns, shape (columns, judged)."""


def listed(sides: Sequence[Fetched], entries: Entries, alignment: Alignment) -> pa.Table:
    """The table that `TableDiff.rows` is. Rows are numbered through the sides in turn."""
    columns = {}
    for i, (label, both) in enumerate(alignment.matches.items()):
        declared = [x.own.type for x in both if x.kind == x.own.kind and x.own.type is not None]
        plain = [type_ for type_ in declared if not isinstance(type_, pa.BaseExtensionType)]
        column = concatenate(pieces := [piece for side in sides for piece in side.cells[i]], plain)
        columns[label] = concatenate_as_text(pieces) if column is None else column

    order = _order(columns, sides, entries, alignment)
    rows = np.stack([entries.first[order], entries.second[order]], axis=1).ravel()
    changes = np.stack([entries.changes[order], np.full(len(order), NEW)], axis=1).ravel()
    there = rows >= 0
    places = numbers_array(rows[there])
    arrays = [
        text_array(CHANGES).take(numbers_array(changes[there])),
        *(columns.pop(label).take(places) for label in alignment.names),
        _changed(entries, list(alignment.names)).take(numbers_array(order.repeat(2)[there])),
    ]
    used = set(map(normalize_name, alignment.names))
    names = [_unused("_change", used), *alignment.names, _unused("_changed", used)]
    return pa.Table.from_arrays(arrays, names=names)


def _unused(name: str, used: set[str]) -> str:
    return _unused(f"_{name}", used) if name in used else name


def _changed(entries: Entries, labels: list[str]) -> pa.Array:
    """Each entry's changed columns; null for a changed row if they are not known."""
    order = np.argsort(entries.judged)
    lengths = np.zeros(len(entries.changes) + 1, np.int32)
    lengths[entries.judged + 1] = entries.differ.sum(axis=0)
    known = (entries.changes >= REMOVED) | (lengths[1:] > 0)
    names = text_array(labels).take(numbers_array(np.nonzero(entries.differ.T[order])[1]))
    return list_array(np.cumsum(lengths), names, known)


def _order(
    columns: dict[str, pa.Array], sides: Sequence[Fetched], entries: Entries, alignment: Alignment
) -> Positions:
    """By key, with nulls last. Words break ties, so the order in the tables leaves no trace."""
    first, by = numbers_array(entries.first), []
    for label in alignment.key or alignment.names:
        column = columns[label].take(first)
        untyped = any(match.own.kind == logical_types.UNTYPED for match in alignment.matches[label])
        if is_text(column.type) and (untyped or label in alignment.tolerances):
            by += _as_numerals(column)
        by.append(_sortable(column))
    keys, rests = (np.concatenate(x) for x in zip(*((s.keys, s.rests) for s in sides), strict=True))
    by += map(numbers_array, (keys[entries.first], entries.changes, rests[entries.first]))
    table = pa.Table.from_arrays(by, names=list(map(str, range(len(by)))))
    order = pc.sort_indices(table, [(name, "ascending") for name in table.column_names])
    return buffers.numbers(order, np.int64)


def _as_numerals(text: pa.Array) -> list[pa.Array]:
    """The value of each numeral; and an integer's word, which has the digits that a float lacks."""
    numeral = true_mask(pc.match_substring_regex(text, _NUMERAL))
    values = text.take(numbers_array(np.arange(len(text)), numeral)).cast(pa.float64())
    return [values, numbers_array(value_keys(text).view(np.int64), numeral)]


def _sortable(column: pa.Array) -> pa.Array:
    column = getattr(column, "storage", column)
    if pa.types.is_nested(column.type):
        return as_written_text(column)
    try:
        pc.sort_indices(column.slice(0, 2))
    except (pa.ArrowNotImplementedError, pa.ArrowTypeError):
        return (
            column.cast(pa.float64())
            if pa.types.is_floating(column.type)
            else as_written_text(column)
        )
    return column
