"""Plans a sketch that counts the non-zero entries (L0) of an integer vector.

The vector holds each key's total, which the paper calls its frequency. A sketch over GF(p) misses
each key whose frequency p divides (the loss), and counts the rest with a random error (the noise).
A plan picks p and m so that the two together stay within ±ε; docs/l0.md derives the guarantee.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral, Real
from typing import TYPE_CHECKING, NamedTuple, TypedDict

import numpy as np

from fpcsa_np import theory
from fpcsa_np.base.checks import MAX_LEVELS, MAX_REGISTERS, MAX_SEED, one_of, whole_number
from fpcsa_np.base.primes import LARGEST_PRIME, prime_above, prime_pool, random_prime

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from fpcsa_np.sketch import Sketch

__all__ = ["Plan", "frequency_bounds", "plan_l0"]

# Each scheme, and the bound it needs.
_SCHEMES = {"maximum": "max_frequency", "random": "max_frequency", "mean": "mean_frequency"}

# The shares of the allowed error and failure probability that go to the loss of a random prime.
# They are small because memory is only logarithmic in them, but polynomial in the noise's shares.
_PRIME_ERROR_SHARE = Fraction(1, 16)
_PRIME_FAILURE_SHARE = Fraction(1, 10)

# The Fisher information gives the variance's leading term in m; these cover the remainder.
_MIN_REGISTERS = 64
_VARIANCE_MARGIN = Fraction(11, 10)


@dataclass(frozen=True)
class Plan:
    """The parameters of the sketch that `plan_l0` chose.

    Attributes:
        prime: The order p of the field.
        m: The number of registers.
        scheme: How the prime was chosen: "maximum", "random" or "mean".
        seed: The seed of the prime's choice and of the sketch.
        universe: The most keys that may be live at once. It does not limit what they are.

    >>> plan = plan_l0(0.05, max_frequency=1)
    >>> plan.prime, plan.m, plan.bits
    (2, 2225, 89000)
    """

    prime: int
    m: int
    scheme: str
    seed: int
    universe: int

    @property
    def bits(self) -> int:
        """The size of all registers, tightly packed: m · ⌈log2 universe⌉ · ⌈log2 p⌉."""
        return self.m * (self.universe - 1).bit_length() * (self.prime - 1).bit_length()

    def sketch(self) -> Sketch:
        """Return a new empty sketch. Sketches of one plan can be added and subtracted.

        >>> plan_l0(0.1, max_frequency=1).sketch().order
        2
        """
        from fpcsa_np.sketch import Sketch  # Planning alone must not wait for numba.

        return Sketch(self.prime, m=self.m, seed=self.seed, universe=self.universe)


class _Candidate(NamedTuple):
    """What one scheme would need, before its prime is drawn from `pool`."""

    scheme: str
    pool: range
    max_variance: Fraction  # The largest variance / count² that keeps the guarantee.

    def registers(self, prime: int) -> int:
        """Return the m that keeps the guarantee with this prime."""
        register_variance = (
            theory.relative_error(prime, _MIN_REGISTERS, "likelihood") ** 2 * _MIN_REGISTERS
        )
        return max(
            _MIN_REGISTERS,
            math.ceil(_VARIANCE_MARGIN * Fraction(register_variance) / self.max_variance),
        )

    def cost(self) -> int:
        """Return the bits in each level with the largest prime that could be drawn."""
        # Judging by the drawn prime would favour small ones, which are the ones that lose keys.
        largest = prime_above(self.pool.stop - 2)
        return self.registers(largest) * (largest - 1).bit_length()


def plan_l0(
    epsilon: float,
    *,
    max_frequency: float | None = None,
    mean_frequency: float | None = None,
    scheme: str = "auto",
    seed: int = 0,
    failure: float = 1 / 3,
    discount: float = 0.0,
    universe: int = 2**40,
) -> Plan:
    """Plan a sketch whose estimate of an integer vector's L0 is within a factor 1 ± ε.

    For any vector within the bounds that does not depend on ``seed``, ``estimate()`` misses by
    more than ε·L0 with probability at most δ = ``failure``.

    With d = ``discount``, a random prime may lose a share α = (ε − d)/16 of the keys, and loses
    more with probability at most δ′ = δ/10; the scheme "maximum" has α = δ′ = 0. The total loss
    is then at most a = 1 − (1 − d)(1 − α). By Chebyshev's inequality a relative variance of
    (δ − δ′)·((ε − a)/(1 − a))² is enough, and that sets m.

    Args:
        epsilon: The allowed relative error ε, between 0 and 1.
        max_frequency: A bound M on every |x[key]|.
        mean_frequency: A bound on the mean of the non-zero |x[key]|, or on their γ-power mean
            for any γ > 0.
        scheme: "maximum" takes the smallest prime above M. "random" draws from at least the
            log2(M)/(α·δ′) smallest primes. "mean" draws from at least 1/(α·δ′) primes, none
            below the mean. "auto" takes the one that needs the fewest bits.
        seed: Chooses the prime and seeds the sketch.
        failure: The allowed probability δ of a larger error, between 0 and 1.
        discount: The share d < ε of the non-zero keys that the bounds may leave out, however
            large their frequencies. The paper's mass discount is ε/2.
        universe: The most keys that may be live at once. It does not limit what they are.

    Raises:
        ValueError: No bound is given, or no allowed sketch is large enough.

    >>> plan = plan_l0(0.1, max_frequency=1000)
    >>> plan.scheme, plan.prime, plan.m
    ('maximum', 1009, 142)
    >>> plan_l0(0.1, max_frequency=10**100).scheme
    'random'
    """
    error, risk = _checked_share("epsilon", epsilon), _checked_share("failure", failure)
    dropped = _checked_share("discount", discount, may_be_zero=True)
    if dropped >= error:
        raise ValueError(f"discount must be below epsilon ({epsilon}), not {discount}")
    seed = whole_number("seed", seed, 0, MAX_SEED)
    universe = whole_number("universe", universe, 2, 2**MAX_LEVELS)
    bounds = {
        "max_frequency": _checked_bound("max_frequency", max_frequency),
        "mean_frequency": _checked_bound("mean_frequency", mean_frequency),
    }
    candidates = [
        candidate
        for name, bound in _usable_schemes(scheme, bounds)
        if (candidate := _candidate(name, bound, error, risk, dropped)) is not None
    ]
    if not candidates:
        raise ValueError(
            "this plan needs a prime above 2^64; allow a larger error or failure probability, "
            "or give max_frequency with the scheme 'auto' or 'random'"
        )
    # The largest field needs the fewest registers. A candidate that needs too many even with that
    # field fails whichever prime is drawn, so it ranks last.
    best = min(candidates, key=lambda c: (c.registers(LARGEST_PRIME) > MAX_REGISTERS, c.cost()))
    prime = random_prime(best.pool, seed)
    m = best.registers(prime)
    if m > MAX_REGISTERS:
        raise ValueError(
            f"an error of {epsilon} with failure probability {float(failure):.3g} needs more than "
            f"the limit of {MAX_REGISTERS:,} registers; allow a larger error or failure probability"
        )
    return Plan(prime, m, best.scheme, seed, universe)


def _usable_schemes(scheme: str, bounds: dict[str, Fraction | None]) -> list[tuple[str, Fraction]]:
    """Return each scheme that is allowed and whose bound was given, with that bound."""
    one_of("scheme", scheme, ["auto", *_SCHEMES])
    names = list(_SCHEMES) if scheme == "auto" else [scheme]
    usable = [(name, bound) for name in names if (bound := bounds[_SCHEMES[name]]) is not None]
    if not usable:
        needed = _SCHEMES.get(scheme, "max_frequency or mean_frequency")
        raise ValueError(f"the scheme {scheme!r} needs a finite {needed}")
    return usable


def _candidate(
    scheme: str, bound: Fraction, error: Fraction, risk: Fraction, dropped: Fraction
) -> _Candidate | None:
    """Work out what a scheme needs, or return None if its primes do not fit in 64 bits.

    `error`, `risk` and `dropped` are the ε, δ and d of `plan_l0`.
    """
    if scheme == "maximum":
        if bound >= LARGEST_PRIME:
            return None
        prime = prime_above(math.floor(bound))
        pool, loss = range(prime, prime + 1), dropped
    else:
        prime_loss, prime_risk = _PRIME_ERROR_SHARE * (error - dropped), _PRIME_FAILURE_SHARE * risk
        # On average over the keys, at most `divisors` primes of the pool divide a frequency.
        if scheme == "random":
            lowest, divisors = 2, max(1, math.floor(bound).bit_length() - 1)
        else:
            lowest, divisors = max(2, math.ceil(bound)), 1
        count = math.ceil(divisors / (prime_loss * prime_risk))
        if max(lowest, count) > LARGEST_PRIME:
            return None
        pool = prime_pool(lowest, count)
        if pool.stop > LARGEST_PRIME:
            return None
        loss, risk = 1 - (1 - dropped) * (1 - prime_loss), risk - prime_risk
    return _Candidate(scheme, pool, risk * ((error - loss) / (1 - loss)) ** 2)


class _Bounds(TypedDict):
    """The keyword arguments of `plan_l0` that `frequency_bounds` measures."""

    max_frequency: int
    mean_frequency: float
    discount: float


def frequency_bounds(
    frequencies: ArrayLike, *, discount: float = 0.0, gamma: float = 1.0
) -> _Bounds:
    """Measure the bounds that `plan_l0` takes, as a dict of its keyword arguments.

    Zeros and signs are ignored, and the largest ⌊discount · n⌋ of the n non-zero frequencies are
    left out. "max_frequency" is the largest of the rest and "mean_frequency" their γ-power mean
    (mean of |x|^γ)^(1/γ), or infinity if no float holds it. A smaller γ in (0, 1] gives a few
    large frequencies less weight. The bounds describe the sample: leave room for what it missed.

    >>> sample = [1, -2, 0, 3] * 33 + [10**18]
    >>> frequency_bounds(sample, discount=0.02)
    {'max_frequency': 3, 'mean_frequency': 1.989795918367347, 'discount': 0.02}
    >>> plan_l0(0.04, **frequency_bounds(sample, discount=0.02)).prime
    5
    """
    dropped = _checked_share("discount", discount, may_be_zero=True)
    if not 0 < _as_fraction("gamma", gamma) <= 1:
        raise ValueError(f"gamma must be above 0 and at most 1, not {gamma}")
    sizes = _sorted_magnitudes(frequencies)
    if not sizes:
        raise ValueError("frequencies holds no non-zero value, so it bounds nothing")
    del sizes[len(sizes) - math.floor(dropped * len(sizes)) :]
    mean = _power_mean(sizes, float(gamma))
    return {"max_frequency": sizes[-1], "mean_frequency": mean, "discount": float(discount)}


def _sorted_magnitudes(frequencies: ArrayLike) -> list[int]:
    """Return the non-zero absolute values in rising order, as exact integers."""
    # NumPy would round a list that mixes negative numbers with ones from 2^63 up.
    array = np.asarray(frequencies, dtype=object if isinstance(frequencies, list | tuple) else None)
    if array.dtype.kind not in "biufO":
        raise TypeError(f"frequencies must be integers, not {array.dtype}")
    if array.ndim != 1:
        raise ValueError(f"frequencies must have one dimension, not {array.ndim}")
    sizes = (abs(value if type(value) is int else _as_integer(value)) for value in array.tolist())
    return sorted(filter(None, sizes))


def _as_integer(value: object) -> int:
    if not isinstance(value, Real):
        raise TypeError(f"frequencies must be integers, not {type(value).__name__}")
    if not isinstance(value, Integral) and not float(value).is_integer():
        raise ValueError(f"frequencies must be whole numbers, not {value}")
    return int(value) if isinstance(value, Integral) else int(float(value))


def _power_mean(sizes: list[int], gamma: float) -> float:
    """Return (mean of size^γ)^(1/γ) for sorted sizes, or infinity if no float holds it."""
    try:
        if gamma == 1:
            return sum(sizes) / len(sizes)
        # Scaled by the largest so that nothing overflows; expm1 keeps a tiny γ accurate.
        log_largest = math.log(sizes[-1])
        excess = math.fsum(math.expm1(gamma * (math.log(size) - log_largest)) for size in sizes)
        return max(1.0, math.exp(log_largest + math.log1p(excess / len(sizes)) / gamma))
    except OverflowError:
        return math.inf


def _as_fraction(name: str, value: object) -> Fraction:
    """Convert a number to an exact fraction, so that no tiny ε underflows and no bound rounds."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    if isinstance(value, Integral):
        return Fraction(int(value))
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    # A share is read as it was typed: 3% of 100 keys is 3, though the float 0.03 is a little less.
    number = float(value)
    return Fraction(repr(number)) if number < 1 else Fraction(number)


def _checked_share(name: str, value: float, *, may_be_zero: bool = False) -> Fraction:
    share = _as_fraction(name, value)
    if not (0 < share < 1 or (may_be_zero and share == 0)):
        floor = "at least 0" if may_be_zero else "above 0"
        raise ValueError(f"{name} must be {floor} and below 1, not {value}")
    return share


def _checked_bound(name: str, value: float | None) -> Fraction | None:
    """Return a bound on the frequencies as a fraction, or None if it is absent or infinite."""
    if value is None or (isinstance(value, float) and value == math.inf):
        return None
    bound = _as_fraction(name, value)
    if bound < 1:
        raise ValueError(f"{name} must be at least 1, as any non-zero frequency is, not {value}")
    return bound
