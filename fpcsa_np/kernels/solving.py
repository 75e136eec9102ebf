"""Finds the maximum-likelihood count and its confidence interval.

A single sketch runs `fitter` and `interval` as Python. `count_lists` compiles the same two
functions, to count many groups. `likelihood` defines the load, r and the score.
"""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import numpy as np
from numba import float64, int64, types, uint64
from numpy.typing import NDArray

from fpcsa_np.kernels.compile import (
    Counts,
    CountsOut,
    Float,
    Floats,
    Halves,
    Ints,
    Words,
    inline,
    kernel,
    outline,
)
from fpcsa_np.kernels.grouping import SignsOut
from fpcsa_np.kernels.intrinsics import scratch
from fpcsa_np.kernels.likelihood import slope_by_cell
from fpcsa_np.kernels.placement import BUCKETS, placement_from

FloatsOut = Annotated[NDArray[np.float64], types.float64[::1]]

TERMS = 16
"""The number of terms kept of each power series in `_slope`."""

_LIGHT_LOAD = 0.75  # keys per cell. The series converge up to π, so they err by (0.75/π)^16 = 1e-10
_TOLERANCE = 1e-7  # relative; the largest sketch has an error of 6e-4


class Scale(NamedTuple):
    """The constants of the estimator, which are derived from a sketch's parameters."""

    m: float  # the number of registers
    r: float  # 1 - 1/q
    keys_per_load: float  # count / load: m · r for non-zero coefficients, m for uniform ones
    full_count: float  # the count from which the sketch is too full
    ceiling: float  # the count past which no pattern tells counts apart
    lost_per_collision: float  # non-zero cells: 2 in GF(2), where they cancel, else 1


class Fit(NamedTuple):
    """An estimate, with the centre and the variance of its logarithm."""

    estimate: float
    log_centre: float
    variance: float
    full: bool  # the sketch is too full, and the centre and the variance mean nothing


def fitter(slope: Callable[[Any, float, float], Any]) -> Callable[[Any, Scale, int], Fit]:
    """Make a function `fit(model, scale, occupied)` that finds where the score crosses zero.

    `slope(model, load, r)` must return what `slope_by_cell` does; `model` is only passed on to it.
    `occupied` is the number of non-zero cells.

    The search runs in ln(count), by secant steps, or Fisher scoring where the secant is of no use.
    Over a small field the likelihood is flat wherever all levels would be saturated. So the search
    starts from a guess based on `occupied`, keeps a bracket, and bisects if a step would leave it.
    """

    def fit(model: Any, scale: Scale, occupied: int) -> Fit:
        if not occupied:
            return Fit(0.0, 0.0, 0.0, False)
        low, high = math.log(occupied / 4), math.log(scale.ceiling)
        # Each doubling of the count fills one more level, so the filled levels give its log.
        filled = occupied / (scale.r * scale.m)
        point = min(math.log(max(occupied, scale.m * (2**filled - 1) * scale.r)), high)
        last_point = last_score = information = skew = 0.0
        for iteration in range(200):
            score, information, skew = slope(model, math.exp(point) / scale.keys_per_load, scale.r)
            low, high = (point, high) if score > 0 else (low, point)
            secant = (last_score - score) / (point - last_point) if iteration else 0.0
            curvature = secant if secant > 0 else information
            step = math.copysign(1.0, score)
            if curvature:
                step = max(-1.0, min(1.0, score / curvature))
            if abs(step) < _TOLERANCE or high - low < _TOLERANCE:
                break
            last_point, last_score = point, score
            point = point + step if low < point + step < high else (low + high) / 2

        count = math.exp(point)
        if count > scale.full_count:
            return Fit(max(count, float(occupied)), 0.0, 0.0, True)
        # Cox and Snell's first-order bias, and the variance with the share removed that comes
        # from modelling the number of keys as Poisson.
        bias = skew / (2 * information**2)
        variance = max(1 / information - 1 / count, 0.0)
        centre = point - math.log1p(bias) + variance / 2
        return Fit(max(count / (1 + bias), float(occupied)), centre, variance, False)

    return fit


def interval(fit: Fit, scale: Scale, occupied: int, tail: float, z: float) -> tuple[float, float]:
    """Return the bounds of a confidence interval, rounded outwards to whole numbers.

    Each side leaves out the probability `tail`, which is `z` standard deviations of a normal law.
    Every non-zero cell holds a key, so `occupied` is a lower limit on the count.
    """
    least = float(occupied)
    if fit.full:
        return max(least, np.floor(scale.full_count / 2)), math.inf
    spread = z * math.sqrt(fit.variance)
    low = np.floor(math.exp(fit.log_centre - spread))
    # While collisions are rare, the few keys that they hide follow a skewed, Poisson-like law.
    high = np.ceil(
        math.exp(fit.log_centre + spread) + scale.lost_per_collision * max(z * z - 1, 0.0) / 6
    )
    if fit.variance * (occupied + 1) ** 2 < tail * scale.lost_per_collision:
        high = least  # even one collision is less likely than `tail`
    return min(max(low, least), np.floor(fit.estimate)), max(high, fit.estimate)


_slope_by_cell = outline(slope_by_cell)


@inline
def _slope(model: Any, load: Any, r: Any) -> Any:
    """Return what `slope_by_cell` does, but from power series while every cell is lightly loaded.

    A cell's `up` and `down` (see `likelihood`) are power series in x = share · load. A sum over
    cells then needs only the sums of the shares' powers, and no visit to the zero cells.

    moments[k] is Σ share^k over the non-zero cells. `series` is four runs of TERMS coefficients: up
    + down for one cell; and then down, up · down and up · down · x, each summed over all cells. The
    score is Σ (up + down) over the non-zero cells, less Σ down over all.
    """
    hits, cells, reach, moments, series, largest_share = model
    if load * largest_share > _LIGHT_LOAD:
        return _slope_by_cell(hits, cells, reach, load, r)
    score = information = skew = 0.0
    for k in range(TERMS - 1, -1, -1):
        score = score * load + (moments[k] * series[k] - series[TERMS + k])
        information = information * load + series[2 * TERMS + k]
        skew = skew * load + series[3 * TERMS + k]
    return score, information, skew


_fit, _interval = inline(fitter(_slope)), inline(interval)


@kernel
def count_lists(
    scale: Any,
    hits: CountsOut,
    every_cell: Counts,
    reach: Floats,
    powers: Floats,
    series: Floats,
    largest_share: Float,
    constants: Words,
    starts: Ints,
    cells: Halves,
    firsts: Ints,
    ends: Ints,
    on_leaving: SignsOut,
    on_entering: SignsOut,
    tail: Float,
    z: Float,
    counts: FloatsOut,
) -> bool:
    """Estimate the count of each span of cell lists. Returns True if some sketch is too full.

    Args:
        scale: The Scale.
        hits: Scratch space, of zeros, for the non-zero cells by level and bucket.
        every_cell: The number of cells by level and bucket.
        reach: Each bucket's 2^-offset.
        powers: share^k by level, bucket and k, flattened.
        series: The coefficients that `_slope` describes.
        largest_share: The largest share of a register's keys that any cell takes.
        constants: The array form of the Placement.
        starts: Where each list starts in `cells`, and where the last one ends.
        cells: Cell indices, in rising order within a list.
        firsts: The first list of each span, as in `spans`.
        ends: The list after the last of each span.
        on_leaving: For each cell, the sign that `span_signs` gives it as it leaves a span.
        on_entering: The same as it enters one. Empty means all 1.
        tail: The probability that each bound leaves out.
        z: The same, in standard deviations.
        counts: Receives all estimates, then all lower bounds, then all upper bounds. The
            entries of a pattern with no non-zero cell are left as they are.
    """
    placement, moments = placement_from(constants), scratch(TERMS, float64)
    m, spans = uint64(placement.m), len(firsts)
    occupied, height, any_full = 0, 0, False
    for i in range(spans):
        overlaps = i > 0 and firsts[i] < ends[i - 1]
        if overlaps and firsts[i] == firsts[i - 1] and ends[i] == ends[i - 1]:
            for figure in range(i, len(counts), spans):
                counts[figure] = counts[figure - 1]
            continue
        if not overlaps or not occupied:
            for level in range(height):
                for bucket in range(BUCKETS):
                    hits[level, bucket] = 0
            for k in range(TERMS):
                moments[k] = 0.0
            occupied = height = 0
        # The series serve only light loads, and their moments are most of the work for a cell.
        is_alone = not overlaps and (i + 1 == spans or firsts[i + 1] >= ends[i])
        is_heavy = is_alone and starts[ends[i]] - starts[firsts[i]] > 2 * placement.m
        leaving = (firsts[i - 1] if overlaps else firsts[i], firsts[i], on_leaving)
        entering = (ends[i - 1] if overlaps else firsts[i], ends[i], on_entering)
        for first, end, signs in (leaving, entering):
            for index in range(first, end):
                level, level_start = 0, uint64(0)
                for j in range(uint64(starts[index]), uint64(starts[index + 1])):
                    sign = int64(signs[j]) if len(signs) else 1
                    if not sign:
                        continue
                    while uint64(cells[j]) >= level_start + m:
                        level, level_start = level + 1, level_start + m
                    register = uint64(cells[j]) - level_start
                    scaled = register * uint64(placement.reciprocal)
                    cell_bucket = scaled >> uint64(placement.shift)
                    hits[uint64(level), cell_bucket] += sign
                    occupied += sign
                    row = (uint64(level * BUCKETS) + cell_bucket) * uint64(TERMS)
                    if is_heavy:
                        continue
                    for k in range(TERMS):
                        moments[k] += sign * powers[row + uint64(k)]
                height = max(height, level + 1)
        if occupied:
            share = math.inf if is_heavy else largest_share
            fit = _fit((hits, every_cell, reach, moments, series, share), scale, occupied)
            counts[i] = fit.estimate
            counts[spans + i], counts[2 * spans + i] = _interval(fit, scale, occupied, tail, z)
            any_full |= fit.full
    return any_full
