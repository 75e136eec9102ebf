"""Text and bytes to 64-bit keys: the integer that they spell, or else their XXH64."""

from typing import Any

from numba import int64, uint64

from .compile import Bytes, BytesOut, Halves, Int, IntsOut, Words, WordsOut, inline, kernel
from .intrinsics import address_of, load, prefetch, rarely

# The constants and steps of XXH64, by Yann Collet, with seed 0.
_P1, _P2, _P3 = 0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9
_P4, _P5 = 0x85EBCA77C2B2AE63, 0x27D4EB2F165667C5
_MINUS, _ZERO = ord("-"), ord("0")


@inline
def _rotate(x: Any, bits: Any) -> Any:
    return (x << uint64(bits)) | (x >> uint64(64 - bits))


@inline
def _absorb(state: Any, word: Any) -> Any:
    return _rotate(state + word * uint64(_P2), 31) * uint64(_P1)


@inline
def _stripes(address: Any, end: Any) -> Any:
    a, b, c, d = uint64(_P1) + uint64(_P2), uint64(_P2), uint64(0), uint64(0) - uint64(_P1)
    while address + uint64(32) <= end:
        a = _absorb(a, load(address, 8))
        b = _absorb(b, load(address + uint64(8), 8))
        c = _absorb(c, load(address + uint64(16), 8))
        d = _absorb(d, load(address + uint64(24), 8))
        address += uint64(32)
    h = _rotate(a, 1) + _rotate(b, 7) + _rotate(c, 12) + _rotate(d, 18)
    for lane in (a, b, c, d):
        h = (h ^ _absorb(uint64(0), lane)) * uint64(_P1) + uint64(_P4)
    return h


@inline
def _step(h: Any, address: Any) -> Any:
    return _rotate(h ^ _absorb(uint64(0), load(address, 8)), 27) * uint64(_P1) + uint64(_P4)


@inline
def _xxh64(address: Any, length: Any) -> Any:
    """The hash of `length` bytes at `address`."""
    end = address + length
    h = (_stripes(address, end) if length >= uint64(32) else uint64(_P5)) + length
    address += length & ~uint64(31)
    if length & uint64(16):
        h = _step(_step(h, address), address + uint64(8))
        address += uint64(16)
    if length & uint64(8):
        h = _step(h, address)
        address += uint64(8)
    if length & uint64(4):
        h = _rotate(h ^ (load(address, 4) * uint64(_P1)), 23) * uint64(_P2) + uint64(_P3)
        address += uint64(4)
    while address < end:
        h = _rotate(h ^ (load(address, 1) * uint64(_P5)), 11) * uint64(_P1)
        address += uint64(1)
    h = (h ^ (h >> uint64(33))) * uint64(_P2)
    h = (h ^ (h >> uint64(29))) * uint64(_P3)
    return h ^ (h >> uint64(32))


@inline
def _spelled_integer(address: Any, length: Any) -> Any:
    """Whether the bytes are the plain spelling of an integer in [-2^63, 2^64), and its bits."""
    negative = load(address, 1) == uint64(_MINUS)
    digits = length - uint64(negative)
    address += uint64(negative)
    if not digits or (load(address, 1) == uint64(_ZERO) and length > uint64(1)):
        return False, uint64(0)
    number = uint64(0)
    for i in range(digits):
        digit = load(address + uint64(i), 1) - uint64(_ZERO)
        if digit > uint64(9):
            return False, uint64(0)
        # Only a twentieth digit can overflow; 2^64 - 1 ends in 5.
        if rarely(i == 19) and number + uint64(digit > uint64(5)) > uint64((2**64 - 1) // 10):
            return False, uint64(0)
        number = number * uint64(10) + digit
    if negative:
        return number <= uint64(2**63), uint64(0) - number
    return True, number


@inline
def text_key(address: Any, length: Any) -> Any:
    """The key of one text."""
    if length - uint64(1) < uint64(20):
        spelled, number = _spelled_integer(address, length)
        if spelled:
            return number
    return _xxh64(address, length)


@kernel
def span_keys(offsets: Any, data: Bytes, keys: WordsOut) -> bool:
    """The key of each data[offsets[i]:offsets[i + 1]]; False if one lies outside the data."""
    base = address_of(data)
    for i in range(len(keys)):
        start, stop = uint64(int64(offsets[i])), uint64(int64(offsets[i + 1]))
        if rarely((start > stop) | (stop > uint64(len(data)))):
            return False
        prefetch(data, stop + uint64(1024))
        keys[i] = text_key(base + start, stop - start)
    return True


@kernel
def padded_keys(data: Bytes, width: Int, keys: WordsOut) -> None:
    """The keys of NumPy's fixed-width bytes, which end in padding of zeros."""
    for i in range(len(keys)):
        length = width
        while length and not data[i * width + length - 1]:
            length -= 1
        keys[i] = text_key(address_of(data) + uint64(i * width), uint64(length))


@kernel
def view_keys(views: Halves, addresses: Words, sizes: Words, keys: WordsOut) -> bool:
    """The keys of Arrow's 16-byte views; False if one of them lies outside its buffer.

    A view is a length, then up to 12 bytes of text, or else a prefix, a buffer and an offset.
    """
    base = address_of(views)
    for i in range(len(keys)):
        length, buffer, offset = uint64(views[4 * i]), views[4 * i + 2], uint64(views[4 * i + 3])
        if length <= uint64(12):
            address = base + uint64(16 * i + 4)
        elif buffer < len(sizes) and offset + length <= sizes[buffer]:
            address = addresses[buffer] + offset
        else:
            return False
        keys[i] = text_key(address, length)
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
