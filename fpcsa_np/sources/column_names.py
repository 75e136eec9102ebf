"""Finds the column that a user means, whatever the letter case and the spaces."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence

from fpcsa_np.base.formatting import quote_names
from fpcsa_np.sources.table import Table

MAX_COLUMNS = 100_000
"""The limit for a text file, since a wrong delimiter or data in JSON names can make any number."""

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
        listed = quote_names(matches)
        raise ValueError(f"the column name {wanted!r} is ambiguous: it matches {listed}")
    return matches[0] if matches else None


def normalize_name(name: str) -> str:
    """Normalize the Unicode, letter case and spaces of a name or a keyword, for comparing it."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_column(table: Table, wanted: str, argument: str) -> str:
    """Return the column's name as the table writes it, or raise an error that lists the columns.

    `argument` is the parameter in which the user gave the name, such as "key".
    """
    try:
        column = match_column(wanted, table.schema.names)
    except ValueError as error:
        raise ValueError(f"{table.name}: {error}") from None
    if column is not None:
        return column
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
    """Return the error for a table with more than `MAX_COLUMNS` columns."""
    return ValueError(f"{name} has more than {MAX_COLUMNS:,} columns, which is the limit")


def list_columns(table: Table) -> str:
    """Format the names of the first columns for a message."""
    names = [repr(name[:60]) for name in table.schema.names]
    more = len(names) - _LISTED_COLUMNS
    return ", ".join(names[:_LISTED_COLUMNS]) + (f" and {more} more" if more > 0 else "")


class NameIndex:
    """Finds names as `match_column` does, without a search through all of them for each."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_normalized: dict[str, list[str]] = {}
        for name in names:
            self._by_normalized.setdefault(normalize_name(name), []).append(name)

    def find(self, wanted: str) -> str | None:
        """Return the indexed name that matches, or None."""
        return match_column(wanted, self._by_normalized.get(normalize_name(wanted), []))


def match_names(old: Iterable[str], new: Iterable[str]) -> dict[str, str]:
    """Map each old name to the new name that it matches, leaving out those that match none.

    Exact names are paired first, and then those that differ only in letter case and spaces.
    """
    old, new = dict.fromkeys(old), dict.fromkeys(new)
    unmatched = NameIndex(name for name in new if name not in old)
    matches = {name: name if name in new else unmatched.find(name) for name in old}
    shared = {name: match for name, match in matches.items() if match is not None}
    if len(set(shared.values())) < len(shared):
        raise ValueError(f"the column names are ambiguous: {list(old)} against {list(new)}")
    return shared
