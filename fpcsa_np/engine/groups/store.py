"""The mutable store of many groups' cells.

Each group's cells are a list, as `sparse` describes. Adding to the lists means rewriting them all,
so updates wait as *pending* terms, and are *flushed* into the lists once there are enough to be
worth it. In a scan each worker fills a private store, and the result is merged in one step.
"""

import contextlib
import threading
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.engine import estimators
from fpcsa_np.engine.groups import labels, sparse
from fpcsa_np.engine.groups.numbering import Numbering
from fpcsa_np.engine.groups.sparse import CellLists, Indices, Spans, UnsortedTerms
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.engine.registers import next_lock
from fpcsa_np.kernels import grouping
from fpcsa_np.keys.columns import Column
from fpcsa_np.keys.primitives import Keys

_WORKER_PENDING = 2**20  # a worker lets this many terms wait, or as many as it has cells
_CELLS_PER_PENDING = 8  # between calls, there are at least this many cells for each pending term
_MAX_SEARCHED = 2**16  # a look-up searches up to this many pending terms; past that it flushes
_MAX_PIECES = 64  # arrays of labels, or small arrays of terms, that may pile up unconcatenated


class FrozenGroups(NamedTuple):
    """An immutable view of groups at one moment, indexed by group number.

    Attributes:
        keys: The 64-bit key of each group's label.
        lists: Each group's non-zero cells, unless there are `spans`.
        spans: If given, the groups are running totals or windows that have not been computed:
            each is the sum of the lists in its span.
    """

    parameters: Parameters
    keys: Keys
    labels: Column
    lists: CellLists
    spans: Spans | None = None

    def counts(self, confidence: float) -> NDArray[np.float64]:
        """Return the groups' estimates, lows and highs, in an array of shape (3, groups)."""
        if self.spans is None:
            numbers, no_signs = np.arange(len(self.keys)), np.empty(0, np.int8)
            spans, signs = Spans(numbers, numbers + 1), (no_signs, no_signs)
        else:
            spans, signs = self.spans, sparse.span_signs(self.parameters, self.lists, self.spans)
        starts, cells, _ = self.lists
        return estimators.count_lists(self.parameters, starts, cells, spans, signs, confidence)

    def materialized(self) -> "FrozenGroups":
        """Compute any running totals, so that each group's list holds all of its cells."""
        if self.spans is None:
            return self
        lists = sparse.sum_spans(self.parameters, self.lists, self.spans)
        return self._replace(lists=lists, spans=None)

    def take(self, order: Indices) -> "FrozenGroups":
        """Select groups by number, in the given order."""
        parameters, lists = self.parameters, self.materialized().lists
        lists = sparse.add_lists(parameters, lists, order, sparse.NO_TERMS, order)
        return FrozenGroups(parameters, self.keys[order], labels.take(self.labels, order), lists)

    def equals(self, other: "FrozenGroups") -> bool:
        """Return whether the non-empty groups have equal labels and cells, in whatever order."""
        side_arrays, side_labels = [], []
        for side in (self.materialized(), other.materialized()):
            non_empty = np.flatnonzero(np.diff(side.lists.starts))
            order = non_empty[np.argsort(side.keys[non_empty])]
            lists = sparse.add_lists(side.parameters, side.lists, order, sparse.NO_TERMS, order)
            side_arrays.append((side.keys[order], *lists))
            side_labels.append(labels.take(side.labels, order))
        if not all(map(np.array_equal, *side_arrays)):
            return False
        if not len(order):  # all groups are empty, and then the parameters do not matter
            return True
        return self.parameters == other.parameters and labels.equal_in_python(*side_labels)

    def total(self) -> NDArray[np.uint64]:
        """Return the sum of all groups, as field elements of shape (height, m)."""
        parameters, everything = self.parameters, Spans(np.array([0]), np.array([len(self.keys)]))
        total = sparse.sum_spans(parameters, self.materialized().lists, everything)
        height = int(total.cells.max(initial=0)) // parameters.m + 1
        elements = np.zeros((height, parameters.m), np.uint64)
        elements.ravel()[total.cells] = total.numbers
        return elements


class GroupStore:
    """A mutable set of groups, with their labels and cells. A group's number never changes."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.lock = next_lock()
        self._numbering = Numbering()
        self._labels: tuple[Column, ...] = ()
        self._lists = sparse.empty_lists(parameters)
        self._spans: Spans | None = None
        self._pending: tuple[UnsortedTerms, ...] = ()
        self._pending_count = 0

    @classmethod
    def of(cls, frozen: FrozenGroups) -> "GroupStore":
        """Make a store that starts from these groups, and shares their arrays."""
        self = cls(frozen.parameters)
        self._numbering, self._labels = Numbering(frozen.keys), (frozen.labels,)
        self._lists, self._spans = frozen.lists, frozen.spans
        return self

    def __len__(self) -> int:
        return len(self._numbering)

    def frozen(self) -> FrozenGroups:
        """Flush the pending terms, and return a view that later changes do not affect."""
        with self.lock:
            self._flush()
            keys = self._numbering.keys
            return FrozenGroups(self.parameters, keys, self.labels(), self._lists, self._spans)

    def labels(self) -> Column:
        """Return each group's label, as one column."""
        with self.lock:
            self._labels = (labels.concatenate(self._labels),)
            return self._labels[0]

    def find(self, key: Keys) -> int | None:
        """Return the number of the group whose key is `key[0]`, or None if there is none."""
        with self.lock:
            number = int(self._numbering.find(key)[0])
        return None if number == grouping.ABSENT else number

    def has(self, keys: Keys) -> NDArray[np.bool_]:
        """Return which of these keys are those of groups."""
        with self.lock:
            return self._numbering.find(keys) != grouping.ABSENT

    def label_ends(self) -> tuple[Column, ...]:
        """Return the oldest and the newest piece of the labels, without concatenating any."""
        pieces = [piece for piece in self._labels if len(piece)]
        return (*pieces[:1], *pieces[1:][-1:])

    def number(self, groups: Column) -> NDArray[np.uint32]:
        """Return the number of the group that has each label, making any that is new.

        This and `add_pending` are for a worker's private store: they take no lock, and a failure
        leaves the store unusable.
        """
        group_keys = labels.keys_of(groups)
        numbers, first_rows = self._numbering.add(group_keys)
        if len(first_rows):
            self._labels += (labels.pick(groups, first_rows, group_keys[first_rows]),)
        return numbers

    def add_pending(self, unsorted: UnsortedTerms) -> None:
        """Add terms to existing groups, and flush if many are waiting."""
        self._add_pending(unsorted)
        if self._pending_count > max(_WORKER_PENDING, self._size):
            self._flush()

    def merge(self, other: FrozenGroups, sign: int = 1) -> NDArray[np.uint32]:
        """Add (1) or subtract (-1) other groups atomically, and return their numbers here."""
        self.parameters.require_same(other.parameters)
        other = other.materialized()
        with self._transaction():
            if not len(self) and sign == 1:
                self._numbering, self._labels = Numbering(other.keys), (other.labels,)
                self._lists = other.lists
                return np.arange(len(self), dtype=np.uint32)
            numbers, first_rows = self._numbering.add(other.keys)
            if len(first_rows):
                self._labels += (labels.take(other.labels, first_rows),)
            if len(self._labels) > _MAX_PIECES:
                self.labels()  # concatenates the pieces
            terms = sparse.as_terms(self.parameters, other.lists, sign)
            if _CELLS_PER_PENDING * len(terms.cells) > self._size:
                self._add_to_lists(terms, sparse.inverse_indices(numbers, len(self)))
            else:
                matrices = np.repeat(numbers, np.diff(terms.starts))
                self._add_pending(UnsortedTerms(matrices, terms.cells, terms.numbers))
            return numbers

    def add_terms(self, unsorted: UnsortedTerms) -> None:
        """Add terms to existing groups, atomically."""
        with self._transaction():
            self._add_pending(unsorted)

    def terms_of(self, number: int) -> tuple[NDArray[np.uint32], NDArray[np.uint64]]:
        """Return the cell indices and the terms that add up to one group's matrix."""
        with self.lock:
            if self._pending_count > _MAX_SEARCHED:
                self._flush()
            starts, cells, elements = self._lists
            bounds = [number, number + 1]
            if self._spans is not None:
                bounds = [self._spans.firsts[number], self._spans.ends[number]]
            # A group that is newer than the last flush has no list, and so gets an empty span.
            span = slice(*starts.take(bounds, mode="clip"))
            cells, terms = cells[span], sparse.terms_of(self.parameters, elements[span], 1)
            if not self._pending_count:
                return cells, terms
            pending = _concatenate(self._pending)
            self._pending = (pending,)
            matches = np.flatnonzero(pending.matrices == number)
            cells = np.append(cells, pending.cells[matches])
            return cells, np.append(terms, pending.terms[matches])

    @property
    def _size(self) -> int:
        """The cost of rewriting the lists: their cells, plus one for each group."""
        return len(self._lists.cells) + len(self)

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        """Hold the lock for a change, and roll the change back if anything is raised.

        Running totals are computed first, or a change to one group would reach the later ones too.
        """
        with self.lock:
            saved, keys = dict(vars(self)), self._numbering.keys
            try:
                if self._spans is not None:
                    self._lists, self._spans = self.frozen().materialized().lists, None
                yield
                if _CELLS_PER_PENDING * self._pending_count > self._size:
                    self._flush()
            except BaseException:
                vars(self).update(saved, _numbering=Numbering(keys))
                raise

    def _add_pending(self, unsorted: UnsortedTerms) -> None:
        """Append pending terms, and concatenate the pieces if they are many and small."""
        self._pending += (unsorted,)
        self._pending_count += len(unsorted.cells)
        pieces = len(self._pending)
        if pieces > _MAX_PIECES and self._pending_count < _MAX_SEARCHED * pieces // _MAX_PIECES:
            self._pending = (_concatenate(self._pending),)

    def _flush(self) -> None:
        """Add the pending terms to the lists, and give every new group a list."""
        if self._pending or (self._spans is None and len(self._lists.starts) <= len(self)):
            indices, terms = np.arange(len(self)), sparse.sort_into_lists(self._pending, len(self))
            lists = sparse.add_lists(self.parameters, self._lists, indices, terms, indices)
            # One call, so that Ctrl-C cannot leave terms both added and pending.
            vars(self).update(_lists=lists, _pending=(), _pending_count=0)

    def _add_to_lists(self, terms: CellLists, indices: Indices) -> None:
        """Add list `indices[i]` of the terms straight to group i, for every group."""
        every_group = np.arange(len(self))
        self._lists = sparse.add_lists(self.parameters, self._lists, every_group, terms, indices)


def _concatenate(pieces: Sequence[UnsortedTerms]) -> UnsortedTerms:
    if len(pieces) == 1:
        return pieces[0]
    return UnsortedTerms(*map(np.concatenate, zip(*pieces, strict=True)))


class GroupView(NamedTuple):
    """One group of a store, as the `RegisterOwner` behind the sketch that a look-up returns."""

    groups: GroupStore
    number: int

    @property
    def lock(self) -> "threading.RLock":
        return self.groups.lock

    def scatter(self, keys: Keys, operands: NDArray[np.int64]) -> None:
        numbers = np.full(len(keys), self.number, np.uint32)
        terms = sparse.locate_updates(self.groups.parameters, numbers, keys, operands)
        self.groups.add_terms(terms)

    def add(self, elements: NDArray[np.uint64], operand: int) -> None:
        cells = np.flatnonzero(elements).astype(np.uint32)
        terms = sparse.terms_of(self.groups.parameters, elements.ravel()[cells], operand)
        numbers = np.full(len(cells), self.number, np.uint32)
        self.groups.add_terms(UnsortedTerms(numbers, cells, terms))

    def write_to(self, cells: NDArray[Any]) -> None:
        parameters = self.groups.parameters
        cell_indices, terms = self.groups.terms_of(self.number)
        grouping.add_terms(parameters.field.arithmetic, cells, cell_indices, terms)
        cells[-1] = int(cell_indices.max(initial=0)) // parameters.m + 1
