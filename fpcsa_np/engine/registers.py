"""The register matrix. Each change is one kernel call under a lock, so it is all or nothing."""

import itertools
import os
import threading
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.kernels import matrix
from fpcsa_np.kernels.arithmetic import SmallPrime
from fpcsa_np.kernels.placement import BUCKETS
from fpcsa_np.kernels.scatter import scatter, scatter_in_lanes

# A fixed pool rather than a lock each, so that a fork can take them all: the child then has no
# half-changed matrix and no lock held by a thread that it lacks. No thread ever holds two.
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
    """What the scan and `Linear` need of any kind of registers."""

    parameters: Parameters

    def scatter(self, keys: NDArray[np.uint64], operands: NDArray[np.int64]) -> None:
        """Apply updates, with one operand per key or one for all."""

    def blank(self) -> Self:
        """Zeros of the same shape."""

    def merge(self, other: Self, sign: int = 1) -> None:
        """Add or subtract others in one step; ValueError if their parameters differ."""

    def equals(self, other: Self) -> bool:
        """Whether the parameters and all cells are equal."""

    def histogram(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each row's highest non-zero level or -1, and the non-zero cells by level and bucket."""


class RegisterOwner(Protocol):
    """What keeps the cells of registers that are only a view of them."""

    @property
    def lock(self) -> "threading.RLock": ...

    def scatter(self, keys: NDArray[np.uint64], operands: NDArray[np.int64]) -> None: ...

    def add(self, elements: NDArray[np.uint64], operand: int) -> None: ...

    def write_to(self, cells: NDArray[Any]) -> None:
        """Put the cells and the height into zeros."""


class Registers:
    """m × levels cells, level-major so that the few busy levels stay in the cache."""

    def __init__(self, parameters: Parameters, home: RegisterOwner | None = None) -> None:
        self.parameters = parameters
        self._arithmetic = parameters.field.arithmetic
        self._placement = parameters.placement
        in_lanes = isinstance(self._arithmetic, SmallPrime) and parameters.by_shifts
        small = parameters.m <= 2**13  # past that the cache is the limit, and `scatter` prefetches
        self._scatter = scatter_in_lanes if in_lanes and small else scatter
        self._cells: NDArray[Any] | None = None  # until the first write
        self._home = home
        self._lock = home.lock if home else next_lock()

    def blank(self) -> Self:
        return type(self)(self.parameters)

    def merge(self, other: Self, sign: int = 1) -> None:
        self.parameters.require_same(other.parameters)
        if len(elements := other.elements()):
            self.add(elements, self.parameters.field.operand(sign)[0])

    def equals(self, other: Self) -> bool:
        same_shape = self.parameters == other.parameters
        return same_shape and np.array_equal(self.elements(), other.elements())

    def scatter(self, keys: NDArray[np.uint64], operands: NDArray[np.int64]) -> None:
        if self._home:
            self._home.scatter(keys, operands)
            return
        with self._lock:
            self._scatter(self._arithmetic, self._writable(), self._placement, keys, operands)

    def _readable(self) -> NDArray[Any]:
        """The cells and then the height: the number of levels that may have been written."""
        if self._cells is not None:
            return self._cells
        parameters = self.parameters
        size = parameters.m * parameters.levels + 1
        cells: NDArray[Any] = np.zeros(size, parameters.field.cell_type)
        if self._home:
            self._home.write_to(cells)
        return cells

    def _writable(self) -> NDArray[Any]:
        if self._cells is None:
            self._cells = self._readable()
        return self._cells

    def add(self, elements: NDArray[np.uint64], operand: int = 1) -> None:
        """Add a multiple of another matrix. If that has more rows, runs of them are summed."""
        if self._home:
            self._home.add(elements, operand)
            return
        rows = self.parameters.m
        run = elements.shape[1] // rows
        with self._lock:
            cells = self._writable()
            matrix.add_elements(self._arithmetic, cells, elements.ravel(), operand, run, rows)

    def elements(self) -> NDArray[np.uint64]:
        """The matrix as field elements, shape (height, m), up to its last non-zero level."""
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
        """Which cells are non-zero, shape (levels, m)."""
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
