"""Estimates how many rows differ, from the two sides' sketches alone."""

import math

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.base.formatting import quote_names
from fpcsa_np.counts import Count, clip, exactly, weighted_sum
from fpcsa_np.engine.elements import Elements, merge_elements
from fpcsa_np.engine.estimators import Likelihood
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.errors import AccuracyWarning, warn
from fpcsa_np.tables.compare.hints import nearly_all_hints
from fpcsa_np.tables.compare.sides import SnapshotSide
from fpcsa_np.tables.diff.align import Alignment
from fpcsa_np.tables.diff.table_diff import TableDiff

Cells = NDArray[np.uint32]
"""The indices of some cells of a sketch, in rising order."""


def estimate(old: SnapshotSide, new: SnapshotSide, alignment: Alignment) -> TableDiff:
    """Estimate the counts for two snapshots whose rows were hashed as `alignment` says."""
    before, after, parameters = old.summary, new.summary, alignment.parameters
    fewer_rows, all_rows = min(old.rows, new.rows), old.rows + new.rows
    unshared = alignment.only_in_old, alignment.only_in_new

    def count(cells: Cells, at_most: float, seen: NDArray[np.int64] | None = None) -> Count:
        return clip(_count_keys(parameters, cells, seen), 0, at_most)

    if before.by_key is None or after.by_key is None:
        differing = count(differing_cells(before.by_row, after.by_row), all_rows)
        hints = nearly_all_hints(old.rows, new.rows, differing, None, {})
        return TableDiff(None, None, None, differing, {}, *unshared, hints)

    # A key that is on one side only changes its cell in every sketch, so those cells are hidden
    # when changed rows are counted.
    unpaired_cells = differing_cells(before.by_key, after.by_key)
    unpaired = count(unpaired_cells, all_rows)
    unique = all([_check_key_is_unique("old", old), _check_key_is_unique("new", new)])
    added, removed = _added_and_removed(unpaired, new.rows - old.rows, unique)
    is_unpaired, is_changed = np.zeros((2, parameters.levels * parameters.m), bool)
    is_unpaired[unpaired_cells] = True
    visible = parameters.cells - _by_bucket(parameters, unpaired_cells)

    def count_changed(cells: Cells) -> Count:
        return count(cells[~is_unpaired[cells]], fewer_rows, visible)

    unchanged = count_changed(unpaired_cells[:0])
    if alignment.same_row_hashes:
        # Unlike the columns' sketches, these see values swapped between rows that share a key.
        is_changed[differing_cells(before.by_row, after.by_row)] = True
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
            cells = differing_cells(before.by_column[old_name], after.by_column[new_name])
            is_changed[cells] = True
            columns[name] = count_changed(cells) if len(cells) else unchanged
    changed = count_changed(np.flatnonzero(is_changed).astype(np.uint32))
    most_keys = min(all_rows, old.rows + added.high)
    differing = count(np.flatnonzero(is_changed | is_unpaired).astype(np.uint32), most_keys)
    hints = nearly_all_hints(old.rows, new.rows, unpaired, removed, columns)
    return TableDiff(added, removed, changed, differing, columns, *unshared, hints)


def differing_cells(a: Elements, b: Elements) -> Cells:
    """Return the cells in which two sketches differ."""
    return merge_elements(a, b, -1).cells


def _count_keys(
    parameters: Parameters,
    cells: Cells,
    seen: NDArray[np.int64] | None = None,
    confidence: float = 0.95,
) -> Count:
    """Estimate the keys that made these cells non-zero, out of all cells or of so many `seen`.

    Keys land independently, so hiding the cells that other keys fill adds no bias.
    """
    return Likelihood(parameters, _by_bucket(parameters, cells), seen).count(confidence)


def _by_bucket(parameters: Parameters, cells: Cells) -> NDArray[np.int64]:
    """Count cells by level and bucket."""
    bounds = np.arange(parameters.levels)[:, None] * parameters.m + parameters.edges
    return np.diff(np.searchsorted(cells, bounds.astype(np.uint32)))


def key_repeats(snapshot: SnapshotSide) -> bool:
    """Whether a key was seen twice, or there are surely fewer keys than rows."""
    summary = snapshot.summary
    assert summary.by_key is not None
    keys = _count_keys(summary.parameters, summary.by_key.cells, None, 1 - 1e-9)
    return summary.repeats or keys.high < snapshot.rows


def _check_key_is_unique(side: str, snapshot: SnapshotSide) -> bool:
    """Warn and return False if the key is known to repeat."""
    if not key_repeats(snapshot):
        return True
    warn(
        f"the key {quote_names(snapshot.key)} is not unique in the {side} table, so the counts "
        "are of keys, not rows, and added and removed cannot be told apart",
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
