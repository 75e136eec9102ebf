"""CSV and TSV. Every cell is text; an unquoted empty cell is null."""

from __future__ import annotations

import codecs
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fpcsa_np.arrow.buffers import offsets_of, validity
from fpcsa_np.arrow.build import string_array
from fpcsa_np.base.parts import RowError
from fpcsa_np.errors import warn
from fpcsa_np.sources.formats.csv import fast
from fpcsa_np.sources.formats.csv import warnings as doubts
from fpcsa_np.sources.formats.csv.quoting import Escapes, Grammar
from fpcsa_np.sources.formats.csv.sniff import Layout
from fpcsa_np.sources.io import encoding
from fpcsa_np.sources.io.encoding import Text, not_utf8, whole_lines
from fpcsa_np.sources.table import Batches, Request, Table

_DUMPED_NULL = "\\N"
"""Where a database writes this for null, it writes nothing for the empty string."""


class DelimitedTable(Table):
    """A delimited text file."""

    def __init__(self, text: Text, layout: Layout) -> None:
        options = replace(text.options, delimiter=layout.delimiter)
        self._text, self._layout, self._escapes = text, layout, Escapes(text.options)
        self._grammar = Grammar(layout.delimiter, options.quote, padded=layout.padded)
        self._nulls = {*options.null, *([] if _DUMPED_NULL in options.null else [""])}
        self._width = len(layout.header)
        named = max((n for n, name in enumerate(layout.header, 1) if name.strip()), default=1)
        # A separator at the end of every line makes a column that nobody meant.
        self._spare = list(range(named, self._width))
        schema = pa.schema(
            (name if name.strip() else f"column {index + 1}", pa.string())
            for index, name in enumerate(layout.header[:named])
        )
        super().__init__(
            text.name, schema, options, untyped=True, once=text.source.once, paths=text.source.paths
        )
        doubts.about_layout(self.name, layout, options, text.head)

    def _parts(self, request: Request) -> Iterator[Batches]:
        # Columns go by position inside, because names may repeat.
        positions = [self.schema.get_field_index(name) for name in request.columns]
        lines = self._text.blocks()
        if self.options.escape:
            numbered = self._text.numbered(self._text.blocks, "line")
            lines = whole_lines(map(self._hidden, numbered), self.name)
        block = b""
        for block in self._grammar.whole_records(_from_offset(lines, self._layout.body_start)):
            yield self._batches(block, positions, request.columns)
        doubts.about_last_row(self.name, block)

    def _hidden(self, lines: encoding.Lines) -> bytes:
        lines.require_utf8()
        return self._escapes.hide(lines.text)

    def _batches(self, block: bytes, positions: list[int], names: list[str]) -> Batches:
        doubts.about_backslashes(self.name, block, self._grammar, self.options)
        cells, unclosed = self._plain(block, positions + self._spare), False
        if cells is None:
            block, unclosed = self._grammar.tidied(block)
            cells = self._parsed(block, positions + self._spare)
        cells, spare = cells[: len(names)], cells[len(names) :]
        if any(c.null_count < len(c) and any(c.to_pylist()) for c in spare):
            warn(
                f"{self.name}: cells to the right of the last named column were not read; "
                "name their column in the header"
            )
        doubts.about_repeated_header(self.name, block, self._layout, positions[0], cells[0])
        if self.options.format != "xlsx":  # whose quotes are our own
            doubts.about_swallowed_rows(self.name, block, len(cells[0]), self._grammar, self._width)
        yield pa.RecordBatch.from_arrays(list(map(self._as_text, cells, names)), names)
        if unclosed:
            raise RowError(
                f"a cell opens a quote ({self.options.quote}) that is not closed at the end of the "
                f"cell, within {encoding.LONGEST_LINE >> 20} MiB; inside a quoted cell a quote is "
                r"written twice, or else give `source(escape='\\')`; "
                "if quotes are plain text here, give `source(quote='')`",
                0,
            )

    def _plain(self, block: bytes, positions: list[int]) -> list[pa.Array] | None:
        if self._layout.padded or self.options.escape or "" not in self._nulls:
            return None
        delimiter, quote = self._layout.delimiter, self.options.quote
        cells = fast.split(block, delimiter, quote, self._width, positions)
        words = self._nulls - {""}
        if cells is None or (words and any(doubts.may_hold(column, *words) for column in cells)):
            return None
        return cells

    def _parsed(self, block: bytes, positions: list[int]) -> list[pa.Array]:
        """Columns of bytes. Arrow tries first, unless the block may hold rows that are empty."""
        if not self._may_have_empty_rows(block):
            try:
                return self._arrow_parse(block, positions)
            except pa.ArrowInvalid:
                pass
        return self._arrow_parse(self._fitted(block), positions)

    def _may_have_empty_rows(self, block: bytes) -> bool:
        """Arrow takes bare separators for nulls and, in one column, spaces for a key."""
        data = np.frombuffer(b"\n" + block, np.uint8)
        is_end = (data == ord("\n")) | (data == ord("\r"))
        if self._width == 1:
            return bool((is_end[:-1] & ((data[1:] == ord(" ")) | (data[1:] == ord("\t")))).any())
        starts = np.flatnonzero(is_end[:-1] & (data[1:] == self._grammar.delimiter[0]))
        return bool(is_end[np.minimum(starts + self._width, len(block))].any())

    def _fitted(self, block: bytes) -> bytes:
        """The block less its empty rows, and with each other row as wide as the header."""
        delimiter, width = self._grammar.delimiter, self._width
        rows: list[bytes] = []
        for record, cells in self._grammar.records(block):
            if len(cells) == width:
                blank = "" in self._nulls and not (
                    any(cells) if width > 1 else record.strip(b" \t")
                )
            else:
                blank = not record.replace(delimiter, b"").strip()
            if blank:
                continue
            short = len(cells) < width and "" not in self.options.null
            if short or any(cell.strip() for cell in cells[width:]):
                raise RowError(self._ragged(record, len(cells)), len(rows))
            rows.append(delimiter.join(cells[:width]) + delimiter * (width - len(cells)) + b"\n")
        return b"".join(rows)

    def _ragged(self, record: bytes, cells: int) -> str:
        found = self._escapes.restore(record[:240]).decode(errors="replace")[:60]
        first = "header" if self._layout.header_line else "first row"
        remedy = "if the cells that are left off are null give `source(null='')`, "
        return (
            f"found {cells} cell(s) where the {first} has {self._width}: {found!r}; "
            f"{remedy * (cells < self._width)}if the separator is not {self._layout.delimiter!r} "
            "give `source(delimiter=)`, and if the header is further down give `source(skip_rows=)`"
        )

    def _arrow_parse(self, block: bytes, positions: list[int]) -> list[pa.Array]:
        # In a dump of one column, an empty line is the empty string.
        keep_empty = self._width == 1 and "" not in self._nulls
        if not block:
            return [pa.nulls(0, pa.binary()) for _ in positions]
        names = list(map(str, positions))
        table = pa.csv.read_csv(
            # A first line, skipped, keeps Arrow from dropping a U+FEFF that starts the block.
            pa.BufferReader(b"\n" + block if block.startswith(codecs.BOM_UTF8) else block),
            pa.csv.ReadOptions(
                column_names=list(map(str, range(self._width))),
                skip_rows=int(block.startswith(codecs.BOM_UTF8)),
                block_size=len(block) + 2,
                use_threads=False,
            ),
            pa.csv.ParseOptions(
                delimiter=self._layout.delimiter,
                quote_char=self.options.quote or False,
                newlines_in_values=True,
                ignore_empty_lines=not keep_empty,
            ),
            pa.csv.ConvertOptions(
                include_columns=names,
                column_types=dict.fromkeys(names, pa.binary()),
                null_values=list(self._nulls),
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        )
        return [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns]

    def _as_text(self, cells: pa.Array, name: str) -> pa.Array:
        if cells.type != pa.binary():
            return cells
        data = cells.buffers()[2] or b""
        if self.options.escape:
            data = self._escapes.restore(bytes(data))
        text = string_array(offsets_of(cells), data, validity(cells))
        try:
            text.validate(full=True)
        except pa.ArrowInvalid:
            row, cell = next(
                (row, cell)
                for row, cell in enumerate(cells.to_pylist())
                if cell and cell.decode(errors="ignore").encode() != cell
            )
            raise RowError(not_utf8(cell), row, name) from None
        return text


def _from_offset(blocks: Iterable[bytes], offset: int) -> Iterator[bytes]:
    for block in blocks:
        if offset < len(block):
            yield block[offset:]
        offset = max(0, offset - len(block))
