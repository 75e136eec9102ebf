"""Finds the column that a user means, whatever the letter case and the spaces."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence

from fpcsa_np.sources.table import (
    Table,
)

MAX_COLUMNS = 100_000
"""In a text file, where a wrong separator or a field named after its value can make any number."""

_LISTED_COLUMNS = 20


def match_column(wanted: str, available: Sequence[str]) -> str | None:
    """Find a column by its exact name, or else ignoring letter case and stray spaces.

    >>> match_column("order id", ["Order ID ", "price"])
    'Order ID '
    """
    matches = [name for name in available if name == wanted]
    matches = matches or [
        name for name in available if normalize_name(name) == normalize_name(wanted)
    ]
    if len(matches) > 1:
        found = ", ".join(map(repr, matches))
        raise ValueError(f"the column name {wanted!r} is ambiguous: it matches {found}")
    return matches[0] if matches else None


def normalize_name(word: str) -> str:
    """Reduce a name or a keyword to what a reader would call the same word."""
    return " ".join(unicodedata.normalize("NFKC", word).casefold().split())


def find_column(table: Table, wanted: str, argument: str) -> str:
    """Return the table's own spelling of a column's name."""
    try:
        found = match_column(wanted, table.schema.names)
    except ValueError as error:
        raise ValueError(f"{table.name}: {error}") from None
    if found is not None:
        return found
    advice = ""
    if table.options.delimiter is not None:
        advice = (
            "; if that is not its header, give `source(header=False)`, `source(skip_rows=)`, "
            "`source(delimiter=)` or `source(format='lines')`"
        )
    if table.options.header is False and table.untyped:
        advice = "; without a header, the columns are numbered"
    if "," in wanted and argument in ("key", "by"):
        advice = f"; for several columns, give `{argument}=['a', 'b']`"
    raise ValueError(
        f"{table.name} has no column {wanted!r} (`{argument}=`); "
        f"it has {list_columns(table)}{advice}"
    )


def too_wide(name: str) -> ValueError:
    """The refusal of a table with too many columns."""
    return ValueError(f"{name} has more than {MAX_COLUMNS:,} columns, which is the limit")


def list_columns(table: Table) -> str:
    """The names of the first columns, for a message."""
    names = [repr(name[:60]) for name in table.schema.names]
    more = len(names) - _LISTED_COLUMNS
    return ", ".join(names[:_LISTED_COLUMNS]) + (f" and {more} more" if more > 0 else "")


class NameIndex:
    """Finds names as `match_column` does, without a search through all of them for each."""

    def __init__(self, names: Iterable[str]) -> None:
        self._alike: dict[str, list[str]] = {}
        for name in names:
            self._alike.setdefault(normalize_name(name), []).append(name)

    def find(self, wanted: str) -> str | None:
        """The name as it is spelled here, if it is here."""
        return match_column(wanted, self._alike.get(normalize_name(wanted), []))


def match_names(old: Iterable[str], new: Iterable[str]) -> dict[str, str]:
    """Exact names first; of the rest, those that differ only in letter case and spaces."""
    old, new = dict.fromkeys(old), dict.fromkeys(new)
    spare = NameIndex(name for name in new if name not in old)
    matches = {name: name if name in new else spare.find(name) for name in old}
    shared = {name: match for name, match in matches.items() if match is not None}
    if len(set(shared.values())) < len(shared):
        raise ValueError(f"the column names are ambiguous: {list(old)} against {list(new)}")
    return shared
