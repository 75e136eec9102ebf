"""Arithmetic mod P, the order of the default field, on the 32-bit sums in an IBLT's cells."""

from typing import Any

from llvmlite import ir
from numba import types, uint32, uint64
from numba.extending import intrinsic

from fpcsa_np.kernels.compile import inline, outline

P = 2**31 - 19
LIMBS = 8
"""How many limbs of three bytes `add_limbs` takes at a time."""

_I8, _I32, _I64 = (ir.IntType(bits) for bits in (8, 32, 64))


def _emit_reduce(builder: ir.IRBuilder, sums: Any) -> Any:
    """Emit the reduction mod P of a vector of sums below 2P."""
    minus_p = builder.sub(sums, sums.type([P] * sums.type.count))
    return builder.select(builder.icmp_unsigned("<", minus_p, sums), minus_p, sums)


def _emit_add(builder: ir.IRBuilder, address: Any, terms: Any) -> None:
    """Emit the addition mod P of a vector of residues to those at an address."""
    target = builder.inttoptr(address, terms.type.as_pointer())
    total = builder.add(builder.load(target, align=4), terms)
    builder.store(_emit_reduce(builder, total), target, align=4)


def _emit_repeat(builder: ir.IRBuilder, value: Any, count: int) -> Any:
    """Emit a vector of `count` copies of a value."""
    first = builder.insert_element(ir.VectorType(value.type, count)(None), value, _I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_I32, count)(None))


@intrinsic
def add_four(_: Any, cell: Any, term: Any) -> Any:
    """Add the four residues at address `term` to those at address `cell`, as one vector."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        source = builder.inttoptr(args[1], ir.VectorType(_I32, 4).as_pointer())
        _emit_add(builder, args[0], builder.load(source, align=4))

    return types.void(types.uint64, types.uint64), emit


@intrinsic
def add_limbs(_: Any, cells: Any, offset: Any, source: Any, length: Any, residue: Any) -> Any:
    """Cut the bytes at `source` into limbs, and add `residue` times each to four cells' sums.

    `cells` holds four addresses, and the sums start `offset` bytes after each. 32 bytes are read,
    of which those past `length` count as zero. All LIMBS sums are written, if only with what they
    held.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        cells, offset, source, length, residue = args
        octets, wide = ir.VectorType(_I8, 32), ir.VectorType(_I64, LIMBS)
        loaded = builder.load(builder.inttoptr(source, octets.as_pointer()), align=1)
        limit = _emit_repeat(builder, builder.trunc(length, _I8), 32)
        inside = builder.icmp_signed("<", octets(list(range(32))), limit)
        # Each limb gets a word of its own. Index 32 is the first byte of the vector of zeros.
        picks = [3 * (i // 8) + i % 8 if i % 8 < 3 else 32 for i in range(8 * LIMBS)]
        masked = builder.select(inside, loaded, octets(None))
        spread = builder.shuffle_vector(masked, octets(None), ir.VectorType(_I32, 64)(picks))
        factor = builder.and_(_emit_repeat(builder, residue, LIMBS), wide([2**32 - 1] * LIMBS))
        product = builder.mul(builder.bitcast(spread, wide), factor)
        # The product is below 2^55, so one fold brings it below 2P.
        narrow = ir.VectorType(_I32, LIMBS)
        low = builder.and_(builder.trunc(product, narrow), narrow([2**31 - 1] * LIMBS))
        high = builder.trunc(builder.lshr(product, wide([31] * LIMBS)), narrow)
        folded = builder.add(low, builder.mul(high, narrow([2**31 - P] * LIMBS)))
        terms = _emit_reduce(builder, folded)
        for i in range(4):
            _emit_add(builder, builder.add(builder.extract_value(cells, i), offset), terms)

    four, word = types.UniTuple(types.uint64, 4), types.uint64
    return types.void(four, word, word, types.int64, word), emit


@inline
def fold(x: Any) -> Any:
    """Return a smaller number with the same residue mod P, for x < 2^63.

    2^31 is 19 mod P, so high · 2^31 + low is congruent to 19 · high + low. One fold brings x < 2^57
    below 2P, and two bring any product of residues there.
    """
    return (x & uint64(2**31 - 1)) + uint64(uint32(x >> uint64(31))) * uint64(2**31 - P)


@inline
def reduce(x: Any) -> Any:
    """Return x mod P, for x < 2P."""
    return min(uint32(x), uint32(x - uint64(P)))


@inline
def multiply(a: Any, b: Any) -> Any:
    """Multiply two residues mod P."""
    return uint64(reduce(fold(fold(uint64(uint32(a)) * uint64(uint32(b))))))


@outline
def inverse(x: Any) -> Any:
    """Return 1/x mod P, which is x^(P - 2) by Fermat's little theorem."""
    power = uint64(1)
    for bit in range(31):
        if (P - 2) >> bit & 1:
            power = multiply(power, x)
        x = multiply(x, x)
    return power
