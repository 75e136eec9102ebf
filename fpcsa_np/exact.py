"""The exact answer, by sorting: what a sketch is checked against."""

from typing import Any

import numpy as np

from fpcsa_np.base.typing import FieldLike, KeysLike, ValuesLike
from fpcsa_np.engine.updates import Updates
from fpcsa_np.fields.bridge import resolve
from fpcsa_np.fields.extension import ExtensionField
from fpcsa_np.keys.values import Integers


def exact_l0(keys: KeysLike, values: ValuesLike = 1, field: FieldLike | None = None) -> int:
    """How many keys have values that do not add up to zero, in `field` or in the integers.

    Keys and values follow the rules of `Sketch.update`, so two different texts are told apart
    unless their 64-bit hashes collide. Memory grows with the number of updates.

    >>> exact_l0(["a", "b", "a", "c"], [1, 3, -1, 5])
    2
    >>> exact_l0(["a", "b", "a", "c"], [1, 3, -1, 5], field=3)
    1
    """
    finite = None if field is None else resolve(field)

    def checked(integers: Integers) -> Integers:
        if isinstance(finite, ExtensionField):
            finite.magnitudes(integers)
        return integers

    updates = Updates(keys, values, checked, finite)
    words, terms = updates.read(0, len(updates))
    if not len(words):
        return 0
    order = np.argsort(words)
    words, terms = words[order], np.broadcast_to(terms, words.shape)[order]
    starts = np.flatnonzero(np.concatenate([[True], words[1:] != words[:-1]]))

    if not isinstance(finite, ExtensionField):
        return int(_nonzero_sums(terms, starts, finite.p if finite else None).sum())
    rest, signs = finite.magnitudes(terms), np.where(terms < 0, -1, 1)
    live = np.zeros(len(starts), bool)
    while rest.any():
        rest, digits = np.divmod(rest, finite.p)
        live |= _nonzero_sums(signs * digits.astype(np.int64), starts, finite.p)
    return int(live.sum())


def _nonzero_sums(values: Integers, starts: Integers, p: int | None) -> Any:
    bound = max(int(values.max()), -int(values.min())) * len(values)
    sums = np.add.reduceat(values.astype(np.int64 if bound < 2**63 else object), starts)
    return (sums % p if p and p <= bound else sums) != 0
