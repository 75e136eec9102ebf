"""Computes the 64-bit keys of floats, times, decimals and sequences, as docs/format.md specifies.

Such a key is a *chain*: it starts as a *tag*, a constant that stands for the type, and takes in
each word w by chain = mix(chain ^ w). Equal numbers get equal keys whatever their type: a whole
number has the key of the integer, and a decimal that a float64 holds exactly has that float's.
"""

import math
from typing import Any

from numba import float64, int64, uint8, uint64

from fpcsa_np.kernels.compile import (
    Bytes,
    FlagsOut,
    Floats,
    Int,
    Ints,
    Word,
    Words,
    WordsOut,
    inline,
    kernel,
)
from fpcsa_np.kernels.intrinsics import (
    address_of,
    bits_from_float,
    float_from_bits,
    scratch,
    truncated,
)
from fpcsa_np.kernels.placement import mix
from fpcsa_np.kernels.text import text_key

# The tags: fractional bits of the square roots of the primes from 2 to 23. Part of the format.
NULL = 0x6A09E667F3BCC908
FLOAT = 0xBB67AE8584CAA73B
DECIMAL = 0x3C6EF372FE94F82B
TIMESTAMP = 0xA54FF53A5F1D36F1
DURATION = 0x510E527FADE682D1
TIME_OF_DAY = 0x9B05688C2B3E6C1F
COLUMNS = 0x1F83D9ABFB41BD6B
LIST = 0x5BE0CD19137E2179
ENTRIES = 0xCBBB9D5DC1059ED8

_BLOCK = 512
# Multiplying by 1/5 mod 2^64 sends 5k to k, and any other word above _MAX_FIFTH. So one product
# both tests for a factor of 5 and divides by it.
_INVERSE_OF_5, _MAX_FIFTH = pow(5, -1, 2**64), 2**64 // 5
MAX_DIGITS = 128  # digits of a decimal that the kernel handles; Arrow's widest has 76
_MINUS, _POINT, _ZERO, _EXPONENT = (ord(symbol) for symbol in "-.0E")


@kernel
def extend_chains(chains: WordsOut, words: Words) -> None:
    """Append one word to each chain."""
    for i in range(len(chains)):
        chains[i] = mix(chains[i] ^ words[i])


@kernel
def sum_pair_chains(firsts: Words, seconds: Words, tag: Word) -> int:
    """Return the sum, modulo 2^64, of the chain of each pair of words, starting from `tag`."""
    total = uint64(0)
    for i in range(len(firsts)):
        total += mix(mix(tag ^ firsts[i]) ^ seconds[i])
    return total


@kernel
def chain_runs(offsets: Ints, words: Words, tag: Word, keys: WordsOut) -> None:
    """Set keys[i] to the chain of words[offsets[i]:offsets[i + 1]], starting from `tag`."""
    for i in range(len(keys)):
        chain = tag
        for j in range(offsets[i], offsets[i + 1]):
            chain = mix(chain ^ words[j])
        keys[i] = chain


@inline
def fraction_key(number: Any) -> Any:
    """Return the key of a float64 that is not a whole number."""
    return mix(uint64(FLOAT) ^ bits_from_float(number))


@kernel
def float_keys(numbers: Floats, keys: WordsOut) -> tuple[bool, bool]:
    """Write the key of each float. Returns whether any is NaN, and whether any is huge.

    A huge float is a whole number outside [-2^63, 2^64). The caller must replace its key.
    """
    any_nan = any_huge = False
    for i in range(len(keys)):
        x = numbers[i]
        in_range = (x >= -(2.0**63)) & (x < 2.0**64)
        # From 2^63 up, subtracting 2^64 gives the int64 with the same bits. Out of range, 0.5
        # stands in, so that the float is not keyed as an integer.
        wrapped = (x - 2.0**64 if x >= 2.0**63 else x) if in_range else 0.5
        whole = truncated(wrapped) == wrapped
        keys[i] = uint64(int64(wrapped)) if whole else fraction_key(x)
        any_nan |= x != x
        any_huge |= (abs(x) < math.inf) & (not in_range)
    return any_nan, any_huge


@kernel
def time_keys(ticks: Ints, tag: Word, seconds: Int, per_second: Int, keys: WordsOut) -> bool:
    """Write the key of each time. Returns whether any is -2^63, which is NumPy's null.

    A tick lasts `seconds` seconds, or 1 / `per_second` of one; the other of the two must be 1.
    """
    attoseconds, inverse, any_null = 10**18 // per_second, 1 / per_second, False
    for start in range(0, len(keys), _BLOCK):
        times, block, inexact = (ticks[start : start + _BLOCK], keys[start : start + _BLOCK], False)
        for i in range(len(block)):
            # Divide in floating point, which vectorises. The quotient can be 1 off, which `step`
            # corrects. Past 2^50 it can be further off, and then the block is redone exactly.
            whole = int64(truncated(times[i] * (inverse if per_second > 1 else 0.0)))
            whole = whole if per_second > 1 else times[i]
            rest = times[i] - whole * per_second
            step = int64(rest >= per_second) - int64(rest < 0)
            whole, rest = whole + step, rest - step * per_second
            any_null |= times[i] == -(2**63)
            inexact |= uint64(rest) >= uint64(per_second)
            block[i] = _time_key(tag, whole * seconds, rest * attoseconds)
        for i in range(len(block) if inexact else 0):
            whole, rest = divmod(times[i], per_second)
            block[i] = _time_key(tag, whole, rest * attoseconds)
    return any_null


@inline
def _time_key(tag: Any, seconds: Any, attoseconds: Any) -> Any:
    """Return the chain of whole seconds and the attoseconds left over."""
    return mix(mix(tag ^ uint64(seconds)) ^ uint64(attoseconds))


@kernel
def arrow_decimal_keys(
    words: Ints, width: Int, scale: Int, keys: WordsOut, unsure: FlagsOut
) -> bool:
    """Write the keys of Arrow decimals: integers of `width` words, lowest first, over 10^scale.

    Those that need more than an int64 are flagged in `unsure` and left to the caller. Returns
    whether any is.

    digits / 10^places is (digits / 5^places) / 2^places. So a float64 holds it exactly if 5^places
    divides the digits and leaves a numerator below 2^53.
    """
    magnitudes, numerators = scratch(_BLOCK, uint64), scratch(_BLOCK, uint64)
    signs, places, fives = (scratch(_BLOCK, int64), scratch(_BLOCK, int64), scratch(_BLOCK, int64))
    any_unsure = False
    for start in range(0, len(keys), _BLOCK):
        block, count = keys[start : start + _BLOCK], min(_BLOCK, len(keys) - start)
        for j in range(count):
            first = uint64((start + j) * width)
            number = words[first]
            # The number fits an int64 if each higher word only repeats its sign.
            too_wide = False
            for higher in range(1, 4):
                too_wide |= higher < width and words[first + uint64(higher)] != number >> 63
            unsure[uint64(start + j)] = too_wide
            any_unsure |= too_wide
            magnitudes[j], signs[j] = abs(number), number >> 63
        for j in range(count):
            places[j] = scale if magnitudes[j] else 0
        # Strip trailing zeros. A pass takes one factor of 10 from every number that has one, so
        # that no number needs a branch of its own.
        again = True
        while again:
            again = False
            for j in range(count):
                fifth = magnitudes[j] * uint64(_INVERSE_OF_5)
                has_ten = (places[j] > 0) & (fifth <= uint64(_MAX_FIFTH)) & (not fifth & uint64(1))
                magnitudes[j], places[j] = (
                    fifth >> uint64(1) if has_ten else magnitudes[j],
                    places[j] - has_ten,
                )
                numerators[j], fives[j], again = magnitudes[j], places[j], again | has_ten
        # In the same way, divide by 5 up to `places` times. `fives` counts those still owed.
        again = True
        while again:
            again = False
            for j in range(count):
                fifth = numerators[j] * uint64(_INVERSE_OF_5)
                has_five = (fives[j] > 0) & (fifth <= uint64(_MAX_FIFTH))
                numerators[j], fives[j], again = (
                    fifth if has_five else numerators[j],
                    fives[j] - has_five,
                    again | has_five,
                )
        for j in range(count):
            sign = uint64(signs[j])
            digits = (magnitudes[j] ^ sign) - sign
            # 2^-places, built from its exponent.
            factor = float_from_bits(uint64(1023 - places[j]) << uint64(52))
            bits = bits_from_float(float64(int64(numerators[j])) * factor) | sign << uint64(63)
            is_float = (fives[j] == 0) & (numerators[j] < uint64(2**53))
            decimal_chain = mix(uint64(DECIMAL) ^ digits) ^ uint64(places[j])
            block[j] = (
                mix(uint64(FLOAT) ^ bits if is_float else decimal_chain) if places[j] else digits
            )
    return any_unsure


@kernel
def decimal_text_keys(offsets: Ints, data: Bytes, keys: WordsOut, unsure: FlagsOut) -> None:
    """Write the keys of finite decimals, given as the texts [-]digits[.digits][E±digits].

    Every way of writing a number gives the same key. Where `unsure` is set the key may be wrong or
    missing: the caller must check for a whole number or an exact float64.
    """
    text = scratch(MAX_DIGITS, uint8)
    for i in range(len(keys)):
        start, stop = offsets[i], offsets[i + 1]
        unsure[i] = stop - start >= MAX_DIGITS
        if unsure[i] or start == stop:
            continue
        sign = int64(data[start] == _MINUS)
        text[0] = _MINUS
        end, exponent = significant_digits(data, start + sign, stop, text, sign)
        if end == sign:
            keys[i] = 0
        elif exponent >= 0:
            # A whole number has the key of its digits, written out in full.
            unsure[i] = end + exponent > MAX_DIGITS
            if not unsure[i]:
                for j in range(end, end + exponent):
                    text[j] = _ZERO
                keys[i] = text_key(address_of(text), uint64(end + exponent))
        else:
            keys[i], unsure[i] = _fractional_decimal_key(text, sign, end, -exponent)


@kernel
def find_unsigned_fractions(offsets: Ints, data: Bytes, keys: Words, found: FlagsOut) -> None:
    """Flag the decimals whose key is also that of a negative decimal, given their texts and keys.

    Those are the fractions whose digits make a number from 2^63 to 2^64 - 1, unless a float64
    equals them.
    """
    text = scratch(MAX_DIGITS, uint8)
    for i in range(len(keys)):
        start, stop = offsets[i], offsets[i + 1]
        found[i] = False
        if 0 < stop - start < MAX_DIGITS and data[start] != _MINUS:
            end, exponent = significant_digits(data, start, stop, text, 0)
            if exponent < 0 and 19 <= end <= 20:
                digits = uint64(0)
                for j in range(end):
                    digits = digits * uint64(10) + uint64(text[j]) - uint64(_ZERO)
                # If the digits overflowed, or a float64 equals the decimal, it has another key.
                own_key = mix(mix(uint64(DECIMAL) ^ digits) ^ uint64(-exponent))
                found[i] = digits >= uint64(2**63) and keys[i] == own_key


@inline
def significant_digits(data: Any, start: Any, stop: Any, text: Any, first: Any) -> Any:
    """Copy a decimal's digits, without leading and trailing zeros, to text[first:].

    Returns where they end, and the power of ten by which they are to be multiplied.
    """
    end, exponent, past_point = first, 0, False
    while start < stop and data[start] != _EXPONENT:
        if data[start] == _POINT:
            past_point = True
        else:
            exponent -= past_point
            text[end] = data[start]
            end += end > first or data[start] != _ZERO
        start += 1
    after_e = 0
    for j in range(start + 2, stop):
        after_e = 10 * after_e + int64(data[j]) - _ZERO
    exponent += -after_e if start < stop and data[start + 1] == _MINUS else after_e
    while end > first and text[end - 1] == _ZERO:
        end, exponent = end - 1, exponent + 1
    return end, exponent


@inline
def _fractional_decimal_key(text: Any, sign: Any, end: Any, places: Any) -> Any:
    """Return the key of text[:end] / 10^places, and whether the caller must check it.

    `sign` is 1 if the text starts with a minus. The test for an exact float64 is that of
    `arrow_decimal_keys`, but a word holds only the last 19 digits. They decide whether 5^n
    divides the number for n up to 19, so a longer number is in doubt only if they pass that test.
    """
    low_digits = uint64(0)
    for j in range(max(sign, end - 19), end):
        low_digits = low_digits * uint64(10) + uint64(text[j]) - uint64(_ZERO)
    fives = 0
    while fives < places and low_digits and not low_digits % uint64(5):
        low_digits, fives = low_digits // uint64(5), fives + 1
    complete = end - sign <= 19
    if complete and fives == places and low_digits < uint64(2**53):
        return fraction_key((1 - 2 * sign) * float64(low_digits) / float64(1 << places)), False
    digits = text_key(address_of(text), uint64(end))
    key = mix(mix(uint64(DECIMAL) ^ digits) ^ uint64(places))
    return key, not complete and fives >= min(places, 19)
