"""Multiplies a step's elements of GF(2^k) by their values, eight at a time, where the CPU can."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fpcsa_np.kernels.intrinsics import emit_repeat, has_feature
from fpcsa_np.kernels.lanes import LANES

_I1, _I8, _I32 = (ir.IntType(bits) for bits in (1, 8, 32))
_EIGHT = ir.VectorType(ir.IntType(64), 8)
# The instruction multiplies one word of each pair by one word of the other operand's pair, and the
# product takes the pair's place, low word first. These say which two words.
_FIRST_BY_FIRST, _SECOND_BY_FIRST, _SECOND_BY_SECOND = 0x00, 0x01, 0x11


@intrinsic
def binary_products(_: Any, field: Any, elements: Any, values: Any, terms: Any) -> Any:
    """Do what `LargeBinary.product` does, for LANES elements and the values at an address.

    Returns False, and does nothing, if the CPU has no such instruction.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> Any:
        if not (has_feature(context, "vpclmulqdq") and has_feature(context, "avx512f")):
            return _I1(0)
        prototype = ir.FunctionType(_EIGHT, [_EIGHT, _EIGHT, _I8])
        name = "llvm.x86.pclmulqdq.512"
        instruction = cgutils.get_or_insert_function(builder.module, prototype, name)

        def constant(name: str) -> Any:
            return emit_repeat(builder, builder.extract_value(args[0], field.fields.index(name)), 8)

        def reduced_products(a: Any, b: Any, words: int) -> Any:
            """Multiply, and reduce as `barrett` does. Each pair's first word is the result."""
            product = result = builder.call(instruction, [a, b, _I8(words)])
            for factor in (constant("reciprocal"), constant("modulus")):
                multiple = builder.call(instruction, [result, factor, _I8(_SECOND_BY_FIRST)])
                result = builder.xor(product, multiple)
            return result

        pointer, padding = _EIGHT.as_pointer(), constant("padding")
        starts = builder.bitcast(args[1], pointer), builder.inttoptr(args[2], pointer)
        for part in map(_I32, range(LANES // 8)):
            a, b = (builder.load(builder.gep(start, [part]), align=1) for start in starts)
            even = reduced_products(builder.shl(a, padding), b, _FIRST_BY_FIRST)
            odd = reduced_products(builder.shl(a, padding), b, _SECOND_BY_SECOND)
            in_order = ir.VectorType(_I32, 8)([0, 8, 2, 10, 4, 12, 6, 14])
            results = builder.lshr(builder.shuffle_vector(even, odd, in_order), padding)
            builder.store(results, builder.gep(builder.bitcast(args[3], pointer), [part]), align=8)
        return _I1(1)

    return types.boolean(field, elements, types.uint64, terms), emit
