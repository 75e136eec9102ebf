"""Field arithmetic and the choice of a field, against the model, galois and SymPy."""

import galois
import numpy as np
import pyarrow as pa
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import fpcsa_np as fp
from fpcsa_np.base.primes import is_prime, prime_power
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.engine.registers import Registers
from fpcsa_np.fields.bridge import to_field
from fpcsa_np.fields.polynomials import digits, is_irreducible
from fpcsa_np.keys.values import to_integers
from tests.support import ODD, PRIMES, model_field, sketch_of

AES = 0x11B


def multiply_add(order, a, b, c):
    """Compute a · b + c with the kernels."""
    registers = Registers(Parameters.check(order, 3, 2, 0, "nonzero"))
    registers.add(np.array([[c, 0, 1]], np.uint64))
    operand = to_field(order).operands(to_integers([b]))[0]
    registers.add(np.array([[a, 0, 0]], np.uint64), operand)
    return int(registers.elements()[0, 0])


def elements(order):
    edges = [x for x in (0, 1, order - 1, 2**63, 2**64 - 1) if x < order]
    return st.sampled_from(edges) | st.integers(0, order - 1)


@pytest.mark.parametrize(
    "order", PRIMES + ODD + [2**k for k in (7, 8, 9, 16, 17, 20, 21, 30, 31, 32, 33, 62, 63, 64)]
)
@settings(max_examples=25)
@given(data=st.data())
def test_arithmetic_equals_that_of_python_integers(order, data):
    field = model_field(order)
    a, b, c = (data.draw(elements(order)) for _ in range(3))
    b *= data.draw(st.sampled_from([1, -1]))
    assert multiply_add(order, a, b, c) == field.add(field.multiply(a, field.element(b)), c)


@pytest.mark.parametrize("order", [7, 2**8, 2**32, 2**64, 9, 2**64 - 59])
@settings(max_examples=25)
@given(data=st.data())
def test_arithmetic_equals_that_of_galois(order, data):
    field = fp.Sketch(order).field
    a, b, c = (data.draw(elements(order)) for _ in range(3))
    assert multiply_add(order, a, b, c) == int(field(a) * field(b) + field(c))


@pytest.mark.parametrize("order", [p for p in PRIMES if p > 2**31])
def test_rare_corrections_of_a_large_primes_remainder(order):
    rng = np.random.default_rng(0)
    factors = np.r_[np.uint64(order - 1), rng.integers(0, order, 9999, np.uint64)]
    for value in [2**63 - 1, -(2**63), -1, 0, *rng.integers(-(2**63), 2**63, 20).tolist()]:
        registers = Registers(Parameters.check(order, len(factors), 2, 0, "nonzero"))
        registers.add(factors[None], value)
        expected = [factor * value % order for factor in factors.tolist()]
        assert registers.elements().tolist() == ([expected] if any(expected) else [])


def test_an_order_gives_the_class_that_galois_gives():
    assert fp.Sketch(256).field is galois.GF(256)
    assert fp.Sketch(7).field is galois.GF(7)
    assert fp.Sketch(galois.GF(256)) == fp.Sketch(256)


def test_a_class_keeps_its_own_polynomial_through_storage():
    aes = galois.GF(256, irreducible_poly=AES)
    one, scaled = sketch_of(range(99), 1, aes, m=8), sketch_of(range(99), aes(0x53), aes, m=8)
    assert type(scaled.registers) is aes
    assert np.array_equal(scaled.registers, one.registers * aes(0x53))
    assert aes(0x53) * one == scaled
    assert int(fp.Sketch.from_bytes(scaled.to_bytes()).field.irreducible_poly) == AES
    with pytest.raises(ValueError, match=r"field: GF\(2\^8\) with polynomial 283 and .* 285"):
        one + fp.Sketch(256, m=8)


def test_a_polynomial_that_is_not_primitive_still_gets_tables():
    field = galois.GF(9, irreducible_poly="x^2 + 1")
    one, scaled = sketch_of(range(99), 1, field, m=8), sketch_of(range(99), 5, field, m=8)
    assert np.array_equal(scaled.registers, one.registers * field(5))


def test_values_of_another_field_are_refused():
    for values in (galois.GF(7)([1, 2]), galois.GF(7)(1), list(galois.GF(7)([1, 2]))):
        with pytest.raises(ValueError, match=r"elements of GF\(7\), not of GF\(2\^8\)"):
            fp.Sketch(256).update([1, 2], values)
    assert sketch_of([1, 2], galois.GF(256)([3, 200]), 256) == sketch_of([1, 2], [3, 200], 256)


@pytest.mark.parametrize("order", [256, 243, 3**40, 2**64])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_number_past_an_extension_field_is_refused(order, sign):
    with pytest.raises(ValueError, match=r"position 1: -?\d+ is not an element of"):
        fp.Sketch(order).update([1, 2], [1, sign * order])


@pytest.mark.parametrize("order", [251, 2**63 + 29, 2**64 - 59])
def test_a_prime_field_takes_any_integer_exactly(order):
    big = [2**64 - 1, 2**63, 5]
    expected = sketch_of([1, 2, 3], [value % order + order * 10**20 for value in big], order)
    for values in (big, np.array(big, np.uint64), np.array(big, ">u8"), pa.array(big, pa.uint64())):
        assert sketch_of([1, 2, 3], values, order) == expected
    assert sketch_of([1, 2], np.array([1e30, -3.0]), order) == sketch_of(
        [1, 2], [int(1e30), -3], order
    )


@pytest.mark.parametrize(
    ("order", "message"),
    [(6, "neither"), (2**32 + 1, "neither"), (1, "from 2"), (2**64 + 13, r"2\^64"), (-7, "from 2")],
)
def test_an_impossible_order_is_refused(order, message):
    with pytest.raises(ValueError, match=message):
        fp.Sketch(order)


def test_primality_agrees_with_sympy():
    pseudoprimes = [561, 3_215_031_751, 3_825_123_056_546_413_051]
    for n in [*range(2000), *range(2**64 - 400, 2**64), *pseudoprimes]:
        assert is_prime(n) == sympy.isprime(n)
    for n in [*range(2, 600), *ODD, 2**64, 2**64 - 1, 6**24]:
        factors = list(sympy.factorint(n).items())
        assert prime_power(n) == (factors[0] if len(factors) == 1 else None)


@pytest.mark.parametrize(("p", "degree"), [(2, 2), (2, 7), (3, 4), (5, 3), (13, 2)])
def test_irreducibility_agrees_with_sympy(p, degree):
    x = sympy.Symbol("x")
    for number in range(p**degree, 2 * p**degree):
        expected = sympy.Poly(digits(number, p)[::-1], x, modulus=p).is_irreducible
        assert is_irreducible(number, p) == expected


def test_toggle_counts_keys_with_any_attribute_on():
    sketch = fp.Sketch(2**64)
    sketch.toggle([1, 1, 2, 2, 3], [63, 0, 5, 5, 63])
    sketch.toggle(4)
    assert sketch == sketch_of([1, 3, 4], [2**63 + 1, 2**63, 1], 2**64)


@pytest.mark.parametrize(
    ("order", "attribute", "message"),
    [
        (3, 0, r"needs a field GF\(2\^k\)"),
        (2, 1, "not an attribute"),
        (16, [0, -1], "not an attribute"),
    ],
)
def test_toggle_refuses_what_the_field_lacks(order, attribute, message):
    with pytest.raises(ValueError, match=message):
        fp.Sketch(order).toggle([1, 2], attribute)
