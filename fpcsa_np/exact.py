"""Counts live keys exactly, by sorting. It is what a sketch is checked against."""

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.base.typing import FieldLike, KeysLike, ValuesLike
from fpcsa_np.engine.updates import Updates
from fpcsa_np.fields.bridge import to_field
from fpcsa_np.fields.extension import ExtensionField, magnitudes
from fpcsa_np.keys.values import Integers


def exact_l0(keys: KeysLike, values: ValuesLike = 1, field: FieldLike | None = None) -> int:
    """Count the keys whose values do not add up to zero, in `field` or in the integers.

    Keys and values follow the rules of `Sketch.update`, so two different texts are told apart
    unless their 64-bit hashes collide. Memory grows with the number of updates.

    >>> exact_l0(["a", "b", "a", "c"], [1, 3, -1, 5])
    2
    >>> exact_l0(["a", "b", "a", "c"], [1, 3, -1, 5], field=3)
    1
    """
    finite_field = None if field is None else to_field(field)

    def check_elements(integers: Integers) -> Integers:
        if isinstance(finite_field, ExtensionField):
            finite_field.check(integers)
        return integers

    updates = Updates(keys, values, check_elements, finite_field)
    encoded_keys, update_values = updates.read(0, len(updates))
    if not len(encoded_keys):
        return 0
    order = np.argsort(encoded_keys)
    encoded_keys, update_values = (
        encoded_keys[order],
        np.broadcast_to(update_values, encoded_keys.shape)[order],
    )
    is_new_key = np.concatenate([[True], encoded_keys[1:] != encoded_keys[:-1]])
    starts = np.flatnonzero(is_new_key)

    if not isinstance(finite_field, ExtensionField):
        modulus = finite_field.p if finite_field else None
        return int(_nonzero_sums(update_values, starts, modulus).sum())
    # In GF(p^k) an element's base-p digits are its coordinates, and each adds up on its own.
    rest, signs = magnitudes(update_values), np.where(update_values < 0, -1, 1)
    live = np.zeros(len(starts), bool)
    while rest.any():
        rest, digits = np.divmod(rest, finite_field.p)
        live |= _nonzero_sums(signs * digits.astype(np.int64), starts, finite_field.p)
    return int(live.sum())


def _nonzero_sums(values: Integers, starts: Integers, p: int | None) -> NDArray[np.bool_]:
    """Add up the run of values from each start, and say which sums are not zero (mod p)."""
    bound = max(int(values.max()), -int(values.min())) * len(values)
    sums = np.add.reduceat(values.astype(np.int64 if bound < 2**63 else object), starts)
    if p and p <= bound:  # a larger p divides no sum but zero, and may not fit an int64
        sums = sums % p
    return sums != 0
