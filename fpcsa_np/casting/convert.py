"""Casts typed values to another type, so that they hash like the equal values of that type.

A value that the other type cannot hold is left as it is, so a result may be a union. A float's
*shortest decimal* is the shortest text that parses back to it, such as 0.1.
"""

from __future__ import annotations

import json
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.arrays import (
    decoded,
    filter_rows,
    interleave,
    map_leaves,
    replace_rows,
    true_mask,
)
from fpcsa_np.arrow.build import interval_array
from fpcsa_np.arrow.types import is_bytes, is_pandas_extension, is_text
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.from_text import parse_as
from fpcsa_np.keys import encode_column, with_nulls

_DECIMAL_POINT = ReadOptions(decimal=".")
_UUID_PATTERN = r"^\{?([[:xdigit:]]{8})-?" + r"([[:xdigit:]]{4})-?" * 3 + r"([[:xdigit:]]{12})\}?$"


def as_floats(numbers: pa.Array) -> pa.Array:
    """Cast numbers of any type, or a union of several, to the nearest float64."""

    def nearest(leaf: pa.Array, _: object) -> pa.Array:
        # Arrow's own cast of a decimal is not always the nearest float.
        source = leaf.cast(pa.string()) if pa.types.is_decimal(leaf.type) else leaf
        return getattr(source, "storage", source).cast(pa.float64(), safe=False)

    return map_leaves(numbers, nearest)


def as_text(array: pa.Array) -> pa.Array:
    """Format any values as strings. Lists, structs and maps become compact JSON, names sorted."""
    array = decoded(array)
    if is_text(array.type) or isinstance(array.type, pa.JsonType):
        return getattr(array, "storage", array).cast(pa.string())
    if pa.types.is_union(array.type) or pa.types.is_nested(array.type):
        values = map_leaves(array, _json_leaves).to_pylist()
        return pa.array((_format_json(value, array.type) for value in values), pa.string())
    if pa.types.is_duration(array.type) or pa.types.is_interval(array.type):
        return _format_durations(array)
    if isinstance(array.type, pa.BaseExtensionType):
        return as_python_str(array)
    if is_bytes(array.type):
        values = array.to_pylist()
        return pa.array((x and x.decode(errors="backslashreplace") for x in values), pa.string())
    if pa.types.is_timestamp(array.type) or array.type == pa.date32():
        # DuckDB stores an infinite date or timestamp as the type's largest number, or minus that.
        ticks = buffers.numbers(array, f"i{array.type.byte_width}")
        infinite = true_mask(array.is_valid()) & (np.abs(ticks) == np.iinfo(ticks.dtype).max)
        if infinite.any():
            finite = array.filter(~infinite).cast(pa.string())
            infinities = np.where(ticks[infinite] > 0, "infinity", "-infinity")
            return interleave(infinite, [finite, pa.array(infinities, pa.string())])
    return array.cast(pa.string())


def _format_durations(array: pa.Array) -> pa.Array:
    """Format durations as a database does. Python's timedelta is too short and coarse for some."""
    if pa.types.is_duration(array.type):
        tick = 1000 ** ("ns", "us", "ms", "s").index(array.type.unit)  # in nanoseconds
        ticks = array.view(pa.int64()).to_pylist()
        intervals = [None if count is None else (0, 0, count * tick) for count in ticks]
    else:
        intervals = array.to_pylist()
    return pa.array((None if x is None else _format_interval(*x) for x in intervals), pa.string())


def _format_interval(months: int, days: int, nanoseconds: int) -> str:
    whole_days, rest = divmod(abs(nanoseconds), 86_400 * 10**9)
    days += whole_days if nanoseconds > 0 else -whole_days
    seconds, fraction = divmod(rest, 10**9)
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    if fraction:
        text += f".{fraction:09}".rstrip("0")
    if nanoseconds < 0:
        text = f"-{text}"
    if days:
        text = f"{days} days {text}"
    if months:
        text = f"{months} months {text}"
    return text


def _json_leaves(leaf: pa.Array, _: object) -> pa.Array:
    """Cast a flat array to what JSON can hold: numbers, booleans, or else text."""
    is_json_type = pa.types.is_primitive(leaf.type) and not pa.types.is_temporal(leaf.type)
    if pa.types.is_decimal(leaf.type):
        return decimals_as_floats(leaf, pa.float64())
    if pa.types.is_floating(leaf.type):
        # JSON has no NaN, which is null here too, and no infinity.
        leaf = leaf.cast(pa.float64())
        leaf = pc.if_else(pc.is_nan(leaf), pa.nulls(len(leaf), leaf.type), leaf)
        infinite = true_mask(pc.is_inf(leaf))
        return replace_rows(leaf, infinite, filter_rows(leaf, infinite).cast(pa.string()))
    return leaf if is_json_type else as_text(leaf)


def _format_json(value: Any, type_: pa.DataType) -> str | None:
    """Format one value of this Arrow type as JSON. A bare string or decimal is not quoted."""
    if value is None:
        return None
    if isinstance(value, str | Decimal):
        return str(value)
    if pa.types.is_map(type_):
        value = {str(name): item for name, item in value}
    return json.dumps(value, sort_keys=True, ensure_ascii=False, separators=(",", ":"), default=str)


def as_python_str(array: pa.Array) -> pa.Array:
    """Format each value with `str`, as pandas does when it writes its own types and objects."""
    array = decoded(array)
    if getattr(array.type, "extension_name", None) == "pandas.interval":
        texts = list(map(str, array.type.to_pandas_dtype().__from_arrow__(array.drop_null())))
        nulls = pa.nulls(array.null_count, pa.string())
        return interleave(true_mask(array.is_null()), [pa.array(texts, pa.string()), nulls])
    values = array.to_pandas() if is_pandas_extension(array.type) else array.to_pylist()
    return pa.array((None if x is None or x != x else str(x) for x in values), pa.string())


def decimals_as_floats(decimals: pa.Array, type_: pa.DataType) -> pa.Array:
    """Cast each decimal that is the shortest decimal of a float of this type to that float."""
    if not pa.types.is_decimal(decimals.type):
        return decimals
    scale, valid = decimals.type.scale, buffers.validity(decimals)
    if type_ == pa.float64() and pa.types.is_decimal128(decimals.type) and 0 <= scale <= 22:
        unscaled = buffers.numbers(decimals, [("low", "i8"), ("high", "i8")])
        low = unscaled["low"]
        # The fast path. A decimal of up to 15 digits always survives the trip through a float64.
        # Its digits and 10^scale are both exact floats, so their quotient is the nearest float.
        short = (unscaled["high"] == low >> 63) & (low > -(10**15)) & (low < 10**15)
        if (short if valid is None else short | ~valid).all():
            return pa.array(low / 10.0**scale, mask=None if valid is None else ~valid)
    with np.errstate(over="ignore"):
        floats = as_floats(decimals).cast(type_, safe=False)
    same = _keys(_shortest_decimals(floats)) == _keys(decimals)
    return interleave(same, [decimals.filter(~same), floats.filter(same)])


def floats_as_decimals(floats: pa.Array) -> pa.Array:
    """Cast each float that has a fraction to its shortest decimal.

    A whole float needs no cast, since it has the key of the equal decimal already.
    """
    values = buffers.plain_numbers(floats)
    assert values is not None
    with np.errstate(invalid="ignore"):
        rows = true_mask(floats.is_valid()) & (np.floor(values) < values)
    return replace_rows(floats, rows, _shortest_decimals(floats.filter(rows)))


def _shortest_decimals(floats: pa.Array) -> pa.Array:
    """Cast floats to their shortest decimals, but for those outside 1e-38 to 1e38 in size."""
    values = buffers.plain_numbers(floats)
    assert values is not None
    sizes = np.abs(values.astype(np.float64))
    rows = true_mask(floats.is_valid()) & (sizes > 1e-38) & (sizes < 1e38)
    if floats.type == pa.float16():
        text = pa.array(values[rows].astype(str), pa.string())
    else:
        text = floats.filter(rows).cast(pa.string())
    return replace_rows(floats, rows, parse_as(text, pa.decimal128(38, 0), _DECIMAL_POINT, ""))


def _keys(array: pa.Array) -> np.ndarray:
    return with_nulls(encode_column(array))


def as_narrow_floats(numbers: pa.Array, type_: pa.DataType) -> pa.Array:
    """Parse numbers that came from text again, this time as floats of a narrower type."""
    if not pa.types.is_floating(numbers.type) and not pa.types.is_decimal(numbers.type):
        return numbers
    return parse_as(numbers.cast(pa.string()), type_, _DECIMAL_POINT, "")


def as_uuids(array: pa.Array) -> pa.Array:
    """Cast 16 bytes to a UUID, and 32 hexadecimal digits in either case to a UUID's usual text."""
    if is_text(array.type):
        if not (is_uuid := true_mask(pc.match_substring_regex(array, _UUID_PATTERN))).any():
            return array
        digits = pc.ascii_lower(array.filter(is_uuid))
        if not pc.all(pc.equal(pc.binary_length(digits), 36)).as_py():
            digits = pc.replace_substring_regex(digits, _UUID_PATTERN, r"\1-\2-\3-\4-\5")
        return replace_rows(array, is_uuid, digits)
    fits = true_mask(pc.equal(pc.binary_length(array), 16)) | true_mask(array.is_null())
    return replace_rows(array, fits, array.filter(fits).cast(pa.binary(16)).view(pa.uuid()))


def parquet_intervals(array: pa.Array) -> pa.Array:
    """Decode Parquet's INTERVAL, which Arrow gives as its twelve bytes."""
    stored = buffers.numbers(array, [("months", "<i4"), ("days", "<i4"), ("ms", "<u4")])
    nanoseconds = stored["ms"].astype(np.int64) * 10**6
    return interval_array(stored["months"], stored["days"], nanoseconds, buffers.validity(array))


def with_infinity_of(array: pa.Array, type_: pa.DataType) -> pa.Array:
    """Replace infinite dates or timestamps with those of `type_`: ± its largest number."""
    if array.type in (pa.date64(), pa.null()):
        return array
    width = array.type.bit_width
    ticks, largest = buffers.numbers(array, f"i{width // 8}"), 2 ** (width - 1) - 1
    infinities = np.array([largest, -largest], ticks.dtype)
    if not len(ticks) or (ticks.min() > -largest and ticks.max() < largest):
        return array
    rows = np.isin(ticks, infinities) & true_mask(array.is_valid())
    replacements = np.where(ticks[rows] == infinities[0], 1, -1) * (2 ** (type_.bit_width - 1) - 1)
    return replace_rows(array, rows, pa.array(replacements, f"int{type_.bit_width}").view(type_))
