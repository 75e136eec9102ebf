"""Finds exactly which rows differ between two tables, without joining them.

One pass over each adds every row's weight, under its key, to an IBLT (invertible Bloom lookup
table). Equal rows cancel in the difference of the two IBLTs, and peeling that names the keys that
differ. A second pass fetches those keys' rows. Weights have only 30 bits, so a 64-bit checksum of
all rows then proves that the fetched ones account for the whole difference.

If too many keys differ for one IBLT, they are split by hash into shares, which are done in turn.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.arrow.arrays import Positions
from fpcsa_np.arrow.buffers import Mask
from fpcsa_np.counts import Count, exactly
from fpcsa_np.engine.iblt import MAX_CAPACITY, Peeled, key_parameters
from fpcsa_np.engine.recovery import estimated_count
from fpcsa_np.keys.primitives import Keys
from fpcsa_np.tables.compare.hints import nearly_all_hints
from fpcsa_np.tables.diff.align import Alignment
from fpcsa_np.tables.diff.join import (
    Fetched,
    cancel_equal,
    concatenate_rows,
    differing_values,
    pair_by_key,
    positive_tolerances,
    ranks,
    repeat_rows,
)
from fpcsa_np.tables.diff.passes import IbltPlan, Passes, checksum, sort_by_key
from fpcsa_np.tables.diff.result import ADDED, OLD, REMOVED, Entries, rows_table
from fpcsa_np.tables.diff.table_diff import TableDiff, with_hints, with_rows

MAX_DIFFERING = 5_000_000
"""Up to this many differing keys are all listed. It is also about the most in one share."""

_FIRST_CAPACITY = 20_000  # 420 kB, which stays in a core's own cache
_REGISTERS = 1024  # of the sketch that estimates the capacity needed, when an IBLT is too small
_SALTS = 4  # attempts at a share, each with other weights, until its checksum comes out
_Z = 1.96  # for a 95% interval


def diff_two_tables(old: Passes, new: Passes, alignment: Alignment, rows: bool) -> TableDiff:
    """Count the differing rows exactly, and list them if `rows`.

    Past `MAX_DIFFERING`, the rows are those of a random fraction of the keys, and the counts are
    scaled up from it.
    """
    finder, tolerances = _Finder(old, new), positive_tolerances(old.hasher)
    old_shares, new_shares, distinct_keys = [], [], 0
    while finder.covered < 1 and distinct_keys <= MAX_DIFFERING:
        before, after = cancel_equal(*finder.next_share(), tolerances)
        old_shares.append(before)
        new_shares.append(after)
        keys = np.concatenate([before.keys, after.keys])
        distinct_keys += int(np.count_nonzero(ranks(keys) == 0))
    if len(old_shares) > 1:
        before = concatenate_rows(old_shares, old.hasher)
        after = concatenate_rows(new_shares, new.hasher)

    def count(observed: int) -> Count:
        return _scale_up(int(observed), finder.covered)

    old_rows, new_rows = pair_by_key(before, after)
    differ = differing_values(before, old_rows, after, new_rows, tolerances)
    unshared = alignment.only_in_old, alignment.only_in_new
    if alignment.key:
        changed = len(old_rows)
        added, removed = count(len(after) - changed), count(len(before) - changed)
        changes = zip(alignment.names, differ.sum(axis=1), strict=True)
        columns = {name: count(n) for name, n in changes if name not in alignment.key}
        differing = len(before) + len(after) - changed
        hints = nearly_all_hints(old.rows, new.rows, count(differing - changed), removed, columns)
        if distinct_keys < differing:
            hints += ("the key is not unique, so which rows of one key are paired is a guess",)
        diff = TableDiff(
            added, removed, count(changed), count(differing), columns, *unshared, hints
        )
    else:
        hints = nearly_all_hints(old.rows, new.rows, count(distinct_keys), None, {})
        diff = TableDiff(None, None, None, count(distinct_keys), {}, *unshared, hints)
    if finder.covered < 1:
        diff = with_hints(
            diff,
            f"more than {MAX_DIFFERING:,} rows differ, so these results rest on a random "
            f"{finder.covered:.0%} of the keys",
        )
    if not rows:
        return diff
    entries = _entries(len(before), old_rows, len(after), new_rows, differ)
    table = rows_table([before, after], entries, alignment)
    return with_rows(diff, table, alignment.key, complete=finder.covered == 1)


def _entries(
    old_count: int, old_rows: Positions, new_count: int, new_rows: Positions, differ: Mask
) -> Entries:
    """Make an entry for each fetched old row, and for each new row that is paired with none.

    `old_rows` and `new_rows` are the pairs, and `differ` says which of their values differ.
    """
    added_rows = np.delete(np.arange(new_count), new_rows) + old_count
    rows = np.concatenate([np.arange(old_count), added_rows])
    changes, new_versions = np.where(rows < old_count, REMOVED, ADDED), np.full(len(rows), -1)
    changes[old_rows], new_versions[old_rows] = OLD, new_rows + old_count
    return Entries(changes, rows, new_versions, old_rows, differ)


class _Finder:
    """Fetches the rows of the keys that differ, one share of the keys at a time."""

    def __init__(self, old: Passes, new: Passes) -> None:
        self._old, self._new = old, new
        self._plan = IbltPlan(key_parameters(_REGISTERS, 0), min(_FIRST_CAPACITY, MAX_DIFFERING))

    @property
    def covered(self) -> float:
        """The fraction of all keys that is in the shares done so far."""
        return self._plan.share / self._plan.shares

    def next_share(self) -> tuple[Fetched, Fetched]:
        """Return the old and the new rows of the next share's keys that differ."""
        while self._plan.salt < _SALTS:
            (keys, totals, _), unexplained = self._peel_share()
            sides = {-1: self._old, 1: self._new}  # by their sign in the difference
            fetched = {sign: side.fetch(keys[:0]) for sign, side in sides.items()}
            # If rows were only added, or only removed, the longer side explains the whole
            # checksum, and the other need not be read again.
            for sign in sorted(sides, key=lambda sign: -sides[sign].rows):
                if unexplained % 2**64:
                    fetched[sign] = _fetch_differing(sides[sign], keys, sign * totals)
                    unexplained -= sign * checksum(fetched[sign].keys, fetched[sign].rests)
            if not unexplained % 2**64:
                self._plan = replace(self._plan, share=self._plan.share + 1, salt=0)
                return fetched[-1], fetched[1]
            self._plan = replace(self._plan, salt=self._plan.salt + 1)
        raise ValueError(f"{self._old.name} or {self._new.name} changed while it was being read")

    def _peel_share(self) -> tuple[Peeled, int]:
        """Return the share's keys that differ, sorted, and its new checksum minus its old.

        Until the IBLT peels completely, both tables are read again with a larger one.
        """
        while True:
            plan = self._plan
            old, new = self._old.read(plan), self._new.read(plan)
            assert old.iblt
            assert new.iblt
            new.iblt.merge(old.iblt, -1)
            if (peeled := new.iblt.peel()).complete:
                return sort_by_key(peeled), new.share_sum - old.share_sum
            needed = max(estimated_count(new.iblt, 1 - 1e-4).high, 1.5 * plan.capacity)
            if plan.shares == 1:
                plan = replace(plan, shares=math.ceil(needed / MAX_DIFFERING))
                needed /= plan.shares
            self._plan = replace(plan, capacity=min(math.ceil(needed), MAX_CAPACITY))


def _fetch_differing(side: Passes, keys: Keys, totals: NDArray[np.int64]) -> Fetched:
    """Fetch one side's rows of the keys that differ.

    `totals` are this side's minus the other's. Without a key they count copies of a row, and only
    the copies that this side has in excess are returned.
    """
    if side.hasher.key:
        return side.fetch(keys)
    return repeat_rows(side.fetch(keys[totals > 0]), keys, totals)


def _scale_up(observed: int, fraction: float) -> Count:
    """Estimate a count from that in a random fraction of the keys, with a score interval."""
    if fraction == 1:
        return exactly(observed)
    z_squared = _Z**2 * (1 - fraction)  # only the keys that were not seen are uncertain
    spread = math.sqrt(z_squared * (observed + z_squared / 4))
    low, high = ((observed + z_squared / 2 + sign * spread) / fraction for sign in (-1, 1))
    return Count(observed / fraction, max(float(observed), low), high)
