"""Reads a serialized key back as a Python value, which has that key.

Values that are one key come back as one value: 7.0 and "7" as 7, and a date as its midnight.
"""

import contextlib
import re
import struct
from decimal import Decimal
from typing import Any

import numpy as np

from fpcsa_np.kernels import key_bytes as codes
from fpcsa_np.keys.primitives import MAX_DIGITS, TICKS_PER_SECOND

_LARGE_INTEGER = re.compile(rb"-?[1-9]\d{18,%d}" % (MAX_DIGITS - 1))
_TIMES = codes.TIMESTAMP_CODE, codes.DURATION_CODE, codes.TIME_OF_DAY_CODE
_DAY = 86_400 * 10**9  # nanoseconds


def deserialize(data: bytes) -> Any:
    """Return the value that `data` starts with, or raise ValueError if there is none.

    Bytes that are damaged may give any value, so the caller must check its key.

    >>> deserialize(b"\\x09\\x83ann\\x11\\xff\\x01\\x00")
    ('ann', -1, None)
    """
    try:
        return _read(data + bytes([codes.END]), 0)[0]  # The last END may not have been stored.
    except (ArithmeticError, LookupError, RecursionError, TypeError, struct.error) as error:
        raise ValueError("not a serialized key") from error


def size_needed(data: bytes) -> int:
    """Return the size of the key that `data` stands for, if it was too long to store; else 0."""
    return int.from_bytes(data[1:3], "little") if data[0] == codes.TOO_LONG else 0


def _read(data: bytes, start: int) -> tuple[Any, int]:
    """Return the value at `start`, and where the next one starts."""
    code, start = data[start], start + 1
    if code >= codes.SHORT_TEXT:
        end = start + code - codes.SHORT_TEXT
        return _text(data[start:end]), end
    if code == codes.LONG_TEXT:
        end = start + 2 + int.from_bytes(data[start : start + 2], "little")
        return _text(data[start + 2 : end]), end
    if codes.INTEGER <= code <= codes.INTEGER + 8:
        end = start + code - codes.INTEGER
        return int.from_bytes(data[start:end], "little", signed=True), end
    if code == codes.FLOAT_CODE:
        return struct.unpack_from("<d", data, start)[0], start + 8
    if code == codes.NULL_CODE:
        return None, start
    if not codes.DECIMAL_CODE <= code <= codes.ENTRIES_CODE:
        raise ValueError(f"no value has the code {code}")
    parts = []
    while data[start] != codes.END:
        part, start = _read(data, start)
        parts.append(part)
    return _from_chain(code, parts), start + 1


def _text(data: bytes) -> str | bytes | int:
    if _LARGE_INTEGER.fullmatch(data):
        return int(data)
    try:
        return data.decode()
    except UnicodeError:
        return data


def _from_chain(code: int, parts: list[Any]) -> Any:
    if code == codes.COLUMNS_CODE:
        return tuple(parts)
    if code == codes.LIST_CODE:
        return parts
    if code == codes.ENTRIES_CODE:
        return dict(zip(parts[::2], parts[1::2], strict=True))
    if code in _TIMES:
        return _time(code, *map(int.__index__, parts))
    digits, places = parts
    return Decimal(f"{digits}E-{places}")


def _time(code: int, seconds: int, attoseconds: int, months: int = 0) -> Any:
    """Return a time in one of Python's types if one holds it, or else in NumPy's or Arrow's."""
    import pyarrow as pa

    from fpcsa_np.keys.to_python import from_scalar

    total = seconds * 10**18 + attoseconds
    unit = next(unit for unit, n in TICKS_PER_SECOND.items() if not total % (10**18 // n))
    ticks = total // (10**18 // TICKS_PER_SECOND[unit])
    if unit in ("ps", "fs", "as"):
        return np.int64(ticks).view(f"{'M' if code == codes.TIMESTAMP_CODE else 'm'}8[{unit}]")
    if code == codes.TIMESTAMP_CODE:
        return from_scalar(pa.scalar(ticks, pa.timestamp(unit)))
    if code == codes.TIME_OF_DAY_CODE:
        return from_scalar(pa.scalar(total // 10**9, pa.time64("ns")))
    if not months:
        with contextlib.suppress(OverflowError):
            return from_scalar(pa.scalar(ticks, pa.duration(unit)))
    # An interval. It stays a scalar, because as a Python tuple it would be a key of three columns.
    days = max(-(2**31), min(total // 10**9 // _DAY, 2**31 - 1))
    return pa.scalar((months, days, total // 10**9 - days * _DAY), pa.month_day_nano_interval())
