"""Cancels as many rows as possible that differ only within the tolerances.

Rows that agree in all exact columns form a *group*. With a unique key a group has one row on each
side. Otherwise this is a maximum bipartite matching: a row may be close to several, and taking the
wrong one can leave another row without a partner.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow.arrays import Positions
from fpcsa_np.arrow.buffers import Mask
from fpcsa_np.arrow.types import contains
from fpcsa_np.keys.primitives import Keys
from fpcsa_np.keys.rows import hash_rows
from fpcsa_np.tables.compare.sketches import has_repeats
from fpcsa_np.tables.compare.tolerance import approximate
from fpcsa_np.tables.diff.join import (
    Fetched,
    Tolerances,
    differing_values,
    pair_equal,
    pair_ranked,
    ranks,
    spread,
)

_MAX_PAIRS = 2**21  # that are compared at once, and so in one group
_MIN_REACH = 2  # rows in each direction that are tried however large the group


class _Candidates(NamedTuple):
    """Both sides' rows sorted by group and by one column, and which of them may be close.

    Old row `old_rows[i]` can be close only to `new_rows[starts[i]:ends[i]]`.
    """

    old_rows: Positions
    new_rows: Positions
    starts: Positions
    ends: Positions


def cancel_close(
    old: Fetched, new: Fetched, tolerances: Tolerances
) -> tuple[Fetched, Fetched, bool]:
    """Return what is left of each side, and whether it is certain that no more could cancel."""
    old_groups, new_groups = _groups(old, tolerances), _groups(new, tolerances)
    keep_old, keep_new = np.ones(len(old), bool), np.ones(len(new), bool)
    repeats = has_repeats(old_groups) or has_repeats(new_groups)
    if repeats:
        old_rows, new_rows = pair_equal(old.row_hashes(), new.row_hashes())
        keep_old[old_rows] = keep_new[new_rows] = False

    # Most groups are settled by trying the rest of their rows against each other in order of size.
    old_left, new_left = np.flatnonzero(keep_old), np.flatnonzero(keep_new)
    i, j = pair_ranked(*_ranked(old, old_groups, old_left), *_ranked(new, new_groups, new_left))
    close = _are_close(old, old_left[i], new, new_left[j], tolerances)
    keep_old[old_left[i[close]]] = keep_new[new_left[j[close]]] = False

    proven = True
    if repeats and len(unsettled := np.intersect1d(old_groups[keep_old], new_groups[keep_new])):
        in_old, in_new = np.isin(old_groups, unsettled), np.isin(new_groups, unsettled)
        keep_old[in_old], keep_new[in_new], proven = _improve(
            old.filter(in_old), keep_old[in_old], new.filter(in_new), keep_new[in_new], tolerances
        )
    return old.filter(keep_old), new.filter(keep_new), proven


def _groups(side: Fetched, tolerances: Tolerances) -> Keys:
    return hash_rows([x for i, x in enumerate(side.hashes) if i not in tolerances], len(side))


def _ranked(side: Fetched, groups: Keys, rows: Positions) -> tuple[Keys, Positions]:
    """Return the group of each of these rows, and its rank by size within that."""
    columns = side.numbers.values()
    return groups[rows], ranks(groups[rows], lambda: (approximate(*x)[rows] for x in columns))


def _are_close(
    old: Fetched, old_rows: Positions, new: Fetched, new_rows: Positions, tolerances: Tolerances
) -> Mask:
    return np.asarray(~differing_values(old, old_rows, new, new_rows, tolerances).any(axis=0))


def _improve(
    old: Fetched, keep_old: Mask, new: Fetched, keep_new: Mask, tolerances: Tolerances
) -> tuple[Mask, Mask, bool]:
    """Match each group afresh, and change its rows in the masks if that cancels more.

    Returns:
        The masks, and whether it is certain that no more could cancel.
    """
    hashes = np.concatenate([_groups(old, tolerances), _groups(new, tolerances)])
    distinct, groups = np.unique(hashes, return_inverse=True)
    old_groups, new_groups = np.split(groups, [len(old)])

    def per_group(old_rows: Positions | Mask) -> NDArray[np.int64]:
        return np.bincount(old_groups[old_rows], minlength=len(distinct))

    old_rows, new_rows, starts, ends = min(
        (_candidates(old, new, groups, i, float(x.amount)) for i, x in tolerances.items()),
        key=lambda candidates: int((candidates.ends - candidates.starts).sum()),
    )
    # If every candidate were close, the greedy choice would be the best, so it gives a bound.
    choices = _choose_greedily(starts, ends)
    bound, before = per_group(old_rows[choices < ends]), per_group(~keep_old)
    wanted = (bound > before)[old_groups[old_rows]]
    old_rows, starts, ends, choices = (x[wanted] for x in (old_rows, starts, ends, choices))

    # In a group with too many candidates, a row tries only those around its greedy choice.
    group = old_groups[old_rows]
    crowded = np.bincount(group, ends - starts, len(distinct)) > _MAX_PAIRS
    reach = np.maximum(_MIN_REACH, _MAX_PAIRS // (2 * np.bincount(group)[group]))
    starts = np.where(crowded[group], np.maximum(starts, choices - reach), starts)
    ends = np.where(crowded[group], np.minimum(ends, choices + reach), ends)

    left_old, left_new = np.ones(len(old), bool), np.ones(len(new), bool)
    batch = (np.cumsum(ends - starts) // _MAX_PAIRS)[np.searchsorted(group, group)]
    for rows in np.split(np.arange(len(batch)), np.flatnonzero(np.diff(batch)) + 1):
        i, j = spread(starts[rows], ends[rows])
        close = _are_close(old, old_rows[rows[i]], new, new_rows[j], tolerances)
        partners = _maximum_matching(i[close], j[close], len(rows))
        left_old[old_rows[rows[partners >= 0]]] = False
        left_new[new_rows[partners[partners >= 0]]] = False
    after = per_group(~left_old)
    better = after > before
    return (
        np.where(better[old_groups], left_old, keep_old),
        np.where(better[new_groups], left_new, keep_new),
        not (crowded & (after < bound)).any(),
    )


def _candidates(
    old: Fetched, new: Fetched, groups: Positions, column: int, amount: float
) -> _Candidates:
    """Find the rows that may be close in one column. `groups` has the old rows' first."""
    chunks = [*old.numbers[column], *new.numbers[column]]
    # Null is close only to null. As infinity it is a candidate for that, among others.
    values = np.nan_to_num(approximate(*chunks), nan=np.inf, posinf=np.inf, neginf=-np.inf)
    error = 2.0**-46  # several times the rounding in `approximate`, and in how a float is written
    for is_narrow, narrow_error in (pa.types.is_float32, 2.0**-20), (pa.types.is_float16, 2.0**-8):
        if any(contains(chunk.type, is_narrow) for chunk in chunks):
            error = narrow_error
    old_rows = np.lexsort([values[: len(old)], groups[: len(old)]])
    new_rows = np.lexsort([values[len(old) :], groups[len(old) :]])
    new_values = values[len(old) :][new_rows]
    sizes = np.sort(new_values)
    # A group and a rank among all the new values make one number that sorts as the two do.
    scale = len(new) + 1
    places = groups[len(old) :][new_rows] * scale + np.searchsorted(sizes, new_values)
    x, first = values[old_rows], groups[old_rows] * scale
    with np.errstate(over="ignore"):
        reach = np.where(np.isfinite(x), amount + (np.abs(x) + amount + error) * error, 0)
        low, high = np.searchsorted(sizes, x - reach), np.searchsorted(sizes, x + reach, "right")
    return _Candidates(old_rows, new_rows, *np.searchsorted(places, [first + low, first + high]))


def _choose_greedily(starts: Positions, ends: Positions) -> Positions:
    """Give each of some rising ranges its first free number, or else its end."""
    choices, free = [], 0
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        choice = min(max(start, free), end)
        choices.append(choice)
        if choice < end:
            free = choice + 1
    return np.array(choices, np.int64)


def _maximum_matching(left: Positions, right: Positions, count: int) -> Positions:
    """Return a partner, or -1, for each of `count` left rows, so that as many as possible have one.

    The allowed pairs are sorted by left row. Each phase searches depth first from every row
    without a partner, for a path that ends at a free right row, and visits no row twice. A phase
    that finds none proves that the matching is the largest.
    """
    bounds, targets = np.searchsorted(left, np.arange(count + 1)).tolist(), right.tolist()
    partners, unchecked = [-1] * count, bounds[:-1]
    owners: dict[int, int] = {}

    def free_target(row: int) -> int:
        while unchecked[row] < bounds[row + 1]:  # a right row that is taken stays taken
            if (target := targets[unchecked[row]]) not in owners:
                return int(target)
            unchecked[row] += 1
        return -1

    def augment(root: int, visited: set[int], untried: list[int]) -> None:
        path = [root]
        while path and (target := free_target(row := path[-1])) < 0:
            while untried[row] < bounds[row + 1] and targets[untried[row]] in visited:
                untried[row] += 1
            if untried[row] == bounds[row + 1]:
                path.pop()
            else:
                visited.add(targets[untried[row]])
                path.append(owners[targets[untried[row]]])
        for row in reversed(path):
            owners[target] = row
            partners[row], target = target, partners[row]

    matched = -1
    while matched < len(owners):
        matched, untried = len(owners), bounds[:-1]
        visited: set[int] = set()
        for root in range(count):
            if partners[root] < 0:
                augment(root, visited, untried)
    return np.array(partners, np.int64)
