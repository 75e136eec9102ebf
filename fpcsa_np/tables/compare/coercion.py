"""Casts a column so that its values hash like the equal values of the other side.

`choose_cast` holds the rules, which docs/matching.md describes, and `ColumnCast` applies them.

`casting.convert` and `casting.json` are imported only when a cast runs, because they import
`pyarrow.compute`, which is slow to load and which most diffs never need.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Final, NamedTuple

import pyarrow as pa

from fpcsa_np.arrow.arrays import decoded, map_leaves
from fpcsa_np.arrow.types import Tag, inner_type, is_list, is_pandas_extension, is_text, value_type
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.from_python import from_objects
from fpcsa_np.casting.from_text import parse_as, parse_column
from fpcsa_np.casting.logical_types import (
    ARROW_TYPES,
    DATES_AND_TIMESTAMPS,
    FLOATS,
    TEXTS,
    UNTYPED,
    logical_type_of,
)
from fpcsa_np.casting.unify import comparable
from fpcsa_np.tables.compare.column_type import ColumnType
from fpcsa_np.tables.compare.hints import Observations
from fpcsa_np.tables.compare.key_range import KeyRange

# JSON can hold these only as strings, so even text that has a type is parsed as one of them.
_STRINGS_IN_JSON = DATES_AND_TIMESTAMPS | {"time", "duration", "decimal"}
_DECIMAL_POINT = ReadOptions(decimal=".")

_Conversion = Callable[[pa.Array, ColumnType, ReadOptions], pa.Array]


class Cast(NamedTuple):
    """What is done to a column's values. It can be pickled, for Dask's workers."""

    function: Callable[[pa.Array, ColumnType, ReadOptions, str], pa.Array]
    """Takes the values, the other side's type, the reading options and the column's name."""
    changes_type: bool = True
    """The results have the other side's logical type. If not, they keep their own."""


class ColumnCast:
    """Casts one side's column so that equal values hash alike on both sides.

    Attributes:
        own: The column's type.
        other: Its type on the other side. Without one the column keeps its own type.
        observations: What the values that were cast so far have shown, for the hints.
        key_range: If set, it is shown the values after the cast.
    """

    def __init__(self, own: ColumnType, other: ColumnType | None = None) -> None:
        self.own: Final = own
        self.other: Final = other or ColumnType("null")
        self.observations: Final = Observations(own, self.other)
        if own.logical == self.other.logical == "nested":
            self.observations.inner_clash = _clash(own.type, self.other.type)
        self.key_range: KeyRange | None = None
        self._cast = None if own.in_snapshot else choose_cast(own, self.other)

    @property
    def logical(self) -> str:
        """The logical type of the values after the cast."""
        if self._cast is not None and self._cast.changes_type:
            return self.other.logical
        return self.own.logical

    def apply(self, array: pa.Array, options: ReadOptions, name: str) -> pa.Array:
        """Return the values to be hashed. Their Arrow type may vary from batch to batch.

        `name` is the column's, for the error about a value that cannot be cast.
        """
        if self.own.tag == Tag.NUMBER:
            array = parse_as(_unwrap_text(array), ARROW_TYPES["decimal"], _DECIMAL_POINT, name)
        own, other = self.own, self.other
        # A snapshot holds the padding and the quotes, so against one they stay.
        two_tables = other.logical != "null" and not (own.in_snapshot or other.in_snapshot)
        if isinstance(own.type, pa.JsonType):
            self.observations.look_for_json_scalars(_unwrap_text(array))
            if two_tables and other.in_json_file and other.base in TEXTS:
                array = _as_in_json_file(_unwrap_text(array))
        result = array
        if self._cast is not None:
            result = self._cast.function(_unwrap_text(array), other, options, name)
        is_padded = Tag.PADDED in (own.tag, other.tag)
        if two_tables and is_padded and "bytes" not in (own.logical, other.logical):
            result = map_leaves(result, _without_padding)
        self.observations.observe(array, result, options)
        if self.key_range is not None:
            self.key_range.observe(result)
        return result


def choose_cast(own: ColumnType, other: ColumnType) -> Cast | None:
    """Return the cast for a column of type `own` that is compared with one of type `other`.

    It is asked for each side in turn. Of two tables, at most one changes its logical type. Some
    casts run in the less natural direction, and only because a snapshot cannot be cast.
    """
    if own.base in TEXTS:
        return _choose_cast_of_text(own, other)
    if is_pandas_extension(own.type) and (other.base in TEXTS or _hash_alike_wrongly(own, other)):
        return _cast_with(_to_python_str)
    if own.logical == "mixed" and other.base in TEXTS:
        if other.tag == Tag.JSON:
            return _cast_with(_to_json)
        return _cast_with(_to_python_str) if other.logical == UNTYPED else None
    if own.logical == other.logical == "nested":
        if other.type is not None and own.type != other.type:
            return _cast_with(_cast_nested, changes_type=False)
        return None
    if own.logical == "nested" and other.logical == "text" and other.in_snapshot:
        return _cast_with(_to_json)
    if own.tag == Tag.JSON and own.logical in FLOATS | {"decimal"} and other.logical in FLOATS:
        return _cast_with(_reparse_as_floats) if own.logical != other.logical else None
    if own.logical == "decimal" and other.logical in FLOATS:
        return _cast_with(_decimals_to_floats)
    if own.logical in FLOATS and other.logical == "decimal" and other.in_snapshot:
        return _cast_with(_floats_to_decimals)
    if own.logical == "bytes" and (other.logical == "uuid" or other.tag == Tag.UUID):
        return _cast_with(_to_uuids)
    if own.logical == "uuid" and other.logical == "bytes" and other.in_snapshot:
        return _cast_with(_uuids_to_bytes)
    if own.type == pa.binary(12) and other.logical == "duration":
        return _cast_with(_parquet_intervals)
    if {own.base, other.base} <= DATES_AND_TIMESTAMPS and other.type is not None:
        unit, other_unit = getattr(own.type, "unit", "days"), getattr(other.type, "unit", "days")
        # Either side could adopt the other's infinity. The alphabet picks one of them.
        if unit < other_unit or (other.in_snapshot and unit != other_unit):
            return _cast_with(_adopt_infinity, changes_type=False)
    return None


def _choose_cast_of_text(own: ColumnType, other: ColumnType) -> Cast | None:
    if is_pandas_extension(other.type) and not other.in_snapshot:
        return None  # the other side is cast to text
    if other.logical == "nested":
        return _cast_with(_parse_nested)
    if other.logical == "uuid" or other.tag == Tag.UUID:
        return _cast_with(_to_uuids, changes_type=False)  # text that is no UUID stays text
    either_is_json = Tag.JSON in (own.tag, other.tag)
    if other.base in TEXTS:
        if either_is_json and not other.in_snapshot:
            return _cast_with(_to_canonical_json, changes_type=False)
        return None
    parseable = ARROW_TYPES if own.logical == UNTYPED else _STRINGS_IN_JSON
    if other.base in parseable or (either_is_json and other.logical in FLOATS):
        return Cast(_parse_text)
    return None


def _hash_alike_wrongly(own: ColumnType, other: ColumnType) -> bool:
    """Whether unequal pandas values would have equal hashes, since only their storage is hashed.

    That is so for periods of two frequencies, and for intervals that are closed on different sides.
    """
    traits = {(getattr(x.type, "freq", 0), getattr(x.type, "closed", 0)) for x in (own, other)}
    return is_pandas_extension(other.type) and not other.in_snapshot and len(traits) > 1


def _clash(own: pa.DataType | None, other: pa.DataType | None) -> bool:
    """Whether two nested types hold, at some place, flat types that could not be compared."""
    if own is None or other is None or own == other:
        return False
    own, other = value_type(own), value_type(other)
    if pa.types.is_struct(own):
        return any(_clash(field.type, inner_type(other, field.name)) for field in own)
    if pa.types.is_map(own):
        return _clash(own.item_type, getattr(other, "item_type", None))
    if is_list(own):
        return _clash(own.value_type, inner_type(other))
    if pa.types.is_nested(other):
        return False
    a, b = ColumnType.of(own), ColumnType.of(other)
    if a.logical == b.logical:  # pandas' intervals, which count as nested, end here
        return False
    return not comparable(ColumnCast(a, b).logical, ColumnCast(b, a).logical)


def _unwrap_text(array: pa.Array) -> pa.Array:
    """Return the text inside an extension array, such as JSON or PostgreSQL's numeric."""
    if is_text(getattr(value_type(array.type), "storage_type", None)):
        return decoded(array).storage
    return array


def _without_padding(leaf: pa.Array, _: object) -> pa.Array:
    """Drop the spaces that end each text, as SQL does to compare a char(n)."""
    import pyarrow.compute as pc

    return pc.ascii_rtrim(leaf, " ") if is_text(leaf.type) else leaf


def _as_in_json_file(text: pa.Array) -> pa.Array:
    from fpcsa_np.casting import json

    return json.unquoted(text)


def _parse_text(text: pa.Array, other: ColumnType, options: ReadOptions, name: str) -> pa.Array:
    """Parse text as the other side's type."""
    return parse_as(text, other.parsed_type, options, name)


def _cast_with(conversion: _Conversion, *, changes_type: bool = True) -> Cast:
    """Make a cast that gives `conversion` decoded values, and names the column in its errors."""
    return Cast(partial(_convert, conversion), changes_type)


def _convert(
    conversion: _Conversion, array: pa.Array, other: ColumnType, options: ReadOptions, name: str
) -> pa.Array:
    return parse_column(lambda values: conversion(decoded(values), other, options), array, name)


def _parse_nested(text: pa.Array, other: ColumnType, options: ReadOptions) -> pa.Array:
    """Parse text as lists and structs, and cast the values inside them."""
    from fpcsa_np.casting import json

    cast_leaf = partial(_cast_leaf, other=other, options=options, from_text=True)
    return map_leaves(json.parse_nested(text, other.type), cast_leaf, other.type)


def _cast_nested(array: pa.Array, other: ColumnType, options: ReadOptions) -> pa.Array:
    """Cast the values inside lists, structs and maps, each as if it were a column."""
    if is_list(array.type) and pa.types.is_map(other.type):  # pandas holds a map as a list of pairs
        array = from_objects(array.to_pylist(), other.type)
    cast_leaf = partial(_cast_leaf, other=other, options=options, from_text=False)
    return map_leaves(array, cast_leaf, other.type)


def _cast_leaf(
    leaf: pa.Array,
    like: pa.DataType | None,
    *,
    other: ColumnType,
    options: ReadOptions,
    from_text: bool,
) -> pa.Array:
    """Cast a flat array inside a nested column, where the other side has the type `like`."""
    if like is None or pa.types.is_null(leaf.type) or logical_type_of(like) == "nested":
        return leaf
    own, target = ColumnType.of(leaf.type), ColumnType.of(like, in_snapshot=other.in_snapshot)
    if from_text:
        # The text declared no types, so the other side is not cast, just as a snapshot is not.
        target = replace(target, in_snapshot=True)
        own = replace(own, logical=UNTYPED if own.logical == "text" else own.logical, tag=Tag.JSON)
    return ColumnCast(own, target).apply(leaf, replace(options, decimal="."), "")


def _to_canonical_json(text: pa.Array, *_: object) -> pa.Array:
    """Rewrite the arrays and objects in text so that equal ones are written alike."""
    from fpcsa_np.casting import json

    return json.canonical_json(text)


def _to_json(array: pa.Array, *_: object) -> pa.Array:
    """Format values as text, and nested ones as JSON."""
    from fpcsa_np.casting import convert

    return convert.as_text(array)


def _to_python_str(array: pa.Array, *_: object) -> pa.Array:
    """Format values as Python's `str` does."""
    from fpcsa_np.casting import convert

    return convert.as_python_str(array)


def _decimals_to_floats(decimals: pa.Array, other: ColumnType, _: object) -> pa.Array:
    """Replace each decimal that is a float's shortest numeral with that float."""
    from fpcsa_np.casting import convert

    return map_leaves(decimals, lambda leaf, _: convert.decimals_as_floats(leaf, other.parsed_type))


def _reparse_as_floats(numbers: pa.Array, other: ColumnType, _: object) -> pa.Array:
    """Parse JSON's numbers again, as floats of the other side's width."""
    from fpcsa_np.casting import convert

    return convert.as_narrow_floats(numbers, other.parsed_type)


def _floats_to_decimals(floats: pa.Array, *_: object) -> pa.Array:
    """Replace each float with its shortest decimal."""
    from fpcsa_np.casting import convert

    return convert.floats_as_decimals(floats)


def _to_uuids(array: pa.Array, *_: object) -> pa.Array:
    """Make a UUID of sixteen bytes, or of a UUID's text in either letter case."""
    from fpcsa_np.casting import convert

    return convert.as_uuids(array)


def _uuids_to_bytes(uuids: pa.Array, *_: object) -> pa.Array:
    return uuids.storage


def _parquet_intervals(array: pa.Array, *_: object) -> pa.Array:
    """Decode Parquet's twelve-byte intervals."""
    from fpcsa_np.casting import convert

    return convert.parquet_intervals(array)


def _adopt_infinity(array: pa.Array, other: ColumnType, _: object) -> pa.Array:
    """Give infinite dates and timestamps the value that they have in the other side's unit."""
    from fpcsa_np.casting import convert

    return map_leaves(array, lambda leaf, _: convert.with_infinity_of(leaf, other.parsed_type))
