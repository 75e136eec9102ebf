"""Hashes values that will not be stored, and tells apart the integers that the key rules do not.

The key rules take an integer as 64 bits, so 2^64 - 1 and -1 are one key. Here a whole number from
2^63 to 2^64 - 1, which is called *unsigned*, gets another hash, whatever type holds it. So does a
decimal fraction with such digits, as 1844674407370955161.5 has the key of -0.1. Every other value
keeps the hash that it has in a snapshot.
"""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.arrays import Positions, map_leaves, take, text_lengths, true_mask
from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.arrow.types import contains, is_postgres_numeric
from fpcsa_np.kernels.compound import find_unsigned_fractions
from fpcsa_np.keys.from_arrow import encode_arrow, encode_indirect
from fpcsa_np.keys.primitives import Keys, Rules, chain, texts_and_huge, with_nulls
from fpcsa_np.keys.rows import hash_values

_UNSIGNED = 0x9C3B_51E7_D04A_86F5  # starts the chain of an unsigned number; any constant would do
_LOWEST = np.uint64(2**63)
_NO_ROWS = np.empty(0, np.int64)
# The common types that may hold an unsigned number, by id, which is quick to look up.
_TEXT_TYPE_IDS = {pa.string().id, pa.large_string().id, pa.string_view().id}
_TEXT_TYPE_IDS |= {pa.binary().id, pa.large_binary().id, pa.binary_view().id}
_FLAT_TYPE_IDS = _TEXT_TYPE_IDS | {pa.uint64().id, pa.float32().id, pa.float64().id}


class _ExactRules(Rules):
    """The key rules, but with another hash for each decimal fraction whose digits are unsigned."""

    def decimals(self, offsets: NDArray[np.int64], data: NDArray[np.uint8]) -> Keys:
        keys, found = super().decimals(offsets, data), np.empty(len(offsets) - 1, bool)
        find_unsigned_fractions(offsets, data, keys, found)
        keys[found] = chain(_UNSIGNED, [keys[found]], int(found.sum()))
        return keys


def hash_exactly(array: pa.Array) -> Keys:
    """Return the hash of each value, as `hash_values` does but for unsigned numbers at any depth.

    >>> hash_exactly(pa.array(["-1", str(2**64 - 1)])) == hash_exactly(pa.array([-1, -1]))
    array([ True, False])
    """
    type_ = array.type
    if not len(array) or not (type_.id in _FLAT_TYPE_IDS or contains(type_, _may_be_unsigned)):
        return hash_values(array)
    if type_.id not in _FLAT_TYPE_IDS:
        if indirect := encode_indirect(array, lambda values: (hash_exactly(values), None)):
            return with_nulls((indirect[0], buffers.validity(array)))
        if pa.types.is_nested(type_):
            # An integer is its own hash, so a value's hash can stand in for the value.
            return hash_values(map_leaves(array, lambda leaf, _: numbers_array(hash_exactly(leaf))))
    if type_.id in _TEXT_TYPE_IDS:
        keys, may_be_unsigned = texts_and_huge(buffers.Texts.of(array))
        hashes = with_nulls((keys, buffers.validity(array)))
        if not may_be_unsigned:
            return hashes
    else:
        hashes = with_nulls(encode_arrow(array, _ExactRules()))
    if len(rows := _unsigned_rows(array, hashes)):
        hashes = hashes.copy()  # they may be the array's own buffer
        hashes[rows] = chain(_UNSIGNED, [hashes[rows]], len(rows))
    return hashes


def _may_be_unsigned(type_: pa.DataType) -> bool:
    if pa.types.is_decimal(type_):
        return bool(type_.precision - min(0, type_.scale) >= 19)
    if pa.types.is_fixed_size_binary(type_):
        return type_.byte_width in (19, 20)
    return (
        type_.id in _FLAT_TYPE_IDS or isinstance(type_, pa.JsonType) or is_postgres_numeric(type_)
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
    elif pa.types.is_fixed_size_binary(array.type):
        rows = np.arange(len(array))
    else:
        rows = np.flatnonzero(text_lengths(getattr(array, "storage", array)) >= 19)
    if not len(rows) or not len(rows := rows[keys[rows] >= _LOWEST]):
        return rows
    return rows[_are_their_keys(array, rows, keys[rows])]


def _large_decimals(decimals: pa.Array) -> Positions:
    """Find the positive decimals that may be as large as 2^63, by their unscaled integers."""
    scale = decimals.type.scale
    if decimals.type.precision - scale < 19:
        return _NO_ROWS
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
