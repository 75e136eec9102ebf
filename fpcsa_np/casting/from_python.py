"""Columns in memory as Arrow arrays, with no value rounded on the way."""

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
"""Levels of lists and dicts in one cell."""

_MOST_FIELDS = 256  # beyond which dicts become maps, whose size does not grow with rows × names
_ARROW_UNITS = {"Y": "D", "M": "D", "W": "D", "h": "s", "m": "s", "generic": "s"}
_ARROW_UNITS |= {"ps": "ns", "fs": "ns", "as": "ns"}
_SEQUENCES = (list, tuple, set, frozenset, np.ndarray)
# Arrow converts a column of just one of these exactly, or fails.
_TRUSTED = {bool, int, float, bytes, Decimal, datetime.date, datetime.datetime, datetime.timedelta}
_KIN = [(int, float, np.number, np.bool_), (str, bytes, float)]
_FAILURES = (pa.ArrowException, OverflowError, TypeError, ValueError)


def to_arrow(values: Any) -> pa.Array | pa.ChunkedArray:
    """Convert a column of any container."""
    dtype: Any = getattr(values, "dtype", None)
    if is_instance(dtype, "pandas", "CategoricalDtype"):
        codes, categories = getattr(values, "array", values).codes, to_arrow(dtype.categories)
        if isinstance(categories, pa.ChunkedArray):
            categories = categories.combine_chunks()
        return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), categories)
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
    """Convert a NumPy column, including the kinds that Arrow refuses or cuts short."""
    dtype = values.dtype
    if dtype.kind in "SUT":
        # Arrow would end each fixed-width string at its first zero byte.
        return pa.array(values.astype(object), pa.binary() if dtype.kind == "S" else pa.string())
    if dtype.kind in "mM":
        own, step = np.datetime_data(dtype)
        unit = _ARROW_UNITS.get(own, own)
        if dtype.kind == "m" and own in ("Y", "M"):
            raise TypeError(f"a duration of dtype {dtype} has no fixed length")
        if unit == "D" and (dtype.kind == "m" or _past_date32(values)):
            unit = "s"
        plain = values.astype(f"{dtype.kind}8[{unit}]", copy=False)
        changed = (unit, 1) != (own, step) and own != "generic"
        if changed and not np.array_equal(plain.astype(dtype), values, equal_nan=True):
            raise TypeError(f"times of dtype {dtype} are finer or further off than Arrow holds")
        return pa.array(plain)
    return pa.array(values if dtype.isnative else values.astype(dtype.newbyteorder("=")))


def _past_date32(dates: npt.NDArray[Any]) -> bool:
    return bool((np.abs(dates[~np.isnat(dates)].astype("M8[D]").view(np.int64)) >= 2**31).any())


def from_objects(values: list[Any], like: pa.DataType | None = None, depth: int = 0) -> pa.Array:
    """Convert Python objects. Those of several types that no one type holds make a union.

    Where `like` has a map, a dict or a list of entries becomes one.

    >>> from_objects([2**53 + 1, 0.5, {8, 0}]).to_pylist()
    [9007199254740993, 0.5, [0, 8]]
    """
    if depth > MAX_DEPTH:
        raise TypeError(f"a cell is nested more than {MAX_DEPTH} levels deep, which is the limit")
    classes = {own for own in set(map(type, values)) if not _is_null_class(own)}
    if classes & {float, np.float64} and not classes <= {float, np.float64, int, str}:
        # pandas marks any missing object with NaN.
        values = [None if isinstance(x, float) and x != x else x for x in values]
        classes = {own for own in set(map(type, values)) if not _is_null_class(own)}
    shapes = set(map(_shape, classes))
    if shapes <= {None}:
        return _scalars(values, classes)
    if len(shapes) > 1:
        return _split(values, lambda x: _shape(type(x)), lambda x: from_objects(x, like, depth))
    present = [not _is_null_class(type(value)) for value in values]
    cells: list[Any] = [value if kept else {} for value, kept in zip(values, present, strict=True)]
    nulls, as_map = pa.array(np.logical_not(present)), like is not None and pa.types.is_map(like)
    if shapes == {"list"} and as_map:
        with suppress(TypeError, ValueError, KeyError):
            cells, shapes = [_entries(cell) for cell in cells], {"dict"}
    if shapes == {"list"}:
        return _lists(cells, nulls, like, depth + 1)
    names = list(dict.fromkeys(chain.from_iterable(cells)))
    if not as_map and set(map(type, names)) == {str} and len(names) <= _MOST_FIELDS:
        fields = [
            from_objects([cell.get(name) for cell in cells], inner_type(like, name), depth + 1)
            for name in names
        ]
        return pa.StructArray.from_arrays(fields, names, mask=nulls)
    if not as_map and set(map(type, names)) == {str}:
        # As in a struct, a null field is a missing one.
        cells = [{k: v for k, v in cell.items() if v is not None and v == v} for cell in cells]
    keys = from_objects(list(chain.from_iterable(cells)), None, depth + 1)
    items = from_objects([v for c in cells for v in c.values()], inner_type(like, ""), depth + 1)
    keys = keys if len(keys) else pa.array([], pa.string())
    return pa.MapArray.from_arrays(_offsets(cells).cast(pa.int32()), keys, items, mask=nulls)


def _is_null_class(own: type) -> bool:
    return own.__name__ in ("NoneType", "NAType", "NaTType", "MaskedConstant")


def _shape(own: type) -> str | None:
    if own is pa.MonthDayNano or _is_null_class(own):
        return None
    return "list" if issubclass(own, _SEQUENCES) else "dict" if issubclass(own, Mapping) else None


def _entries(cell: Any) -> dict[Any, Any]:
    """A map as pandas writes it, in pairs, or as Polars does, in records."""
    entries = dict((x["key"], x["value"]) if isinstance(x, dict) else tuple(x) for x in cell)
    if len(entries) < len(cell):
        raise ValueError("a name is repeated")
    return entries


def _offsets(cells: list[Any]) -> pa.Array:
    return pa.array(np.append(0, np.cumsum(np.fromiter(map(len, cells), np.int64, len(cells)))))


def _lists(cells: list[Any], nulls: pa.Array, like: pa.DataType | None, depth: int) -> pa.Array:
    filled = list(filter(len, cells))
    dtypes = {cell.dtype if type(cell) is np.ndarray else np.dtype(object) for cell in filled}
    if len(dtypes) == 1 and dtypes != {np.dtype(object)} and {x.ndim for x in filled} == {1}:
        items = from_numpy(np.concatenate(filled))
    else:
        flat = list(chain.from_iterable(map(_in_order, filled)))
        items = from_objects(flat, inner_type(like), depth)
    return pa.LargeListArray.from_arrays(_offsets(cells), items, mask=nulls)


def _in_order(cell: Any) -> Any:
    """A set is the sorted list of its items, since the order in which it gives them varies."""
    if isinstance(cell, np.ma.MaskedArray):
        return [None if item is np.ma.masked else item for item in cell]
    if not isinstance(cell, set | frozenset):
        return cell
    with suppress(TypeError):
        items = sorted(cell)
        if all(map(operator.lt, items, items[1:])):
            return items
    raise TypeError("the items of a set cannot be put in order; make it a list")


def _scalars(values: list[Any], classes: set[type]) -> pa.Array:
    failure: Exception = TypeError("Arrow would change some of its values")
    for attempt in _attempts(values, classes):
        try:
            array = attempt()
            sure = pa.types.is_string(array.type) or (len(classes) <= 1 and classes <= _TRUSTED)
            if sure or np.array_equal(with_nulls(encode(array)), with_nulls(encode(values))):
                return array
        except _FAILURES as error:
            failure = error
    for trait in (type, _variety):
        if len(set(map(trait, values))) > 1:
            return _split(values, trait, from_objects)
    raise TypeError(str(failure))


def _attempts(values: list[Any], classes: set[type]) -> Iterator[Callable[[], pa.Array]]:
    """Arrow guesses 64 bits for an integer and microseconds for a time, whatever they need."""
    names = {own.__name__ for own in classes}
    if names & {"Period", "Interval"}:
        yield lambda: pa.array(sys.modules["pandas"].array(values))
        return
    if any(issubclass(own, np.generic) for own in classes):
        times = [value for value in values if isinstance(value, np.datetime64 | np.timedelta64)]
        if len(classes) == 1 and len(dtypes := {time.dtype for time in times}) == 1:
            yield lambda: from_numpy(np.array(values, *dtypes))
        if times or not any(all(issubclass(own, kin) for own in classes) for kin in _KIN):
            return  # Arrow may crash while it guesses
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


def _variety(value: Any) -> Hashable:
    """What keeps values of one class from sharing an Arrow type."""
    if isinstance(value, Decimal):
        return value.adjusted() // 19 if value.is_finite() else None
    return next(filter(None, (getattr(value, x, None) for x in ("dtype", "unit", "type"))), None)


def _split(
    values: list[Any], trait: Callable[[Any], Hashable], convert: Callable[[list[Any]], pa.Array]
) -> pa.Array:
    traits = list(map(trait, values))
    numbers = {found: number for number, found in enumerate(dict.fromkeys(traits))}
    if len(numbers) > 127:
        raise TypeError("its values are of more than 127 types")
    which = np.fromiter(map(numbers.__getitem__, traits), np.int8, len(values))
    objects = np.fromiter(values, object, len(values))
    return interleave(which, [convert(objects[which == n].tolist()) for n in numbers.values()])
