"""Converts any container to a column: something with a length that slices without copying.

A column is a one-dimensional NumPy array, a list, a range, an Arrow array (chunked or not) or
`MultiColumn` of these. pandas and Polars are recognised without being imported.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np

from fpcsa_np.arrow.interop import exportable_relation, exportable_series, is_instance

Column = Any
"""One of the types that the module's docstring lists. To name Arrow's would import it."""

_64_BIT_INTEGERS = np.dtype(np.int64), np.dtype(np.uint64)


@dataclass(frozen=True)
class MultiColumn:
    """Columns of equal length that together make one key per row."""

    parts: tuple[Column, ...]

    def __len__(self) -> int:
        return len(self.parts[0])

    def __getitem__(self, rows: slice) -> "MultiColumn":
        return MultiColumn(tuple(part[rows] for part in self.parts))


def as_column(data: Any) -> Column | None:
    """Return the column that `data` holds, or None if `data` is a single item."""
    if isinstance(data, np.ndarray):
        return _from_numpy(data)
    if isinstance(data, list | range | MultiColumn):
        return data
    if isinstance(data, str | bytes | bytearray | np.generic):
        return None
    if isinstance(data, tuple):
        return _from_columns(data)
    if isinstance(data, Mapping):
        return _from_columns(data.values())
    for convert in (_from_pandas, _from_polars, _from_arrow):
        if (column := convert(data)) is not None:
            return column
    if hasattr(data, "__array__") or isinstance(data, memoryview):
        return _from_numpy(np.asarray(data))
    if isinstance(data, Iterable) and not is_instance(data, "pyarrow", "Scalar"):
        return list(data)
    return None


def is_plain_array(data: Any) -> TypeGuard[np.ndarray]:
    """Whether `data` is a contiguous NumPy vector of 64-bit integers, as the kernels take."""
    return type(data) is np.ndarray and data.dtype in _64_BIT_INTEGERS and data.strides == (8,)


def _from_numpy(array: np.ndarray) -> Column | None:
    if array.ndim == 0:
        return None
    if array.ndim > 1:
        raise ValueError(
            f"expected one dimension, found an array of shape {array.shape}: pass array.ravel() "
            "for one key per item, or tuple(array.T) for one key per row"
        )
    if array.dtype.names is not None:
        return _from_columns(array[name] for name in array.dtype.names)
    return array


def _from_columns(sources: Iterable[Any]) -> Column:
    """Combine containers of equal length into a `MultiColumn`, unless there is just one."""
    columns = tuple(None if isinstance(source, tuple) else as_column(source) for source in sources)
    if not columns:
        raise ValueError("expected at least one column, found none")
    if any(column is None for column in columns):
        raise TypeError(
            "a bare tuple or mapping must hold columns, as arrays or lists. "
            "Write [a, b] for two items, or [(a, b)] for one key of two columns"
        )
    lengths = [len(column) for column in columns if column is not None]
    if len(set(lengths)) > 1:
        raise ValueError(f"the columns differ in length: {', '.join(map(str, lengths))}")
    return columns[0] if len(columns) == 1 else MultiColumn(columns)


def _from_pandas(data: Any) -> Column | None:
    if is_instance(data, "pandas", "MultiIndex"):
        return _from_columns(level_values(data, i) for i in range(data.nlevels))
    if is_instance(data, "pandas", "DataFrame"):
        return _from_columns(series for _, series in data.items())
    if not (
        is_instance(data, "pandas", "Series", "Index")
        or is_instance(data, "pandas.api.extensions", "ExtensionArray")
    ):
        return None
    dtype = data.dtype
    if isinstance(dtype, np.dtype):
        return np.asarray(data)
    items = getattr(data, "array", data)
    if is_instance(dtype, "pandas", "SparseDtype"):
        return _dense(items)
    if getattr(getattr(dtype, "categories", dtype), "dtype", None) == np.dtype(object):
        # Arrow would bring categories of mixed types to one type.
        return np.asarray(items, dtype=object)
    has_arrow_type = hasattr(items, "__arrow_array__") or is_instance(
        dtype, "pandas", "CategoricalDtype", "DatetimeTZDtype"
    )
    if not has_arrow_type:
        # Arrow would guess a type from the first object, and cut a datetime after a date short.
        return np.asarray(items)
    import pyarrow as pa

    return pa.array(items)


def level_values(index: Any, level: int) -> Any:
    """Return one level of a pandas index, with no integer rounded.

    If the level has a null, pandas turns its integers into floats, which round those past 2^53.
    """
    if not is_instance(index, "pandas", "MultiIndex"):
        return index
    values, codes = index.levels[level], index.codes[level]
    integers_with_nulls = values.dtype.kind in "iu" and len(values) and (codes < 0).any()
    if not integers_with_nulls or max(-int(values.min()), int(values.max())) <= 2**53:
        return index.get_level_values(level)
    return np.append(np.asarray(values, object), [None])[codes]


def _dense(sparse: Any) -> np.ndarray:
    """Expand a pandas sparse array. pandas itself would turn integers among nulls into floats."""
    stored = sparse.sp_values
    if stored.dtype.kind not in "iu" or isinstance(sparse.fill_value, int | np.integer):
        return np.asarray(sparse)
    dense = np.full(len(sparse), sparse.fill_value, object)
    dense[sparse.sp_index.indices] = stored
    return dense


def _from_polars(data: Any) -> Column | None:
    if is_instance(data, "polars", "DataFrame"):
        return _from_columns(data.get_columns())
    if is_instance(data, "polars", "LazyFrame", "Expr"):
        raise TypeError(f"a Polars {type(data).__name__} holds no data: collect it first")
    if not is_instance(data, "polars", "Series"):
        return None
    if isinstance(data := exportable_series(data), list):
        return data
    import pyarrow as pa

    # Not through a frame, whose export joins chunks on threads that a forked child lacks.
    return pa.chunked_array(data)


def _from_arrow(data: Any) -> Column | None:
    if is_instance(data, "duckdb", "DuckDBPyRelation"):
        data = exportable_relation(data)
    if not (hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__")):
        return None
    import pyarrow as pa

    if isinstance(data, pa.Table | pa.RecordBatch):
        return _from_columns(data.columns)
    if isinstance(data, pa.Array | pa.ChunkedArray):
        return data
    return pa.chunked_array(data) if hasattr(data, "__arrow_c_stream__") else pa.array(data)


def from_range(numbers: range) -> np.ndarray | list[int]:
    """Return a range's items as an int64 array, or as a list if they might overflow it."""
    if max(abs(numbers.start), abs(numbers.stop), abs(numbers.step)) < 2**62:
        return numbers.start + numbers.step * np.arange(len(numbers), dtype=np.int64)
    return list(numbers)


def item(column: Column, row: int) -> Any:
    """Return one row of a column as a plain Python object, or None if it is masked."""
    if isinstance(column, MultiColumn):
        return tuple(item(part, row) for part in column.parts)
    value = column[row]
    if is_instance(value, "pyarrow", "Scalar"):
        from fpcsa_np.keys.to_python import from_scalar

        return from_scalar(value)
    if value is np.ma.masked:
        return None
    # Times keep their NumPy type, because item() turns a fine unit into a bare integer.
    return value.item() if isinstance(value, np.generic) and value.dtype.kind not in "mM" else value
