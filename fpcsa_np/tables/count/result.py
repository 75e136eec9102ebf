"""The result of counting a table's rows, and what the user should be told about it."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.counts import Count, clip
from fpcsa_np.engine.groups.read_warning import ReadAs, ReadWarning
from fpcsa_np.groups import GroupedSketches
from fpcsa_np.sketch import Sketch
from fpcsa_np.tables.count.groupby import count_overdrawn
from fpcsa_np.tables.figures import KeyCounts, count_of, key_counts, parameters_of

if TYPE_CHECKING:
    from fpcsa_np.keysketch import KeySketch


class Notice(NamedTuple):
    """A sentence about a count. The command prints every notice, after its `severity`."""

    severity: Literal["warning", "note"]
    text: str
    python_text: str | None
    """The same as Python says it, in an `AccuracyWarning`; None if it does not."""


@dataclass(frozen=True)
class CountResult:
    """The sketch of some tables' rows, with what was learned about the rows on the way.

    Attributes:
        sketch: A `Sketch`, a `KeySketch` or `GroupedSketches`.
        empty: An empty sketch with the parameters of `sketch`, or of each of its groups.
        rows: The number of rows that were read.
        null_keys: The number of those that were skipped because their key is null.
        balance: Inserts less deletes. Rows with a column of values do not count here.
        group_balances: Inserts less deletes in each group. None if there are no groups, or if the
            values are amounts.
        mismatch: The warning that the rows leave negative totals after a first load, if they do.
        group_mismatch: The same, less its remedy, if they do so only within groups.
    """

    sketch: Sketch | KeySketch | GroupedSketches
    empty: Sketch | KeySketch
    rows: int
    null_keys: int
    balance: int
    group_balances: NDArray[np.int64] | None
    mismatch: str | None
    group_mismatch: str | None

    @property
    def max_keys(self) -> int:
        """The number of rows that have a key. No count can be higher."""
        return self.rows - self.null_keys

    @property
    def parameters(self) -> dict[str, object]:
        """The sketch's parameters, by name."""
        return parameters_of(self.empty)

    def count(self) -> Count:
        """Estimate the number of live keys, in all the groups together if there are groups."""
        whole = self.sketch.total() if isinstance(self.sketch, GroupedSketches) else self.sketch
        return clip(count_of(whole), 0, self.max_keys)

    def key_counts(self) -> KeyCounts | None:
        """Count the live keys by sign, or return None if the sketch is not a key sketch."""
        if isinstance(self.sketch, Sketch | GroupedSketches):
            return None
        counts = key_counts(self.sketch)
        live = clip(counts.live, 0, self.max_keys)
        # The signs' estimates are shares of the live keys, so they shrink along with those.
        shrink = 1.0
        if live.estimate < counts.live.estimate < math.inf:
            shrink = live.estimate / counts.live.estimate
        positive, negative = (
            clip(
                Count(x.estimate * shrink, min(x.low, x.estimate * shrink), x.high),
                0,
                self.max_keys,
            )
            for x in (counts.positive, counts.negative)
        )
        return dataclasses.replace(counts, live=live, positive=positive, negative=negative)

    def notices(self, cumulative: bool = False, saved: bool = False) -> list[Notice]:
        """Return all that the command and Python say about this result, in order.

        Args:
            cumulative: The groups are shown as running totals, in which a delete cancels an insert
                in an earlier group.
            saved: The groups are stored. They are then changes to add up later, and a day's
                changes may well hold more deletes than inserts.
        """
        notices = []
        if self.mismatch:
            notices.append(Notice("warning", self.mismatch, self.mismatch))
        if (text := self.group_mismatch) and not (cumulative or saved):
            notices.append(_advise_running_totals(text))
        if self.balance < 0 and isinstance(self.sketch, Sketch):
            text = f"{self._overdrawn_in_all()}; `capacity=` counts the two kinds apart"
            notices.append(Notice("warning", text, text))
        if self.null_keys:
            text = f"skipped {self.null_keys:,} of {self.rows:,} rows because the key is null"
            notices.append(Notice("note", text, None))
        if (cumulative or not saved) and (notice := self._overdrawn_notice(cumulative)):
            notices.append(notice)
        return notices

    def read_warning(self) -> ReadWarning | None:
        """Return what groups need in order to give these notices when their counts are read."""
        overdrawn = self.group_balances is not None and (self.group_balances < 0).any()
        if not (overdrawn or self.group_mismatch):
            return None
        # With a copy of the groups, there is no cycle to keep them in memory. A mismatch is wrong
        # however the groups are read, so its warning does not wait for that.
        result = dataclasses.replace(self, sketch=self.sketch.copy(), mismatch=None)
        return result._python_text  # noqa: SLF001

    def _python_text(self, read_as: ReadAs) -> str | None:
        if read_as == "sum":
            return self._overdrawn_in_all() if self.balance < 0 else None
        notices = self.notices(cumulative=read_as == "running totals")
        return next((notice.python_text for notice in notices if notice.python_text), None)

    def _overdrawn_in_all(self) -> str:
        return (
            f"deletes outnumber inserts by {-self.balance:,}, and a key that is deleted but never "
            "inserted counts as live"
        )

    def _overdrawn_notice(self, cumulative: bool) -> Notice | None:
        if self.group_balances is None or not isinstance(self.sketch, GroupedSketches):
            return None
        if not (overdrawn := count_overdrawn(self.sketch, self.group_balances, cumulative)):
            return None
        start = f"deletes outnumber inserts in {overdrawn:,} of {len(self.sketch):,}"
        if cumulative:
            text = (
                f"{start} running totals, and a key that is deleted but never inserted counts as "
                "live; give the earlier events too"
            )
            return Notice("warning", text, text)
        text = (
            f"{start} groups, and a key that a group only deletes counts there; for the keys that "
            "are live up to each group, "
        )
        return _advise_running_totals(text)


def _advise_running_totals(text: str) -> Notice:
    return Notice("warning", f"{text}give --cumulative", f"{text}call cumulative()")
