"""Open anything that holds a table, telling its format by its content where the content tells."""

from __future__ import annotations

import os
import re

from fpcsa_np.tables.arrays import NpyTable, NpzTable
from fpcsa_np.tables.columnar import ArrowFileTable, ArrowStreamTable
from fpcsa_np.tables.delimited import DelimitedTable
from fpcsa_np.tables.frames import FrameTable
from fpcsa_np.tables.jsonl import JsonLinesTable
from fpcsa_np.tables.layout import find_layout
from fpcsa_np.tables.lines import LinesTable
from fpcsa_np.tables.options import ReadOptions, named_format
from fpcsa_np.tables.parquet import ParquetTable
from fpcsa_np.tables.source import Table, naming_damage
from fpcsa_np.tables.streams import Input

__all__ = ["ReadOptions", "open_table"]

_BINARY = {
    # The byte after Parquet's mark is binary, which tells it from a header such as "PAR1,PAR2".
    rb"PAR1[^\t\n\r -~]": ParquetTable,
    rb"ARROW1\0\0": ArrowFileTable,
    rb"\xff\xff\xff\xff": ArrowStreamTable,
    rb"\x93NUMPY": NpyTable,
    rb"PK\x03\x04|PK\x05\x06": NpzTable,
}
_UNREADABLE = {
    rb"\xfd7zXZ\0": "is compressed with xz; pipe it in through xzcat",
    rb"\xd0\xcf\x11\xe0": "is an Excel workbook; save the sheet as CSV",
    rb"SQLite format 3\0": "is an SQLite database; export the table as CSV",
}
_JSON_START = re.compile(rb'\s*(?:\[\s*)?\{\s*(?:\}|"(?:[^"\\]|\\.)*"\s*:)')
# Tab, line ends, form feed, escape and the end-of-file mark of DOS all occur in text.
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_DEFAULTS = ReadOptions()


def open_table(source: object, options: ReadOptions = _DEFAULTS) -> Table:
    """Open a path, "-" (standard input), a dict of columns, or a pandas, Polars or Arrow table.

    >>> table = open_table({"id": [1, 2], "name": ["a", "b"]})
    >>> [batch.to_pydict() for batch in table.batches(["name"])]
    [{'name': ['a', 'b']}]
    """
    if isinstance(source, Table):
        return source
    if not isinstance(source, str | os.PathLike):
        return FrameTable(source)
    path = os.fsdecode(source)
    with naming_damage("standard input" if path == "-" else path):
        return _open_file(Input(path), options)


def _open_file(source: Input, options: ReadOptions) -> Table:
    for mark, reader in _BINARY.items():
        if re.match(mark, source.head):
            return reader(source)
    for mark, advice in _UNREADABLE.items():
        if re.match(mark, source.head):
            raise ValueError(f"{source.name} {advice}")
    format_ = options.format or named_format(source.name)
    if format_ in ("parquet", "arrow", "npy", "npz"):
        raise ValueError(
            f"{source.name} does not start as a file in the {format_} format does; "
            "if it is text, name its format with --format"
        )
    head = source.text_head(options.encoding)
    if options.format is None:
        if options.delimiter is None and _looks_binary(head[:4096]):
            raise ValueError(
                f"{source.name} is neither text nor in a known table format; "
                "if it is text, give --encoding or --format"
            )
        if _JSON_START.match(head):
            format_ = "jsonl"
    return _open_text(source, head, format_, options)


def _open_text(source: Input, head: bytes, format_: str | None, options: ReadOptions) -> Table:
    if format_ == "jsonl":
        return JsonLinesTable(source, options)
    undecided = format_ is None and options.delimiter is None
    if format_ == "lines" or (undecided and options.header is False):
        return LinesTable(source, options)
    layout = find_layout(head, source.name, options, "\t" if format_ == "tsv" else ",")
    if undecided and not options.header and (layout is None or len(layout.header) == 1):
        return LinesTable(source, options)
    if layout is None:
        below = f" below line {options.skip_rows}" if options.skip_rows else ""
        raise ValueError(f"{source.name} is empty{below}: it has not even a header")
    return DelimitedTable(source, layout, options)


def _looks_binary(sample: bytes) -> bool:
    """A stray NUL in a cell is still text; one in the first line, or a great many, are not."""
    first_line = re.split(rb"[\r\n]", sample, maxsplit=1)[0]
    return b"\0" in first_line or len(_CONTROL.findall(sample)) > max(8, len(sample) // 16)
