"""Reads one key per line: no header, no delimiter and no quoting."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow.build import string_array
from fpcsa_np.sources.formats.csv import fast
from fpcsa_np.sources.io.encoding import Lines, Text, warn_of_inner_mark, with_nulls
from fpcsa_np.sources.table import DEFAULT_COLUMN, Batches, Request, Table


class LinesTable(Table):
    """A table of one column, in which each line that is not blank is a row."""

    def __init__(self, text: Text) -> None:
        self._text = text
        schema = pa.schema([(DEFAULT_COLUMN, pa.string())])
        super().__init__(
            text.name,
            schema,
            text.options,
            untyped=True,
            once=text.source.once,
            paths=text.source.paths,
        )

    def _parts(self, request: Request) -> Iterator[Batches]:
        return map(self._split, self._text.lines(skip=1 if self.options.header else 0))

    def _split(self, lines: Lines) -> Batches:
        warn_of_inner_mark(self.name, lines.text)
        fast_columns = None if self.options.null else fast.split(lines.text, "\0", "", 1, [0])
        yield pa.RecordBatch.from_arrays(fast_columns or [self._keys(lines)], [DEFAULT_COLUMN])

    def _keys(self, lines: Lines) -> pa.Array:
        """Split any block into its lines that are not blank, where the fast path declines."""
        lines.require_utf8()
        block = lines.text.replace(b"\r", b"\n")
        data = np.frombuffer(block, np.uint8)
        kept = data != ord("\n")
        ends = np.flatnonzero(~kept)
        offsets = np.concatenate([[0], ends - np.arange(len(ends))])
        offsets = offsets[np.diff(offsets, prepend=-1) > 0].astype(np.int32)
        data = data[kept]
        keys = string_array(offsets, data)
        if self.options.null or (data[offsets[:-1]] <= ord(" ")).any():
            return self._drop_blanks_and_set_nulls(keys)
        return keys

    def _drop_blanks_and_set_nulls(self, keys: pa.Array) -> pa.Array:
        """Drop the lines that are all whitespace, and apply the user's texts for null."""
        import pyarrow.compute as pc

        keys = keys.filter(pc.invert(pc.ascii_is_space(keys)))
        return with_nulls(keys, self.options.null)
