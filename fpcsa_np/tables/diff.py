"""How many rows differ between two tables."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..counts import Count, clip, exactly, weighted_sum
from ..errors import warn
from ..estimators import count_pattern
from ..registers import Registers
from .pairing import Pairing, pair
from .snapshot import Snapshot, open_side

_NEARLY_ALL = 0.9
_TOO_FEW_TO_TELL = 10  # rows


@dataclass(frozen=True)
class TableDiff:
    """What `diff_tables` found. Each count has `.estimate`, `.low` and `.high`.

    Attributes:
        added, removed, changed: Rows, by key; None if there is no key.
        differing: Their total or, without a key, the distinct rows whose copies differ in number.
        columns: The changed rows in which each column changed; empty if there is no key.
        only_in_old, only_in_new: Columns that were not compared.
        hints: Likely mistakes, as sentences.

    >>> diff_tables({"a": [1], "b": [2]}, {"a": [1]}).only_in_old
    ('b',)
    """

    added: Count | None
    removed: Count | None
    changed: Count | None
    differing: Count
    columns: dict[str, Count]
    only_in_old: tuple[str, ...]
    only_in_new: tuple[str, ...]
    hints: tuple[str, ...]

    @property
    def equal(self) -> bool:
        """Whether the tables have the same columns and no row was found to differ."""
        return not (self.differing.estimate or self.only_in_old or self.only_in_new)

    def _repr_html_(self) -> str:
        from ..display import counts_html

        totals = {
            name: getattr(self, name) for name in ("added", "removed", "changed", "differing")
        }
        rows = [(name, count) for name, count in totals.items() if count is not None]
        rows += [(f"changed in {name}", count) for name, count in self.columns.items()]
        sides = {"old": self.only_in_old, "new": self.only_in_new}
        notes = [f"Only in {side}: {', '.join(names)}" for side, names in sides.items() if names]
        return counts_html("rows", rows, [*notes, *self.hints])


def diff_tables(old: Any, new: Any, key: str | Sequence[str] | None = None) -> TableDiff:
    """Count the rows that differ, with error relative to the difference and not to the tables.

    Each side is a file, a pandas, Polars or Arrow table, a dict of columns, or a snapshot, and
    is read once. The order of rows and columns does not matter. `key` defaults to a snapshot's.

    >>> old = {"id": [1, 2, 3], "city": ["Oslo", "Rome", "Bern"]}
    >>> new = {"id": [4, 2, 1], "city": ["Riga", "Roma", "Oslo"]}
    >>> diff = diff_tables(old, new, key="id")
    >>> [round(count.estimate) for count in (diff.added, diff.removed, diff.columns["city"])]
    [1, 1, 1]
    """
    sides = open_side(old), open_side(new)
    pairing = pair(*sides, key)
    return compare(pairing.old.take(sides[0]), pairing.new.take(sides[1]), pairing)


def compare(old: Snapshot, new: Snapshot, pairing: Pairing) -> TableDiff:
    """The diff of two snapshots that were taken as `pairing` says."""
    unmatched, hints = (pairing.only_in_old, pairing.only_in_new), []
    fewer, total = min(old.rows, new.rows), old.rows + new.rows

    def count(pattern: NDArray[np.bool_], most: float, hidden: Any = None) -> Count:
        return clip(count_pattern(old._parameters, pattern, hidden), 0, most)

    def none_match(found: Count) -> bool:
        """Whether the count is as high as it would be if hardly a row had a partner."""
        return _nearly_all((found.estimate - (total - 2 * fewer)) / 2, fewer, found)

    if not old.key:
        differing = count(_differ(old._sketches[0], new._sketches[0]), total)
        if none_match(differing):
            hints.append("nearly every row differs: check the formatting, or give a key")
        return TableDiff(None, None, None, differing, {}, *unmatched, tuple(hints))

    moved = _differ(old._sketches[1], new._sketches[1])
    came_or_went = count(moved, total)
    added, removed = _added_and_removed(came_or_went, old, new)
    if none_match(came_or_went):
        hints.append("nearly every key differs: check its formatting")

    olds, news = (dict(zip(s._others, s._sketches[2:], strict=True)) for s in (old, new))
    # The sketches of whole rows also see cells exchanged between rows that share a key.
    same_columns = len(olds) == len(news) == len(pairing.shared) - len(old.key)
    touched = _differ(old._sketches[0], new._sketches[0]) if same_columns else np.zeros_like(moved)
    columns = {}
    for name in (name for name in olds if name in pairing.shared):
        pattern = _differ(olds[name], news[pairing.shared[name]])
        touched |= pattern
        columns[name] = count(pattern, fewer, moved)
        if _nearly_all(columns[name].estimate, old.rows - removed.estimate, removed):
            hints.append(f"column {name!r} differs in nearly every row: check its formatting")
    either = min(total, old.rows + added.high)
    changed, differing = count(touched, fewer, moved), count(touched | moved, either)
    return TableDiff(added, removed, changed, differing, columns, *unmatched, tuple(hints))


def _nearly_all(part: float, rows: float, noise: Count) -> bool:
    """`noise` is the estimate that `part` or `rows` was worked out from."""
    return rows >= max(_TOO_FEW_TO_TELL, noise.high - noise.low) and part >= _NEARLY_ALL * rows


def _differ(old: Registers, new: Registers) -> NDArray[np.bool_]:
    difference = Registers(old.parameters)
    difference.add(new.elements())
    difference.add(old.elements(), -1)
    return difference.pattern()


def _key_is_unique(side: str, snapshot: Snapshot) -> bool:
    keys = count_pattern(snapshot._parameters, snapshot._sketches[1].pattern(), None, 1 - 1e-9)
    if not snapshot._repeats and keys.high >= snapshot.rows:
        return True
    warn(
        f"the key {', '.join(snapshot.key)} is not unique in the {side} table, so the counts are "
        "of keys, not rows, and added and removed cannot be told apart"
    )
    return False


def _added_and_removed(total: Count, old: Snapshot, new: Snapshot) -> tuple[Count, Count]:
    """Their sum is estimated; their difference is the exact change in the number of rows."""
    unique = [_key_is_unique("old", old), _key_is_unique("new", new)]
    growth = new.rows - old.rows
    if all(unique):
        total = clip(total, abs(growth), math.inf)

    def half(sign: int) -> Count:
        found = weighted_sum((0.5, total), (sign / 2, exactly(growth)))
        if all(unique):
            return found
        return Count(clip(found, 0, total.estimate).estimate, 0.0, total.high)

    return half(1), half(-1)
