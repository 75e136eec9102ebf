"""Reads a workbook's sheet by rewriting it as CSV, so that titles and headers follow the CSV rules.

In the CSV a number or a date looks like any other text, yet `decimal` and `date_format` are meant
for text cells alone. So each column is given options of its own, by what its cells hold.
"""

from __future__ import annotations

import contextlib
import datetime as dt
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal
from typing import IO

from fpcsa_np.base.checks import needs_extra
from fpcsa_np.base.formatting import quote_names
from fpcsa_np.base.reading import ColumnOptions, ReadOptions
from fpcsa_np.errors import warn
from fpcsa_np.sources.formats.csv.reader import DelimitedTable, column_names
from fpcsa_np.sources.formats.csv.sniff import find_layout
from fpcsa_np.sources.formats.xlsx_xml import MAX_SPARSE_CELLS, SheetXml
from fpcsa_np.sources.io.encoding import Text
from fpcsa_np.sources.io.streams import Input
from fpcsa_np.sources.table import Table

with needs_extra("excel", "reading a workbook"):
    import python_calamine as calamine

_EXACT_IN_FLOAT = 2**53
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
# A numeral whose one separator may be a decimal mark or may separate thousands.
_AMBIGUOUS = re.compile(r"\s*[+−-]?[1-9]\d{0,2}[.,]\d{3}\s*")
_DECIMAL_COMMA = re.compile(r"\s*[+−-]?\d[\d.' \u00a0\u202f]*,\d+\s*")
_DAY_AND_CLOCK = re.compile(r"(.*?)((?:T|,? +)\d\d?:\d\d.*)?", re.DOTALL)


def open_sheet(source: Input, options: ReadOptions) -> Table:
    """Open one sheet. The input's content becomes its CSV, in which the first row is line 1."""
    path, name = source.plain_file(), source.name
    try:
        with open(path, "rb") as file, calamine.load_workbook(file) as book:
            sheet = _choose_sheet(book, options.sheet, path, name)
    except calamine.CalamineError as error:
        raise ValueError(f"{name} cannot be read as a workbook: {error}") from error
    writer = _SheetWriter(sheet, options, name)
    source.rewrite(writer.write)
    _warn_of_lost_values(SheetXml(path, sheet.name), writer.times, name)
    text = Text(source, writer.csv_options())
    if (layout := find_layout(text, ",")) is None:
        below = f" below line {options.skip_rows}" if options.skip_rows else ""
        raise ValueError(f"{name} is empty{below}: it does not even have a header")
    by_column = {x: writer.column_options(i, x) for i, x in enumerate(column_names(layout))}
    return DelimitedTable(Text(source, replace(text.options, by_column=by_column)), layout)


class _SheetWriter:
    """Writes a sheet as CSV, and works out the options with which to read that.

    A cell's text is its key, so it depends on the options only where nothing else will do: in a
    column where an option must apply to a text cell, and would misread a typed one.

    Attributes:
        times: The row and column, from 0, of each cell that was written as a time of day.
    """

    def __init__(self, sheet: calamine.CalamineSheet, options: ReadOptions, name: str) -> None:
        self._sheet, self._options, self._name = sheet, options, name
        self.times: set[tuple[int, int]] = set()
        self._ambiguous: dict[int, str] = {}  # by column; one with a comma if there is one
        self._with_decimal_commas: set[int] = set()
        self._typed_null: str | None = None
        # The columns in which text needs the decimal comma, and so 1.234 is written as 1.2340.
        self._padded: set[int] = set()
        if options.decimal == ",":
            self._padded = self._columns_with(
                lambda x: isinstance(x, str) and _AMBIGUOUS.fullmatch(x)
            )
        # The columns in which text is rewritten as ISO dates. Only a format of year, day and month
        # would be applied to a date cell, whose text looks like it.
        self._as_iso: set[int] = set()
        if re.match(r"%Y.%d", options.date_format or ""):
            self._as_iso = self._columns_with(lambda cell: isinstance(cell, dt.date))

    def write(self, copy: IO[bytes]) -> None:
        """Write the CSV, from the first row and from the first column that is in use."""
        with io.TextIOWrapper(copy, "utf-8", newline="") as text:
            for number, row in enumerate(self._rows()):
                if row.count("") < len(row):
                    cells = [
                        "" if cell == "" else self._format(cell, number, column)
                        for column, cell in enumerate(row)
                    ]
                    text.write(",".join(cells))
                text.write("\r\n")
        if self._typed_null is not None:
            warn(
                f"{self._name} has the value {self._typed_null} in cells that are not text, "
                "and `null=` made those null too; if it is meant for another input, "
                "give it to that alone"
            )

    def csv_options(self) -> ReadOptions:
        """Return the options for the CSV that was written."""
        options = self._options
        # With None, text such as 4.500 gets the hints that it gets in a CSV file.
        decimal = options.decimal or (None if self._ambiguous else ".")
        return replace(
            options,
            format="xlsx",
            encoding=None,
            delimiter=",",
            quote='"',
            escape="",
            decimal=decimal,
            null=(*options.null, "") if options.null else (),  # an empty cell is never text
        )

    def column_options(self, column: int, name: str) -> ColumnOptions:
        """Return how to parse a column, so that no option misreads a typed cell."""
        date_format = None if column in self._as_iso else self._options.date_format
        numeral, warning = self._ambiguous.get(column, ""), None
        # Text such as 1,234 is doubtful anywhere, and 4.500 among decimal commas.
        is_doubtful = "," in numeral or (numeral and column in self._with_decimal_commas)
        if is_doubtful and not self._options.decimal:
            warning = (
                f"{self._name}, column {name!r}: the text {numeral!r} could hold a decimal "
                f"mark or a thousands separator, and as a number is {numeral.replace(',', '')}; "
                "name the decimal mark with `source(decimal='.')` or `source(decimal=',')`"
            )
        return ColumnOptions("," if column in self._padded else ".", date_format, warning)

    def _rows(self) -> Iterator[list[object]]:
        return self._sheet.iter_rows() if self._sheet.start else iter(())

    def _columns_with(self, test: Callable[[object], object]) -> set[int]:
        """Return the columns in which some cell passes the test."""
        return {n for row in self._rows() for n, cell in enumerate(row) if cell and test(cell)}

    def _format(self, cell: object, row: int, column: int) -> str:
        if isinstance(cell, str):
            return self._format_text(cell, column)
        text = _format_value(cell, self._name)
        if isinstance(cell, dt.time):
            self.times.add((row, column + self._sheet.start[1]))
        digits, e, exponent = text.partition("e")
        if column in self._padded and _AMBIGUOUS.fullmatch(digits):
            text = f"{digits}0{e}{exponent}"  # no thousands separator is followed by four digits
        if text in self._options.null:  # such as -999, which a sheet holds as a number
            self._typed_null = text
        return text

    def _format_text(self, text: str, column: int) -> str:
        if column in self._as_iso:
            text = _as_iso_date(text, str(self._options.date_format))
        if "," in text or "." in text:
            if _AMBIGUOUS.fullmatch(text):
                if "," not in self._ambiguous.get(column, ""):
                    self._ambiguous[column] = text.strip()
            elif _DECIMAL_COMMA.fullmatch(text):
                self._with_decimal_commas.add(column)
        if not _NEEDS_QUOTES.search(text):
            return text
        return "" if text in self._options.null else '"' + text.replace('"', '""') + '"'


def _choose_sheet(
    book: calamine.CalamineWorkbook, sheet: str | None, path: str, name: str
) -> calamine.CalamineSheet:
    """Return the sheet with this name, or else the only visible one that is not empty."""

    def load(sheet: str) -> calamine.CalamineSheet:
        if span := SheetXml(path, sheet).oversized_span():
            raise ValueError(
                f"{name}: the sheet {sheet!r} spans {span[0]:,} rows and {span[1]:,} columns, "
                f"nearly all empty, and the limit for such a sheet is {MAX_SPARSE_CELLS:,} cells; "
                "delete the stray cells far from the table, or save the table as CSV"
            )
        return book.get_sheet_by_name(sheet)

    if sheet is not None and sheet in book.sheet_names:
        return load(sheet)
    listed = quote_names(book.sheet_names)
    if sheet is not None:
        raise ValueError(f"{name} has no sheet {sheet!r} (`source(sheet=)`); it has {listed}")
    visible = (
        load(entry.name)
        for entry in book.sheets_metadata
        if entry.visible == calamine.SheetVisibleEnum.Visible
        and entry.typ == calamine.SheetTypeEnum.WorkSheet
    )
    non_empty = (candidate for candidate in visible if candidate.start)
    first = next(non_empty, None)
    if first is None:
        raise ValueError(f"{name} has no visible sheet with anything in it")
    if next(non_empty, None) is not None:
        raise ValueError(f"{name} has the sheets {listed}; say which with `source(sheet=)`")
    return first


def _warn_of_lost_values(xml: SheetXml, times: set[tuple[int, int]], name: str) -> None:
    """Warn of cells that calamine gives as empty, and of dates that it gives as times of day."""
    if xml.has_failed_cells():
        warn(
            f"{name} has a sheet with errors such as #N/A, or with formulas whose results "
            "were not saved; such cells are read as null"
        )
    # A date is stored as days since the epoch, and calamine takes any below 1 for a time.
    if times and (cell := next(filter(times.__contains__, xml.negative_cells()), None)):
        warn(
            f"{name} has dates before the workbook's first year, 1900 or 1904, or negative times, "
            f"as in row {cell[0] + 1}; only their time of day is read, so store them as text"
        )


def _as_iso_date(text: str, date_format: str) -> str:
    """Rewrite a date of this format in ISO 8601, and leave any other text as it is."""
    day_and_clock = _DAY_AND_CLOCK.fullmatch(text.strip())
    assert day_and_clock is not None
    with contextlib.suppress(ValueError, re.error):
        day = dt.datetime.strptime(day_and_clock[1], date_format).date()
        return f"{day}{day_and_clock[2] or ''}"
    with contextlib.suppress(ValueError, re.error):
        return str(dt.datetime.strptime(text.strip(), date_format))
    return text


def _format_value(cell: object, name: str) -> str:
    """Format a cell's value, ignoring its display format: 3 and not 3.0, ISO dates, true, false."""
    match cell:
        case bool():
            return str(cell).lower()
        case float() if cell.is_integer():
            if abs(cell) >= _EXACT_IN_FLOAT:
                warn(
                    f"{name} holds numbers of 16 digits or more, which a workbook rounds; "
                    "store long identifiers as text"
                )
            return str(int(Decimal(repr(cell))))
        case dt.timedelta():
            hours, rest = divmod(abs(cell), dt.timedelta(hours=1))
            sign = "-" if cell.days < 0 else ""
            return f"{sign}{hours:02}:{str(rest).partition(':')[2]}"
    return str(cell)
