"""``fpcsa count``: estimates how many keys are live."""

from __future__ import annotations

import contextlib
import os
from typing import TYPE_CHECKING, Any

import click

from fpcsa_np.base.files import replacing
from fpcsa_np.cli.console import relay
from fpcsa_np.cli.options import (
    check_one_way_to_add_up,
    cumulative_option,
    groups_output_option,
    json_option,
    key_bytes_option,
    parse_power,
    reading_options,
    rolling_option,
    threads_option,
)
from fpcsa_np.cli.output import (
    count_json,
    count_lines,
    key_counts_json,
    over_time,
    print_groups,
    print_groups_json,
    print_json,
    print_table,
    sign_lines,
    write_groups,
)
from fpcsa_np.tables.outputs import check_stored_output, check_table_output

if TYPE_CHECKING:
    from fpcsa_np.tables.count.result import CountResult


@click.command(short_help="Count the keys that are live after inserts and deletes.")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--key", multiple=True, metavar="COL", help="Key column; repeat for several.")
@click.option("--value", metavar="COL", help="Column of whole numbers to add to the keys' totals.")
@click.option(
    "--op", metavar="COL", help="Column that names each row's operation; see --insert and --delete."
)
@click.option(
    "--insert",
    multiple=True,
    metavar="WORD",
    help="A value of the --op column that adds 1; repeatable.",
)
@click.option(
    "--delete",
    multiple=True,
    metavar="WORD",
    help="A value of the --op column that subtracts 1; repeatable.",
)
@click.option(
    "--ignore",
    multiple=True,
    metavar="WORD",
    help="A value of the --op column whose rows are skipped; repeatable. With Debezium: an "
    "operation such as r, or 'incremental' for the events of incremental snapshots.",
)
@click.option(
    "--changes",
    type=click.Choice(["debezium", "delta"], case_sensitive=False),
    metavar="NAME",
    help="Read the rows as change events in this format: debezium or delta.",
)
@click.option(
    "--decode",
    is_flag=True,
    help="Decode Debezium's values by the events' schema, so that a date is a date and not a "
    "number.",
)
@click.option(
    "--initial",
    multiple=True,
    metavar="FILE",
    help="The table as it was before the first event. Each row inserts its key; repeatable.",
)
@click.option(
    "--capacity",
    type=int,
    metavar="N",
    help="Make a sketch from which 'fpcsa keys' can list up to N live keys; see --save.",
)
@key_bytes_option
@click.option(
    "--by",
    multiple=True,
    metavar="COL",
    help="Count each value of this column as a group; repeatable. To group times by period, write "
    "COL:hour, :day, :week, :month, :quarter or :year.",
)
@cumulative_option
@rolling_option
@groups_output_option
@click.option(
    "--field",
    metavar="Q",
    callback=parse_power,
    help="Number of elements in the finite field in which totals are taken: a prime or a prime "
    "power, such as 2^8.  [default: 2147483629]",
)
@click.option(
    "-m",
    "m",
    type=int,
    metavar="M",
    help="Number of registers in the sketch. More give less error.  "
    "[default: 4096, or 1024 with --capacity]",
)
@click.option(
    "--error",
    type=float,
    metavar="E",
    help="Choose -m to give this relative standard error, such as 0.01.",
)
@click.option(
    "--universe",
    metavar="N",
    callback=parse_power,
    help="The most keys that may be live at once. It does not limit what they are.  "
    "[default: 2^40]",
)
@click.option(
    "--seed",
    type=int,
    metavar="S",
    help="Seed of the hash. Only sketches with the same seed merge.  [default: 0]",
)
@click.option(
    "--save", metavar="OUT", help="Also write the sketch, or the groups' sketches, to this file."
)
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
    decode: bool,
    initial: tuple[str, ...],
    capacity: int | None,
    key_bytes: int | None,
    by: tuple[str, ...],
    cumulative: bool,
    rolling: int | None,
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
    if not by and (cumulative or rolling or output is not None):
        raise click.UsageError(
            "--cumulative, --rolling and --output are for groups, so they need --by"
        )
    check_one_way_to_add_up(cumulative, rolling)
    if output is not None:
        if save is not None and os.path.realpath(output) == os.path.realpath(save):
            raise click.UsageError("--save and --output need a file each")
        check_table_output(output, [*files, *initial])
    if save is not None:
        check_stored_output(save, [*files, *initial])

    from fpcsa_np.cli.inputs import progress_bars, sources_of
    from fpcsa_np.groups import GroupedSketches
    from fpcsa_np.tables.count import count_rows
    from fpcsa_np.tables.count.updates import update_columns

    flags = {"field": field, "m": m, "error": error, "universe": universe, "seed": seed}
    flags["key_bytes"] = key_bytes
    sketch_options = {name: given for name, given in flags.items() if given is not None}
    columns = update_columns(key, value, op, insert, delete, ignore, changes, decode)
    sources = sources_of([*files, *initial], reading, len(files) if changes == "debezium" else 0)
    tables, loads = sources[: len(files)], sources[len(files) :]
    with progress_bars():
        result = count_rows(tables, loads, columns, by, capacity, threads, sketch_options)
    for notice in result.notices(cumulative, saved=save is not None and rolling is None):
        relay(notice.severity, notice.text)

    groups = None
    if isinstance(result.sketch, GroupedSketches):
        groups = over_time(result.sketch, cumulative, rolling)
    # The saved file is replaced last, so it stays as it was if the table cannot be written.
    with contextlib.ExitStack() as stack:
        if save is not None:
            file = stack.enter_context(replacing(save))
            file.write(result.sketch.to_bytes())
            file.flush()
        if groups is not None and output is not None:
            write_groups(groups, output, result.max_keys)

    if groups is None:
        _print_count(result, as_json)
    elif as_json:
        print_groups_json(groups, result.count(), _details(result), result.max_keys)
    elif output is None:
        print_groups(groups, result.max_keys)


def _print_count(result: CountResult, as_json: bool) -> None:
    """Print the count of a sketch or a key sketch."""
    key_counts = result.key_counts()
    if key_counts is None and as_json:
        print_json({**count_json(result.count()), **_details(result)})
    elif key_counts is None:
        print_table(count_lines(result.count()))
    elif as_json:
        print_json({**key_counts_json(key_counts), **_details(result)})
    else:
        print_table([*count_lines(key_counts.live), *sign_lines(key_counts)])


def _details(result: CountResult) -> dict[str, object]:
    """Return the JSON fields that follow the count."""
    return {"rows": result.rows, "null_keys": result.null_keys, **result.parameters}
