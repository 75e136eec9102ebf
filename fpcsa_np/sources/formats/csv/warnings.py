"""Warns of signs that a CSV file is being misread. Nothing here changes what is read."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.from_text import NULL_TEXTS
from fpcsa_np.errors import warn
from fpcsa_np.sources.formats.csv.quoting import Grammar
from fpcsa_np.sources.formats.csv.sniff import Layout

_TOTALS = re.compile(rb'[\r\n]"?((?:grand )?totals?:?)"?[,;\t|][^\r\n]*[\s,;|]*\Z', re.IGNORECASE)
# A number, a date, an e-mail address, or a UUID or a hash.
_DATUM = re.compile(r"[-+]?\d[\d.,:/ TZ+-]*|\S+@\S+\.\w+|(?=.*\d)[\da-fA-F-]{16,}")
_WORD = re.compile(r"[^\W\d]{2}\D*")
_YEAR = re.compile(r"(?:19|20)\d\d")
_SEARCHED_BYTES = 1 << 16  # bytes that are searched after a block's first backslash
_SUSPECTS = 100  # the most columns, or pairs of lines, that one check looks at


def warn_about_layout(name: str, layout: Layout, options: ReadOptions, head: bytes) -> None:
    """Warn of a skipped title, a header that looks like data, and values in single quotes."""
    first = layout.header[0][:60]
    if layout.title_lines:
        unused = next((delimiter for delimiter in "|;~^" if delimiter.encode() not in head), "|")
        warn(
            f"{name}: took the text above the header ({first!r}, ...) for a title and skipped it; "
            "`source(skip_rows=)` says where the header is, and a separator that does not occur, "
            f"as in `source(delimiter={unused!r})`, reads one column"
        )
    if options.header is None and _is_data(layout.header, layout.sample):
        more = ", ..." if len(layout.header) > 1 else ""
        warn(
            f"{name}: the first row ({first!r}{more}) looks like "
            "data but was taken for the header; give `source(header=False)` to read it as a row, "
            "or `source(header=True)` if it is the header"
        )
    values = [value for row in (layout.header, *layout.sample) for value in row]
    opened = [value for value in values if value.startswith("'")]
    closed = sum(len(value) > 1 and value.endswith("'") for value in values)
    if options.quote == '"' and b'"' not in head and closed == len(opened) > len(layout.sample) / 2:
        warn(
            f"{name}: single quotes, as in {opened[0][:60]}, were read as part of the values; "
            """give `source(quote="'")` to remove them, or `source(quote='')` to keep them"""
        )


def warn_if_table_read_as_lines(name: str, layout: Layout) -> None:
    """Warn if a file that is read as one key per line looks like a table with a header."""
    if len(layout.sample) < 2 or _is_data(layout.header, layout.sample) or layout.agreement < 1:
        return
    if len(layout.header) > 1 or all(_DATUM.fullmatch(row[0]) for row in layout.sample):
        warn(
            f"{name} looks like a table with the column {layout.header[0][:60]!r}, but each line "
            "was taken for a key, the first too; name a column with `key=`, "
            "or give `source(format='lines')`"
        )


def warn_if_totals_row(name: str, block: bytes) -> None:
    """Warn if the file's last block ends with a row of totals."""
    if totals := _TOTALS.search(b"\n" + block[-4096:]):
        warn(
            f"{name}: the last row starts with {totals.group(1).decode()!r} and was read as data; "
            "remove it if it is a row of totals"
        )


def warn_if_header_repeats(
    name: str, block: bytes, layout: Layout, position: int, values: pa.Array
) -> None:
    """Warn if the header comes again as a row. `values` is the block's column at `position`."""
    column_name = layout.header[position]
    if not layout.header_line or not may_hold(values, column_name, "\ufeff" + column_name):
        return
    line = re.escape(layout.header_line)
    if layout.header_line in block and re.search(
        rb"[\r\n](?:%b)?%b[\r\n]" % (codecs.BOM_UTF8, line), b"\n" + block
    ):
        warn(
            f"{name}: the header comes again among the rows, and was read as one of them; "
            "give the files that were joined one by one, or remove it"
        )


def warn_about_backslashes(name: str, block: bytes, grammar: Grammar, options: ReadOptions) -> None:
    r"""Warn of \N and of backslash escapes, as a database's dump has, that were read as text."""
    if (first := block.find(b"\\")) < 0:
        return
    # Include the byte before the backslash. The start of the block counts as a line end.
    near = block[first - 1 : first + _SEARCHED_BYTES] if first else b"\n" + block[:_SEARCHED_BYTES]
    boundary = rb"[%b\r\n]" % re.escape(grammar.delimiter)
    if "\\N" not in options.null and re.search(rb"%b\\N%b" % (boundary, boundary), near):
        warn(rf"{name}: the value \N was read as text; if it is null, give `source(null='\\N')`")
    if options.escape is not None:
        return
    # Warn only if every backslash could be an escape, which those in a Windows path could not.
    escaped = set(re.findall(rb"\\(.)", near, re.DOTALL)) - {b"N"}
    known = {bytes([byte]) for byte in b"\\nrtbfv0\"'\r\n" + grammar.delimiter}
    # A value such as "C:\" is well-formed as it is, whereas one with an escaped quote never is.
    escaped_quotes = (
        b"\\" + grammar.quote in near and grammar.quote and not grammar.is_regular(block)
    )
    if escaped_quotes or (grammar.delimiter in (b"\t", b"|") and escaped and escaped <= known):
        warn(
            f"{name}: backslashes were read as text; if they are escapes, give "
            r"`source(escape='\\')`, and if not, `source(escape='')`"
        )


def warn_if_quote_swallows_rows(
    name: str, block: bytes, rows: int, grammar: Grammar, width: int
) -> None:
    """Warn of a quoted value whose lines would each be a row if the quotes were plain text."""
    if not grammar.quote or grammar.quote not in block:
        return
    data = np.frombuffer(block, np.uint8)
    is_end = data == block[-1]
    if np.count_nonzero(is_end) <= rows:
        return
    ends = np.flatnonzero(is_end)
    starts = np.concatenate([[0], ends[:-1] + 1])
    delimiters, quotes = (
        np.diff(np.searchsorted(np.flatnonzero(data == character[0]), ends), prepend=0)
        for character in (grammar.delimiter, grammar.quote)
    )

    # A line with an odd number of quotes opens or closes a value. Look for two such lines that,
    # like all those between them, have as many delimiters as a row.
    misfits = np.cumsum((delimiters != width - 1) & (ends - starts > 1))
    odd = np.flatnonzero(quotes % 2)
    fitting = (misfits[odd[:-1]] == misfits[odd[1:]]) & (delimiters[odd[:-1]] == width - 1)
    fitting &= (data[ends[odd[:-1]] - 1] != grammar.quote[0]) | (quotes[odd[:-1]] > 1)
    for first, last in np.column_stack([odd[:-1], odd[1:]])[fitting][:_SUSPECTS].tolist():
        opening, closing = block[starts[first] : ends[first]], block[starts[last] : ends[last]]
        first_shapes = {
            _shape(line.split(grammar.delimiter)[0].decode("latin-1"))
            for line in (opening, closing)
        }
        # Two lines that fit may be chance, as with an address that has a comma in it.
        convincing = last - first > 1 or grammar.delimiter == b"\t" or len(first_shapes) == 1
        if convincing and grammar.leaves_open(opening):
            warn(
                f"{name}: {last - first + 1:,} lines that each look like a row were read as one, "
                f"because {opening[:60].decode(errors='replace').strip()!r} opens a quote; "
                "if quotes are plain text here, give `source(quote='')`"
            )
            return


def may_hold(values: pa.Array, *texts: str) -> bool:
    """Return False only if no value is one of these texts.

    This is quick but not exact: it compares the start of each string view, which is the value's
    length and first four bytes.
    """
    if values.type != pa.string_view():
        return True
    starts = np.frombuffer(values.buffers()[1], "<u8")[: 2 * len(values) : 2]
    prefixes = (
        len(text) | int.from_bytes(text[:4], "little") << 32 for text in map(str.encode, texts)
    )
    return any((starts == np.uint64(prefix)).any() for prefix in prefixes)


def _is_data(header: Sequence[str], rows: Sequence[Sequence[str]]) -> bool:
    """Whether the header looks like a row of data.

    It does if some name looks like a number, a date or an identifier, or has the shape of most
    values below it. A word above a column of such data outweighs that, and consecutive years count
    as names.
    """
    if not header[0].strip():  # how pandas starts a header, which may go on with 0, 1, 2
        return False
    years = [int(name) for name in header if _YEAR.fullmatch(name)]
    yearly = len(years) > 2 and years == list(range(years[0], years[0] + len(years)))
    looks_like_data = False
    for position, name in enumerate(value.strip() for value in header[:_SUSPECTS]):
        below = [row[position].strip() for row in rows if position < len(row) and row[position]]
        data = [_DATUM.fullmatch(value) for value in below]
        if len(data) > 1 and all(data) and _WORD.fullmatch(name) and name.lower() not in NULL_TEXTS:
            return False
        if not (yearly and _YEAR.fullmatch(name)):
            alike = sum(_shape(value) == _shape(name) for value in below)
            looks_like_data |= bool(_DATUM.fullmatch(name) and all(data[:3]))
            looks_like_data |= alike >= 2 and 2 * alike > len(below)
    return looks_like_data


def _shape(value: str) -> str:
    """Replace each run of digits with 0, so that "u1" and "u30" compare equal."""
    return re.sub(r"\d+", "0", value)
