"""The two classic sketches that F-PCSA descends from. Neither can delete a key."""

import math

import numpy as np

from benchmarks.baselines.hashing import LEVELS, Integers, bucket, hashed, level

_FLAJOLET_MARTIN_PHI = 0.77351


class PCSA:
    """Flajolet and Martin's bitmaps with the leftmost-zero estimator.

    The error is 0.78/√m for counts well above m; small counts read far too high.
    """

    def __init__(self, m: int, seed: int = 0) -> None:
        self.m, self.seed = m, seed
        # The extra column stays zero, so that every row has a leftmost zero.
        self.bitmaps = np.zeros((m, LEVELS + 1), bool)

    @property
    def nbytes(self) -> int:
        """One bit per cell."""
        return self.m * LEVELS // 8

    def insert(self, keys: Integers) -> None:
        """Set each key's bit."""
        hashes = hashed(keys, self.seed)
        self.bitmaps[bucket(hashes, self.m), level(hashes)] = True

    def estimate(self) -> float:
        """Return m/φ · 2^(mean leftmost zero), less its bias of 0.31/m."""
        leftmost_zero = float(self.bitmaps.argmin(axis=1).mean())
        return self.m / _FLAJOLET_MARTIN_PHI * 2**leftmost_zero / (1 + 0.31 / self.m)


class LogLog:
    """Durand and Flajolet's sketch: only the highest level of each row.

    The error is 1.30/√m for counts well above m; small counts read far too high.
    """

    def __init__(self, m: int, seed: int = 0) -> None:
        self.m, self.seed = m, seed
        self.ranks = np.zeros(m, np.int64)

    @property
    def nbytes(self) -> int:
        """Five bits per row."""
        return math.ceil(self.m * 5 / 8)

    def insert(self, keys: Integers) -> None:
        """Raise each key's row to the key's rank."""
        hashes = hashed(keys, self.seed)
        np.maximum.at(self.ranks, bucket(hashes, self.m), level(hashes) + 1)

    def estimate(self) -> float:
        """Return α_m · m · 2^(mean rank)."""
        m = self.m
        alpha = (math.gamma(-1 / m) * (1 - 2 ** (1 / m)) / math.log(2)) ** -m
        return alpha * m * 2 ** float(self.ranks.mean())
