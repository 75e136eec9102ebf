"""Which rows differ between two tables, with no join.

One pass puts each row's weight into key registers. The sides cancel, and peeling names the keys
that differ. A second fetches those keys' rows. Weights have only 30 bits, so a 64-bit checksum of
all rows then proves that the fetched ones account for the whole difference.
"""

import math
from dataclasses import replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow.arrays import Positions
from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.counts import Count, clip, exactly
from fpcsa_np.engine.iblt import MAX_CAPACITY, Peeled, key_parameters
from fpcsa_np.engine.recovery import likely_count
from fpcsa_np.fields.bridge import DEFAULT_ORDER
from fpcsa_np.kernels import compound, stack
from fpcsa_np.keys.primitives import Keys
from fpcsa_np.keys.rows import weights
from fpcsa_np.tables.diff.align import Alignment
from fpcsa_np.tables.diff.estimate import differ, estimate
from fpcsa_np.tables.diff.findings import Findings, formatting_hints
from fpcsa_np.tables.diff.join import (
    Fetched,
    copies,
    differences,
    in_order,
    joined,
    ranks,
    tolerances_of,
    unequal,
    versions,
)
from fpcsa_np.tables.diff.passes import Passes, Weighing, checksum
from fpcsa_np.tables.diff.result import ADDED, NEW, OLD, REMOVED, Entries, listed
from fpcsa_np.tables.snapshot import Snapshot, summary_of

MAX_DIFFERING = 5_000_000
"""The keys that are sure to be listed, and about the most whose rows are fetched in one pass."""

_FIRST_CAPACITY = 20_000  # 420 kB, which stays in a core's own cache
_M = 1024
_SALTS = 4
_Z = 1.96


def search(old: Passes, new: Passes, alignment: Alignment, rows: bool) -> Findings:
    """Exact counts and, if `rows`, the rows; past the limit, those of a share of the keys."""
    finder, tolerances = _Finder(old, new), tolerances_of(old.reading)
    olds, news, keys = [], [], 0
    while finder.covered < 1 and keys <= MAX_DIFFERING:
        before, after = unequal(*finder.next_share(), tolerances)
        olds.append(before)
        news.append(after)
        keys += int(np.count_nonzero(ranks(np.concatenate([before.keys, after.keys])) == 0))
    if len(olds) > 1:
        before, after = joined(olds, old.reading), joined(news, new.reading)

    def count(found: int) -> Count:
        return _scaled(int(found), finder.covered)

    a, b = versions(before, after)
    differ = differences(before, a, after, b, tolerances)
    if alignment.key:
        added, removed, changed = count(len(after) - len(b)), count(len(before) - len(a)), len(a)
        changes = zip(alignment.names, differ.sum(axis=1), strict=True)
        columns = {label: count(n) for label, n in changes if label not in alignment.key}
        differing = len(before) + len(after) - changed
        hints = formatting_hints(old.rows, new.rows, count(differing - changed), removed, columns)
        found = Findings(added, removed, count(changed), count(differing), columns, hints)
        if keys < differing:
            hints += ("the key is not unique, so which rows of one key are paired is a guess",)
    else:
        hints = formatting_hints(old.rows, new.rows, count(keys), None, {})
        found = Findings(None, None, None, count(keys), {}, hints)
    if finder.covered < 1:
        hints += (
            f"more than {MAX_DIFFERING:,} rows differ, so these results rest on a random "
            f"{finder.covered:.0%} of the keys",
        )
    if not rows:
        return replace(found, hints=hints)

    # An entry for each old row, and for each new row that is not the version of one.
    fresh = np.delete(np.arange(len(after)), b) + len(before)
    first = np.concatenate([np.arange(len(before)), fresh])
    changes_, second = np.where(first < len(before), REMOVED, ADDED), np.full(len(first), -1)
    changes_[a], second[a] = OLD, b + len(before)
    entries = Entries(changes_, first, second, a, differ)
    table = listed([before, after], entries, alignment)
    return replace(found, hints=hints, rows=table, complete=finder.covered == 1)


class _Finder:
    """Fetches the rows of the keys that differ, a share of the keys at a time."""

    def __init__(self, old: Passes, new: Passes) -> None:
        self._old, self._new = old, new
        self._weighing = Weighing(key_parameters(_M, 0), min(_FIRST_CAPACITY, MAX_DIFFERING))

    @property
    def covered(self) -> float:
        """The part of all keys that has been dealt with."""
        return self._weighing.share / self._weighing.shares

    def next_share(self) -> tuple[Fetched, Fetched]:
        """The old and new rows of the next share's keys that differ."""
        while self._weighing.salt < _SALTS:
            (keys, totals, _), unexplained = self._name_keys()
            sides = {-1: self._old, 1: self._new}
            found = {sign: side.fetch(keys[:0]) for sign, side in sides.items()}
            # If rows were only added, or only removed, the longer side explains everything.
            for sign in sorted(sides, key=lambda sign: -sides[sign].rows):
                if unexplained % 2**64:
                    found[sign] = _rows_of(sides[sign], keys, sign * totals)
                    unexplained -= sign * checksum(found[sign].keys, found[sign].rests)
            if not unexplained % 2**64:
                self._weighing = replace(self._weighing, share=self._weighing.share + 1, salt=0)
                return found[-1], found[1]
            self._weighing = replace(self._weighing, salt=self._weighing.salt + 1)
        raise ValueError(f"{self._old.name} or {self._new.name} changed while it was being read")

    def _name_keys(self) -> tuple[Peeled, int]:
        """The share's keys that differ, in rising order, and the new checksum less the old."""
        while True:
            weighing = self._weighing
            old, new = self._old.read(weighing), self._new.read(weighing)
            assert old.registers
            assert new.registers
            new.registers.merge(old.registers, -1)
            if (peeled := new.registers.peel()).complete:
                return in_order(peeled), new.share_sum - old.share_sum
            most = max(likely_count(new.registers, 1 - 1e-4).high, 1.5 * weighing.capacity)
            if weighing.shares == 1:
                weighing = replace(weighing, shares=math.ceil(most / MAX_DIFFERING))
                most /= weighing.shares
            self._weighing = replace(weighing, capacity=min(math.ceil(most), MAX_CAPACITY))


def _rows_of(side: Passes, keys: Keys, totals: NDArray[np.int64]) -> Fetched:
    """Without a key, a total above zero is the copies of a row that this side has to spare."""
    if side.reading.key:
        return side.fetch(keys)
    return copies(side.fetch(keys[totals > 0]), keys, totals)


def _scaled(found: int, share: float) -> Count:
    """A count from that in a random share of the keys, with the score interval for the rest."""
    if share == 1:
        return exactly(found)
    pull = _Z**2 * (1 - share)
    spread = math.sqrt(pull * (found + pull / 4))
    low, high = ((found + pull / 2 + sign * spread) / share for sign in (-1, 1))
    return Count(found / share, max(float(found), low), high)


# Which rows differ between a table at hand and the snapshot of one that is gone.
#
# Peeling gives each key's weight in the table less that in the snapshot. The table's rows give the
# first, and so the second, which is zero if the snapshot never had the key.


# A text's word is this small once in 2^23, so such a word is taken for the integer that it is.
_PLAINLY_INTEGER = 2**40
_SPELLS_INTEGERS = ("untyped", "text", "decimal", "float32", "float64")


def recall(stored: Snapshot, table: Passes, alignment: Alignment, table_is_new: bool) -> Findings:
    """The table's own differing rows in full, and the snapshot's by key where that can be told."""
    taken, peeled, rows = _read(stored, table, alignment)
    snapshots = (stored, taken) if table_is_new else (taken, stored)
    found, (keys, totals, complete) = estimate(*snapshots, alignment), peeled
    came, went, version = (ADDED, REMOVED, NEW) if table_is_new else (REMOVED, ADDED, OLD)
    hints = list(found.hints)
    if not complete:
        hints.append(
            f"more rows differ than the snapshot's capacity of {stored.capacity:,}, "
            "so those listed are a random sample"
        )

    rows = rows if alignment.key else copies(rows, keys, np.abs(totals))
    owners = np.searchsorted(keys, rows.keys)
    absent = np.bincount(owners, minlength=len(keys)) == 0
    judged, told = np.empty(0, np.int64), np.empty((len(alignment.names), 0), bool)
    if not alignment.key:
        changes = np.where(totals[owners] > 0, came, went)
        gone = keys[absent].repeat(np.abs(totals[absent]))
        found = replace(found, differing=exactly(len(keys))) if complete else found
    else:
        in_snapshot, gone = -totals, keys[absent]
        np.add.at(in_snapshot, owners, weights(rows.rests))
        changes = np.where(in_snapshot[owners] % DEFAULT_ORDER, version, came)
    if alignment.key and complete:
        judged, told = _columns(snapshots, alignment, keys, owners, changes == version)
        counts = np.bincount(changes, minlength=4)
        counts[went] = len(gone)
        if (
            len(rows) + len(gone) == len(keys)
            and stored.rows + counts[came] - len(gone) == taken.rows
        ):
            found = _counted(found, counts, told, alignment)
        else:
            hints.append("the key is not unique, so all rows at hand of each key are listed")
            complete = False

    named = _by_key(gone, stored, alignment, table_is_new)
    if len(named) < len(gone):
        hints.append(
            f"{len(gone) - len(named):,} of the snapshot's rows are counted but not listed: "
            "it can name a row only by a key that is one integer"
        )
    changes = np.append(changes, np.full(len(named), went))
    entries = Entries(changes, np.arange(len(changes)), np.full(len(changes), -1), judged, told)
    result = listed([rows, named], entries, alignment)
    complete = complete and len(named) == len(gone)
    return replace(found, hints=tuple(hints), rows=result, complete=complete)


def _read(
    stored: Snapshot, table: Passes, alignment: Alignment
) -> tuple[Snapshot, Peeled, Fetched]:
    """The table's snapshot, the keys that differ in rising order, and its rows of those."""
    if stored.capacity is None:
        raise ValueError(
            "this snapshot can only count rows; to list them, take it with a `capacity=`"
        )
    if not alignment.whole:
        raise ValueError(
            "a snapshot lists rows only if all of its columns are compared; "
            "take it with `exclude=` for the others"
        )
    taken = table.snapshot(alignment.parameters, stored.capacity)
    own, theirs = summary_of(taken).keys, summary_of(stored).keys
    assert own is not None  # both have a capacity
    assert theirs is not None
    difference = own.blank()
    difference.merge(own)
    difference.merge(theirs, -1)
    peeled, fetched = in_order(difference.peel()), []
    if len(peeled.keys):
        again = table.read(Weighing(alignment.parameters, stored.capacity), peeled.keys)
        if again.registers is None or not own.equals(again.registers):
            raise table.changed()
        fetched = again.fetched
    return taken, peeled, joined(fetched, table.reading)


def _columns(
    snapshots: tuple[Snapshot, Snapshot],
    alignment: Alignment,
    keys: Keys,
    owners: Positions,
    is_changed: NDArray[np.bool_],
) -> tuple[Positions, NDArray[np.bool_]]:
    """The changed rows whose columns the sketches tell, and those columns.

    They do where no other differing key shares the row's cell, or only one column differs there.
    """
    parameters, (old, new) = alignment.parameters, map(summary_of, snapshots)
    cells, coefficients = np.empty((2, len(keys)), np.uint32)
    stack.place(parameters.placement, keys, cells, coefficients)
    rows = np.flatnonzero(is_changed)
    own, changed = cells[owners[rows]], np.zeros((len(alignment.names), len(rows)), bool)
    for i, (label, (a, b)) in enumerate(alignment.names.items()):
        if label not in alignment.key:
            changed[i] = differ(parameters, old.by_column[a], new.by_column[b]).ravel()[own]
    known = (np.bincount(cells)[own] == 1) | (changed.sum(axis=0) == 1)
    return rows[known], changed[:, known]


def _counted(
    found: Findings, counts: NDArray[np.int64], told: NDArray[np.bool_], alignment: Alignment
) -> Findings:
    """Exact counts, given by kind of change. A column's may be short by the rows not `told`."""
    changed = int(counts[OLD] + counts[NEW])
    columns = {
        label: clip(found.columns[label], int(n), int(n) + changed - told.shape[1])
        for label, n in zip(alignment.names, told.sum(axis=1), strict=True)
        if label not in alignment.key
    }
    added, removed, differing = map(exactly, (counts[ADDED], counts[REMOVED], counts.sum()))
    return Findings(added, removed, exactly(changed), differing, columns, found.hints)


def _by_key(keys: Keys, stored: Snapshot, alignment: Alignment, table_is_new: bool) -> Fetched:
    """Rows that hold only their key, for those of these words that are integers or null."""
    labels = alignment.key or tuple(alignment.names)
    kind = stored.columns[alignment.names[labels[0]][not table_is_new]]
    null, signed = keys == compound.NULL, keys.view(np.int64)
    small = (signed > -_PLAINLY_INTEGER) & (signed < _PLAINLY_INTEGER) & (kind in _SPELLS_INTEGERS)
    nameable = (null | small | (kind == "integer")) & (len(labels) == 1)
    keys, null = keys[nameable], null[nameable]
    unsigned = alignment.matches[labels[0]][table_is_new].own.type == pa.uint64()
    integers = numbers_array(keys if unsigned else keys.view(np.int64), ~null)
    cells = [[integers if label == labels[0] else pa.nulls(len(keys))] for label in alignment.names]
    return Fetched(keys, keys, np.empty((0, len(keys)), np.uint64), cells, {})
