"""Adds a table's updates to a sketch for each group, and lists the groups' counts in order.

A group's *balance* is its inserts less its deletes. It is *overdrawn* if that is below zero.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.casting.periods import floor_to_period
from fpcsa_np.counts import Count
from fpcsa_np.engine.groups import labels
from fpcsa_np.engine.groups.lookalikes import warn_of_lookalikes
from fpcsa_np.engine.groups.store import GroupStore
from fpcsa_np.engine.groups.workers import WorkerGroups, merge_workers
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.engine.scan import BatchPosition
from fpcsa_np.fields.prime import PrimeField
from fpcsa_np.groups import GroupedSketches, frozen_groups
from fpcsa_np.keys import key_column
from fpcsa_np.keys.columns import Column
from fpcsa_np.tables.count.periods import period_of
from fpcsa_np.tables.count.updates import BatchUpdates

_COUNT_COLUMNS = 3  # `estimates()` ends with the columns estimate, low and high


class _Balances:
    """The balance of each group, indexed by the group's number."""

    def __init__(self) -> None:
        self.by_group = np.zeros(0, np.int64)

    def add(self, numbers: NDArray[np.uint32], amounts: NDArray[np.int64], groups: int) -> None:
        """Add the amounts to the groups with these numbers. There are `groups` groups so far."""
        if len(self.by_group) < groups:
            self.by_group = np.pad(self.by_group, (0, 2 * groups - len(self.by_group)))
        np.add.at(self.by_group, numbers, amounts)


class GroupWorker:
    """The groups in the rows that one worker reads from one table.

    `columns` holds the table's column for each grouping in `by`.
    """

    def __init__(
        self, parameters: Parameters, by: tuple[str, ...], columns: tuple[str, ...], threads: int
    ) -> None:
        self.gatherer, self.balances = WorkerGroups(parameters, threads), _Balances()
        self.only_signs = isinstance(parameters.field, PrimeField)
        """Whether every operand so far was 1, −1 or 0. If not, the balances mean nothing."""
        self._periods = [
            (column, period_of(grouping, column))
            for grouping, column in zip(by, columns, strict=True)
        ]

    def add(self, batch: pa.RecordBatch, updates: BatchUpdates, position: BatchPosition) -> None:
        """Add each of a batch's updates to the group of its row."""
        columns = []
        for name, period in self._periods:
            column = batch.column(name)
            if period:
                column = floor_to_period(column, period, position.origin.options, name)
            columns.append(column)
        row_labels = key_column(tuple(columns))
        try:
            numbers = self.gatherer.add(row_labels, updates.keys, updates.operands, position.part)
        except TypeError as error:
            names = ", ".join(repr(name) for name, _ in self._periods)
            raise TypeError(f"cannot group by {names}: {error}") from error
        least, most = updates.operands.min(initial=0), updates.operands.max(initial=0)
        self.only_signs = self.only_signs and least >= -1 and most <= 1
        if self.only_signs:
            self.balances.add(numbers, updates.operands, len(self.gatherer.groups))


class MergedGroups:
    """The groups of all the workers and all the tables of a count, with their balances."""

    def __init__(self, parameters: Parameters) -> None:
        self.groups, self._balances = GroupStore(parameters), _Balances()
        self._only_signs = True

    def merge(self, workers: list[GroupWorker]) -> None:
        """Add the groups that the workers found in one table."""
        # A group has a number in its worker, another in its table and a third in the whole count.
        table_groups, numbers_in_table = merge_workers([worker.gatherer for worker in workers])
        warn_of_lookalikes(table_groups)
        numbers_in_count = self.groups.merge(table_groups)
        for worker, numbers in zip(workers, numbers_in_table, strict=True):
            self._only_signs &= worker.only_signs
            if self._only_signs:
                balances = worker.balances.by_group[: len(numbers)]
                self._balances.add(numbers_in_count[numbers], balances, len(self.groups))

    @property
    def balances(self) -> NDArray[np.int64] | None:
        """Each group's balance; None if the values are amounts, not inserts and deletes."""
        return self._balances.by_group[: len(self.groups)] if self._only_signs else None


def count_overdrawn(groups: GroupedSketches, balances: NDArray[np.int64], cumulative: bool) -> int:
    """Return how many of the groups are overdrawn, or how many of their running totals."""
    if cumulative and (balances < 0).any():
        from fpcsa_np.engine.groups.sort import by_series, ranks_of

        column = frozen_groups(groups).labels
        order, series = by_series(column, ranks_of(labels.split_columns(column)[-1]))
        sums = np.cumsum(np.append(0, balances[order]))
        balances = sums[1:] - sums[np.searchsorted(series, series)]
    return int((balances < 0).sum())


def sorted_estimates(groups: GroupedSketches, max_keys: float) -> tuple[Column, pa.Table]:
    """Return the labels and `estimates()`, sorted as `cumulative` sorts, capped at `max_keys`."""
    from fpcsa_np.engine.groups.sort import sorted_order

    group_labels = frozen_groups(groups).labels
    order = sorted_order(group_labels)
    table = groups.estimates().take(numbers_array(order))
    for index in range(table.num_columns - _COUNT_COLUMNS, table.num_columns):
        capped = np.minimum(buffers.numbers(table[index].combine_chunks(), np.float64), max_keys)
        table = table.set_column(index, table.field(index), numbers_array(capped))
    return labels.take(group_labels, order), table


def sorted_counts(
    groups: GroupedSketches, max_keys: float, at_each_end: int | None = None
) -> Iterator[tuple[Any, Count]]:
    """Yield each group's label and count, as `sorted_estimates` has them.

    With `at_each_end`, yield only that many of the first groups and that many of the last.
    """
    group_labels, table = sorted_estimates(groups, max_keys)
    spans = [slice(None)]
    if at_each_end is not None:
        spans = [slice(at_each_end), slice(-at_each_end, None)]
    for rows in spans:
        figures = (column[rows].to_pylist() for column in table.columns[-_COUNT_COLUMNS:])
        yield from zip(labels.to_python(group_labels[rows]), map(Count, *figures), strict=True)
