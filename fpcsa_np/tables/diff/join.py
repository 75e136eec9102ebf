"""Holds the few rows that were fetched, and pairs those of the old side with those of the new."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.arrow.arrays import Chunks, Positions, take_from_chunks
from fpcsa_np.arrow.buffers import Mask
from fpcsa_np.keys.primitives import Keys
from fpcsa_np.keys.rows import hash_rows
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.compare.row_hash import Columns, RowHasher
from fpcsa_np.tables.compare.tolerance import Tolerance, approximate

Tolerances = dict[int, Tolerance]
"""The tolerances above 0, by the index of their column."""

# Among the rows of one key, sorted by size, a close row is looked for this far in each direction.
_NEIGHBOURS = 16


@dataclass(frozen=True)
class Fetched:
    """Some rows of one side, in memory. Columns are in the hasher's order, which both sides share.

    Attributes:
        keys: The hash of each row's key.
        rests: The hash of each row's other columns.
        hashes: The hash of each value, shape (columns, rows).
        values: Each column's values after its cast.
        numbers: The columns that have a tolerance above 0, as numbers, by index.
    """

    keys: Keys
    rests: Keys
    hashes: NDArray[np.uint64]
    values: list[Chunks]
    numbers: dict[int, Chunks]

    @classmethod
    def of(cls, columns: Columns, hasher: RowHasher, table: Table) -> "Fetched":
        """Hash and hold rows of one batch, whose columns have been cast."""
        hashes = hasher.hash_values(columns, table)
        matrix, names = np.array(list(hashes.values())), list(columns)
        return cls(
            hasher.hash_keys(hashes, matrix.shape[1]),
            hasher.hash_rests(hashes, matrix.shape[1]),
            matrix,
            [[array] for array in columns.values()],
            {
                i: [tolerance.numbers(columns[names[i]], table.options, names[i])]
                for i, tolerance in positive_tolerances(hasher).items()
            },
        )

    def __len__(self) -> int:
        return len(self.keys)

    def take(self, rows: Positions) -> "Fetched":
        """Select rows. The indices must be sorted, and may repeat."""
        values = [take_from_chunks(chunks, rows) for chunks in self.values]
        numbers = {i: take_from_chunks(chunks, rows) for i, chunks in self.numbers.items()}
        return Fetched(self.keys[rows], self.rests[rows], self.hashes[:, rows], values, numbers)


def positive_tolerances(hasher: RowHasher) -> Tolerances:
    """Return the tolerances above 0: under those, values with different hashes may be close."""
    by_index = enumerate(map(hasher.tolerances.get, hasher.casts))
    return {i: tolerance for i, tolerance in by_index if tolerance and tolerance.amount}


def concatenate_rows(batches: Sequence[Fetched], hasher: RowHasher) -> Fetched:
    """Join rows of one side end to end. The hasher gives the columns, in case there are no rows."""
    width, empty = len(hasher.casts), np.empty(0, np.uint64)
    return Fetched(
        np.concatenate([empty, *(rows.keys for rows in batches)]),
        np.concatenate([empty, *(rows.rests for rows in batches)]),
        np.hstack([empty.reshape(width, 0), *(rows.hashes for rows in batches)]),
        [[chunk for rows in batches for chunk in rows.values[i]] for i in range(width)],
        {
            i: [chunk for rows in batches for chunk in rows.numbers[i]]
            for i in positive_tolerances(hasher)
        },
    )


def cancel_equal(old: Fetched, new: Fetched, tolerances: Tolerances) -> tuple[Fetched, Fetched]:
    """Return what is left of each side when equal or close rows have cancelled, copy for copy."""
    keep_old, keep_new = np.ones(len(old), bool), np.ones(len(new), bool)
    # A key was fetched because its rows differ, so none are equal unless it repeats.
    if ranks(old.keys).any() or ranks(new.keys).any():
        old_hashes, new_hashes = (hash_rows([x.keys, x.rests], len(x)) for x in (old, new))
        old_rows, new_rows = _pair(old_hashes, ranks(old_hashes), new_hashes, ranks(new_hashes))
        keep_old[old_rows] = keep_new[new_rows] = False
    if tolerances:
        _cancel_close(old, keep_old, new, keep_new, tolerances)
    return _filter(old, keep_old), _filter(new, keep_new)


def _filter(rows: Fetched, keep: Mask) -> Fetched:
    return rows if keep.all() else rows.take(np.flatnonzero(keep))


def repeat_rows(rows: Fetched, keys: Keys, copies: NDArray[np.int64]) -> Fetched:
    """Return `copies[i]` copies of the row whose hash is `keys[i]`. The keys must be sorted."""
    distinct = np.flatnonzero(ranks(rows.keys) == 0)
    return rows.take(distinct.repeat(copies[np.searchsorted(keys, rows.keys[distinct])]))


def pair_by_key(old: Fetched, new: Fetched) -> tuple[Positions, Positions]:
    """Return the indices of the old and the new rows that share a key, pair by pair.

    The rows of a repeated key are sorted by their values' hashes, which tends to pair similar rows.
    """
    old_ranks, new_ranks = ranks(old.keys, lambda: old.hashes), ranks(new.keys, lambda: new.hashes)
    return _pair(old.keys, old_ranks, new.keys, new_ranks)


def differing_values(
    old: Fetched, old_rows: Positions, new: Fetched, new_rows: Positions, tolerances: Tolerances
) -> Mask:
    """Return which values differ in each pair of rows, shape (columns, pairs)."""
    columns = zip(old.hashes, new.hashes, strict=True)
    differ = np.array([before[old_rows] != after[new_rows] for before, after in columns])
    for i, tolerance in tolerances.items():
        if len(pairs := np.flatnonzero(differ[i])):
            differ[i, pairs] = ~tolerance.within(
                old.numbers[i], old_rows[pairs], new.numbers[i], new_rows[pairs]
            )
    return differ


def ranks(groups: Keys, sort_by: Callable[[], Iterable[NDArray[np.generic]]] = tuple) -> Positions:
    """Number the rows of each group from 0.

    `sort_by` returns the columns that order the rows within a group. It is called only if some
    group has more than one row.

    >>> ranks(np.array([7, 3, 7, 7], np.uint64))
    array([0, 0, 1, 2])
    """
    ordered = np.sort(groups)
    result = np.zeros(len(groups), np.int64)
    if (ordered[1:] == ordered[:-1]).any():
        order = np.lexsort([groups, *sort_by()][::-1])
        result[order] = np.arange(len(groups)) - np.searchsorted(ordered, ordered)
    return result


def _pair(
    old_groups: Keys, old_ranks: Positions, new_groups: Keys, new_ranks: Positions
) -> tuple[Positions, Positions]:
    """Return the indices of the old and the new rows that have the same group and rank."""
    old = hash_rows([old_groups, old_ranks.view(np.uint64)], len(old_groups))
    new = hash_rows([new_groups, new_ranks.view(np.uint64)], len(new_groups))
    old_order, new_order = np.argsort(old), np.argsort(new)
    if not len(new_order):
        return new_order, new_order
    old, new = old[old_order], new[new_order]
    candidates = np.searchsorted(new[:-1], old)
    matched = new[candidates] == old
    return old_order[matched], new_order[candidates[matched]]


def _cancel_close(
    old: Fetched, keep_old: Mask, new: Fetched, keep_new: Mask, tolerances: Tolerances
) -> None:
    """Clear the masks for pairs of rows that differ only within the tolerances.

    Rows that agree in all exact columns form a group, and are ranked by size. Each is tried
    against the other side's row of the same rank, and then against that row's neighbours.
    """

    def group_and_rank(side: Fetched, rows: Positions) -> tuple[Keys, Positions]:
        exact = [hashes[rows] for i, hashes in enumerate(side.hashes) if i not in tolerances]
        groups = hash_rows(exact, len(rows))
        return groups, ranks(groups, lambda: (approximate(*x)[rows] for x in side.numbers.values()))

    old_rows, new_rows = np.flatnonzero(keep_old), np.flatnonzero(keep_new)
    old_groups, old_ranks = group_and_rank(old, old_rows)
    new_groups, new_ranks = group_and_rank(new, new_rows)
    reach = min(_NEIGHBOURS, max(old_ranks.max(initial=0), new_ranks.max(initial=0)))
    for shift in sorted(range(-reach, reach + 1), key=abs):
        old_left, new_left = np.flatnonzero(keep_old[old_rows]), np.flatnonzero(keep_new[new_rows])
        i, j = _pair(
            old_groups[old_left],
            old_ranks[old_left] + shift,
            new_groups[new_left],
            new_ranks[new_left],
        )
        old_paired, new_paired = old_rows[old_left[i]], new_rows[new_left[j]]
        close = ~differing_values(old, old_paired, new, new_paired, tolerances).any(axis=0)
        keep_old[old_paired[close]] = keep_new[new_paired[close]] = False
