"""Labels as bytes, with their types. A column is the name of its type, then what that needs."""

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
from fpcsa_np.arrow.interop import is_instance
from fpcsa_np.engine.groups import labels
from fpcsa_np.keys.columns import Column, Several, item

_SPANS = {"text": pa.large_string(), "bytes": pa.large_binary()}
_NUMBERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_NUMBERS += ["float16", "float32", "float64", "bool", "null", "date32", "date64"]
_NUMBERS += ["time32[s]", "time32[ms]", "time64[us]", "time64[ns]"]
_NUMBERS += [f"duration[{unit}]" for unit in ("s", "ms", "us", "ns")]
_TYPES = {**_SPANS, **{name: pa.type_for_alias(name) for name in _NUMBERS}, "uuid": pa.uuid()}
_NAMES = {type_: name for name, type_ in _TYPES.items()}


class Reader:
    """Takes bytes from the front of a payload."""

    def __init__(self, data: memoryview) -> None:
        self.rest = data

    def take(self, size: int) -> memoryview:
        if size > len(self.rest):
            raise ValueError("it ends early")
        taken, self.rest = self.rest[:size], self.rest[size:]
        return taken

    def number(self, size: int = 4) -> int:
        return int.from_bytes(self.take(size), "little")

    def text(self) -> str:
        return str(self.take(self.number()), "utf-8")


def pack_text(words: str) -> bytes:
    """What `Reader.text` reads."""
    data = words.encode()
    return len(data).to_bytes(4, "little") + data


def pack_labels(column: Column) -> bytes:
    """A column of labels. Equal labels of one type give equal bytes."""
    if isinstance(column, Several):
        width = len(column.parts).to_bytes(4, "little")
        return b"".join([pack_text("columns"), width, *map(pack_labels, column.parts)])
    if labels.is_objects(column):
        return pack_text("values") + pack_text(
            json.dumps(list(map(_spell, column)), separators=(",", ":"))
        )
    if isinstance(column, np.ndarray):
        return pack_text(str(column.dtype)) + column.tobytes()
    valid = buffers.bits(column.is_valid(), 1) if len(column) else np.empty(0, bool)
    head = pack_text(_name(column.type)) + np.packbits(valid, bitorder="little").tobytes()
    present = column.drop_null()
    if not len(present):
        return head
    if column.type in _SPANS.values():
        offsets = buffers.buffer(present, 1, np.int64)[present.offset :][: len(present) + 1]
        data = buffers.buffer(present, 2, np.uint8)[offsets[0] : offsets[-1]]
        return head + np.diff(offsets).astype("<u4").tobytes() + data.tobytes()
    if column.type == pa.bool_():
        return head + buffers.bits(present, 1).tobytes()
    return head + buffers.numbers(present, f"V{column.type.byte_width}").tobytes()


def unpack_labels(reader: Reader, count: int) -> Column:
    """The inverse of `pack_labels`, for a column of `count` labels."""
    name = reader.text()
    if name == "columns":
        if (width := reader.number()) < 2:
            raise ValueError(f"expected several columns of labels, found {width}")
        return Several(tuple(unpack_labels(reader, count) for _ in range(width)))
    if name == "values":
        return np.fromiter(map(_read, json.loads(reader.text())), object, count)
    if re.fullmatch(r"(datetime|timedelta)64(\[\w+\])?", name):
        return np.frombuffer(reader.take(8 * count), name).copy()
    type_, bitmap = _type(name), np.frombuffer(reader.take(-(-count // 8)), np.uint8)
    valid = np.unpackbits(bitmap, count=count, bitorder="little").view(bool)
    if not (length := int(valid.sum())):
        return pa.nulls(count, type_)
    if name == "bool":
        present = numbers_array(np.frombuffer(reader.take(length), np.uint8) != 0)
    else:
        if name in _SPANS:
            offsets = np.zeros(length + 1, np.int64)
            np.cumsum(np.frombuffer(reader.take(4 * length), "<u4"), out=offsets[1:])
            data = [offsets, bytes(reader.take(int(offsets[-1])))]
        else:
            data = [bytes(reader.take(length * type_.byte_width))]
        present = from_buffers(type_, length, data)
        present.validate(full=name in _SPANS)
    return present.take(numbers_array(np.maximum(np.cumsum(valid) - 1, 0), valid))


def _name(type_: pa.DataType) -> str:
    if pa.types.is_timestamp(type_):
        return f"timestamp[{type_.unit}]" + (f" {type_.tz}" if type_.tz else "")
    if pa.types.is_decimal(type_):
        return f"decimal{type_.bit_width}({type_.precision}, {type_.scale})"
    return _NAMES[type_]


def _type(name: str) -> pa.DataType:
    if found := re.fullmatch(r"timestamp\[(\w+)\](?: (.+))?", name):
        return pa.timestamp(*found.groups())
    if found := re.fullmatch(r"(decimal(?:32|64|128|256))\((\d+), (-?\d+)\)", name):
        return getattr(pa, found[1])(int(found[2]), int(found[3]))
    if name not in _TYPES:
        raise ValueError(f"its labels have the unknown type {name[:60]!r}")
    return _TYPES[name]


def _spell(label: Any) -> list[Any]:
    """A Python object as the name of its type and what rebuilds it. A subclass is not kept."""
    if isinstance(label, np.ndarray) and label is not np.ma.masked:
        label = label[()]
    label = item([label], 0)
    if label is None or type(label).__name__ in ("NAType", "NaTType"):
        return ["null"]
    if is_instance(label, "pandas", "Timestamp", "Timedelta") and label.asm8 != np.array(
        label.asm8
    ).astype(f"{label.asm8.dtype.kind}8[us]"):
        label = label.asm8
    if isinstance(label, np.floating):  # wider than a float
        label = int(label) if label.is_integer() else float(label)
    for classes, spell in _SPELLINGS:
        if isinstance(label, classes):
            return spell(label)
    raise TypeError(f"a label of type {type(label).__name__} cannot be stored")


def _datetime(text: str, zone: str | None) -> dt.datetime:
    moment = dt.datetime.fromisoformat(text)
    return moment.astimezone(zoneinfo.ZoneInfo(zone)) if zone else moment


_SPELLINGS: list[tuple[Any, Callable[[Any], list[Any]]]] = [
    (tuple, lambda x: ["tuple", *map(_spell, x)]),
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
    (pa.Time64Scalar, lambda x: ["time64[ns]", f"{x.value}"]),
]
_READERS: dict[str, Callable[..., Any]] = {
    "null": lambda: None,
    "tuple": lambda *parts: tuple(map(_read, parts)),
    "bool": bool,
    "integer": int,
    "float": float.fromhex,
    "text": str,
    "bytes": bytes.fromhex,
    "decimal": Decimal,
    "uuid": UUID,
    "datetime": _datetime,
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "duration": dt.timedelta,
    "numpy": lambda dtype, ticks: np.int64(ticks).view(dtype),
    "time64[ns]": lambda ticks: pa.scalar(int(ticks), pa.time64("ns")),
}


def _read(spelled: list[Any]) -> Any:
    return _READERS[spelled[0]](*spelled[1:])
