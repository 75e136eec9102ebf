"""Named keys as a table, with the user's own values looked up in files."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.engine.among import KeyFinder
from fpcsa_np.engine.recovery import Recovery
from fpcsa_np.engine.scan import BatchPosition, thread_count
from fpcsa_np.keys import encode
from fpcsa_np.sources.opening import TableLike
from fpcsa_np.sources.table import Table
from fpcsa_np.sources.writers import concatenate_as_text
from fpcsa_np.tables.count.inputs import open_in_turn
from fpcsa_np.tables.count.updates import UpdateColumns, select, take
from fpcsa_np.tables.scan import scan_table


class _Met(NamedTuple):
    """The keys that one batch was the first to hold."""

    order: int
    places: NDArray[np.intp]
    columns: list[pa.Array]


def keys_table(found: Recovery) -> pa.Table:
    """The columns key and total."""
    return pa.Table.from_arrays(
        [numbers_array(found.keys), numbers_array(found.totals)], ["key", "total"]
    )


def keys_among(
    found: Recovery, among: TableLike, key: tuple[str, ...], threads: int | None
) -> pa.Table:
    """The key's columns, total and unmatched: `recover(among=)`, reading no other column.

    For a key that `among` lacks, its columns are null and unmatched holds its 64-bit key.
    """
    names, met = key, []
    for table, roles, _ in open_in_turn(among, None, UpdateColumns(key, None, None), ()):
        names = roles.key
        met += _search(table, names, found.keys, thread_count(threads))

    places = np.concatenate([np.empty(0, np.intp), *(each.places for each in met)])
    matched, firsts = np.unique(places, return_index=True)
    rows = np.full(len(found.keys), -1)
    rows[matched] = firsts
    names = names or ("key",)
    chosen = numbers_array(rows, rows >= 0)
    columns = [_joined([each.columns[i] for each in met]).take(chosen) for i in range(len(names))]
    columns += [numbers_array(found.totals), numbers_array(found.keys, rows < 0)]
    return pa.Table.from_arrays(
        columns, [*names, _unused("total", names), _unused("unmatched", names)]
    )


def _search(
    table: Table, names: tuple[str, ...], keys: NDArray[np.int64], threads: int
) -> list[_Met]:
    met = []

    def add(search: KeyFinder, batch: pa.RecordBatch, place: BatchPosition) -> None:
        try:
            places, rows = search.find(encode(select(batch, names)))
        except TypeError as error:
            raise TypeError(f"{table.name}: {error}") from error
        if len(rows) or not place.order:  # the first batch gives the types
            met.append(_Met(place.order, places, [take(batch.column(x), rows) for x in names]))

    scan_table(table, names, lambda: KeyFinder(keys), add, threads)
    return sorted(met, key=lambda each: each.order)


def _joined(pieces: list[pa.Array]) -> pa.Array:
    """One column; as text if the files disagree on its type."""
    pieces = [piece for piece in pieces if len(piece)] or pieces[:1]
    if len({piece.type for piece in pieces}) > 1:
        return concatenate_as_text(pieces)
    return pa.concat_arrays(pieces) if pieces else pa.nulls(0, pa.string())


def _unused(name: str, taken: tuple[str, ...]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name
