"""Turns recovered 64-bit keys back into the user's values, by searching the `among=` argument."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.arrow.interop import is_instance
from fpcsa_np.base.parts import BatchSource, batches_in_order
from fpcsa_np.base.typing import ColumnLike
from fpcsa_np.engine.sieve import Sieve
from fpcsa_np.engine.updates import SLICE
from fpcsa_np.errors import warn
from fpcsa_np.keys import Encoded, encode_column, key_column
from fpcsa_np.keys.columns import Column, MultiColumn, as_column, item

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass(frozen=True)
class Unmatched:
    """Stands for a live key whose value is not known. `key` is its signed 64-bit key.

    Such a key is not in `among`, and the sketch has no `key_bytes` or too few for it.

    >>> import fpcsa_np as fp
    >>> k = fp.KeySketch()
    >>> k.insert([7, 8])
    >>> k.recover(among=["7"]).keys.tolist()
    ['7', Unmatched(key=8)]
    """

    key: int


class KeyFinder:
    """Searches batch after batch for the first row that holds each wanted 64-bit key.

    The wanted keys must be distinct and sorted. `missing` masks those that no batch has held yet.
    """

    def __init__(self, keys: NDArray[np.int64]) -> None:
        self._sieve = Sieve(keys)
        self.missing = np.ones(len(keys), bool)

    def find(self, encoded: Encoded) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Return the indices of the keys that no earlier batch held, and their first rows here."""
        keys, valid = encoded
        rows, indices = self._sieve.find(keys)
        new = self.missing[indices] if valid is None else self.missing[indices] & valid[rows]
        indices, firsts = np.unique(indices[new], return_index=True)
        self.missing[indices] = False
        return indices, rows[new][firsts]


def values_among(
    keys: NDArray[np.int64], among: ColumnLike
) -> tuple[NDArray[np.object_], NDArray[np.bool_]]:
    """Return the first value in `among` that has each 64-bit key, and a mask of those found."""
    finder, values = KeyFinder(keys), np.empty(len(keys), object)
    column = None
    for column in _slices(among):
        indices, rows = finder.find(encode_column(column))
        values[indices] = np.fromiter(_python_values(column, rows), object, len(rows))
        if not finder.missing.any():
            break
    if isinstance(column, MultiColumn) and len(keys) and finder.missing.all():
        warn(
            f"no live key is in `among=`, whose {len(column.parts)} columns were taken together "
            "as the key: give only the key's columns, in the key's order"
        )
    return values, ~finder.missing


def _slices(among: ColumnLike) -> Iterator[Column]:
    """Yield `among` as columns of keys, each of at most `SLICE` rows."""
    if (stream := _batch_reader(among)) is not None:
        columns: Iterable[Column] = map(key_column, stream)
    elif (whole := as_column(among)) is not None:
        columns = [whole]
    else:
        raise TypeError(
            f"`among=` must be a column or a table, not {type(among).__name__}: "
            "give a list for one key, or source(path) for a file"
        )
    for column in columns:
        yield from (column[start : start + SLICE] for start in range(0, len(column), SLICE))


def _batch_reader(among: ColumnLike) -> "Iterable[pa.RecordBatch] | None":
    """Open a table that can be read in batches, and so need not fit in memory; else return None."""
    if isinstance(among, BatchSource):
        return batches_in_order(among)
    is_frame = any(is_instance(among, name, "DataFrame", "Series") for name in ("pandas", "polars"))
    if is_frame or not hasattr(among, "__arrow_c_stream__"):
        return None
    import pyarrow as pa

    if isinstance(among, pa.ChunkedArray):
        return None
    with contextlib.suppress(pa.ArrowInvalid):  # raised if the stream is a column, not a table
        return pa.RecordBatchReader.from_stream(among)
    return None


def _python_values(column: Column, rows: NDArray[np.intp]) -> Iterator[Any]:
    """Return these rows as Python objects, which are tuples if the key has several columns."""
    if isinstance(column, MultiColumn):
        return zip(*(_python_values(part, rows) for part in column.parts), strict=True)
    if type(column) is np.ndarray and column.dtype.kind not in "mM":
        return iter(column[rows].tolist())
    return (item(column, row) for row in rows.tolist())
