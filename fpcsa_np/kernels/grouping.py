"""Kernels for many small sketches, each held as a list of its non-zero cells.

List i is the cell indices cells[starts[i]:starts[i + 1]], with an element or a term for each in a
parallel array (`arithmetic` defines both). To change a list, it is added into one matrix of zeros
and read back. All lists share that matrix, which therefore stays in the cache.
"""

from typing import Annotated, Any

import numpy as np
from numba import int64, types, uint32, uint64
from numpy.typing import NDArray

from fpcsa_np.kernels.compile import (
    Halves,
    HalvesOut,
    Int,
    Ints,
    IntsOut,
    Words,
    WordsOut,
    inline,
    kernel,
)
from fpcsa_np.kernels.intrinsics import (
    address_in,
    address_of,
    copy_bytes,
    lowest_bit,
    prefetch,
    scratch,
)
from fpcsa_np.kernels.lanes import LANES, place
from fpcsa_np.kernels.placement import cell_of, mix, placement_from, scramble

SignsOut = Annotated[NDArray[np.int8], types.int8[::1]]

ABSENT = 2**32 - 1
"""The number that `number_groups` gives to an unknown group, when it may not add one."""

_AHEAD = 16  # rows between prefetching an address and using it
_RECENT_BITS = 13
_RECENT = 2**_RECENT_BITS


@kernel
def number_groups(
    groups: Words,
    slots: HalvesOut,
    known: WordsOut,
    count: Int,
    numbers: HalvesOut,
    first_rows: IntsOut,
) -> tuple[int, int]:
    """Write the number of each row's group, numbering new groups in order of appearance.

    Args:
        groups: The 64-bit key of each row's label.
        slots: An open-addressing hash table, a power of two long. An entry is 0 if empty, or
            else 1 + a group's number.
        known: The key of each group, by number. The kernel stops at a new group if it is full.
        count: How many groups are known so far.
        numbers: Receives each row's group number.
        first_rows: Receives the first row of each new group. If it is empty, no group is added
            and unknown ones get ABSENT.

    Returns:
        How many rows were done, and how many groups are now known.
    """
    mask, initial_count, last = uint64(len(slots) - 1), count, len(groups) - 1
    large = len(slots) > 2**16
    # With few groups, a table with one place for each label answers most rows with no search.
    recent, recent_numbers = scratch(_RECENT, uint64), scratch(_RECENT, uint32)
    use_recent = 0 < count <= _RECENT // 4 and len(groups) > _RECENT
    for entry in range(_RECENT if use_recent else 0):
        recent[entry], recent_numbers[entry] = known[0], 0
    row = uint64(0)
    while int64(row) < len(groups):
        while (
            use_recent and int64(row) < last and recent[_recent_entry(groups[row])] == groups[row]
        ):
            numbers[row] = recent_numbers[_recent_entry(groups[row])]
            row += uint64(1)
        if large:
            prefetch(address_in(slots, mix(groups[min(int64(row) + 2 * _AHEAD, last)]) & mask))
            upcoming = slots[mix(groups[min(int64(row) + _AHEAD, last)]) & mask]
            prefetch(address_in(known, uint64(upcoming) - uint64(1)))
        slot = mix(groups[row]) & mask
        while slots[slot] and known[uint64(slots[slot]) - uint64(1)] != groups[row]:
            slot = (slot + uint64(1)) & mask
        if not slots[slot] and len(first_rows):
            if count == len(known):
                return int64(row), count
            known[count], first_rows[count - initial_count] = groups[row], row
            count += 1
            slots[slot] = count
        # An empty slot is 0, which wraps around to ABSENT.
        numbers[row] = slots[slot] - uint32(1)
        if use_recent:
            entry = _recent_entry(groups[row])
            recent[entry], recent_numbers[entry] = groups[row], numbers[row]
        row += uint64(1)
    return len(groups), count


@inline
def _recent_entry(key: Any) -> Any:
    """Hash a key by one multiplication, by 2^64 over the golden ratio, which spreads out a run."""
    return int64((key * uint64(0x9E3779B97F4A7C15)) >> uint64(64 - _RECENT_BITS))


@kernel
def locate(
    field: Any, constants: Words, keys: Words, values: Ints, cells: HalvesOut, terms: WordsOut
) -> None:
    """Write each update's cell index, and the term that it adds there.

    `values` holds one value per key, or one for all.
    """
    placement, in_steps = placement_from(constants), len(keys) - len(keys) % LANES
    numbers, indices = scratch(LANES, uint64), scratch(LANES, uint32)
    words, shared_value = scratch(LANES, uint64), scratch(LANES, int64)
    for j in range(LANES):
        shared_value[j] = values[0] if len(values) else 0
    for start in range(0, in_steps, LANES):
        place(placement, address_in(keys, uint64(start)), words, indices)
        own_values = address_in(values, uint64(start))
        values_at = own_values if len(values) > 1 else address_of(shared_value)
        field.terms(placement, words, values_at, numbers)
        copy_bytes(address_in(terms, uint64(start)), address_of(numbers), uint64(8 * LANES))
        copy_bytes(address_in(cells, uint64(start)), address_of(indices), uint64(4 * LANES))
    for i in range(in_steps, len(keys)):
        depth, word = scramble(placement, keys[i])
        cells[i] = cell_of(placement, depth, uint32(word))
        value = values[i if len(values) > 1 else 0]
        terms[i] = field.product(field.coefficient(placement, word), value)


@kernel
def multiply(field: Any, numbers: WordsOut, value: Int) -> None:
    """Replace each element with the term for element · value."""
    for i in range(len(numbers)):
        numbers[i] = field.product(numbers[i], value)


@kernel
def partition(
    numbers: Halves,
    cells: Halves,
    terms: Words,
    cursors: IntsOut,
    out_cells: HalvesOut,
    out_terms: WordsOut,
) -> None:
    """Do one pass of a counting sort of updates by their group's number.

    Each update is written at its group's cursor, which then advances. If the outputs are empty the
    cursors still advance, and so count the updates of each group.
    """
    last = len(numbers) - 1
    for row in range(len(numbers)):
        prefetch(address_in(cursors, uint64(numbers[min(row + 2 * _AHEAD, last)])))
        position = uint64(cursors[numbers[row]])
        cursors[numbers[row]] += 1
        if len(out_cells):
            upcoming = uint64(cursors[numbers[min(row + _AHEAD, last)]])
            prefetch(address_in(out_cells, upcoming))
            prefetch(address_in(out_terms, upcoming))
            out_cells[position], out_terms[position] = cells[row], terms[row]


@inline
def _list_bounds(starts: Any, index: Any) -> Any:
    """Return where a list starts and stops. An index out of range gives an empty list."""
    if 0 <= index < len(starts) - 1:
        return uint64(starts[index]), uint64(starts[index + 1])
    return uint64(0), uint64(0)


@inline
def touch(touched: Any, summary: Any, cell: Any) -> None:
    """Record a cell in `touched`, a bit per cell, and in `summary`, a bit per word of `touched`."""
    word = cell >> uint64(6)
    touched[word] |= uint64(1) << (cell & uint64(63))
    summary[word >> uint64(6)] |= uint64(1) << (word & uint64(63))


@kernel
def merge_lists(
    field: Any,
    matrix: Any,
    touched: WordsOut,
    summary: WordsOut,
    starts: Ints,
    cells: Halves,
    elements: Any,
    lists: Ints,
    term_starts: Ints,
    term_cells: Halves,
    terms: Words,
    term_lists: Ints,
    out_starts: IntsOut,
    out_cells: HalvesOut,
    out_elements: Any,
) -> None:
    """Make output list i the sum of element list lists[i] and term list term_lists[i].

    An index out of range stands for an empty list. Terms may come in any order and repeat a cell.
    The bitmaps `touched` and `summary` give the cells back in rising order, with no sort. They and
    `matrix` are scratch space, which must be zeros and is left as zeros.
    """
    end = uint64(0)
    for i in range(len(lists)):
        start, stop = _list_bounds(starts, lists[i])
        term_start, term_stop = _list_bounds(term_starts, term_lists[i])
        if term_start == term_stop:
            for j in range(stop - start):
                out_cells[end + j], out_elements[end + j] = cells[start + j], elements[start + j]
            end += stop - start
            out_starts[i + 1] = end
            continue
        top = uint64(0)
        for j in range(start, stop):
            top = uint64(cells[j])
            field.add(matrix, top, field.product(uint64(elements[j]), int64(1)))
            touch(touched, summary, top)
        for j in range(term_start, term_stop):
            cell = uint64(term_cells[j])
            field.add(matrix, cell, terms[j])
            touch(touched, summary, cell)
            top = max(top, cell)
        # A word of `summary` covers 2^12 cells. Visit the set bits, clearing as we go.
        for block in range((top >> uint64(12)) + uint64(1)):
            words, summary[block] = summary[block], 0
            while words:
                word = (uint64(block) << uint64(6)) + uint64(lowest_bit(words))
                words &= words - uint64(1)
                bits, touched[word] = touched[word], 0
                while bits:
                    cell = (word << uint64(6)) + uint64(lowest_bit(bits))
                    bits &= bits - uint64(1)
                    element, matrix[cell] = field.element(matrix[cell]), 0
                    out_cells[end], out_elements[end] = cell, element
                    # A cell that cancelled to zero is overwritten by the next.
                    end += uint64(element != uint64(0))
        out_starts[i + 1] = end


@kernel
def add_terms(field: Any, matrix: Any, cells: Halves, terms: Words) -> None:
    """Add each term to its cell of a dense matrix."""
    for i in range(len(cells)):
        field.add(matrix, uint64(cells[i]), terms[i])
