"""Works out exact counts and changed columns, from the keys that were peeled and the sketches."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.arrow.arrays import Positions
from fpcsa_np.arrow.buffers import Mask
from fpcsa_np.counts import clip, exactly
from fpcsa_np.kernels import stack
from fpcsa_np.keys.primitives import Keys
from fpcsa_np.tables.compare.sides import SnapshotSide
from fpcsa_np.tables.diff.align import Alignment
from fpcsa_np.tables.diff.estimate import differing_cells
from fpcsa_np.tables.diff.result import ADDED, NEW, OLD, REMOVED
from fpcsa_np.tables.diff.table_diff import TableDiff


def changed_columns(
    old: SnapshotSide,
    new: SnapshotSide,
    alignment: Alignment,
    keys: Keys,
    key_of_row: Positions,
    is_changed: Mask,
) -> tuple[Positions, Mask]:
    """Work out from the columns' sketches which columns of the changed rows differ.

    That is possible for a row if no other differing key shares its cell, or if only one column's
    sketch differs in that cell.

    Args:
        keys: The hashes of all keys that differ.
        key_of_row: For each row, the index of its key in `keys`.
        is_changed: For each row, whether the other side has another version of it.

    Returns:
        The rows for which it is possible, and which of their values differ, shape (columns, rows).
    """
    parameters = alignment.parameters
    cells, coefficients = np.empty((2, len(keys)), np.uint32)
    stack.place(parameters.placement, keys, cells, coefficients)
    rows = np.flatnonzero(is_changed)
    row_cells, differ = cells[key_of_row[rows]], np.zeros((len(alignment.names), len(rows)), bool)
    for i, (name, (old_name, new_name)) in enumerate(alignment.names.items()):
        if name not in alignment.key:
            before, after = old.summary.by_column[old_name], new.summary.by_column[new_name]
            differ[i] = np.isin(row_cells, differing_cells(before, after))
    _, cell_of_key, keys_in_cell = np.unique(cells, return_inverse=True, return_counts=True)
    known = (keys_in_cell[cell_of_key[key_of_row[rows]]] == 1) | (differ.sum(axis=0) == 1)
    return rows[known], differ[:, known]


def with_exact_counts(
    diff: TableDiff, counts: NDArray[np.int64], differ: Mask, alignment: Alignment
) -> TableDiff:
    """Replace the estimates with `counts`, which is indexed by OLD, NEW, REMOVED and ADDED.

    `differ` may cover only some of the changed rows. Any of the others may have changed in any
    column, so a column's estimate is only clipped to the range that this leaves.
    """
    changed = int(counts[OLD] + counts[NEW])
    unknown_rows = changed - differ.shape[1]
    columns = {
        name: clip(diff.columns[name], int(known), int(known) + unknown_rows)
        for name, known in zip(alignment.names, differ.sum(axis=1), strict=True)
        if name not in alignment.key
    }
    return replace(
        diff,
        added=exactly(counts[ADDED]),
        removed=exactly(counts[REMOVED]),
        changed=exactly(changed),
        differing=exactly(counts.sum()),
        columns=columns,
    )


def rows_disagree_error() -> ValueError:
    """Return the error for a snapshot whose IBLT holds rows that its header does not count."""
    return ValueError(
        "the stored snapshot is invalid: its count of rows disagrees with the copies that it holds"
    )
