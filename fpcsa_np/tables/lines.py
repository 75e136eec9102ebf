"""One key per line: no header, no separator and no quoting."""

from __future__ import annotations

import struct
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from fpcsa_np.tables.options import ReadOptions
from fpcsa_np.tables.source import LONE_COLUMN, Table
from fpcsa_np.tables.streams import Input, require_utf8, with_line_feeds


class LinesTable(Table):
    """Each line that is not blank is a row."""

    untyped = True

    def __init__(self, source: Input, options: ReadOptions) -> None:
        self.name, self.one_pass, self.decimal_mark = source.name, source.one_pass, options.decimal
        self.schema = pa.schema([(LONE_COLUMN, pa.string())])
        self._source, self._options = source, options

    def _read(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        seen = 0
        text = self._source.text(self._options.encoding)
        for block in with_line_feeds(text, self._options.skip_rows or 0):
            require_utf8(block, self.name, seen)
            offsets = pa.py_buffer(struct.pack("=ii", 0, len(block)))
            whole = pa.StringArray.from_buffers(1, offsets, pa.py_buffer(block))
            lines = pc.split_pattern(whole, "\n").flatten()
            seen += len(lines) - 1
            filled = pc.and_not(pc.binary_length(lines).cast(pa.bool_()), pc.ascii_is_space(lines))
            yield pa.RecordBatch.from_arrays([lines.filter(filled)], schema=self.schema)
