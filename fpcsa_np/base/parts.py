"""What a source hands to the scan: parts to read in parallel, and errors that name a row."""

import os
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable
from typing import Any, NamedTuple


class Part(NamedTuple):
    """A run of rows that a worker can read while others read theirs."""

    batches: Iterable[Any]
    """Lazy, so that the decoding is done by the worker. Each batch has a length."""
    origin: Any = None
    """The `sources.table.Table` that the rows came from, if any. Messages number rows within it."""


class BatchSource(ABC):
    """A table that the layers below `sources` can read, with `batches_in_order`.

    Arrow's C stream would not do: it has one schema, and turns any error into text.
    """

    @abstractmethod
    def _batches(self) -> Generator[Any]:
        """Yield every column of every row, in batches whose types may differ."""


def batches_in_order(source: BatchSource) -> Generator[Any]:
    """Read a source. This is a function because a method would be part of the public interface."""
    return source._batches()  # noqa: SLF001


def usable_cpus() -> int:
    """Return the number of CPUs that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class RowError(ValueError):
    """A bad row. The scan turns it into an error that gives the row's number in its table.

    Attributes:
        reason: What is wrong with the row.
        position: The row's index, from 0, in the batch being read or added.
        column: The name of the column at fault, if there is one.
    """

    def __init__(self, reason: str, position: int, column: str | None = None) -> None:
        super().__init__(reason, position, column)
        self.reason, self.position, self.column = reason, position, column

    def with_row_number(self, name: str, rows_before: int) -> ValueError:
        """Return the error for the user, given the table's name and its rows before the batch."""
        column = "" if self.column is None else f", column {self.column!r}"
        row = rows_before + self.position + 1
        return ValueError(f"{name}, data row {row}{column}: {self.reason}")
