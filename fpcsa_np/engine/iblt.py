"""Registers that can name their keys: the matrix with four sums to a cell, and a flat table.

The table is an invertible Bloom lookup table (Goodrich and Mitzenmacher). It gives up every key
while they fit, and the matrix gives a sample of them however many there are.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.base.checks import whole_number
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.engine.registers import Registers, next_lock
from fpcsa_np.kernels.iblt import LANES, P, add_cells, peel, scatter_keys

MAX_CAPACITY = 10**7


class Peeled(NamedTuple):
    """64-bit keys, in no useful order, and their totals as residues nearest to zero."""

    keys: NDArray[np.uint64]
    totals: NDArray[np.int64]
    complete: bool


def key_parameters(m: int, seed: int) -> Parameters:
    """The only parameters that key registers take: a default sketch's, but for these two."""
    return Parameters.check(P, m, 2**40, seed, "nonzero")


def check_capacity(capacity: int) -> int:
    """A user's `capacity`, checked."""
    return whole_number("capacity", capacity, 1, MAX_CAPACITY)


class KeyRegisters:
    """The cells of `kernels.keycells`. Each change is one kernel call under a lock."""

    def __init__(self, parameters: Parameters, capacity: int) -> None:
        self.parameters = parameters
        self.capacity = capacity = check_capacity(capacity)
        # Peeling needs 0.4073 cells a key in each part. The rest is for chance, and is frozen.
        self._part = 42 * capacity // 100 + 3 * math.isqrt(capacity) + 24
        self._table = 3 * self._part
        self.size = self._table + parameters.m * parameters.levels
        self.nbytes = 4 * LANES * self.size
        self._cells: NDArray[np.uint32] | None = None  # until the first write
        self._lock = next_lock()

    def blank(self) -> Self:
        return type(self)(self.parameters, self.capacity)

    def scatter(self, keys: NDArray[np.uint64], operands: NDArray[np.int64]) -> None:
        with self._lock:
            scatter_keys(self._writable(), self.parameters.placement, self._part, keys, operands)

    def merge(self, other: Self, sign: int = 1) -> None:
        self.parameters.require_same(other.parameters)
        if self.capacity != other.capacity:
            raise ValueError(
                "cannot combine sketches that differ in capacity: "
                f"{self.capacity:,} and {other.capacity:,}"
            )
        cells = other.cells()
        with self._lock:
            add_cells(self._writable(), cells.ravel(), sign)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the non-zero cells, and not the lock."""
        return type(self), (self.parameters, self.capacity), self.non_zero_cells()

    def __setstate__(self, cells: tuple[NDArray[np.intp], NDArray[np.uint32]]) -> None:
        self.fill(*cells)

    def equals(self, other: Self) -> bool:
        if (self.parameters, self.capacity) != (other.parameters, other.capacity):
            return False
        short, long = sorted([self.cells(), other.cells()], key=len)
        return np.array_equal(short, long[: len(short)]) and not long[len(short) :].any()

    def histogram(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        return self.first_sums().histogram()

    def first_sums(self) -> Registers:
        """The registers of the plain sketch that had the same updates."""
        sums, m = self.cells(self._table)[:, 0], self.parameters.m
        plain = Registers(self.parameters)
        plain.add(np.pad(sums.astype(np.uint64), (0, -len(sums) % m)).reshape(-1, m))
        return plain

    def peel(self) -> Peeled:
        """The keys that can be named. The registers stay as they are."""
        cells = self.cells().ravel()
        room = len(cells) // LANES
        keys, totals = np.empty(room, np.uint64), np.empty(room, np.int64)
        waiting = np.empty(2 * room + 1, np.uint32)
        found = peel(cells, self.parameters.placement, self._part, waiting, keys, totals)
        return Peeled(keys[:found], totals[:found], not cells.any())

    def cells(self, start: int = 0) -> NDArray[np.uint32]:
        """A copy of the cells from `start`, as rows of four. All later ones are zero."""
        with self._lock:
            if self._cells is None:
                return np.zeros((self._table - start, LANES), np.uint32)
            extent = max(int(self._cells[-LANES]), self._table)
            return self._cells.reshape(-1, LANES)[start:extent].copy()

    def non_zero_cells(self) -> tuple[NDArray[np.intp], NDArray[np.uint32]]:
        """Return the positions of the non-zero cells in rising order, and their sums."""
        cells = self.cells()
        positions = np.flatnonzero(is_non_zero(cells))
        return positions, cells.take(positions, axis=0)

    def fill(self, places: NDArray[np.intp], sums: NDArray[np.uint32]) -> None:
        """Set cells of new registers, given in rising order of place."""
        if len(places):
            cells = self._writable().reshape(-1, LANES)
            cells[places], cells[-1, 0] = sums, places[-1] + 1

    def _writable(self) -> NDArray[np.uint32]:
        if self._cells is None:
            self._cells = np.zeros(LANES * (self.size + 1), np.uint32)
        return self._cells


def is_non_zero(cells: NDArray[np.uint32]) -> NDArray[np.bool_]:
    """Return a mask of the cells in which any of the four sums is not zero."""
    # Four booleans read as one number: far quicker than `any` along so short an axis.
    non_zero: NDArray[np.bool_] = (cells != 0).view(np.uint32).ravel() != 0
    return non_zero


def add_optional(*terms: KeyRegisters | None) -> KeyRegisters | None:
    """Return the sum as new registers, or None if any term is None."""
    given = [term for term in terms if term is not None]
    if len(given) < len(terms):
        return None
    total = given[0].blank()
    for term in given:
        total.merge(term)
    return total
