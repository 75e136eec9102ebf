"""Serializes keys: writes each value as the bytes that docs/format.md specifies.

A serialized value starts with a *code*, one byte that gives its type. The kernels append values to
one buffer, `data`, and give a 64-bit *reference* to each:

    bits 63-28   27-20   19         18         17-0
    start        code    unsigned   negative   length, which stops at MAX_LENGTH

`negative` and `unsigned` say that the value holds an integer below 0, or one from 2^63 up. The
bytes cannot tell the two apart, since -1 and 2^64 - 1 are one key.

Every kernel takes `end`, where the buffer's contents end, and returns the new end. If that is past
the buffer, the caller must make it longer and call again. A value of more than `room` bytes can be
no part of a key that fits, so it is only measured.
"""

from typing import Any

from numba import int64, uint8, uint64

from fpcsa_np.kernels.compile import (
    Bytes,
    BytesOut,
    FlagsOut,
    Floats,
    Int,
    Ints,
    Words,
    WordsOut,
    inline,
    kernel,
    outline,
)
from fpcsa_np.kernels.compound import DECIMAL, FLOAT, MAX_DIGITS, fraction_key, significant_digits
from fpcsa_np.kernels.intrinsics import (
    address_of,
    bit_length,
    bits_from_float,
    copy_bytes,
    load,
    prefetch,
    scratch,
)
from fpcsa_np.kernels.layouts import READ_AHEAD, locate_texts
from fpcsa_np.kernels.parse_integers import parse_integer
from fpcsa_np.kernels.placement import mix, unmix
from fpcsa_np.kernels.text import DAMAGED, text_key

# The codes. Part of the format.
END, NULL_CODE, TOO_LONG, FLOAT_CODE, LONG_TEXT = range(5)
DECIMAL_CODE, TIMESTAMP_CODE, DURATION_CODE, TIME_OF_DAY_CODE = range(5, 9)
COLUMNS_CODE, LIST_CODE, ENTRIES_CODE = range(9, 12)
INTEGER = 16  # plus the number of bytes that follow, up to 8
SHORT_TEXT = 128  # the same, up to 127

MAX_LENGTH, NEGATIVE, UNSIGNED = 2**18 - 1, 2**18, 2**19
NULL_REFERENCE = NULL_CODE << 20 | 1
"""Refers to the first byte of a buffer, which must be NULL_CODE."""
MAX_SIZE = 2**16 - 1
"""The size that is stored for a key of this many bytes or more."""

SLACK = 32
"""Bytes that a buffer must have past its contents, since they are read a vector at a time."""

_BLOCK = 256
_MINUS, _ZERO = ord("-"), ord("0")


@inline
def _reference(start: Any, code: Any, signs: Any, length: Any) -> Any:
    packed = uint64(start) << uint64(28) | uint64(code) << uint64(20) | uint64(signs)
    return packed | uint64(min(int64(length), MAX_LENGTH))


@inline
def start_of(reference: Any) -> Any:
    """Return where a serialized value starts in the buffer."""
    return reference >> uint64(28)


@inline
def length_of(reference: Any) -> Any:
    """Return how many bytes a serialized value has."""
    return int64(reference & uint64(MAX_LENGTH))


@inline
def size_of(reference: Any) -> Any:
    """Return a key's *size*, the least `key_bytes` that holds it. It leaves out our own bytes."""
    code = int64(reference >> uint64(20) & uint64(255))
    if INTEGER <= code < SHORT_TEXT:
        return 0  # A key sketch names integers anyway.
    ours = 4 if code == COLUMNS_CODE else 3 if code == LONG_TEXT else 1
    return min(length_of(reference) - ours, MAX_SIZE)


@inline
def _write_word(data: Any, end: Any, code: Any, word: Any) -> None:
    """Write a code and then a word. The next value overwrites the bytes that are not needed."""
    if end + 9 <= len(data):
        data[uint64(end)] = code
        for i in range(8):
            data[uint64(end + 1 + i)] = uint8(word >> uint64(8 * i))


@inline
def _write_integer(data: Any, end: Any, key: Any, is_unsigned: Any) -> Any:
    """Write an integer in as few bytes as its sign allows. Returns its reference, and the end."""
    negative = int64(key) >> 63
    length = (bit_length(key ^ uint64(negative)) + 8) >> 3 if key else 0
    _write_word(data, end, INTEGER + length, key)
    signs = negative & (UNSIGNED if is_unsigned else NEGATIVE)
    return _reference(end, INTEGER + length, signs, 1 + length), end + 1 + length


@inline
def _write_float(data: Any, end: Any, bits: Any) -> Any:
    _write_word(data, end, FLOAT_CODE, bits)
    return _reference(end, FLOAT_CODE, 0, 9), end + 9


@inline
def _write_bytes(data: Any, end: Any, room: Any, address: Any, length: Any) -> Any:
    """Write bytes as text, even if they spell an integer. Returns their reference, and the end."""
    code, head = (SHORT_TEXT + length, 1) if length < 128 else (LONG_TEXT, 3)
    reference = _reference(end, code, 0, head + length)
    if head + length > room:
        return reference, end
    if end + head + length + 9 <= len(data):
        if head == 1:
            data[uint64(end)] = code
        else:
            _write_word(data, end, code, uint64(length))
        copy_bytes(address_of(data) + uint64(end + head), address, uint64(length))
    return reference, end + head + length


@inline
def _write_text(data: Any, end: Any, room: Any, address: Any, length: Any) -> Any:
    """Write a text, or the integer that it spells."""
    if length <= 20:
        is_integer, key = parse_integer(address, uint64(length))
        if is_integer:
            return _write_integer(data, end, key, load(address, 1) != uint64(_MINUS))
    return _write_bytes(data, end, room, address, length)


@kernel
def write_integers(
    data: BytesOut, end: Int, keys: Words, are_unsigned: Int, references: WordsOut
) -> int:
    """Serialize integers, given as their 64-bit keys."""
    for i in range(len(keys)):
        references[i], end = _write_integer(data, end, keys[i], are_unsigned)
    return end


@kernel
def write_floats(
    data: BytesOut, end: Int, numbers: Floats, keys: Words, references: WordsOut
) -> int:
    """Serialize floats. Their 64-bit keys tell which of them are integers."""
    for i in range(len(keys)):
        if keys[i] == fraction_key(numbers[i]):
            references[i], end = _write_float(data, end, bits_from_float(numbers[i]))
        else:
            references[i], end = _write_integer(data, end, keys[i], numbers[i] > 0)
    return end


@kernel
def write_texts(
    data: BytesOut,
    end: Int,
    room: Int,
    index: Bytes,
    layout: Int,
    starts: Words,
    sizes: Words,
    parse: Int,
    references: WordsOut,
) -> int:
    """Serialize an Arrow array of text, given as for `text_keys`. May return `DAMAGED`.

    With `parse`, a text that spells an integer is written as that integer.
    """
    addresses, lengths = scratch(_BLOCK, uint64), scratch(_BLOCK, uint64)
    for start in range(0, len(references), _BLOCK):
        block = references[start : start + _BLOCK]
        entries = address_of(index) + uint64(start * layout)
        if not locate_texts(entries, layout, starts, sizes, len(block), addresses, lengths):
            return DAMAGED
        for j in range(len(block)):
            prefetch(addresses[j] + uint64(READ_AHEAD))
            if parse:
                block[j], end = _write_text(data, end, room, addresses[j], int64(lengths[j]))
            else:
                block[j], end = _write_bytes(data, end, room, addresses[j], int64(lengths[j]))
    return end


@kernel
def write_decimals(
    data: BytesOut,
    end: Int,
    room: Int,
    offsets: Ints,
    texts: Bytes,
    keys: Words,
    unsure: FlagsOut,
    references: WordsOut,
) -> int:
    """Serialize decimals, given their texts and what `decimal_text_keys` made of those.

    A decimal's key tells whether it counts as a float. Those that are `unsure` are left out.
    """
    text = scratch(MAX_DIGITS, uint8)
    for i in range(len(keys)):
        start, stop = offsets[i], offsets[i + 1]
        if unsure[i] or start == stop or not keys[i]:
            references[i], end = _write_integer(data, end, uint64(0), False)
            continue
        sign, text[0] = int64(texts[start] == _MINUS), _MINUS
        digits, exponent = significant_digits(texts, start + sign, stop, text, sign)
        for j in range(digits, digits + exponent):
            text[j] = _ZERO
        if exponent >= 0:
            references[i], end = _write_text(data, end, room, address_of(text), digits + exponent)
            continue
        digits_key = text_key(address_of(text), uint64(digits))
        if keys[i] == mix(mix(uint64(DECIMAL) ^ digits_key) ^ uint64(-exponent)):
            references[i], end = _write_decimal(data, end, address_of(text), digits, -exponent)
        else:
            references[i], end = _write_float(data, end, unmix(keys[i]) ^ uint64(FLOAT))
    return end


@outline
def _write_decimal(data: Any, start: Any, address: Any, digits: Any, places: Any) -> Any:
    """Write the chain of a decimal's digits, as text, and its number of places."""
    _write_word(data, start, DECIMAL_CODE, uint64(0))
    end = _write_bytes(data, start + 1, MAX_LENGTH, address, digits)[1]
    end = _write_integer(data, end, uint64(places), False)[1]
    _write_word(data, end, END, uint64(0))
    return _reference(start, DECIMAL_CODE, 0, end + 1 - start), end + 1


@kernel
def write_chains(
    data: BytesOut, end: Int, room: Int, code: Int, offsets: Ints, parts: Words, out: WordsOut
) -> int:
    """Serialize chains: a code, the values `parts[offsets[i]:offsets[i + 1]]`, and END."""
    for i in range(len(out)):
        length, signs = 2, uint64(0)
        for j in range(offsets[i], offsets[i + 1]):
            length += length_of(parts[j])
            signs |= parts[j] & uint64(NEGATIVE | UNSIGNED)
        out[i] = _reference(end, code, signs, length)
        if length > room:
            continue
        if end + length <= len(data):
            data[end], data[end + length - 1] = code, END
            target = address_of(data) + uint64(end + 1)
            for j in range(offsets[i], offsets[i + 1]):
                part_length = uint64(length_of(parts[j]))
                copy_bytes(target, address_of(data) + start_of(parts[j]), part_length)
                target += part_length
        end += length
    return end


@kernel
def largest_size(references: Words) -> int:
    """Return the largest size of these keys."""
    largest = 0
    for reference in references:
        largest = max(largest, size_of(reference))
    return largest
