"""Reads a snapshot's 64-bit keys as integers, going by the range of the table that it meets.

A snapshot does not record whether the key 2^64 - 2 was that or -2. Nor does one that was taken
`like=` integers record that it met a 2.5, whose hash looks like a large integer.
"""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.arrays import map_leaves
from fpcsa_np.arrow.types import is_text
from fpcsa_np.casting.exact_hash import hash_exactly
from fpcsa_np.casting.logical_types import NUMBERS, logical_type_of
from fpcsa_np.kernels.text import NO_INTEGER
from fpcsa_np.keys import primitives
from fpcsa_np.keys.primitives import Keys
from fpcsa_np.keys.rows import hash_values
from fpcsa_np.tables.compare.tolerance import approximate

SMALL_INTEGER = 2**40
"""The hash of a value that is no integer is this close to zero once in 2^23."""

_LIKELY_INTEGER = 2**53  # above most real ids; a hash is this close to zero once in 1,024
_REACH = 4  # a key up to this many times the size of the table's largest is like the table's


@dataclass
class KeyRange:
    """The range of the numbers in a table's key column. Threads share it, and only add to it.

    Attributes:
        ends: The lowest and the highest number of each batch.
        unsigned: Some number was from 2^63 to 2^64 - 1.
        known: The table was observed, or is empty. It is not if other processes read it.
    """

    ends: list[float] = field(default_factory=list)
    unsigned: bool = False
    known: bool = False

    def observe(self, keys: pa.Array) -> None:
        """Take in a batch's keys, after their cast."""
        self.known = True
        map_leaves(keys, self._observe_leaf)

    def _observe_leaf(self, leaf: pa.Array, _: object) -> pa.Array:
        values = leaf.drop_null()
        if is_text(values.type) and len(values):
            integers = primitives.texts(buffers.Texts.of(values), only_integers=True)
            numbers = integers[integers != np.uint64(NO_INTEGER)].view(np.int64).astype(np.float64)
        elif logical_type_of(values.type) in NUMBERS and not hasattr(values, "storage"):
            numbers = approximate(values)
        else:
            return leaf
        if len(numbers := numbers[np.isfinite(numbers)]):
            self.ends += [numbers.min(), numbers.max()]
        # Some decimal fractions have another exact hash too, but they are all smaller.
        is_large = is_text(values.type) or numbers.max(initial=0) >= 2.0**63
        if is_large and (hash_exactly(values) != hash_values(values)).any():
            self.unsigned = True
            self.ends.append(2.0**63)
        return leaf

    def has_signs(self, declared: pa.DataType | None) -> bool:
        """Whether keys from 2^63 up are best read as negative, in a column of this type."""
        return min(self.ends, default=0) < 0 or not (self.unsigned or declared == pa.uint64())

    def covers(self, keys: Keys, declared: pa.DataType | None) -> buffers.Mask:
        """Whether each key, read as `has_signs` says, is small or is like the table's own."""
        low, high = min([0, *self.ends]), max([0, *self.ends])
        if not self.known and declared in (pa.int64(), pa.uint64()):
            return np.ones(len(keys), bool)
        numbers = keys.view(np.int64) if self.has_signs(declared) else keys
        limit = _REACH * max(high, -low) + _LIKELY_INTEGER
        like: buffers.Mask = np.abs(numbers.astype(np.float64)) < limit
        return like if low < 0 and not self.unsigned else like & (numbers >= 0)
