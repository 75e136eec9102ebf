"""Lists the keys that differ between two snapshots, with neither table at hand.

Both must have `key_bytes`. Peeling the difference of their IBLTs (invertible Bloom lookup tables)
gives each differing key's bytes, and its rows in the new table less those in the old: 1 if it was
added, -1 if it was removed, and 0 if its row changed.
"""

from dataclasses import replace

import numpy as np

from fpcsa_np.counts import exactly
from fpcsa_np.fields.bridge import DEFAULT_ORDER
from fpcsa_np.tables.compare.sides import SnapshotSide
from fpcsa_np.tables.diff.align import Alignment
from fpcsa_np.tables.diff.estimate import estimate, key_repeats
from fpcsa_np.tables.diff.join import list_copies
from fpcsa_np.tables.diff.result import ADDED, NEW, REMOVED, Entries, rows_table
from fpcsa_np.tables.diff.snapshots.counts import (
    changed_columns,
    rows_disagree_error,
    with_exact_counts,
)
from fpcsa_np.tables.diff.snapshots.peeling import peel_difference, sample_hint, stored_iblt
from fpcsa_np.tables.diff.snapshots.stored_keys import hidden_sign_hints, name_from_bytes
from fpcsa_np.tables.diff.table_diff import TableDiff, with_hints, with_rows


def diff_two_snapshots(
    old: SnapshotSide, new: SnapshotSide, alignment: Alignment, limit: int | None
) -> TableDiff:
    """List the differing rows by their keys; without a key, whole.

    The counts are exact if every differing key was peeled and the key is unique.
    """
    if not all(side.summary.iblt and side.summary.iblt.key_bytes for side in (old, new)):
        raise ValueError(
            "these two snapshots can only count rows; to list them, give one side as a table, or "
            "take both with `capacity=` and `key_bytes=`"
        )
    old_iblt, new_iblt = stored_iblt(old, alignment), stored_iblt(new, alignment)
    if not alignment.same_row_hashes:
        raise ValueError(
            "`rename=` changes the order in which these snapshots hashed their columns, so they "
            "can only count rows; to list them, compare one of them with the other's table"
        )
    old_iblt.require_same_size(new_iblt, "list the rows of two snapshots")
    (keys, _, complete), extra = peel_difference(new_iblt, old_iblt)
    assert extra is not None
    gained, lost = int(extra.rows[extra.rows > 0].sum()), -int(extra.rows[extra.rows < 0].sum())
    unexplained = (new.rows - old.rows - gained + lost) % DEFAULT_ORDER
    if gained > new.rows or lost > old.rows or (complete and unexplained):
        raise rows_disagree_error()

    diff = estimate(old, new, alignment)
    if not complete:
        diff = with_hints(diff, sample_hint(old_iblt, diff))
    change_of_key = np.select([extra.rows > 0, extra.rows < 0], [ADDED, REMOVED], NEW)
    copies = np.maximum(np.abs(extra.rows), 1)
    if alignment.key and (key_repeats(old) or key_repeats(new) or (copies > 1).any()):
        hint = "the key is not unique, so each key that differs is listed, but not all of its rows"
        diff, complete = with_hints(diff, hint), False

    changed, differ = np.empty(0, np.int64), np.empty((len(alignment.names), 0), bool)
    if complete and alignment.key:
        is_changed = change_of_key == NEW
        changed, differ = changed_columns(
            old, new, alignment, keys, np.arange(len(keys)), is_changed
        )
        diff = with_exact_counts(diff, np.bincount(change_of_key, minlength=4), differ, alignment)
    elif complete:
        diff = replace(diff, differing=exactly(len(keys)))

    sides = (change_of_key == REMOVED, old), (change_of_key != REMOVED, new)
    named = name_from_bytes(
        keys, extra.serialized, copies, dict(enumerate(sides)), alignment, old_iblt
    )
    listed = [list_copies(rows, limit) for rows in named.rows]
    key_of_row = np.searchsorted(keys, np.concatenate([rows.keys for rows in listed]))
    detailed = np.flatnonzero(np.isin(key_of_row, changed))
    differ = differ[:, np.searchsorted(changed, key_of_row[detailed])]
    numbers = np.arange(len(key_of_row))
    entries = Entries(
        change_of_key[key_of_row], numbers, np.full_like(numbers, -1), detailed, differ
    )
    table = rows_table(listed, entries, alignment)
    if alignment.key:  # Nulls in the other columns would pass for their values.
        table = table.drop_columns([name for name in alignment.names if name not in alignment.key])
    doubts = hidden_sign_hints(old, new, alignment)
    diff = with_hints(diff, *named.hints, *doubts)
    return with_rows(diff, table, alignment.key, complete and named.sure and not doubts)
