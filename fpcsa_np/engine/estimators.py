"""Estimates the number of live keys, with an interval, from which cells are non-zero.

A *pattern* says for each cell whether it is non-zero. A *bucket* is a run of registers that share
an offset, so the likelihood needs only the number of non-zero cells by level and bucket. A cell's
*share* is the fraction of its register's keys that land in it. The *load* is the number of keys
per register, scaled as `keys_per_load` says.
"""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from fpcsa_np import theory
from fpcsa_np.counts import Count
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.engine.registers import AnyRegisters
from fpcsa_np.errors import AccuracyWarning, warn
from fpcsa_np.kernels import solving
from fpcsa_np.kernels.likelihood import slope

METHODS = ("likelihood", "highest-index")

_RESOLVED_LEVELS = 52  # a key's level is drawn from this many bits, so higher ones add no range
_FULL = 0.5  # keys per cell of the top level from which a sketch is too full
_CEILING = 64  # keys per cell of the top level past which no pattern tells counts apart
_MIDDLE_RANGE = 16  # keys per register from which the highest-index estimator is unbiased

_fit = solving.fitter(lambda model, load, r: slope(*model, load, r))


class Likelihood:
    """A maximum-likelihood fit of the number of keys to the number of non-zero cells.

    With n keys in its register, a cell whose share is w is non-zero with probability
    r(1 - e^(-nw/ρ)). Here r = 1 - 1/q, and ρ is r for non-zero coefficients and 1 for uniform ones.

    Args:
        hits: The number of non-zero cells, by level and bucket.
        cells: The number of cells that were looked at, in the same shape, if not all were.
    """

    def __init__(
        self,
        parameters: Parameters,
        hits: NDArray[np.int64],
        cells: NDArray[np.int64] | None = None,
    ) -> None:
        self._parameters = parameters
        self._cells = parameters.cells if cells is None else cells
        self._occupied, self._scale = int(hits.sum()), _scale(parameters)
        model = hits, self._cells, parameters.reach
        self._fit = _fit(model, self._scale, self._occupied)
        self.estimate = self._fit.estimate
        if self._fit.full:
            _warn_full(parameters)

    def count(self, confidence: float) -> Count:
        """Return the estimate with an interval of whole numbers, rounded outwards."""
        tail = (1 - confidence) / 2
        if not self._occupied:
            return Count(0.0, 0.0, self._most_unseen(tail))
        z = -NormalDist().inv_cdf(tail)
        low, high = solving.interval(self._fit, self._scale, self._occupied, tail, z)
        return Count(self.estimate, float(low), float(high))

    def _most_unseen(self, tail: float) -> float:
        """Return the upper bound for a pattern of zeros.

        That is the most keys that, with probability `tail` or more, could all have missed the
        cells looked at or drawn the coefficient 0.
        """
        parameters = self._parameters
        chance_seen = 1.0
        if self._cells is not parameters.cells:
            chance_seen = float((shares(parameters) * self._cells).sum()) / parameters.m
        if parameters.coefficients == "uniform":
            chance_seen *= self._scale.r
        if not 0 < chance_seen < 1:
            return 0.0 if chance_seen else math.inf
        return float(math.floor(math.log(tail) / math.log1p(-chance_seen)))


def count_pattern(
    parameters: Parameters,
    nonzero: NDArray[np.bool_],
    hidden: NDArray[np.bool_] | None = None,
    confidence: float = 0.95,
) -> Count:
    """Estimate the count from a pattern of shape (levels, m), ignoring the `hidden` cells.

    Keys land independently, so hiding the cells that other keys fill adds no bias.
    """

    def by_bucket(cells: NDArray[np.bool_]) -> NDArray[np.int64]:
        totals = np.zeros((parameters.levels, parameters.m + 1), np.int32)
        np.cumsum(cells, axis=1, out=totals[:, 1:])
        return np.ascontiguousarray(np.diff(totals[:, parameters.edges]), np.int64)

    if hidden is None:
        likelihood = Likelihood(parameters, by_bucket(nonzero))
    else:
        likelihood = Likelihood(parameters, by_bucket(nonzero & ~hidden), by_bucket(~hidden))
    return likelihood.count(confidence)


def estimated_count(registers: AnyRegisters, confidence: float = 0.95) -> Count:
    """Estimate the number of live keys from which cells are not zero. No key is peeled."""
    return Likelihood(registers.parameters, registers.histogram()[1]).count(confidence)


def count_lists(
    parameters: Parameters,
    starts: NDArray[np.int64],
    cells: NDArray[np.uint32],
    spans: tuple[NDArray[np.int64], NDArray[np.int64]],
    signs: tuple[NDArray[np.int8], NDArray[np.int8]],
    confidence: float,
) -> NDArray[np.float64]:
    """Estimate the counts of many sketches at once, each the sum of some lists of non-zero cells.

    Args:
        starts: List i is `cells[starts[i]:starts[i + 1]]`.
        cells: Cell indices, rising within each list.
        spans: For each sketch its first list, and the list after its last.
        signs: What `span_signs` gives. Both are empty if each sketch is one list of its own.

    Returns:
        The estimates, lows and highs, in an array of shape (3, sketches).
    """
    tail, r, terms = (1 - confidence) / 2, 1 - 1 / parameters.field.order, solving.TERMS
    share = shares(parameters)
    powers = share[..., None] ** np.arange(terms)
    power_sums = np.tensordot(parameters.cells, powers, 2)

    # What `slope` adds up for a cell, as power series in x = share · load. A non-zero cell raises
    # the score by `up`, and a zero cell lowers it by `down`.
    ratio = 1 / np.cumprod(np.arange(1.0, terms + 1))  # (e^x - 1) / x
    up = _reciprocal(ratio)
    down = np.r_[0, r * _reciprocal(np.r_[1, (1 - r) * ratio[:-2]])]
    information = np.convolve(up, down)[:terms]
    skew = np.r_[0, information[:-1]]  # the information times x
    series = np.r_[up + down, (np.array([down, information, skew]) * power_sums).ravel()]

    hits, counts = np.zeros_like(parameters.cells), np.zeros((3, len(spans[0])))
    # The kernel skips empty patterns, so every list starts with the counts of one.
    counts[2] = Likelihood(parameters, hits).count(confidence).high
    model = hits, parameters.cells, parameters.reach, powers.ravel(), series, share.max()
    lists = parameters.placement, starts, cells, *spans, *signs
    z = -NormalDist().inv_cdf(tail)
    if solving.count_lists(_scale(parameters), *model, *lists, tail, z, counts.ravel()):
        _warn_full(parameters)
    return counts


def _reciprocal(series: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the coefficients of 1/f, for a power series f whose constant term is 1."""
    result = np.ones(len(series))
    for k in range(1, len(series)):
        result[k] = -series[k:0:-1] @ result[:k]
    return result


def _scale(parameters: Parameters) -> solving.Scale:
    """Collect the constants that the solver needs from a sketch's parameters."""
    return solving.Scale(
        m=float(parameters.m),
        r=1 - 1 / parameters.field.order,
        keys_per_load=keys_per_load(parameters),
        full_count=_keys_at_top_load(parameters, _FULL),
        ceiling=_keys_at_top_load(parameters, _CEILING),
        lost_per_collision=2.0 if parameters.field.order == 2 else 1.0,
    )


def shares(parameters: Parameters) -> NDArray[np.float64]:
    """Return the fraction of a register's keys that each level takes, by level and bucket."""
    reaching = np.outer(0.5 ** np.arange(parameters.levels + 1), parameters.reach)
    reaching[0], reaching[-1] = 1, 0
    return -np.diff(reaching, axis=0)


def highest_index(parameters: Parameters, highest: NDArray[np.int64]) -> float:
    """Return the paper's estimate: φ(1/m, r)^-m · m · 2^(mean W), times r if g is never zero.

    `highest` is each register's highest non-zero level, or -1 if it has none.
    """
    if highest.max() < 0:
        return 0.0
    m, q = parameters.m, parameters.field.order
    # The paper calls the levels columns, numbers them from 1, and imagines more below the first.
    # In an all-zero register, the highest non-zero one of those would on average be
    # (1 - r)/r = 1/(q - 1) below column 0.
    columns = np.where(highest < 0, -1 / (q - 1), highest + 1)
    mean = float((columns + parameters.offsets).mean())
    count = theory.normalization(q, m) * 2**mean * keys_per_load(parameters) / m
    if count > _keys_at_top_load(parameters, min(_FULL, m**-0.5)):
        _warn_full(parameters)
    elif count < _MIDDLE_RANGE * m:
        warn(
            f"the highest-index estimator is biased below {_MIDDLE_RANGE} keys per register "
            f'({_MIDDLE_RANGE * m:,} keys): use method="likelihood"',
            AccuracyWarning,
        )
    return count


def keys_per_load(parameters: Parameters) -> float:
    """Return m · ρ, the number of keys that makes a load of 1.

    Keys with non-zero coefficients fill as many cells as 1/r times as many with uniform ones.
    """
    if parameters.coefficients == "nonzero":
        return parameters.m * (1 - 1 / parameters.field.order)
    return float(parameters.m)


def _keys_at_top_load(parameters: Parameters, load: float) -> float:
    """Return the count at which each cell of the top level holds `load` keys on average."""
    return load * parameters.m * 2.0 ** (min(parameters.levels, _RESOLVED_LEVELS) - 1)


def _warn_full(parameters: Parameters) -> None:
    warn(
        f"the sketch is too full for its {parameters.levels} levels, and the count may be far "
        "higher than the estimate: build it with a larger universe",
        AccuracyWarning,
    )
