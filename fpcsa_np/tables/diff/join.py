"""The few rows that are held in memory, and which of two sides' rows belong together."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.arrow.arrays import Chunks, Positions, take_from_chunks
from fpcsa_np.engine.iblt import Peeled
from fpcsa_np.keys.primitives import Keys
from fpcsa_np.keys.rows import row_keys
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.compare.row_hash import Columns, RowHasher
from fpcsa_np.tables.compare.tolerance import Tolerance, nearest

Tolerances = dict[int, Tolerance]
"""Those above 0, by the number of their column."""

_NEIGHBOURS = 16  # how far, among rows of one key in order of size, a close one is looked for


@dataclass(frozen=True)
class Fetched:
    """Some rows. Columns are numbered as in the reading, and so alike on both sides."""

    keys: Keys
    rests: Keys
    words: NDArray[np.uint64]
    """Shape (columns, rows)."""
    cells: list[Chunks]
    numbers: dict[int, Chunks]
    """The columns that have a tolerance, as numbers."""

    @classmethod
    def of(cls, typed: Columns, reading: RowHasher, table: Table) -> "Fetched":
        """Rows of one batch."""
        words = reading.words(typed, table)
        matrix, names = np.array(list(words.values())), list(typed)
        return cls(
            reading.key_words(words, matrix.shape[1]),
            reading.rest_words(words, matrix.shape[1]),
            matrix,
            [[array] for array in typed.values()],
            {
                i: [tolerance.numbers(typed[names[i]], table.options, names[i])]
                for i, tolerance in tolerances_of(reading).items()
            },
        )

    def __len__(self) -> int:
        return len(self.keys)

    def at(self, rows: Positions) -> "Fetched":
        """The rows at these places, which never fall."""
        cells = [take_from_chunks(pieces, rows) for pieces in self.cells]
        numbers = {i: take_from_chunks(pieces, rows) for i, pieces in self.numbers.items()}
        return Fetched(self.keys[rows], self.rests[rows], self.words[:, rows], cells, numbers)


def tolerances_of(reading: RowHasher) -> Tolerances:
    """The tolerances that leave something to be judged once the words differ."""
    given = enumerate(map(reading.tolerances.get, reading.matches))
    return {i: tolerance for i, tolerance in given if tolerance and tolerance.amount}


def joined(some: Sequence[Fetched], reading: RowHasher) -> Fetched:
    """All the rows in turn."""
    width, none = len(reading.matches), np.empty(0, np.uint64)
    return Fetched(
        np.concatenate([none, *(rows.keys for rows in some)]),
        np.concatenate([none, *(rows.rests for rows in some)]),
        np.hstack([none.reshape(width, 0), *(rows.words for rows in some)]),
        [[piece for rows in some for piece in rows.cells[i]] for i in range(width)],
        {i: [piece for rows in some for piece in rows.numbers[i]] for i in tolerances_of(reading)},
    )


def unequal(old: Fetched, new: Fetched, tolerances: Tolerances) -> tuple[Fetched, Fetched]:
    """What is left of each side when equal rows have cancelled, copy for copy."""
    left = np.ones(len(old), bool), np.ones(len(new), bool)
    # A key was fetched because its rows differ, so none are equal unless it repeats.
    if ranks(old.keys).any() or ranks(new.keys).any():
        groups = [row_keys([side.keys, side.rests], len(side)) for side in (old, new)]
        a, b = _partners(groups, [ranks(group) for group in groups])
        left[0][a] = left[1][b] = False
    if tolerances:
        _cancel_close(old, new, tolerances, left)
    a, b = map(np.flatnonzero, left)
    return old if len(a) == len(old) else old.at(a), new if len(b) == len(new) else new.at(b)


def in_order(peeled: Peeled) -> Peeled:
    """The same, with the keys in rising order."""
    order = np.argsort(peeled.keys)
    return Peeled(peeled.keys[order], peeled.totals[order], peeled.complete)


def copies(rows: Fetched, keys: Keys, numbers: NDArray[np.int64]) -> Fetched:
    """Each distinct row as many times as its key's number says. The keys are in rising order."""
    leaders = np.flatnonzero(ranks(rows.keys) == 0)
    return rows.at(leaders.repeat(numbers[np.searchsorted(keys, rows.keys[leaders])]))


def versions(old: Fetched, new: Fetched) -> tuple[Positions, Positions]:
    """The old and new rows that share a key. If it repeats, like rows tend to be paired."""
    places = [ranks(side.keys, side.words.__iter__) for side in (old, new)]
    return _partners([old.keys, new.keys], places)


def differences(
    old: Fetched, a: Positions, new: Fetched, b: Positions, tolerances: Tolerances
) -> NDArray[np.bool_]:
    """Which cells differ between the rows at `a` and those at `b`, shape (columns, pairs)."""
    differ = np.array([x[a] != y[b] for x, y in zip(old.words, new.words, strict=True)])
    for i, tolerance in tolerances.items():
        if len(some := np.flatnonzero(differ[i])):
            differ[i, some] = ~tolerance.within(old.numbers[i], a[some], new.numbers[i], b[some])
    return differ


def ranks(groups: Keys, ties: Callable[[], Iterable[NDArray[np.generic]]] = tuple) -> Positions:
    """Each row's place among those of its group, in the order of `ties`."""
    ordered = np.sort(groups)
    places = np.zeros(len(groups), np.int64)
    if (ordered[1:] == ordered[:-1]).any():
        order = np.lexsort([groups, *ties()][::-1])
        places[order] = np.arange(len(groups)) - np.searchsorted(ordered, ordered)
    return places


def _partners(groups: list[Keys], places: list[Positions]) -> tuple[Positions, Positions]:
    both = zip(groups, places, strict=True)
    old, new = (row_keys([group, place.view(np.uint64)], len(group)) for group, place in both)
    a, b = np.argsort(old), np.argsort(new)
    if not len(b):
        return b, b
    old, new = old[a], new[b]
    nearby = np.searchsorted(new[:-1], old)
    met = new[nearby] == old
    return a[met], b[nearby[met]]


def _cancel_close(
    old: Fetched, new: Fetched, tolerances: Tolerances, left: tuple[NDArray[np.bool_], ...]
) -> None:
    """Among rows that agree in all exact columns, try each against its neighbours by size."""

    def grouped(side: Fetched, rows: Positions) -> tuple[Keys, Positions]:
        exact = [words[rows] for i, words in enumerate(side.words) if i not in tolerances]
        group = row_keys(exact, len(rows))
        return group, ranks(group, lambda: (nearest(*x)[rows] for x in side.numbers.values()))

    rows = [np.flatnonzero(flags) for flags in left]
    (old_groups, old_places), (new_groups, new_places) = map(grouped, (old, new), rows)
    reach = min(_NEIGHBOURS, max(old_places.max(initial=0), new_places.max(initial=0)))
    for shift in sorted(range(-reach, reach + 1), key=abs):
        i, j = (np.flatnonzero(flags[some]) for flags, some in zip(left, rows, strict=True))
        a, b = _partners([old_groups[i], new_groups[j]], [old_places[i] + shift, new_places[j]])
        a, b = rows[0][i[a]], rows[1][j[b]]
        close = ~differences(old, a, new, b, tolerances).any(axis=0)
        left[0][a[close]] = left[1][b[close]] = False
