"""Converts a column of update values to exact integers, and refuses any that is not one."""

import math
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.interop import is_instance
from fpcsa_np.errors import BadValueError
from fpcsa_np.keys.columns import Column, MultiColumn, from_range, item
from fpcsa_np.keys.primitives import MAX_DIGITS, Mask

if TYPE_CHECKING:
    import pyarrow as pa

Integers = NDArray[Any]
"""An array of int64, of uint64, or of Python integers where neither holds them all."""


def to_integers(column: Column, needed: Mask = None) -> Integers:
    """Convert the column's values. Where `needed` is false a value is not checked, and gives 0."""
    numbers, valid = _to_numpy(column)
    if valid is not None:
        raise_at_first(~valid if needed is None else ~valid & needed, "the value is null")
    if numbers.dtype.kind not in "iubfO":
        raise TypeError(f"values must be whole numbers, not of dtype {numbers.dtype}")
    if needed is not None:
        numbers = np.where(needed, numbers, 0)
    if numbers.dtype.kind == "O":
        return _from_objects(numbers)
    if numbers.dtype.kind == "f":
        return _from_floats(numbers)
    unsigned = numbers.dtype.kind == "u" and numbers.itemsize == 8
    return np.ascontiguousarray(numbers, np.uint64 if unsigned else np.int64)


def raise_at_first(
    bad: NDArray[np.bool_], reason: str, numbers: NDArray[Any] | None = None
) -> None:
    """Raise BadValueError at the first position where `bad` is true, if there is one.

    If `numbers` are given, the message starts with the one at that position.
    """
    if bad.any():
        position = int(bad.argmax())
        shown = "" if numbers is None else f"{numbers[position]} "
        raise BadValueError(shown + reason, position)


def _to_numpy(column: Column) -> tuple[NDArray[Any], Mask]:
    """Return the column's values as a NumPy array, and a mask that is false at nulls."""
    if isinstance(column, range):
        column = from_range(column)
    if isinstance(column, np.ma.MaskedArray):
        return column.data, ~np.ma.getmaskarray(column)
    if isinstance(column, np.ndarray):
        return np.asarray(column), None
    if isinstance(column, list):
        return np.fromiter(column, object, len(column)), None
    if isinstance(column, MultiColumn):
        raise TypeError(f"values must be one column, not {len(column.parts)}")
    return _arrow_to_numpy(column)


def _arrow_to_numpy(array: "pa.Array | pa.ChunkedArray") -> tuple[NDArray[Any], Mask]:
    import pyarrow as pa

    from fpcsa_np.arrow.arrays import decoded
    from fpcsa_np.arrow.types import is_postgres_numeric
    from fpcsa_np.keys.to_python import has_extreme_scale, python_values

    if isinstance(array, pa.ChunkedArray):
        # Each is decoded first, because Arrow cannot join dictionaries that hold a null.
        chunks = list(map(decoded, array.chunks or [array.combine_chunks()]))
        array = chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)
    array = decoded(array)
    if pa.types.is_union(array.type) or has_extreme_scale(array.type):
        return _to_numpy(list(python_values(array)))
    if is_postgres_numeric(array.type):
        try:
            array = array.storage.cast(pa.int64())
        except pa.ArrowInvalid:
            return _to_numpy([text and Decimal(text) for text in array.to_pylist()])
    if pa.types.is_null(array.type):
        array = array.cast(pa.int8())
    if pa.types.is_decimal(array.type):
        try:
            array = array.cast(pa.int64())
        except pa.ArrowException:
            return _to_numpy(array.to_pylist())
    numbers = buffers.plain_numbers(array)
    if numbers is None:
        raise TypeError(f"values must be whole numbers, not of Arrow type {array.type}")
    return numbers, buffers.validity(array)


def _from_floats(numbers: NDArray[Any]) -> Integers:
    raise_at_first(
        ~np.isfinite(numbers) | (np.floor(numbers) != numbers), "is not a whole number", numbers
    )
    if len(numbers) and float(np.abs(numbers).max()) >= 2.0**63:
        return np.fromiter(map(int, numbers), object, len(numbers))
    return numbers.astype(np.int64)


def _from_objects(objects: NDArray[Any]) -> Integers:
    classes = set(map(type, objects))
    if classes == {float}:
        return _from_floats(objects.astype(np.float64))
    if not classes <= {int, bool}:
        objects = np.fromiter(map(_as_integer, objects, range(len(objects))), object, len(objects))
    try:
        return objects.astype(np.int64)
    except OverflowError:
        return objects


def _as_integer(value: Any, position: int) -> int:
    """Convert one object to the integer that it equals. `position` is for the error."""
    if isinstance(value, np.ndarray) and not value.ndim and value is not np.ma.masked:
        value = np.asarray(value)[()]
    if is_instance(value, "pyarrow", "Scalar"):
        value = item([value], 0)
    if value is None or value is np.ma.masked or type(value).__name__ == "NAType":
        raise BadValueError("the value is null", position)
    if isinstance(value, int | np.integer | np.bool_) and not isinstance(value, np.timedelta64):
        return int(value)
    if isinstance(value, Decimal):
        finite = value.is_finite() and abs(value.adjusted()) < MAX_DIGITS
    elif isinstance(value, float | np.floating | Fraction):
        finite = value == value and value not in (math.inf, -math.inf)
    else:
        raise TypeError(f"values must be whole numbers, not {type(value).__name__}")
    if not finite or int(value) != value:
        raise BadValueError(f"{value} is not a whole number", position)
    return int(value)
