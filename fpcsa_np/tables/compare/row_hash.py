"""How a table's rows become words: which columns, read as what, and which make the key."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import pyarrow as pa

from fpcsa_np.base.checks import column_names
from fpcsa_np.base.typing import ColumnNames
from fpcsa_np.casting import logical_types
from fpcsa_np.keys.primitives import Keys
from fpcsa_np.keys.rows import row_keys, value_keys
from fpcsa_np.sources.column_names import (
    list_columns,
    match_column,
    normalize_name,
)
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.compare.coercion import ColumnCast
from fpcsa_np.tables.compare.tolerance import Tolerance

Columns = dict[str, pa.Array]


@dataclass(frozen=True)
class RowHasher:
    """One side's plan. It holds no table, so it serves every partition of one."""

    matches: dict[str, ColumnCast]
    """Each column that is read."""
    key: tuple[str, ...]
    rest: tuple[str, ...]
    """The key's columns and the others, each in the order in which they are hashed."""
    tolerances: dict[str, Tolerance] = field(default_factory=dict)

    @cached_property
    def kinds(self) -> dict[str, str]:
        """The kind of each column's values once they are read."""
        return {name: match.kind for name, match in self.matches.items()}

    @cached_property
    def others(self) -> list[str]:
        """The columns outside the key, as the table orders them."""
        rest = set(self.rest)
        return [name for name in self.matches if name in rest]

    def typed(self, cells: Columns, table: Table) -> Columns:
        """Some of the table's columns, as the values that are compared."""
        return {name: self.matches[name].read(x, table.options, name) for name, x in cells.items()}

    def words(self, typed: Columns, table: Table) -> dict[str, Keys]:
        """A word for each of those values."""
        return {
            name: self.tolerances[name].words(array, table.options, name)
            if name in self.tolerances
            else value_keys(array)
            for name, array in typed.items()
        }

    def key_words(self, words: Mapping[str, Keys], length: int) -> Keys:
        """A word for each row's key. Without one, the whole row is its key."""
        return row_keys([words[name] for name in self.key or self.rest], length)

    def rest_words(self, words: Mapping[str, Keys], length: int) -> Keys:
        """A word for all that each row holds outside that key."""
        return row_keys([words[name] for name in self.rest] if self.key else [], length)


def columns_of(batch: pa.RecordBatch) -> Columns:
    """A batch's columns by name."""
    return dict(zip(batch.schema.names, batch.columns, strict=True))


def require_known(table: Table, matches: Mapping[str, ColumnCast]) -> None:
    """Refuse a column whose type has no kind."""
    for name, match in matches.items():
        if not logical_types.is_known(kind := match.own.kind):
            raise TypeError(
                f"{table.name}, column {name!r}: type {kind} is not supported; "
                f"leave it out with `exclude={name!r}`"
            )


def find_key(table: Table, key: ColumnNames | None) -> tuple[str, ...]:
    """The table's own names for the key's columns."""
    found = []
    for wanted in column_names("key", key):
        if (name := match_column(wanted, table.schema.names)) is None:
            known = list_columns(table)
            raise ValueError(f"{table.name} has no key column {wanted!r}; its columns are {known}")
        found.append(name)
    return tuple(dict.fromkeys(found))


def hash_order(names: Iterable[str]) -> tuple[str, ...]:
    """An order of columns that two tables share, however each arranges and spells them."""
    return tuple(sorted(names, key=lambda name: (normalize_name(name), name)))
