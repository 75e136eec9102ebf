"""Parses text that is an integer in canonical form: no plus, no leading zero, and not -0.

Such a text has the same key as the integer.
"""

from typing import Any

from numba import int64, uint32, uint64

from fpcsa_np.kernels.compile import inline, outline
from fpcsa_np.kernels.intrinsics import load

QUICK_DIGITS = 19
"""The most digits that `integer_from_words` parses. So many cannot overflow a word."""

_MINUS, _ZERO = ord("-"), ord("0")
_EACH_BYTE = 0x0101010101010101
_MAX_TENS, _MAX_UNITS = divmod(2**64 - 1, 10)


@outline
def parse_integer(address: Any, length: Any) -> Any:
    """Return whether the bytes are a canonical integer in [-2^63, 2^64), and its value mod 2^64."""
    if length - uint64(1) >= uint64(20):
        return False, uint64(0)
    negative, number = uint64(load(address, 1) == uint64(_MINUS)), uint64(0)
    if length == negative or (load(address + negative, 1) == uint64(_ZERO) and length > uint64(1)):
        return False, number
    for position in range(address + negative, address + length):
        digit = load(position, 1) - uint64(_ZERO)
        # The second test is whether 10 · number + digit would pass 2^64 - 1.
        if digit > uint64(9) or number > uint64(_MAX_TENS) - uint64(digit > uint64(_MAX_UNITS)):
            return False, number
        number = number * uint64(10) + digit
    return (number <= uint64(2**63), uint64(0) - number) if negative else (True, number)


@inline
def could_start_integer(first: Any) -> Any:
    """Return whether this byte is a minus or a digit, or the "." or "/" between them in ASCII."""
    return first - uint64(_MINUS) <= uint64(_ZERO + 9 - _MINUS)


@inline
def integer_from_words(first: Any, length: Any, words: Any, long: Any) -> Any:
    """Do what `parse_integer` does without a branch, for a magnitude below 2^63.

    Args:
        first: The text's first byte.
        length: The text's length.
        words: The 24 bytes that end where the text does, as three words.
        long: Whether the text may be over 16 bytes. If not, the first word is ignored.

    Returns:
        Whether the text is such an integer; whether all the bytes examined, but for a leading
        minus, are digits; and the value mod 2^64.
    """
    (high, middle, low), negative = words, first == uint64(_MINUS)
    digits = int64(length) - int64(negative)
    top, bad_top = _last_digits(high, digits - 16 if long else 0)
    centre, bad_centre = _last_digits(middle, digits - 8)
    bottom, bad_bottom = _last_digits(low, digits)
    number = top * uint64(10**16) + centre * uint64(uint32(10**8)) + bottom
    # Find the leading digit: it is `digits` bytes from the end, so byte -digits mod 8 of its word.
    word = low if digits <= 8 else high if long and digits > 16 else middle
    leading = (word >> uint64(-8 * digits & 63)) & uint64(0xFF)
    canonical = (leading != uint64(_ZERO)) | (length == uint64(1))
    fits = (uint64(digits - 1) < uint64(QUICK_DIGITS)) & (int64(number) >= 0)
    all_digits = (bad_top | bad_centre | bad_bottom) == uint64(0)
    return (canonical & fits & all_digits, all_digits, uint64(0) - number if negative else number)


@inline
def _last_digits(word: Any, count: Any) -> Any:
    """Parse a word's last `count` bytes. Returns the number, and 0 if all of them are digits."""
    unused = uint64(32 - 4 * min(max(count, 0), 8))  # two shifts, as one by 64 bits is undefined
    group = (word ^ uint64(_ZERO * _EACH_BYTE)) & (uint64(2**64 - 1) << unused << unused)
    # XOR with "0" made each digit 0 to 9. Any other byte reaches 16, at the latest after adding 6.
    bad = (group | (group + uint64(6 * _EACH_BYTE))) & uint64(0xF0 * _EACH_BYTE)
    # The lowest byte is the most significant digit. Multiplying by 10 · 2^8 + 1 adds ten times each
    # byte to the next, giving four 2-digit numbers. Likewise then two of 4 digits, and one of 8.
    group = (group * uint64(10 << 8 | 1) >> uint64(8)) & uint64(0x00FF00FF00FF00FF)
    group = (group * uint64(100 << 16 | 1) >> uint64(16)) & uint64(0x0000FFFF0000FFFF)
    return group * uint64(10_000 << 32 | 1) >> uint64(32), bad
