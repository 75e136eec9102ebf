"""The paper's theorems, by seeded simulation through the real kernels.

Every tolerance is a multiple of the standard error that the theory predicts, and is two-sided.
"""

import math
from functools import cache

import numpy as np
import pytest
from scipy import stats

import fpcsa_np as fp
from fpcsa_np import theory

# The fields of the paper's table; a large prime stands for its infinite one.
FIELDS = [2, 3, 4, 5, 7, 8, 9, 2**8, 2**32, 2**31 - 19]
# The two kinds of coefficient differ by a factor 1 − 1/q, which only small fields can show.
CASES = [(q, "uniform") for q in FIELDS] + [(q, "nonzero") for q in (2, 3, 4, 9)]

KEYS_PER_ROW = 100
RUNS = {16: 800, 1024: 200}
STATE_ROWS = 2**15
SIGMAS = 4
SIGNIFICANCE = 1e-4


def filled(q: int, coefficients: str, m: int, run: int = 0) -> fp.Sketch:
    seed = CASES.index((q, coefficients)) * 10_000 + run
    sketch = fp.Sketch(q, m=m, seed=seed, coefficients=coefficients)
    sketch.insert(np.arange(KEYS_PER_ROW * m))
    return sketch


@cache
def large_sketch(q: int, coefficients: str) -> fp.Sketch:
    return filled(q, coefficients, STATE_ROWS)


def cells(q: int, coefficients: str) -> np.ndarray:
    """The values of `Sketch.registers`, without the seconds galois takes to build each field."""
    return large_sketch(q, coefficients)._registers.elements().T


def centred_positions(q: int, coefficients: str, levels: np.ndarray) -> np.ndarray:
    """Level ℓ is the paper's column ℓ + 1; non-zero coefficients scale the count by 1/r."""
    load = KEYS_PER_ROW / (1 - 1 / q if coefficients == "nonzero" else 1)
    offsets = np.asarray(large_sketch(q, coefficients).offsets)
    return levels + 1 + offsets[:, None] - math.log2(load)


def assert_counts_fit(observed: np.ndarray, expected: np.ndarray) -> None:
    """A chi-squared test, with whatever is left over as one more class."""
    observed = np.append(observed, STATE_ROWS - observed.sum())
    expected = np.append(expected, STATE_ROWS - expected.sum())
    assert SIGNIFICANCE < stats.chisquare(observed, expected).pvalue < 1 - SIGNIFICANCE


@cache
def moment_scores(q: int, coefficients: str, m: int) -> tuple[float, float]:
    """How far the estimator's bias and variance are from the theorem's, in standard errors."""
    runs = RUNS[m]
    estimates = [filled(q, coefficients, m, run).estimate("highest-index") for run in range(runs)]
    errors = np.array(estimates) / (KEYS_PER_ROW * m) - 1
    variance, r = theory.relative_error(q, m) ** 2, 1 - 1 / q
    third, fourth = ((theory.phi(k / m, r) / theory.phi(1 / m, r) ** k) ** m for k in (3, 4))
    variance_of_squares = fourth - 4 * third + 6 * (1 + variance) - 3 - variance**2
    # At small m the estimate has a polynomial tail, and one square could outweigh all the others.
    # Capping at 7 standard errors lowers their mean by about 1%, far inside the tolerance.
    squares = np.minimum(errors**2, 7**2 * variance)
    return (
        errors.mean() / math.sqrt(variance / runs),
        (squares.mean() - variance) / math.sqrt(variance_of_squares / runs),
    )


@pytest.mark.parametrize("m", RUNS)
@pytest.mark.parametrize(("q", "coefficients"), CASES)
def test_highest_index_is_unbiased_with_the_predicted_variance(
    q: int, coefficients: str, m: int
) -> None:
    assert moment_scores(q, coefficients, m) == pytest.approx((0, 0), abs=SIGMAS)


@pytest.mark.parametrize("m", RUNS)
def test_the_fields_share_no_bias_or_excess_variance_too_small_to_see_in_one(m: int) -> None:
    pooled = np.sum([moment_scores(*case, m) for case in CASES], axis=0) / math.sqrt(len(CASES))
    assert pooled == pytest.approx([0, 0], abs=SIGMAS)


def test_the_estimate_is_the_main_theorems_formula() -> None:
    sketch = filled(5, "uniform", 64)
    positions = sketch.highest_indices() + 1 + sketch.offsets
    formula = theory.phi(1 / 64, 4 / 5) ** -64 * 64 * 2 ** positions.mean()
    assert sketch.estimate("highest-index") == pytest.approx(formula, rel=1e-9)


@pytest.mark.parametrize(("q", "coefficients"), CASES)
def test_cells_are_independently_non_zero_with_the_predicted_probability(
    q: int, coefficients: str
) -> None:
    levels = np.arange(4, 15)
    load = np.exp2(-centred_positions(q, coefficients, levels))
    probability = (1 - 1 / q) * -np.expm1(-load)
    surprise = (cells(q, coefficients)[:, levels] != 0) - probability
    variance = probability * (1 - probability)
    scores = surprise.sum(axis=0) / np.sqrt(variance.sum(axis=0))
    assert SIGNIFICANCE < stats.chi2.sf(scores @ scores, len(levels)) < 1 - SIGNIFICANCE
    neighbours = np.sum(surprise[:, 1:] * surprise[:, :-1])
    assert abs(neighbours) < SIGMAS * math.sqrt(np.sum(variance[:, 1:] * variance[:, :-1]))


@pytest.mark.parametrize(("q", "coefficients"), CASES)
def test_highest_positions_follow_nu(q: int, coefficients: str) -> None:
    # Given its offset, a row's highest index is ℓ with probability ν at that level's position.
    levels = np.arange(4, 14)
    positions, rows = np.unique(
        centred_positions(q, coefficients, levels), axis=0, return_counts=True
    )
    highest = large_sketch(q, coefficients).highest_indices()
    observed = (highest[:, None] == levels).sum(axis=0)
    assert_counts_fit(observed, rows @ theory.nu(positions, 1 - 1 / q))


@pytest.mark.parametrize("q", [2, 5, 9])
def test_a_sum_of_uniform_multiples_is_uniform(q: int) -> None:
    # Level 0 holds about 60 keys per register, so no cell of it is zero for lack of keys.
    elements = cells(q, "uniform")[:, 0].astype(np.int64)
    assert_counts_fit(np.bincount(elements, minlength=q)[1:], np.full(q - 1, STATE_ROWS / q))
