"""The registers of a key sketch: an IBLT beside a register matrix, both able to name their keys.

An IBLT is an invertible Bloom lookup table (Goodrich and Mitzenmacher). Each key is added to one
cell in each of its three subtables, and to one cell of the matrix. Every cell holds four sums, from
which a key can be read if it is alone there. *Peeling* reads such a key and subtracts it from all
its cells, which may leave other keys alone in theirs.

The IBLT yields every live key while they fit its capacity. The matrix yields a sample of them
however many there are.

With `key_bytes`, every cell has further sums, from which the key's own bytes can be read.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.base.checks import whole_number
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.engine.registers import Registers, next_lock
from fpcsa_np.kernels import iblt
from fpcsa_np.kernels.iblt import LANES
from fpcsa_np.kernels.residues import LIMB_BITS, VECTOR, P
from fpcsa_np.keys.serializer import Serialized

MAX_CAPACITY = 10**7
MAX_KEY_BYTES = 4096
MAX_PRODUCTS = {"capacity": 5 * 10**8, "m": 2 * 10**7}
"""Limits on `key_bytes` times each of these. At the first, the IBLT takes about 1 GB."""

_MIN_LIMBS = 3  # enough for any 64-bit integer

_LINE = 64  # bytes in a cache line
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


class PeeledBytes(NamedTuple):
    """What else peeling gives for each key, from registers with `key_bytes`.

    Attributes:
        serialized: A row of bytes for each key, which starts with the serialized key.
        rows: In a snapshot, the number of rows that have each key, as the residue nearest to zero.
    """

    serialized: NDArray[np.uint8]
    rows: NDArray[np.int64]


def key_parameters(m: int, seed: int) -> Parameters:
    """Return the parameters for `KeyRegisters`: a default sketch's, except for m and the seed."""
    return Parameters.check(P, m, 2**40, seed, "nonzero")


def check_capacity(capacity: int) -> int:
    """Return a user's `capacity` as an int, or raise if it is not a whole number in range."""
    return whole_number("capacity", capacity, 1, MAX_CAPACITY)


def _check_key_bytes(key_bytes: int, capacity: int, m: int) -> int:
    key_bytes = whole_number("key_bytes", key_bytes, 1, MAX_KEY_BYTES)
    for name, factor in {"capacity": capacity, "m": m}.items():
        if key_bytes * factor > MAX_PRODUCTS[name]:
            raise ValueError(
                f"`key_bytes=` times `{name}=` must be at most {MAX_PRODUCTS[name]:,}, "
                f"not {key_bytes:,} × {factor:,}"
            )
    return key_bytes


class KeyRegisters:
    """An IBLT and a register matrix in one array, laid out as `kernels.iblt` describes.

    It implements `AnyRegisters`. Each change is one kernel call under a lock, so it is atomic.

    Attributes:
        capacity: How many live keys the IBLT is sized to name in full.
        key_bytes: The size of the largest key whose bytes the cells hold; None if they hold none.
        counts_rows: Each cell with key bytes also counts its updates, as a snapshot's does.
        size: The number of cells, in the IBLT and the matrix together.
        width: The number of sums in a cell.
    """

    is_quick = False

    def __init__(
        self,
        parameters: Parameters,
        capacity: int,
        key_bytes: int | None = None,
        counts_rows: bool = False,
    ) -> None:
        self.parameters = parameters
        self.capacity = capacity = check_capacity(capacity)
        self.key_bytes, self.counts_rows, self.width = None, False, LANES
        if key_bytes is not None:
            self.key_bytes = _check_key_bytes(key_bytes, capacity, parameters.m)
            self.counts_rows = counts_rows
            self.width += int(counts_rows) + max(
                _MIN_LIMBS, -(-8 * (self.key_bytes + 3) // LIMB_BITS)
            )
        # In memory a wide cell is padded to whole vectors. With a UUID it fills one cache line.
        self._stride = LANES if key_bytes is None else -(-self.width // VECTOR) * VECTOR
        # Peeling needs 0.4073 cells per key in each subtable, and the rest is a margin for bad
        # luck. Stored bytes depend on this formula, so it cannot change.
        self._subtable_size = 42 * capacity // 100 + 3 * math.isqrt(capacity) + 24
        self._iblt_size = 3 * self._subtable_size
        self.size = self._iblt_size + parameters.m * parameters.levels
        self.nbytes = 4 * self._stride * self.size
        self._cells: NDArray[np.uint32] | None = None  # until the first write
        self._lock = next_lock()

    def _arguments(self) -> tuple[Parameters, int, int | None, bool]:
        return self.parameters, self.capacity, self.key_bytes, self.counts_rows

    def blank(self) -> Self:
        return type(self)(*self._arguments())

    def scatter(
        self,
        keys: NDArray[np.uint64],
        operands: NDArray[np.int64],
        serialized: Serialized | None = None,
    ) -> None:
        """Add updates. Registers with `key_bytes` also need the same keys `serialized`."""
        updates = self.parameters.placement, self._subtable_size, keys, operands
        with self._lock:
            if self.key_bytes is None:
                iblt.scatter_keys(self._writable(), *updates)
                return
            assert serialized is not None
            layout = self.key_bytes, self._stride, self.counts_rows
            iblt.scatter_serialized(self._writable(), *updates, *serialized, *layout)

    def merge(self, other: Self, sign: int = 1) -> None:
        self.parameters.require_same(other.parameters)
        self.require_same_size(other, "combine sketches")
        if other._extent() > _LARGE:  # most pages are untouched, and so take no memory
            positions, sums = other.non_zero_cells()
            with self._lock:
                own = self._writable()
                own[-1] = max(own[-1], positions.max(initial=0) + 1)
                by_cell = self._by_cell(own)
                by_cell[positions] = (by_cell[positions] + sign * sums.astype(np.int64)) % P
            return
        cells = other._padded_cells()
        with self._lock:
            iblt.add_cells(self._writable(), cells.ravel(), len(cells), sign)

    def take_over(self, private: Self) -> None:
        with self._lock:
            if self._cells is None:
                self._cells = private._cells
                return
        self.merge(private)

    def require_same_size(self, other: Self, action: str) -> None:
        """Raise unless both have one capacity and one `key_bytes`. `action` is what needs that."""
        for name in ("capacity", "key_bytes"):
            sizes = [getattr(registers, name) for registers in (self, other)]
            if sizes[0] != sizes[1]:
                listed = " and ".join("none" if size is None else f"{size:,}" for size in sizes)
                raise ValueError(f"cannot {action} that differ in {name}: {listed}")

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the non-zero cells, and not the lock."""
        return type(self), self._arguments(), self.non_zero_cells()

    def __setstate__(self, cells: tuple[NDArray[np.intp], NDArray[np.uint32]]) -> None:
        self.fill(*cells)

    def equals(self, other: Self) -> bool:
        if self._arguments() != other._arguments():
            return False
        ours, theirs = self.non_zero_cells(), other.non_zero_cells()
        return np.array_equal(ours[0], theirs[0]) and np.array_equal(ours[1], theirs[1])

    def histogram(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        return self.first_sums().histogram()

    def first_sums(self) -> Registers:
        """Return the registers of a plain sketch with the same updates: each cell's first sum."""
        sums, m = self._padded_cells(self._iblt_size)[:, 0], self.parameters.m
        plain = Registers(self.parameters)
        plain.add(np.pad(sums.astype(np.uint64), (0, -len(sums) % m)).reshape(-1, m))
        return plain

    def without_key_bytes(self) -> Self:
        """Return the registers that the same updates would have filled without `key_bytes`."""
        if self.key_bytes is None:
            return self
        plain = type(self)(self.parameters, self.capacity)
        positions, sums = self.non_zero_cells()
        plain.fill(positions, sums[:, :LANES])
        return plain

    def peel(self) -> Peeled:
        """Name as many keys as possible. This peels a copy, so the registers do not change."""
        return self._peel()[0]

    def peel_bytes(self) -> tuple[Peeled, PeeledBytes]:
        """Peel registers that have `key_bytes`, and also give each key's bytes."""
        peeled, extras = self._peel()
        row_sums, limb_sums = np.hsplit(extras, [int(self.counts_rows)])
        serialized = np.empty((len(extras), LIMB_BITS * limb_sums.shape[1] // 8), np.uint8)
        iblt.limbs_to_bytes(limb_sums.flatten(), peeled.totals, serialized.ravel())
        rows = (row_sums.ravel().astype(np.int64) + P // 2) % P - P // 2
        return peeled, PeeledBytes(serialized, rows)

    def _peel(self) -> tuple[Peeled, NDArray[np.uint32]]:
        """Peel, and also return what each key added to the sums after a cell's first four."""
        cells = np.ascontiguousarray(self._padded_cells()[:, : self.width])
        most_keys = len(cells)  # a cell names at most one key
        keys, totals = np.empty(most_keys, np.uint64), np.empty(most_keys, np.int64)
        extras = np.empty((most_keys, self.width - LANES), np.uint32)
        queue = np.empty(2 * most_keys + 1, np.uint32)
        layout = self.width, self.parameters.placement, self._subtable_size
        count = iblt.peel(cells.ravel(), *layout, queue, keys, totals, extras.ravel())
        return Peeled(keys[:count], totals[:count], not cells[:, :LANES].any()), extras[:count]

    def _padded_cells(self, start: int = 0) -> NDArray[np.uint32]:
        """Copy the cells from index `start`, a row for each. Trailing zeros may be omitted."""
        with self._lock:
            if self._cells is None:
                return np.zeros((self._iblt_size - start, self._stride), np.uint32)
            return self._cells[:-1].reshape(-1, self._stride)[start : self._extent()].copy()

    def non_zero_cells(self) -> tuple[NDArray[np.intp], NDArray[np.uint32]]:
        """Return the positions of the non-zero cells in rising order, and their sums."""
        with self._lock:
            if self._cells is None:
                return np.empty(0, np.intp), np.empty((0, self.width), np.uint32)
            cells = self._by_cell(self._cells)[: self._extent()]
            starts = range(0, len(cells), _BLOCK)
            blocks = [np.flatnonzero(is_non_zero(cells[i : i + _BLOCK])) + i for i in starts]
            positions = np.concatenate(blocks)
            if cells.flags.c_contiguous:  # `take` is quicker, but would first copy padded cells.
                return positions, cells.take(positions, axis=0)
            return positions, cells[positions]

    def _extent(self) -> int:
        """Return an index from which all cells are zero. It is past the IBLT."""
        return max(0 if self._cells is None else int(self._cells[-1]), self._iblt_size)

    def fill(self, positions: NDArray[np.intp], sums: NDArray[np.uint32]) -> None:
        """Set cells of registers that are still empty. The positions must be in rising order."""
        if len(positions):
            cells = self._writable()
            self._by_cell(cells)[positions] = sums
            cells[-1] = positions[-1] + 1  # the extent

    def _writable(self) -> NDArray[np.uint32]:
        """Return the flat array of sums, allocating it on first use.

        Its last entry is the extent: no cell from that index on has been written.
        """
        if self._cells is None:
            length = self._stride * self.size + 1
            zeros = np.zeros(length + _LINE // 4, np.uint32)
            self._cells = zeros[-zeros.ctypes.data % _LINE // 4 :][:length]
        return self._cells

    def _by_cell(self, sums: NDArray[np.uint32]) -> NDArray[np.uint32]:
        """View the flat array with a row for each cell, without its padding."""
        return sums[:-1].reshape(-1, self._stride)[:, : self.width]


def is_non_zero(cells: NDArray[np.uint32]) -> NDArray[np.bool_]:
    """Return a mask of the cells in which any sum is not zero."""
    if cells.shape[1] != LANES:
        return np.logical_or.reduce(cells, axis=1)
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
