"""Checks made before any work is done: of arguments, against the limits, and for extras.

They are shared so that each mistake has one message. `name` is what a message calls the argument.
"""

import contextlib
import numbers
import operator
from collections.abc import Collection, Iterator, Sequence
from typing import Any

MIN_REGISTERS = 3
"""The least m. With fewer registers the highest-index estimator has no finite variance."""

MAX_REGISTERS = 2**20
"""The greatest m."""

MAX_LEVELS = 64
MAX_ORDER = 2**64
MAX_SEED = 2**64 - 1
MAX_THREADS = 2**16


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """Return `value` as an int in [low, high]. A whole float such as 1e6 is accepted."""
    if type(value) is int and low <= value <= high:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    if isinstance(value, numbers.Integral):
        number = operator.index(value)
    elif float(value).is_integer():
        number = int(float(value))
    else:
        raise ValueError(f"{name} must be a whole number, not {value}")
    if not low <= number <= high:
        raise ValueError(
            f"{name} must be from {_format(low)} to {_format(high)}, not {_format(number)}"
        )
    return number


def proportion(name: str, value: object) -> float:
    """Return `value` as a float strictly between 0 and 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    if not 0 < float(value) < 1:
        raise ValueError(f"{name} must be above 0 and below 1, not {value}")
    return float(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of the strings in `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")
    return value


def column_names(name: str, value: str | Sequence[str] | None) -> tuple[str, ...]:
    """Return the names in an argument that may be None, one name or a list of names."""
    if value is None:
        return ()
    names = value if isinstance(value, list | tuple) else (value,)
    if not all(isinstance(item, str) for item in names):
        raise TypeError(f"{name} must be a column's name or a list of names, not {value!r}")
    return tuple(map(str, names))


def _format(number: int) -> str:
    """Format an integer for a message. One that is too long to read is given by its size."""
    if number in (2**64, 2**64 - 1):
        return "2^64" if number == 2**64 else "2^64 - 1"
    return f"{number:,}" if number.bit_length() <= 128 else f"a {number.bit_length()}-bit number"


@contextlib.contextmanager
def needs_extra(extra: str, purpose: str | None = None) -> Iterator[None]:
    """Turn a failed import into a message that names the extra which brings the package.

    `purpose` says what needs the package. By default it is the module named after the extra.
    """
    try:
        yield
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{purpose or f'fpcsa_np.{extra}'} needs {error.name}, which comes with the extra "
            f'fpcsa-np[{extra}]: in a clone, run pip install ".[{extra}]"',
            name=error.name,
        ) from error
