"""Detects a file's format, from its content if possible or else its name, and opens it.

Each reader is imported when it is needed, since most runs need one.
"""

from __future__ import annotations

import re
import zipfile
from collections.abc import Sequence

from fpcsa_np.base.formatting import quote_names
from fpcsa_np.base.reading import ReadOptions, format_from_suffix
from fpcsa_np.errors import warn
from fpcsa_np.sources.column_names import match_column
from fpcsa_np.sources.formats.csv.sniff import Layout, find_layout
from fpcsa_np.sources.formats.csv.warnings import warn_if_table_read_as_lines
from fpcsa_np.sources.io.encoding import Text
from fpcsa_np.sources.io.streams import Input
from fpcsa_np.sources.table import DEFAULT_COLUMN, Table

_MAGIC_BYTES = {
    # In Parquet the byte after "PAR1" is binary, which tells it from a header such as "PAR1,PAR2".
    "parquet": rb"PAR1[^\t\n\r -~]",
    "arrow": rb"ARROW1\0\0",
    "arrow stream": rb"\xff\xff\xff\xff",
    "npy": rb"\x93NUMPY",
    "zip": rb"PK\x03\x04|PK\x05\x06",
    "xlsx": rb"\xd0\xcf\x11\xe0",  # its forerunner, .xls
    "sqlite": rb"SQLite format 3\0",
    "duckdb": rb"(?s).{8}DUCK..\0\0",  # a checksum comes first, and a version follows
}
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_JSON_START = re.compile(rb'\s*+(?:null\s++)*+(?:\[\s*)?\{\s*(?:\}|"(?:[^"\\]|\\.)*+"\s*:)')
# Tab, line ends, form feed, escape and DOS's Ctrl-Z all occur in text.
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")


def open_file(
    source: Input,
    options: ReadOptions,
    wanted: Sequence[str] | None,
    *,
    only: bool = False,
    null_used: bool = False,
) -> Table:
    """Open the table in a file or a pipe. `open_table` describes `wanted` and `only`.

    `null_used` says that `options.null` was of use elsewhere: to a partition's value.
    """
    format_by_name, binary_format = format_from_suffix(source.name), _binary_format(source)
    if binary_format == "zip":
        binary_format, member = _look_inside_zip(source)
        format_by_name = format_from_suffix(member) or format_by_name
    if binary_format == "sqlite":
        raise ValueError(
            f"{source.name} is an SQLite database; name its table with `source(table=)`"
        )
    if binary_format == "duckdb":
        raise ValueError(
            f"{source.name} is a DuckDB database, which is not read as a file; export the table "
            "as Parquet, or in Python pass a relation, such as duckdb.connect(path).table(name)"
        )
    options.reject_options(source.name, "table", "query")
    if binary_format == "xlsx":
        from fpcsa_np.sources.formats.excel import open_sheet

        return open_sheet(source, options)
    options.reject_options(source.name, "sheet")
    if binary_format is not None:
        if options.null and not null_used:
            warn(f"{source.name} is not text, so `null=` was not used")
        return _open_binary(source, options, binary_format)
    return _open_text(Text(source, options), options.format or format_by_name, wanted, only)


def _binary_format(source: Input) -> str | None:
    """Return the binary format that the file's magic bytes show, or None."""
    format_ = next(
        (name for name, magic in _MAGIC_BYTES.items() if re.match(magic, source.magic)), None
    )
    # A stream from before Arrow 0.15 has no magic bytes. It starts with a length under 16 MiB.
    if format_ is None and source.magic[3:4] == b"\0":
        from fpcsa_np.sources.formats.ipc import is_old_stream

        return "arrow stream" if is_old_stream(source.head) else None
    return format_


def _look_inside_zip(source: Input) -> tuple[str | None, str]:
    """Return the binary format of a zip archive's content, or None for text, and a member's name.

    If the archive just wraps one file, the input is switched to that file. Otherwise it is a
    workbook or an .npz file, and the name is empty.
    """
    try:
        with zipfile.ZipFile(source.plain_file()) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
        raise ValueError(f"{source.name} cannot be read: {error}") from error
    if _WORKBOOK_MEMBERS.intersection(names):
        return "xlsx", ""
    if all(name.endswith(".npy") for name in names):
        return "npz", ""
    files = [name for name in names if not re.search(r"/$|^__MACOSX/|(^|/)\.DS_Store$", name)]
    if len(files) != 1:
        listed = quote_names(files[:5])
        if len(files) > 5:
            listed += ", ..."
        raise ValueError(
            f"{source.name} is a zip archive of {len(files)} files ({listed}); unpack it"
        )
    source.unzip(files[0])
    inner = _binary_format(source)
    if inner == "zip":
        raise ValueError(f"{source.name} is a zip archive that holds {files[0]!r}; unpack it")
    return inner, files[0]


def _open_binary(source: Input, options: ReadOptions, format_: str) -> Table:
    if format_ == "parquet":
        from fpcsa_np.sources.formats.parquet import ParquetTable

        return ParquetTable(source, options)
    if format_ in ("npy", "npz"):
        from fpcsa_np.sources.formats.npy import NpyTable, NpzTable

        return (NpyTable if format_ == "npy" else NpzTable)(source, options)
    from fpcsa_np.sources.formats.ipc import ArrowFileTable, ArrowStreamTable

    return (ArrowFileTable if format_ == "arrow" else ArrowStreamTable)(source, options)


def _open_text(text: Text, format_: str | None, wanted: Sequence[str] | None, only: bool) -> Table:
    """Open JSON, CSV or one key per line. `format_` is from the user or the file's name."""
    name, options = text.name, text.options
    if format_ in ("parquet", "arrow", "npy", "npz", "xlsx"):
        raise ValueError(
            f"{name} does not start as a file in the {format_} format does; "
            "if it is text, name its format with `source(format=)`"
        )
    head = text.head
    if options.format is None:
        if options.delimiter is None and _looks_binary(head[:4096]):
            raise ValueError(
                f"{name} is neither text nor in a known table format; "
                "if it is text, give `source(encoding=)` or `source(format=)`"
            )
        if _JSON_START.match(head):
            format_ = "jsonl"
    if format_ == "jsonl":
        from fpcsa_np.sources.formats.jsonl import JsonLinesTable

        return JsonLinesTable(text, wanted, only)
    if format_ == "lines":
        return _open_lines(text)
    undecided = format_ is None and options.delimiter is None and not options.header
    if undecided and wanted is not None and not wanted:
        _warn_if_table(text)
        return _open_lines(text)
    layout = find_layout(text, "\t" if format_ == "tsv" else ",")
    if undecided and _is_lines(layout, wanted):
        return _open_lines(text)
    if layout is None:
        below = f" below line {options.skip_rows}" if options.skip_rows else ""
        raise ValueError(f"{name} is empty{below}: it does not even have a header")
    from fpcsa_np.sources.formats.csv.reader import DelimitedTable

    return DelimitedTable(text, layout)


def _open_lines(text: Text) -> Table:
    from fpcsa_np.sources.formats.lines import LinesTable

    return LinesTable(text)


def _warn_if_table(text: Text) -> None:
    """Warn if a file that is about to be read as one key per line looks like a table."""
    try:
        layout = find_layout(text, ",") if text.options.header is None else None
    except ValueError:
        return
    if layout is not None and not layout.title_lines:
        warn_if_table_read_as_lines(text.name, layout)


def _is_lines(layout: Layout | None, wanted: Sequence[str] | None) -> bool:
    """Whether to read one key per line.

    That is so for a file of one column, unless it is wanted by a name that only a header could
    give.
    """
    if layout is None:
        return not wanted
    if len(layout.header) > 1:
        return False
    return not wanted or (
        list(wanted) == [DEFAULT_COLUMN] and not match_column(DEFAULT_COLUMN, layout.header)
    )


def _looks_binary(sample: bytes) -> bool:
    """Whether there is a NUL in the first line, or a great many control characters.

    A stray NUL in a later value is still text.
    """
    first_line = re.split(rb"[\r\n]", sample, maxsplit=1)[0]
    return b"\0" in first_line or len(_CONTROL.findall(sample)) > max(8, len(sample) // 16)
