"""Counts with confidence intervals, and arithmetic on them that never understates the error."""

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
    """Return a count that has no error."""
    return Count(float(number), float(number), float(number))


def weighted_sum(*terms: tuple[float, Count]) -> Count:
    """Return Σ weight · count. The widths add, which is safe however the errors are correlated."""
    return Count(
        sum(weight * count.estimate for weight, count in terms),
        sum(weight * (count.low if weight > 0 else count.high) for weight, count in terms),
        sum(weight * (count.high if weight > 0 else count.low) for weight, count in terms),
    )


def clip(count: Count, low: float, high: float) -> Count:
    """Narrow a count and its interval, given that the true value lies in [low, high]."""
    # Adding 0.0 makes a float of an integer bound, and 0.0 of -0.0.
    return Count(*(max(low, min(high, x)) + 0.0 for x in (count.estimate, count.low, count.high)))
