"""The base class for reading a database's table or query through ADBC."""

import contextlib
from abc import abstractmethod
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import pyarrow as pa

from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.sources.io import urls
from fpcsa_np.sources.sql.query_text import Dialect, without_ending
from fpcsa_np.sources.table import Batches, Request, Table, part_per_batch

Result = TypeVar("Result")

_LISTED_TABLES = 20


class DatabaseTable(Table):
    """A table or a query, as it stood when it was opened.

    One read-only transaction lasts from opening to closing, so every pass sees the same rows.
    """

    BEGIN: ClassVar[tuple[str, ...]]
    """The statements that set the connection up and start the transaction."""
    TABLES: ClassVar[str]
    """The query that lists the table names that a user could give."""
    BATCHING: ClassVar[dict[str, str]]
    """The driver's options that set the size of a batch."""

    def __init__(
        self,
        url: str,
        shown: str,
        options: ReadOptions,
        connect: Callable[[], Any],
        paths: Sequence[str] = (),
    ):
        """`url` is used to remove secrets from errors; messages call the database `shown`."""
        self._url, self._resources = url, contextlib.ExitStack()
        self._name = shown if options.table is None else f"{options.table!r} in {shown}"
        self._problem = f"{self._name} cannot be read"
        try:
            self._connect(connect, shown)
            self._execute(*self.BEGIN)
            self._relation = self._relation_for(options, shown)
            schema = self._describe()
            super().__init__(self._name, schema, self._options_for_text(options), paths=paths)
        except BaseException:
            self.close()
            raise

    def file_versions(self) -> list[tuple[int, int] | None]:
        """Return no versions: the transaction sees the same rows whatever is written meanwhile."""
        return []

    def close(self) -> None:
        self._resources.close()

    def _connect(self, connect: Callable[[], Any], shown: str) -> None:
        from adbc_driver_manager import AdbcConnection

        def connection() -> Any:
            return AdbcConnection(self._resources.enter_context(connect()))

        opened = urls.redact_errors(self._url, f"cannot connect to {shown}", connection)
        self._connection = self._resources.enter_context(opened)

    def _relation_for(self, options: ReadOptions, shown: str) -> str:
        """Return the SQL to put after FROM, or raise an error that lists the tables."""
        if options.query is not None:
            # Without the line break, a comment that is left would hide the parenthesis.
            return f"({without_ending(options.query, self._dialect())}\n) AS query"
        if options.table is not None and (quoted_name := self._find(options.table)):
            return quoted_name
        names = [repr(row[0]) for row in self._rows(self.TABLES)]
        listed = ", ".join(names[:_LISTED_TABLES])
        if len(names) > _LISTED_TABLES:
            listed += " and more"
        problem = (
            "is a database; say what to read with `source(table=)` or `source(query=)`"
            if options.table is None
            else f"has no table {options.table!r}"
        )
        raise ValueError(f"{shown} {problem}; it has {listed or 'no tables'}")

    @abstractmethod
    def _dialect(self) -> Dialect:
        """Return how this connection reads strings, names and comments."""

    def _options_for_text(self, options: ReadOptions) -> ReadOptions:
        """Return the options by which the table's text is parsed.

        A delimiter is meant for the other side of a diff, and ";" would put 1.234 in doubt.
        """
        return replace(options, delimiter=None)

    def _execute(self, *statements: str) -> None:
        for statement in statements:
            list(self._run(statement))

    def _run(self, sql: str, parameters: pa.RecordBatch | None = None) -> Generator[Any]:
        """Yield a statement's schema, and then its batches. Closing the table ends it too."""
        results = self._results(sql, parameters)
        self._resources.callback(results.close)
        return results

    def _results(self, sql: str, parameters: pa.RecordBatch | None) -> Generator[Any]:
        from adbc_driver_manager import AdbcStatement, Error

        def start() -> pa.RecordBatchReader:
            statement.set_options(**self.BATCHING)
            statement.set_sql_query(sql)
            if parameters is not None:
                statement.bind(parameters)
            return pa.RecordBatchReader.from_stream(statement.execute_query()[0])

        def wait_for(call: Callable[[], Result]) -> Result:
            """Run a driver call on another thread, since it would ignore Ctrl-C on this one."""
            future = executor.submit(urls.redact_errors, self._url, self._problem, call)
            try:
                return future.result()
            except KeyboardInterrupt:
                with contextlib.suppress(Error):
                    statement.cancel()
                wait([future])
                raise

        with (
            AdbcStatement(self._connection) as statement,
            ThreadPoolExecutor(1) as executor,
            wait_for(start) as reader,
        ):
            yield reader.schema
            while (batch := wait_for(lambda: next(reader, None))) is not None:
                yield batch

    def _schema_of(self, relation: str) -> pa.Schema:
        schema, *_ = self._run(f"SELECT * FROM {relation} LIMIT 0")
        return schema

    def _batches(
        self, sql: str, parameters: pa.RecordBatch | None = None
    ) -> Iterator[pa.RecordBatch]:
        with contextlib.closing(self._run(sql, parameters)) as results:
            next(results)
            yield from results

    def _rows(self, sql: str) -> list[tuple[Any, ...]]:
        columns = ([column.to_pylist() for column in batch.columns] for batch in self._batches(sql))
        return [row for batch in columns for row in zip(*batch, strict=True)]

    def _parts(self, request: Request) -> Iterator[Batches]:
        return part_per_batch(self._select(request.columns, request.keys))

    @abstractmethod
    def _find(self, table: str) -> str | None:
        """Return the table's quoted name, or None if there is no such table."""

    @abstractmethod
    def _describe(self) -> pa.Schema:
        """Return the schema of the batches that `_select` will give."""

    @abstractmethod
    def _select(self, columns: list[str], keys: pa.Table | None) -> Batches:
        """Read these columns: of all rows, or of at least those that have one of the `keys`."""
