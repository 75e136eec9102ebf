"""PostgreSQL's types as its catalog has them, and what its driver gets wrong about their values.

The driver gives money in its smallest unit, wraps a large oid and an infinite date round, and
flattens an array without saying so. It does that inside arrays, composites and domains too.

After a null composite it takes the later ones for null, or fails. So it is never sent a composite:
`pieces` has the server take each apart, and `assemble` puts it together again.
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

# SQL tests of the array {0}, for the shapes that a list would lose.
SEVERAL_DIMENSIONS = "array_ndims({0}) > 1"
OTHER_LOWER_BOUND = "array_lower({0}, 1) <> 1"

_NUMERIC = pa.opaque(pa.string(), "numeric", "PostgreSQL")
# PostgreSQL counts from 2000-01-01: in days for a date, and in microseconds for a timestamp.
_EPOCHS = {"date": 10_957} | dict.fromkeys(("timestamp", "timestamptz"), 10_957 * 86_400 * 10**6)
_MISREAD = {"money", "numeric", "oid", *_EPOCHS}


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


def shape_test(value: str, type_: PostgresType, arrow_type: pa.DataType, shape: str) -> str | None:
    """Return SQL that is true if the value holds an array that passes the test `shape`.

    `value` is an SQL expression. The result is None if the type holds no array.
    """
    if not contains(arrow_type, pa.types.is_list) or "array" not in type_.names():
        return None
    if type_.name == "composite":
        tests = (
            shape_test(f"({value}).{quote_identifier(field.name)}", part, field.type, shape)
            for part, field in _parts(type_, arrow_type)
        )
        return " OR ".join(filter(None, tests))
    test = shape.format(value)
    if inner := shape_test("item", type_.parts[0], arrow_type.value_type, shape):
        test += f" OR EXISTS (SELECT FROM (SELECT unnest({value}) AS item) items WHERE {inner})"
    return test


def pieces(
    value: str, type_: PostgresType, arrow_type: pa.DataType, rows: str = ""
) -> Iterator[str]:
    """Yield the SQL expressions that select a value, none of which holds a composite.

    A composite gives whether it is null, and then its fields' pieces. An array that holds
    composites, or is inside such an array, gives its length and then its items' pieces. Each of
    those is one flat array for the row.

    Args:
        value: An SQL expression.
        rows: The FROM clause that unnests the arrays around the value, if there are any.
    """

    def gathered(expression: str) -> str:
        return f"ARRAY(SELECT {expression}{rows})" if rows else expression

    if type_.name == "composite":
        # IS NULL would also be true of a composite whose fields are all null.
        yield gathered(f"num_nulls({value}) = 1")
        for part, field in _parts(type_, arrow_type):
            yield from pieces(f"({value}).{quote_identifier(field.name)}", part, field.type, rows)
    elif _is_taken_apart(type_, in_array=bool(rows)):
        yield gathered(f"cardinality({value})")
        items = f" FROM (SELECT unnest({value}) AS item{rows}) items"
        yield from pieces("item", type_.parts[0], arrow_type.value_type, items)
    else:
        yield gathered(value)


def assemble(
    results: Iterator[pa.Array],
    type_: PostgresType,
    arrow_type: pa.DataType,
    money_scale: int,
    in_array: bool = False,
) -> pa.Array:
    """Make a column of the results of its `pieces`. `money_scale` is money's decimal places."""
    first = next(results).values if in_array else next(results)
    if type_.name == "composite":
        fields = [
            assemble(results, part, field.type, money_scale, in_array)
            for part, field in _parts(type_, arrow_type)
        ]
        return pa.StructArray.from_arrays(fields, arrow_type.names, mask=first)
    if not _is_taken_apart(type_, in_array=in_array):
        return _corrected(first, type_, money_scale)
    lengths, valid = buffers.integers(first), buffers.validity(first)
    offsets = np.append(0, np.cumsum(lengths if valid is None else lengths * valid))
    items = assemble(results, type_.parts[0], arrow_type.value_type, money_scale, in_array=True)
    return list_array(offsets, items, valid)


def assembled_type(type_: PostgresType, arrow_type: pa.DataType) -> pa.DataType:
    """Return the type of the column that `assemble` makes."""
    if type_.name == "composite":
        parts = _parts(type_, arrow_type)
        return pa.struct((field.name, assembled_type(part, field.type)) for part, field in parts)
    if type_.name == "array":
        return pa.list_(assembled_type(type_.parts[0], arrow_type.value_type))
    return _corrected(pa.nulls(0, arrow_type), type_, 0).type


def _is_taken_apart(type_: PostgresType, *, in_array: bool) -> bool:
    """Whether this is an array that is sent as its length and its items."""
    return type_.name == "array" and (in_array or "composite" in type_.names())


def _corrected(array: pa.Array, type_: PostgresType, money_scale: int) -> pa.Array:
    """Return the values that the driver was sent, for a type that holds no composite."""
    if not type_.names() & _MISREAD:
        return array
    valid = buffers.validity(array)
    if pa.types.is_list(array.type):
        items = _corrected(array.values, type_.parts[0], money_scale)
        offsets = buffers.offsets_of(array) if len(array) else np.zeros(1, np.int32)
        return list_array(offsets, items, valid)
    if type_.name == "oid" and array.type == pa.int32():
        return numbers_array(buffers.numbers(array, np.uint32).astype(np.int64), valid)
    if type_.name == "money" and array.type == pa.int64():
        units = buffers.numbers(array, np.int64)
        words = np.column_stack([units, units >> 63]).ravel()
        amounts = from_buffers(pa.decimal128(19, money_scale), len(array), [words], valid)
        return pa.ExtensionArray.from_storage(_NUMERIC, amounts.cast(pa.string()))
    if type_.name == "numeric" and array.type != _NUMERIC and hasattr(array, "storage"):
        return pa.ExtensionArray.from_storage(_NUMERIC, array.storage)  # it had a domain's name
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
