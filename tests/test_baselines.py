"""Each benchmark baseline behaves as its authors' analysis says."""

import math

import numpy as np
import pytest

from benchmarks.baselines import PCSA, KaneNelsonWoodruff, LogLog, StableSketch
from benchmarks.baselines.stable import P


def ones(count: int) -> np.ndarray:
    return np.ones(count, np.int64)


def assert_unbiased_with_error(ratios: list[float], error: float) -> None:
    runs = len(ratios)
    assert np.mean(ratios) == pytest.approx(1, abs=4 * error / math.sqrt(runs))
    assert np.std(ratios) == pytest.approx(error, rel=4 / math.sqrt(2 * runs))


@pytest.mark.parametrize(("kind", "constant"), [(PCSA, 0.78), (LogLog, 1.30)])
def test_a_classic_sketch_has_its_published_error(
    kind: type[PCSA | LogLog], constant: float
) -> None:
    keys, ratios = np.arange(8000), []
    for seed in range(500):
        sketch = kind(64, seed)
        sketch.insert(keys)
        ratios.append(sketch.estimate() / len(keys))
    assert_unbiased_with_error(ratios, constant / 8)


@pytest.mark.parametrize("kind", [PCSA, LogLog])
def test_a_classic_sketch_ignores_repeats_and_overstates_small_counts(
    kind: type[PCSA | LogLog],
) -> None:
    once, repeated = kind(256), kind(256)
    once.insert(np.arange(10))
    repeated.insert(np.arange(1000) % 10)
    assert once.estimate() == repeated.estimate() > 100


def test_knw_has_the_error_of_balls_in_bins_at_one_ball_per_bin() -> None:
    keys, ratios = np.arange(4096), []
    for seed in range(300):
        sketch = KaneNelsonWoodruff(256, seed)
        sketch.update(keys, ones(len(keys)))
        assert 1 / 4 < sketch.rough_estimate() / len(keys) < 4
        ratios.append(sketch.estimate() / len(keys))
    assert_unbiased_with_error(ratios, math.sqrt(math.e - 1) / 16)


def test_knw_cancels_deletions_and_ignores_the_size_of_frequencies() -> None:
    sketch, keys = KaneNelsonWoodruff(1024), np.arange(50_000)
    assert sketch.estimate() == 0
    sketch.update(keys, ones(50_000) * 10**18)
    sketch.update(keys[10:], ones(49_990) * -(10**18))
    assert round(sketch.estimate()) == 10


def stable_ratios(values: np.ndarray, expected: float) -> list[float]:
    ratios = []
    for seed in range(200):
        sketch = StableSketch(255, seed)
        sketch.update(np.arange(len(values)), values)
        ratios.append(sketch.estimate() / expected)
    return ratios


def test_the_stable_sketch_has_the_error_of_a_median() -> None:
    ratios = stable_ratios(np.array([1, -1] * 20), 40)
    assert_unbiased_with_error(ratios, 1 / math.log(2) / math.sqrt(255))


def test_the_stable_sketch_counts_one_huge_frequency_as_several_keys() -> None:
    ratios = stable_ratios(np.array([10**18]), 1e18**P)
    assert_unbiased_with_error(ratios, 1 / math.log(2) / math.sqrt(255))


def test_the_stable_sketch_loses_survivors_of_mass_deletion_to_rounding() -> None:
    net, streamed, keys = StableSketch(255), StableSketch(255), np.arange(1000)
    net.update(keys[:10], ones(10))
    streamed.update(keys, ones(1000))
    streamed.update(keys[10:], -ones(990))
    assert net.estimate() == pytest.approx(10, rel=0.3)
    assert streamed.estimate() != pytest.approx(10, rel=0.9)
