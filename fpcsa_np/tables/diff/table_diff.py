"""The result of a diff, and the summary that is printed for it.

`render` is imported only when there are rows to show, because it is slow to load.
"""

import html
from dataclasses import InitVar, astuple, dataclass, replace
from typing import TYPE_CHECKING

import pyarrow as pa

from fpcsa_np.base.formatting import COUNT_HEADINGS, align_columns, format_count, printable
from fpcsa_np.counts import Count
from fpcsa_np.engine.html import counts_html, without_maths

_PREVIEW = 10  # the differences that `str` and a notebook show

EQUAL = "the tables are equal"


@dataclass(frozen=True)
class TableDiff:
    """What `diff_tables` found. Each count has `.estimate`, `.low` and `.high`.

    Attributes:
        added, removed, changed: How many rows were added, removed and changed; None without a key.
        differing: The sum of those three. Without a key, the number of distinct rows that occur
            more often on one side than on the other.
        columns: For each column, the number of rows in which it changed; empty without a key.
        only_in_old, only_in_new: Columns that were not compared.
        hints: Likely mistakes, as sentences.
        rows: If asked for, the rows in key order: `_change`, the columns that were compared, and
            `_changed`, which lists those that differ. Two snapshots give only the key's columns.
        complete: Whether `rows` holds every differing row.

    >>> diff_tables({"a": [1], "b": [2]}, {"a": [1]}).only_in_old
    ('b',)
    """

    added: Count | None
    removed: Count | None
    changed: Count | None
    differing: Count
    columns: dict[str, Count]
    only_in_old: tuple[str, ...]
    only_in_new: tuple[str, ...]
    hints: tuple[str, ...]
    # These three are not dataclass fields, so that `astuple` and `asdict` give the eight of version
    # 0.1.0, and that version's pickles fall back on the defaults. `replace` still copies them.
    if TYPE_CHECKING:
        rows: pa.Table | None = None
        complete: bool = False
        _key: tuple[str, ...] = ()
    else:
        rows: InitVar[pa.Table | None] = None
        complete: InitVar[bool] = False
        _key: InitVar[tuple[str, ...]] = ()

        def __post_init__(
            self, rows: pa.Table | None, complete: bool, key: tuple[str, ...]
        ) -> None:
            if rows is not None:
                vars(self).update(rows=rows, complete=complete, _key=key)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, TableDiff):
            return NotImplemented
        return (astuple(self), self.rows) == (astuple(other), other.rows)

    @property
    def equal(self) -> bool:
        """Whether the tables have the same columns and no row was found to differ."""
        return not (self.differing.estimate or self.only_in_old or self.only_in_new)

    def __str__(self) -> str:
        """Return the summary that the command writes to a pipe."""
        return describe(self, "old", "new", _PREVIEW)

    def _repr_html_(self) -> str:
        if self.equal:
            lines = (html.escape(printable(line)) for line in (EQUAL, *self.hints))
            return without_maths("".join(f"<p>{line}</p>" for line in lines))
        rows = [(name, count) for name, count in totals(self).items() if count is not None]
        rows += [(f"changed in {name}", count) for name, count in self.columns.items()]
        sides = {"old": self.only_in_old, "new": self.only_in_new}
        notes = [f"Only in {side}: {', '.join(names)}" for side, names in sides.items() if names]
        counts = counts_html("rows", rows, [*notes, *self.hints])
        if not self.rows:
            return counts
        from fpcsa_np.tables.diff.render import as_html

        return counts + as_html(self.rows, self._key, _PREVIEW)


# Pickles name the class by the package that exports it, so that every release can load them.
TableDiff.__module__ = "fpcsa_np.tables.diff"


def with_hints(diff: TableDiff, *hints: str) -> TableDiff:
    """Return the diff with these hints after those that it has."""
    return replace(diff, hints=(*diff.hints, *hints))


def with_rows(diff: TableDiff, rows: pa.Table, key: tuple[str, ...], complete: bool) -> TableDiff:
    """Return the diff with its differing rows. The `key` columns are shown first."""
    return replace(diff, rows=rows, complete=complete, _key=key)


def totals(diff: TableDiff) -> dict[str, Count | None]:
    """Return the four counts of rows, by name."""
    return {name: getattr(diff, name) for name in ("added", "removed", "changed", "differing")}


def describe(diff: TableDiff, old: str, new: str, shown: int) -> str:
    """Format the counts and the first `shown` differences. `old` and `new` name the sides."""
    paragraphs = []
    for heading, counts in (("rows", totals(diff)), ("changed in column", diff.columns)):
        present = {name: count for name, count in counts.items() if count}
        if not present:
            continue
        lines = [(name, *format_count(*astuple(count))) for name, count in present.items()]
        if diff.rows is not None and all(count.low == count.high for count in present.values()):
            paragraphs.append(align_columns([(heading, "count"), *(line[:2] for line in lines)]))
        else:
            paragraphs.append(align_columns([(heading, *COUNT_HEADINGS), *lines]))
    for side, names in ((old, diff.only_in_old), (new, diff.only_in_new)):
        if names:
            paragraphs.append(printable(f"columns only in {side}: {', '.join(names)}"))
    if diff.rows and shown:
        from fpcsa_np.tables.diff.render import as_text

        paragraphs.append(as_text(diff.rows, diff._key, shown))  # noqa: SLF001
    if diff.equal:
        paragraphs.append(EQUAL)  # last, since scripts find the counts by their line numbers
    return "\n\n".join(paragraphs)
