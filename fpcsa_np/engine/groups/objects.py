"""Reduces labels that are Python objects to the few types that are stored, keeping their keys."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow.interop import is_instance
from fpcsa_np.keys.to_python import MAX_DURATION, from_scalar

_PYTHON_YEARS = range(1, 10_000)
_MAX_DAYS = MAX_DURATION // (86_400 * 10**6)


def unwrapped(label: Any) -> Any:
    """Return the Python object in a NumPy or Arrow scalar, if one has the same key."""
    if isinstance(label, pa.Scalar):
        if pa.types.is_struct(label.type) and label.is_valid:
            return tuple(map(unwrapped, label.values()))
        value = from_scalar(label)
        # An interval's Python form is a tuple, and so has the key of three columns.
        return pa.scalar(value) if isinstance(value, pa.MonthDayNano) else value
    if isinstance(label, np.generic) and label.dtype.kind not in "mM":
        return label.item()
    return None if label is np.ma.masked else label


def reduced(label: Any) -> Any:
    """Return the label as storage gives it back, but for its subclass.

    >>> reduced({"shop": np.int8(7), "day": (np.array(1.5),)})
    (7, (1.5,))
    """
    if isinstance(label, np.ndarray) and label is not np.ma.masked:
        label = label[()]
    label = unwrapped(label)
    if type(label).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(label, tuple | Mapping):
        return tuple(map(reduced, label if isinstance(label, tuple) else label.values()))
    if isinstance(label, np.floating):  # wider than a float
        return int(label) if label.is_integer() else float(label)
    return _from_pandas(label)


def _from_pandas(label: Any) -> Any:
    if is_instance(label, "pandas", "Timestamp"):
        return label.asm8 if label.nanosecond or label.year not in _PYTHON_YEARS else label
    if is_instance(label, "pandas", "Timedelta"):
        return label.asm8 if label.nanoseconds or abs(label.days) >= _MAX_DAYS else label
    if is_instance(label, "pandas", "Period"):
        return label.ordinal
    if is_instance(label, "pandas", "Interval"):
        return reduced((label.left, label.right))
    return label
