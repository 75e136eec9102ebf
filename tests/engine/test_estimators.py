"""Seeded simulations. Each tolerance is four standard errors of the statistic under test."""

import math

import numpy as np
import pytest
from scipy import optimize

import fpcsa_np as fp
from fpcsa_np.engine.estimators import Likelihood
from tests.support import DEFAULT, sketch_of

# Relative standard error × √m for large counts, from the Fisher information.
ERROR = {2: 1.298, 3: 1.059, 251: 0.664, DEFAULT: 0.649}
KEYS = {
    "consecutive": np.arange(200_000),
    "strided": np.arange(200_000) << 32,
    "random": np.random.default_rng(0).integers(0, 2**63, 200_000),
}


def simulate(order, m, keys, counts, seeds, **options):
    """Estimates, lows and highs, each of shape (counts, seeds)."""
    results = np.empty((3, len(counts), seeds))
    for seed in range(seeds):
        sketch = fp.Sketch(order, m=m, seed=seed, **options)
        for i, (before, count) in enumerate(zip([0, *counts], counts, strict=False)):
            sketch.insert(keys[before:count])
            results[:, i, seed] = sketch.estimate(), *sketch.interval()
    return results


@pytest.mark.parametrize("order", ERROR)
@pytest.mark.parametrize(
    ("m", "pattern"), [(16, "strided"), (1000, "random"), (4096, "consecutive")]
)
def test_likelihood_is_unbiased_and_covered_at_every_count(order, m, pattern):
    counts, seeds = [0, 1, 2, 10, 40, 100, 1000, 10_000, 200_000], 300
    estimates, lows, highs = simulate(order, m, KEYS[pattern], counts, seeds)
    assert not highs[0].any()
    assert (estimates[1].round() == 1).all()
    assert ((lows <= estimates) & (estimates <= highs)).all()

    truth, sigma = np.array(counts[1:])[:, None], ERROR[order] / math.sqrt(m)
    errors = estimates[1:] / truth - 1
    assert np.abs(errors.mean(axis=1)).max() < 4 * sigma / math.sqrt(seeds)
    # The estimate is close to log-normal, whose excess kurtosis of 16σ² makes its spread noisier.
    spread, slack = errors.std(axis=1) / sigma, 4 * math.sqrt((2 + 16 * sigma**2) / (4 * seeds))
    assert spread.max() < 1 + slack
    assert spread[-1] > 1 - slack
    covered = ((lows[1:] <= truth) & (truth <= highs[1:])).mean(axis=1)
    slack = 4 * math.sqrt(0.95 * 0.05 / seeds)
    assert covered.min() > 0.95 - slack
    assert covered[-2:].mean() < 0.95 + slack / math.sqrt(2)


def test_keys_that_vary_in_any_run_of_bits_are_as_good_as_random():
    count, m, seeds = 2**14, 256, 100
    sigma, steps = ERROR[DEFAULT] / math.sqrt(m), np.arange(count, dtype=np.uint64)
    families = [steps << shift for shift in range(0, 51, 2)] + [steps * (2**32 + 1)]
    for keys in families:
        errors = simulate(DEFAULT, m, keys, [count], seeds)[0, 0] / count - 1
        assert abs(errors.mean()) < 4.5 * sigma / math.sqrt(seeds)
        assert abs(errors.std() / sigma - 1) < 4.5 / math.sqrt(2 * seeds)


@pytest.mark.parametrize("order", [2, 3])
def test_uniform_coefficients_are_unbiased_and_allow_for_keys_that_drew_zero(order):
    counts, seeds = [1, 3, 100, 50_000], 400
    estimates, lows, highs = simulate(
        order, 256, KEYS["random"], counts, seeds, coefficients="uniform"
    )
    truth = np.array(counts)[:, None]
    bias = np.abs((estimates - truth).mean(axis=1))
    assert (bias < 4 * estimates.std(axis=1) / math.sqrt(seeds)).all()
    covered = ((lows <= truth) & (truth <= highs)).mean(axis=1)
    assert covered.min() > 0.95 - 4 * math.sqrt(0.95 * 0.05 / seeds)


@pytest.mark.parametrize("order", [2, 3, DEFAULT])
@pytest.mark.parametrize("m", [3, 4, 7])
def test_one_key_rounds_to_one_even_with_the_fewest_registers(order, m):
    assert {round(sketch_of(1, 1, order, m=m, seed=seed).estimate()) for seed in range(200)} == {1}


@pytest.mark.parametrize("order", [2, 251])
@pytest.mark.parametrize("count", [300, 100_000])
def test_the_estimate_is_the_peak_of_the_likelihood_cell_by_cell(order, count):
    sketch = sketch_of(range(count), 1, order, m=1000, universe=2**20)
    nonzero, r = np.asarray(sketch.registers) != 0, 1 - 1 / order
    reaching = 2.0 ** -(np.arange(21) + sketch.offsets[:, None])
    reaching[:, 0], reaching[:, -1] = 1, 0
    shares = -np.diff(reaching) / 1000

    def surprise(log_count):
        chance = -r * np.expm1(-math.exp(log_count) * shares / r)
        return -np.log(np.where(nonzero, chance, 1 - chance)).sum()

    bounds = math.log(count / 2), math.log(count * 2)
    peak = math.exp(optimize.minimize_scalar(surprise, bounds=bounds, method="bounded").x)
    # What is left is the correction of the O(1/m) bias.
    assert 0 < peak / sketch.estimate() - 1 < 2 / 1000


def test_the_interval_never_starts_below_the_non_zero_cells_and_widens_with_confidence():
    for count in (1, 5, 50, 500, 5000):
        sketch = sketch_of(range(count), field=7)
        wide, narrow = sketch.interval(0.9999), sketch.interval(0.5)
        assert np.count_nonzero(sketch.registers) <= wide[0] <= narrow[0] <= narrow[1] <= wide[1]


@pytest.mark.parametrize("order", [2, 3, DEFAULT])
@pytest.mark.parametrize("method", ["likelihood", "highest-index"])
@pytest.mark.parametrize("universe", [2, 16, 256])
def test_a_sketch_too_full_for_its_levels_warns(order, method, universe):
    for seed in range(20):
        sketch = sketch_of(KEYS["random"], 1, order, m=64, universe=universe, seed=seed)
        with pytest.warns(fp.AccuracyWarning, match="too full") as caught:
            sketch.estimate(method)
        assert caught[0].filename == __file__
    with pytest.warns(fp.AccuracyWarning, match="larger universe"):
        assert sketch.interval()[1] == math.inf


def test_a_sketch_filled_to_its_universe_does_not_warn():
    sketch = sketch_of(range(2**17), m=256, universe=2**17)
    for method in ("likelihood", "highest-index"):
        assert sketch.estimate(method) == pytest.approx(2**17, rel=4 * 1.298 / 16)


def test_the_highest_index_estimator_warns_below_its_range():
    assert fp.Sketch().estimate("highest-index") == 0
    with pytest.warns(fp.AccuracyWarning, match="16 keys per register"):
        sketch_of(range(1000)).estimate("highest-index")


def test_empty_registers_do_not_bias_the_highest_index_estimator_over_gf2():
    m, seeds = 1024, 200
    sketches = (sketch_of(KEYS["random"][: 20 * m], 1, 2, m=m, seed=seed) for seed in range(seeds))
    mean = np.mean([sketch.estimate("highest-index") for sketch in sketches])
    assert mean == pytest.approx(20 * m, rel=4 * 1.639 / math.sqrt(m * seeds))


@pytest.mark.parametrize("order", [2, DEFAULT])
@pytest.mark.parametrize("count", [1e9, 1e13, 1e18])
def test_counts_too_large_to_feed_are_estimated_from_their_law(order, count):
    parameters = fp.Sketch(order, universe=2**64)._parameters
    r = 1 - 1 / order
    loads = count / 4096 / r * np.outer(0.5 ** np.arange(1, 65), parameters.reach)
    hits = np.random.default_rng(0).binomial(parameters.cells, -r * np.expm1(-loads))
    assert Likelihood(parameters, hits).estimate == pytest.approx(count, rel=4 * ERROR[order] / 64)
