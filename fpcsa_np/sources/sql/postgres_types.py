"""PostgreSQL's types as its catalog has them, and what its driver gets wrong about their values.

The driver gives money in its smallest unit, wraps a large oid and an infinite date round, and
flattens an array without saying so. It does that inside arrays, composites and domains too.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.build import from_buffers, list_array, numbers_array
from fpcsa_np.arrow.types import contains
from fpcsa_np.errors import warn
from fpcsa_np.sources.dataframes import quote_identifier

_NUMERIC = pa.opaque(pa.string(), "numeric", "PostgreSQL")
# PostgreSQL counts from 2000-01-01: in days for a date, and in microseconds for a timestamp.
_EPOCHS = {"date": 10_957} | dict.fromkeys(("timestamp", "timestamptz"), 10_957 * 86_400 * 10**6)
_MISREAD = {"money", "oid", *_EPOCHS}


class PostgresType(NamedTuple):
    """A type, with each domain replaced by the type that it is based on."""

    name: str
    """A built-in type's name; or "array", "composite", "range", "multirange" or "other"."""
    parts: tuple["PostgresType", ...] = ()
    """The types of an array's items, a composite's fields or a range's bounds."""

    def names(self) -> set[str]:
        """Return the names of this type and of every type inside it."""
        return {self.name}.union(*(part.names() for part in self.parts))


def is_raw(type_: pa.DataType) -> bool:
    """Whether the driver does not know this type, and gives the bytes that the server sent."""
    return isinstance(type_, pa.OpaqueType) and type_.storage_type == pa.binary()


def needs_text(type_: PostgresType, arrow_type: pa.DataType) -> bool:
    """Whether the driver cannot decode some part of this type, which it calls `arrow_type`."""
    if not pa.types.is_nested(arrow_type):
        return is_raw(arrow_type)
    if type_.name == "int2vector":
        return False
    # The driver makes up the fields of an anonymous record, and adds some to a table's row.
    if len(type_.parts) != arrow_type.num_fields:
        return True
    return any(needs_text(part, field.type) for part, field in _parts(type_, arrow_type))


def shape_test(value: str, type_: PostgresType, arrow_type: pa.DataType) -> str | None:
    """Return SQL that is true if the value holds an array whose shape a list would lose.

    `value` is an SQL expression. The result is None if the type holds no array.
    """
    if not contains(arrow_type, pa.types.is_list) or "array" not in type_.names():
        return None
    if type_.name == "composite":
        tests = (
            shape_test(f"({value}).{quote_identifier(field.name)}", part, field.type)
            for part, field in _parts(type_, arrow_type)
        )
        return " OR ".join(filter(None, tests))
    test = f"array_ndims({value}) > 1 OR array_lower({value}, 1) <> 1"
    if inner := shape_test("item", type_.parts[0], arrow_type.value_type):
        test += f" OR EXISTS (SELECT FROM (SELECT unnest({value}) AS item) items WHERE {inner})"
    return test


def corrected(array: pa.Array, type_: PostgresType, money_scale: int) -> pa.Array:
    """Return the values that the driver was sent. `money_scale` is money's decimal places."""
    if not type_.names() & _MISREAD:
        return array
    valid = buffers.validity(array)
    if pa.types.is_list(array.type):
        items = corrected(array.values, type_.parts[0], money_scale)
        offsets = buffers.offsets_of(array) if len(array) else np.zeros(1, np.int32)
        return list_array(offsets, items, valid)
    if pa.types.is_struct(array.type):
        fields = [corrected(array.field(n), x, money_scale) for n, x in enumerate(type_.parts)]
        nulls = None if valid is None else numbers_array(~valid)
        return pa.StructArray.from_arrays(fields, array.type.names, mask=nulls)
    if type_.name == "oid" and array.type == pa.int32():
        return numbers_array(buffers.numbers(array, np.uint32).astype(np.int64), valid)
    if type_.name == "money" and array.type == pa.int64():
        units = buffers.numbers(array, np.int64)
        words = np.column_stack([units, units >> 63]).ravel()
        amounts = from_buffers(pa.decimal128(19, money_scale), len(array), [words], valid)
        return pa.ExtensionArray.from_storage(_NUMERIC, amounts.cast(pa.string()))
    if type_.name in _EPOCHS and pa.types.is_temporal(array.type):
        return _with_infinities(array, _EPOCHS[type_.name])
    return array


def _with_infinities(array: pa.Array, epoch: int) -> pa.Array:
    """Make each infinite date or timestamp ± the type's largest number, as in DuckDB.

    PostgreSQL's are the largest and the smallest number. The driver adds `epoch` to those too, so
    both end up far below any finite value, next to each other.
    """
    ticks, valid = buffers.numbers(array, f"i{array.type.byte_width}"), buffers.validity(array)
    largest = np.iinfo(ticks.dtype).max
    negative = -largest - 1 + epoch
    positive = negative - 1
    if not len(ticks) or ticks.min() > negative:
        return array
    if (ticks < positive).any():
        warn(
            "a timestamp after the year 294246 is past Arrow's range, and is read as one long ago; "
            "cast it to text with `source(query=)`"
        )
    ticks = np.where(ticks == positive, largest, np.where(ticks == negative, -largest, ticks))
    return from_buffers(array.type, len(array), [ticks], valid)


def _parts(type_: PostgresType, arrow_type: pa.DataType) -> Iterator[tuple[PostgresType, pa.Field]]:
    return zip(type_.parts, map(arrow_type.field, range(arrow_type.num_fields)), strict=True)
