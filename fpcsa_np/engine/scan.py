"""The parallel scan that every count, snapshot, diff and long update runs on.

The input is split into *parts*, each a series of batches. A worker thread takes a whole part,
decodes it, and adds its batches to a *state* of its own, such as a private sketch.

The calling thread lists the parts, which is the only step that must be done in order. So only that
thread waits on a pipe or a database, and Ctrl-C can interrupt the wait. The scan changes nothing of
the caller's: the caller merges the states once all has gone well.
"""

import functools
import queue
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from fpcsa_np.base.checks import MAX_THREADS, whole_number
from fpcsa_np.base.parts import Part, RowError, usable_cpus
from fpcsa_np.errors import keep_user_line

State = TypeVar("State")


class BatchPosition(NamedTuple):
    """The position of a batch in a scan."""

    origin: Any
    """The table that its part came from, if any."""
    part: int
    """The index of its part in the scan."""
    row: int
    """The index of its first row within its part."""
    min_rows_before: int
    """A lower bound on the number of rows before it in the scan."""

    @property
    def sort_key(self) -> int:
        """A sort key below 2^63 for its first row, which puts rows in the order of the input."""
        return (self.part << 36) + self.row


def thread_count(threads: int | None) -> int:
    """Validate a user's `threads`. None means as many as the CPUs that this process may use."""
    if threads is not None:
        return whole_number("threads", threads, 1, MAX_THREADS)
    return usable_cpus()


def scan(
    parts: Iterable[Part],
    start: Callable[[], State],
    add: Callable[[State, Any, BatchPosition], None],
    threads: int,
) -> list[State]:
    """Add every batch of every part to some worker's state, and return the states.

    If several parts fail, the earliest one's error is raised, whatever the number of threads.

    Args:
        start: Makes a worker's empty state. There is always at least one worker.
        add: Adds a batch to a state.
        threads: The most workers to use. With 1, the calling thread does the work.
    """
    _encourage_page_reuse()
    run, parts = _Run(start, add), _defer_listing_error(parts)
    states = [run.work(enumerate(parts))] if threads == 1 else run.on_threads(parts, threads)
    run.raise_first_failure()
    return states


@functools.cache
def _encourage_page_reuse() -> None:
    """Make glibc reuse the memory of a batch's arrays, instead of mapping fresh pages for each.

    glibc reuses blocks up to the size of the largest that it has freed, if that is below 32 MiB.
    So it is enough to allocate one large block and free it.
    """
    np.empty(10 << 20, np.uint8)


def _defer_listing_error(parts: Iterable[Part]) -> Iterator[Part]:
    """Yield the parts, and turn an error in listing them into a last part that raises it.

    An error in an earlier part then takes precedence, as it would on one thread.
    """

    def failing(error: Exception) -> Iterator[Any]:
        yield from ()  # makes this a generator, which raises only when it is read
        raise error

    try:
        yield from parts
    except Exception as error:
        yield Part(failing(error))


class _Run(Generic[State]):
    """What the workers of one scan share: its callbacks, row counts and failures."""

    def __init__(
        self, start: Callable[[], State], add: Callable[[State, Any, BatchPosition], None]
    ):
        self._start, self._add = start, add
        self._progress: dict[int, tuple[Any, int]] = {}  # each part's origin and its rows so far
        self._failures: dict[int, BaseException] = {}  # by part; -1 for a worker's own failure
        self._last_wanted = float("inf")  # parts after this one are abandoned, because of a failure

    def on_threads(self, parts: Iterable[Part], threads: int) -> list[State]:
        """Queue the parts for a pool of workers. Each part adds a worker, up to `threads`."""
        waiting: queue.SimpleQueue[tuple[int, Part] | None] = queue.SimpleQueue()
        # Limits how far the listing of parts may run ahead of the workers.
        free_slots = threading.Semaphore(threads // 2)

        def queued_parts() -> Iterator[tuple[int, Part]]:
            for numbered in iter(waiting.get, None):
                free_slots.release()
                yield numbered

        @keep_user_line
        def run_worker() -> State:
            try:
                return self.work(queued_parts())
            except BaseException as error:
                self._fail(-1, error)
                raise
            finally:
                waiting.put(None)  # tells the next worker to stop too
                free_slots.release()

        with ThreadPoolExecutor(threads, thread_name_prefix="fpcsa") as pool:
            try:
                workers = [pool.submit(run_worker)]
                for number, part in enumerate(parts):
                    if 0 < number < threads:
                        workers.append(pool.submit(run_worker))
                    waiting.put((number, part))
                    free_slots.acquire()
                    if self._failures:
                        break
                waiting.put(None)
                return [worker.result() for worker in workers]
            except BaseException:
                self._last_wanted = -1
                waiting.put(None)
                raise

    def work(self, parts: Iterable[tuple[int, Part]]) -> State:
        """Run one worker: add numbered parts to a new state, until they end or one fails."""
        state = self._start()
        rows_before = 0  # rows in this worker's earlier parts, which all precede its current one
        for number, (batches, origin) in parts:
            row = 0
            self._progress[number] = origin, row
            if number > self._last_wanted:
                continue
            try:
                for batch in batches:
                    self._add(state, batch, BatchPosition(origin, number, row, rows_before + row))
                    row += len(batch)
                    self._progress[number] = origin, row
                    if number > self._last_wanted:
                        break
            except Exception as error:
                self._fail(number, error)
                break
            rows_before += row
        return state

    def _fail(self, number: int, error: BaseException) -> None:
        self._failures[number] = error
        self._last_wanted = min(self._last_wanted, number)

    def raise_first_failure(self) -> None:
        """Raise the earliest part's error, if any. A bad row gets its number within its table."""
        if not self._failures:
            return
        first = min(self._failures)
        error = self._failures[first]
        if not isinstance(error, RowError):
            raise error
        origin = self._progress[first][0]
        rows_before = sum(
            rows
            for number, (part_origin, rows) in self._progress.items()
            if number <= first and part_origin is origin
        )
        raise error.with_row_number(origin.name, rows_before) from None
