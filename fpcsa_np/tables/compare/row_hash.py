"""Hashes a table's rows.

Each value is cast and hashed. A row then has two hashes: that of its key, and that of its rest,
which is all of its other columns. Without a key, the whole row is the key and the rest is empty.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import pyarrow as pa

from fpcsa_np.base.forks import cached_property
from fpcsa_np.casting.exact_hash import hash_exactly
from fpcsa_np.kernels.compound import COLUMNS
from fpcsa_np.keys.primitives import Keys
from fpcsa_np.keys.rows import hash_rows, hash_values, serialize_values
from fpcsa_np.keys.serializer import Serialized, Serializer, Signs
from fpcsa_np.sources.column_names import normalize_name
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.compare.coercion import ColumnCast
from fpcsa_np.tables.compare.tolerance import Tolerance

Columns = dict[str, pa.Array]
"""A batch's columns by name."""


@dataclass(frozen=True)
class RowHasher:
    """Casts and hashes one side's rows. It holds no table, so it serves every partition of one.

    The methods that take a `table` use only its reading options.

    Attributes:
        casts: The cast of each column that is read.
        key: The key's columns, in the order in which they are hashed.
        rest: The other columns, in the order in which they are hashed.
        tolerances: The columns that are hashed with a tolerance.
        meets_table: The hashes are compared only with another table's, and not with a snapshot's,
            so they may tell apart what the key rules do not.
    """

    casts: dict[str, ColumnCast]
    key: tuple[str, ...]
    rest: tuple[str, ...]
    tolerances: dict[str, Tolerance] = field(default_factory=dict)
    meets_table: bool = False

    @cached_property
    def logical_types(self) -> dict[str, str]:
        """The logical type of each column after its cast."""
        return {name: cast.logical for name, cast in self.casts.items()}

    @cached_property
    def non_key(self) -> list[str]:
        """The columns of `rest`, but in the order of `casts`."""
        rest = set(self.rest)
        return [name for name in self.casts if name in rest]

    def cast(self, columns: Columns, table: Table) -> Columns:
        """Cast some or all columns of a batch to the values that are compared."""
        return {
            name: self.casts[name].apply(array, table.options, name)
            for name, array in columns.items()
        }

    def hash_values(self, columns: Columns, table: Table) -> dict[str, Keys]:
        """Hash each value of columns that have been cast."""
        hashes = {}
        for name, array in columns.items():
            if name in self.tolerances:
                hashes[name] = self.tolerances[name].hashes(array, table.options, name)
            elif self.meets_table:
                hashes[name] = hash_exactly(array)
            else:
                hashes[name] = hash_values(array)
        return hashes

    def hash_keys(self, hashes: Mapping[str, Keys], length: int) -> Keys:
        """Combine the hashes of the values of `length` rows into the hash of each row's key."""
        return hash_rows([hashes[name] for name in self.key or self.rest], length)

    def serialize_keys(self, columns: Columns, max_size: int) -> tuple[Serialized, list[Signs]]:
        """Serialize each row's key, from columns that have been cast, and give each one's signs."""
        serializer = Serializer(max_size)
        parts = [serialize_values(columns[name], serializer) for name in self.key or self.rest]
        keys = parts[0] if len(parts) == 1 else serializer.chain(COLUMNS, parts, len(parts[0]))
        return serializer.result(keys), list(map(Signs.of, parts))

    def hash_rests(self, hashes: Mapping[str, Keys], length: int) -> Keys:
        """Combine the hashes of the values of `length` rows into the hash of each row's rest."""
        return hash_rows([hashes[name] for name in self.rest] if self.key else [], length)


def columns_of(batch: pa.RecordBatch) -> Columns:
    """Return a batch's columns by name."""
    return dict(zip(batch.schema.names, batch.columns, strict=True))


def hash_order(names: Iterable[str]) -> tuple[str, ...]:
    """Sort column names into an order that depends on neither letter case nor stray spaces."""
    return tuple(sorted(names, key=lambda name: (normalize_name(name), name)))


def excluded_key_error(name: str) -> ValueError:
    """Return the error for a column that is both in the key and excluded."""
    return ValueError(f"{name!r} is in the key, so `exclude=` cannot leave it out")
