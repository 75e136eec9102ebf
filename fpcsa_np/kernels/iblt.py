"""Cells that can name a key: adding to them, and peeling keys back out.

A cell is four residues mod P, side by side: Σ t and Σ t · limb for the three limbs of a key's
*tag*, where t = value · g(key). The tag is a bijective hash of the key, so that keys which are
alike have limbs which are not. With one live key in a cell, the ratios are its limbs.

`cells` holds a flat table of three parts, then the level-major matrix, then one more cell whose
first lane is the extent: no cell from there on has been written. A key has a cell in each part
and one in the matrix.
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
"""How often peeling may turn from the matrix to the table. The bound on false keys counts them."""

_UNMIX_1, _UNMIX_2 = pow(MIX_1, -1, 2**64), pow(MIX_2, -1, 2**64)
_BLOCK = 256
_FOUR_BLOCKS = 4 * _BLOCK
_AHEAD = 16  # keys whose cells are on their way from memory
_CACHED = 2**13  # cells in a part up to which the table stays in the cache


@intrinsic
def _add_lanes(_: Any, cell: Any, term: Any) -> Any:
    """Add the four residues at one address to those at another, as one vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lanes = ir.VectorType(ir.IntType(32), LANES)
        target, source = (builder.inttoptr(address, lanes.as_pointer()) for address in args)
        total = builder.add(builder.load(target, align=4), builder.load(source, align=4))
        less = builder.sub(total, lanes([P] * LANES))
        least = builder.select(builder.icmp_unsigned("<", less, total), less, total)
        builder.store(least, target, align=4)

    return types.void(types.uint64, types.uint64), emit


@inline
def _shrunk(x: Any) -> Any:
    """A smaller number with the same residue, for x < 2^63: 2^31 is 19 mod P."""
    return (x & uint64(2**31 - 1)) + uint64(uint32(x >> uint64(31))) * uint64(2**31 - P)


@inline
def _least(x: Any) -> Any:
    """The residue of x < 2P."""
    return min(uint32(x), uint32(x - uint64(P)))


@inline
def _times(a: Any, b: Any) -> Any:
    return uint64(_least(_shrunk(_shrunk(uint64(uint32(a)) * uint64(uint32(b))))))


@outline
def _inverse(x: Any) -> Any:
    """x^(P - 2)."""
    power = uint64(1)
    for bit in range(31):
        if (P - 2) >> bit & 1:
            power = _times(power, x)
        x = _times(x, x)
    return power


@inline
def _unmix(x: Any) -> Any:
    x = (x ^ (x >> uint64(31)) ^ (x >> uint64(62))) * uint64(_UNMIX_2)
    x = (x ^ (x >> uint64(27)) ^ (x >> uint64(54))) * uint64(_UNMIX_1)
    return x ^ (x >> uint64(30)) ^ (x >> uint64(60))


@inline
def _table_cells(tag: Any, part: Any) -> Any:
    """A tag's cell in each part of the table."""
    half, size, first = uint64(32), uint64(uint32(part)), mix(tag)
    return (
        (first >> half) * size >> half,
        size + (uint64(uint32(first)) * size >> half),
        size + size + ((mix(first) >> half) * size >> half),
    )


@inline
def _cell(cells: Any, index: Any) -> Any:
    return address_in(cells, uint64(LANES) * uint64(index))


@inline
def _is_zero(cells: Any, index: Any) -> Any:
    return not load(_cell(cells, index), 8) | load(_cell(cells, index) + uint64(8), 8)


@kernel
def scatter_keys(cells: HalvesOut, constants: Words, part: Int, keys: Words, values: Ints) -> None:
    """Apply the updates. `values` holds one value per key, or one for all."""
    placement = placement_from(constants)
    residues, coefficients = scratch(_BLOCK, uint32), scratch(_BLOCK, uint32)
    tags, homes = scratch(_BLOCK, uint64), scratch(_FOUR_BLOCKS, uint32)
    for j in range(min(_BLOCK, len(keys))):
        residues[j] = values[0] % P
    last = uint32(0)

    for start in range(0, len(keys), _BLOCK):
        count = min(_BLOCK, len(keys) - start)
        excess = False
        for j in range(count if len(values) > 1 else 0):
            value = values[uint64(start + j)]
            residues[j] = residue = uint64(value + (P & (value >> 63)))
            excess |= residue >= uint64(P)
        for j in range(count if excess else 0):
            residues[j] = values[uint64(start + j)] % P

        # Short loops, so that each vectorises within the registers.
        for j in range(count):
            depth, word = scramble(placement, keys[uint64(start + j)])
            homes[j] = home = uint32(uint32(3 * part) + cell_of(placement, depth, uint32(word)))
            last = max(last, home)
            coefficients[j] = narrow_coefficient(placement, word)
        for j in range(count):
            tags[j] = tag = mix(keys[uint64(start + j)] ^ placement.salt)
            a, b, c = _table_cells(tag, part)
            homes[_BLOCK + j], homes[2 * _BLOCK + j], homes[3 * _BLOCK + j] = a, b, c
        _add_block(cells, part, count, homes, tags, coefficients, residues)
    cells[-LANES] = max(uint64(cells[-LANES]), uint64(last) + uint64(1))


@inline
def _add_block(
    cells: Any, part: Any, count: Any, homes: Any, tags: Any, coefficients: Any, residues: Any
) -> None:
    terms = scratch(_FOUR_BLOCKS, uint32)
    for j in range(count):
        term, tag = _times(coefficients[j], residues[j]), tags[j]
        terms[LANES * j] = term
        terms[LANES * j + 1] = _least(_shrunk(term * (tag & uint64(2**22 - 1))))
        terms[LANES * j + 2] = _least(_shrunk(term * (tag >> uint64(22) & uint64(2**21 - 1))))
        terms[LANES * j + 3] = _least(_shrunk(term * (tag >> uint64(43))))
    lead = _AHEAD if part > _CACHED else 0
    for j in range(-lead, count):
        if lead and j + lead < count:
            for i in range(1, 4):
                prefetch(_cell(cells, homes[i * _BLOCK + j + lead]))
        if j >= 0:
            for i in range(4):
                _add_lanes(_cell(cells, homes[i * _BLOCK + j]), address_of(terms) + uint64(16 * j))


@kernel
def add_cells(cells: HalvesOut, other: Halves, sign: Int) -> None:
    """Add or subtract the first cells of another sketch."""
    for i in range(len(other)):
        term = uint64(other[i]) if sign > 0 else uint64(P) - uint64(other[i])
        cells[i] = _least(uint64(cells[i]) + term)
    cells[-LANES] = max(int64(cells[-LANES]), len(other) // LANES)


@kernel
def peel(
    cells: HalvesOut,
    constants: Words,
    part: Int,
    waiting: HalvesOut,
    keys: WordsOut,
    totals: IntsOut,
) -> int:
    """Take out every key that is, or comes to be, alone in a cell; returns how many.

    Here `cells` ends at its extent, at or past the table's end. A key is taken only if all four
    of its cells are non-zero, and that empties one. So no emptied cell is written again, whatever
    the cells hold: `keys` and `totals` need one place per non-zero cell, and `waiting` two.
    """
    placement, table, found = placement_from(constants), 3 * part, 0
    size, term = len(cells) // LANES, scratch(LANES, uint32)
    for sweep in range(2 * ROUNDS):
        before, in_table = found, sweep % 2
        for reached in range(0 if in_table else table, table if in_table else size):
            waiting[0], depth = reached, 1
            while depth:
                depth -= 1
                index = int64(waiting[depth])
                alone, tag = _lone_tag(cells, LANES * index)
                if not alone:
                    continue
                key = _unmix(tag) ^ placement.salt
                level, word = scramble(placement, key)
                a, b, c = _table_cells(tag, part)
                home = table + int64(cell_of(placement, level, uint32(word)))
                homes = home, int64(a), int64(b), int64(c)
                belongs, present = False, True
                for home in homes:
                    belongs |= home == index
                    present &= home < size and not _is_zero(cells, home)
                if not (belongs and present):
                    continue

                first_sum = cells[LANES * index]
                total = int64(_times(first_sum, _inverse(narrow_coefficient(placement, word))))
                keys[found], totals[found] = key, total - P if total > P // 2 else total
                found += 1
                for lane in range(LANES):
                    term[lane] = P - int64(cells[LANES * index + lane])
                for home in homes:
                    _add_lanes(_cell(cells, home), address_of(term))
                    if in_table and home < reached and home != index:
                        waiting[depth] = home
                        depth += 1
        if sweep and found == before:
            break
    return found


@inline
def _lone_tag(cells: Any, start: Any) -> Any:
    """Whether a cell's ratios fit a tag's limbs, and that tag."""
    if not cells[start]:
        return False, uint64(0)
    inverse = _inverse(uint64(cells[start]))
    low = _times(cells[start + 1], inverse)
    middle, high = _times(cells[start + 2], inverse), _times(cells[start + 3], inverse)
    spare = low >> uint64(22) | (middle | high) >> uint64(21)
    return not spare, low | middle << uint64(22) | high << uint64(43)
