"""Primality on Python integers. galois has the same, but takes seconds to import."""

# Miller-Rabin with the first twelve primes as witnesses is exact below 3e23.
_WITNESSES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)


def is_prime(n: int) -> bool:
    """Whether n is prime; exact well past 2^64."""
    if n < 2 or any(n % witness == 0 for witness in _WITNESSES):
        return n in _WITNESSES
    twos = ((n - 1) & (1 - n)).bit_length() - 1
    for witness in _WITNESSES:
        x = pow(witness, (n - 1) >> twos, n)
        if x != 1 and all(pow(x, 1 << i, n) != n - 1 for i in range(twos)):
            return False
    return True


def prime_power(q: int) -> tuple[int, int] | None:
    """Return (p, k) with p prime and p^k = q, or None. q is at most 2^64."""
    for k in range(1, q.bit_length()):
        # A root is at most 2^32, so the float is within far less than a half of it.
        p = q if k == 1 else round(q ** (1 / k))
        if p**k == q and is_prime(p):
            return p, k
    return None
