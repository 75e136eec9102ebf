"""Plans keep their guarantee, through real sketches, on vectors built against them."""

import dataclasses
import math
from collections import Counter
from typing import Any

import numpy as np
import pytest
from scipy import stats

from fpcsa_np import theory
from fpcsa_np.base.primes import LARGEST_PRIME, prime_above, prime_pool, random_prime
from fpcsa_np.plan import frequency_bounds, plan_l0


def sieve(limit: int) -> np.ndarray:
    prime = np.ones(limit, bool)
    prime[:2] = False
    for n in range(2, math.isqrt(limit) + 1):
        prime[n * n :: n] = False
    return np.flatnonzero(prime)


PRIMES = sieve(2_000_000)
KEYS = 1500


def products_of_small_primes() -> list[int]:
    """Runs of 40 consecutive primes: each of the first 6,000 primes divides a 150th of the keys."""
    runs = PRIMES[:6000].reshape(-1, 40).tolist()
    return [math.prod(run) for run in runs] * (KEYS // len(runs))


def heavy_tail() -> list[int]:
    frequencies = np.random.default_rng(1).zipf(2.5, KEYS).tolist()
    return [*frequencies[5:], 10**18, -(2**63), 2**64, math.factorial(60), -math.factorial(90)]


VECTORS = {
    "primorial": [math.prod(PRIMES[:15].tolist())] * KEYS,
    "products": products_of_small_primes(),
    "negative": [(-1) ** n * (n % 30 + 1) for n in range(KEYS)],
    "heavy tail": heavy_tail(),
}


@pytest.mark.parametrize("lowest", [2, 3, 17, 113, 1000, 500_000])
@pytest.mark.parametrize("count", [1, 6, 100, 50_000])
def test_a_pool_holds_as_many_primes_as_asked(lowest: int, count: int) -> None:
    pool = prime_pool(lowest, count)
    assert pool.start == lowest
    assert np.count_nonzero((pool.start <= PRIMES) & (pool.stop > PRIMES)) >= count


def test_every_prime_of_a_pool_is_equally_likely() -> None:
    pool = prime_pool(2, 30)
    draws = Counter(random_prime(pool, seed) for seed in range(4000))
    assert sorted(draws) == PRIMES[pool.stop > PRIMES].tolist()
    assert stats.chisquare(list(draws.values())).pvalue > 0.001


def test_the_last_64_bit_prime_is_reached_and_not_passed() -> None:
    assert plan_l0(0.1, max_frequency=LARGEST_PRIME - 1, scheme="maximum").prime == LARGEST_PRIME
    with pytest.raises(ValueError, match="no prime"):
        prime_above(LARGEST_PRIME)


@pytest.mark.parametrize(("bound", "prime"), [(1, 2), (2, 3), (7, 11), (7.5, 11), (1e3, 1009)])
def test_maximum_takes_the_next_prime(bound: float, prime: int) -> None:
    plan = plan_l0(0.1, max_frequency=bound)
    assert (plan.scheme, plan.prime) == ("maximum", prime)


@pytest.mark.parametrize(
    ("vector", "scheme", "measure"),
    [
        ("primorial", "maximum", {}),
        ("primorial", "random", {}),
        ("primorial", "mean", {}),
        ("products", "random", {}),
        ("negative", "maximum", {}),
        ("negative", "random", {}),
        ("negative", "mean", {}),
        ("heavy tail", "random", {}),
        ("heavy tail", "mean", {"gamma": 0.01}),
        ("heavy tail", "maximum", {"discount": 0.1}),
        ("heavy tail", "random", {"discount": 0.1}),
        ("heavy tail", "mean", {"discount": 0.1}),
    ],
)
def test_a_scheme_keeps_its_guarantee(vector: str, scheme: str, measure: dict[str, float]) -> None:
    epsilon, failure, runs = 0.2, 0.1, 30
    bounds = frequency_bounds(VECTORS[vector], **measure)
    misses = 0
    for seed in range(runs):
        sketch = plan_l0(epsilon, scheme=scheme, seed=seed, failure=failure, **bounds).sketch()
        sketch.update(np.arange(KEYS), VECTORS[vector])
        misses += abs(sketch.estimate() / KEYS - 1) > epsilon
    assert misses <= failure * runs


@pytest.mark.parametrize("scheme", ["random", "mean"])
def test_random_primes_span_the_pool_that_markovs_bound_needs(scheme: str) -> None:
    epsilon, failure, bound = 0.9, 0.9, 10**9
    factors = math.log2(bound) if scheme == "random" else 1
    lowest = 2 if scheme == "random" else bound
    pool = prime_pool(lowest, math.ceil(factors / (epsilon / 16) / (failure / 10)))
    options: dict[str, Any] = {"max_frequency": bound, "mean_frequency": bound, "scheme": scheme}
    drawn = [plan_l0(epsilon, failure=failure, seed=s, **options).prime for s in range(60)]
    assert lowest <= min(drawn) < lowest + 0.1 * len(pool)
    assert lowest + 0.85 * len(pool) < max(drawn) < pool.stop


def test_a_discount_covers_outliers_that_the_prime_divides() -> None:
    frequencies = [1] * 900 + [2**40] * 100
    bounds = frequency_bounds(frequencies, discount=0.1)
    estimates = []
    for seed in range(30):
        plan = plan_l0(0.2, seed=seed, failure=0.1, **bounds)
        assert plan.prime == 2
        sketch = plan.sketch()
        sketch.update(np.arange(1000), frequencies)
        estimates.append(sketch.estimate())
    assert np.mean(estimates) == pytest.approx(900, rel=0.02)
    assert np.count_nonzero(np.array(estimates) < 800) <= 3


@pytest.mark.parametrize("bound", [1, 1000])
def test_the_smallest_plans_have_no_more_variance_than_assumed(bound: int) -> None:
    runs, count = 3000, 10_000
    keys, errors = np.arange(count), []
    for seed in range(runs):
        plan = plan_l0(0.9, max_frequency=bound, seed=seed)
        sketch = plan.sketch()
        sketch.insert(keys)
        errors.append(sketch.estimate() / count - 1)
    ratio = np.mean(np.square(errors)) / theory.relative_error(plan.prime, 64, "likelihood") ** 2
    assert plan.m == 64
    assert 1 - 4 * math.sqrt(2 / runs) < ratio < 1.1


@pytest.mark.parametrize("scheme", ["maximum", "random", "mean"])
def test_one_key_of_enormous_frequency_counts_as_one(scheme: str) -> None:
    sketch = plan_l0(0.1, scheme=scheme, **frequency_bounds([10**18])).sketch()
    sketch.update(5, 10**18)
    assert round(sketch.estimate()) == 1


@pytest.mark.parametrize(
    ("options", "loss", "risk"),
    [
        ({"max_frequency": 6}, 0, 0.05),
        ({"max_frequency": 6, "discount": 0.01}, 0.01, 0.05),
        ({"mean_frequency": 6}, 0.02 / 16, 0.045),
        ({"max_frequency": 10**50, "discount": 0.01}, 1 - 0.99 * (1 - 0.01 / 16), 0.045),
    ],
)
def test_m_meets_chebyshevs_bound_with_a_tenth_to_spare(
    options: dict[str, Any], loss: float, risk: float
) -> None:
    plan = plan_l0(0.02, failure=0.05, **options)
    deviation = theory.relative_error(plan.prime, plan.m, "likelihood") * (1 - loss)
    assert (deviation / (0.02 - loss)) ** 2 * 1.1 == pytest.approx(risk, rel=1e-3)


@pytest.mark.parametrize(
    ("maximum", "mean", "scheme"),
    [(100, 3, "maximum"), (10**18, None, "random"), (10**18, 3, "mean"), (10**18, 1e17, "random")],
)
def test_auto_takes_the_cheapest_scheme_whatever_the_seed(
    maximum: int, mean: float | None, scheme: str
) -> None:
    def plans(name: str) -> list[Any]:
        return [
            plan_l0(0.05, max_frequency=maximum, mean_frequency=mean, scheme=name, seed=seed)
            for seed in range(8)
        ]

    assert {plan.scheme for plan in plans("auto")} == {scheme}
    names = ["maximum", "random", "mean"] if mean else ["maximum", "random"]
    assert min(names, key=lambda name: max(plan.bits for plan in plans(name))) == scheme


def test_a_plan_is_frozen_and_describes_its_sketch() -> None:
    plan = plan_l0(0.1, max_frequency=1000, seed=3, universe=10**6)
    sketch = plan.sketch()
    assert (sketch.m, sketch.seed, sketch.levels) == (plan.m, 3, 20)
    assert plan.bits == plan.m * 20 * 10
    with pytest.raises(dataclasses.FrozenInstanceError):
        plan.m = 3


def test_a_bound_of_a_million_digits_still_gives_a_small_prime() -> None:
    assert plan_l0(0.002, max_frequency=1 << 3_400_000).prime < 2**48


@pytest.mark.parametrize(
    ("epsilon", "options", "error", "cause"),
    [
        (0.1, {}, ValueError, "max_frequency or mean_frequency"),
        (0.1, {"max_frequency": math.inf}, ValueError, "finite"),
        (0.1, {"max_frequency": 3, "scheme": "mean"}, ValueError, "mean_frequency"),
        (0.1, {"max_frequency": 3, "scheme": "best"}, ValueError, "scheme"),
        (0.1, {"max_frequency": 0}, ValueError, "at least 1"),
        (0.1, {"max_frequency": "3"}, TypeError, "max_frequency"),
        (0.1, {"max_frequency": 2**64, "scheme": "maximum"}, ValueError, r"2\^64"),
        (0.1, {"mean_frequency": 10**400}, ValueError, r"2\^64"),
        (0.1, {"max_frequency": 3, "discount": 0.1}, ValueError, "discount"),
        (0.1, {"max_frequency": 3, "failure": 1e-300}, ValueError, "registers"),
        (0.1, {"max_frequency": 3, "seed": -1}, ValueError, "seed"),
        (5e-324, {"max_frequency": 3}, ValueError, "registers"),
        (1e-6, {"max_frequency": 10**400}, ValueError, "registers"),
        (1e-300, {"mean_frequency": 3}, ValueError, "larger error"),
        (0, {"max_frequency": 3}, ValueError, "epsilon"),
        (1, {"max_frequency": 3}, ValueError, "epsilon"),
        (math.nan, {"max_frequency": 3}, ValueError, "epsilon"),
    ],
)
def test_an_impossible_plan_is_refused_by_cause(
    epsilon: float, options: dict[str, Any], error: type[Exception], cause: str
) -> None:
    with pytest.raises(error, match=cause):
        plan_l0(epsilon, **options)


def test_bounds_ignore_zeros_and_signs_and_keep_every_digit() -> None:
    assert frequency_bounds([0, -4, 1.0, 0]) == {
        "max_frequency": 4,
        "mean_frequency": 2.5,
        "discount": 0,
    }
    assert frequency_bounds([-1, 2**63 + 1])["max_frequency"] == 2**63 + 1
    assert frequency_bounds([np.int64(2**62 + 1)])["max_frequency"] == 2**62 + 1
    assert frequency_bounds(np.array([-(2**63)]))["max_frequency"] == 2**63
    assert frequency_bounds([10**400])["mean_frequency"] == math.inf


def test_bounds_leave_out_no_more_than_the_discount() -> None:
    assert frequency_bounds(np.arange(101), discount=0.03)["max_frequency"] == 97
    assert frequency_bounds(np.arange(101), discount=0.0399)["max_frequency"] == 97


def test_the_power_mean_falls_to_the_geometric_mean() -> None:
    means = [frequency_bounds([1, 9], gamma=g)["mean_frequency"] for g in (1, 0.5, 1e-12)]
    assert means == pytest.approx([5, 4, 3])


@pytest.mark.parametrize(
    ("frequencies", "options", "error", "cause"),
    [
        ([], {}, ValueError, "no non-zero"),
        ([0.5], {}, ValueError, "whole"),
        ([math.nan], {}, ValueError, "whole"),
        (["1"], {}, TypeError, "integers"),
        ([[1]], {}, ValueError, "dimension"),
        ([1], {"gamma": 0}, ValueError, "gamma"),
        ([1], {"discount": 1}, ValueError, "discount"),
    ],
)
def test_a_bad_sample_is_refused_by_cause(
    frequencies: list[Any], options: dict[str, float], error: type[Exception], cause: str
) -> None:
    with pytest.raises(error, match=cause):
        frequency_bounds(frequencies, **options)
