"""Names a key sketch's live keys as the user's own values, and says what to do where it cannot."""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fpcsa_np.arrow.buffers import Mask
from fpcsa_np.base.typing import ColumnLike
from fpcsa_np.engine import recovery
from fpcsa_np.engine.among import Unmatched, values_among
from fpcsa_np.engine.estimators import estimated_count
from fpcsa_np.engine.iblt import MAX_CAPACITY, MAX_KEY_BYTES, MAX_PRODUCTS, KeyRegisters
from fpcsa_np.engine.recovery import Recovery
from fpcsa_np.keys import encode_column, with_nulls
from fpcsa_np.keys.deserializer import deserialize, size_needed
from fpcsa_np.keys.primitives import Keys
from fpcsa_np.keys.serializer import largest_size

_LIKELY_HASH = 2**53  # above most ids, and below all but one hash in a thousand
_FAR_BELOW_ZERO = -(2**53)  # few ids are lower, but nearly all unsigned ones that wrap round are


class StoredValues(NamedTuple):
    """What was read from some keys' bytes.

    Attributes:
        values: Each key's value, as a Python object.
        found: Whether it has one. A key that was too long has none.
        sizes: For a key that was too long, the `key_bytes` that would hold it. Otherwise 0.
    """

    values: NDArray[np.object_]
    found: Mask
    sizes: NDArray[np.int64]


def read_values(serialized: NDArray[np.uint8]) -> StoredValues:
    """Read a value from each row of bytes. The caller must check that each has the right key."""
    count = len(serialized)
    stored = StoredValues(np.empty(count, object), np.zeros(count, bool), np.zeros(count, np.int64))
    for i, data in enumerate(map(bytes, serialized)):
        try:
            stored.values[i], stored.found[i] = deserialize(data), True
        except ValueError:
            stored.sizes[i] = size_needed(data)
    return stored


def name_keys(registers: KeyRegisters) -> tuple[Recovery, StoredValues]:
    """Return the live 64-bit keys, and in the same order the values that the registers hold."""
    if registers.key_bytes is None:
        named = recovery.recover(registers)
        count = len(named.keys)
        nothing = np.empty(count, object), np.zeros(count, bool), np.zeros(count, np.int64)
        return named, StoredValues(*nothing)
    peeled, extra = registers.peel_bytes()
    named = recovery.from_peeled(registers, peeled)
    stored = read_values(extra.serialized[np.argsort(peeled.keys.view(np.int64))])
    rows = np.flatnonzero(stored.found)
    keys = named.keys[rows].view(np.uint64)
    stored.found[rows] = where_each(_have_keys, stored.values[rows], keys)
    return named, stored


def _have_keys(values: NDArray[np.object_], keys: Keys) -> Mask:
    same: Mask = with_nulls(encode_column(values)) == keys
    return same


def where_each(
    have_keys: Callable[[NDArray[np.object_], Keys], Mask], values: NDArray[np.object_], keys: Keys
) -> Mask:
    """Return which values have their keys, by a test that hashes many at once.

    Damaged bytes may give a value that cannot be hashed. Halving the values finds it.
    """
    with contextlib.suppress(TypeError, ValueError, OverflowError, RecursionError):
        return have_keys(values, keys) if len(values) else np.empty(0, bool)
    if len(values) == 1:
        return np.zeros(1, bool)
    halves = zip(np.array_split(values, 2), np.array_split(keys, 2), strict=True)
    return np.concatenate([where_each(have_keys, *half) for half in halves])


def recover_values(registers: KeyRegisters, among: ColumnLike | None) -> Recovery:
    """Do the work of `KeySketch.recover`. A value in `among` is preferred to a stored one."""
    named, stored = name_keys(registers)
    if among is None and registers.key_bytes is None:
        return dataclasses.replace(named, hints=hints(registers, named, stored))
    values, found, longest = stored.values, stored.found, None
    in_among = np.zeros(len(values), bool)
    if among is not None:
        looked_up, in_among = values_among(named.keys, among)
        values, found = np.where(in_among, looked_up, values), found | in_among
        longest = 0 if found.all() or not in_among.any() else largest_size(looked_up[in_among])
    values[~found] = list(map(Unmatched, named.keys[~found].tolist()))
    advice = hints(registers, named, stored._replace(found=found), longest)
    advice += unsigned_hints(stored.values[stored.found & ~in_among])
    return dataclasses.replace(named, keys=values, hints=advice)


def hints(
    registers: KeyRegisters, named: Recovery, stored: StoredValues, longest: int | None = None
) -> tuple[str, ...]:
    """Say how to get the keys that are not named, or named only by their hashes.

    Args:
        named: The 64-bit keys.
        stored: Which of them have a value, from their bytes or from `among`.
        longest: The largest size of the keys that were found in `among`; None if there was none.
    """
    texts = []
    if not named.complete:
        live = estimated_count(registers).high
        advice = capacity_advice(registers, live)
        texts.append(f"the keys listed are a fair sample of those that are live; {advice}")
    missing, too_long = ~stored.found, ~stored.found & (stored.sizes > 0)
    if registers.key_bytes is not None:
        if too_long.any():
            advice = key_bytes_advice(registers, int(stored.sizes[too_long].max()))
            texts.append(
                f"{too_long.sum():,} of the keys did not fit, and are listed as hashes; "
                f"{advice}, or `among=` looks them up"
            )
        if unreadable := int((missing & ~too_long).sum()):
            texts.append(
                f"the bytes of {unreadable:,} of the keys cannot be read, as happens when a key is "
                "updated by its hash; `among=` looks them up"
            )
    elif longest is None:
        if (np.abs(named.keys.astype(np.float64)) > _LIKELY_HASH).any():
            texts.append(
                "a key that is not an integer is listed as its hash; `among=` looks it up in a "
                "table, and a sketch that is made with `key_bytes=` needs no table"
            )
    elif missing.any():
        fits = 0 < longest <= MAX_KEY_BYTES
        arguments = key_bytes_arguments(registers, longest) if fits else "`key_bytes=`"
        texts.append(f"a sketch that is made with {arguments} names such keys without `among=`")
    return tuple(texts)


def unsigned_hints(values: NDArray[np.object_]) -> tuple[str, ...]:
    """Point out the stored values that look like unsigned integers that were read as signed."""
    if not (count := sum(map(_is_far_below_zero, values))):
        return ()
    return (
        f"{count:,} of the keys hold a large negative integer; an integer from 2^63 to 2^64 - 1, "
        "or its text, is listed as 2^64 less, and `among=` gives it as it was",
    )


def _is_far_below_zero(value: object) -> bool:
    if type(value) is tuple:
        return any(map(_is_far_below_zero, value))
    return type(value) is int and -(2**63) <= value < _FAR_BELOW_ZERO


def capacity_advice(registers: KeyRegisters, most_keys: float) -> str:
    """Say what capacity would list up to `most_keys` keys, which these registers did not."""
    capacity = registers.capacity
    largest = min(MAX_CAPACITY, MAX_PRODUCTS["capacity"] // (registers.key_bytes or 1))
    if most_keys > largest or capacity == largest:
        because = "" if largest == MAX_CAPACITY else f" with `key_bytes={registers.key_bytes}`"
        return f"no `capacity=` is sure to list them all, since the largest{because} is {largest:,}"
    needed = max(1.05 * most_keys, 1.25 * capacity)
    step = 10 ** max(0, int(math.log10(needed)) - 1)  # two significant digits
    return f"`capacity={min(math.ceil(needed / step) * step, largest)}` would list them all"


def key_bytes_advice(registers: KeyRegisters, size: int) -> str:
    """Say what `key_bytes` would hold keys of up to this size."""
    if size > MAX_KEY_BYTES:
        return f"`key_bytes=` holds at most {MAX_KEY_BYTES:,} bytes, and some need more"
    return f"{key_bytes_arguments(registers, size)} would hold them"


def key_bytes_arguments(registers: KeyRegisters, size: int) -> str:
    """Write the argument `key_bytes`, and any other that must be smaller to allow it."""
    arguments = [f"`key_bytes={size}`"]
    for name, given in {"capacity": registers.capacity, "m": registers.parameters.m}.items():
        if given > (largest := MAX_PRODUCTS[name] // size):
            arguments.append(f"`{name}={largest}`")
    return " and ".join(arguments)
