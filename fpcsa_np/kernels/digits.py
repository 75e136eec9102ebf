"""Multiplies elements of GF(p^k) as polynomials in their base-p digits.

`multiply_polynomials` takes all the lanes of a step at once. Each digit is held in a float64, in
which every vector unit can multiply whole numbers and divide them. Digit i of lane j is at
index i · LANES + j.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import float64, int64, types, uint64
from numba.core import cgutils
from numba.extending import intrinsic

from fpcsa_np.kernels.compile import inline, outline
from fpcsa_np.kernels.intrinsics import scratch
from fpcsa_np.kernels.lanes import LANES, lanes

MAX_PRIME = 2**24
"""The limit on p for `multiply_polynomials`, in which a sum of 2k products must stay below 2^50.

It matters only for k = 2: from degree 3 up, p is below 2^22 anyway.
"""

_MAX_DEGREE = 40  # because 3^41 > 2^64
_DIGITS, _PRODUCT_DIGITS = _MAX_DEGREE * LANES, 2 * _MAX_DEGREE * LANES


@intrinsic
def _convolve(_: Any, out: Any, a: Any, b: Any, n: Any, first: Any, end: Any) -> Any:
    """Write the sum, for i from `first` to `end` - 1, of digit i of a times digit n - i of b.

    This is explicit vector code, so that the sum stays in registers.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        digit = ir.VectorType(ir.DoubleType(), LANES)
        out, a, b = (builder.bitcast(buffer, digit.as_pointer()) for buffer in args[:3])
        n, first, end = args[3:]
        total = cgutils.alloca_once_value(builder, digit(None))
        with cgutils.for_range_slice(builder, first, end, first.type(1)) as (i, _):
            x = builder.load(builder.gep(a, [i]), align=64)
            y = builder.load(builder.gep(b, [builder.sub(n, i)]), align=64)
            product = builder.fmul(x, y, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
        builder.store(builder.load(total), out, align=64)

    return types.void(out, a, b, types.int64, types.int64, types.int64), emit


@inline
def _quotient(x: Any, inverse: Any) -> Any:
    """Return ⌊x / p⌋ for a whole x below 2^50 in size, where `inverse` is 1 / p."""
    # With the half, the quotient is at least 0.5 / p from any integer. Rounding moves it less.
    return np.floor((x + 0.5) * inverse)


@inline
def _write_digits(numbers: Any, start: Any, digits: Any, first: Any, end: Any, p: Any) -> None:
    """Write digits `first` to `end` - 1, which are those of the LANES numbers from `start`."""
    rest, inverse = scratch(LANES, float64), 1 / p
    for j in range(lanes()):
        rest[j] = numbers[start + j]
    for i in range(first, end):
        for j in range(lanes()):
            higher = _quotient(rest[j], inverse)
            digits[i * LANES + j], rest[j] = rest[j] - higher * p, higher


@outline
def multiply_polynomials(halves: Any, signs: Any, length: Any, p: Any, overflow: Any) -> None:
    """Multiply each lane's element by its value and by its sign.

    Args:
        halves: Four runs of LANES: the elements' lower ⌈k/2⌉ digits as one number, their higher
            digits, and the same for the values. The products replace the first two runs.
        length: The most digits that any value has.
        overflow: The k digits of x^k, modulo the irreducible polynomial.
    """
    k, inverse = len(overflow), 1 / p
    half = (k + 1) // 2
    a, b = scratch(_DIGITS, float64), scratch(_DIGITS, float64)
    total = scratch(_PRODUCT_DIGITS, float64)
    sums, carried = scratch(LANES, float64), scratch(LANES, float64)
    _write_digits(halves, 0, a, 0, half, p)
    _write_digits(halves, LANES, a, half, k, p)
    _write_digits(halves, 2 * LANES, b, 0, min(half, length), p)
    _write_digits(halves, 3 * LANES, b, half, length, p)

    # From the top down, so that each x^(k + i) is known when it is replaced with overflow · x^i.
    top, factors, last_factor = k + length - 2, scratch(_DIGITS, float64), 0
    for i in range(k if length > 1 else 0):
        last_factor = i if overflow[i] else last_factor
        for j in range(lanes()):
            factors[i * LANES + j] = int64(overflow[i])
    for n in range(top, -1, -1):
        _convolve(sums, b, a, n, max(0, n - k + 1), min(length, n + 1))
        _convolve(carried, factors, total, n + k, max(0, n + k - top), min(last_factor, n) + 1)
        for j in range(lanes()):
            digit = sums[j] * signs[j] + carried[j]
            total[n * LANES + j] = digit - _quotient(digit, inverse) * p

    for run in range(2):
        first, end = (half, k) if run else (0, half)
        for j in range(lanes()):
            sums[j] = 0.0
        for n in range(end - 1, first - 1, -1):
            for j in range(lanes()):
                sums[j] = sums[j] * p + total[n * LANES + j]
        for j in range(lanes()):
            halves[run * LANES + j] = int64(sums[j])


@inline
def add_multiple(total: Any, start: Any, digits: Any, k: Any, factor: Any, p: Any) -> None:
    """Add factor · digits[:k] to total[start:], reducing only if the sum could overflow."""
    # From degree 3 up p < 2^22, and the 2k products in a sum are far from overflowing.
    for i in range(k):
        product = digits[uint64(i)] * factor
        total[uint64(start + i)] += product % p if k == 2 else product
