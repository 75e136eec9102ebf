"""NumPy views of Arrow buffers. pyarrow's own conversions import pandas, which is slow."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Texts(NamedTuple):
    """Text or bytes in one of Arrow's layouts, as the kernels take them."""

    length: int
    arguments: tuple[NDArray[np.uint8], int, NDArray[np.uint64], NDArray[np.uint64]]
    """The offsets or views, the bytes of each, and the data buffers' addresses and sizes."""
    owner: Any
    """Whatever keeps those addresses valid."""

    @classmethod
    def of_spans(cls, offsets: NDArray[Any], data: NDArray[np.uint8]) -> "Texts":
        """Texts that lie end to end in `data`."""
        starts, sizes = np.array([[data.ctypes.data], [len(data)]], np.uint64)
        index = np.ascontiguousarray(offsets).view(np.uint8)
        return cls(len(offsets) - 1, (index, offsets.itemsize, starts, sizes), data)

    @classmethod
    def of(cls, array: Any) -> "Texts":
        """The items of a string or binary array of any of the three layouts."""
        name, length = str(array.type), len(array)
        if not name.endswith("view"):
            offsets = buffer(array, 1, np.int64 if name.startswith("large") else np.int32)
            return cls.of_spans(offsets[array.offset :][: length + 1], buffer(array, 2, np.uint8))
        views = buffer(array, 1, np.uint32)[4 * array.offset :][: 4 * length]
        if (valid := validity(array)) is not None:
            views = views * np.repeat(valid, 4)  # the view under a null may point anywhere
        held = [*array.buffers()[2:], None]
        starts = np.array([data.address if data else 0 for data in held], np.uint64)
        sizes = np.array([data.size if data else 0 for data in held], np.uint64)
        return cls(length, (views.view(np.uint8), 16, starts, sizes), array)


def buffer(array: Any, index: int, dtype: DTypeLike) -> NDArray[Any]:
    """One of the array's buffers, whole: the array's offset is not applied."""
    data = array.buffers()[index] or b""
    return np.frombuffer(data, dtype, len(data) // np.dtype(dtype).itemsize)


def numbers(array: Any, dtype: DTypeLike) -> NDArray[Any]:
    """The items of a fixed-width array. Those under a null are arbitrary."""
    return buffer(array, 1, dtype)[array.offset : array.offset + len(array)]


def bits(array: Any, index: int) -> NDArray[np.bool_]:
    """One of the array's bitmaps, unpacked."""
    first, skipped = divmod(array.offset, 8)
    packed = buffer(array, index, np.uint8)[first:]
    return np.unpackbits(packed, count=skipped + len(array), bitorder="little")[skipped:].view(bool)


def validity(array: Any) -> NDArray[np.bool_] | None:
    """True where an item is not null; None if none is null."""
    if not array.null_count:
        return None
    return bits(array, 0) if array.buffers()[0] is not None else np.zeros(len(array), bool)


def plain_numbers(array: Any) -> NDArray[Any] | None:
    """The items of a boolean, integer or floating-point array; None for any other type."""
    import pyarrow as pa

    if pa.types.is_boolean(array.type):
        return bits(array, 1)
    if pa.types.is_floating(array.type):
        return numbers(array, f"f{array.type.byte_width}")
    if pa.types.is_integer(array.type):
        kind = "i" if pa.types.is_signed_integer(array.type) else "u"
        return numbers(array, f"{kind}{array.type.byte_width}")
    return None


def join_bytes(items: list[bytes]) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    """Offsets and data, as `spans` takes them."""
    offsets = np.zeros(len(items) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, items), np.int64, len(items)), out=offsets[1:])
    return offsets, np.frombuffer(b"".join(items), np.uint8)
