"""Finds the texts of an Arrow array, which has either offsets or views.

A view is four 32-bit numbers: the length, and then either up to 12 bytes of text, or a prefix, a
buffer's index and an offset.
"""

from typing import Any

from numba import int64, uint64

from fpcsa_np.kernels.compile import inline, outline
from fpcsa_np.kernels.intrinsics import load_item, prefetch

VIEWS = 16
"""The `layout` of Arrow's views. A layout is the bytes per entry: 4 or 8 for offsets."""

READ_AHEAD = 4096  # bytes
MAX_INLINE = 12  # bytes in the longest text that lies inside its view


@outline
def locate_texts(
    entries: Any, layout: Any, starts: Any, sizes: Any, count: Any, addresses: Any, lengths: Any
) -> Any:
    """Write the address and length of `count` texts. Returns False if one is outside its buffer.

    `entries` is the address of their offsets or views.
    """
    for line in range(0, count * layout, 64):
        prefetch(entries + uint64(line + READ_AHEAD))
    if layout == VIEWS:
        return _locate_views(entries, starts, sizes, count, addresses, lengths)
    outside, first, size = False, starts[0], sizes[0]
    for j in range(count):
        begin = load_item(entries, j, 4) if layout == 4 else load_item(entries, j, 8)
        end = load_item(entries, j + 1, 4) if layout == 4 else load_item(entries, j + 1, 8)
        outside |= (begin > end) | (end > size)
        addresses[j], lengths[j] = first + begin, end - begin
    return not outside


@inline
def _locate_views(
    entries: Any, starts: Any, sizes: Any, count: Any, addresses: Any, lengths: Any
) -> Any:
    # Neighbours nearly always lie in one buffer, so that is tried first, with no look-up by row.
    # The last buffer is empty, and stands for any that is missing.
    last, low_half = uint64(len(sizes) - 1), uint64(2**32 - 1)
    in_any, not_in_all, outside = uint64(0), uint64(0), False
    # `place` has the buffer's index in its low half. Over the texts that lie in buffers, `in_any`
    # gathers the bits that are set in some place, and `not_in_all` those that are clear in some.
    for j in range(count):
        length = load_item(entries, 2 * j, 8) & low_half
        place = load_item(entries, 2 * j + 1, 8)
        in_any, not_in_all = (
            in_any | place & _in_buffer(length),
            not_in_all | ~place & _in_buffer(length),
        )
        lengths[j], addresses[j] = length, entries + uint64(VIEWS * j + 4)
    if not in_any | not_in_all:
        return True
    # If no bit of the index is set in one view and clear in another, they all have one buffer.
    one_buffer = not in_any & not_in_all & low_half
    start, size = starts[min(in_any & low_half, last)], sizes[min(in_any & low_half, last)]
    for j in range(count if one_buffer else 0):
        offset, in_buffer = load_item(entries, 4 * j + 3, 4), _in_buffer(lengths[j])
        outside |= (offset + lengths[j]) & in_buffer > size
        addresses[j] ^= (addresses[j] ^ (start + offset)) & in_buffer
    for j in range(0 if one_buffer else count):
        offset, in_buffer = load_item(entries, 4 * j + 3, 4), _in_buffer(lengths[j])
        buffer = min(load_item(entries, 4 * j + 2, 4), last)
        outside |= (offset + lengths[j]) & in_buffer > sizes[buffer]
        addresses[j] ^= (addresses[j] ^ (starts[buffer] + offset)) & in_buffer
    return not outside


@inline
def _in_buffer(length: Any) -> Any:
    """Return a mask of whether a text of this length lies in a buffer, and not in its view."""
    return uint64((MAX_INLINE - int64(length)) >> 63)
