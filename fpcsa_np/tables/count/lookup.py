"""Lists a key sketch's live keys as a table, with values from its bytes or from other tables."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.arrow.types import is_text
from fpcsa_np.casting.key_values import typed_column
from fpcsa_np.casting.unify import concatenate
from fpcsa_np.engine.among import KeyFinder
from fpcsa_np.engine.key_values import StoredValues, hints, name_keys, unsigned_hints
from fpcsa_np.engine.linear import registers_of
from fpcsa_np.engine.scan import BatchPosition, thread_count
from fpcsa_np.errors import warn
from fpcsa_np.keys import encode, key_column
from fpcsa_np.keys.serializer import largest_size
from fpcsa_np.sources.opening import TableLike
from fpcsa_np.sources.table import Table
from fpcsa_np.sources.writers import concatenate_as_text
from fpcsa_np.tables.count.inputs import open_in_turn
from fpcsa_np.tables.count.updates import UpdateColumns, select_key, take_decoded
from fpcsa_np.tables.figures import KeyCounts, key_counts
from fpcsa_np.tables.scan import scan_table

if TYPE_CHECKING:
    from fpcsa_np.keysketch import KeySketch


class KeyListing(NamedTuple):
    """What `fpcsa keys` shows.

    Attributes:
        table: The key's columns, total, and unmatched: the 64-bit key of a row whose value is not
            known. If there is no way to know any, the table has just the 64-bit key and total.
        unmatched: How many rows have that.
        hints: As for a `Recovery`.
    """

    table: pa.Table
    counts: KeyCounts
    unmatched: int
    hints: tuple[str, ...]


class _Matches(NamedTuple):
    """The named keys that a worker saw for the first time in one batch."""

    batch_order: int
    key_indices: NDArray[np.intp]
    """Their positions among the named keys."""
    columns: list[pa.Array]
    """Their values, in each of the key's columns."""


def list_keys(
    sketch: "KeySketch", among: TableLike | None, key: tuple[str, ...], threads: int | None
) -> KeyListing:
    """List the keys as `recover(among=)` names them, but read only the columns `key` of `among`."""
    registers = registers_of(sketch)
    named, stored = name_keys(registers)
    counts = key_counts(sketch, named)
    if among is None and sketch.key_bytes is None:
        table = pa.table({"key": numbers_array(named.keys), "total": numbers_array(named.totals)})
        return KeyListing(table, counts, 0, hints(registers, named, stored))

    names, matches, longest = key, [], None
    if among is not None:
        for opened in open_in_turn(among, None, UpdateColumns(key), (), warn_of_images=False):
            names = opened.columns.key
            matches += _search(opened.table, names, named.keys, thread_count(threads))
    found = np.zeros(len(named.keys), bool)
    for each in matches:
        found[each.key_indices] = True
    if among is not None:
        measured = () if found.all() else (tuple(each.columns) for each in matches)
        longest = max(map(largest_size, map(key_column, measured)), default=0)
    doubts = unsigned_hints(stored.values[stored.found & ~found])
    if not names:
        names, stored = _with_column_names(stored)
    matches += _stored_matches(stored._replace(found=stored.found & ~found), len(names))

    # Several workers or tables may hold a key. The first match gives its values.
    key_indices = np.concatenate([np.empty(0, np.intp), *(each.key_indices for each in matches)])
    matched, first_matches = np.unique(key_indices, return_index=True)
    rows = np.full(len(named.keys), -1)
    rows[matched] = first_matches
    rows_or_null = numbers_array(rows, rows >= 0)
    columns = [
        _concatenate([each.columns[i] for each in matches], name).take(rows_or_null)
        for i, name in enumerate(names)
    ]
    columns += [numbers_array(named.totals), numbers_array(named.keys, rows < 0)]
    names = (*names, _unused_name("total", names), _unused_name("unmatched", names))
    advice = hints(registers, named, stored._replace(found=found | stored.found), longest)
    return KeyListing(pa.table(columns, names), counts, int((rows < 0).sum()), advice + doubts)


def _width(value: Any) -> int:
    return len(value) if type(value) is tuple else 1


def _with_column_names(stored: StoredValues) -> tuple[tuple[str, ...], StoredValues]:
    """Name the columns key, or key_1, key_2 and so on. Keys of unequal widths become text."""
    widths = set(map(_width, stored.values[stored.found]))
    if len(widths) > 1:
        return ("key",), stored._replace(values=np.array(list(map(repr, stored.values)), object))
    width = max(widths, default=1)
    return ("key",) if width == 1 else tuple(f"key_{i + 1}" for i in range(width)), stored


def _stored_matches(stored: StoredValues, width: int) -> list[_Matches]:
    """Put the stored values in `width` columns. One that has fewer or more is left out."""
    indices = [i for i in np.flatnonzero(stored.found) if _width(stored.values[i]) == width]
    if not indices:
        return []
    values = stored.values[indices]
    columns = zip(*values, strict=True) if width > 1 else [values]
    return [_Matches(0, np.array(indices), [typed_column(list(column)) for column in columns])]


def _search(
    table: Table, names: tuple[str, ...], keys: NDArray[np.int64], threads: int
) -> list[_Matches]:
    """Find these 64-bit keys in the columns `names`. The matches are in the table's order."""
    matches = []

    def add(finder: KeyFinder, batch: pa.RecordBatch, position: BatchPosition) -> None:
        try:
            key_indices, rows = finder.find(encode(select_key(batch, names)))
        except TypeError as error:
            raise TypeError(f"{table.name}: {error}") from error
        # The first batch is kept even without a match, since it gives the columns' types.
        if len(rows) or not position.sort_key:
            columns = [take_decoded(batch.column(name), rows) for name in names]
            matches.append(_Matches(position.sort_key, key_indices, columns))

    scan_table(table, names, lambda: KeyFinder(keys), add, threads)
    return sorted(matches, key=lambda each: each.batch_order)


def _concatenate(chunks: list[pa.Array], name: str) -> pa.Array:
    """Join the chunks of one column, in a type that keeps every key; if none does, as text."""
    chunks = [chunk for chunk in chunks if len(chunk)] or chunks[:1]
    types = list(dict.fromkeys(chunk.type for chunk in chunks))
    if len(types) < 2:
        return pa.concat_arrays(chunks) if chunks else pa.nulls(0, pa.string())
    preferred = [pa.large_string()] if any(map(is_text, types)) else types
    # Integers have the keys of their text, so text holds any two types of them.
    for candidates in (preferred, [pa.large_string()]):
        if (joined := concatenate(chunks, candidates)) is not None:
            return joined
    warn(
        f"column {name!r} is {types[0]} in one table of `among=` and {types[1]} in another, so its "
        "values are listed as text, and two keys may look alike"
    )
    # A narrow float's own shortest text is that of another float64, and so of another key.
    widened = [x.cast(pa.float64()) if pa.types.is_floating(x.type) else x for x in chunks]
    return concatenate_as_text(widened)


def _unused_name(name: str, used: tuple[str, ...]) -> str:
    while name in used:
        name += "_"
    return name
