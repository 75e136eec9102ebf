"""The registers of a key sketch: an IBLT beside a register matrix, both able to name their keys.

An IBLT is an invertible Bloom lookup table (Goodrich and Mitzenmacher). Each key is added to one
cell in each of its three subtables, and to one cell of the matrix. Every cell holds four sums, from
which a key can be read if it is alone there. *Peeling* reads such a key and subtracts it from all
its cells, which may leave other keys alone in theirs.

The IBLT yields every live key while they fit its capacity. The matrix yields a sample of them
however many there are.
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

_BLOCK = 2**20  # cells that are searched at once
_LARGE = 2**24  # cells: more than the largest IBLT, so mostly a matrix's empty levels


class Peeled(NamedTuple):
    """The result of peeling.

    Attributes:
        keys: The 64-bit keys that were named, in no useful order.
        totals: Each key's total modulo P, as the residue nearest to zero.
        complete: Whether every cell ended as zero, so that these are all the live keys.
    """

    keys: NDArray[np.uint64]
    totals: NDArray[np.int64]
    complete: bool


def key_parameters(m: int, seed: int) -> Parameters:
    """Return the parameters for `KeyRegisters`: a default sketch's, except for m and the seed."""
    return Parameters.check(P, m, 2**40, seed, "nonzero")


def check_capacity(capacity: int) -> int:
    """Return a user's `capacity` as an int, or raise if it is not a whole number in range."""
    return whole_number("capacity", capacity, 1, MAX_CAPACITY)


class KeyRegisters:
    """An IBLT and a register matrix in one array, laid out as `kernels.iblt` describes.

    It implements `AnyRegisters`. Each change is one kernel call under a lock, so it is atomic.

    Attributes:
        capacity: How many live keys the IBLT is sized to name in full.
        size: The number of cells, in the IBLT and the matrix together.
    """

    def __init__(self, parameters: Parameters, capacity: int) -> None:
        self.parameters = parameters
        self.capacity = capacity = check_capacity(capacity)
        # Peeling needs 0.4073 cells per key in each subtable, and the rest is a margin for bad
        # luck. Stored bytes depend on this formula, so it cannot change.
        self._subtable_size = 42 * capacity // 100 + 3 * math.isqrt(capacity) + 24
        self._iblt_size = 3 * self._subtable_size
        self.size = self._iblt_size + parameters.m * parameters.levels
        self.nbytes = 4 * LANES * self.size
        self._cells: NDArray[np.uint32] | None = None  # until the first write
        self._lock = next_lock()

    def blank(self) -> Self:
        return type(self)(self.parameters, self.capacity)

    def scatter(self, keys: NDArray[np.uint64], operands: NDArray[np.int64]) -> None:
        with self._lock:
            scatter_keys(
                self._writable(), self.parameters.placement, self._subtable_size, keys, operands
            )

    def merge(self, other: Self, sign: int = 1) -> None:
        self.parameters.require_same(other.parameters)
        if self.capacity != other.capacity:
            raise ValueError(
                "cannot combine sketches that differ in capacity: "
                f"{self.capacity:,} and {other.capacity:,}"
            )
        if other._extent() > _LARGE:  # most pages are untouched, and so take no memory
            positions, sums = other.non_zero_cells()
            with self._lock:
                own = self._writable().reshape(-1, LANES)
                own[positions] = (own[positions] + sign * sums.astype(np.int64)) % P
                own[-1, 0] = max(own[-1, 0], positions.max(initial=0) + 1)
            return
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
        ours, theirs = self.non_zero_cells(), other.non_zero_cells()
        return np.array_equal(ours[0], theirs[0]) and np.array_equal(ours[1], theirs[1])

    def histogram(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        return self.first_sums().histogram()

    def first_sums(self) -> Registers:
        """Return the registers of a plain sketch with the same updates: each cell's first sum."""
        sums, m = self.cells(self._iblt_size)[:, 0], self.parameters.m
        plain = Registers(self.parameters)
        plain.add(np.pad(sums.astype(np.uint64), (0, -len(sums) % m)).reshape(-1, m))
        return plain

    def peel(self) -> Peeled:
        """Name as many keys as possible. This peels a copy, so the registers do not change."""
        cells = self.cells().ravel()
        most_keys = len(cells) // LANES  # a cell names at most one key
        keys, totals = np.empty(most_keys, np.uint64), np.empty(most_keys, np.int64)
        queue = np.empty(2 * most_keys + 1, np.uint32)
        count = peel(cells, self.parameters.placement, self._subtable_size, queue, keys, totals)
        return Peeled(keys[:count], totals[:count], not cells.any())

    def cells(self, start: int = 0) -> NDArray[np.uint32]:
        """Copy the cells from index `start`, in shape (cells, 4). Trailing zeros may be omitted."""
        with self._lock:
            if self._cells is None:
                return np.zeros((self._iblt_size - start, LANES), np.uint32)
            return self._cells.reshape(-1, LANES)[start : self._extent()].copy()

    def non_zero_cells(self) -> tuple[NDArray[np.intp], NDArray[np.uint32]]:
        """Return the positions of the non-zero cells in rising order, and their sums."""
        with self._lock:
            if self._cells is None:
                return np.empty(0, np.intp), np.empty((0, LANES), np.uint32)
            cells = self._cells.reshape(-1, LANES)[: self._extent()]
            starts = range(0, len(cells), _BLOCK)
            blocks = [np.flatnonzero(is_non_zero(cells[i : i + _BLOCK])) + i for i in starts]
            positions = np.concatenate(blocks)
            return positions, cells.take(positions, axis=0)

    def _extent(self) -> int:
        """Return an index from which all cells are zero. It is past the IBLT."""
        return max(0 if self._cells is None else int(self._cells[-LANES]), self._iblt_size)

    def fill(self, positions: NDArray[np.intp], sums: NDArray[np.uint32]) -> None:
        """Set cells of registers that are still empty. The positions must be in rising order."""
        if len(positions):
            cells = self._writable().reshape(-1, LANES)
            cells[positions] = sums
            cells[-1, 0] = positions[-1] + 1  # the extent

    def _writable(self) -> NDArray[np.uint32]:
        """Return the flat array of sums, allocating it on first use.

        It ends with one extra cell, whose first sum is the extent: no cell from that index on has
        been written.
        """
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
    # Merging into one total allocates one IBLT, however many terms there are.
    total = given[0].blank()
    for term in given:
        total.merge(term)
    return total
