"""Updates several sketches that share their keys, so that each key is placed only once.

A snapshot has one such sketch per column. Each row adds the *weight* of its value's hash: an odd,
signed 31-bit number, which docs/format.md specifies.
"""

from typing import Any

from numba import int32, int64, uint32, uint64

from fpcsa_np.kernels.compile import Halves, HalvesOut, IntsOut, Words, WordsOut, inline, kernel
from fpcsa_np.kernels.compound import COLUMNS
from fpcsa_np.kernels.intrinsics import address_in, load_item, prefetch, scratch
from fpcsa_np.kernels.placement import cell_of, mix, narrow_coefficient, placement_from, scramble

BUNDLE = 16
"""The most sketches whose cells are interleaved in one array."""

_BLOCK = 64
_TERMS = BUNDLE * _BLOCK


@inline
def _weight(value_hash: Any) -> Any:
    return int64(mix(uint64(COLUMNS) ^ value_hash)) >> 33 | 1


@kernel
def hash_weights(hashes: Words, weights: IntsOut) -> None:
    """Write the weight of each hash."""
    for i in range(len(hashes)):
        weights[i] = _weight(hashes[i])


@kernel
def place(constants: Words, keys: Words, indices: HalvesOut, coefficients: HalvesOut) -> int:
    """Write each key's cell index and coefficient, in a field below 2^31; returns the top index."""
    placement, last_cell = placement_from(constants), uint32(0)
    for i in range(len(keys)):
        depth, word = scramble(placement, keys[i])
        indices[i] = cell_of(placement, depth, uint32(word))
        coefficients[i] = narrow_coefficient(placement, word)
        last_cell = max(last_cell, indices[i])
    return last_cell


@kernel
def add_weights(
    field: Any, cells: WordsOut, indices: Halves, coefficients: Halves, columns: Words
) -> None:
    """Update up to BUNDLE sketches, in a field whose p is just below 2^31.

    Cell i of sketch c is cells[i · len(columns) + c]. columns[c] is the address of one hash per
    key, whose weight is the value to add; or 0, to add 1 for every key.
    """
    terms, width = scratch(_TERMS, uint64), uint64(len(columns))
    for start in range(0, len(indices), _BLOCK):
        length = min(_BLOCK, len(indices) - start)
        for column in range(len(columns)):
            # Prefetch a share of the block's cells, to arrive while the terms are computed.
            for j in range(column, length, len(columns)):
                first = uint64(indices[uint64(start + j)]) * width
                prefetch(address_in(cells, first))
                prefetch(address_in(cells, first + width - uint64(1)))
            hashes = columns[column]
            for j in range(0, _BLOCK if hashes else 0, 8):
                prefetch(hashes + uint64(8 * (start + 2 * _BLOCK + j)))
            for j in range(length):
                weight = _weight(load_item(hashes, start + j, 8)) if hashes else 1
                term = int64(int32(coefficients[uint64(start + j)])) * int64(int32(weight))
                # Shrink the term, using 2^31 ≡ 2^31 - p. Otherwise equal weights would overflow a
                # cell every few additions.
                carried = int64(int32(term >> 31)) * int64(int32(2**31 - field.p))
                terms[column * _BLOCK + j] = (term & (2**31 - 1)) + carried
        for j in range(length):
            first = uint64(indices[uint64(start + j)]) * width
            for column in range(len(columns)):
                field.add(cells, first + uint64(column), terms[column * _BLOCK + j])
