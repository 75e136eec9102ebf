"""Finite field arithmetic, with one class for each way of representing a cell.

Each class is a tuple of constants, uint64 unless it says otherwise. Its methods run inside the
kernels, which are compiled once per class.

An *element* is galois's number for a member of the field. A *value* is the int64 that
`Field.operands` makes of an update's value. A *term* is a product, in whatever form is cheapest to
add to a *cell*. A cell is reduced to an element only when it is read.

    coefficient(placement, word)   the key's element g(v)
    product(element, value)        the term for element · value
    terms(placement, words, values, terms)
                                   the terms of a step's updates, by vector code
    add(cells, index, term)        adds a term to one cell
    element(cell)                  reduces a cell to its element
    is_zero(cell)                  whether that element is 0

The method `terms` takes scratch buffers of LANES words and terms, and the address of as many
values. By default it replaces each word with its coefficient. Most values are small, so it then
uses `quick_product`, which vectorises and is right for a value whose `excess` is 0. If any value's
is not, `products` computes all the step's terms again.
"""

from collections import namedtuple
from typing import Any

import numpy as np
from numba import float64, int32, int64, types, uint64
from numba.extending import overload_method

from fpcsa_np.kernels.carryless import binary_products
from fpcsa_np.kernels.compile import INLINE_OPTIONS, inline
from fpcsa_np.kernels.digits import MAX_PRIME, add_multiple, multiply_polynomials
from fpcsa_np.kernels.intrinsics import (
    add_with_slack,
    address_in,
    carryless_multiply,
    load_item,
    prefetch,
    rarely,
    scratch,
    wide_multiply,
    wide_vectors,
)
from fpcsa_np.kernels.lanes import LANES, lanes, small_terms
from fpcsa_np.kernels.placement import (
    NARROW_ORDER,
    Placement,
    draw,
    narrow_coefficient,
    wide_coefficient,
)
from fpcsa_np.kernels.reductions import barrett, divide, magnitude, remainder, shrink

_FOUR_STEPS = 4 * LANES


class _Arithmetic:
    """Default methods: a cell is its element, and `quick_product` handles the values 0 and 1."""

    product: Any

    def coefficient(self, placement: Placement, word: Any) -> Any:
        return narrow_coefficient(placement, word)

    def excess(self, value: Any) -> Any:
        return uint64(value) & ~uint64(1)

    def quick_product(self, element: Any, value: Any) -> Any:
        return element & uint64(-value)

    def terms(self, placement: Placement, words: Any, values: Any, terms: Any) -> None:
        excess = uint64(0)
        for j in range(lanes()):
            words[j] = coefficient = self.coefficient(placement, words[j])
            terms[j] = self.quick_product(coefficient, _value(values, j))
            excess |= self.excess(_value(values, j))
        if excess:
            self.products(words, values, terms)

    def products(self, elements: Any, values: Any, terms: Any) -> None:
        for j in range(LANES):
            terms[j] = self.product(elements[j], _value(values, j))

    def element(self, cell: Any) -> Any:
        return uint64(cell)

    def is_zero(self, cell: Any) -> Any:
        return not cell


class _Wide:
    """Mixin for fields of order 2^31 and above, whose coefficients are drawn from 64 bits."""

    def coefficient(self, placement: Placement, word: Any) -> Any:
        return wide_coefficient(placement, word)


class _Binary(_Arithmetic):
    """Base for fields of characteristic 2, in which addition is XOR."""

    def add(self, cells: Any, index: Any, term: Any) -> None:
        cells[index] ^= term


class Bit(_Binary, namedtuple("Bit", "order")):
    """GF(2). A cell is one byte, so eight times as many stay in the cache."""

    def coefficient(self, placement: Placement, word: Any) -> Any:
        # `narrow_coefficient`, simplified for a span of 1 (non-zero) or 2 (uniform).
        return uint64(1) if placement.first else draw(word) >> uint64(31)

    def excess(self, value: Any) -> Any:
        return uint64(0)

    def product(self, element: Any, value: Any) -> Any:
        return element & uint64(value)

    quick_product = product


class SmallPrime(_Arithmetic, namedtuple("SmallPrime", "p slack inverse quotients")):
    """An odd prime below 2^31. A cell is any int64 congruent to its element.

    `p` and `slack`, the largest multiple of p below 2^63, are int64. `inverse` is 1/p mod 2^64, and
    `quotients` is ⌊2^64 / p⌋, the largest quotient of a word by p.
    """

    def terms(self, placement: Placement, words: Any, values: Any, terms: Any) -> None:
        if rarely(not small_terms(placement, words, values, terms)):
            # Large terms would make a cell overflow every few additions.
            inverse = 1 / self.p
            for j in range(lanes()):
                value = shrink(_value(values, j), self.p, inverse)
                product = int64(narrow_coefficient(placement, words[j])) * value
                terms[j] = shrink(product, self.p, inverse)

    def product(self, element: Any, value: Any) -> Any:
        return uint64(int64(element) * (value if value == int32(value) else value % self.p))

    def add(self, cells: Any, index: Any, term: Any) -> None:
        # |term| < 2^62, so a sum that overflowed is back in range after one step of slack.
        add_with_slack(cells, index, term, self.slack)

    def element(self, cell: Any) -> Any:
        p = uint64(self.p)
        rest = divide(magnitude(int64(cell)), p, self.quotients)[1]
        rest = p - rest if int64(cell) < 0 else rest
        return min(rest, rest - p)

    def is_zero(self, cell: Any) -> Any:
        # Multiplying by 1/p permutes the words and sends k · p to k. So the multiples of p, and
        # nothing else, land in 0 to `quotients`, and no division is needed.
        return magnitude(int64(cell)) * self.inverse <= self.quotients


class LargePrime(_Wide, _Arithmetic, namedtuple("LargePrime", "p padding divisor reciprocal")):
    """A prime from 2^31 to 2^64. A cell is its element, and a term may also be p itself.

    `divisor` is p shifted left by `padding` so that its top bit is set, and `reciprocal` is ⌊(2^128
    - 1) / divisor⌋ - 2^64. `remainder` needs both.
    """

    def excess(self, value: Any) -> Any:
        return magnitude(value) & ~uint64(1)

    def quick_product(self, element: Any, value: Any) -> Any:
        term = element if value else uint64(0)
        return self.p - term if value < 0 else term

    def product(self, element: Any, value: Any) -> Any:
        # Scaling both the product and p by 2^padding scales the remainder by as much.
        high, low = wide_multiply(element << self.padding, magnitude(value))
        term = remainder(self, high, low) >> self.padding
        return self.p - term if value < 0 else term

    def products(self, elements: Any, values: Any, terms: Any) -> None:
        if not (wide_vectors() and self.padding):
            for j in range(lanes()):
                terms[j] = self.product(elements[j], _value(values, j))
            return
        # Multiply by each half of the value in turn. A quotient by p then has about 32 bits, so
        # floating point finds it, and the remainder is right though the products wrap around.
        # They are unsigned, since numba lets LLVM assume that signed ones never wrap.
        p, inverse = int64(self.p), 1 / self.p
        for j in range(lanes()):
            element, value = int64(elements[j]), _value(values, j)
            high, low = value >> 32, value & (2**32 - 1)
            quotient = int64(np.rint(float64(element) * high * inverse))
            rest = int64(uint64(element) * uint64(high) - uint64(quotient) * self.p)
            quotient = int64(np.rint((rest * 2.0**32 + float64(element) * low) * inverse))
            total = uint64(rest << 32) + uint64(element) * uint64(low)
            rest = int64(total - uint64(quotient) * self.p)
            terms[j] = rest + (p & (rest >> 63))

    def add(self, cells: Any, index: Any, term: Any) -> None:
        # cell + term may overflow a word, so subtract p - term, and add p back after a borrow.
        cell, room = cells[index], self.p - term
        cells[index] = cell - room + (self.p & uint64(-int64(cell < room)))


class SmallBinary(_Binary, namedtuple("SmallBinary", "padding modulus reciprocal")):
    """GF(2^k) for k up to 30. A cell is an unreduced polynomial of degree below 2k.

    `padding` is 64 - k. `modulus` is the irreducible polynomial times x^padding, and `reciprocal`
    is ⌊x^128 / modulus⌋, each without its leading x^64.
    """

    def product(self, element: Any, value: Any) -> Any:
        return carryless_multiply(element, uint64(value))[1]

    def element(self, cell: Any) -> Any:
        return barrett(self, cell >> (uint64(64) - self.padding), cell << self.padding)

    def is_zero(self, cell: Any) -> Any:
        return not cell or not self.element(cell)


class LargeBinary(_Wide, _Binary, namedtuple("LargeBinary", "padding modulus reciprocal")):
    """GF(2^k) for k from 31 to 64. A cell is its element; the constants are SmallBinary's."""

    def product(self, element: Any, value: Any) -> Any:
        high, low = carryless_multiply(element << self.padding, uint64(value))
        return barrett(self, high, low)

    def products(self, elements: Any, values: Any, terms: Any) -> None:
        for j in range(0 if binary_products(self, elements, values, terms) else LANES):
            terms[j] = self.product(elements[j], _value(values, j))


class SmallOdd(_Arithmetic, namedtuple("SmallOdd", "p digit_bits ones bias logarithms powers")):
    """GF(p^k) for an odd p, small enough to multiply by tables of logarithms.

    A cell holds each base-p digit of its element in a *lane* of `digit_bits` bits and one spare
    bit, so that one integer addition adds all digits. Each lane of `ones` holds 1, and each of
    `bias` holds 2^digit_bits - p, so that adding it sets the spare bit where a digit has reached p.
    `logarithms` is indexed by element, and `powers` holds a generator's powers as cells.
    """

    def excess(self, value: Any) -> Any:
        return uint64(1)  # a term is in lanes and an element is not, so even 1 needs `product`

    def product(self, element: Any, value: Any) -> Any:
        return _power(self, _logarithm_of_product(self, element, value), element, value)

    def products(self, elements: Any, values: Any, terms: Any) -> None:
        # The tables may be far out in the cache, so each look-up is announced a loop earlier.
        for j in range(lanes()):
            prefetch(address_in(self.logarithms, elements[j]))
            prefetch(address_in(self.logarithms, magnitude(_value(values, j))))
        for j in range(lanes()):
            terms[j] = _logarithm_of_product(self, elements[j], _value(values, j))
            prefetch(address_in(self.powers, terms[j]))
        for j in range(LANES):
            terms[j] = _power(self, terms[j], elements[j], _value(values, j))

    def add(self, cells: Any, index: Any, term: Any) -> None:
        total = cells[index] + term
        # Subtract p from each digit that has reached it.
        cells[index] = total - (((total + self.bias) >> self.digit_bits) & self.ones) * self.p

    def element(self, cell: Any) -> Any:
        element, weight = uint64(0), uint64(1)
        while cell:
            element += (cell & ((uint64(1) << self.digit_bits) - uint64(1))) * weight
            cell >>= self.digit_bits + uint64(1)
            weight *= self.p
        return element


class LargeOdd(
    _Arithmetic, namedtuple("LargeOdd", "p order reciprocal split split_reciprocal overflow")
):
    """GF(p^k) for an odd p, computed digit by digit. A cell is its element.

    A value is an element or its negative, unless the order is above 2^63 and leaves no bit for a
    sign. `split` is p^⌈k/2⌉, and the two reciprocals are ⌊2^64 / p⌋ and ⌊2^64 / split⌋.
    `overflow` holds the k digits, lowest first, of x^k modulo the irreducible polynomial.
    """

    def coefficient(self, placement: Placement, word: Any) -> Any:
        if self.order < uint64(NARROW_ORDER):
            return narrow_coefficient(placement, word)
        return wide_coefficient(placement, word)

    def product(self, element: Any, value: Any) -> Any:
        if value == 1:
            return element
        p, k = self.p, len(self.overflow)
        negative = value < 0 and self.order <= uint64(2**63)
        # k is at most 40, because 3^41 > 2^64.
        digits, total = scratch(40, uint64), scratch(80, uint64)
        for i in range(k):
            element, digit = divide(element, p, self.reciprocal)
            digits[i] = p - digit if negative else digit
            total[i] = total[k + i] = 0
        # Multiply the two polynomials, one digit of the value at a time.
        rest, value_digits = magnitude(value) if negative else uint64(value), 0
        while rest:
            add_multiple(total, value_digits, digits, k, rest % p, p)
            rest, value_digits = rest // p, value_digits + 1
        # From the top down, replace each x^(k + i) with overflow · x^i.
        for i in range(value_digits - 2, -1, -1):
            add_multiple(total, i, self.overflow, k, total[k + i] % p, p)
        result = uint64(0)
        for i in range(k - 1, -1, -1):
            result = result * p + total[i] % p
        return result

    def products(self, elements: Any, values: Any, terms: Any) -> None:
        if self.p > uint64(MAX_PRIME):
            for j in range(lanes()):
                terms[j] = self.product(elements[j], _value(values, j))
            return
        halves, signs, largest = scratch(_FOUR_STEPS, int64), scratch(LANES, float64), uint64(0)
        for j in range(lanes()):
            value = _value(values, j)
            negative = (value < 0) & (self.order <= uint64(2**63))
            signs[j], size = -1.0 if negative else 1.0, uint64(-value if negative else value)
            largest = max(largest, size)
            halves[LANES + j], halves[j] = divide(elements[j], self.split, self.split_reciprocal)
            high, low = divide(size, self.split, self.split_reciprocal)
            halves[3 * LANES + j], halves[2 * LANES + j] = high, low
        value_digits = 1
        while largest >= self.p:
            largest, value_digits = divide(largest, self.p, self.reciprocal)[0], value_digits + 1
        multiply_polynomials(halves, signs, value_digits, float64(self.p), self.overflow)
        for j in range(lanes()):
            terms[j] = uint64(halves[LANES + j]) * self.split + uint64(halves[j])

    def add(self, cells: Any, index: Any, term: Any) -> None:
        # Add as integers, then take back each carry from one base-p digit into the next.
        p, cell = self.p, cells[index]
        total, weight = cell + term, p
        cell, cell_digit = divide(cell, p, self.reciprocal)
        term, term_digit = divide(term, p, self.reciprocal)
        total -= weight & uint64(-int64(cell_digit + term_digit >= p))
        for _ in range(len(self.overflow) - 2):
            # Both are now below 2^64 / p, where the reciprocal rounded up divides exactly.
            both, weight = cell + term, weight * p
            cell = wide_multiply(cell, self.reciprocal + uint64(1))[0]
            term = wide_multiply(term, self.reciprocal + uint64(1))[0]
            total -= weight & uint64(-int64(both - (cell + term) * p >= p))
        cells[index] = total - (self.order & uint64(-int64(cell + term >= p)))


@inline
def _value(values: Any, j: Any) -> Any:
    return int64(load_item(values, j, 8))


@inline
def _logarithm_of_product(field: Any, element: Any, value: Any) -> Any:
    """Return the logarithm of element · value in a SmallOdd field, if neither is zero."""
    cycle = uint64(len(field.powers))
    exponent = uint64(field.logarithms[element]) + uint64(field.logarithms[magnitude(value)])
    # -1 is the generator to the power of half the cycle.
    exponent += (cycle >> uint64(1)) & uint64(value >> 63)
    # The exponent is below 2.5 cycles, so two conditional subtractions reduce it.
    exponent = min(exponent, exponent - cycle)
    return min(exponent, exponent - cycle)


@inline
def _power(field: Any, exponent: Any, element: Any, value: Any) -> Any:
    """Look up a product by its logarithm. Zero has none, so the term is masked out for it."""
    return field.powers[exponent] & uint64(-int64((element != uint64(0)) & (value != 0)))


def _expose(name: str) -> None:
    """Let kernels call the method of this name on any of the classes above.

    numba calls no methods on a named tuple unless they are registered. It asks a selector, which
    must have as many parameters as the method, for the code that suits the tuple's class.
    """

    def unary(self: Any, a: Any) -> Any:
        return getattr(self.instance_class, name, None)

    def binary(self: Any, a: Any, b: Any) -> Any:
        return getattr(self.instance_class, name, None)

    def ternary(self: Any, a: Any, b: Any, c: Any) -> Any:
        return getattr(self.instance_class, name, None)

    def quaternary(self: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
        return getattr(self.instance_class, name, None)

    select = (unary, binary, ternary, quaternary)[
        getattr(SmallPrime, name).__code__.co_argcount - 2
    ]
    overload_method(types.BaseNamedTuple, name, strict=False, jit_options=INLINE_OPTIONS)(select)


for _name in vars(_Arithmetic).keys() | {"product", "add"}:
    if not _name.startswith("_"):
        _expose(_name)
