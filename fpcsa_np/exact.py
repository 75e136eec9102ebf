"""The exact answer, by sorting: what a sketch is checked against."""

from typing import Any

import numpy as np

from .fields.bridge import resolve
from .fields.extension import ExtensionField
from .updates import Updates
from .values import Integers


def exact_l0(keys: Any, values: Any = 1, field: Any = None) -> int:
    """How many keys have values that do not add up to zero, in `field` or in the integers.

    Keys and values follow the rules of `Sketch.update`, so two different texts are told apart
    unless their 64-bit hashes collide. Memory grows with the number of updates.

    >>> exact_l0(["a", "b", "a", "c"], [1, 3, -1, 5])
    2
    >>> exact_l0(["a", "b", "a", "c"], [1, 3, -1, 5], field=3)
    1
    """
    field = None if field is None else resolve(field)

    def checked(integers: Integers) -> Integers:
        if isinstance(field, ExtensionField):
            field.magnitudes(integers)
        return integers

    updates = Updates(keys, values, checked, field)
    keys, values = updates.read(0, len(updates))
    if not len(keys):
        return 0
    order = np.argsort(keys)
    keys, values = keys[order], np.broadcast_to(values, keys.shape)[order]
    starts = np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))

    if not isinstance(field, ExtensionField):
        return int(_nonzero_sums(values, starts, field.p if field else None).sum())
    rest, signs = field.magnitudes(values), np.where(values < 0, -1, 1)
    live = np.zeros(len(starts), bool)
    while rest.any():
        rest, digits = np.divmod(rest, field.p)
        live |= _nonzero_sums(signs * digits.astype(np.int64), starts, field.p)
    return int(live.sum())


def _nonzero_sums(values: Integers, starts: Integers, p: int | None) -> Any:
    bound = max(int(values.max()), -int(values.min())) * len(values)
    sums = np.add.reduceat(values.astype(np.int64 if bound < 2**63 else object), starts)
    return (sums % p if p and p <= bound else sums) != 0
