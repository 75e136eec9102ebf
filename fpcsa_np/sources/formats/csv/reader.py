"""Reads CSV and TSV. Every value is text, and an unquoted empty value is null."""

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
from fpcsa_np.sources.formats.csv.quoting import Escapes, Grammar
from fpcsa_np.sources.formats.csv.sniff import Layout
from fpcsa_np.sources.formats.csv.warnings import (
    may_hold,
    warn_about_backslashes,
    warn_about_layout,
    warn_if_header_repeats,
    warn_if_quote_swallows_rows,
    warn_if_totals_row,
)
from fpcsa_np.sources.io import encoding
from fpcsa_np.sources.io.encoding import Text, not_utf8, warn_of_inner_mark, whole_lines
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
        names = column_names(layout)
        # A delimiter at the end of every line makes a column that nobody meant.
        self._unnamed_positions = list(range(len(names), self._width))
        schema = pa.schema((name, pa.string()) for name in names)
        super().__init__(
            text.name, schema, options, untyped=True, once=text.source.once, paths=text.source.paths
        )
        warn_about_layout(self.name, layout, options, text.head)

    def _parts(self, request: Request) -> Iterator[Batches]:
        # The parsers take columns by position, because names may repeat.
        positions = [self.schema.get_field_index(name) for name in request.columns]
        lines = self._text.blocks()
        if self.options.escape:
            numbered = self._text.numbered(self._text.blocks, "line")
            lines = whole_lines(map(self._hide_escapes, numbered), self.name)
        block = b""
        for block in self._grammar.whole_records(_from_offset(lines, self._layout.body_start)):
            yield self._batches(block, positions, request.columns)
        warn_if_totals_row(self.name, block)

    def _hide_escapes(self, lines: encoding.Lines) -> bytes:
        """Replace a block's escapes with stand-in bytes, which valid UTF-8 never holds."""
        lines.require_utf8()
        return self._escapes.hide(lines.text)

    def _batches(self, block: bytes, positions: list[int], names: list[str]) -> Batches:
        """Parse a block of whole records into one batch, and warn of signs of misreading."""
        warn_about_backslashes(self.name, block, self._grammar, self.options)
        warn_of_inner_mark(self.name, block, self._layout.header_line)
        columns, unclosed = self._split_fast(block, positions + self._unnamed_positions), False
        if columns is None:
            block, unclosed = self._grammar.tidy(block)
            columns = self._parse(block, positions + self._unnamed_positions)
        columns, unnamed = columns[: len(names)], columns[len(names) :]
        if any(c.null_count < len(c) and any(c.to_pylist()) for c in unnamed):
            warn(
                f"{self.name}: values to the right of the last named column were not read; "
                "name their column in the header"
            )
        warn_if_header_repeats(self.name, block, self._layout, positions[0], columns[0])
        if self.options.format != "xlsx":  # a sheet's quotes were written by `open_sheet`
            warn_if_quote_swallows_rows(
                self.name, block, len(columns[0]), self._grammar, self._width
            )
        yield pa.RecordBatch.from_arrays(list(map(self._as_text, columns, names)), names)
        if unclosed:
            raise RowError(
                f"a value opens a quote ({self.options.quote}) that is not closed at the end of "
                f"the value, within {encoding.LONGEST_LINE >> 20} MiB; inside a quoted value a "
                r"quote is written twice, or else give `source(escape='\\')`; "
                "if quotes are plain text here, give `source(quote='')`",
                0,
            )

    def _split_fast(self, block: bytes, positions: list[int]) -> list[pa.Array] | None:
        """Split a block on the fast path, or return None if it needs the full parser."""
        if self._layout.padded or self.options.escape or "" not in self._nulls:
            return None
        delimiter, quote = self._layout.delimiter, self.options.quote
        columns = fast.split(block, delimiter, quote, self._width, positions)
        if columns is None:
            return None
        null_texts = self._nulls - {""}  # the fast path makes only empty values null
        if null_texts and any(may_hold(column, *null_texts) for column in columns):
            return None
        return columns

    def _parse(self, block: bytes, positions: list[int]) -> list[pa.Array]:
        """Parse a block into columns of bytes.

        Its rows are repaired first if some may be empty, or if Arrow refuses it as it is.
        """
        if not self._may_have_empty_rows(block):
            try:
                return self._arrow_parse(block, positions)
            except pa.ArrowInvalid:
                pass
        return self._arrow_parse(self._fit_rows(block), positions)

    def _may_have_empty_rows(self, block: bytes) -> bool:
        """Whether a row may be nothing but delimiters or, in a file of one column, spaces.

        Such rows are skipped, but Arrow would read the first as nulls and the second as a key.
        """
        data = np.frombuffer(b"\n" + block, np.uint8)
        is_end = (data == ord("\n")) | (data == ord("\r"))
        if self._width == 1:
            return bool((is_end[:-1] & ((data[1:] == ord(" ")) | (data[1:] == ord("\t")))).any())
        starts = np.flatnonzero(is_end[:-1] & (data[1:] == self._grammar.delimiter[0]))
        return bool(is_end[np.minimum(starts + self._width, len(block))].any())

    def _fit_rows(self, block: bytes) -> bytes:
        """Drop empty rows, and pad or trim the others to the header's width, or raise."""
        delimiter, width = self._grammar.delimiter, self._width
        rows: list[bytes] = []
        for record, values in self._grammar.records(block):
            if len(values) == width:
                has_text = any(values) if width > 1 else record.strip(b" \t")
                blank = "" in self._nulls and not has_text
            else:
                blank = not record.replace(delimiter, b"").strip()
            if blank:
                continue
            short = len(values) < width and "" not in self.options.null
            if short or any(value.strip() for value in values[width:]):
                raise RowError(self._ragged_message(record, len(values)), len(rows))
            rows.append(delimiter.join(values[:width]) + delimiter * (width - len(values)) + b"\n")
        return b"".join(rows)

    def _ragged_message(self, record: bytes, count: int) -> str:
        """Return the message for a record of `count` values, which is the wrong number."""
        excerpt = self._escapes.restore(record[:240]).decode(errors="replace")[:60]
        first = "header" if self._layout.header_line else "first row"
        remedy = ""
        if count < self._width:
            remedy = "if the missing values are null give `source(null='')`, "
        values = "1 value" if count == 1 else f"{count} values"
        return (
            f"found {values} where the {first} has {self._width}: {excerpt!r}; "
            f"{remedy}if the separator is not {self._layout.delimiter!r} "
            "give `source(delimiter=)`, and if the header is further down give `source(skip_rows=)`"
        )

    def _arrow_parse(self, block: bytes, positions: list[int]) -> list[pa.Array]:
        # In a dump of one column, an empty line is the empty string.
        keep_empty = self._width == 1 and "" not in self._nulls
        if not block:
            return [pa.nulls(0, pa.binary()) for _ in positions]
        names = list(map(str, positions))
        # A first line, skipped, keeps Arrow from dropping a U+FEFF that starts the block.
        starts_with_bom = block.startswith(codecs.BOM_UTF8)
        table = pa.csv.read_csv(
            pa.BufferReader(b"\n" + block if starts_with_bom else block),
            pa.csv.ReadOptions(
                column_names=list(map(str, range(self._width))),
                skip_rows=1 if starts_with_bom else 0,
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

    def _as_text(self, values: pa.Array, name: str) -> pa.Array:
        """Restore the escaped characters in a column of bytes, and check that it is UTF-8."""
        if values.type != pa.binary():
            return values
        data = values.buffers()[2] or b""
        if self.options.escape:
            data = self._escapes.restore(bytes(data))
        text = string_array(offsets_of(values), data, validity(values))
        try:
            text.validate(full=True)
        except pa.ArrowInvalid:
            row, value = next(
                (row, value)
                for row, value in enumerate(values.to_pylist())
                if value and value.decode(errors="ignore").encode() != value
            )
            raise RowError(not_utf8(value), row, name) from None
        return text


def column_names(layout: Layout) -> list[str]:
    """Return the names up to the last that the header gives, with a number for each blank one."""
    named = max((n for n, name in enumerate(layout.header, 1) if name.strip()), default=1)
    return [
        name if name.strip() else f"column {number}"
        for number, name in enumerate(layout.header[:named], 1)
    ]


def _from_offset(blocks: Iterable[bytes], offset: int) -> Iterator[bytes]:
    """Yield the blocks, less the first `offset` bytes."""
    for block in blocks:
        if offset < len(block):
            yield block[offset:]
        offset = max(0, offset - len(block))
