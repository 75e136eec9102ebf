"""Recognises the plain decimal spelling of an integer: no plus, no leading zero, no -0."""

from typing import Any

from numba import int64, uint32, uint64

from fpcsa_np.kernels.compile import inline, outline
from fpcsa_np.kernels.intrinsics import load

QUICK_DIGITS = 19
"""So many digits cannot overflow a word."""

_MINUS, _ZERO = ord("-"), ord("0")
_EACH_BYTE = 0x0101010101010101
_MOST, _REST = divmod(2**64 - 1, 10)


@outline
def spelled_integer(address: Any, length: Any) -> Any:
    """Whether the bytes are the plain spelling of an integer in [-2^63, 2^64), and its bits."""
    if length - uint64(1) >= uint64(20):
        return False, uint64(0)
    negative, number = uint64(load(address, 1) == uint64(_MINUS)), uint64(0)
    if length == negative or (load(address + negative, 1) == uint64(_ZERO) and length > uint64(1)):
        return False, number
    for position in range(address + negative, address + length):
        digit = load(position, 1) - uint64(_ZERO)
        if digit > uint64(9) or number > uint64(_MOST) - uint64(digit > uint64(_REST)):
            return False, number
        number = number * uint64(10) + digit
    return (number <= uint64(2**63), uint64(0) - number) if negative else (True, number)


@inline
def could_start_integer(first: Any) -> Any:
    """Whether this byte is a minus or a digit, or one of the two that lie between them."""
    return first - uint64(_MINUS) <= uint64(_ZERO + 9 - _MINUS)


@inline
def integer_from_words(first: Any, length: Any, words: Any, long: Any) -> Any:
    """`spelled_integer` without a branch, for an int64 of up to QUICK_DIGITS digits.

    The three words are the 24 bytes that end where the text does. Unless it may be `long`, over
    16 bytes, the first is not looked at. The middle result is whether all but a minus is digits.
    """
    (high, middle, low), negative = words, first == uint64(_MINUS)
    digits = int64(length) - int64(negative)
    top, bad_top = _last_digits(high, digits - 16 if long else 0)
    centre, bad_centre = _last_digits(middle, digits - 8)
    bottom, bad_bottom = _last_digits(low, digits)
    number = top * uint64(10**16) + centre * uint64(uint32(10**8)) + bottom
    # The digit that must not be 0 is the first of a word, unless it follows a minus.
    word = low if digits <= 8 else high if long and digits > 16 else middle
    leading = (word >> uint64(-8 * digits & 63)) & uint64(0xFF)
    plain = (leading != uint64(_ZERO)) | (length == uint64(1))
    fits = (uint64(digits - 1) < uint64(QUICK_DIGITS)) & (int64(number) >= 0)
    numeral = (bad_top | bad_centre | bad_bottom) == uint64(0)
    return plain & fits & numeral, numeral, uint64(0) - number if negative else number


@inline
def _last_digits(word: Any, count: Any) -> Any:
    """The number in a word's last `count` bytes, and a word that is 0 if all are digits."""
    unused = uint64(32 - 4 * min(max(count, 0), 8))  # shifted twice, because it may be all 64
    group = (word ^ uint64(_ZERO * _EACH_BYTE)) & (uint64(2**64 - 1) << unused << unused)
    bad = (group | (group + uint64(6 * _EACH_BYTE))) & uint64(0xF0 * _EACH_BYTE)
    # Combine neighbours three times over; the most significant digit is the lowest byte.
    group = (group * uint64(10 << 8 | 1) >> uint64(8)) & uint64(0x00FF00FF00FF00FF)
    group = (group * uint64(100 << 16 | 1) >> uint64(16)) & uint64(0x0000FFFF0000FFFF)
    return group * uint64(10_000 << 32 | 1) >> uint64(32), bad
