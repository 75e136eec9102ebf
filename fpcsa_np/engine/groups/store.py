"""The registers of many groups.

Updates wait as loose terms, and are settled into the groups' lists once they are many enough to
repay rewriting those. A worker gathers into groups of its own, which nobody else can see, and the
result is then added in one step.
"""

import contextlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.engine import estimators
from fpcsa_np.engine.groups import labels, sparse
from fpcsa_np.engine.groups.numbering import Numbering
from fpcsa_np.engine.groups.sparse import Lists, Loose, Rows
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.engine.registers import next_lock
from fpcsa_np.kernels import grouping
from fpcsa_np.keys import encode_column, with_nulls
from fpcsa_np.keys.columns import Column
from fpcsa_np.keys.primitives import Keys

_GATHERED = 2**20  # a worker lets this many terms wait, or as many as it has cells
_KEPT_SHARE = 8  # between calls, the terms that wait are at most an eighth of the cells
_SEARCHED = 2**16  # up to here, a look-up searches the waiting terms and does not settle them
_PIECES = 64


class Frozen(NamedTuple):
    """Groups at one moment. With `origins`, group i is the sum of lists origins[i] to i."""

    parameters: Parameters
    keys: Keys
    labels: Column
    lists: Lists
    origins: Rows | None = None

    def counts(self, confidence: float) -> NDArray[np.float64]:
        """Estimates, lows and highs, shape (3, groups)."""
        fresh, signs = np.ones(len(self.keys), bool), np.empty(0, np.int8)
        if self.origins is not None:
            fresh = self.origins == np.arange(len(fresh))
            signs = sparse.running_signs(self.parameters, self.lists, fresh)
        starts, cells, _ = self.lists
        return estimators.count_lists(self.parameters, starts, cells, signs, fresh, confidence)

    def plain(self) -> "Frozen":
        """The same groups, each with a list of its own."""
        if self.origins is None:
            return self
        lists = sparse.running_totals(self.parameters, self.lists, self.origins)
        return self._replace(lists=lists, origins=None)

    def arranged(self, order: Rows) -> "Frozen":
        """These groups, in this order."""
        lists = sparse.combined(self.parameters, self.plain().lists, order, sparse.NO_TERMS, order)
        return Frozen(self.parameters, self.keys[order], labels.take(self.labels, order), lists)

    def equals(self, other: "Frozen") -> bool:
        """Whether the groups that are not empty are the same, in whatever order."""
        sides, names = [], []
        for side in (self.plain(), other.plain()):
            used = np.flatnonzero(np.diff(side.lists.starts))
            order = used[np.argsort(side.keys[used])]
            lists = sparse.combined(side.parameters, side.lists, order, sparse.NO_TERMS, order)
            sides.append((side.keys[order], *lists))
            names.append(labels.take(side.labels, order))
        if not all(map(np.array_equal, *sides)):
            return False
        return not len(order) or (self.parameters == other.parameters and labels.alike(*names))

    def total(self) -> NDArray[np.uint64]:
        """The sum of all groups, as `Registers.add` takes it."""
        parameters, first = self.parameters, np.zeros(1, np.int64)
        terms = sparse.as_terms(parameters, self.plain().lists)
        terms = terms._replace(starts=terms.starts[[0, -1]])
        total = sparse.combined(parameters, sparse.no_elements(parameters), first, terms, first)
        height = int(total.cells.max(initial=0)) // parameters.m + 1
        elements = np.zeros((height, parameters.m), np.uint64)
        elements.ravel()[total.cells] = total.numbers
        return elements


class Grouped:
    """Groups that can change. A group keeps its number for good."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.lock = next_lock()
        self._numbering = Numbering()
        self._labels: tuple[Column, ...] = ()
        self._lists = sparse.no_elements(parameters)
        self._origins: Rows | None = None
        self._loose: tuple[Loose, ...] = ()
        self._waiting = 0

    @classmethod
    def of(cls, frozen: Frozen) -> "Grouped":
        """Groups that start from these."""
        self = cls(frozen.parameters)
        self._numbering, self._labels = Numbering(frozen.keys), (frozen.labels,)
        self._lists, self._origins = frozen.lists, frozen.origins
        return self

    def __len__(self) -> int:
        return len(self._numbering)

    def frozen(self) -> Frozen:
        """The groups as they are now."""
        with self.lock:
            self._settle()
            keys = self._numbering.keys
            return Frozen(self.parameters, keys, self.labels(), self._lists, self._origins)

    def labels(self) -> Column:
        """Each group's label."""
        with self.lock:
            self._labels = (labels.join(self._labels),)
            return self._labels[0]

    def find(self, key: Keys) -> int | None:
        """The number of the group with this one key."""
        with self.lock:
            number = int(self._numbering.find(key)[0])
        return None if number == grouping.ABSENT else number

    def gather(self, groups: Column, keys: Keys, operands: NDArray[np.int64]) -> NDArray[np.uint32]:
        """Add updates, and return their groups' numbers. A failure spoils the groups."""
        words = with_nulls(encode_column(groups))
        numbers, firsts = self._numbering.add(words)
        if len(firsts):
            self._labels += (labels.pick(groups, firsts, words[firsts]),)
        self._push(sparse.located(self.parameters, numbers, keys, operands))
        if self._waiting > max(_GATHERED, self._size):
            self._settle()
        return numbers

    def merge(self, other: Frozen, sign: int = 1) -> NDArray[np.uint32]:
        """Add or subtract other groups, all or not at all; returns their numbers here."""
        self.parameters.require_same(other.parameters)
        other = other.plain()
        with self._changing():
            if not len(self) and sign == 1:
                self._numbering, self._labels = Numbering(other.keys), (other.labels,)
                self._lists = other.lists
                return np.arange(len(self), dtype=np.uint32)
            numbers, firsts = self._numbering.add(other.keys)
            if len(firsts):
                self._labels += (labels.take(other.labels, firsts),)
            if len(self._labels) > _PIECES:
                self.labels()
            terms = sparse.as_terms(self.parameters, other.lists, sign)
            if _KEPT_SHARE * len(terms.cells) > self._size:
                self._combine(terms, sparse.rows_from(numbers, len(self)))
            else:
                self._push(Loose(np.repeat(numbers, np.diff(terms.starts)), *terms[1:]))
            return numbers

    def add_terms(self, loose: Loose) -> None:
        """Add to groups that exist, all or not at all."""
        with self._changing():
            self._push(loose)

    def terms_of(self, number: int) -> tuple[NDArray[np.uint32], NDArray[np.uint64]]:
        """Cells and terms that add up to one group's matrix."""
        with self.lock:
            if self._waiting > _SEARCHED:
                self._settle()
            starts, cells, elements = self._lists
            first = number if self._origins is None else self._origins[number]
            span = slice(*starts.take([first, number + 1], mode="clip"))
            cells, terms = cells[span], sparse.terms_of(self.parameters, elements[span], 1)
            if not self._waiting:
                return cells, terms
            self._loose = (loose := _joined(self._loose),)
            mine = np.flatnonzero(loose.matrices == number)
            return np.append(cells, loose.cells[mine]), np.append(terms, loose.terms[mine])

    @property
    def _size(self) -> int:
        return len(self._lists.cells) + len(self)

    @contextlib.contextmanager
    def _changing(self) -> Iterator[None]:
        with self.lock:
            before, keys = dict(vars(self)), self._numbering.keys
            try:
                if self._origins is not None:
                    self._lists, self._origins = self.frozen().plain().lists, None
                yield
                if _KEPT_SHARE * self._waiting > self._size:
                    self._settle()
            except BaseException:
                vars(self).update(before, _numbering=Numbering(keys))
                raise

    def _push(self, loose: Loose) -> None:
        self._loose, self._waiting = (*self._loose, loose), self._waiting + len(loose.cells)
        if len(self._loose) > _PIECES and self._waiting < _SEARCHED * len(self._loose) // _PIECES:
            self._loose = (_joined(self._loose),)

    def _settle(self) -> None:
        if self._loose or len(self._lists.starts) <= len(self):
            rows, terms = np.arange(len(self)), sparse.listed(self._loose, len(self))
            lists = sparse.combined(self.parameters, self._lists, rows, terms, rows)
            vars(self).update(_lists=lists, _loose=(), _waiting=0)  # one step, for Ctrl-C

    def _combine(self, terms: Lists, rows: Rows) -> None:
        mine = np.arange(len(self))
        self._lists = sparse.combined(self.parameters, self._lists, mine, terms, rows)


def _joined(pieces: Sequence[Loose]) -> Loose:
    return pieces[0] if len(pieces) == 1 else Loose(*map(np.concatenate, zip(*pieces, strict=True)))


class Member(NamedTuple):
    """The home of one group's registers."""

    groups: Grouped
    number: int

    @property
    def lock(self) -> Any:
        return self.groups.lock

    def scatter(self, keys: Keys, operands: NDArray[np.int64]) -> None:
        numbers = np.full(len(keys), self.number, np.uint32)
        self.groups.add_terms(sparse.located(self.groups.parameters, numbers, keys, operands))

    def add(self, elements: NDArray[np.uint64], operand: int) -> None:
        cells = np.flatnonzero(elements).astype(np.uint32)
        terms = sparse.terms_of(self.groups.parameters, elements.ravel()[cells], operand)
        self.groups.add_terms(Loose(np.full(len(cells), self.number, np.uint32), cells, terms))

    def write_to(self, cells: NDArray[Any]) -> None:
        parameters, (used, terms) = self.groups.parameters, self.groups.terms_of(self.number)
        grouping.spread(parameters.field.arithmetic, cells, used, terms)
        cells[-1] = int(used.max(initial=0)) // parameters.m + 1


class Gatherer:
    """One worker's groups, and the part of the scan in which it first met each."""

    def __init__(self, parameters: Parameters) -> None:
        self.groups = Grouped(parameters)
        self._known: dict[int, int] = {-1: 0}  # how many groups there were after each part

    def add(
        self, groups: Column, keys: Keys, operands: NDArray[np.int64], part: int
    ) -> NDArray[np.uint32]:
        """As `Grouped.gather`."""
        numbers = self.groups.gather(groups, keys, operands)
        self._known[part] = len(self.groups)
        return numbers

    @property
    def first_parts(self) -> NDArray[np.int64]:
        return np.repeat(list(self._known)[1:], np.diff(list(self._known.values())))


def gathered(workers: Sequence[Gatherer]) -> tuple[Frozen, list[NDArray[np.uint32]]]:
    """The workers' sum as one worker would have found it, and their groups' numbers in it."""
    if len(workers) == 1:
        return workers[0].groups.frozen(), [np.arange(len(workers[0].groups), dtype=np.uint32)]
    with ThreadPoolExecutor(len(workers)) as pool:
        shares = list(pool.map(Grouped.frozen, [worker.groups for worker in workers]))
    parameters, edges = shares[0].parameters, np.cumsum([len(s.keys) for s in shares])[:-1]

    # A part is one worker's alone, so a stable sort by part restores the order of the rows.
    order = np.argsort(np.concatenate([w.first_parts for w in workers]), kind="stable")
    numbering, numbers = Numbering(), np.empty(len(order), np.uint32)
    numbers[order], firsts = numbering.add(np.concatenate([s.keys for s in shares])[order])
    is_first = np.zeros(len(order), bool)
    is_first[order[firsts]] = True
    winners = zip(shares, np.split(is_first, edges), strict=True)
    names = labels.join([labels.take(share.labels, np.flatnonzero(won)) for share, won in winners])
    names = labels.take(names, np.argsort(numbers[is_first]))

    count, renumbered = len(numbering), np.split(numbers, edges)
    lists, rows = shares[0].lists, sparse.rows_from(renumbered[0], count)
    for share, theirs in zip(shares[1:], renumbered[1:], strict=True):
        terms = sparse.as_terms(parameters, share.lists)
        lists = sparse.combined(parameters, lists, rows, terms, sparse.rows_from(theirs, count))
        rows = np.arange(count)
    return Frozen(parameters, numbering.keys, names, lists), renumbered
