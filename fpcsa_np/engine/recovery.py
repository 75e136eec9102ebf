"""Recovers a key sketch's live keys, and counts the totals above and below zero.

Both come from peeling its IBLT (invertible Bloom lookup table), which `engine.iblt` explains.
"""

import math
from dataclasses import InitVar, dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.counts import Count, clip, exactly
from fpcsa_np.engine.estimators import estimated_count
from fpcsa_np.engine.html import recovery_html
from fpcsa_np.engine.iblt import KeyRegisters, Peeled

_Z = NormalDist().inv_cdf(0.975)  # standard deviations on each side of a 95% interval


@dataclass(frozen=True, eq=False)
class Recovery:
    """The keys that `KeySketch.recover` named. Its constructor is not public.

    Attributes:
        keys: The 64-bit keys as int64, in rising order. With `key_bytes` or `among`, their values
            as an array of objects, in that same order.
        totals: Each key's total, as int64.
        complete: Whether these are all the live keys. If not, they are a fair sample.
        positive: How many live keys, named or not, have a total above zero.
        negative: How many have a total below zero. Both are exact if `complete`.
        hints: Sentences that say how to get the keys that are missing, or are only hashes.

    >>> import fpcsa_np as fp
    >>> k = fp.KeySketch(10)
    >>> k.insert(range(60_000)); k.delete(range(60_000, 100_000))
    >>> found = k.recover()
    >>> found.complete, found.negative.low < 40_000 < found.negative.high
    (False, True)
    """

    keys: NDArray[Any]
    totals: NDArray[np.int64]
    complete: bool
    positive: Count
    negative: Count
    # Not a dataclass field, so that `astuple` gives the five of version 0.2.0, and that version's
    # pickles fall back on the default.
    if TYPE_CHECKING:
        hints: tuple[str, ...] = ()
    else:
        hints: InitVar[tuple[str, ...]] = ()

        def __post_init__(self, hints: tuple[str, ...]) -> None:
            vars(self).update(hints=hints)

    def _repr_html_(self) -> str:
        return as_html(self)


def as_html(recovery: Recovery) -> str:
    """Render a recovery for a notebook."""
    signs = [("positive", recovery.positive), ("negative", recovery.negative)]
    return recovery_html(recovery.keys, recovery.totals, recovery.complete, signs, recovery.hints)


def recover(registers: KeyRegisters) -> Recovery:
    """Peel the registers, and return the keys that were named as sorted, signed 64-bit keys."""
    return from_peeled(registers, registers.peel())


def from_peeled(registers: KeyRegisters, peeled: Peeled) -> Recovery:
    """Sort the keys that were peeled from these registers, and count the totals of each sign."""
    keys, totals, complete = peeled
    order = np.argsort(keys.view(np.int64))
    named_by_sign = [int(np.count_nonzero(has_sign)) for has_sign in (totals > 0, totals < 0)]
    if complete:
        positive, negative = map(exactly, named_by_sign)
    else:
        count = estimated_count(registers)
        positive, negative = (_from_sample(hits, len(keys), count) for hits in named_by_sign)
    return Recovery(keys.view(np.int64)[order], totals[order], complete, positive, negative)


def best_count(registers: KeyRegisters, confidence: float) -> Count:
    """Count the live keys: exactly if peeling names them all, and otherwise by estimate."""
    count = estimated_count(registers, confidence)
    # Skip peeling where it cannot finish. It names at most one key per cell, and an estimate of
    # so few keys is never four times too high.
    if count.estimate < 4 * registers.size and (peeled := registers.peel()).complete:
        return exactly(len(peeled.keys))
    return count


def _from_sample(hits: int, named: int, live: Count) -> Count:
    """Estimate how many live keys have one sign, given that `hits` of the `named` keys have it.

    The result is the hits, plus the same share of the `live` keys that were not named. Which keys
    are named is independent of their totals, so the share's error is independent of the count's.
    The two relative errors are added in quadrature, separately for the low and the high bound.
    """
    if not named:
        return Count(live.estimate / 2, 0.0, live.high)
    unnamed = clip(Count(live.estimate - named, live.low - named, live.high - named), 1, math.inf)
    # The share among the unnamed keys varies by chance too. Its variance adds to the sample's,
    # which is the same as having fewer trials.
    share = _wilson_interval(hits / named, 1 / (1 / named + 1 / unnamed.estimate))
    estimate, low, high = unnamed.estimate * share.estimate, 0.0, unnamed.high * share.high
    if hits:
        up = math.log(unnamed.high / unnamed.estimate), math.log(share.high / share.estimate)
        high = estimate * math.exp(math.hypot(*up))
    if share.low:
        down = math.log(unnamed.low / unnamed.estimate), math.log(share.low / share.estimate)
        low = estimate * math.exp(-math.hypot(*down))
    return Count(hits + estimate, hits + float(np.floor(low)), hits + float(np.ceil(high)))


def _wilson_interval(observed: float, trials: float) -> Count:
    """Return an observed proportion with Wilson's 95% interval.

    The interval is corrected for continuity, so that it also holds for a sign that is rare.
    """

    def bound(side: int) -> float:
        share, pull = observed + side / (2 * trials), _Z**2 / trials
        if not 0 < share < 1:
            return 1.0 if side > 0 else 0.0
        spread = math.sqrt(pull * (share * (1 - share) + pull / 4))
        return (share + pull / 2 + side * spread) / (1 + pull)

    return Count(observed, bound(-1), bound(1))
