"""``fpcsa merge`` and ``fpcsa info``: work on stored objects of every kind."""

import os
from typing import Any

import click

from fpcsa_np.cli import keys
from fpcsa_np.cli.groups import (
    cumulative_option,
    describe_groups,
    table_option,
)
from fpcsa_np.cli.options import check_table, json_option
from fpcsa_np.cli.output import count_facts, measure, parameters, print_json, print_table

_GROUPS = "set of groups"


@click.command(short_help="Describe a stored sketch, set of groups or snapshot.")
@click.argument("file")
@cumulative_option
@table_option
@json_option
def info(file: str, cumulative: bool, output: str | None, as_json: bool) -> None:
    """Print the counts and parameters of a sketch or of groups, or the schema of a snapshot.

    \b
    Examples:
      fpcsa info all.fpcsa
      fpcsa info all.groups --cumulative -o counts.csv
      fpcsa info orders.snapshot --json
    """
    from fpcsa_np.tables.stored import load

    if output is not None:
        check_table(output, [file])
    kind, stored = load(file)
    size = os.path.getsize(file)
    if kind == _GROUPS:
        describe_groups(stored, size, as_json, cumulative, output)
    elif cumulative or output is not None:
        raise ValueError(f"--cumulative and --output are for groups, and {file} is a {kind}")
    elif kind.startswith("snapshot"):
        _describe_snapshot(stored, size, as_json)
    else:
        _describe_sketch(kind, stored, size, as_json)


def _describe_sketch(kind: str, sketch: Any, size: int, as_json: bool) -> None:
    facts = {**parameters(sketch), "bytes": size}
    count = measure(sketch) if kind == "sketch" else keys.facts(sketch)
    if as_json:
        print_json({"kind": kind, **count, **facts})
    else:
        lines = count_facts(count) if kind == "sketch" else keys.lines(count)
        print_table([("kind", kind), *lines, *facts.items()])


def _describe_snapshot(stored: Any, size: int, as_json: bool) -> None:
    facts = {"kind": "snapshot", "rows": stored.rows, "m": stored.m, "seed": stored.seed}
    if getattr(stored, "capacity", None):
        facts["capacity"] = stored.capacity
    facts["bytes"] = size
    if as_json:
        print_json({**facts, "key": list(stored.key), "columns": dict(stored.columns)})
        return
    print_table([*facts.items(), ("key", ", ".join(stored.key) or "(none)")])
    click.echo()
    print_table([("column", "type"), *stored.columns.items()])
