"""Signs, noted while a column is read, that its cells may differ only in how they are spelled."""

import re
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.arrays import decoded, text_lengths
from fpcsa_np.arrow.types import is_text
from fpcsa_np.base.reading import ReadOptions

NUMERALS = "compared as text; `tolerance={tolerances}` compares {them} as numbers"
SPELLINGS = (
    "compared as text, which the two sides may spell in different ways; "
    "a typed table, such as a Parquet file, is compared with either by value"
)
BLANK = (
    'one side has empty strings where the other has nulls, and "" is not null; '
    "pandas and others write both as nothing"
)
NULL_WORD = (
    "the text file has no nulls, though the other side has; "
    "if it writes them as a word such as NULL or NA, name that with `source(null=)`"
)
GROUPED = (
    "a number such as 1.234 was read with a decimal point; "
    "if that separates thousands, give `source(decimal=',')`"
)
BYTES = "bytes were compared with the other side's text as it stands, with no escapes decoded"
LONG_DECIMAL = (
    "a decimal equals a float only if it is that float written shortest, and not between two "
    "snapshots; `tolerance=` allows for rounding"
)
TEN_PLACES = (
    "the JSON has no number of more than 10 decimal places, to which pandas rounds; "
    "`tolerance=` allows for that"
)
NESTED = (
    "a snapshot keeps no types inside nested values, so JSON's dates, decimals and nulls may "
    "differ in spelling; compare the tables themselves, or take the snapshot with `like=`"
)
NULL_ENTRIES = "a map's null entry is not a missing one, as the null field of a struct or dict is"

THOUSANDS = r"^\s*[+-]?[1-9]\d{0,2}\.\d{3}\s*$"
"""A numeral whose point may separate thousands."""

_SAMPLED_CELLS = 32
_MOST_SHAPES = 64
_NAMED_COLUMNS = 3
_NUMERAL = re.compile(r"\s*[+−-]?[.,]?\d[\d.,' \u00a0\u202f]*(?:[eE][+-]?\d+)?\s*")
_PLAIN_INTEGER = re.compile(r"-?[1-9]\d*|0")
_TIME = re.compile(r"-?(?:\d+[-/]\w+[-/]\d|\d+:\d\d|\d+ (?:day|mon|year)|PT?\d).{0,40}")
_BOOLEANS = {"true": "false", "True": "False", "TRUE": "FALSE", "t": "f"}
_BOOLEANS = {word: true for true, false in _BOOLEANS.items() for word in (true, false)}


@dataclass
class Observations:
    """What one side's cells have shown. Threads share it, so a clue is only ever added."""

    null: bool = False
    empty: bool = False
    words: bool = False
    numerals: bool = False
    """Other than plain integers."""
    grouped: bool = False
    long_floats: bool = False
    shapes: set[str] = field(default_factory=set)
    """Of the times and booleans, with each digit as 9."""

    def note_empty(self, text: pa.Array) -> None:
        """Look for an empty string."""
        if not self.empty and is_text(text.type) and not (lengths := text_lengths(text)).all():
            valid = buffers.validity(text)
            if valid is None or not lengths[valid].all():
                self.empty = True

    def note_spelling(self, text: pa.Array) -> None:
        """Look at the first cells, unless the column is known to hold plain words."""
        if self.words or len(self.shapes) >= _MOST_SHAPES:
            return
        for cell in filter(None, text[:_SAMPLED_CELLS].to_pylist()):
            if cell in _BOOLEANS or _TIME.fullmatch(cell):
                self.shapes.add(_BOOLEANS.get(cell) or re.sub(r"\d", "9", cell))
            elif not _NUMERAL.fullmatch(cell):
                self.words = True
            elif not _PLAIN_INTEGER.fullmatch(cell):
                self.numerals = True

    def note_grouping(self, text: pa.Array, options: ReadOptions) -> None:
        """Look for a number whose point may separate thousands."""
        if options.decimal is None and not self.grouped:
            import pyarrow.compute as pc

            if pc.any(pc.match_substring_regex(decoded(text), THOUSANDS)).as_py():
                self.grouped = True

    def note_places(self, floats: pa.Array) -> None:
        """Look for a float with more than 10 decimal places."""
        if not self.long_floats and floats.type == pa.float64():
            values = buffers.numbers(floats.drop_null(), np.float64)
            small = values[np.abs(values) < 1e5]
            if (small.round(10) != small).any():
                self.long_floats = True


def format_hint(doubt: str, columns: list[str]) -> str:
    """A hint about these columns.

    >>> print(format_hint(NUMERALS, ["price"]))
    column 'price': compared as text; `tolerance={'price': 0}` compares it as numbers
    """
    named, several = columns[:_NAMED_COLUMNS], len(columns) > 1
    more = f" and {len(columns) - len(named)} more" if named != columns else ""
    said = doubt.format(tolerances=dict.fromkeys(named, 0), them="them" if several else "it")
    return f"column{'s' * several} {', '.join(map(repr, named))}{more}: {said}"
