"""How two tables differ."""

import contextlib
from collections.abc import Mapping
from dataclasses import InitVar, astuple, dataclass
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from fpcsa_np.base.checks import column_names
from fpcsa_np.base.formatting import COUNT_HEADINGS, align_columns, format_count, printable
from fpcsa_np.base.typing import ColumnNames
from fpcsa_np.counts import Count
from fpcsa_np.engine.html import counts_html
from fpcsa_np.engine.scan import thread_count
from fpcsa_np.sources.opening import open_table, path_of
from fpcsa_np.sources.spool import SpooledTable
from fpcsa_np.sources.table import DEFAULT_COLUMN, Table
from fpcsa_np.tables.compare.coercion import blank_rows, explanations
from fpcsa_np.tables.compare.tolerance import ToleranceLike, amounts_of
from fpcsa_np.tables.diff.align import Alignment, DiffOptions, align
from fpcsa_np.tables.diff.estimate import estimate
from fpcsa_np.tables.diff.findings import Findings
from fpcsa_np.tables.diff.join import tolerances_of
from fpcsa_np.tables.diff.passes import Passes, Runner
from fpcsa_np.tables.snapshot import Side, SideLike, Snapshot, open_side, require_two_inputs

_PREVIEW = 10  # differences


@dataclass(frozen=True)
class TableDiff:
    """What `diff_tables` found. Each count has `.estimate`, `.low` and `.high`.

    Attributes:
        added, removed, changed: Rows, by key; None if there is no key.
        differing: Their total or, without a key, the distinct rows whose copies differ in number.
        columns: The changed rows in which each column changed; empty if there is no key.
        only_in_old, only_in_new: Columns that were not compared.
        hints: Likely mistakes, as sentences.
        rows: If asked for, the rows in key order: `_change`, the columns that were compared, and
            `_changed`, which lists those that differ.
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
    # These are no fields, so that `astuple` and `asdict` give the eight of version 0.1.0, and
    # its pickles fall back on the defaults. `replace` still carries them over.
    if TYPE_CHECKING:
        rows: pa.Table | None = None
        complete: bool = False
        _key: tuple[str, ...] = ()
    else:
        rows: InitVar[pa.Table | None] = None
        complete: InitVar[bool] = False
        _key: InitVar[tuple[str, ...]] = ()

        def __post_init__(self, rows: Any, complete: bool, key: tuple[str, ...]) -> None:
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
        """The summary that the command prints."""
        return describe(self, "old", "new", _PREVIEW)

    def _repr_html_(self) -> str:
        rows = [(name, count) for name, count in totals(self).items() if count is not None]
        rows += [(f"changed in {name}", count) for name, count in self.columns.items()]
        sides = {"old": self.only_in_old, "new": self.only_in_new}
        notes = [f"Only in {side}: {', '.join(names)}" for side, names in sides.items() if names]
        counts = counts_html("rows", rows, [*notes, *self.hints])
        if not self.rows:
            return counts
        from fpcsa_np.tables.diff.render import as_html

        return counts + as_html(self.rows, self._key, _PREVIEW)


def totals(diff: TableDiff) -> dict[str, Count | None]:
    """The four counts of rows, by name."""
    return {name: getattr(diff, name) for name in ("added", "removed", "changed", "differing")}


def describe(diff: TableDiff, old: str, new: str, shown: int) -> str:
    """The counts and the first `shown` differences, with the sides called by these names."""
    paragraphs = []
    for heading, counts in (("rows", totals(diff)), ("changed in column", diff.columns)):
        found = {name: count for name, count in counts.items() if count}
        if rows := [(name, *format_count(*astuple(count))) for name, count in found.items()]:
            exact = diff.rows is not None and all(n.low == n.high for n in found.values())
            lines = [(heading, "count"), *(row[:2] for row in rows)]
            paragraphs.append(
                align_columns(lines if exact else [(heading, *COUNT_HEADINGS), *rows])
            )
    for side, names in ((old, diff.only_in_old), (new, diff.only_in_new)):
        if names:
            paragraphs.append(printable(f"columns only in {side}: {', '.join(names)}"))
    if diff.rows and shown:
        from fpcsa_np.tables.diff.render import as_text

        paragraphs.append(as_text(diff.rows, diff._key, shown))  # noqa: SLF001
    return "\n\n".join(paragraphs)


def diff_tables(
    old: SideLike,
    new: SideLike,
    key: ColumnNames | None = None,
    *,
    rows: bool = False,
    exclude: ColumnNames = (),
    rename: Mapping[str, str] | None = None,
    tolerance: ToleranceLike | None = None,
    threads: int | None = None,
) -> TableDiff:
    """Count the rows that differ, with error relative to the difference; or list them exactly.

    Each side is a file, a pandas, Polars or Arrow table, a dict of columns, a `source` or a
    snapshot. The order of rows and columns does not matter.

    Args:
        key: The columns that identify a row; by default, a snapshot's.
        rows: List the rows, up to 5,000,000, and count exactly. That takes a second pass.
        exclude: Columns to leave out.
        rename: The new side's name for each column that the old side calls otherwise.
        tolerance: How far apart numbers may be: one amount, or one for each column named, with
            None as the name of the others. A column that is named has its text read as numbers.

    >>> old = {"id": [1, 2, 3], "city": ["Oslo", "Rome", "Bern"]}
    >>> new = {"id": [4, 2, 1], "city": ["Riga", "Roma", "Oslo"]}
    >>> diff = diff_tables(old, new, key="id")
    >>> [round(count.estimate) for count in (diff.added, diff.removed, diff.columns["city"])]
    [1, 1, 1]
    >>> diff_tables(old, new, key="id", rows=True).rows["_change"].to_pylist()
    ['old', 'new', 'removed', 'added']
    """
    options = DiffOptions(key, exclude, rename, tolerance)
    return diff_of(old, new, options, rows, thread_count(threads))


def diff_of(
    old: SideLike | Table,
    new: SideLike | Table,
    options: DiffOptions,
    rows: bool,
    threads: int,
    runners: tuple[Runner | None, Runner | None] = (None, None),
) -> TableDiff:
    """The same, where a side that has a runner stands only for the columns of what that reads."""
    if rows not in (True, False):
        raise TypeError(f"rows must be True or False, not {rows!r}")
    require_two_inputs(old, new)
    with contextlib.ExitStack() as stack:
        before = stack.enter_context(open_side(old, options.key))
        same = old is new or (path_of(old) is not None and path_of(old) == path_of(new))
        if same and isinstance(before, Table) and before.once:
            raise ValueError(
                f"{before.name} is a stream and can be read only once, not as both sides"
            )
        after = stack.enter_context(open_side(new, options.key))
        sides = _borrow_schema(before, after, options), _borrow_schema(after, before, options)
        alignment = align(*sides, options)
        exact = rows or bool(tolerances_of(alignment.readings[0]))

        def passes(i: int) -> Passes | Snapshot:
            if isinstance(table := sides[i], Snapshot):
                return table
            if exact and table.once:
                table = stack.enter_context(contextlib.closing(SpooledTable(table)))
            run = runners[i] or (lambda job: job(table, threads))
            return Passes(table, alignment.readings[i], run)

        read = passes(0), passes(1)
        found = _find(*read, alignment, rows, exact)
    hints = (*found.hints, *_spelling_hints(found, alignment, options, read[0].rows, read[1].rows))
    counts = found.added, found.removed, found.changed, found.differing, found.columns
    alone = alignment.only_in_old, alignment.only_in_new
    return TableDiff(*counts, *alone, hints, found.rows, found.complete, alignment.key)


def _borrow_schema(side: Side, other: Side, options: DiffOptions) -> Side:
    """The side as it meets the other, whose columns it takes if it has none to speak of."""
    if isinstance(side, Snapshot):
        return side
    if side.declares_columns or side.rows != 0 or not all(map(pa.types.is_null, side.schema.types)):
        return side.with_index_as_in(other.columns) if isinstance(other, Snapshot) else side
    names = list(other.columns) if isinstance(other, Snapshot) else other.schema.names
    names = names or list(column_names("key", options.key)) or [DEFAULT_COLUMN]
    renamed = dict(options.rename) if isinstance(options.rename, Mapping) else {}
    renamed |= {new: old for old, new in renamed.items()}
    return open_table(pa.table({renamed.get(name, name): pa.nulls(0) for name in names}))


def _find(
    old: Passes | Snapshot, new: Passes | Snapshot, alignment: Alignment, rows: bool, exact: bool
) -> Findings:
    if not exact:
        a, b = (
            x if isinstance(x, Snapshot) else x.snapshot(alignment.parameters) for x in (old, new)
        )
        return estimate(a, b, alignment)
    from fpcsa_np.tables.diff.exact import recall, search

    match old, new:
        case Passes() as before, Passes() as after:
            return search(before, after, alignment, rows)
        case Snapshot() as stored, Passes() as table:
            return recall(stored, table, alignment, table_is_new=True)
        case Passes() as table, Snapshot() as stored:
            return recall(stored, table, alignment, table_is_new=False)
    raise ValueError("two snapshots can only count rows; to list them, give one side as a table")


def _spelling_hints(
    found: Findings, alignment: Alignment, options: DiffOptions, old: int, new: int
) -> list[str]:
    """Why what differs may differ only in how it is written."""
    if not found.differing.estimate:
        return []
    suspects = [label for label, count in found.columns.items() if count.estimate]
    if found.added is None or found.removed is None:
        suspects = list(alignment.names)
    elif round(found.added.estimate) and round(found.removed.estimate):
        suspects += alignment.key
    hints = explanations(
        {x: alignment.matches[x] for x in suspects if x not in alignment.tolerances}
    )
    hints += blank_rows(alignment.matches, (old, new))
    if amounts_of(options.tolerance).get(None) and not alignment.tolerances:
        hints.append(
            "`tolerance=` met no column of numbers; name a column to read its text as such"
        )
    return hints
