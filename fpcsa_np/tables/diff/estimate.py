"""Estimates how many rows differ, from the two sides' sketches alone."""

import math

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.counts import Count, clip, exactly, weighted_sum
from fpcsa_np.engine.estimators import count_pattern
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.errors import AccuracyWarning, warn
from fpcsa_np.tables.compare.hints import nearly_all_hints
from fpcsa_np.tables.compare.sides import SnapshotSide
from fpcsa_np.tables.compare.sketches import Elements, merge_elements
from fpcsa_np.tables.diff.align import Alignment
from fpcsa_np.tables.diff.table_diff import TableDiff

Pattern = NDArray[np.bool_]
"""A flag for each cell of a sketch, shape (levels, m)."""


def estimate(old: SnapshotSide, new: SnapshotSide, alignment: Alignment) -> TableDiff:
    """Estimate the counts for two snapshots whose rows were hashed as `alignment` says."""
    before, after, parameters = old.summary, new.summary, alignment.parameters
    fewer_rows, all_rows = min(old.rows, new.rows), old.rows + new.rows
    unshared = alignment.only_in_old, alignment.only_in_new

    def count(pattern: Pattern, at_most: float, hidden: Pattern | None = None) -> Count:
        return clip(count_pattern(parameters, pattern, hidden), 0, at_most)

    if before.by_key is None or after.by_key is None:
        differing = count(differing_cells(parameters, before.by_row, after.by_row), all_rows)
        hints = nearly_all_hints(old.rows, new.rows, differing, None, {})
        return TableDiff(None, None, None, differing, {}, *unshared, hints)

    # A key that is on one side only changes its cell in every sketch, so those cells are hidden
    # when changed rows are counted.
    unpaired_cells = differing_cells(parameters, before.by_key, after.by_key)
    unpaired = count(unpaired_cells, all_rows)
    unique = all([_check_key_is_unique("old", old), _check_key_is_unique("new", new)])
    added, removed = _added_and_removed(unpaired, new.rows - old.rows, unique)
    changed_cells = np.zeros_like(unpaired_cells)
    unchanged = count(changed_cells, fewer_rows, unpaired_cells)
    if alignment.same_row_hashes:
        # Unlike the columns' sketches, these see values swapped between rows that share a key.
        changed_cells |= differing_cells(parameters, before.by_row, after.by_row)
    elif not unique and len(alignment.names) - len(alignment.key) > 1:
        warn(
            "rows were compared column by column and not whole, so values that moved between the "
            "rows of one key are missed; take the snapshot of only the columns that are compared, "
            "under the same names, or compare the tables themselves",
            AccuracyWarning,
        )
    columns = {}
    for name, (old_name, new_name) in alignment.names.items():
        if name not in alignment.key:
            cells = differing_cells(
                parameters, before.by_column[old_name], after.by_column[new_name]
            )
            changed_cells |= cells
            columns[name] = count(cells, fewer_rows, unpaired_cells) if cells.any() else unchanged
    changed = count(changed_cells, fewer_rows, unpaired_cells)
    most_keys = min(all_rows, old.rows + added.high)
    differing = count(changed_cells | unpaired_cells, most_keys)
    hints = nearly_all_hints(old.rows, new.rows, unpaired, removed, columns)
    return TableDiff(added, removed, changed, differing, columns, *unshared, hints)


def differing_cells(parameters: Parameters, a: Elements, b: Elements) -> Pattern:
    """Return the cells in which two sketches differ."""
    return _non_zero_cells(parameters, merge_elements(a, b, -1))


def _non_zero_cells(parameters: Parameters, elements: Elements) -> Pattern:
    return np.pad(elements != 0, [(0, parameters.levels - len(elements)), (0, 0)])


def _check_key_is_unique(side: str, snapshot: SnapshotSide) -> bool:
    """Warn and return False if a key was seen twice, or there are surely fewer keys than rows."""
    summary = snapshot.summary
    assert summary.by_key is not None
    pattern = _non_zero_cells(summary.parameters, summary.by_key)
    keys = count_pattern(summary.parameters, pattern, None, 1 - 1e-9)
    if not summary.repeats and keys.high >= snapshot.rows:
        return True
    warn(
        f"the key {', '.join(snapshot.key)} is not unique in the {side} table, so the counts are "
        "of keys, not rows, and added and removed cannot be told apart",
        AccuracyWarning,
    )
    return False


def _added_and_removed(unpaired: Count, growth: int, unique: bool) -> tuple[Count, Count]:
    """Split the keys that are on one side only into those added and those removed.

    Their sum is estimated. If the key is unique, their difference is exactly the `growth` in
    the number of rows; if not, either may be anything from none to all.
    """
    if unique:
        unpaired = clip(unpaired, abs(growth), math.inf)

    def half(sign: int) -> Count:
        count = weighted_sum((0.5, unpaired), (sign / 2, exactly(growth)))
        if unique:
            return count
        return Count(clip(count, 0, unpaired.estimate).estimate, 0.0, unpaired.high)

    return half(1), half(-1)
