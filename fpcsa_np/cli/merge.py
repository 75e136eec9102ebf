"""``fpcsa merge``: adds and subtracts stored objects."""

import click

from fpcsa_np.cli.options import cumulative_option
from fpcsa_np.cli.output import over_time, print_groups
from fpcsa_np.tables.outputs import check_stored_output
from fpcsa_np.tables.stored import GROUPS, merge_files


@click.command(short_help="Add and subtract stored sketches, groups or snapshots.")
@click.argument("sketches", nargs=-1, required=True, metavar="SKETCH...")
@click.option("--subtract", multiple=True, metavar="SKETCH", help="File to subtract; repeatable.")
@click.option("-o", "--output", required=True, metavar="OUT", help="File to write.")
@cumulative_option
def merge(
    sketches: tuple[str, ...], subtract: tuple[str, ...], output: str, cumulative: bool
) -> None:
    """Add up SKETCH..., subtract each --subtract, and write the result to OUT.

    The files must be all sketches, all groups or all snapshots, made with the same parameters, such
    as -m and --seed. OUT may be one of them. The snapshots of a table's parts add up to the
    snapshot of the whole table.

    \b
    Examples:
      fpcsa merge shard-*.fpcsa -o all.fpcsa
      fpcsa merge week.fpcsa today.fpcsa --subtract expired.fpcsa -o week.fpcsa
      fpcsa merge days/*.groups -o all.groups --cumulative
    """
    check_stored_output(output)
    kind, total = merge_files(sketches, subtract)
    if cumulative and kind != GROUPS:
        raise ValueError(f"--cumulative is for groups, and {sketches[0]} is a {kind}")
    running = over_time(total, cumulative, None) if cumulative else None
    total.save(output)
    if running is not None:
        print_groups(running)
