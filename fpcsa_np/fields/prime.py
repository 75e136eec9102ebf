"""The prime fields GF(p). Any integer is a valid value, and stands for its residue mod p."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.fields.base import Field
from fpcsa_np.kernels.arithmetic import Bit, LargePrime, SmallPrime
from fpcsa_np.kernels.placement import NARROW_ORDER
from fpcsa_np.keys.values import Integers


class PrimeField(Field):
    """GF(p) for an odd p."""

    def _make_arithmetic(self) -> Any:
        p = self.p
        if p < NARROW_ORDER:
            inverse = np.uint64(pow(p, -1, 2**64))
            return SmallPrime(np.int64(p), np.int64(2**63 // p * p), inverse, np.uint64(2**64 // p))
        padding = 64 - p.bit_length()
        reciprocal = (2**128 - 1) // (p << padding) - 2**64
        return LargePrime(*map(np.uint64, (p, padding, p << padding, reciprocal)))

    def operands(self, values: Integers) -> NDArray[np.int64]:
        """Return an int64 congruent to each value. The kernels do the rest of the reduction."""
        if values.dtype == np.int64:
            return values
        if values.dtype != np.uint64:
            values = (values % self.p).astype(np.uint64)
        elif values.max(initial=0) < 2**63:
            return values.view(np.int64)
        # A uint64 with its top bit set fits an int64 after subtracting the largest multiple of p up
        # to 2^64. The shift gives a mask of those values, and the subtraction wraps around.
        correction = values.view(np.int64) >> 63
        correction &= np.uint64(2**64 // self.p * self.p % 2**64).view(np.int64)
        return np.subtract(values.view(np.int64), correction, out=correction)


class BitField(PrimeField):
    """GF(2)."""

    cell_type = np.uint8

    def _make_arithmetic(self) -> Any:
        return Bit(np.uint64(2))
