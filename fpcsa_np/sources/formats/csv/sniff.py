"""Find the separator and the header of a delimited file from its first lines.

`csv.Sniffer` is not used: it always answers, and here a doubt has to become a message.
"""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.sources.column_names import MAX_COLUMNS, too_wide
from fpcsa_np.sources.formats.csv.quoting import SEPARATORS, Escapes
from fpcsa_np.sources.io import streams
from fpcsa_np.sources.io.encoding import Text, not_utf8

_SAMPLE_LINES = 300
_KEPT_ROWS = 20
_LONGEST_TITLE = 30
_LINE = re.compile(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+")
_EXCEL_HINT = re.compile(r'"?sep=([,;\t|])"?[,;\t|]*\s*', re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """How a delimited file is laid out."""

    delimiter: str
    header: tuple[str, ...]
    """The names, or "0", "1", ... if there are none. A blank one ends every row."""
    header_line: bytes
    """As it is written, if it is."""
    sample: list[list[str]]
    """The first rows, with a character for each byte."""
    body_start: int
    """The offset of the first byte after the header, in the file as UTF-8."""
    title_lines: int
    """Lines above the header that were taken for a title."""
    padded: bool
    """Every separator in the header is followed by a space."""
    agreement: float
    """The share of the sampled rows that are as wide as the header."""


@dataclass(frozen=True)
class _Record:
    cells: list[str]
    first_line: int
    end_line: int

    @cached_property
    def filled(self) -> int:
        return sum(bool(cell.strip(" \t")) for cell in self.cells)


def find_layout(text: Text, usual: str) -> Layout | None:
    """Return the layout, or None if there is no text. `usual` is the format's own separator."""
    name, options, escapes = text.name, text.options, Escapes(text.options)
    skip = options.skip_rows or 0
    # Latin-1 maps bytes to characters one to one, so offsets carry over to the file.
    head = escapes.hide(text.head).decode("latin-1")
    lines = [line.group() for line in islice(_LINE.finditer(head), skip + _SAMPLE_LINES)]
    separators = options.delimiter or SEPARATORS
    if skip < len(lines) and (hint := _EXCEL_HINT.fullmatch(lines[skip])):
        separators = options.delimiter or hint.group(1)
        skip += 1
    tried, failure = {}, None
    for separator in (s for s in separators if s not in (options.quote, options.escape)):
        try:
            if layout := _try(lines, skip, separator, options):
                tried[separator] = layout
        except csv.Error as error:  # to the wrong separator, a wide row is one oversized cell
            failure = error
    if failure and not tried:
        raise ValueError(f"{name} has no readable header: {failure}")
    layout = _choose(tried, name, usual) if tried else None
    if not text.source.is_short and (layout is None or not text.head.endswith((b"\n", b"\r"))):
        raise ValueError(
            f"{name}: the first row must end within the first {streams.HEAD_BYTES:,} bytes, "
            "which is the limit"
        )
    if layout is None:
        return None
    if len(layout.header) > MAX_COLUMNS:
        raise too_wide(name)
    try:
        names = (escapes.restore(cell.encode("latin-1")).decode() for cell in layout.header)
        return replace(layout, header=tuple(names))
    except UnicodeDecodeError as error:
        raise ValueError(f"{name}, header: {not_utf8(error.object)}") from None


def _choose(tried: dict[str, Layout], name: str, usual: str) -> Layout:
    plain = tried.get(usual) or next(iter(tried.values()))
    wide = [layout for layout in tried.values() if len(layout.header) > 1]
    if not wide:
        return plain

    def merit(layout: Layout) -> tuple[float, bool]:
        return layout.agreement, not layout.title_lines

    top = max(map(merit, wide))
    best = [layout for layout in wide if merit(layout) == top]
    if usual == "\t" and plain in best:
        return plain
    if len(best) > 1:
        choices = " or ".join(repr(layout.delimiter) for layout in best)
        raise ValueError(
            f"{name} could be separated by {choices}; say which with `source(delimiter=)`"
        )
    # One column whose cells hold another separator is a valid file, not a table with a title.
    if len(plain.header) == 1 and plain.agreement == 1:
        doubtful_title = best[0].title_lines == 1 and " " not in plain.header[0].strip()
        if doubtful_title or (best[0].title_lines and best[0].agreement < 1):
            return plain
    return best[0]


def _try(lines: list[str], skip: int, delimiter: str, options: ReadOptions) -> Layout | None:
    records = _records(lines, skip, delimiter, options.quote, padded=False)
    if not any(record.filled for record in records):
        return None
    named, start = options.header is not False, _first_filled(records)
    if named and options.skip_rows is None:
        start = _header_index(records)
    first = records[start]
    title_lines = first.first_line - records[_first_filled(records)].first_line
    padded = named and len(first.cells) > 1 and all(c.startswith(" ") for c in first.cells[1:])
    if padded:
        records, start = _records(lines, first.first_line, delimiter, options.quote, padded=True), 0
        first = records[0]
    rows = [record.cells for record in records[start:] if record.filled]
    # The sample may end inside a quoted cell, which leaves its last record short.
    if len(rows) > 2 and records[-1].end_line - records[-1].first_line > 1:
        rows.pop()
    header, body = first.cells, rows[1:]
    if not named:
        width = max(map(len, rows)) if "" in options.null else len(first.cells)
        header = list(map(str, range(width)))
    elif body and all(row[len(header) :] == [""] for row in body):
        header = [*header, ""]
    written = "".join(lines[first.first_line : first.end_line]).rstrip("\r\n")
    return Layout(
        delimiter=delimiter,
        header=tuple(header),
        header_line=written.encode("latin-1") if named else b"",
        sample=body[:_KEPT_ROWS],
        body_start=sum(map(len, lines[: first.end_line if named else skip])),
        title_lines=title_lines,
        padded=padded,
        agreement=(1 + sum(len(row) == len(header) for row in body)) / (1 + len(body)),
    )


def _records(
    lines: list[str], skip: int, delimiter: str, quote: str, *, padded: bool
) -> list[_Record]:
    reader = csv.reader(
        lines[skip:],
        delimiter=delimiter,
        quotechar=quote or None,
        quoting=csv.QUOTE_MINIMAL if quote else csv.QUOTE_NONE,
        skipinitialspace=padded,
    )
    records: list[_Record] = []
    try:
        for cells in reader:
            first = records[-1].end_line if records else skip
            records.append(_Record(cells, first, skip + reader.line_num))
    except csv.Error:
        # A cell beyond the csv module's size limit only ends the sample.
        if not records:
            raise
    return records


def _first_filled(records: list[_Record]) -> int:
    return next(index for index, record in enumerate(records) if record.filled)


def _header_index(records: list[_Record]) -> int:
    """Step over a title: lone cells, or a few short rows that an empty row sets apart."""
    first = _first_filled(records)
    widths = Counter(len(record.cells) for record in reversed(records) if record.filled)
    width = widths.most_common(1)[0][0]
    if len(records[first].cells) > width:
        return first
    for index in range(first + 1, min(first + _LONGEST_TITLE, len(records))):
        row, above = records[index], records[first:index]
        if len(row.cells) != width or row.filled <= max(record.filled for record in above):
            continue
        lone = all(record.filled <= 1 and _trails_off(record, 1) for record in above)
        short = all(_trails_off(record, min(2, row.filled - 1)) for record in above)
        # "id," over "1,x" is a header with an unnamed column.
        unnamed = len(above) == 1 and len(above[0].cells) == width == 2
        if (lone and not unnamed) or (short and not above[-1].filled):
            return index
        break
    return first


def _trails_off(record: _Record, after: int) -> bool:
    """Whether all the record's text is in its first `after` cells."""
    return not any(cell.strip(" \t") for cell in record.cells[after:])
