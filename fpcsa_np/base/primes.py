"""Tests and chooses primes. galois can test them too, but takes seconds to import."""

import hashlib
import itertools
import math

LARGEST_PRIME = 2**64 - 59
"""The largest prime below 2^64."""

# Miller-Rabin with the first twelve primes as witnesses is exact below 3e23.
_WITNESSES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)


def is_prime(n: int) -> bool:
    """Whether n is prime; exact well past 2^64."""
    if n < 2 or any(n % witness == 0 for witness in _WITNESSES):
        return n in _WITNESSES
    twos = ((n - 1) & (1 - n)).bit_length() - 1  # n - 1 is an odd number times 2^twos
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


def prime_above(bound: int) -> int:
    """Return the smallest prime greater than ``bound``, which must be below LARGEST_PRIME.

    >>> prime_above(1), prime_above(7), prime_above(10**18)
    (2, 11, 1000000000000000003)
    """
    if bound >= LARGEST_PRIME:
        raise ValueError(f"no prime below 2^64 is greater than {LARGEST_PRIME}")
    return next(n for n in itertools.count(bound + 1) if is_prime(n))


def prime_pool(lowest: int, count: int) -> range:
    """Return a range from ``lowest`` ≥ 2 that holds at least ``count`` primes, without sieving.

    Two classical bounds fix its end: fewer than 1.25506·x/ln x primes lie below x, and the n-th
    prime is below n·(ln n + ln ln n) for n ≥ 6.

    >>> prime_pool(2, 100)  # the 100th prime is 541
    range(2, 643)
    """
    rank = max(6, count + math.ceil(1.25506 * lowest / math.log(lowest)))
    return range(lowest, math.ceil(rank * (math.log(rank) + math.log(math.log(rank)))))


def random_prime(pool: range, seed: int) -> int:
    """Return a uniformly random prime of a `prime_pool` that ends at or below 2^64.

    Candidates come from SHA-256 of the seed and a counter, so the choice is the same on every
    platform. Rejecting composites keeps it uniform; stepping to the next prime would favour
    primes that follow long gaps.

    >>> random_prime(prime_pool(2, 100), seed=0) in prime_pool(2, 100)
    True
    """
    size = pool.stop - pool.start
    digests = (
        hashlib.sha256(f"fpcsa prime {seed} {attempt}".encode()).digest()
        for attempt in itertools.count()
    )
    candidates = (pool.start + int.from_bytes(digest, "big") % size for digest in digests)
    return next(filter(is_prime, candidates))
