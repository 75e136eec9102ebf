"""Builds Arrow arrays from NumPy arrays and bytes, without copying where that is possible.

`pa.array` would do the same, but it imports pandas, which takes longer than a short run.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow.buffers import Mask, join_bytes

BufferLike: TypeAlias = pa.Buffer | bytes | NDArray[Any]


def from_buffers(
    type_: pa.DataType, length: int, data: Sequence[BufferLike], valid: NDArray[Any] | None = None
) -> pa.Array:
    """Wrap buffers that are already in the layout of a flat type. Their content is not checked.

    Args:
        data: The type's buffers, less the validity bitmap.
        valid: Zero or false at each null; None if there is no null.
    """
    buffers = [item if isinstance(item, pa.Buffer) else pa.py_buffer(item) for item in data]
    return pa.Array.from_buffers(type_, length, [_bitmap(valid), *buffers])


def numbers_array(numbers: NDArray[Any], valid: Mask | None = None) -> pa.Array:
    """Convert booleans, integers or floats. A row is null where `valid` is false.

    >>> numbers_array(np.arange(3), np.array([True, False, True])).to_pylist()
    [0, None, 2]
    """
    numbers = np.ascontiguousarray(numbers, numbers.dtype.newbyteorder("="))
    data = _bitmap(numbers) if numbers.dtype == bool else numbers.view(np.uint8)
    return from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), [data], valid)


def text_array(texts: Sequence[str]) -> pa.Array:
    """Convert Python strings. The undecodable bytes of a file's name become escapes."""
    return string_array(*join_bytes([text.encode(errors="backslashreplace") for text in texts]))


def string_array(
    offsets: NDArray[np.integer[Any]], data: BufferLike, valid: NDArray[Any] | None = None
) -> pa.Array:
    """Wrap under 2 GiB of UTF-8. Row i is `data[offsets[i]:offsets[i + 1]]`."""
    narrow = offsets.astype(np.int32, copy=False)
    return from_buffers(pa.string(), len(offsets) - 1, [narrow, data], valid)


def interval_array(
    months: NDArray[Any], days: NDArray[Any], nanoseconds: NDArray[Any], valid: Mask | None
) -> pa.Array:
    """Make Arrow's intervals from their three parts."""
    items = np.empty(len(months), [("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")])
    items["months"], items["days"], items["nanoseconds"] = months, days, nanoseconds
    return from_buffers(pa.month_day_nano_interval(), len(items), [items.view(np.uint8)], valid)


def list_array(offsets: NDArray[np.integer[Any]], items: pa.Array, valid: Mask | None) -> pa.Array:
    """Make lists. Row i is `items[offsets[i]:offsets[i + 1]]`."""
    buffers = [_bitmap(valid), pa.py_buffer(offsets.astype(np.int32))]
    return pa.Array.from_buffers(pa.list_(items.type), len(offsets) - 1, buffers, children=[items])


def is_utf8(data: pa.Buffer | bytes) -> bool:
    """Whether the bytes are UTF-8. Unlike `decode`, this copies nothing and releases the GIL."""
    try:
        string_array(np.array([0, len(data)]), data).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _bitmap(mask: NDArray[Any] | None) -> pa.Buffer | None:
    return None if mask is None else pa.py_buffer(np.packbits(mask, bitorder="little"))
