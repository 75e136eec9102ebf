"""``fpcsa diff``: counts or lists the rows in which two tables differ."""

from __future__ import annotations

import json
import sys
from decimal import Decimal, InvalidOperation
from typing import TYPE_CHECKING, Any

import click

from fpcsa_np.cli.console import note, relay
from fpcsa_np.cli.options import (
    exclude_option,
    json_option,
    key_option,
    reading_options,
    side_options,
    threads_option,
)
from fpcsa_np.cli.output import count_json, print_json
from fpcsa_np.engine.serialize.envelope import stored_kind
from fpcsa_np.tables.outputs import check_table_output

if TYPE_CHECKING:
    from fpcsa_np.counts import Count
    from fpcsa_np.tables.diff import TableDiff

TABLES_DIFFER = 1


def _parse_renames(
    ctx: click.Context, param: click.Parameter, given: tuple[str, ...]
) -> dict[str, str]:
    """Parse each OLD=NEW."""
    names: dict[str, str] = {}
    for text in given:
        old, equals, new = text.partition("=")
        if not equals:
            raise click.BadParameter(f"expected OLD=NEW, found {text!r}")
        if names.setdefault(old, new) != new:
            raise click.BadParameter(f"{old!r} is given two names")
    return names


def _parse_tolerances(
    ctx: click.Context, param: click.Parameter, given: tuple[str, ...]
) -> dict[str | None, Decimal]:
    """Parse each COL=X, and a bare X, which is for every column and has the key None."""
    amounts: dict[str | None, Decimal] = {}
    for text in given:
        name, equals, amount = text.rpartition("=")
        column = name if equals else None
        if column in amounts:
            raise click.BadParameter(f"{text!r} is a second tolerance for the same columns")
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
@click.option(
    "-o",
    "--output",
    metavar="OUT",
    help="Write all differing rows to a .csv, .jsonl or .parquet file.",
)
@exclude_option
@click.option(
    "--rename",
    multiple=True,
    metavar="OLD=NEW",
    callback=_parse_renames,
    help="Pair two columns with different names; repeatable.",
)
@click.option(
    "--tolerance",
    multiple=True,
    metavar="[COL=]X",
    callback=_parse_tolerances,
    help="Take numbers up to X apart as equal, in every column or only in COL; repeatable. "
    "If COL holds text, it is read as numbers.",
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

    With --key, it counts the rows that were added, removed and changed, and the changes in each
    column. Without, it compares whole rows, and counts those that occur more often on one side than
    on the other. --show and -o list the rows and make the counts exact. The exit status is 0 if the
    tables are equal and 1 if they differ.

    \b
    Examples:
      fpcsa diff yesterday.csv today.parquet --key id --show 20
      fpcsa diff a.parquet b.parquet --key id --exclude loaded_at --tolerance 1e-9 -o rows.csv
      fpcsa diff primary.snapshot replica.snapshot --json
    """
    if output is not None:
        check_table_output(output, [old, new])

    from fpcsa_np.cli.inputs import diff_sources, progress_bars
    from fpcsa_np.engine.scan import thread_count
    from fpcsa_np.sources.opening import name_of
    from fpcsa_np.tables.diff import describe, diff_of
    from fpcsa_np.tables.diff.align import DiffOptions
    from fpcsa_np.tables.diff.table_diff import EQUAL

    with progress_bars():
        result = diff_of(
            *diff_sources(old, new, reading),
            DiffOptions(key or None, exclude, rename, tolerance),
            rows=show is not None or output is not None,
            threads=thread_count(threads),
            # One more than is shown tells whether there are more.
            limit=show + 1 if show is not None and output is None else None,
        )
    if output is not None:
        from fpcsa_np.sources.writers import write_table

        write_table(result.rows, output)
    if as_json:
        print_json(_diff_json(result, show))
    elif result.equal and sys.stdout is not None and sys.stdout.isatty():
        click.echo(EQUAL)
    else:
        click.echo(describe(result, name_of(old), name_of(new), show or 0))
    for hint in result.hints:
        relay("hint", hint)
    if result.rows is None and result.differing.estimate and not as_json:
        note("hint", _how_to_list_rows(old, new))
    if not result.equal:
        ctx.exit(TABLES_DIFFER)


def _how_to_list_rows(old: str, new: str) -> str:
    """Point to --show, and say what it needs if these two sides cannot list rows."""
    hint = "--show 10 lists the first rows that differ"
    kinds = stored_kind(old), stored_kind(new)
    if None not in kinds and set(kinds) != {"snapshot with key bytes"}:
        return f"{hint}, given two snapshots that were taken with --capacity and --key-bytes"
    if "snapshot" in kinds:
        return f"{hint}, given a snapshot that was taken with --capacity and --key-bytes"
    return hint


def _diff_json(result: TableDiff, show: int | None) -> dict[str, object]:
    """Return the result's JSON fields, with the first `show` differing rows."""
    from fpcsa_np.tables.diff import totals

    fields: dict[str, object] = {
        "equal": result.equal,
        **{name: _count_or_null(count) for name, count in totals(result).items()},
        "columns": {name: _count_or_null(count) for name, count in result.columns.items()},
        "only_in_old": result.only_in_old,
        "only_in_new": result.only_in_new,
    }
    if result.rows is not None:
        fields["complete"] = result.complete
    if show is not None:
        from fpcsa_np.sources.writers import json_lines
        from fpcsa_np.tables.diff.render import first_rows

        lines = b"".join(json_lines(first_rows(result.rows, show))).splitlines()
        fields["rows"] = [json.loads(line, parse_float=_float_or_text) for line in lines]
    return fields


def _count_or_null(count: Count | None) -> dict[str, float | None] | None:
    return None if count is None else count_json(count)


def _float_or_text(numeral: str) -> float | str:
    """Parse a JSON number as a float, or keep its text if a float would lose digits."""
    number = float(numeral)
    return number if Decimal(repr(number)) == Decimal(numeral) else numeral
