"""Tells which numbers were written from a float32 or a float16.

Writers print either the shortest text that identifies the float, or the float rounded to at least
as many digits as identify any. Other text is another number, however close.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.arrays import map_leaves
from fpcsa_np.arrow.build import numbers_array

_ENOUGH_DIGITS = {2: 5, 4: 9}  # by the float's width in bytes
_SAFE_DIGITS = 15  # float64 arithmetic can round to this many


def narrowed(numbers: pa.Array, type_: pa.DataType) -> pa.Array:
    """Round to a float of this type each float64 that is a spelling of one.

    The floats have that type if all of them are, and stay float64 otherwise.

    >>> narrowed(pa.array([0.100000001, 1000000004.0]), pa.float32()).to_pylist()
    [0.10000000149011612, 1000000004.0]
    """

    def narrow_leaf(leaf: pa.Array, _: object) -> pa.Array:
        if leaf.type != pa.float64():
            return leaf
        values, valid = buffers.numbers(leaf, np.float64), buffers.validity(leaf)
        if valid is not None:
            values = np.where(valid, values, 0)
        narrow = nearest(values, type_)
        spelled = is_shortest(values, narrow)
        spelled[~spelled] = is_rounded(values[~spelled], narrow[~spelled])
        return numbers_array(narrow if spelled.all() else np.where(spelled, narrow, values), valid)

    return map_leaves(numbers, narrow_leaf)


def nearest(values: NDArray[np.float64], type_: pa.DataType) -> NDArray[np.floating]:
    """Round to floats of this type. What is out of their range becomes infinite."""
    with np.errstate(all="ignore"):
        return values.astype(f"f{type_.byte_width}")


def is_shortest(values: NDArray[np.float64], narrow: NDArray[np.floating]) -> buffers.Mask:
    """Whether each value is its narrow float written shortest, or is NaN."""
    if narrow.dtype == np.float16:  # which Arrow would write as a wider float
        shortest = narrow.astype(str).astype(np.float64)
    else:
        written = numbers_array(narrow).cast(pa.string())
        shortest = buffers.numbers(written.cast(pa.float64()), np.float64)
    same: buffers.Mask = (shortest == values) | np.isnan(values)
    return same


def is_rounded(values: NDArray[np.float64], narrow: NDArray[np.floating]) -> buffers.Mask:
    """Whether each value is its narrow float, correct to its last digit and to enough digits."""
    exact = narrow.astype(np.float64)
    rounded: buffers.Mask = exact == values
    rows = np.flatnonzero(~rounded & np.isfinite(exact) & (exact != 0))
    values, exact = values[rows], exact[rows]
    digits = np.maximum(_significant_digits(values), _ENOUGH_DIGITS[narrow.itemsize])
    last_digit = 10.0 ** (np.floor(np.log10(np.abs(exact))) - digits + 1)
    close = np.abs(exact - values) <= last_digit / 2 + np.spacing(np.abs(values))
    # With more digits, that margin lets in a float64's neighbours. Few writers give 16, and 17
    # would have been the float itself.
    unsure = close & (digits > _SAFE_DIGITS)
    close[unsure] = np.char.mod("%.15e", exact[unsure]).astype(np.float64) == values[unsure]
    rounded[rows] = close
    return rounded


def _significant_digits(values: NDArray[np.float64]) -> NDArray[np.int32]:
    """Count the digits of each value's shortest text, from the first to the last that is not 0."""
    text = numbers_array(values).cast(pa.string())
    digits = pc.replace_substring_regex(text, r"^-?[0.]*|[0.]*(?:e.*)?$|\.", "")
    return np.diff(buffers.offsets_of(digits))
