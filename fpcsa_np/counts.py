"""Counts with intervals, and cautious arithmetic on them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Count:
    """An estimate with its 95% confidence interval.

    >>> import fpcsa_np as fp
    >>> count = fp.diff_tables({"id": range(100)}, {"id": range(70)}).differing
    >>> count.low <= 30 <= count.high
    True
    """

    estimate: float
    low: float
    high: float


def exactly(number: float) -> Count:
    """A count that has no error."""
    return Count(float(number), float(number), float(number))


def weighted_sum(*terms: tuple[float, Count]) -> Count:
    """Σ weight · count. The widths add up, which is safe however the errors are correlated."""
    return Count(
        sum(weight * count.estimate for weight, count in terms),
        sum(weight * (count.low if weight > 0 else count.high) for weight, count in terms),
        sum(weight * (count.high if weight > 0 else count.low) for weight, count in terms),
    )


def clip(count: Count, low: float, high: float) -> Count:
    """The count, given that the truth lies in [low, high]."""
    return Count(*(max(low, min(high, x)) + 0.0 for x in (count.estimate, count.low, count.high)))
