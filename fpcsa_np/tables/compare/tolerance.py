"""Numbers that may differ a little and still count as equal.

Closeness cannot be hashed, but a grid can. Two numbers in one bin of a grid that is finer than
the tolerance are close; two in different bins are candidates, which `within` judges exactly.
"""

import decimal
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.arrays import (
    Chunks,
    Positions,
    decoded,
    filter_rows,
    map_leaves,
    replace_rows,
    take_from_chunks,
)
from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.arrow.types import contains
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.exact_hash import hash_exactly
from fpcsa_np.casting.from_text import parse_as
from fpcsa_np.keys.primitives import Keys

Amount: TypeAlias = float | Decimal
ToleranceLike: TypeAlias = Amount | Mapping[str, Amount] | Mapping[str | None, Amount]
"""One amount for all numbers, or one for each column named. The name None stands for the others."""

# Bins are 7/8 of the tolerance wide. The eighth covers rounding errors within 2^44 bins of 0.
_BIN_WIDTH, _MAX_BIN = 7 / 8, 2.0**44
_PHASE = 0.3819660112501051  # far from any simple fraction, so that no round number is on an edge
_HASH_OF_BIN_0 = np.uint64(0x5555 << 48)  # far from the hashes of null and of ordinary integers
_EXACT = decimal.Context(prec=decimal.MAX_PREC, traps=[])


@dataclass(frozen=True)
class Tolerance:
    """How far apart a column's numbers may be, the bound included.

    A float has two values: the one that is written for it, such as 0.1, and the binary one that is
    stored. Numbers are close if they are so by either.

    Attributes:
        text: The column is still text after its cast, so its numerals are parsed here.
        floats: The column holds floats on at least one side.
        narrow: The type of those floats, if it is float32 or float16 on both sides.
    """

    amount: Amount
    text: bool = False
    floats: bool = False
    narrow: pa.DataType | None = None

    def hashes(self, array: pa.Array, options: ReadOptions, name: str) -> Keys:
        """Hash each value by its bin, so that only close numbers share a hash.

        A value that is off the grid, such as null or a huge number, is hashed exactly.
        """
        if not 1e-290 < float(self.amount) < 1e290:
            return hash_exactly(self.numbers(array, options, name))
        rough = parse_as(array, pa.float64(), options, name) if self.text else array
        with np.errstate(all="ignore"):
            bins = approximate(rough) * (1 / (_BIN_WIDTH * float(self.amount))) + _PHASE
            hashes = np.floor(bins).astype(np.int64).view(np.uint64) + _HASH_OF_BIN_0
        off_grid = np.flatnonzero(~(np.abs(bins) < _MAX_BIN))
        if len(off_grid):
            values = decoded(array).take(numbers_array(off_grid))
            hashes[off_grid] = hash_exactly(self.numbers(values, options, name))
        return hashes

    def numbers(self, array: pa.Array, options: ReadOptions, name: str) -> pa.Array:
        """Return the values as numbers. A numeral keeps every digit, unless it is huge or tiny."""
        if self.narrow is not None and array.type != self.narrow:
            return map_leaves(array, self._restore_width)
        if not self.text:
            return array
        floats = parse_as(array, pa.float64(), options, name)
        sizes = np.abs(approximate(floats))
        ordinary = (sizes > 1e-20) & (sizes < 1e38)
        text = decoded(array).take(numbers_array(np.arange(len(array)), ordinary))
        exact = parse_as(text, pa.decimal128(38, 0), options, name)
        extreme = ~ordinary & ~np.isnan(sizes)
        if extreme.any():
            return replace_rows(exact, extreme, floats.take(numbers_array(np.flatnonzero(extreme))))
        return exact

    def _restore_width(self, floats: pa.Array, _: object) -> pa.Array:
        """Make narrow again the floats that were widened because a neighbour is not narrow.

        A float's written value depends on its width: the float32 8.71 is 8.710000038 as a float64.
        """
        if floats.type != pa.float64():
            return floats
        narrow = floats.cast(self.narrow, safe=False)
        fits = approximate(narrow) == approximate(floats)
        return replace_rows(floats, fits, filter_rows(narrow, fits))

    def within(
        self, old: Chunks, old_rows: Positions, new: Chunks, new_rows: Positions
    ) -> NDArray[np.bool_]:
        """Return whether the numbers of each pair of rows are close. Null and infinity never are.

        Floats settle most pairs. Those within rounding error of the bound are redone in decimals.
        """
        x, y, amount = approximate(*old)[old_rows], approximate(*new)[new_rows], float(self.amount)
        error = max(map(_relative_error, [*old, *new]), default=0)
        with np.errstate(all="ignore"):
            gap = np.abs(x - y)
            slack = np.abs(x) * error + np.abs(y) * error + amount * error + 1e-300
            close: NDArray[np.bool_] = gap + slack < amount
            unsure = np.flatnonzero(~close & (gap - slack <= amount))
        for binary in (False, True) if self.floats else (False,):
            unsure = unsure[~close[unsure]]
            if len(unsure):
                bound = Decimal(self.amount) if binary else Decimal(str(self.amount))
                with decimal.localcontext(_EXACT):
                    before = _decimals(old, old_rows[unsure], binary)
                    after = _decimals(new, new_rows[unsure], binary)
                    close[unsure] = np.abs(before - after) <= bound
        return close


def check_tolerance(tolerance: ToleranceLike | None) -> dict[str | None, Amount]:
    """Check a user's `tolerance`, and return it by column, with None for all other columns."""
    if tolerance is None:
        return {}
    given: Mapping[Any, Any] = tolerance if isinstance(tolerance, Mapping) else {None: tolerance}
    amounts: dict[str | None, Amount] = {}
    for name, amount in given.items():
        if not isinstance(name, str | None):
            raise TypeError(f"`tolerance=` takes the names of columns, not {name!r}")
        if isinstance(amount, bool) or not isinstance(amount, numbers.Real | Decimal):
            raise TypeError(f"`tolerance=` must be a number, or one by column, not {amount!r}")
        exact = isinstance(amount, numbers.Integral | Decimal)
        amounts[name] = Decimal(str(amount)) if exact else float(amount)
        if not Decimal(amounts[name]).is_finite() or amounts[name] < 0:
            raise ValueError(f"`tolerance=` must be finite and at least 0, not {amount}")
    return amounts


def approximate(*chunks: pa.Array) -> NDArray[np.float64]:
    """Join numbers of any types as floats, to within a few roundings, with NaN for null."""
    arrays = []
    for chunk in chunks:
        floats = map_leaves(chunk, lambda leaf, _: leaf.cast(pa.float64(), safe=False))
        values, valid = buffers.numbers(floats, np.float64), buffers.validity(floats)
        arrays.append(values if valid is None else np.where(valid, values, np.nan))
    return arrays[0] if len(arrays) == 1 else np.concatenate([np.empty(0), *arrays])


def _relative_error(chunk: pa.Array) -> float:
    """Bound the relative distance from `approximate` to a number's written or binary value."""
    if contains(chunk.type, pa.types.is_float16):
        return 1.0
    return 2.0**-20 if contains(chunk.type, pa.types.is_float32) else 2.0**-48


def _decimals(chunks: Chunks, rows: Positions, binary: bool) -> NDArray[np.object_]:
    """Return these rows as Decimals: a float's binary value if `binary`, else its written one."""

    def written(leaf: pa.Array, _: object) -> pa.Array:
        if pa.types.is_float16(leaf.type):  # which Arrow would write as a wider float
            return pa.array(buffers.numbers(leaf, np.float16).astype(str))
        return leaf.cast(pa.string())

    order, values = np.argsort(rows), []
    for chunk in take_from_chunks(chunks, rows[order]):
        values += (chunk if binary else map_leaves(chunk, written)).to_pylist()
    decimals = np.empty(len(rows), object)
    decimals[order] = np.fromiter(map(Decimal, values), object, len(values))
    return decimals
