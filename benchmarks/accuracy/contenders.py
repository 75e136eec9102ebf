"""Every compared sketch behind one interface."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import datasketches
import numpy as np

import fpcsa_np as fp
from benchmarks.accuracy.report import DEFAULT_FIELD
from benchmarks.baselines import PCSA, KaneNelsonWoodruff, LogLog, StableSketch
from benchmarks.baselines.hashing import Integers

STABLE_ROWS_PER_COUNTER = 4
_STABLE_DRAW_LIMIT = 6_000_000


@dataclass(frozen=True)
class Step:
    """A batch of updates, and the non-zero frequencies that the stream has after it."""

    keys: Integers
    values: Integers
    live_keys: Integers
    live_values: Integers


class Contender(Protocol):
    def advance(self, step: Step) -> tuple[float, float]:
        """Take the updates; return the estimate and the stored bytes, or NaNs if out of reach."""


class _Ours:
    def __init__(self, field: int, method: str, m: int, seed: int) -> None:
        self.sketch, self.method = fp.Sketch(field, m=m, seed=seed), method

    def advance(self, step: Step) -> tuple[float, float]:
        self.sketch.update(step.keys, step.values)
        return self.sketch.estimate(method=self.method), len(self.sketch.to_bytes())


class _Knw:
    def __init__(self, m: int, seed: int) -> None:
        self.sketch = KaneNelsonWoodruff(m, seed)

    def advance(self, step: Step) -> tuple[float, float]:
        self.sketch.update(step.keys, step.values)
        return self.sketch.estimate(), self.sketch.nbytes


class _Stable:
    """Sketches the net frequencies, which is what exact arithmetic would leave."""

    def __init__(self, m: int, seed: int) -> None:
        self.counters, self.seed = m // STABLE_ROWS_PER_COUNTER, seed

    def advance(self, step: Step) -> tuple[float, float]:
        if len(step.live_keys) * self.counters > _STABLE_DRAW_LIMIT:
            return math.nan, math.nan
        sketch = StableSketch(self.counters, self.seed)
        sketch.update(step.live_keys, step.live_values)
        return sketch.estimate(), sketch.nbytes


class _Apache:
    """A DataSketches sketch with the baselines' methods. Fresh keys stand in for a seed."""

    def __init__(self, kind: str, m: int, seed: int) -> None:
        self.kind, log_m = kind, m.bit_length() - 1
        if kind == "hll":
            self.sketch = datasketches.hll_sketch(log_m, datasketches.tgt_hll_type.HLL_4)
        elif kind == "cpc":
            self.sketch = datasketches.cpc_sketch(log_m)
        else:
            self.sketch = datasketches.update_theta_sketch(log_m)

    @property
    def nbytes(self) -> int:
        if self.kind == "hll":
            return len(self.sketch.serialize_compact())
        return len((self.sketch if self.kind == "cpc" else self.sketch.compact()).serialize())

    def insert(self, keys: Integers) -> None:
        deque(map(self.sketch.update, keys.tolist()), maxlen=0)

    def estimate(self) -> float:
        return self.sketch.get_estimate()


class _Pair:
    """The usual way round a sketch that cannot delete: a second one for the deleted keys."""

    def __init__(self, make: Callable[[int, int], Any], m: int, seed: int) -> None:
        self.inserted, self.deleted, self.has_deletions = make(m, seed), make(m, seed), False

    def advance(self, step: Step) -> tuple[float, float]:
        self.inserted.insert(step.keys[step.values > 0])
        self.deleted.insert(step.keys[step.values < 0])
        self.has_deletions |= bool(np.any(step.values < 0))
        if not self.has_deletions:
            return self.inserted.estimate(), self.inserted.nbytes
        return self.difference(), self.inserted.nbytes + self.deleted.nbytes

    def difference(self) -> float:
        return max(0.0, self.inserted.estimate() - self.deleted.estimate())


class _ThetaPair(_Pair):
    def difference(self) -> float:
        a, b, without = self.inserted.sketch, self.deleted.sketch, datasketches.theta_a_not_b()
        return without.compute(a, b).get_estimate() + without.compute(b, a).get_estimate()


LIKELIHOOD = "F-PCSA, likelihood"
HIGHEST_INDEX = "F-PCSA, highest-index"
BINARY = "F-PCSA GF(2), likelihood"
KNW = "Kane–Nelson–Woodruff (reimplemented)"
STABLE = "p-stable (reimplemented)"
HLL = "DataSketches HLL"
CPC = "DataSketches CPC"
THETA = "DataSketches Theta"

CONTENDERS: dict[str, Callable[[int, int], Contender]] = {
    LIKELIHOOD: partial(_Ours, DEFAULT_FIELD, "likelihood"),
    HIGHEST_INDEX: partial(_Ours, DEFAULT_FIELD, "highest-index"),
    BINARY: partial(_Ours, 2, "likelihood"),
    KNW: _Knw,
    STABLE: _Stable,
    "PCSA (reimplemented)": partial(_Pair, PCSA),
    "LogLog (reimplemented)": partial(_Pair, LogLog),
    HLL: partial(_Pair, partial(_Apache, "hll")),
    CPC: partial(_Pair, partial(_Apache, "cpc")),
    THETA: partial(_ThetaPair, partial(_Apache, "theta")),
}
