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

import struct

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.base.checks import MAX_LEVELS
from fpcsa_np.engine.parameters import COEFFICIENTS, Parameters
from fpcsa_np.fields.bridge import checked_field
from fpcsa_np.kernels import codec

_HEADER = struct.Struct("<QQQIBBBB")
_DECODE_ERRORS = {
    codec.TRUNCATED: "its cells end early",
    codec.BAD_COUNT: "a level has more non-zero cells than rows",
    codec.BAD_REGISTER: "a cell lies past the last row",
    codec.BAD_ELEMENT: "a cell's value is outside the field",
    codec.EMPTY_TOP: "its last stored level is empty",
}


def pack_sketch(parameters: Parameters, elements: NDArray[np.uint64]) -> bytes:
    """Return the payload for a matrix in the form that `Registers.elements` gives."""
    field, height = parameters.field, len(elements)
    header = _HEADER.pack(
        field.p,
        field.polynomial % field.order,
        parameters.seed,
        parameters.m,
        field.degree,
        parameters.levels,
        COEFFICIENTS.index(parameters.coefficients),
        height,
    )
    # An upper bound, in units of 64 bits: one for each non-zero element, 2 bits of gap codes for
    # each cell, and one for each level's count.
    stream_size = np.count_nonzero(elements) + elements.size // 32 + height + 2
    stream = np.zeros(stream_size, np.uint64)
    bits = codec.encode(elements.ravel(), parameters.m, *_radix(field.order), stream)
    return header + stream.view(np.uint8)[: -(-bits // 8)].tobytes()


def unpack_sketch(payload: memoryview) -> tuple[Parameters, NDArray[np.uint64]]:
    """Read what `pack_sketch` wrote. Nothing large is allocated until every bit is checked."""
    try:
        parameters, height = _read_header(payload)
        return parameters, _read_cells(parameters, height, payload[_HEADER.size :])
    except ValueError as error:
        raise ValueError(f"the stored sketch is invalid: {error}") from None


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


def _read_cells(parameters: Parameters, height: int, body: memoryview) -> NDArray[np.uint64]:
    stream = padded_stream(body, 3)
    arguments = stream, 8 * len(body), height, parameters.m, *_radix(parameters.field.order)
    bits = codec.decode(*arguments, np.empty(0, np.uint64))  # with no output, it only validates
    if bits < 0:
        raise ValueError(_DECODE_ERRORS[bits])
    check_stream_end(body, bits)
    elements = np.zeros((height, parameters.m), np.uint64)
    codec.decode(*arguments, elements.ravel())
    return elements


def padded_stream(body: memoryview, padding: int) -> NDArray[np.uint64]:
    """Copy a bit stream into uint64s, with `padding` more, since decoders read past the end."""
    stream = np.zeros(len(body) // 8 + padding, np.uint64)
    stream.view(np.uint8)[: len(body)] = body
    return stream


def check_stream_end(body: memoryview, bits: int) -> None:
    """Raise unless all that follows the first `bits` bits is zeros up to the end of that byte."""
    if -(-bits // 8) != len(body) or (bits % 8 and body[-1] >> bits % 8):
        raise ValueError("data follows its last cell")


def _radix(order: int) -> tuple[np.uint64, int]:
    """Return the number of non-zero elements, and how many digits in that base fit in 64 bits."""
    return np.uint64(order - 1), max(n for n in range(1, 64) if (order - 1) ** n < 2**64)
