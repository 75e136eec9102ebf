"""Typed values in another type's terms. A value that the other type lacks is left as it is."""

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
from fpcsa_np.casting.from_text import read_as
from fpcsa_np.keys import encode_column, with_nulls

_PLAINLY = ReadOptions(decimal=".")
_UUID = r"^\{?([[:xdigit:]]{8})-?" + r"([[:xdigit:]]{4})-?" * 3 + r"([[:xdigit:]]{12})\}?$"
_POSTGRESQL_EPOCH = {32: 10_957, 64: 10_957 * 86_400 * 10**6}


def as_floats(numbers: pa.Array) -> pa.Array:
    """Numbers of any type, or of several, as the nearest float64."""

    def nearest(leaf: pa.Array, _: object) -> pa.Array:
        # Arrow's own cast of a decimal is not always the nearest float.
        spelled = leaf.cast(pa.string()) if pa.types.is_decimal(leaf.type) else leaf
        return getattr(spelled, "storage", spelled).cast(pa.float64(), safe=False)

    return map_leaves(numbers, nearest)


def as_text(array: pa.Array) -> pa.Array:
    """Any values as strings, with lists, structs and maps as compact JSON with sorted names."""
    array = decoded(array)
    if is_text(array.type) or isinstance(array.type, pa.JsonType):
        return getattr(array, "storage", array).cast(pa.string())
    if pa.types.is_union(array.type) or pa.types.is_nested(array.type):
        cells = map_leaves(array, _for_json).to_pylist()
        return pa.array((_json(cell, array.type) for cell in cells), pa.string())
    if pa.types.is_duration(array.type) or pa.types.is_interval(array.type):
        return _spelled_durations(array)
    if isinstance(array.type, pa.BaseExtensionType):
        return as_python_str(array)
    if is_bytes(array.type):
        cells = array.to_pylist()
        return pa.array((x and x.decode(errors="backslashreplace") for x in cells), pa.string())
    if pa.types.is_timestamp(array.type) or array.type == pa.date32():
        ticks = buffers.numbers(array, f"i{array.type.byte_width}")
        ends = true_mask(array.is_valid()) & (np.abs(ticks) == np.iinfo(ticks.dtype).max)
        if ends.any():
            words = pa.array(np.where(ticks[ends] > 0, "infinity", "-infinity"), pa.string())
            return interleave(ends, [array.filter(~ends).cast(pa.string()), words])
    return array.cast(pa.string())


def _spelled_durations(array: pa.Array) -> pa.Array:
    """As a database writes them. Python's own type is too short and too coarse for some."""
    if pa.types.is_duration(array.type):
        size = 1000 ** ("ns", "us", "ms", "s").index(array.type.unit)
        cells = [x if x is None else (0, 0, x * size) for x in array.view(pa.int64()).to_pylist()]
    else:
        cells = array.to_pylist()

    def spelled(months: int, days: int, nanoseconds: int) -> str:
        more, rest = divmod(abs(nanoseconds), 86_400 * 10**9)
        days += more if nanoseconds > 0 else -more
        seconds, fraction = divmod(rest, 10**9)
        clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        clock = "-" * (nanoseconds < 0) + clock + f".{fraction:09}".rstrip("0").rstrip(".")
        return f"{months} months " * bool(months) + f"{days} days " * bool(days) + clock

    return pa.array((cell and spelled(*cell) for cell in cells), pa.string())


def _for_json(leaf: pa.Array, _: object) -> pa.Array:
    native = pa.types.is_primitive(leaf.type) and not pa.types.is_temporal(leaf.type)
    if pa.types.is_decimal(leaf.type):
        return decimals_as_floats(leaf, pa.float64())
    if pa.types.is_floating(leaf.type):
        # JSON has no NaN, which is null here too, and no infinity.
        leaf = leaf.cast(pa.float64())
        leaf = pc.if_else(pc.is_nan(leaf), pa.nulls(len(leaf), leaf.type), leaf)
        endless = true_mask(pc.is_inf(leaf))
        return replace_rows(leaf, endless, filter_rows(leaf, endless).cast(pa.string()))
    return leaf if native else as_text(leaf)


def _json(cell: Any, type: pa.DataType) -> str | None:
    if cell is None or isinstance(cell, str | Decimal):
        return cell if cell is None else str(cell)
    if pa.types.is_map(type):
        cell = {str(name): value for name, value in cell}
    return json.dumps(cell, sort_keys=True, ensure_ascii=False, separators=(",", ":"), default=str)


def as_python_str(array: pa.Array) -> pa.Array:
    """Each value's `str`, which is what pandas writes for its own types and for objects."""
    array = decoded(array)
    if getattr(array.type, "extension_name", None) == "pandas.interval":
        spelled = list(map(str, array.type.to_pandas_dtype().__from_arrow__(array.drop_null())))
        nulls = pa.nulls(array.null_count, pa.string())
        return interleave(true_mask(array.is_null()), [pa.array(spelled, pa.string()), nulls])
    cells = array.to_pandas() if is_pandas_extension(array.type) else array.to_pylist()
    return pa.array((None if x is None or x != x else str(x) for x in cells), pa.string())


def decimals_as_floats(decimals: pa.Array, type: pa.DataType) -> pa.Array:
    """Each decimal that is the shortest spelling of a float of this type becomes that float."""
    if not pa.types.is_decimal(decimals.type):
        return decimals
    scale, valid = decimals.type.scale, buffers.validity(decimals)
    if type == pa.float64() and pa.types.is_decimal128(decimals.type) and 0 <= scale <= 22:
        words = buffers.numbers(decimals, [("low", "i8"), ("high", "i8")])
        low = words["low"]
        # Fifteen digits always survive, and a quotient of two exact floats is the nearest one.
        short = (words["high"] == low >> 63) & (low > -(10**15)) & (low < 10**15)
        if (short if valid is None else short | ~valid).all():
            return pa.array(low / 10.0**scale, mask=None if valid is None else ~valid)
    with np.errstate(over="ignore"):
        floats = as_floats(decimals).cast(type, safe=False)
    same = _keys(_shortest(floats)) == _keys(decimals)
    return interleave(same, [decimals.filter(~same), floats.filter(same)])


def floats_as_decimals(floats: pa.Array) -> pa.Array:
    """Each float with a fraction becomes its shortest spelling; the others are keyed alike."""
    values = buffers.plain_numbers(floats)
    assert values is not None
    with np.errstate(invalid="ignore"):
        rows = true_mask(floats.is_valid()) & (np.floor(values) < values)
    return replace_rows(floats, rows, _shortest(floats.filter(rows)))


def _shortest(floats: pa.Array) -> pa.Array:
    values = buffers.plain_numbers(floats)
    assert values is not None
    sizes = np.abs(values.astype(np.float64))
    rows = true_mask(floats.is_valid()) & (sizes > 1e-38) & (sizes < 1e38)
    if floats.type == pa.float16():
        spelled = pa.array(values[rows].astype(str), pa.string())
    else:
        spelled = floats.filter(rows).cast(pa.string())
    return replace_rows(floats, rows, read_as(spelled, pa.decimal128(38, 0), _PLAINLY, ""))


def _keys(array: pa.Array) -> np.ndarray:
    return with_nulls(encode_column(array))


def as_narrow_floats(numbers: pa.Array, type: pa.DataType) -> pa.Array:
    """Numbers that were numerals, read again as a float of this type."""
    if not pa.types.is_floating(numbers.type) and not pa.types.is_decimal(numbers.type):
        return numbers
    return read_as(numbers.cast(pa.string()), type, _PLAINLY, "")


def as_uuids(array: pa.Array) -> pa.Array:
    """Sixteen bytes, or 32 hexadecimal digits in either case, as a UUID."""
    if is_text(array.type):
        if not (spelled := true_mask(pc.match_substring_regex(array, _UUID))).any():
            return array
        digits = pc.ascii_lower(array.filter(spelled))
        if not pc.all(pc.equal(pc.binary_length(digits), 36)).as_py():
            digits = pc.replace_substring_regex(digits, _UUID, r"\1-\2-\3-\4-\5")
        return replace_rows(array, spelled, digits)
    whole = true_mask(pc.equal(pc.binary_length(array), 16)) | true_mask(array.is_null())
    return replace_rows(array, whole, array.filter(whole).cast(pa.binary(16)).view(pa.uuid()))


def parquet_intervals(array: pa.Array) -> pa.Array:
    """Parquet's INTERVAL, which Arrow gives as its twelve bytes."""
    stored = buffers.numbers(array, [("months", "<i4"), ("days", "<i4"), ("ms", "<u4")])
    nanoseconds = stored["ms"].astype(np.int64) * 10**6
    return interval_array(stored["months"], stored["days"], nanoseconds, buffers.validity(array))


def with_infinity_of(array: pa.Array, type: pa.DataType, *, wrapped: bool = False) -> pa.Array:
    """Infinite dates or timestamps as `type` holds them, which is as its largest number.

    PostgreSQL's are `wrapped` round when its driver moves them to Arrow's epoch.
    """
    if array.type in (pa.date64(), pa.null()):
        return array
    width = array.type.bit_width
    ticks, largest = buffers.numbers(array, f"i{width // 8}"), 2 ** (width - 1) - 1
    ends = np.array([largest, -largest - wrapped], ticks.dtype) + wrapped * _POSTGRESQL_EPOCH[width]
    if not len(ticks) or (ticks.min() > ends[1] and (wrapped or ticks.max() < largest)):
        return array
    rows = np.isin(ticks, ends) & true_mask(array.is_valid())
    found = np.where(ticks[rows] == ends[0], 1, -1) * (2 ** (type.bit_width - 1) - 1)
    return replace_rows(array, rows, pa.array(found, f"int{type.bit_width}").view(type))
