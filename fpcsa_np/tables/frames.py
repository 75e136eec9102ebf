"""Tables that are already in memory: dicts of columns, and pandas, Polars and Arrow tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from fpcsa_np.columns import arrow_would_garble, is_instance
from fpcsa_np.tables.conversion import to_arrow
from fpcsa_np.tables.source import Table


class FrameTable(Table):
    """Anything with an Arrow stream, or that can be given one."""

    def __init__(self, frame: Any) -> None:
        self.name = f"the {type(frame).__name__}"
        if is_instance(frame, "pandas", "DataFrame"):
            frame = self._from_columns(_pandas_columns(frame))
        elif is_instance(frame, "polars", "DataFrame") and any(map(arrow_would_garble, frame)):
            frame = self._from_columns([(series.name, series) for series in frame])
        elif isinstance(frame, Mapping):
            frame = self._from_columns(list(frame.items()))
        elif isinstance(frame, np.ndarray) and frame.dtype.names:
            frame = self._from_columns([(name, frame[name]) for name in frame.dtype.names])
        if not hasattr(frame, "__arrow_c_stream__"):
            raise TypeError(
                "a table is a path, a dict of columns, or a pandas, Polars or Arrow table, "
                f"not {type(frame).__name__}"
            )
        self._frame = frame
        # A DuckDB connection has one open result at a time, and the other side may share it.
        later = is_instance(frame, "duckdb", "DuckDBPyRelation")
        try:
            reader = pa.RecordBatchReader.from_stream(frame.limit(0) if later else frame)
        except pa.ArrowInvalid as error:
            raise TypeError(f"{self.name} is not a table of named columns: {error}") from error
        self.schema = reader.schema
        self._unread = None if later else reader
        # Only what has a shape is known to hold its rows, and so to give them a second time.
        self.rows = (
            frame.shape[0]
            if hasattr(type(frame), "num_rows") or hasattr(type(frame), "height")
            else None
        )
        self.one_pass = self.rows is None

    def _read(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        reader, self._unread = self._unread, None
        yield from reader if reader is not None else pa.RecordBatchReader.from_stream(self._frame)

    def _from_columns(self, columns: list[tuple[Any, Any]]) -> pa.Table:
        arrays = []
        for name, values in columns:
            if isinstance(values, str | bytes):
                raise TypeError(f"column {name!r} of {self.name} is one string, not a sequence")
            try:
                arrays.append(to_arrow(values))
            except (pa.ArrowException, OverflowError, TypeError) as error:
                raise ValueError(
                    f"column {name!r} of {self.name} has no single Arrow type: {error}"
                ) from error
        lengths = {name: len(array) for (name, _), array in zip(columns, arrays, strict=True)}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"the columns of {self.name} differ in length: {lengths}")
        self.blank = [
            str(name)
            for (name, _), array in zip(columns, arrays, strict=True)
            if array.type == pa.float64() and array.null_count == len(array)
        ]
        return pa.Table.from_arrays(arrays, names=[str(name) for name, _ in columns])


def _pandas_columns(frame: Any) -> list[tuple[Any, Any]]:
    """The levels of the index that have a name of their own, and then the columns."""
    levels = [
        (name, frame.index.get_level_values(level))
        for level, name in enumerate(frame.index.names)
        if name is not None and name not in frame.columns
    ]
    return levels + list(frame.items())
