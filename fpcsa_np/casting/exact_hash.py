"""Hashes values that will not be stored, and tells apart the integers that the key rules do not.

The key rules take an integer as 64 bits, so 2^64 - 1 and -1 are one key. Here a whole number from
2^63 to 2^64 - 1, which is called *unsigned*, gets another hash, whatever type holds it. Every other
value keeps the hash that it has in a snapshot.
"""

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.arrays import Positions, map_leaves, take, text_lengths, true_mask
from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.arrow.types import contains, is_bytes, is_postgres_numeric, is_text, is_view
from fpcsa_np.keys.from_arrow import encode_indirect
from fpcsa_np.keys.primitives import Keys, chain, with_nulls
from fpcsa_np.keys.rows import hash_values

_UNSIGNED = 0x9C3B_51E7_D04A_86F5  # starts the chain of an unsigned number; any constant would do
_LOWEST, _LOWEST_OF_20_DIGITS = np.uint64(2**63), np.uint64(10**19)
_NO_ROWS = np.empty(0, np.int64)


def hash_exactly(array: pa.Array) -> Keys:
    """Return the hash of each value, as `hash_values` does but for unsigned numbers at any depth.

    >>> hash_exactly(pa.array(["-1", str(2**64 - 1)])) == hash_exactly(pa.array([-1, -1]))
    array([ True, False])
    """
    if not len(array) or not contains(array.type, _may_be_unsigned):
        return hash_values(array)
    if indirect := encode_indirect(array, lambda values: (hash_exactly(values), None)):
        return with_nulls((indirect[0], buffers.validity(array)))
    if pa.types.is_nested(array.type):
        # An integer is its own hash, so a value's hash can stand in for the value.
        return hash_values(map_leaves(array, lambda leaf, _: numbers_array(hash_exactly(leaf))))
    hashes = hash_values(array)
    if len(rows := _unsigned_rows(array, hashes)):
        hashes = hashes.copy()  # they may be the array's own buffer
        hashes[rows] = chain(_UNSIGNED, [hashes[rows]], len(rows))
    return hashes


def _may_be_unsigned(type_: pa.DataType) -> bool:
    return (
        type_ in (pa.uint64(), pa.float32(), pa.float64())
        or (pa.types.is_decimal(type_) and type_.precision - type_.scale >= 19)
        or is_text(type_)
        or is_bytes(type_)
        or isinstance(type_, pa.JsonType)
        or is_postgres_numeric(type_)
    )


def _unsigned_rows(array: pa.Array, keys: Keys) -> Positions:
    """Find the unsigned numbers in a flat array, whose keys are given."""
    if (numbers := buffers.plain_numbers(array)) is not None:
        if not np.fmax.reduce(numbers) >= _LOWEST:
            return _NO_ROWS
        in_range = numbers >= _LOWEST
        if pa.types.is_floating(array.type):
            in_range &= numbers < 2.0**64
        valid = buffers.validity(array)
        return np.flatnonzero(in_range if valid is None else in_range & valid)
    if pa.types.is_decimal(array.type):
        rows = _large_decimals(array)
    elif is_postgres_numeric(array.type):
        rows = np.flatnonzero(text_lengths(array.storage) >= 19)
    else:
        rows = _likely_numerals(getattr(array, "storage", array), keys)
    rows = rows[keys[rows] >= _LOWEST]
    return rows[_are_their_keys(array, rows, keys[rows])] if len(rows) else rows


def _large_decimals(decimals: pa.Array) -> Positions:
    """Find the positive decimals that may be as large as 2^63, by their unscaled integers."""
    scale = decimals.type.scale
    if scale < 0:
        return np.arange(len(decimals))
    words = buffers.numbers(decimals, [("words", "i8", decimals.type.byte_width // 8)])["words"]
    if scale == 0:
        return np.flatnonzero((words[:, 0] < 0) & (words[:, 1] == 0))
    # 2^63 × 10^scale is 2^64 × 10^scale / 2, so this is its highest word that is not zero.
    place = ((10**scale // 2).bit_length() - 1) // 64
    lowest = np.uint64(10**scale // 2 >> 64 * place)
    large = words[:, place + 1].view(np.uint64) >= lowest
    return np.flatnonzero((large | words[:, place + 2 :].any(axis=1)) & (words[:, -1] >= 0))


def _likely_numerals(text: pa.Array, keys: Keys) -> Positions:
    """Find the texts that have as many bytes as their key has digits, and its first four."""
    if pa.types.is_fixed_size_binary(text.type):
        return np.arange(len(text)) if text.type.byte_width in (19, 20) else _NO_ROWS
    if text.type == pa.binary_view():
        text = text.view(pa.string_view())
    lengths = text_lengths(text)
    if lengths.max() < 19:
        return _NO_ROWS
    likely = (lengths == 19) | (lengths == 20)
    if np.count_nonzero(likely) > len(text) // 8:  # timestamps, perhaps, which this thins out
        likely &= (keys >= _LOWEST) & ((keys >= _LOWEST_OF_20_DIGITS) == (lengths == 20))
    if not len(rows := np.flatnonzero(likely)):
        return rows
    if is_view(text.type):  # a view holds the first four bytes, after the length
        data, starts = buffers.buffer(text, 1, np.uint8), 16 * (text.offset + rows) + 4
    else:
        data, starts = buffers.buffer(text, 2, np.uint8), buffers.offsets_of(text)[rows]
    first = data[starts]
    fits = (first == ord("1")) | (first == ord("9"))
    rows, starts = rows[fits], starts[fits]
    digits = data[starts[:, None] + np.arange(4)].astype(np.int64) - ord("0")
    expected = keys[rows] // np.where(lengths[rows] == 20, np.uint64(10**16), np.uint64(10**15))
    return rows[digits @ [1000, 100, 10, 1] == expected]


def _are_their_keys(array: pa.Array, rows: Positions, keys: Keys) -> buffers.Mask:
    """Whether each of these decimals or texts is its key, read as a number without a sign."""
    import pyarrow.compute as pc

    values = take(getattr(array, "storage", array), rows)
    if pa.types.is_decimal(array.type) or is_postgres_numeric(array.type):
        if getattr(array.type, "scale", 0) < 0:  # which Arrow would write with an exponent
            values = pa.array([x if x is None else f"{x:f}" for x in values.to_pylist()])
        values = pc.replace_substring_regex(values.cast(pa.large_string()), r"\.0*$", "")
    numerals = numbers_array(keys).cast(pa.large_string()).cast(pa.large_binary())
    return true_mask(pc.equal(values.cast(pa.large_binary()), numerals))
