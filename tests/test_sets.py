import dataclasses
import math

import numpy as np
import pytest

import fpcsa_np as fp
from tests.support import DEFAULT, sketch_of


@pytest.mark.parametrize("order", [2, DEFAULT])
@pytest.mark.parametrize(
    ("only_a", "shared", "only_b"),
    [(5000, 5000, 5000), (30, 50_000, 70), (0, 200, 50_000), (9000, 0, 100), (3, 2, 0), (0, 0, 9)],
)
def test_every_interval_covers_the_truth(order, only_a, shared, only_b):
    union, seeds = only_a + shared + only_b, 60
    truth = np.array([union, shared, only_a, only_b, only_a + only_b, shared / union])
    results = []
    for seed in range(seeds):
        a = sketch_of(range(only_a + shared), 1, order, m=256, seed=seed)
        b = sketch_of(range(only_a, union), 1, order, m=256, seed=seed)
        results.append(dataclasses.astuple(fp.overlap(a, b)))
    estimates, lows, highs = np.moveaxis(results, 2, 0)
    assert ((lows >= 0) & (lows <= estimates) & (estimates <= highs)).all()
    covered = ((lows <= truth + 1e-9) & (truth - 1e-9 <= highs)).mean(axis=0)
    assert covered.min() > 0.95 - 4 * math.sqrt(0.95 * 0.05 / seeds)
    # No part is further off, on average, than the union's own standard error.
    assert np.abs(estimates.mean(axis=0) - truth)[:5].max() < union * 1.298 / 16


def test_a_small_difference_between_large_sets_is_found_closely():
    overlap = fp.overlap(sketch_of(range(10**6)), sketch_of(range(50, 10**6 + 50)))
    assert overlap.symmetric_difference.estimate == pytest.approx(100, abs=3)
    assert overlap.only_in_a.high <= 105
    assert 0.9998 < overlap.jaccard.low < overlap.jaccard.high < 1


def test_equal_sets_overlap_fully():
    for keys in ([], range(1000)):
        overlap = fp.overlap(sketch_of(keys), sketch_of(keys))
        assert overlap.jaccard == fp.Count(1, 1, 1)
        assert overlap.only_in_a == overlap.symmetric_difference == fp.Count(0, 0, 0)


def test_sketches_that_cannot_be_compared_are_refused():
    with pytest.raises(ValueError, match="seed"):
        fp.overlap(fp.Sketch(), fp.Sketch(seed=1))
    with pytest.raises(TypeError, match="set"):
        fp.overlap(fp.Sketch(), {1})
