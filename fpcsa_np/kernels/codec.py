"""Encodes and decodes the bit stream of a register matrix, which docs/format.md specifies.

Each level is its count of non-zero cells, then which registers they are in, then their elements.
The registers are given by *listing* the non-zero cells, or the zero ones if those are fewer, as
Rice codes of the gaps between them. The elements, less 1, are digits in base `radix` = q - 1,
packed `per_word` to a number.

A stream is an array of 64-bit words, filled lowest bit first. A position counts bits.
"""

from typing import Any

from numba import int64, uint64

from fpcsa_np.kernels.compile import Int, Word, Words, WordsOut, inline, kernel
from fpcsa_np.kernels.intrinsics import bit_length

TRUNCATED, BAD_COUNT, BAD_REGISTER, BAD_ELEMENT, EMPTY_TOP = range(-1, -6, -1)
"""The error codes that `decode` returns in place of a position."""


@inline
def put_bits(stream: Any, position: Any, number: Any, bits: Any) -> Any:
    """Write a number of `bits` bits over zeros, and return the position after it."""
    word, shift = position >> 6, uint64(position & 63)
    stream[word] |= number << shift
    # Two shifts, because one by all 64 bits is undefined.
    stream[word + 1] |= (number >> uint64(1)) >> (uint64(63) - shift)
    return position + bits


@inline
def get_bits(stream: Any, position: Any, bits: Any) -> Any:
    """Read a number of `bits` bits, at most 64. The next word is always read too."""
    word, shift = position >> 6, uint64(position & 63)
    number = (stream[word] >> shift) | ((stream[word + 1] << uint64(1)) << (uint64(63) - shift))
    return number if bits == 64 else number & ((uint64(1) << uint64(bits)) - uint64(1))


@inline
def _choose_listing(count: Any, m: Any) -> Any:
    """Return whether to list the non-zero cells, how many are listed, and the Rice parameter."""
    sparse = 2 * count <= m
    listed = count if sparse else m - count
    return sparse, listed, bit_length(uint64((m - listed) // listed)) - 1 if listed else 0


@kernel
def encode(elements: Words, m: Int, radix: Word, per_word: Int, stream: WordsOut) -> int:
    """Write the levels into a stream of zeros, and return its length in bits."""
    position = 0
    for start in range(0, len(elements), m):
        level = elements[start : start + m]
        count = 0
        for register in range(m):
            count += level[register] != uint64(0)
        position = put_bits(stream, position, uint64(count), bit_length(uint64(m)))
        if not count:
            continue

        sparse, _, rice = _choose_listing(count, m)
        gap = 0
        for register in range(m):
            if (level[register] != uint64(0)) == sparse:
                # A Rice code: gap >> rice zeros, a one, and the low `rice` bits of the gap.
                remainder = uint64(gap & ((1 << rice) - 1))
                position += gap >> rice
                position = put_bits(stream, position, remainder << uint64(1) | uint64(1), rice + 1)
                gap = 0
            else:
                gap += 1

        number, weight, digits = uint64(0), uint64(1), 0
        for register in range(m if radix > uint64(1) else 0):
            if level[register]:
                number += (level[register] - uint64(1)) * weight
                weight, digits, count = weight * radix, digits + 1, count - 1
                if digits == per_word or not count:
                    position = put_bits(stream, position, number, bit_length(weight - uint64(1)))
                    number, weight, digits = uint64(0), uint64(1), 0
    return position


@kernel
def decode(
    stream: Words, bits: Int, height: Int, m: Int, radix: Word, per_word: Int, elements: WordsOut
) -> int:
    """Read `height` levels into `elements`, which start as zeros.

    Returns the number of bits used, or a negative error code. If `elements` is empty the stream is
    only checked, in time bounded by its length. No read starts past `bits`, and the stream must
    have two words of padding.
    """
    position = count = 0
    for index in range(height):
        level = elements[index * m : (index + 1) * m]
        count = int64(get_bits(stream, position, bit_length(uint64(m))))
        position += bit_length(uint64(m))
        if position > bits:
            return TRUNCATED
        if count > m:
            return BAD_COUNT
        position = _decode_registers(stream, position, bits, count, m, level)
        if position >= 0 and radix > uint64(1):
            position = _decode_elements(stream, position, bits, count, radix, per_word, level)
        if position < 0:
            return position
    return EMPTY_TOP if height and not count else position


@inline
def _decode_registers(stream: Any, position: Any, bits: Any, count: Any, m: Any, level: Any) -> Any:
    """Set the level's non-zero cells to 1. Returns the next position, or an error code."""
    sparse, listed, rice = _choose_listing(count, m)
    for register in range(0 if sparse else len(level)):
        level[register] = 1
    register = -1
    for _ in range(listed):
        start = position
        while position < bits and not get_bits(stream, position, 1):
            position += 1
        if position + 1 + rice > bits:
            return TRUNCATED
        register += 1 + ((position - start) << rice) + int64(get_bits(stream, position + 1, rice))
        position += 1 + rice
        if register >= m:
            return BAD_REGISTER
        if len(level):
            level[register] = sparse
    return position


@inline
def _decode_elements(
    stream: Any, position: Any, bits: Any, count: Any, radix: Any, per_word: Any, level: Any
) -> Any:
    """Replace each 1 in the level with its element. Returns the next position, or an error code."""
    register = 0
    for done in range(0, count, per_word):
        digits, limit = min(per_word, count - done), uint64(1)
        for _ in range(digits):
            limit *= radix
        number = get_bits(stream, position, bit_length(limit - uint64(1)))
        position += bit_length(limit - uint64(1))
        if position > bits:
            return TRUNCATED
        if number >= limit:
            return BAD_ELEMENT
        for _ in range(digits if len(level) else 0):
            while not level[register]:
                register += 1
            level[register], number = number % radix + uint64(1), number // radix
            register += 1
    return position
