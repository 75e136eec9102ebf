"""Applies a batch of updates to a sketch: adds value · g(key) to cell h(key).

`cells` is the register matrix, level after level, followed by one more entry, its *height*. No
level from the height up has been written, so readers can leave those pages untouched. `constants`
is the array form of a `Placement`.
"""

from typing import Any

from numba import int64, uint32, uint64

from fpcsa_np.kernels.compile import Ints, Words, inline, kernel
from fpcsa_np.kernels.intrinsics import address_in, address_of, from_index, prefetch, scratch
from fpcsa_np.kernels.lanes import LANES, lanes, place_and_add
from fpcsa_np.kernels.placement import Placement, cell_of, placement_from, scramble

# A step's cell indices and terms wait in a ring buffer of _STEPS slots, and are added _DELAY steps
# later. By then they have been computed, and their cells fetched.
_DELAY, _STEPS = 6, 8
_RING = _STEPS * LANES
_READ_AHEAD = 2048  # bytes
_CACHED_LEVEL = 2**16  # bytes: with levels up to this size, the busy ones stay in the cache


@kernel
def scatter(field: Any, cells: Any, constants: Words, keys: Words, values: Ints) -> None:
    """Apply the updates. `values` holds one value per key, or one for all."""
    placement, steps = placement_from(constants), len(keys) // LANES
    last_cell = uint32(_one_by_one(field, cells, placement, keys, values, steps * LANES))
    indices, terms = scratch(_RING, uint32), scratch(_RING, uint64)
    words = scratch(LANES, uint64)
    highest, shared_value = scratch(LANES, uint32), scratch(LANES, int64)
    for j in range(lanes()):
        highest[j], shared_value[j] = 0, values[0] if len(values) else 0
    for j in range(_RING):
        indices[j] = terms[j] = 0
    # A single value is read from a block of copies with stride 0, so one loop serves both cases.
    stride = uint64(len(values) > 1)
    first_value = address_of(values) if stride else address_of(shared_value)
    prefetch_cells = placement.m * cells.itemsize > _CACHED_LEVEL

    # The steps past the end add what is left in the ring.
    for step in range(steps + _DELAY if steps else 0):
        offset = uint64(8 * LANES * min(step, steps - 1))
        keys_at, values_at = address_of(keys) + offset, first_value + offset * stride
        for line in range(_READ_AHEAD, _READ_AHEAD + 8 * LANES, 64):
            prefetch(keys_at + uint64(line))
            prefetch(values_at + uint64(line) * stride)
        fresh, due = step % _STEPS * LANES, (step - _DELAY) % _STEPS * LANES
        placed = from_index(indices, fresh)
        due_indices, due_terms = from_index(indices, due), from_index(terms, due)
        place_and_add(
            placement, keys_at, words, placed, highest, field, cells, due_indices, due_terms
        )
        if step < steps:
            field.terms(placement, words, values_at, from_index(terms, fresh))
        if prefetch_cells:
            previous = (step - 1) % _STEPS * LANES
            for j in range(LANES):
                prefetch(address_in(cells, indices[previous + j]))
    for j in range(lanes()):
        last_cell = max(last_cell, highest[j])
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
