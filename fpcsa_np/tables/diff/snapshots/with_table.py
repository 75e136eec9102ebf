"""Finds which rows differ between a table and the snapshot of another table.

The snapshot must hold an IBLT (invertible Bloom lookup table). Peeling the difference between the
table's IBLT and that one gives each differing key's weight in the table minus its weight in the
snapshot. The table's rows give the first, and so the second, which is zero if the snapshot never
had the key.
"""

from dataclasses import replace

import numpy as np

from fpcsa_np.counts import exactly
from fpcsa_np.engine.iblt import KeyRegisters, Peeled, PeeledBytes
from fpcsa_np.fields.bridge import DEFAULT_ORDER
from fpcsa_np.keys.rows import weights
from fpcsa_np.tables.compare.key_range import SMALL_INTEGER, KeyRange
from fpcsa_np.tables.compare.sides import SnapshotSide
from fpcsa_np.tables.diff.align import Alignment
from fpcsa_np.tables.diff.estimate import estimate
from fpcsa_np.tables.diff.join import Fetched, concatenate_rows, count_rows, list_copies
from fpcsa_np.tables.diff.passes import IbltPlan, Passes
from fpcsa_np.tables.diff.result import ADDED, NEW, OLD, REMOVED, Entries, rows_table
from fpcsa_np.tables.diff.snapshots.counts import (
    changed_columns,
    rows_disagree_error,
    with_exact_counts,
)
from fpcsa_np.tables.diff.snapshots.peeling import peel_difference, sample_hint, stored_iblt
from fpcsa_np.tables.diff.snapshots.stored_keys import (
    hidden_sign_hints,
    name_from_bytes,
    name_from_hashes,
    reveal_integers,
    table_key_cast,
)
from fpcsa_np.tables.diff.table_diff import TableDiff, with_hints, with_rows


def diff_against_snapshot(
    stored: SnapshotSide, table: Passes, alignment: Alignment, table_is_new: bool, limit: int | None
) -> TableDiff:
    """List the table's differing rows in full, and the snapshot's by key where that is possible.

    The counts are exact if every differing key was peeled and the key is unique. Otherwise they
    are estimates. At most `limit` copies of a row are listed.
    """
    iblt = stored_iblt(stored, alignment)
    current, peeled, extra, rows = _peel_and_fetch(iblt, table, alignment, table_is_new)
    keys, totals, complete = peeled
    if table_is_new:
        old, new = stored, current
        table_only, snapshot_only, table_version = ADDED, REMOVED, NEW
    else:
        old, new = current, stored
        table_only, snapshot_only, table_version = REMOVED, ADDED, OLD
    diff = estimate(old, new, alignment)
    if not complete:
        diff = with_hints(diff, sample_hint(iblt, diff))

    if not alignment.key:
        excess = -int(totals[totals < 0].sum())
        unexplained = (current.rows - stored.rows - int(totals.sum())) % DEFAULT_ORDER
        if excess > stored.rows or (complete and unexplained):
            raise rows_disagree_error()
        rows = count_rows(rows, keys, np.abs(totals))
    counted, rows = rows, list_copies(rows, limit)
    key_of_row = np.searchsorted(keys, rows.keys)
    not_in_table = np.bincount(key_of_row, minlength=len(keys)) == 0
    detailed, differ = np.empty(0, np.int64), np.empty((len(alignment.names), 0), bool)
    if not alignment.key:
        changes = np.where(totals[key_of_row] > 0, table_only, snapshot_only)
        missing, missing_copies = keys[not_in_table], np.abs(totals[not_in_table])
        if complete:
            diff = replace(diff, differing=exactly(len(keys)))
    else:
        snapshot_weights, missing = -totals, keys[not_in_table]
        missing_copies = np.ones(len(missing), np.int64)
        row_weights = weights(counted.rests) * (counted.copies % DEFAULT_ORDER) % DEFAULT_ORDER
        np.add.at(snapshot_weights, np.searchsorted(keys, counted.keys), row_weights)
        changes = np.where(snapshot_weights[key_of_row] % DEFAULT_ORDER, table_version, table_only)
    if alignment.key and complete:
        is_changed = changes == table_version
        detailed, differ = changed_columns(old, new, alignment, keys, key_of_row, is_changed)
        counts = np.bincount(changes, minlength=4)
        counts[snapshot_only] = len(missing)
        one_row_per_key = counted.copies.sum() + len(missing) == len(keys)
        if one_row_per_key and stored.rows + counts[table_only] - len(missing) == current.rows:
            diff = with_exact_counts(diff, counts, differ, alignment)
        else:
            diff = with_hints(
                diff,
                "the key is not unique, so all of the table's rows are listed for each key "
                "that differs",
            )
            complete = False

    if extra is None:
        named = name_from_hashes(
            missing, missing_copies, alignment, table_is_new, table.longest_key, iblt
        )
    else:
        side = {0 if table_is_new else 1: (np.ones(len(missing), bool), stored)}
        serialized = extra.serialized[not_in_table]
        named = name_from_bytes(missing, serialized, missing_copies, side, alignment, iblt)
        if doubts := hidden_sign_hints(old, new, alignment):
            diff, complete = with_hints(diff, *doubts), False
    listed = list_copies(named.rows[0], limit)
    changes = np.append(changes, np.full(len(listed), snapshot_only))
    entries = Entries(changes, np.arange(len(changes)), np.full(len(changes), -1), detailed, differ)
    rows_found = rows_table([rows, listed], entries, alignment)
    diff = with_hints(diff, *named.hints)
    return with_rows(diff, rows_found, alignment.key, complete and named.sure)


def _peel_and_fetch(
    iblt: KeyRegisters, table: Passes, alignment: Alignment, table_is_new: bool
) -> tuple[SnapshotSide, Peeled, PeeledBytes | None, Fetched]:
    """Return the table's snapshot, what differs from a stored IBLT, and the table's rows of it."""
    current = table.snapshot(alignment.parameters, iblt.blank())
    table_iblt = current.summary.iblt
    assert table_iblt is not None
    (peeled, extra), fetched = peel_difference(table_iblt, iblt), []
    integers = peeled.keys[reveal_integers(peeled.keys, alignment, table_is_new)]
    # These are large or negative, and the table's keys show how to read them.
    if extra is None and (integers >= SMALL_INTEGER).any():
        table_key_cast(alignment, table_is_new).key_range = KeyRange(known=not current.rows)
    if len(peeled.keys):
        # A snapshot has no checksum, so the IBLT is filled again to see that the table is the same.
        second = table.read(IbltPlan(alignment.parameters, iblt.capacity), peeled.keys)
        if second.iblt is None or not table_iblt.without_key_bytes().equals(second.iblt):
            raise table.changed_error()
        fetched = second.fetched
    return current, peeled, extra, concatenate_rows(fetched, table.hasher)
