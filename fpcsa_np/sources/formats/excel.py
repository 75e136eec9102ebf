"""Rewrites a workbook's sheet as CSV, so that titles, headers and nulls follow the CSV rules."""

from __future__ import annotations

import contextlib
import csv
import datetime as dt
import io
import re
import zipfile
import zlib
from decimal import Decimal
from typing import IO

from fpcsa_np.base.checks import needs_extra
from fpcsa_np.errors import warn
from fpcsa_np.sources.io.streams import BLOCK_BYTES, Input

with needs_extra("excel", "reading a workbook"):
    import python_calamine as calamine

_EXACT_IN_FLOAT = 2**53
_FAILED_CELL = re.compile(rb' t="e"[ >]|(?<!t="str")><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>|</c>)')


def rewrite_as_csv(source: Input, sheet: str | None) -> None:
    """Replace the input's content with one sheet as CSV. The sheet's first row is line 1."""
    try:
        with open(source.plain_file(), "rb") as file, calamine.load_workbook(file) as book:
            chosen = _choose_sheet(book, sheet, source.name)
    except calamine.CalamineError as error:
        raise ValueError(f"{source.name} cannot be read as a workbook: {error}") from error

    if _has_failed_cells(source.plain_file()):
        warn(
            f"{source.name} has a sheet with errors such as #N/A, or with formulas whose results "
            "were not saved; such cells are read as null"
        )

    def write(copy: IO[bytes]) -> None:
        with io.TextIOWrapper(copy, "utf-8", newline="") as text:
            # The reader starts at the first row, and at the first column that is in use.
            rows = chosen.iter_rows() if chosen.start else ()
            texts = ([_format_cell(cell, source.name) for cell in row] for row in rows)
            # A lone empty cell would be written as "", which is not null.
            csv.writer(text).writerows([] if row == [""] else row for row in texts)

    source.rewrite(write)


def _choose_sheet(
    book: calamine.CalamineWorkbook, sheet: str | None, name: str
) -> calamine.CalamineSheet:
    """Return the sheet with this name, or else the only visible one that is not empty."""
    if sheet is not None and sheet in book.sheet_names:
        return book.get_sheet_by_name(sheet)
    listed = ", ".join(map(repr, book.sheet_names))
    if sheet is not None:
        raise ValueError(f"{name} has no sheet {sheet!r} (`source(sheet=)`); it has {listed}")
    visible = (
        book.get_sheet_by_name(entry.name)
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


def _has_failed_cells(path: str) -> bool:
    """Whether any cell has an error, or a formula with no saved result.

    calamine gives these as empty cells, so only the XML tells.
    """
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive, contextlib.suppress(zipfile.BadZipFile, zlib.error):
        for member in archive.namelist():
            if member.startswith("xl/worksheets/") and member.endswith(".xml"):
                with archive.open(member) as content:
                    text = b""
                    while block := content.read(BLOCK_BYTES):
                        if _FAILED_CELL.search(text := text[-1024:] + block):
                            return True
    return False


def _format_cell(cell: object, name: str) -> str:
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
