"""The key rule for each type of value, applied to plain arrays.

An integer that fits 64 bits is its own key, and so is text that is its plain decimal form. Other
text is hashed. Most other values are a *chain*: a constant that stands for the type, into which
the value's 64-bit components are mixed one after another.
"""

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
"""False at each null, or None if there is no null."""
Encoded = tuple[Keys, Mask]
"""Keys, and which of them are not null. The key under a null is arbitrary."""

_UINT64 = np.dtype(np.uint64)
_NULL = np.uint64(compound.NULL)
TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9, "ps": 10**12}
TICKS_PER_SECOND |= {"fs": 10**15, "as": 10**18}
_SECONDS_PER_TICK = {"W": 604_800, "D": 86_400, "h": 3_600, "m": 60}
_MANY_TEXTS = 2048  # for fewer, the quick kernel is not worth compiling
DAMAGED_TEXT = "the text array is damaged: an offset lies outside its data"
MAX_DIGITS = 4300  # Python's own limit on the digits of an integer


def valid_in_both(a: Mask, b: Mask) -> Mask:
    """Combine two masks: a row is null if it is null in either."""
    if a is None:
        return b
    return a if b is None else a & b


def with_nulls(encoded: Encoded, null: np.uint64 = _NULL) -> Keys:
    """Return the keys with one fixed key at every null, so that null counts as a value."""
    keys, valid = encoded
    return keys if valid is None else np.where(valid, keys, null)


def chain(tag: int, components: Iterable[Keys], length: int) -> Keys:
    """Make one key per row by mixing its components, in order, into the type's constant `tag`."""
    keys = np.full(length, tag, np.uint64)
    for component in components:
        compound.extend_chains(keys, component)
    return keys


def quick_keys(key: Any) -> Keys | None:
    """Encode the commonest inputs by a fast path, or return None for any other.

    Those are a contiguous array of 64-bit integers, and a single string or 64-bit integer.
    """
    if is_plain_array(key):
        return key.view(_UINT64)
    key_class = type(key)
    if key_class is str:
        number = text.single_key(key.encode("utf-8", "surrogatepass"))
    elif key_class is bytes:
        number = text.single_key(key)
    elif key_class is np.int64 or (key_class is int and -(2**63) <= key < 2**64):
        number = int(key) % 2**64
    else:
        return None
    return np.array([number], _UINT64)


def texts(column: buffers.Texts, *, only_integers: bool = False) -> Keys:
    """Encode texts in any of Arrow's layouts.

    With `only_integers`, text that is not the plain form of an int64 gives `text.NO_INTEGER`.
    """
    return texts_and_huge(column, only_integers=only_integers)[0]


def texts_and_huge(column: buffers.Texts, *, only_integers: bool = False) -> tuple[Keys, bool]:
    """Encode texts, and say whether any may be an integer from 2^63 to 2^64 - 1."""
    keys = np.empty(column.length, np.uint64)
    many = column.length >= _MANY_TEXTS or text.text_keys.is_loaded
    kernel = text.text_keys if many else text.few_text_keys
    if (status := kernel(*column.arguments, only_integers, keys)) == text.DAMAGED:
        raise ValueError(DAMAGED_TEXT)
    return keys, bool(status)


class Rules:
    """Encodes plain arrays of each type of value as 64-bit keys.

    The encoders take a container apart, and hand its plain arrays to these methods.
    `serializer.Serializer` overrides some of them, and so reads every container in the same way.
    """

    null = _NULL

    def with_nulls(self, encoded: Encoded) -> Keys:
        """Do what the function `with_nulls` does."""
        return with_nulls(encoded, self.null)

    def chain(self, tag: int, components: Iterable[Keys], length: int) -> Keys:
        """Do what the function `chain` does."""
        return chain(tag, components, length)

    def integers(self, numbers: NDArray[Any]) -> Keys:
        """Encode integers or booleans. A contiguous array of 64-bit ones is not copied."""
        if numbers.dtype == np.uint64:
            return np.ascontiguousarray(numbers)
        return np.ascontiguousarray(numbers, np.int64).view(np.uint64)

    def python_integers(self, numbers: list[int]) -> Keys:
        """Encode Python integers of any size."""
        try:
            return self.integers(np.array(numbers, np.int64))
        except OverflowError:
            # An integer has the same key as its decimal text, whether or not it fits 64 bits.
            return self.byte_strings(list(map(b"%d".__mod__, numbers)))

    def floats(self, numbers: NDArray[Any]) -> Encoded:
        """Encode any floating-point dtype. NaN is null, and a whole float is an integer."""
        with np.errstate(over="ignore", invalid="ignore"):
            doubles = np.ascontiguousarray(numbers, np.float64)
        keys, any_nan, any_past_64_bits = self._doubles(doubles)
        if any_past_64_bits or numbers.dtype.itemsize > 8:
            # An extended-precision float holds whole numbers that float64 would round.
            large = np.isfinite(numbers) & (np.abs(numbers) >= 2.0**53)
            large[large] = np.floor(numbers[large]) == numbers[large]
            keys[large] = self.python_integers(list(map(int, numbers[large])))
        return keys, ~np.isnan(doubles) if any_nan else None

    def _doubles(self, numbers: NDArray[np.float64]) -> tuple[Keys, bool, bool]:
        """Encode float64s, and say if any is NaN, and if any is a whole number past 64 bits."""
        keys = np.empty(len(numbers), np.uint64)
        any_nan, any_past_64_bits = compound.float_keys(numbers, keys)
        return keys, any_nan, any_past_64_bits

    def texts(self, column: buffers.Texts) -> Keys:
        """Encode texts in any of Arrow's layouts."""
        return texts(column)

    def spans(self, offsets: NDArray[Any], data: NDArray[np.uint8]) -> Keys:
        """Encode texts that lie end to end: row i is `data[offsets[i]:offsets[i + 1]]`."""
        return self.texts(buffers.Texts.of_spans(offsets, data))

    def fixed_width(self, data: NDArray[np.uint8], width: int, length: int) -> Keys:
        """Encode `length` texts of exactly `width` bytes each."""
        return self.spans(np.arange(length + 1) * width, data)

    def padded(self, array: NDArray[np.bytes_]) -> Keys:
        """Encode NumPy's fixed-width bytes, without their padding of trailing zeros."""
        keys = np.empty(len(array), np.uint64)
        text.padded_keys(np.ascontiguousarray(array).view(np.uint8), array.itemsize, keys)
        return keys

    def byte_strings(self, items: list[bytes]) -> Keys:
        """Encode Python bytes."""
        return self.spans(*join_bytes(items))

    def times(self, tag: int, ticks: NDArray[np.int64], unit: str) -> tuple[Keys, bool]:
        """Encode times that are counted in `unit`s, and also return whether any is NaT.

        The key is a chain of whole seconds and attoseconds, so it does not depend on the unit.
        """
        keys, ticks = np.empty(len(ticks), np.uint64), np.ascontiguousarray(ticks)
        return keys, compound.time_keys(ticks, np.uint64(tag), *tick_length(unit), keys)

    def unscaled_decimals(
        self, words: NDArray[np.int64], width: int, scale: int, length: int
    ) -> tuple[Keys, buffers.Mask | None]:
        """Encode Arrow's decimals: integers of `width` words each, over 10^scale.

        Also returns a mask of those that were left for `decimals`, or None if there are none.
        """
        keys, left = np.empty(length, np.uint64), np.ones(length, bool)
        any_left = scale < 0 or compound.arrow_decimal_keys(words, width, scale, keys, left)
        return keys, left if any_left else None

    def decimals(self, offsets: NDArray[np.int64], data: NDArray[np.uint8]) -> Keys:
        """Encode finite decimals, from the text that Python or Arrow writes for them."""
        keys, unsure = self._short_decimals(offsets, data)
        for row in np.flatnonzero(unsure):
            digits = data[offsets[row] : offsets[row + 1]].tobytes().decode()
            keys[row] = self._long_decimal(Decimal(digits))
        return keys

    def _short_decimals(
        self, offsets: NDArray[np.int64], data: NDArray[np.uint8]
    ) -> tuple[Keys, buffers.Mask]:
        """Encode the decimals that the kernel can, and mask the few that have too many digits."""
        keys, unsure = np.zeros(len(offsets) - 1, np.uint64), np.empty(len(offsets) - 1, bool)
        compound.decimal_text_keys(offsets, data, keys, unsure)
        return keys, unsure

    def _long_decimal(self, number: Decimal) -> np.uint64:
        """Apply the kernel's rule to a decimal that has too many digits for it."""
        if number.adjusted() >= MAX_DIGITS:
            raise ValueError(f"a decimal key has more than {MAX_DIGITS} digits")
        if number == number.to_integral_value():
            return self.python_integers([int(number)])[0]
        if Decimal.from_float(float(number)) == number:
            return self.floats(np.array([float(number)]))[0][0]
        sign, digits, exponent = number.as_tuple()
        significant = "".join(map(str, digits)).rstrip("0")
        scale = -int(exponent) - (len(digits) - len(significant))
        signed = f"-{significant}" if sign else significant
        components = self._digits(signed.encode()), self.integers(np.array([scale]))
        return self.chain(compound.DECIMAL, components, 1)[0]

    def _digits(self, digits: bytes) -> Keys:
        """Encode one decimal's digits, as a component of its chain."""
        return self.byte_strings([digits])


HASHING = Rules()
"""The rules that make 64-bit keys."""


def tick_length(unit: str) -> tuple[int, int]:
    """Return the seconds in a tick, and the ticks in a second. One of the two is 1."""
    return _SECONDS_PER_TICK.get(unit, 1), TICKS_PER_SECOND.get(unit, 1)
