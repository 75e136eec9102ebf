"""Explains the wait when the first kernel is compiled, in Python and in the command alike."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from dataclasses import dataclass

_log = logging.getLogger("fpcsa_np.kernels")


@dataclass
class _Notice:
    to_any_stream: bool = False
    was_shown: bool = False


_notice = _Notice()


def announce_compiling(name: str, will_be_cached: bool = True) -> None:
    """Log that a kernel is being compiled. The first time, also tell whoever is watching."""
    _log.info("compiling the kernel %s", name)
    if _notice.was_shown or _log.disabled:
        return
    outlook = "later runs of this kind start quickly"
    if not will_be_cached:
        outlook = "every run will, unless NUMBA_CACHE_DIR names a folder that can be written"
    # Standard error may be missing, closed or full, and the work must go on.
    with contextlib.suppress(AttributeError, OSError, ValueError):
        if _notice.to_any_stream or _is_watched():
            _notice.was_shown = True
            sys.stderr.write(f"note: compiling for this machine; {outlook}\n")
            sys.stderr.flush()


@contextlib.contextmanager
def notice_to_any_stream() -> Iterator[None]:
    """Inside this block, give the notice to a pipe or a file too, like a command's other notes."""
    global _notice
    outer, _notice = _notice, _Notice(to_any_stream=True)
    try:
        yield
    finally:
        _notice = outer


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook's cell."""
    classes = type(sys.stderr).__mro__
    return any(each.__module__.startswith("ipykernel.") for each in classes) or sys.stderr.isatty()
