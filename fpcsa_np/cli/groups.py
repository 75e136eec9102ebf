"""A count for each group, as text, as JSON or as a file."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import click

from fpcsa_np.base.formatting import COUNT_HEADINGS, as_text, format_count
from fpcsa_np.cli.console import note
from fpcsa_np.cli.output import bounds, parameters, print_json, print_table

if TYPE_CHECKING:
    from fpcsa_np.groups import GroupedSketches

_ON_A_TERMINAL = 40  # groups: the first half of them, and the last

cumulative_option = click.option(
    "--cumulative",
    is_flag=True,
    help="Show running totals along the last grouping column. Stored groups keep the changes.",
)
table_option = click.option(
    "-o", "--output", metavar="OUT", help="Write the groups' counts to a .csv, .jsonl or .parquet."
)


def running_totals(groups: GroupedSketches) -> GroupedSketches:
    """The running totals. Columns in the wrong order give likely numbers, so say which it was."""
    if len(groups.by) > 1:
        note("note", f"totals run along {groups.by[-1]!r}, the last grouping column")
    return groups.cumulative()


def write_groups(groups: GroupedSketches, output: str, most: float = math.inf) -> None:
    """Write the counts as a table; none is above `most`."""
    from fpcsa_np.sources.writers import write_table
    from fpcsa_np.tables.count.groupby import sorted_estimates

    write_table(sorted_estimates(groups, most)[1], output)


def print_groups_json(
    groups: GroupedSketches,
    shown: GroupedSketches,
    facts: Mapping[str, Any],
    most: float = math.inf,
) -> None:
    """The count of all `groups` together, `facts`, and the count of each group that is `shown`."""
    from fpcsa_np.groups import total_of

    total = total_of(groups)
    listed = [{"group": name, **bounds(*count)} for name, count in _counts(shown, most)]
    figures = (min(figure, most) for figure in (total.estimate(), *total.interval()))
    print_json({**bounds(*figures), **facts, "groups": listed})


def print_groups(groups: GroupedSketches, most: float = math.inf) -> None:
    """A line for each group, in sorted order. A terminal is spared the middle of a long list."""
    headings = groups.by or ("group",)
    cut = sys.stdout.isatty() and len(groups) > _ON_A_TERMINAL
    rows = [
        (*map(_label, name if len(headings) > 1 else [name]), *format_count(*count))
        for name, count in _counts(groups, most, _ON_A_TERMINAL // 2 if cut else None)
    ]
    if cut:
        rows.insert(_ON_A_TERMINAL // 2, ("...",) * len(rows[0]))
    print_table([(*headings, *COUNT_HEADINGS), *rows])
    if cut:
        note("note", f"showing {_ON_A_TERMINAL} of {len(groups):,} groups; a pipe gets them all")


def describe_groups(
    groups: GroupedSketches, size: int, as_json: bool, cumulative: bool, output: str | None
) -> None:
    """What `fpcsa info` says of stored groups that take `size` bytes."""
    from fpcsa_np.groups import total_of

    shown = running_totals(groups) if cumulative else groups
    if output is not None:
        write_groups(shown, output)
    facts = {
        "kind": "groups",
        "by": groups.by,
        **parameters(total_of(groups)),
        "bytes": size,
    }
    if as_json:
        print_groups_json(groups, shown, facts)
        return
    lines = {**facts, "by": ", ".join(groups.by) or "(unnamed)", "groups": f"{len(groups):,}"}
    print_table(list(lines.items()))
    if output is None:
        click.echo()
        print_groups(shown)


def _counts(
    groups: GroupedSketches, most: float, ends: int | None = None
) -> Iterator[tuple[Any, Any]]:
    """Each group's label and figures, in sorted order; or only so many at each end."""
    from fpcsa_np.engine.groups.labels import items
    from fpcsa_np.tables.count.groupby import sorted_estimates

    labels, table = sorted_estimates(groups, most)
    for rows in [slice(None)] if ends is None else [slice(ends), slice(-ends, None)]:
        figures = (column[rows].to_pylist() for column in table.columns[-3:])
        yield from zip(items(labels[rows]), zip(*figures, strict=True), strict=True)


def _label(value: object) -> str:
    """Quote the text that would otherwise look like another group's, or like the null group."""
    if value is None:
        return "(null)"
    text = as_text(value)
    return repr(text) if text in ("", "(null)") or text != text.strip() else text
