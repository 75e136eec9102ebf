"""``fpcsa info``: describes a stored object of any kind."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from fpcsa_np.cli.console import note
from fpcsa_np.cli.options import (
    check_one_way_to_add_up,
    cumulative_option,
    groups_output_option,
    json_option,
    rolling_option,
)
from fpcsa_np.cli.output import (
    count_json,
    count_lines,
    in_one_line,
    key_counts_json,
    key_counts_lines,
    over_time,
    parse_label,
    print_groups,
    print_groups_json,
    print_json,
    print_table,
    write_groups,
)
from fpcsa_np.engine.serialize.envelope import KEY_SKETCHES
from fpcsa_np.tables.figures import count_of, key_counts, parameters_of
from fpcsa_np.tables.outputs import check_table_output
from fpcsa_np.tables.stored import GROUPS, KEY_SKETCH, SKETCH, load

if TYPE_CHECKING:
    from fpcsa_np.groups import GroupedSketches
    from fpcsa_np.keysketch import KeySketch
    from fpcsa_np.sketch import Sketch
    from fpcsa_np.tables.snapshot import Snapshot


class Question(NamedTuple):
    """What the flags ask of stored groups."""

    where: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    cumulative: bool = False
    rolling: int | None = None
    first: str | None = None
    last: str | None = None

    @property
    def has_range(self) -> bool:
        """Whether --from or --to was given."""
        return self.first is not None or self.last is not None

    def flags(self) -> list[str]:
        """List the flags that were given."""
        names = "--where", "--by", "--cumulative", "--rolling", "--from", "--to"
        return [
            n for n, given, unset in zip(names, self, Question(), strict=True) if given != unset
        ]

    def answer(self, groups: GroupedSketches) -> GroupedSketches:
        """Filter, roll up, add up over time and cut to the range, in that order."""
        from fpcsa_np.engine.groups.selection import WrongTypeError

        if self.where:
            groups = groups.where(self._conditions(groups.by))
        rolled_up = groups.rollup(self.by) if self.by else groups
        shown = over_time(rolled_up, self.cumulative, self.rolling, len(groups.by))
        if not self.has_range:
            return shown
        try:
            along, in_range = shown.by, shown.between(self.first, self.last)
        except WrongTypeError:
            if shown is not rolled_up or not self.by:
                raise
            # `--by country --from 2024-03`: the range can only mean the column that was added up.
            along, in_range = groups.by, groups.between(self.first, self.last).rollup(self.by)
        if len(groups.by) > 1 and along:
            note("note", f"--from and --to apply to {along[-1]!r}")
        return in_range

    def _conditions(self, columns: tuple[str, ...]) -> dict[str, list[str | None]]:
        conditions: dict[str, list[str | None]] = {}
        for text in self.where:
            named = [column for column in columns if text.startswith(f"{column}=")]
            column = max(named, key=len, default=text.partition("=")[0])  # A name may hold "=".
            conditions.setdefault(column, []).append(parse_label(text[len(column) + 1 :]))
        return conditions


def _parse_conditions(
    ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]
) -> tuple[str, ...]:
    for text in texts:
        if "=" not in text:
            raise click.BadParameter(f"{text!r} is not of the form COL=VALUE")
    return texts


@click.command(short_help="Describe a stored sketch, set of groups or snapshot.")
@click.argument("file")
@click.option(
    "--where",
    multiple=True,
    metavar="COL=VALUE",
    callback=_parse_conditions,
    help="Keep the groups whose COL is VALUE. Repeat it with the same COL to allow more values.",
)
@click.option(
    "--by",
    multiple=True,
    metavar="COL",
    help="Roll up: keep this grouping column, and add up the groups that differ only in the "
    "others; repeatable. COL:month also adds up days into months.",
)
@cumulative_option
@rolling_option
@click.option(
    "--from",
    "first",
    metavar="X",
    help="Show only the groups whose last grouping column is X or later.",
)
@click.option(
    "--to",
    "last",
    metavar="Y",
    help="Show only the groups whose last grouping column is Y or earlier.",
)
@groups_output_option
@json_option
def info(file: str, output: str | None, as_json: bool, **flags: Any) -> None:
    """Print the counts and parameters of a sketch or of groups, or the schema of a snapshot.

    Groups can be filtered, rolled up and added up over time. The flags apply in the order in which
    they are listed below.

    \b
    Examples:
      fpcsa info all.fpcsa
      fpcsa info all.groups --where country=no --where country=se --by at:month
      fpcsa info all.groups --by at --rolling 7 --from 2024-03 -o counts.csv
      fpcsa info orders.snapshot --json
    """
    question = Question(**flags)
    check_one_way_to_add_up(question.cumulative, question.rolling)
    if output is not None:
        check_table_output(output, [file])
    kind, stored = load(file)
    size = os.path.getsize(file)
    if kind == GROUPS:
        _describe_groups(stored, size, as_json, question, output)
    elif question != Question() or output is not None:
        given = [*question.flags(), "--output"][0]
        raise ValueError(f"{given} is for groups, and {file} is a {kind}")
    elif kind == SKETCH:
        _describe_sketch(stored, size, as_json)
    elif kind in KEY_SKETCHES:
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
    counts = key_counts(sketch)
    if as_json:
        print_json({"kind": KEY_SKETCH, **key_counts_json(counts), **details})
    else:
        print_table([("kind", KEY_SKETCH), *key_counts_lines(counts), *details.items()])


def _describe_groups(
    groups: GroupedSketches, size: int, as_json: bool, question: Question, output: str | None
) -> None:
    from fpcsa_np.groups import final_total

    shown = question.answer(groups)
    if output is not None:
        write_groups(shown, output)
    total = final_total(shown)
    details = {"kind": "groups", "by": shown.by, **parameters_of(total), "bytes": size}
    along_time = question.cumulative or question.rolling is not None
    # A range with no period has no last total. The sum of no groups, 0, would pass for one.
    count = None if along_time and question.has_range and not len(shown) else count_of(total)
    if as_json:
        print_groups_json(shown, count, details)
        return
    details |= {"by": ", ".join(shown.by) or "(unnamed)", "groups": f"{len(shown):,}"}
    if count is not None:
        details["last total" if along_time else "total"] = in_one_line(count)
    print_table(list(details.items()))
    if output is None and (len(shown) or not len(groups)):
        click.echo()
        print_groups(shown)


def _describe_snapshot(snapshot: Snapshot, size: int, as_json: bool) -> None:
    details = {"kind": "snapshot", "rows": snapshot.rows, "m": snapshot.m, "seed": snapshot.seed}
    if snapshot.capacity:
        details["capacity"] = snapshot.capacity
    if snapshot.key_bytes:
        details["key_bytes"] = snapshot.key_bytes
    details["bytes"] = size
    if as_json:
        print_json({**details, "key": list(snapshot.key), "columns": dict(snapshot.columns)})
        return
    print_table([*details.items(), ("key", ", ".join(snapshot.key) or "(none)")])
    click.echo()
    print_table([("column", "type"), *snapshot.columns.items()])
