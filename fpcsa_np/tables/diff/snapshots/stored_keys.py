"""Names the rows that only a snapshot has: from their keys' bytes, or else from their hashes.

Such a row holds only its key. Without a key, that is the whole row.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow.buffers import Mask
from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.casting.key_values import typed_column
from fpcsa_np.casting.logical_types import TEXTS
from fpcsa_np.engine.iblt import MAX_KEY_BYTES, KeyRegisters
from fpcsa_np.engine.key_values import (
    key_bytes_advice,
    key_bytes_arguments,
    read_values,
    where_each,
)
from fpcsa_np.kernels import compound
from fpcsa_np.keys.primitives import Keys
from fpcsa_np.keys.rows import hash_rows, hash_values
from fpcsa_np.keys.serializer import Signs
from fpcsa_np.tables.compare.coercion import ColumnCast
from fpcsa_np.tables.compare.key_range import SMALL_INTEGER, KeyRange
from fpcsa_np.tables.compare.sides import SnapshotSide
from fpcsa_np.tables.diff.align import Alignment
from fpcsa_np.tables.diff.join import Copies, Fetched

# An integer is its own hash in a column of any of these logical types.
_MAY_HOLD_INTEGERS = TEXTS | {"integer", "decimal", "float32", "float64"}


class Named(NamedTuple):
    """The rows that could be named, with their copies.

    Attributes:
        rows: Those of each snapshot.
        hints: What was left out or is in doubt, and what to do about it.
        sure: Every row was named, and none is in doubt.
    """

    rows: list[Fetched]
    hints: list[str]
    sure: bool


def name_from_bytes(
    keys: Keys,
    serialized: NDArray[np.uint8],
    copies: Copies,
    sides: dict[int, tuple[Mask, SnapshotSide]],
    alignment: Alignment,
    iblt: KeyRegisters,
) -> Named:
    """Read rows from the bytes of their keys.

    Args:
        keys: The keys' hashes, sorted.
        serialized: Each key's bytes.
        copies: How many rows each key stands for.
        sides: Under 0 for the old side and 1 for the new: a mask of the keys to name from that
            side, and its snapshot.
        iblt: A snapshot's IBLT, whose sizes limit what a hint may suggest.
    """
    stored, named, hints = read_values(serialized), [], []
    unnamed = np.zeros(len(keys), bool)
    for side, (wanted, snapshot) in sides.items():
        reader = _KeyReader(snapshot, side, alignment)
        rows = np.flatnonzero(wanted & stored.found)
        rows = rows[where_each(reader.have_keys, stored.values[rows], keys[rows])]
        columns = reader.columns(stored.values[rows])
        unnamed |= wanted
        unnamed[rows] = False
        named.append(_key_rows(keys[rows], columns, alignment).with_copies(copies[rows]))
        hints += reader.doubts(stored.values[rows])
    if (too_long := unnamed & (stored.sizes > 0)).any():
        advice = key_bytes_advice(iblt, int(stored.sizes[too_long].max()))
        what = "their keys are" if alignment.key else "they are"
        hints.append(f"{_not_listed(copies[too_long].sum())}: {what} too long; {advice}")
    if (unreadable := unnamed & ~too_long).any():
        hints.append(
            f"{_not_listed(copies[unreadable].sum())}: their stored bytes cannot be read; "
            "compare the tables themselves"
        )
    return Named(named, hints, sure=not hints)


class _KeyReader:
    """Turns the values that were read from one snapshot's bytes into its key's columns."""

    def __init__(self, snapshot: SnapshotSide, side: int, alignment: Alignment) -> None:
        hasher = alignment.hashers[side]
        result_names = {pair[side]: name for name, pair in alignment.names.items()}
        own_names = hasher.key or hasher.rest
        self._names = [result_names[name] for name in own_names]
        self._logical_types = [snapshot.columns[name] for name in own_names]
        self._signs = snapshot.summary.signs

    def _by_column(self, values: NDArray[np.object_]) -> list[list[Any]]:
        width = len(self._names)
        if width == 1:
            return [values.tolist()]
        if any(type(value) is not tuple or len(value) != width for value in values):
            raise ValueError(f"expected keys of {width} columns")
        return [[value[i] for value in values] for i in range(width)]

    def columns(self, values: NDArray[np.object_]) -> dict[str, pa.Array]:
        """Return the key's columns by their result names, in the order of hashing."""
        described = zip(self._names, self._logical_types, self._signs, strict=True)
        return {
            name: typed_column(_unsigned(column) if signs == Signs.UNSIGNED else column, logical)
            for (name, logical, signs), column in zip(
                described, self._by_column(values), strict=True
            )
        }

    def have_keys(self, values: NDArray[np.object_], keys: Keys) -> Mask:
        """Hash the values again, as columns, and return which have these hashes."""
        hashes = list(map(hash_values, self.columns(values).values()))
        same: Mask = hash_rows(hashes, len(keys)) == keys
        return same

    def doubts(self, values: NDArray[np.object_]) -> list[str]:
        """Return a hint for each column in which a negative integer may stand for another."""
        return [
            f"column {name!r} holds integers below 0 and from 2^63 up, and a snapshot keeps only "
            "their 64 bits, so one that is listed as negative may stand for 2^64 more; "
            "compare the tables themselves to be sure"
            for name, signs, column in zip(
                self._names, self._signs, self._by_column(values), strict=True
            )
            if signs == Signs.NEGATIVE | Signs.UNSIGNED and _unsigned(column) != column
        ]


def hidden_sign_hints(old: SnapshotSide, new: SnapshotSide, alignment: Alignment) -> list[str]:
    """Return a hint for each key column in which -1 may have become 2^64 - 1, or the reverse.

    Those are one key, so the IBLTs cannot show such a change. Only the sides' signs can.
    """
    hasher = alignment.hashers[0]
    return [
        f"column {name!r} holds integers below 0 on one side and from 2^63 up on the other, and a "
        "snapshot keeps only their 64 bits, so two that are 2^64 apart are taken as equal; "
        "compare the tables themselves to be sure"
        for name, before, after in zip(
            hasher.key or hasher.rest, old.summary.signs, new.summary.signs, strict=True
        )
        if {before, after} == {Signs.NEGATIVE, Signs.UNSIGNED}
    ]


def _unsigned(value: Any) -> Any:
    """Read the 64-bit integers in a value, or in a list of values, as unsigned."""
    if type(value) is list:
        return list(map(_unsigned, value))
    if type(value) is dict:
        return {_unsigned(name): _unsigned(item) for name, item in value.items()}
    return value % 2**64 if type(value) is int and -(2**63) <= value < 0 else value


def _key_rows(keys: Keys, columns: dict[str, pa.Array], alignment: Alignment) -> Fetched:
    """Make rows that hold these columns, and nulls in all others."""
    values = [[columns.get(name, pa.nulls(len(keys)))] for name in alignment.names]
    return Fetched(keys, keys, np.empty((0, len(keys)), np.uint64), values, {})


def _not_listed(rows: int) -> str:
    return f"{rows:,} of the snapshot's rows are counted but not listed"


def name_from_hashes(
    keys: Keys,
    copies: Copies,
    alignment: Alignment,
    table_is_new: bool,
    longest_key: Callable[[], int],
    iblt: KeyRegisters,
) -> Named:
    """Name the rows whose hash reveals their key: it is one column, and an integer or null.

    `longest_key` returns the size of the table's largest key. That and the snapshot's `iblt` are
    used only for a hint.
    """
    key_columns, cast = _key_columns(alignment), table_key_cast(alignment, table_is_new)
    is_integer = reveal_integers(keys, alignment, table_is_new)
    revealing = is_integer | ((keys == compound.NULL) & (len(key_columns) == 1))
    keys, is_integer = keys[revealing], is_integer[revealing]
    key_range, declared = cast.key_range or KeyRange(), cast.own.type
    integers = keys.view(np.int64) if key_range.has_signs(declared) else keys
    rows = _key_rows(keys, {key_columns[0]: numbers_array(integers, is_integer)}, alignment)

    hints, sure = [], True
    if doubtful := integers[is_integer & ~key_range.covers(keys, declared)].tolist():
        hints.append(_doubtful_keys_hint(doubtful))
        # Beside a column of signed integers, a small negative key is almost surely just that.
        is_signed = declared is not None and pa.types.is_signed_integer(declared)
        sure = is_signed and max(map(abs, doubtful)) < SMALL_INTEGER
    if unnamed := int(copies[~revealing].sum()):
        size, what = longest_key(), "key" if alignment.key else "row"
        advice = "take it with `key_bytes=` to list them"
        if size > MAX_KEY_BYTES:
            advice += f", though that holds at most {MAX_KEY_BYTES:,} bytes of a {what}"
        elif size:
            advice = (
                f"take it with {key_bytes_arguments(iblt, size)} to hold every {what} of the "
                "table, or with more if those that are gone were longer"
            )
        hints.append(
            f"{_not_listed(unnamed)}: it can name a row only by a key that is one integer; {advice}"
        )
    return Named([rows.with_copies(copies[revealing])], hints, sure and not unnamed)


def table_key_cast(alignment: Alignment, table_is_new: bool) -> ColumnCast:
    """Return the table's cast of the first column that identifies a row."""
    return _key_casts(alignment, table_is_new)[1]


def _key_casts(alignment: Alignment, table_is_new: bool) -> tuple[ColumnCast, ColumnCast]:
    """Return the snapshot's and the table's cast of the first column that identifies a row."""
    old, new = alignment.casts[_key_columns(alignment)[0]]
    return (old, new) if table_is_new else (new, old)


def _key_columns(alignment: Alignment) -> tuple[str, ...]:
    return alignment.key or tuple(alignment.names)


def reveal_integers(keys: Keys, alignment: Alignment, table_is_new: bool) -> Mask:
    """Return which of the snapshot's key hashes are taken to be the integers themselves."""
    logical, signed = _key_casts(alignment, table_is_new)[0].own.logical, keys.view(np.int64)
    if len(_key_columns(alignment)) > 1 or logical not in _MAY_HOLD_INTEGERS:
        return np.zeros(len(keys), bool)
    if logical == "integer":
        return keys != compound.NULL
    return (signed > -SMALL_INTEGER) & (signed < SMALL_INTEGER)


def _doubtful_keys_hint(keys: list[int]) -> str:
    """Return the hint for listed keys that may stand for other values."""
    key, others = keys[0], []
    if not 0 <= key < 2**63:
        others.append(str(key + 2**64 if key < 0 else key - 2**64))
    if SMALL_INTEGER <= key % 2**64 <= 2**64 - SMALL_INTEGER:
        others.append("a value that is no 64-bit integer, if the snapshot was taken with `like=`")
    more = f", and likewise {len(keys) - 1:,} more" if len(keys) > 1 else ""
    return (
        f"a snapshot keeps only 64 bits of a key, so the one listed as {key}, which is unlike the "
        f"table's keys, may stand for {' or for '.join(others)}{more}; "
        "compare the tables themselves to be sure"
    )
