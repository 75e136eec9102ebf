"""Finds the delimiter and the header of a CSV file from its first lines.

`csv.Sniffer` is not used: it always gives an answer, and here an unclear case must become a
message.
"""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice

from fpcsa_np.base.forks import cached_property
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.sources.column_names import MAX_COLUMNS, too_wide
from fpcsa_np.sources.formats.csv.quoting import DELIMITERS, Escapes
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
    """The names, or "0", "1", ... if there are none. A trailing delimiter adds a blank name."""
    header_line: bytes
    """The header as the file has it; empty if there is none."""
    sample: list[list[str]]
    """The first rows, decoded as Latin-1 so that each byte is one character."""
    body_start: int
    """The offset of the first byte after the header, in the file as UTF-8."""
    title_lines: int
    """Lines above the header that were taken for a title."""
    padded: bool
    """Every delimiter in the header is followed by a space."""
    agreement: float
    """The share of the sampled rows that are as wide as the header."""


@dataclass(frozen=True)
class _Record:
    """One record's values, and the lines that it spans: `first_line` to before `end_line`."""

    values: list[str]
    first_line: int
    end_line: int

    @cached_property
    def filled(self) -> int:
        """The number of values that are not blank."""
        return sum(bool(value.strip(" \t")) for value in self.values)


def find_layout(text: Text, usual: str) -> Layout | None:
    """Return the layout, or None if there is no text. `usual` is the format's own delimiter."""
    name, options, escapes = text.name, text.options, Escapes(text.options)
    skip = options.skip_rows or 0
    # Latin-1 maps bytes to characters one to one, so offsets carry over to the file.
    head = escapes.hide(text.head).decode("latin-1")
    lines = [line.group() for line in islice(_LINE.finditer(head), skip + _SAMPLE_LINES)]
    delimiters = options.delimiter or DELIMITERS
    if skip < len(lines) and (hint := _EXCEL_HINT.fullmatch(lines[skip])):
        delimiters = options.delimiter or hint.group(1)
        skip += 1
    candidates, failure = {}, None
    for delimiter in (d for d in delimiters if d not in (options.quote, options.escape)):
        try:
            if layout := _layout_with(lines, skip, delimiter, options):
                candidates[delimiter] = layout
        except csv.Error as error:  # with the wrong delimiter, a wide row is one oversized value
            failure = error
    if failure and not candidates:
        raise ValueError(f"{name} has no readable header: {failure}")
    layout = _choose_layout(candidates, name, usual) if candidates else None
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
        names = (escapes.restore(value.encode("latin-1")).decode() for value in layout.header)
        return replace(layout, header=tuple(names))
    except UnicodeDecodeError as error:
        raise ValueError(f"{name}, header: {not_utf8(error.object)}") from None


def _choose_layout(candidates: dict[str, Layout], name: str, usual: str) -> Layout:
    """Pick the delimiter whose rows best agree with their header. A tie is an error."""
    default = candidates.get(usual) or next(iter(candidates.values()))
    wide = [layout for layout in candidates.values() if len(layout.header) > 1]
    if not wide:
        return default

    def merit(layout: Layout) -> tuple[float, bool]:
        return layout.agreement, not layout.title_lines

    top = max(map(merit, wide))
    best = [layout for layout in wide if merit(layout) == top]
    if usual == "\t" and default in best:
        return default
    if len(best) > 1:
        choices = " or ".join(repr(layout.delimiter) for layout in best)
        raise ValueError(
            f"{name} could be separated by {choices}; say which with `source(delimiter=)`"
        )
    # One column whose values hold another delimiter is a valid file, not a table with a title.
    if len(default.header) == 1 and default.agreement == 1:
        doubtful_title = best[0].title_lines == 1 and " " not in default.header[0].strip()
        if doubtful_title or (best[0].title_lines and best[0].agreement < 1):
            return default
    return best[0]


def _layout_with(
    lines: list[str], skip: int, delimiter: str, options: ReadOptions
) -> Layout | None:
    """Return the layout that this delimiter gives after `skip` lines, or None if all are blank."""
    records = _records(lines, skip, delimiter, options.quote, padded=False)
    if not any(record.filled for record in records):
        return None
    has_header, start = options.header is not False, _first_filled(records)
    if has_header and options.skip_rows is None:
        start = _header_index(records)
    first = records[start]
    title_lines = first.first_line - records[_first_filled(records)].first_line
    padded = (
        has_header and len(first.values) > 1 and all(c.startswith(" ") for c in first.values[1:])
    )
    if padded:
        records, start = _records(lines, first.first_line, delimiter, options.quote, padded=True), 0
        first = records[0]
    rows = [record.values for record in records[start:] if record.filled]
    # The sample may end inside a quoted value, which leaves its last record short.
    if len(rows) > 2 and records[-1].end_line - records[-1].first_line > 1:
        rows.pop()
    header, body = first.values, rows[1:]
    if not has_header:
        width = max(map(len, rows)) if "" in options.null else len(first.values)
        header = list(map(str, range(width)))
    elif body and all(row[len(header) :] == [""] for row in body):
        header = [*header, ""]
    written = "".join(lines[first.first_line : first.end_line]).rstrip("\r\n")
    return Layout(
        delimiter=delimiter,
        header=tuple(header),
        header_line=written.encode("latin-1") if has_header else b"",
        sample=body[:_KEPT_ROWS],
        body_start=sum(map(len, lines[: first.end_line if has_header else skip])),
        title_lines=title_lines,
        padded=padded,
        agreement=(1 + sum(len(row) == len(header) for row in body)) / (1 + len(body)),
    )


def _records(
    lines: list[str], skip: int, delimiter: str, quote: str, *, padded: bool
) -> list[_Record]:
    """Parse the lines that follow the first `skip`."""
    reader = csv.reader(
        lines[skip:],
        delimiter=delimiter,
        quotechar=quote or None,
        quoting=csv.QUOTE_MINIMAL if quote else csv.QUOTE_NONE,
        skipinitialspace=padded,
    )
    records: list[_Record] = []
    try:
        for values in reader:
            first = records[-1].end_line if records else skip
            records.append(_Record(values, first, skip + reader.line_num))
    except csv.Error:
        # A value beyond the csv module's size limit only ends the sample.
        if not records:
            raise
    return records


def _first_filled(records: list[_Record]) -> int:
    """Return the index of the first record that is not blank."""
    return next(index for index, record in enumerate(records) if record.filled)


def _header_index(records: list[_Record]) -> int:
    """Return the index of the header, stepping over any title.

    A title is rows of one value each, or a few short rows that an empty row sets apart.
    """
    first = _first_filled(records)
    widths = Counter(len(record.values) for record in reversed(records) if record.filled)
    width = widths.most_common(1)[0][0]
    if len(records[first].values) > width:
        return first
    for index in range(first + 1, min(first + _LONGEST_TITLE, len(records))):
        row, above = records[index], records[first:index]
        if len(row.values) != width or row.filled <= max(record.filled for record in above):
            continue
        lone = all(record.filled <= 1 and _is_blank_after(record, 1) for record in above)
        short = all(_is_blank_after(record, min(2, row.filled - 1)) for record in above)
        # "id," over "1,x" is a header with an unnamed column.
        unnamed = len(above) == 1 and len(above[0].values) == width == 2
        if (lone and not unnamed) or (short and not above[-1].filled):
            return index
        break
    return first


def _is_blank_after(record: _Record, count: int) -> bool:
    """Whether all the record's text is in its first `count` values."""
    return not any(value.strip(" \t") for value in record.values[count:])
