"""One side of a comparison: a table that is still to be read, or the contents of a snapshot.

`TableSide` and `SnapshotSide` answer the same questions about their columns and their key, so that
two sides can be aligned without asking which is which.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from fpcsa_np.arrow.types import Tag, tag_of
from fpcsa_np.base.formatting import quote_names
from fpcsa_np.casting import logical_types
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.errors import AccuracyWarning, warn
from fpcsa_np.sources.column_names import list_columns, match_column, normalize_name
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.compare.coercion import ColumnCast
from fpcsa_np.tables.compare.column_type import ColumnType
from fpcsa_np.tables.compare.sketches import Summary


@dataclass(frozen=True, eq=False)
class TableSide:
    """A side whose rows can be read, cast and hashed in whatever way the other side needs."""

    table: Table

    @property
    def column_names(self) -> list[str]:
        return self.table.schema.names

    def column_types(self, *, in_snapshot: bool = False) -> dict[str, ColumnType]:
        """Return each column's type, and warn if a pandas index was left out.

        With `in_snapshot` the table stands in for its own snapshot, and will not be cast.
        """
        if self.table.index_left_out:
            warn(
                f"{self.table.name} has a pandas index without a name, which is left out; "
                "to compare it too, name it with rename_axis()",
                AccuracyWarning,
            )
        is_json = all(leaf.options.format == "jsonl" for leaf in self.table.leaves())
        types = {}
        for field in self.table.schema:
            tag = Tag.UNTYPED if self.table.untyped else tag_of(field)
            types[field.name] = replace(
                ColumnType.of(field.type, tag, in_snapshot=in_snapshot),
                in_json_file=is_json,
            )
        return types

    def find_key(self, names: Sequence[str], requested: Sequence[str] = ()) -> tuple[str, ...]:
        """Return the table's own names for these key columns, or raise if it lacks one."""
        key = []
        for wanted in names:
            if (name := match_column(wanted, self.column_names)) is None:
                raise ValueError(
                    f"{self.table.name} has no key column {wanted!r}; "
                    f"its columns are {list_columns(self.table)}"
                )
            key.append(name)
        return tuple(dict.fromkeys(key))

    def check_columns(self, casts: Mapping[str, ColumnCast], has_key: bool) -> None:
        """Raise if one of the columns to be compared has no logical type."""
        for name, cast in casts.items():
            if not logical_types.is_known(cast.own.logical):
                raise TypeError(
                    f"{self.table.name}, column {name!r}: type {cast.own.logical} is not "
                    f"supported; leave it out with `exclude={name!r}`"
                )

    def adapt_index(self, other: Table) -> Table:
        """Return the other side's table unchanged: only a snapshot dictates a pandas index."""
        return other


@dataclass(frozen=True, eq=False)
class SnapshotSide:
    """A side whose rows are hashed already, so that its key and its types are settled.

    Attributes:
        key: The key's columns; empty if rows were hashed whole.
        columns: Each column's logical type.
    """

    key: tuple[str, ...]
    columns: dict[str, str]
    summary: Summary

    @property
    def rows(self) -> int:
        return self.summary.rows

    @property
    def column_names(self) -> list[str]:
        return list(self.columns)

    def column_types(self, *, in_snapshot: bool = True) -> dict[str, ColumnType]:
        """Return each column's type. They are in a snapshot whatever the argument says."""
        return {
            name: ColumnType(logical, in_snapshot=True) for name, logical in self.columns.items()
        }

    def find_key(self, names: Sequence[str], requested: Sequence[str] = ()) -> tuple[str, ...]:
        """Return the snapshot's key, or raise if `names` are not its columns.

        `requested` is the same key before any renaming, for the message.
        """
        if set(map(normalize_name, names)) != set(map(normalize_name, self.key)):
            raise ValueError(
                f"a snapshot taken with {_describe_key(self.key)} "
                f"cannot be compared with {_describe_key(requested)}"
            )
        return self.key

    def check_columns(self, casts: Mapping[str, ColumnCast], has_key: bool) -> None:
        """Raise if rows were hashed whole, and only some of the columns are to be compared."""
        if not has_key and (extra := [name for name in self.columns if name not in casts]):
            raise ValueError(
                f"a snapshot without a key holds whole rows, and the other side lacks its columns "
                f"{quote_names(extra)}: take it again with a key, or without them"
            )

    def adapt_index(self, other: Table) -> Table:
        """Return the other side's table with the levels of its pandas index that are held here."""
        return other.with_index_as_in(self.columns)

    def snapshot(self, parameters: Parameters) -> SnapshotSide:
        """Return this side, where a table would have to be scanned with these parameters."""
        return self


Side: TypeAlias = TableSide | SnapshotSide


def _describe_key(key: Sequence[str]) -> str:
    return f"the key {list(key)}" if key else "no key"
