"""The fast path for a block of CSV that is regular, as nearly every large file is.

Regular means that every row has the same number of values, no row is empty, and quotes only enclose
whole values. Arrow's parser copies each value twice, and takes three times as long. Here a value is
a view of the block.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow.build import from_buffers, is_utf8
from fpcsa_np.kernels import csv

SHORTEST = 1 << 16
"""The smallest block, in bytes, that is split here. A small file is not worth compiling for."""

_LONGEST = 1 << 26


def split(
    block: bytes | memoryview, delimiter: str, quote: str, width: int, positions: Sequence[int]
) -> list[pa.Array] | None:
    """Return the columns at `positions` as string views, or None if the block is not regular.

    The block is whole records of `width` values. `quote` is empty if values are never quoted.
    """
    if not SHORTEST <= len(block) <= _LONGEST:
        return None
    data, text = pa.py_buffer(block), np.frombuffer(block, np.uint8)
    quote_byte, ends = ord(quote) if quote else -1, _empty(len(text) + 72, np.uint32)
    rows = csv.find_value_ends(text, ord(delimiter), quote_byte, width, ends)
    if rows < 0 or (text.max() > 127 and not is_utf8(data)):
        return None
    ends[0] = 2**32 - 1  # -1 in 32 bits, so that the first value starts at 0
    columns, valid = [], np.empty(rows, np.uint8)
    for position in positions:
        views = _empty(2 * rows, np.uint64)
        nulls = csv.view_column(text, ends, width, position, quote_byte, views, valid)
        columns.append(
            from_buffers(pa.string_view(), rows, [views, data], valid if nulls else None)
        )
    return columns


def _empty(length: int, dtype: type) -> NDArray[Any]:
    """Allocate from Arrow's pool, which reuses pages where NumPy would fault in fresh ones."""
    return np.frombuffer(pa.allocate_buffer(length * np.dtype(dtype).itemsize), dtype)
