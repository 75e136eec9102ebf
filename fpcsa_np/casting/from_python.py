"""Converts NumPy, pandas and Polars columns and Python objects to Arrow, rounding no value."""

from __future__ import annotations

import datetime
import operator
import sys
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal
from itertools import chain
from typing import Any

import numpy as np
import numpy.typing as npt
import pyarrow as pa

from fpcsa_np.arrow.arrays import interleave
from fpcsa_np.arrow.interop import is_instance
from fpcsa_np.arrow.types import inner_type
from fpcsa_np.keys import encode, with_nulls
from fpcsa_np.keys.columns import as_column

MAX_DEPTH = 128
"""How deeply lists and dicts may be nested in one value."""

_MAX_STRUCT_FIELDS = 256  # with more names dicts become maps, which do not take rows × names
# The unit to cast to, for each NumPy time unit that Arrow lacks.
_ARROW_UNITS = {"Y": "D", "M": "D", "W": "D", "h": "s", "m": "s", "generic": "s"}
_ARROW_UNITS |= {"ps": "ns", "fs": "ns", "as": "ns"}
_SEQUENCES = (list, tuple, set, frozenset, np.ndarray)
# Arrow converts a column of just one of these exactly, or fails.
_EXACT_CLASSES = {bool, int, float, bytes, Decimal}
_EXACT_CLASSES |= {datetime.date, datetime.datetime, datetime.timedelta}
# NumPy scalars are shown to Arrow only among classes of one of these groups.
_SAFE_MIXTURES = [(int, float, np.number, np.bool_), (str, bytes, float)]
_UINT64_CLASSES = {np.uint64, np.ulonglong}
_CONVERSION_ERRORS = (pa.ArrowException, OverflowError, TypeError, ValueError)


def to_arrow(values: Any) -> pa.Array | pa.ChunkedArray:
    """Convert a column in any container."""
    dtype: Any = getattr(values, "dtype", None)
    if is_instance(dtype, "pandas", "CategoricalDtype"):
        codes, categories = getattr(values, "array", values).codes, to_arrow(dtype.categories)
        if isinstance(categories, pa.ChunkedArray):
            categories = categories.combine_chunks()
        return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), categories)
    if is_instance(values, "pandas.arrays", "NumpyExtensionArray") and dtype.kind == "O":
        # A Series' `.array`, whose objects Arrow would all cast to the type of the first.
        return from_objects(values.tolist())
    if is_instance(values, "polars", "Series") or is_instance(dtype, "pandas", "SparseDtype"):
        values = as_column(values)
        dtype = getattr(values, "dtype", None)
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(dtype, np.dtype) and dtype.kind == "O":
        return from_objects(values.tolist())
    if isinstance(values, np.ndarray):
        return from_numpy(values)
    if hasattr(values, "__arrow_c_stream__") and not hasattr(values, "iloc"):
        return pa.chunked_array(values)
    # A pandas Series has an Arrow stream too, but `pa.array` knows its missing values.
    return from_objects(list(values)) if dtype is None else pa.array(values)


def from_numpy(values: npt.NDArray[Any]) -> pa.Array:
    """Convert a NumPy column, including the dtypes that Arrow refuses or cuts short."""
    dtype = values.dtype
    if dtype.kind in "SUT":
        # Arrow would end each fixed-width string at its first zero byte.
        return pa.array(values.astype(object), pa.binary() if dtype.kind == "S" else pa.string())
    if dtype.kind in "mM":
        numpy_unit, step = np.datetime_data(dtype)
        unit = _ARROW_UNITS.get(numpy_unit, numpy_unit)
        if dtype.kind == "m" and numpy_unit in ("Y", "M"):
            raise TypeError(f"a duration of dtype {dtype} has no fixed length")
        if unit == "D" and (dtype.kind == "m" or _exceeds_date32(values)):
            unit = "s"
        cast = values.astype(f"{dtype.kind}8[{unit}]", copy=False)
        changed = (unit, 1) != (numpy_unit, step) and numpy_unit != "generic"
        if changed and not np.array_equal(cast.astype(dtype), values, equal_nan=True):
            raise TypeError(f"times of dtype {dtype} are finer or further off than Arrow holds")
        return pa.array(cast)
    return pa.array(values if dtype.isnative else values.astype(dtype.newbyteorder("=")))


def _exceeds_date32(dates: npt.NDArray[Any]) -> bool:
    return bool((np.abs(dates[~np.isnat(dates)].astype("M8[D]").view(np.int64)) >= 2**31).any())


def from_objects(values: list[Any], like: pa.DataType | None = None, depth: int = 0) -> pa.Array:
    """Convert Python objects. Those of several types that no one type holds make a union.

    Args:
        like: The type that the result will be compared with. Where it has a map, a dict or a list
            of entries becomes a map.
        depth: How many lists and dicts these values lie inside.

    >>> from_objects([2**53 + 1, 0.5, {8, 0}]).to_pylist()
    [9007199254740993, 0.5, [0, 8]]
    """
    if depth > MAX_DEPTH:
        raise TypeError(f"a value is nested more than {MAX_DEPTH} levels deep, which is the limit")
    classes = _non_null_classes(values)
    if classes & {float, np.float64} and not classes <= {float, np.float64, int, str}:
        # pandas uses NaN for a missing object of any class.
        values = [None if isinstance(x, float) and x != x else x for x in values]
        classes = _non_null_classes(values)
    containers = set(map(_container_of, classes))
    if containers <= {None}:
        return _scalars(values, classes)
    if len(containers) > 1:
        return _convert_grouped(
            values,
            lambda value: _container_of(type(value)),
            lambda group: from_objects(group, like, depth),
        )
    valid = [not _is_null_class(type(value)) for value in values]
    rows: list[Any] = [value if kept else {} for value, kept in zip(values, valid, strict=True)]
    nulls, as_map = pa.array(np.logical_not(valid)), like is not None and pa.types.is_map(like)
    if containers == {"list"} and as_map:
        with suppress(TypeError, ValueError, KeyError):
            rows, containers = [_map_entries(row) for row in rows], {"dict"}
    if containers == {"list"}:
        return _lists(rows, nulls, like, depth + 1)
    names = list(dict.fromkeys(chain.from_iterable(rows)))
    if not as_map and set(map(type, names)) == {str}:
        if len(names) <= _MAX_STRUCT_FIELDS:
            fields = [
                from_objects([row.get(name) for row in rows], inner_type(like, name), depth + 1)
                for name in names
            ]
            return pa.StructArray.from_arrays(fields, names, mask=nulls)
        # These maps stand in for structs, in which a null field is the same as a missing one.
        rows = [{k: v for k, v in row.items() if v is not None and v == v} for row in rows]
    keys = from_objects(list(chain.from_iterable(rows)), None, depth + 1)
    items = from_objects([v for row in rows for v in row.values()], inner_type(like, ""), depth + 1)
    keys = keys if len(keys) else pa.array([], pa.string())
    return pa.MapArray.from_arrays(_offsets(rows).cast(pa.int32()), keys, items, mask=nulls)


def _non_null_classes(values: list[Any]) -> set[type]:
    return {class_ for class_ in set(map(type, values)) if not _is_null_class(class_)}


def _is_null_class(class_: type) -> bool:
    return class_.__name__ in ("NoneType", "NAType", "NaTType", "MaskedConstant")


def _container_of(class_: type) -> str | None:
    """Return "list" or "dict" for a class of containers, or None for one of scalars."""
    if class_ is pa.MonthDayNano or _is_null_class(class_):
        return None
    if issubclass(class_, _SEQUENCES):
        return "list"
    return "dict" if issubclass(class_, Mapping) else None


def _map_entries(row: Any) -> dict[Any, Any]:
    """Make a dict of a map's entries, which pandas gives as pairs and Polars as dicts."""
    entries = dict((x["key"], x["value"]) if isinstance(x, dict) else tuple(x) for x in row)
    if len(entries) < len(row):
        raise ValueError("a name is repeated")
    return entries


def _offsets(rows: list[Any]) -> pa.Array:
    """Return where each container starts when their items are laid end to end, and the end."""
    return pa.array(np.append(0, np.cumsum(np.fromiter(map(len, rows), np.int64, len(rows)))))


def _lists(rows: list[Any], nulls: pa.Array, like: pa.DataType | None, depth: int) -> pa.Array:
    """Convert sequences to lists. NumPy vectors of one dtype are joined without Python objects."""
    filled = list(filter(len, rows))
    dtypes = {row.dtype if type(row) is np.ndarray else np.dtype(object) for row in filled}
    if len(dtypes) == 1 and dtypes != {np.dtype(object)} and {x.ndim for x in filled} == {1}:
        items = from_numpy(np.concatenate(filled))
    else:
        flat = list(chain.from_iterable(map(_ordered_items, filled)))
        items = from_objects(flat, inner_type(like), depth)
    return pa.LargeListArray.from_arrays(_offsets(rows), items, mask=nulls)


def _ordered_items(row: Any) -> Any:
    """Return a sequence's items. A set is sorted, since the order in which it gives them varies."""
    if isinstance(row, np.ma.MaskedArray):
        return [None if item is np.ma.masked else item for item in row]
    if not isinstance(row, set | frozenset):
        return row
    with suppress(TypeError):
        items = sorted(row)
        if all(map(operator.lt, items, items[1:])):
            return items
    raise TypeError("the items of a set cannot be put in order; make it a list")


def _scalars(values: list[Any], classes: set[type]) -> pa.Array:
    """Convert scalars by the first conversion that keeps every key, or else to a union."""
    if classes & _UINT64_CLASSES and any(issubclass(x, float | np.floating) for x in classes):
        # Beside a float, Arrow takes 2^64 - 1 for -1, which has the same key.
        return from_objects([int(x) if type(x) in _UINT64_CLASSES else x for x in values])
    failure: Exception = TypeError("Arrow would change some of its values")
    known_exact = len(classes) <= 1 and classes <= _EXACT_CLASSES
    for convert in _conversions(values, classes):
        try:
            array = convert()
            if pa.types.is_string(array.type) or known_exact:
                return array
            if np.array_equal(with_nulls(encode(array)), with_nulls(encode(values))):
                return array
        except _CONVERSION_ERRORS as error:
            failure = error
    for group_of in (type, _subtype):
        if len(set(map(group_of, values))) > 1:
            return _convert_grouped(values, group_of, from_objects)
    raise TypeError(str(failure))


def _conversions(values: list[Any], classes: set[type]) -> Iterator[Callable[[], pa.Array]]:
    """Yield functions that may convert the values, in the order in which to try them.

    Arrow's own guess is not enough: it takes 64 bits for an integer and microseconds for a time,
    whatever they need.
    """
    names = {class_.__name__ for class_ in classes}
    if names & {"Period", "Interval"}:
        yield lambda: pa.array(sys.modules["pandas"].array(values))
        return
    if any(issubclass(class_, np.generic) for class_ in classes):
        times = [value for value in values if isinstance(value, np.datetime64 | np.timedelta64)]
        if len(classes) == 1 and len(dtypes := {time.dtype for time in times}) == 1:
            yield lambda: from_numpy(np.array(values, *dtypes))
        safe = (all(issubclass(class_, group) for class_ in classes) for group in _SAFE_MIXTURES)
        if times or not any(safe):
            return  # Arrow may crash while it guesses their type
    types = [None]
    if "Timestamp" in names:
        zone = next(filter(None, (getattr(value, "tzinfo", None) for value in values)), None)
        types.append(pa.timestamp("ns", zone))
    if "Timedelta" in names:
        types.append(pa.duration("ns"))
    if int in classes:
        types.append(pa.decimal256(76, 0))
    for type_ in types:
        yield lambda type_=type_: pa.array(values, type_, from_pandas=True)  # type: ignore[misc]
    if classes == {int, Decimal}:
        yield lambda: pa.array([Decimal(x) if type(x) in classes else None for x in values])
    if classes == {int}:
        yield lambda: pa.array([str(value) if type(value) is int else None for value in values])
    if classes == {Decimal} and not any(type(x) is Decimal and x.is_finite() for x in values):
        yield lambda: pa.array([float(x) if type(x) is Decimal else None for x in values])
    if names == {"UUID"}:
        yield lambda: pa.array([getattr(value, "bytes", None) for value in values], pa.uuid())


def _subtype(value: Any) -> Hashable:
    """Return what keeps values of one class from sharing an Arrow type: magnitude or unit."""
    if isinstance(value, Decimal):
        return value.adjusted() // 19 if value.is_finite() else None
    attributes = (getattr(value, name, None) for name in ("dtype", "unit", "type"))
    return next(filter(None, attributes), None)


def _convert_grouped(
    values: list[Any], group_of: Callable[[Any], Hashable], convert: Callable[[list[Any]], pa.Array]
) -> pa.Array:
    """Group the values by `group_of(value)`, convert each group, and restore their order."""
    groups = list(map(group_of, values))
    numbers = {group: number for number, group in enumerate(dict.fromkeys(groups))}
    if len(numbers) > 127:
        raise TypeError("its values are of more than 127 types")
    which = np.fromiter(map(numbers.__getitem__, groups), np.int8, len(values))
    objects = np.fromiter(values, object, len(values))
    return interleave(which, [convert(objects[which == n].tolist()) for n in numbers.values()])
