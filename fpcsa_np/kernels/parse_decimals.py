"""Parses a column of plain decimal text, [-]digits[.digits], into Arrow's decimal128 values.

Any other notation is left to the caller.
"""

from numba import int64, uint64

from fpcsa_np.kernels.compile import Bytes, Int, IntsOut, Words, kernel
from fpcsa_np.kernels.intrinsics import address_of, load, scratch
from fpcsa_np.kernels.layouts import locate_texts

BLANK = -1
"""Stands for the number of decimal places of an empty text."""

_BLOCK = 256
_MAX_DIGITS = 18  # so many always fit an int64
_MINUS, _POINT, _ZERO = (ord(symbol) for symbol in "-.0")


@kernel
def parse_decimals(
    index: Bytes, layout: Int, starts: Words, sizes: Words, pairs: IntsOut, places: IntsOut
) -> int:
    """Parse the texts into 128-bit integers of one common scale, and return that scale.

    The texts are given as for `text_keys`. `pairs` receives each integer's low and high word, and
    `places` each text's own number of decimal places. Returns -1 if a text is not a plain decimal,
    or if the longest whole part and the scale together exceed 18 digits.
    """
    addresses, lengths = scratch(_BLOCK, uint64), scratch(_BLOCK, uint64)
    scale = whole_digits = 0
    for start in range(0, len(places), _BLOCK):
        count, entries = (
            min(_BLOCK, len(places) - start),
            address_of(index) + uint64(start * layout),
        )
        if not locate_texts(entries, layout, starts, sizes, count, addresses, lengths):
            return -1
        for j in range(count):
            address, length, row = addresses[j], int64(lengths[j]), uint64(start + j)
            number, sign, point = (
                0,
                int64(length > 0 and load(address, 1) == uint64(_MINUS)),
                length,
            )
            for i in range(sign, length):
                byte = int64(load(address + uint64(i), 1))
                if byte == _POINT and point == length and sign < i < length - 1:
                    point = i
                elif uint64(byte - _ZERO) > uint64(9):
                    return -1
                else:
                    number = 10 * number + byte - _ZERO
            if sign == length == 1:
                return -1
            pairs[uint64(2) * row] = -number if sign else number
            places[row] = max(length - point - 1, 0) if length else BLANK
            scale, whole_digits = max(scale, places[row]), max(whole_digits, point - sign)
    if scale + whole_digits > _MAX_DIGITS:
        return -1
    # Bring every number to the common scale, and sign-extend it to 128 bits.
    for row in range(len(places)):
        number = pairs[uint64(2 * row)]
        for _ in range(places[row], scale):
            number *= 10
        pairs[uint64(2 * row)], pairs[uint64(2 * row + 1)] = number, number >> 63
    return scale
