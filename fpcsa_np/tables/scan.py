"""The scan of a table, which someone may be watching."""

import contextlib
from collections.abc import Callable, Sequence
from contextvars import ContextVar

import pyarrow as pa

from fpcsa_np.engine.scan import BatchPosition, State, scan
from fpcsa_np.engine.serialize.envelope import stored_kind
from fpcsa_np.sources.opening import TableLike, open_table, path_of
from fpcsa_np.sources.table import Table

Watcher = Callable[[str, int | None], contextlib.AbstractContextManager[Callable[[int], object]]]
"""Given a table's name and rows, a context with a function to call as rows are done."""

progress_display: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def scan_table(
    table: Table,
    columns: Sequence[str],
    start: Callable[[], State],
    add: Callable[[State, pa.RecordBatch, BatchPosition], None],
    threads: int,
    coded: Sequence[str] = (),
) -> list[State]:
    """`scan` for these columns. A place's origin is the table that its batch came from."""
    parts = table.parts(columns, coded=coded, threads=threads)
    with contextlib.ExitStack() as stack:
        stack.callback(pa.default_memory_pool().release_unused)  # the next may use another pool
        stack.callback(parts.close)
        watch = progress_display.get()
        advance = stack.enter_context(watch(table.name, table.rows)) if watch else None

        def add_and_tell(state: State, batch: pa.RecordBatch, place: BatchPosition) -> None:
            add(state, batch, place)
            if advance:
                advance(len(batch))

        return scan(parts, start, add_and_tell, threads)


def open_rows(table: TableLike | Table, wanted: Sequence[str] | None = None, **how: bool) -> Table:
    """`open_table`, which refuses this package's own files."""
    if kind := kind_stored_in(table):
        raise ValueError(f"{path_of(table)} is a {kind}, not a table; 'fpcsa info' describes it")
    return open_table(table, wanted, **how)


def kind_stored_in(table: object) -> str | None:
    """What kind of stored object a user's argument is the path of, if any."""
    path = path_of(table)
    return None if path in (None, "-") else stored_kind(str(path))
