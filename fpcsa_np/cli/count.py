"""``fpcsa count``: how many keys are live."""

from __future__ import annotations

import contextlib
import os
import re
from dataclasses import astuple
from typing import Any

import click

from fpcsa_np.base.files import replacing
from fpcsa_np.cli import groups, keys
from fpcsa_np.cli.console import note
from fpcsa_np.cli.options import (
    check_output,
    check_table,
    json_option,
    reading_options,
    threads_option,
)
from fpcsa_np.cli.output import bounds, count_facts, parameters, print_json, print_table


def _power(ctx: click.Context, param: click.Parameter, text: str | None) -> int | None:
    """Read 256, 2^8, 2**8 or 2^8-5."""
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,30})(?:(?:\^|\*\*)(\d{1,3})([-+]\d{1,30})?)?", text)
    if match is None:
        raise click.BadParameter(f"{text!r} is neither a whole number nor a power such as 2^8")
    return int(match[1]) ** int(match[2] or 1) + int(match[3] or 0)


@click.command(short_help="Count the keys that are live after inserts and deletes.")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--key", multiple=True, metavar="COL", help="Key column; repeat for several.")
@click.option("--value", metavar="COL", help="Column of whole numbers to add to each key.")
@click.option("--op", metavar="COL", help="Column of words that say what happened to each key.")
@click.option("--insert", multiple=True, metavar="WORD", help="A word of --op that adds 1.")
@click.option("--delete", multiple=True, metavar="WORD", help="A word of --op that subtracts 1.")
@click.option("--ignore", multiple=True, metavar="WORD", help="A word of --op to pass over.")
@click.option(
    "--changes",
    type=click.Choice(["debezium", "delta"], case_sensitive=False),
    metavar="NAME",
    help="The rows are change events: debezium or delta.",
)
@click.option("--initial", multiple=True, metavar="FILE", help="A first load; each row inserts.")
@click.option("--capacity", type=int, metavar="N", help="Also hold the names of up to N keys.")
@click.option(
    "--by",
    multiple=True,
    metavar="COL",
    help="Count per group; repeat for several. COL:hour, COL:day or COL:month groups timestamps.",
)
@groups.cumulative_option
@groups.table_option
@click.option(
    "--field", metavar="Q", callback=_power, help="Order of the field.  [default: 2147483629]"
)
@click.option(
    "-m",
    "m",
    type=int,
    metavar="M",
    help="Rows of the sketch.  [default: 4096, or 1024 with --capacity]",
)
@click.option("--error", type=float, metavar="E", help="Choose m for this relative standard error.")
@click.option(
    "--universe",
    metavar="N",
    callback=_power,
    help="How many keys may be live at once, whatever their values.  [default: 2^40]",
)
@click.option("--seed", type=int, metavar="S", help="Seed of the hash.  [default: 0]")
@click.option("--save", metavar="OUT", help="Also write the sketch or the groups to this file.")
@json_option
@threads_option
@reading_options
def count(
    files: tuple[str, ...],
    key: tuple[str, ...],
    value: str | None,
    op: str | None,
    insert: tuple[str, ...],
    delete: tuple[str, ...],
    ignore: tuple[str, ...],
    changes: str | None,
    initial: tuple[str, ...],
    capacity: int | None,
    by: tuple[str, ...],
    cumulative: bool,
    output: str | None,
    field: int | None,
    m: int | None,
    error: float | None,
    universe: int | None,
    seed: int | None,
    save: str | None,
    as_json: bool,
    threads: int | None,
    **reading: Any,
) -> None:
    """Estimate how many keys have a non-zero total in FILE... ("-" is standard input).

    Each row adds 1 to its key, unless --value or --op says otherwise. Without --key, a file must
    have one column, or be plain text with one key per line.

    \b
    Examples:
      fpcsa count visits.parquet --key user
      fpcsa count events.csv.gz --key id --op action --insert created --delete deleted
      fpcsa count ledger.csv --key account --value cents --by branch
      fpcsa count events.csv --key id --value change --by country --by at:day --cumulative
      cut -d' ' -f1 access.log | fpcsa count - --save monday.fpcsa
    """
    if not by and (cumulative or output is not None):
        raise click.UsageError("--cumulative and --output are for groups, so they need --by")
    if output is not None:
        if save is not None and os.path.realpath(output) == os.path.realpath(save):
            raise click.UsageError("--save and --output need a file each")
        check_table(output, [*files, *initial])
    if save is not None:
        check_output(save, [*files, *initial])

    from fpcsa_np.cli.inputs import sources_of
    from fpcsa_np.tables.count import count_rows, empty_sketch
    from fpcsa_np.tables.count.updates import update_columns

    given = {"field": field, "m": m, "error": error, "universe": universe, "seed": seed}
    options = {name: x for name, x in given.items() if x is not None}
    roles = update_columns(key, value, op, insert, delete, ignore, changes)
    listed = sources_of([*files, *initial], reading)
    tables, loads = listed[: len(files)], listed[len(files) :]
    tally = count_rows(tables, loads, roles, by, capacity, threads, options)
    if tally.null_keys:
        note("note", f"skipped {tally.null_keys:,} of {tally.rows:,} rows because the key is null")
    if tally.overdrawn and not cumulative:
        note(
            "warning",
            f"deletes outnumber inserts in {tally.overdrawn:,} of {len(tally.result):,} groups, "
            "and a key that a group only deletes counts there; for the keys that are live up to "
            "each group, give --cumulative",
        )
    if tally.balance < 0 and cumulative:
        note(
            "warning",
            f"deletes outnumber inserts by {-tally.balance:,}, and a key that is deleted but never "
            "inserted counts as live; give the earlier events too",
        )
    sketch = empty_sketch(None, options) if by else tally.result
    shown = groups.running_totals(tally.result) if cumulative else tally.result
    most = tally.rows - tally.null_keys
    with contextlib.ExitStack() as stack:  # If the table fails, the saved file stays as it was.
        if save is not None:
            file = stack.enter_context(replacing(save))
            file.write(tally.result.to_bytes())
            file.flush()
        if output is not None:
            groups.write_groups(shown, output, most)

    facts = {"rows": tally.rows, "null_keys": tally.null_keys, **parameters(sketch)}
    if by:
        if as_json:
            groups.print_groups_json(tally.result, shown, facts, most)
        elif output is None:
            groups.print_groups(shown, most)
        return
    known = {} if capacity is None else keys.facts(sketch)
    live = bounds(*astuple(tally.count(sketch)))
    if known.get("complete"):
        live = {name: known[name] for name in live}
    if as_json:
        print_json({**known, **live, **facts})
    else:
        print_table([*count_facts(live), *(keys.lines(known)[1:] if known else ())])
