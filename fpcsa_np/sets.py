"""Estimates how two sets overlap, from their sketches."""

import math
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.counts import Count, clip, exactly, weighted_sum
from fpcsa_np.engine.estimators import count_pattern
from fpcsa_np.engine.linear import registers_of
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.errors import AccuracyWarning, warn
from fpcsa_np.sketch import Sketch

_LARGE_ORDER = 2**16  # in a field this large, a zero cell all but proves that no key is in it
_PAIR_CONFIDENCE = 0.975  # of each of two intervals that must hold together at 95%
_FALSE_ALARM = 1e-6  # about the chance that each check for unequal totals fails two true sets
_RARE = 0.005  # a chance this small is left to the slack in the intervals

_Pattern = NDArray[np.bool_]


@dataclass(frozen=True)
class Overlap:
    """The result of `overlap`. Each attribute has `.estimate`, `.low` and `.high`.

    Attributes:
        union, intersection: The number of keys in either sketch, and in both.
        only_in_a, only_in_b: The number of keys in that sketch and not in the other.
        symmetric_difference: The number of keys in exactly one of the two.
        jaccard: The intersection divided by the union, from 0 to 1.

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

    def _repr_html_(self) -> str:
        from fpcsa_np.engine.html import overlap_html

        *counts, jaccard = ((field.name, getattr(self, field.name)) for field in fields(self))
        return overlap_html(counts, jaccard)


def overlap(a: Sketch, b: Sketch, *, ignore_totals: bool = False) -> Overlap:
    """Estimate how many keys two sketches share, and how many are in one alone.

    By default each key's total must be 0 or 1. The symmetric difference then has an error relative
    to itself, however large the sets. The other counts have errors relative to the sets, but always
    agree with the symmetric difference. If the sketches show other totals, there is a warning.

    With `ignore_totals=True` a key is in a set if its total is not zero, as a user with any number
    of visits is. Every error is then relative to the sets. The field needs 2^16 elements or more.

    >>> a, b = Sketch(), Sketch()
    >>> a.insert(range(0, 30_000)); b.insert(range(10_000, 40_000))
    >>> round(overlap(a, b).jaccard.estimate, 1)
    0.5
    >>> b.insert(range(10_000, 40_000))
    >>> round(overlap(a, b, ignore_totals=True).jaccard.estimate, 1)
    0.5
    """
    for sketch in (a, b):
        if not isinstance(sketch, Sketch):
            raise TypeError(f"overlap needs two sketches, not {type(sketch).__name__}")
    if not isinstance(ignore_totals, bool | np.bool_):
        raise TypeError(f"ignore_totals must be True or False, not {ignore_totals!r}")
    parameters = registers_of(a).parameters
    in_difference, in_a, in_b = (registers_of(sketch).pattern() for sketch in (a - b, a, b))
    if not ignore_totals:
        in_all = in_a & in_b & in_difference
        if _has_multiples(a, b, in_all) or _too_many_differ(parameters, in_a, in_b, in_difference):
            _warn_of_unequal_totals(parameters)
        return _of_sets(parameters, in_a, in_b, in_difference)
    if a.order < _LARGE_ORDER:
        raise ValueError(
            f"ignore_totals=True needs a field of at least {_LARGE_ORDER:,} elements, since in "
            f"{parameters.field} keys too often add up to zero and look absent: "
            "build both sketches with the default field"
        )
    return _of_live_keys(parameters, in_a, in_b, in_difference)


def _of_sets(
    parameters: Parameters, in_a: _Pattern, in_b: _Pattern, in_difference: _Pattern
) -> Overlap:
    """Compare totals of 0 or 1, for which the live keys of a - b are the symmetric difference."""

    def count(
        nonzero: _Pattern, hidden: _Pattern | None = None, confidence: float = _PAIR_CONFIDENCE
    ) -> Count:
        return count_pattern(parameters, nonzero, hidden, confidence)

    size_a, size_b, difference = count(in_a), count(in_b), count(in_difference)
    if parameters.field.order >= _LARGE_ORDER:
        # Where b's cell is zero, whatever is in a's belongs to a alone.
        only_a, only_b = count(in_a, in_b), count(in_b, in_a)
        union = count(in_a | in_b, confidence=0.95)
    else:
        only_a = weighted_sum((0.5, difference), (0.5, size_a), (-0.5, size_b))
        only_b = weighted_sum((0.5, difference), (0.5, size_b), (-0.5, size_a))
        union = weighted_sum((0.5, difference), (0.5, size_a), (0.5, size_b))
    only_a, only_b = _refine(difference, only_a, only_b), _refine(difference, only_b, only_a)
    intersection = _intersection((size_a, only_a), (size_b, only_b), (union, difference))
    intersection = clip(intersection, 0, min(size_a.high, size_b.high))
    symmetric = count(in_difference, confidence=0.95)
    jaccard = _jaccard(intersection, symmetric)
    return Overlap(union, intersection, only_a, only_b, symmetric, jaccard)


def _has_multiples(a: Sketch, b: Sketch, unequal: _Pattern) -> bool:
    """Return whether too many cells of one sketch are exactly 2 or 3 times the other's.

    A key that is alone in its cell, with totals such as 1 and 2, makes it so. For two sets it
    happens to about one in q of the `unequal` cells, which are non-zero in both and differ.
    """
    if a.order < _LARGE_ORDER or not unequal.any():
        return False
    found = 0
    for small, large in [(a, b), (b, a)]:
        rest = large - small
        for _ in (2, 3):
            rest -= small
            found += int(np.count_nonzero(unequal & ~registers_of(rest).pattern()))
    expected = 4 * int(np.count_nonzero(unequal)) / a.order
    if found < max(2, expected):
        return False
    # Chernoff's bound on the chance of finding so many.
    return found - expected - found * math.log(found / expected) < math.log(_FALSE_ALARM)


def _too_many_differ(
    parameters: Parameters, in_a: _Pattern, in_b: _Pattern, in_difference: _Pattern
) -> bool:
    """Return whether more keys differ in their totals than can be in one sketch alone.

    In a small field, keys that add up to zero only raise the bounds on the keys in one alone.
    """
    difference, only_a, only_b = (
        count_pattern(parameters, nonzero, hidden, 1 - _FALSE_ALARM)
        for nonzero, hidden in [(in_difference, None), (in_a, in_b), (in_b, in_a)]
    )
    return difference.low > only_a.high + only_b.high


def _warn_of_unequal_totals(parameters: Parameters) -> None:
    remedy = "pass ignore_totals=True"
    if parameters.field.order < _LARGE_ORDER:
        remedy = f"build both with the default field and {remedy}"
    warn(
        "overlap takes each key's total to be 0 or 1, but some keys are in both sketches with "
        f"different totals, and are left out of the intersection: {remedy}",
        AccuracyWarning,
    )


def _of_live_keys(
    parameters: Parameters, in_a: _Pattern, in_b: _Pattern, in_difference: _Pattern
) -> Overlap:
    """Compare the live keys, whatever their totals, by which cells are zero in each sketch."""
    size_a, size_b, differing = (
        count_pattern(parameters, nonzero, None, _PAIR_CONFIDENCE)
        for nonzero in (in_a, in_b, in_difference)
    )
    # A key that is in one sketch alone is also live in a - b.
    only_a = _at_most(_count_alone(parameters, in_a, in_b), size_a, differing)
    only_b = _at_most(_count_alone(parameters, in_b, in_a), size_b, differing)
    union = count_pattern(parameters, in_a | in_b)
    symmetric = _at_most(weighted_sum((1, only_a), (1, only_b)), differing, union)
    intersection = _intersection((size_a, only_a), (size_b, only_b), (union, symmetric))
    intersection = _at_most(intersection, size_a, size_b)
    jaccard = _jaccard(intersection, symmetric)
    return Overlap(union, intersection, only_a, only_b, symmetric, jaccard)


def _count_alone(parameters: Parameters, ours: _Pattern, theirs: _Pattern) -> Count:
    """Count the keys that only our sketch has, from the cells that are zero in theirs."""
    count = count_pattern(parameters, ours, theirs, _PAIR_CONFIDENCE)
    # The lower bound does without some of the cells that show such keys. One cell in q is zero by
    # chance though it holds keys, so that many may be false, with three standard deviations to
    # spare. One more goes because the normal law gives too high a bound for a handful of cells.
    expected = np.count_nonzero(ours) / parameters.field.order
    false_cells = math.ceil(expected + 3 * math.sqrt(expected)) if expected > _RARE else 0
    shown, hidden = np.flatnonzero(ours & ~theirs), theirs.copy()
    hidden.flat[shown[: false_cells + 1]] = True  # the lowest levels, which hold the most keys
    cautious = count_pattern(parameters, ours, hidden, _PAIR_CONFIDENCE)
    low = max(cautious.low, len(shown) - false_cells)
    return Count(count.estimate, float(min(low, count.low)), count.high)


def _at_most(part: Count, *wholes: Count) -> Count:
    """Narrow a count of keys, given that each of the `wholes` counts those keys too."""
    estimate = max(0.0, min(count.estimate for count in (part, *wholes)))
    part = clip(part, 0, min(whole.high for whole in wholes))
    return Count(estimate, min(part.low, math.floor(estimate) + 0.0), part.high)


def _intersection(*pairs: tuple[Count, Count]) -> Count:
    """Each pair is a whole and its part outside the intersection. Use the narrowest difference."""
    candidates = [weighted_sum((1, whole), (-1, part)) for whole, part in pairs]
    return min(candidates, key=lambda candidate: candidate.high - candidate.low)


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
