"""Opens a user's table and scans it on worker threads, with an optional progress display."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar

import pyarrow as pa

from fpcsa_np.arrow.arrays import Positions
from fpcsa_np.engine.scan import BatchPosition, State, scan
from fpcsa_np.engine.serialize.envelope import stored_kind
from fpcsa_np.sources.opening import TableLike, open_table, path_of
from fpcsa_np.sources.table import Table

ProgressDisplay = Callable[
    [str, int | None], contextlib.AbstractContextManager[Callable[[int], object]]
]
"""Shows the progress of one scan.

It takes the table's name and its number of rows, if that is known, and returns a context manager.
That gives a callback, which the worker threads call with the number of rows in each finished batch.
"""

progress_display: ContextVar[ProgressDisplay | None] = ContextVar("progress_display", default=None)


@contextlib.contextmanager
def showing_progress(display: ProgressDisplay | None) -> Iterator[None]:
    """Report the scans inside this block to `display`; with None, report them nowhere."""
    token = progress_display.set(display)
    try:
        yield
    finally:
        progress_display.reset(token)


def scan_table(
    table: Table,
    columns: Sequence[str],
    start: Callable[[], State],
    add: Callable[[State, pa.RecordBatch, BatchPosition], None],
    threads: int,
    dictionary_columns: Sequence[str] = (),
    *,
    positions: Positions | None = None,
    keys: pa.Table | None = None,
) -> list[State]:
    """Pass every batch of these columns to `add`, and return the state of each worker.

    Args:
        start: Makes a worker's empty state.
        add: Adds a batch to a worker's state. The position's `origin` is the table that the batch
            came from, such as one file of a folder.
        dictionary_columns: Those that may come dictionary-encoded, where that is cheaper.
        positions, keys: Ask for only some of the rows, as in a `Request`.
    """
    parts = table.parts(
        columns,
        dictionary_columns=dictionary_columns,
        threads=threads,
        positions=positions,
        keys=keys,
    )
    rows = table.rows if positions is None else len(positions)
    with contextlib.ExitStack() as stack:
        # The next scan may allocate from another pool, and could not reuse this one's memory.
        stack.callback(pa.default_memory_pool().release_unused)
        stack.callback(parts.close)
        display = progress_display.get()
        advance = stack.enter_context(display(table.name, rows)) if display else None

        def add_and_report(state: State, batch: pa.RecordBatch, position: BatchPosition) -> None:
            add(state, batch, position)
            if advance:
                advance(len(batch))

        return scan(parts, start, add_and_report, threads)


def open_rows(
    table: TableLike | Table, wanted: Sequence[str] | None = None, **options: bool
) -> Table:
    """Open a table as `open_table` does, but refuse a stored sketch, set of groups or snapshot."""
    if kind := kind_stored_in(table):
        raise ValueError(f"{path_of(table)} is a {kind}, not a table; 'fpcsa info' describes it")
    return open_table(table, wanted, **options)


def kind_stored_in(table: object) -> str | None:
    """Return the stored kind, such as "snapshot", if this is the path of a stored object."""
    path = path_of(table)
    return None if path in (None, "-") else stored_kind(str(path))
