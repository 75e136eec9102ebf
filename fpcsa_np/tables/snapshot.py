"""A table's snapshot: its schema and a few sketches, from one pass over its rows.

With a key, every sketch places a row by its key alone, and they differ in the value added: 1, a
weight of the whole row, or a weight of one cell. So the difference between two snapshots is
non-zero in the same cells of all sketches where a row came or went, and only in some where it
changed. Without a key there is one sketch, in which the whole row is the key.
"""

import os
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .. import packing, storage
from ..fields.bridge import DEFAULT_ORDER
from ..parameters import Parameters
from ..registers import Registers
from . import kinds
from .cells import cell_keys, row_keys, weights
from .readers import open_table
from .source import Table, fold, match_column
from .text import read_as

_CHECKED_ROWS = 2**20  # how many rows are searched exactly for a repeated key
_ONE = np.ones(1, np.int64)
_HEADER, _LENGTH = struct.Struct("<QBII"), struct.Struct("<I")


@dataclass(eq=False, repr=False)
class Snapshot:
    """What `diff_tables` needs to know about a table. `snapshot` makes one.

    Attributes:
        key: The key's columns; empty if rows are compared whole.
        columns: Each column's name and the kind of its values.
        rows: The number of rows.

    >>> snapshot({"id": [1, 2], "name": ["ann", "bo"]}, key="id").save("people.snapshot")
    >>> Snapshot.load("people.snapshot")
    <Snapshot of 2 rows and 2 columns, key ('id',)>
    """

    key: tuple[str, ...]
    columns: dict[str, str]
    rows: int = 0
    _repeats: bool = field(default=False, init=False)  # some key was seen twice
    # Whole rows; and with a key, the keys and then each of _others.
    _sketches: list[Registers] = field(default_factory=list, init=False)

    @property
    def m(self) -> int:
        """The rows of each sketch."""
        return self._parameters.m

    @property
    def seed(self) -> int:
        """The seed of the hash."""
        return self._parameters.seed

    @property
    def _parameters(self) -> Parameters:
        return self._sketches[0].parameters

    @property
    def _others(self) -> list[str]:
        return [name for name in self.columns if name not in self.key]

    def _absorb(self, other: Self) -> None:
        """Add the snapshot of more rows, taken of the same columns in the same way."""
        for mine, theirs in zip(self._sketches, other._sketches, strict=True):
            mine.add(theirs.elements())
        self.rows += other.rows
        self._repeats |= other._repeats

    def to_bytes(self) -> bytes:
        """The stored form, which docs/format.md describes.

        >>> snapshot({"id": [1]}).to_bytes()[:4]
        b'FPCS'
        """
        names = [*self.key, *(text for column in self.columns.items() for text in column)]
        items = [name.encode() for name in names]
        items += [packing.pack(self._parameters, sketch.elements()) for sketch in self._sketches]
        header = _HEADER.pack(self.rows, self._repeats, len(self.key), len(self.columns))
        return storage.seal("snapshot", header + b"".join(_LENGTH.pack(len(x)) + x for x in items))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The snapshot that `to_bytes` stored; ValueError if the bytes are damaged.

        >>> Snapshot.from_bytes(snapshot({"id": [1]}).to_bytes()).rows
        1
        """
        payload = storage.unseal("snapshot", data)
        try:
            return cls._parse(payload)
        except (struct.error, ValueError) as error:
            raise ValueError(f"the stored snapshot is invalid: {error}") from None

    @classmethod
    def _parse(cls, payload: memoryview) -> Self:
        rows, repeats, key_width, width = _HEADER.unpack_from(payload)
        items, position = [], _HEADER.size
        while position < len(payload):
            start = position + _LENGTH.size
            position = start + _LENGTH.unpack_from(payload, position)[0]
            items.append(payload[start:position])
        texts = key_width + 2 * width
        expected = texts + (2 + width - key_width if key_width else 1)
        if position > len(payload) or len(items) != expected or repeats > 1:
            raise ValueError(f"expected {expected} whole parts, found {len(items)}")

        names = [str(item, "utf-8") for item in items[:texts]]
        key, described = tuple(names[:key_width]), names[key_width:]
        columns = dict(zip(described[::2], described[1::2], strict=True))
        if len(columns) != width or len(set(key) & set(columns)) != key_width:
            raise ValueError("a column is named twice, or its key is not among its columns")
        if not all(map(kinds.is_known, columns.values())):
            raise ValueError("a column is of an unknown kind")
        sketches: list[Registers] = []
        for item in items[texts:]:
            parameters, elements = packing.unpack(item)
            first = sketches[0].parameters if sketches else parameters
            parameters.require_same(sketch_parameters(first.m, first.seed))
            sketches.append(Registers(parameters))
            sketches[-1].add(elements)
        parsed = cls(key, columns, rows)
        parsed._repeats, parsed._sketches = bool(repeats), sketches
        return parsed

    def save(self, path: storage.StrPath) -> None:
        """Write `to_bytes` to a file, which is replaced whole or not at all.

        >>> snapshot({"id": [1]}).save("ids.snapshot")
        """
        storage.write(path, self.to_bytes())

    @classmethod
    def load(cls, path: storage.StrPath) -> Self:
        """Read what `save` wrote.

        >>> snapshot({"id": [1]}).save("ids.snapshot")
        >>> Snapshot.load("ids.snapshot").columns
        {'id': 'integer'}
        """
        return cls.from_bytes(storage.read("snapshot", path))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Snapshot):
            return NotImplemented
        return self.to_bytes() == other.to_bytes()

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        key = f"key {self.key}" if self.key else "no key"
        return f"<Snapshot of {self.rows:,} rows and {len(self.columns)} columns, {key}>"


def snapshot(
    table: Any,
    key: str | Sequence[str] | None = None,
    *,
    like: Any = None,
    m: int = 4096,
    seed: int = 0,
) -> Snapshot:
    """Summarise a table, a file or a frame, so that `diff_tables` can do without it.

    A CSV file has no types, and its snapshot compares cells as text. To compare it later with
    a typed table, pass that table or its snapshot as `like`.

    >>> import fpcsa_np as fp
    >>> before = fp.snapshot({"id": [1, 2], "city": ["Oslo", "Rome"]}, key="id")
    >>> round(fp.diff_tables(before, {"id": [1, 2], "city": ["Oslo", "Roma"]}).changed.estimate)
    1
    """
    parameters, source = sketch_parameters(m, seed), open_table(table)
    model = {} if like is None else column_kinds(open_side(like))
    lent = {
        name: model[match]
        for name in source.schema.names
        if (match := match_column(name, list(model))) is not None
    }
    return scan(source, find_key(source, key), source.schema.names, lent, parameters)


def sketch_parameters(m: int, seed: int) -> Parameters:
    """The parameters of a snapshot's sketches."""
    return Parameters.check(DEFAULT_ORDER, m, 2**40, seed, "nonzero")


def open_side(source: Any) -> Table | Snapshot:
    """A snapshot, in memory or in a file, or else a table."""
    if isinstance(source, Snapshot):
        return source
    if isinstance(source, str | os.PathLike) and storage.kind_of(source) is not None:
        return Snapshot.load(source)
    return open_table(source)


def column_kinds(side: Table | Snapshot) -> dict[str, str]:
    """Each column's kind. A type that has none is named as it is, and refused if it is read."""
    if isinstance(side, Snapshot):
        return side.columns
    if side.untyped:
        return dict.fromkeys(side.schema.names, kinds.UNTYPED)
    found = {column.name: kinds.kind_of(column.type) or str(column.type) for column in side.schema}
    return found | dict.fromkeys(side.blank, "null")


def find_key(table: Table, key: str | Sequence[str] | None) -> tuple[str, ...]:
    """The table's own names for the key's columns, in the order in which they are hashed."""
    found = []
    for wanted in key_names(key):
        name = match_column(wanted, table.schema.names)
        if name is None:
            known = ", ".join(map(repr, table.schema.names))
            raise ValueError(f"{table.name} has no key column {wanted!r}; its columns are {known}")
        found.append(name)
    return hash_order(set(found))


def key_names(key: str | Sequence[str] | None) -> list[str]:
    """The names in a `key` argument."""
    names = [] if key is None else list(key) if isinstance(key, list | tuple) else [key]
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"key must be a column's name or a list of names, not {key!r}")
    return [str(name) for name in names]


def hash_order(names: Any) -> tuple[str, ...]:
    """An order of columns that two tables share, however each arranges and spells them."""
    return tuple(sorted(names, key=lambda name: (fold(name), name)))


def scan(
    table: Table,
    key: tuple[str, ...],
    names: Sequence[str],
    lent: Mapping[str, str],
    parameters: Parameters,
) -> Snapshot:
    """The snapshot of these columns. Text is read as the kind `lent` to its column, if any."""
    if not names:
        raise ValueError(f"{table.name} has no columns")
    own = column_kinds(table)
    for name in names:
        if not kinds.is_known(own[name]):
            raise TypeError(f"{table.name}, column {name!r}: type {own[name]} is not supported")
    types = {name: kinds.reading(own[name], lent.get(name, "null")) for name in names}
    result = Snapshot(
        key, {name: own[name] if types[name] is None else lent[name] for name in names}
    )
    others = result._others
    result._sketches = [Registers(parameters) for _ in range(2 + len(others) if key else 1)]

    first_keys = []
    for batch in table.batches(names):
        cells = {}
        for name, array in zip(names, batch.columns, strict=True):
            typed = array if types[name] is None else read_as(array, types[name], table, name)
            cells[name] = cell_keys(typed)
        whole = row_keys([cells[name] for name in hash_order(others)], batch.num_rows)
        if key:
            keys = row_keys([cells[name] for name in key], batch.num_rows)
            by_row, by_key, *by_column = result._sketches
            by_row.scatter(keys, weights(whole))
            by_key.scatter(keys, _ONE)
            for sketch, name in zip(by_column, others, strict=True):
                sketch.scatter(keys, weights(cells[name]))
            if result.rows < _CHECKED_ROWS:
                first_keys.append(keys[: _CHECKED_ROWS - result.rows].copy())
        else:
            result._sketches[0].scatter(whole, _ONE)
        result.rows += batch.num_rows
    if first_keys:
        seen = np.sort(np.concatenate(first_keys))
        result._repeats = bool((seen[1:] == seen[:-1]).any())
    return result
