"""The hints in a diff's result: reasons why values may differ only in how they are written.

Most rest on `Observations`, which are made while a column is read. `nearly_all_hints` needs only
the counts.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.arrays import decoded, text_lengths
from fpcsa_np.arrow.types import Tag, contains, is_text
from fpcsa_np.base.formatting import quote_names
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.logical_types import FLOATS, NUMBERS, TEXTS, UNTYPED, logical_type_of
from fpcsa_np.counts import Count
from fpcsa_np.tables.compare.column_type import ColumnType

_NUMERALS = "compared as text; `tolerance={tolerances}` compares {them} as numbers"
_STORED_NUMERALS = (
    "compared as text, so 1.50 differs from 1.5; if that is the cause, take the snapshot with "
    "`like=` set to a table that has numbers there"
)
_FORMATS = (
    "compared as text, which the two sides may spell in different ways; "
    "a typed table, such as a Parquet file, is compared with either by value"
)
_EMPTY_STRINGS = (
    'one side has empty strings where the other has nulls, and "" is not null; '
    "pandas and others write both as nothing"
)
_NULL_WORD = (
    "the text file has no nulls, though the other side has; "
    "if it writes them as a word such as NULL or NA, name that with `source(null=)`"
)
_GROUPED = (
    "a number such as 1.234 was read with a decimal point; "
    "if that separates thousands, give `source(decimal=',')`"
)
_BYTES = "bytes were compared with the other side's text as it stands, with no escapes decoded"
_LONG_DECIMAL = (
    "a decimal equals a float only if it is that float written shortest, and not between two "
    "snapshots; `tolerance=` allows for rounding"
)
_TEN_PLACES = (
    "the JSON has no number of more than 10 decimal places, to which pandas rounds; "
    "`tolerance=` allows for that"
)
_NESTED = (
    "a snapshot keeps no types inside nested values, so JSON's dates, decimals and nulls may "
    "differ in spelling; compare the tables themselves, or take the snapshot with `like=`"
)
_SINGLES = (
    "one side's numbers look like float32 written with more digits than it has, as 0.1 becomes "
    "0.1000000015; `tolerance=` allows for that"
)
_NO_TOLERANCE = (
    "`tolerance=` does not apply to the numbers in lists, structs, JSON or a column of mixed "
    "types, so they were compared exactly; round them first, or give them columns of their own"
)
_INNER_TYPES = (
    "the two sides have types inside it that cannot be reconciled, such as text and floats; "
    "convert one side"
)
_JSON_SCALARS = (
    "it holds JSON that is no array or object, which the other side may have with or without its "
    "quotes; compare it with a table that has a JSON type"
)
_PADDING = (
    "a snapshot holds the spaces that pad a char(n), and other text lacks them; if only one side "
    "is a char(n), compare the tables themselves"
)
_PINNED = (
    "PostgreSQL wrote it as text in UTC and with its default settings, which differ from the "
    "server's; export it with PGTZ=UTC, or take its snapshot again if version 0.2.0 took it"
)
_NULL_ENTRIES = "a map's null entry is not a missing one, as the null field of a struct or dict is"

THOUSANDS = r"^\s*[+-]?[1-9]\d{0,2}\.\d{3}\s*$"
"""Matches a numeral whose point may separate thousands."""

_SAMPLED_VALUES = 32  # in each batch
_MAX_FORMATS = 64
_NAMED_COLUMNS = 3  # in one hint
_NEARLY_ALL = 0.9
_TOO_FEW_TO_TELL = 10  # rows
_NUMERAL = re.compile(r"\s*[+−-]?[.,]?\d[\d.,' \u00a0\u202f]*(?:[eE][+-]?\d+)?\s*")
_PLAIN_INTEGER = re.compile(r"-?[1-9]\d*|0")
_TIME = re.compile(r"-?(?:\d+[-/]\w+[-/]\d|\d+:\d\d|\d+ (?:day|mon|year)|PT?\d).{0,40}")
_STRING_OR_DIGIT = re.compile(r'"((?:[^"\\]|\\.)*)"|\d')
_SAMPLED_CHARACTERS = 1000  # of a nested value's text
_BOOLEAN_PAIRS = [("true", "false"), ("True", "False"), ("TRUE", "FALSE"), ("t", "f")]
_BOOLEAN_FORMATS = {text: pair[0] for pair in _BOOLEAN_PAIRS for text in pair}


@dataclass
class Observations:
    """What the values of one side's column have shown so far.

    Threads share it without a lock, so a flag is only ever set and a format only ever added.

    Attributes:
        own, other: The column's type on this side and on the other.
        null: A null was seen.
        empty: An empty string was seen.
        free_text: Some text was no numeral, boolean, date or time.
        numerals: Some text was a numeral other than a plain integer.
        grouped: Some numeral had a point that may separate thousands.
        long_floats: Some float had more than 10 decimal places.
        sample: The first floats of some batch.
        inner_numbers: Some text was of a list or an object that holds a number.
        formats: How dates and times were written, with each digit as 9, and how true was.
        missed_tolerance: A tolerance was given for all numbers, but this column has none.
        inner_clash: The two nested types hold types that cannot be compared.
        json_scalars: Some value of a JSON column was no array or object.
    """

    own: ColumnType
    other: ColumnType
    null: bool = False
    empty: bool = False
    free_text: bool = False
    numerals: bool = False
    grouped: bool = False
    long_floats: bool = False
    sample: list[float | None] = field(default_factory=list)
    inner_numbers: bool = False
    formats: set[str] = field(default_factory=set)
    missed_tolerance: bool = False
    inner_clash: bool = False
    json_scalars: bool = False

    def observe(self, original: pa.Array, cast: pa.Array, options: ReadOptions) -> None:
        """Look at a batch's values before and after the cast, where the two types call for it."""
        own, other = self.own.logical, self.other.logical
        both_text = own in TEXTS and other in TEXTS
        if UNTYPED in (own, other):
            if original.null_count:
                self.null = True
            if both_text:
                self._look_for_empty(original)
            elif own == UNTYPED and other in FLOATS | {"decimal"}:
                # Files with semicolons come from countries where 1.000 is a thousand.
                if options.delimiter == ";":
                    self._look_for_grouping(original, options)
            elif other == "integer" and pa.types.is_decimal(cast.type):
                self._look_for_grouping(original, options)
        if both_text:
            self._sample_formats(original)
        elif Tag.JSON in (self.own.tag, self.other.tag):
            self._look_for_long_floats(cast)
            if cast.type == pa.float64() and not self.sample:
                self.sample = cast[:_SAMPLED_VALUES].to_pylist()

    def look_for_json_scalars(self, documents: pa.Array) -> None:
        """Look at the first values of a JSON column, as they are before any cast."""
        sample = filter(None, documents[:_SAMPLED_VALUES].to_pylist())
        if not all(document.lstrip().startswith(("[", "{")) for document in sample):
            self.json_scalars = True

    def _look_for_empty(self, text: pa.Array) -> None:
        if not self.empty and is_text(text.type) and not (lengths := text_lengths(text)).all():
            valid = buffers.validity(text)
            if valid is None or not lengths[valid].all():
                self.empty = True

    def _sample_formats(self, text: pa.Array) -> None:
        """Classify the first values, unless the column is known to hold free or nested text."""
        if self.free_text or len(self.formats) >= _MAX_FORMATS or "[]" in self.formats:
            return
        for value in filter(None, text[:_SAMPLED_VALUES].to_pylist()):
            if value in _BOOLEAN_FORMATS:
                self.formats.add(_BOOLEAN_FORMATS[value])
            elif _TIME.fullmatch(value):
                self.formats.add(re.sub(r"\d", "9", value))
            elif value[0] in "[{" and value[-1] in "]}":
                self._sample_inner_formats(value[:_SAMPLED_CHARACTERS])
            elif not _NUMERAL.fullmatch(value):
                self.free_text = True
            elif not _PLAIN_INTEGER.fullmatch(value):
                self.numerals = True

    def _sample_inner_formats(self, nested: str) -> None:
        """Note how the text of a list or an object writes its times and decimals."""
        self.formats.add("[]")
        for token in _STRING_OR_DIGIT.finditer(nested):
            if (string := token[1]) is None:
                self.inner_numbers = True
            elif _TIME.fullmatch(string):
                self.formats.add(re.sub(r"\d", "9", string))
            elif _NUMERAL.fullmatch(string) and not _PLAIN_INTEGER.fullmatch(string):
                self.formats.add('"9.9"')

    def has_inner_numbers(self) -> bool:
        """Whether there are numbers inside nested values, or among values of mixed types."""
        if self.own.type is None or not pa.types.is_nested(self.own.type):
            return self.inner_numbers
        return contains(self.own.type, lambda type_: logical_type_of(type_) in NUMBERS)

    def has_long_singles(self) -> bool:
        """Whether the sampled floats are all float32, and some fraction has too many digits."""
        if not self.sample:
            return False
        from fpcsa_np.casting import narrow_floats

        values = np.array(self.sample, np.float64)
        singles = narrow_floats.nearest(values, pa.float32())
        long = ~narrow_floats.is_shortest(values, singles)
        fractions = values[long] != np.floor(values[long])
        return bool(fractions.any() and narrow_floats.is_rounded(values[long], singles[long]).all())

    def _look_for_grouping(self, text: pa.Array, options: ReadOptions) -> None:
        if options.decimal is None and not self.grouped:
            import pyarrow.compute as pc

            if pc.any(pc.match_substring_regex(decoded(text), THOUSANDS)).as_py():
                self.grouped = True

    def _look_for_long_floats(self, floats: pa.Array) -> None:
        if not self.long_floats and floats.type == pa.float64():
            values = buffers.numbers(floats.drop_null(), np.float64)
            small = values[np.abs(values) < 1e5]
            if (small.round(10) != small).any():
                self.long_floats = True


ObservedColumns = Mapping[str, tuple[Observations, Observations]]
"""For each column, the old side's observations and the new side's."""


def column_hints(columns: ObservedColumns) -> list[str]:
    """Return a hint for each reason why these columns may differ only in how they are written."""
    names_by_reason: dict[str, list[str]] = {}
    for name, (old, new) in columns.items():
        for reason in dict.fromkeys([*_reasons(old, new), *_reasons(new, old)]):
            names_by_reason.setdefault(reason, []).append(name)
    return [_format_hint(reason, names) for reason, names in names_by_reason.items()]


def _reasons(here: Observations, there: Observations) -> list[str]:
    """Return the reasons that hold for a column, as seen from one of its two sides."""
    own, other = here.own, there.own
    no_free_text = not (here.free_text or there.free_text)
    either_in_snapshot = own.in_snapshot or other.in_snapshot
    singles_here, singles_there = here.has_long_singles(), there.has_long_singles()
    conditions = {
        _NUMERALS: no_free_text and here.numerals and not either_in_snapshot,
        _STORED_NUMERALS: no_free_text and here.numerals and either_in_snapshot,
        _FORMATS: no_free_text and here.formats and there.formats and here.formats != there.formats,
        _EMPTY_STRINGS: own.logical == UNTYPED and here.null and there.empty and not here.empty,
        _NULL_WORD: (
            (own.logical, other.logical) == (UNTYPED, "text")
            and there.null
            and not (here.null or own.in_snapshot)
        ),
        _GROUPED: here.grouped,
        _BYTES: own.logical == "bytes" and other.logical in TEXTS,
        _LONG_DECIMAL: own.logical == "decimal" and other.logical in FLOATS,
        _TEN_PLACES: (
            own.tag == Tag.JSON
            and there.long_floats
            and not here.long_floats
            and (singles_here or not singles_there)
        ),
        _SINGLES: singles_here and not singles_there and bool(there.sample),
        _NO_TOLERANCE: here.missed_tolerance and here.has_inner_numbers(),
        _NESTED: own.logical == "nested" and other.logical in TEXTS and either_in_snapshot,
        _INNER_TYPES: here.inner_clash,
        _JSON_SCALARS: here.json_scalars and (other.in_json_file or other.in_snapshot),
        _PADDING: own.tag == Tag.PADDED and other.in_snapshot,
        _PINNED: own.tag == Tag.PINNED
        and (other.in_snapshot or other.in_json_file or other.logical == UNTYPED),
        _NULL_ENTRIES: isinstance(own.type, pa.MapType) and isinstance(other.type, pa.StructType),
    }
    return [reason for reason, holds in conditions.items() if holds]


def _format_hint(reason: str, columns: list[str]) -> str:
    """Return the hint that gives this reason for these columns.

    >>> print(_format_hint(_NUMERALS, ["price"]))
    column 'price': compared as text; `tolerance={'price': 0}` compares it as numbers
    """
    named = columns[:_NAMED_COLUMNS]
    noun, pronoun = ("columns", "them") if len(columns) > 1 else ("column", "it")
    more = f" and {len(columns) - len(named)} more" if named != columns else ""
    explanation = reason.format(tolerances=dict.fromkeys(named, 0), them=pronoun)
    return f"{noun} {quote_names(named)}{more}: {explanation}"


def blank_line_hints(columns: ObservedColumns, rows: tuple[int, int]) -> list[str]:
    """Return a hint if one side's extra rows may be all null, and so missing from a CSV file.

    `columns` must be all that were compared, and `rows` the old and the new number of rows.
    """
    for side in (0, 1):
        observed = [pair[side] for pair in columns.values()]
        may_be_blank = all(column.null and column.other.logical == UNTYPED for column in observed)
        if may_be_blank and rows[side] > rows[1 - side]:
            return ["a row of only nulls is a blank line in a text file, and those are skipped"]
    return []


def nearly_all_hints(
    old_rows: int, new_rows: int, unpaired: Count, removed: Count | None, columns: dict[str, Count]
) -> tuple[str, ...]:
    """Return hints if nearly every row or key differs, or nearly every value of a column.

    Args:
        unpaired: The rows of either side that have no partner on the other.
        removed: The old side's share of those. None if there is no key.
        columns: The number of rows in which each column changed.
    """
    hints = []
    unpaired_in_smaller = (unpaired.estimate - abs(old_rows - new_rows)) / 2
    if _is_nearly_all(unpaired_in_smaller, min(old_rows, new_rows), unpaired):
        hints.append(
            "nearly every row differs: check the formatting, or give a key"
            if removed is None
            else "nearly every key differs: check its formatting"
        )
    for name, count in columns.items():
        if removed and _is_nearly_all(count.estimate, old_rows - removed.estimate, removed):
            hints.append(f"column {name!r} differs in nearly every row: check its formatting")
    return tuple(hints)


def _is_nearly_all(some: float, rows: float, noise: Count) -> bool:
    """Whether `some` is nearly all of `rows`, and these are enough to tell.

    `noise` is the estimate from which one of the two was worked out. Fewer rows than the width of
    its interval prove nothing.
    """
    return rows >= max(_TOO_FEW_TO_TELL, noise.high - noise.low) and some >= _NEARLY_ALL * rows
