"""The payload of a set of groups.

    an empty sketch's payload   groups   cells   names   each name   labels   bit stream
    32                          4        8       4                            padded with zeros

A group's key is not stored, since its label gives it.
"""

import struct

import numpy as np
import pyarrow as pa

from fpcsa_np.engine.groups import labels, sparse
from fpcsa_np.engine.groups.numbering import Numbering, check_count
from fpcsa_np.engine.groups.store import Frozen
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.engine.serialize.labels import Reader, pack_labels, pack_text, unpack_labels
from fpcsa_np.engine.serialize.sketches import pack_sketch, unpack_sketch
from fpcsa_np.kernels import codec, list_codec
from fpcsa_np.keys import encode_column, with_nulls
from fpcsa_np.keys.columns import Column
from fpcsa_np.keys.primitives import Keys

_PARAMETER_BYTES = 32
_COUNTS = struct.Struct("<IQI")
_LONGEST_CODE = 55  # bits
_FAULTS = {
    codec.TRUNCATED: "its cells are not as many as it says",
    codec.BAD_ROW: "a cell lies past the last level",
    codec.BAD_ELEMENT: "a cell's value is outside the field",
}


def pack_groups(groups: Frozen, names: tuple[str, ...]) -> bytes:
    """The payload for these groups, and the names of their columns."""
    parameters, keys, column, (starts, cells, elements), _ = groups.plain()
    spelled = pack_labels(column)
    reader = Reader(memoryview(spelled))
    if not np.array_equal(_read_labels(reader, len(keys))[1], keys):
        raise ValueError("a label cannot be stored: it would come back as another group")
    width = _width(parameters)
    most = len(keys) * _LONGEST_CODE + len(cells) * (_LONGEST_CODE + width)
    stream = np.zeros(most // 64 + 2, np.uint64)
    bits = list_codec.encode(elements, starts, cells, parameters.m, width, stream)
    return b"".join(
        [
            pack_sketch(parameters, np.empty((0, parameters.m), np.uint64)),
            _COUNTS.pack(len(keys), len(cells), len(names)),
            *map(pack_text, names),
            spelled,
            stream.view(np.uint8)[: -(-bits // 8)].data,
        ]
    )


def unpack_groups(data: memoryview) -> tuple[Frozen, tuple[str, ...]]:
    """The inverse of `pack_groups`. What it allocates is in proportion to the data."""
    parameters, _ = unpack_sketch(data[:_PARAMETER_BYTES])
    try:
        reader = Reader(data[_PARAMETER_BYTES:])
        count, cells, width = _COUNTS.unpack(reader.take(_COUNTS.size))
        check_count(count)
        if count + cells * (1 + _width(parameters)) > 8 * len(reader.rest):
            raise ValueError("it ends early")
        names = tuple(reader.text() for _ in range(width))
        column, keys = _read_labels(reader, count)
        if count and width > 1 and width != len(labels.parts(column)):
            raise ValueError("its labels and the names of their columns differ in number")
        if len(Numbering().add(keys)[1]) < count:
            raise ValueError("it holds a group twice")
        lists = _read_lists(parameters, count, cells, reader.rest)
    except ValueError as error:
        raise ValueError(f"the stored set of groups is invalid: {error}") from None
    return Frozen(parameters, keys, column, lists), names


def _read_labels(reader: Reader, count: int) -> tuple[Column, Keys]:
    try:
        column = unpack_labels(reader, count)
        return column, np.array(with_nulls(encode_column(column)))
    except (TypeError, LookupError, ArithmeticError, AttributeError, RecursionError) as error:
        raise ValueError(f"a label cannot be read: {error}") from None
    except pa.ArrowException as error:
        raise ValueError(f"a label cannot be read: {error}") from None


def _read_lists(parameters: Parameters, count: int, size: int, body: memoryview) -> sparse.Lists:
    stream = np.zeros(len(body) // 8 + 4, np.uint64)
    stream.view(np.uint8)[: len(body)] = body
    starts = np.zeros(count + 1, np.int64)
    cells, elements = np.empty(size, np.uint32), np.empty(size, np.uint64)
    shape = parameters.m, parameters.m * parameters.levels, _width(parameters)
    radix = np.uint64(parameters.field.order - 1)
    bits = list_codec.decode(stream, 8 * len(body), *shape, radix, starts, cells, elements)
    if bits < 0:
        raise ValueError(_FAULTS[bits])
    if -(-bits // 8) != len(body) or (bits % 8 and body[-1] >> bits % 8):
        raise ValueError("data follows its last cell")
    return sparse.Lists(starts, cells, elements.astype(sparse.element_type(parameters), copy=False))


def _width(parameters: Parameters) -> int:
    return (parameters.field.order - 2).bit_length()
