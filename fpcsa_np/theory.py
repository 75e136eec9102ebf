"""The constants of F-PCSA, computed from their definitions.

The symbols are those of Dingyu Wang, "Probabilistic Counting in Generalized Turnstile Models".
``q`` is the order of the field, or ``math.inf`` for the limit of large fields; ``r = 1 − 1/q`` is
the chance that a cell holding a live key is non-zero; ``m`` is the number of registers, which the
paper calls rows.

The limits for m → ∞ follow from the two ψ functions:

>>> import math
>>> round(2 ** -psi_mean(3), 4)  # normalization(3, m) / m
0.6836
>>> round(math.log(2) * math.sqrt(psi_variance(3)), 3)  # relative_error(3, m) · √m
1.441
"""

import math
from functools import lru_cache
from numbers import Real
from typing import overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fpcsa_np.base.checks import MAX_ORDER, MIN_REGISTERS, one_of, whole_number
from fpcsa_np.base.primes import prime_power

__all__ = ["normalization", "nu", "phi", "psi_mean", "psi_variance", "relative_error"]

_Floats = NDArray[np.float64]

_LN2 = math.log(2)

# Every integrand is analytic for |Im z| < π/(2 ln 2), so the trapezoid rule errs by about
# exp(−π²/(step · ln 2)): 10^−25 at this step.
_STEP = 0.25

# In float64, exp(−2^−z) is 0 up to _FULL, and ν(z, r) is r·2^−z from _SPARSE on.
_FULL = -10
_SPARSE = 56

# The grid of integration. It is wide enough for the slowest tails of any moment used: 2^z on the
# left (q = 2), and 2^(−z/3) on the right (m = 3).
_POSITIONS = np.arange(-72, 180, _STEP, dtype=np.float64)


@overload
def nu(z: float, r: float) -> float: ...
@overload
def nu(z: ArrayLike, r: float) -> _Floats: ...
def nu(z: ArrayLike, r: float) -> float | _Floats:
    """Return ν(z, r), the density of a register's highest position minus log2(count / m).

    A cell at position z is non-zero with probability p(z) = r·(1 − exp(−2^−z)). It is the highest
    such cell when all above it are zero, so ν(z, r) = p(z) · ∏_{j ≥ 1} (1 − p(z + j)).
    ``z`` is a number or an array, and 0 ≤ r ≤ 1.

    >>> round(nu(0.0, 1.0), 6)  # e^−1 − e^−2
    0.232544
    >>> nu([-1, 0, 1], 0.5).round(4).tolist()
    [0.1869, 0.1998, 0.1548]
    """
    r = _checked_real("r", r)
    if not 0 <= r <= 1:
        raise ValueError(f"r must be between 0 and 1, not {r}")
    positions = np.asarray(z)
    if positions.dtype.kind not in "iuf":
        raise TypeError(f"z must be a real number or an array of them, not {positions.dtype}")
    if np.isnan(positions).any():
        raise ValueError("z must not be NaN")
    density = _density(np.maximum(positions.astype(np.float64), -1e300), r)
    return float(density) if positions.ndim == 0 else density


def phi(t: float, r: float) -> float:
    """Return φ(t, r) = ∫ 2^(tz) ν(z, r) dz, for 0 ≤ t < 1 and 0 ≤ r ≤ 1.

    A register's highest position W then has E 2^(tW) = (count / m)^t · φ(t, r).

    >>> round(phi(0.5, 1.0), 6)  # √π · (√2 − 1) / (ln 2 / 2)
    2.11838
    """
    t, r = _checked_real("t", t), _checked_real("r", r)
    if not 0 <= t < 1:
        raise ValueError(f"t must be at least 0 and below 1, not {t}")
    z = np.arange(_FULL - 1, _SPARSE + 1, _STEP, dtype=np.float64)
    terms = np.exp2(t * z) * nu(z, r)
    if r == 0:
        return 0.0
    # Beyond either end, each unit of z repeats the previous one times a fixed ratio. Summing
    # those series keeps the result exact however slowly they decay (t near 1, r near 0).
    steps_per_unit = round(1 / _STEP)
    left_tail = terms[:steps_per_unit].sum() * (1 - r) / (math.expm1(t * _LN2) + r)
    right_tail = terms[-steps_per_unit:].sum() / math.expm1((1 - t) * _LN2)
    return float(_STEP * (left_tail + terms.sum() + right_tail))


def psi_mean(q: float) -> float:
    """Return ψ_E(q), the mean of the density ν(·, 1 − 1/q).

    >>> round(psi_mean(2), 4), round(psi_mean(math.inf), 4)
    (-0.1099, 1.3327)
    """
    return float(_weights(_nonzero_share(q)) @ _POSITIONS)


def psi_variance(q: float) -> float:
    """Return ψ_V(q), the variance of the density ν(·, 1 − 1/q).

    >>> round(psi_variance(2), 3), round(psi_variance(math.inf), 3)
    (5.588, 3.507)
    """
    return float(_weights(_nonzero_share(q)) @ (_POSITIONS - psi_mean(q)) ** 2)


def normalization(q: float, m: int) -> float:
    """Return β_m = m · φ(1/m, r)^−m, which makes β_m · 2^(mean W) an unbiased count.

    It is exact for every m ≥ 3. As m grows, β_m / m tends to ``2 ** -psi_mean(q)``.

    >>> round(normalization(2, 16) / 16, 4), round(normalization(2, 2**20) / 2**20, 4)
    (0.9919, 1.0792)
    """
    r, m = _nonzero_share(q), _checked_m(m)
    excess, _ = _register_moments(r, m)
    return m * math.exp(-m * math.log1p(excess))


def relative_error(q: float, m: int, method: str = "highest-index") -> float:
    """Return an estimator's standard error as a share of the count, for counts well above m.

    ``"highest-index"`` is √(φ(2/m, r)^m / φ(1/m, r)^(2m) − 1), exact for every m ≥ 3. Times √m it
    tends to ``math.log(2) * math.sqrt(psi_variance(q))``.

    ``"likelihood"`` is 1/√(m·I), where I = ∫ p′(z)² / (p(z)·(1 − p(z))) dz / ln²2 is the Fisher
    information about ln(count) in one register, with p as in `nu`. It is the leading term in m.

    >>> round(relative_error(math.inf, 4096), 4)
    0.0203
    >>> round(relative_error(math.inf, 4096, "likelihood"), 4)
    0.0101
    """
    r, m = _nonzero_share(q), _checked_m(m)
    if one_of("method", method, ("highest-index", "likelihood")) == "likelihood":
        return 1 / math.sqrt(m * _information(r))
    excess, variance = _register_moments(r, m)
    return math.sqrt(math.expm1(m * math.log1p(variance / (1 + excess) ** 2)))


def _density(z: _Floats, r: float) -> _Floats:
    """Compute ν(z, r) without checking the arguments."""
    # Full cells above z give a factor 1 − r each, so only a fixed number of factors vary.
    full_cells = np.maximum(np.floor(_FULL - z), 0)
    density = -r * np.expm1(-np.exp2(-np.maximum(z, _FULL))) * (1 - r) ** full_cells
    load = np.exp2(-np.maximum(z + full_cells, _FULL - 1))
    for _ in range(_SPARSE - _FULL):
        load = load / 2
        density = density * (1 - r + r * np.exp(-load))
    return density


@lru_cache(maxsize=64)
def _weights(r: float) -> _Floats:
    """Return quadrature weights on _POSITIONS for expectations under ν(·, r), r ≥ 1/2."""
    density = _density(_POSITIONS, r)
    return density / density.sum()


@lru_cache(maxsize=256)
def _register_moments(r: float, m: int) -> tuple[float, float]:
    """Return the mean and the variance of 2^(X/m) − 1 for X ~ ν(·, r).

    Leaving out the 1 keeps the digits that an m-th power would otherwise lose.
    """
    weights = _weights(r)
    excess = np.expm1(_POSITIONS * (_LN2 / m))
    mean = float(weights @ excess)
    return mean, float(weights @ (excess - mean) ** 2)


@lru_cache(maxsize=64)
def _information(r: float) -> float:
    """Return I, the Fisher information about ln(count) in one register."""
    # From z = −8 down a cell's term is under e^−256, and would become 0/0 at r = 1.
    load = np.exp2(-_POSITIONS[_POSITIONS > -8])
    slope = r * load * np.exp(-load)
    nonzero, zero = -r * np.expm1(-load), 1 - r + r * np.exp(-load)
    return float(_STEP * np.sum(slope**2 / (nonzero * zero)))


def _checked_real(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
    return float(value)


def _checked_m(m: int) -> int:
    return whole_number("m", m, MIN_REGISTERS, 2**64)


def _nonzero_share(q: float) -> float:
    """Check the order q, and return r = 1 − 1/q."""
    if isinstance(q, float) and q == math.inf:
        return 1.0
    return _finite_nonzero_share(whole_number("q", q, 2, MAX_ORDER))


@lru_cache(maxsize=64)
def _finite_nonzero_share(order: int) -> float:
    if prime_power(order) is None:
        raise ValueError(f"q must be a prime power or math.inf, and {order} is neither")
    return 1 - 1 / order
