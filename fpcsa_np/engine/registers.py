"""A sketch's matrix of cells, and the locks that protect every sketch.

Each change is one kernel call under a lock, so it happens completely or not at all.
"""

import itertools
import os
import threading
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.kernels import matrix
from fpcsa_np.kernels.arithmetic import Bit, SmallPrime
from fpcsa_np.kernels.placement import BUCKETS
from fpcsa_np.kernels.scatter import scatter

# A child forked while another thread changes a sketch would inherit a half-changed matrix, and a
# lock that no thread of its own will release. So a fork first takes every lock, which is why they
# are a fixed pool and not one for each sketch. That cannot deadlock, as no other code holds two.
_LOCKS = [threading.RLock() for _ in range(251)]
next_lock = itertools.cycle(_LOCKS).__next__


def _hold_all() -> None:
    for lock in _LOCKS:
        lock.acquire()


def _release_all() -> None:
    for lock in _LOCKS:
        lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_hold_all, after_in_parent=_release_all, after_in_child=_release_all)


class AnyRegisters(Protocol):
    """The interface that `Registers` and `KeyRegisters` offer to the scan and to `Linear`."""

    parameters: Parameters
    key_bytes: int | None
    is_quick: bool
    """Whether an update takes about a nanosecond, so that threads are seldom worth starting."""

    def scatter(self, keys: NDArray[np.uint64], operands: NDArray[np.int64]) -> None:
        """Add updates, given as 64-bit keys with one operand per key or one for all."""

    def blank(self) -> Self:
        """Return empty registers with the same parameters."""

    def merge(self, other: Self, sign: int = 1) -> None:
        """Add (1) or subtract (-1) other registers atomically; ValueError if parameters differ."""

    def take_over(self, private: Self) -> None:
        """Add registers that came from `blank`, atomically. They must not be used again.

        If nothing has been written here yet, their cells are kept and not copied.
        """

    def equals(self, other: Self) -> bool:
        """Return whether the parameters and all cells are equal."""

    def histogram(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return what the estimators need, as two arrays.

        The first has each register's highest non-zero level, or -1. The second has the number of
        non-zero cells by level and bucket.
        """


class RegisterOwner(Protocol):
    """Stores the cells for `Registers` that are only a view, as one group's are.

    The view takes this lock, and passes its calls of `scatter` and `add` on to these.
    """

    @property
    def lock(self) -> "threading.RLock": ...

    def scatter(self, keys: NDArray[np.uint64], operands: NDArray[np.int64]) -> None: ...

    def add(self, elements: NDArray[np.uint64], operand: int) -> None: ...

    def write_to(self, cells: NDArray[Any]) -> None:
        """Write the cells, and then the height, into an array of zeros."""


class Registers:
    """A matrix of m × levels cells, which implements `AnyRegisters`.

    It is stored level by level, so that the few busy levels stay in the cache. After the cells
    comes the *height*: the number of levels that may have been written. Given an `owner`, the
    registers store nothing themselves, and read and write the owner's cells.
    """

    key_bytes: int | None = None

    def __init__(self, parameters: Parameters, owner: RegisterOwner | None = None) -> None:
        self.parameters = parameters
        self._arithmetic = parameters.field.arithmetic
        self._placement = parameters.placement
        self.is_quick = isinstance(self._arithmetic, SmallPrime | Bit)
        self._cells: NDArray[Any] | None = None  # until the first write
        self._owner = owner
        self._lock = owner.lock if owner else next_lock()

    def blank(self) -> Self:
        return type(self)(self.parameters)

    def merge(self, other: Self, sign: int = 1) -> None:
        self.parameters.require_same(other.parameters)
        if len(elements := other.elements()):
            self.add(elements, self.parameters.field.operand(sign)[0])

    def take_over(self, private: Self) -> None:
        with self._lock:
            if self._cells is None and self._owner is None:
                self._cells = private._cells
                return
        self.merge(private)

    def equals(self, other: Self) -> bool:
        same_parameters = self.parameters == other.parameters
        return same_parameters and np.array_equal(self.elements(), other.elements())

    def scatter(self, keys: NDArray[np.uint64], operands: NDArray[np.int64]) -> None:
        if self._owner:
            self._owner.scatter(keys, operands)
            return
        with self._lock:
            scatter(self._arithmetic, self._writable(), self._placement, keys, operands)

    def _readable(self) -> NDArray[Any]:
        """Return the cells and the height. Unwritten registers and views get a temporary array."""
        if self._cells is not None:
            return self._cells
        parameters = self.parameters
        size = parameters.m * parameters.levels + 1
        cells: NDArray[Any] = np.zeros(size, parameters.field.cell_type)
        if self._owner:
            self._owner.write_to(cells)
        return cells

    def _writable(self) -> NDArray[Any]:
        if self._cells is None:
            self._cells = self._readable()
        return self._cells

    def add(self, elements: NDArray[np.uint64], operand: int = 1) -> None:
        """Add `operand` times a matrix of field elements, of shape (height, registers).

        If it has k times as many registers as this one, each run of k is summed into one.
        """
        if self._owner:
            self._owner.add(elements, operand)
            return
        m = self.parameters.m
        run = elements.shape[1] // m
        with self._lock:
            cells = self._writable()
            matrix.add_elements(self._arithmetic, cells, elements.ravel(), operand, run, m)

    def elements(self) -> NDArray[np.uint64]:
        """Copy the matrix as field elements, of shape (height, m), to its last non-zero level."""
        with self._lock:
            cells = self._readable()
            elements = np.zeros((int(cells[-1]), self.parameters.m), np.uint64)
            if len(elements):
                matrix.read_elements(self._arithmetic, cells, elements.ravel())
        height = len(elements)
        while height and not elements[height - 1].any():
            height -= 1
        return elements[:height]

    def pattern(self) -> NDArray[np.bool_]:
        """Return a mask of the non-zero cells, of shape (levels, m)."""
        elements = self.elements()
        return np.pad(elements != 0, [(0, self.parameters.levels - len(elements)), (0, 0)])

    def histogram(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        parameters = self.parameters
        highest = np.empty(parameters.m, np.int64)
        histogram = np.zeros((parameters.levels, BUCKETS), np.int64)
        with self._lock:
            matrix.count_non_zero(
                self._arithmetic, self._readable(), parameters.edges, highest, histogram
            )
        return highest, histogram
