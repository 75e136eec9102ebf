"""Yann Collet's XXH64 with seed 0, whole and in the steps that the vectorised path takes."""

from typing import Any

from numba import uint32, uint64

from .compile import inline
from .intrinsics import load

P1, P2, P3 = 0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9
P4, P5 = 0x85EBCA77C2B2AE63, 0x27D4EB2F165667C5


@inline
def _rotate(x: Any, bits: Any) -> Any:
    return (x << uint64(bits)) | (x >> uint64(64 - bits))


@inline
def _absorb(state: Any, word: Any) -> Any:
    return _rotate(state + word * uint64(P2), 31) * uint64(P1)


@inline
def _stripes(address: Any, end: Any) -> Any:
    a, b, c, d = uint64(P1) + uint64(P2), uint64(P2), uint64(0), uint64(0) - uint64(P1)
    while address + uint64(32) <= end:
        a = _absorb(a, load(address, 8))
        b = _absorb(b, load(address + uint64(8), 8))
        c = _absorb(c, load(address + uint64(16), 8))
        d = _absorb(d, load(address + uint64(24), 8))
        address += uint64(32)
    h = _rotate(a, 1) + _rotate(b, 7) + _rotate(c, 12) + _rotate(d, 18)
    for lane in (a, b, c, d):
        h = (h ^ _absorb(uint64(0), lane)) * uint64(P1) + uint64(P4)
    return h


@inline
def eight_bytes(h: Any, word: Any) -> Any:
    return _rotate(h ^ _absorb(uint64(0), word), 27) * uint64(P1) + uint64(P4)


@inline
def _four_bytes(h: Any, word: Any) -> Any:
    return _rotate(h ^ (uint64(uint32(word)) * uint64(P1)), 23) * uint64(P2) + uint64(P3)


@inline
def _one_byte(h: Any, word: Any) -> Any:
    return _rotate(h ^ ((word & uint64(255)) * uint64(P5)), 11) * uint64(P1)


@inline
def avalanche(h: Any) -> Any:
    h = (h ^ (h >> uint64(33))) * uint64(P2)
    h = (h ^ (h >> uint64(29))) * uint64(P3)
    return h ^ (h >> uint64(32))


@inline
def xxh64(address: Any, length: Any) -> Any:
    """The hash of `length` bytes at `address`."""
    end = address + length
    h = (_stripes(address, end) if length >= uint64(32) else uint64(P5)) + length
    address += length & ~uint64(31)
    while address + uint64(8) <= end:
        h, address = eight_bytes(h, load(address, 8)), address + uint64(8)
    if length & uint64(4):
        h, address = _four_bytes(h, load(address, 4)), address + uint64(4)
    while address < end:
        h, address = _one_byte(h, load(address, 1)), address + uint64(1)
    return avalanche(h)


@inline
def last_bytes(h: Any, tail: Any, length: Any) -> Any:
    """The steps for the length % 8 bytes at the bottom of `tail`, without a branch."""
    h = _four_bytes(h, tail) if length & uint64(4) else h
    tail >>= (length & uint64(4)) * uint64(8)
    left = length & uint64(3)
    h = _one_byte(h, tail) if left > uint64(0) else h
    h = _one_byte(h, tail >> uint64(8)) if left > uint64(1) else h
    return _one_byte(h, tail >> uint64(16)) if left > uint64(2) else h
