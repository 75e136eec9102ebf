"""What every reader offers: a schema, and the rows as Arrow batches, in parts."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Final, NamedTuple

import pyarrow as pa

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
    """They exist and are distinct."""
    coded: Sequence[str]
    """Those that may come dictionary-encoded, where that is cheaper to read."""
    threads: int
    """How many will read the parts."""
    among: int = 0
    """The rows of the larger table, if this is one of its files. Others keep the workers busy."""


class Table(ABC):
    """A table that is read in parts. A reader implements `_parts`; callers set nothing."""

    def __init__(
        self,
        name: str,
        schema: pa.Schema,
        options: ReadOptions,
        *,
        rows: int | None = None,
        untyped: bool = False,
        once: bool = False,
    ) -> None:
        self.name: Final = name  # what messages call it
        self.schema: Final = schema
        self.options: Final = options  # the user's, and whatever was detected
        self.rows: Final = rows  # where that is known without reading them
        self.untyped: Final = untyped  # every cell is text that nobody has typed
        self.once: Final = once  # the rows come from a pipe or a stream, and are gone once read
        self._started = False

    def is_untyped(self, column: str) -> bool:
        """Whether this column is text that nobody has typed, as a partition's value is."""
        fields = map(self.schema.field, self.schema.get_all_field_indices(column))
        return self.untyped or Tag.UNTYPED in map(tag_of, fields)

    def with_fields(self, paths: Sequence[str]) -> Table:
        """The table with these nested fields too, if its schema may not list all that it holds."""
        return self

    def plain_parquet(self, columns: list[str]) -> tuple[str, int] | None:
        """The path and these columns' bytes, if this is a file that Polars may be given."""
        return None

    def close(self) -> None:  # noqa: B027
        """Let go of what is held between reads, such as a database's transaction."""

    def parts(
        self, columns: Sequence[str], *, coded: Sequence[str] = (), threads: int = 1, among: int = 0
    ) -> Generator[Part]:
        """The columns with exactly these names, in this order, in batches that are not empty.

        Text may come in any of Arrow's three string types, whichever the schema has.
        """
        named = Counter(self.schema.names)
        for column in columns:
            if not named[column]:
                raise ValueError(f"{self.name} has no column {column!r}")
            if named[column] > 1:
                other = ", or number them with `source(header=False)` and `source(skip_rows=1)`"
                raise ValueError(
                    f"{self.name} has {named[column]} columns named {column!r}; "
                    f"give each a name of its own{other if self.untyped else ''}"
                )
        if self.once and self._started:
            raise ValueError(f"{self.name} is a stream and can be read only once")
        self._started = True
        return self._listed(Request(list(dict.fromkeys(columns)), coded, threads, among))

    def _listed(self, request: Request) -> Generator[Part]:
        with name_in_errors(self.name):
            for part in self._parts(request):
                # A table made of others hands on their parts, which keep their origin.
                batches, origin = part if isinstance(part, Part) else (part, self)
                yield Part(_selected(batches, request.columns, origin.name), origin)

    @abstractmethod
    def _parts(self, request: Request) -> Iterator[Batches | Part]:
        """Yield each part's batches, which hold at least the columns asked for.

        This runs on the calling thread, in order. The batches are iterated by a worker, perhaps
        after this has ended, so a part that is a generator is decoded beside the others.
        """


def _selected(batches: Batches, columns: list[str], name: str) -> Iterator[pa.RecordBatch]:
    with name_in_errors(name):
        for batch in batches:
            selected = batch if batch.schema.names == columns else batch.select(columns)
            for start in range(0, batch.num_rows, BATCH_ROWS):
                yield selected.slice(start, BATCH_ROWS)


def part_per_batch(batches: Batches) -> Iterator[Batches]:
    """Parts for batches that can only be read in order: a part each, or several if long."""
    for batch in batches:
        for start in range(0, batch.num_rows, BATCH_ROWS):
            yield [batch.slice(start, BATCH_ROWS)]


@contextmanager
def name_in_errors(name: str) -> Iterator[None]:
    """Put the file's name on Arrow's complaints about its content."""
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OSError) as error:
        if isinstance(error, OSError) and error.filename is not None:
            raise
        raise ValueError(f"{name} cannot be read: {str(error).strip()}") from error


# Finding a table's columns by the names that a user gives.
