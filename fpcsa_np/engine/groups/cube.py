"""Answers questions from a set of groups: roll-ups, filters, running totals and windows.

Running totals are never added to each other, since a series that is quiet in some period has no
group there. Their changes are rolled up or filtered instead, and then added up again.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fpcsa_np.arrow.buffers import Mask
from fpcsa_np.engine.groups import labels, selection, sparse
from fpcsa_np.engine.groups.columns import Grouping, GroupingColumns
from fpcsa_np.engine.groups.numbering import Numbering
from fpcsa_np.engine.groups.running import Running
from fpcsa_np.engine.groups.sparse import Indices, Spans
from fpcsa_np.engine.groups.store import FrozenGroups
from fpcsa_np.errors import AccuracyWarning, warn

_NAMED_VALUES = 5  # of a filter's, in a message


class Cube(NamedTuple):
    """Groups with their columns' names, and how they were made if they are totals or windows.

    Running totals that have since been changed keep `running`, but their groups have no `spans`.
    """

    groups: FrozenGroups
    by: tuple[str, ...]
    running: Running | None = None

    def cumulative(self, fill: bool) -> "Cube":
        """See `GroupedSketches.cumulative`."""
        if self.running is not None:
            if fill:
                raise ValueError(self._no_sum_of_periods())
            warn(self._no_sum_of_periods(), AccuracyWarning)
        return self._from(Running.of(self.groups, self.by, None, fill))

    def rolling(self, window: int) -> "Cube":
        """See `GroupedSketches.rolling`."""
        if self.running is not None:
            raise ValueError(self._no_sum_of_periods())
        return self._from(Running.of(self.groups, self.by, window, True))

    def rollup(self, by: Sequence[str | int]) -> "Cube":
        """See `GroupedSketches.rollup`."""
        if not by:
            raise ValueError("name a column to keep; total() adds up all the groups")
        if not len(self.groups.keys) and not self.by and self.running is None:
            return self  # There is no telling how many columns these would have.
        columns = GroupingColumns(self._changes.labels, self.by)
        groupings = [columns.find(name) for name in by]
        if len({grouping[:2] for grouping in groupings}) < len(groupings):
            raise ValueError("a roll-up keeps each column once")
        names, last = columns.names_for(groupings), len(columns.parts) - 1
        if self.running is None:
            return Cube(_add_up(self.groups, columns, groupings)[0], names)
        if groupings[-1][:2] != (last, None) or self.groups.spans is None:
            return Cube(self._one_period(), self.by).rollup(by)
        changes, first_rows = _add_up(self._changes, columns, groupings)
        running = self.running.with_changes(changes, self.running.positions[first_rows])
        return Cube(running.groups(), names, running)

    def all_groups(self) -> FrozenGroups:
        """Return the groups that add up to the total."""
        return self.groups if self.running is None else self._one_period()

    def final_groups(self) -> FrozenGroups:
        """The same, but of running totals or windows only those in the last period shown."""
        return self.all_groups() if self._intact is None else self._intact.in_last_period()

    def where(self, conditions: Mapping[str | int, Any]) -> "Cube":
        """See `GroupedSketches.where`."""
        if not isinstance(conditions, Mapping):
            given = type(conditions).__name__
            raise TypeError(f"where takes a dict from each column to its values, not {given}")
        if not len(self.groups.keys) and not self.by:
            return self
        columns, tests, described = GroupingColumns(self._changes.labels, self.by), [], []
        for name, wanted in conditions.items():
            grouping = columns.find(name)
            own = self._columns_to_test(columns, grouping.position)
            column = own.labels_for(grouping._replace(position=grouping.position % len(own.parts)))
            values = selection.as_values(wanted, column)
            tests.append((grouping.position, selection.equal_to(column, grouping.name, values)))
            described.append(f"{name!r} = {_describe(values)}")
        return self._select(len(columns.parts), tests, f"no group has {' and '.join(described)}")

    def between(self, first: Any, last: Any) -> "Cube":
        """See `GroupedSketches.between`."""
        columns = GroupingColumns(self._changes.labels, self.by)
        position, name = len(columns.parts) - 1, columns.names[-1]
        column = self._columns_to_test(columns, position).parts[-1]
        tests = [(position, selection.within(column, name, first, last))]
        bounds = [
            f"{w} {_describe(x)}" for w, x in [("from", first), ("to", last)] if x is not None
        ]
        return self._select(position + 1, tests, " ".join([f"no group has {name!r}", *bounds]))

    @property
    def _intact(self) -> Running | None:
        """How the groups were made, if they are running totals or windows and are unchanged."""
        return None if self.groups.spans is None else self.running

    @property
    def _changes(self) -> FrozenGroups:
        """The groups to roll up or filter."""
        return self.groups if self._intact is None else self._intact.changes

    def _from(self, running: Running) -> "Cube":
        return Cube(running.groups(), self.by, running)

    def _columns_to_test(self, columns: GroupingColumns, position: int) -> GroupingColumns:
        """Return what a filter looks at. Along running totals that is the periods themselves."""
        if self._intact is None or position < len(columns.parts) - 1:
            return columns
        return GroupingColumns(self._intact.periods, columns.names[-1:])

    def _select(self, width: int, tests: list[tuple[int, Mask]], if_empty: str) -> "Cube":
        """Keep what passes every test. Each is a column's position, and which labels pass."""
        running, passes = self._intact, np.ones(len(self._changes.keys), bool)
        for position, mask in tests:
            if running is not None and position == width - 1:
                running = running._replace(shown=running.shown & mask)
            else:
                passes &= mask
        rows = np.flatnonzero(passes)
        changes = self._changes if passes.all() else self._changes.take(rows)
        if running is None:
            selected = self._replace(groups=changes)
        elif passes.all():
            selected = self._from(running)
        else:
            selected = self._from(running.with_changes(changes, running.positions[rows]))
        if len(self.groups.keys) and not len(selected.groups.keys):
            if running is not None and not running.fill and len(rows):
                if_empty += "; a running total has no group in a period with no event"
            warn(if_empty)
        return selected

    def _one_period(self) -> FrozenGroups:
        """Return each series' total in the only period shown; with more, no sum means anything."""
        if (running := self._intact) is None:
            raise ValueError(
                "these running totals or windows have been changed or added to, so they cannot be "
                "rolled up; add up the original groups first, and take the totals or windows last"
            )
        if len(running.series) and not running.shown.any():
            raise ValueError("no period is left; cumulative(fill=True) keeps those with no event")
        if running.shown.sum() > 1:
            raise ValueError(self._no_sum_of_periods())
        return running.in_last_period().materialized()

    def _no_sum_of_periods(self) -> str:
        what = self.running and self.running.noun
        return (
            f"these groups are {what}, and their sum over several periods means nothing: keep the "
            "last column as it is, pick one period with between(), or start from the "
            "original groups"
        )


def _add_up(
    groups: FrozenGroups, columns: GroupingColumns, groupings: Sequence[Grouping]
) -> tuple[FrozenGroups, Indices]:
    """Add up the groups that agree in these columns. Also return the first that went into each."""
    column = labels.join_columns([columns.labels_for(grouping) for grouping in groupings])
    keys = labels.keys_of(column)
    numbers, first_rows = Numbering().add(keys)
    sizes = np.bincount(numbers, minlength=len(first_rows))
    ends, order = np.cumsum(sizes), np.argsort(numbers, kind="stable")
    lists = sparse.sum_spans(groups.parameters, groups.lists, Spans(ends - sizes, ends), order)
    keys = keys[first_rows]
    return FrozenGroups(
        groups.parameters, keys, labels.pick(column, first_rows, keys), lists
    ), first_rows


def _describe(value: Any) -> str:
    """Format a filter's value or values for a message."""
    if isinstance(value, list) and value:
        more = f" or {len(value) - _NAMED_VALUES:,} more" if value[_NAMED_VALUES:] else ""
        return " or ".join(map(_describe, value[:_NAMED_VALUES])) + more
    return selection.quoted(value)[:80]
