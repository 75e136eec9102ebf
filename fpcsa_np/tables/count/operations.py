"""Turns a column of operation names, such as "created" and "deleted", into 1, −1 and 0."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow.arrays import decoded
from fpcsa_np.arrow.buffers import integers
from fpcsa_np.arrow.types import is_text
from fpcsa_np.base.formatting import format_value
from fpcsa_np.errors import BadValueError
from fpcsa_np.keys import encode
from fpcsa_np.sources.column_names import normalize_name

OperationNames = str | int | None | Sequence[str | int | None]
"""One operation name, or several."""

EncodedNames = tuple[list[str], NDArray[np.integer[Any]]]
"""A column's distinct operation names, and for each row the index of its name in that list."""

_UNKNOWN = 2  # stands in for the value of a name that the user has not given
_FEW_NAMES = 8


class Operations:
    """The operation names that insert, that delete and that are ignored.

    A column's value matches a name exactly, or else ignoring letter case and stray spaces. A null
    matches "". `advice` ends the error about a name that is in none of the three lists.
    """

    def __init__(
        self,
        insert: OperationNames,
        delete: OperationNames,
        ignore: OperationNames,
        advice: str = "name it with `insert=`, `delete=` or `ignore=`",
    ) -> None:
        self._advice = advice
        self._exact: dict[str, int] = {}
        self._normalized: dict[str, int] = {}
        for names, value in ((insert, 1), (delete, -1), (ignore, 0)):
            for name in list_names(names):
                if self._exact.setdefault(name, value) != value:
                    raise ValueError(
                        f"{name!r} is given to more than one of `insert=`, `delete=` and `ignore=`"
                    )
                # If "U" inserts and "u" deletes, only an exact match can tell which is meant.
                if self._normalized.setdefault(normalize_name(name), value) != value:
                    self._normalized[normalize_name(name)] = _UNKNOWN

    @property
    def has_names(self) -> bool:
        """Whether any name was given, if only one to ignore."""
        return bool(self._exact)

    @property
    def inserts_or_deletes(self) -> bool:
        """Whether some name inserts or deletes."""
        return any(self._exact.values())

    @property
    def ignores(self) -> bool:
        """Whether some name is ignored."""
        return not all(self._exact.values())

    def values(self, column: pa.Array) -> NDArray[np.int64]:
        """Return 1, −1 or 0 for each row. Each distinct name is looked up only once."""
        names, indices = encode_names(column)
        value_by_name = np.array([self._value_of(name) for name in names], dtype=np.int64)
        values = value_by_name.take(indices)
        # A dictionary may hold names that no row uses, and those are no error.
        if _UNKNOWN in value_by_name and (unknown := values == _UNKNOWN).any():
            position = int(unknown.argmax())
            name = names[indices[position]]
            raise BadValueError(f"unknown operation {name[:60]!r}; {self._advice}", position)
        return values

    def _value_of(self, name: str) -> int:
        return self._exact.get(name, self._normalized.get(normalize_name(name), _UNKNOWN))


def list_names(names: OperationNames) -> list[str]:
    """Return a user's operation name or names as text, formatted as a column's values are."""
    return list(map(_as_name, names if isinstance(names, list | tuple | set) else [names]))


def encode_names(column: pa.Array) -> EncodedNames:
    """Dictionary-encode a column of operation names. A null is the name ""."""
    is_plain = is_text(column.type) or pa.types.is_integer(column.type)
    if is_plain and (encoded := _encode_few_names(column)):
        return encoded
    if pa.types.is_null(column.type):
        return [""], np.zeros(len(column), np.int8)
    if not pa.types.is_dictionary(column.type) or column.null_count:
        try:
            column = decoded(column).dictionary_encode("encode")
        except pa.ArrowNotImplementedError:
            raise TypeError(f"`op=` needs a column of words, not of {column.type}") from None
    indices = integers(column.indices)
    return [_as_name(value) for value in column.dictionary.to_pylist()], indices


def _encode_few_names(column: pa.Array) -> EncodedNames | None:
    """Encode a column that has few distinct names, or return None if it has many.

    Each round compares all the rows' hashes with one name's. For few names that beats a hash table.
    """
    hashes, valid = encode(column)
    remaining = np.ones(len(hashes), bool) if valid is None else valid.copy()
    names, indices = [""], np.zeros(len(hashes), np.int8)
    while remaining.any():
        if len(names) > _FEW_NAMES:
            return None
        row = int(remaining.argmax())
        names.append(_as_name(column[row].as_py()))
        indices += remaining  # A row's index is the number of rounds that it takes part in.
        remaining &= hashes != hashes[row]
    return names, indices


def _as_name(value: object) -> str:
    """Format a value as an operation name: 1.0 is "1", and None is ""."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else format_value(value)
