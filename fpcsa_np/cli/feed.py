"""Stream the rows of tables into a sketch, or into one sketch per group."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fpcsa_np.cli.inputs import find_column, list_columns
from fpcsa_np.cli.operations import Operations
from fpcsa_np.errors import BadValueError
from fpcsa_np.keys import encode
from fpcsa_np.sketch import Sketch
from fpcsa_np.tables.source import Table
from fpcsa_np.tables.text import CellError, decoded, is_text, read_as

if TYPE_CHECKING:
    from fpcsa_np.groups import GroupedSketches

_SAMPLED_KEYS = 4096


@dataclass(frozen=True)
class Columns:
    """Which columns play which part. `change` holds values or, with `operations`, words."""

    key: tuple[str, ...]
    by: tuple[str, ...]
    change: str | None
    operations: Operations | None

    def found_in(self, table: Table) -> Columns:
        """The same columns as this table spells them."""
        if not self.key and len(table.schema) != 1:
            raise ValueError(f"name the key with --key: {table.name} has {list_columns(table)}")
        flag = "--op" if self.operations else "--value"
        return Columns(
            tuple(find_column(table, name, "--key") for name in self.key or table.schema.names),
            tuple(find_column(table, name, "--by") for name in self.by),
            None if self.change is None else find_column(table, self.change, flag),
            self.operations,
        )


@dataclass
class Feed:
    """Adds tables to `target`, and keeps count of the rows."""

    target: Sketch | GroupedSketches
    columns: Columns
    rows: int = 0
    null_keys: int = 0
    _first_types: dict[int, tuple[str, pa.DataType]] = field(default_factory=dict)

    def add(self, table: Table) -> None:
        """Read the whole table."""
        if not table.schema.names:
            warnings.warn(f"{table.name} holds no data", stacklevel=2)
            return
        columns = self.columns.found_in(table)
        self._compare_types(table, [*columns.key, *columns.by])
        change = [] if columns.change is None else [columns.change]
        if columns.operations:
            table.few_values = change
        row = 0
        for batch in table.batches(list(dict.fromkeys([*columns.key, *columns.by, *change]))):
            if table.untyped and not row:
                _warn_of_untidy_keys(batch.slice(0, _SAMPLED_KEYS), table, columns)
            try:
                self._add_batch(batch, table, columns)
            except BadValueError as error:
                raise ValueError(
                    f"{table.name}, data row {row + error.position + 1}, "
                    f"column {columns.change!r}: {error.reason}"
                ) from None
            except TypeError as error:
                raise TypeError(f"{table.name}: {error}") from error
            row += batch.num_rows
        self.rows += row

    def _add_batch(self, batch: pa.RecordBatch, table: Table, columns: Columns) -> None:
        keys, valid = encode(_select(batch, columns.key))
        if valid is None or valid.all():
            self._update(batch, keys, _values(batch, table, columns), columns)
            return
        # A row without a key is skipped whatever else it holds, though its group is still listed.
        kept, skipped = np.flatnonzero(valid), np.flatnonzero(~valid)
        self.null_keys += len(skipped)
        if columns.by:
            self._update(_take(batch, skipped), keys[skipped], 0, columns)
        if len(kept):
            batch = _take(batch, kept)
            try:
                self._update(batch, keys[kept], _values(batch, table, columns), columns)
            except BadValueError as error:
                raise BadValueError(error.reason, int(kept[error.position])) from None

    def _update(self, batch: pa.RecordBatch, keys: Any, values: Any, columns: Columns) -> None:
        if isinstance(self.target, Sketch):
            self.target.update(keys, values)
        else:
            self.target._add(_select(batch, columns.by), keys, values)

    def _compare_types(self, table: Table, names: list[str]) -> None:
        """The text "1.5" and the float 1.5 are two keys, which is seldom what files mean."""
        for position, name in enumerate(names):
            type_ = _value_type(table.schema.field(name).type)
            first, first_type = self._first_types.setdefault(position, (table.name, type_))
            if is_text(type_) != is_text(first_type) and not (
                _equals_its_text(type_) and _equals_its_text(first_type)
            ):
                warnings.warn(
                    f"column {name!r} is {first_type} in {first} but {type_} in {table.name}, "
                    "so one value may count as two",
                    stacklevel=2,
                )


def _warn_of_untidy_keys(sample: pa.RecordBatch, table: Table, columns: Columns) -> None:
    """A delete of "7.0" or "7 " does not cancel an insert of "7"."""
    for name in columns.key:
        keys = sample.column(name)
        untidy = keys.filter(pc.match_substring_regex(keys, r"^\s|\s$|^-?\d+\.0$"))
        if len(untidy):
            key = untidy[0].as_py()[:60]
            warnings.warn(
                f"{table.name}, column {name!r}: keys are compared as they are written, "
                f"so {key!r} is not the key {key.strip().removesuffix('.0')!r}",
                stacklevel=2,
            )


def _values(batch: pa.RecordBatch, table: Table, columns: Columns) -> Any:
    if columns.change is None:
        return 1
    column = batch.column(columns.change)
    if columns.operations:
        return columns.operations.values(column)
    try:
        return read_as(column, pa.int64(), table, columns.change)
    except CellError as error:
        raise BadValueError(error.problem, error.position) from None


def _select(batch: pa.RecordBatch, names: tuple[str, ...]) -> pa.Array | pa.RecordBatch:
    return batch.column(names[0]) if len(names) == 1 else batch.select(names)


def _take(batch: pa.RecordBatch, rows: np.typing.NDArray[np.intp]) -> pa.RecordBatch:
    # Built from the buffer because `pa.array` would import pandas.
    indices = pa.Array.from_buffers(pa.int64(), len(rows), [None, pa.py_buffer(rows.astype("i8"))])
    columns = [decoded(column).take(indices) for column in batch.columns]
    return pa.RecordBatch.from_arrays(columns, batch.schema.names)


def _value_type(type_: pa.DataType) -> pa.DataType:
    return type_.value_type if pa.types.is_dictionary(type_) else type_


def _equals_its_text(type_: pa.DataType) -> bool:
    return (
        is_text(type_)
        or pa.types.is_integer(type_)
        or type_ in (pa.binary(), pa.large_binary(), pa.uuid(), pa.null())
    )
