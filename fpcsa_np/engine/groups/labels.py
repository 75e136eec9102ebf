"""Groups' labels, held with no Python object for each wherever their types allow.

A column of labels is an Arrow array of a plain type, a NumPy array of times, `Several` columns
of labels, or else a NumPy array of the objects themselves.
"""

import contextlib
import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.arrow.interop import is_instance
from fpcsa_np.base.formatting import as_text
from fpcsa_np.kernels.compound import NULL
from fpcsa_np.keys.columns import Column, Several, from_range, item
from fpcsa_np.keys.primitives import Keys

_AT_A_TIME = 2**12
_ARROW_TYPES = {  # the Python types that come back from Arrow as they went in
    bool: pa.bool_(),
    int: pa.int64(),
    float: pa.float64(),
    str: pa.large_string(),
    bytes: pa.large_binary(),
    dt.date: pa.date32(),
}


def pick(column: Column, rows: NDArray[np.int64], keys: Keys | None = None) -> Column:
    """Some rows of a user's column, as labels. The one whose key says so becomes None."""
    valid = None if keys is None else keys != np.uint64(NULL)
    if isinstance(column, Several):
        return Several(tuple(pick(part, rows) for part in column.parts))
    if isinstance(column, range):
        column = from_range(column)
    if isinstance(column, pa.ChunkedArray):
        ends = np.cumsum([len(chunk) for chunk in column.chunks])
        cuts = np.searchsorted(rows, ends)
        spans = zip(column.chunks, ends, np.r_[0, cuts[:-1]], cuts, strict=True)
        found = [pick(c, rows[a:b] - (end - len(c))) for c, end, a, b in spans if a < b]
        return _masked(join(found), valid)
    if isinstance(column, pa.Array):
        return _masked(_from_arrow(column, numbers_array(rows)), valid)
    if isinstance(column, np.ndarray) and not isinstance(column, np.ma.MaskedArray):
        if column.dtype.kind in "mM":
            return np.asarray(column)[rows].astype(column.dtype.newbyteorder("="))
        if column.dtype.kind in "iubf" and column.itemsize <= 8:
            return numbers_array(np.asarray(column)[rows], valid)
        if column.dtype.kind in "SU":
            return from_objects(column[rows].tolist(), valid)
    return from_objects([item(column, row) for row in rows.tolist()], valid)


def _from_arrow(array: pa.Array, rows: pa.Array) -> Column:
    type_ = array.type
    if pa.types.is_dictionary(type_):
        return _from_arrow(array.dictionary, array.indices.take(rows))
    if pa.types.is_run_end_encoded(type_):
        import pyarrow.compute as pc

        return _from_arrow(pc.run_end_decode(array), rows)
    if pa.types.is_struct(type_):
        parts = Several(tuple(_from_arrow(field, rows) for field in array.flatten()))
        valid = array.is_valid().take(rows)
        if len(parts.parts) > 1 and valid.true_count == len(rows):
            return parts
        return from_objects(list(items(parts)), np.array(valid.to_pylist(), bool))
    if isinstance(type_, pa.JsonType):
        return _from_arrow(array.storage, rows)
    if type_ in (pa.string_view(), pa.binary_view()):  # which `take` does not accept
        array = array.cast(pa.large_string() if type_ == pa.string_view() else pa.large_binary())
    array = array.take(rows)
    if type_ == pa.binary() or pa.types.is_fixed_size_binary(type_):
        return array.cast(pa.large_binary())
    return array.cast(pa.large_string()) if type_ == pa.string() else array


def _masked(column: Column, valid: NDArray[np.bool_] | None) -> Column:
    if valid is None or valid.all():
        return column
    if isinstance(column, pa.Array):
        return column.take(numbers_array(np.arange(len(column)), valid))
    return from_objects(list(items(column)), valid)


def from_objects(objects: list[Any], valid: NDArray[np.bool_] | None = None) -> Column:
    """Python objects as labels, which are None where they are not valid."""
    for row in () if valid is None else np.flatnonzero(~valid):
        objects[row] = None
    types = set(map(type, objects))
    if types == {tuple} and len(widths := set(map(len, objects))) == 1 and min(widths) > 1:
        return Several(tuple(from_objects(list(part)) for part in zip(*objects, strict=True)))
    types.discard(type(None))
    if not types:
        return pa.nulls(len(objects))
    if len(types) == 1 and (type_ := _ARROW_TYPES.get(types.pop())):
        with contextlib.suppress(OverflowError, UnicodeError):
            return pa.array(objects, type_)
    return np.fromiter(objects, object, len(objects))


def take(column: Column, rows: NDArray[np.int64]) -> Column:
    """Some of the labels."""
    if isinstance(column, Several):
        return Several(tuple(take(part, rows) for part in column.parts))
    if isinstance(column, pa.Array):
        return column.take(numbers_array(rows))
    return from_objects(column[rows].tolist()) if column.dtype == object else column[rows]


def join(columns: Sequence[Column]) -> Column:
    """Labels end to end. Each keeps its type."""
    columns = [column for column in columns if len(column)]
    if len(columns) < 2:
        return columns[0] if columns else pa.nulls(0)
    forms = set(map(_form, columns))
    if len(forms) == 1 and isinstance(columns[0], Several):
        return Several(tuple(map(join, zip(*(c.parts for c in columns), strict=True))))
    if len(forms) == 1 and isinstance(columns[0], np.ndarray):
        return np.concatenate(columns)
    if all(isinstance(column, pa.Array) for column in columns):
        types = {column.type for column in columns} - {pa.null()} or {pa.null()}
        if len(types) == 1:
            (type_,) = types
            return pa.concat_arrays(
                [c if c.type == type_ else pa.nulls(len(c), type_) for c in columns]
            )
    return from_objects([label for column in columns for label in items(column)])


def _form(column: Column) -> str:
    if isinstance(column, Several):
        return f"{len(column.parts)} columns"
    return str(column.dtype) if isinstance(column, np.ndarray) else "Arrow"


def column_names(groups: Any) -> tuple[str, ...]:
    """The names of a table's columns, if a user's groups are a table of several."""
    if isinstance(groups, np.ndarray):
        names: Any = groups.dtype.names or ()
    elif isinstance(groups, pa.Table | pa.RecordBatch):
        names = groups.schema.names
    elif any(is_instance(groups, library, "DataFrame") for library in ("pandas", "polars")):
        names = groups.columns
    else:
        names = groups if isinstance(groups, Mapping) else ()
    return tuple(map(str, names)) if len(names) > 1 else ()


def parts(column: Column) -> tuple[Column, ...]:
    """A column for each grouping column."""
    return column.parts if isinstance(column, Several) else (column,)


def is_objects(column: Column) -> bool:
    """Whether these labels are held as Python objects."""
    return isinstance(column, np.ndarray) and column.dtype == object


def items(column: Column) -> Iterator[Any]:
    """The labels as Python objects."""
    if isinstance(column, Several):
        yield from zip(*map(items, column.parts), strict=True)
    elif is_objects(column):
        yield from column
    elif isinstance(column, np.ndarray):
        yield from (None if np.isnat(label) else label for label in column)
    elif getattr(column.type, "unit", None) == "ns":
        yield from (item(column, row) for row in range(len(column)))
    else:
        for start in range(0, len(column), _AT_A_TIME):
            yield from column[start : start + _AT_A_TIME].to_pylist()


def alike(a: Column, b: Column) -> bool:
    """Whether labels that have the same keys are equal in Python too, as 7 and "7" are not."""
    if isinstance(a, Several) and isinstance(b, Several):
        return all(map(alike, a.parts, b.parts))
    if isinstance(a, pa.Array) and isinstance(b, pa.Array) and a.type == b.type:
        return True
    return all(map(_equal, items(a), items(b)))


def _equal(a: Any, b: Any) -> bool:
    if isinstance(a, tuple) and isinstance(b, tuple):
        return all(map(_equal, a, b))
    try:
        return bool(a == b or a is None or a != a)  # a null's key is only that of another null
    except TypeError:  # pandas' NA
        return True


def to_arrow(column: Column) -> pa.Array:
    """The labels for a table. Labels of mixed types become their text."""
    if isinstance(column, Several):
        names = list(map(str, range(len(column.parts))))
        return pa.StructArray.from_arrays(list(map(to_arrow, column.parts)), names)
    if isinstance(column, pa.Array):
        small = {pa.large_string(): pa.string(), pa.large_binary(): pa.binary()}
        fits = column.type in small and column.nbytes < 2**31
        return column.cast(small[column.type]) if fits else column
    if not is_objects(column):
        unit = np.datetime_data(column.dtype)[0]
        held = {"Y": "D", "M": "D", "W": "D", "h": "s", "m": "s"}.get(unit, unit)
        if held == "D" and column.dtype.kind == "m":
            held = "s"
        if held in ("D", "s", "ms", "us", "ns"):
            return pa.array(column.astype(f"{column.dtype.kind}8[{held}]"))
    objects = list(items(column))
    types = set(map(type, objects)) - {type(None)}
    if (len(types) == 1 and tuple not in types) or types == {int, float}:
        with contextlib.suppress(ValueError, TypeError, OverflowError, NotImplementedError):
            return pa.array(objects)
    texts = (x if x is None else as_text(x).encode(errors="backslashreplace") for x in objects)
    return pa.array(texts, pa.string())
