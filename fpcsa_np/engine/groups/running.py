"""Running totals and windows, kept as the changes that they add up.

Both run along the last grouping column, whose labels are the *periods*. The groups that agree in
all the other columns make a *series*.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.engine.groups import labels, sort
from fpcsa_np.engine.groups.columns import GroupingColumns
from fpcsa_np.engine.groups.numbering import Numbering, check_count
from fpcsa_np.engine.groups.sparse import Indices, Spans
from fpcsa_np.engine.groups.store import FrozenGroups
from fpcsa_np.engine.groups.times import calendar
from fpcsa_np.errors import AccuracyWarning, warn
from fpcsa_np.kernels.grouping import ABSENT
from fpcsa_np.keys.columns import Column


class Running(NamedTuple):
    """Describes running totals or windows. `groups` gives them.

    Attributes:
        changes: The groups that are added up, sorted by series and then by period.
        series: For each of them, the number of its series.
        positions: For each of them, the position of its period in `periods`.
        periods: The periods, sorted.
        shown: For each period, whether it has groups. The others still count towards later ones.
        window: The number of periods in a window, or None for running totals.
        fill: Whether a series has a group even for the periods in which it has no change.
    """

    changes: FrozenGroups
    series: Indices
    positions: Indices
    periods: Column
    shown: NDArray[np.bool_]
    window: int | None
    fill: bool

    @classmethod
    def of(
        cls, changes: FrozenGroups, by: tuple[str, ...], window: int | None, fill: bool
    ) -> "Running":
        """Set up running totals of some groups, or windows of so many periods."""
        columns = GroupingColumns(changes.labels, by)
        last, name = columns.parts[-1], columns.names[-1]
        positions = sort.ranks_of(last)
        periods = labels.take(last, np.unique(positions, return_index=True)[1])
        if window is None:
            sort.warn_if_not_in_time_order(periods)
        if fill and len(periods):
            seen, periods = periods, _filled(periods, name, window is not None)
            moved = Numbering(labels.keys_of(periods)).find(labels.keys_of(seen))
            positions = np.where(moved == ABSENT, -1, moved.astype(np.int64))[positions]
        nothing = np.empty(0, np.int64)
        running = cls(changes, nothing, nothing, periods, np.ones(len(periods), bool), window, fill)
        return running.with_changes(changes, positions)

    def with_changes(self, changes: FrozenGroups, positions: Indices) -> "Running":
        """Return the same totals of other changes. Those at position -1 are left out."""
        order, series = sort.by_series(changes.labels, positions)
        if self.fill and len(order):
            check_count((int(series[-1]) + 1) * int(self.shown.sum()))
        return self._replace(changes=changes.take(order), series=series, positions=positions[order])

    def groups(self) -> FrozenGroups:
        """Return the totals, sorted. They share the changes' cells."""
        changes, width = self.changes, len(self.periods)
        if self.fill and len(self.series):
            shown, count = np.flatnonzero(self.shown), self.series[-1] + 1
            series, positions = np.repeat(np.arange(count), len(shown)), np.tile(shown, count)
            first_rows = np.searchsorted(self.series, series)
            others = [labels.take(p, first_rows) for p in labels.split_columns(changes.labels)[:-1]]
            column = labels.join_columns([*others, labels.take(self.periods, positions)])
            keys = labels.keys_of(column)
        else:
            rows = np.flatnonzero(self.shown[self.positions])
            series, positions = self.series[rows], self.positions[rows]
            keys, column = changes.keys[rows], labels.take(changes.labels, rows)
        # Numbered like this, the changes rise, and each total's are consecutive.
        numbers = self.series * width + self.positions
        earliest = 0 if self.window is None else np.maximum(positions - self.window + 1, 0)
        firsts = np.searchsorted(numbers, series * width + earliest)
        ends = np.searchsorted(numbers, series * width + positions, "right")
        return FrozenGroups(changes.parameters, keys, column, changes.lists, Spans(firsts, ends))

    def in_last_period(self) -> FrozenGroups:
        """Return the total of each series in the last period shown, even if it is quiet then."""
        only_last = np.zeros_like(self.shown)
        only_last[np.flatnonzero(self.shown)[-1:]] = True
        return self._replace(shown=only_last, fill=True).groups()

    @property
    def noun(self) -> str:
        """What a message calls these groups."""
        return "running totals" if self.window is None else "windows"

    def warn_of_saving(self) -> None:
        """Warn that the stored format cannot tell these groups from changes."""
        warn(
            f"saved {self.noun} load as plain groups, and a roll-up, total or merge of those can "
            f"be wrong with no error; save the original groups, and take the {self.noun} "
            "after loading",
            AccuracyWarning,
        )

    @staticmethod
    def warn_if_quiet_in_one(ours: FrozenGroups, theirs: FrozenGroups) -> None:
        """Warn if two sets of totals are added, and one lacks a period of a series in both."""
        sides = [(side.keys, _series_keys(side)) for side in (ours, theirs)]
        for (keys, series), (other_keys, other_series) in (sides, sides[::-1]):
            if (np.isin(series, other_series) & ~np.isin(keys, other_keys)).any():
                warn(
                    "these running totals or windows have different periods, and nothing is "
                    "carried into a period that one side lacks; add up the original groups first",
                    AccuracyWarning,
                )
                return


def _series_keys(groups: FrozenGroups) -> NDArray[np.uint64]:
    others = labels.split_columns(groups.labels)[:-1]
    return labels.keys_of(labels.join_columns(others)) if others else np.zeros_like(groups.keys)


def _filled(seen: Column, name: str, for_windows: bool) -> Column:
    """Return the calendar of some labels. For running totals it keeps those that are no period."""
    periods = calendar(seen, name)
    if periods is None and for_windows:
        raise ValueError(
            f"a window goes by the calendar, and {name!r}, the last grouping column, holds neither "
            "dates, whole hours nor whole numbers; put such a column last, as with "
            "`by='COLUMN:day'`"
        )
    if periods is None:
        return seen
    others = np.flatnonzero(~np.isin(labels.keys_of(seen), labels.keys_of(periods)))
    if not len(others):
        return periods
    if for_windows:
        warn(f"groups whose {name!r} is null or infinite are in no window", AccuracyWarning)
        return periods
    periods = labels.concatenate([periods, labels.take(seen, others)])
    return labels.take(periods, sort.sorted_order(periods))
