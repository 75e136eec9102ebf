"""Derivatives of the log-likelihood of a pattern of zero and non-zero cells.

The unknown is the *load*: the number of keys per register, scaled as `Scale.keys_per_load` says. r
is 1 - 1/q, the chance that a uniform element is not zero.
"""

import math
from typing import Any

from numba import float64, int32

from fpcsa_np.kernels.compile import Counts, Float, Floats, inline, kernel
from fpcsa_np.kernels.intrinsics import scratch
from fpcsa_np.kernels.placement import BUCKETS

_SUMS = 3 * BUCKETS  # three sums, kept per bucket so that the loops vectorise
_SATURATED = 1e60  # the cap on e^x - 1; so full a cell tells nothing about the count


def slope_by_cell(
    hits: Counts, cells: Counts, reach: Floats, load: Float, r: Float
) -> tuple[float, float, float]:
    """Return the score and the Fisher information in ln(load), and the sum that gives the bias.

    Of `cells` observed cells, `hits` are non-zero; both are counted by level and bucket. A cell
    that takes a share w of its register's keys is non-zero with probability r(1 - e^-x), where x =
    w · load. `reach` is each bucket's 2^-offset. From one level to the next lower x doubles, and
    e^2x - 1 = g(g + 2) for the *growth* g = e^x - 1, so two exponentials per bucket are enough.
    """
    x, growth = scratch(BUCKETS, float64), scratch(BUCKETS, float64)
    sums = scratch(_SUMS, float64)
    top = len(hits) - 1
    for bucket in range(BUCKETS):
        x[bucket] = load * reach[bucket] * 0.5**top
        growth[bucket] = min(math.expm1(x[bucket]), _SATURATED)
        sums[bucket] = sums[BUCKETS + bucket] = sums[2 * BUCKETS + bucket] = 0.0
    for level in range(top, -1, -1):
        if level == 0:
            for bucket in range(BUCKETS):
                x[bucket] = load * (1 - reach[bucket] / 2) if top else load
                growth[bucket] = min(math.expm1(x[bucket]), _SATURATED)
        elif level < top - 1:  # the top level takes the tail, and so equals the one below
            for bucket in range(BUCKETS):
                x[bucket] *= 2
                growth[bucket] = min(growth[bucket] * (growth[bucket] + 2), _SATURATED)
        for bucket in range(BUCKETS):
            # Through int32, because AVX2 converts no wider integers to floats.
            hit, seen = (float64(int32(hits[level, bucket])), float64(int32(cells[level, bucket])))
            _add_cells(sums, bucket, hit, seen, x[bucket], growth[bucket], r)

    score = information = skew = 0.0
    for bucket in range(BUCKETS):
        score += sums[bucket]
        information += sums[BUCKETS + bucket]
        skew += sums[2 * BUCKETS + bucket]
    return score, information, skew


slope = kernel(slope_by_cell)


@inline
def _add_cells(sums: Any, bucket: Any, hits: Any, cells: Any, x: Any, growth: Any, r: Any) -> None:
    """Add one level's cells in one bucket to the three sums.

    With P = r(1 - e^-x), and derivatives taken in ln x:

        up   =  (ln P)'       = x / g                       what a non-zero cell adds to the score
        down = -(ln(1 - P))'  = r · x / (1 + (1 - r) · g)   what a zero cell takes from it

    A cell's Fisher information is P'² / (P(1 - P)), which is up · down.
    """
    up, down = x / growth, x * r / (1 + (1 - r) * growth)
    sums[bucket] += hits * up - (cells - hits) * down
    sums[BUCKETS + bucket] += cells * up * down
    sums[2 * BUCKETS + bucket] += cells * up * down * x
