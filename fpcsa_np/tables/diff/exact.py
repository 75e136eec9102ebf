"""Finds exactly which rows differ between two tables, without joining them.

One pass over each adds every row's weight, under its key, to an IBLT (invertible Bloom lookup
table). Equal rows cancel in the difference of the two IBLTs, and peeling that names the keys that
differ. A second pass fetches those keys' rows. Weights have only 30 bits, so a 64-bit checksum of
all rows then proves that the fetched ones account for the whole difference.

The second pass may skip the other rows, so it cannot tell whether the tables have changed. It need
not. Let A and B be the old and the new rows as the first pass saw them, and a and b those that were
fetched, all as multisets. The checksum is a sum over rows, and the test is

    checksum(B) - checksum(A) = checksum(b) - checksum(a).

But for a chance of about 2^-64, that holds only if B - A = b - a, wherever a and b came from. So a
list is always the difference of the tables as the first pass saw them:

- A change to a row whose key is not wanted touches neither side of the equation.
- A wanted row that has changed, come or gone fails the test, as does one that a database did not
  find. The share is then done again, reading every row, and its first pass raises if a table's
  checksum is no longer the same.
- Only the same change to both tables passes, such as the loss of an equal row of a key that
  repeats. That leaves the difference as it was.

Under a tolerance a number is hashed by its bin, so all this holds up to moves within one.

If too many keys differ for one IBLT, they are split by hash into shares, which are done in turn.
If only the first rows are wanted, a share's keys are fetched in rounds, and after each round the
other rows are counted and dropped.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.base.formatting import quote_names
from fpcsa_np.counts import Count, exactly
from fpcsa_np.engine.estimators import estimated_count
from fpcsa_np.engine.iblt import MAX_CAPACITY, key_parameters
from fpcsa_np.errors import AccuracyWarning, warn
from fpcsa_np.keys.primitives import Keys
from fpcsa_np.tables.compare.hints import nearly_all_hints
from fpcsa_np.tables.compare.sketches import has_repeats
from fpcsa_np.tables.diff.align import Alignment
from fpcsa_np.tables.diff.closeness import cancel_close
from fpcsa_np.tables.diff.differences import Differences, concatenate_differences
from fpcsa_np.tables.diff.join import Fetched, cancel_equal, count_rows, positive_tolerances, ranks
from fpcsa_np.tables.diff.passes import IbltPlan, Passes, checksum, peel_sorted
from fpcsa_np.tables.diff.table_diff import TableDiff, with_hints, with_rows

MAX_DIFFERING = 5_000_000
"""Up to this many differing keys are all listed. It is also about the most in one share."""

_FIRST_CAPACITY = 20_000  # 420 kB, which stays in a core's own cache
_REGISTERS = 1024  # of the sketch that estimates the capacity needed, when an IBLT is too small
_SALTS = 4  # attempts at a share, each with other weights, until its checksum comes out
_ROUND_VALUES = 2**22  # about what a round fetches from each side
_ROW_OVERHEAD = 4  # the hashes and indices beside a fetched row, counted as values
_MAX_ROUNDS = 16  # in a share, since each reads both tables
_Z = 1.96  # for a 95% interval


@dataclass(frozen=True)
class _Findings:
    """What the rows of some keys showed. The findings for different keys add up.

    Attributes:
        keys: The number of keys that differ.
        by_column: For each column, the number of rows in which it changed.
        old_repeats, new_repeats: That side has several rows of one of the keys.
        unproven: More rows might cancel within the tolerance than did.
        kept: The differences that may be listed.
    """

    keys: int = 0
    added: int = 0
    removed: int = 0
    changed: int = 0
    by_column: NDArray[np.int64] | int = 0
    old_repeats: bool = False
    new_repeats: bool = False
    unproven: bool = False
    kept: tuple[Differences, ...] = ()

    def __add__(self, other: "_Findings") -> "_Findings":
        return _Findings(
            self.keys + other.keys,
            self.added + other.added,
            self.removed + other.removed,
            self.changed + other.changed,
            self.by_column + other.by_column,
            self.old_repeats or other.old_repeats,
            self.new_repeats or other.new_repeats,
            self.unproven or other.unproven,
            self.kept + other.kept,
        )


def diff_two_tables(
    old: Passes, new: Passes, alignment: Alignment, rows: bool, limit: int | None = None
) -> TableDiff:
    """Count the differing rows exactly, and list them if `rows`: all, or the first `limit`.

    Past `MAX_DIFFERING`, the rows are those of a random fraction of the keys, and the counts are
    scaled up from it.
    """
    tolerances = positive_tolerances(old.hasher)

    def examine(before: Fetched, after: Fetched) -> _Findings:
        repeats = [bool(alignment.key) and _has_a_key_twice(side) for side in (before, after)]
        proven = True
        if tolerances:
            before, after, proven = cancel_close(before, after, tolerances)
        elif any(repeats):  # a key was fetched because its rows differ, so else none are equal
            before, after = cancel_equal(before, after)
        found = Differences.of(before, after, tolerances)
        keys = int(np.count_nonzero(ranks(np.concatenate([before.keys, after.keys])) == 0))
        counts = found.counts()
        if limit is not None:
            found = found.first(limit, alignment)
        kept = (found,) if rows else ()
        return _Findings(keys, *counts, repeats[0], repeats[1], not proven, kept)

    finder, findings = _Finder(old, new, in_rounds=limit is not None), _Findings()
    while finder.covered < 1 and findings.keys <= MAX_DIFFERING:
        findings += finder.next_share(examine)
    repeats = {
        "old": old.repeats or findings.old_repeats,
        "new": new.repeats or findings.new_repeats,
    }
    for side in filter(repeats.get, repeats):
        warn(
            f"the key {quote_names(alignment.key)} is not unique in the {side} table, so an added "
            "or removed row may have a key that is on both sides",
            AccuracyWarning,
        )
    diff = _counts(findings, finder.covered, alignment, (old.rows, new.rows))
    if not rows:
        return diff
    found = concatenate_differences(findings.kept, old.hasher, new.hasher)
    if limit is not None:
        found = found.first(limit, alignment)
    return with_rows(diff, found.table(alignment), alignment.key, complete=finder.covered == 1)


def _has_a_key_twice(rows: Fetched) -> bool:
    return bool(rows.copies.max(initial=1) > 1) or has_repeats(rows.keys)


def _counts(
    findings: _Findings, covered: float, alignment: Alignment, row_counts: tuple[int, int]
) -> TableDiff:
    """Return the counts and hints, given the findings for the fraction `covered` of the keys."""

    def count(observed: int) -> Count:
        return _scale_up(int(observed), covered)

    unshared = alignment.only_in_old, alignment.only_in_new
    if alignment.key:
        added, removed, changed = map(count, (findings.added, findings.removed, findings.changed))
        changes = zip(alignment.names, np.asarray(findings.by_column), strict=True)
        columns = {name: count(n) for name, n in changes if name not in alignment.key}
        unpaired = findings.added + findings.removed
        differing = unpaired + findings.changed
        hints = nearly_all_hints(*row_counts, count(unpaired), removed, columns)
        if findings.keys < differing:
            hints += ("the key is not unique, so which rows of one key are paired is a guess",)
        diff = TableDiff(added, removed, changed, count(differing), columns, *unshared, hints)
    else:
        hints = nearly_all_hints(*row_counts, count(findings.keys), None, {})
        diff = TableDiff(None, None, None, count(findings.keys), {}, *unshared, hints)
    if findings.unproven:
        diff = with_hints(
            diff,
            "a key has too many similar rows to try every pair, so some that are counted may be "
            "within the tolerance; add a column to `key=`",
        )
    if covered < 1:
        diff = with_hints(
            diff,
            f"more than {MAX_DIFFERING:,} rows differ, so these results rest on a random "
            f"{covered:.0%} of the keys",
        )
    return diff


class _DifferingKeys(NamedTuple):
    """Keys that differ: their sorted hashes, their new totals less their old, and any bytes."""

    keys: Keys
    totals: NDArray[np.int64]
    serialized: NDArray[np.uint8] | None

    def split(self, count: int) -> list["_DifferingKeys"]:
        """Split them into this many runs of about one length."""
        edges = [len(self.keys) * i // count for i in range(count + 1)]
        return [self._take(run) for run in map(slice, edges[:-1], edges[1:])]

    def _take(self, run: slice) -> "_DifferingKeys":
        serialized = None if self.serialized is None else self.serialized[run]
        return _DifferingKeys(self.keys[run], self.totals[run], serialized)

    def fetch(self, side: Passes, sign: int, read_all: bool) -> Fetched:
        """Fetch their rows from the old side (`sign` is -1) or the new (1).

        Without a key the totals count copies of a row, and only the copies that this side has in
        excess are returned.
        """
        if side.hasher.key:
            return side.fetch(self.keys, read_all, self.serialized)
        excess = sign * self.totals
        return count_rows(side.fetch(self.keys[excess > 0]), self.keys, excess)


class _Finder:
    """Fetches the rows of the keys that differ, one share of the keys at a time."""

    def __init__(self, old: Passes, new: Passes, in_rounds: bool) -> None:
        self._old, self._new, self._in_rounds = old, new, in_rounds
        self._plan = IbltPlan(
            key_parameters(_REGISTERS, 0),
            min(_FIRST_CAPACITY, MAX_DIFFERING),
            key_bytes=old.useful_key_bytes or new.useful_key_bytes,
        )

    @property
    def covered(self) -> float:
        """The fraction of all keys that is in the shares done so far."""
        return self._plan.share / self._plan.shares

    def next_share(self, examine: Callable[[Fetched, Fetched], _Findings]) -> _Findings:
        """Examine the old and the new rows of the next share's keys that differ."""
        sides = {-1: self._old, 1: self._new}  # by their sign in the difference
        while self._plan.salt < _SALTS:
            differing, unexplained = self._peel_share()
            findings = _Findings()
            for wanted in self._rounds(differing):
                fetched = {sign: side.fetch(wanted.keys[:0]) for sign, side in sides.items()}
                # If rows were only added, or only removed, the longer side explains the whole
                # checksum, and the other need not be read again.
                for sign in sorted(sides, key=lambda sign: -sides[sign].rows):
                    if unexplained % 2**64 or len(wanted.keys) < len(differing.keys):
                        fetched[sign] = wanted.fetch(sides[sign], sign, self._plan.salt > 0)
                        unexplained -= sign * checksum(fetched[sign])
                findings += examine(fetched[-1], fetched[1])
            if not unexplained % 2**64:
                self._plan = replace(self._plan, share=self._plan.share + 1, salt=0)
                return findings
            self._plan = replace(self._plan, salt=self._plan.salt + 1)
        raise ValueError(f"{self._old.name} or {self._new.name} changed while it was being read")

    def _rounds(self, differing: _DifferingKeys) -> list[_DifferingKeys]:
        """Split a share's keys into those that are fetched together."""
        values = len(differing.keys) * (len(self._old.hasher.casts) + _ROW_OVERHEAD)
        count = min(values // _ROUND_VALUES + 1, _MAX_ROUNDS) if self._in_rounds else 1
        return differing.split(count)

    def _peel_share(self) -> tuple[_DifferingKeys, int]:
        """Return the share's keys that differ, sorted, and its new checksum minus its old.

        Until the IBLT peels completely, both tables are read again with a larger one.
        """
        while True:
            plan = self._plan
            # A key that repeats on the new side alone differs, and is seen when it is fetched.
            old = self._old.read(plan, find_repeats=True)
            new = self._new.read(plan, find_repeats=self._old.repeats)
            assert old.iblt
            assert new.iblt
            new.iblt.merge(old.iblt, -1)
            old.iblt = None  # up to 100 MB, and peeling needs as much again
            peeled, extra = peel_sorted(new.iblt)
            if peeled.complete:
                serialized = extra.serialized if extra else None
                differing = _DifferingKeys(peeled.keys, peeled.totals, serialized)
                return differing, new.share_sum - old.share_sum
            needed = max(estimated_count(new.iblt, 1 - 1e-4).high, 1.5 * plan.capacity)
            if plan.shares == 1:
                plan = replace(plan, shares=math.ceil(needed / MAX_DIFFERING))
                needed /= plan.shares
            # The bytes of so many keys would take much memory, and may not be of use.
            self._plan = replace(
                plan, capacity=min(math.ceil(needed), MAX_CAPACITY), key_bytes=None
            )


def _scale_up(observed: int, fraction: float) -> Count:
    """Estimate a count from that in a random fraction of the keys, with a score interval."""
    if fraction == 1:
        return exactly(observed)
    z_squared = _Z**2 * (1 - fraction)  # only the keys that were not seen are uncertain
    spread = math.sqrt(z_squared * (observed + z_squared / 4))
    low, high = ((observed + z_squared / 2 + sign * spread) / fraction for sign in (-1, 1))
    return Count(observed / fraction, max(float(observed), low), high)
