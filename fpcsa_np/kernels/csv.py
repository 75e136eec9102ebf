"""Splits regular CSV into cells, 64 bytes at a time. Anything irregular is left to the caller."""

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
def find_cells(text: Bytes, delimiter: Int, quote: Int, width: Int, ends: HalvesOut) -> int:
    """Note where each cell ends; returns the rows, or -1 if the text is not regular.

    Regular text ends each row with LF or CRLF and has `width` cells in it, not all of them
    empty. A quote starts a cell or ends one, and is never doubled. `quote` is -1 for none.
    ends[0] is left for the caller, and there is room for a cell per byte and 72 more.
    """
    padded = scratch(64, uint8)
    count, rows, irregular = 1, 0, uint64(0)
    # What the previous 64 bytes ended with: inside quotes (all ones), and the last bit of each.
    inside, after_end, after_close, after_return = uint64(0), uint64(1), uint64(0), uint64(0)
    for start in range(0, len(text), 64):
        chunk, real = address_of(text) + uint64(start), uint64(2**64 - 1)
        if rarely(start + 64 > len(text)):
            for i in range(64):
                padded[i] = text[start + i] if start + i < len(text) else 0
            chunk, real = address_of(padded), real >> uint64(start + 64 - len(text))
        quotes = bytes_equal(chunk, quote) & real if quote >= 0 else uint64(0)
        quoted = _running_parity(quotes) ^ inside if quotes else inside
        feeds, returns = bytes_equal(chunk, _LF) & ~quoted, bytes_equal(chunk, _CR) & ~quoted
        separators = feeds | bytes_equal(chunk, delimiter) & ~quoted & real
        closing = quotes & ~quoted
        irregular |= quotes & quoted & ~(separators << uint64(1) | after_end)
        irregular |= (closing << uint64(1) | after_close) & ~(separators | returns)
        irregular |= (returns << uint64(1) | after_return) & ~feeds
        inside, after_end = uint64(int64(quoted) >> 63), separators >> uint64(63)
        after_close, after_return = closing >> uint64(63), returns >> uint64(63)

        rows += bits_set(feeds)
        found, written = bits_set(separators), 0
        while written < found:  # eight at a time, so that the loop's length is predictable
            for i in range(8):
                ends[uint64(count + written + i)] = start + lowest_bit(separators)
                separators &= separators - uint64(1)
            written += 8
        count += found
    if irregular or inside or not rows or count - 1 != rows * width:
        return -1
    first, odd = 0, False
    for row in range(1, rows + 1):
        end = int64(ends[uint64(row * width)])
        length = end - first - int64(text[uint64(max(end - 1, 0))] == _CR)
        odd |= (text[uint64(end)] != _LF) | (length < width)
        # With one column, a line of spaces is not told from a cell by its width.
        odd |= (width == 1) & ((text[uint64(first)] == _SPACE) | (text[uint64(first)] == _TAB))
        first = end + 1
    return -1 if odd or first != len(text) else rows


@inline
def _running_parity(bits: Any) -> Any:
    """Each bit becomes the parity of itself and those below it."""
    for step in range(6):
        bits ^= bits << uint64(1 << step)
    return bits


@kernel
def view_cells(
    text: Bytes, ends: Halves, width: Int, column: Int, quote: Int, views: WordsOut, valid: BytesOut
) -> int:
    """Write a column as Arrow's views into `text`, and a byte per row: 0 for an empty bare cell.

    ends[0] is 2^32 - 1. Returns how many are null.
    """
    starts, lengths = scratch(_BLOCK, int64), scratch(_BLOCK, int64)
    heads, tails = scratch(_BLOCK, uint64), scratch(_BLOCK, uint64)
    nulls, padded = 0, scratch(16, uint8)
    for first in range(0, len(valid), _BLOCK):
        count = min(_BLOCK, len(valid) - first)
        for j in range(count):
            cell = uint64((first + j) * width + column)
            start = (int64(ends[cell]) + 1) & 0xFFFFFFFF
            starts[j], lengths[j] = start, int64(ends[cell + uint64(1)]) - start
            address = address_of(text) + uint64(start)
            if rarely(start + 16 > len(text)):
                for i in range(len(text) - start):
                    padded[i] = text[uint64(start + i)]
                address = address_of(padded)
            heads[j], tails[j] = load(address, 8), load(address + uint64(8), 8)
        for j in range(count if column == width - 1 else 0):
            lengths[j] -= text[uint64(max(starts[j] + lengths[j] - 1, 0))] == _CR
        for j in range(count):
            row, quoted = uint64(first + j), int64(int64(heads[j] & uint64(0xFF)) == quote)
            valid[row] = lengths[j] > 0
            nulls += lengths[j] <= 0
            length, skipped = lengths[j] - 2 * quoted, uint64(8 * quoted)
            # A view is the length and 4 bytes of text; then 8 more, or else where the text lies.
            head = _first_bytes(heads[j] >> skipped, length)
            tail = heads[j] >> (uint64(32) + skipped) | tails[j] << (uint64(32) - skipped)
            apart = uint64(starts[j] + quoted) << uint64(32)
            views[uint64(2) * row] = head << uint64(32) | uint64(length)
            views[uint64(2) * row + uint64(1)] = (
                apart if length > 12 else _first_bytes(tail, length - 4)
            )
    return nulls


@inline
def _first_bytes(word: Any, count: Any) -> Any:
    half = uint64(4 * min(max(count, 0), 8))  # shifted twice, because it may be all 64
    return word & ~(uint64(2**64 - 1) << half << half)
