"""Encodes Arrow arrays as 64-bit keys, straight from their buffers."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.arrays import filter_rows, struct_fields, value_positions
from fpcsa_np.arrow.types import contains, is_pandas_extension, is_postgres_numeric, is_view
from fpcsa_np.kernels import compound
from fpcsa_np.keys.from_numpy import encode_numpy
from fpcsa_np.keys.primitives import HASHING, Encoded, Keys, Rules, valid_in_both
from fpcsa_np.keys.to_python import from_scalar, has_extreme_scale

# Type ids, which are quicker to look up than types are to compare.
_TEXT_TYPE_IDS = {type_.id for type_ in (pa.string(), pa.large_string(), pa.string_view())}
_TEXT_TYPE_IDS |= {type_.id for type_ in (pa.binary(), pa.large_binary(), pa.binary_view())}
_HEX_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
_UUID_DIGIT_POSITIONS = np.delete(np.arange(36), [8, 13, 18, 23])  # all but the hyphens


def encode_arrow(array: pa.Array | pa.ChunkedArray, rules: Rules = HASHING) -> Encoded:
    """Encode an array, chunked or not."""
    if isinstance(array, pa.ChunkedArray):
        return _concatenate([encode_arrow(chunk, rules) for chunk in array.chunks])
    if not len(array) or pa.types.is_null(array.type):
        return np.zeros(len(array), np.uint64), np.zeros(len(array), bool)
    indirect = encode_indirect(array, lambda inner: encode_arrow(inner, rules))
    keys, valid = indirect or _encode_values(array, rules)
    return keys, valid_in_both(valid, buffers.validity(array))


def encode_indirect(array: pa.Array, encode: Callable[[pa.Array], Encoded]) -> Encoded | None:
    """Encode an array that keeps its values in other arrays, or return None if it does not.

    These are dictionaries, run-end encoded arrays, unions and pandas' extension types. `encode` is
    called on the inner arrays. The caller must still apply the array's own validity bitmap.
    """
    type_ = array.type
    if is_pandas_extension(type_):
        return encode(array.storage)
    # Encode whichever is shorter: the dictionary, or the rows that it stands for.
    dictionary_is_longer = pa.types.is_dictionary(type_) and len(array.dictionary) > len(array)
    if dictionary_is_longer and not contains(type_.value_type, is_view):
        return encode(array.dictionary.take(array.indices))
    if (located := value_positions(array)) is None:
        return None
    members, positions = located
    keys, valid = _concatenate(list(map(encode, members)))
    if not len(keys):
        return np.zeros(len(array), np.uint64), None
    valid = None if valid is None else valid.take(positions, mode="clip")
    return keys.take(positions, mode="clip"), valid


def _concatenate(chunks: list[Encoded]) -> Encoded:
    if len(chunks) < 2:
        return chunks[0] if chunks else (np.zeros(0, np.uint64), None)
    keys = np.concatenate([keys for keys, _ in chunks])
    if all(valid is None for _, valid in chunks):
        return keys, None
    masks = [np.ones(len(chunk), bool) if valid is None else valid for chunk, valid in chunks]
    return keys, np.concatenate(masks)


def _encode_values(array: pa.Array, rules: Rules) -> Encoded:
    """Encode the values, ignoring the validity bitmap. The mask is for others, such as NaN."""
    type_ = array.type
    if (numbers := buffers.plain_numbers(array)) is not None:
        return encode_numpy(numbers, rules)
    if is_postgres_numeric(type_):
        return _postgres_numerics(array.storage, rules)
    if pa.types.is_struct(type_) and type_.num_fields:
        fields = [encode_arrow(field, rules) for field in struct_fields(array)]
        if len(fields) == 1:
            return fields[0]
        return rules.chain(compound.COLUMNS, map(rules.with_nulls, fields), len(array)), None
    return _encode_never_null(array, rules), None


def _encode_never_null(array: pa.Array, rules: Rules) -> Keys:
    """Encode an array of a type in which no value stands for null, as NaN does among floats."""
    type_ = array.type
    if type_.id in _TEXT_TYPE_IDS:
        return rules.texts(buffers.Texts.of(array))
    if pa.types.is_decimal(type_):
        return _decimals(array, rules)
    if pa.types.is_fixed_size_binary(type_):
        return rules.fixed_width(_fixed_bytes(array), type_.byte_width, len(array))
    if pa.types.is_temporal(type_) and not pa.types.is_interval(type_):
        return _times(array, rules)
    if type_ == pa.month_day_nano_interval():
        return _intervals(array, rules)
    extension = getattr(type_, "extension_name", None)
    if extension == "arrow.uuid":
        return _uuids(array.storage, rules)
    if extension == "arrow.json":
        return _encode_never_null(array.storage, rules)
    raise TypeError(f"keys of Arrow type {type_} are not supported")


def _decimals(array: pa.Array, rules: Rules) -> Keys:
    """Encode decimals from their unscaled integers, or from their text where those pass 64 bits."""
    words_each, scale = array.type.byte_width // 8, array.type.scale
    if words_each:
        unscaled = buffers.buffer(array, 1, np.int64)[array.offset * words_each :]
    else:
        unscaled = buffers.numbers(array, np.int32).astype(np.int64)
    keys, left = rules.unscaled_decimals(unscaled, words_each or 1, scale, len(array))
    if left is not None:
        keys[left] = _decimals_from_text(filter_rows(array, left), rules)
    return keys


def _decimals_from_text(array: pa.Array, rules: Rules) -> Keys:
    """Encode finite decimals, or their text, by way of their digits."""
    if has_extreme_scale(array.type):
        digits = [str(from_scalar(value) or 0).encode() for value in array]
        return rules.decimals(*buffers.join_bytes(digits))
    text = array.cast(pa.large_string())
    return rules.decimals(buffers.offsets_of(text), buffers.buffer(text, 2, np.uint8))


def _postgres_numerics(text: pa.Array, rules: Rules) -> Encoded:
    """Encode the text of PostgreSQL's numeric type: plain decimals, NaN and the infinities."""
    import pyarrow.compute as pc

    finite = pc.fill_null(pc.match_substring_regex(text, r"^-?\d+(\.\d+)?$"), False)
    is_finite, keys, valid = buffers.bits(finite, 1), np.empty(len(text), np.uint64), None
    keys[is_finite] = _decimals_from_text(text.filter(finite), rules)
    if not is_finite.all():
        others, valid = text.filter(pc.invert(finite)).cast(pa.float64()), np.ones(len(text), bool)
        keys[~is_finite], others_valid = encode_arrow(others, rules)
        valid[~is_finite] = True if others_valid is None else others_valid
    return keys, valid


def _fixed_bytes(array: pa.Array) -> NDArray[np.uint8]:
    """View the bytes of a fixed-size binary array."""
    width = array.type.byte_width
    return buffers.buffer(array, 1, np.uint8)[array.offset * width :][: len(array) * width]


def _intervals(array: pa.Array, rules: Rules) -> Keys:
    """Encode intervals as durations, with a day as 24 hours.

    Months have no fixed length, so an interval that has any gets them as a further component.
    """
    items = buffers.numbers(array, [("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")])
    seconds, nanoseconds = np.divmod(items["nanoseconds"], 10**9)
    seconds += items["days"].astype(np.int64) * 86_400
    components = [rules.integers(part) for part in (seconds, nanoseconds * 10**9, items["months"])]
    without_months = rules.chain(compound.DURATION, components[:2], len(array))
    with_months = rules.chain(compound.DURATION, components, len(array))
    return np.where(items["months"], with_months, without_months)


def _times(array: pa.Array, rules: Rules) -> Keys:
    """Encode dates, timestamps, durations or times of day."""
    type_ = array.type
    ticks = buffers.numbers(array, f"i{type_.byte_width}").astype(np.int64, copy=False)
    if pa.types.is_date(type_):
        return rules.times(compound.TIMESTAMP, ticks, "D" if type_ == pa.date32() else "ms")[0]
    if pa.types.is_timestamp(type_):
        return rules.times(compound.TIMESTAMP, ticks, type_.unit)[0]
    tag = compound.DURATION if pa.types.is_duration(type_) else compound.TIME_OF_DAY
    return rules.times(tag, ticks, type_.unit)[0]


def _uuids(storage: pa.Array, rules: Rules) -> Keys:
    """Encode UUIDs as their usual text: lower case, with hyphens."""
    octets = _fixed_bytes(storage).reshape(-1, 16)
    text = np.full((len(octets), 36), ord("-"), np.uint8)
    text[:, _UUID_DIGIT_POSITIONS[0::2]] = _HEX_DIGITS[octets >> 4]
    text[:, _UUID_DIGIT_POSITIONS[1::2]] = _HEX_DIGITS[octets & 15]
    return rules.fixed_width(text.ravel(), 36, len(octets))
