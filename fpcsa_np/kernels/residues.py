"""Arithmetic mod P, the order of the default field, on the 32-bit sums in an IBLT's cells."""

from typing import Any

from llvmlite import ir
from numba import types, uint32, uint64
from numba.extending import intrinsic

from fpcsa_np.kernels.compile import inline, outline
from fpcsa_np.kernels.intrinsics import emit_repeat

P = 2**31 - 19
LIMB_BITS = 30
VECTOR = 8
"""How many residues `add_eight` adds, and how many limbs `write_limbs` writes."""
VECTOR_BYTES = VECTOR * LIMB_BITS // 8
"""How many bytes of a key make that many limbs."""

_I8, _I32, _I64 = (ir.IntType(bits) for bits in (8, 32, 64))


def _emit_reduce(builder: ir.IRBuilder, sums: Any) -> Any:
    """Emit the reduction mod P of a vector of sums below 2P."""
    minus_p = builder.sub(sums, sums.type([P] * sums.type.count))
    return builder.select(builder.icmp_unsigned("<", minus_p, sums), minus_p, sums)


def _adder(count: int) -> Any:
    """Make an intrinsic that adds `count` residues at one address to those at another."""

    @intrinsic
    def add(_: Any, cell: Any, terms: Any) -> Any:
        def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
            pointer = ir.VectorType(_I32, count).as_pointer()
            target, source = (builder.inttoptr(address, pointer) for address in args)
            total = builder.add(builder.load(target, align=4), builder.load(source, align=4))
            builder.store(_emit_reduce(builder, total), target, align=4)

        return types.void(types.uint64, types.uint64), emit

    return add


add_four, add_eight = _adder(4), _adder(VECTOR)


@intrinsic
def write_limbs(_: Any, target: Any, source: Any, length: Any, residue: Any) -> Any:
    """Cut the bytes at `source` into VECTOR limbs, and write `residue` times each at `target`.

    32 bytes are read. Those past `length`, which is at most VECTOR_BYTES, count as zero.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        target, source, length, residue = args
        octets, wide = ir.VectorType(_I8, 32), ir.VectorType(_I64, VECTOR)
        narrow = ir.VectorType(_I32, VECTOR)
        loaded = builder.load(builder.inttoptr(source, octets.as_pointer()), align=1)
        limit = emit_repeat(builder, builder.trunc(length, _I8), 32)
        inside = builder.icmp_signed("<", octets(list(range(32))), limit)
        masked = builder.select(inside, loaded, octets(None))
        # Each limb gets a word that starts with the byte in which the limb does.
        starts = [LIMB_BITS * i for i in range(VECTOR)]
        picks = [min(start // 8 + k, 31) for start in starts for k in range(8)]
        words = builder.shuffle_vector(masked, masked, ir.VectorType(_I32, 64)(picks))
        shifted = builder.lshr(builder.bitcast(words, wide), wide([x % 8 for x in starts]))
        limbs = builder.and_(shifted, wide([2**LIMB_BITS - 1] * VECTOR))
        factor = builder.and_(emit_repeat(builder, residue, VECTOR), wide([2**32 - 1] * VECTOR))
        product = builder.mul(limbs, factor)
        for _ in range(2):  # as `fold` does
            high = builder.and_(
                builder.lshr(product, wide([31] * VECTOR)), wide([2**32 - 1] * VECTOR)
            )
            low = builder.and_(product, wide([2**31 - 1] * VECTOR))
            product = builder.add(low, builder.mul(high, wide([2**31 - P] * VECTOR)))
        terms = _emit_reduce(builder, builder.trunc(product, narrow))
        builder.store(terms, builder.inttoptr(target, narrow.as_pointer()), align=4)

    return types.void(types.uint64, types.uint64, types.int64, types.uint64), emit


@inline
def fold(x: Any) -> Any:
    """Return a smaller number with the same residue mod P, for x < 2^63.

    2^31 is 19 mod P, so high · 2^31 + low is congruent to 19 · high + low. One fold brings x < 2^53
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
