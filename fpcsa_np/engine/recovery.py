"""What peeling tells: the keys, and how many totals lie above and below zero."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.counts import Count, clip, exactly
from fpcsa_np.engine.estimators import Likelihood
from fpcsa_np.engine.html import recovery_html
from fpcsa_np.engine.iblt import KeyRegisters

_Z = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True, eq=False)
class Recovery:
    """The keys that `KeySketch.recover` named. Its constructor is not public.

    Attributes:
        keys: int64, in rising order; with `among`, an array of objects in that same order.
        totals: Each key's total, as int64.
        complete: Whether these are all the live keys. If not, they are a fair sample.
        positive: How many live keys, named or not, have a total above zero.
        negative: How many have a total below zero. Both are exact if `complete`.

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

    def _repr_html_(self) -> str:
        return as_html(self)


def as_html(found: Recovery) -> str:
    """A recovery in a notebook."""
    signs = [("positive", found.positive), ("negative", found.negative)]
    return recovery_html(found.keys, found.totals, found.complete, signs)


def recover(registers: KeyRegisters) -> Recovery:
    """The keys that can be named, as signed 64-bit keys."""
    keys, totals, complete = registers.peel()
    order = np.argsort(keys.view(np.int64))
    signs = [int(np.count_nonzero(side)) for side in (totals > 0, totals < 0)]
    if complete:
        positive, negative = map(exactly, signs)
    else:
        count = likely_count(registers)
        positive, negative = (_from_sample(hits, len(keys), count) for hits in signs)
    return Recovery(keys.view(np.int64)[order], totals[order], complete, positive, negative)


def best_count(registers: KeyRegisters, confidence: float) -> Count:
    """The number of live keys: exact if peeling names them all."""
    count = likely_count(registers, confidence)
    # Peeling names at most a key per cell, and no estimate of so few is four times too high.
    if count.estimate < 4 * registers.size and (peeled := registers.peel()).complete:
        return exactly(len(peeled.keys))
    return count


def likely_count(registers: KeyRegisters, confidence: float = 0.95) -> Count:
    """The count that a plain sketch would give."""
    return Likelihood(registers.parameters, registers.histogram()[1]).count(confidence)


def _from_sample(hits: int, named: int, live: Count) -> Count:
    """How many keys are of a kind: those named, and the same share of the rest.

    Which keys are named is independent of their totals, so the share's error is independent of
    the count's. The two relative errors are added in quadrature, on each side apart.
    """
    if not named:
        return Count(live.estimate / 2, 0.0, live.high)
    rest = clip(Count(live.estimate - named, live.low - named, live.high - named), 1, math.inf)
    # The rest's own share varies as the sample's does: the two variances add.
    share = _share(hits / named, 1 / (1 / named + 1 / rest.estimate))
    estimate, low, high = rest.estimate * share.estimate, 0.0, rest.high * share.high
    if hits:
        up = math.log(rest.high / rest.estimate), math.log(share.high / share.estimate)
        high = estimate * math.exp(math.hypot(*up))
    if share.low:
        down = math.log(rest.low / rest.estimate), math.log(share.low / share.estimate)
        low = estimate * math.exp(-math.hypot(*down))
    return Count(hits + estimate, hits + float(np.floor(low)), hits + float(np.ceil(high)))


def _share(seen: float, trials: float) -> Count:
    """Wilson's interval, corrected for continuity so that it holds for rare kinds too."""

    def bound(side: int) -> float:
        share, pull = seen + side / (2 * trials), _Z**2 / trials
        if not 0 < share < 1:
            return float(side > 0)
        spread = math.sqrt(pull * (share * (1 - share) + pull / 4))
        return (share + pull / 2 + side * spread) / (1 + pull)

    return Count(seen, bound(-1), bound(1))
