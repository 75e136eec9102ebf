"""The L0 sketch of Kane, Nelson and Woodruff, with practical constants."""

import math

import numpy as np

from benchmarks.baselines.hashing import LEVELS, Integers, bucket, hashed, level, mix

_PRIME = 2**31 - 19
_ROUGH_BINS = 64
_ROUGH_THRESHOLD = 8


class KaneNelsonWoodruff:
    """A rough estimate picks one level; balls-and-bins in that level gives the answer.

    Each level has m bins, each a random linear combination of its keys' frequencies modulo a
    prime. The error is about 1.3/√m. Three choices differ from the published constants, all in
    this baseline's favour: the chosen level holds about one key per bin, the rough estimator has
    64 bins per level, and the prime is F-PCSA's default in place of a random one.
    """

    def __init__(self, m: int, seed: int = 0) -> None:
        self.m, self.seed = m, seed
        self.bins = np.zeros((LEVELS, m), np.int64)
        self.rough_bins = np.zeros((LEVELS, _ROUGH_BINS), np.int64)
        self.unsampled_bins = np.zeros(2 * m, np.int64)

    @property
    def nbytes(self) -> int:
        """Stored sparsely, as F-PCSA is: a bitmap of each level in use, and its non-zero bins."""
        levels = [self.unsampled_bins, *self.bins, *self.rough_bins]
        bitmaps = sum(bins.size for bins in levels if bins.any())
        elements = sum(int(np.count_nonzero(bins)) for bins in levels)
        return math.ceil((bitmaps + elements * _PRIME.bit_length()) / 8)

    def update(self, keys: Integers, values: Integers) -> None:
        """Add each value to its key's frequency. A batch holds fewer than 2^32 updates."""
        main = hashed(keys, self.seed)
        rough = mix(main)
        addends = (bucket(mix(rough), _PRIME - 1) + 1) * (values % _PRIME) % _PRIME
        for table, cells in (
            (self.bins, level(main) * self.m + bucket(main, self.m)),
            (self.rough_bins, level(rough) * _ROUGH_BINS + bucket(rough, _ROUGH_BINS)),
            (self.unsampled_bins, bucket(main, 2 * self.m)),
        ):
            np.add.at(table.reshape(-1), cells, addends)
            table %= _PRIME

    def rough_estimate(self) -> float:
        """Return the count within a constant factor, from the deepest level with over 8 keys."""
        occupied = np.count_nonzero(self.rough_bins, axis=1)
        deepest = int(np.flatnonzero(occupied > _ROUGH_THRESHOLD).max(initial=0))
        return 2 ** (deepest + 1) * _balls(self.rough_bins[deepest])

    def estimate(self) -> float:
        """Return the number of keys with a non-zero frequency."""
        rough = self.rough_estimate()
        if rough <= 2 * self.m:
            return _balls(self.unsampled_bins)
        chosen = min(round(math.log2(rough / self.m)) - 1, LEVELS - 1)
        return 2 ** (chosen + 1) * _balls(self.bins[chosen])


def _balls(bins: Integers) -> float:
    """The number of balls that is expected to fill as many bins as these."""
    filled = min(int(np.count_nonzero(bins)), bins.size - 1)
    return math.log1p(-filled / bins.size) / math.log1p(-1 / bins.size)
