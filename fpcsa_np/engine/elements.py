"""A sketch's matrix as a list of its non-zero cells.

A snapshot has a sketch for each column. With a short table or a large m nearly all their cells are
zero, and ten thousand whole matrices would take gigabytes. The sketches must be over the default
field, whose elements fit in 31 bits.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.fields.bridge import DEFAULT_ORDER

_DENSE = 16  # a matrix with a non-zero cell among every so many is quicker to fill than to sort


@dataclass(frozen=True, eq=False)
class Elements:
    """The non-zero cells of a sketch. The arrays never change, so sketches may share them.

    Attributes:
        cells: Each cell's index, which is level · m + register, in rising order.
        values: Each cell's element.
    """

    m: int
    cells: NDArray[np.uint32]
    values: NDArray[np.uint32]

    @classmethod
    def of(cls, m: int, cells: NDArray[np.uint32], values: NDArray[np.uint32]) -> "Elements":
        """Keep those of the cells whose value is not zero."""
        if values.all():
            return cls(m, cells, values)
        kept = np.flatnonzero(values != 0)
        return cls(m, cells[kept], values[kept])

    @property
    def height(self) -> int:
        """The number of levels up to the last that is not all zero."""
        return int(self.cells[-1]) // self.m + 1 if len(self.cells) else 0

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Elements):
            return NotImplemented
        same_cells = self.m == other.m and np.array_equal(self.cells, other.cells)
        return same_cells and np.array_equal(self.values, other.values)


def merge_elements(a: Elements, b: Elements, sign: int = 1) -> Elements:
    """Return a + b in the field, or a - b if `sign` is negative."""
    order = np.uint32(DEFAULT_ORDER)
    terms = b.values if sign > 0 else order - b.values
    size = max(a.height, b.height) * a.m
    if np.array_equal(a.cells, b.cells):
        cells, total = a.cells, a.values + terms
    elif size <= _DENSE * (len(a.cells) + len(b.cells)):
        cells, total = np.arange(size, dtype=np.uint32), np.zeros(size, np.uint32)
        total[a.cells.astype(np.intp)] = a.values
        total[b.cells.astype(np.intp)] += terms
    else:
        cells = np.sort(np.concatenate([a.cells, b.cells]))
        total = np.zeros(len(cells), np.uint32)  # a cell of both sketches uses its first place
        total[np.searchsorted(cells, a.cells)] = a.values
        total[np.searchsorted(cells, b.cells)] += terms
    # Below the order the subtraction wraps round, so the minimum is the residue.
    return Elements.of(a.m, cells, np.minimum(total, total - order, out=total))
