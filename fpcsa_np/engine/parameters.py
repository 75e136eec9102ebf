"""What two sketches must share to be added, and the constants that follow from it."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.base.checks import MAX_LEVELS, MAX_ROWS, MAX_SEED, MIN_ROWS, one_of, whole_number
from fpcsa_np.fields.base import Field
from fpcsa_np.fields.bridge import describe, resolve
from fpcsa_np.kernels.placement import BUCKETS, MIX_1, MIX_2, Placement

COEFFICIENTS = ("nonzero", "uniform")
_GOLDEN = 0x9E3779B97F4A7C15


@dataclass(frozen=True)
class Parameters:
    """A sketch's parameters, already checked."""

    field: Field
    m: int
    levels: int
    seed: int
    coefficients: str

    @classmethod
    def check(cls, field: Any, m: Any, universe: Any, seed: Any, coefficients: Any) -> "Parameters":
        """The parameters for a user's arguments."""
        return cls(
            m=whole_number("m", m, MIN_ROWS, MAX_ROWS),
            levels=(whole_number("universe", universe, 2, 2**MAX_LEVELS) - 1).bit_length(),
            seed=whole_number("seed", seed, 0, MAX_SEED),
            coefficients=one_of("coefficients", coefficients, COEFFICIENTS),
            field=resolve(field),
        )

    def require_same(self, other: "Parameters") -> None:
        """Raise, naming each difference, unless sketches of the two can be combined."""
        if self != other:
            ours, theirs = ({**_named(p), "field": describe(p.field)} for p in (self, other))
            found = [f"{k}: {ours[k]} and {theirs[k]}" for k in ours if ours[k] != theirs[k]]
            raise ValueError(f"cannot combine sketches that differ in {'; '.join(found)}")

    @functools.cached_property
    def nbytes(self) -> int:
        """The size of the register matrix in memory."""
        return self.m * self.levels * np.dtype(self.field.cell_type).itemsize

    @functools.cached_property
    def placement(self) -> NDArray[np.uint64]:
        """The kernels' view of the parameters."""
        first = int(self.coefficients == "nonzero")
        # The quotient is then less than 2^-25 too high: too little to reach the next integer.
        shift = 25 + (self.m - 1).bit_length()
        placement = Placement(
            salt=_splitmix(self.seed, 1),
            first=first,
            span=(self.field.order - first) % 2**64,
            rows=self.m,
            reciprocal=-(-(BUCKETS << shift) // self.m),
            shift=shift,
            spare_bits=33 - self.m.bit_length() if self.by_shifts else 0,
            rotation=self._rotation,
            top=self.levels - 1,
        )
        return np.array(placement, np.uint64)

    @property
    def by_shifts(self) -> bool:
        """Whether shifts alone give a key's row and bucket."""
        return self.m.bit_count() == 1 and self.m >= BUCKETS

    @property
    def _rotation(self) -> int:
        return _splitmix(self.seed, 2) >> 58

    @functools.cached_property
    def edges(self) -> NDArray[np.int64]:
        """Bucket b is the rows from edges[b] up to edges[b + 1]."""
        return -(-np.arange(BUCKETS + 1) * self.m // BUCKETS)

    @functools.cached_property
    def reach(self) -> NDArray[np.float64]:
        """2^-offset for each bucket, exactly as the kernels apply it."""
        step = (np.arange(BUCKETS) + self._rotation) % BUCKETS
        return 1 - step * (2752 - 11 * step) / 2**18

    @functools.cached_property
    def cells(self) -> NDArray[np.int64]:
        """How many cells each level has in each bucket."""
        return np.tile(np.diff(self.edges), (self.levels, 1))

    @property
    def offsets(self) -> NDArray[np.float64]:
        """Each row's offset."""
        return np.repeat(np.log2(1 / self.reach), np.diff(self.edges))


def _named(parameters: Parameters) -> dict[str, Any]:
    names = {
        "m": "m",
        "levels": "levels (universe)",
        "seed": "seed",
        "coefficients": "coefficients",
    }
    return {label: getattr(parameters, name) for name, label in names.items()}


def _splitmix(seed: int, n: int) -> int:
    """The nth output of SplitMix64: `kernels.placement.mix` on Python integers."""
    x = (seed + n * _GOLDEN) % 2**64
    x = (x ^ x >> 30) * MIX_1 % 2**64
    x = (x ^ x >> 27) * MIX_2 % 2**64
    return x ^ x >> 31
