"""``fpcsa snapshot`` and ``fpcsa diff``: count how two tables differ."""

from __future__ import annotations

import os
from typing import Any

import click

from fpcsa_np.cli import report
from fpcsa_np.cli.console import note, printable
from fpcsa_np.cli.options import check_output, json_option, reading_options

TABLES_DIFFER = 1

_key_option = click.option(
    "--key", multiple=True, metavar="COL", help="Column that identifies a row; repeat for several."
)


@click.command(short_help="Write a small summary of a table, to diff later or elsewhere.")
@click.argument("table")
@_key_option
@click.option("-o", "--output", required=True, metavar="OUT", help="File to write.")
@click.option(
    "--like", metavar="TABLE", help="Read a CSV's text as the types of this table or snapshot."
)
@click.option(
    "-m", "m", type=int, default=4096, metavar="M", show_default=True, help="Rows of each sketch."
)
@click.option(
    "--seed", type=int, default=0, metavar="S", show_default=True, help="Seed of the hash."
)
@reading_options
def snapshot(
    table: str,
    key: tuple[str, ...],
    output: str,
    like: str | None,
    m: int,
    seed: int,
    **reading: Any,
) -> None:
    """Write a snapshot of TABLE, which 'fpcsa diff' takes in place of the table.

    \b
    Examples:
      fpcsa snapshot orders.parquet --key id -o orders.snapshot
      fpcsa snapshot export.csv --key id --like orders.parquet -o export.snapshot
    """
    check_output(output, [table] if like is None else [table, like])
    if table == like == "-":
        raise click.UsageError("standard input ('-') can be read only once")

    from fpcsa_np.cli.inputs import open_input, open_side
    from fpcsa_np.tables.options import ReadOptions
    from fpcsa_np.tables.snapshot import snapshot as take_snapshot

    options = ReadOptions(**reading, header=True if key or like else None)
    model = None if like is None else open_side(like, ReadOptions())
    taken = take_snapshot(open_input(table, options), list(key) or None, like=model, m=m, seed=seed)
    taken.save(output)
    note("note", f"wrote {output}: {taken.rows:,} rows in {os.path.getsize(output):,} bytes")


@click.command(short_help="Count the rows in which two tables or snapshots differ.")
@click.argument("old")
@click.argument("new")
@_key_option
@json_option
@reading_options
@click.pass_context
def diff(
    ctx: click.Context, /, old: str, new: str, key: tuple[str, ...], as_json: bool, **reading: Any
) -> None:
    """Estimate how many rows differ between OLD and NEW, each a table or a snapshot.

    With a key: the rows added, removed and changed, and the changes in each column. Without one:
    the distinct rows whose number of copies differs. The exit status is 0 if the tables are equal
    and 1 if they differ.

    \b
    Examples:
      fpcsa diff yesterday.csv today.parquet --key id
      fpcsa diff primary.snapshot replica.snapshot --json
    """
    if old == new == "-":
        raise click.UsageError("standard input ('-') can be read only once")

    from fpcsa_np.cli.inputs import open_side
    from fpcsa_np.tables.diff import diff_tables
    from fpcsa_np.tables.options import ReadOptions

    options = ReadOptions(**reading, header=True if key else None)
    result = diff_tables(open_side(old, options), open_side(new, options), list(key) or None)
    totals = {
        name: _bounds(getattr(result, name))
        for name in ("added", "removed", "changed", "differing")
    }
    columns = {name: _bounds(count) for name, count in result.columns.items()}
    one_sided = {"only_in_old": result.only_in_old, "only_in_new": result.only_in_new}
    if as_json:
        report.print_json({"equal": bool(result.equal), **totals, "columns": columns, **one_sided})
    else:
        _print_counts("rows", totals)
        if columns:
            click.echo()
            _print_counts("changed in column", columns)
        for path, names in zip((old, new), one_sided.values(), strict=True):
            if names:
                click.echo("\n" + printable(f"columns only in {path}: {', '.join(names)}"))
    for hint in result.hints:
        note("hint", hint)
    if not result.equal:
        ctx.exit(TABLES_DIFFER)


def _bounds(count: Any) -> dict[str, float | None] | None:
    return None if count is None else report.bounds(count.estimate, count.low, count.high)


def _print_counts(heading: str, counts: dict[str, dict[str, float | None] | None]) -> None:
    rows = [(name, *report.count_cells(count)) for name, count in counts.items() if count]
    report.print_table([(heading, *report.COUNT_HEADINGS), *rows])
