"""The workloads of the comparison. Each yields one step per column of its table."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from benchmarks.accuracy.contenders import Step
from benchmarks.baselines.hashing import Integers, hashed

HUGE = 10**18


def _keys(count: int, seed: int) -> Integers:
    """Distinct keys that look random: the hash is a bijection."""
    return hashed(np.arange(count), seed + 2**32).view(np.int64)


def _ones(keys: Integers) -> Integers:
    return np.ones(len(keys), np.int64)


def growth(counts: Sequence[int], seed: int) -> Iterator[Step]:
    """Insert keys until each count is reached."""
    keys = _keys(counts[-1], seed)
    for done, count in pairwise([0, *counts]):
        yield Step(keys[done:count], _ones(keys[done:count]), keys[:count], _ones(keys[:count]))


def deletion(survivors: Sequence[int], seed: int) -> Iterator[Step]:
    """Insert ``survivors[0]`` keys, then delete in another order down to each later count."""
    keys = _keys(survivors[0], seed)
    yield Step(keys, _ones(keys), keys, _ones(keys))
    keys = np.random.default_rng(seed).permutation(keys)
    for before, after in pairwise(survivors):
        deleted, live = keys[after:before], keys[:after]
        yield Step(deleted, -_ones(deleted), live, _ones(live))


def huge_frequencies(count: int, huge_counts: Sequence[int], seed: int) -> Iterator[Step]:
    """Insert ``count`` keys once, then raise more and more of them to the frequency HUGE."""
    keys = _keys(count, seed)
    before = np.zeros(count, np.int64)
    for huge in huge_counts:
        after = np.where(np.arange(count) < huge, HUGE, 1)
        changed = after != before
        yield Step(keys[changed], (after - before)[changed], keys, after)
        before = after


def set_difference(shared: int, differences: Sequence[int], seed: int) -> Iterator[Step]:
    """Add set A and subtract set B. They share ``shared`` keys and split the rest evenly."""
    keys = _keys(shared + differences[-1], seed)
    common, own = keys[:shared], keys[shared:]
    signs = 1 - 2 * (np.arange(len(own)) % 2)
    for done, size in pairwise([0, *differences]):
        both = common if done == 0 else common[:0]
        yield Step(
            np.concatenate([both, own[done:size], both]),
            np.concatenate([_ones(both), signs[done:size], -_ones(both)]),
            own[:size],
            signs[:size],
        )
