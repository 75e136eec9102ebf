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
    prefetch,
    rarely,
    scratch,
)
from fpcsa_np.kernels.layouts import MAX_INLINE, READ_AHEAD, VIEWS, locate_texts
from fpcsa_np.kernels.parse_integers import (
    QUICK_DIGITS,
    could_start_integer,
    integer_from_words,
    parse_integer,
)
from fpcsa_np.kernels.xxh3 import (
    from_4_to_8,
    from_9_to_16,
    from_17_to_128,
    word_up_to_3,
    words_4_to_8,
    words_9_to_16,
    xxh3,
)

NO_INTEGER = 2**63
"""What `text_keys` writes for a text that is no int64, if `only_integers` is set."""

DAMAGED = -1

_BLOCK = 256
_MINUS = ord("-")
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
    block's texts are first all tried as integers. If all are short, the rest are then hashed by
    vector code. Otherwise they are sorted by length class, within which XXH3 takes the same path.
    """
    addresses, lengths = scratch(_BLOCK, uint64), scratch(_BLOCK, uint64)
    any_huge = False
    for start in range(0, len(keys), _BLOCK):
        block, entries = keys[start : start + _BLOCK], address_of(index) + uint64(start * layout)
        if not locate_texts(entries, layout, starts, sizes, len(block), addresses, lengths):
            return DAMAGED
        shortest, longest = _min_and_max(lengths, len(block))
        if longest <= uint64(16):
            # Reading up to 16 bytes before a text is safe if all the texts lie inside views that
            # follow other views, or if the first text starts that far into its buffer.
            if layout == VIEWS:
                has_room = start > 0 and longest <= uint64(MAX_INLINE)
            else:
                has_room = addresses[0] - starts[0] >= uint64(16)
            _short_keys(addresses, lengths, shortest, longest, has_room, only_integers, block)
        else:
            all_integers, huge = _try_integers(addresses, lengths, shortest, block)
            any_huge |= huge
            if not (all_integers or only_integers):
                _hash_texts(addresses, lengths, entries, layout, block)
        for j in range(len(block) if only_integers else 0):
            block[j] = block[j] if lengths[j] == uint64(_PARSED) else uint64(NO_INTEGER)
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
        if layout != VIEWS or length > uint64(MAX_INLINE):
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


@inline
def _tail_end(address: Any, length: Any, tail_copy: Any) -> Any:
    """Return where a text ends, such that the _TAIL bytes before that may be read.

    Those may start before the text. If they could cross into another page, this is a copy's end.
    """
    end = address + length
    if rarely((end - uint64(1)) % uint64(_PAGE) < uint64(_TAIL)) or rarely(not length):
        _copy_tail(end, length, tail_copy)
        return address_of(tail_copy) + uint64(_TAIL)
    return end


@inline
def _short_keys(
    addresses: Any,
    lengths: Any,
    shortest: Any,
    longest: Any,
    has_room: Any,
    only_integers: Any,
    keys: Any,
) -> None:
    """Write the keys of texts of up to 16 bytes, and set the integers' lengths to _PARSED.

    It reads the 16 bytes that end where each text does. With `has_room` those are known to be
    readable. With `only_integers`, the keys of other texts are left arbitrary.
    """
    heads, middle, low = scratch(_BLOCK, uint64), scratch(_BLOCK, uint64), scratch(_BLOCK, uint64)
    tail_copy, count = scratch(_TAIL, uint8), len(keys)
    for j in range(count):
        prefetch(addresses[j] + uint64(READ_AHEAD))
        end = (
            addresses[j] + lengths[j]
            if has_room
            else _tail_end(addresses[j], lengths[j], tail_copy)
        )
        middle[j], low[j] = load(end - uint64(16), 8), load(end - uint64(8), 8)
    possible = False
    for j in range(count):
        # Shift out the bytes that come before the text.
        shift = uint64(0) - (lengths[j] << uint64(3)) & uint64(63)
        long_head = middle[j] >> shift | low[j] << uint64(1) << (uint64(63) - shift)
        heads[j] = head = long_head if lengths[j] > uint64(8) else low[j] >> shift
        possible |= could_start_integer(head & uint64(0xFF))
    all_integers = possible
    for j in range(count if possible else 0):
        words, first = (uint64(0), middle[j], low[j]), heads[j] & uint64(0xFF)
        is_integer, _, keys[j] = integer_from_words(first, lengths[j], words, False)
        lengths[j] = uint64(_PARSED) if is_integer else lengths[j]
        all_integers &= is_integer
    if all_integers or only_integers:
        return
    for j in range(count if shortest < uint64(4) else 0):
        hashed = word_up_to_3(heads[j], lengths[j])
        keys[j] = _where(lengths[j] < uint64(4), hashed, keys[j])
    for j in range(count if shortest <= uint64(8) and longest >= uint64(4) else 0):
        hashed = words_4_to_8(heads[j], low[j] >> uint64(32), lengths[j])
        keys[j] = _where(lengths[j] - uint64(4) <= uint64(4), hashed, keys[j])
    for j in range(count if longest > uint64(8) else 0):
        hashed = words_9_to_16(heads[j], low[j], lengths[j])
        keys[j] = _where(lengths[j] - uint64(9) < uint64(8), hashed, keys[j])


@inline
def _where(condition: Any, a: Any, b: Any) -> Any:
    """Return a if the condition holds, and else b, with no branch."""
    return b ^ ((a ^ b) & uint64(-int64(condition)))


@inline
def _try_integers(addresses: Any, lengths: Any, shortest: Any, keys: Any) -> Any:
    """Write the keys of the texts that are integers, and set their lengths to _PARSED.

    Returns whether all were parsed at once, and whether any was so large that it needed the slower
    `parse_integer`.
    """
    if shortest > uint64(20) or not _any_could_be_integer(addresses, lengths, len(keys)):
        return False, False

    first_bytes, tail_copy = scratch(_BLOCK, uint64), scratch(_TAIL, uint8)
    high, middle, low = scratch(_BLOCK, uint64), scratch(_BLOCK, uint64), scratch(_BLOCK, uint64)
    for j in range(len(keys)):
        prefetch(addresses[j] + uint64(READ_AHEAD))
        end = _tail_end(addresses[j], lengths[j], tail_copy)
        first_bytes[j] = load(addresses[j] if lengths[j] else address_of(tail_copy), 1)
        high[j] = load(end - uint64(24), 8)
        middle[j], low[j] = load(end - uint64(16), 8), load(end - uint64(8), 8)
    all_integers, unsure, huge = True, False, False
    for j in range(len(keys)):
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
        prefetch(addresses[j] + uint64(READ_AHEAD))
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
def _hash_texts(addresses: Any, lengths: Any, entries: Any, layout: Any, keys: Any) -> None:
    """Write the XXH3 of each text that is not an integer, one length class at a time."""
    classes, order = scratch(_BLOCK, uint8), scratch(_SORT_ROOM, uint8)
    shortest, longest = _min_and_max(lengths, len(keys))
    if _length_class(shortest) == _length_class(longest) and 3 <= _length_class(longest) <= 4:
        for j in range(len(keys)):
            # This loop waits on memory, so later offsets or views are fetched along with the texts.
            prefetch(addresses[j] + uint64(READ_AHEAD))
            prefetch(entries + uint64(2 * READ_AHEAD + j * layout))
            if longest <= uint64(32):
                keys[j] = from_17_to_128(addresses[j], lengths[j], int64(1))
            else:
                keys[j] = from_17_to_128(addresses[j], lengths[j], int64(2))
        return
    # A counting sort. The classes' counts share one word, 9 bits each, so no step waits on memory.
    counts = uint64(0)
    for j in range(len(keys)):
        classes[j] = _length_class(lengths[j])
    for j in range(len(keys)):
        class_ = uint64(classes[j])
        order[class_ * uint64(_BLOCK) + ((counts >> class_ * uint64(9)) & uint64(511))] = j
        counts += uint64(1) << class_ * uint64(9)

    for class_ in range(5):
        for position in range(
            class_ * _BLOCK, class_ * _BLOCK + (int64(counts) >> 9 * class_ & 511)
        ):
            j = order[position]
            address, length = addresses[j], lengths[j]
            prefetch(address + uint64(2 * READ_AHEAD))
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
