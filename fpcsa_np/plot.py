"""Pictures of sketches. Needs the extra `plot`.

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
from fpcsa_np.base.checks import MAX_ROWS, needs_extra, whole_number
from fpcsa_np.base.formatting import as_text
from fpcsa_np.engine import estimators
from fpcsa_np.engine.groups import labels, sort
from fpcsa_np.engine.linear import registers_of
from fpcsa_np.groups import GroupedSketches, frozen
from fpcsa_np.keys import encode, with_nulls
from fpcsa_np.sketch import Sketch

with needs_extra("plot"):
    from matplotlib.axes import Axes
    from matplotlib.colors import ListedColormap
    from matplotlib.ticker import MaxNLocator, StrMethodFormatter

__all__ = ["count_over_time", "counts_by_group", "highest_positions", "occupancy", "registers"]

_PAPER, _INK = "#eceff4", "#1f5fa8"
_RULED_ROWS = 128  # with more rows than this, lines between cells would hide the cells
_BIN = 0.5  # levels
_MOST_LINES = 100
_NAMED_LINES = 10  # after these the colours repeat


def registers(sketch: Sketch, *, rows: int = 96, ax: Axes | None = None) -> Axes:
    """Draw the non-zero cells of the first `rows` rows. A row runs upwards from level 0.

    >>> s = Sketch(m=32, universe=2**16)
    >>> s.insert(range(1000))
    >>> registers(s).images[0].get_array().shape
    (16, 32)
    """
    _require_sketch(sketch)
    rows = min(whole_number("rows", rows, 1, MAX_ROWS), sketch.m)
    ax = _axes(ax)
    ax.imshow(
        registers_of(sketch).pattern()[:, :rows].astype(np.uint8),
        cmap=ListedColormap([_PAPER, _INK]),
        vmin=0,
        vmax=1,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    if rows <= _RULED_ROWS:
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
    count = _count(sketch, count)
    ax, parameters = _axes(ax), registers_of(sketch).parameters
    loads = _load(sketch, count) * estimators.shares(parameters)
    chances = -np.expm1(-loads) * (1 - 1 / sketch.order)
    expected = (chances * parameters.cells).sum(axis=1) / sketch.m
    found = registers_of(sketch).histogram()[1].sum(axis=1) / sketch.m

    levels = np.arange(sketch.levels)
    ax.bar(levels, found, color=_INK, alpha=0.6, label="sketch")
    ax.plot(levels, expected, "k.-", lw=1, label=f"theory for {count:,.0f} keys")
    ax.set(xlabel="level", ylabel="share of non-zero cells")
    ax.set_ylim(0, 1.3 * max(found.max(), expected.max()) or 1)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.legend(loc="upper right")
    return ax


def highest_positions(
    sketch: Sketch, *, count: float | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a histogram of the rows' highest positions, and their density ν for `count` keys.

    A row's position, the paper's W, is its highest index + 1 + its offset. `count` defaults to
    the estimate. Level 0 stands in for all that the paper has below it, so ν holds only from
    W = 2. Rows that end lower are left out, and the bars' area is the share that remains.

    >>> s = Sketch()
    >>> s.insert(range(1_000_000))
    >>> round(float(sum(b.get_width() * b.get_height() for b in highest_positions(s).patches)), 6)
    1.0
    """
    count = _count(sketch, count)
    ax, load = _axes(ax), _load(sketch, count)
    highest = sketch.highest_indices()
    positions = (highest + 1 + sketch.offsets)[highest > 0]
    centre = math.log2(load) if load else 0.0
    start = max(2, math.floor(positions.min(initial=centre - 4)))
    stop = max(start + 8, math.floor(positions.max(initial=centre + 8)) + 1)

    edges = np.arange(start, stop + _BIN, _BIN)
    density = np.histogram(positions, edges)[0] / (sketch.m * _BIN)
    shown = "" if len(positions) == sketch.m else f" of {sketch.m:,}"
    label = f"{len(positions):,}{shown} rows"
    ax.bar(edges[:-1], density, _BIN, align="edge", color=_INK, alpha=0.6, label=label)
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
    moments: Any = np.asarray(times)
    if moments.ndim != 1 or not moments.size:
        raise ValueError(f"times must be a sequence that is not empty, not shape {moments.shape}")
    counts = _numbers("estimates", estimates, moments.shape)
    low, high = _numbers("intervals", intervals, (len(moments), 2)).T
    if (low > high).any():
        raise ValueError("each interval must be (low, high), and one has low above high")
    if isinstance(moments[0], str):
        moments = [_literal(name) for name in moments]

    ax = _axes(ax)
    (line,) = ax.plot(moments, counts, label=_literal(label), marker="o" * (len(counts) == 1))
    if np.isinf(high).any():
        known = np.concatenate([counts, low, high])
        top = 1.2 * known[np.isfinite(known)].max(initial=ax.get_ylim()[1])
        high = np.minimum(high, top)
        ax.set_ylim(top=top)
    ax.fill_between(moments, low, high, color=line.get_color(), alpha=0.25, lw=0)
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
    column = frozen(groups).labels
    order = sort.sorted_order(column)
    *others, last = (list(labels.items(part)) for part in labels.parts(labels.take(column, order)))
    figures = np.array(groups.estimates().columns[-3:])[:, order]
    series = with_nulls(encode(tuple(others))) if others else np.zeros(len(order))
    known = (row for row, label in enumerate(last) if label is not None)
    lines = [list(rows) for _, rows in itertools.groupby(known, series.__getitem__)]
    if not 1 <= len(lines) <= _MOST_LINES:
        raise ValueError(f"the groups must make 1 to {_MOST_LINES} lines, not {len(lines):,}")

    ax, places = _axes(ax), _places(last)
    if isinstance(places[lines[0][0]], str):  # or names would stand in the order of first use
        along = sort.sorted_order(labels.from_objects(last))
        ax.xaxis.update_units([_literal(places[row]) for row in along if last[row] is not None])
    for rows in lines:
        name = ", ".join(as_text(part[rows[0]]) for part in others) or "estimate"
        estimates, *bounds = figures[:, rows]
        count_over_time(
            [places[r] for r in rows], estimates, np.transpose(bounds), label=name, ax=ax
        )
    if len(lines) > _NAMED_LINES and (legend := ax.get_legend()):
        legend.remove()
    ax.set_xlabel(_literal(groups.by[-1]) if groups.by else "group")
    return ax


def _places(names: list[Any]) -> list[Any]:
    """Labels as what an axis takes: all numbers, all instants, or else all text."""
    if all(isinstance(name, datetime.date | np.datetime64 | None) for name in names):
        return names
    texts = [as_text(name) for name in names]
    for dtype in (np.float64, np.dtype("M8[s]")):
        with contextlib.suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
            blanked = ["0" if n is None else t for n, t in zip(names, texts, strict=True)]
            return list(np.array(blanked).astype(dtype))
    return texts


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # Those who bring their own axes need no backend.

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be matplotlib axes, not {type(ax).__name__}")
    return ax


def _require_sketch(sketch: object) -> None:
    if not isinstance(sketch, Sketch):
        raise TypeError(f"sketch must be a Sketch, not {type(sketch).__name__}")


def _count(sketch: Sketch, count: Any) -> float:
    _require_sketch(sketch)
    if count is None:
        return sketch.estimate()
    if isinstance(count, bool) or not isinstance(count, Real):
        raise TypeError(f"count must be a number, not {type(count).__name__}")
    if not 0 <= float(count) < math.inf:
        raise ValueError(f"count must be finite and at least 0, not {count}")
    return float(count)


def _load(sketch: Sketch, count: float) -> float:
    """Keys per row, in the paper's terms: non-zero coefficients act as 1/r times as many keys."""
    return count / estimators.keys_per_load(registers_of(sketch).parameters)


def _numbers(name: str, values: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.float64]:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be numbers, not {array.dtype}")
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape} to match times, not {array.shape}")
    return array.astype(np.float64)


def _literal(text: str) -> str:
    """matplotlib would read what stands between two dollar signs as mathematics."""
    return text.replace("$", r"\$")
