"""Packs and unpacks a sketch's payload: its parameters, then its non-zero cells, compressed.

    p   polynomial   seed   m   degree   levels   uniform   height   bit stream
    8   8            8      4   1        1        1         1        padded with zeros

Sizes are in bytes, numbers are little-endian, and the polynomial lacks its leading term. The stream
is close to the cells' entropy in size. For each level below `height` it holds the number of
non-zero cells; the gaps between them, or between the zeros if those are fewer, as Rice codes; and
their elements, several to each 64 bits.

`Sketch(7, m=4, universe=4)` after `update(1, 3)` has element 4 at level 0 of register 1. Its stream
is the byte 0x79, lowest bit first:

    100        1 1                                       110
    one cell   a gap of 0 · 2 + 1 registers before it    element 3 + 1
"""

import functools
import itertools
import struct

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.base.checks import MAX_LEVELS
from fpcsa_np.engine.elements import Elements
from fpcsa_np.engine.parameters import COEFFICIENTS, Parameters
from fpcsa_np.fields.bridge import checked_field
from fpcsa_np.kernels import codec

_HEADER = struct.Struct("<QQQIBBBB")
_SMALL_MATRIX = 2**20  # cells
_CELLS_PER_USED = 16  # beyond which a large matrix is mostly zeros
_DECODE_ERRORS = {
    codec.TRUNCATED: "its cells end early",
    codec.BAD_COUNT: "a level has more non-zero cells than there are registers",
    codec.BAD_REGISTER: "a cell lies past the last register",
    codec.BAD_ELEMENT: "a cell's value is outside the field",
    codec.EMPTY_TOP: "its last stored level is empty",
}


def pack_sketch(parameters: Parameters, elements: NDArray[np.uint64]) -> bytes:
    """Return the payload for a matrix in the form that `Registers.elements` gives."""
    return _pack_header(parameters, len(elements)) + _encode(parameters, elements)[0]


def pack_sparse(parameters: Parameters, elements: Elements) -> bytes:
    """Return what `pack_sketch` would, without making a large matrix that is mostly zeros."""
    m, height = parameters.m, elements.height
    if _is_worth_a_matrix(height * m, len(elements.cells)):
        matrix = np.zeros((height, m), np.uint64)
        matrix.ravel()[elements.cells] = elements.values
        return pack_sketch(parameters, matrix)
    bounds = np.searchsorted(elements.cells, np.arange(height + 1) * m)
    stream = position = 0
    for start, end in itertools.pairwise(bounds):
        bits = m.bit_length()  # an empty level is just its count, 0
        if start < end:
            level = np.zeros((1, m), np.uint64)
            level[0, elements.cells[start:end] % m] = elements.values[start:end]
            data, bits = _encode(parameters, level)
            stream |= int.from_bytes(data, "little") << position
        position += bits
    return _pack_header(parameters, height) + stream.to_bytes(-(-position // 8), "little")


def _is_worth_a_matrix(size: int, non_zero: int) -> bool:
    """Whether to code a sketch of `size` cells in one piece, and not a level at a time."""
    return size <= max(_SMALL_MATRIX, _CELLS_PER_USED * non_zero)


def _pack_header(parameters: Parameters, height: int) -> bytes:
    field = parameters.field
    return _HEADER.pack(
        field.p,
        field.polynomial % field.order,
        parameters.seed,
        parameters.m,
        field.degree,
        parameters.levels,
        COEFFICIENTS.index(parameters.coefficients),
        height,
    )


def _encode(parameters: Parameters, elements: NDArray[np.uint64]) -> tuple[bytes, int]:
    """Return the stream of these levels, and its length in bits."""
    # An upper bound, in units of 64 bits: one for each non-zero element, 2 bits of gap codes for
    # each cell, and one for each level's count.
    stream_size = np.count_nonzero(elements) + elements.size // 32 + len(elements) + 2
    stream = np.zeros(stream_size, np.uint64)
    bits = codec.encode(elements.ravel(), parameters.m, *_radix(parameters.field.order), stream)
    return stream.view(np.uint8)[: -(-bits // 8)].tobytes(), bits


def unpack_sketch(payload: memoryview) -> tuple[Parameters, NDArray[np.uint64]]:
    """Read what `pack_sketch` wrote. Nothing large is allocated until every bit is checked."""
    parameters, height, body = _check(payload)
    return parameters, _decode(parameters, height, body)[0]


def unpack_sparse(payload: memoryview) -> tuple[Parameters, Elements]:
    """Read a sketch as `unpack_sketch` does. Its elements are cut to 32 bits."""
    parameters, height, body = _check(payload)
    m = parameters.m
    if _is_worth_a_matrix(height * m, len(body) // 4):
        return parameters, Elements(m, *_non_zero(_decode(parameters, height, body)[0], 0))
    levels, position = [], 0
    for index in range(height):
        rest, skipped = body[position // 8 :], position % 8
        count = (int.from_bytes(rest[:4], "little") >> skipped) % 2 ** m.bit_length()
        bits = m.bit_length()
        if count:
            window = rest[: 8 * count + m // 4 + 24]  # the bound that `_encode` argues
            aligned = (int.from_bytes(window, "little") >> skipped).to_bytes(len(window), "little")
            level, bits = _decode(parameters, 1, memoryview(aligned))
            levels.append(_non_zero(level, index * m))
        position += bits
    cells, values = zip(*levels, strict=True)
    return parameters, Elements(m, np.concatenate(cells), np.concatenate(values))


def _non_zero(
    matrix: NDArray[np.uint64], first: int
) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    """Return the indices of the non-zero cells, counted from `first`, and their elements."""
    cells = np.flatnonzero(matrix != 0)
    return (cells + first).astype(np.uint32), matrix.ravel()[cells].astype(np.uint32)


def _check(payload: memoryview) -> tuple[Parameters, int, memoryview]:
    """Check every bit of a payload, and return its parameters, its height and its stream."""
    try:
        parameters, height = _read_header(payload)
        body = payload[_HEADER.size :]
        bits = _run_decoder(parameters, height, body, np.empty(0, np.uint64))  # only validates
        if bits < 0:
            raise ValueError(_DECODE_ERRORS[bits])
        check_stream_end(body, bits)
    except ValueError as error:
        raise ValueError(f"the stored sketch is invalid: {error}") from None
    return parameters, height, body


def _read_header(payload: memoryview) -> tuple[Parameters, int]:
    """Return the parameters and the height."""
    if len(payload) < _HEADER.size:
        raise ValueError(f"expected a header of {_HEADER.size} bytes, found {len(payload)}")
    p, lower_terms, seed, m, degree, levels, uniform, height = _HEADER.unpack_from(payload)
    if not 1 <= levels <= MAX_LEVELS or height > levels:
        raise ValueError(f"expected up to {MAX_LEVELS} levels, found {height} of {levels}")
    if uniform >= len(COEFFICIENTS):
        raise ValueError(f"expected coefficient mode 0 or 1, found {uniform}")
    field = checked_field(p, degree, lower_terms + (p**degree if degree > 1 else 0))
    return Parameters.check(field, m, 2**levels, seed, COEFFICIENTS[uniform]), height


def _decode(
    parameters: Parameters, height: int, body: memoryview
) -> tuple[NDArray[np.uint64], int]:
    """Return the first levels of a stream that has been checked, and the bits that they took."""
    elements = np.zeros((height, parameters.m), np.uint64)
    return elements, _run_decoder(parameters, height, body, elements.ravel())


def _run_decoder(
    parameters: Parameters, height: int, body: memoryview, elements: NDArray[np.uint64]
) -> int:
    stream, radix = padded_stream(body, 3), _radix(parameters.field.order)
    return int(codec.decode(stream, 8 * len(body), height, parameters.m, *radix, elements))


def padded_stream(body: memoryview, padding: int) -> NDArray[np.uint64]:
    """Copy a bit stream into uint64s, with `padding` more, since decoders read past the end."""
    stream = np.zeros(len(body) // 8 + padding, np.uint64)
    stream.view(np.uint8)[: len(body)] = body
    return stream


def check_stream_end(body: memoryview, bits: int) -> None:
    """Raise unless all that follows the first `bits` bits is zeros up to the end of that byte."""
    if -(-bits // 8) != len(body) or (bits % 8 and body[-1] >> bits % 8):
        raise ValueError("data follows its last cell")


@functools.lru_cache(maxsize=64)
def _radix(order: int) -> tuple[np.uint64, int]:
    """Return the number of non-zero elements, and how many digits in that base fit in 64 bits."""
    return np.uint64(order - 1), max(n for n in range(1, 64) if (order - 1) ** n < 2**64)
