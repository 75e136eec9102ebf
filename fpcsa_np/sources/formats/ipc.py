"""Reads Arrow IPC files and streams."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import pyarrow as pa

from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.sources.io.streams import Input
from fpcsa_np.sources.pandas_index import IndexedTable, named_ranges
from fpcsa_np.sources.table import Batches, Request, part_per_batch


class _ArrowTable(IndexedTable):
    """What the two IPC formats share. A subclass implements `_batches`."""

    def __init__(self, source: Input, stored: pa.Schema, options: ReadOptions) -> None:
        self._source, self._names, rows = source, stored.names, None
        if named_ranges(stored):  # a range index is used only if its length is the row count
            if source.once:
                source.plain_file()
            rows = sum(map(len, self._batches(stored.names[:1])))
        super().__init__(
            source.name, stored, options, rows=rows, once=source.once, paths=source.paths
        )

    def _batches(self, columns: list[str]) -> Iterable[pa.RecordBatch]:
        raise NotImplementedError

    def _parts(self, request: Request) -> Iterator[Batches]:
        row = 0
        for batch in self._batches(self._stored_columns(request.columns)):
            # The buffers come straight from the file, and compiled code will trust their offsets.
            # Fixed-width values have no offsets, and old writers let them exceed their precision
            # or range, which a full validation would refuse.
            for column in batch.columns:
                fixed_width = pa.types.is_primitive(column.type) or pa.types.is_decimal(column.type)
                column.validate(full=not fixed_width)
            batch.validate()
            yield from part_per_batch([self._with_ranges(batch, row, request.columns)])
            row += len(batch)


class ArrowFileTable(_ArrowTable):
    """The Arrow IPC file format, also known as Feather."""

    def __init__(self, source: Input, options: ReadOptions) -> None:
        with source.seekable() as content:
            super().__init__(source, pa.ipc.open_file(content).schema, options)

    def _batches(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        read_options = pa.ipc.IpcReadOptions(
            included_fields=sorted(map(self._names.index, columns))
        )
        with self._source.seekable() as content:
            file = pa.ipc.open_file(content, options=read_options)
            yield from map(file.get_batch, range(file.num_record_batches))


class ArrowStreamTable(_ArrowTable):
    """The Arrow IPC stream format."""

    def __init__(self, source: Input, options: ReadOptions) -> None:
        super().__init__(source, pa.ipc.open_stream(source.head).schema, options)

    def _batches(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        with self._source.open() as content:
            for batch in pa.ipc.open_stream(content):
                yield batch.select(columns)
            if content.read(1):
                raise ValueError(
                    f"{self._source.name} goes on after the end of its Arrow stream; "
                    "give each stream as a file of its own"
                )


def is_old_stream(head: bytes) -> bool:
    """Whether this starts a stream from before Arrow 0.15.

    Such a stream has no magic bytes: it begins with the length of its schema.
    """
    length = int.from_bytes(head[:4], "little")
    if not 0 < length <= len(head) - 4 or length % 4:
        return False
    try:
        pa.ipc.open_stream(head)
    except (pa.ArrowException, OSError):
        return False
    return True
