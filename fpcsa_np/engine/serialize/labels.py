"""Packs and unpacks a column of groups' labels, keeping their types.

A column starts with the name of its type. What follows depends on how the labels are held:

- Several columns: their number, then each column.
- Python objects: a JSON array with `[type name, arguments...]` for each.
- NumPy times: 8 bytes for each.
- An Arrow array: a bitmap of the labels that are not null, then those labels. Text and bytes have
  all their lengths first.
"""

import contextlib
import datetime as dt
import json
import re
import zoneinfo
from collections.abc import Callable
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.build import from_buffers, numbers_array
from fpcsa_np.engine.groups import labels
from fpcsa_np.engine.groups.objects import reduced
from fpcsa_np.keys.columns import Column, MultiColumn
from fpcsa_np.keys.to_python import scalar_bytes

_VARIABLE_WIDTH = {"text": pa.large_string(), "bytes": pa.large_binary()}
_FIXED_WIDTH = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_FIXED_WIDTH += ["float16", "float32", "float64", "bool", "null", "date32", "date64"]
_FIXED_WIDTH += ["time32[s]", "time32[ms]", "time64[us]", "time64[ns]"]
_FIXED_WIDTH += [f"duration[{unit}]" for unit in ("s", "ms", "us", "ns")]
_TYPES = {
    **_VARIABLE_WIDTH,
    **{name: pa.type_for_alias(name) for name in _FIXED_WIDTH},
    "uuid": pa.uuid(),
}
_NAMES = {type_: name for name, type_ in _TYPES.items()}
_INTERVAL = "interval"  # only ever the type of one value
_NUMPY_TIME = re.compile(r"(datetime|timedelta)64(\[([1-9]\d*)?[A-Za-z]+\])?")
_MAX_DEPTH = 128  # of columns within columns


class Reader:
    """Reads a payload from front to back. `rest` is what has not been read yet."""

    def __init__(self, data: memoryview) -> None:
        self.rest = data

    def take(self, size: int) -> memoryview:
        """Read `size` bytes, or raise a ValueError if fewer are left."""
        if size > len(self.rest):
            raise ValueError("it ends early")
        data, self.rest = self.rest[:size], self.rest[size:]
        return data

    def number(self, size: int = 4) -> int:
        """Read an unsigned little-endian integer of `size` bytes."""
        return int.from_bytes(self.take(size), "little")

    def text(self) -> str:
        """Read what `pack_text` wrote."""
        return str(self.take(self.number()), "utf-8")


def pack_text(text: str) -> bytes:
    """Encode text as its length in 4 bytes, then its UTF-8."""
    data = text.encode()
    return len(data).to_bytes(4, "little") + data


def pack_labels(column: Column) -> bytes:
    """Encode a column of labels. Equal labels of one type give equal bytes."""
    if isinstance(column, MultiColumn):
        width = len(column.parts).to_bytes(4, "little")
        return b"".join([pack_text("columns"), width, *map(pack_labels, column.parts)])
    if labels.is_objects(column):
        as_json = json.dumps(list(map(_to_json, column)), separators=(",", ":"))
        return pack_text("values") + pack_text(as_json)
    if isinstance(column, np.ndarray):
        return pack_text(str(column.dtype)) + column.tobytes()
    if not _has_stored_layout(column.type):
        return pack_labels(np.fromiter(labels.to_python(column), object, len(column)))
    valid = buffers.bits(column.is_valid(), 1) if len(column) else np.empty(0, bool)
    head = pack_text(_type_name(column.type)) + np.packbits(valid, bitorder="little").tobytes()
    non_null = column.drop_null()
    if not len(non_null):
        return head
    if column.type in _VARIABLE_WIDTH.values():
        offsets = buffers.offsets_of(non_null)
        data = buffers.buffer(non_null, 2, np.uint8)[offsets[0] : offsets[-1]]
        return head + np.diff(offsets).astype("<u4").tobytes() + data.tobytes()
    if column.type == pa.bool_():
        return head + buffers.bits(non_null, 1).tobytes()
    return head + buffers.numbers(non_null, f"V{column.type.byte_width}").tobytes()


def unpack_labels(reader: Reader, count: int, depth: int = 0) -> Column:
    """Read a column of `count` labels that `pack_labels` wrote."""
    name = reader.text()
    if name == "columns":
        if (width := reader.number()) < 2:
            raise ValueError(f"expected several columns of labels, found {width}")
        if depth == _MAX_DEPTH:
            raise ValueError(f"its labels are nested more than {_MAX_DEPTH} levels deep")
        return MultiColumn(tuple(unpack_labels(reader, count, depth + 1) for _ in range(width)))
    if name == "values":
        return np.fromiter(map(_from_json, json.loads(reader.text())), object, count)
    if _NUMPY_TIME.fullmatch(name):
        return _with_unit(np.frombuffer(reader.take(8 * count), name).copy())
    type_, bitmap = _parse_type(name), np.frombuffer(reader.take(-(-count // 8)), np.uint8)
    valid = np.unpackbits(bitmap, count=count, bitorder="little").view(bool)
    if not (length := int(valid.sum())):
        return pa.nulls(count, type_)
    if name == "bool":
        non_null = numbers_array(np.frombuffer(reader.take(length), np.uint8) != 0)
    else:
        if name in _VARIABLE_WIDTH:
            offsets = np.zeros(length + 1, np.int64)
            np.cumsum(np.frombuffer(reader.take(4 * length), "<u4"), out=offsets[1:])
            data = [offsets, bytes(reader.take(int(offsets[-1])))]
        else:
            data = [bytes(reader.take(length * type_.byte_width))]
        non_null = from_buffers(type_, length, data)
        non_null.validate(full=name in _VARIABLE_WIDTH)
    # Spread the stored labels over the valid rows, with nulls between them.
    return non_null.take(numbers_array(np.maximum(np.cumsum(valid) - 1, 0), valid))


def _has_stored_layout(type_: pa.DataType) -> bool:
    """Whether a column of this type is stored as Arrow lays it out, and not as Python objects."""
    if isinstance(type_, pa.BaseExtensionType):  # some of which cannot be hashed
        return type_ == pa.uuid()
    return pa.types.is_timestamp(type_) or pa.types.is_decimal(type_) or type_ in _NAMES


def _type_name(type_: pa.DataType) -> str:
    """Return the name under which an Arrow type is stored."""
    if pa.types.is_timestamp(type_):
        return f"timestamp[{type_.unit}]" + (f" {type_.tz}" if type_.tz else "")
    if pa.types.is_decimal(type_):
        return f"decimal{type_.bit_width}({type_.precision}, {type_.scale})"
    return _NAMES[type_]


def _parse_type(name: str) -> pa.DataType:
    """Return the Arrow type that a stored name stands for."""
    if match := re.fullmatch(r"timestamp\[(\w+)\](?: (.+))?", name, re.DOTALL):
        return pa.timestamp(*match.groups())
    if match := re.fullmatch(r"(decimal(?:32|64|128|256))\((\d+), (-?\d+)\)", name):
        labels.check_scale(type_ := getattr(pa, match[1])(int(match[2]), int(match[3])))
        return type_
    if name not in _TYPES:
        raise ValueError(f"its labels have the unknown type {name[:60]!r}")
    return _TYPES[name]


def _to_json(label: Any) -> list[Any]:
    """Encode a Python object as `[type name, arguments...]`. A subclass is stored as its base."""
    if (label := reduced(label)) is None:
        return ["null"]
    for classes, encode in _ENCODERS:
        if isinstance(label, classes):
            return encode(label)
    raise TypeError(f"a label of type {type(label).__name__} cannot be stored")


def _parse_datetime(text: str, zone: str | None) -> dt.datetime:
    timestamp = dt.datetime.fromisoformat(text)
    if zone and timestamp.tzinfo:
        # The offset alone gives the instant, so it will do if this machine lacks the zone.
        with contextlib.suppress(LookupError, ValueError, OSError, OverflowError):
            for fold in (0, 1):  # `astimezone` goes through UTC, where the year may be 10000
                local = timestamp.replace(tzinfo=zoneinfo.ZoneInfo(zone), fold=fold)
                if local.utcoffset() == timestamp.utcoffset():
                    return local
            return timestamp.astimezone(zoneinfo.ZoneInfo(zone))
    return timestamp


def _parse_numpy_time(dtype: str, ticks: str) -> Any:
    if not _NUMPY_TIME.fullmatch(dtype):
        raise ValueError(f"a label has the unknown type {dtype[:60]!r}")
    return _with_unit(np.int64(int(ticks)).view(dtype))


def _with_unit(times: Any) -> Any:
    """Return NumPy's times, having checked that they have a unit or are null."""
    if np.datetime_data(times.dtype)[0] == "generic" and not np.isnat(times).all():
        raise ValueError("a label is a time with no unit")
    return times


def _encode_arrow_time(scalar: pa.Scalar) -> list[Any]:
    """Encode one of the times that neither Python nor NumPy can hold."""
    if scalar.type == pa.time64("ns"):
        return ["time64[ns]", f"{scalar.value}"]
    name = _INTERVAL if pa.types.is_interval(scalar.type) else _type_name(scalar.type)
    return ["arrow", name, scalar_bytes(scalar).hex()]


def _parse_arrow_time(name: str, digits: str) -> Any:
    type_ = pa.month_day_nano_interval() if name == _INTERVAL else _parse_type(name)
    data = bytes.fromhex(digits)
    if not pa.types.is_temporal(type_) or len(data) != type_.byte_width:
        raise ValueError(f"a label is not a time of type {name[:60]!r}")
    return reduced(from_buffers(type_, 1, [data])[0])


# The first match is used, so a subclass comes before its base: bool before int, datetime before
# date.
_ENCODERS: list[tuple[Any, Callable[[Any], list[Any]]]] = [
    (tuple, lambda x: ["tuple", *map(_to_json, x)]),
    (bool, lambda x: ["bool", x]),
    (int, lambda x: ["integer", f"{int(x)}"]),
    (float, lambda x: ["float", x.hex()]),
    (str, lambda x: ["text", x]),
    (bytes | bytearray, lambda x: ["bytes", x.hex()]),
    (Decimal, lambda x: ["decimal", Decimal.__str__(x)]),
    (UUID, lambda x: ["uuid", str(x)]),
    (dt.datetime, lambda x: ["datetime", x.isoformat(), getattr(x.tzinfo, "key", None)]),
    (dt.date, lambda x: ["date", x.isoformat()]),
    (dt.time, lambda x: ["time", x.isoformat()]),
    (dt.timedelta, lambda x: ["duration", x.days, x.seconds, x.microseconds]),
    (np.datetime64 | np.timedelta64, lambda x: ["numpy", str(x.dtype), f"{x.view(np.int64)}"]),
    (pa.Scalar, _encode_arrow_time),
]
_DECODERS: dict[str, Callable[..., Any]] = {
    "null": lambda: None,
    "tuple": lambda *parts: tuple(map(_from_json, parts)),
    "bool": bool,
    "integer": int,
    "float": float.fromhex,
    "text": str,
    "bytes": bytes.fromhex,
    "decimal": Decimal,
    "uuid": UUID,
    "datetime": _parse_datetime,
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "duration": dt.timedelta,
    "numpy": _parse_numpy_time,
    "arrow": _parse_arrow_time,
    "time64[ns]": lambda ticks: pa.scalar(int(ticks), pa.time64("ns")),
}


def _from_json(encoded: list[Any]) -> Any:
    """Rebuild the Python object that `_to_json` encoded."""
    return _DECODERS[encoded[0]](*encoded[1:])
