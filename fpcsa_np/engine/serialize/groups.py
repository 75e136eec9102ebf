"""Packs and unpacks the payload of a set of groups.

    an empty sketch's payload   groups   cells   names   each name   labels   bit stream
    32                          4        8       4                            padded with zeros

Sizes are in bytes. `groups`, `cells` and `names` are counts, and the names are those of the
grouping columns. A group's 64-bit key is not stored, since it can be computed from its label.
"""

import struct
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.engine.groups import labels, sparse
from fpcsa_np.engine.groups.numbering import Numbering, check_count
from fpcsa_np.engine.groups.store import FrozenGroups
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.engine.serialize.labels import Reader, pack_labels, pack_text, unpack_labels
from fpcsa_np.engine.serialize.sketches import (
    check_stream_end,
    pack_sketch,
    padded_stream,
    unpack_sketch,
)
from fpcsa_np.kernels import codec, list_codec
from fpcsa_np.keys.columns import Column
from fpcsa_np.keys.primitives import Keys

_PARAMETER_BYTES = 32
_COUNTS = struct.Struct("<IQI")
_LONGEST_CODE = 55  # bits, for a list's length or the gap before a cell
# What damaged labels can raise while they are decoded, besides a plain ValueError.
_LABEL_ERRORS = (
    TypeError,
    LookupError,
    ArithmeticError,
    AttributeError,
    RecursionError,
    pa.ArrowException,
)
_DECODE_ERRORS = {
    codec.TRUNCATED: "its cells are not as many as it says",
    codec.BAD_REGISTER: "a cell lies past the last level",
    codec.BAD_ELEMENT: "a cell's value is outside the field",
}


def pack_groups(groups: FrozenGroups, names: tuple[str, ...]) -> bytes:
    """Return the payload for these groups, whose grouping columns have these names."""
    parameters, keys, column, (starts, cells, elements), _ = groups.materialized()
    packed_labels = pack_labels(column)
    reader = Reader(memoryview(packed_labels))
    if not np.array_equal(_read_labels(reader, len(keys))[1], keys):
        raise ValueError("a label cannot be stored: it would come back as another group")
    element_bits = _element_bits(parameters)
    most_bits = len(keys) * _LONGEST_CODE + len(cells) * (_LONGEST_CODE + element_bits)
    stream = np.zeros(most_bits // 64 + 2, np.uint64)
    bits = list_codec.encode(elements, starts, cells, parameters.m, element_bits, stream)
    return b"".join(
        [
            pack_sketch(parameters, np.empty((0, parameters.m), np.uint64)),
            _COUNTS.pack(len(keys), len(cells), len(names)),
            *map(pack_text, names),
            packed_labels,
            stream.view(np.uint8)[: -(-bits // 8)].data,
        ]
    )


def unpack_groups(data: memoryview) -> tuple[FrozenGroups, tuple[str, ...]]:
    """Read what `pack_groups` wrote. Memory stays in proportion to the data, even if damaged."""
    parameters, _ = unpack_sketch(data[:_PARAMETER_BYTES])
    try:
        reader = Reader(data[_PARAMETER_BYTES:])
        count, cell_count, name_count = _COUNTS.unpack(reader.take(_COUNTS.size))
        check_count(count)
        # Each group takes at least one bit, and each cell one more than its element.
        if count + cell_count * (1 + _element_bits(parameters)) > 8 * len(reader.rest):
            raise ValueError("it ends early")
        names = tuple(reader.text() for _ in range(name_count))
        column, keys = _read_labels(reader, count)
        if count and name_count > 1 and name_count != len(labels.split_columns(column)):
            raise ValueError("its labels and the names of their columns differ in number")
        if len(Numbering().add(keys)[1]) < count:
            raise ValueError("it holds a group twice")
        lists = _read_lists(parameters, count, cell_count, reader.rest)
    except ValueError as error:
        raise ValueError(f"the stored set of groups is invalid: {error}") from None
    return FrozenGroups(parameters, keys, column, lists), names


def _read_labels(reader: Reader, count: int) -> tuple[Column, Keys]:
    """Read `count` labels, and compute their 64-bit keys."""
    try:
        column = unpack_labels(reader, count)
        return column, np.array(labels.keys_of(column))
    except _LABEL_ERRORS as error:
        raise ValueError(f"a label cannot be read: {error}") from None


def _read_lists(
    parameters: Parameters, count: int, size: int, body: memoryview
) -> sparse.CellLists:
    """Decode `count` lists, which have `size` cells in all."""
    stream = padded_stream(body, 4)
    starts = np.zeros(count + 1, np.int64)
    cells = np.empty(size, np.uint32)
    elements: NDArray[Any] = np.empty(size, sparse.element_type(parameters.field))
    shape = parameters.m, parameters.m * parameters.levels, _element_bits(parameters)
    radix = elements.dtype.type(parameters.field.order - 1)
    bits = list_codec.decode(radix, stream, 8 * len(body), *shape, starts, cells, elements)
    if bits < 0:
        raise ValueError(_DECODE_ERRORS[bits])
    check_stream_end(body, bits)
    return sparse.CellLists(starts, cells, elements)


def _element_bits(parameters: Parameters) -> int:
    """Return the number of bits in which a non-zero element is stored."""
    return (parameters.field.order - 2).bit_length()
