"""Recognises the plain decimal spelling of an integer: no plus, no leading zero, no -0."""

from typing import Any

from numba import uint64

from .compile import inline
from .intrinsics import load, rarely

_MINUS, _ZERO = ord("-"), ord("0")
_EACH_BYTE = 0x0101010101010101


@inline
def spelled_integer(address: Any, length: Any) -> Any:
    """Whether the bytes are the plain spelling of an integer in [-2^63, 2^64), and its bits."""
    negative = load(address, 1) == uint64(_MINUS)
    digits = length - uint64(negative)
    address += uint64(negative)
    if not digits or (load(address, 1) == uint64(_ZERO) and length > uint64(1)):
        return False, uint64(0)
    number = uint64(0)
    for i in range(digits):
        digit = load(address + uint64(i), 1) - uint64(_ZERO)
        if digit > uint64(9):
            return False, uint64(0)
        # Only a twentieth digit can overflow; 2^64 - 1 ends in 5.
        if rarely(i == 19) and number + uint64(digit > uint64(5)) > uint64((2**64 - 1) // 10):
            return False, uint64(0)
        number = number * uint64(10) + digit
    if negative:
        return number <= uint64(2**63), uint64(0) - number
    return True, number


@inline
def may_spell_integer(first: Any, length: Any) -> Any:
    """Judged by the length and the first byte, the lowest of `first`."""
    numeric = (first & uint64(255)) - uint64(_MINUS) <= uint64(_ZERO + 9 - _MINUS)
    return numeric & (length <= uint64(20))


@inline
def short_integer(first: Any, second: Any, length: Any) -> Any:
    """`spelled_integer` without a branch, from a text's first two words: for 1 to 16 digits only."""
    first, second = first ^ uint64(_ZERO * _EACH_BYTE), second ^ uint64(_ZERO * _EACH_BYTE)
    # Move the digits to the end of the two words, which pads them with leading zeros.
    shift = (uint64(0) - length) % uint64(8) * uint64(8)
    carried = (first >> uint64(1)) >> (uint64(63) - shift)
    high = first << shift if length > uint64(8) else uint64(0)
    low = (second << shift) | carried if length > uint64(8) else first << shift
    six = uint64(6 * _EACH_BYTE)
    digits = not (high | low | (high + six) | (low + six)) & uint64(0xF0 * _EACH_BYTE)
    plain = (length - uint64(1) < uint64(16)) & (((first & uint64(255)) != 0) | (length == 1))
    return digits & plain, _eight_digits(high) * uint64(10**8) + _eight_digits(low)


@inline
def _eight_digits(word: Any) -> Any:
    """Combine neighbours three times over; the most significant digit is the lowest byte."""
    word = (word * uint64(10) + (word >> uint64(8))) & uint64(0x00FF00FF00FF00FF)
    word = (word * uint64(100) + (word >> uint64(16))) & uint64(0x0000FFFF0000FFFF)
    return (word * uint64(10_000) + (word >> uint64(32))) & uint64(0xFFFFFFFF)
