"""The rules by which one column is brought to meet another."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from typing import Final

import pyarrow as pa

from fpcsa_np.arrow.arrays import decoded, map_leaves
from fpcsa_np.arrow.types import (
    Tag,
    is_list,
    is_pandas_extension,
    is_postgres_numeric,
    tag_of,
    value_type,
)
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting import logical_types
from fpcsa_np.casting.from_python import from_objects
from fpcsa_np.casting.from_text import parse_column, read_as
from fpcsa_np.casting.logical_types import FLOATS, INSTANTS, TEXTS, UNTYPED
from fpcsa_np.casting.unify import comparable
from fpcsa_np.errors import AccuracyWarning, warn
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.compare import hints

# JSON has no other way to hold these than as strings.
_SPELLED = INSTANTS | {"time", "duration", "decimal"}


@dataclass(frozen=True)
class ColumnType:
    """What is known of a column before it is read."""

    kind: str
    type: pa.DataType | None = None
    """A snapshot keeps only the kind."""
    tag: Tag | None = None
    fixed: bool = False
    """It is or will be in a snapshot, so the other side must come all the way."""
    from_postgresql: bool = False

    @classmethod
    def of(cls, type_: pa.DataType, tag: Tag | None = None, *, fixed: bool = False) -> ColumnType:
        """A type that has no kind is named as it is, and refused if it is read."""
        type_ = value_type(type_)
        if pa.types.is_union(type_):
            members = {logical_types.logical_type_of(member.type) for member in type_}
            # Instants that only differ in range and precision are still of one kind.
            type_ = (
                logical_types.ARROW_TYPES["timestamp"] if members <= INSTANTS | {"null"} else type_
            )
        if isinstance(type_, pa.JsonType) or is_postgres_numeric(type_):
            tag = Tag.JSON if isinstance(type_, pa.JsonType) else Tag.NUMBER
        kind = {Tag.UNTYPED: UNTYPED, Tag.NUMBER: "decimal"}.get(tag) if tag else None
        return cls(kind or logical_types.logical_type_of(type_) or str(type_), type_, tag, fixed)

    @property
    def base(self) -> str:
        """The kind without a time zone."""
        return logical_types.without_zone(self.kind)


class Way(Enum):
    """What is done to a column."""

    TYPE = "text is read as the other side's type"
    STRUCTURE = "text is read as lists and structs"
    LEAVES = "the values inside lists and structs are matched in their turn"
    CANONICAL = "arrays and objects in text get one spelling"
    JSON = "values are spelled as JSON"
    STR = "values are spelled as Python would"
    FLOAT = "decimals become the floats that they spell"
    NARROW = "JSON's numbers are read again as the other side's float"
    DECIMAL = "floats become their shortest decimals"
    UUID = "sixteen bytes become a UUID"
    UUID_CASE = "text that is a UUID gets its usual spelling"
    BYTES = "a UUID becomes sixteen bytes"
    INTERVAL = "Parquet's twelve bytes become an interval"
    INFINITY = "infinite instants get the other side's unit"


def way_of(own: ColumnType, other: ColumnType) -> Way | None:
    """What is done to `own`. Of two tables, only one side changes its kind."""
    if own.base in TEXTS:
        return _way_of_text(own, other)
    if is_pandas_extension(own.type) and (other.base in TEXTS or _only_look_alike(own, other)):
        return Way.STR
    if own.kind == "mixed" and other.base in TEXTS:
        return Way.JSON if other.tag == Tag.JSON else Way.STR if other.kind == UNTYPED else None
    if own.kind == other.kind == "nested":
        return Way.LEAVES if other.type is not None and own.type != other.type else None
    if own.kind == "nested" and other.kind == "text" and other.fixed:
        return Way.JSON
    if own.tag == Tag.JSON and own.kind in FLOATS | {"decimal"} and other.kind in FLOATS:
        return Way.NARROW if own.kind != other.kind else None
    if own.kind == "decimal" and other.kind in FLOATS:
        return Way.FLOAT
    if own.kind in FLOATS and other.kind == "decimal" and other.fixed:
        return Way.DECIMAL
    if own.kind == "bytes" and (other.kind == "uuid" or other.tag == Tag.UUID):
        return Way.UUID
    if own.kind == "uuid" and other.kind == "bytes" and other.fixed:
        return Way.BYTES
    if own.type == pa.binary(12) and other.kind == "duration":
        return Way.INTERVAL
    if {own.base, other.base} <= INSTANTS and other.type is not None:
        units = [getattr(form.type, "unit", "days") for form in (own, other)]
        return (
            Way.INFINITY if units[0] < units[1] or (other.fixed and len(set(units)) > 1) else None
        )
    return None


def _only_look_alike(own: ColumnType, other: ColumnType) -> bool:
    """Periods of another frequency, and intervals closed on another side, have the same keys."""
    traits = {(getattr(x.type, "freq", 0), getattr(x.type, "closed", 0)) for x in (own, other)}
    return is_pandas_extension(other.type) and not other.fixed and len(traits) > 1


def _way_of_text(own: ColumnType, other: ColumnType) -> Way | None:
    if is_pandas_extension(other.type) and not other.fixed:
        return None
    if other.kind == "nested":
        return Way.STRUCTURE
    if other.kind == "uuid" or other.tag == Tag.UUID:
        return Way.UUID_CASE
    if other.base in TEXTS:
        spelled = Tag.JSON in (own.tag, other.tag) and not other.fixed
        return Way.CANONICAL if spelled else None
    readable = logical_types.ARROW_TYPES if own.kind == UNTYPED else _SPELLED
    numerals = Tag.JSON in (own.tag, other.tag) and other.kind in FLOATS
    return Way.TYPE if other.base in readable or numerals else None


# How a column is read so that it meets the other side's, as docs/matching.md lays down.


_PLAINLY = ReadOptions(decimal=".")
_KEEP_KIND = {None, Way.LEAVES, Way.CANONICAL, Way.UUID_CASE, Way.INFINITY}


def column_types_of(
    side: Table | Mapping[str, str], *, fixed: bool = False
) -> dict[str, ColumnType]:
    """Each column's form, for a table or for a snapshot's columns."""
    if not isinstance(side, Table):
        return {name: ColumnType(kind, fixed=True) for name, kind in side.items()}
    if side.index_left_out:
        warn(
            f"{side.name} has a pandas index without a name, which is left out; "
            "to compare it too, name it with rename_axis()",
            AccuracyWarning,
        )
    return {
        field.name: replace(
            ColumnType.of(field.type, Tag.UNTYPED if side.untyped else tag_of(field)),
            fixed=fixed,
            from_postgresql=b"POSTGRESQL:type" in (field.metadata or ()),
        )
        for field in side.schema
    }


class ColumnCast:
    """One side's way with one column. With no other side, the column is taken as it is."""

    def __init__(self, own: ColumnType, other: ColumnType | None = None) -> None:
        self.own: Final = own
        self.other: Final = other or ColumnType("null")
        self._way = None if own.fixed else way_of(own, self.other)
        self.clues: Final = hints.Observations()

    @property
    def kind(self) -> str:
        """The kind of the values once they are read."""
        return self.own.kind if self._way in _KEEP_KIND else self.other.kind

    def read(self, array: pa.Array, options: ReadOptions, name: str) -> pa.Array:
        """The values that are compared. Their Arrow type may vary from batch to batch."""
        own = self.own
        if own.tag == Tag.NUMBER:
            array = read_as(_storage(array), logical_types.ARROW_TYPES["decimal"], _PLAINLY, name)
        if own.from_postgresql and own.base in INSTANTS:
            from fpcsa_np.casting.convert import with_infinity_of

            array = with_infinity_of(array, array.type, wrapped=True)
        if self._way is None:
            found = array
        elif self._way is Way.TYPE:
            found = read_as(_storage(array), _type_of(self.other), options, name)
        else:
            found = parse_column(partial(self._recast, options=options), _storage(array), name)
        self._note(array, found, options)
        return found

    def _note(self, array: pa.Array, found: pa.Array, options: ReadOptions) -> None:
        own, other = self.own, self.other
        if other.kind == UNTYPED or own.kind == UNTYPED:
            if array.null_count:
                self.clues.null = True
            if own.kind in TEXTS and other.kind in TEXTS:
                self.clues.note_empty(array)
            elif own.kind == UNTYPED and other.kind in FLOATS | {"decimal"}:
                # Files with semicolons come from places where 1.000 is a thousand.
                if options.delimiter == ";":
                    self.clues.note_grouping(array, options)
            elif other.kind == "integer" and pa.types.is_decimal(found.type):
                self.clues.note_grouping(array, options)
        if own.kind in TEXTS and other.kind in TEXTS:
            self.clues.note_spelling(array)
        elif Tag.JSON in (own.tag, other.tag):
            self.clues.note_places(found)

    def _recast(self, array: pa.Array, options: ReadOptions) -> pa.Array:
        from fpcsa_np.casting import convert, json

        other, type_ = self.other, _type_of(self.other)
        array = decoded(array)

        def leaf_by_leaf(leaf: pa.Array, like: pa.DataType | None) -> pa.Array:
            if (
                like is None
                or pa.types.is_null(leaf.type)
                or logical_types.logical_type_of(like) == "nested"
            ):
                return leaf
            own, to = ColumnType.of(leaf.type), ColumnType.of(like, fixed=other.fixed)
            if self._way is Way.STRUCTURE:
                # What a cell spells has no types of its own, so it comes all the way.
                to = replace(to, fixed=True)
                own = replace(own, kind=UNTYPED if own.kind == "text" else own.kind, tag=Tag.JSON)
            return ColumnCast(own, to).read(leaf, replace(options, decimal="."), "")

        match self._way:
            case Way.STRUCTURE:
                return map_leaves(json.parse_nested(array, other.type), leaf_by_leaf, other.type)
            case Way.LEAVES:
                if is_list(array.type) and pa.types.is_map(other.type):  # as pandas holds a map
                    array = from_objects(array.to_pylist(), other.type)
                return map_leaves(array, leaf_by_leaf, other.type)
            case Way.CANONICAL:
                return json.canonical_json(array)
            case Way.JSON:
                return convert.as_text(array)
            case Way.STR:
                return convert.as_python_str(array)
            case Way.FLOAT:
                return map_leaves(array, lambda leaf, _: convert.decimals_as_floats(leaf, type_))
            case Way.NARROW:
                return convert.as_narrow_floats(array, type_)
            case Way.DECIMAL:
                return convert.floats_as_decimals(array)
            case Way.UUID | Way.UUID_CASE:
                return convert.as_uuids(array)
            case Way.BYTES:
                return array.storage
            case Way.INTERVAL:
                return convert.parquet_intervals(array)
        return map_leaves(array, lambda leaf, _: convert.with_infinity_of(leaf, type_))


def _type_of(form: ColumnType) -> pa.DataType:
    if form.base != "timestamp":
        return logical_types.ARROW_TYPES.get(form.kind, pa.null())
    return form.type or pa.timestamp("us", form.kind.partition(" ")[2] or None)


def _storage(array: pa.Array) -> pa.Array:
    """The text of JSON or of a spelled number."""
    if getattr(value_type(array.type), "storage_type", None) not in logical_types.STRINGS:
        return array
    return decoded(array).storage


def are_comparable(old: ColumnCast, new: ColumnCast) -> bool:
    """Whether equal cells have equal keys once they are read."""
    return comparable(old.kind, new.kind)


def explanations(columns: Mapping[str, tuple[ColumnCast, ColumnCast]]) -> list[str]:
    """Why these columns, which have been read, may differ in spelling alone."""
    doubts: dict[str, list[str]] = {}
    for name, (old, new) in columns.items():
        for doubt in dict.fromkeys([*_doubts(old, new), *_doubts(new, old)]):
            doubts.setdefault(doubt, []).append(name)
    return [hints.format_hint(doubt, names) for doubt, names in doubts.items()]


def blank_rows(
    columns: Mapping[str, tuple[ColumnCast, ColumnCast]], rows: tuple[int, int]
) -> list[str]:
    """A hint if one side's extra rows may be all null, which in a CSV file is a blank line."""
    for side in (0, 1):
        matches = [pair[side] for pair in columns.values()]
        blank = all(one.clues.null and one.other.kind == UNTYPED for one in matches)
        if blank and rows[side] > rows[1 - side]:
            return ["a row that is null in every column is a blank line in a text file, and no row"]
    return []


def _doubts(one: ColumnCast, two: ColumnCast) -> list[str]:
    own, other, here, there = one.own, two.own, one.clues, two.clues
    plain = not (here.words or there.words)
    found = {
        hints.NUMERALS: plain and here.numerals,
        hints.SPELLINGS: plain and here.shapes != there.shapes and here.shapes and there.shapes,
        hints.BLANK: own.kind == UNTYPED and here.null and there.empty and not here.empty,
        hints.NULL_WORD: (own.kind, other.kind) == (UNTYPED, "text")
        and there.null
        and not (here.null or own.fixed),
        hints.GROUPED: here.grouped,
        hints.BYTES: own.kind == "bytes" and other.kind in TEXTS,
        hints.LONG_DECIMAL: own.kind == "decimal" and other.kind in FLOATS,
        hints.TEN_PLACES: own.tag == Tag.JSON and there.long_floats and not here.long_floats,
        hints.NESTED: own.kind == "nested" and other.kind in TEXTS and (own.fixed or other.fixed),
        hints.NULL_ENTRIES: isinstance(own.type, pa.MapType)
        and isinstance(other.type, pa.StructType),
    }
    return [doubt for doubt, holds in found.items() if holds]
