"""``fpcsa snapshot`` and ``fpcsa diff``: how two tables differ."""

from __future__ import annotations

import json
from decimal import Decimal, InvalidOperation
from typing import TYPE_CHECKING, Any

import click

from fpcsa_np.cli.console import note
from fpcsa_np.cli.options import (
    check_table,
    exclude_option,
    json_option,
    key_option,
    reading_options,
    side_options,
    threads_option,
)
from fpcsa_np.cli.output import bounds, print_json
from fpcsa_np.engine.serialize.envelope import stored_kind

if TYPE_CHECKING:
    from fpcsa_np.tables.diff import TableDiff

TABLES_DIFFER = 1


def _renames(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    names: dict[str, str] = {}
    for text in given:
        old, equals, new = text.partition("=")
        if not equals:
            raise click.BadParameter(f"expected OLD=NEW, found {text!r}")
        if names.setdefault(old, new) != new:
            raise click.BadParameter(f"{old!r} is given two names")
    return names


def _tolerances(
    ctx: click.Context, param: click.Parameter, given: tuple[str, ...]
) -> dict[str | None, Decimal]:
    amounts: dict[str | None, Decimal] = {}
    for text in given:
        name, equals, amount = text.rpartition("=")
        if (column := name if equals else None) in amounts:
            raise click.BadParameter(f"{text!r} is a second tolerance for the same cells")
        try:
            amounts[column] = Decimal(amount)
        except InvalidOperation:
            raise click.BadParameter(f"expected a number or COL=number, found {text!r}") from None
    return amounts


@click.command(short_help="Count or list the rows in which two tables or snapshots differ.")
@click.argument("old")
@click.argument("new")
@key_option
@click.option(
    "--show", type=click.IntRange(min=0), metavar="N", help="Print the first N differing rows."
)
@click.option("-o", "--output", metavar="OUT", help="Write them all to a .csv, .jsonl or .parquet.")
@exclude_option
@click.option(
    "--rename",
    multiple=True,
    metavar="OLD=NEW",
    callback=_renames,
    help="Pair two columns with different names; repeatable.",
)
@click.option(
    "--tolerance",
    multiple=True,
    metavar="[COL=]X",
    callback=_tolerances,
    help="Numbers up to X apart are equal; repeatable. A COL's text is read as numbers.",
)
@json_option
@threads_option
@reading_options
@side_options("old", "new")
@click.pass_context
def diff(
    ctx: click.Context,
    /,
    old: str,
    new: str,
    key: tuple[str, ...],
    show: int | None,
    output: str | None,
    exclude: tuple[str, ...],
    rename: dict[str, str],
    tolerance: dict[str | None, Decimal],
    as_json: bool,
    threads: int | None,
    **reading: Any,
) -> None:
    """Estimate how many rows differ between OLD and NEW, each a table or a snapshot.

    With a key: the rows added, removed and changed, and the changes in each column. Without one:
    the distinct rows whose number of copies differs. --show and -o list the rows and make the
    counts exact. The exit status is 0 if the tables are equal and 1 if they differ.

    \b
    Examples:
      fpcsa diff yesterday.csv today.parquet --key id --show 20
      fpcsa diff a.parquet b.parquet --key id --exclude loaded_at --tolerance 1e-9 -o rows.csv
      fpcsa diff primary.snapshot replica.snapshot --json
    """
    if output is not None:
        check_table(output, [old, new])

    from fpcsa_np.cli.inputs import sides_of
    from fpcsa_np.sources.opening import name_of
    from fpcsa_np.tables.diff import describe, diff_tables

    result = diff_tables(
        *sides_of(old, new, reading),
        key or None,
        rows=show is not None or output is not None,
        exclude=exclude,
        rename=rename,
        tolerance=tolerance,
        threads=threads,
    )
    if output is not None:
        from fpcsa_np.sources.writers import write_table

        write_table(result.rows, output)
    if as_json:
        print_json(_facts(result, show))
    else:
        click.echo(describe(result, name_of(old), name_of(new), show or 0))
    for hint in result.hints:
        note("hint", hint)
    if result.rows is None and result.differing.estimate and not as_json:
        stored = stored_kind(old), stored_kind(new)
        able = "snapshot" not in stored and None in stored
        needs = "" if able else ", given one table and a snapshot taken with --capacity"
        note("hint", f"--show 10 lists the first rows that differ{needs}")
    if not result.equal:
        ctx.exit(TABLES_DIFFER)


def _facts(result: TableDiff, show: int | None) -> dict[str, Any]:
    from fpcsa_np.tables.diff import totals

    facts: dict[str, Any] = {
        "equal": result.equal,
        **{name: _bounds(count) for name, count in totals(result).items()},
        "columns": {name: _bounds(count) for name, count in result.columns.items()},
        "only_in_old": result.only_in_old,
        "only_in_new": result.only_in_new,
    }
    if result.rows is not None:
        facts["complete"] = result.complete
    if show is not None:
        from fpcsa_np.sources.writers import json_lines
        from fpcsa_np.tables.diff.render import first_rows

        lines = b"".join(json_lines(first_rows(result.rows, show))).splitlines()
        facts["rows"] = [json.loads(line, parse_float=_unrounded) for line in lines]
    return facts


def _bounds(count: Any) -> dict[str, float | None] | None:
    return None if count is None else bounds(count.estimate, count.low, count.high)


def _unrounded(numeral: str) -> float | str:
    return float(numeral) if Decimal(repr(float(numeral))) == Decimal(numeral) else numeral
