"""The IBLT (invertible Bloom lookup table): adds updates to its cells, and peels keys back out.

A key's *tag* is a bijective hash of it, cut into three *limbs* of 22, 21 and 21 bits. A cell is
four residues mod P, its *lanes*: Σ t, and Σ t · limb for each limb, where t = value · g(key). If a
cell holds one live key, dividing the last three sums by the first gives that key's limbs, and so
the key. Hashing first ensures that similar keys have unrelated limbs.

`cells` holds a *flat table* of three subtables of `subtable_size` cells, then a register matrix,
level after level, then one more cell. That cell's first lane is the *extent*: no cell from that
index on has been written. A key has one cell in each subtable and one in the matrix.
"""

from typing import Any

from llvmlite import ir
from numba import int64, types, uint32, uint64
from numba.extending import intrinsic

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
    outline,
)
from fpcsa_np.kernels.intrinsics import address_in, address_of, load, prefetch, scratch
from fpcsa_np.kernels.placement import (
    MIX_1,
    MIX_2,
    cell_of,
    mix,
    narrow_coefficient,
    placement_from,
    scramble,
)

P = 2**31 - 19
LANES = 4
ROUNDS = 6
"""The most passes that peeling makes over all cells. The bound on false keys depends on it."""

_UNMIX_1, _UNMIX_2 = pow(MIX_1, -1, 2**64), pow(MIX_2, -1, 2**64)
_BLOCK = 256
_FOUR_BLOCKS = 4 * _BLOCK
_AHEAD = 16  # how many keys ahead cells are prefetched
_CACHED_SIZE = 2**13  # the largest subtable size at which the flat table stays in the cache


@intrinsic
def _add_lanes(_: Any, cell: Any, term: Any) -> Any:
    """Add the four residues at address `term` to those at address `cell`, mod P, as one vector."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        lanes = ir.VectorType(ir.IntType(32), LANES)
        target, source = (builder.inttoptr(address, lanes.as_pointer()) for address in args)
        total = builder.add(builder.load(target, align=4), builder.load(source, align=4))
        minus_p = builder.sub(total, lanes([P] * LANES))
        reduced = builder.select(builder.icmp_unsigned("<", minus_p, total), minus_p, total)
        builder.store(reduced, target, align=4)

    return types.void(types.uint64, types.uint64), emit


@inline
def _fold(x: Any) -> Any:
    """Return a smaller number with the same residue mod P, for x < 2^63.

    2^31 is 19 mod P, so high · 2^31 + low is congruent to 19 · high + low. One fold brings x < 2^53
    below 2P, and two bring any product of residues there.
    """
    return (x & uint64(2**31 - 1)) + uint64(uint32(x >> uint64(31))) * uint64(2**31 - P)


@inline
def _reduce(x: Any) -> Any:
    """Return x mod P, for x < 2P."""
    return min(uint32(x), uint32(x - uint64(P)))


@inline
def _multiply(a: Any, b: Any) -> Any:
    """Multiply two residues mod P."""
    return uint64(_reduce(_fold(_fold(uint64(uint32(a)) * uint64(uint32(b))))))


@outline
def _inverse(x: Any) -> Any:
    """Return 1/x mod P, which is x^(P - 2) by Fermat's little theorem."""
    power = uint64(1)
    for bit in range(31):
        if (P - 2) >> bit & 1:
            power = _multiply(power, x)
        x = _multiply(x, x)
    return power


@inline
def _unmix(x: Any) -> Any:
    """Invert `mix`, last step first. y = x ^ x >> s is undone by y ^ y >> s ^ y >> 2s ^ …"""
    x = (x ^ (x >> uint64(31)) ^ (x >> uint64(62))) * uint64(_UNMIX_2)
    x = (x ^ (x >> uint64(27)) ^ (x >> uint64(54))) * uint64(_UNMIX_1)
    return x ^ (x >> uint64(30)) ^ (x >> uint64(60))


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
def _address(cells: Any, index: Any) -> Any:
    """Return the address of a cell."""
    return address_in(cells, uint64(LANES) * uint64(index))


@inline
def _is_zero(cells: Any, index: Any) -> Any:
    """Return whether all four lanes of a cell are zero, read as two words."""
    return not load(_address(cells, index), 8) | load(_address(cells, index) + uint64(8), 8)


@kernel
def scatter_keys(
    cells: HalvesOut, constants: Words, subtable_size: Int, keys: Words, values: Ints
) -> None:
    """Apply the updates. `values` holds one value per key, or one for all."""
    placement = placement_from(constants)
    residues, coefficients = scratch(_BLOCK, uint32), scratch(_BLOCK, uint32)
    tags, indices = scratch(_BLOCK, uint64), scratch(_FOUR_BLOCKS, uint32)
    for j in range(min(_BLOCK, len(keys))):
        residues[j] = values[0] % P
    last_cell = uint32(0)

    for start in range(0, len(keys), _BLOCK):
        count = min(_BLOCK, len(keys) - start)
        excess = False
        for j in range(count if len(values) > 1 else 0):
            value = values[uint64(start + j)]
            # Adding P to a negative value reduces any from -P to P - 1. Others need a division.
            residues[j] = residue = uint64(value + (P & (value >> 63)))
            excess |= residue >= uint64(P)
        for j in range(count if excess else 0):
            residues[j] = values[uint64(start + j)] % P

        # Short loops, so that each vectorises within the registers.
        for j in range(count):
            depth, word = scramble(placement, keys[uint64(start + j)])
            indices[j] = index = uint32(
                uint32(3 * subtable_size) + cell_of(placement, depth, uint32(word))
            )
            last_cell = max(last_cell, index)
            coefficients[j] = narrow_coefficient(placement, word)
        for j in range(count):
            tags[j] = tag = mix(keys[uint64(start + j)] ^ placement.salt)
            a, b, c = _subtable_cells(tag, subtable_size)
            indices[_BLOCK + j], indices[2 * _BLOCK + j], indices[3 * _BLOCK + j] = a, b, c
        _add_block(cells, subtable_size, count, indices, tags, coefficients, residues)
    cells[-LANES] = max(uint64(cells[-LANES]), uint64(last_cell) + uint64(1))


@inline
def _add_block(
    cells: Any,
    subtable_size: Any,
    count: Any,
    indices: Any,
    tags: Any,
    coefficients: Any,
    residues: Any,
) -> None:
    """Add `count` keys to their four cells each.

    `indices` is four runs of _BLOCK: the keys' cells in the matrix, and then in each subtable.
    """
    terms = scratch(_FOUR_BLOCKS, uint32)
    for j in range(count):
        term, tag = _multiply(coefficients[j], residues[j]), tags[j]
        terms[LANES * j] = term
        terms[LANES * j + 1] = _reduce(_fold(term * (tag & uint64(2**22 - 1))))
        terms[LANES * j + 2] = _reduce(_fold(term * (tag >> uint64(22) & uint64(2**21 - 1))))
        terms[LANES * j + 3] = _reduce(_fold(term * (tag >> uint64(43))))
    lead = _AHEAD if subtable_size > _CACHED_SIZE else 0
    for j in range(-lead, count):
        if lead and j + lead < count:
            for i in range(1, 4):
                prefetch(_address(cells, indices[i * _BLOCK + j + lead]))
        if j >= 0:
            for i in range(4):
                _add_lanes(
                    _address(cells, indices[i * _BLOCK + j]), address_of(terms) + uint64(16 * j)
                )


@kernel
def add_cells(cells: HalvesOut, other: Halves, sign: Int) -> None:
    """Add another IBLT's cells, up to its extent, or subtract them if `sign` is negative."""
    for i in range(len(other)):
        term = uint64(other[i]) if sign > 0 else uint64(P) - uint64(other[i])
        cells[i] = _reduce(uint64(cells[i]) + term)
    cells[-LANES] = max(int64(cells[-LANES]), len(other) // LANES)


@kernel
def peel(
    cells: HalvesOut,
    constants: Words,
    subtable_size: Int,
    pending: HalvesOut,
    keys: WordsOut,
    totals: IntsOut,
) -> int:
    """Remove every key that is, or comes to be, alone in a cell. Returns how many were removed.

    They are written to `keys`, and their totals, as residues nearest to zero, to `totals`. Sweeps
    alternate between the matrix and the flat table.

    Here `cells` ends at its extent, at or past the end of the flat table. A key is removed only if
    all four of its cells are non-zero, and that empties one. So no emptied cell is written again,
    whatever the cells hold: `keys` and `totals` need one entry per non-zero cell, and `pending`
    two.
    """
    placement, flat_size, peeled = placement_from(constants), 3 * subtable_size, 0
    size, term = len(cells) // LANES, scratch(LANES, uint32)
    for sweep in range(2 * ROUNDS):
        peeled_before, in_flat = peeled, sweep % 2
        for cursor in range(0 if in_flat else flat_size, flat_size if in_flat else size):
            # `pending` is a stack of cells to try. Removing a key may free another in a cell that
            # this sweep has already passed.
            pending[0], stacked = cursor, 1
            while stacked:
                stacked -= 1
                index = int64(pending[stacked])
                alone, tag = _lone_tag(cells, LANES * index)
                if not alone:
                    continue
                key = _unmix(tag) ^ placement.salt
                depth, word = scramble(placement, key)
                a, b, c = _subtable_cells(tag, subtable_size)
                key_cell = flat_size + int64(cell_of(placement, depth, uint32(word)))
                key_cells = key_cell, int64(a), int64(b), int64(c)
                # A sum of several keys can look like one. Accept the key only if it hashes to this
                # cell, and none of its cells is empty.
                belongs, present = False, True
                for key_cell in key_cells:
                    belongs |= key_cell == index
                    present &= key_cell < size and not _is_zero(cells, key_cell)
                if not (belongs and present):
                    continue

                first_sum = cells[LANES * index]
                total = int64(_multiply(first_sum, _inverse(narrow_coefficient(placement, word))))
                keys[peeled], totals[peeled] = key, total - P if total > P // 2 else total
                peeled += 1
                # The cell holds just this key's terms, so subtracting it removes the key.
                for lane in range(LANES):
                    term[lane] = P - int64(cells[LANES * index + lane])
                for key_cell in key_cells:
                    _add_lanes(_address(cells, key_cell), address_of(term))
                    if in_flat and key_cell < cursor and key_cell != index:
                        pending[stacked] = key_cell
                        stacked += 1
        if sweep and peeled == peeled_before:
            break
    return peeled


@inline
def _lone_tag(cells: Any, start: Any) -> Any:
    """Return whether the cell at cells[start:] could hold a single key, and that key's tag.

    With several keys the three ratios are random residues, which seldom all fit their limbs.
    """
    if not cells[start]:
        return False, uint64(0)
    inverse = _inverse(uint64(cells[start]))
    low = _multiply(cells[start + 1], inverse)
    middle, high = _multiply(cells[start + 2], inverse), _multiply(cells[start + 3], inverse)
    excess_bits = low >> uint64(22) | (middle | high) >> uint64(21)
    return not excess_bits, low | middle << uint64(22) | high << uint64(43)
