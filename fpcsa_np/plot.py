"""Draws sketches and counts with matplotlib. Needs the extra `plot`.

Each function draws on `ax`, or on a new figure without one, and returns the axes.
"""

import contextlib
import datetime
import itertools
import math
import warnings
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpcsa_np import theory
from fpcsa_np.base.checks import MAX_REGISTERS, needs_extra, whole_number
from fpcsa_np.base.formatting import format_value
from fpcsa_np.engine import estimators
from fpcsa_np.engine.groups import labels, sort
from fpcsa_np.engine.linear import registers_of
from fpcsa_np.groups import GroupedSketches, frozen_groups
from fpcsa_np.keys import encode, with_nulls
from fpcsa_np.sketch import Sketch

with needs_extra("plot"):
    from matplotlib.axes import Axes
    from matplotlib.colors import ListedColormap
    from matplotlib.ticker import MaxNLocator, StrMethodFormatter

__all__ = ["count_over_time", "counts_by_group", "highest_positions", "occupancy", "registers"]

_BACKGROUND, _FOREGROUND = "#eceff4", "#1f5fa8"
_MAX_GRID_REGISTERS = 128  # with more, the grid lines would hide the cells
_BIN_WIDTH = 0.5  # in levels
_MAX_LINES = 100
_MAX_LEGEND_LINES = 10  # with more, the colours repeat


def registers(sketch: Sketch, *, rows: int = 96, ax: Axes | None = None) -> Axes:
    """Draw the non-zero cells of the first `rows` registers. Each runs upwards from level 0.

    >>> s = Sketch(m=32, universe=2**16)
    >>> s.insert(range(1000))
    >>> registers(s).images[0].get_array().shape
    (16, 32)
    """
    _require_sketch(sketch)
    rows = min(whole_number("rows", rows, 1, MAX_REGISTERS), sketch.m)
    ax = _axes(ax)
    ax.imshow(
        registers_of(sketch).pattern()[:, :rows].astype(np.uint8),
        cmap=ListedColormap([_BACKGROUND, _FOREGROUND]),
        vmin=0,
        vmax=1,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    if rows <= _MAX_GRID_REGISTERS:
        ax.vlines(np.arange(1, rows) - 0.5, -0.5, sketch.levels - 0.5, colors="white", lw=0.5)
        ax.hlines(np.arange(1, sketch.levels) - 0.5, -0.5, rows - 0.5, colors="white", lw=0.5)
    ax.set_xlabel("row" if rows == sketch.m else f"row (the first {rows:,} of {sketch.m:,})")
    ax.set_ylabel("level")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return ax


def occupancy(sketch: Sketch, *, count: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw each level's share of non-zero cells, and the share that `count` keys should give.

    `count` defaults to the estimate. Full levels flatten out at r = 1 − 1/q.

    >>> s = Sketch(2)
    >>> s.insert(range(1_000_000))
    >>> round(float(occupancy(s).lines[0].get_ydata()[0]), 3)
    0.5
    """
    count = _count_or_estimate(sketch, count)
    ax, parameters = _axes(ax), registers_of(sketch).parameters
    loads = _load(sketch, count) * estimators.shares(parameters)
    chances = -np.expm1(-loads) * (1 - 1 / sketch.order)
    expected = (chances * parameters.cells).sum(axis=1) / sketch.m
    observed = registers_of(sketch).histogram()[1].sum(axis=1) / sketch.m

    levels = np.arange(sketch.levels)
    ax.bar(levels, observed, color=_FOREGROUND, alpha=0.6, label="sketch")
    ax.plot(levels, expected, "k.-", lw=1, label=f"theory for {count:,.0f} keys")
    ax.set(xlabel="level", ylabel="share of non-zero cells")
    ax.set_ylim(0, 1.3 * max(observed.max(), expected.max()) or 1)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.legend(loc="upper right")
    return ax


def highest_positions(
    sketch: Sketch, *, count: float | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a histogram of the registers' highest positions, and their density ν for `count` keys.

    A register's position, the paper's W, is its highest index + 1 + its offset. `count` defaults
    to the estimate. Level 0 stands in for all that the paper has below it, so ν holds only from
    W = 2. Registers that end lower are left out, and the bars' area is the share that remains.

    >>> s = Sketch()
    >>> s.insert(range(1_000_000))
    >>> round(float(sum(b.get_width() * b.get_height() for b in highest_positions(s).patches)), 6)
    1.0
    """
    count = _count_or_estimate(sketch, count)
    ax, load = _axes(ax), _load(sketch, count)
    highest = sketch.highest_indices()
    positions = (highest + 1 + sketch.offsets)[highest > 0]
    centre = math.log2(load) if load else 0.0
    start = max(2, math.floor(positions.min(initial=centre - 4)))
    stop = max(start + 8, math.floor(positions.max(initial=centre + 8)) + 1)

    edges = np.arange(start, stop + _BIN_WIDTH, _BIN_WIDTH)
    density = np.histogram(positions, edges)[0] / (sketch.m * _BIN_WIDTH)
    out_of = "" if len(positions) == sketch.m else f" of {sketch.m:,}"
    label = f"{len(positions):,}{out_of} rows"
    ax.bar(edges[:-1], density, _BIN_WIDTH, align="edge", color=_FOREGROUND, alpha=0.6, label=label)
    grid = np.linspace(start, stop, 400)
    expected = theory.nu(grid - centre, 1 - 1 / sketch.order) if load else np.zeros_like(grid)
    ax.plot(grid, expected, "k", lw=1, label=f"ν for {count:,.0f} keys")
    ax.set(xlabel="highest position in a row", ylabel="density")
    ax.set_ylim(0, 1.3 * max(density.max(), expected.max()) or 1)
    ax.legend(loc="upper right")
    return ax


def count_over_time(
    times: ArrayLike,
    estimates: ArrayLike,
    intervals: ArrayLike,
    *,
    label: str = "estimate",
    ax: Axes | None = None,
) -> Axes:
    """Draw estimates as a line and their intervals, one (low, high) each, as a band.

    `times` are numbers, dates or names. An interval with no upper end reaches the top of the
    plot. Call it again with the same `ax` and another `label` to add a second count.

    >>> s, estimates, intervals = Sketch(), [], []
    >>> for key in ["ant", "bee", "cat"]:
    ...     s.insert(key)
    ...     estimates.append(s.estimate())
    ...     intervals.append(s.interval())
    >>> count_over_time([1, 2, 3], estimates, intervals).lines[0].get_ydata().round()
    array([1., 2., 3.])
    """
    if not isinstance(label, str):
        raise TypeError(f"label must be text, not {type(label).__name__}")
    x_values: Any = np.asarray(times)
    if x_values.ndim != 1 or not x_values.size:
        raise ValueError(f"times must be a sequence that is not empty, not shape {x_values.shape}")
    counts = _checked_floats("estimates", estimates, x_values.shape)
    low, high = _checked_floats("intervals", intervals, (len(x_values), 2)).T
    if (low > high).any():
        raise ValueError("each interval must be (low, high), and one has low above high")
    if isinstance(x_values[0], str):
        x_values = [_escape_dollars(name) for name in x_values]

    ax = _axes(ax)
    marker = "o" if len(counts) == 1 else ""  # a line through one point would not show
    (line,) = ax.plot(x_values, counts, label=_escape_dollars(label), marker=marker)
    if np.isinf(high).any():
        heights = np.concatenate([counts, low, high])
        top = 1.2 * heights[np.isfinite(heights)].max(initial=ax.get_ylim()[1])
        high = np.minimum(high, top)
        ax.set_ylim(top=top)
    ax.fill_between(x_values, low, high, color=line.get_color(), alpha=0.25, lw=0)
    ax.set_ylabel("keys")
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    if ax.get_legend_handles_labels()[0]:  # matplotlib leaves out labels that start with "_"
        ax.legend()
    return ax


def counts_by_group(groups: GroupedSketches, *, ax: Axes | None = None) -> Axes:
    """Draw the counts along the last grouping column, with a line for each value of the others.

    Each line has its intervals as a band. Groups that are null in the last column are left out.

    >>> import fpcsa_np as fp
    >>> changes = fp.sketch_by([1, 1, 2], ["ant", "bee", "ant"], [1, 1, -1])
    >>> counts_by_group(changes.cumulative()).lines[0].get_ydata().round()
    array([2., 1.])
    """
    if not isinstance(groups, GroupedSketches):
        raise TypeError(f"groups must be GroupedSketches, not {type(groups).__name__}")
    group_labels = frozen_groups(groups).labels
    order = sort.sorted_order(group_labels)
    sorted_columns = labels.split_columns(labels.take(group_labels, order))
    *other_columns, last_column = (list(labels.to_python(column)) for column in sorted_columns)
    counts = np.array(groups.estimates().columns[-3:])[:, order]  # estimate, low and high
    # The groups of one line agree in the other columns, and the sort has put them side by side.
    line_keys = with_nulls(encode(tuple(other_columns))) if other_columns else np.zeros(len(order))
    non_null_rows = (row for row, label in enumerate(last_column) if label is not None)
    lines = [list(rows) for _, rows in itertools.groupby(non_null_rows, line_keys.__getitem__)]
    if not 1 <= len(lines) <= _MAX_LINES:
        raise ValueError(f"the groups must make 1 to {_MAX_LINES} lines, not {len(lines):,}")

    ax, x_values = _axes(ax), _axis_values(last_column)
    if isinstance(x_values[lines[0][0]], str):
        # Left to itself, matplotlib would put the names in the order of their first use.
        axis_order = sort.sorted_order(labels.from_objects(last_column))
        ax.xaxis.update_units(
            [_escape_dollars(x_values[row]) for row in axis_order if last_column[row] is not None]
        )
    for rows in lines:
        name = ", ".join(format_value(column[rows[0]]) for column in other_columns) or "estimate"
        estimates, *bounds = counts[:, rows]
        times = [x_values[row] for row in rows]
        count_over_time(times, estimates, np.transpose(bounds), label=name, ax=ax)
    if len(lines) > _MAX_LEGEND_LINES and (legend := ax.get_legend()):
        legend.remove()
    ax.set_xlabel(_escape_dollars(groups.by[-1]) if groups.by else "group")
    return ax


def _axis_values(names: list[Any]) -> list[Any]:
    """Convert labels to what an axis takes: all numbers, all timestamps, or else all text."""
    if all(isinstance(name, datetime.date | np.datetime64 | None) for name in names):
        return names
    texts = [format_value(name) for name in names]
    # A null is not drawn, so anything that parses may stand in for it.
    filled = ["0" if name is None else text for name, text in zip(names, texts, strict=True)]
    for dtype in (np.float64, np.dtype("M8[s]")):
        with contextlib.suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
            return list(np.array(filled).astype(dtype))
    return texts


def _axes(ax: Axes | None) -> Axes:
    """Return the given axes, or those of a new figure."""
    if ax is None:
        from matplotlib import pyplot  # Those who bring their own axes need no backend.

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be matplotlib axes, not {type(ax).__name__}")
    return ax


def _require_sketch(sketch: object) -> None:
    if not isinstance(sketch, Sketch):
        raise TypeError(f"sketch must be a Sketch, not {type(sketch).__name__}")


def _count_or_estimate(sketch: Sketch, count: object) -> float:
    _require_sketch(sketch)
    if count is None:
        return sketch.estimate()
    if isinstance(count, bool) or not isinstance(count, Real):
        raise TypeError(f"count must be a number, not {type(count).__name__}")
    if not 0 <= float(count) < math.inf:
        raise ValueError(f"count must be finite and at least 0, not {count}")
    return float(count)


def _load(sketch: Sketch, count: float) -> float:
    """Return the paper's keys per register. Non-zero coefficients act as 1/r times as many keys."""
    return count / estimators.keys_per_load(registers_of(sketch).parameters)


def _checked_floats(name: str, values: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.float64]:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be numbers, not {array.dtype}")
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape} to match times, not {array.shape}")
    return array.astype(np.float64)


def _escape_dollars(text: str) -> str:
    """Escape dollar signs, since matplotlib reads the text between two as mathematics."""
    return text.replace("$", r"\$")
