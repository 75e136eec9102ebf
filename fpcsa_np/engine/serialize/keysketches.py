"""A key sketch's payload: its parameters, where its non-zero cells are, and their sums.

    seed   m   capacity   cells   extent   places                     sums
    8      4   4          4       4        4 each, or a bit for all   16 each

Numbers are little-endian. `extent` is one past the last non-zero cell. The places are listed if
32 · cells < extent, and are otherwise a bitmap of `extent` bits, lowest first.
"""

import struct

import numpy as np

from fpcsa_np.engine.iblt import KeyRegisters, is_non_zero, key_parameters
from fpcsa_np.kernels.iblt import LANES, P

_HEADER = struct.Struct("<QIIII")


def pack_keysketch(registers: KeyRegisters) -> bytes:
    """The payload for these registers."""
    cells, parameters = registers.cells(), registers.parameters
    used = is_non_zero(cells)
    places = np.flatnonzero(used)
    count, extent = len(places), int(places[-1]) + 1 if len(places) else 0
    header = _HEADER.pack(parameters.seed, parameters.m, registers.capacity, count, extent)
    listed = 32 * count < extent
    where = places.astype("<u4") if listed else np.packbits(used[:extent], bitorder="little")
    return b"".join([header, where.data, cells.take(places, axis=0).ravel().data])


def unpack_keysketch(payload: memoryview) -> KeyRegisters:
    """The inverse of `pack_keysketch`. Every byte is checked before the registers are allocated."""
    try:
        return _read(payload)
    except ValueError as error:
        raise ValueError(f"the stored key sketch is invalid: {error}") from None


def _read(payload: memoryview) -> KeyRegisters:
    if len(payload) < _HEADER.size:
        raise ValueError(f"expected a header of {_HEADER.size} bytes, found {len(payload)}")
    seed, m, capacity, count, extent = _HEADER.unpack_from(payload)
    registers = KeyRegisters(key_parameters(m, seed), capacity)
    if extent > registers.size:
        raise ValueError(f"expected up to {registers.size:,} cells, found {extent:,}")
    listed = 32 * count < extent
    split = _HEADER.size + (4 * count if listed else -(-extent // 8))
    if len(payload) != (expected := split + 4 * LANES * count):
        raise ValueError(f"expected {expected:,} bytes for its cells, found {len(payload):,}")

    where = np.frombuffer(payload[_HEADER.size : split], "<u4" if listed else np.uint8)
    bitmap = None if listed else np.unpackbits(where, bitorder="little")
    places = where.astype(np.intp) if bitmap is None else np.flatnonzero(bitmap)
    end = places[-1] + 1 if len(places) else 0
    if (len(places), end) != (count, extent) or (places[1:] <= places[:-1]).any():
        raise ValueError("the places of its cells are out of order, or disagree with its header")
    sums = np.frombuffer(payload[split:], "<u4").reshape(-1, LANES)
    if sums.max(initial=0) >= P:
        raise ValueError("a cell's value is outside the field")
    if not is_non_zero(sums).all():
        raise ValueError("a stored cell is empty")
    registers.fill(places, sums)
    return registers
