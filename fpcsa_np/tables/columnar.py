"""Parquet and Arrow IPC files."""

from __future__ import annotations

import re
from collections.abc import Iterator

import pyarrow as pa

from fpcsa_np.tables.source import BATCH_ROWS, Table
from fpcsa_np.tables.streams import Input

_BATCH_BYTES = 1 << 26
_READ_BUFFER_BYTES = 1 << 20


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
        with pa.OSFile(self._source.plain_file()) as content, _open_parquet(content, coded) as file:
            # Wide rows get shorter batches, judged by the first row group.
            group = file.metadata.row_group(0)
            chunks = map(group.column, range(group.num_columns))
            size = sum(c.total_uncompressed_size for c in chunks if c.path_in_schema in columns)
            rows = min(BATCH_ROWS, max(1024, _BATCH_BYTES * group.num_rows // max(size, 1)))
            yield from file.iter_batches(rows, columns=columns)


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


def _open_parquet(content: pa.NativeFile, coded: list[str] | None = None) -> pa.parquet.ParquetFile:
    import pyarrow.parquet

    # Pre-buffering keeps every row group read so far in memory.
    return pyarrow.parquet.ParquetFile(
        content,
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
