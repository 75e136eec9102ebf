"""Machine operations that numba does not offer.

An `@intrinsic` runs at compile time. It is given a typing context and the *types* of its arguments,
and returns a signature and `emit`, which writes the LLVM code. Its docstring describes the
operation as a kernel sees it. An address is a uint64.

Where an argument must be a literal, returning None makes numba refuse anything else.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_I1, _I8, _I32, _I64, _I128 = (ir.IntType(bits) for bits in (1, 8, 32, 64, 128))
_PAIR = types.UniTuple(types.uint64, 2)


def _call(builder: ir.IRBuilder, name: str, returns: Any, *args: Any) -> Any:
    """Emit a call to the LLVM intrinsic of this name."""
    prototype = ir.FunctionType(returns, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), args)


def has_feature(context: Any, feature: str) -> bool:
    """Return whether the target CPU has a feature, named as in LLVM, such as "avx2"."""
    return f"+{feature}" in context.codegen().magic_tuple()[2].split(",")


def emit_repeat(builder: ir.IRBuilder, value: Any, count: int) -> Any:
    """Emit a vector of `count` copies of a value."""
    first = builder.insert_element(ir.VectorType(value.type, count)(None), value, _I32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_I32, count)(None))


def _split_words(context: Any, builder: ir.IRBuilder, wide: Any) -> Any:
    """Emit the split of a 128-bit integer into its (high, low) words."""
    high = builder.lshr(wide, _I128(64))
    return context.make_tuple(builder, _PAIR, [builder.trunc(x, _I64) for x in (high, wide)])


@intrinsic
def wide_vectors(_: Any) -> Any:
    """Return whether the target CPU has AVX-512. The result is a compile-time constant."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        return _I1(has_feature(context, "avx512dq"))

    return types.boolean(), emit


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Start loading an address into the cache. One that is not mapped is harmless."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        pointer = builder.inttoptr(args[0], _I8.as_pointer())
        # The flags mean: for reading, keep in every level of the cache, data and not code.
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, _I32(0), _I32(3), _I32(1))

    return types.void(types.uint64), emit


@intrinsic(prefer_literal=True)
def scratch(_: Any, length: Any, dtype: Any) -> Any:
    """Reserve an uninitialised buffer on the stack. `length` must be a literal.

    LLVM knows that it overlaps no array, so loops that use it vectorise freely.
    """
    if not isinstance(length, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        element = context.get_data_type(dtype.dtype)
        pointer = cgutils.alloca_once(builder, element, size=length.literal_value)
        pointer.align = 64
        return pointer

    return types.CPointer(dtype.dtype)(length, dtype), emit


@intrinsic
def from_index(_: Any, buffer: Any, index: Any) -> Any:
    """Return the part of a scratch buffer that starts at an index."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]], inbounds=True)

    return buffer(buffer, types.int64), emit


@intrinsic
def address_of(_: Any, buffer: Any) -> Any:
    """Return the address at which an array or a scratch buffer starts."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        if isinstance(buffer, types.CPointer):
            return builder.ptrtoint(args[0], _I64)
        return builder.ptrtoint(context.make_array(buffer)(context, builder, args[0]).data, _I64)

    return types.uint64(buffer), emit


@intrinsic
def address_in(_: Any, array: Any, index: Any) -> Any:
    """Return the address of array[index], without checking bounds."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.ptrtoint(builder.gep(data, [args[1]]), _I64)

    return types.uint64(array, types.uint64), emit


@intrinsic(prefer_literal=True)
def load(_: Any, address: Any, size: Any) -> Any:
    """Read an unsigned little-endian number of `size` bytes from an address of any alignment."""
    if not isinstance(size, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        pointer = builder.inttoptr(args[0], ir.IntType(8 * size.literal_value).as_pointer())
        return builder.zext(builder.load(pointer, align=1), _I64)

    return types.uint64(types.uint64, size), emit


@intrinsic(prefer_literal=True)
def load_item(_: Any, address: Any, index: Any, size: Any) -> Any:
    """Like `load(address + index * size, size)`, but a loop over `index` vectorises."""
    if not isinstance(size, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        first = builder.inttoptr(args[0], ir.IntType(8 * size.literal_value).as_pointer())
        return builder.zext(builder.load(builder.gep(first, [args[1]], True), align=1), _I64)

    return types.uint64(types.uint64, types.int64, size), emit


@intrinsic
def copy_bytes(_: Any, target: Any, source: Any, length: Any) -> Any:
    """Copy `length` bytes from one address to another. The two ranges must not overlap."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        pointers = (builder.inttoptr(address, _I8.as_pointer()) for address in args[:2])
        cgutils.raw_memcpy(builder, *pointers, args[2], 1)

    return types.void(types.uint64, types.uint64, types.uint64), emit


def constant_words(name: str, data: bytes) -> Any:
    """Make an intrinsic that reads the word at a byte offset into `data`.

    `data` is embedded in the code, so a read at a constant offset becomes a constant.
    """

    @intrinsic
    def word_at(_: Any, offset: Any) -> Any:
        def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
            table = context.insert_unique_const(builder.module, name, cgutils.make_bytearray(data))
            pointer = builder.gep(table, [_I64(0), args[0]])
            return builder.load(builder.bitcast(pointer, _I64.as_pointer()), align=1)

        return types.uint64(types.int64), emit

    return word_at


@intrinsic
def rarely(_: Any, condition: Any) -> Any:
    """Return the condition, and tell LLVM to keep its branch out of the hot path."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        return _call(builder, "llvm.expect.i1", _I1, args[0], _I1(0))

    return types.boolean(types.boolean), emit


@intrinsic
def add_with_slack(_: Any, array: Any, index: Any, term: Any, slack: Any) -> Any:
    """Do array[index] += term as int64; on overflow, move the true sum towards zero by `slack`.

    If `slack` is a multiple of p, the cell keeps its residue mod p.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        cell = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
        result = builder.sadd_with_overflow(builder.load(cell), args[2])
        builder.store(builder.extract_value(result, 0), cell)
        with builder.if_then(builder.extract_value(result, 1), likely=False):
            # Loaded again, and atomically so that LLVM does not reuse the sum: x86 can then
            # add straight to memory.
            wrapped = builder.load_atomic(cell, "monotonic", 8)
            too_high = builder.icmp_signed("<", wrapped, _I64(0))
            step = builder.select(too_high, args[3], builder.neg(args[3]))
            builder.store(builder.sub(wrapped, step), cell)

    return types.void(array, types.uint64, types.uint64, types.int64), emit


@intrinsic
def float_from_bits(_: Any, bits: Any) -> Any:
    """Return the float64 whose IEEE 754 encoding is `bits`."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.DoubleType())

    return types.float64(types.uint64), emit


@intrinsic
def bits_from_float(_: Any, number: Any) -> Any:
    """Return the IEEE 754 encoding of a float64."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], _I64)

    return types.uint64(types.float64), emit


@intrinsic
def truncated(_: Any, number: Any) -> Any:
    """Round a float64 towards zero. The result is still a float64."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        return _call(builder, "llvm.trunc.f64", ir.DoubleType(), args[0])

    return types.float64(types.float64), emit


@intrinsic
def bytes_equal(_: Any, address: Any, byte: Any) -> Any:
    """Compare the 64 bytes at an address with `byte`; bit i of the result is for byte i."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        lanes = ir.VectorType(_I8, 64)
        loaded = builder.load(builder.inttoptr(args[0], lanes.as_pointer()), align=1)
        repeated = emit_repeat(builder, builder.trunc(args[1], _I8), 64)
        return builder.bitcast(builder.icmp_unsigned("==", loaded, repeated), _I64)

    return types.uint64(types.uint64, types.int64), emit


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """Return the position of a word's lowest set bit, or 64 if it has none."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], _I1(0))

    return types.int64(types.uint64), emit


@intrinsic
def bits_set(_: Any, word: Any) -> Any:
    """Count the set bits of a word, as int.bit_count does."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(types.uint64), emit


@intrinsic
def bit_length(_: Any, word: Any) -> Any:
    """Return the number of bits that a word needs, as int.bit_length does."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        return builder.sub(_I64(64), builder.ctlz(args[0], _I1(0)))

    return types.int64(types.uint64), emit


@intrinsic
def swap_bytes(_: Any, word: Any) -> Any:
    """Reverse the order of a word's eight bytes."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        return builder.bswap(args[0])

    return types.uint64(types.uint64), emit


@intrinsic
def wide_multiply(_: Any, a: Any, b: Any) -> Any:
    """Multiply two words, and return the (high, low) words of the 128-bit product."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        return _split_words(context, builder, builder.mul(*(builder.zext(x, _I128) for x in args)))

    return _PAIR(types.uint64, types.uint64), emit


@intrinsic
def carryless_multiply(_: Any, a: Any, b: Any) -> Any:
    """Multiply two words as polynomials over GF(2), and return the (high, low) words.

    This is one instruction where the CPU has it, and otherwise a shift and an XOR per bit of b.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        if has_feature(context, "pclmul"):
            lanes = ir.VectorType(_I64, 2)
            x, y = (builder.insert_element(lanes([0, 0]), arg, _I32(0)) for arg in args)
            result = _call(builder, "llvm.x86.pclmulqdq", lanes, x, y, _I8(0))
            words = [builder.extract_element(result, _I32(i)) for i in (1, 0)]
            return context.make_tuple(builder, _PAIR, words)
        total = cgutils.alloca_once_value(builder, _I128(0))
        length = builder.sub(_I64(64), builder.ctlz(args[1], _I1(0)))
        with cgutils.for_range(builder, length) as loop:
            bit = builder.trunc(builder.lshr(args[1], loop.index), _I1)
            term = builder.shl(builder.zext(args[0], _I128), builder.zext(loop.index, _I128))
            term = builder.select(bit, term, _I128(0))
            builder.store(builder.xor(builder.load(total), term), total)
        return _split_words(context, builder, builder.load(total))

    return _PAIR(types.uint64, types.uint64), emit
