"""Quotients and remainders for the fields' arithmetic, by multiplying in place of dividing."""

from typing import Any

from numba import int64, uint64

from fpcsa_np.kernels.compile import inline
from fpcsa_np.kernels.intrinsics import carryless_multiply, wide_multiply


@inline
def shrink(x: Any, p: Any, inverse: Any) -> Any:
    """Return a number congruent to x mod p, and at most p + 2^12 in size. This vectorises.

    `inverse` is 1 / p as a float. Three roundings move x · inverse by at most 3 · 2^10 / p, and
    dropping its fraction moves it by less than 1.
    """
    # The product may wrap around, which numba lets LLVM assume that a signed one never does.
    return int64(uint64(x) - uint64(int64(x * inverse)) * uint64(p))


@inline
def divide(x: Any, divisor: Any, reciprocal: Any) -> Any:
    """Return the quotient and the remainder of two words. `reciprocal` is ⌊2^64 / divisor⌋."""
    quotient = wide_multiply(x, reciprocal)[0]  # which may be 1 too low
    rest = x - quotient * divisor
    return quotient + uint64(rest >= divisor), min(rest, rest - divisor)


@inline
def magnitude(value: Any) -> Any:
    """Return the absolute value of an int64 as a uint64, which is also right for -2^63."""
    sign = uint64(value >> 63)
    return (uint64(value) ^ sign) - sign


@inline
def remainder(field: Any, high: Any, low: Any) -> Any:
    """Return (high · 2^64 + low) mod `field.divisor`, for high < divisor, without dividing.

    This is Möller and Granlund's method. Multiplying by the reciprocal estimates the quotient to
    within 1 either way, and each of the last two lines corrects one of those errors.
    """
    quotient, fraction = wide_multiply(high, field.reciprocal)
    fraction += low
    rest = low - (quotient + high + uint64(fraction < low) + uint64(1)) * field.divisor
    rest += field.divisor & uint64(-int64(rest > fraction))
    return min(rest, rest - field.divisor)


@inline
def barrett(field: Any, high: Any, low: Any) -> Any:
    """Reduce a 128-bit polynomial that was multiplied by x^padding to its element.

    This is Barrett reduction. Polynomials have no carries, so ⌊high · reciprocal / x^64⌋ is the
    exact quotient. `high ^` stands for the reciprocal's leading x^64, which is not stored.
    """
    quotient = high ^ carryless_multiply(high, field.reciprocal)[0]
    return (low ^ carryless_multiply(quotient, field.modulus)[1]) >> field.padding
