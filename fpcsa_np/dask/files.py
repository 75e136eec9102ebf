"""Finds the files behind a Dask DataFrame, so that tasks can read them without pandas."""

import contextlib
from typing import Any

import pyarrow as pa

# If `read_parquet` was given any of these, a partition is not simply what its file holds.
_ALTERING_ARGUMENTS = ("filters", "categories", "index", "_partitions")


def plain_files(frame: Any, columns: list[Any]) -> list[str] | None:
    """Return the local Parquet files that the frame reads unchanged, or else None.

    It is also None unless all of `columns` are integers or text. Dask has no public way to ask any
    of this, so anything unexpected gives None.
    """
    with contextlib.suppress(AttributeError, LookupError, TypeError, ValueError):
        read = frame.expr
        if type(read).__name__ != "ReadParquetFSSpec" or read.operand("engine") != "pyarrow":
            return None
        dataset, options = read._dataset_info, read.operand("kwargs")  # noqa: SLF001
        types = [dataset["physical_schema"].field(name).type for name in columns]
        if (
            all(read.operand(name) is None for name in _ALTERING_ARGUMENTS)
            and not any(options.values())
            and type(dataset["fs"]).__name__ == "LocalFileSystem"
            and not set(columns) & set(dataset["partition_names"])
            and all(pa.types.is_integer(t) or t in (pa.string(), pa.large_string()) for t in types)
            and len(dataset["ds"].files) >= frame.npartitions  # or parallelism would be lost
        ):
            return list(dataset["ds"].files)
    return None
