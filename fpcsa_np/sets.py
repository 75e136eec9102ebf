"""Estimates how two sets overlap, from their sketches."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.counts import Count, clip, exactly, weighted_sum
from fpcsa_np.engine.estimators import count_pattern
from fpcsa_np.engine.linear import registers_of
from fpcsa_np.sketch import Sketch

_LARGE_ORDER = 2**16  # in a field this large, a zero cell all but proves that no key is in it
_PAIR_CONFIDENCE = 0.975  # of each of two intervals that must hold together at 95%


@dataclass(frozen=True)
class Overlap:
    """The result of `overlap`. Each attribute has `.estimate`, `.low` and `.high`.

    >>> a, b = Sketch(), Sketch()
    >>> a.insert(["ant", "bee"]); b.insert(["bee"])
    >>> result = overlap(a, b)
    >>> round(result.only_in_a.estimate), round(result.only_in_b.estimate)
    (1, 0)
    """

    union: Count
    intersection: Count
    only_in_a: Count
    only_in_b: Count
    symmetric_difference: Count
    jaccard: Count


def overlap(a: Sketch, b: Sketch) -> Overlap:
    """Compare the sketches of two sets: each key's total must be 0 or 1.

    The symmetric difference has an error relative to itself, however large the sets. The other
    counts have errors relative to the sets, but never leave the range that it allows.

    >>> a, b = Sketch(), Sketch()
    >>> a.insert(range(0, 30_000)); b.insert(range(10_000, 40_000))
    >>> round(overlap(a, b).jaccard.estimate, 1)
    0.5
    """
    for sketch in (a, b):
        if not isinstance(sketch, Sketch):
            raise TypeError(f"overlap needs two sketches, not {type(sketch).__name__}")
    in_difference, in_a, in_b = (registers_of(sketch).pattern() for sketch in (a - b, a, b))

    def count(
        nonzero: NDArray[np.bool_],
        hidden: NDArray[np.bool_] | None = None,
        confidence: float = _PAIR_CONFIDENCE,
    ) -> Count:
        return count_pattern(registers_of(a).parameters, nonzero, hidden, confidence)

    size_a, size_b, difference = count(in_a), count(in_b), count(in_difference)
    if a.order >= _LARGE_ORDER:
        # Where b's cell is zero, whatever is in a's belongs to a alone.
        only_a, only_b = count(in_a, in_b), count(in_b, in_a)
        union = count(in_a | in_b, confidence=0.95)
    else:
        only_a = weighted_sum((0.5, difference), (0.5, size_a), (-0.5, size_b))
        only_b = weighted_sum((0.5, difference), (0.5, size_b), (-0.5, size_a))
        union = weighted_sum((0.5, difference), (0.5, size_a), (0.5, size_b))
    only_a, only_b = _refine(difference, only_a, only_b), _refine(difference, only_b, only_a)

    # The intersection is each of three differences. The one with the narrowest interval is used.
    pairs = [(size_a, only_a), (size_b, only_b), (union, difference)]
    candidates = [weighted_sum((1, whole), (-1, part)) for whole, part in pairs]
    intersection = min(candidates, key=lambda candidate: candidate.high - candidate.low)
    intersection = clip(intersection, 0, min(size_a.high, size_b.high))
    symmetric = count(in_difference, confidence=0.95)
    jaccard = _jaccard(intersection, symmetric)
    return Overlap(union, intersection, only_a, only_b, symmetric, jaccard)


def _refine(whole: Count, part: Count, rest: Count) -> Count:
    """Improve the count `part`, given that it and `rest` add up to the better known `whole`."""
    part, rest = clip(part, 0, whole.high), clip(rest, 0, whole.high)
    total = part.estimate + rest.estimate
    bounds = weighted_sum((1, whole), (-1, rest))
    bounds = clip(part, max(bounds.low, 0), bounds.high)
    estimate = whole.estimate * (part.estimate / total if total else 0.5)
    return Count(max(bounds.low, min(bounds.high, estimate)), bounds.low, bounds.high)


def _jaccard(intersection: Count, difference: Count) -> Count:
    """Return intersection / (intersection + symmetric difference); 1 if the sets are equal."""
    if not difference.high:
        return exactly(1)

    def ratio(shared: float, unshared: float) -> float:
        return 1 / (1 + unshared / shared) if shared else 0.0

    return Count(
        ratio(intersection.estimate, difference.estimate),
        ratio(intersection.low, difference.high),
        ratio(intersection.high, difference.low),
    )
