"""Applies a batch of updates to a sketch: adds value · g(key) to cell h(key).

`cells` is the register matrix, level after level, followed by one more entry, its *height*. No
level from the height up has been written, so readers can leave those pages untouched. `constants`
is the array form of a `Placement`.
"""

from typing import Any

from numba import int32, int64, uint32, uint64

from fpcsa_np.kernels.compile import Ints, Words, inline, kernel
from fpcsa_np.kernels.intrinsics import (
    address_in,
    address_of,
    load,
    prefetch,
    scratch,
    wide_vectors,
)
from fpcsa_np.kernels.lanes import LANES, step
from fpcsa_np.kernels.placement import Placement, cell_of, placement_from, scramble

# Hashing keeps the vector units busy and adding waits on the cache. With blocks this short the CPU
# does both at once, provided that a block is added well after it was hashed. So cell indices and
# terms wait in a ring buffer, and are added _LAG keys later.
_BLOCK = 16
_RING = 4 * _BLOCK
_LAG = 3 * _BLOCK
_READ_AHEAD = 2048  # bytes

# The ring of `scatter_in_lanes` has a slot for each of _STEPS steps, which holds that step's terms
# and indices. They are added _DELAY steps later.
_DELAY, _STEPS = 2, 4
_SLOT = LANES * 3 // 2  # words
_SLOTS, _STATE = _STEPS * _SLOT, LANES // 2 + 1


@kernel
def scatter(field: Any, cells: Any, constants: Words, keys: Words, values: Ints) -> None:
    """Apply the updates. `values` holds one value per key, or one for all."""
    placement = placement_from(constants)
    # With AVX-512 a block's code is short enough for the CPU to look past it by itself.
    prefetch_cells = placement.m * cells.itemsize > (2**16 if wide_vectors() else 2**13)
    indices, terms = scratch(_RING, uint32), scratch(_RING, uint64)
    depths, lower_halves = scratch(_BLOCK, uint32), scratch(_BLOCK, uint32)
    coefficients, highest = scratch(_BLOCK, uint64), scratch(_BLOCK, uint32)
    shared_value = scratch(_BLOCK, int64)
    for j in range(_BLOCK):
        highest[j], shared_value[j] = 0, values[0] if len(values) else 0
    for j in range(_RING):
        indices[j] = terms[j] = 0
    # A single value is read from a block of copies with stride 0, so one loop serves both cases.
    stride = uint64(len(values) > 1)
    source = address_of(values) if stride else address_of(shared_value)

    blocked = uint64(len(keys) - len(keys) % _BLOCK)
    for start in range(uint64(0), blocked, uint64(_BLOCK)):
        slot, block, excess = (
            start % uint64(_RING),
            source + uint64(8) * start * stride,
            uint64(0),
        )
        for line in (_READ_AHEAD, _READ_AHEAD + 64):
            prefetch(address_of(keys) + uint64(8) * start + uint64(line))
            prefetch(block + uint64(line) * stride)

        for j in range(_BLOCK):
            depths[j], word = scramble(placement, keys[start + uint64(j)])
            lower_halves[j] = word
            coefficients[j] = field.coefficient(placement, word)
            value = int64(load(block + uint64(8 * j), 8))
            terms[slot + uint64(j)] = field.quick_product(coefficients[j], value)
            excess |= field.excess(value)
        if prefetch_cells:
            previous = (start - uint64(_BLOCK)) % uint64(_RING)
            for j in range(_BLOCK):
                prefetch(address_in(cells, indices[previous + uint64(j)]))
        # A loop of its own, because on 32-bit numbers a vector holds twice as many.
        for j in range(_BLOCK):
            indices[slot + uint64(j)] = cell_of(placement, depths[j], lower_halves[j])
            highest[j] = max(highest[j], indices[slot + uint64(j)])
        if excess:
            for j in range(_BLOCK):
                value = int64(load(block + uint64(8 * j), 8))
                terms[slot + uint64(j)] = field.product(coefficients[j], value)

        slot = (start - uint64(_LAG)) % uint64(_RING)
        for j in range(_BLOCK):
            field.add(cells, indices[slot + uint64(j)], terms[slot + uint64(j)])

    # The blocks that are still in the ring, and then the keys that do not fill one.
    for position in range(blocked - min(blocked, uint64(_LAG)), blocked):
        slot = uint64(position) % uint64(_RING)
        field.add(cells, indices[slot], terms[slot])
    last_cell = _one_by_one(field, cells, placement, keys, values, int64(blocked))
    for j in range(_BLOCK):
        last_cell = max(last_cell, highest[j])
    cells[-1] = max(uint64(cells[-1]), uint64(last_cell // placement.m) + uint64(1))


@kernel
def scatter_in_lanes(field: Any, cells: Any, constants: Words, keys: Words, values: Ints) -> None:
    """Do what `scatter` does, faster, for a SmallPrime and m a power of two from 64 up."""
    placement, blocked = placement_from(constants), len(keys) - len(keys) % LANES
    ring, state, shared = scratch(_SLOTS, uint64), scratch(_STATE, uint64), scratch(1, int64)
    last_cell = uint32(_one_by_one(field, cells, placement, keys, values, blocked))
    if blocked:
        for i in range(_SLOTS):
            ring[i] = 0
        for i in range(_STATE):
            state[i] = uint64(field.slack) if i == _STATE - 1 else uint64(0)
        shared[0] = values[0] if values[0] == int32(values[0]) else values[0] % field.p
        matrix, state_at = address_of(cells), address_of(state)
        # The steps past the end add what is left in the ring. Their own terms are never added.
        for number in range(blocked // LANES + _DELAY):
            slot, offset = number % _STEPS * _SLOT, uint64(8 * min(number * LANES, blocked - LANES))
            fresh = address_of(ring) + uint64(8 * slot)
            due = address_of(ring) + uint64(8 * ((number - _DELAY) % _STEPS * _SLOT))
            keys_at, values_at = address_of(keys) + offset, address_of(values) + offset
            for line in range(_READ_AHEAD, _READ_AHEAD + 8 * LANES, 64):
                prefetch(keys_at + uint64(line))
            if len(values) == 1:
                step(placement, keys_at, address_of(shared), fresh, due, matrix, state_at, True)
            else:
                for line in range(_READ_AHEAD, _READ_AHEAD + 8 * LANES, 64):
                    prefetch(values_at + uint64(line))
                if step(placement, keys_at, values_at, fresh, due, matrix, state_at, False):
                    for j in range(LANES):
                        value = int64(load(values_at + uint64(8 * j), 8))
                        ring[slot + j] = field.product(ring[slot + j], value)
        for j in range(LANES):
            last_cell = max(last_cell, uint32(load(address_of(state) + uint64(4 * j), 4)))
    cells[-1] = max(uint64(cells[-1]), uint64(last_cell // placement.m) + uint64(1))


@inline
def _one_by_one(
    field: Any, cells: Any, placement: Placement, keys: Any, values: Any, start: Any
) -> Any:
    """Apply the updates from `start` on, one at a time. Returns the highest cell index."""
    last_cell = uint32(0)
    for position in range(start, len(keys)):
        depth, word = scramble(placement, keys[position])
        index = cell_of(placement, depth, uint32(word))
        value = values[position if len(values) > 1 else 0]
        field.add(cells, index, field.product(field.coefficient(placement, word), value))
        last_cell = max(last_cell, index)
    return last_cell
