"""Updates of several sketches that share their keys, so that each key is placed only once."""

from typing import Any

from numba import int32, int64, uint32, uint64

from fpcsa_np.kernels.compile import Halves, HalvesOut, IntsOut, Words, WordsOut, inline, kernel
from fpcsa_np.kernels.compound import COLUMNS
from fpcsa_np.kernels.intrinsics import address_in, load_item, prefetch, scratch
from fpcsa_np.kernels.placement import cell_of, mix, narrow_coefficient, placement_from, scramble

BUNDLE = 16
_BLOCK = 64
_TERMS = BUNDLE * _BLOCK


@inline
def _weight(word: Any) -> Any:
    return int64(mix(uint64(COLUMNS) ^ word)) >> 33 | 1


@kernel
def weigh(words: Words, weights: IntsOut) -> None:
    """Each word's weight, as docs/format.md defines it."""
    for i in range(len(words)):
        weights[i] = _weight(words[i])


@kernel
def place(constants: Words, keys: Words, indices: HalvesOut, coefficients: HalvesOut) -> int:
    """Each key's cell and coefficient in a field below 2^31; returns the highest cell."""
    placement, last = placement_from(constants), uint32(0)
    for i in range(len(keys)):
        depth, word = scramble(placement, keys[i])
        indices[i] = cell_of(placement, depth, uint32(word))
        coefficients[i] = narrow_coefficient(placement, word)
        last = max(last, indices[i])
    return last


@kernel
def add_weights(
    field: Any, cells: WordsOut, indices: Halves, coefficients: Halves, columns: Words
) -> None:
    """Update up to BUNDLE sketches, whose cells lie side by side. p is just below 2^31.

    Each is given the address of a word for each key, whose weight it adds; or 0, to add 1.
    """
    terms, width = scratch(_TERMS, uint64), uint64(len(columns))
    for start in range(0, len(indices), _BLOCK):
        length = min(_BLOCK, len(indices) - start)
        for column in range(len(columns)):
            # These cells arrive while the terms are worked out.
            for j in range(column, length, len(columns)):
                first = uint64(indices[uint64(start + j)]) * width
                prefetch(address_in(cells, first))
                prefetch(address_in(cells, first + width - uint64(1)))
            words = columns[column]
            for j in range(0, _BLOCK if words else 0, 8):
                prefetch(words + uint64(8 * (start + 2 * _BLOCK + j)))
            for j in range(length):
                weight = _weight(load_item(words, start + j, 8)) if words else 1
                term = int64(int32(coefficients[uint64(start + j)])) * int64(int32(weight))
                # Made small, since equal weights would overflow a cell every few additions.
                carried = int64(int32(term >> 31)) * int64(int32(2**31 - field.p))
                terms[column * _BLOCK + j] = (term & (2**31 - 1)) + carried
        for j in range(length):
            first = uint64(indices[uint64(start + j)]) * width
            for column in range(len(columns)):
                field.add(cells, first + uint64(column), terms[column * _BLOCK + j])
