"""A database's table or query through ADBC, as it stood when it was opened."""

import contextlib
from abc import abstractmethod
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, ClassVar, TypeVar

import pyarrow as pa

from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.sources.io import urls
from fpcsa_np.sources.table import Batches, Request, Table, part_per_batch

Result = TypeVar("Result")

_LISTED_TABLES = 20


class DatabaseTable(Table):
    """One read-only transaction lasts from opening to closing, so every pass sees the same rows."""

    BEGIN: ClassVar[str]
    TABLES: ClassVar[str]
    """The query for the names that a user could give."""
    BATCHING: ClassVar[dict[str, str]]

    def __init__(
        self,
        url: str,
        shown: str,
        options: ReadOptions,
        connect: Callable[[], Any],
        paths: Sequence[str] = (),
    ):
        self._url, self._open = url, contextlib.ExitStack()
        name = shown if options.table is None else f"{options.table!r} in {shown}"
        self._problem = f"{name} cannot be read"
        try:
            self._connect(connect, shown)
            list(self._run(self.BEGIN))
            self._relation = self._relation_for(options, shown)
            super().__init__(name, self._describe(), options, paths=paths)
        except BaseException:
            self.close()
            raise

    def file_versions(self) -> list[tuple[int, int] | None]:
        """None matters: the transaction shows the same rows whatever is written meanwhile."""
        return []

    def close(self) -> None:
        self._open.close()

    def _connect(self, connect: Callable[[], Any], shown: str) -> None:
        from adbc_driver_manager import AdbcConnection

        def connection() -> Any:
            return AdbcConnection(self._open.enter_context(connect()))

        opened = urls.redact_errors(self._url, f"cannot connect to {shown}", connection)
        self._connection = self._open.enter_context(opened)

    def _relation_for(self, options: ReadOptions, shown: str) -> str:
        if options.query is not None:
            # The line break ends a last comment.
            return f"({options.query.rstrip().rstrip(';')}\n) AS query"
        if options.table is not None and (found := self._find(options.table)):
            return found
        names = [repr(row[0]) for row in self._rows(self.TABLES)]
        listed = ", ".join(names[:_LISTED_TABLES]) + " and more" * (len(names) > _LISTED_TABLES)
        problem = (
            "is a database; say what to read with `source(table=)` or `source(query=)`"
            if options.table is None
            else f"has no table {options.table!r}"
        )
        raise ValueError(f"{shown} {problem}; it has {listed or 'no tables'}")

    def _run(self, sql: str) -> Generator[Any]:
        """A statement's schema, and then its batches. Closing the table ends it too."""
        results = self._results(sql)
        self._open.callback(results.close)
        return results

    def _results(self, sql: str) -> Generator[Any]:
        from adbc_driver_manager import AdbcStatement, Error

        def start() -> pa.RecordBatchReader:
            statement.set_options(**self.BATCHING)
            statement.set_sql_query(sql)
            return pa.RecordBatchReader.from_stream(statement.execute_query()[0])

        def wait_for(call: Callable[[], Result]) -> Result:
            """The driver is deaf to Ctrl-C, so it runs on another thread."""
            answer = helper.submit(urls.redact_errors, self._url, self._problem, call)
            try:
                return answer.result()
            except KeyboardInterrupt:
                with contextlib.suppress(Error):
                    statement.cancel()
                wait([answer])
                raise

        with (
            AdbcStatement(self._connection) as statement,
            ThreadPoolExecutor(1) as helper,
            wait_for(start) as reader,
        ):
            yield reader.schema
            while (batch := wait_for(lambda: next(reader, None))) is not None:
                yield batch

    def _schema_of(self, columns: str = "*") -> pa.Schema:
        schema, *_ = self._run(f"SELECT {columns} FROM {self._relation} LIMIT 0")
        return schema

    def _batches(self, sql: str) -> Iterator[pa.RecordBatch]:
        with contextlib.closing(self._run(sql)) as results:
            next(results)
            yield from results

    def _rows(self, sql: str) -> list[tuple[Any, ...]]:
        columns = ([column.to_pylist() for column in batch.columns] for batch in self._batches(sql))
        return [row for batch in columns for row in zip(*batch, strict=True)]

    def _parts(self, request: Request) -> Iterator[Batches]:
        return part_per_batch(self._select(request.columns))

    @abstractmethod
    def _find(self, table: str) -> str | None:
        """The quoted name, if there is such a table."""

    @abstractmethod
    def _describe(self) -> pa.Schema:
        """The types that `_select` will give."""

    @abstractmethod
    def _select(self, columns: list[str]) -> Batches:
        """All the rows of these columns."""
