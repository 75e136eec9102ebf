"""Copies a stream to a temporary file as it is read, so that it can be read again."""

import tempfile
import threading
from collections.abc import Iterator

import pyarrow as pa

from fpcsa_np.base.parts import Part
from fpcsa_np.sources.table import Batches, Request, Table, Wrapper


class SpooledTable(Wrapper):
    """A stream that can be read more than once.

    Later reads give the columns of the first, with the batches in no particular order.
    """

    def __init__(self, table: Table) -> None:
        super().__init__([table], table.name, table.schema, table.options, rereadable=True)
        self._table, self._is_read = table, False
        self._file = tempfile.TemporaryFile(prefix="fpcsa-")  # noqa: SIM115
        self._lock = threading.Lock()
        self._spooled: list[tuple[int, Table]] = []  # each batch's size in the file, and origin

    def close(self) -> None:
        """Delete the copy. Whoever opened the stream closes that."""
        self._file.close()

    def _parts(self, request: Request) -> Iterator[Part]:
        if self._is_read:
            self._file.seek(0)
            for size, origin in self._spooled:
                yield Part(pa.ipc.open_stream(self._file.read(size)), origin)
            return
        self._is_read = True
        for part in self._table.parts(request.columns, threads=request.threads):
            yield Part(self._spool(part), part.origin)

    def _spool(self, part: Part) -> Batches:
        """Yield the part's batches, appending each to the temporary file."""
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        for batch in part.batches:
            # A stream each, since the batches may differ in their types and dictionaries.
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, batch.schema, options=options) as writer:
                writer.write_batch(batch)
            try:
                with self._lock:
                    self._spooled.append((self._file.write(sink.getvalue()), part.origin))
            except OSError as error:
                raise OSError(error.errno, error.strerror, tempfile.gettempdir()) from None
            yield batch
