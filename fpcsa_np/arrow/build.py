"""Arrow arrays built from buffers, because `pa.array` imports pandas, which is slow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow.buffers import join_bytes


def numbers_array(numbers: NDArray[Any], valid: NDArray[np.bool_] | None = None) -> pa.Array:
    """A NumPy array of integers or floats as Arrow's."""
    data, type_ = pa.py_buffer(np.ascontiguousarray(numbers)), pa.from_numpy_dtype(numbers.dtype)
    return pa.Array.from_buffers(type_, len(numbers), [bitmap(valid), data])


def text_array(texts: Sequence[str]) -> pa.Array:
    """Python strings as Arrow's."""
    offsets, data = join_bytes([text.encode() for text in texts])
    buffers = [None, pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def bitmap(flags: NDArray[np.bool_] | None) -> pa.Buffer | None:
    """Flags as Arrow packs them."""
    return None if flags is None else pa.py_buffer(np.packbits(flags, bitorder="little"))
