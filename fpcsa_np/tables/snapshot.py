"""Snapshots: a table's column types and sketches, which stand in for the table in a diff."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, Self, TypeAlias

from fpcsa_np.base.checks import MAX_REGISTERS, column_names, whole_number
from fpcsa_np.base.typing import ColumnNames
from fpcsa_np.casting.unify import common_logical_type
from fpcsa_np.engine.iblt import KeyRegisters
from fpcsa_np.engine.key_values import key_bytes_advice
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.engine.scan import thread_count
from fpcsa_np.engine.serialize.envelope import (
    SNAPSHOTS,
    Stored,
)
from fpcsa_np.errors import warn
from fpcsa_np.sources.column_names import NameIndex, find_column, match_names
from fpcsa_np.sources.opening import TableLike, path_of
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.compare.coercion import ColumnCast
from fpcsa_np.tables.compare.column_type import ColumnType
from fpcsa_np.tables.compare.payload import pack_snapshot, unpack_snapshot
from fpcsa_np.tables.compare.row_hash import RowHasher, excluded_key_error, hash_order
from fpcsa_np.tables.compare.sides import Side, SnapshotSide, TableSide
from fpcsa_np.tables.compare.sketches import Summary, sketch_parameters, summarise
from fpcsa_np.tables.scan import kind_stored_in, open_rows

# The stored kinds. A snapshot with a capacity has an IBLT (invertible Bloom lookup table).
_PLAIN, _WITH_IBLT, _WITH_KEY_BYTES = SNAPSHOTS
_MIN_REGISTERS_WITH_IBLT = 16  # as for a KeySketch


@dataclass(eq=False, repr=False)
class Snapshot(Stored):
    """What `diff_tables` needs to know about a table. `snapshot` makes one.

    The snapshots of a table's parts add up, with `+` or `sum`, to the table's.

    Attributes:
        key: The key's columns; empty if rows are compared whole.
        columns: Each column's name and logical type, such as "integer" or "text".

    >>> snapshot({"id": [1, 2], "name": ["ann", "bo"]}, key="id").save("people.snapshot")
    >>> Snapshot.load("people.snapshot") + snapshot({"name": ["cy"], "id": [3]}, key="id")
    <Snapshot of 3 rows and 2 columns, key ('id',)>
    """

    _STORED_AS = SNAPSHOTS

    key: tuple[str, ...]
    columns: dict[str, str]
    _summary: Summary

    @property
    def rows(self) -> int:
        """The table's number of rows."""
        return self._summary.rows

    @property
    def m(self) -> int:
        """The number of registers in each sketch."""
        return self._summary.parameters.m

    @property
    def seed(self) -> int:
        """The seed of the hash."""
        return self._summary.parameters.seed

    @property
    def capacity(self) -> int | None:
        """How many differing rows it can name; None if it gives only counts."""
        return None if self._summary.iblt is None else self._summary.iblt.capacity

    @property
    def key_bytes(self) -> int | None:
        """The size of the largest key that it can list; None if it can list only integers."""
        return None if self._summary.iblt is None else self._summary.iblt.key_bytes

    def __add__(self, other: "Snapshot") -> "Snapshot":
        if not isinstance(other, Snapshot):
            return NotImplemented
        names = match_names(self.columns, other.columns)
        if not len(names) == len(self.columns) == len(other.columns):
            raise _mismatch_error("columns", list(self.columns), list(other.columns))
        if tuple(map(names.get, self.key)) != other.key:
            raise _mismatch_error("key", list(self.key), list(other.key))
        if self.capacity != other.capacity:
            raise _mismatch_error("capacity", self.capacity or "none", other.capacity or "none")
        if self.key_bytes != other.key_bytes:
            raise _mismatch_error("key_bytes", self.key_bytes or "none", other.key_bytes or "none")
        columns = {
            name: _common_type(name, self.columns[name], other.columns[other_name])
            for name, other_name in names.items()
        }
        left, right = as_side(self).summary, as_side(other).summary
        renamed = {name: right.by_column[names[name]] for name in left.by_column}
        return Snapshot(self.key, columns, left + replace(right, by_column=renamed))

    def __radd__(self, other: Literal[0]) -> "Snapshot":
        return self if type(other) is int and other == 0 else NotImplemented

    def _kind(self) -> str:
        if self.key_bytes is not None:
            return _WITH_KEY_BYTES
        return _PLAIN if self.capacity is None else _WITH_IBLT

    def _payload(self) -> bytes:
        return pack_snapshot(self.key, self.columns, self._summary)

    @classmethod
    def _from_payload(cls, data: memoryview, kind: str) -> Self:
        return cls(*unpack_snapshot(data, kind != _PLAIN, kind == _WITH_KEY_BYTES))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Snapshot):
            return NotImplemented
        return self.to_bytes() == other.to_bytes()

    def __repr__(self) -> str:
        key = f"key {self.key}" if self.key else "no key"
        capacity = "" if self.capacity is None else f", capacity {self.capacity:,}"
        capacity += "" if self.key_bytes is None else f", key_bytes {self.key_bytes:,}"
        return f"<Snapshot of {self.rows:,} rows and {len(self.columns)} columns, {key}{capacity}>"


def _mismatch_error(what: str, a: object, b: object) -> ValueError:
    return ValueError(f"cannot add snapshots that differ in {what}: {a} and {b}")


def _common_type(name: str, a: str, b: str) -> str:
    """Return the logical type of column `name` in the sum of two snapshots, or raise."""
    if (common := common_logical_type(a, b)) is not None:
        return common
    advice = "take each with one table as `like=`"
    raise _mismatch_error(f"the type of column {name!r}", a, f"{b}; {advice}")


SideLike: TypeAlias = TableLike | Snapshot
"""A table, a snapshot, or the path of a stored one."""


def snapshot(
    table: TableLike,
    key: ColumnNames | None = None,
    *,
    like: SideLike | None = None,
    m: int = 4096,
    seed: int = 0,
    capacity: int | None = None,
    key_bytes: int | None = None,
    exclude: ColumnNames = (),
    threads: int | None = None,
) -> Snapshot:
    """Make a small summary of a table, which `diff_tables` takes in place of the table.

    Args:
        key: The columns that identify a row. Without a key, rows are compared whole.
        like: A typed table, or its snapshot, to whose types this table is cast. A CSV file has no
            types of its own, so without `like` its values are compared as text.
        m: The number of registers in each sketch. More give smaller errors and a larger snapshot.
        seed: The seed of the hash. Snapshots can be added or compared only if it and `m` agree.
        capacity: How many differing rows `diff_tables` will be able to name, up to 10^7.
        key_bytes: With `capacity`, also store each key of up to this size, from 1 to 4,096. A diff
            can then list a row that is gone, and can list the keys that differ between two
            snapshots. Without a key, this is the size of a whole row.
        exclude: Columns to leave out.

    >>> import fpcsa_np as fp
    >>> before = fp.snapshot({"id": [1, 2], "city": ["Oslo", "Rome"]}, key="id", capacity=100)
    >>> fp.diff_tables(before, {"id": [1, 2], "city": ["Oslo", "Roma"]}, rows=True).rows.to_pylist()
    [{'_change': 'new', 'id': 2, 'city': 'Roma', '_changed': ['city']}]
    """
    parameters, threads = sketch_parameters(m, seed), thread_count(threads)
    blank = None
    if capacity is not None:
        blank = KeyRegisters(parameters, capacity, key_bytes, counts_rows=True)
        whole_number("with a capacity, m", m, _MIN_REGISTERS_WITH_IBLT, MAX_REGISTERS)
    elif key_bytes is not None:
        raise ValueError("`key_bytes=` needs `capacity=`, the number of rows to list")
    require_two_inputs(table, like)
    with contextlib.nullcontext() if like is None else open_side(like) as reference:
        target_types = {} if reference is None else reference.column_types(in_snapshot=True)
    expected_columns = column_names("key", key) or list(target_types) or None
    with contextlib.closing(open_rows(table, expected_columns)) as opened:
        adapted = opened if reference is None else reference.adapt_index(opened)
        hasher = _hasher_for(adapted, key, column_names("exclude", exclude), target_types)
        taken = take_snapshot(adapted, threads, hasher=hasher, parameters=parameters, blank=blank)
    longest = as_side(taken).summary.longest_key
    if blank is not None and longest > (blank.key_bytes or 0):
        # Said now, since by the time of a diff the table may be gone.
        warn(
            f"some {'keys' if taken.key else 'rows'} are too long for `key_bytes={key_bytes}`, so "
            "a diff can list them only from a table that still has them; "
            + key_bytes_advice(blank, longest)
        )
    return taken


def _hasher_for(
    table: Table,
    key: ColumnNames | None,
    exclude: tuple[str, ...],
    target_types: dict[str, ColumnType],
) -> RowHasher:
    """Plan how the table is hashed. A column that is named in `target_types` is cast to that."""
    side, targets = TableSide(table), NameIndex(target_types)
    key_columns = side.find_key(column_names("key", key))
    excluded = {find_column(table, name, "exclude") for name in exclude}
    if excluded_keys := excluded.intersection(key_columns):
        raise excluded_key_error(next(iter(excluded_keys)))
    casts = {}
    for name, type_ in side.column_types().items():
        if name not in excluded:
            target = targets.find(name)
            casts[name] = ColumnCast(type_, None if target is None else target_types[target])
    if not casts:
        but = " but those excluded" if excluded else ""
        raise ValueError(f"{table.name} has no columns{but}")
    side.check_columns(casts, has_key=bool(key_columns))
    return RowHasher(casts, hash_order(key_columns), hash_order(casts.keys() - key_columns))


def take_snapshot(
    table: Table,
    threads: int,
    *,
    hasher: RowHasher,
    parameters: Parameters,
    blank: KeyRegisters | None,
) -> Snapshot:
    """Scan an open table and return its snapshot, with an IBLT like `blank` if that is given."""
    summary = summarise(table, hasher, parameters, blank, threads)
    return Snapshot(hasher.key, hasher.logical_types, summary)


def as_side(stored: Snapshot) -> SnapshotSide:
    """Give the rest of the package a snapshot's contents, including its private sketches."""
    summary = stored._summary  # noqa: SLF001
    # Sketches are matched to columns by position, because a user may have renamed `columns`.
    non_key = (name for name in stored.columns if name not in stored.key)
    by_column = dict(zip(non_key, summary.by_column.values(), strict=False))
    return SnapshotSide(stored.key, stored.columns, replace(summary, by_column=by_column))


@contextlib.contextmanager
def open_side(side: SideLike | Table, key: ColumnNames | None = None) -> Iterator[Side]:
    """Open a user's argument: a snapshot, the path of a stored one, or else a table."""
    if isinstance(side, Snapshot):
        yield as_side(side)
    elif kind_stored_in(side) in SNAPSHOTS:
        yield as_side(Snapshot.load(str(path_of(side))))
    else:
        with contextlib.closing(open_rows(side, column_names("key", key) or None)) as table:
            yield TableSide(table)


def require_two_inputs(a: object, b: object) -> None:
    """Raise if both arguments are standard input."""
    if path_of(a) == path_of(b) == "-":
        raise ValueError("standard input ('-') can be read only once")
