"""The parallel scan: the order of its batches, which failure it raises, and how it stops."""

import itertools
import signal
import threading
import time
from types import SimpleNamespace

import pytest

from fpcsa_np.base.parts import Part, RowError
from fpcsa_np.engine.scan import scan

pytestmark = pytest.mark.parametrize("threads", [1, 2, 7])

FIRST, SECOND = SimpleNamespace(name="first"), SimpleNamespace(name="second")


@pytest.fixture(autouse=True)
def _no_worker_is_left():
    yield
    assert not [t for t in threading.enumerate() if t.name.startswith("fpcsa")]


def parts_of(numbers, origin=FIRST):
    """Part n holds the rows from 10n, in two batches."""
    for n in numbers:
        yield Part([range(10 * n, 10 * n + 4), range(10 * n + 4, 10 * n + 10)], origin)


def keep(state, batch, position):
    state.append((position, batch))


def refusing(*bad):
    def add(state, batch, position):
        for row in set(bad).intersection(batch):
            raise RowError("bad", batch.index(row), "x")

    return add


@pytest.mark.parametrize("count", [0, 1, 2, 50])
def test_each_batch_is_added_once_and_positions_sort_in_input_order(count, threads):
    states = scan(parts_of(range(count)), list, keep, threads)
    assert 1 <= len(states) <= max(1, min(count, threads))
    added = sorted(itertools.chain(*states), key=lambda item: item[0].sort_key)
    assert [row for _, batch in added for row in batch] == list(range(10 * count))
    assert all(position.row <= position.min_rows_before <= batch[0] for position, batch in added)


def test_the_first_bad_row_is_named_though_a_later_one_fails_sooner(threads):
    later_failed, refuse = threading.Event(), refusing(36, 41)

    def add(state, batch, position):
        if 30 in batch and threads > 1:
            assert later_failed.wait(60)
        if 41 in batch:
            later_failed.set()
        refuse(state, batch, position)

    with pytest.raises(ValueError, match="first, data row 37, column 'x': bad"):
        scan(parts_of(itertools.count()), list, add, threads)


def test_rows_are_numbered_within_their_own_table(threads):
    parts = itertools.chain(parts_of(range(9)), parts_of(range(9, 30), SECOND))
    with pytest.raises(ValueError, match="second, data row 26,"):
        scan(parts, list, refusing(115, 200), threads)


@pytest.mark.parametrize(("bad", "message"), [((), "unreadable"), ((195,), "first, data row 196")])
def test_a_failure_to_list_waits_behind_the_parts_before_it(bad, message, threads):
    def parts():
        yield from parts_of(range(20))
        raise ValueError("unreadable")

    with pytest.raises(ValueError, match=message):
        scan(parts(), list, refusing(*bad), threads)


@pytest.mark.parametrize("last", [False, True])
def test_a_worker_that_cannot_start_ends_an_endless_scan(last, threads):
    started = itertools.count(1)

    def start():
        if next(started) == (threads if last else 1):
            raise MemoryError

    with pytest.raises(MemoryError):
        scan(parts_of(itertools.count()), start, refusing(), threads)


@pytest.mark.parametrize("error", [OSError, SystemExit])
def test_any_failure_stops_the_workers_in_later_parts(error, threads):
    def add(state, batch, position):
        if position.part == 0 and position.row == 500:
            raise error

    endless = (Part(itertools.repeat([0])) for _ in itertools.count())
    with pytest.raises(error):
        scan(endless, list, add, threads)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_stops_workers_in_the_middle_of_their_parts(threads, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    finished, working = [], threading.Barrier(threads, timeout=60)

    def batches():
        yield from itertools.repeat([0], 10**6)
        finished.append(True)

    def add(state, batch, position):
        if not position.row and not working.wait():
            time.sleep(0.05)  # for the calling thread to be waiting
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        scan((Part(batches()) for _ in range(3 * threads)), list, add, threads)
    assert not finished


def test_listing_stays_only_a_little_ahead_of_the_workers(threads):
    done = []

    def parts():
        for number in range(300):
            assert number - len(done) <= 2 * threads
            yield Part([[number]])

    scan(parts(), list, lambda state, batch, position: done.extend(batch), threads)
    assert sorted(done) == list(range(300))
