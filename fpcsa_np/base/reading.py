"""Reading options: what a user can state about a file when its content does not tell."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from numbers import Integral
from pathlib import PurePath
from typing import Any, NamedTuple

FORMATS = ("csv", "tsv", "lines", "jsonl", "parquet", "arrow", "npy", "npz", "xlsx")
_SUFFIXES = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".tab": "tsv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
    ".parquet": "parquet",
    ".arrow": "arrow",
    ".feather": "arrow",
    ".npy": "npy",
    ".npz": "npz",
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "xlsx"),
}
_NON_TEXT_OPTIONS = {"skip_rows": (Integral, "a whole number"), "header": (bool, "True or False")}
_COMPRESSION_SUFFIX = re.compile(r"\.(?:gz|gzip|zst|zstd|bz2|lz4|xz|zip)$")


def format_from_suffix(path: str) -> str | None:
    """Return the format that a file's suffix stands for, ignoring a compression suffix."""
    return _SUFFIXES.get(PurePath(_COMPRESSION_SUFFIX.sub("", path.lower())).suffix)


class _DefaultQuote(str):
    """The double quote as a default, which can be told from one that the user gave."""


DEFAULT_QUOTE = _DefaultQuote('"')


def _is_left_out(name: str, value: object) -> bool:
    """Whether this value of an option means that the user did not give it."""
    if name == "quote":
        return value is DEFAULT_QUOTE
    return value == () if name == "null" else value is None


class ColumnOptions(NamedTuple):
    """How to parse one column, which a reader knows more about than the user's options say."""

    decimal: str | None
    date_format: str | None
    number_warning: str | None = None
    """What to warn of if the column is parsed as numbers."""


@dataclass(frozen=True)
class ReadOptions:
    """The checked options of `source`. One that is None is to be detected."""

    format: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    skip_rows: int | None = None
    decimal: str | None = None
    header: bool | None = None
    null: tuple[str, ...] = ()
    quote: str = '"'
    """Empty if values are never quoted."""
    escape: str | None = None
    """Empty if the user has said that there is none."""
    date_format: str | None = None
    sheet: str | None = None
    table: str | None = None
    query: str | None = None
    given: frozenset[str] = field(default=frozenset(), compare=False, repr=False)
    """The names of the options that the user gave. The others are defaults, or were detected."""
    by_column: Mapping[str, ColumnOptions] | None = field(default=None, compare=False, repr=False)
    """Set by a reader that writes typed values as text, which the options must not misread."""

    @classmethod
    def from_user(cls, **options: Any) -> ReadOptions:
        """Check a user's options, and record which were given: all but None and an empty `null`."""
        given = {name: value for name, value in options.items() if not _is_left_out(name, value)}
        return cls(**given, given=frozenset(given))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle of version 0.2.0 does not say which options were given.
        changed = {name for name, value in state.items() if value != getattr(ReadOptions, name)}
        vars(self).update({"given": frozenset(changed)} | state)

    def overriding(self, outer: ReadOptions) -> ReadOptions:
        """Return the outer options, such as a list's, overridden by those that were given here."""
        overrides = {name: getattr(self, name) for name in self.given}
        return replace(outer, **overrides, given=self.given | outer.given)

    def __post_init__(self) -> None:
        self._check_types()
        self._check_characters()
        if self.format not in (None, *FORMATS):
            raise ValueError(f"unknown format {self.format!r}; choose from {', '.join(FORMATS)}")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except LookupError:
                raise ValueError(
                    f"unknown encoding {self.encoding!r}; examples are cp1252, utf-16 and shift_jis"
                ) from None
        if self.skip_rows is not None and self.skip_rows < 0:
            raise ValueError(f"`skip_rows=` cannot be negative, but is {self.skip_rows}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"the decimal mark must be '.' or ',', not {self.decimal!r}")
        if self.date_format is not None and "%" not in self.date_format:
            raise ValueError(
                "`date_format=` takes the codes of strptime, such as '%d/%m/%Y', "
                f"not {self.date_format!r}"
            )
        if self.table is not None and self.query is not None:
            raise ValueError("give `table=` or `query=`, not both")

    def reject_options(self, name: str, *options: str) -> None:
        """Raise if any of these options was given for the source `name`, which cannot use it.

        They are among "sheet", "table" and "query". These choose the rows, so to ignore one would
        be to answer another question.
        """
        for option in options:
            if getattr(self, option) is not None:
                needed = "workbook" if option == "sheet" else "database"
                raise ValueError(f"{name} is not a {needed}, so `{option}=` does not apply to it")

    def _check_types(self) -> None:
        for name, value in vars(self).items():
            expected, description = _NON_TEXT_OPTIONS.get(name, (str, "text"))
            if name in ("given", "by_column") or (value is None and name != "quote"):
                continue
            for item in value if name == "null" else [value]:
                if not isinstance(item, expected):
                    raise TypeError(f"`{name}=` must be {description}, not {item!r}")

    def _check_characters(self) -> None:
        """Check that the delimiter, the quote and the escape are distinct ASCII characters."""
        characters = {
            "delimiter": self.delimiter,
            "quote": self.quote or None,
            "escape": self.escape or None,
        }
        given = {name: char for name, char in characters.items() if char is not None}
        for name, char in given.items():
            if len(char) != 1 or not char.isascii() or char in "\r\n\0":
                raise ValueError(
                    f"the {name} must be one ASCII character other than a line end, not {char!r}"
                )
        for (name, char), (other_name, other_char) in combinations(given.items(), 2):
            if char == other_char:
                raise ValueError(f"the {name} and the {other_name} cannot both be {char!r}")
