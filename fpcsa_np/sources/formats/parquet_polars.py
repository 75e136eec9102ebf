"""Decodes large, plain Parquet files with Polars, which is twice as quick on them as Arrow.

A file is plain if it is local and the columns read have flat, common types. Arrow still decodes
whatever Polars refuses, reads differently or would not check.
"""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow.arrays import Positions
from fpcsa_np.arrow.types import contains
from fpcsa_np.base.forks import polars_may_hang
from fpcsa_np.base.parts import usable_cpus
from fpcsa_np.sources.table import Batches, PlainParquet, Request, part_per_batch

if TYPE_CHECKING:
    import polars as pl
    import pyarrow.parquet as pq

SMALLEST = 1 << 26
"""Bytes to decode, below which importing Polars takes longer than it saves."""

_LARGEST_GROUP = 1 << 26  # bytes; Polars decodes several whole row groups at once
_ROW_INDEX = "fpcsa row index"
_INDEXED_ROWS = 1 << 32  # Polars' row index has 32 bits
_FILTERED_SHARE = 0.6  # of the rows, up to which a filter saves more than it costs
_PLAIN_TYPE_TESTS = (
    pa.types.is_integer,
    pa.types.is_float32,
    pa.types.is_float64,
    pa.types.is_boolean,
    pa.types.is_string,
    pa.types.is_large_string,
    pa.types.is_string_view,
    pa.types.is_decimal128,
    pa.types.is_date32,
    pa.types.is_timestamp,
)


def bytes_to_decode(
    path: str, metadata: pq.FileMetaData, schema: pa.Schema, columns: list[str]
) -> int | None:
    """Return the size of these columns in a local file, or None if Polars should not read them."""
    leaves = [metadata.schema.column(index) for index in range(metadata.num_columns)]
    wanted = [index for index, leaf in enumerate(leaves) if leaf.path in columns]
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    if (
        len(wanted) != len(columns)
        or not all(
            any(test(schema.field(name).type) for test in _PLAIN_TYPE_TESTS) for name in columns
        )
        or any(contains(type_, _has_utc_offset) for type_ in schema.types)
        or any(leaves[index].physical_type == "INT96" for index in wanted)
        or not 0 < metadata.num_rows == sum(group.num_rows for group in groups)
    ):
        return None
    sizes = [
        sum(max(group.column(i).total_uncompressed_size, 4 * group.num_rows) for i in wanted)
        for group in groups
    ]
    if max(sizes) > _LARGEST_GROUP or _has_checksums(path, groups[0].column(wanted[0])):
        return None
    return sum(sizes)


def _has_utc_offset(type_: pa.DataType) -> bool:
    """Whether this is a timestamp in a zone such as "+05:30".

    Polars panics at most such zones, even in a column that is not read.
    """
    return pa.types.is_timestamp(type_) and (type_.tz or "").startswith(("+", "-"))


def is_quicker(size: int, request: Request) -> bool:
    """Whether to use Polars for this many bytes.

    It runs a thread on every CPU, so it is used only if the caller allows as many threads.
    """
    return size >= SMALLEST and request.threads >= usable_cpus() and not polars_may_hang()


def parts(
    files: Sequence[PlainParquet], request: Request, by_arrow: Iterator[Batches]
) -> Iterator[Batches]:
    """Yield the parts of files that are read as one.

    `by_arrow` gives the same rows more slowly. It is used if Polars is not quicker, and for the
    remaining rows if Polars fails.
    """
    rows = sum(sum(file.group_lengths) for file in files)
    if request.positions is not None:
        rows = len(request.positions)
    if not rows or not is_quicker(sum(file.size for file in files), request):
        yield from by_arrow
        return
    rows_read, failed = 0, False
    try:
        for frame in _frames(files, request):
            rows_read += frame.height
            yield _to_batches(frame)
    except Exception:  # also whatever comes of a change to `collect_batches`, which is unstable
        failed = True
    # After a panic on one of its own threads, Polars just stops giving batches.
    if failed or rows_read < rows:
        yield from part_per_batch(_skip_rows(rows_read, by_arrow))


def _frames(files: Sequence[PlainParquet], request: Request) -> Iterator[pl.DataFrame]:
    """Yield the rows that are asked for, in order. A panic ends them early."""
    import polars as pl

    # `abspath` would drop "link/..", which need not lead back to where it started.
    real_paths = [os.path.realpath(file.path) for file in files]
    with contextlib.suppress(pl.exceptions.PanicException):
        table = pl.scan_parquet(real_paths, glob=False, hive_partitioning=False)
        chosen = table.select(pl.selectors.by_name(request.columns))
        if request.positions is None:
            yield from _collect(chosen)
        else:
            group_lengths = [length for file in files for length in file.group_lengths]
            yield from _collect_rows(chosen, request.positions, group_lengths)


def _collect(query: pl.LazyFrame) -> Iterator[pl.DataFrame]:
    import polars as pl

    for frame in query.collect_batches(maintain_order=True):
        if not isinstance(frame, pl.DataFrame):
            raise TypeError(f"expected a DataFrame from Polars, found {type(frame).__name__}")
        yield frame


def _collect_rows(
    query: pl.LazyFrame, rows: Positions, group_lengths: list[int]
) -> Iterator[pl.DataFrame]:
    """Yield these rows of a scan.

    Under a filter on the row index, Polars decodes no row group that has none of them. But the
    filter costs as much as a few columns, so if most groups from the first row to the last are
    needed, all of those are decoded.
    """
    import polars as pl

    first, span = int(rows[0]), int(rows[-1] - rows[0]) + 1
    groups = np.unique(np.searchsorted(np.cumsum(group_lengths), rows, side="right"))
    needed = np.take(group_lengths, groups).sum()
    if needed <= _FILTERED_SHARE * span and sum(group_lengths) < _INDEXED_ROWS:
        is_wanted = pl.col(_ROW_INDEX).is_in(pl.Series(rows.astype(np.uint32)).implode())
        yield from _collect(query.with_row_index(_ROW_INDEX).filter(is_wanted).drop(_ROW_INDEX))
        return
    for frame in _collect(query.slice(first, span)):
        start, end = np.searchsorted(rows, [first, first + frame.height])
        if start < end:
            yield frame[rows[start:end] - first]
        first += frame.height


def _to_batches(frame: pl.DataFrame) -> Batches:
    """Yield a frame's batches. As a generator, it leaves the conversion to a worker."""
    yield from pa.RecordBatchReader.from_stream(frame)


def _skip_rows(rows: int, parts: Iterator[Batches]) -> Iterator[pa.RecordBatch]:
    """Yield the batches of these parts, less their first `rows` rows."""
    for batch in (batch for part in parts for batch in part):
        yield batch.slice(min(rows, len(batch)))
        rows = max(0, rows - len(batch))


def _has_checksums(path: str, chunk: pq.ColumnChunkMetaData) -> bool:
    """Whether the writer gave its pages checksums, which only Arrow verifies.

    A page's header is compact Thrift. Fields 1 to 4 are 32-bit integers, each the byte 0x15 and
    a varint if it follows the one before; the first three are required, and the last is the CRC.
    """
    with open(path, "rb") as file:
        file.seek(chunk.dictionary_page_offset or chunk.data_page_offset)
        header = file.read(20)
    ends = [position for position, byte in enumerate(header) if byte < 0x80]
    return len(ends) < 7 or header[ends[5] + 1] == 0x15
