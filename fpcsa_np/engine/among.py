"""From 64-bit keys back to the user's own values, by looking for them in a column."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.arrow.interop import is_instance
from fpcsa_np.engine.updates import SLICE
from fpcsa_np.errors import warn
from fpcsa_np.kernels.placement import MIX_1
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
    """Finds the first row that has each of some keys, which are distinct and in rising order."""

    def __init__(self, keys: NDArray[np.int64]) -> None:
        self._keys = keys
        self.missing = np.ones(len(keys), bool)
        # One probe of this sieve turns most rows away, at a tenth of the cost of a bisection.
        bits = (16 * len(keys) + 1).bit_length()
        self._shift, self._sieve = np.uint64(64 - bits), np.zeros(2**bits, bool)
        self._sieve[self._slots(keys.view(np.uint64))] = True

    def _slots(self, keys: NDArray[np.uint64]) -> NDArray[np.int64]:
        return (keys * np.uint64(MIX_1) >> self._shift).view(np.int64)

    def find(self, encoded: Encoded) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The keys first met in this batch, by their places among the keys; and their rows."""
        keys, valid = encoded
        passed = self._sieve[self._slots(keys)]
        rows = np.flatnonzero(passed if valid is None else passed & valid)
        likely = keys[rows].view(np.int64)
        places = np.searchsorted(self._keys[:-1], likely)
        new = (self._keys[places] == likely) & self.missing[places]
        places, firsts = np.unique(places[new], return_index=True)
        self.missing[places] = False
        return places, rows[new][firsts]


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
