"""Packs and unpacks a key sketch's payload: its parameters, then its non-zero cells.

    seed   m   capacity   cells   extent   positions                  sums
    8      4   4          4       4        4 each, or a bit for all   16 each

Sizes are in bytes, and numbers are little-endian. The cells are those of the IBLT (invertible Bloom
lookup table), then those of the matrix. `extent` is one past the last non-zero cell. The positions
are listed if 32 · cells < extent, and are otherwise a bitmap of `extent` bits, lowest first.

With `key_bytes`, that number comes first, in 4 bytes, and each cell has more sums.
"""

import struct

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.engine.iblt import KeyRegisters, is_non_zero, key_parameters
from fpcsa_np.kernels.residues import P

_HEADER, _KEY_BYTES = struct.Struct("<QIIII"), struct.Struct("<I")


def pack_keysketch(registers: KeyRegisters) -> bytes:
    """Return the payload for these registers."""
    (positions, sums), parameters = registers.non_zero_cells(), registers.parameters
    count, extent = len(positions), _extent(positions)
    header = _HEADER.pack(parameters.seed, parameters.m, registers.capacity, count, extent)
    if registers.key_bytes is not None:
        header = _KEY_BYTES.pack(registers.key_bytes) + header
    packed_positions: NDArray[np.uint32] | NDArray[np.uint8]
    if _positions_are_listed(count, extent):
        packed_positions = positions.astype("<u4")
    else:
        non_zero = np.zeros(extent, bool)
        non_zero[positions] = True
        packed_positions = np.packbits(non_zero, bitorder="little")
    return b"".join([header, packed_positions.data, sums.ravel().data])


def unpack_keysketch(
    payload: memoryview, has_key_bytes: bool = False, counts_rows: bool = False
) -> KeyRegisters:
    """Read what `pack_keysketch` wrote. Every byte is checked before the cells are allocated.

    The payload does not say whether it has key bytes, or counts rows. The envelope's kind does.
    """
    try:
        return _read(payload, has_key_bytes, counts_rows)
    except ValueError as error:
        raise ValueError(f"the stored key sketch is invalid: {error}") from None


def _read(payload: memoryview, has_key_bytes: bool, counts_rows: bool) -> KeyRegisters:
    key_bytes = None
    if has_key_bytes and len(payload) >= _KEY_BYTES.size:
        key_bytes, payload = _KEY_BYTES.unpack_from(payload)[0], payload[_KEY_BYTES.size :]
    if len(payload) < _HEADER.size:
        raise ValueError(f"expected a header of {_HEADER.size} bytes, found {len(payload)}")
    seed, m, capacity, count, extent = _HEADER.unpack_from(payload)
    registers = KeyRegisters(key_parameters(m, seed), capacity, key_bytes, counts_rows)
    if extent > registers.size:
        raise ValueError(f"expected up to {registers.size:,} cells, found {extent:,}")
    listed = _positions_are_listed(count, extent)
    sums_start = _HEADER.size + (4 * count if listed else -(-extent // 8))
    if len(payload) != (expected := sums_start + 4 * registers.width * count):
        raise ValueError(f"expected {expected:,} bytes for its cells, found {len(payload):,}")

    packed_positions = payload[_HEADER.size : sums_start]
    if listed:
        positions = np.frombuffer(packed_positions, "<u4").astype(np.intp)
    else:
        positions = np.flatnonzero(
            np.unpackbits(np.frombuffer(packed_positions, np.uint8), bitorder="little")
        )
    matches_header = len(positions) == count and _extent(positions) == extent
    if not matches_header or (positions[1:] <= positions[:-1]).any():
        raise ValueError("the places of its cells are out of order, or disagree with its header")
    sums = np.frombuffer(payload[sums_start:], "<u4").reshape(-1, registers.width)
    if sums.max(initial=0) >= P:
        raise ValueError("a cell's value is outside the field")
    if not is_non_zero(sums).all():
        raise ValueError("a stored cell is empty")
    registers.fill(positions, sums)
    return registers


def _extent(positions: NDArray[np.intp]) -> int:
    return int(positions[-1]) + 1 if len(positions) else 0


def _positions_are_listed(count: int, extent: int) -> bool:
    """Return whether a list of 32-bit positions is smaller than a bitmap."""
    return 32 * count < extent
