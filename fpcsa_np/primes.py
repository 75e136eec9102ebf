"""Choosing primes: the next one up, or a random one from a pool of a guaranteed size."""

import hashlib
import itertools
import math

from fpcsa_np.fields.integers import is_prime

LARGEST_PRIME = 2**64 - 59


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
