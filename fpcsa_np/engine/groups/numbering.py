"""Numbers groups by their 64-bit keys, in order of first appearance."""

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.kernels.grouping import number_groups
from fpcsa_np.keys.primitives import Keys

MAX_GROUPS = 2**24

_SLOTS_PER_GROUP = 4
_LOOK_UP_ONLY = np.empty(
    0, np.int64
)  # in place of the first rows, tells the kernel to add no group


def check_count(groups: int) -> None:
    """Raise a ValueError if there are more groups than `MAX_GROUPS`."""
    if groups > MAX_GROUPS:
        raise ValueError(f"there are more than {MAX_GROUPS:,} groups, which is the limit")


class Numbering:
    """A growing hash table from a group's 64-bit key to its number.

    Any `keys` that it starts from must be distinct. The table is built only when first needed.
    """

    def __init__(self, keys: Keys | None = None) -> None:
        self._known = np.empty(0, np.uint64) if keys is None else keys
        self._count = len(self._known)
        self._slots: NDArray[np.uint32] | None = None

    def __len__(self) -> int:
        return self._count

    @property
    def keys(self) -> Keys:
        """The keys so far, by number. Later additions do not change the returned array."""
        return self._known[: self._count]

    def find(self, groups: Keys) -> NDArray[np.uint32]:
        """Return each key's number, or `grouping.ABSENT` for an unknown key."""
        numbers = np.empty(len(groups), np.uint32)
        number_groups(groups, self._table(), self._known, self._count, numbers, _LOOK_UP_ONLY)
        return numbers

    def add(self, groups: Keys) -> tuple[NDArray[np.uint32], NDArray[np.int64]]:
        """Number any new keys. Return each row's number, and the first row of each new group."""
        numbers, first_rows = np.empty(len(groups), np.uint32), np.empty(len(groups), np.int64)
        rows_done, count_before = 0, self._count
        while True:
            slots, new_first_rows = self._table(), first_rows[self._count - count_before :]
            rows, count = number_groups(
                groups[rows_done:],
                slots,
                self._known,
                self._count,
                numbers[rows_done:],
                new_first_rows,
            )
            new_first_rows[: count - self._count] += rows_done
            rows_done, self._count = rows_done + rows, count
            if rows_done == len(groups):
                return numbers, first_rows[: count - count_before]
            # The kernel stopped at a new group for which there was no room.
            check_count(count + 1)
            self._build(min(1 << count.bit_length(), MAX_GROUPS))

    def _table(self) -> NDArray[np.uint32]:
        return self._build(self._count) if self._slots is None else self._slots

    def _build(self, capacity: int) -> NDArray[np.uint32]:
        """Rebuild the table with room for at least `capacity` groups, and return its slots."""
        capacity, count = 1 << (max(capacity, 256) - 1).bit_length(), self._count
        slots = np.zeros(_SLOTS_PER_GROUP * capacity, np.uint32)
        known = np.empty(min(capacity, MAX_GROUPS), np.uint64)
        numbers, first_rows = np.empty(count, np.uint32), np.empty(count, np.int64)
        number_groups(self.keys, slots, known, 0, numbers, first_rows)
        self._known, self._slots = known, slots
        return slots
