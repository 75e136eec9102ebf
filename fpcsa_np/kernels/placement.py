"""Maps a 64-bit key to its cell and its coefficient: the paper's h and g.

`scramble` hashes a key to a *depth*, which decides its level, and a word, whose lower half decides
its register and whose upper half its coefficient. Each register's level boundaries are shifted by a
fraction of a level, its *offset*. The registers of one *bucket* share an offset.

This mapping is part of the stored format; docs/format.md specifies it. No step rounds, so every CPU
agrees, and none needs a table or a division, so a loop over keys vectorises.
"""

from typing import Any, NamedTuple

from numba import int32, uint32, uint64

from fpcsa_np.kernels.compile import inline
from fpcsa_np.kernels.intrinsics import bits_from_float, float_from_bits

BUCKETS = 64
"""The registers are divided into this many consecutive runs, each with one offset."""

NARROW_ORDER = 2**31
"""A field below this order draws its coefficients from 32 bits, a larger one from 64."""

MIX_1, MIX_2 = 0xBF58476D1CE4E5B9, 0x94D049BB133111EB  # the multipliers of `mix`
_UNMIX_1, _UNMIX_2 = pow(MIX_1, -1, 2**64), pow(MIX_2, -1, 2**64)
TURN, SPREAD = 0xCD9E8D56, 0x9E3779B9  # those of a round of `scramble`, and of `draw`


class Placement(NamedTuple):
    """The constants of the mapping, which are derived from a sketch's parameters."""

    salt: Any  # from the seed
    first: Any  # coefficients are uniform over [first, first + span)
    span: Any  # 0 stands for 2^64
    m: Any  # the number of registers
    reciprocal: Any  # (register * reciprocal) >> shift is the bucket, ⌊64 · register / m⌋
    shift: Any
    spare_bits: Any  # 32 - log2(m) if m is a power of two from 64 up, or else 0
    rotation: Any  # from the seed: decides which bucket has offset 0
    top: Any  # the highest level


@inline
def placement_from(c: Any) -> Placement:
    """Build a Placement from an array of its fields, which Python passes faster than a tuple."""
    m, reciprocal, shift, spare_bits = uint32(c[3]), uint32(c[4]), uint32(c[5]), uint32(c[6])
    return Placement(c[0], c[1], c[2], m, reciprocal, shift, spare_bits, uint32(c[7]), int32(c[8]))


@inline
def mix(x: Any) -> Any:
    """Apply the output function of SplitMix64, a bijection on 64-bit words."""
    x = (x ^ (x >> uint64(30))) * uint64(MIX_1)
    x = (x ^ (x >> uint64(27))) * uint64(MIX_2)
    return x ^ (x >> uint64(31))


@inline
def unmix(x: Any) -> Any:
    """Invert `mix`, last step first. y = x ^ x >> s is undone by y ^ y >> s ^ y >> 2s ^ …"""
    x = (x ^ (x >> uint64(31)) ^ (x >> uint64(62))) * uint64(_UNMIX_2)
    x = (x ^ (x >> uint64(27)) ^ (x >> uint64(54))) * uint64(_UNMIX_1)
    return x ^ (x >> uint64(30)) ^ (x >> uint64(60))


@inline
def _mix_up(x: Any) -> Any:
    """Mix the lower half into the whole word: a bijection, because the multiplier is even.

    It multiplies 32 bits by 32, which every vector unit can; AVX2 and NEON cannot do 64.
    """
    return x ^ uint64(uint32(x)) * uint64(TURN)


@inline
def _mix_down(x: Any) -> Any:
    """Mix the upper half into the whole word: `_mix_up` with the two halves exchanged."""
    product = (x >> uint64(32)) * uint64(TURN)
    return x ^ ((product << uint64(32)) | (product >> uint64(32)))


@inline
def scramble(placement: Placement, key: Any) -> Any:
    """Hash a key, and return its depth and the word that gives its register and coefficient.

    The depth is a uniform 52-bit number, given as the upper half of its float64 encoding: the
    exponent and 20 bits of mantissa. The exponent counts the number's leading zeros, even on CPUs
    that have no vector instruction for that.
    """
    # After four rounds some output bits still follow some input bits; after five, none does.
    x = _mix_down(_mix_up(_mix_down(_mix_up(_mix_down(key ^ placement.salt)))))
    # 0x433 is the exponent of 2^52. With n as its mantissa the float is 2^52 + n, exactly.
    number = float_from_bits((x >> uint64(12)) | uint64(0x4330000000000000)) - 2.0**52
    return uint32(bits_from_float(number) >> uint64(32)), _mix_up(x)


@inline
def _register_of(placement: Placement, lower: Any) -> Any:
    """Return the register for the lower half of a scrambled word, and that register's bucket."""
    if placement.spare_bits:
        return uint32(lower >> uint32(placement.spare_bits & 31)), uint32(lower >> uint32(26))
    index = (uint64(lower) * uint64(placement.m)) >> uint64(32)
    return uint32(index), uint32((index * uint64(placement.reciprocal)) >> uint64(placement.shift))


@inline
def cell_of(placement: Placement, depth: Any, lower: Any) -> Any:
    """Return the index of a key's cell, level · m + register. `lower` is its word's lower half.

    Write the depth as f · 2^e with 1 ≤ f < 2. With no offset the level is 51 - e, the number of
    leading zeros. An offset lowers each boundary between levels by the factor reach = 2^-offset, so
    the key belongs one level lower if f ≥ 2 · reach. That is exactly when adding the *shortfall*
    2(1 - reach) to the mantissa carries into the exponent.

    The bucket at step i has reach = 1 - i(2752 - 11i)/2^18, which puts its offset within 0.005 of
    i/64. In units of the 20-bit mantissa, the shortfall is then 8i(2752 - 11i).
    """
    register, bucket = _register_of(placement, lower)
    step = uint32(uint32(bucket + placement.rotation) & uint32(BUCKETS - 1))
    shortfall = uint32(step * uint32(uint32(8 * 2752) - uint32(8 * 11) * step))
    exponent = uint32(depth + shortfall) >> uint32(20)
    level = min(max(int32(1023 + 51 - int32(exponent)), int32(0)), placement.top)
    return uint32(uint32(level) * placement.m + register)


@inline
def draw(word: Any) -> Any:
    """Return 32 uniform bits, made from the upper half of a scrambled word."""
    return uint64(uint32((word >> uint64(32)) * uint64(SPREAD)))


@inline
def narrow_coefficient(placement: Placement, word: Any) -> Any:
    """Return the coefficient in a field below NARROW_ORDER: first + ⌊span · draw / 2^32⌋."""
    scaled = draw(word) * uint64(uint32(placement.span))
    return placement.first + (scaled >> uint64(32))


@inline
def wide_coefficient(placement: Placement, word: Any) -> Any:
    """Return the coefficient in a larger field: first + ⌊span · mix(word) / 2^64⌋."""
    z = mix(word)
    return placement.first + high_word(z, placement.span) if placement.span else z


@inline
def high_word(a: Any, b: Any) -> Any:
    """Return ⌊a · b / 2^64⌋. It is built from 32-bit pieces, because those vectorise."""
    half = uint64(32)
    a_low, a_high, b_low, b_high = uint64(uint32(a)), a >> half, uint64(uint32(b)), b >> half
    middle = a_high * b_low + ((a_low * b_low) >> half)
    carry = (a_low * b_high + uint64(uint32(middle))) >> half
    # The minimum changes nothing. It keeps LLVM from seeing a wide product, which is scalar code.
    return a_high * b_high + min(middle >> half, uint64(2**32 - 2)) + carry
