"""From whatever a user calls a table to a `Table`."""

import contextlib
import os
import re
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeAlias

import pyarrow as pa

from fpcsa_np.arrow.interop import is_instance
from fpcsa_np.base.reading import DEFAULT_QUOTE, ReadOptions
from fpcsa_np.base.typing import FrameLike, StrPath
from fpcsa_np.errors import keep_user_line, warn
from fpcsa_np.sources.dataframes import FrameTable, open_lazy
from fpcsa_np.sources.flatten import with_struct_fields
from fpcsa_np.sources.formats.detect import open_file
from fpcsa_np.sources.io import urls
from fpcsa_np.sources.io.filesystem import Disk, File, Location, table_around
from fpcsa_np.sources.io.streams import Input
from fpcsa_np.sources.table import Batches, Table, name_in_errors
from fpcsa_np.sources.union import Member, UnionTable

_DATABASE = re.compile(r"(?:postgres|postgresql|sqlite)(?:\+\w+)?://")
_REQUESTS_AT_ONCE = 16


@dataclass(frozen=True)
class Source:
    """What `source` returns. It holds nothing open, so it can be used again and again."""

    where: "TableLike"
    options: ReadOptions

    def __repr__(self) -> str:
        return f"source({name_of(self)!r})"

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any:
        """The rows in order, for whatever takes an Arrow table."""

        def batches() -> Batches:
            with contextlib.closing(table):
                for part in table.parts(table.schema.names):
                    yield from (batch.cast(table.schema) for batch in part.batches)

        table = open_table(self)
        reader = pa.RecordBatchReader.from_batches(table.schema, batches())
        return reader.__arrow_c_stream__(requested_schema)


TableLike: TypeAlias = StrPath | FrameLike | Source | Sequence["TableLike"]
"""A file, a folder, a glob, a URL, a table in memory or a `source`; or a list of those."""


def open_table(
    table: TableLike | Table,
    wanted: Sequence[str] | None = None,
    *,
    only: bool = False,
    feed: bool = False,
) -> Table:
    """Open a table. The caller closes it.

    Args:
        wanted: Columns that every part must have. Text with no format of its own has a header if
            columns are wanted, and is a key per line if none are. With None, its separators decide.
        only: A few columns will be read, for their values and not their type. Nested fields such
            as "data.id" are then columns even if not wanted, and a batch may have other types.
        feed: A Delta table is to be read as its change feed.

    >>> open_table({"id": [1, 2], "name": ["a", "b"]}).schema.names
    ['id', 'name']
    """
    if isinstance(table, Table):
        return table
    return _Opener(wanted, only, feed).open(table, ReadOptions())


@dataclass(frozen=True)
class _Opener:
    """The arguments of `open_table`, on their way down through lists and folders."""

    wanted: Sequence[str] | None
    only: bool
    feed: bool

    def open(self, where: Any, options: ReadOptions) -> Table:
        name, text = name_of(where), _text_of(where)
        if isinstance(where, Source):
            return self.open(where.where, where.options.over(options))
        if isinstance(where, list | tuple):
            return self._list(where, options)
        if is_database(where):
            options.refuse(name, "sheet")
            return self._flat(_open_database(str(text), options))
        if text is None:
            options.refuse(name, "sheet", "table", "query")
            if is_instance(where, "deltalake", "DeltaTable"):
                return self._delta(where, name, options)
            return self._flat(open_lazy(where, options) or FrameTable(where, options))
        with name_in_errors(name):
            if text == "-" or (os.path.exists(text) and not os.path.isdir(text)):
                _warn_if_in_log(text)
                return self._file(Input(text), options)
            return self._place(text, name, options)

    def _file(self, source: Input, options: ReadOptions) -> Table:
        with name_in_errors(source.name):
            table = open_file(source, options, self.wanted, only=self.only)
        source.forget_head()  # there may be thousands of files
        return self._flat(table)

    def _flat(self, table: Table) -> Table:
        return with_struct_fields(table, None if self.only else list(self.wanted or ()))

    def _delta(self, where: Any, name: str, options: ReadOptions) -> Table:
        from fpcsa_np.sources.formats.delta import open_delta

        return self._flat(open_delta(where, name, options, feed=self.feed))

    def _list(self, listed: Sequence[Any], options: ReadOptions) -> Table:
        if not listed:
            raise ValueError("the list of tables is empty")
        if [path_of(where) for where in listed].count("-") > 1:
            raise ValueError("standard input ('-') can be read only once")
        with contextlib.ExitStack() as stack:
            tables = [
                stack.enter_context(contextlib.closing(self.open(x, options))) for x in listed
            ]
            union = self._union(name_of(listed), list(map(Member, tables)), options)
            stack.pop_all()
        return union

    def _place(self, where: str, name: str, options: ReadOptions) -> Table:
        @keep_user_line
        def member(file: File) -> Member:
            with name_in_errors(file.name):
                source = Input(file.path, location.store.remote, file.name)
            return Member(self._file(source, options), file.partition)

        location = Location(where)
        if (file := location.lone_file()) is not None:
            return member(file).table
        if location.is_delta():
            options.refuse(name, "sheet", "table", "query")
            return self._delta(where, name, options)
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            each = pool.map if location.store.remote else map
            members = list(each(member, location.files()))
        return self._union(name, members, options)

    def _union(self, name: str, members: list[Member], options: ReadOptions) -> Table:
        return UnionTable(name, members, options, self.wanted or (), self.only)


def _warn_if_in_log(path: str) -> None:
    """A shell turns table/*.parquet into names, the dead files' among them."""
    if path.endswith(".parquet") and (problem := table_around(Disk(), os.path.dirname(path))):
        warn(problem)


def _open_database(where: str, options: ReadOptions) -> Table:
    if where.startswith("postgres") and urls.is_url(where):
        from fpcsa_np.sources.sql.postgres import PostgresTable

        return PostgresTable(where, options)
    from fpcsa_np.sources.sql.sqlite import SqliteTable, path_in

    return SqliteTable(path_in(where) if urls.is_url(where) else where, options)


def is_database(table: object) -> bool:
    """Whether this is a database's URL or an SQLite file."""
    text = _text_of(table) or ""
    if not os.path.isfile(text):
        return bool(_DATABASE.match(text))
    with open(text, "rb") as file:
        return file.read(16) == b"SQLite format 3\0"


def path_of(table: object) -> str | None:
    """The path on this machine that a table is given by, if it is."""
    text = _text_of(table)
    return None if text is None or urls.is_url(text) else text


def name_of(table: object) -> str:
    """What a message calls a table. It never holds a password.

    >>> name_of("postgresql://ann:secret@db/shop?password=secret")
    'postgresql://ann@db/shop'
    """
    if isinstance(table, Table):
        return table.name
    if isinstance(table, Source):
        return name_of(table.where)
    if isinstance(table, list | tuple) and table:
        return name_of(table[0]) + (f" and {len(table) - 1} more" if table[1:] else "")
    if (text := _text_of(table)) is None:
        return f"the {type(table).__name__}"
    return "standard input" if text == "-" else urls.redact(text) if urls.is_url(text) else text


def _text_of(table: object) -> str | None:
    while isinstance(table, Source):
        table = table.where
    return os.fsdecode(table) if isinstance(table, str | os.PathLike) else None


# A table's whereabouts, with what a user says about reading it.


def source(
    where: TableLike,
    *,
    format: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    skip_rows: int | None = None,
    header: bool | None = None,
    null: str | Iterable[str] = (),
    quote: str = DEFAULT_QUOTE,
    escape: str | None = None,
    date_format: str | None = None,
    sheet: str | None = None,
    table: str | None = None,
    query: str | None = None,
) -> Source:
    r"""A table with the options for reading it, to pass wherever a table is taken.

    An option that is left out is detected, and a doubt is an error that names it.

    Args:
        where: A file, a folder, a glob, a URL, "-" for standard input, or a list of them.
        format: "csv", "tsv", "lines", "jsonl", "parquet", "arrow", "npy", "npz" or "xlsx".
        encoding: A Python codec name. A file that is marked, or is plainly UTF-8, overrides it.
        delimiter: The character between cells.
        decimal: The decimal mark, "." or ",", of numbers that could be read either way.
        skip_rows: The number of lines above the header.
        header: Whether the first row names the columns. If not, they are "0", "1", ...
        null: The text of unquoted cells that are null, such as "NA". An empty cell is null too,
            unless "\\N" is among them. Naming "" also makes null the cells that a row leaves off.
        quote: The character around cells that hold a delimiter, or "" if there is none.
        escape: The character, usually "\\", that makes the next one part of the cell.
        date_format: How dates and times are written, in the codes of `strptime`.
        sheet: The name of a workbook's sheet.
        table: The name of a database's table.
        query: A query that a database answers with the rows.

    >>> import pathlib, fpcsa_np as fp
    >>> _ = pathlib.Path("old.csv").write_text("name\nJosé\n", "cp1252")
    >>> fp.diff_tables(fp.source("old.csv", encoding="cp1252"), {"name": ["José"]}).equal
    True
    """
    options = ReadOptions.from_user(
        format=format,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        skip_rows=skip_rows,
        header=header,
        null=tuple(null if isinstance(null, Iterable) and not isinstance(null, str) else [null]),
        quote=quote,
        escape=escape,
        date_format=date_format,
        sheet=sheet,
        table=table,
        query=query,
    )
    return Source(where, options)
