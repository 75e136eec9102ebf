"""From the pattern of non-zero cells to a count and its interval."""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from fpcsa_np import theory
from fpcsa_np.counts import Count
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.errors import AccuracyWarning, warn
from fpcsa_np.kernels import solving
from fpcsa_np.kernels.likelihood import slope

METHODS = ("likelihood", "highest-index")

_RESOLVED_LEVELS = 52  # a key's depth has this many bits
_FULL = 0.5  # keys per cell of the top level from which a sketch is too full
_CEILING = 64  # keys per cell of the top level past which no pattern tells counts apart
_MIDDLE_RANGE = 16  # keys per row from which the highest-index estimator is unbiased

_fit = solving.fitter(lambda model, load, r: slope(*model, load, r))


class Likelihood:
    """The maximum-likelihood count behind `hits` non-zero cells, by level and bucket.

    `cells` says how many cells were looked at, if not all were. With n keys, a cell that takes
    a share w of them is non-zero with probability r(1 - e^(-nw/ρ)), r = 1 - 1/q, where ρ is r
    for non-zero coefficients and 1 for uniform ones.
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
        """The estimate with an interval of whole numbers, rounded outwards."""
        tail = (1 - confidence) / 2
        if not self._occupied:
            return Count(0.0, 0.0, self._most_unseen(tail))
        z = -NormalDist().inv_cdf(tail)
        low, high = solving.interval(self._fit, self._scale, self._occupied, tail, z)
        return Count(self.estimate, float(low), float(high))

    def _most_unseen(self, tail: float) -> float:
        """How many keys could all have missed the cells looked at, or drawn coefficient 0."""
        parameters = self._parameters
        seen = 1.0
        if self._cells is not parameters.cells:
            seen = float((shares(parameters) * self._cells).sum()) / parameters.m
        if parameters.coefficients == "uniform":
            seen *= self._scale.r
        if not 0 < seen < 1:
            return 0.0 if seen else math.inf
        return float(math.floor(math.log(tail) / math.log1p(-seen)))


def count_pattern(
    parameters: Parameters,
    nonzero: NDArray[np.bool_],
    hidden: NDArray[np.bool_] | None = None,
    confidence: float = 0.95,
) -> Count:
    """The count behind a (levels, m) pattern. Cells that are `hidden` are not looked at.

    Keys land independently, so hiding the cells that other keys fill biases nothing.
    """

    def by_bucket(cells: NDArray[np.bool_]) -> NDArray[np.int64]:
        totals = np.zeros((parameters.levels, parameters.m + 1), np.int32)
        np.cumsum(cells, axis=1, out=totals[:, 1:])
        return np.ascontiguousarray(np.diff(totals[:, parameters.edges]), np.int64)

    if hidden is None:
        return Likelihood(parameters, by_bucket(nonzero)).count(confidence)
    return Likelihood(parameters, by_bucket(nonzero & ~hidden), by_bucket(~hidden)).count(
        confidence
    )


def count_lists(
    parameters: Parameters,
    starts: NDArray[np.int64],
    cells: NDArray[np.uint32],
    signs: NDArray[np.int8],
    fresh: NDArray[np.bool_],
    confidence: float,
) -> NDArray[np.float64]:
    """Estimates, lows and highs, shape (3, lists), for the arguments of `solving.count_lists`."""
    tail, r, terms = (1 - confidence) / 2, 1 - 1 / parameters.field.order, solving.TERMS
    share = shares(parameters)
    powers = share[..., None] ** np.arange(terms)
    every_cell = np.tensordot(parameters.cells, powers, 2)

    # The power series in x of what `slope` adds up for a cell.
    ratio = 1 / np.cumprod(np.arange(1.0, terms + 1))  # (e^x - 1) / x
    up = _reciprocal(ratio)
    down = np.r_[0, r * _reciprocal(np.r_[1, (1 - r) * ratio[:-2]])]
    both = np.convolve(up, down)[:terms]
    series = np.r_[up + down, (np.array([down, both, np.r_[0, both[:-1]]]) * every_cell).ravel()]

    hits, counts = np.zeros_like(parameters.cells), np.zeros((3, len(fresh)))
    counts[2] = Likelihood(parameters, hits).count(confidence).high
    model = hits, parameters.cells, parameters.reach, powers.ravel(), series, share.max()
    lists = parameters.placement, starts, cells, signs, fresh
    z = -NormalDist().inv_cdf(tail)
    if solving.count_lists(_scale(parameters), *model, *lists, tail, z, counts.ravel()):
        _warn_full(parameters)
    return counts


def _reciprocal(series: NDArray[np.float64]) -> NDArray[np.float64]:
    """1 / a power series that starts with 1."""
    result = np.ones(len(series))
    for k in range(1, len(series)):
        result[k] = -series[k:0:-1] @ result[:k]
    return result


def _scale(parameters: Parameters) -> solving.Scale:
    return solving.Scale(
        rows=float(parameters.m),
        r=1 - 1 / parameters.field.order,
        keys_per_load=keys_per_load(parameters),
        trusted=_keys_at_top_load(parameters, _FULL),
        ceiling=_keys_at_top_load(parameters, _CEILING),
        jump=2.0 if parameters.field.order == 2 else 1.0,
    )


def shares(parameters: Parameters) -> NDArray[np.float64]:
    """The share of a row's keys that each level takes, by level and bucket."""
    reaching = np.outer(0.5 ** np.arange(parameters.levels + 1), parameters.reach)
    reaching[0], reaching[-1] = 1, 0
    return -np.diff(reaching, axis=0)


def highest_index(parameters: Parameters, highest: NDArray[np.int64]) -> float:
    """The paper's estimator: φ(1/m, r)^-m · m · 2^(mean W), times r for non-zero coefficients."""
    if highest.max() < 0:
        return 0.0
    m, q = parameters.m, parameters.field.order
    # The paper numbers columns from 1 and has them run on below; in an all-zero row the first
    # non-zero one would be (1 - r)/r = 1/(q - 1) below column 0 on average.
    columns = np.where(highest < 0, -1 / (q - 1), highest + 1)
    mean = float((columns + parameters.offsets).mean())
    count = theory.normalization(q, m) * 2**mean * keys_per_load(parameters) / m
    if count > _keys_at_top_load(parameters, min(_FULL, m**-0.5)):
        _warn_full(parameters)
    elif count < _MIDDLE_RANGE * m:
        warn(
            f"the highest-index estimator is biased below {_MIDDLE_RANGE} keys per row "
            f'({_MIDDLE_RANGE * m:,} keys): use method="likelihood"',
            AccuracyWarning,
        )
    return count


def keys_per_load(parameters: Parameters) -> float:
    """m · ρ: non-zero coefficients fill cells as 1/r times as many uniform ones would."""
    nonzero = parameters.coefficients == "nonzero"
    return parameters.m * (1 - nonzero / parameters.field.order)


def _keys_at_top_load(parameters: Parameters, load: float) -> float:
    return load * parameters.m * 2.0 ** (min(parameters.levels, _RESOLVED_LEVELS) - 1)


def _warn_full(parameters: Parameters) -> None:
    warn(
        f"the sketch is too full for its {parameters.levels} levels, and the count may be far "
        "higher than the estimate: build it with a larger universe",
        AccuracyWarning,
    )
