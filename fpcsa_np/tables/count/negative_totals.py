"""Checks that a log fits its first load: with both counted, no key's total should be negative.

A delete that misses its insert leaves a total of −1, whatever the cause: a key that the two spell
differently, a load that was taken at another time, or events that came twice. A sketch counts such
a key as live and cannot tell its sign, so a small IBLT beside it names a fair sample of the totals.
"""

import math
import re
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.base.formatting import quote_names
from fpcsa_np.casting.periods import floor_to_period
from fpcsa_np.engine.iblt import KeyRegisters, key_parameters
from fpcsa_np.engine.linear import Linear, registers_of
from fpcsa_np.fields.base import Field
from fpcsa_np.fields.prime import PrimeField
from fpcsa_np.kernels.residues import P
from fpcsa_np.keys import encode, with_nulls
from fpcsa_np.keys.primitives import Keys, chain
from fpcsa_np.keys.values import Integers
from fpcsa_np.sources.column_names import normalize_name
from fpcsa_np.sources.flatten import with_struct_fields
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.count.debezium.events import IMAGE_PREFIX
from fpcsa_np.tables.count.inputs import OpenTable
from fpcsa_np.tables.count.periods import period_of, without_period
from fpcsa_np.tables.count.updates import BatchUpdates, UpdateColumns

_CAPACITY = 10_000  # up to this many live keys in an IBLT, all their totals are seen
# Totals are known modulo P, so one above P / 2 looks negative, but almost never this close to zero.
_LOWEST_TOTAL = -(2**24)
# A larger value is no number of rows, and a few of them may add up to a total that looks negative.
_LARGEST_VALUE = 2**20
# The fields that describe an event and not its row. A delete need not share them with its insert.
_EVENT_FIELD = re.compile(
    r"(payload\.)?((source|transaction)\..*|ts_[mun]s|op)|_commit_.*|_change_type", re.IGNORECASE
)
_WRONG_START = "the load was not taken just where the log starts, or events are missing or repeated"


class _Sample:
    """An IBLT of all the updates, which names some of the totals however many are live."""

    def __init__(self, m: int) -> None:
        self._parameters = key_parameters(m, 0)
        # A worker takes an IBLT from the list for one batch, so that no two wait for each other.
        self._idle: list[KeyRegisters] = []

    def add(self, keys: Keys, values: NDArray[np.int64]) -> None:
        """Add updates, with one value for each key or one for all."""
        registers = self._take()
        registers.scatter(keys, values)
        self._idle.append(registers)

    def merged(self) -> KeyRegisters:
        """Return the sum of the workers' IBLTs, which leave the sample."""
        registers = self._take()
        while self._idle:
            registers.merge(self._idle.pop())
        return registers

    def _take(self) -> KeyRegisters:
        try:
            return self._idle.pop()
        except IndexError:
            return KeyRegisters(self._parameters, _CAPACITY)


class NegativeTotals:
    """Samples the totals of a first load and its log. Workers may add to it at the same time.

    What it finds does not depend on the order of the batches, nor on the number of threads.
    """

    def __init__(self, columns: UpdateColumns, by: tuple[str, ...], empty: Linear[Any]) -> None:
        self._columns, self._by = columns, by
        registers = registers_of(empty)
        # A mismatch that moves the count by its standard error, 1 / √m, shows about 16 times.
        size = max(1024, 16 * math.isqrt(registers.parameters.m))
        # A key sketch names its own totals, and all of them if its count is exact.
        self._of_keys = None if isinstance(registers, KeyRegisters) else _Sample(size)
        self._of_keys_in_groups = _Sample(size)
        self._label_positions = [i for i, name in enumerate(by) if not self._is_of_event(name)]
        self._has_large_value = False
        self._has_schema = False
        self._image_fields: set[str] = set()

    def _is_of_event(self, grouping: str) -> bool:
        """Whether the grouping's name shows that a delete may rightly fall in a later group."""
        column = without_period(grouping)
        if self._columns.change_format:
            return bool(_EVENT_FIELD.fullmatch(column.strip()))
        return column != grouping or column == self._columns.value

    def note_table(self, opened: OpenTable) -> None:
        """Record which fields Debezium's images have, and whether the events have schemas."""
        if self._columns.change_format != "debezium" or opened.columns.value is None:
            return
        for file in opened.table.leaves():
            for field in with_struct_fields(file).schema:
                self._has_schema |= field.name == "schema" and field.type != pa.null()
                if prefix := IMAGE_PREFIX.match(field.name):
                    self._image_fields.add(normalize_name(field.name[prefix.end() :]))

    def add(
        self,
        opened: OpenTable,
        batch: pa.RecordBatch,
        origin: Table,
        keys: Keys,
        values: NDArray[np.int64],
    ) -> None:
        """Add a batch's updates, as `updates_and_values` reads them."""
        if opened.columns.operations is None and _has_large_value(values):
            self._has_large_value = True
        if self._of_keys is None:
            return
        self._of_keys.add(keys, values)
        if self._label_positions:
            self._of_keys_in_groups.add(self._with_labels(keys, opened, batch, origin), values)

    def _with_labels(
        self, keys: Keys, opened: OpenTable, batch: pa.RecordBatch, origin: Table
    ) -> Keys:
        """Return one 64-bit key for each key and its group."""
        components = [keys]
        for position in self._label_positions:
            column = batch.column(name := opened.group_columns[position])
            if period := period_of(self._by[position], name):
                column = floor_to_period(column, period, origin.options, name)
            components.append(with_nulls(encode(column)))
        return chain(0, components, len(keys))

    def warnings(self, sketch: Any) -> tuple[str | None, str | None]:
        """Return a `CountResult`'s `mismatch` and `group_mismatch`, of which at most one is set.

        With the first, the count is wrong however it is read. With the second, only the groups'
        own totals are negative, which is as it should be if they are changes to add up.
        """
        if self._has_large_value:
            return None, None
        registers = self._of_keys.merged() if self._of_keys else registers_of(sketch)
        if found := _describe(registers):
            return f"{found}, and such a key counts as live; {self._causes()}", None
        if not self._label_positions:
            return None, None
        if not (found := _describe(self._of_keys_in_groups.merged())):
            return None, None
        names = [without_period(self._by[position]) for position in self._label_positions]
        text = f"{found} within a group by {quote_names(names)}, and such a key counts there; "
        # An event's before image is always deleted from the group that it was inserted in.
        if self._image_fields.issuperset(map(normalize_name, names)):
            return text + self._causes(), None
        return None, (
            f"{text}check that the load and the log write the groups' labels the same way; if a "
            "delete may rightly come in a later group than its insert, "
        )

    def _causes(self) -> str:
        """Name the likely causes of a negative total, and what to do about them."""
        columns = self._columns
        if columns.change_format == "debezium" and not columns.decode:
            remedy = "give `decode=True`"
            if not self._has_schema:
                remedy = (
                    "these events have no schema, so have the converter write one and give "
                    "`decode=True`, or count from the connector's own snapshot without `initial=`"
                )
            return (
                "a date, time, decimal, float or binary value in Debezium's events may be another "
                f"key than in the load: {remedy}; otherwise {_WRONG_START}"
            )
        text = (
            "check that `initial=` has the same columns as the log, with values written the same "
            f"way; otherwise {_WRONG_START}"
        )
        if columns.value is not None and columns.operations is None:
            text += "; if totals may be negative, give the load as one more table, with its values"
        return text


def _has_large_value(values: NDArray[np.int64]) -> bool:
    return bool(values.max(initial=0) > _LARGEST_VALUE or values.min(initial=0) < -_LARGEST_VALUE)


def _describe(registers: KeyRegisters) -> str | None:
    """Say how many of the totals that these registers can name are negative; None if none is."""
    peeled = registers.peel()
    negative = np.count_nonzero((peeled.totals < 0) & (peeled.totals >= _LOWEST_TOTAL))
    if not negative:
        return None
    which = "live" if peeled.complete else "sampled"
    return (
        f"the log does not fit the first load: {negative:,} of {len(peeled.totals):,} {which} keys "
        f"{'has' if negative == 1 else 'have'} a negative total"
    )


def updates_and_values(
    columns: UpdateColumns, batch: pa.RecordBatch, origin: Table, field: Field
) -> tuple[BatchUpdates, NDArray[np.int64]]:
    """Read updates for this field, and their values with the signs that its operands may lose."""
    if isinstance(field, PrimeField):
        updates = columns.updates(batch, origin, field.operands)
        return updates, updates.operands
    given: list[Integers] = []

    def to_operands(column: Integers) -> NDArray[np.int64]:
        given.append(column)
        return field.operands(column)

    updates = columns.updates(batch, origin, to_operands)
    if not given:  # each row adds 1
        return updates, updates.operands
    values = PrimeField(P).operands(given[0])
    if not updates.null_keys:
        return updates, values
    # The column lacks the rows whose key is null. Only those, and a value of 0, give the operand 0.
    all_values = np.zeros(len(updates.keys), np.int64)
    all_values[updates.operands != 0] = values[given[0] != 0]
    return updates, all_values
