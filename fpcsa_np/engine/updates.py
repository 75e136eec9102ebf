"""A batch of updates, checked and read a slice at a time so that memory does not grow with it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.base.parts import Part
from fpcsa_np.base.typing import KeysLike, ValuesLike
from fpcsa_np.engine.registers import AnyRegisters
from fpcsa_np.engine.scan import BatchPosition, scan, thread_count
from fpcsa_np.errors import BadValueError
from fpcsa_np.fields.base import Field
from fpcsa_np.fields.bridge import check_membership
from fpcsa_np.keys import encode_column, key_column, quick_keys
from fpcsa_np.keys.columns import as_column, is_plain_array
from fpcsa_np.keys.values import Integers, to_integers

Convert = Callable[[Integers], NDArray[Any]]


class Updates:
    """Keys with their values. `convert` turns exact integers into the caller's operands."""

    def __init__(self, keys: Any, values: Any, convert: Convert, field: Field | None) -> None:
        self._keys = key_column(keys)
        self._values = as_column(values)
        self._convert = convert
        if field is not None:
            check_membership(field, values if self._values is None else self._values)
        if self._values is None:
            self._shared = convert(to_integers([values]))
        elif len(self._values) != len(self._keys):
            raise ValueError(
                f"keys and values differ in length: {len(self._keys):,} and {len(self._values):,}"
            )

    def __len__(self) -> int:
        return len(self._keys)

    def read(self, start: int, stop: int) -> tuple[NDArray[np.uint64], NDArray[Any]]:
        """64-bit keys, and one operand per key or one for all. A null key's operand is 0."""
        keys, valid = encode_column(self._keys[start:stop])
        if self._values is None:
            operands = self._shared
        else:
            try:
                operands = self._convert(to_integers(self._values[start:stop], valid))
            except BadValueError as error:
                raise BadValueError(error.reason, start + error.position) from None
        return keys, operands if valid is None else operands * valid


# Applies a batch to registers, on several threads if it is long, and all or not at all.


SLICE = 2**18
"""Updates read at a time: few enough to stay in the cache, enough to hide Python's overhead."""

_DIRECT = 2**20  # up to here, checking the whole batch first is cheaper than private registers
_PART = 4 * SLICE
_UPDATES_PER_ROW = 64  # what a thread must add to repay merging its registers


def add(registers: AnyRegisters, keys: KeysLike, values: ValuesLike, threads: int | None) -> None:
    """`add_updates` for a user's arguments. Plain small batches go straight to the kernel."""
    field, plain = registers.parameters.field, quick_keys(keys)
    if plain is not None and len(plain) <= _DIRECT:
        if threads is not None:
            thread_count(threads)
        if type(values) is int:
            return registers.scatter(plain, field.operand(values))
        if is_plain_array(values) and values.shape == plain.shape:
            return registers.scatter(plain, field.operands(values))
    return add_updates(registers, Updates(keys, values, field.operands, field), threads)


def add_updates(registers: AnyRegisters, updates: Updates, threads: int | None) -> None:
    """Add the updates. If anything is raised, Ctrl-C included, none of them has been added."""
    rows, threads = range(len(updates)), thread_count(threads)
    if len(rows) <= _DIRECT:
        registers.scatter(*updates.read(0, len(rows)))
        return

    def add_slice(private: AnyRegisters, some: range, _: BatchPosition) -> None:
        private.scatter(*updates.read(some.start, some.stop))

    parts = (
        Part([rows[i : i + SLICE] for i in rows[start : start + _PART : SLICE]])
        for start in rows[::_PART]
    )
    worthwhile = len(rows) // (_UPDATES_PER_ROW * registers.parameters.m)
    total, *others = scan(parts, registers.blank, add_slice, max(1, min(threads, worthwhile)))
    for other in others:
        total.merge(other)
    registers.merge(total)
