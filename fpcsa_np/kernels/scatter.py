"""The update kernel: add value · g(key) to cell h(key), for a batch.

`cells` is the level-major register matrix followed by one more entry, its height: no level
from there up has been written, so readers can leave those pages untouched.
"""

from typing import Any

from numba import uint32, uint64

from .compile import Ints, Words, inline, kernel
from .intrinsics import prefetch, rarely, scratch
from .placement import cell_of, row_of, scramble

# Hashing keeps the vector units busy and adding waits on the cache. With blocks this short the
# CPU does both at once, provided that a block is added well after it was hashed.
_BLOCK = 16
_RING = 4 * _BLOCK
_LAG = 3 * _BLOCK
_READ_AHEAD = 256
_CACHED_ROWS = 8192


@kernel
def scatter(field: Any, cells: Any, placement: Any, keys: Words, values: Ints) -> None:
    """Apply the updates. `values` holds one value per key, or one for all."""
    indices, terms = scratch(_RING, uint32), scratch(_RING, uint64)
    coefficients, highest = scratch(_BLOCK, uint64), scratch(_BLOCK, uint32)
    stride = uint64(len(values) > 1)
    for j in range(_BLOCK):
        highest[j] = 0
    for j in range(_RING):
        indices[j] = terms[j] = 0

    whole = uint64(len(keys) - len(keys) % _BLOCK)
    block_values = scratch(_BLOCK, values.dtype)
    for start in range(uint64(0), whole, uint64(_BLOCK)):
        prefetch(keys, start + uint64(_READ_AHEAD))
        prefetch(keys, start + uint64(_READ_AHEAD + 8))
        if stride:
            prefetch(values, start + uint64(_READ_AHEAD))
            prefetch(values, start + uint64(_READ_AHEAD + 8))
            for j in range(_BLOCK):
                block_values[j] = values[start + uint64(j)]
        elif not start:
            for j in range(_BLOCK):
                block_values[j] = values[0]

        slot = start % uint64(_RING)
        quick = True
        for j in range(_BLOCK):
            index, coefficient = _place(field, placement, keys[start + uint64(j)])
            indices[slot + uint64(j)] = index
            highest[j] = max(highest[j], index)
            coefficients[j] = coefficient
            terms[slot + uint64(j)] = field.quick_product(coefficient, block_values[j])
            quick &= field.is_quick(block_values[j])
        if not quick:
            for j in range(_BLOCK):
                terms[slot + uint64(j)] = field.product(coefficients[j], block_values[j])

        if rarely(placement.rows > _CACHED_ROWS):
            slot = (start - uint64(_BLOCK)) % uint64(_RING)
            for j in range(_BLOCK):
                prefetch(cells, indices[slot + uint64(j)])
        slot = (start - uint64(_LAG)) % uint64(_RING)
        for j in range(_BLOCK):
            index = indices[slot + uint64(j)]
            cells[index] = field.add(cells[index], terms[slot + uint64(j)])

    for position in range(whole - min(whole, uint64(_LAG)), whole):
        slot = uint64(position) % uint64(_RING)
        cells[indices[slot]] = field.add(cells[indices[slot]], terms[slot])
    last = uint32(0)
    for position in range(whole, uint64(len(keys))):
        index, coefficient = _place(field, placement, keys[position])
        term = field.product(coefficient, values[uint64(position) * stride])
        cells[index] = field.add(cells[index], term)
        last = max(last, index)
    for j in range(_BLOCK):
        last = max(last, highest[j])
    cells[-1] = max(uint64(cells[-1]), uint64(last // placement.rows) + uint64(1))


@inline
def _place(field: Any, placement: Any, key: Any) -> Any:
    depth, word = scramble(placement, key)
    row, bucket = row_of(placement, word)
    return cell_of(placement, depth, row, bucket), field.coefficient(placement, word)
