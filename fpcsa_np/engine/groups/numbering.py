"""Groups' 64-bit keys, numbered in order of first appearance."""

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.kernels.grouping import number_groups
from fpcsa_np.keys.primitives import Keys

MAX_GROUPS = 2**24

_SLOTS_PER_GROUP = 4
_NO_ROWS = np.empty(0, np.int64)


def check_count(groups: int) -> None:
    """Refuse more groups than the limit."""
    if groups > MAX_GROUPS:
        raise ValueError(f"there are more than {MAX_GROUPS:,} groups, which is the limit")


class Numbering:
    """A hash table that grows. It starts from distinct keys, and is built when first needed."""

    def __init__(self, keys: Keys | None = None) -> None:
        self._known = np.empty(0, np.uint64) if keys is None else keys
        self._count = len(self._known)
        self._slots: NDArray[np.uint32] | None = None

    def __len__(self) -> int:
        return self._count

    @property
    def keys(self) -> Keys:
        """The keys so far. Later additions leave the array as it is."""
        return self._known[: self._count]

    def find(self, groups: Keys) -> NDArray[np.uint32]:
        """Each group's number, or ABSENT."""
        numbers = np.empty(len(groups), np.uint32)
        number_groups(groups, self._table(), self._known, self._count, numbers, _NO_ROWS)
        return numbers

    def add(self, groups: Keys) -> tuple[NDArray[np.uint32], NDArray[np.int64]]:
        """Each row's number, and the first row of each group that is new."""
        numbers, firsts = np.empty(len(groups), np.uint32), np.empty(len(groups), np.int64)
        done, before = 0, self._count
        while True:
            slots, new = self._table(), firsts[self._count - before :]
            rows, count = number_groups(
                groups[done:], slots, self._known, self._count, numbers[done:], new
            )
            new[: count - self._count] += done
            done, self._count = done + rows, count
            if done == len(groups):
                return numbers, firsts[: count - before]
            check_count(count + 1)
            self._build(min(1 << count.bit_length(), MAX_GROUPS))

    def _table(self) -> NDArray[np.uint32]:
        return self._build(self._count) if self._slots is None else self._slots

    def _build(self, room: int) -> NDArray[np.uint32]:
        room, count = 1 << (max(room, 256) - 1).bit_length(), self._count
        slots = np.zeros(_SLOTS_PER_GROUP * room, np.uint32)
        known = np.empty(min(room, MAX_GROUPS), np.uint64)
        numbers, firsts = np.empty(count, np.uint32), np.empty(count, np.int64)
        number_groups(self.keys, slots, known, 0, numbers, firsts)
        self._known, self._slots = known, slots
        return slots
