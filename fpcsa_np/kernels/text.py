"""Computes the 64-bit keys of text and bytes.

A text that is a canonical integer has that integer as its key. Any other has its XXH3 hash.
"""

from typing import Any

from numba import int64, uint8, uint64

from fpcsa_np.kernels.compile import (
    Bytes,
    BytesOut,
    Halves,
    Int,
    IntsOut,
    Words,
    WordsOut,
    inline,
    kernel,
    outline,
)
from fpcsa_np.kernels.intrinsics import (
    address_of,
    bit_length,
    load,
    load_item,
    prefetch,
    rarely,
    scratch,
)
from fpcsa_np.kernels.parse_integers import (
    QUICK_DIGITS,
    could_start_integer,
    integer_from_words,
    parse_integer,
)
from fpcsa_np.kernels.xxh3 import from_4_to_8, from_9_to_16, from_17_to_128, xxh3

VIEWS = 16
"""The `layout` of Arrow's views. A layout is the bytes per entry: 4 or 8 for offsets."""

NO_INTEGER = 2**63
"""What `text_keys` writes for a text that is no int64, if `only_integers` is set."""

DAMAGED = -1

_BLOCK = 256
_MINUS = ord("-")
_READ_AHEAD = 4096  # bytes
_PAGE = 4096  # bytes; a read that stays within a mapped page cannot fault
_TAIL = 24  # bytes at the end of a text that `integer_from_words` reads
# Replaces the length of a text that was parsed as an integer; plus 1 if its magnitude is 2^63 or
# more.
_PARSED = 2**62
_SORT_ROOM = 6 * _BLOCK  # a block's room for each of the six length classes


@inline
def text_key(address: Any, length: Any) -> Any:
    """Return the key of the `length` bytes at an address."""
    is_integer, number = parse_integer(address, length)
    return number if is_integer else xxh3(address, length)


@kernel
def text_keys(
    index: Bytes, layout: Int, starts: Words, sizes: Words, only_integers: Int, keys: WordsOut
) -> int:
    """Write the keys of an Arrow array of text.

    Returns `DAMAGED` if a text lies outside its buffer. Otherwise it returns 0 only if no text is
    an integer from 2^63 to 2^64 - 1.

    `index` holds the offsets or the views, and `starts` and `sizes` are the addresses and sizes of
    the data buffers. A branch on each text's length would be mispredicted half of the time. So a
    block's texts are first all tried as integers, and the rest are sorted by length class, within
    which XXH3 takes the same path.
    """
    addresses, lengths = scratch(_BLOCK, uint64), scratch(_BLOCK, uint64)
    any_huge = False
    for start in range(0, len(keys), _BLOCK):
        block, entries = keys[start : start + _BLOCK], address_of(index) + uint64(start * layout)
        if not locate_texts(entries, layout, starts, sizes, len(block), addresses, lengths):
            return DAMAGED
        all_integers, huge = _try_integers(addresses, lengths, block)
        any_huge |= huge
        if all_integers:
            continue
        if only_integers:
            for j in range(len(block)):
                block[j] = block[j] if lengths[j] == uint64(_PARSED) else uint64(NO_INTEGER)
        else:
            _hash_texts(addresses, lengths, block)
    return int64(any_huge)


@kernel
def few_text_keys(
    index: Bytes, layout: Int, starts: Words, sizes: Words, only_integers: Int, keys: WordsOut
) -> int:
    """Do what `text_keys` does, one text at a time. It compiles in a third of the time."""
    any_huge = False
    for i in range(len(keys)):
        entry, buffer = address_of(index) + uint64(i * layout), uint64(0)
        begin = load(entry, 8) if layout == 8 else load(entry, 4)
        end = load(entry + uint64(8), 8) if layout == 8 else load(entry + uint64(4), 4)
        address, length = entry + uint64(4), begin
        if layout == VIEWS:
            buffer, begin = load(entry + uint64(8), 4), load(entry + uint64(12), 4)
            end = begin + length
        if layout != VIEWS or length > uint64(12):
            if buffer >= uint64(len(sizes)) or begin > end or end > sizes[buffer]:
                return DAMAGED
            address, length = starts[buffer] + begin, end - begin
        is_integer, keys[i] = parse_integer(address, length)
        any_huge |= is_integer & (length >= uint64(QUICK_DIGITS))
        if not only_integers:
            keys[i] = keys[i] if is_integer else xxh3(address, length)
        # If the sign bit disagrees with the text's sign, the integer is 2^63 or more.
        elif not is_integer or (int64(keys[i]) < 0) != (load(address, 1) == uint64(_MINUS)):
            keys[i] = NO_INTEGER
    return int64(any_huge)


@outline
def locate_texts(
    entries: Any, layout: Any, starts: Any, sizes: Any, count: Any, addresses: Any, lengths: Any
) -> Any:
    """Write the address and length of `count` texts. Returns False if one is outside its buffer.

    `entries` is the address of their offsets or views. A view is four 32-bit numbers: the length,
    and then either up to 12 bytes of text, or a prefix, a buffer's index and an offset.
    """
    outside, first, size = False, starts[0], sizes[0]
    for line in range(0, count * layout, 64):
        prefetch(entries + uint64(line + _READ_AHEAD))
    if layout == VIEWS:
        last, longest = uint64(len(sizes) - 1), uint64(0)
        for j in range(count):
            addresses[j], lengths[j] = entries + uint64(VIEWS * j + 4), load_item(entries, 4 * j, 4)
            longest = max(longest, lengths[j])
        for j in range(count if longest > uint64(12) else 0):
            in_buffer, offset = (
                uint64(-int64(lengths[j] > uint64(12))),
                load_item(entries, 4 * j + 3, 4),
            )
            # The last buffer is empty, and stands for any that is missing.
            buffer = min(load_item(entries, 4 * j + 2, 4), last)
            outside |= (offset + lengths[j]) & in_buffer > sizes[buffer]
            addresses[j] = (starts[buffer] + offset) & in_buffer | addresses[j] & ~in_buffer
        return not outside
    for j in range(count):
        begin = load_item(entries, j, 4) if layout == 4 else load_item(entries, j, 8)
        end = load_item(entries, j + 1, 4) if layout == 4 else load_item(entries, j + 1, 8)
        outside |= (begin > end) | (end > size)
        addresses[j], lengths[j] = first + begin, end - begin
    return not outside


@inline
def _try_integers(addresses: Any, lengths: Any, keys: Any) -> Any:
    """Write the keys of the texts that are integers, and set their lengths to _PARSED.

    Returns whether all were parsed at once, and whether any was so large that it needed the slower
    `parse_integer`.
    """
    shortest, longest = _min_and_max(lengths, len(keys))
    if shortest > uint64(20) or not _any_could_be_integer(addresses, lengths, len(keys)):
        return False, False

    first_bytes, tail_copy = scratch(_BLOCK, uint64), scratch(_TAIL, uint8)
    high, middle, low = scratch(_BLOCK, uint64), scratch(_BLOCK, uint64), scratch(_BLOCK, uint64)
    for j in range(len(keys)):
        start, end = addresses[j], addresses[j] + lengths[j]
        prefetch(start + uint64(_READ_AHEAD))
        # Reading the last _TAIL bytes may start before the text. If that could cross into another
        # page, read a copy.
        if rarely((end - uint64(1)) % uint64(_PAGE) < uint64(_TAIL)) or rarely(not lengths[j]):
            _copy_tail(end, lengths[j], tail_copy)
            start, end = (
                start if lengths[j] else address_of(tail_copy),
                address_of(tail_copy) + uint64(_TAIL),
            )
        first_bytes[j], high[j] = load(start, 1), load(end - uint64(24), 8)
        middle[j], low[j] = load(end - uint64(16), 8), load(end - uint64(8), 8)
    all_integers, unsure, huge = True, False, False
    for j in range(len(keys) if longest <= uint64(16) else 0):
        words = high[j], middle[j], low[j]
        is_integer, _, keys[j] = integer_from_words(first_bytes[j], lengths[j], words, False)
        lengths[j] = uint64(_PARSED) if is_integer else lengths[j]
        all_integers &= is_integer
    for j in range(len(keys) if longest > uint64(16) else 0):
        words = high[j], middle[j], low[j]
        is_integer, all_digits, keys[j] = integer_from_words(
            first_bytes[j], lengths[j], words, True
        )
        lengths[j] = uint64(_PARSED) if is_integer else lengths[j]
        all_integers &= is_integer
        unsure |= all_digits & _could_be_huge_integer(lengths[j])
    for j in range(len(keys) if unsure else 0):
        if _could_be_huge_integer(lengths[j]):
            is_integer, keys[j] = parse_integer(addresses[j], lengths[j])
            lengths[j] = uint64(_PARSED + 1) if is_integer else lengths[j]
            huge |= is_integer
    return all_integers, huge


@inline
def _min_and_max(lengths: Any, count: Any) -> Any:
    shortest, longest = uint64(2**64 - 1), uint64(0)
    for j in range(count):
        shortest, longest = min(shortest, lengths[j]), max(longest, lengths[j])
    return shortest, longest


@inline
def _any_could_be_integer(addresses: Any, lengths: Any, count: Any) -> Any:
    """Return whether any text has the first byte and the length of a 64-bit integer."""
    possible = False
    for j in range(count):
        prefetch(addresses[j] + uint64(_READ_AHEAD))
        # A text of no bytes has none to look at, so any other address stands in.
        first = load(addresses[j] if lengths[j] else address_of(lengths), 1)
        possible |= could_start_integer(first) & (lengths[j] - uint64(1) < uint64(20))
        if j == 0 and possible:  # the usual case; any later test would be mispredicted
            break
    return possible


@outline
def _copy_tail(end: Any, length: Any, tail_copy: Any) -> None:
    """Copy a text's last bytes, at most _TAIL of them, to the end of `tail_copy`."""
    for back in range(min(int64(length), _TAIL)):
        tail_copy[_TAIL - 1 - back] = load(end - uint64(1 + back), 1)


@inline
def _could_be_huge_integer(length: Any) -> Any:
    """Return whether a text has 19 or 20 bytes, as -2^63 and the integers from 2^63 up have."""
    return length - uint64(QUICK_DIGITS) < uint64(2)


@inline
def _length_class(length: Any) -> Any:
    """Classify a length by the path that XXH3 takes for it.

    1 is 4 to 8 bytes, 2 is up to 16, 3 up to 32, 4 up to 64, and 0 any other length. 5 is a text
    that was parsed as an integer, and needs no hash.
    """
    class_ = max(bit_length(length - uint64(1)) - 2, 1) if length - uint64(4) <= uint64(60) else 0
    return uint64(5 if length >= uint64(_PARSED) else class_)


@inline
def _hash_texts(addresses: Any, lengths: Any, keys: Any) -> None:
    """Write the XXH3 of each text that is not an integer, one length class at a time."""
    classes, order = scratch(_BLOCK, uint8), scratch(_SORT_ROOM, uint8)
    shortest, longest = _min_and_max(lengths, len(keys))
    # A counting sort. The classes' counts share one word, 9 bits each, so no step waits on memory.
    counts, longest_class = uint64(0), _length_class(longest)
    if not longest_class or longest_class != _length_class(shortest):
        for j in range(len(keys)):
            classes[j] = _length_class(lengths[j])
        for j in range(len(keys)):
            class_ = uint64(classes[j])
            order[class_ * uint64(_BLOCK) + ((counts >> class_ * uint64(9)) & uint64(511))] = j
            counts += uint64(1) << class_ * uint64(9)
    else:
        for j in range(len(keys)):
            order[longest_class * uint64(_BLOCK) + uint64(j)] = j
        counts = uint64(len(keys)) << longest_class * uint64(9)

    for class_ in range(5):
        for position in range(
            class_ * _BLOCK, class_ * _BLOCK + (int64(counts) >> 9 * class_ & 511)
        ):
            j = order[position]
            address, length = addresses[j], lengths[j]
            prefetch(address + uint64(2 * _READ_AHEAD))
            if class_ == 3:
                keys[j] = from_17_to_128(address, length, int64(1))
            elif class_ == 2:
                keys[j] = from_9_to_16(address, length)
            elif class_ == 1:
                keys[j] = from_4_to_8(address, length)
            elif class_ == 4:
                keys[j] = from_17_to_128(address, length, int64(2))
            else:
                keys[j] = xxh3(address, length)


@kernel
def single_key(text: Any) -> Any:
    """Return the key of one bytes object."""
    return text_key(address_of(text), uint64(len(text)))


@kernel
def padded_keys(data: Bytes, width: Int, keys: WordsOut) -> None:
    """Write the keys of NumPy's fixed-width bytes, without their padding of trailing zeros."""
    for i in range(len(keys)):
        length = width
        while length and not data[i * width + length - 1]:
            length -= 1
        keys[i] = text_key(address_of(data) + uint64(i * width), uint64(length))


@kernel
def encode_utf8(points: Halves, width: Int, data: BytesOut, offsets: IntsOut) -> None:
    """Encode NumPy's fixed-width strings of code points as UTF-8, without their trailing zeros."""
    end = offsets[0] = 0
    for i in range(len(offsets) - 1):
        stop = (i + 1) * width
        while stop > i * width and not points[stop - 1]:
            stop -= 1
        for j in range(i * width, stop):
            point = int64(points[j])
            more = int64(point >= 0x80) + int64(point >= 0x800) + int64(point >= 0x10000)
            # The first byte starts with a 1 for each byte. `more` bytes of 6 bits follow it.
            data[end] = (0xFF80 >> more) | (point >> 6 * more) if more else point
            for n in range(more):
                data[end + more - n] = 0x80 | ((point >> 6 * n) & 0x3F)
            end += more + 1
        offsets[i + 1] = end
