"""Makes an Arrow column of the values that were read from keys' bytes.

Those values have lost their types: the text "7" comes back as 7, and a date as its midnight. Each
conversion here keeps a value's key.
"""

import contextlib
import datetime as dt
from collections.abc import Callable
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.casting.from_python import from_objects
from fpcsa_np.casting.logical_types import ARROW_TYPES, FLOATS, UNTYPED, without_zone
from fpcsa_np.casting.unify import concatenate, exact_cast


def typed_column(values: list[Any], logical: str | None = None) -> pa.Array:
    """Convert the values to this logical type where they allow it, or else keep their own.

    Without a logical type, the one that holds them all is used, if there is one.

    >>> typed_column([7, "ann", None]).to_pylist(), typed_column([0, 1], "boolean").to_pylist()
    (['7', 'ann', None], [False, True])
    """
    logical = logical or _common_type(values)
    values = _widened(values) if logical == "nested" else _converted(values, logical)
    column = from_objects(values, _shape(values)) if logical == "nested" else _joined(values)
    if logical == "integer" and pa.types.is_decimal(column.type):  # Some are past int64.
        with contextlib.suppress(ValueError):
            return exact_cast(column, pa.uint64())
    if logical in FLOATS or without_zone(logical) == "timestamp":
        zone, unit = logical.partition(" ")[2] or None, getattr(column.type, "unit", "us")
        type_ = ARROW_TYPES[logical] if logical in FLOATS else pa.timestamp(unit, zone)
        with contextlib.suppress(ValueError):
            return exact_cast(column, type_)
    return column


def _converted(values: list[Any], logical: str) -> list[Any]:
    if convert := _CONVERSIONS.get("float" if logical in FLOATS else logical):
        return [value if value is None else convert(value) for value in values]
    return values


def _widened(values: list[Any]) -> list[Any]:
    """Give the items of all lists one type, and so for each field of the dicts, where one will do.

    >>> _widened([[7, "a"], [8]]), _widened([{"zip": 10115}, {"zip": "SW1A"}])
    ([['7', 'a'], ['8']], [{'zip': '10115'}, {'zip': 'SW1A'}])
    """
    classes = {type(value) for value in values if value is not None}
    if classes == {list}:
        items = iter(_widened([item for each in values for item in each or ()]))
        return [each and [next(items) for _ in each] for each in values]
    if classes == {dict}:
        fields = {name: iter(_widened(field)) for name, field in _fields(values).items()}
        return [each and {name: next(fields[name]) for name in each} for each in values]
    return _converted(values, _widest_type(classes))


def _fields(dicts: list[Any]) -> dict[Any, list[Any]]:
    """Return the values that the dicts have under each name. A null stands for an empty dict."""
    fields: dict[Any, list[Any]] = {}
    for each in filter(None, dicts):
        for name, item in each.items():
            fields.setdefault(name, []).append(item)
    return fields


def _common_type(values: list[Any]) -> str:
    """Return the logical type to convert these values to, or "mixed" to leave them."""
    present = [value for value in values if value is not None]
    classes = set(map(type, present))
    if classes == {dt.datetime} and all(value.time() == dt.time() for value in present):
        return "date"
    return _widest_type(classes)


def _widest_type(classes: set[type]) -> str:
    """Return the logical type that holds values of all these classes, or "mixed"."""
    for class_, logical, others in _WIDEST:
        if class_ in classes and classes <= {class_, *others}:
            return logical
    return "mixed"


def _shape(values: list[Any]) -> pa.DataType:
    """Return a type that has a map wherever a dict holds a null, which a struct would drop."""
    if dicts := [value for value in values if type(value) is dict]:
        items = [item for each in dicts for item in each.values()]
        fields = _fields(dicts)
        if any(item is None for item in items) or any(type(name) is not str for name in fields):
            return pa.map_(pa.string(), _shape(items))
        return pa.struct({name: _shape(field) for name, field in fields.items()})
    if lists := [value for value in values if type(value) is list]:
        return pa.list_(_shape([item for each in lists for item in each]))
    return pa.null()


def _joined(values: list[Any]) -> pa.Array:
    """Convert values to one Arrow type if one holds them, as for times of several units."""
    rows_by_class: dict[Any, list[int]] = {}
    for row, value in enumerate(values):
        subtype = getattr(value, "dtype", None) or getattr(value, "type", None)
        rows_by_class.setdefault((type(value), subtype), []).append(row)
    chunks = [from_objects([values[row] for row in rows]) for rows in rows_by_class.values()]
    if len(chunks) == 1:
        return chunks[0]
    if not chunks or (column := concatenate(chunks, [])) is None:
        return from_objects(values)
    return column.take(numbers_array(np.argsort(np.concatenate([*rows_by_class.values()]))))


def _text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _bytes(value: Any) -> Any:
    return text.encode() if isinstance(text := _text(value), str) else value


def _uuid(value: Any) -> Any:
    with contextlib.suppress(ValueError):
        if isinstance(value, str) and str(parsed := UUID(value)) == value:
            return parsed
    return value


def _float(value: Any) -> Any:
    with contextlib.suppress(OverflowError):
        if type(value) is int and float(value) == value:
            return float(value)
    return value


def _date(value: Any) -> Any:
    return value.date() if type(value) is dt.datetime and value.time() == dt.time() else value


_CONVERSIONS: dict[str, Callable[[Any], Any]] = {
    "text": _text,
    UNTYPED: _text,
    "bytes": _bytes,
    "uuid": _uuid,
    "float": _float,
    "date": _date,
    "decimal": lambda value: Decimal(value) if type(value) in (int, float) else value,
    "boolean": lambda value: bool(value) if type(value) is int and value in (0, 1) else value,
}
# A class of values, its logical type, and the other classes that this type can hold.
_WIDEST: list[tuple[type, str, set[type]]] = [
    (bytes, "bytes", {str, int}),
    (str, "text", {int}),
    (Decimal, "decimal", {float, int}),
    (float, "float64", {int}),
]
