"""Encodes any column, by handing it to the right encoder, and encodes Python objects itself.

The objects are grouped by class, and each group is encoded in bulk.
"""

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
from fpcsa_np.keys.columns import Column, MultiColumn, as_column, from_range
from fpcsa_np.keys.from_numpy import encode_numpy
from fpcsa_np.keys.primitives import HASHING, Encoded, Rules

_Encoder = Callable[[list[Any], Rules], Encoded]
_utf8 = operator.methodcaller("encode", "utf-8", "surrogatepass")
_FEW_STRINGS = 64  # up to this many, Arrow's converter is not worth importing


def encode_column(column: Column, rules: Rules = HASHING) -> Encoded:
    """Return a column's 64-bit keys, and a mask that is false at nulls."""
    if isinstance(column, np.ma.MaskedArray):
        valid = ~np.ma.getmaskarray(column)
        return _scatter(len(column), [(valid, encode_column(column.data[valid], rules))])
    if isinstance(column, np.ndarray):
        if column.dtype.kind in "OT":
            return _objects(column.tolist(), rules)
        return encode_numpy(np.asarray(column), rules)
    if isinstance(column, list):
        return _objects(column, rules)
    if isinstance(column, range):
        return encode_column(from_range(column), rules)
    if isinstance(column, MultiColumn):
        parts = (rules.with_nulls(encode_column(part, rules)) for part in column.parts)
        return rules.chain(compound.COLUMNS, parts, len(column)), None
    from fpcsa_np.keys.from_arrow import encode_arrow

    return encode_arrow(column, rules)


def _scatter(length: int, pieces: list[tuple[buffers.Mask, Encoded]]) -> Encoded:
    """Put each piece's keys at the rows of its mask. Rows that no piece covers are null."""
    keys, valid = np.zeros(length, np.uint64), np.zeros(length, bool)
    for rows, (piece_keys, piece_valid) in pieces:
        keys[rows], valid[rows] = piece_keys, True if piece_valid is None else piece_valid
    return keys, None if valid.all() else valid


def _encode_grouped(
    items: list[Any], group_of: Callable[[Any], Hashable], encode: _Encoder, rules: Rules
) -> Encoded:
    """Group the items by `group_of(item)`, and encode each group on its own.

    Given them all at once, NumPy would coerce them to one type.
    """
    groups = {group: number for number, group in enumerate(set(map(group_of, items)))}
    if len(groups) == 1:
        return encode(items, rules)
    numbers = np.fromiter(map(groups.__getitem__, map(group_of, items)), np.int64, len(items))
    objects = np.fromiter(items, object, len(items))
    masks = [numbers == number for number in groups.values()]
    pieces = [(rows, encode(objects[rows].tolist(), rules)) for rows in masks]
    return _scatter(len(items), pieces)


def _objects(items: list[Any], rules: Rules) -> Encoded:
    return _encode_grouped(items, type, _same_class, rules)


def _same_class(items: list[Any], rules: Rules) -> Encoded:
    """Encode objects that are all of one class."""
    first = items[0]
    if first is None or first is np.ma.masked or type(first).__name__ in ("NAType", "NaTType"):
        return _scatter(len(items), [])
    if is_instance(first, "pandas", "Timestamp", "Timedelta"):
        return _objects(list(map(operator.attrgetter("asm8"), items)), rules)
    if is_instance(first, "pandas", "Period"):
        return _objects(_attributes(items, "freqstr", "frequency", "ordinal"), rules)
    if is_instance(first, "pandas", "Interval"):
        return _tuples(_attributes(items, "closed", "closed side", "left", "right"), rules)
    if is_instance(first, "pyarrow", "Scalar"):
        return _encode_grouped(items, operator.attrgetter("type"), _through_arrow, rules)
    for classes, encode in _ENCODERS:
        if isinstance(first, classes):
            return encode(items, rules)
    raise TypeError(f"keys of type {type(first).__name__} are not supported")


def _through_arrow(items: list[Any], rules: Rules) -> Encoded:
    import pyarrow as pa

    return encode_column(pa.array(items), rules)


def _strings(items: list[str], rules: Rules) -> Encoded:
    if len(items) > _FEW_STRINGS:
        import pyarrow as pa

        try:
            return encode_column(pa.array(items, pa.large_string()), rules)
        except UnicodeError:
            pass  # a lone surrogate, which Arrow's strings cannot hold
    return rules.byte_strings(list(map(_utf8, items))), None


def _numpy_items(items: list[Any], rules: Rules) -> Encoded:
    """Encode NumPy scalars, or arrays of no dimensions."""

    def stack(group: list[Any], rules: Rules) -> Encoded:
        return encode_column(as_column(np.array(group, group[0].dtype)), rules)

    if isinstance(items[0], np.ndarray):
        if any(array.ndim for array in items):
            raise TypeError("a key cannot be an array: pass several columns as a tuple of arrays")
        return _objects([array[()] for array in items], rules)
    return _encode_grouped(items, operator.attrgetter("dtype"), stack, rules)


def _datetimes(items: list[datetime.datetime], rules: Rules) -> Encoded:
    import pyarrow as pa

    # Arrow moves each aware time to UTC and takes a naive one as it is.
    return encode_column(pa.array(items, pa.timestamp("us")), rules)


def _times_of_day(items: list[datetime.time], rules: Rules) -> Encoded:
    if any(map(operator.attrgetter("tzinfo"), items)):
        raise TypeError("keys of type time with a time zone are not supported")
    return _through_arrow(items, rules)


def _decimals(items: list[Decimal], rules: Rules) -> Encoded:
    def encode(group: list[Decimal], rules: Rules) -> Encoded:
        if group[0].is_finite():
            texts = map(str.upper, map(Decimal.__str__, group))
            return rules.decimals(*buffers.join_bytes(list(map(_utf8, texts)))), None
        return rules.floats(np.array([np.nan if d.is_nan() else float(d) for d in group]))

    return _encode_grouped(items, Decimal.is_finite, encode, rules)


def _tuples(items: list[tuple[Any, ...]], rules: Rules) -> Encoded:
    """Encode each tuple as a key of several columns."""

    def encode(group: list[tuple[Any, ...]], rules: Rules) -> Encoded:
        return encode_column(as_column(tuple(map(list, zip(*group, strict=True)))), rules)

    return _encode_grouped(items, len, encode, rules)


def _attributes(items: list[Any], shared: str, description: str, *names: str) -> list[Any]:
    """Return the named attributes of each item, having checked that the items agree in `shared`.

    A pandas Period's ordinal, for one, identifies it only among periods of the same frequency.
    `description` is what the error calls the shared attribute.
    """
    if len(distinct := sorted(set(map(operator.attrgetter(shared), items)))) > 1:
        class_name = type(items[0]).__name__
        raise TypeError(f"keys of type {class_name} must have one {description}, not {distinct}")
    return list(map(operator.attrgetter(*names), items))


def _mappings(items: list[Mapping[Any, Any]], rules: Rules) -> Encoded:
    """Encode dicts by the position of their values, like the structs that pandas gives as dicts."""
    if len(names := list(dict.fromkeys(map(tuple, items)))) > 1:
        raise TypeError(
            "keys that are dicts are compared by position, so they must have the same names in "
            f"the same order, not {names[0]} and {names[1]}"
        )
    return _tuples(list(map(tuple, map(operator.methodcaller("values"), items))), rules)


# The first match is used, so the order matters: NumPy's text scalars are text too, and a datetime
# is also a date.
_ENCODERS: list[tuple[type | tuple[type, ...], _Encoder]] = [
    (str, _strings),
    ((bytes, bytearray), lambda items, rules: (rules.byte_strings(items), None)),
    (int, lambda items, rules: (rules.python_integers(items), None)),
    (float, lambda items, rules: rules.floats(np.array(items))),
    ((np.generic, np.ndarray), _numpy_items),
    (tuple, _tuples),
    (Mapping, _mappings),
    (datetime.datetime, _datetimes),
    ((datetime.date, datetime.timedelta), _through_arrow),
    (datetime.time, _times_of_day),
    (Decimal, _decimals),
    (UUID, lambda items, rules: _strings(list(map(str, items)), rules)),
]
