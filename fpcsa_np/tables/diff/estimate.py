"""How many rows differ, from the two sides' sketches alone."""

import math

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.counts import Count, clip, exactly, weighted_sum
from fpcsa_np.engine.estimators import count_pattern
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.errors import AccuracyWarning, warn
from fpcsa_np.tables.compare.sketches import Elements, combined
from fpcsa_np.tables.diff.align import Alignment
from fpcsa_np.tables.diff.findings import Findings, formatting_hints
from fpcsa_np.tables.snapshot import Snapshot, summary_of

Pattern = NDArray[np.bool_]


def estimate(old: Snapshot, new: Snapshot, alignment: Alignment) -> Findings:
    """The counts for two snapshots that were taken as `alignment` says."""
    before, after, parameters = summary_of(old), summary_of(new), alignment.parameters
    fewer, total = min(old.rows, new.rows), old.rows + new.rows

    def count(pattern: Pattern, most: float, hidden: Pattern | None = None) -> Count:
        return clip(count_pattern(parameters, pattern, hidden), 0, most)

    if before.by_key is None or after.by_key is None:
        differing = count(differ(parameters, before.by_row, after.by_row), total)
        hints = formatting_hints(old.rows, new.rows, differing, None, {})
        return Findings(None, None, None, differing, {}, hints)

    moved = differ(parameters, before.by_key, after.by_key)
    came_or_went = count(moved, total)
    added, removed = _added_and_removed(came_or_went, old, new)
    # The sketches of whole rows also see cells exchanged between rows that share a key.
    touched = differ(parameters, before.by_row, after.by_row) & alignment.whole
    columns, unchanged = {}, count(np.zeros_like(moved), fewer, moved)
    for label, (a, b) in alignment.names.items():
        if label not in alignment.key:
            pattern = differ(parameters, before.by_column[a], after.by_column[b])
            touched |= pattern
            columns[label] = count(pattern, fewer, moved) if pattern.any() else unchanged
    either = min(total, old.rows + added.high)
    changed, differing = count(touched, fewer, moved), count(touched | moved, either)
    hints = formatting_hints(old.rows, new.rows, came_or_went, removed, columns)
    return Findings(added, removed, changed, differing, columns, hints)


def differ(parameters: Parameters, a: Elements, b: Elements) -> Pattern:
    """The cells in which two sketches differ, shape (levels, m)."""
    return _pattern(parameters, combined(a, b, -1))


def _pattern(parameters: Parameters, elements: Elements) -> Pattern:
    return np.pad(elements != 0, [(0, parameters.levels - len(elements)), (0, 0)])


def _key_is_unique(side: str, snapshot: Snapshot) -> bool:
    summary = summary_of(snapshot)
    assert summary.by_key is not None
    pattern = _pattern(summary.parameters, summary.by_key)
    keys = count_pattern(summary.parameters, pattern, None, 1 - 1e-9)
    if not summary.repeats and keys.high >= snapshot.rows:
        return True
    warn(
        f"the key {', '.join(snapshot.key)} is not unique in the {side} table, so the counts are "
        "of keys, not rows, and added and removed cannot be told apart",
        AccuracyWarning,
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
