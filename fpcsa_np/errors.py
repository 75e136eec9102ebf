"""The package's own exception and warning classes, and the one way to warn."""

import sys
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple, ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class AccuracyWarning(UserWarning):
    """A result may be further from the truth than its stated error.

    >>> import warnings
    >>> import fpcsa_np as fp
    >>> s = fp.Sketch(m=64, universe=4)
    >>> s.insert(range(100_000))
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     _ = s.estimate()
    >>> caught[0].category is fp.AccuracyWarning
    True
    """


class BadValueError(ValueError):
    """One of an update's values is unusable; `position` is its index in the batch.

    >>> import fpcsa_np as fp
    >>> try:
    ...     fp.Sketch().update(["a", "b"], [1, 0.5])
    ... except BadValueError as error:
    ...     print(error.position, error.reason)
    1 0.5 is not a whole number
    """

    def __init__(self, reason: str, position: int) -> None:
        super().__init__(reason, position)
        self.reason = reason
        self.position = position

    def __str__(self) -> str:
        return f"bad value at position {self.position}: {self.reason}"


class _Line(NamedTuple):
    """A line of the user's code."""

    filename: str
    number: int
    module_globals: dict[str, Any]


_started_from: ContextVar[_Line | None] = ContextVar("started_from", default=None)
"""On a worker thread, whose stack holds none of the user's code: the line that started the work."""


def warn(message: str, category: type[UserWarning] = UserWarning) -> None:
    """Issue a warning that points at the user's line. Every warning of the package comes here."""
    filename, number, module_globals = _user_line()
    warnings.warn_explicit(  # noqa: TID251
        message,
        category,
        filename,
        number,
        module_globals.get("__name__", "<string>"),
        module_globals.setdefault("__warningregistry__", {}),
    )


def keep_user_line(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Wrap a function for another thread, so that its warnings point at this thread's user code."""
    line = _user_line()

    def wrapped(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        token = _started_from.set(line)
        try:
            return function(*args, **kwargs)
        finally:
            _started_from.reset(token)

    return wrapped


def _user_line() -> _Line:
    """Find the innermost frame that is neither this package's nor the standard library's."""
    if (line := _started_from.get()) is not None:
        return line
    frame = sys._getframe()  # noqa: SLF001
    while frame.f_back is not None:
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package != "fpcsa_np" and package not in sys.stdlib_module_names:
            break
        frame = frame.f_back
    return _Line(frame.f_code.co_filename, frame.f_lineno, frame.f_globals)
