"""The interface of every reader: a schema, and the rows as Arrow batches, in parts.

A part is a run of rows that one worker reads while the others read theirs.
"""

from __future__ import annotations

import os
import stat
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Final, NamedTuple

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow.arrays import Positions
from fpcsa_np.arrow.types import Tag, tag_of
from fpcsa_np.base.parts import Part
from fpcsa_np.base.reading import ReadOptions

BATCH_ROWS = 1 << 18
"""Large enough to hide the cost of a Python call, small enough to stay in the last-level cache."""

DEFAULT_COLUMN = "key"
"""The name given to the only column of a file that names none."""


Batches = Iterable[pa.RecordBatch]


class Request(NamedTuple):
    """What a reader is asked for."""

    columns: list[str]
    """The names of the columns to read. Each is in the schema, and none is repeated."""
    dictionary_columns: Sequence[str]
    """The columns that may come dictionary-encoded, where that is cheaper to read."""
    threads: int
    """The number of workers that will read the parts."""
    union_rows: int = 0
    """The rows of the whole folder or list that this table is in; 0 if unknown or if it is alone.

    If it is not 0, other files keep the workers busy, so this one need not be split finely.
    """
    positions: Positions | None = None
    """Only the rows at these sorted indices. For a table that `reads_by_position`."""
    keys: pa.Table | None = None
    """Only the rows with one of these keys are needed, though others may come. A null matches a
    null. For a table that `finds_by_value` these columns, which are among those read."""


class PlainParquet(NamedTuple):
    """A local Parquet file that Polars may decode."""

    path: str
    size: int
    """The bytes to decode, in the columns that are read."""
    group_lengths: list[int]
    """The number of rows in each row group."""


AS_WRITTEN = pa.struct({"json text": pa.string(), "is quoted": pa.bool_()})
"""The type of JSON values that are not parsed. A string is unquoted, and a number not rounded."""


class JsonReading(NamedTuple):
    """How to read some of the paths of `with_fields` from JSON. Other formats have their types."""

    alike: Sequence[Sequence[str]] = ()
    """Groups of paths that hold one column, and so must give a value the same key. Among floats,
    the strings "NaN" and "Infinity" are text, and leave the other values floats."""
    as_written: Collection[str] = ()
    """Paths to give the type `AS_WRITTEN`."""
    repeated: Collection[str] = ()
    """Paths with few distinct values, to give as a dictionary of their text."""


class Table(ABC):
    """A table that is read in parts. A reader implements `_parts`.

    What the reader knows about its source is held in attributes, which a `Wrapper` passes on.

    Attributes:
        name: What messages call it. It is not a path, and holds no password.
        options: The user's reading options, with whatever was detected. `options.given` names the
            user's own.
        rows: The number of rows, if that is known without reading them.
        untyped: Every value is text that nobody has given a type, as in a CSV file.
        once: The rows come from a pipe or a stream, and are gone once they are read.
        paths: The files and folders on this machine that it reads.
        declares_columns: It has its columns even if it has no rows, unlike a JSON file.
        index_left_out: It had a pandas index without a name, which held more than row numbers.
    """

    def __init__(
        self,
        name: str,
        schema: pa.Schema,
        options: ReadOptions,
        *,
        rows: int | None = None,
        untyped: bool = False,
        once: bool = False,
        paths: Sequence[str] = (),
        declares_columns: bool = False,
        index_left_out: bool = False,
    ) -> None:
        self.name: Final = name
        self.schema: Final = schema
        self.options: Final = options
        self.rows: Final = rows
        self.untyped: Final = untyped
        self.once: Final = once
        self.paths: Final = tuple(paths)
        self.declares_columns: Final = declares_columns
        self.index_left_out: Final = index_left_out
        self._started = False

    def is_untyped(self, column: str) -> bool:
        """Whether this column is text that nobody has given a type, as a partition's value is."""
        fields = map(self.schema.field, self.schema.get_all_field_indices(column))
        return self.untyped or Tag.UNTYPED in map(tag_of, fields)

    def leaves(self) -> list[Table]:
        """Return the tables at the bottom of all wrappers: one for each file or frame."""
        return [self]

    def file_versions(self) -> list[tuple[int, int] | None]:
        """Return the size and time of each file. They differ between calls if one was written."""
        return list(map(_file_version, self.paths))

    def with_fields(self, paths: Sequence[str], reading: JsonReading | None = None) -> Table:
        """Return the table with these nested fields as columns, even if its schema lacks them."""
        return self

    def with_late_fields(self) -> Table:
        """Return the table with the fields of all its records, if its schema is from a sample."""
        return self

    def with_index_as_in(self, columns: Collection[str]) -> Table:
        """Return the table with the levels of its pandas index that a snapshot's columns hold."""
        return self

    def plain_parquet(self, columns: list[str]) -> PlainParquet | None:
        """Describe the file, if this is one in which Polars may decode these columns."""
        return None

    def reads_by_position(self, columns: Sequence[str]) -> bool:
        """Whether it can read these columns of some rows alone, given the rows' indices."""
        return False

    def finds_by_value(self, columns: Sequence[str]) -> bool:
        """Whether it can be asked for the rows that have certain values in these columns."""
        return False

    def close(self) -> None:  # noqa: B027
        """Let go of what is held between reads, such as a database's transaction."""

    def parts(
        self,
        columns: Sequence[str],
        *,
        dictionary_columns: Sequence[str] = (),
        threads: int = 1,
        union_rows: int = 0,
        positions: Positions | None = None,
        keys: pa.Table | None = None,
    ) -> Generator[Part]:
        """Read the columns with exactly these names, in this order, in batches that are not empty.

        Text may come in any of Arrow's three string types, whichever the schema has. `Request`
        describes the other arguments.
        """
        name_counts = Counter(self.schema.names)
        for column in columns:
            self._require_one_column(column, name_counts[column])
        if self.once and self._started:
            raise ValueError(f"{self.name} is a stream and can be read only once")
        self._started = True
        distinct = list(dict.fromkeys(columns))
        return self._selected_parts(
            Request(distinct, dictionary_columns, threads, union_rows, positions, keys)
        )

    def _require_one_column(self, column: str, count: int) -> None:
        """Raise unless `count`, the number of columns with this name, is 1."""
        if not count:
            raise ValueError(f"{self.name} has no column {column!r}")
        if count > 1:
            advice = "give each a name of its own"
            if self.untyped:
                advice += ", or number them with `source(header=False)` and `source(skip_rows=1)`"
            raise ValueError(f"{self.name} has {count} columns named {column!r}; {advice}")

    def _selected_parts(self, request: Request) -> Generator[Part]:
        """Yield the reader's parts, cut to the columns asked for, with the file named in errors."""
        with name_in_errors(self.name):
            for part in self._parts(request):
                # A wrapper hands on its members' parts, which keep their origin.
                batches, origin = part if isinstance(part, Part) else (part, self)
                yield Part(_select_and_slice(batches, request.columns, origin.name), origin)

    @abstractmethod
    def _parts(self, request: Request) -> Iterator[Batches | Part]:
        """Yield each part's batches, which hold at least the columns asked for.

        This runs on the calling thread, in order. The batches are iterated by a worker, perhaps
        after this has ended, so a part that is a generator is decoded beside the others.
        """


class Wrapper(Table):
    """A table that is made of others, and knows whatever they know about their sources."""

    def __init__(
        self,
        members: Sequence[Table],
        name: str,
        schema: pa.Schema,
        options: ReadOptions,
        *,
        rows: int | None = None,
        rereadable: bool = False,
    ) -> None:
        """`rereadable` says that it can be read again even if a member cannot."""
        self._wrapped = members
        # A member with no columns, such as an empty JSON file, says nothing about the others.
        with_columns = [member for member in members if len(member.schema)]
        super().__init__(
            name,
            schema,
            options,
            rows=rows,
            untyped=bool(with_columns) and all(member.untyped for member in with_columns),
            once=not rereadable and any(member.once for member in with_columns),
            paths=[path for member in members for path in member.paths],
            declares_columns=any(member.declares_columns for member in with_columns),
            index_left_out=any(member.index_left_out for member in members),
        )

    def leaves(self) -> list[Table]:
        return [leaf for member in self._wrapped for leaf in member.leaves()]

    def file_versions(self) -> list[tuple[int, int] | None]:
        return [version for member in self._wrapped for version in member.file_versions()]

    def close(self) -> None:
        for member in self._wrapped:
            member.close()


def _file_version(path: str) -> tuple[int, int] | None:
    """Return a regular file's size and modification time, or None for anything else."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return (status.st_size, status.st_mtime_ns) if stat.S_ISREG(status.st_mode) else None


def _select_and_slice(batches: Batches, columns: list[str], name: str) -> Iterator[pa.RecordBatch]:
    """Yield only these columns, in this order, in batches of 1 to `BATCH_ROWS` rows."""
    with name_in_errors(name):
        for batch in batches:
            selected = batch if batch.schema.names == columns else batch.select(columns)
            for start in range(0, batch.num_rows, BATCH_ROWS):
                yield selected.slice(start, BATCH_ROWS)


def split_positions(positions: Positions, lengths: Sequence[int]) -> list[Positions]:
    """Split sorted row indices among consecutive runs of rows, counting from each run's start.

    >>> split_positions(np.array([1, 5, 6]), [2, 3, 4])
    [array([1]), array([], dtype=int64), array([0, 1])]
    """
    starts = np.cumsum([0, *lengths])
    pieces = np.split(positions, np.searchsorted(positions, starts[1:]))
    return [piece - start for piece, start in zip(pieces[:-1], starts, strict=False)]


def join_positions(pieces: Sequence[Positions], lengths: Sequence[int]) -> Positions:
    """Undo `split_positions`. There must be at least one run."""
    starts = np.cumsum([0, *lengths[:-1]])
    return np.concatenate([piece + start for piece, start in zip(pieces, starts, strict=True)])


def part_per_batch(batches: Batches) -> Iterator[Batches]:
    """Make a part of each batch, or several of a long one. For readers that must go in order."""
    for batch in batches:
        for start in range(0, batch.num_rows, BATCH_ROWS):
            yield [batch.slice(start, BATCH_ROWS)]


@contextmanager
def name_in_errors(name: str) -> Iterator[None]:
    """Turn Arrow's errors about a file's content into a ValueError that names the file."""
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        if isinstance(error, OSError) and error.filename is not None:
            raise
        raise ValueError(f"{name} cannot be read: {str(error).strip()}") from error
