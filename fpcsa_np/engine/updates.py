"""Validates a user's keys and values, and adds them to registers, completely or not at all.

A long input is read in slices, so that memory does not grow with it, and on several threads.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.arrow.interop import is_instance
from fpcsa_np.base.parts import Part
from fpcsa_np.base.typing import KeysLike, ValuesLike
from fpcsa_np.engine.iblt import KeyRegisters
from fpcsa_np.engine.registers import AnyRegisters
from fpcsa_np.engine.scan import BatchPosition, scan, thread_count
from fpcsa_np.errors import BadValueError
from fpcsa_np.fields.base import Field
from fpcsa_np.fields.bridge import check_membership
from fpcsa_np.keys import encode_column, key_column, quick_keys
from fpcsa_np.keys.columns import Column, as_column, is_plain_array
from fpcsa_np.keys.serializer import serialize_column
from fpcsa_np.keys.values import Integers, to_integers

Convert = Callable[[Integers], NDArray[Any]]

SLICE = 2**18
"""Updates read at a time: few enough to stay in the cache, enough to hide Python's overhead."""

# Up to this many updates, validating them all first is cheaper than filling private registers.
_MAX_DIRECT = 2**20
_PART_SIZE = 4 * SLICE
# Starting a thread and merging its registers takes a millisecond or two, so a thread must have a
# few milliseconds of work. An update of numbers in a small prime field takes about a nanosecond.
_UPDATES_PER_THREAD, _QUICK_UPDATES_PER_THREAD = 2**20, 2**23
_UPDATES_PER_REGISTER = 64  # a thread must add this many to be worth the merging of its registers


class Updates:
    """A user's keys and values, which are encoded a slice at a time.

    Args:
        values: One value for all keys, or one for each.
        convert: Turns the values, as exact integers, into operands.
        field: If given, values that are galois elements must belong to this field.
    """

    def __init__(
        self, keys: KeysLike, values: ValuesLike, convert: Convert, field: Field | None
    ) -> None:
        self._keys = key_column(keys)
        self._values = as_column(values)
        self._convert = convert
        if field is not None:
            check_membership(field, values if self._values is None else self._values)
        if self._values is None:
            self._shared_operand = convert(to_integers([values]))
        elif len(self._values) != len(self._keys):
            raise ValueError(
                f"keys and values differ in length: {len(self._keys):,} and {len(self._values):,}"
            )

    def __len__(self) -> int:
        return len(self._keys)

    @property
    def has_numeric_keys(self) -> bool:
        """Whether the keys are one array of numbers or times, which are quick to encode."""
        if isinstance(self._keys, np.ndarray):
            return self._keys.dtype.kind in "biufmM"
        if is_instance(self._keys, "pyarrow", "Array", "ChunkedArray"):
            import pyarrow as pa

            return bool(pa.types.is_primitive(self._keys.type))
        return isinstance(self._keys, range)

    def read(self, start: int, stop: int) -> tuple[NDArray[np.uint64], NDArray[Any]]:
        """Return a slice's 64-bit keys, and one operand per key or one for all.

        A null key gets the operand 0, so that it adds nothing.
        """
        keys, valid = encode_column(self._keys[start:stop])
        if self._values is None:
            operands = self._shared_operand
        else:
            try:
                operands = self._convert(to_integers(self._values[start:stop], valid))
            except BadValueError as error:
                raise BadValueError(error.reason, start + error.position) from None
        return keys, operands if valid is None else operands * valid

    def add_to(self, registers: AnyRegisters, rows: range) -> None:
        """Add a slice of the updates."""
        keys, operands = self.read(rows.start, rows.stop)
        scatter_column(registers, self._keys[rows.start : rows.stop], keys, operands)


def scatter_column(
    registers: AnyRegisters, column: Column, keys: NDArray[np.uint64], operands: NDArray[Any]
) -> None:
    """Add the updates to a column's 64-bit `keys`, with its bytes if the registers hold those."""
    if isinstance(registers, KeyRegisters) and registers.key_bytes:
        registers.scatter(keys, operands, serialize_column(column, registers.key_bytes))
    else:
        registers.scatter(keys, operands)


def add_user_updates(
    registers: AnyRegisters, keys: KeysLike, values: ValuesLike, threads: int | None
) -> None:
    """Add the arguments of `update`. Small batches of plain keys go straight to the kernel."""
    field, plain_keys = registers.parameters.field, quick_keys(keys)
    if plain_keys is not None and len(plain_keys) <= _MAX_DIRECT and not registers.key_bytes:
        if threads is not None:
            thread_count(threads)  # only to validate it
        if type(values) is int:
            return registers.scatter(plain_keys, field.operand(values))
        if is_plain_array(values) and values.shape == plain_keys.shape:
            return registers.scatter(plain_keys, field.operands(values))
    return add_updates(registers, Updates(keys, values, field.operands, field), threads)


def add_updates(registers: AnyRegisters, updates: Updates, threads: int | None) -> None:
    """Add the updates. An error adds none of them, and Ctrl-C adds all or none."""
    rows, threads = range(len(updates)), thread_count(threads)
    if len(rows) <= _MAX_DIRECT:
        updates.add_to(registers, rows)
        return

    def add_slice(private: AnyRegisters, batch: range, _: BatchPosition) -> None:
        updates.add_to(private, batch)

    def part_from(start: int) -> Part:
        slice_starts = rows[start : start + _PART_SIZE : SLICE]
        return Part([rows[first : first + SLICE] for first in slice_starts])

    parts = map(part_from, rows[::_PART_SIZE])
    is_quick = registers.is_quick and updates.has_numeric_keys
    per_thread = _QUICK_UPDATES_PER_THREAD if is_quick else _UPDATES_PER_THREAD
    useful_threads = len(rows) // max(per_thread, _UPDATES_PER_REGISTER * registers.parameters.m)
    total, *others = scan(parts, registers.blank, add_slice, max(1, min(threads, useful_threads)))
    for other in others:
        total.merge(other)
    registers.take_over(total)
