"""Irreducible polynomials over GF(p), each written as its value at x = p, as galois does.

The test is done here because galois compiles for seconds per prime before it can answer, and a
stored sketch's polynomial must be checked on loading.
"""

import itertools

_Coefficients = list[int]  # lowest degree first, with no leading zeros


def digits(number: int, p: int) -> _Coefficients:
    """The base-p digits, lowest first."""
    found = []
    while number:
        number, digit = divmod(number, p)
        found.append(digit)
    return found


def is_irreducible(polynomial: int, p: int) -> bool:
    """Ben-Or's test: x^(p^i) - x is the product of the irreducibles whose degree divides i."""
    modulus, power = digits(polynomial, p), [0, 1]
    for _ in range((len(modulus) - 1) // 2):
        power = _power(power, p, modulus)
        a, b = modulus, [c - (i == 1) for i, c in enumerate([*power, 0, 0])]
        while b := _remainder(b, a, p):
            a, b = b, a
        if len(a) > 1:
            return False
    return True


def default_polynomial(p: int, k: int) -> int:
    """The Conway polynomial, as galois uses, for p below 2^16; a fixed other one above.

    galois has every one below that bound. Any that it gains later must not change stored sketches.
    """
    if p < 2**16:
        import galois

        return int(galois.conway_poly(p, k))
    # The first irreducible x^k + x + c, or failing that the next in numerical order. No x^k + c
    # is tried, because for some p and k all p of them are reducible.
    return next(f for f in itertools.count(p**k + p) if is_irreducible(f, p))


def _remainder(a: _Coefficients, b: _Coefficients, p: int) -> _Coefficients:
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
    """base^p, by squaring."""
    result = base
    for bit in bin(p)[3:]:
        result = _multiply(result, result, modulus, p)
        if bit == "1":
            result = _multiply(result, base, modulus, p)
    return result
