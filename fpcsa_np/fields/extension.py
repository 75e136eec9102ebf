"""The extension fields GF(p^k), for k above 1.

A value v ≥ 0 stands for the element whose polynomial has v's base-p digits as its coefficients, as
in galois. The value -v stands for that element's negative.
"""

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.fields.base import Field
from fpcsa_np.fields.polynomials import digits
from fpcsa_np.kernels.arithmetic import LargeBinary, LargeOdd, SmallBinary, SmallOdd
from fpcsa_np.kernels.matrix import list_powers
from fpcsa_np.kernels.placement import NARROW_ORDER
from fpcsa_np.keys.values import Integers, raise_at_first

_MAX_TABLE_ORDER = 2**20  # the largest order with tables of logarithms and powers: 12 MB


class ExtensionField(Field):
    """GF(p^k) for k above 1."""

    def check(self, values: Integers) -> bool:
        """Return whether any value is negative; BadValueError if one's size reaches the order."""
        if values.dtype == np.uint64 and self.order == 2**64:
            return False
        # Seen as unsigned, a negative value is too large, so one pass usually settles both.
        unsigned = values.view(np.uint64) if values.dtype == np.int64 else values
        if values.dtype != object and int(unsigned.max(initial=0)) < min(self.order, 2**63):
            return False
        least, most = int(values.min(initial=0)), int(values.max(initial=0))
        if max(-least, most) >= self.order:
            reason = f"is not an element of {self}, whose elements are 0 to {self.order - 1}"
            raise_at_first((values >= self.order) | (values <= -self.order), reason, values)
        return least < 0


def magnitudes(values: Integers) -> NDArray[np.uint64]:
    """Return the absolute values in a new array."""
    absolute = np.abs(values)
    # As a view, the absolute value of -2^63 is right too.
    return absolute.view(np.uint64) if absolute.dtype == np.int64 else absolute.astype(np.uint64)


class BinaryField(ExtensionField):
    """GF(2^k), where each element is its own negative."""

    def _make_arithmetic(self) -> SmallBinary | LargeBinary:
        padding = 64 - self.degree
        modulus = self.polynomial << padding
        # Long division of x^128 by the modulus, as polynomials over GF(2).
        quotient, rest = 0, 1 << 128
        while (shift := rest.bit_length() - 65) >= 0:
            quotient, rest = quotient | 1 << shift, rest ^ modulus << shift
        arithmetic_class = SmallBinary if self.order < NARROW_ORDER else LargeBinary
        return arithmetic_class(
            np.uint64(padding), np.uint64(modulus % 2**64), np.uint64(quotient % 2**64)
        )

    def operands(self, values: Integers) -> NDArray[np.int64]:
        if self.check(values) or values.dtype == object:
            values = magnitudes(values)
        return values.view(np.int64)


class OddField(ExtensionField):
    """GF(p^k) for an odd p."""

    def _make_arithmetic(self) -> SmallOdd | LargeOdd:
        p = self.p
        # The polynomial is zero in the field, so x^k is minus its lower terms.
        overflow = np.array([-c % p for c in digits(self.polynomial, p)[:-1]], np.uint64)
        split = p ** -(-self.degree // 2)
        constants = map(np.uint64, (p, self.order, 2**64 // p, split, 2**64 // split))
        by_digits = LargeOdd(*constants, overflow)  # type: ignore[call-arg, misc]
        return by_digits if self.order > _MAX_TABLE_ORDER else self._tabulate(by_digits)

    def _tabulate(self, by_digits: LargeOdd) -> SmallOdd:
        """Build the tables of SmallOdd, by listing a generator's powers with `by_digits`."""
        p, powers = self.p, np.empty(self.order - 1, np.uint64)
        generator = p  # x, which generates the field when the polynomial is Conway's
        while not list_powers(by_digits, generator, powers):
            generator += 1
        logarithms = np.zeros(self.order, np.uint32)
        logarithms[powers] = np.arange(len(powers))
        # Repack each power as a cell, with one base-p digit in each lane of bits + 1 bits.
        bits = p.bit_length()
        lanes = [1 << (bits + 1) * i for i in range(self.degree)]
        cells = sum(powers // p**i % p * lane for i, lane in enumerate(lanes))
        constants = map(np.uint64, (p, bits, sum(lanes), sum(lanes) * (2**bits - p)))
        return SmallOdd(*constants, logarithms, cells)  # type: ignore[call-arg, misc]

    def operands(self, values: Integers) -> NDArray[np.int64]:
        self.check(values)
        if self.order <= 2**63:
            return values.astype(np.int64, copy=False)
        elements = magnitudes(values)
        # An element may need all 64 bits, so the sign is applied here, digit by digit.
        negative = values < 0
        rest, negated, weight = elements[negative], np.uint64(0), 1
        while rest.any():
            rest, digit = np.divmod(rest, self.p)
            negated = negated + (self.p - digit) % self.p * weight
            weight *= self.p
        elements[negative] = negated
        return elements.view(np.int64)
