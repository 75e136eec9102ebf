"""Encodes NumPy arrays as 64-bit keys, for every dtype that does not hold Python objects."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.kernels import compound, text
from fpcsa_np.keys.primitives import Encoded, Keys, Rules


def encode_numpy(array: NDArray[Any], rules: Rules) -> Encoded:
    """Encode a one-dimensional array that has no mask and no named fields."""
    kind = array.dtype.kind
    if kind in "iub":
        return rules.integers(array), None
    if kind == "f":
        return rules.floats(array)
    if kind in "mM":
        return _times(array, rules)
    if kind == "U":
        return _unicode(array, rules), None
    if kind == "S":
        return rules.padded(array), None
    if kind != "V":
        raise TypeError(f"keys of dtype {array.dtype} are not supported")
    data = np.ascontiguousarray(array).view(np.uint8)
    return rules.fixed_width(data, array.itemsize, len(array)), None


def _unicode(array: NDArray[Any], rules: Rules) -> Keys:
    """Encode NumPy's fixed-width Unicode strings, by way of UTF-8."""
    code_points = np.ascontiguousarray(array, array.dtype.newbyteorder("=")).view(np.uint32)
    data, offsets = np.empty(code_points.nbytes, np.uint8), np.empty(len(array) + 1, np.int64)
    text.encode_utf8(code_points, array.itemsize // 4, data, offsets)
    return rules.spans(offsets, data)


def _times(array: NDArray[Any], rules: Rules) -> Encoded:
    """Encode datetime64 or timedelta64 values. NaT is null."""
    are_timestamps = array.dtype.kind == "M"
    unit = np.datetime_data(array.dtype)[0]
    if unit in ("Y", "M", "generic"):
        if np.isnat(array).all():
            return np.zeros(len(array), np.uint64), np.zeros(len(array), bool)
        if not are_timestamps:
            raise TypeError(f"keys of dtype {array.dtype} are not supported: no fixed length")
        unit = "D"
    ticks = array.astype(f"{array.dtype.kind}8[{unit}]", copy=False).view(np.int64)
    tag = compound.TIMESTAMP if are_timestamps else compound.DURATION
    keys, any_null = rules.times(tag, ticks, unit)
    return keys, ~np.isnat(array) if any_null else None
