"""Several tables as one, their columns matched by name."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import pyarrow as pa

from fpcsa_np.arrow.arrays import decoded
from fpcsa_np.arrow.build import text_array
from fpcsa_np.arrow.types import Tag, tag_of, with_tag
from fpcsa_np.base.parts import Part
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.from_text import read_as
from fpcsa_np.casting.unify import common_type
from fpcsa_np.sources.column_names import list_columns, match_column
from fpcsa_np.sources.formats import parquet_polars
from fpcsa_np.sources.table import Batches, Request, Table, Wrapper


class Member(NamedTuple):
    """A table, and the columns of text that hold one value for all its rows."""

    table: Table
    constants: Mapping[str, str | None] = {}


class UnionTable(Wrapper):
    """The rows of each member in turn. Where one lacks a column it is null, unless `required`.

    With `only`, as for `open_table`, batches keep their own types.
    """

    def __init__(
        self,
        name: str,
        members: Sequence[Member],
        options: ReadOptions,
        required: Sequence[str] = (),
        only: bool = False,
    ) -> None:
        self._all, self._only = members, only
        self._fields: dict[str, tuple[pa.Field, str]] = {}  # with the part that had it first
        self._clashes: dict[str, str] = {}  # no fault until the column is read
        self._members: list[tuple[Member, dict[str, str]]] = []
        for member in members:
            if self._members and _are_alike(member, self._members[-1][0]):
                self._members.append((member, self._members[-1][1]))
            elif len(member.table.schema):
                self._members.append((member, self._admit(member)))
        for column in filter(None, (match_column(n, list(self._fields)) for n in required)):
            for (table, _), spelled in self._members:
                if column not in spelled and table.rows != 0:
                    raise ValueError(
                        f"{table.name} has no column {column!r}, as other parts of {name} do; "
                        f"it has {list_columns(table)}"
                    )
        counts = [member.table.rows for member, _ in self._members]
        super().__init__(
            [member.table for member in members],
            name,
            pa.schema(field for field, _ in self._fields.values()),
            # Detected options, such as a delimiter, are each part's own.
            options,
            rows=None if None in counts else sum(filter(None, counts)),
        )

    def with_fields(self, paths: Sequence[str]) -> Table:
        members = [Member(table.with_fields(paths), constants) for table, constants in self._all]
        return UnionTable(self.name, members, self.options, only=self._only)

    def with_index_as_in(self, columns: Collection[str]) -> Table:
        members = [Member(table.with_index_as_in(columns), fixed) for table, fixed in self._all]
        if all(new.table is old.table for new, old in zip(members, self._all, strict=True)):
            return self
        return UnionTable(self.name, members, self.options, only=self._only)

    def _admit(self, member: Member) -> dict[str, str]:
        """Take in a member's columns, and return how it spells each of ours."""
        table, constants = member
        fields = [_untyped(f.name) if table.untyped else f for f in table.schema]
        names = set(table.schema.names)
        fields += [_untyped(n) for n in constants if match_column(n, table.schema.names) is None]
        spare = [column for column in self._fields if column not in names]
        spelled: dict[str, str] = {}
        for field in fields:
            column = field.name if field.name in self._fields else match_column(field.name, spare)
            if (column := column or field.name) in spelled:
                self._clashes[column] = f"{table.name} has several columns named {column!r}"
            spelled[column] = field.name
            known, first = self._fields.get(column, (field, table.name))
            if (common := _common_field(known, field)) is not None:
                self._fields[column] = common.with_name(column).with_nullable(True), first
            else:
                clash = (
                    f"column {column!r} is {known.type} in {first} but {field.type} in {table.name}"
                )
                self._clashes.setdefault(column, clash)
        if self._members:
            (other, _), its = self._members[0]
            if (its.keys() - constants.keys()).isdisjoint(spelled) and not self._only:
                clash = f"{table.name} shares no column with {other.name}"
                self._clashes.update(dict.fromkeys([*spelled, *its], clash))
        return spelled

    def _parts(self, request: Request) -> Iterator[Part]:
        for column in request.columns:
            if column in self._clashes:
                raise ValueError(f"{self.name} is not one table: {self._clashes[column]}")
        for _, run in groupby(self._members, lambda entry: id(entry[1])):
            members, spellings = zip(*run, strict=True)
            yield from self._parts_of_alike(members, spellings[0], request)

    def _parts_of_alike(
        self, members: Sequence[Member], spelled: dict[str, str], request: Request
    ) -> Iterator[Part]:
        first, fields = members[0].table, [self.schema.field(c) for c in request.columns]
        held = {field.name: field.type for field in first.schema}
        own = {c: spelled[c] for c in request.columns if spelled.get(c) in held}
        fit = {
            column
            for column, name in own.items()
            if held[name] == self.schema.field(column).type
            or (self._only and not first.is_untyped(name))
        }
        ready = len(fit) == len(fields) and list(own) == list(own.values())
        theirs = Request(
            list(own.values()) or list(held)[:1],
            [own[column] for column in request.coded if column in fit],
            request.threads,
            max(request.among, self.rows or 0),
        )
        for number, part in parts_in_turn([member.table for member in members], theirs):
            if not ready:
                constants = {c: members[number].constants.get(spelled[c]) for c in spelled}
                part = Part(_conformed(part, fields, own, fit, constants), part.origin)
            yield part


def _untyped(name: str) -> pa.Field:
    return with_tag(pa.field(name, pa.string()), Tag.UNTYPED)


def _common_field(a: pa.Field, b: pa.Field) -> pa.Field | None:
    """Null gives way to untyped text, and that to any type."""
    ranks = [0 if f.type == pa.null() else 1 if tag_of(f) == Tag.UNTYPED else 2 for f in (a, b)]
    if ranks[0] != ranks[1]:
        return a if ranks[0] > ranks[1] else b
    type_ = common_type(a.type, b.type)
    return None if type_ is None else (b if tag_of(b) else a).with_type(type_)


def _are_alike(a: Member, b: Member) -> bool:
    return (
        a.table.untyped == b.table.untyped
        and a.constants.keys() == b.constants.keys()
        and a.table.schema.equals(b.table.schema, check_metadata=True)
    )


def _conformed(
    part: Part,
    fields: list[pa.Field],
    own: dict[str, str],
    fit: set[str],
    constants: dict[str, str | None],
) -> Batches:
    """A part's batches under the union's names and types."""

    def cast(column: pa.Array, field: pa.Field) -> pa.Array:
        try:
            read = read_as(column, field.type, part.origin.options, field.name)
            return decoded(read).cast(field.type)
        except pa.ArrowException as error:
            raise ValueError(
                f"{part.origin.name}, column {field.name!r}: it cannot be read as {field.type}, "
                f"like the other parts ({error})"
            ) from None

    def column(batch: pa.RecordBatch, field: pa.Field) -> pa.Array:
        if field.name in own:
            found = batch.column(own[field.name])
            return found if field.name in fit else cast(found, field)
        if (text := constants.get(field.name)) is None:
            return pa.nulls(len(batch), field.type)
        return pa.repeat(cast(text_array([text]), field)[0], len(batch))

    for batch in part.batches:
        columns = [column(batch, field) for field in fields]
        yield pa.RecordBatch.from_arrays(columns, [field.name for field in fields])


# The parts of like tables in turn. Many small Parquet files are decoded as one large one is.


def parts_in_turn(tables: Sequence[Table], request: Request) -> Iterator[tuple[int, Part]]:
    """Each part, after the position of its table. The tables have one schema."""
    columns, coded, threads, among = request
    filled = [(number, table) for number, table in enumerate(tables) if table.rows != 0]
    apart = (
        (number, part)
        for number, table in filled
        for part in table.parts(columns, coded=coded, threads=threads, among=among)
    )
    files = [table.plain_parquet(columns) for _, table in filled] if len(filled) > 1 else [None]
    paths, size = [file[0] for file in files if file], sum(file[1] for file in files if file)
    if len(paths) < len(files) or not parquet_polars.is_quicker(size, request):
        return apart
    rows, by_arrow = sum(table.rows or 0 for table in tables), (part.batches for _, part in apart)
    together = parquet_polars.parts(paths, size, request, by_arrow, rows=rows)
    return _cut((batch for part in together for batch in part), filled)


def _cut(
    batches: Iterator[pa.RecordBatch], tables: list[tuple[int, Table]]
) -> Iterator[tuple[int, Part]]:
    """Give the rows back to their files, which errors and partitions go by."""
    rest = None
    for number, table in tables:
        wanted = table.rows or 0
        while wanted:
            if (batch := rest or next(batches, None)) is None:
                raise ValueError(f"{table.name} ended early; it may have changed as it was read")
            piece, rest = batch[:wanted], batch[wanted:]
            wanted -= len(piece)
            yield number, Part([piece], table)
    if rest or any(batches):
        raise ValueError(f"{table.name}, or a file before it, grew as it was read")
