"""What every reader offers: a schema, and the rows as a stream of Arrow batches."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pyarrow as pa

BATCH_ROWS = 1 << 18
"""Large enough to hide the cost of a Python call, small enough to stay in the last-level cache."""

LONE_COLUMN = "key"
"""The name given to the only column of a file that names none."""


class Table:
    """A table that is read a batch at a time. A reader implements `_read`."""

    name: str
    """What messages call it."""
    schema: pa.Schema
    untyped: bool = False
    """Every cell is text that nobody has typed: CSV, TSV, lines."""
    rows: int | None = None
    """The number of rows, where it is known without reading them."""
    delimiter: str | None = None
    """What separates the cells of a text file."""
    decimal_mark: str | None = None
    """The decimal mark of numbers written as text, where the user has stated it."""
    one_pass: bool = False
    """The rows come from a pipe or a stream, and are gone once read."""
    few_values: Sequence[str] = ()
    """Columns that the caller will accept dictionary-encoded, where that is cheaper to read."""

    blank: Sequence[str] = ()
    """Columns with no values, whose type of float64 is only what pandas gives to nothing."""

    _started: bool = False

    def batches(self, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """Stream the columns with exactly these names, in this order. No batch is empty."""
        names = self.schema.names
        for column in columns:
            if column not in names:
                raise ValueError(f"{self.name} has no column {column!r}")
            if names.count(column) > 1:
                raise ValueError(
                    f"{self.name} has {names.count(column)} columns named {column!r}; "
                    "give each a name of its own"
                )
        if self.one_pass and self._started:
            raise ValueError(f"{self.name} is a stream and can be read only once")
        self._started = True
        batches = self._selected(list(columns))
        # A thread that waits on a pipe cannot be interrupted, so pipes are read in the caller's.
        return batches if self.one_pass else _read_ahead(batches)

    def _selected(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        # A batch of no columns cannot always tell its length, so one column is read regardless.
        distinct = list(dict.fromkeys(columns)) or self.schema.names[:1]
        with naming_damage(self.name):
            for batch in self._read(distinct):
                selected = batch.select(columns)
                for start in range(0, batch.num_rows, BATCH_ROWS):
                    yield selected.slice(start, min(BATCH_ROWS, batch.num_rows - start))

    def _read(self, columns: list[str]) -> Iterator[pa.RecordBatch]:
        """Yield batches that hold at least these columns, which exist and are distinct."""
        raise NotImplementedError


def match_column(wanted: str, available: Sequence[str]) -> str | None:
    """Find a column by its exact name, or else ignoring letter case and stray spaces.

    >>> match_column("order id", ["Order ID ", "price"])
    'Order ID '
    """
    matches = [name for name in available if name == wanted]
    matches = matches or [name for name in available if fold(name) == fold(wanted)]
    if len(matches) > 1:
        found = ", ".join(map(repr, matches))
        raise ValueError(f"the column name {wanted!r} is ambiguous: it matches {found}")
    return matches[0] if matches else None


def fold(word: str) -> str:
    """Reduce a name or a keyword to what a reader would call the same word."""
    return " ".join(unicodedata.normalize("NFKC", word).casefold().split())


def without_pandas_index(schema: pa.Schema) -> pa.Schema:
    """Leave out the columns in which pandas stores an index that has no name."""
    return pa.schema(
        field for field in schema if not re.fullmatch(r"__index_level_\d+__", field.name)
    )


@contextmanager
def naming_damage(name: str) -> Iterator[None]:
    """Put the file's name on Arrow's complaints about its content."""
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        if isinstance(error, OSError) and error.filename is not None:
            raise
        raise ValueError(f"{name} cannot be read: {str(error).strip()}") from error


def _read_ahead(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Decode the next batch on a thread while the caller works on this one."""
    with ThreadPoolExecutor(1, thread_name_prefix="fpcsa-read") as reader:
        pending = reader.submit(next, batches, None)
        while (batch := pending.result()) is not None:
            pending = reader.submit(next, batches, None)
            yield batch
