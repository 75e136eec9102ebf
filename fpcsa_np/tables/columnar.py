"""Arrow IPC files and streams."""

from __future__ import annotations

from collections.abc import Iterator

import pyarrow as pa

from fpcsa_np.tables.source import Table, without_pandas_index
from fpcsa_np.tables.streams import Input


class ArrowFileTable(Table):
    """The Arrow IPC file format, also known as Feather."""

    def __init__(self, source: Input) -> None:
        self.name, self._source = source.name, source
        with pa.OSFile(source.plain_file()) as content:
            self._stored = pa.ipc.open_file(content).schema
        self.schema = without_pandas_index(self._stored)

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
        self.schema = without_pandas_index(pa.ipc.open_stream(source.head).schema)

    def _read(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        with self._source.open() as content:
            for batch in pa.ipc.open_stream(content):
                yield _checked(batch.select(columns))
            if content.read(1):
                raise ValueError(
                    f"{self.name} goes on after the end of its Arrow stream; "
                    "give each stream as a file of its own"
                )


def _checked(batch: pa.RecordBatch) -> pa.RecordBatch:
    """IPC buffers come straight from the file, and compiled code will trust their offsets."""
    batch.validate(full=True)
    return batch
