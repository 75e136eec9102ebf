"""What a source hands to the scan."""

import os
from collections.abc import Iterable
from typing import Any, NamedTuple


class Part(NamedTuple):
    """A run of rows that a worker can read while others read theirs."""

    batches: Iterable[Any]
    """Lazy, so that the decoding is done by the worker. Each batch has a length."""
    origin: Any = None
    """The table within which the rows are numbered, if any. It has a `name`."""


def usable_cpus() -> int:
    """Return the number of CPUs that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class RowError(ValueError):
    """A bad row, counted from 0 in the batch being read or added. The scan finds its number."""

    origin: Any = None
    """Set by a table that meets the row while listing its parts, and so outside any."""

    def __init__(self, reason: str, position: int, column: str | None = None) -> None:
        super().__init__(reason, position, column)
        self.reason, self.position, self.column = reason, position, column

    def located(self, name: str, rows_before: int) -> ValueError:
        """The error as a user should see it."""
        column = "" if self.column is None else f", column {self.column!r}"
        row = rows_before + self.position + 1
        return ValueError(f"{name}, data row {row}{column}: {self.reason}")
