"""The result of counting a table's rows, and what the user should be told about it."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

from fpcsa_np.counts import Count, clip
from fpcsa_np.groups import GroupedSketches, total_of
from fpcsa_np.sketch import Sketch
from fpcsa_np.tables.figures import KeyCounts, count_of, key_counts, parameters_of

if TYPE_CHECKING:
    from fpcsa_np.keysketch import KeySketch


class Notice(NamedTuple):
    """A sentence about a count. The command prints every notice, after its `severity`."""

    severity: Literal["warning", "note"]
    text: str
    in_python: bool
    """Whether `sketch_table` says it too, as an `AccuracyWarning`."""


@dataclass(frozen=True)
class CountResult:
    """The sketch of some tables' rows, with what was learned about the rows on the way.

    Attributes:
        sketch: A `Sketch`, a `KeySketch` or `GroupedSketches`.
        empty: An empty sketch with the parameters of `sketch`, or of each of its groups.
        rows: The number of rows that were read.
        null_keys: The number of those that were skipped because their key is null.
        balance: Inserts less deletes. Rows with a column of values do not count here.
        overdrawn_groups: The number of groups in which deletes outnumber inserts.
    """

    sketch: Sketch | KeySketch | GroupedSketches
    empty: Sketch | KeySketch
    rows: int
    null_keys: int
    balance: int
    overdrawn_groups: int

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
        whole = total_of(self.sketch) if isinstance(self.sketch, GroupedSketches) else self.sketch
        return clip(count_of(whole), 0, self.max_keys)

    def key_counts(self) -> KeyCounts | None:
        """Count the live keys by sign, or return None if the sketch is not a key sketch."""
        if isinstance(self.sketch, Sketch | GroupedSketches):
            return None
        counts = key_counts(self.sketch, self.sketch.recover())
        return dataclasses.replace(counts, live=clip(counts.live, 0, self.max_keys))

    def notices(self, cumulative: bool = False) -> list[Notice]:
        """Return all that the command and `sketch_table` say about this result, in order.

        `cumulative` says that the groups will be shown as running totals. A delete then cancels an
        insert in an earlier group, so only the balance of all the groups matters.
        """
        notices = []
        excess_deletes = (
            f"deletes outnumber inserts by {-self.balance:,}, and a key that is deleted but never "
            "inserted counts as live"
        )
        if self.balance < 0 and isinstance(self.sketch, Sketch):
            text = f"{excess_deletes}; `capacity=` counts the two kinds apart"
            notices.append(Notice("warning", text, in_python=True))
        if self.null_keys:
            text = f"skipped {self.null_keys:,} of {self.rows:,} rows because the key is null"
            notices.append(Notice("note", text, in_python=False))
        if isinstance(self.sketch, GroupedSketches):
            if cumulative and self.balance < 0:
                text = f"{excess_deletes}; give the earlier events too"
                notices.append(Notice("warning", text, in_python=False))
            if not cumulative and self.overdrawn_groups:
                text = (
                    f"deletes outnumber inserts in {self.overdrawn_groups:,} of "
                    f"{len(self.sketch):,} groups, and a key that a group only deletes counts "
                    "there; for the keys that are live up to each group, give --cumulative"
                )
                notices.append(Notice("warning", text, in_python=False))
        return notices
