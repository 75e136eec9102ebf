"""Parquet files."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice

import numpy as np
import pyarrow as pa

from fpcsa_np.tables.source import BATCH_ROWS, Table, without_pandas_index
from fpcsa_np.tables.streams import Input

_BATCH_BYTES = 1 << 25
_READ_BUFFER_BYTES = 1 << 20
_SAMPLED_ROWS = 256
_MAX_DECODERS = 8


class ParquetTable(Table):
    """A Parquet file, decoded a few pages at a time however large its row groups are."""

    def __init__(self, source: Input) -> None:
        self.name, self._source = source.name, source
        with pa.OSFile(source.plain_file()) as content, _open_parquet(content) as file:
            self._stored, self.rows = file.schema_arrow, file.metadata.num_rows
        self._ranges = _named_range_index(self._stored, self.rows)
        unstored = [pa.field(name, pa.int64()) for name in self._ranges]
        self.schema = pa.schema([*without_pandas_index(self._stored), *unstored])

    def _read(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        stored = [name for name in columns if name not in self._ranges] or self._stored.names[:1]
        ranges = {name: index for name, index in self._ranges.items() if name in columns}
        row = 0
        for batch in self._read_stored(stored) if self.rows else ():
            for name, index in ranges.items():
                part = index[row : row + len(batch)]
                batch = batch.append_column(name, np.arange(part.start, part.stop, part.step))
            row += len(batch)
            yield batch

    def _read_stored(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        coded = [name for name in self.few_values if self.schema.field(name).type == pa.string()]
        # Arrow cannot read a nested dictionary across the end of a row group.
        nested = any(pa.types.is_nested(self._stored.field(name).type) for name in columns)
        with pa.OSFile(self._source.plain_file()) as content:
            metadata = _open_parquet(content).metadata

            def decode(groups: list[int], rows: int) -> Iterator[pa.RecordBatch]:
                file = _open_parquet(content, coded, metadata)
                for some in [[group] for group in groups] if nested else [groups]:
                    yield from file.iter_batches(rows, some, columns)

            runs = list(_runs_of_groups(metadata))
            # Wide rows get shorter batches. Sizes on disk say little, so the first rows are judged.
            sample = next(decode(runs[0], _SAMPLED_ROWS))
            fitting = _BATCH_BYTES * len(sample) // max(sample.nbytes, 1)
            rows = min(BATCH_ROWS, max(_SAMPLED_ROWS, fitting))
            yield from _chain_ahead(decode(run, rows) for run in runs)


def _named_range_index(schema: pa.Schema, rows: int) -> dict[str, range]:
    """pandas stores an index of evenly spaced numbers in the metadata alone."""
    try:
        found = {
            str(index["name"]): range(index["start"], index["stop"], index["step"])
            for index in (schema.pandas_metadata or {}).get("index_columns", ())
            if isinstance(index, dict) and index["name"] not in (None, *schema.names)
        }
        # Tools that drop rows often leave the metadata as it was.
        return {name: index for name, index in found.items() if len(index) == rows}
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        return {}  # not what pandas writes


def _runs_of_groups(metadata: pa.parquet.FileMetaData) -> Iterator[list[int]]:
    """Consecutive row groups, enough of them at a time to fill a batch."""
    run, rows = [], 0
    for index in range(metadata.num_row_groups):
        run.append(index)
        rows += metadata.row_group(index).num_rows
        if rows >= BATCH_ROWS or index == metadata.num_row_groups - 1:
            yield run
            run, rows = [], 0


def _chain_ahead(parts: Iterator[Iterator[pa.RecordBatch]]) -> Iterator[pa.RecordBatch]:
    """The parts' batches in order, while threads decode the start of the next few parts."""

    def start(part: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        ready: deque[pa.RecordBatch] = deque()
        size = 0
        while size < _BATCH_BYTES and (batch := next(part, None)) is not None:
            ready.append(batch)
            size += batch.get_total_buffer_size()
        return chain((ready.popleft() for _ in range(len(ready))), part)

    threads = min(pa.cpu_count(), _MAX_DECODERS)
    with ThreadPoolExecutor(threads, thread_name_prefix="fpcsa-decode") as pool:
        started = deque(pool.submit(start, part) for part in islice(parts, threads))
        while started:
            batches = started.popleft().result()
            started.extend(pool.submit(start, part) for part in islice(parts, 1))
            yield from batches


def _open_parquet(
    content: pa.NativeFile,
    coded: list[str] | None = None,
    metadata: pa.parquet.FileMetaData | None = None,
) -> pa.parquet.ParquetFile:
    import pyarrow.parquet

    # Pre-buffering keeps every row group read so far in memory.
    return pyarrow.parquet.ParquetFile(
        content,
        metadata=metadata,
        read_dictionary=coded,
        pre_buffer=False,
        buffer_size=_READ_BUFFER_BYTES,
        # In nanoseconds, the default, a date such as 9999-12-31 would wrap round.
        coerce_int96_timestamp_unit="us",
        page_checksum_verification=True,
    )
