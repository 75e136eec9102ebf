"""Sends each column to its encoder. Python objects are sorted by type and encoded in bulk."""

import datetime
import operator
from collections.abc import Callable, Hashable, Mapping
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.interop import is_instance
from fpcsa_np.kernels import compound
from fpcsa_np.keys import primitives
from fpcsa_np.keys.columns import Column, Several, as_column, from_range
from fpcsa_np.keys.from_numpy import encode_numpy
from fpcsa_np.keys.primitives import Encoded, with_nulls

_Encoder = Callable[[list[Any]], Encoded]
_utf8 = operator.methodcaller("encode", "utf-8", "surrogatepass")
_FEW = 64  # strings below which Arrow's converter is not worth importing


def encode_column(column: Column) -> Encoded:
    """The 64-bit keys of a column, and which are not null."""
    if isinstance(column, np.ma.MaskedArray):
        valid = ~np.ma.getmaskarray(column)
        keys, present = encode_column(column.data[valid])
        return _spread(len(column), [(valid, (keys, present))])
    if isinstance(column, np.ndarray):
        if column.dtype.kind in "OT":
            return _objects(column.tolist())
        return encode_numpy(np.asarray(column))
    if isinstance(column, list):
        return _objects(column)
    if isinstance(column, range):
        return encode_column(from_range(column))
    if isinstance(column, Several):
        parts = (with_nulls(encode_column(part)) for part in column.parts)
        return primitives.chain(compound.COLUMNS, parts, len(column)), None
    from fpcsa_np.keys.from_arrow import encode_arrow

    return encode_arrow(column)


def _spread(length: int, pieces: list[tuple[Any, Encoded]]) -> Encoded:
    """Put each piece at its rows; rows that no piece covers are null."""
    keys, valid = np.zeros(length, np.uint64), np.zeros(length, bool)
    for rows, (some, present) in pieces:
        keys[rows], valid[rows] = some, True if present is None else present
    return keys, None if valid.all() else valid


def _split(items: list[Any], trait: Callable[[Any], Hashable], encode: _Encoder) -> Encoded:
    """Encode together the items that share a trait. NumPy alone would coerce them to one type."""
    traits = {found: number for number, found in enumerate(set(map(trait, items)))}
    if len(traits) == 1:
        return encode(items)
    numbers = np.fromiter(map(traits.__getitem__, map(trait, items)), np.int64, len(items))
    objects = np.fromiter(items, object, len(items))
    masks = [numbers == number for number in traits.values()]
    return _spread(len(items), [(rows, encode(objects[rows].tolist())) for rows in masks])


def _objects(items: list[Any]) -> Encoded:
    return _split(items, type, _same_type)


def _same_type(items: list[Any]) -> Encoded:
    first = items[0]
    if first is None or first is np.ma.masked or type(first).__name__ in ("NAType", "NaTType"):
        return _spread(len(items), [])
    if is_instance(first, "pandas", "Timestamp", "Timedelta"):
        return _objects(list(map(operator.attrgetter("asm8"), items)))
    if is_instance(first, "pandas", "Period"):
        return _objects(_read_alike(items, "freqstr", "frequency", "ordinal"))
    if is_instance(first, "pandas", "Interval"):
        return _tuples(_read_alike(items, "closed", "closed side", "left", "right"))
    if is_instance(first, "pyarrow", "Scalar"):
        return _split(items, operator.attrgetter("type"), _through_arrow)
    for classes, encode in _ENCODERS:
        if isinstance(first, classes):
            return encode(items)
    raise TypeError(f"keys of type {type(first).__name__} are not supported")


def _through_arrow(items: list[Any]) -> Encoded:
    import pyarrow as pa

    return encode_column(pa.array(items))


def _strings(items: list[str]) -> Encoded:
    if len(items) > _FEW:
        import pyarrow as pa

        try:
            return encode_column(pa.array(items, pa.large_string()))
        except UnicodeError:
            pass  # a lone surrogate, which Arrow's strings cannot hold
    return primitives.byte_strings(list(map(_utf8, items))), None


def _numpy_items(items: list[Any]) -> Encoded:
    def stack(same: list[Any]) -> Encoded:
        return encode_column(as_column(np.array(same, same[0].dtype)))

    if isinstance(items[0], np.ndarray):
        if any(array.ndim for array in items):
            raise TypeError("a key cannot be an array: pass several columns as a tuple of arrays")
        return _objects([array[()] for array in items])
    return _split(items, operator.attrgetter("dtype"), stack)


def _datetimes(items: list[datetime.datetime]) -> Encoded:
    import pyarrow as pa

    # Arrow moves each aware time to UTC and takes a naive one as it is.
    return encode_column(pa.array(items, pa.timestamp("us")))


def _times_of_day(items: list[datetime.time]) -> Encoded:
    if any(map(operator.attrgetter("tzinfo"), items)):
        raise TypeError("keys of type time with a time zone are not supported")
    return _through_arrow(items)


def _decimals(items: list[Decimal]) -> Encoded:
    def encode(same: list[Decimal]) -> Encoded:
        if same[0].is_finite():
            spelled = map(str.upper, map(Decimal.__str__, same))
            return primitives.decimals(*buffers.join_bytes(list(map(_utf8, spelled)))), None
        return primitives.floats(np.array([np.nan if d.is_nan() else float(d) for d in same]))

    return _split(items, Decimal.is_finite, encode)


def _tuples(items: list[tuple[Any, ...]]) -> Encoded:
    def encode(same: list[tuple[Any, ...]]) -> Encoded:
        return encode_column(as_column(tuple(map(list, zip(*same, strict=True)))))

    return _split(items, len, encode)


def _read_alike(items: list[Any], trait: str, wording: str, *parts: str) -> list[Any]:
    """The items' parts, which tell them apart only if all share the trait."""
    if len(found := sorted(set(map(operator.attrgetter(trait), items)))) > 1:
        name = type(items[0]).__name__
        raise TypeError(f"keys of type {name} must have one {wording}, not {found}")
    return list(map(operator.attrgetter(*parts), items))


def _mappings(items: list[Mapping[Any, Any]]) -> Encoded:
    """By position, as the struct from which pandas makes such dicts."""
    if len(names := list(dict.fromkeys(map(tuple, items)))) > 1:
        raise TypeError(
            "keys that are dicts are compared by position, so they must have the same names in "
            f"the same order, not {names[0]} and {names[1]}"
        )
    return _tuples(list(map(tuple, map(operator.methodcaller("values"), items))))


# In order: NumPy's text scalars are text, and a datetime is also a date.
_ENCODERS: list[tuple[Any, _Encoder]] = [
    (str, _strings),
    ((bytes, bytearray), lambda items: (primitives.byte_strings(items), None)),
    (int, lambda items: (primitives.python_integers(items), None)),
    (float, lambda items: primitives.floats(np.array(items))),
    ((np.generic, np.ndarray), _numpy_items),
    (tuple, _tuples),
    (Mapping, _mappings),
    (datetime.datetime, _datetimes),
    ((datetime.date, datetime.timedelta), _through_arrow),
    (datetime.time, _times_of_day),
    (Decimal, _decimals),
    (UUID, lambda items: _strings(list(map(str, items)))),
]
