"""Whole-matrix passes: reading cells as elements, adding elements, and the estimators' survey."""

from typing import Any

from numba import int64, uint64

from fpcsa_np.kernels.compile import CountsOut, Int, Ints, IntsOut, Words, WordsOut, kernel


@kernel
def read_elements(field: Any, cells: Any, elements: WordsOut) -> None:
    """Reduce the first len(elements) cells. `elements` starts as zeros."""
    for i in range(len(elements)):
        if cells[i]:
            elements[i] = field.element(cells[i])


@kernel
def add_elements(field: Any, cells: Any, elements: Words, value: Int, run: Int, rows: Int) -> None:
    """Add value · elements, each `run` consecutive ones to the same cell."""
    for i in range(len(elements)):
        if elements[i]:
            index = uint64(i) // uint64(run) if run > 1 else uint64(i)
            field.add(cells, index, field.product(elements[i], value))
    cells[-1] = max(int64(cells[-1]), len(elements) // (run * rows))


@kernel
def count_non_zero(
    field: Any, cells: Any, edges: Ints, highest: IntsOut, histogram: CountsOut
) -> None:
    """Find each row's highest non-zero level and count non-zero cells by level and bucket.

    Bucket b is the rows from edges[b] up to edges[b + 1].
    """
    rows = len(highest)
    for row in range(rows):
        highest[row] = -1
    for level in range(int64(cells[-1])):
        for bucket in range(len(edges) - 1):
            count = 0
            for row in range(uint64(edges[bucket]), uint64(edges[bucket + 1])):
                occupied = not field.is_zero(cells[uint64(level * rows) + row])
                highest[row] = level if occupied else highest[row]
                count += occupied
            histogram[level, bucket] = count


@kernel
def list_powers(field: Any, base: Int, powers: WordsOut) -> bool:
    """Write base^0, base^1, …; False as soon as they repeat, so that base is no generator."""
    power = uint64(1)
    for i in range(len(powers)):
        if i and power == uint64(1):
            return False
        powers[i] = power
        power = field.product(power, base)
    return True
