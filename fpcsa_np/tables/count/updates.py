"""Says which columns of a table hold the keys and the values, and reads its rows as updates."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow.arrays import decoded
from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.arrow.types import is_text, value_type
from fpcsa_np.base.checks import column_names
from fpcsa_np.base.parts import RowError
from fpcsa_np.base.typing import ColumnNames
from fpcsa_np.casting.from_text import parse_as
from fpcsa_np.errors import BadValueError, warn
from fpcsa_np.keys import encode_column, key_column
from fpcsa_np.keys.columns import Column
from fpcsa_np.keys.values import Integers, to_integers
from fpcsa_np.sources.column_names import find_column, list_columns, normalize_name
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.compare.hints import THOUSANDS
from fpcsa_np.tables.count.operations import OperationNames, Operations, list_names

_DELTA_INSERTS = ("insert", "update_postimage")
_DELTA_DELETES = ("delete", "update_preimage")
_SAMPLED_KEYS = 4096
# A key with a space at either end, or a whole number written as a float.
_UNTIDY = re.compile(r"^\s|\s$|^-?\d+\.0$", re.ASCII)
_ONE = np.ones(1, np.int64)


class BatchUpdates(NamedTuple):
    """One update for each row of a batch."""

    keys: NDArray[np.uint64]
    operands: NDArray[np.int64]
    """The values as the sketch's field takes them: one for each key, or one for all of them.

    It is 0 for a null key.
    """
    null_keys: int
    column: Column
    """The keys as the batch holds them."""


@dataclass(frozen=True)
class UpdateColumns:
    """Says which columns of a table make its rows into updates.

    Attributes:
        key: The key's columns. If there are none, the table's only column is the key.
        value: The column of values or, with `operations`, of operation names. Without one, each
            row adds 1.
        operations: What the operation names mean.
        change_format: "debezium" or "delta", if the rows are change events.
        ignore: The Debezium operations to skip, and "incremental" for such snapshots.
        decode: Whether Debezium's values are read by the events' schema.
    """

    key: tuple[str, ...]
    value: str | None = None
    operations: Operations | None = None
    change_format: str | None = None
    ignore: tuple[str, ...] = ()
    decode: bool = False

    @property
    def names(self) -> list[str]:
        """The columns that must be read: the key's, and then the value's."""
        return list(self.key) if self.value is None else [*self.key, self.value]

    def find_in(self, table: Table) -> UpdateColumns:
        """Return the same columns under the table's own names, or raise if it lacks one."""
        if not self.key and len(table.schema) != 1:
            raise ValueError(f"name the key with `key=`: {table.name} has {list_columns(table)}")
        key = tuple(find_column(table, name, "key") for name in self.key or table.schema.names)
        value = None if self.value is None else find_column(table, self.value, self._value_argument)
        return UpdateColumns(key, value, self.operations)

    @property
    def _value_argument(self) -> str:
        """The argument of `sketch_table` that chose the column `value`."""
        if self.change_format:
            return "changes"
        return "op" if self.operations else "value"

    def updates(
        self,
        batch: pa.RecordBatch,
        table: Table,
        to_operands: Callable[[Integers], NDArray[np.int64]],
    ) -> BatchUpdates:
        """Return the updates in a batch. A row with a null key is skipped, whatever else it holds.

        Args:
            table: The table that the batch came from. Its options say how text is parsed.
            to_operands: Converts whole numbers for the sketch's field.
        """
        originals = key_column(select_key(batch, self.key))
        keys, valid = encode_column(originals)
        keyed_rows = None if valid is None or valid.all() else np.flatnonzero(valid)
        operands = _ONE
        if self.value is not None:
            column = batch.column(self.value)
            try:
                if keyed_rows is not None:
                    column = take_decoded(column, keyed_rows)
                operands = to_operands(self._values(column, table))
            except (BadValueError, RowError) as error:
                row = error.position if keyed_rows is None else int(keyed_rows[error.position])
                raise RowError(error.reason, row, self.value) from None
        if keyed_rows is None:
            return BatchUpdates(keys, operands, 0, originals)
        all_operands = np.zeros(len(keys), np.int64)
        all_operands[keyed_rows] = operands
        return BatchUpdates(keys, all_operands, len(keys) - len(keyed_rows), originals)

    def _values(self, column: pa.Array, table: Table) -> Integers:
        """Read the column `value` as whole numbers."""
        if self.operations:
            return self.operations.values(column)
        try:
            return to_integers(parse_as(column, pa.int64(), table.options, str(self.value)))
        except BadValueError as error:
            bad = column[error.position].as_py()
            if table.options.decimal or not (isinstance(bad, str) and re.match(THOUSANDS, bad)):
                raise
            reason = f"{error.reason}; if the point separates thousands, give `source(decimal=',')`"
            raise BadValueError(reason, error.position) from None

    def warn_of_untidy_keys(self, batch: pa.RecordBatch, table: Table) -> None:
        """Warn of a key such as "7.0" or "7 ", whose delete does not cancel an insert of "7"."""
        # A first load's text may have been parsed already, as the types of Debezium's events.
        for name in (name for name in self.key if is_text(value_type(batch[name].type))):
            keys = map(str, batch.column(name).slice(0, _SAMPLED_KEYS).to_pylist())
            if key := next(filter(_UNTIDY.search, keys), "")[:60]:
                warn(
                    f"{table.name}, column {name!r}: keys are compared as they are written, "
                    f"so {key!r} is not the key {key.strip().removesuffix('.0')!r}"
                )


def update_columns(
    key: ColumnNames | None,
    value: str | None,
    op: str | None,
    insert: OperationNames,
    delete: OperationNames,
    ignore: OperationNames,
    changes: str | None = None,
    decode: bool = False,
) -> UpdateColumns:
    """Check that these arguments of `sketch_table` agree, and return the columns that they name."""
    key_names, operations = column_names("key", key), Operations(insert, delete, ignore)
    if decode and changes != "debezium":
        raise ValueError("`decode=True` is for `changes='debezium'`")
    if changes is not None:
        if value is not None or op is not None or operations.inserts_or_deletes:
            raise ValueError(
                "`changes=` knows the operations, so it takes no `value=`, `op=`, `insert=` "
                "or `delete=`"
            )
        ignored = tuple(map(normalize_name, list_names(ignore)))
        return _change_stream_columns(key_names, changes, ignored, decode)
    if op is None:
        if operations.has_names:
            raise ValueError("`insert=`, `delete=` and `ignore=` need `op=`, the column of words")
        return UpdateColumns(key_names, value)
    if value is not None:
        raise ValueError("give `value=` or `op=`, not both")
    if not operations.inserts_or_deletes:
        raise ValueError("`op=` needs the words to look for: give `insert=` and `delete=`")
    return UpdateColumns(key_names, op, operations)


def _change_stream_columns(
    key: tuple[str, ...], change_format: str, ignore: tuple[str, ...], decode: bool
) -> UpdateColumns:
    if change_format not in ("debezium", "delta"):
        raise ValueError(f"`changes=` is 'debezium' or 'delta', not {change_format!r}")
    if not key:
        raise ValueError("`changes=` needs `key=`, a column of the table that changed")
    if change_format == "debezium":
        return UpdateColumns(key, change_format=change_format, ignore=ignore, decode=decode)
    insert = [name for name in _DELTA_INSERTS if name not in ignore]
    delete = [name for name in _DELTA_DELETES if name not in ignore]
    operations = Operations(insert, delete, ignore, "skip it with `ignore=`")
    return UpdateColumns(key, "_change_type", operations, change_format)


def select_key(batch: pa.RecordBatch, names: tuple[str, ...]) -> pa.Array | pa.RecordBatch:
    """Return the key's column, or a batch of its columns if it has several."""
    return batch.column(names[0]) if len(names) == 1 else batch.select(names)


def take_decoded(column: pa.Array, rows: NDArray[np.intp]) -> pa.Array:
    """Select rows, decoding only the top level. `arrow.arrays.take` changes nested types too."""
    return decoded(column).take(numbers_array(rows))
