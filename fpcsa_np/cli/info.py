"""``fpcsa info``: describes a stored object of any kind."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import click

from fpcsa_np.cli.group_output import print_groups, print_groups_json, running_totals, write_groups
from fpcsa_np.cli.options import cumulative_option, groups_output_option, json_option
from fpcsa_np.cli.output import (
    count_json,
    count_lines,
    key_counts_json,
    key_counts_lines,
    print_json,
    print_table,
)
from fpcsa_np.tables.figures import count_of, key_counts, parameters_of
from fpcsa_np.tables.outputs import check_table_output
from fpcsa_np.tables.stored import GROUPS, KEY_SKETCH, SKETCH, load

if TYPE_CHECKING:
    from fpcsa_np.groups import GroupedSketches
    from fpcsa_np.keysketch import KeySketch
    from fpcsa_np.sketch import Sketch
    from fpcsa_np.tables.snapshot import Snapshot


@click.command(short_help="Describe a stored sketch, set of groups or snapshot.")
@click.argument("file")
@cumulative_option
@groups_output_option
@json_option
def info(file: str, cumulative: bool, output: str | None, as_json: bool) -> None:
    """Print the counts and parameters of a sketch or of groups, or the schema of a snapshot.

    \b
    Examples:
      fpcsa info all.fpcsa
      fpcsa info all.groups --cumulative -o counts.csv
      fpcsa info orders.snapshot --json
    """
    if output is not None:
        check_table_output(output, [file])
    kind, stored = load(file)
    size = os.path.getsize(file)
    if kind == GROUPS:
        _describe_groups(stored, size, as_json, cumulative, output)
    elif cumulative or output is not None:
        raise ValueError(f"--cumulative and --output are for groups, and {file} is a {kind}")
    elif kind == SKETCH:
        _describe_sketch(stored, size, as_json)
    elif kind == KEY_SKETCH:
        _describe_key_sketch(stored, size, as_json)
    else:
        _describe_snapshot(stored, size, as_json)


def _describe_sketch(sketch: Sketch, size: int, as_json: bool) -> None:
    details = {**parameters_of(sketch), "bytes": size}
    count = count_of(sketch)
    if as_json:
        print_json({"kind": SKETCH, **count_json(count), **details})
    else:
        print_table([("kind", SKETCH), *count_lines(count), *details.items()])


def _describe_key_sketch(sketch: KeySketch, size: int, as_json: bool) -> None:
    details = {**parameters_of(sketch), "bytes": size}
    counts = key_counts(sketch, sketch.recover())
    if as_json:
        print_json({"kind": KEY_SKETCH, **key_counts_json(counts), **details})
    else:
        print_table([("kind", KEY_SKETCH), *key_counts_lines(counts), *details.items()])


def _describe_groups(
    groups: GroupedSketches, size: int, as_json: bool, cumulative: bool, output: str | None
) -> None:
    from fpcsa_np.groups import total_of

    shown = running_totals(groups) if cumulative else groups
    if output is not None:
        write_groups(shown, output)
    total = total_of(groups)
    details = {"kind": "groups", "by": groups.by, **parameters_of(total), "bytes": size}
    if as_json:
        print_groups_json(shown, count_of(total), details)
        return
    details |= {"by": ", ".join(groups.by) or "(unnamed)", "groups": f"{len(groups):,}"}
    print_table(list(details.items()))
    if output is None:
        click.echo()
        print_groups(shown)


def _describe_snapshot(snapshot: Snapshot, size: int, as_json: bool) -> None:
    details = {"kind": "snapshot", "rows": snapshot.rows, "m": snapshot.m, "seed": snapshot.seed}
    if snapshot.capacity:
        details["capacity"] = snapshot.capacity
    details["bytes"] = size
    if as_json:
        print_json({**details, "key": list(snapshot.key), "columns": dict(snapshot.columns)})
        return
    print_table([*details.items(), ("key", ", ".join(snapshot.key) or "(none)")])
    click.echo()
    print_table([("column", "type"), *snapshot.columns.items()])
