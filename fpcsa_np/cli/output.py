"""Results, for people and as JSON. They go to standard output."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from fpcsa_np.base import formatting

if TYPE_CHECKING:
    from fpcsa_np.sketch import Sketch


def bounds(estimate: float, low: float, high: float) -> dict[str, float | None]:
    """A count as JSON has it. JSON has no infinity, so an unbounded figure is null."""
    figures = {"estimate": estimate, "low": low, "high": high}
    return {name: float(x) if math.isfinite(x) else None for name, x in figures.items()}


def measure(sketch: Sketch) -> dict[str, float | None]:
    """A sketch's estimate and interval."""
    return bounds(sketch.estimate(), *sketch.interval())


def parameters(sketch: Sketch) -> dict[str, Any]:
    """What two sketches must share to be merged."""
    from fpcsa_np.engine.linear import registers_of

    shared = registers_of(sketch).parameters
    names = ("m", "levels", "seed", "coefficients")
    found = {"field": shared.field.order, **{name: getattr(shared, name) for name in names}}
    return found | ({"capacity": sketch.capacity} if hasattr(sketch, "capacity") else {})


def count_cells(count: Mapping[str, float | None]) -> tuple[str, str]:
    """The two cells of a count that `bounds` gave."""
    return formatting.format_count(*(math.inf if x is None else x for x in count.values()))


def count_facts(count: Mapping[str, float | None]) -> list[tuple[str, str]]:
    """A count's two lines for `print_table`."""
    return list(zip(formatting.COUNT_HEADINGS, count_cells(count), strict=True))


def print_table(rows: Sequence[Sequence[object]]) -> None:
    """Print rows in aligned columns."""
    click.echo(formatting.align_columns(rows))


def print_json(result: Mapping[str, Any]) -> None:
    """Print one object on one line. Dates, decimals and the like become their usual text."""
    click.echo(json.dumps(result, default=formatting.as_text))
