"""Signs that delimited text is being misread. Each is a warning; none changes what is read."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.from_text import NULL_WORDS
from fpcsa_np.errors import warn
from fpcsa_np.sources.formats.csv.quoting import Grammar
from fpcsa_np.sources.formats.csv.sniff import Layout

_TOTALS = re.compile(rb'[\r\n]"?((?:grand )?totals?:?)"?[,;\t|][^\r\n]*[\s,;|]*\Z', re.IGNORECASE)
# A number, a date, an e-mail address, or a UUID or a hash.
_DATUM = re.compile(r"[-+]?\d[\d.,:/ TZ+-]*|\S+@\S+\.\w+|(?=.*\d)[\da-fA-F-]{16,}")
_WORD = re.compile(r"[^\W\d]{2}\D*")
_YEAR = re.compile(r"(?:19|20)\d\d")
_NEAR = 1 << 16  # bytes that are searched after a block's first backslash
_SUSPECTS = 100


def about_layout(name: str, layout: Layout, options: ReadOptions, head: bytes) -> None:
    """Warn of what the first rows show."""
    first = layout.header[0][:60]
    if layout.title_lines:
        unused = next((mark for mark in "|;~^" if mark.encode() not in head), "|")
        _warn(
            f"{name}: took the text above the header ({first!r}, ...) for a title and skipped it; "
            "`source(skip_rows=)` says where the header is, and a separator that does not occur, "
            f"as in `source(delimiter={unused!r})`, reads one column"
        )
    if options.header is None and _is_data(layout.header, layout.sample):
        _warn(
            f"{name}: the first row ({first!r}{', ...' * (len(layout.header) > 1)}) looks like "
            "data but was taken for the header; give `source(header=False)` to read it as a row, "
            "or `source(header=True)` if it is the header"
        )
    cells = [cell for row in (layout.header, *layout.sample) for cell in row]
    opened = [cell for cell in cells if cell.startswith("'")]
    closed = sum(len(cell) > 1 and cell.endswith("'") for cell in cells)
    if options.quote == '"' and b'"' not in head and closed == len(opened) > len(layout.sample) / 2:
        _warn(
            f"{name}: single quotes, as in {opened[0][:60]}, were read as part of the cells; "
            """give `source(quote="'")` to remove them, or `source(quote='')` to keep them"""
        )


def about_lines(name: str, layout: Layout) -> None:
    """Warn of a table that is read as a key per line."""
    if len(layout.sample) < 2 or _is_data(layout.header, layout.sample) or layout.agreement < 1:
        return
    if len(layout.header) > 1 or all(_DATUM.fullmatch(row[0]) for row in layout.sample):
        _warn(
            f"{name} looks like a table with the column {layout.header[0][:60]!r}, but each line "
            "was taken for a key, the first too; name a column with `key=`, "
            "or give `source(format='lines')`"
        )


def about_last_row(name: str, block: bytes) -> None:
    """Warn of a row of totals."""
    if totals := _TOTALS.search(b"\n" + block[-4096:]):
        _warn(
            f"{name}: the last row starts with {totals.group(1).decode()!r} and was read as data; "
            "remove it if it is a row of totals"
        )


def about_repeated_header(
    name: str, block: bytes, layout: Layout, position: int, cells: pa.Array
) -> None:
    """Warn of the header among the rows. `cells` are the block's column at `position`."""
    name_there = layout.header[position]
    if not layout.header_line or not may_hold(cells, name_there, "\ufeff" + name_there):
        return
    line = re.escape(layout.header_line)
    if layout.header_line in block and re.search(
        rb"[\r\n](?:%b)?%b[\r\n]" % (codecs.BOM_UTF8, line), b"\n" + block
    ):
        _warn(
            f"{name}: the header comes again among the rows, and was read as one of them; "
            "give the files that were joined one by one, or remove it"
        )


def about_backslashes(name: str, block: bytes, grammar: Grammar, options: ReadOptions) -> None:
    """Warn of the nulls and the escapes of a database's dump."""
    if (first := block.find(b"\\")) < 0:
        return
    near = (b"\n" + block[max(0, first - 1) : first + _NEAR])[first > 0 :]
    edge = rb"[%b\r\n]" % re.escape(grammar.delimiter)
    if "\\N" not in options.null and re.search(rb"%b\\N%b" % (edge, edge), near):
        _warn(rf"{name}: the cell \N was read as text; if it is null, give `source(null='\\N')`")
    if options.escape is not None:
        return
    # Only where no backslash is anything else, as one in a Windows path would be.
    escaped = set(re.findall(rb"\\(.)", near, re.DOTALL)) - {b"N"}
    known = {bytes([byte]) for byte in b"\\nrtbfv0\"'\r\n" + grammar.delimiter}
    # A cell such as "C:\" is well-formed, and with an escaped quote in it none is.
    quotes = b"\\" + grammar.quote in near and grammar.quote and not grammar.is_regular(block)
    if quotes or (grammar.delimiter in (b"\t", b"|") and escaped and escaped <= known):
        _warn(
            f"{name}: backslashes were read as text; if they are escapes, give "
            r"`source(escape='\\')`, and if not, `source(escape='')`"
        )


def about_swallowed_rows(name: str, block: bytes, rows: int, grammar: Grammar, width: int) -> None:
    """Warn of a quoted cell whose lines would each be a row if the quotes were plain text."""
    if not grammar.quote or grammar.quote not in block:
        return
    data = np.frombuffer(block, np.uint8)
    is_end = data == block[-1]
    if np.count_nonzero(is_end) <= rows:
        return
    ends = np.flatnonzero(is_end)
    starts = np.concatenate([[0], ends[:-1] + 1])
    separators, quotes = (
        np.diff(np.searchsorted(np.flatnonzero(data == mark[0]), ends), prepend=0)
        for mark in (grammar.delimiter, grammar.quote)
    )
    misfits = np.cumsum((separators != width - 1) & (ends - starts > 1))
    odd = np.flatnonzero(quotes % 2)
    fitting = (misfits[odd[:-1]] == misfits[odd[1:]]) & (separators[odd[:-1]] == width - 1)
    fitting &= (data[ends[odd[:-1]] - 1] != grammar.quote[0]) | (quotes[odd[:-1]] > 1)
    for first, last in np.column_stack([odd[:-1], odd[1:]])[fitting][:_SUSPECTS].tolist():
        opening, closing = block[starts[first] : ends[first]], block[starts[last] : ends[last]]
        leads = {
            _shape(line.split(grammar.delimiter)[0].decode("latin-1"))
            for line in (opening, closing)
        }
        # Two lines that fit may be chance, as with an address that has a comma in it.
        telling = last - first > 1 or grammar.delimiter == b"\t" or len(leads) == 1
        if telling and grammar.leaves_open(opening):
            _warn(
                f"{name}: {last - first + 1:,} lines that each look like a row were read as one, "
                f"because {opening[:60].decode(errors='replace').strip()!r} opens a quote; "
                "if quotes are plain text here, give `source(quote='')`"
            )
            return


def may_hold(cells: pa.Array, *texts: str) -> bool:
    """False if no cell is one of these. A view starts with its length and its first four bytes."""
    if cells.type != pa.string_view():
        return True
    starts = np.frombuffer(cells.buffers()[1], "<u8")[: 2 * len(cells) : 2]
    words = (
        len(text) | int.from_bytes(text[:4], "little") << 32 for text in map(str.encode, texts)
    )
    return any((starts == np.uint64(word)).any() for word in words)


def _is_data(header: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether some name is a datum, or has the shape of most of the cells below it.

    A word above a column of data outweighs that, and a run of years are names.
    """
    if not header[0].strip():  # how pandas starts a header, which may go on with 0, 1, 2
        return False
    years = [int(name) for name in header if _YEAR.fullmatch(name)]
    yearly = len(years) > 2 and years == list(range(years[0], years[0] + len(years)))
    found = False
    for position, name in enumerate(cell.strip() for cell in header[:_SUSPECTS]):
        below = [row[position].strip() for row in rows if position < len(row) and row[position]]
        data = [_DATUM.fullmatch(cell) for cell in below]
        if len(data) > 1 and all(data) and _WORD.fullmatch(name) and name.lower() not in NULL_WORDS:
            return False
        if not (yearly and _YEAR.fullmatch(name)):
            alike = sum(_shape(cell) == _shape(name) for cell in below)
            found |= bool(_DATUM.fullmatch(name) and all(data[:3]))
            found |= alike >= 2 and 2 * alike > len(below)
    return found


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def _warn(message: str) -> None:
    warn(message)
