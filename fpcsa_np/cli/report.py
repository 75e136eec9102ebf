"""Results, for people and as JSON. They go to standard output."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from fpcsa_np.cli.console import printable

if TYPE_CHECKING:
    from fpcsa_np.sketch import Sketch

COUNT_HEADINGS = ("estimate", "95% interval")


def bounds(estimate: float, low: float, high: float) -> dict[str, float | None]:
    """A count as JSON has it. JSON has no infinity, so an unbounded figure is null."""
    figures = {"estimate": estimate, "low": low, "high": high}
    return {name: float(x) if math.isfinite(x) else None for name, x in figures.items()}


def measure(sketch: Sketch) -> dict[str, float | None]:
    """A sketch's estimate and interval."""
    return bounds(sketch.estimate(), *sketch.interval())


def parameters(sketch: Sketch) -> dict[str, Any]:
    """What two sketches must share to be merged."""
    return {
        "field": sketch.order,
        "m": sketch.m,
        "levels": sketch.levels,
        "seed": sketch.seed,
        "coefficients": sketch.coefficients,
    }


def count_cells(count: Mapping[str, float | None]) -> tuple[str, str]:
    """A count's two cells under `COUNT_HEADINGS`.

    >>> count_cells(bounds(6529.4, 6440.2, math.inf))
    ('6,529', '6,440 to infinity')
    """
    text = {name: "infinity" if x is None else f"{x:,.0f}" for name, x in count.items()}
    return text["estimate"], f"{text['low']} to {text['high']}"


def count_facts(count: Mapping[str, float | None]) -> list[tuple[str, str]]:
    """A count's two lines for `print_table`."""
    return list(zip(COUNT_HEADINGS, count_cells(count), strict=True))


def print_table(rows: Sequence[Sequence[object]]) -> None:
    """Print rows in aligned columns."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    click.echo("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells))


def print_json(result: Mapping[str, Any]) -> None:
    """Print one object on one line. Dates, decimals and the like become their usual text."""
    click.echo(json.dumps(result, default=as_text))


def as_text(value: object) -> str:
    """The text of a value from a user's table."""
    if hasattr(value, "cast"):  # an Arrow time of day with nanoseconds, which Python cannot hold
        return str(value.cast("string"))
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
