"""Draws one sketch's cells, beside what the theory expects of them."""

import math
from numbers import Real

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from fpcsa_np import theory
from fpcsa_np.base.checks import MAX_REGISTERS, whole_number
from fpcsa_np.engine import estimators
from fpcsa_np.engine.linear import registers_of
from fpcsa_np.plot.axes import axes_or_new, whole_ticks
from fpcsa_np.sketch import Sketch

_BACKGROUND, _FOREGROUND = "#eceff4", "#1f5fa8"
_MAX_GRID_REGISTERS = 128  # with more, the grid lines would hide the cells
_BIN_WIDTH = 0.5  # in levels


def registers(sketch: Sketch, *, rows: int = 96, ax: Axes | None = None) -> Axes:
    """Draw the non-zero cells of the first registers. Each register runs upwards from level 0.

    `rows` is how many registers to draw. It has the paper's word for them.

    >>> s = Sketch(m=32, universe=2**16)
    >>> s.insert(range(1000))
    >>> registers(s).images[0].get_array().shape
    (16, 32)
    """
    _require_sketch(sketch)
    rows = min(whole_number("rows", rows, 1, MAX_REGISTERS), sketch.m)
    ax = axes_or_new(ax)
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
    shown = "" if rows == sketch.m else f" (the first {rows:,} of {sketch.m:,})"
    ax.set_xlabel(f"register{shown}")
    ax.set_ylabel("level")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(whole_ticks())
    return ax


def occupancy(sketch: Sketch, *, count: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw each level's share of non-zero cells, and the share that `count` keys should give.

    `count` defaults to the estimate. In a level where every cell has many keys the share is
    1 − 1/q, since in a field of q elements one sum in q is zero.

    >>> s = Sketch(2)
    >>> s.insert(range(1_000_000))
    >>> round(float(occupancy(s).lines[0].get_ydata()[0]), 3)
    0.5
    """
    count = _count_or_estimate(sketch, count)
    ax, parameters = axes_or_new(ax), registers_of(sketch).parameters
    loads = _load(sketch, count) * estimators.shares(parameters)
    chances = -np.expm1(-loads) * (1 - 1 / sketch.order)
    expected = (chances * parameters.cells).sum(axis=1) / sketch.m
    observed = registers_of(sketch).histogram()[1].sum(axis=1) / sketch.m

    levels = np.arange(sketch.levels)
    ax.bar(levels, observed, color=_FOREGROUND, alpha=0.6, label="sketch")
    ax.plot(levels, expected, "k.-", lw=1, label=f"theory for {count:,.0f} keys")
    ax.set(xlabel="level", ylabel="share of non-zero cells")
    ax.set_ylim(0, 1.3 * max(observed.max(), expected.max()) or 1)
    ax.set_yticks([tick for tick in ax.get_yticks() if tick <= min(1, ax.get_ylim()[1]) + 1e-9])
    ax.xaxis.set_major_locator(whole_ticks())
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
    ax, load = axes_or_new(ax), _load(sketch, count)
    highest = sketch.highest_indices()
    positions = (highest + 1 + sketch.offsets)[highest > 0]
    centre = math.log2(load) if load else 0.0
    start = max(2, math.floor(positions.min(initial=centre - 4)))
    stop = max(start + 8, math.floor(positions.max(initial=centre + 8)) + 1)

    edges = np.arange(start, stop + _BIN_WIDTH, _BIN_WIDTH)
    density = np.histogram(positions, edges)[0] / (sketch.m * _BIN_WIDTH)
    out_of = "" if len(positions) == sketch.m else f" of {sketch.m:,}"
    label = f"{len(positions):,}{out_of} registers"
    ax.bar(edges[:-1], density, _BIN_WIDTH, align="edge", color=_FOREGROUND, alpha=0.6, label=label)
    grid = np.linspace(start, stop, 400)
    expected = theory.nu(grid - centre, 1 - 1 / sketch.order) if load else np.zeros_like(grid)
    ax.plot(grid, expected, "k", lw=1, label=f"ν for {count:,.0f} keys")
    ax.set(xlabel="highest position in a register", ylabel="density")
    ax.set_ylim(0, 1.3 * max(density.max(), expected.max()) or 1)
    ax.legend(loc="upper right")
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
