"""The mapping of `placement` in explicit vector code, for small primes and m a power of two.

A *lane* is one position in a vector, and a *step* handles one key in each lane.

LLVM's own vectorisation of the hash runs too few vectors side by side to hide a round's latency,
and rotates where a swap of lanes would do. This is portable vector code, which LLVM splits into
whatever registers the CPU has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fpcsa_np.kernels.intrinsics import emit_add_with_slack, has_feature
from fpcsa_np.kernels.placement import SPREAD, TURN, Placement

LANES = 32
"""Keys in one step."""

_I32, _I64 = ir.IntType(32), ir.IntType(64)
_WORDS, _HALVES = ir.VectorType(_I64, LANES), ir.VectorType(_I32, LANES)
_BOTH_HALVES, _DOUBLES = ir.VectorType(_I32, 2 * LANES), ir.VectorType(ir.DoubleType(), LANES)
_ROUNDS = 5


class _Step:
    """Emits the LLVM code of one step. Docstrings say what the emitted code does."""

    def __init__(self, builder: ir.IRBuilder, placement: Any, order: list[int]) -> None:
        self._b, self._order = builder, order
        numbers = (builder.extract_value(placement, i) for i in range(len(Placement._fields)))
        self._placement = Placement(*numbers)

    def broadcast(self, number: Any, lanes: Any = _WORDS) -> Any:
        """Put a constant or a run-time number in every lane."""
        if isinstance(number, int):
            return lanes([number] * LANES)
        in_first_lane = self._b.insert_element(lanes(None), number, _I32(0))
        return self._b.shuffle_vector(in_first_lane, in_first_lane, _HALVES(None))

    def pointer(self, address: Any, type_: Any) -> Any:
        """Turn an address into a pointer to this type."""
        return self._b.inttoptr(address, type_.as_pointer())

    def _pick(self, words: Any, halves: list[int]) -> Any:
        """Select 32-bit halves by index: 2i is the lower half of word i, and 2i + 1 its upper."""
        flat = self._b.bitcast(words, _BOTH_HALVES)
        return self._b.shuffle_vector(flat, flat, ir.VectorType(_I32, len(halves))(halves))

    def _swap(self, words: Any) -> Any:
        """Exchange the two halves of each word."""
        return self._b.bitcast(self._pick(words, [i ^ 1 for i in range(2 * LANES)]), _WORDS)

    def _times(self, words: Any, factor: Any) -> Any:
        """Multiply the lower half of each word by that of `factor`, giving 64 bits."""
        low = self.broadcast(2**32 - 1)
        return self._b.mul(self._b.and_(words, low), self._b.and_(self.broadcast(factor), low))

    def start(self, keys: Any) -> Any:
        """Load and salt the keys, and swap their halves because the first round mixes down."""
        salted = self._b.xor(self._b.load(keys, align=1), self.broadcast(self._placement.salt))
        return self._swap(salted)

    def mix_up(self, x: Any) -> Any:
        """Apply `placement._mix_up` to each word."""
        return self._b.xor(x, self._times(x, TURN))

    def turn(self, x: Any) -> Any:
        """Do one round. Mixing down is swap, mix up, swap, so all rounds have this one form."""
        return self._swap(self.mix_up(x))

    def coefficients(self, words: Any) -> Any:
        """Apply `narrow_coefficient` to each word."""
        b, placement = self._b, self._placement
        scaled = self._times(self._times(self._swap(words), SPREAD), placement.span)
        return b.add(b.lshr(scaled, self.broadcast(32)), self.broadcast(placement.first))

    def cells(self, x: Any, words: Any) -> Any:
        """Compute the depths from `x` and apply `cell_of`. The result is in `_lane_order`."""
        b, placement = self._b, self._placement

        def each32(number: Any) -> Any:
            return self.broadcast(number, _HALVES)

        biased = b.or_(b.lshr(x, self.broadcast(12)), self.broadcast(0x4330000000000000))
        number = b.fsub(b.bitcast(biased, _DOUBLES), _DOUBLES([2.0**52] * LANES))
        depth = self._pick(number, [2 * i + 1 for i in self._order])
        lower = self._pick(words, [2 * i for i in self._order])
        step = b.lshr(b.add(lower, each32(b.shl(placement.rotation, _I32(26)))), each32(26))
        shortfall = b.mul(step, b.sub(each32(8 * 2752), b.mul(step, each32(8 * 11))))
        level = b.sub(each32(1023 + 51), b.lshr(b.add(depth, shortfall), each32(20)))
        level = self.limit(self.limit(level, ">", each32(0)), "<", each32(placement.top))
        register = b.lshr(lower, each32(placement.spare_bits))
        return b.or_(b.shl(level, each32(b.sub(_I32(32), placement.spare_bits))), register)

    def limit(self, a: Any, relation: str, b: Any) -> Any:
        """Take the greater (">") or the lesser ("<") of two signed numbers in each lane."""
        return self._b.select(self._b.icmp_signed(relation, a, b), a, b)

    def signed_low(self, words: Any) -> Any:
        """Sign-extend the lower half of each word, so that LLVM can multiply 32 bits by 32."""
        return self._b.ashr(self._b.shl(words, self.broadcast(32)), self.broadcast(32))


def _lane_order(context: Any) -> list[int]:
    """Return the order in which halves are cheapest to gather from two vectors of words.

    AVX2 shuffles within each 128 bits, which exchanges bits 1 and 2 of a lane's index. The
    permutation is its own inverse.
    """
    crossed = has_feature(context, "avx2") and not has_feature(context, "avx512f")
    return [i & ~6 | (i & 2) << 1 | (i & 4) >> 1 if crossed else i for i in range(LANES)]


@intrinsic(prefer_literal=True)
def step(
    _: Any,
    placement: Any,
    keys: Any,
    values: Any,
    fresh: Any,
    due: Any,
    cells: Any,
    state: Any,
    shared: Any,
) -> Any:
    """Place LANES keys, while adding the terms of an earlier step to their cells.

    Args:
        placement: The Placement. All other arguments but `shared` are addresses.
        keys: LANES keys.
        values: LANES values, or one that fits 32 bits if `shared` is true.
        fresh: Receives LANES terms, and then their 32-bit cell indices in `_lane_order`.
        due: What an earlier step wrote to its `fresh`, to be added now.
        cells: The register matrix.
        state: The highest cell index so far in each lane, and then the field's slack.
        shared: A literal: whether all keys have the same value.

    Returns:
        True if some value does not fit 32 bits. `fresh` then holds the coefficients in place
        of the terms, and the caller must multiply them.
    """
    if not isinstance(shared, types.BooleanLiteral):
        return None

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        order = _lane_order(context)
        code, (keys, values, fresh, due, cells, state) = _Step(builder, args[0], order), args[1:7]

        def pointer_at(address: Any, offset: int, type_: Any) -> Any:
            return code.pointer(builder.add(address, _I64(offset)), type_)

        def add_due(eighth: int) -> None:
            """Add an eighth of the due terms. Between rounds, this overlaps with the hashing."""
            for j in range(eighth * LANES // 8, (eighth + 1) * LANES // 8):
                index = builder.zext(builder.load(pointer_at(due, 8 * LANES + 4 * j, _I32)), _I64)
                cell = builder.gep(code.pointer(cells, _I64), [index])
                term = builder.load(pointer_at(due, 8 * order[j], _I64))
                emit_add_with_slack(builder, cell, term, slack)

        slack = builder.load(pointer_at(state, 4 * LANES, _I64))
        x = code.start(code.pointer(keys, _WORDS))
        for round_ in range(_ROUNDS):
            x = code.turn(x)
            add_due(round_)
        words = code.mix_up(x)
        indices, highest = code.cells(x, words), code.pointer(state, _HALVES)
        builder.store(indices, pointer_at(fresh, 8 * LANES, _HALVES), align=64)
        builder.store(code.limit(indices, ">", builder.load(highest, align=64)), highest, align=64)
        add_due(5)
        add_due(6)
        coefficients, any_wide = code.coefficients(words), ir.IntType(1)(0)
        if shared.literal_value:
            factors = code.broadcast(builder.load(code.pointer(values, _I64), align=1))
        else:
            factors = builder.load(code.pointer(values, _WORDS), align=1)
            excess = builder.lshr(builder.add(factors, code.broadcast(2**31)), code.broadcast(32))
            all_lanes = ir.IntType(64 * LANES)
            any_wide = builder.icmp_unsigned("!=", builder.bitcast(excess, all_lanes), all_lanes(0))
        terms = builder.mul(code.signed_low(coefficients), code.signed_low(factors))
        builder.store(terms, code.pointer(fresh, _WORDS), align=64)
        with builder.if_then(any_wide, likely=False):
            builder.store(coefficients, code.pointer(fresh, _WORDS), align=64)
        add_due(7)
        return any_wide

    return types.boolean(placement, *[types.uint64] * 6, shared), emit
