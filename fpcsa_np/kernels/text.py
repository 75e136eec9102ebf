"""Text and bytes to 64-bit keys: the integer that they spell, or else their XXH3."""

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
from fpcsa_np.kernels.parse_numbers import (
    QUICK_DIGITS,
    could_start_integer,
    integer_from_words,
    spelled_integer,
)
from fpcsa_np.kernels.xxh3 import from_4_to_8, from_9_to_16, from_17_to_128, xxh3

VIEWS = 16
"""The layout of Arrow's views, beside 4 and 8 for offsets of so many bytes."""

NO_INTEGER = 2**63
"""What `text_keys` gives for other text, when it is asked for integers alone."""

_BLOCK = 256
_MINUS = ord("-")
_READ_AHEAD = 4096  # bytes
_PAGE = 4096  # bytes; a read that stays within a mapped page cannot fault
_TAIL = 24  # bytes
_DONE = 2**62  # in place of an int64's length; one more for an integer past that type
_SORTED = 6 * _BLOCK  # room for each of `_rule`'s answers


@inline
def text_key(address: Any, length: Any) -> Any:
    """The key of one text."""
    spelled, number = spelled_integer(address, length)
    return number if spelled else xxh3(address, length)


@kernel
def text_keys(
    index: Bytes, layout: Int, starts: Words, sizes: Words, only_integers: Int, keys: WordsOut
) -> bool:
    """The keys of an Arrow array of text; False if one lies outside its buffer.

    `index` holds the offsets or the views, and `starts` and `sizes` describe the data buffers.
    A branch on each text's length would be mispredicted half of the time, so a block's texts are
    first tried as integers all together, and the rest then sorted by XXH3's rule for them.
    """
    addresses, lengths = scratch(_BLOCK, uint64), scratch(_BLOCK, uint64)
    for start in range(0, len(keys), _BLOCK):
        block, entries = keys[start : start + _BLOCK], address_of(index) + uint64(start * layout)
        if not locate(entries, layout, starts, sizes, len(block), addresses, lengths):
            return False
        if _try_integers(addresses, lengths, block):
            continue
        if only_integers:
            for j in range(len(block)):
                block[j] = block[j] if lengths[j] == uint64(_DONE) else uint64(NO_INTEGER)
        else:
            _hash(addresses, lengths, block)
    return True


@kernel
def few_text_keys(
    index: Bytes, layout: Int, starts: Words, sizes: Words, only_integers: Int, keys: WordsOut
) -> bool:
    """`text_keys` one text at a time, which compiles in a third as long."""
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
                return False
            address, length = starts[buffer] + begin, end - begin
        spelled, keys[i] = spelled_integer(address, length)
        if not only_integers:
            keys[i] = keys[i] if spelled else xxh3(address, length)
        elif not spelled or (int64(keys[i]) < 0) != (load(address, 1) == uint64(_MINUS)):
            keys[i] = NO_INTEGER
    return True


@outline
def locate(
    entries: Any, layout: Any, starts: Any, sizes: Any, count: Any, addresses: Any, lengths: Any
) -> Any:
    """Find where some texts lie; False if one lies outside its buffer.

    A view is a length, then up to 12 bytes of text, or else a prefix, a buffer and an offset.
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
            apart, offset = (
                uint64(-int64(lengths[j] > uint64(12))),
                load_item(entries, 4 * j + 3, 4),
            )
            # The last buffer is empty, and stands for any that is missing.
            buffer = min(load_item(entries, 4 * j + 2, 4), last)
            outside |= (offset + lengths[j]) & apart > sizes[buffer]
            addresses[j] = (starts[buffer] + offset) & apart | addresses[j] & ~apart
        return not outside
    for j in range(count):
        begin = load_item(entries, j, 4) if layout == 4 else load_item(entries, j, 8)
        end = load_item(entries, j + 1, 4) if layout == 4 else load_item(entries, j + 1, 8)
        outside |= (begin > end) | (end > size)
        addresses[j], lengths[j] = first + begin, end - begin
    return not outside


@inline
def _try_integers(addresses: Any, lengths: Any, keys: Any) -> Any:
    """Key the texts that spell integers and mark them done; True if all do."""
    shortest, longest = _extremes(lengths, len(keys))
    if shortest > uint64(20) or not _any_could_be_integer(addresses, lengths, len(keys)):
        return False

    firsts, spare = scratch(_BLOCK, uint64), scratch(_TAIL, uint8)
    high, middle, low = scratch(_BLOCK, uint64), scratch(_BLOCK, uint64), scratch(_BLOCK, uint64)
    for j in range(len(keys)):
        start, end = addresses[j], addresses[j] + lengths[j]
        prefetch(start + uint64(_READ_AHEAD))
        if rarely((end - uint64(1)) % uint64(_PAGE) < uint64(_TAIL)) or rarely(not lengths[j]):
            _copy_tail(end, lengths[j], spare)
            start, end = (
                start if lengths[j] else address_of(spare),
                address_of(spare) + uint64(_TAIL),
            )
        firsts[j], high[j] = load(start, 1), load(end - uint64(24), 8)
        middle[j], low[j] = load(end - uint64(16), 8), load(end - uint64(8), 8)
    every, unsure = True, False
    for j in range(len(keys) if longest <= uint64(16) else 0):
        words = high[j], middle[j], low[j]
        spelled, _, keys[j] = integer_from_words(firsts[j], lengths[j], words, False)
        lengths[j] = uint64(_DONE) if spelled else lengths[j]
        every &= spelled
    for j in range(len(keys) if longest > uint64(16) else 0):
        words = high[j], middle[j], low[j]
        spelled, numeral, keys[j] = integer_from_words(firsts[j], lengths[j], words, True)
        lengths[j] = uint64(_DONE) if spelled else lengths[j]
        every &= spelled
        unsure |= numeral & _at_the_edge(lengths[j])
    for j in range(len(keys) if unsure else 0):
        if _at_the_edge(lengths[j]):
            spelled, keys[j] = spelled_integer(addresses[j], lengths[j])
            lengths[j] = uint64(_DONE + 1) if spelled else lengths[j]
    return every


@inline
def _extremes(lengths: Any, count: Any) -> Any:
    shortest, longest = uint64(2**64 - 1), uint64(0)
    for j in range(count):
        shortest, longest = min(shortest, lengths[j]), max(longest, lengths[j])
    return shortest, longest


@inline
def _any_could_be_integer(addresses: Any, lengths: Any, count: Any) -> Any:
    found = False
    for j in range(count):
        prefetch(addresses[j] + uint64(_READ_AHEAD))
        # A text of no bytes has none to look at, so any other address stands in.
        first = load(addresses[j] if lengths[j] else address_of(lengths), 1)
        found |= could_start_integer(first) & (lengths[j] - uint64(1) < uint64(20))
        if j == 0 and found:  # the usual case; any later test would be mispredicted
            break
    return found


@outline
def _copy_tail(end: Any, length: Any, spare: Any) -> None:
    for back in range(min(int64(length), _TAIL)):
        spare[_TAIL - 1 - back] = load(end - uint64(1 + back), 1)


@inline
def _at_the_edge(length: Any) -> Any:
    """Whether text that is no quick integer may be one from 2^63 up, or -2^63."""
    return length - uint64(QUICK_DIGITS) < uint64(2)


@inline
def _rule(length: Any) -> Any:
    """1 for 4 to 8 bytes, 2 up to 16, 3 up to 32, 4 up to 64, 0 for any other, 5 for none."""
    rule = max(bit_length(length - uint64(1)) - 2, 1) if length - uint64(4) <= uint64(60) else 0
    return uint64(5 if length >= uint64(_DONE) else rule)


@inline
def _hash(addresses: Any, lengths: Any, keys: Any) -> None:
    rules, order = scratch(_BLOCK, uint8), scratch(_SORTED, uint8)
    shortest, longest = _extremes(lengths, len(keys))
    # The rules' counts are kept in one word, 9 bits each, so that no step waits on memory.
    counts, only = uint64(0), _rule(longest)
    if not only or only != _rule(shortest):
        for j in range(len(keys)):
            rules[j] = _rule(lengths[j])
        for j in range(len(keys)):
            rule = uint64(rules[j])
            order[rule * uint64(_BLOCK) + ((counts >> rule * uint64(9)) & uint64(511))] = j
            counts += uint64(1) << rule * uint64(9)
    else:
        for j in range(len(keys)):
            order[only * uint64(_BLOCK) + uint64(j)] = j
        counts = uint64(len(keys)) << only * uint64(9)

    for rule in range(5):
        for position in range(rule * _BLOCK, rule * _BLOCK + (int64(counts) >> 9 * rule & 511)):
            j = order[position]
            address, length = addresses[j], lengths[j]
            prefetch(address + uint64(2 * _READ_AHEAD))
            if rule == 3:
                keys[j] = from_17_to_128(address, length, int64(1))
            elif rule == 2:
                keys[j] = from_9_to_16(address, length)
            elif rule == 1:
                keys[j] = from_4_to_8(address, length)
            elif rule == 4:
                keys[j] = from_17_to_128(address, length, int64(2))
            else:
                keys[j] = xxh3(address, length)


@kernel
def single_key(text: Any) -> Any:
    """The key of one bytes object."""
    return text_key(address_of(text), uint64(len(text)))


@kernel
def padded_keys(data: Bytes, width: Int, keys: WordsOut) -> None:
    """The keys of NumPy's fixed-width bytes, which end in padding of zeros."""
    for i in range(len(keys)):
        length = width
        while length and not data[i * width + length - 1]:
            length -= 1
        keys[i] = text_key(address_of(data) + uint64(i * width), uint64(length))


@kernel
def encode_utf8(points: Halves, width: Int, data: BytesOut, offsets: IntsOut) -> None:
    """Encode NumPy's fixed-width strings, which end in padding of zeros."""
    end = offsets[0] = 0
    for i in range(len(offsets) - 1):
        stop = (i + 1) * width
        while stop > i * width and not points[stop - 1]:
            stop -= 1
        for j in range(i * width, stop):
            point = int64(points[j])
            more = int64(point >= 0x80) + int64(point >= 0x800) + int64(point >= 0x10000)
            data[end] = (0xFF80 >> more) | (point >> 6 * more) if more else point
            for n in range(more):
                data[end + more - n] = 0x80 | ((point >> 6 * n) & 0x3F)
            end += more + 1
        offsets[i + 1] = end
