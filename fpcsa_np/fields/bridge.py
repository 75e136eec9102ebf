"""Builds a Field from a user's argument, and converts to and from galois classes.

galois is imported only when it is needed.
"""

import functools
import sys
from typing import Any

from fpcsa_np.arrow.interop import is_instance
from fpcsa_np.base.checks import MAX_ORDER, whole_number
from fpcsa_np.base.primes import is_prime, prime_power
from fpcsa_np.fields.base import Field
from fpcsa_np.fields.extension import BinaryField, OddField
from fpcsa_np.fields.polynomials import default_polynomial, is_irreducible
from fpcsa_np.fields.prime import BitField, PrimeField

DEFAULT_ORDER = 2**31 - 19
"""Not 2^31 - 1, a common sentinel that would count as zero; and small enough for galois to
keep its arrays in machine integers."""


def to_field(field: Any) -> Field:
    """Return the Field for an order, a galois class or a Field."""
    if isinstance(field, Field):
        return field
    if is_galois_class(field):
        whole_number("the field's order", field.order, 2, MAX_ORDER)
        polynomial = int(field.irreducible_poly) if field.degree > 1 else 0
        return checked_field(int(field.characteristic), int(field.degree), polynomial)
    if isinstance(field, float):
        raise TypeError("the field's order must be an integer or a galois class, not float")
    return _field_of_order(whole_number("the field's order", field, 2, MAX_ORDER))


@functools.lru_cache(maxsize=64)
def checked_field(p: int, degree: int, polynomial: int) -> Field:
    """Return the field with these parameters; raises ValueError if they describe none."""
    if not is_prime(p) or not 1 <= degree <= 64 or p**degree > MAX_ORDER:
        raise ValueError(f"expected a prime power up to 2^64, found {p}^{degree}")
    if degree == 1 and not polynomial:
        return BitField(p) if p == 2 else PrimeField(p)
    if degree == 1 or polynomial // p**degree != 1 or not is_irreducible(polynomial, p):
        raise ValueError(f"{polynomial} is not a monic irreducible polynomial for GF({p}^{degree})")
    return (BinaryField if p == 2 else OddField)(p, degree, polynomial)


@functools.lru_cache(maxsize=64)
def _field_of_order(order: int) -> Field:
    """Return the field of this order, with the default polynomial."""
    factors = prime_power(order)
    if factors is None:
        raise ValueError(f"the field's order must be a prime or a prime power; {order} is neither")
    p, degree = factors
    return checked_field(p, degree, default_polynomial(p, degree) if degree > 1 else 0)


def is_galois_class(field: Any) -> bool:
    """Return whether `field` is a class made by galois.GF, without importing galois."""
    galois = sys.modules.get("galois")
    return isinstance(field, type) and issubclass(field, getattr(galois, "FieldArray", ()))


@functools.lru_cache(maxsize=64)
def to_galois(field: Field) -> Any:
    """Return the galois class of a field."""
    import galois

    if field.degree == 1:
        return galois.GF(field.p)
    return galois.GF(field.p, field.degree, irreducible_poly=field.polynomial, verify=False)


def check_membership(field: Field, values: Any) -> None:
    """Refuse galois values, alone or in a list, that belong to another field."""
    if "galois" not in sys.modules:
        return
    # A galois value's type is its field, so one sample of each type is enough.
    samples = dict(zip(map(type, values), values, strict=True)) if type(values) is list else {}
    for sample in (values, *samples.values()):
        if is_instance(sample, "galois", "FieldArray") and to_field(type(sample)) != field:
            actual, expected = (describe(f) for f in (to_field(type(sample)), field))
            raise ValueError(f"the values are elements of {actual}, not of {expected}")


def describe(field: Field) -> str:
    """Name the field for a message, with the polynomial that tells fields of one order apart."""
    return f"{field} with polynomial {field.polynomial}" if field.degree > 1 else str(field)
