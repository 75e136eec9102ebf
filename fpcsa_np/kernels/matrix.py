"""Passes over a whole register matrix, and the table of powers for small extension fields.

`cells` is laid out as `scatter` describes: level after level, and then the height.
"""

from typing import Any

from numba import int64, uint64

from fpcsa_np.kernels.compile import CountsOut, Int, Ints, IntsOut, Words, WordsOut, kernel


@kernel
def read_elements(field: Any, cells: Any, elements: WordsOut) -> None:
    """Reduce the first len(elements) cells into `elements`, which must start as zeros."""
    for i in range(len(elements)):
        if cells[i]:
            elements[i] = field.element(cells[i])


@kernel
def add_elements(
    field: Any, cells: Any, elements: Words, value: Int, per_cell: Int, m: Int
) -> None:
    """Add value · elements to the matrix, and raise its height to cover them.

    Each `per_cell` consecutive elements go to the same cell, which folds a larger sketch into this.
    """
    for i in range(len(elements)):
        if elements[i]:
            index = uint64(i) // uint64(per_cell) if per_cell > 1 else uint64(i)
            field.add(cells, index, field.product(elements[i], value))
    cells[-1] = max(int64(cells[-1]), len(elements) // (per_cell * m))


@kernel
def count_non_zero(
    field: Any, cells: Any, edges: Ints, highest: IntsOut, histogram: CountsOut
) -> None:
    """Find each register's highest non-zero level, and count non-zero cells by level and bucket.

    `highest` is -1 for a register of zeros. Bucket b is the registers from edges[b] up to edges[b +
    1].
    """
    m = len(highest)
    for register in range(m):
        highest[register] = -1
    for level in range(int64(cells[-1])):
        for bucket in range(len(edges) - 1):
            count = 0
            for register in range(uint64(edges[bucket]), uint64(edges[bucket + 1])):
                occupied = not field.is_zero(cells[uint64(level * m) + register])
                highest[register] = level if occupied else highest[register]
                count += occupied
            histogram[level, bucket] = count


@kernel
def list_powers(field: Any, base: Int, powers: WordsOut) -> bool:
    """Write base^0, base^1, … Returns False as soon as they repeat: `base` is no generator."""
    power = uint64(1)
    for i in range(len(powers)):
        if i and power == uint64(1):
            return False
        powers[i] = power
        power = field.product(power, base)
    return True
