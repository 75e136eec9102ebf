"""Prime fields, in which every integer is a value."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..kernels.arithmetic import Bit, LargePrime, SmallPrime
from ..kernels.placement import NARROW_ORDER
from ..values import Integers
from .base import Field


class PrimeField(Field):
    """GF(p) for an odd p."""

    def _make_arithmetic(self) -> Any:
        p = self.p
        inverse = np.uint64(pow(p, -1, 2**64))
        if p < NARROW_ORDER:
            return SmallPrime(np.int64(p), np.int64(2**63 // p * p), inverse, np.uint64(2**64 // p))
        return LargePrime(np.uint64(p), inverse, np.uint64(2**128 % p))

    def operands(self, values: Integers) -> NDArray[np.int64]:
        """The kernels reduce any int64 themselves, so only wider values need work."""
        if values.dtype == np.int64:
            return values
        if values.dtype == np.uint64 and values.max(initial=0) < 2**63:
            return values.view(np.int64)
        residues = (values % self.p).astype(np.uint64, copy=False)
        return (residues - (residues >> np.uint64(63)) * np.uint64(self.p)).view(np.int64)


class BitField(PrimeField):
    """GF(2)."""

    cell_type = np.uint8

    def _make_arithmetic(self) -> Any:
        return Bit(np.uint64(2))
