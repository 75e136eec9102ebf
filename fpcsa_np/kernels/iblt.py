"""The IBLT (invertible Bloom lookup table): adds updates to its cells, and peels keys back out.

A key's *tag* is a bijective hash of it, cut into three *limbs* of 22, 21 and 21 bits. A cell is
four residues mod P, its *lanes*: Σ t, and Σ t · limb for each limb, where t = value · g(key). If a
cell holds one live key, dividing the last three sums by the first gives that key's limbs, and so
the key. Hashing first ensures that similar keys have unrelated limbs.

With `key_bytes` a cell has more lanes: `width` in all, of which the last few may be padding. In a
snapshot the first of them counts the rows. The others are Σ value · limb for each limb of 30 bits
of the serialized key, so in a cell with one live key, dividing them by its total gives its bytes.

`cells` holds a *flat table* of three subtables of `subtable_size` cells, then a register matrix,
level after level, then one more entry. That is the *extent*: no cell from that index on has
been written. A key has one cell in each subtable and one in the matrix.
"""

from typing import Any

from numba import int64, uint8, uint32, uint64

from fpcsa_np.kernels.compile import (
    Bytes,
    BytesOut,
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
from fpcsa_np.kernels.intrinsics import address_in, address_of, load, prefetch, scratch
from fpcsa_np.kernels.key_bytes import SLACK, TOO_LONG, length_of, size_of, start_of
from fpcsa_np.kernels.placement import (
    cell_of,
    mix,
    narrow_coefficient,
    placement_from,
    scramble,
    unmix,
)
from fpcsa_np.kernels.residues import (
    LIMB_BITS,
    VECTOR,
    VECTOR_BYTES,
    P,
    add_eight,
    add_four,
    fold,
    inverse,
    multiply,
    reduce,
    write_limbs,
)

LANES = 4
ROUNDS = 6
"""The most passes that peeling makes over all cells. The bound on false keys depends on it."""

_BLOCK = 256
_FOUR_BLOCKS = 4 * _BLOCK
_RING = 16  # serialized keys whose terms are kept ready
_MAX_WIDTH = 1120  # lanes, for the longest key, with a vector to spare
_RING_LANES = _RING * _MAX_WIDTH
_AHEAD = 16  # how many keys ahead cells are prefetched
_READ_AHEAD = 2048  # bytes of serialized keys
_CACHED_SIZE = 2**13  # the largest subtable size at which the flat table stays in the cache


@inline
def _subtable_cells(tag: Any, subtable_size: Any) -> Any:
    """Return the index of a tag's cell in each of the three subtables."""
    half, size, first = uint64(32), uint64(uint32(subtable_size)), mix(tag)
    return (
        (first >> half) * size >> half,
        size + (uint64(uint32(first)) * size >> half),
        size + size + ((mix(first) >> half) * size >> half),
    )


@inline
def _address(cells: Any, width: Any, index: Any) -> Any:
    """Return the address of a cell."""
    return address_in(cells, uint64(width) * uint64(index))


@inline
def _is_zero(address: Any) -> Any:
    """Return whether the first four lanes of a cell are zero, read as two words."""
    return not load(address, 8) | load(address + uint64(8), 8)


@kernel
def scatter_keys(
    cells: HalvesOut, constants: Words, subtable_size: Int, keys: Words, values: Ints
) -> None:
    """Apply the updates. `values` holds one value per key, or one for all."""
    residues, indices = scratch(_BLOCK, uint32), scratch(_FOUR_BLOCKS, uint32)
    terms = scratch(_FOUR_BLOCKS, uint32)
    lead = _AHEAD if subtable_size > _CACHED_SIZE else 0
    for start in range(0, len(keys), _BLOCK):
        block = keys[start : start + _BLOCK]
        _reduce_values(values, start, len(block), residues)
        _place_block(cells, constants, subtable_size, block, residues, indices, terms)
        for j in range(-lead, len(block)):
            if lead and j + lead < len(block):
                for i in range(1, 4):
                    prefetch(_address(cells, LANES, indices[i * _BLOCK + j + lead]))
            if j >= 0:
                for i in range(4):
                    cell = _address(cells, LANES, indices[i * _BLOCK + j])
                    add_four(cell, address_of(terms) + uint64(16 * j))


@kernel
def scatter_serialized(
    cells: HalvesOut,
    constants: Words,
    subtable_size: Int,
    keys: Words,
    values: Ints,
    references: Words,
    data: Bytes,
    max_size: Int,
    width: Int,
    counts_rows: Int,
) -> None:
    """Do what `scatter_keys` does, and also add the serialized keys to the cells' other lanes.

    A key whose size is above `max_size` adds only TOO_LONG and that size.
    """
    residues, indices = scratch(_BLOCK, uint32), scratch(_FOUR_BLOCKS, uint32)
    terms, too_long = scratch(_FOUR_BLOCKS, uint32), scratch(SLACK, uint8)
    # A key's terms are laid out as a cell some keys ahead, while its cells are being fetched.
    ring, lanes_used = scratch(_RING_LANES, uint32), scratch(_RING, int64)
    first_limb = LANES + counts_rows
    for start in range(0, len(keys), _BLOCK):
        block = keys[start : start + _BLOCK]
        _reduce_values(values, start, len(block), residues)
        _place_block(cells, constants, subtable_size, block, residues, indices, terms)
        for ahead in range(len(block) + _RING):
            slot, j = ahead & (_RING - 1), ahead - _RING
            row = address_of(ring) + uint64(4 * _MAX_WIDTH * slot)
            for lane in range(0, lanes_used[slot] if j >= 0 else 0, VECTOR):
                for i in range(4):
                    cell = _address(cells, width, indices[i * _BLOCK + j])
                    add_eight(cell + uint64(4 * lane), row + uint64(4 * lane))
            if ahead >= len(block):
                continue
            for i in range(4):
                prefetch(_address(cells, width, indices[i * _BLOCK + ahead]))
            reference = references[uint64(start + ahead)]
            source, length = address_of(data) + start_of(reference), length_of(reference)
            prefetch(source + uint64(_READ_AHEAD))
            size = size_of(reference)
            if size > max_size:
                too_long[0], too_long[1], too_long[2] = TOO_LONG, size & 255, size >> 8
                source, length = address_of(too_long), 3
            for lane in range(LANES):
                ring[_MAX_WIDTH * slot + lane] = terms[LANES * ahead + lane]
            ring[_MAX_WIDTH * slot + LANES] = 1  # the row count, unless a limb takes its place
            # A last END is zero, so it does no harm if the cell has no lane for it.
            used = first_limb + int64(uint32(8 * length + LIMB_BITS - 1) // uint32(LIMB_BITS))
            lanes_used[slot] = used = min((used + VECTOR - 1) & -VECTOR, width)
            for lane in range(first_limb, used, VECTOR):
                left = max(0, min(length, VECTOR_BYTES))
                write_limbs(row + uint64(4 * lane), source, left, uint64(residues[ahead]))
                source, length = source + uint64(left), length - VECTOR_BYTES


@inline
def _reduce_values(values: Any, start: Any, count: Any, residues: Any) -> None:
    """Write the residues of a block's values. If one value is for all keys, once is enough."""
    for j in range(count if len(values) == 1 and not start else 0):
        residues[j] = values[0] % P
    excess = False
    for j in range(count if len(values) > 1 else 0):
        value = values[uint64(start + j)]
        # Adding P to a negative value reduces any from -P to P - 1. Others need a division.
        residues[j] = residue = uint64(value + (P & (value >> 63)))
        excess |= residue >= uint64(P)
    for j in range(count if excess else 0):
        residues[j] = values[uint64(start + j)] % P


@inline
def _place_block(
    cells: Any,
    constants: Any,
    subtable_size: Any,
    keys: Any,
    residues: Any,
    indices: Any,
    terms: Any,
) -> None:
    """Write the keys' four `terms` each and their `indices`, and move the extent past those.

    `indices` is four runs of _BLOCK: the keys' cells in the matrix, and then in each subtable.
    """
    placement, last_cell = placement_from(constants), uint32(0)
    coefficients, tags = scratch(_BLOCK, uint32), scratch(_BLOCK, uint64)
    # Short loops, so that each vectorises within the registers.
    for j in range(len(keys)):
        depth, word = scramble(placement, keys[j])
        indices[j] = index = uint32(
            uint32(3 * subtable_size) + cell_of(placement, depth, uint32(word))
        )
        last_cell = max(last_cell, index)
        coefficients[j] = narrow_coefficient(placement, word)
    for j in range(len(keys)):
        tags[j] = tag = mix(keys[j] ^ placement.salt)
        a, b, c = _subtable_cells(tag, subtable_size)
        indices[_BLOCK + j], indices[2 * _BLOCK + j], indices[3 * _BLOCK + j] = a, b, c
    for j in range(len(keys)):
        term, tag = multiply(coefficients[j], residues[j]), tags[j]
        terms[LANES * j] = term
        terms[LANES * j + 1] = reduce(fold(term * (tag & uint64(2**22 - 1))))
        terms[LANES * j + 2] = reduce(fold(term * (tag >> uint64(22) & uint64(2**21 - 1))))
        terms[LANES * j + 3] = reduce(fold(term * (tag >> uint64(43))))
    cells[-1] = max(uint64(cells[-1]), uint64(last_cell) + uint64(1))


@kernel
def add_cells(cells: HalvesOut, other: Halves, extent: Int, sign: Int) -> None:
    """Add another IBLT's cells, up to its extent, or subtract them if `sign` is negative."""
    for i in range(len(other)):
        term = uint64(other[i]) if sign > 0 else uint64(P) - uint64(other[i])
        cells[i] = reduce(uint64(cells[i]) + term)
    cells[-1] = max(int64(cells[-1]), extent)


@kernel
def peel(
    cells: HalvesOut,
    width: Int,
    constants: Words,
    subtable_size: Int,
    pending: HalvesOut,
    keys: WordsOut,
    totals: IntsOut,
    extras: HalvesOut,
) -> int:
    """Remove every key that is, or comes to be, alone in a cell. Returns how many were removed.

    They are written to `keys`, and their totals, as residues nearest to zero, to `totals`. What
    each added to the lanes after the first four goes to `extras`. Sweeps alternate between the
    matrix and the flat table.

    Here `cells` ends at its extent, at or past the end of the flat table. A key is removed only if
    all four of its cells are non-zero, and that empties one. So no emptied cell is written again,
    whatever the cells hold: the outputs need room for one key per non-zero cell, and `pending`
    for two.
    """
    placement, flat_size, peeled = placement_from(constants), 3 * subtable_size, 0
    size, term = len(cells) // width, scratch(LANES, uint32)
    for sweep in range(2 * ROUNDS):
        peeled_before, in_flat = peeled, sweep % 2
        for cursor in range(0 if in_flat else flat_size, flat_size if in_flat else size):
            # `pending` is a stack of cells to try. Removing a key may free another in a cell that
            # this sweep has already passed.
            pending[0], stacked = cursor, 1
            while stacked:
                stacked -= 1
                index = int64(pending[stacked])
                alone, tag = _lone_tag(cells, width * index)
                if not alone:
                    continue
                key = unmix(tag) ^ placement.salt
                depth, word = scramble(placement, key)
                a, b, c = _subtable_cells(tag, subtable_size)
                key_cell = flat_size + int64(cell_of(placement, depth, uint32(word)))
                key_cells = key_cell, int64(a), int64(b), int64(c)
                # A sum of several keys can look like one. Accept the key only if it hashes to this
                # cell, and none of its cells is empty.
                belongs, present = False, True
                for key_cell in key_cells:
                    belongs |= key_cell == index
                    present &= key_cell < size and not _is_zero(_address(cells, width, key_cell))
                if not (belongs and present):
                    continue

                first_sum = cells[width * index]
                total = int64(multiply(first_sum, inverse(narrow_coefficient(placement, word))))
                keys[peeled], totals[peeled] = key, total - P if total > P // 2 else total
                # The cell holds just this key's terms, so subtracting it removes the key.
                for lane in range(LANES):
                    term[lane] = P - int64(cells[width * index + lane])
                first_extra = peeled * (width - LANES) - LANES
                for lane in range(LANES, width):
                    extras[first_extra + lane] = cells[width * index + lane]
                for key_cell in key_cells:
                    add_four(_address(cells, width, key_cell), address_of(term))
                    for lane in range(LANES, width):
                        left = cells[width * key_cell + lane] + P - extras[first_extra + lane]
                        cells[width * key_cell + lane] = reduce(uint64(left))
                    if in_flat and key_cell < cursor and key_cell != index:
                        pending[stacked] = key_cell
                        stacked += 1
                peeled += 1
        if sweep and peeled == peeled_before:
            break
    return peeled


@kernel
def limbs_to_bytes(sums: Halves, totals: Ints, data: BytesOut) -> None:
    """Divide each key's sums of limbs by its total, and join the limbs into its row of `data`."""
    count = max(1, len(totals))
    limbs, length = len(sums) // count, len(data) // count
    for i in range(len(totals)):
        factor, bits, held, j = inverse(uint64(totals[i] % P)), uint64(0), 0, i * limbs
        for position in range(i * length, (i + 1) * length):
            if held < 8:
                bits |= multiply(sums[j], factor) << uint64(held)
                held, j = held + LIMB_BITS, j + 1
            data[position], bits, held = uint8(bits), bits >> uint64(8), held - 8


@inline
def _lone_tag(cells: Any, start: Any) -> Any:
    """Return whether the cell at cells[start:] could hold a single key, and that key's tag.

    With several keys the three ratios are random residues, which seldom all fit their limbs.
    """
    if not cells[start]:
        return False, uint64(0)
    factor = inverse(uint64(cells[start]))
    low = multiply(cells[start + 1], factor)
    middle, high = multiply(cells[start + 2], factor), multiply(cells[start + 3], factor)
    excess_bits = low >> uint64(22) | (middle | high) >> uint64(21)
    return not excess_bits, low | middle << uint64(22) | high << uint64(43)
