"""Yann Collet's XXH3 hash, 64 bits, with seed 0 and the default secret.

XXH3 has a separate algorithm for each range of lengths. None reads outside the input. `_secret(n)`
is the word at byte n of the secret; the offsets and constants are XXH3's own.
"""

from typing import Any

import numpy as np
from numba import int64, uint32, uint64

from fpcsa_np.kernels.compile import inline, outline
from fpcsa_np.kernels.intrinsics import (
    constant_words,
    load,
    rarely,
    scratch,
    swap_bytes,
    wide_multiply,
)
from fpcsa_np.kernels.placement import high_word

_P1, _P2, _P3 = 0x9E3779B185EBCA87, 0xC2B2AE3D27D4EB4F, 0x165667B19E3779F9
_INITIAL_SUMS = np.array(
    [0xC2B2AE3D, _P1, _P2, _P3, 0x85EBCA77C2B2AE63, 0x85EBCA77, 0x27D4EB2F165667C5, 0x9E3779B1],
    np.uint64,
)
_secret = constant_words(
    "xxh3_secret",
    bytes.fromhex(
        "b8fe6c3923a44bbe7c01812cf721ad1cded46de9839097db7240a4a4b7b3671f"
        "cb79e64eccc0e578825ad07dccff7221b8084674f743248ee03590e6813a264c"
        "3c2852bb91c300cb88d0658b1b532ea371644897a20df94e3819ef46a9deacd8"
        "a8fa763fe39c343ff9dcbbc7c70b4f1d8a51e04bcdb45931c89f7ec9d9787364"
        "eac5ac8334d3ebc3c581a0fffa1363eb170ddd51b7f0da49d316552629d4689e"
        "2b16be587d47a1fc8ff8b8d17ad031ce45cb3a8f95160428afd7fbcabb4b407e"
    ),
)


@outline
def xxh3(address: Any, length: Any) -> Any:
    """Hash the `length` bytes at an address."""
    if length <= uint64(16):
        if length > uint64(8):
            return from_9_to_16(address, length)
        return from_4_to_8(address, length) if length >= uint64(4) else _up_to_3(address, length)
    if rarely(length > uint64(128)):
        return _above_128(address, length)
    return from_17_to_128(address, length, int64(length + uint64(31)) >> 5)


@inline
def from_17_to_128(address: Any, length: Any, steps: Any) -> Any:
    """Hash 17 to 128 bytes. `steps` is ⌈length / 32⌉; each takes 16 bytes from either end."""
    total = length * uint64(_P1)
    for i in range(steps):
        total += _mix_16_bytes(address + uint64(16 * i), 32 * i)
        total += _mix_16_bytes(address + length - uint64(16 * i + 16), 32 * i + 16)
    return _avalanche(total)


@inline
def from_9_to_16(address: Any, length: Any) -> Any:
    """Hash 9 to 16 bytes."""
    low, high = _keyed_9_to_16(load(address, 8), load(address + length - uint64(8), 8))
    return _avalanche(length + swap_bytes(low) + high + _multiply_fold(low, high))


@inline
def words_9_to_16(head: Any, tail: Any, length: Any) -> Any:
    """Hash 9 to 16 bytes, given the first eight and the last eight. This vectorises."""
    low, high = _keyed_9_to_16(head, tail)
    folded = high_word(low, high) ^ low * high
    return _avalanche(length + swap_bytes(low) + high + folded)


@inline
def _keyed_9_to_16(head: Any, tail: Any) -> Any:
    return head ^ _secret(24) ^ _secret(32), tail ^ _secret(40) ^ _secret(48)


@inline
def from_4_to_8(address: Any, length: Any) -> Any:
    """Hash 4 to 8 bytes."""
    return words_4_to_8(load(address, 4), load(address + length - uint64(4), 4), length)


@inline
def words_4_to_8(head: Any, last_four: Any, length: Any) -> Any:
    """Hash 4 to 8 bytes, given a word that starts with them, and the last four."""
    h = (head << uint64(32) | last_four) ^ _secret(8) ^ _secret(16)
    h ^= (h << uint64(49) | h >> uint64(15)) ^ (h << uint64(24) | h >> uint64(40))
    h *= uint64(0x9FB21C651E98DF25)
    h = (h ^ ((h >> uint64(35)) + length)) * uint64(0x9FB21C651E98DF25)
    return h ^ (h >> uint64(28))


@inline
def _up_to_3(address: Any, length: Any) -> Any:
    """Hash 0 to 3 bytes."""
    head = uint64(0)
    if length:  # The first, the middle and the last byte are all that there are.
        middle, last = length >> uint64(1), length - uint64(1)
        head = load(address, 1) | load(address + middle, 1) << uint64(8) * middle
        head |= load(address + last, 1) << uint64(8) * last
    return word_up_to_3(head, length)


@inline
def word_up_to_3(head: Any, length: Any) -> Any:
    """Hash 0 to 3 bytes, given a word that starts with them."""
    byte = uint64(0xFF)
    middle = head >> (length << uint64(2) & uint64(8)) & byte
    last = head >> ((length - uint64(1)) << uint64(3) & uint64(63)) & byte
    h = last | length << uint64(8) | (head & byte) << uint64(16) | middle << uint64(24)
    h = h ^ uint64(uint32(_secret(0) ^ _secret(4))) if length else _secret(56) ^ _secret(64)
    h = (h ^ (h >> uint64(33))) * uint64(_P2)
    h = (h ^ (h >> uint64(29))) * uint64(_P3)
    return h ^ (h >> uint64(32))


@outline
def _above_128(address: Any, length: Any) -> Any:
    """Hash 129 to 240 bytes in pieces of 16, and anything longer in stripes of 64."""
    total = length * uint64(_P1)
    if length <= uint64(240):
        for i in range(0, int64(length) - 15, 16):
            total += _mix_16_bytes(address + uint64(i), i if i < 128 else i - 125)
            total = _avalanche(total) if i == 112 else total
        return _avalanche(total + _mix_16_bytes(address + length - uint64(16), int64(119)))

    sums = scratch(8, uint64)
    for i in range(8):
        sums[i] = _INITIAL_SUMS[i]
    for stripe in range((int64(length) - 1) // 64):
        _accumulate(sums, address + uint64(64 * stripe), stripe % 16 * 8)
        if stripe % 16 == 15:
            for i in range(8):
                mixed = sums[i] ^ (sums[i] >> uint64(47)) ^ _secret(128 + 8 * i)
                sums[i] = mixed * _INITIAL_SUMS[7]
    _accumulate(sums, address + length - uint64(64), int64(121))
    for i in range(0, 8, 2):
        total += _multiply_fold(sums[i] ^ _secret(11 + 8 * i), sums[i + 1] ^ _secret(19 + 8 * i))
    return _avalanche(total)


@inline
def _accumulate(sums: Any, address: Any, secret_offset: Any) -> None:
    """Add one stripe of 64 bytes to the eight sums, which XXH3 calls accumulators."""
    for i in range(8):
        word = load(address + uint64(8 * i), 8)
        keyed = word ^ _secret(secret_offset + 8 * i)
        sums[i ^ 1] += word
        sums[i] += uint64(uint32(keyed)) * (keyed >> uint64(32))


@inline
def _mix_16_bytes(address: Any, secret_offset: Any) -> Any:
    """Mix 16 bytes of input with 16 of the secret into one word."""
    first, second = load(address, 8), load(address + uint64(8), 8)
    return _multiply_fold(first ^ _secret(secret_offset), second ^ _secret(secret_offset + 8))


@inline
def _multiply_fold(a: Any, b: Any) -> Any:
    """Multiply two words, and XOR the two words of the product."""
    high, low = wide_multiply(a, b)
    return high ^ low


@inline
def _avalanche(h: Any) -> Any:
    """Spread every bit of the hash over the whole word."""
    h = (h ^ (h >> uint64(37))) * uint64(0x165667919E3779F9)
    return h ^ (h >> uint64(32))
