"""Parquet and Arrow IPC files."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice

import pyarrow as pa

from fpcsa_np.tables.source import BATCH_ROWS, Table
from fpcsa_np.tables.streams import Input

_BATCH_BYTES = 1 << 26
_READ_BUFFER_BYTES = 1 << 20
_AHEAD_BYTES = 1 << 25
_MAX_DECODERS = 8


class ParquetTable(Table):
    """A Parquet file, decoded a few pages at a time however large its row groups are."""

    def __init__(self, source: Input) -> None:
        self.name, self._source = source.name, source
        with pa.OSFile(source.plain_file()) as content, _open_parquet(content) as file:
            self.schema = _without_pandas_index(file.schema_arrow)
            self.rows = file.metadata.num_rows

    def _read(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        if not self.rows:
            return
        coded = [name for name in self.few_values if self.schema.field(name).type == pa.string()]
        with pa.OSFile(self._source.plain_file()) as content:
            metadata = _open_parquet(content).metadata
            # Wide rows get shorter batches, judged by the first row group.
            group = metadata.row_group(0)
            chunks = map(group.column, range(group.num_columns))
            size = sum(c.total_uncompressed_size for c in chunks if c.path_in_schema in columns)
            rows = min(BATCH_ROWS, max(1024, _BATCH_BYTES * group.num_rows // max(size, 1)))

            def decode(groups: list[int]) -> Iterator[pa.RecordBatch]:
                file = _open_parquet(content, coded, metadata)
                yield from file.iter_batches(rows, groups, columns)

            yield from _chain_ahead(map(decode, _runs_of_groups(metadata)))


class ArrowFileTable(Table):
    """The Arrow IPC file format, also known as Feather."""

    def __init__(self, source: Input) -> None:
        self.name, self._source = source.name, source
        with pa.OSFile(source.plain_file()) as content:
            self._stored = pa.ipc.open_file(content).schema
        self.schema = _without_pandas_index(self._stored)

    def _read(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        only = pa.ipc.IpcReadOptions(included_fields=sorted(map(self._stored.names.index, columns)))
        with pa.OSFile(self._source.plain_file()) as content:
            file = pa.ipc.open_file(content, options=only)
            for index in range(file.num_record_batches):
                yield _checked(file.get_batch(index))


class ArrowStreamTable(Table):
    """The Arrow IPC stream format."""

    def __init__(self, source: Input) -> None:
        self.name, self.one_pass, self._source = source.name, source.one_pass, source
        self.schema = _without_pandas_index(pa.ipc.open_stream(source.head).schema)

    def _read(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        with self._source.open() as content:
            for batch in pa.ipc.open_stream(content):
                yield _checked(batch.select(columns))
            if content.read(1):
                raise ValueError(
                    f"{self.name} goes on after the end of its Arrow stream; "
                    "give each stream as a file of its own"
                )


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
        while size < _AHEAD_BYTES and (batch := next(part, None)) is not None:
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
        page_checksum_verification=True,
    )


def _checked(batch: pa.RecordBatch) -> pa.RecordBatch:
    """IPC buffers come straight from the file, and compiled code will trust their offsets."""
    batch.validate(full=True)
    return batch


def _without_pandas_index(schema: pa.Schema) -> pa.Schema:
    """Leave out the columns in which pandas stores an index that has no name."""
    return pa.schema(
        field for field in schema if not re.fullmatch(r"__index_level_\d+__", field.name)
    )
