"""Kernels for the *blocks* of busy groups: the first levels of their matrices, with every cell.

`grouping` describes the lists in which all other cells are kept.
"""

from typing import Annotated, Any

import numpy as np
from numba import int64, types, uint64
from numpy.typing import NDArray

from fpcsa_np.kernels.compile import Halves, HalvesOut, Int, Ints, IntsOut, Words, WordsOut, kernel
from fpcsa_np.kernels.intrinsics import (
    address_in,
    address_of,
    copy_bytes,
    load_item,
    prefetch,
    rarely,
)

StartsOut = Annotated[NDArray[np.int32], types.int32[::1]]

_AHEAD = 64  # rows between prefetching a cell and adding to it


@kernel
def add_to_blocks(
    field: Any,
    matrix: Any,
    size: Int,
    used: Int,
    starts: StartsOut,
    numbers: Halves,
    indices: HalvesOut,
    terms: WordsOut,
    out_numbers: HalvesOut,
) -> tuple[int, int]:
    """Add each term that lands in a block, and move the others to the start of their arrays.

    Args:
        matrix: Room for blocks of `size` cells, of which the first `used` cells are taken.
        starts: Where each group's block starts. For a group with none, it is minus the number of
            updates after which the group gets one, if there is room.
        numbers: Each term's group. Those of the terms that are left go to `out_numbers`.
        indices: Each term's cell in its group's matrix.

    Returns:
        How many terms are left, and how many cells are now taken.
    """
    left, last = uint64(0), uint64(len(numbers) - 1)
    for row in range(uint64(len(numbers))):
        ahead = min(row + uint64(_AHEAD), last)
        prefetch(address_in(matrix, uint64(starts[numbers[ahead]] + int64(indices[ahead]))))
        number, index = numbers[row], indices[row]
        start = int64(starts[number])
        if rarely((start < 0) | (index >= size)):
            out_numbers[left], indices[left], terms[left] = number, index, terms[row]
            left += uint64(1)
            if start == -1 and used + size <= len(matrix):
                starts[number], used = used, used + size
            elif start < -1:
                starts[number] = start + 1
        else:
            field.add(matrix, uint64(start + index), terms[row])
    return int64(left), used


@kernel
def merge_blocks(
    field: Any,
    matrix: Any,
    starts: Ints,
    cells: Halves,
    elements: Any,
    owners: Halves,
    addresses: Words,
    out_starts: IntsOut,
    out_cells: HalvesOut,
    out_elements: Any,
) -> None:
    """Add the block at each address to its owner's list. `owners` must be sorted.

    `matrix` is scratch space of a block's size.
    """
    end, block, size = uint64(0), 0, len(matrix)
    for i in range(len(starts) - 1):
        position, stop = uint64(starts[i]), uint64(starts[i + 1])
        if block < len(owners) and owners[block] == i:
            copy_bytes(address_of(matrix), addresses[block], uint64(size * matrix.itemsize))
            block += 1
            while block < len(owners) and owners[block] == i:
                address, block, is_byte = addresses[block], block + 1, matrix.itemsize == 1
                for index in range(size):
                    cell = load_item(address, index, 1) if is_byte else load_item(address, index, 8)
                    field.add(matrix, uint64(index), field.product(field.element(cell), int64(1)))
            while position < stop and cells[position] < size:
                term = field.product(uint64(elements[position]), int64(1))
                field.add(matrix, uint64(cells[position]), term)
                position += uint64(1)
            for index in range(size):
                element = field.element(matrix[uint64(index)])
                out_cells[end], out_elements[end] = index, element
                end += uint64(element != uint64(0))  # A zero is overwritten by the next.
        for j in range(stop - position):
            out_cells[end + j], out_elements[end + j] = cells[position + j], elements[position + j]
        end += stop - position
        out_starts[i + 1] = end
