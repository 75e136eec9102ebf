"""Turn a column of operation words into +1, −1 and 0."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow.arrays import decoded
from fpcsa_np.arrow.buffers import integers
from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.arrow.types import is_text
from fpcsa_np.base.checks import column_names
from fpcsa_np.base.formatting import as_text
from fpcsa_np.base.parts import RowError
from fpcsa_np.base.typing import ColumnNames
from fpcsa_np.casting.from_text import read_as
from fpcsa_np.errors import BadValueError, warn
from fpcsa_np.keys import encode
from fpcsa_np.keys.values import Integers, to_integers
from fpcsa_np.sources.column_names import find_column, list_columns, normalize_name
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.compare.hints import THOUSANDS

OperationNames = str | int | None | Sequence[str | int | None]
"""One operation word, or several."""

Coded = tuple[list[str], npt.NDArray[np.integer[Any]]]

_UNKNOWN = 2
_FEW_WORDS = 8


class Operations:
    """The words that insert, that delete and that are ignored.

    A cell matches exactly, or else ignoring letter case and stray spaces. An empty cell is "".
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
        self._loose: dict[str, int] = {}
        for words, value in ((insert, 1), (delete, -1), (ignore, 0)):
            for word in listed_words(words):
                if self._exact.setdefault(word, value) != value:
                    raise ValueError(
                        f"{word!r} is given to more than one of `insert=`, `delete=` and `ignore=`"
                    )
                if self._loose.setdefault(normalize_name(word), value) != value:
                    self._loose[normalize_name(word)] = _UNKNOWN

    @property
    def meanings(self) -> set[int]:
        """The values that some word stands for."""
        return set(self._exact.values())

    def values(self, column: pa.Array) -> npt.NDArray[np.int64]:
        """Look up each distinct word once, and spread the answers over the rows."""
        words, codes = coded_words(column)
        meanings = np.array([self._meaning(word) for word in words], dtype=np.int64)
        values = meanings.take(codes)
        # There may be words that no row uses.
        if _UNKNOWN in meanings and (unknown := values == _UNKNOWN).any():
            position = int(unknown.argmax())
            word = words[codes[position]]
            raise BadValueError(f"unknown operation {word[:60]!r}; {self._advice}", position)
        return values

    def _meaning(self, word: str) -> int:
        return self._exact.get(word, self._loose.get(normalize_name(word), _UNKNOWN))


def listed_words(words: OperationNames) -> list[str]:
    """A user's word or words, as cells would spell them."""
    return list(map(_word, words if isinstance(words, list | tuple | set) else [words]))


def coded_words(column: pa.Array) -> Coded:
    """Distinct words, and each row's position among them. Null is a word like any other."""
    if (is_text(column.type) or pa.types.is_integer(column.type)) and (found := _few_words(column)):
        return found
    if pa.types.is_null(column.type):
        return [""], np.zeros(len(column), np.int8)
    if not pa.types.is_dictionary(column.type) or column.null_count:
        try:
            column = decoded(column).dictionary_encode("encode")
        except pa.ArrowNotImplementedError:
            raise TypeError(f"`op=` needs a column of words, not of {column.type}") from None
    codes = integers(column.indices)
    return [_word(cell) for cell in column.dictionary.to_pylist()], codes


def _few_words(column: pa.Array) -> Coded | None:
    """One comparison of hashes for each word, which beats a hash table while there are few."""
    keys, valid = encode(column)
    left = np.ones(len(keys), bool) if valid is None else valid.copy()
    words, codes = [""], np.zeros(len(keys), np.int8)
    while left.any():
        if len(words) > _FEW_WORDS:
            return None
        row = int(left.argmax())
        words.append(_word(column[row].as_py()))
        codes += left  # a row's code is the number of rounds that it takes part in
        left &= keys != keys[row]
    return words, codes


def _word(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return "" if cell is None else as_text(cell)


# A table's rows as updates: which columns hold the key, the change and the group.


_SAMPLED_KEYS = 4096
_DELTA_WORDS = ("insert", "update_postimage"), ("delete", "update_preimage")
_UNTIDY = re.compile(r"^\s|\s$|^-?\d+\.0$", re.ASCII)
_ONE = np.ones(1, np.int64)


class BatchUpdates(NamedTuple):
    """One update for each row of a batch."""

    keys: NDArray[np.uint64]
    operands: NDArray[np.int64]
    """One for each key, or one for all. A null key's is 0."""
    null_keys: int


@dataclass(frozen=True)
class UpdateColumns:
    """Which columns play which part. `change` holds values or, with `operations`, words."""

    key: tuple[str, ...]
    change: str | None
    operations: Operations | None
    changes: str | None = None
    """The format of a change stream."""
    ignore: tuple[str, ...] = ()
    """The operations of that stream to pass over."""

    @property
    def columns(self) -> list[str]:
        """All that must be read."""
        return [*self.key, *([] if self.change is None else [self.change])]

    def found_in(self, table: Table) -> UpdateColumns:
        """The same columns as this table spells them."""
        if not self.key and len(table.schema) != 1:
            raise ValueError(f"name the key with `key=`: {table.name} has {list_columns(table)}")
        argument = "changes" if self.changes else "op" if self.operations else "value"
        return UpdateColumns(
            tuple(find_column(table, name, "key") for name in self.key or table.schema.names),
            None if self.change is None else find_column(table, self.change, argument),
            self.operations,
        )

    def events(
        self, batch: pa.RecordBatch, table: Table, operands: Callable[[Integers], NDArray[np.int64]]
    ) -> BatchUpdates:
        """The batch's updates. A row without a key is skipped, whatever else it holds."""
        keys, valid = encode(select(batch, self.key))
        kept = None if valid is None or valid.all() else np.flatnonzero(valid)
        found = _ONE
        if self.change is not None:
            column = batch.column(self.change)
            try:
                found = operands(
                    self._values(column if kept is None else take(column, kept), table)
                )
            except (BadValueError, RowError) as error:
                position = error.position if kept is None else int(kept[error.position])
                raise RowError(error.reason, position, self.change) from None
        if kept is None:
            return BatchUpdates(keys, found, 0)
        spread = np.zeros(len(keys), np.int64)
        spread[kept] = found
        return BatchUpdates(keys, spread, len(keys) - len(kept))

    def _values(self, column: pa.Array, table: Table) -> Integers:
        if self.operations:
            return self.operations.values(column)
        try:
            return to_integers(read_as(column, pa.int64(), table.options, str(self.change)))
        except BadValueError as error:
            cell = column[error.position].as_py()
            if table.options.decimal or not (isinstance(cell, str) and re.match(THOUSANDS, cell)):
                raise
            reason = f"{error.reason}; if the point separates thousands, give `source(decimal=',')`"
            raise BadValueError(reason, error.position) from None

    def warn_of_untidy_keys(self, batch: pa.RecordBatch, table: Table) -> None:
        """A delete of "7.0" or "7 " does not cancel an insert of "7"."""
        for name in self.key:
            keys = map(str, batch.column(name).slice(0, _SAMPLED_KEYS).to_pylist())
            if key := next(filter(_UNTIDY.search, keys), "")[:60]:
                warn(
                    f"{table.name}, column {name!r}: keys are compared as they are written, "
                    f"so {key!r} is not the key {key.strip().removesuffix('.0')!r}"
                )


def update_columns(
    key: ColumnNames | None,
    value: str | None,
    op: str | None,
    insert: OperationNames,
    delete: OperationNames,
    ignore: OperationNames,
    changes: str | None = None,
) -> UpdateColumns:
    """The roles that `sketch_table`'s arguments give, if they agree."""
    keys, operations = column_names("key", key), Operations(insert, delete, ignore)
    if changes is not None:
        if value is not None or op is not None or any(operations.meanings):
            raise ValueError(
                "`changes=` knows the operations, so it takes no `value=`, `op=`, `insert=` "
                "or `delete=`"
            )
        return _roles_in_stream(keys, changes, tuple(map(normalize_name, listed_words(ignore))))
    if value is not None and op is not None:
        raise ValueError("give `value=` or `op=`, not both")
    if op is None and operations.meanings:
        raise ValueError("`insert=`, `delete=` and `ignore=` need `op=`, the column of words")
    if op is not None and not any(operations.meanings):
        raise ValueError("`op=` needs the words to look for: give `insert=` and `delete=`")
    return UpdateColumns(keys, value, None) if op is None else UpdateColumns(keys, op, operations)


def _roles_in_stream(key: tuple[str, ...], changes: str, ignore: tuple[str, ...]) -> UpdateColumns:
    if changes not in ("debezium", "delta"):
        raise ValueError(f"`changes=` is 'debezium' or 'delta', not {changes!r}")
    if not key:
        raise ValueError("`changes=` needs `key=`, a column of the table that changed")
    if changes == "debezium":
        return UpdateColumns(key, None, None, changes, ignore)
    insert, delete = ([word for word in words if word not in ignore] for words in _DELTA_WORDS)
    operations = Operations(insert, delete, ignore, "pass over it with `ignore=`")
    return UpdateColumns(key, "_change_type", operations, changes)


def select(batch: pa.RecordBatch, names: tuple[str, ...]) -> Any:
    """One column, or several that make one key."""
    return batch.column(names[0]) if len(names) == 1 else batch.select(names)


def take(column: pa.Array, rows: NDArray[np.intp]) -> pa.Array:
    """Some rows of a column."""
    return decoded(column).take(numbers_array(rows))
