"""Converts Arrow values to Python objects that have the same keys.

Arrow's own `as_py` rounds nanoseconds, takes 24:00 for 00:00, and raises outside the years 1 to
9999. A time that Python's types cannot hold becomes NumPy's, or else stays an Arrow scalar.
"""

import contextlib
import datetime as dt
import functools
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.arrow.types import contains, is_postgres_numeric

MAX_DURATION = 2**63 - 86_400 * 10**6
"""In microseconds. A timedelta can be longer, but about here it ceases to be a key."""

_MICROSECONDS_PER_TICK = {"D": 86_400 * 10**6, "s": 10**6, "ms": 10**3, "us": 1}
_MAX_SCALE = {32: 9, 64: 18, 128: 38, 256: 76}  # by a decimal type's width in bits
_NOT_A_TIME = -(2**63)  # NumPy's null, which in Arrow is a time like any other
_EPOCH = dt.datetime(1970, 1, 1)
# In microseconds since 1970. A day short of Python's limits, so that no time zone can pass them.
_SAFE_INSTANTS = tuple(np.array(["0001-01-02", "9999-12-31"], "M8[us]").view(np.int64).tolist())


def python_values(array: pa.Array) -> Iterable[Any]:
    """Convert each value as `from_scalar` does, but in bulk if `to_pylist` would be exact."""
    if not contains(array.type, _needs_care) or _has_only_ordinary_times(array):
        return array.to_pylist()
    return map(from_scalar, array)


def from_scalar(scalar: pa.Scalar) -> Any:
    """Convert one value. A struct becomes a tuple.

    >>> from_scalar(pa.scalar(2_932_897, pa.date32()))
    np.datetime64('10000-01-01')
    """
    type_ = scalar.type
    if not scalar.is_valid:
        return None
    if pa.types.is_struct(type_):
        return tuple(from_scalar(scalar[i]) for i in range(type_.num_fields))
    if (
        pa.types.is_dictionary(type_)
        or pa.types.is_run_end_encoded(type_)
        or pa.types.is_union(type_)
    ):
        return from_scalar(scalar.value)
    if is_postgres_numeric(type_):
        return Decimal(scalar.as_py())
    if has_extreme_scale(type_):
        unscaled = int.from_bytes(scalar_bytes(scalar), "little", signed=True)
        return Decimal(f"{unscaled}E{-type_.scale}")
    return _from_time(scalar) if _has_ticks(type_) else scalar.as_py()


def scalar_bytes(scalar: pa.Scalar) -> bytes:
    """Return a value of a fixed-width type as Arrow lays it out."""
    return buffers.numbers(pa.repeat(scalar, 1), f"V{scalar.type.byte_width}").tobytes()


def has_extreme_scale(type_: pa.DataType) -> bool:
    """Whether this is a decimal type whose values Arrow formats as "<scale out of range>"."""
    return pa.types.is_decimal(type_) and abs(type_.scale) > _MAX_SCALE[type_.bit_width]


@functools.lru_cache(maxsize=64)
def _python_zone(name: str) -> dt.tzinfo | None:
    """Return the time zone that Arrow makes of this name, or None if it is unknown here."""
    epoch = numbers_array(np.zeros(1, np.int64)).view(pa.timestamp("s", name))[0]
    try:
        return epoch.as_py().tzinfo
    except (ValueError, LookupError, OSError, RecursionError):
        return None


def unit_of(type_: pa.DataType) -> str:
    """Return NumPy's name for the unit of a date, a timestamp, a duration or a time of day."""
    if pa.types.is_date(type_):
        return "D" if type_ == pa.date32() else "ms"
    return type_.unit


def _has_ticks(type_: pa.DataType) -> bool:
    return pa.types.is_temporal(type_) and not pa.types.is_interval(type_)


def _needs_care(type_: pa.DataType) -> bool:
    return _has_ticks(type_) or has_extreme_scale(type_) or is_postgres_numeric(type_)


def _safe_range(type_: pa.DataType) -> tuple[int, int]:
    """Return the least microseconds that surely suit Python's type, and one more than the most."""
    if pa.types.is_time(type_):
        return 0, _MICROSECONDS_PER_TICK["D"]
    return (-MAX_DURATION, MAX_DURATION) if pa.types.is_duration(type_) else _SAFE_INSTANTS


def _has_only_ordinary_times(array: pa.Array) -> bool:
    type_ = array.type
    if not _has_ticks(type_) or unit_of(type_) == "ns":
        return False
    if (zone := getattr(type_, "tz", None)) and _python_zone(zone) is None:
        return False
    ticks = buffers.numbers(array, f"i{type_.byte_width}")
    if type_ == pa.date64() and (ticks % 86_400_000).any():
        return False
    (low, high), tick = _safe_range(type_), _MICROSECONDS_PER_TICK[unit_of(type_)]
    return low <= int(ticks.min(initial=0)) * tick and int(ticks.max(initial=0)) * tick < high


def _from_time(scalar: pa.Scalar) -> Any:
    type_, ticks, unit = scalar.type, scalar.value, unit_of(scalar.type)
    if unit != "ns" or not ticks % 1000:
        microseconds = ticks // 1000 if unit == "ns" else ticks * _MICROSECONDS_PER_TICK[unit]
        if (value := _python_time(microseconds, type_)) is not None:
            return value
    if pa.types.is_time(type_) or ticks == _NOT_A_TIME:
        return scalar
    return np.int64(ticks).view(f"{'m' if pa.types.is_duration(type_) else 'M'}8[{unit}]")


def _python_time(microseconds: int, type_: pa.DataType) -> Any:
    """Return the time as one of Python's own types, or None if none of them holds it."""
    if pa.types.is_time(type_) or pa.types.is_duration(type_):
        low, high = _safe_range(type_)
        if not low <= microseconds < high:
            return None
        length = dt.timedelta(microseconds=microseconds)
        return (_EPOCH + length).time() if pa.types.is_time(type_) else length
    try:
        instant = _EPOCH + dt.timedelta(microseconds=microseconds)
    except OverflowError:
        return None
    if pa.types.is_date(type_):
        return instant if instant.time() != dt.time() else instant.date()
    if not type_.tz:
        return instant
    in_utc = instant.replace(tzinfo=dt.UTC)
    if zone := _python_zone(type_.tz):
        with contextlib.suppress(OverflowError):  # in Oslo, the last hour is in the year 10000
            return in_utc.astimezone(zone)
    return in_utc
