"""The p-stable L0 sketch of Cormode, Datar, Indyk and Muthukrishnan."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from benchmarks.baselines.hashing import Integers, hashed, mix

Floats = NDArray[np.float64]

P = 0.02

# A counter is about count^(1/P). This scale fits counts up to 10^9 into a float64.
_LOG_SCALE = -200 * math.log(10)
_DRAWS_PER_BLOCK = 2**15


class StableSketch:
    """m dot products with P-stable vectors, whose median estimates Σ|x|^P ≈ L0.

    The error is 1.44/√m. A key of frequency f counts as f^P, and every update touches every
    counter. The terms of a counter span hundreds of orders of magnitude, so in floating point a
    deletion does not undo its insertion: give it net frequencies to see its true accuracy.
    """

    def __init__(self, m: int, seed: int = 0) -> None:
        self.m, self.seed = m, seed
        self.counters = np.zeros(m)

    @property
    def nbytes(self) -> int:
        """One float64 per counter."""
        return self.counters.nbytes

    def update(self, keys: Integers, values: Integers) -> None:
        """Add each value to its key's frequency."""
        hashes, columns = hashed(keys, self.seed), np.arange(self.m, dtype=np.uint64)
        block = max(1, _DRAWS_PER_BLOCK // self.m)
        for start in range(0, len(keys), block):
            words = mix(hashes[start : start + block, None] + columns)
            halves = (words.view(np.uint32) + 0.5) / 2**32
            angle, exponential = math.pi * (halves[:, ::2] - 0.5), -np.log(halves[:, 1::2])
            # The Chambers–Mallows–Stuck formula, in logarithms.
            log_power = _log_angle_factor(angle) - (1 - P) * np.log(exponential)
            draws = np.copysign(np.exp(log_power / P + _LOG_SCALE), angle)
            self.counters += (values[start : start + block, None] * draws).sum(axis=0)

    def estimate(self) -> float:
        """Return the median of |counter|^P over that of one stable variable."""
        median = float(np.median(np.abs(self.counters) ** P))
        return median * math.exp(-P * _LOG_SCALE) / _stable_median()


def _log_angle_factor(angle: Floats) -> Floats:
    """ln A(angle), where a stable variable S has |S|^P = A(angle) / exponential^(1 − P)."""
    return (
        P * np.log(np.abs(np.sin(P * angle)))
        - np.log(np.cos(angle))
        + (1 - P) * np.log(np.cos((1 - P) * angle))
    )


@cache
def _stable_median() -> float:
    """Bisect on P(|S|^P ≤ y), the mean over the angles of exp(−(A/y)^(1/(1 − P)))."""
    factor = np.exp(_log_angle_factor((np.arange(4096) + 0.5) / 4096 * math.pi / 2))
    low, high = 0.5, 4.0
    while high - low > 1e-9:
        middle = (low + high) / 2
        below = np.exp(-((factor / middle) ** (1 / (1 - P)))).mean()
        low, high = (middle, high) if below < 0.5 else (low, middle)
    return low
