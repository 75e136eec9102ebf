"""A table's snapshot: its schema and its summary, which can be stored."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Self, TypeAlias

from fpcsa_np.base.checks import MAX_ROWS, column_names, whole_number
from fpcsa_np.base.typing import ColumnNames
from fpcsa_np.casting.unify import common_logical_type
from fpcsa_np.engine.iblt import KeyRegisters, check_capacity
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.engine.scan import thread_count
from fpcsa_np.engine.serialize.envelope import (
    Stored,
    add_envelope,
    kind_in_envelope,
    remove_envelope,
)
from fpcsa_np.sources.column_names import NameIndex, find_column, match_names
from fpcsa_np.sources.opening import TableLike, path_of
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.compare.coercion import ColumnCast, ColumnType, column_types_of
from fpcsa_np.tables.compare.row_hash import RowHasher, find_key, hash_order, require_known
from fpcsa_np.tables.compare.sketches import (
    Summary,
    pack_snapshot,
    sketch_parameters,
    summarise,
    unpack_snapshot,
)
from fpcsa_np.tables.scan import kind_stored_in, open_rows

_WITH_KEYS = "snapshot with keys"
_FEWEST_ROWS_WITH_KEYS = 16  # as for a KeySketch


@dataclass(eq=False, repr=False)
class Snapshot(Stored):
    """What `diff_tables` needs to know about a table. `snapshot` makes one.

    The snapshots of a table's parts add up, with `+` or `sum`, to the table's.

    Attributes:
        key: The key's columns; empty if rows are compared whole.
        columns: Each column's name and the kind of its values.

    >>> snapshot({"id": [1, 2], "name": ["ann", "bo"]}, key="id").save("people.snapshot")
    >>> Snapshot.load("people.snapshot") + snapshot({"name": ["cy"], "id": [3]}, key="id")
    <Snapshot of 3 rows and 2 columns, key ('id',)>
    """

    _KIND = "snapshot"

    key: tuple[str, ...]
    columns: dict[str, str]
    _summary: Summary

    @property
    def rows(self) -> int:
        """The table's number of rows."""
        return self._summary.rows

    @property
    def m(self) -> int:
        """The rows of each sketch."""
        return self._summary.parameters.m

    @property
    def seed(self) -> int:
        """The seed of the hash."""
        return self._summary.parameters.seed

    @property
    def capacity(self) -> int | None:
        """How many differing rows it can name; None if it gives only counts."""
        return None if self._summary.keys is None else self._summary.keys.capacity

    def __add__(self, other: "Snapshot") -> "Snapshot":
        if not isinstance(other, Snapshot):
            return NotImplemented
        names = match_names(self.columns, other.columns)
        if not len(names) == len(self.columns) == len(other.columns):
            raise _unlike("columns", list(self.columns), list(other.columns))
        if tuple(map(names.get, self.key)) != other.key:
            raise _unlike("key", list(self.key), list(other.key))
        if self.capacity != other.capacity:
            raise _unlike("capacity", self.capacity or "none", other.capacity or "none")
        columns = {a: _wider(a, self.columns[a], other.columns[b]) for a, b in names.items()}
        mine, theirs = summary_of(self), summary_of(other)
        by_column = {name: theirs.by_column[names[name]] for name in mine.by_column}
        return Snapshot(self.key, columns, mine + replace(theirs, by_column=by_column))

    def __radd__(self, other: Literal[0]) -> "Snapshot":
        return self if type(other) is int and other == 0 else NotImplemented

    def to_bytes(self) -> bytes:
        """The stored form, which docs/format.md describes.

        >>> Snapshot.from_bytes(snapshot({"id": [1]}, capacity=50).to_bytes()).capacity
        50
        """
        return add_envelope(self._KIND if self.capacity is None else _WITH_KEYS, self._payload())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """What `to_bytes` stored; ValueError if the bytes are damaged.

        >>> Snapshot.from_bytes(snapshot({"id": [1, 2]}).to_bytes()).rows
        2
        """
        if kind_in_envelope(data) != _WITH_KEYS:
            return super().from_bytes(data)
        return cls(*unpack_snapshot(remove_envelope(_WITH_KEYS, data), with_keys=True))

    def _payload(self) -> bytes:
        return pack_snapshot(self.key, self.columns, self._summary)

    @classmethod
    def _from_payload(cls, data: memoryview) -> Self:
        return cls(*unpack_snapshot(data, with_keys=False))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Snapshot):
            return NotImplemented
        return self.to_bytes() == other.to_bytes()

    def __repr__(self) -> str:
        key = f"key {self.key}" if self.key else "no key"
        capacity = "" if self.capacity is None else f", capacity {self.capacity:,}"
        return f"<Snapshot of {self.rows:,} rows and {len(self.columns)} columns, {key}{capacity}>"


def _unlike(what: str, a: object, b: object) -> ValueError:
    return ValueError(f"cannot add snapshots that differ in {what}: {a} and {b}")


def _wider(name: str, a: str, b: str) -> str:
    if (common := common_logical_type(a, b)) is not None:
        return common
    raise _unlike(f"the type of column {name!r}", a, f"{b}; take each with one table as `like=`")


SideLike: TypeAlias = TableLike | Snapshot
"""A table, a snapshot, or the path of a stored one."""

Side: TypeAlias = Table | Snapshot


def snapshot(
    table: TableLike,
    key: ColumnNames | None = None,
    *,
    like: SideLike | None = None,
    m: int = 4096,
    seed: int = 0,
    capacity: int | None = None,
    exclude: ColumnNames = (),
    threads: int | None = None,
) -> Snapshot:
    """Summarise a table, a file or a frame, so that `diff_tables` can do without it.

    Args:
        like: A typed table, or its snapshot, that this one is to meet. A CSV file has no types,
            and without it the snapshot compares cells as text.
        capacity: How many differing rows `diff_tables` will be able to name, up to 10^7.
        exclude: Columns to leave out.

    >>> import fpcsa_np as fp
    >>> before = fp.snapshot({"id": [1, 2], "city": ["Oslo", "Rome"]}, key="id", capacity=100)
    >>> fp.diff_tables(before, {"id": [1, 2], "city": ["Oslo", "Roma"]}, rows=True).rows.to_pylist()
    [{'_change': 'new', 'id': 2, 'city': 'Roma', '_changed': ['city']}]
    """
    parameters, threads = sketch_parameters(m, seed), thread_count(threads)
    if capacity is not None:
        capacity = check_capacity(capacity)
        whole_number("with a capacity, m", m, _FEWEST_ROWS_WITH_KEYS, MAX_ROWS)
    require_two_inputs(table, like)
    with contextlib.nullcontext() if like is None else open_side(like) as lender:
        model = {} if lender is None else column_types(lender, fixed=True)
    wanted = column_names("key", key) or list(model) or None
    with contextlib.closing(open_rows(table, wanted)) as found:
        opened = found.with_index_as_in(lender.columns) if isinstance(lender, Snapshot) else found
        reading = _reading(opened, key, column_names("exclude", exclude), model)
        return take_snapshot(
            opened, threads, reading=reading, parameters=parameters, capacity=capacity
        )


def _reading(
    table: Table, key: ColumnNames | None, exclude: tuple[str, ...], model: dict[str, ColumnType]
) -> RowHasher:
    in_key, lenders = find_key(table, key), NameIndex(model)
    left_out = {find_column(table, name, "exclude") for name in exclude}
    for name in left_out.intersection(in_key):
        raise ValueError(f"{name!r} is in the key, so `exclude=` cannot leave it out")
    matches = {
        name: ColumnCast(form, None if (lender := lenders.find(name)) is None else model[lender])
        for name, form in column_types_of(table).items()
        if name not in left_out
    }
    if not matches:
        raise ValueError(f"{table.name} has no columns{' but those excluded' * bool(left_out)}")
    require_known(table, matches)
    return RowHasher(matches, hash_order(in_key), hash_order(matches.keys() - in_key))


def take_snapshot(
    table: Table, threads: int, *, reading: RowHasher, parameters: Parameters, capacity: int | None
) -> Snapshot:
    """The snapshot of an open table."""
    also = None if capacity is None else partial(KeyRegisters, parameters, capacity)
    summary = summarise(table, reading, parameters, threads, also)
    return Snapshot(reading.key, reading.kinds, summary)


def summary_of(taken: Snapshot) -> Summary:
    """A snapshot's sketches, for the rest of the package. Users have no name for them."""
    summary = taken._summary  # noqa: SLF001
    # The sketches go by position, since `columns` is the user's to rename.
    others = (name for name in taken.columns if name not in taken.key)
    return replace(summary, by_column=dict(zip(others, summary.by_column.values(), strict=False)))


@contextlib.contextmanager
def open_side(side: SideLike | Table, key: ColumnNames | None = None) -> Iterator[Side]:
    """A snapshot, in memory or in a file, or else a table."""
    if isinstance(side, Snapshot):
        yield side
    elif kind_stored_in(side) in ("snapshot", _WITH_KEYS):
        yield Snapshot.load(str(path_of(side)))
    else:
        with contextlib.closing(open_rows(side, column_names("key", key) or None)) as table:
            yield table


def require_two_inputs(a: object, b: object) -> None:
    """Refuse to read standard input as both."""
    if path_of(a) == path_of(b) == "-":
        raise ValueError("standard input ('-') can be read only once")


def column_types(side: Side, *, fixed: bool = False) -> dict[str, ColumnType]:
    """Each column's form."""
    return column_types_of(side.columns if isinstance(side, Snapshot) else side, fixed=fixed)
