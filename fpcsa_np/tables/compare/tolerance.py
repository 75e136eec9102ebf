"""Numbers that may differ a little and still count as equal.

Closeness cannot be hashed, but a grid can. Two numbers in one cell of a grid that is finer than
the tolerance are close; two in different cells are candidates, which `within` judges exactly.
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
    map_leaves,
    replace_rows,
    take_from_chunks,
)
from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.arrow.types import contains
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.from_text import read_as
from fpcsa_np.keys.primitives import Keys
from fpcsa_np.keys.rows import value_keys

Amount: TypeAlias = float | Decimal
ToleranceLike: TypeAlias = Amount | Mapping[str, Amount] | Mapping[str | None, Amount]
"""One for all numbers, or one for each column named. The name None stands for the others."""

# Cells are 7/8 of the tolerance wide. The eighth covers what rounding does within 2^44 cells of 0.
_WIDTH, _REACH = 7 / 8, 2.0**44
_PHASE = 0.3819660112501051  # far from any simple fraction, so that no round number is on an edge
_FIRST_CELL = np.uint64(0x5555 << 48)  # far from the words of null and of ordinary integers
_EXACT = decimal.Context(prec=decimal.MAX_PREC, traps=[])


@dataclass(frozen=True)
class Tolerance:
    """How far apart a column's numbers may be, the bound included.

    A float has two values: the one that is written for it, such as 0.1, and the binary one that is
    stored. Numbers are close if they are so by either.
    """

    amount: Amount
    text: bool = False
    """The cells are numerals that nothing else has read."""
    floats: bool = False

    def words(self, array: pa.Array, options: ReadOptions, name: str) -> Keys:
        """A word for each cell, which only close numbers share."""
        if not 1e-290 < float(self.amount) < 1e290:
            return value_keys(self.numbers(array, options, name))
        rough = read_as(array, pa.float64(), options, name) if self.text else array
        with np.errstate(all="ignore"):
            places = nearest(rough) * (1 / (_WIDTH * float(self.amount))) + _PHASE
            words = np.floor(places).astype(np.int64).view(np.uint64) + _FIRST_CELL
        if len(off := np.flatnonzero(~(np.abs(places) < _REACH))):
            words[off] = value_keys(
                self.numbers(decoded(array).take(numbers_array(off)), options, name)
            )
        return words

    def numbers(self, array: pa.Array, options: ReadOptions, name: str) -> pa.Array:
        """The cells as numbers. A numeral keeps every digit, unless it is vast or minute."""
        if not self.text:
            return array
        floats = read_as(array, pa.float64(), options, name)
        sizes = np.abs(nearest(floats))
        ordinary = (sizes > 1e-20) & (sizes < 1e38)
        text = decoded(array).take(numbers_array(np.arange(len(array)), ordinary))
        exact = read_as(text, pa.decimal128(38, 0), options, name)
        if (rest := ~ordinary & ~np.isnan(sizes)).any():
            return replace_rows(exact, rest, floats.take(numbers_array(np.flatnonzero(rest))))
        return exact

    def within(self, old: Chunks, a: Positions, new: Chunks, b: Positions) -> NDArray[np.bool_]:
        """Whether the numbers at `a` are close to those at `b`. Null and infinity never are."""
        x, y, amount = nearest(*old)[a], nearest(*new)[b], float(self.amount)
        precision = max(map(_precision, [*old, *new]), default=0)
        with np.errstate(all="ignore"):
            gap = np.abs(x - y)
            slack = np.abs(x) * precision + np.abs(y) * precision + amount * precision + 1e-300
            close: NDArray[np.bool_] = gap + slack < amount
            unsure = np.flatnonzero(~close & (gap - slack <= amount))
        for stored in (False, True) if self.floats else (False,):
            if len(unsure := unsure[~close[unsure]]):
                bound = Decimal(self.amount) if stored else Decimal(str(self.amount))
                with decimal.localcontext(_EXACT):
                    gap = _decimals(old, a[unsure], stored) - _decimals(new, b[unsure], stored)
                    close[unsure] = np.abs(gap) <= bound
        return close


def amounts_of(tolerance: ToleranceLike | None) -> dict[str | None, Amount]:
    """A user's `tolerance`, checked, with None as the name of all other columns."""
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


def nearest(*pieces: pa.Array) -> NDArray[np.float64]:
    """Numbers of any types to within a few roundings, with NaN for null."""
    parts = [np.empty(0)]
    for piece in pieces:
        floats = map_leaves(piece, lambda leaf, _: leaf.cast(pa.float64(), safe=False))
        values, valid = buffers.numbers(floats, np.float64), buffers.validity(floats)
        parts.append(values if valid is None else np.where(valid, values, np.nan))
    return parts[1] if len(pieces) == 1 else np.concatenate(parts)


def _precision(piece: pa.Array) -> float:
    """A bound on the relative distance from `nearest` to either value of a number."""
    if contains(piece.type, pa.types.is_float16):
        return 1.0
    return 2.0**-20 if contains(piece.type, pa.types.is_float32) else 2.0**-48


def _decimals(pieces: Chunks, rows: Positions, stored: bool) -> NDArray[np.object_]:
    def written(leaf: pa.Array, _: object) -> pa.Array:
        if pa.types.is_float16(leaf.type):  # which Arrow would write as a wider float
            return pa.array(buffers.numbers(leaf, np.float16).astype(str))
        return leaf.cast(pa.string())

    order, cells = np.argsort(rows), []
    for piece in take_from_chunks(pieces, rows[order]):
        cells += (piece if stored else map_leaves(piece, written)).to_pylist()
    found = np.empty(len(rows), object)
    found[order] = np.fromiter(map(Decimal, cells), object, len(cells))
    return found
