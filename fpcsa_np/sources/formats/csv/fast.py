"""The quick way through a block of CSV that is regular, as nearly every large file is.

Arrow's parser copies each cell twice, and takes three times as long. Here a cell is a view of
the block.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow.build import from_buffers, is_utf8
from fpcsa_np.kernels import csv

SHORTEST = 1 << 16
"""Bytes. A small file is not worth compiling two more kernels for."""

_LONGEST = 1 << 26


def split(
    block: bytes | memoryview, delimiter: str, quote: str, width: int, positions: Sequence[int]
) -> list[pa.Array] | None:
    """These columns of whole records `width` cells wide; None if anything is irregular.

    `quote` is empty if cells are never quoted.
    """
    if not SHORTEST <= len(block) <= _LONGEST:
        return None
    data, text = pa.py_buffer(block), np.frombuffer(block, np.uint8)
    mark, ends = ord(quote) if quote else -1, _empty(len(text) + 72, np.uint32)
    rows = csv.find_cells(text, ord(delimiter), mark, width, ends)
    if rows < 0 or (text.max() > 127 and not is_utf8(data)):
        return None
    ends[0] = 2**32 - 1
    columns, valid = [], np.empty(rows, np.uint8)
    for position in positions:
        views = _empty(2 * rows, np.uint64)
        nulls = csv.view_cells(text, ends, width, position, mark, views, valid)
        columns.append(
            from_buffers(pa.string_view(), rows, [views, data], valid if nulls else None)
        )
    return columns


def _empty(length: int, dtype: type) -> NDArray[Any]:
    """From Arrow's pool, which reuses pages where the system's would fault in fresh ones."""
    return np.frombuffer(pa.allocate_buffer(length * np.dtype(dtype).itemsize), dtype)
