"""NumPy views of the buffers of Arrow arrays.

pyarrow's own conversions import pandas, which takes longer than a short run. This module does not
even import pyarrow until it is given an array, so a sketch of NumPy arrays never loads it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

if TYPE_CHECKING:
    import pyarrow as pa

Mask = NDArray[np.bool_]


class Texts(NamedTuple):
    """A column of strings or bytes, in the form that the kernels take."""

    length: int
    arguments: tuple[NDArray[np.uint8], int, NDArray[np.uint64], NDArray[np.uint64]]
    """The offsets or views, the size of one in bytes, and the data buffers' addresses and sizes."""
    owner: object
    """Whatever keeps those addresses valid."""

    @classmethod
    def of_spans(cls, offsets: NDArray[Any], data: NDArray[np.uint8]) -> Texts:
        """Describe strings that lie end to end: row i is `data[offsets[i]:offsets[i + 1]]`."""
        starts, sizes = np.array([[data.ctypes.data], [len(data)]], np.uint64)
        index = np.ascontiguousarray(offsets).view(np.uint8)
        return cls(len(offsets) - 1, (index, offsets.itemsize, starts, sizes), data)

    @classmethod
    def of(cls, array: pa.Array) -> Texts:
        """Describe a string or binary array, whether it has offsets or views."""
        import pyarrow as pa

        if not (pa.types.is_string_view(array.type) or pa.types.is_binary_view(array.type)):
            return cls.of_spans(offsets_of(array), buffer(array, 2, np.uint8))
        views = buffer(array, 1, np.uint32)[4 * array.offset :][: 4 * len(array)]
        if (valid := validity(array)) is not None:
            views = views * np.repeat(valid, 4)  # the view under a null may point anywhere
        held = [*array.buffers()[2:], None]
        starts = np.array([data.address if data else 0 for data in held], np.uint64)
        sizes = np.array([data.size if data else 0 for data in held], np.uint64)
        return cls(len(array), (views.view(np.uint8), 16, starts, sizes), array)


def buffer(array: pa.Array, index: int, dtype: DTypeLike) -> NDArray[Any]:
    """View one of the array's buffers, whole: the offset of a slice is not applied."""
    data = array.buffers()[index] or b""
    return np.frombuffer(data, dtype, len(data) // np.dtype(dtype).itemsize)


def numbers(array: pa.Array, dtype: DTypeLike) -> NDArray[Any]:
    """View the values of a fixed-width array. Those under a null are arbitrary."""
    return buffer(array, 1, dtype)[array.offset : array.offset + len(array)]


def offsets_of(array: pa.Array) -> NDArray[Any]:
    """View where each string, list or map starts, and where the last one ends."""
    import pyarrow as pa

    tests = pa.types.is_large_string, pa.types.is_large_binary, pa.types.is_large_list
    large = any(test(array.type) for test in tests)
    return buffer(array, 1, np.int64 if large else np.int32)[array.offset :][: len(array) + 1]


def bits(array: pa.Array, index: int) -> Mask:
    """Unpack one of the array's bitmaps."""
    first, skipped = divmod(array.offset, 8)
    packed = buffer(array, index, np.uint8)[first:]
    return np.unpackbits(packed, count=skipped + len(array), bitorder="little")[skipped:].view(bool)


def validity(array: pa.Array) -> Mask | None:
    """Return a mask that is false at each null, or None if there is no null."""
    if not array.null_count:
        return None
    return bits(array, 0) if array.buffers()[0] is not None else np.zeros(len(array), bool)


def plain_numbers(array: pa.Array) -> NDArray[Any] | None:
    """View the values of a boolean, integer or floating-point array; None for any other type."""
    import pyarrow as pa

    if pa.types.is_boolean(array.type):
        return bits(array, 1)
    if pa.types.is_floating(array.type):
        return numbers(array, f"f{array.type.byte_width}")
    return integers(array) if pa.types.is_integer(array.type) else None


def integers(array: pa.Array) -> NDArray[np.integer[Any]]:
    """View the values of an integer array, at their own width and sign."""
    import pyarrow as pa

    sign = "i" if pa.types.is_signed_integer(array.type) else "u"
    return numbers(array, f"{sign}{array.type.byte_width}")


def join_bytes(items: list[bytes]) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    """Lay the items end to end, and return their offsets and the data."""
    offsets = np.zeros(len(items) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, items), np.int64, len(items)), out=offsets[1:])
    return offsets, np.frombuffer(b"".join(items), np.uint8)
