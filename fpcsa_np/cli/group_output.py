"""Shows a count for each group: as text, as JSON or in a file.

`max_keys` caps every figure. It is the number of rows that were counted, where that is known.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING

from fpcsa_np.base.formatting import COUNT_HEADINGS, format_value, json_value
from fpcsa_np.cli.console import note
from fpcsa_np.cli.output import count_json, count_texts, print_json, print_table

if TYPE_CHECKING:
    from fpcsa_np.counts import Count
    from fpcsa_np.groups import GroupedSketches

_GROUPS_ON_A_TERMINAL = 40  # half from the start of the list, and half from its end


def running_totals(groups: GroupedSketches) -> GroupedSketches:
    """Return `groups.cumulative()`, and say which column the totals run along.

    With the grouping columns in the wrong order, the numbers would be wrong but look plausible.
    """
    if len(groups.by) > 1:
        note("note", f"totals run along {groups.by[-1]!r}, the last grouping column")
    return groups.cumulative()


def write_groups(groups: GroupedSketches, path: str, max_keys: float = math.inf) -> None:
    """Write the groups' labels and counts as a table, in sorted order."""
    from fpcsa_np.tables.count.output import write_estimates

    write_estimates(groups, path, max_keys)


def print_groups_json(
    groups: GroupedSketches,
    overall: Count,
    details: Mapping[str, object],
    max_keys: float = math.inf,
) -> None:
    """Print one object with the overall count, the `details` and a list of the groups' counts."""
    from fpcsa_np.tables.count.groupby import sorted_counts

    counts = [
        {"group": json_value(label), **count_json(count)}
        for label, count in sorted_counts(groups, max_keys)
    ]
    print_json({**count_json(overall), **details, "groups": counts})


def print_groups(groups: GroupedSketches, max_keys: float = math.inf) -> None:
    """Print a line for each group, in sorted order. A terminal gets only a long list's ends."""
    from fpcsa_np.tables.count.groupby import sorted_counts

    headings = groups.by or ("group",)
    shortened = sys.stdout.isatty() and len(groups) > _GROUPS_ON_A_TERMINAL
    half = _GROUPS_ON_A_TERMINAL // 2
    rows = []
    for label, count in sorted_counts(groups, max_keys, half if shortened else None):
        values = label if len(headings) > 1 else [label]
        rows.append((*map(_format_label, values), *count_texts(count)))
    if shortened:
        rows.insert(half, ("...",) * len(rows[0]))
    print_table([(*headings, *COUNT_HEADINGS), *rows])
    if shortened:
        shown = f"{_GROUPS_ON_A_TERMINAL} of {len(groups):,}"
        note("note", f"showing {shown} groups; a pipe gets them all")


def _format_label(value: object) -> str:
    """Format a label, in quotes if it would look like another group's or like the null group."""
    if value is None:
        return "(null)"
    text = format_value(value)
    return repr(text) if text in ("", "(null)") or text != text.strip() else text
