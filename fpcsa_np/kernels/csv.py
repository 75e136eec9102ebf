"""Splits regular CSV into values, 64 bytes at a time. Anything irregular is left to the caller.

Text is *regular* if each row ends with LF or CRLF and has `width` values, not all of them empty,
and if every quote starts or ends a value and is never doubled.
"""

from typing import Any

from numba import int64, uint8, uint64

from fpcsa_np.kernels.compile import (
    Bytes,
    BytesOut,
    Halves,
    HalvesOut,
    Int,
    WordsOut,
    inline,
    kernel,
)
from fpcsa_np.kernels.intrinsics import (
    address_of,
    bits_set,
    bytes_equal,
    load,
    lowest_bit,
    rarely,
    scratch,
)

_BLOCK = 256
_LF, _CR, _SPACE, _TAB = (ord(symbol) for symbol in "\n\r \t")


@kernel
def find_value_ends(text: Bytes, delimiter: Int, quote: Int, width: Int, ends: HalvesOut) -> int:
    """Write where each value ends. Returns the number of rows, or -1 if the text is not regular.

    `quote` is a byte, or -1 for none. ends[0] is left for the caller, and `ends` needs room for one
    entry per byte and 72 more.

    Each 64 bytes become masks with one bit per byte, lowest first, so `mask << 1` selects the bytes
    that follow those of `mask`. A *separator* is a delimiter or LF outside quotes.
    """
    padded = scratch(64, uint8)
    count, rows, irregular = 1, 0, uint64(0)
    # Carried over from the previous 64 bytes: all ones if they ended inside quotes, and whether
    # their last byte was a separator, a closing quote or a CR.
    inside, after_separator, after_close, after_return = uint64(0), uint64(1), uint64(0), uint64(0)
    for start in range(0, len(text), 64):
        address, in_text = address_of(text) + uint64(start), uint64(2**64 - 1)
        if rarely(start + 64 > len(text)):
            for i in range(64):
                padded[i] = text[start + i] if start + i < len(text) else 0
            address, in_text = address_of(padded), in_text >> uint64(start + 64 - len(text))
        quotes = bytes_equal(address, quote) & in_text if quote >= 0 else uint64(0)
        # A byte is quoted if an odd number of quotes precede it, counting itself.
        quoted = _running_parity(quotes) ^ inside if quotes else inside
        feeds, returns = (bytes_equal(address, _LF) & ~quoted, bytes_equal(address, _CR) & ~quoted)
        separators = feeds | bytes_equal(address, delimiter) & ~quoted & in_text
        closing = quotes & ~quoted
        # An opening quote must follow a separator; a closing quote must be followed by a separator
        # or CR; and CR must be followed by LF.
        irregular |= quotes & quoted & ~(separators << uint64(1) | after_separator)
        irregular |= (closing << uint64(1) | after_close) & ~(separators | returns)
        irregular |= (returns << uint64(1) | after_return) & ~feeds
        inside, after_separator = uint64(int64(quoted) >> 63), separators >> uint64(63)
        after_close, after_return = closing >> uint64(63), returns >> uint64(63)

        rows += bits_set(feeds)
        to_write, written = bits_set(separators), 0
        while written < to_write:  # eight at a time, so that the loop's length is predictable
            for i in range(8):
                ends[uint64(count + written + i)] = start + lowest_bit(separators)
                separators &= separators - uint64(1)
            written += 8
        count += to_write
    if irregular or inside or not rows or count - 1 != rows * width:
        return -1
    # The total is right. Check that each row ends at a line end and is not blank.
    first, bad_row = 0, False
    for row in range(1, rows + 1):
        end = int64(ends[uint64(row * width)])
        length = end - first - int64(text[uint64(max(end - 1, 0))] == _CR)
        bad_row |= (text[uint64(end)] != _LF) | (length < width)
        # With one column, a blank line of spaces is long enough to pass for a value.
        bad_row |= (width == 1) & ((text[uint64(first)] == _SPACE) | (text[uint64(first)] == _TAB))
        first = end + 1
    return -1 if bad_row or first != len(text) else rows


@inline
def _running_parity(bits: Any) -> Any:
    """Replace each bit with the XOR of itself and all lower bits, doubling the reach six times."""
    for step in range(6):
        bits ^= bits << uint64(1 << step)
    return bits


@kernel
def view_column(
    text: Bytes, ends: Halves, width: Int, column: Int, quote: Int, views: WordsOut, valid: BytesOut
) -> int:
    """Write one column as Arrow string views into `text`. Returns the number of nulls.

    `ends` comes from `find_value_ends`, with ends[0] = 2^32 - 1, so that the first value starts
    at 0.
    `valid` receives a byte per row: 0 for a null, which is an empty value without quotes.
    """
    starts, lengths = scratch(_BLOCK, int64), scratch(_BLOCK, int64)
    heads, tails = scratch(_BLOCK, uint64), scratch(_BLOCK, uint64)
    nulls, padded = 0, scratch(16, uint8)
    for first in range(0, len(valid), _BLOCK):
        count = min(_BLOCK, len(valid) - first)
        for j in range(count):
            index = uint64((first + j) * width + column)
            start = (int64(ends[index]) + 1) & 0xFFFFFFFF
            starts[j], lengths[j] = start, int64(ends[index + uint64(1)]) - start
            address = address_of(text) + uint64(start)
            if rarely(start + 16 > len(text)):
                for i in range(len(text) - start):
                    padded[i] = text[uint64(start + i)]
                address = address_of(padded)
            heads[j], tails[j] = load(address, 8), load(address + uint64(8), 8)
        # The last column's values end before the CR of a CRLF.
        for j in range(count if column == width - 1 else 0):
            lengths[j] -= text[uint64(max(starts[j] + lengths[j] - 1, 0))] == _CR
        for j in range(count):
            row, quoted = uint64(first + j), int64(int64(heads[j] & uint64(0xFF)) == quote)
            valid[row] = lengths[j] > 0
            nulls += lengths[j] <= 0
            length, skipped = lengths[j] - 2 * quoted, uint64(8 * quoted)
            # A view is the length and the first 4 bytes. Then come the next 8 bytes if the value
            # has at most 12, or else its buffer (0) and its offset.
            head = _first_bytes(heads[j] >> skipped, length)
            tail = heads[j] >> (uint64(32) + skipped) | tails[j] << (uint64(32) - skipped)
            reference = uint64(starts[j] + quoted) << uint64(32)
            views[uint64(2) * row] = head << uint64(32) | uint64(length)
            views[uint64(2) * row + uint64(1)] = (
                reference if length > 12 else _first_bytes(tail, length - 4)
            )
    return nulls


@inline
def _first_bytes(word: Any, count: Any) -> Any:
    """Keep the first `count` bytes of a little-endian word, and clear the rest."""
    half = uint64(4 * min(max(count, 0), 8))  # two shifts, as one by 64 bits is undefined
    return word & ~(uint64(2**64 - 1) << half << half)
