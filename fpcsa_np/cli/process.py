"""Sets up a process that is the command and nothing else: its streams, signals and tuning."""

import atexit
import errno
import gc
import io
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, TextIO

from fpcsa_np.base.files import remove_temporary_files
from fpcsa_np.cli.console import BAD_INPUT

_SECONDS_TO_UNWIND = 2.0


@contextmanager
def whole_process() -> Iterator[None]:
    """Run the command inside this block. The changes to the process are never undone."""
    _tune()
    if sys.stdout is sys.__stdout__:
        sys.stdout = _checked(sys.stdout, "standard output")
    if sys.stderr is sys.__stderr__ and sys.stderr is not None:
        sys.stderr = _checked(sys.stderr, "standard error")
    with _cleaning_up_at_signals():
        try:
            yield
        except OSError:  # Click could not print a usage error, and Python would exit with 1.
            sys.exit(BAD_INPUT)


def _tune() -> None:
    # Loading numba makes a great many objects that never die. Searching them for cycles, as they
    # load and again at exit, would be a quarter of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # NumPy's BLAS is not used, but its threads would spin on the other cores as they start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Left to itself, Polars decodes far further ahead than the workers need, and holds it all.
    os.environ.setdefault("POLARS_ROW_GROUP_PREFETCH_SIZE", str(max(2, os.cpu_count() or 1)))
    os.environ.setdefault("POLARS_DEFAULT_LINEARIZER_BUFFER_SIZE", "1")


def _checked(stream: TextIO | None, name: str) -> TextIO:
    """Return a replacement for a standard stream, in which a write is whole or raises.

    Unbuffered, Python's own ignores a short write. Buffered, it keeps what it could not write,
    fails again at exit, and changes the status to 120.
    """
    if stream is None:
        return io.TextIOWrapper(_WholeWrites(None, name), "utf-8", write_through=True)
    if stream.isatty():
        return stream
    stream.flush()
    writer = _WholeWrites(stream.fileno(), name)
    return io.TextIOWrapper(writer, stream.encoding, stream.errors, write_through=True)


class _WholeWrites(io.RawIOBase):
    """Writes to a descriptor, which is None if it is closed. Errors name the stream."""

    def __init__(self, descriptor: int | None, name: str) -> None:
        self._descriptor, self.name = descriptor, name

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        if self._descriptor is None:
            raise OSError(errno.EBADF, os.strerror(errno.EBADF))
        return self._descriptor

    def write(self, data: Any) -> int:
        rest = memoryview(data)
        while rest:
            try:
                rest = rest[os.write(self.fileno(), rest) :]
            except BlockingIOError:  # Another program left the pipe non-blocking, and it is full.
                time.sleep(0.005)
            except OSError as error:
                raise OSError(error.errno, error.strerror, self.name) from None
        return len(data)


@contextmanager
def _cleaning_up_at_signals() -> Iterator[None]:
    """Let SIGTERM and SIGHUP unwind the command as Ctrl-C does, and then end the process."""
    if os.name != "posix" or threading.current_thread() is not threading.main_thread():
        yield
        return
    # One that is ignored, as under nohup, stays so.
    numbers = [n for n in (signal.SIGTERM, signal.SIGHUP) if signal.getsignal(n) == signal.SIG_DFL]
    received: list[int] = []
    is_ending = False

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        # `timeout` sends two, and no signal may cut the cleanup short.
        if len(received) == 1 and not is_ending:
            raise KeyboardInterrupt

    _start_watchdog(numbers)
    try:
        for number in numbers:
            signal.signal(number, interrupt)
        yield
    finally:
        is_ending = True
        remove_temporary_files()
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
        if received:
            # Dying of the signal tells a supervisor that this was no failure of the command's.
            signal.raise_signal(received[0])
            _exit_at(received[0])  # The first process of a container is immune to it.


def _start_watchdog(numbers: list[signal.Signals]) -> None:
    """End the process soon after one of these signals, even if the main thread cannot unwind.

    It may be inside a library or a compilation, or waiting for a worker that is.
    """
    import fcntl

    # Above 2, so that the pipe does not stand in for a standard stream that is closed.
    ends = os.pipe()
    reader, writer = (fcntl.fcntl(end, fcntl.F_DUPFD_CLOEXEC, 3) for end in ends)
    for end in ends:
        os.close(end)
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer, warn_on_full_buffer=False)

    def watch() -> None:
        while (number := os.read(reader, 1)[0]) not in numbers:
            pass
        time.sleep(_SECONDS_TO_UNWIND)
        _exit_at(number)

    threading.Thread(target=watch, name="fpcsa-watchdog", daemon=True).start()


def _exit_at(number: int) -> NoReturn:
    """Exit at once, with the status that a shell reports for this signal."""
    remove_temporary_files()
    os._exit(128 + number)
