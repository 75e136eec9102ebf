"""The key rule for each kind of value, on plain arrays."""

from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.buffers import join_bytes
from fpcsa_np.kernels import compound, text
from fpcsa_np.keys.columns import is_plain_array

Keys = NDArray[np.uint64]
Mask = NDArray[np.bool_] | None
Encoded = tuple[Keys, Mask]
"""Keys, and which of them are not null. The key under a null is arbitrary."""

_WORD = np.dtype(np.uint64)
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9, "ps": 10**12}
_TICKS_PER_SECOND |= {"fs": 10**15, "as": 10**18}
_SECONDS_PER_TICK = {"W": 604_800, "D": 86_400, "h": 3_600, "m": 60}
_MANY_TEXTS = 2048  # for fewer, the quick kernel is not worth compiling
_MAX_DIGITS = 4300  # Python's own limit on the digits of an integer


def both(a: Mask, b: Mask) -> Mask:
    """Valid in both masks."""
    return b if a is None else a if b is None else a & b


def with_nulls(encoded: Encoded) -> Keys:
    """The keys, with null as one more value."""
    keys, valid = encoded
    return keys if valid is None else np.where(valid, keys, np.uint64(compound.NULL))


def chain(tag: int, parts: Iterable[Keys], length: int) -> Keys:
    """One key per row from several words, in order."""
    keys = np.full(length, tag, np.uint64)
    for part in parts:
        compound.extend_chains(keys, part)
    return keys


def quick_keys(key: Any) -> Keys | None:
    """The commonest inputs without the general machinery; None for any other."""
    if is_plain_array(key):
        return key.view(_WORD)
    kind = type(key)
    if kind is str:
        number = text.single_key(key.encode("utf-8", "surrogatepass"))
    elif kind is bytes:
        number = text.single_key(key)
    elif kind is np.int64 or (kind is int and -(2**63) <= key < 2**64):
        number = int(key) % 2**64
    else:
        return None
    return np.array([number], _WORD)


def integers(numbers: NDArray[Any]) -> Keys:
    """Any integer or boolean dtype; a contiguous 64-bit array is not copied."""
    if numbers.dtype == np.uint64:
        return np.ascontiguousarray(numbers)
    return np.ascontiguousarray(numbers, np.int64).view(np.uint64)


def python_integers(numbers: list[int]) -> Keys:
    """Integers of any size."""
    try:
        return np.array(numbers, np.int64).view(np.uint64)
    except OverflowError:
        # Plain decimal text is the same key, within 64 bits and past them.
        return byte_strings(list(map(b"%d".__mod__, numbers)))


def floats(numbers: NDArray[Any]) -> Encoded:
    """Any floating-point dtype."""
    with np.errstate(over="ignore", invalid="ignore"):
        doubles = np.ascontiguousarray(numbers, np.float64)
    keys = np.empty(len(doubles), np.uint64)
    any_missing, any_past = compound.float_keys(doubles, keys)
    if any_past or numbers.dtype.itemsize > 8:
        # An extended-precision float holds whole numbers that float64 would round.
        large = np.isfinite(numbers) & (np.abs(numbers) >= 2.0**53)
        large[large] = np.floor(numbers[large]) == numbers[large]
        keys[large] = python_integers(list(map(int, numbers[large])))
    return keys, ~np.isnan(doubles) if any_missing else None


def spans(offsets: NDArray[Any], data: NDArray[np.uint8]) -> Keys:
    """Texts that lie end to end in `data`."""
    return texts(buffers.Texts.of_spans(offsets, data))


def texts(some: buffers.Texts, *, only_integers: bool = False) -> Keys:
    """Texts in any layout. With `only_integers`, what spells no int64 is `text.NO_INTEGER`."""
    keys = np.empty(some.length, np.uint64)
    many = some.length >= _MANY_TEXTS or text.text_keys.is_loaded
    if not (text.text_keys if many else text.few_text_keys)(*some.arguments, only_integers, keys):
        raise ValueError("the text array is damaged: an offset lies outside its data")
    return keys


def fixed_width(data: NDArray[np.uint8], width: int, length: int) -> Keys:
    """Texts of exactly `width` bytes each."""
    return spans(np.arange(length + 1) * width, data)


def byte_strings(items: list[bytes]) -> Keys:
    """Python bytes."""
    return spans(*join_bytes(items))


def times(tag: int, ticks: NDArray[np.int64], unit: str) -> tuple[Keys, bool]:
    """Whole seconds and attoseconds, so that the unit leaves no trace; and whether any is NaT."""
    keys, ticks = np.empty(len(ticks), np.uint64), np.ascontiguousarray(ticks)
    scale = _SECONDS_PER_TICK.get(unit, 1), _TICKS_PER_SECOND.get(unit, 1)
    return keys, compound.time_keys(ticks, np.uint64(tag), *scale, keys)


def decimals(offsets: NDArray[np.int64], data: NDArray[np.uint8]) -> Keys:
    """Finite decimals, from the text that Python or Arrow writes for them."""
    keys, unsure = np.zeros(len(offsets) - 1, np.uint64), np.empty(len(offsets) - 1, bool)
    compound.decimal_keys(offsets, data, keys, unsure)
    for row in np.flatnonzero(unsure):
        keys[row] = _long_decimal(Decimal(data[offsets[row] : offsets[row + 1]].tobytes().decode()))
    return keys


def _long_decimal(number: Decimal) -> np.uint64:
    """The rule once more, for the few decimals with too many digits for the kernel."""
    if number.adjusted() >= _MAX_DIGITS:
        raise ValueError(f"a decimal key has more than {_MAX_DIGITS} digits")
    if number == number.to_integral_value():
        return python_integers([int(number)])[0]
    if Decimal.from_float(float(number)) == number:
        return floats(np.array([float(number)]))[0][0]
    sign, digits, exponent = number.as_tuple()
    significant = "".join(map(str, digits)).rstrip("0")
    places = -int(exponent) - (len(digits) - len(significant))
    parts = byte_strings([b"-" * sign + significant.encode()]), np.array([places], np.uint64)
    return chain(compound.DECIMAL, parts, 1)[0]
