"""The parameters that two sketches must share to be merged, and the constants derived from them.

The registers are split into `BUCKETS` runs, called buckets. The registers of a bucket share one
offset (the paper's Θ), which shifts the boundaries between their levels by a fraction of a level.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.base.checks import (
    MAX_LEVELS,
    MAX_REGISTERS,
    MAX_SEED,
    MIN_REGISTERS,
    one_of,
    whole_number,
)
from fpcsa_np.base.forks import cached_property
from fpcsa_np.base.typing import FieldLike
from fpcsa_np.fields.base import Field
from fpcsa_np.fields.bridge import describe, to_field
from fpcsa_np.kernels.placement import BUCKETS, MIX_1, MIX_2, Placement

COEFFICIENTS = ("nonzero", "uniform")
_GOLDEN = 0x9E3779B97F4A7C15  # SplitMix64's increment


@dataclass(frozen=True)
class Parameters:
    """A sketch's parameters, already checked."""

    field: Field
    m: int
    levels: int
    seed: int
    coefficients: str

    @classmethod
    def check(
        cls, field: FieldLike | Field, m: int, universe: int, seed: int, coefficients: str
    ) -> "Parameters":
        """Validate a user's arguments, and return them as parameters."""
        return cls(
            m=whole_number("m", m, MIN_REGISTERS, MAX_REGISTERS),
            levels=(whole_number("universe", universe, 2, 2**MAX_LEVELS) - 1).bit_length(),
            seed=whole_number("seed", seed, 0, MAX_SEED),
            coefficients=one_of("coefficients", coefficients, COEFFICIENTS),
            field=to_field(field),
        )

    def require_same(self, other: "Parameters") -> None:
        """Raise a ValueError that names each difference, if the parameters are not equal."""
        if self != other:
            ours, theirs = _described(self), _described(other)
            differences = [
                f"{name}: {ours[name]} and {theirs[name]}"
                for name in ours
                if ours[name] != theirs[name]
            ]
            raise ValueError(f"cannot combine sketches that differ in {'; '.join(differences)}")

    @cached_property
    def nbytes(self) -> int:
        """The size of the register matrix in memory."""
        return self.m * self.levels * np.dtype(self.field.cell_type).itemsize

    @cached_property
    def placement(self) -> NDArray[np.uint64]:
        """The constants with which kernels map a key to its cell and coefficient, as an array."""
        first = 1 if self.coefficients == "nonzero" else 0  # the lowest coefficient
        # A register's bucket is found by multiplying by a rounded-up reciprocal of m. With this
        # shift the quotient is less than 2^-25 too high: too little to reach the next integer.
        shift = 25 + (self.m - 1).bit_length()
        by_shifts = self.m.bit_count() == 1 and self.m >= BUCKETS
        placement = Placement(
            salt=_splitmix(self.seed, 1),
            first=first,
            span=(self.field.order - first) % 2**64,
            m=self.m,
            reciprocal=-(-(BUCKETS << shift) // self.m),
            shift=shift,
            spare_bits=33 - self.m.bit_length() if by_shifts else 0,
            rotation=self._rotation,
            top=self.levels - 1,
        )
        return np.array(placement, np.uint64)

    @property
    def _rotation(self) -> int:
        """A number below 64, drawn from the seed, that decides which bucket has offset 0."""
        return _splitmix(self.seed, 2) >> 58

    @cached_property
    def edges(self) -> NDArray[np.int64]:
        """The buckets' bounds: bucket b is the registers from edges[b] up to edges[b + 1]."""
        return -(-np.arange(BUCKETS + 1) * self.m // BUCKETS)

    @cached_property
    def reach(self) -> NDArray[np.float64]:
        """2^-offset for each bucket, exactly as the kernels apply it."""
        step = (np.arange(BUCKETS) + self._rotation) % BUCKETS
        return 1 - step * (2752 - 11 * step) / 2**18

    @cached_property
    def cells(self) -> NDArray[np.int64]:
        """How many cells each level has in each bucket."""
        return np.tile(np.diff(self.edges), (self.levels, 1))

    @property
    def offsets(self) -> NDArray[np.float64]:
        """Each register's offset, in [0, 1)."""
        return np.repeat(np.log2(1 / self.reach), np.diff(self.edges))


def _described(parameters: Parameters) -> dict[str, int | str]:
    """Return each parameter under the name that an error message gives it."""
    return {
        "m": parameters.m,
        "levels (universe)": parameters.levels,
        "seed": parameters.seed,
        "coefficients": parameters.coefficients,
        "field": describe(parameters.field),
    }


def _splitmix(seed: int, n: int) -> int:
    """Return the nth output of SplitMix64. This is `kernels.placement.mix` on Python integers."""
    x = (seed + n * _GOLDEN) % 2**64
    x = (x ^ x >> 30) * MIX_1 % 2**64
    x = (x ^ x >> 27) * MIX_2 % 2**64
    return x ^ x >> 31
