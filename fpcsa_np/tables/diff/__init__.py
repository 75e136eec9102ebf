"""Compares two tables, either or both of which may be a snapshot.

`align` pairs the sides' columns. Then `estimate` counts the differing rows from sketches, or they
are found exactly: by `exact` for two tables, and by `snapshots` if either is a snapshot.
"""

import contextlib
from collections.abc import Mapping

import pyarrow as pa

from fpcsa_np.base.checks import column_names
from fpcsa_np.base.typing import ColumnNames
from fpcsa_np.engine.scan import thread_count
from fpcsa_np.sources.column_names import NameIndex
from fpcsa_np.sources.opening import open_table, path_of
from fpcsa_np.sources.spool import SpooledTable
from fpcsa_np.sources.table import DEFAULT_COLUMN, Table
from fpcsa_np.tables.compare.hints import blank_line_hints, column_hints
from fpcsa_np.tables.compare.sides import Side, SnapshotSide, TableSide
from fpcsa_np.tables.compare.tolerance import ToleranceLike, check_tolerance
from fpcsa_np.tables.diff.align import Alignment, DiffOptions, align
from fpcsa_np.tables.diff.estimate import estimate
from fpcsa_np.tables.diff.join import positive_tolerances
from fpcsa_np.tables.diff.passes import Passes, Runner
from fpcsa_np.tables.diff.table_diff import TableDiff, describe, totals, with_hints
from fpcsa_np.tables.snapshot import SideLike, open_side, require_two_inputs

__all__ = ["TableDiff", "describe", "diff_of", "diff_tables", "totals"]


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
    """Estimate how many rows differ between two tables, or list them exactly.

    An estimate's error is relative to the number of rows that differ, however large the tables.

    Each side is a file, a pandas, Polars or Arrow table, a dict of columns, a `source` or a
    snapshot. The order of rows and columns does not matter.

    Args:
        key: The columns that identify a row; by default, a snapshot's.
        rows: List the rows, up to 5,000,000, and count exactly. That takes a second pass.
        exclude: Columns to leave out.
        rename: Maps a column's name on the old side to its name on the new side.
        tolerance: How far apart numbers may be: one amount, or one for each column named, with
            None as the name of the others. The text of a named column is parsed as numbers.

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
    limit: int | None = None,
) -> TableDiff:
    """Do the work of `diff_tables`, here or through a runner for either side.

    A side that has a runner, such as a Dask DataFrame, gives only its schema. The runner reads its
    rows. With a `limit`, the differences after the first so many need not be listed, and
    `complete` says whether they could have been.
    """
    if rows not in (True, False):
        raise TypeError(f"rows must be True or False, not {rows!r}")
    require_two_inputs(old, new)
    with contextlib.ExitStack() as stack:
        before = stack.enter_context(open_side(old, options.key))
        same_input = old is new or (path_of(old) is not None and path_of(old) == path_of(new))
        if same_input and isinstance(before, TableSide) and before.table.once:
            raise ValueError(
                f"{before.table.name} is a stream and can be read only once, not as both sides"
            )
        after = stack.enter_context(open_side(new, options.key))
        sides = _adapt_schema(before, after, options), _adapt_schema(after, before, options)
        alignment = align(*sides, options)
        exact = rows or bool(positive_tolerances(alignment.hashers[0]))

        def prepare(index: int) -> Passes | SnapshotSide:
            side = sides[index]
            if isinstance(side, SnapshotSide):
                return side
            table = side.table
            if exact and table.once:  # an exact diff reads it more than once
                table = stack.enter_context(contextlib.closing(SpooledTable(table)))
            run = runners[index] or (lambda job: job(table, threads))
            return Passes(table, alignment.hashers[index], run)

        old_side, new_side = prepare(0), prepare(1)
        if exact:
            diff = _exact_diff(old_side, new_side, alignment, rows, limit)
        else:
            parameters = alignment.parameters
            diff = estimate(old_side.snapshot(parameters), new_side.snapshot(parameters), alignment)
    row_counts = old_side.rows, new_side.rows
    return with_hints(diff, *_formatting_hints(diff, alignment, options, row_counts))


def _adapt_schema(side: Side, other: Side, options: DiffOptions) -> Side:
    """Fit a table's schema to the other side, before the two are aligned.

    A table with neither rows nor types, such as an empty JSON file, is given the other side's
    columns, unless it declares columns that can be compared. Any other table gets the levels of its
    pandas index that a snapshot holds.
    """
    if isinstance(side, SnapshotSide):
        return side
    table = side.table
    if table.rows != 0 or not all(map(pa.types.is_null, table.schema.types)):
        return TableSide(other.adapt_index(table))
    key = list(column_names("key", options.key))
    renamed = dict(options.rename) if isinstance(options.rename, Mapping) else {}
    renamed |= {new: old for old, new in renamed.items()}
    names = [renamed.get(name, name) for name in other.column_names or key or [DEFAULT_COLUMN]]
    own = NameIndex(table.schema.names)
    has_key = all(own.find(name) or own.find(renamed.get(name, name)) for name in key)
    if table.declares_columns and has_key and (not other.column_names or any(map(own.find, names))):
        return TableSide(other.adapt_index(table))
    return TableSide(open_table(pa.table({name: pa.nulls(0) for name in names})))


def _exact_diff(
    old: Passes | SnapshotSide,
    new: Passes | SnapshotSide,
    alignment: Alignment,
    rows: bool,
    limit: int | None,
) -> TableDiff:
    # Imported late, because they import pyarrow.compute, which an estimate does not need.
    from fpcsa_np.tables.diff.exact import diff_two_tables
    from fpcsa_np.tables.diff.snapshots.with_snapshot import diff_two_snapshots
    from fpcsa_np.tables.diff.snapshots.with_table import diff_against_snapshot

    match old, new:
        case Passes() as before, Passes() as after:
            return diff_two_tables(before, after, alignment, rows, limit)
        case SnapshotSide() as stored, Passes() as table:
            return diff_against_snapshot(stored, table, alignment, table_is_new=True, limit=limit)
        case Passes() as table, SnapshotSide() as stored:
            return diff_against_snapshot(stored, table, alignment, table_is_new=False, limit=limit)
        case SnapshotSide() as first, SnapshotSide() as second:
            return diff_two_snapshots(first, second, alignment, limit)
    raise AssertionError("each side is a table or a snapshot")


def _formatting_hints(
    diff: TableDiff, alignment: Alignment, options: DiffOptions, row_counts: tuple[int, int]
) -> list[str]:
    """Return hints on why the values that differ may differ only in how they are written."""
    if not diff.differing.estimate:
        return []
    suspects = [name for name, count in diff.columns.items() if count.estimate]
    if diff.added is None or diff.removed is None:
        suspects = list(alignment.names)
    elif round(diff.added.estimate) and round(diff.removed.estimate):
        suspects += alignment.key  # a key that is written in two ways is removed and added
    observed = {
        name: (old.observations, new.observations) for name, (old, new) in alignment.casts.items()
    }
    hints = column_hints(
        {name: observed[name] for name in suspects if name not in alignment.tolerances}
    )
    hints += blank_line_hints(observed, row_counts)
    if check_tolerance(options.tolerance).get(None) and not alignment.tolerances:
        hints.append(
            "`tolerance=` had no effect, since no column holds numbers; "
            "name a column of text in it, and that is read as numbers"
        )
    return hints
