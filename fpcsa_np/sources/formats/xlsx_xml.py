"""Searches the XML of an .xlsx workbook for what calamine does not tell, or tells too late.

For a workbook in another format nothing is found. Damage is left for calamine to report.
"""

from __future__ import annotations

import contextlib
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from xml.etree import ElementTree

from fpcsa_np.sources.io.streams import BLOCK_BYTES

MAX_SPARSE_CELLS = 2 * 10**7
"""The most cells that a nearly empty sheet may span. calamine takes 32 bytes for each."""

_DAMAGE = (zipfile.BadZipFile, zlib.error, KeyError, ElementTree.ParseError, RuntimeError, EOFError)
_FAILED_CELL = re.compile(rb' t="e"[ >]|(?<!t="str")><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>|</c>)')
_DIMENSION = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"')
_CELL = rb' r="([A-Z]{1,3})(\d{1,9})"[^>/]*+>\s*+'
_FILLED_CELL = re.compile(_CELL + rb"<(?!/)")
_NEGATIVE_CELL = re.compile(_CELL + rb"(?:<f[^>]*+>(?:[^<]*+</f>)?)?<(?:\w+:)?v>-")
_OVERLAP = 1024  # bytes; so that a cell at the end of a block is seen whole in the next


class SheetXml:
    """The XML of the sheet with this name."""

    def __init__(self, path: str, sheet: str) -> None:
        self._path = path
        self._member: zipfile.ZipInfo | None = None
        with contextlib.suppress(*_DAMAGE), zipfile.ZipFile(path) as archive:
            self._member = archive.getinfo(_members_by_sheet(archive)[sheet])

    def has_failed_cells(self) -> bool:
        """Whether any cell has an error, or a formula with no saved result.

        calamine gives these as empty cells.
        """
        suspects = (block for block in self._blocks() if b' t="e"' in block or b"</f>" in block)
        return any(map(_FAILED_CELL.search, suspects))

    def negative_cells(self) -> Iterator[tuple[int, int]]:
        """Yield the row and the column, from 0, of each cell that holds a negative number."""
        for block in self._blocks():
            for letters, row in _NEGATIVE_CELL.findall(block):
                yield int(row) - 1, _column_number(letters) - 1

    def oversized_span(self) -> tuple[int, int] | None:
        """Return the rows and columns that the values span, if too many for so few values."""
        if self._member is None:
            return None
        # A value takes some 20 bytes of XML, so a sheet with fewer bytes than cells is sparse.
        limit = max(MAX_SPARSE_CELLS, self._member.file_size)
        # The stated dimension is optional, and includes empty cells that have a style.
        stated = _DIMENSION.search(next(self._blocks(), b"")[:4096])
        if stated and _column_number(stated[1]) * int(stated[2]) <= limit:
            return None
        rows, letters = [], set()
        for block in self._blocks():
            if cells := _FILLED_CELL.findall(block):
                rows += [int(cells[0][1]), int(cells[-1][1])]
                letters |= {column for column, _ in cells}
        if not rows:
            return None
        columns = list(map(_column_number, letters))
        height, width = max(rows) - min(rows) + 1, max(columns) - min(columns) + 1
        return (height, width) if height * width > limit else None

    def _blocks(self) -> Iterator[bytes]:
        if self._member is None:
            return
        with (
            contextlib.suppress(*_DAMAGE),
            zipfile.ZipFile(self._path) as archive,
            archive.open(self._member) as content,
        ):
            text = b""
            while block := content.read(BLOCK_BYTES):
                yield (text := text[-_OVERLAP:] + block)


def _members_by_sheet(archive: zipfile.ZipFile) -> dict[str, str]:
    """Map each sheet's name to the member of the archive that holds it."""
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {relation.get("Id"): relation.get("Target", "") for relation in relations}
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    return {
        sheet.get("name", ""): posixpath.join("xl", targets.get(value, "")).lstrip("/")
        for sheet in sheets
        for attribute, value in sheet.items()
        if attribute.endswith("}id")
    }


def _column_number(letters: bytes) -> int:
    """Return a column's number, from 1.

    >>> _column_number(b"A"), _column_number(b"XFD")
    (1, 16384)
    """
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))
