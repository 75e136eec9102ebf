"""Applies a batch to registers, on several threads if it is long, and all or not at all."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ._checks import whole_number
from .columns import is_plain_array
from .errors import BadValueError
from .keys import quick_keys
from .registers import Registers
from .updates import Updates

SLICE = 2**18
"""Updates read at a time: few enough to stay in the cache, enough to hide Python's overhead."""

_MAX_THREADS = 2**16
_DIRECT = 2**20  # up to here, checking the whole batch first is cheaper than private registers
_UPDATES_PER_ROW = 64  # what a thread must add to repay merging its registers


def available_threads() -> int:
    """The CPUs that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def add(registers: Registers, keys: Any, values: Any, threads: int | None) -> None:
    """`add_updates` for a user's arguments. Plain small batches go straight to the kernel."""
    field, plain = registers.parameters.field, quick_keys(keys)
    if plain is not None and len(plain) <= _DIRECT:
        _check(threads)
        if type(values) is int:
            return registers.scatter(plain, field.operand(values))
        if is_plain_array(values) and values.shape == plain.shape:
            return registers.scatter(plain, field.operands(values))
    return add_updates(registers, Updates(keys, values, field.operands, field), threads)


def _check(threads: int | None) -> int | None:
    return None if threads is None else whole_number("threads", threads, 1, _MAX_THREADS)


def add_updates(registers: Registers, updates: Updates, threads: int | None) -> None:
    """Add the updates. If anything is raised, Ctrl-C included, none of them has been added."""
    length, threads = len(updates), _check(threads)
    if length <= _DIRECT:
        registers.scatter(*updates.read(0, length))
        return

    worthwhile = length // max(2 * SLICE, _UPDATES_PER_ROW * registers.parameters.m)
    shares = _Shares(registers, updates)
    helpers = max(1, min(threads or available_threads(), worthwhile)) - 1
    with ThreadPoolExecutor(max(helpers, 1)) as pool:
        try:
            others = [pool.submit(shares.work) for _ in range(helpers)]
            total = shares.work()
        finally:
            shares.stop()
    for other in others:
        total.add(other.result().elements())
    if shares.bad_values:
        raise min(shares.bad_values, key=lambda error: error.position)
    registers.add(total.elements())


class _Shares:
    """Hands out slices in order, each to whichever thread is free."""

    def __init__(self, registers: Registers, updates: Updates) -> None:
        self._parameters = registers.parameters
        self._updates = updates
        self._starts = list(range(0, len(updates), SLICE))[::-1]
        self.bad_values: list[BadValueError] = []

    def stop(self) -> None:
        self._starts.clear()

    def work(self) -> Registers:
        """Take slices until none is left, into registers of this thread's own."""
        private = Registers(self._parameters)
        try:
            while (start := self._take()) is not None:
                private.scatter(*self._updates.read(start, start + SLICE))
        except BadValueError as error:
            self.bad_values.append(error)
        finally:
            self.stop()
        return private

    def _take(self) -> int | None:
        try:
            return self._starts.pop()
        except IndexError:
            return None
