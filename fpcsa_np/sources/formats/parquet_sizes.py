"""Estimates how wide a Parquet file's rows are once decoded, without decoding them.

The footer gives only the encoded size, and a dictionary stores a long value once however many rows
have it. So a file of one megabyte can decode to gigabytes.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

import pyarrow as pa

from fpcsa_np.arrow.arrays import text_lengths

if TYPE_CHECKING:
    import pyarrow.parquet as pq

_HEADER_BYTES = 32
_DICTIONARY_PAGE = 2
_SHORT_DICTIONARY = 256  # bytes
# With fewer values in a chunk, or for each entry, decoding its dictionary twice would be felt.
_MIN_VALUES, _MIN_VALUES_PER_ENTRY = 1 << 16, 128
_PREFIXED_VALUE_BYTES = 1 << 11  # assumed of values that are stored as a change to the one before


def row_bytes(
    content: pa.NativeFile, metadata: pq.FileMetaData, group: int, leaves: list[int]
) -> int:
    """Return the bytes that these leaves may take in a row, over a long run of a group's rows."""
    chunks, total = metadata.row_group(group), 0
    for leaf in leaves:
        chunk = chunks.column(leaf)
        if chunk.physical_type != "BYTE_ARRAY":
            value_bytes = 8
        elif "DELTA_BYTE_ARRAY" in chunk.encodings:
            value_bytes = _PREFIXED_VALUE_BYTES
        else:
            value_bytes = _entry_bytes(content, metadata, group, leaf)
        total += max(chunk.total_uncompressed_size, value_bytes * chunk.num_values)
    return total // max(chunks.num_rows, 1)


def _entry_bytes(content: pa.NativeFile, metadata: pq.FileMetaData, group: int, leaf: int) -> int:
    """Return the size of a dictionary's longest entry, or its mean if that is costly to find."""
    import pyarrow.parquet as pq

    chunk = metadata.row_group(group).column(leaf)
    if not chunk.num_values or not any("DICTIONARY" in name for name in chunk.encodings):
        return 0
    start = chunk.dictionary_page_offset or chunk.data_page_offset
    size, entries = _dictionary_size(content.read_at(_HEADER_BYTES, start))
    mean = size // max(entries, 1)
    if size <= _SHORT_DICTIONARY or chunk.num_values < max(
        _MIN_VALUES, entries * _MIN_VALUES_PER_ENTRY
    ):
        return mean
    # The first row comes with the whole dictionary.
    file = pq.ParquetFile(
        content, metadata=metadata, read_dictionary=[leaf], pre_buffer=False, buffer_size=1 << 16
    )
    first = next(file.reader.iter_batches(1, [group], [leaf], use_threads=False), None)
    if first is None or not pa.types.is_dictionary(first.column(0).type):
        return mean
    return max(mean, int(text_lengths(first.column(0).dictionary).max(initial=0)))


def _dictionary_size(header: bytes) -> tuple[int, int]:
    """Return a dictionary page's uncompressed bytes and its entries; zeros for any other page.

    A page's header is compact Thrift: each integer is the byte 0x15 and a zigzag varint. The page's
    type, its two sizes and perhaps a CRC come first. Then one byte opens the dictionary's own
    header, which starts with the number of entries.
    """
    numbers = list(islice(_varints(header), 11))
    if len(numbers) < 11 or numbers[:2] != [0x15, 2 * _DICTIONARY_PAGE]:
        return 0, 0
    return numbers[3] // 2, numbers[10 if numbers[6] == 0x15 else 8] // 2


def _varints(data: bytes) -> Iterator[int]:
    number = shift = 0
    for byte in data:
        number |= (byte & 0x7F) << shift
        shift += 7
        if byte < 0x80:
            yield number
            number = shift = 0
