"""The one scan: each worker takes a part from decoding to a state of its own.

The calling thread lists the parts, which is the only step that must be done in order. So it alone
waits on a pipe or a database, where Ctrl-C can reach it. Nothing of the caller's is changed: it
adds the states up once all has gone well.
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
    """Where a batch lies."""

    origin: Any
    part: int
    row: int
    """Its first row, within its part."""
    at_least: int
    """No fewer rows than this come before it in the scan."""

    @property
    def order(self) -> int:
        """A number below 2^63 for its first row, which sorts as the rows do."""
        return (self.part << 36) + self.row


def thread_count(threads: int | None) -> int:
    """A user's `threads`, checked; by default the CPUs that this process may run on."""
    if threads is not None:
        return whole_number("threads", threads, 1, MAX_THREADS)
    return usable_cpus()


def scan(
    parts: Iterable[Part],
    start: Callable[[], State],
    add: Callable[[State, Any, BatchPosition], None],
    threads: int,
) -> list[State]:
    """Give every batch to `add`, and return the workers' states: at least one.

    Of several failures, the one in the earliest part is raised, whatever the number of threads.
    """
    _keep_pages()
    run, parts = _Run(start, add), _failing_in_turn(parts)
    states = [run.work(enumerate(parts))] if threads == 1 else run.on_threads(parts, threads)
    run.raise_first_failure()
    return states


@functools.cache
def _keep_pages() -> None:
    """Have glibc reuse a batch's arrays, and not map and fault in fresh pages for each.

    It does so for blocks up to the size of the largest that it has freed, if that is below 32 MiB.
    """
    np.empty(10 << 20, np.uint8)


def _failing_in_turn(parts: Iterable[Part]) -> Iterator[Part]:
    """A failure to list the next part waits behind any in the parts before it."""

    def failing(error: Exception) -> Iterator[Any]:
        yield from ()
        raise error

    try:
        yield from parts
    except Exception as error:
        yield Part(failing(error), getattr(error, "origin", None))


class _Run(Generic[State]):
    def __init__(
        self, start: Callable[[], State], add: Callable[[State, Any, BatchPosition], None]
    ):
        self._start, self._add = start, add
        self._rows: dict[int, tuple[Any, int]] = {}  # each part's origin and its rows so far
        self._failures: dict[int, BaseException] = {}
        self._last = float("inf")  # no later part is worth reading

    def on_threads(self, parts: Iterable[Part], threads: int) -> list[State]:
        waiting: queue.SimpleQueue[tuple[int, Part] | None] = queue.SimpleQueue()
        room = threading.Semaphore(threads // 2)  # for parts that are listed and not yet taken

        def taken() -> Iterator[tuple[int, Part]]:
            for numbered in iter(waiting.get, None):
                room.release()
                yield numbered

        @keep_user_line
        def serve() -> State:
            try:
                return self.work(taken())
            except BaseException as error:
                self._fail(-1, error)
                raise
            finally:
                waiting.put(None)  # the next worker ends too
                room.release()

        with ThreadPoolExecutor(threads, thread_name_prefix="fpcsa") as pool:
            try:
                workers = [pool.submit(serve)]
                for number, part in enumerate(parts):
                    if 0 < number < threads:
                        workers.append(pool.submit(serve))
                    waiting.put((number, part))
                    room.acquire()
                    if self._failures:
                        break
                waiting.put(None)
                return [worker.result() for worker in workers]
            except BaseException:
                self._last = -1
                waiting.put(None)
                raise

    def work(self, parts: Iterable[tuple[int, Part]]) -> State:
        state, before = self._start(), 0  # a worker takes its parts in order
        for number, (batches, origin) in parts:
            row = 0
            self._rows[number] = origin, row
            try:
                for batch in batches if number <= self._last else ():
                    self._add(state, batch, BatchPosition(origin, number, row, before + row))
                    row += len(batch)
                    self._rows[number] = origin, row
                    if number > self._last:
                        break
            except Exception as error:
                self._fail(number, error)
                break
            before += row
        return state

    def _fail(self, number: int, error: BaseException) -> None:
        self._failures[number] = error
        self._last = min(self._last, number)

    def raise_first_failure(self) -> None:
        if not self._failures:
            return
        first = min(self._failures)
        error = self._failures[first]
        if not isinstance(error, RowError):
            raise error
        origin = self._rows[first][0]
        before = sum(rows for n, (of, rows) in self._rows.items() if n <= first and of is origin)
        raise error.located(origin.name, before) from None
