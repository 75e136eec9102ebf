"""From 64-bit keys back to the user's own values, by looking for them in a column."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.arrow.interop import is_instance
from fpcsa_np.engine.sieve import Sieve
from fpcsa_np.engine.updates import SLICE
from fpcsa_np.errors import warn
from fpcsa_np.keys import Encoded, encode_column, key_column
from fpcsa_np.keys.columns import Column, Several, as_column, item


@dataclass(frozen=True)
class Unmatched:
    """Stands for a live key that is not in `among`. `key` is its signed 64-bit key.

    >>> import fpcsa_np as fp
    >>> k = fp.KeySketch()
    >>> k.insert([7, 8])
    >>> k.recover(among=["7"]).keys.tolist()
    ['7', Unmatched(key=8)]
    """

    key: int


class KeyFinder:
    """Finds the first row that holds each of some keys, which must be distinct and sorted."""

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


def values_among(keys: NDArray[np.int64], among: Any) -> NDArray[np.object_]:
    """For each key, the first value in `among` that has it, or else an `Unmatched`."""
    search, values = KeyFinder(keys), np.empty(len(keys), object)
    column = None
    for column in _slices(among):
        places, rows = search.find(encode_column(column))
        values[places] = np.fromiter(_items(column, rows), object, len(rows))
        if not search.missing.any():
            break
    if isinstance(column, Several) and len(keys) and search.missing.all():
        warn(
            f"no live key is in `among=`, whose {len(column.parts)} columns were taken together "
            "as the key: give only the key's columns, in the key's order"
        )
    values[search.missing] = list(map(Unmatched, keys[search.missing].tolist()))
    return values


def _slices(among: Any) -> Iterator[Column]:
    if (stream := _stream(among)) is not None:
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


def _stream(among: Any) -> Any:
    """The batches of a table that need not be in memory; None for anything else."""
    frame = any(is_instance(among, name, "DataFrame", "Series") for name in ("pandas", "polars"))
    if frame or not hasattr(among, "__arrow_c_stream__"):
        return None
    import pyarrow as pa

    if isinstance(among, pa.ChunkedArray):
        return None
    with contextlib.suppress(pa.ArrowInvalid):  # a stream of one column's chunks
        return pa.RecordBatchReader.from_stream(among)
    return None


def _items(column: Column, rows: NDArray[np.intp]) -> Iterator[Any]:
    if isinstance(column, Several):
        return zip(*(_items(part, rows) for part in column.parts), strict=True)
    if type(column) is np.ndarray and column.dtype.kind not in "mM":
        return iter(column[rows].tolist())
    return (item(column, row) for row in rows.tolist())
