"""Any container as a column: something with a length that can be sliced without copying.

A column is a one-dimensional NumPy array, a list, a range, an Arrow array (chunked or not) or
`Several` of these. pandas and Polars are recognised without being imported.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, TypeGuard

import numpy as np

from fpcsa_np.arrow.interop import exportable_relation, exportable_series, is_instance

Column = Any

_WORDS = np.dtype(np.int64), np.dtype(np.uint64)


@dataclass(frozen=True)
class Several:
    """Columns of equal length that together make one key per row."""

    parts: tuple[Column, ...]

    def __len__(self) -> int:
        return len(self.parts[0])

    def __getitem__(self, rows: slice) -> "Several":
        return Several(tuple(part[rows] for part in self.parts))


def as_column(data: Any) -> Column | None:
    """The column that `data` holds, or None if `data` is a single item."""
    if isinstance(data, np.ndarray):
        return _from_numpy(data)
    if isinstance(data, list | range | Several):
        return data
    if isinstance(data, str | bytes | bytearray | np.generic):
        return None
    if isinstance(data, tuple):
        return _from_parts(data)
    if isinstance(data, Mapping):
        return _from_parts(data.values())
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
    return type(data) is np.ndarray and data.dtype in _WORDS and data.strides == (8,)


def _from_numpy(array: np.ndarray) -> Column | None:
    if array.ndim == 0:
        return None
    if array.ndim > 1:
        raise ValueError(
            f"expected one dimension, found an array of shape {array.shape}: pass array.ravel() "
            "for one key per item, or tuple(array.T) for one key per row"
        )
    if array.dtype.names is not None:
        return _from_parts(array[name] for name in array.dtype.names)
    return array


def _from_parts(sources: Iterable[Any]) -> Column:
    parts = tuple(None if isinstance(source, tuple) else as_column(source) for source in sources)
    if not parts:
        raise ValueError("expected at least one column, found none")
    if any(part is None for part in parts):
        raise TypeError(
            "a bare tuple or mapping must hold columns, as arrays or lists. "
            "Write [a, b] for two items, or [(a, b)] for one key of two columns"
        )
    lengths = [len(part) for part in parts if part is not None]
    if len(set(lengths)) > 1:
        raise ValueError(f"the columns differ in length: {', '.join(map(str, lengths))}")
    return parts[0] if len(parts) == 1 else Several(parts)


def _from_pandas(data: Any) -> Column | None:
    if is_instance(data, "pandas", "MultiIndex"):
        return _from_parts(level_values(data, i) for i in range(data.nlevels))
    if is_instance(data, "pandas", "DataFrame"):
        return _from_parts(series for _, series in data.items())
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
    import pyarrow as pa

    return pa.array(items)


def level_values(index: Any, level: int) -> Any:
    """One level of a pandas index. Beside a null pandas makes floats, which round long integers."""
    if not is_instance(index, "pandas", "MultiIndex"):
        return index
    values, codes = index.levels[level], index.codes[level]
    gaps = values.dtype.kind in "iu" and len(values) and (codes < 0).any()
    if not gaps or max(-int(values.min()), int(values.max())) <= 2**53:
        return index.get_level_values(level)
    return np.append(np.asarray(values, object), [None])[codes]


def _dense(sparse: Any) -> np.ndarray:
    """Here too, pandas would make floats of integers that lie among nulls."""
    stored = sparse.sp_values
    if stored.dtype.kind not in "iu" or isinstance(sparse.fill_value, int | np.integer):
        return np.asarray(sparse)
    dense = np.full(len(sparse), sparse.fill_value, object)
    dense[sparse.sp_index.indices] = stored
    return dense


def _from_polars(data: Any) -> Column | None:
    if is_instance(data, "polars", "DataFrame"):
        return _from_parts(data.get_columns())
    if is_instance(data, "polars", "LazyFrame", "Expr"):
        raise TypeError(f"a Polars {type(data).__name__} holds no data: collect it first")
    if not is_instance(data, "polars", "Series"):
        return None
    if isinstance(data := exportable_series(data), list):
        return data
    import pyarrow as pa

    # As a frame, because before Polars 1.34 a lone series of times or categories cannot cross.
    return pa.RecordBatchReader.from_stream(data.to_frame()).read_all().column(0)


def _from_arrow(data: Any) -> Column | None:
    if is_instance(data, "duckdb", "DuckDBPyRelation"):
        data = exportable_relation(data)
    if not (hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__")):
        return None
    import pyarrow as pa

    if isinstance(data, pa.Table | pa.RecordBatch):
        return _from_parts(data.columns)
    if isinstance(data, pa.Array | pa.ChunkedArray):
        return data
    return pa.chunked_array(data) if hasattr(data, "__arrow_c_stream__") else pa.array(data)


def from_range(numbers: range) -> np.ndarray | list[int]:
    """A range's items, as an array where they fit one."""
    if max(abs(numbers.start), abs(numbers.stop), abs(numbers.step)) < 2**62:
        return numbers.start + numbers.step * np.arange(len(numbers), dtype=np.int64)
    return list(numbers)


def item(column: Column, row: int) -> Any:
    """One row as a plain Python object; None for a masked one."""
    if isinstance(column, Several):
        return tuple(item(part, row) for part in column.parts)
    found = column[row]
    if is_instance(found, "pyarrow", "Scalar"):
        return _from_scalar(found)
    if found is np.ma.masked:
        return None
    # Times keep their NumPy type, because item() turns a fine unit into a bare integer.
    return found.item() if isinstance(found, np.generic) and found.dtype.kind not in "mM" else found


def _from_scalar(scalar: Any) -> Any:
    """As `as_py`, which would round nanoseconds or ask for pandas."""
    import pyarrow as pa

    from fpcsa_np.arrow.types import is_postgres_numeric

    kind = scalar.type
    if not scalar.is_valid:
        return None
    if pa.types.is_struct(kind):
        return tuple(_from_scalar(scalar[i]) for i in range(kind.num_fields))
    if pa.types.is_dictionary(kind) or pa.types.is_run_end_encoded(kind) or pa.types.is_union(kind):
        return _from_scalar(scalar.value)
    if is_postgres_numeric(kind):
        return Decimal(scalar.as_py())
    if getattr(kind, "unit", None) != "ns":
        return scalar.as_py()
    ticks, finer = scalar.value, scalar.value % 1000
    if pa.types.is_timestamp(kind):
        coarse = pa.timestamp("us", kind.tz)
        return np.datetime64(ticks, "ns") if finer else scalar.cast(coarse).as_py()
    if pa.types.is_duration(kind):
        return np.timedelta64(ticks, "ns") if finer else scalar.cast(pa.duration("us")).as_py()
    return scalar if finer else scalar.cast(pa.time64("us")).as_py()
