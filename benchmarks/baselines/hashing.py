"""Seeded hashing for the baselines, independent of the library's own hash."""

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Words = NDArray[np.uint64]

LEVELS = 32


def mix(words: Words) -> Words:
    """Return the SplitMix64 output for each state."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def hashed(keys: Integers, seed: int) -> Words:
    """Return 64 random bits per key."""
    return mix(keys.astype(np.uint64) + mix(np.array([seed], np.uint64)))


def bucket(hashes: Words, size: int) -> Integers:
    """Return a uniform index below ``size``, from the upper half of each hash."""
    return ((hashes >> np.uint64(32)) * np.uint64(size) >> np.uint64(32)).astype(np.int64)


def level(hashes: Words) -> Integers:
    """Return the trailing zeros of each hash, capped: level j has probability 2^−(j+1)."""
    capped = hashes | np.uint64(1 << (LEVELS - 1))
    return np.bitwise_count(~capped & (capped - np.uint64(1))).astype(np.int64)
