"""Finds and tests irreducible polynomials over GF(p), each given as its value at x = p.

galois numbers polynomials in the same way. Its own test is not used because it compiles for seconds
per prime before it can answer, and a stored sketch's polynomial is checked on loading.
"""

import itertools

_Coefficients = list[int]  # lowest degree first, with no leading zeros


def digits(number: int, p: int) -> _Coefficients:
    """Return the base-p digits of a number, lowest first: its polynomial's coefficients."""
    result = []
    while number:
        number, digit = divmod(number, p)
        result.append(digit)
    return result


def is_irreducible(polynomial: int, p: int) -> bool:
    """Return whether the polynomial is irreducible, by Ben-Or's test.

    x^(p^i) - x is the product of the monic irreducibles whose degree divides i. A reducible
    polynomial of degree k has a factor of some degree i ≤ k/2, and so shares it with that product.
    """
    modulus, power = digits(polynomial, p), [0, 1]
    for _ in range((len(modulus) - 1) // 2):
        power = _power(power, p, modulus)
        a, b = modulus, [*power, 0, 0]
        b[1] -= 1  # x^(p^i) - x
        # Euclid's algorithm leaves the greatest common divisor in `a`.
        while b := _remainder(b, a, p):
            a, b = b, a
        if len(a) > 1:
            return False
    return True


def default_polynomial(p: int, k: int) -> int:
    """Choose the polynomial of GF(p^k): Conway's, as galois does, if p is below 2^16.

    galois has every Conway polynomial below that bound. Above it a fixed search is used, so that
    any which galois gains later cannot change stored sketches.
    """
    if p < 2**16:
        import galois

        return int(galois.conway_poly(p, k))
    # The first irreducible x^k + x + c, or failing that the next in numerical order. No x^k + c
    # is tried, because for some p and k all p of them are reducible.
    return next(f for f in itertools.count(p**k + p) if is_irreducible(f, p))


def _remainder(a: _Coefficients, b: _Coefficients, p: int) -> _Coefficients:
    """Return a mod b. The coefficients of `a` may be unreduced, and have leading zeros."""
    a, inverse = list(a), pow(b[-1], -1, p)
    while len(a) >= len(b):
        if factor := a.pop() * inverse % p:
            for i, c in enumerate(b[:-1], len(a) - len(b) + 1):
                a[i] -= factor * c
    a = [c % p for c in a]
    while a and not a[-1]:
        a.pop()
    return a


def _multiply(a: _Coefficients, b: _Coefficients, modulus: _Coefficients, p: int) -> _Coefficients:
    product = [0] * (len(a) + len(b))
    for i, x in enumerate(a):
        if x:
            for j, y in enumerate(b, i):
                product[j] += x * y
    return _remainder(product, modulus, p)


def _power(base: _Coefficients, p: int, modulus: _Coefficients) -> _Coefficients:
    """Return base^p mod `modulus`, by repeated squaring."""
    result = base
    for bit in bin(p)[3:]:  # the bits after the leading 1
        result = _multiply(result, result, modulus, p)
        if bit == "1":
            result = _multiply(result, base, modulus, p)
    return result
