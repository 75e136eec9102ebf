"""Sketches a table in one scan of its rows.

With a key, every sketch places a row by the hash of its key alone. They differ in the value that
is added: 1, the weight of the whole row, or the weight of one column's value. A weight is a field
element made from a hash. So between two tables, a row that was added or removed changes the same
cell of every sketch, and a row that was edited changes it in only some. Without a key there is one
sketch, in which the whole row is the key.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.engine.elements import Elements, merge_elements
from fpcsa_np.engine.iblt import KeyRegisters, add_optional
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.engine.scan import BatchPosition
from fpcsa_np.engine.stack import Stack
from fpcsa_np.fields.bridge import DEFAULT_ORDER
from fpcsa_np.kernels.key_bytes import largest_size
from fpcsa_np.keys.primitives import Keys
from fpcsa_np.keys.rows import weights
from fpcsa_np.keys.serializer import Signs
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.compare.row_hash import RowHasher, columns_of
from fpcsa_np.tables.scan import scan_table

ONE = np.ones(1, np.int64)
"""The value of every update when there is no key, so that a row's total is its number of copies."""

_MAX_ROWS = 2**62  # so that sums and differences of row counts fit in 64 bits
_CHECKED_ROWS = 2**20  # the first rows, which are searched exactly for a repeated key


@dataclass(frozen=True)
class Summary:
    """The sketches of a table, or of some of its rows.

    Attributes:
        repeats: Some key was seen twice. Only the first rows are searched.
        by_row: The sketch of whole rows.
        by_key: The sketch of the keys alone. None if there is no key.
        by_column: A sketch for each column outside the key. Empty if there is no key.
        iblt: An IBLT (invertible Bloom lookup table) that had the same updates as `by_row`, and
            can name their keys. None unless a capacity was given.
        signs: For each of the key's columns, in the order of hashing, the signs of its integers.
            Empty unless the IBLT has key bytes.
        longest_key: The size of the largest key, if the table was just scanned for key bytes.
    """

    parameters: Parameters
    rows: int
    repeats: bool
    by_row: Elements
    by_key: Elements | None
    by_column: dict[str, Elements]
    iblt: KeyRegisters | None = None
    signs: tuple[Signs, ...] = ()
    longest_key: int = 0

    @property
    def sketches(self) -> list[Elements]:
        """Every sketch, in the order in which they are stored."""
        if self.by_key is None:
            return [self.by_row]
        return [self.by_row, self.by_key, *self.by_column.values()]

    @classmethod
    def of(
        cls,
        parameters: Parameters,
        rows: int,
        repeats: bool,
        sketches: list[Elements],
        non_key: list[str],
        iblt: KeyRegisters | None = None,
        signs: tuple[Signs, ...] = (),
    ) -> "Summary":
        """Make a summary from sketches in their stored order, and the columns outside the key."""
        if rows >= _MAX_ROWS:
            raise ValueError(f"a snapshot holds fewer than 2^62 rows, not {rows:,}")
        if len(sketches) == 1:
            return cls(parameters, rows, repeats, sketches[0], None, {}, iblt, signs)
        by_row, by_key, *per_column = sketches
        by_column = dict(zip(non_key, per_column, strict=True))
        return cls(parameters, rows, repeats, by_row, by_key, by_column, iblt, signs)

    def __add__(self, other: "Summary") -> "Summary":
        """Merge the summaries of two sets of rows, which must have been hashed in the same way."""
        self.parameters.require_same(other.parameters)
        other = replace(other, by_column={name: other.by_column[name] for name in self.by_column})
        sums = [merge_elements(a, b) for a, b in zip(self.sketches, other.sketches, strict=True)]
        rows, repeats = self.rows + other.rows, self.repeats or other.repeats
        iblt = add_optional(self.iblt, other.iblt)
        signs = _merge_signs(self.signs, other.signs)
        return self.of(self.parameters, rows, repeats, sums, list(self.by_column), iblt, signs)


def _merge_signs(a: Iterable[Signs], b: Iterable[Signs]) -> tuple[Signs, ...]:
    return tuple(first | second for first, second in zip(a, b, strict=True))


def sketch_parameters(m: int, seed: int) -> Parameters:
    """Check `m` and `seed`, and return the parameters of a summary's sketches."""
    return Parameters.check(DEFAULT_ORDER, m, 2**40, seed, "nonzero")


class EarlyKeys:
    """Collects the key hashes of a table's first rows, to search them for a repeated key.

    The workers of a scan share one, and each writes only its own batches' entries.
    """

    def __init__(self) -> None:
        self._by_position: dict[int, Keys] = {}

    def add(self, keys: Keys, position: BatchPosition) -> None:
        """Keep those of a batch's keys that may be among the first."""
        if (room := _CHECKED_ROWS - position.min_rows_before) > 0:
            self._by_position[position.sort_key] = keys[:room].copy()

    def repeat(self) -> bool:
        """Whether a key comes twice in the first rows."""
        batches = [keys for _, keys in sorted(self._by_position.items())]
        if all(map(_is_rising, batches)) and all(a[-1] < b[0] for a, b in pairwise(batches)):
            return False  # as for a serial number, which is its own hash
        return _sort_and_find_repeat(_joined(batches)[:_CHECKED_ROWS])


def _is_rising(keys: Keys) -> bool:
    return bool((keys[1:] > keys[:-1]).all())


def has_repeats(keys: Keys) -> bool:
    """Whether any hash comes twice."""
    return not _is_rising(keys) and _sort_and_find_repeat(_joined([keys]))


def _joined(batches: list[Keys]) -> NDArray[Any]:
    """Copy the hashes into one array, of 32 bits if they fit, since that sorts twice as fast."""
    is_narrow = all(keys.max(initial=0) < 2**32 for keys in batches)
    return np.concatenate(batches, dtype=np.uint32 if is_narrow else np.uint64)


def _sort_and_find_repeat(keys: NDArray[Any]) -> bool:
    keys.sort()
    return bool((keys[1:] == keys[:-1]).any())


def summarise(
    table: Table,
    hasher: RowHasher,
    parameters: Parameters,
    blank: KeyRegisters | None,
    threads: int,
) -> Summary:
    """Scan the table once and return its sketches, with an IBLT like `blank` if that is given."""
    early = EarlyKeys()
    start = functools.partial(_Worker, hasher, parameters, blank, early)
    workers = scan_table(table, list(hasher.casts), start, _Worker.add, threads)
    sketches = [
        functools.reduce(merge_elements, per_worker)
        for per_worker in zip(*(worker.stack.drain() for worker in workers), strict=True)
    ]
    rows = sum(worker.rows for worker in workers)
    iblt = add_optional(*(worker.iblt for worker in workers))
    signs = functools.reduce(_merge_signs, (worker.signs for worker in workers))
    summary = Summary.of(parameters, rows, early.repeat(), sketches, hasher.non_key, iblt, signs)
    return replace(summary, longest_key=max(worker.longest_key for worker in workers))


def longest_key(table: Table, threads: int, *, hasher: RowHasher) -> list[int]:
    """Scan the key's columns, and return the size of each worker's largest key."""

    def add(longest: list[int], batch: pa.RecordBatch, position: BatchPosition) -> None:
        keys = hasher.serialize_keys(hasher.cast(columns_of(batch), position.origin), 0)[0]
        longest[0] = max(longest[0], largest_size(keys.references))

    workers = scan_table(table, list(hasher.key or hasher.rest), lambda: [0], add, threads)
    return [longest for (longest,) in workers]


class _Worker:
    """The sketches of the batches that one thread has read."""

    def __init__(
        self,
        hasher: RowHasher,
        parameters: Parameters,
        blank: KeyRegisters | None,
        early: EarlyKeys,
    ) -> None:
        self._hasher, self._early = hasher, early
        self.iblt = None if blank is None else blank.blank()
        has_bytes = blank is not None and blank.key_bytes is not None
        self.signs = tuple(Signs(0) for _ in hasher.key or hasher.rest) if has_bytes else ()
        self.stack = Stack(parameters, 2 + len(hasher.non_key) if hasher.key else 1)
        self.rows = self.longest_key = 0

    def add(self, batch: pa.RecordBatch, position: BatchPosition) -> None:
        hasher, length, table = self._hasher, len(batch), position.origin
        columns = hasher.cast(columns_of(batch), table)
        hashes = hasher.hash_values(columns, table)
        keys = hasher.hash_keys(hashes, length)
        self.rows += length
        if hasher.key:
            rests = hasher.hash_rests(hashes, length)
            self.stack.scatter(keys, [rests, None, *(hashes[name] for name in hasher.non_key)])
            self._early.add(keys, position)
        else:
            self.stack.scatter(keys, [None])
        if self.iblt is None:
            return
        serialized = None
        if self.iblt.key_bytes is not None:
            serialized, signs = hasher.serialize_keys(columns, self.iblt.key_bytes)
            self.signs = _merge_signs(self.signs, signs)
            self.longest_key = max(self.longest_key, largest_size(serialized.references))
        self.iblt.scatter(keys, weights(rests) if hasher.key else ONE, serialized)
