"""Serializes keys, so that a key sketch with `key_bytes` can give them back as themselves.

The bytes depend on the key alone, never on its container, or a delete would not cancel its insert.
So they hold just what the key rules hash. `deserializer` reads them, and docs/format.md specifies
them.
"""

import enum
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.arrow import buffers
from fpcsa_np.kernels import compound, key_bytes
from fpcsa_np.kernels.text import DAMAGED
from fpcsa_np.keys.columns import Column
from fpcsa_np.keys.from_python import encode_column
from fpcsa_np.keys.primitives import DAMAGED_TEXT, HASHING, Keys, Rules, tick_length

References = NDArray[np.uint64]
"""Where each of some serialized values is, as `kernels.key_bytes` describes."""

_CODES = {
    compound.DECIMAL: key_bytes.DECIMAL_CODE,
    compound.TIMESTAMP: key_bytes.TIMESTAMP_CODE,
    compound.DURATION: key_bytes.DURATION_CODE,
    compound.TIME_OF_DAY: key_bytes.TIME_OF_DAY_CODE,
    compound.COLUMNS: key_bytes.COLUMNS_CODE,
    compound.LIST: key_bytes.LIST_CODE,
    compound.ENTRIES: key_bytes.ENTRIES_CODE,
}
_OUR_BYTES = 4  # the most by which a serialized key is longer than its size
_USUAL_LENGTH = 64  # bytes that are set aside for each value, before its length is known


class Serialized(NamedTuple):
    """Serialized keys: a reference to each, and the buffer that holds them."""

    references: References
    data: NDArray[np.uint8]


class Signs(enum.IntFlag):
    """Which integers some values hold. Their bytes do not say: -1 and 2^64 - 1 are one key."""

    NEGATIVE = 1
    UNSIGNED = 2
    """From 2^63 to 2^64 - 1."""

    @classmethod
    def of(cls, references: References) -> "Signs":
        """Return the signs of all these values together."""
        return cls(int(np.bitwise_or.reduce(references)) // key_bytes.NEGATIVE % 4)


class Serializer(Rules):
    """Key rules that give a reference to each value's bytes, in place of its 64-bit key.

    A reference is a uint64 too, so the encoders select and join references as they do keys.

    Args:
        max_size: Keys of a larger size are measured, but not written.
    """

    null = np.uint64(key_bytes.NULL_REFERENCE)

    def __init__(self, max_size: int) -> None:
        self._room = max_size + _OUR_BYTES
        self._data = np.full(1 + key_bytes.SLACK, key_bytes.NULL_CODE, np.uint8)
        self._end = 1

    def result(self, references: References) -> Serialized:
        """Return these references with the buffer that they point into."""
        return Serialized(references, self._data)

    def chain(self, tag: int, components: Iterable[References], length: int) -> References:
        parts = np.stack(list(components), axis=1)
        return self.chain_runs(tag, np.arange(length + 1) * parts.shape[1], parts.ravel())

    def chain_runs(self, tag: int, offsets: NDArray[np.int64], parts: References) -> References:
        """Serialize chains of any lengths: row i is `parts[offsets[i]:offsets[i + 1]]`."""
        arguments = self._room, _CODES[tag], offsets, parts
        return self._write(key_bytes.write_chains, len(offsets) - 1, *arguments)

    def integers(self, numbers: NDArray[Any]) -> References:
        arguments = HASHING.integers(numbers), numbers.dtype.kind == "u"
        return self._write(key_bytes.write_integers, len(numbers), *arguments)

    def _doubles(self, numbers: NDArray[np.float64]) -> tuple[References, bool, bool]:
        keys, any_nan, any_past_64_bits = super()._doubles(numbers)
        references = self._write(key_bytes.write_floats, len(keys), numbers, keys)
        return references, any_nan, any_past_64_bits

    def texts(self, column: buffers.Texts, *, parse_integers: bool = True) -> References:
        arguments = self._room, *column.arguments, parse_integers
        return self._write(key_bytes.write_texts, column.length, *arguments)

    def padded(self, array: NDArray[np.bytes_]) -> References:
        return self.byte_strings(array.tolist())

    def times(self, tag: int, ticks: NDArray[np.int64], unit: str) -> tuple[References, bool]:
        seconds_per_tick, ticks_per_second = tick_length(unit)
        seconds, rest = np.divmod(ticks, ticks_per_second)
        components = seconds * seconds_per_tick, rest * (10**18 // ticks_per_second)
        references = self.chain(tag, map(self.integers, components), len(ticks))
        return references, bool((ticks == -(2**63)).any())

    def unscaled_decimals(
        self, words: NDArray[np.int64], width: int, scale: int, length: int
    ) -> tuple[References, buffers.Mask]:
        return np.empty(length, np.uint64), np.ones(length, bool)  # Their digits are needed.

    def _short_decimals(
        self, offsets: NDArray[np.int64], data: NDArray[np.uint8]
    ) -> tuple[References, buffers.Mask]:
        keys, unsure = super()._short_decimals(offsets, data)
        arguments = self._room, offsets, data, keys, unsure
        return self._write(key_bytes.write_decimals, len(keys), *arguments), unsure

    def _digits(self, digits: bytes) -> Keys:
        # As an integer, 19 or 20 digits might come back with another sign.
        column = buffers.Texts.of_spans(*buffers.join_bytes([digits]))
        return self.texts(column, parse_integers=False)

    def _write(self, write: Callable[..., int], length: int, *arguments: Any) -> References:
        """Have a kernel append `length` values to the buffer, and return their references."""
        references = np.empty(length, np.uint64)
        end = self._end + length * min(self._room, _USUAL_LENGTH)
        while True:
            if end + key_bytes.SLACK > len(self._data):
                longer = np.empty(max(end + key_bytes.SLACK, 2 * len(self._data)), np.uint8)
                longer[: self._end] = self._data[: self._end]
                self._data = longer
            if (end := write(self._data, self._end, *arguments, references)) == DAMAGED:
                raise ValueError(DAMAGED_TEXT)
            if end + key_bytes.SLACK <= len(self._data):
                self._end = end
                return references


def serialize_column(column: Column, max_size: int) -> Serialized:
    """Serialize a column's keys. The reference at a null is valid, but arbitrary."""
    serializer = Serializer(max_size)
    return serializer.result(encode_column(column, serializer)[0])


def largest_size(column: Column) -> int:
    """Return the least `key_bytes` that holds every key of a column.

    >>> largest_size(["ann", "beatrice", 10**18]), largest_size([("ann", "beatrice")])
    (8, 11)
    """
    references, valid = encode_column(column, Serializer(0))
    return int(key_bytes.largest_size(references if valid is None else references[valid]))
