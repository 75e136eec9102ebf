"""The computed constants against the paper's table, closed forms and adaptive quadrature."""

import math
from collections.abc import Callable

import numpy as np
import pytest
from scipy import integrate, special

from fpcsa_np import theory

LN2 = math.log(2)

# q: ψ_E, ψ_V, normalization / m, relative error · √m, as Wang prints them.
PAPER_TABLE = {
    2: (-0.1100, 5.588, 1.079, 1.638),
    3: (0.5487, 4.321, 0.6836, 1.441),
    4: (0.7903, 4.002, 0.5782, 1.387),
    5: (0.9173, 3.861, 0.5295, 1.362),
    7: (1.049, 3.732, 0.4833, 1.339),
    8: (1.088, 3.697, 0.4704, 1.333),
    9: (1.118, 3.671, 0.4607, 1.328),
    2**8: (1.326, 3.512, 0.3989, 1.299),
    2**32: (1.333, 3.507, 0.3969, 1.298),
    math.inf: (1.333, 3.507, 0.3969, 1.298),
}
LIKELIHOOD_ERRORS = {
    2: 1.298,
    3: 1.059,
    4: 0.962,
    5: 0.907,
    7: 0.846,
    8: 0.827,
    9: 0.812,
    256: 0.664,
    math.inf: 0.649,
}


def plain_nu(z: float, r: float) -> float:
    def nonzero(position: float) -> float:
        return -r * math.expm1(-(2.0**-position))

    return nonzero(z) * math.prod(1 - nonzero(z + j) for j in range(1, 160))


def quadrature(function: Callable[[float], float]) -> float:
    return integrate.quad(function, -90, 200, points=[-20, -5, 0, 5, 20], limit=200)[0]


def infinite_field_log_phi(t: float) -> float:
    """ln of Γ(1 − t)·(2^t − 1)/(t ln 2), by its series where lgamma would lose digits."""
    if t > 1e-3:
        return math.lgamma(1 - t) + math.log(math.expm1(t * LN2) / (t * LN2))
    log_gamma = np.euler_gamma * t + sum(special.zeta(k) * t**k / k for k in range(2, 8))
    return log_gamma + t * LN2 / 2 + (t * LN2) ** 2 / 24 - (t * LN2) ** 4 / 2880


@pytest.mark.parametrize("q", PAPER_TABLE)
def test_constants_match_the_papers_table(q: float) -> None:
    m = 2**20
    computed = (
        theory.psi_mean(q),
        theory.psi_variance(q),
        theory.normalization(q, m) / m,
        theory.relative_error(q, m) * math.sqrt(m),
    )
    assert computed == pytest.approx(PAPER_TABLE[q], abs=0.001)


def test_an_infinite_field_has_the_error_of_loglog() -> None:
    limit = LN2 * math.sqrt(theory.psi_variance(math.inf))
    assert limit == pytest.approx(math.sqrt(LN2**2 / 12 + math.pi**2 / 6), rel=1e-13)
    assert limit == pytest.approx(1.29806, abs=1e-5)
    assert theory.psi_mean(math.inf) == pytest.approx(np.euler_gamma / LN2 + 0.5, rel=1e-13)


@pytest.mark.parametrize("q", LIKELIHOOD_ERRORS)
def test_likelihood_error_matches_the_documented_figure(q: float) -> None:
    error = theory.relative_error(q, 4096, "likelihood") * 64
    assert error == pytest.approx(LIKELIHOOD_ERRORS[q], abs=0.001)


def test_likelihood_error_has_its_closed_forms() -> None:
    errors = [theory.relative_error(q, 100, "likelihood") * 10 for q in (math.inf, 2)]
    bitmap = math.sqrt(6 * LN2) / math.pi
    assert errors == pytest.approx([bitmap, 2 * bitmap], rel=1e-13)


@pytest.mark.parametrize("r", [0.05, 0.5, 2 / 3, 1.0])
def test_nu_equals_its_defining_product(r: float) -> None:
    z = np.linspace(-40.3, 70.1, 93)
    expected = [plain_nu(position, r) for position in z]
    assert theory.nu(z, r) == pytest.approx(expected, rel=1e-11, abs=1e-17)


def test_nu_keeps_the_shape_of_z_and_vanishes_at_infinity() -> None:
    assert type(theory.nu(1, 0.5)) is float
    assert theory.nu(np.zeros((2, 3)), 0.5).shape == (2, 3)
    assert theory.nu([-math.inf, -1e18, 1e18, math.inf], 0.5).tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize("r", [0.001, 0.5, 1.0])
def test_nu_is_a_density(r: float) -> None:
    assert theory.phi(0, r) == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize("t", [1e-6, 1 / 3, 2 / 3, 0.999])
def test_phi_of_an_infinite_field_is_a_gamma_function(t: float) -> None:
    assert theory.phi(t, 1) == pytest.approx(math.exp(infinite_field_log_phi(t)), rel=1e-12)


@pytest.mark.parametrize("q", [2, 9])
def test_moments_match_adaptive_quadrature(q: int) -> None:
    r = 1 - 1 / q
    mean = quadrature(lambda z: z * plain_nu(z, r))
    variance = quadrature(lambda z: (z - mean) ** 2 * plain_nu(z, r))
    first = quadrature(lambda z: 2 ** (z / 3) * plain_nu(z, r))
    second = quadrature(lambda z: 2 ** (2 * z / 3) * plain_nu(z, r))
    assert theory.psi_mean(q) == pytest.approx(mean, rel=1e-8)
    assert theory.psi_variance(q) == pytest.approx(variance, rel=1e-8)
    assert theory.phi(2 / 3, r) == pytest.approx(second, rel=1e-8)
    assert theory.normalization(q, 3) == pytest.approx(3 / first**3, rel=1e-8)
    assert theory.relative_error(q, 3) ** 2 == pytest.approx(second**3 / first**6 - 1, rel=1e-8)


@pytest.mark.parametrize("m", [3, 4, 16, 100, 4096, 2**20])
def test_finite_m_constants_keep_their_digits(m: int) -> None:
    first, second = infinite_field_log_phi(1 / m), infinite_field_log_phi(2 / m)
    error = math.sqrt(math.expm1(m * (second - 2 * first)))
    assert theory.normalization(math.inf, m) == pytest.approx(m * math.exp(-m * first), rel=1e-12)
    assert theory.relative_error(math.inf, m) == pytest.approx(error, rel=1e-9)


@pytest.mark.parametrize("q", [2, 3, 2**64])
def test_finite_m_constants_tend_to_the_psi_limits(q: int) -> None:
    m = 10**12
    assert theory.normalization(q, m) / m == pytest.approx(2 ** -theory.psi_mean(q), rel=1e-10)
    limit = LN2 * math.sqrt(theory.psi_variance(q))
    assert theory.relative_error(q, m) * 1e6 == pytest.approx(limit, rel=1e-10)


@pytest.mark.parametrize(
    ("function", "arguments", "error", "cause"),
    [
        (theory.psi_mean, (6,), ValueError, "prime power"),
        (theory.psi_variance, (1,), ValueError, "q"),
        (theory.psi_mean, ("2",), TypeError, "q"),
        (theory.normalization, (2, 2), ValueError, "m"),
        (theory.relative_error, (2, 16, "median"), ValueError, "method"),
        (theory.phi, (1, 0.5), ValueError, "t must"),
        (theory.phi, (0.5, 1.5), ValueError, "r must"),
        (theory.phi, ("0.5", 1), TypeError, "t must"),
        (theory.nu, (math.nan, 0.5), ValueError, "NaN"),
        (theory.nu, ("z", 0.5), TypeError, "z must"),
    ],
)
def test_bad_arguments_are_refused_by_name(
    function: Callable[..., float],
    arguments: tuple[object, ...],
    error: type[Exception],
    cause: str,
) -> None:
    with pytest.raises(error, match=cause):
        function(*arguments)


@pytest.mark.parametrize("r", [0.5, 0.75, 1.0])
def test_nu_is_sub_exponential(r: float) -> None:
    z = np.linspace(-200, 200, 8001)
    assert 1 < integrate.trapezoid(2 ** (np.abs(z) / 6) * theory.nu(z, r), z) < 4
