"""Keys from Arrow arrays, read straight from their buffers."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.arrays import filter_rows, struct_fields, value_positions
from fpcsa_np.arrow.types import contains, is_pandas_extension, is_postgres_numeric, is_view
from fpcsa_np.kernels import compound
from fpcsa_np.keys import primitives
from fpcsa_np.keys.from_numpy import encode_numpy
from fpcsa_np.keys.primitives import Encoded, Keys, both, with_nulls

_TEXTS = {kind.id for kind in (pa.string(), pa.large_string(), pa.string_view())}
_TEXTS |= {kind.id for kind in (pa.binary(), pa.large_binary(), pa.binary_view())}
_HEX_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
_UUID_DIGITS = np.delete(np.arange(36), [8, 13, 18, 23])


def encode_arrow(array: Any) -> Encoded:
    """Encode an array, chunked or not."""
    if isinstance(array, pa.ChunkedArray):
        return _concatenate([encode_arrow(chunk) for chunk in array.chunks])
    if not len(array) or pa.types.is_null(array.type):
        return np.zeros(len(array), np.uint64), np.zeros(len(array), bool)
    keys, valid = encode_indirect(array, encode_arrow) or _encode_items(array)
    return keys, both(valid, buffers.validity(array))


def encode_indirect(array: Any, encode: Callable[[Any], Encoded]) -> Encoded | None:
    """For an array that keeps its values in others, their keys by `encode`; else None."""
    kind = array.type
    if is_pandas_extension(kind):
        return encode(array.storage)
    # Encode whichever is shorter: the dictionary, or the rows that it stands for.
    longer = pa.types.is_dictionary(kind) and len(array.dictionary) > len(array)
    if longer and not contains(kind.value_type, is_view):
        return encode(array.dictionary.take(array.indices))
    if (found := value_positions(array)) is None:
        return None
    members, positions = found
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
    return keys, np.concatenate([np.ones(len(k), bool) if v is None else v for k, v in chunks])


def _encode_items(array: Any) -> Encoded:
    """Everything but the array's own nulls."""
    kind = array.type
    if (numbers := buffers.plain_numbers(array)) is not None:
        return encode_numpy(numbers)
    if is_postgres_numeric(kind):
        return _spelled_numbers(array.storage)
    if pa.types.is_struct(kind) and kind.num_fields:
        fields = [encode_arrow(field) for field in struct_fields(array)]
        if len(fields) == 1:
            return fields[0]
        return primitives.chain(compound.COLUMNS, map(with_nulls, fields), len(array)), None
    return _opaque_items(array), None


def _opaque_items(array: Any) -> Keys:
    kind = array.type
    if kind.id in _TEXTS:
        return primitives.texts(buffers.Texts.of(array))
    if pa.types.is_decimal(kind):
        return _decimals(array)
    if pa.types.is_fixed_size_binary(kind):
        return primitives.fixed_width(_fixed_bytes(array), kind.byte_width, len(array))
    if pa.types.is_temporal(kind) and not pa.types.is_interval(kind):
        return _times(array)
    if kind == pa.month_day_nano_interval():
        return _intervals(array)
    extension = getattr(kind, "extension_name", None)
    if extension == "arrow.uuid":
        return _uuids(array.storage)
    if extension == "arrow.json":
        return _opaque_items(array.storage)
    raise TypeError(f"keys of Arrow type {kind} are not supported")


def _decimals(array: Any) -> Keys:
    """One pass over the unscaled integers, and the rule for text where they pass 64 bits."""
    width, scale = array.type.byte_width // 8, array.type.scale
    keys, unsure = np.empty(len(array), np.uint64), np.ones(len(array), bool)
    if width:
        words = buffers.buffer(array, 1, np.int64)[array.offset * width :]
    else:
        words = buffers.numbers(array, np.int32).astype(np.int64)
    if scale >= 0 and not compound.scaled_keys(words, width or 1, scale, keys, unsure):
        return keys
    keys[unsure] = _spelled_decimals(filter_rows(array, unsure))
    return keys


def _spelled_decimals(array: Any) -> Keys:
    spelled = array.cast(pa.large_string())
    offsets = buffers.buffer(spelled, 1, np.int64)[spelled.offset :][: len(spelled) + 1]
    return primitives.decimals(offsets, buffers.buffer(spelled, 2, np.uint8))


def _spelled_numbers(text: Any) -> Encoded:
    """Plain decimals, among which NaN and the infinities may stand."""
    import pyarrow.compute as pc

    finite = pc.fill_null(pc.match_substring_regex(text, r"^-?\d+(\.\d+)?$"), False)
    rows, keys, valid = buffers.bits(finite, 1), np.empty(len(text), np.uint64), None
    keys[rows] = _spelled_decimals(text.filter(finite))
    if not rows.all():
        others, valid = text.filter(pc.invert(finite)).cast(pa.float64()), np.ones(len(text), bool)
        keys[~rows], present = encode_arrow(others)
        valid[~rows] = True if present is None else present
    return keys, valid


def _fixed_bytes(array: Any) -> NDArray[np.uint8]:
    width = array.type.byte_width
    return buffers.buffer(array, 1, np.uint8)[array.offset * width :][: len(array) * width]


def _intervals(array: Any) -> Keys:
    """The duration, with a day as 24 hours. Months have no fixed length, and are one word more."""
    items = buffers.numbers(array, [("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")])
    seconds, rest = np.divmod(items["nanoseconds"], 10**9)
    seconds += items["days"].astype(np.int64) * 86_400
    words = [primitives.integers(part) for part in (seconds, rest * 10**9, items["months"])]
    plain, monthly = (primitives.chain(compound.DURATION, words[:n], len(array)) for n in (2, 3))
    return np.where(items["months"], monthly, plain)


def _times(array: Any) -> Keys:
    kind = array.type
    ticks = buffers.numbers(array, f"i{kind.byte_width}").astype(np.int64, copy=False)
    if pa.types.is_date(kind):
        return primitives.times(compound.INSTANT, ticks, "D" if kind == pa.date32() else "ms")[0]
    if pa.types.is_timestamp(kind):
        return primitives.times(compound.INSTANT, ticks, kind.unit)[0]
    tag = compound.DURATION if pa.types.is_duration(kind) else compound.TIME_OF_DAY
    return primitives.times(tag, ticks, kind.unit)[0]


def _uuids(storage: Any) -> Keys:
    octets = _fixed_bytes(storage).reshape(-1, 16)
    spelled = np.full((len(octets), 36), ord("-"), np.uint8)
    spelled[:, _UUID_DIGITS[0::2]] = _HEX_DIGITS[octets >> 4]
    spelled[:, _UUID_DIGITS[1::2]] = _HEX_DIGITS[octets & 15]
    return primitives.fixed_width(spelled.ravel(), 36, len(octets))
