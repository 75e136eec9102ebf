"""Text and bytes to 64-bit keys: the integer that they spell, or else their XXH64."""

from typing import Any

from numba import int64, uint64

from .compile import Bytes, BytesOut, Halves, Int, IntsOut, Words, WordsOut, inline, kernel
from .intrinsics import address_of, load, prefetch, scratch
from .spelling import may_spell_integer, short_integer, spelled_integer
from .xxh64 import P5, avalanche, eight_bytes, last_bytes, xxh64

_BLOCK = 32
_READ_AHEAD = 3072  # bytes


@inline
def text_key(address: Any, length: Any) -> Any:
    """The key of one text."""
    if length - uint64(1) < uint64(20):
        spelled, number = spelled_integer(address, length)
        if spelled:
            return number
    return xxh64(address, length)


@inline
def _block_keys(addresses: Any, lengths: Any, room: Any, keys: Any) -> None:
    """The keys of up to _BLOCK texts. `room` is how many bytes may be read at each address.

    Short texts are done side by side, in branch-free loops that vectorise: 32 bytes are loaded
    whatever the length, and the steps that a text is too short for are masked. What that leaves
    `undone` goes one at a time.
    """
    first, second, third = scratch(_BLOCK, uint64), scratch(_BLOCK, uint64), scratch(_BLOCK, uint64)
    tails, hashes, undone = (
        scratch(_BLOCK, uint64),
        scratch(_BLOCK, uint64),
        scratch(_BLOCK, uint64),
    )
    least, shortest, any_bits = room[0], lengths[0], uint64(0)
    for j in range(len(keys)):
        least, shortest = min(least, room[j]), min(shortest, lengths[j])
        any_bits |= lengths[j]
    together = len(keys) == _BLOCK and least >= uint64(32) and shortest < uint64(32)

    if together:
        for j in range(_BLOCK):
            first[j], second[j] = load(addresses[j], 8), load(addresses[j] + uint64(8), 8)
            third[j] = load(addresses[j] + uint64(16), 8)
        left = uint64(0)
        for j in range(_BLOCK):
            h = uint64(P5) + lengths[j]
            h = eight_bytes(h, first[j]) if lengths[j] >= uint64(8) else h
            h = eight_bytes(h, second[j]) if lengths[j] >= uint64(16) else h
            hashes[j] = eight_bytes(h, third[j]) if lengths[j] >= uint64(24) else h
            undone[j] = (lengths[j] >= uint64(32)) | may_spell_integer(first[j], lengths[j])
            left |= undone[j]
        if any_bits & uint64(7):
            for j in range(_BLOCK):
                tails[j] = load(addresses[j] + (lengths[j] & uint64(24)), 8)
            for j in range(_BLOCK):
                hashes[j] = last_bytes(hashes[j], tails[j], lengths[j])
        for j in range(_BLOCK):
            keys[j] = avalanche(hashes[j])
        if not left:
            return
        for j in range(_BLOCK):
            spelled, number = short_integer(first[j], second[j], lengths[j])
            keys[j], undone[j] = number if spelled else keys[j], undone[j] & uint64(not spelled)
    for j in range(len(keys)):
        if not together or undone[j]:
            keys[j] = text_key(addresses[j], lengths[j])


@kernel
def span_keys(offsets: Any, data: Bytes, keys: WordsOut) -> bool:
    """The key of each data[offsets[i]:offsets[i + 1]]; False if one lies outside the data."""
    addresses, lengths, room = (
        scratch(_BLOCK, uint64),
        scratch(_BLOCK, uint64),
        scratch(_BLOCK, uint64),
    )
    base, size = address_of(data), uint64(len(data))
    for block in range(0, len(keys), _BLOCK):
        count, inside = min(_BLOCK, len(keys) - block), True
        for j in range(count):
            start = uint64(int64(offsets[uint64(block + j)]))
            stop = uint64(int64(offsets[uint64(block + j + 1)]))
            addresses[j], lengths[j], room[j] = base + start, stop - start, size - start
            inside &= (start <= stop) & (stop <= size)
        if not inside:
            return False
        for line in range(addresses[0] - base, addresses[count - 1] - base, uint64(64)):
            prefetch(base + uint64(line) + uint64(_READ_AHEAD))
        _block_keys(addresses, lengths, room, keys[block : block + count])
    return True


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
def view_keys(views: Halves, starts: Words, sizes: Words, keys: WordsOut) -> bool:
    """The keys of Arrow's 16-byte views; False if one of them lies outside its buffer.

    A view is a length, then up to 12 bytes of text, or else a prefix, a buffer and an offset.
    """
    addresses, lengths, room = (
        scratch(_BLOCK, uint64),
        scratch(_BLOCK, uint64),
        scratch(_BLOCK, uint64),
    )
    for block in range(0, len(keys), _BLOCK):
        count = min(_BLOCK, len(keys) - block)
        for j in range(count):
            view = address_of(views) + uint64(16 * (block + j))
            prefetch(view + uint64(_READ_AHEAD))
            lengths[j] = load(view, 4)
            buffer, offset = load(view + uint64(8), 4), load(view + uint64(12), 4)
            if lengths[j] <= uint64(12):
                addresses[j], room[j] = view + uint64(4), 16 * (len(keys) - block - j) - 4
            elif buffer < uint64(len(sizes)) and offset + lengths[j] <= sizes[buffer]:
                addresses[j], room[j] = starts[buffer] + offset, sizes[buffer] - offset
                prefetch(addresses[j] + uint64(_READ_AHEAD))
            else:
                return False
        _block_keys(addresses, lengths, room, keys[block : block + count])
    return True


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
