"""The mapping of `placement` in explicit vector code, for every field and every m.

A *lane* is one position in a vector, and a *step* handles one key in each lane.

LLVM's own vectorisation of the hash runs too few vectors side by side to hide a round's latency,
and rotates where a swap of lanes would do. This is portable vector code, which LLVM splits into
whatever registers the CPU has.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fpcsa_np.kernels.compile import inline
from fpcsa_np.kernels.intrinsics import emit_repeat, has_feature
from fpcsa_np.kernels.placement import BUCKETS, SPREAD, TURN, Placement

LANES = 32
"""Keys in one step."""

SMALL_VALUE = 2**23
"""`small_terms` takes values from minus this to just below it."""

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

    def broadcast(self, number: Any, vector: Any = _WORDS) -> Any:
        """Put a constant or a run-time number in every lane."""
        if isinstance(number, int):
            return vector([number] * LANES)
        return emit_repeat(self._b, number, LANES)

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

    def signed_low(self, words: Any) -> Any:
        """Sign-extend the lower half of each word, so that LLVM can multiply 32 bits by 32."""
        return self._b.ashr(self._b.shl(words, self.broadcast(32)), self.broadcast(32))

    def cells(self, x: Any, words: Any) -> Any:
        """Compute the depths from `x` and apply `cell_of`. The result is in `_lane_order`."""
        b, placement = self._b, self._placement

        def each32(number: Any) -> Any:
            return self.broadcast(number, _HALVES)

        biased = b.or_(b.lshr(x, self.broadcast(12)), self.broadcast(0x4330000000000000))
        number = b.fsub(b.bitcast(biased, _DOUBLES), _DOUBLES([2.0**52] * LANES))
        depth = self._pick(number, [2 * i + 1 for i in self._order])
        register, bucket = self._registers(words)
        step = b.and_(b.add(bucket, each32(placement.rotation)), each32(BUCKETS - 1))
        shortfall = b.mul(step, b.sub(each32(8 * 2752), b.mul(step, each32(8 * 11))))
        level = b.sub(each32(1023 + 51), b.lshr(b.add(depth, shortfall), each32(20)))
        level = self.limit(self.limit(level, ">", each32(0)), "<", each32(placement.top))
        return b.add(b.mul(level, each32(placement.m)), register)

    def _registers(self, words: Any) -> list[Any]:
        """Apply `placement._register_of` to each word. The results are in `_lane_order`."""
        b, placement = self._b, self._placement
        lower_halves = [2 * i for i in self._order]
        results = [cgutils.alloca_once(b, _HALVES) for _ in range(2)]
        by_shifts = b.icmp_unsigned("!=", placement.spare_bits, _I32(0))
        with b.if_else(by_shifts, likely=True) as (shift, multiply):
            with shift:
                lower = self._pick(words, lower_halves)
                for result, bits in zip(results, (placement.spare_bits, 26), strict=True):
                    b.store(b.lshr(lower, self.broadcast(bits, _HALVES)), result)
            with multiply:
                register = b.lshr(self._times(words, b.zext(placement.m, _I64)), self.broadcast(32))
                scaled = self._times(register, b.zext(placement.reciprocal, _I64))
                bucket = b.lshr(scaled, self.broadcast(b.zext(placement.shift, _I64)))
                for result, numbers in zip(results, (register, bucket), strict=True):
                    b.store(self._pick(numbers, lower_halves), result)
        return [b.load(result) for result in results]

    def limit(self, a: Any, relation: str, b: Any) -> Any:
        """Take the greater (">") or the lesser ("<") of two signed numbers in each lane."""
        return self._b.select(self._b.icmp_signed(relation, a, b), a, b)

    def place(self, keys: Any, words: Any, between: Callable[[int], None]) -> Any:
        """Write the keys' scrambled words, and return their cells' indices in the keys' order.

        `between` is called with 0 to 7, to emit other work that overlaps with the hashing.
        """
        x = self.start(self.pointer(keys, _WORDS))
        for round_ in range(_ROUNDS):
            x = self.turn(x)
            between(round_)
        scrambled = self.mix_up(x)
        self._b.store(scrambled, self._b.bitcast(words, _WORDS.as_pointer()), align=64)
        between(5)
        indices = self.cells(x, scrambled)
        between(6)
        between(7)
        return self._b.shuffle_vector(indices, indices, _HALVES(self._order))


def _lane_order(context: Any) -> list[int]:
    """Return the order in which halves are cheapest to gather from two vectors of words.

    AVX2 shuffles within each 128 bits, which exchanges bits 1 and 2 of a lane's index. The
    permutation is its own inverse.
    """
    crossed = has_feature(context, "avx2") and not has_feature(context, "avx512f")
    return [i & ~6 | (i & 2) << 1 | (i & 4) >> 1 if crossed else i for i in range(LANES)]


@intrinsic
def lanes(_: Any) -> Any:
    """Return LANES, in a way that makes a loop over them vector code.

    LLVM unrolls a short loop of known length into scalar code, and numba does not let it vectorise
    that. So the number is passed through assembly code that does nothing.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        hidden = builder.asm(ir.FunctionType(_I64, [_I64]), "", "=r,0", [_I64(LANES)], False)
        builder.assume(builder.icmp_signed(">", hidden, _I64(0)))
        return builder.and_(hidden, _I64(-LANES))

    return types.int64(), emit


@intrinsic
def place(_: Any, placement: Any, keys: Any, words: Any, indices: Any) -> Any:
    """Place the LANES keys at an address.

    Their scrambled words go to the scratch buffer `words`, and their cells' indices to `indices`.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        code = _Step(builder, args[0], _lane_order(context))
        found = code.place(args[1], args[2], lambda _: None)
        builder.store(found, builder.bitcast(args[3], _HALVES.as_pointer()), align=64)

    return types.void(placement, types.uint64, words, indices), emit


@inline
def _add(field: Any, cells: Any, index: Any, term: Any) -> None:
    field.add(cells, index, term)


@intrinsic
def place_and_add(
    _: Any,
    placement: Any,
    keys: Any,
    words: Any,
    indices: Any,
    highest: Any,
    field: Any,
    cells: Any,
    due_indices: Any,
    due_terms: Any,
) -> Any:
    """Do what `place` does, while adding the LANES terms of an earlier step to their cells.

    Hashing keeps the vector units busy and adding waits on the cache, so the CPU does both at once.
    `highest` keeps each lane's highest index so far.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        code = _Step(builder, args[0], _lane_order(context))
        add_types = field, cells, types.uint64, types.uint64
        dispatcher = types.Dispatcher(_add)
        add_signature = dispatcher.get_call_type(context.typing_context, add_types, {})
        add = context.get_function(dispatcher, add_signature)

        def item(buffer: Any, j: int) -> Any:
            return builder.load(builder.gep(buffer, [_I64(j)]))

        def add_eighth(eighth: int) -> None:
            for j in range(eighth * LANES // 8, (eighth + 1) * LANES // 8):
                index = builder.zext(item(args[7], j), _I64)
                add(builder, (args[5], args[6], index, item(args[8], j)))

        found = code.place(args[1], args[2], add_eighth)
        builder.store(found, builder.bitcast(args[3], _HALVES.as_pointer()), align=64)
        so_far = builder.bitcast(args[4], _HALVES.as_pointer())
        builder.store(code.limit(found, ">", builder.load(so_far, align=64)), so_far, align=64)

    parameters = words, indices, highest, field, cells, due_indices, due_terms
    return types.void(placement, types.uint64, *parameters), emit


@intrinsic
def small_terms(_: Any, placement: Any, words: Any, values: Any, terms: Any) -> Any:
    """Multiply each word's coefficient, in a field below 2^31, by its value, as integers.

    `values` is an address. Returns False if some value is not small, and the terms are then wrong.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        code, pointer = _Step(builder, args[0], _lane_order(context)), _WORDS.as_pointer()
        coefficients = code.coefficients(builder.load(builder.bitcast(args[1], pointer), align=64))
        factors = builder.load(code.pointer(args[2], _WORDS), align=1)
        products = builder.mul(code.signed_low(coefficients), code.signed_low(factors))
        builder.store(products, builder.bitcast(args[3], pointer), align=64)
        shifted = builder.add(factors, code.broadcast(SMALL_VALUE))
        excess = builder.and_(shifted, code.broadcast(-2 * SMALL_VALUE))
        all_lanes = ir.IntType(64 * LANES)
        return builder.icmp_unsigned("==", builder.bitcast(excess, all_lanes), all_lanes(0))

    return types.boolean(placement, words, types.uint64, terms), emit
