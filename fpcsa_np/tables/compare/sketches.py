"""A table's sketches, from one scan of its rows.

With a key, every sketch places a row by its key alone, and they differ in the value added: 1, a
weight of the whole row, or a weight of one cell. So the difference between two summaries is
non-zero in the same cells of all sketches where a row came or went, and only in some where it
changed. Without a key there is one sketch, in which the whole row is the key.
"""

import functools
import struct
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.casting import logical_types
from fpcsa_np.engine.iblt import KeyRegisters, add_optional
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.engine.scan import BatchPosition
from fpcsa_np.engine.serialize.keysketches import pack_keysketch, unpack_keysketch
from fpcsa_np.engine.serialize.sketches import pack_sketch, unpack_sketch
from fpcsa_np.engine.stack import Stack
from fpcsa_np.fields.bridge import DEFAULT_ORDER
from fpcsa_np.keys.primitives import Keys
from fpcsa_np.keys.rows import weights
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.compare.row_hash import RowHasher, columns_of
from fpcsa_np.tables.scan import scan_table

Elements = NDArray[np.uint64]
"""A sketch's cells, shape (height, m), up to its last non-zero level."""

_CHECKED_ROWS = 2**20  # how many rows are searched exactly for a repeated key
_ONE, _NO_KEYS = np.ones(1, np.int64), np.empty(0, np.uint64)


@dataclass(frozen=True)
class Summary:
    """The sketches of some rows."""

    parameters: Parameters
    rows: int
    repeats: bool
    """Some key was seen twice."""
    by_row: Elements
    by_key: Elements | None
    by_column: dict[str, Elements]
    keys: KeyRegisters | None = None
    """Registers that were updated as `by_row` was, and can name its keys."""

    @property
    def sketches(self) -> list[Elements]:
        """All of them, in their stored order."""
        keyed = [] if self.by_key is None else [self.by_key, *self.by_column.values()]
        return [self.by_row, *keyed]

    @classmethod
    def of(
        cls,
        parameters: Parameters,
        rows: int,
        repeats: bool,
        sketches: list[Elements],
        others: list[str],
        keys: KeyRegisters | None = None,
    ) -> "Summary":
        """The inverse of `sketches`, given the columns outside the key."""
        by_row, *keyed = sketches
        by_column = dict(zip(others, keyed[1:], strict=True)) if keyed else {}
        return cls(parameters, rows, repeats, by_row, keyed[0] if keyed else None, by_column, keys)

    def __add__(self, other: "Summary") -> "Summary":
        """The summary of both sets of rows, which must have been read in the same way."""
        self.parameters.require_same(other.parameters)
        theirs = replace(other, by_column={name: other.by_column[name] for name in self.by_column})
        sums = [combined(a, b, 1) for a, b in zip(self.sketches, theirs.sketches, strict=True)]
        rows, repeats = self.rows + other.rows, self.repeats or other.repeats
        keys = add_optional(self.keys, other.keys)
        return self.of(self.parameters, rows, repeats, sums, list(self.by_column), keys)


def sketch_parameters(m: int, seed: int) -> Parameters:
    """The parameters of a summary's sketches."""
    return Parameters.check(DEFAULT_ORDER, m, 2**40, seed, "nonzero")


def combined(a: Elements, b: Elements, sign: int) -> Elements:
    """a + b or a - b."""
    total = np.zeros((max(len(a), len(b)), a.shape[1]), np.uint64)
    total[: len(a)] = a
    total[: len(b)] += b if sign > 0 else DEFAULT_ORDER - b
    return _trimmed(np.minimum(total, total - np.uint64(DEFAULT_ORDER), out=total))


def _trimmed(elements: Elements) -> Elements:
    return elements[: np.flatnonzero(elements.any(axis=1)).max(initial=-1) + 1]


def summarise(
    table: Table,
    reading: RowHasher,
    parameters: Parameters,
    threads: int,
    also: Callable[[], KeyRegisters] | None = None,
) -> Summary:
    """Read the table once. `also` makes further registers to be updated as `by_row` is."""

    def start() -> _Worker:
        return _Worker(reading, parameters, also() if also else None)

    workers = scan_table(table, list(reading.kinds), start, _Worker.add, threads)
    sketches = [
        _trimmed(functools.reduce(lambda a, b: combined(a, b, 1), shares))
        for shares in zip(*(worker.stack.drain() for worker in workers), strict=True)
    ]
    early = sorted(item for worker in workers for item in worker.early_keys.items())
    seen = np.concatenate([keys for _, keys in early] or [_NO_KEYS])[:_CHECKED_ROWS]
    seen.sort()
    repeats = bool((seen[1:] == seen[:-1]).any())
    rows = sum(worker.rows for worker in workers)
    keys = add_optional(*(worker.also for worker in workers))
    return Summary.of(parameters, rows, repeats, sketches, reading.others, keys)


class _Worker:
    def __init__(
        self, reading: RowHasher, parameters: Parameters, also: KeyRegisters | None
    ) -> None:
        self._reading, self.also = reading, also
        self.stack = Stack(parameters, 2 + len(reading.others) if reading.key else 1)
        self.rows = 0
        self.early_keys: dict[int, Keys] = {}  # all that may be among the first rows, by place

    def add(self, batch: pa.RecordBatch, place: BatchPosition) -> None:
        reading, length = self._reading, len(batch)
        words = reading.words(reading.typed(columns_of(batch), place.origin), place.origin)
        keys = reading.key_words(words, length)
        self.rows += length
        if reading.key:
            rest = reading.rest_words(words, length)
            self.stack.scatter(keys, [rest, None, *(words[name] for name in reading.others)])
            if place.at_least < _CHECKED_ROWS:
                self.early_keys[place.order] = keys[: _CHECKED_ROWS - place.at_least].copy()
        else:
            self.stack.scatter(keys, [None])
        if self.also is not None:
            self.also.scatter(keys, weights(rest) if reading.key else _ONE)


# A snapshot's payload: a header, and then parts that each start with their length.
#
#     rows   repeats   key's columns   columns   names and kinds   sketches   key sketch
#     8      1         4               4         a part each       the same   one part, or none
#
# Numbers are little-endian. The envelope's kind says whether the last part is there.


_HEADER, _LENGTH = struct.Struct("<QBII"), struct.Struct("<I")


def pack_snapshot(key: tuple[str, ...], columns: dict[str, str], summary: Summary) -> bytes:
    """The payload for a snapshot's three fields."""
    names = [*key, *(text for column in columns.items() for text in column)]
    items = [name.encode() for name in names]
    items += [pack_sketch(summary.parameters, sketch) for sketch in summary.sketches]
    if summary.keys is not None:
        items.append(pack_keysketch(summary.keys))
    header = _HEADER.pack(summary.rows, summary.repeats, len(key), len(columns))
    return header + b"".join(_LENGTH.pack(len(item)) + item for item in items)


def unpack_snapshot(
    data: memoryview, with_keys: bool
) -> tuple[tuple[str, ...], dict[str, str], Summary]:
    """The inverse of `pack_snapshot`."""
    try:
        return _read(data, with_keys)
    except (struct.error, ValueError) as error:
        raise ValueError(f"the stored snapshot is invalid: {error}") from None


def _read(data: memoryview, with_keys: bool) -> tuple[tuple[str, ...], dict[str, str], Summary]:
    rows, repeats, key_width, width = _HEADER.unpack_from(data)
    items, position = [], _HEADER.size
    while position < len(data):
        start = position + _LENGTH.size
        position = start + _LENGTH.unpack_from(data, position)[0]
        items.append(data[start:position])
    texts = key_width + 2 * width
    expected = texts + (2 + width - key_width if key_width else 1) + with_keys
    if position > len(data) or len(items) != expected or repeats > 1:
        raise ValueError(f"expected {expected} whole parts, found {len(items)}")

    names = [str(item, "utf-8") for item in items[:texts]]
    key, described = tuple(names[:key_width]), names[key_width:]
    columns = dict(zip(described[::2], described[1::2], strict=True))
    if len(columns) != width or len(set(key) & set(columns)) != key_width:
        raise ValueError("a column is named twice, or its key is not among its columns")
    if not all(map(logical_types.is_known, columns.values())):
        raise ValueError("a column is of an unknown kind")
    keys = unpack_keysketch(items.pop()) if with_keys else None
    stated, sketches = zip(*map(unpack_sketch, items[texts:]), strict=True)
    parameters = sketch_parameters(stated[0].m, stated[0].seed)
    for own in stated if keys is None else (*stated, keys.parameters):
        own.require_same(parameters)
    others = [name for name in columns if name not in key]
    return key, columns, Summary.of(parameters, rows, bool(repeats), list(sketches), others, keys)
