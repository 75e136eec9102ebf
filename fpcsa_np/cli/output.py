"""Prints results to standard output, as aligned text or as JSON, and writes groups to files.

`max_keys` caps every figure. It is the number of rows that were counted, where that is known.
"""

from __future__ import annotations

import ast
import contextlib
import json
import math
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import click

from fpcsa_np.base import formatting
from fpcsa_np.cli.console import note
from fpcsa_np.counts import Count
from fpcsa_np.tables.figures import KeyCounts

if TYPE_CHECKING:
    from fpcsa_np.groups import GroupedSketches

_NULL = "(null)"
_GROUPS_ON_A_TERMINAL = 40  # half from the start of the list, and half from its end

Line = tuple[str, str]
"""A heading and its text, as a row for `print_table`."""


def print_table(rows: Sequence[Sequence[object]]) -> None:
    """Print rows in aligned columns."""
    click.echo(formatting.align_columns(rows))


def print_json(result: Mapping[str, object]) -> None:
    """Print one object on one line. Dates, decimals and the like become their usual text."""
    click.echo(json.dumps(result, default=formatting.format_value))


def count_json(count: Count) -> dict[str, float | None]:
    """Return a count's JSON fields. JSON has no infinity, so an unbounded figure is null."""
    figures = {"estimate": count.estimate, "low": count.low, "high": count.high}
    return {name: float(x) if math.isfinite(x) else None for name, x in figures.items()}


def count_texts(count: Count) -> tuple[str, str]:
    """Format a count's estimate and its interval."""
    return formatting.format_count(count.estimate, count.low, count.high)


def count_lines(count: Count) -> list[Line]:
    """Return a line for the estimate and a line for the interval."""
    return list(zip(formatting.COUNT_HEADINGS, count_texts(count), strict=True))


def key_counts_json(counts: KeyCounts) -> dict[str, object]:
    """Return the JSON fields for a key sketch's counts."""
    return {
        **count_json(counts.live),
        "positive": count_json(counts.positive),
        "negative": count_json(counts.negative),
        "complete": counts.complete,
        "named": counts.named,
    }


def key_counts_lines(counts: KeyCounts) -> list[Line]:
    """Return a line for a key sketch's live keys, and then its `sign_lines`."""
    return [("live keys", in_one_line(counts.live, counts.complete)), *sign_lines(counts)]


def sign_lines(counts: KeyCounts) -> list[Line]:
    """Return lines for the keys with positive and negative totals, and for how many are named."""
    return [
        ("positive", in_one_line(counts.positive, counts.complete)),
        ("negative", in_one_line(counts.negative, counts.complete)),
        ("named", "all" if counts.complete else f"a fair sample of {counts.named:,}"),
    ]


def in_one_line(count: Count, exact: bool = False) -> str:
    """Format a count, with its interval unless it is exact."""
    estimate, interval = count_texts(count)
    return estimate if exact else f"about {estimate} (95%: {interval})"


def over_time(
    groups: GroupedSketches, cumulative: bool, rolling: int | None, stored_columns: int = 0
) -> GroupedSketches:
    """Return the running totals or the windows, if asked for, and say which column they run along.

    With the grouping columns in the wrong order, the numbers would be wrong but look plausible.
    The same goes for a roll-up that has dropped the time from its `stored_columns`.
    """
    if not cumulative and rolling is None:
        return groups
    result = groups.cumulative() if rolling is None else groups.rolling(rolling)
    if groups.by and max(len(groups.by), stored_columns) > 1:
        what = "totals" if rolling is None else "windows"
        note("note", f"{what} run along {groups.by[-1]!r}, the last grouping column")
    return result


def write_groups(groups: GroupedSketches, path: str, max_keys: float = math.inf) -> None:
    """Write the groups' labels and counts as a table, in sorted order."""
    from fpcsa_np.tables.count.output import write_estimates

    write_estimates(groups, path, max_keys)


def print_groups_json(
    groups: GroupedSketches,
    overall: Count | None,
    details: Mapping[str, object],
    max_keys: float = math.inf,
) -> None:
    """Print one object with the overall count, the `details` and a list of the groups' counts."""
    from fpcsa_np.tables.count.groupby import sorted_counts

    counts = [
        {"group": formatting.json_value(label), **count_json(count)}
        for label, count in sorted_counts(groups, max_keys)
    ]
    figures = dict.fromkeys(("estimate", "low", "high")) if overall is None else count_json(overall)
    print_json({**figures, **details, "groups": counts})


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
    print_table([(*headings, *formatting.COUNT_HEADINGS), *rows])
    if shortened:
        shown = f"{_GROUPS_ON_A_TERMINAL} of {len(groups):,}"
        note("note", f"showing {shown} groups; a pipe gets them all")


def parse_label(text: str) -> str | None:
    """Read a label as `print_groups` writes it: the null group, or text that needs its quotes."""
    if text == _NULL:
        return None
    with contextlib.suppress(ValueError, SyntaxError):
        if text.startswith(("'", '"')) and isinstance(value := ast.literal_eval(text), str):
            return value if _format_label(value) == text else text
    return text


def _format_label(value: object) -> str:
    """Format a label, in quotes if it would look like another group's or like the null group."""
    if value is None:
        return _NULL
    text = formatting.format_value(value)
    return repr(text) if text in ("", _NULL) or text != text.strip() else text
