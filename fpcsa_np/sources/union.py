"""Reads several tables as one, matching their columns by name."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import pyarrow as pa

from fpcsa_np.arrow.arrays import Positions, decoded
from fpcsa_np.arrow.build import text_array
from fpcsa_np.arrow.types import Tag, tag_of, value_type, with_tag
from fpcsa_np.base.parts import Part
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.from_text import parse_as
from fpcsa_np.casting.unify import cast_or_keep, common_type
from fpcsa_np.sources.column_names import list_columns, match_column
from fpcsa_np.sources.formats import parquet_polars
from fpcsa_np.sources.table import (
    Batches,
    JsonReading,
    Request,
    Table,
    Wrapper,
    join_positions,
    split_positions,
)


class Member(NamedTuple):
    """One table of a union, and its partition values: text that is the same for all its rows."""

    table: Table
    constants: Mapping[str, str | None] = {}


class UnionTable(Wrapper):
    """The rows of each member in turn.

    A column is null in a member that lacks it, or an error if it is `required`. With `only`, as for
    `open_table`, typed columns are not cast to the union's types. No cast changes a value, so even
    without `only` a batch may have a finer type than the schema's, such as timestamps for dates.
    """

    def __init__(
        self,
        name: str,
        members: Sequence[Member],
        options: ReadOptions,
        required: Sequence[str] = (),
        only: bool = False,
    ) -> None:
        self._given_members, self._only = members, only
        # Each column's Arrow field, and the name of the first member that has the column.
        self._fields: dict[str, tuple[pa.Field, str]] = {}
        # Why a column cannot be read. It is an error only if that column is asked for.
        self._clashes: dict[str, str] = {}
        # Each member that has columns, with a map from the union's names to the member's.
        # Neighbours with the same schema share one map, by which `_parts` groups them.
        self._members: list[tuple[Member, dict[str, str]]] = []
        for member in members:
            if self._members and _are_alike(member, self._members[-1][0]):
                self._members.append((member, self._members[-1][1]))
            elif len(member.table.schema):
                self._members.append((member, self._add_columns(member)))
        for column in filter(None, (match_column(n, list(self._fields)) for n in required)):
            self._require_in_every_member(column, name)
        counts = [member.table.rows for member, _ in self._members]
        super().__init__(
            [member.table for member in members],
            name,
            pa.schema(field for field, _ in self._fields.values()),
            # Detected options, such as a delimiter, are each member's own.
            options,
            rows=None if None in counts else sum(filter(None, counts)),
        )

    def with_fields(self, paths: Sequence[str], reading: JsonReading | None = None) -> Table:
        return self._with_members(lambda table: table.with_fields(paths, reading))

    def with_late_fields(self) -> Table:
        return self._with_members(lambda table: table.with_late_fields())

    def with_index_as_in(self, columns: Collection[str]) -> Table:
        return self._with_members(lambda table: table.with_index_as_in(columns))

    def reads_by_position(self, columns: Sequence[str]) -> bool:
        return all(
            member.table.rows == 0
            or member.table.reads_by_position([names[name] for name in columns if name in names])
            for member, names in self._members
        )

    def _with_members(self, change: Callable[[Table], Table]) -> Table:
        """Return the union of what `change` makes of each member."""
        members = [Member(change(table), constants) for table, constants in self._given_members]
        if all(
            new.table is old.table for new, old in zip(members, self._given_members, strict=True)
        ):
            return self
        return UnionTable(self.name, members, self.options, only=self._only)

    def _require_in_every_member(self, column: str, union_name: str) -> None:
        """Raise if a member that may have rows lacks the column."""
        lacking = (
            member.table
            for member, member_names in self._members
            if column not in member_names and member.table.rows != 0
        )
        if (table := next(lacking, None)) is not None:
            raise ValueError(
                f"{table.name} has no column {column!r}, as other parts of {union_name} do; "
                f"it has {list_columns(table)}"
            )

    def _add_columns(self, member: Member) -> dict[str, str]:
        """Add a member's columns to the union, and map the union's names to the member's."""
        table, constants = member
        fields = [_untyped_field(f.name) if table.untyped else f for f in table.schema]
        names = set(table.schema.names)
        fields += [
            _untyped_field(n) for n in constants if match_column(n, table.schema.names) is None
        ]
        unmatched = [column for column in self._fields if column not in names]
        member_names: dict[str, str] = {}
        for field in fields:
            column = (
                field.name if field.name in self._fields else match_column(field.name, unmatched)
            )
            if (column := column or field.name) in member_names:
                self._clashes[column] = f"{table.name} has several columns named {column!r}"
            member_names[column] = field.name
            known_field, first_table = self._fields.get(column, (field, table.name))
            if (common := _common_field(known_field, field)) is not None:
                self._fields[column] = common.with_name(column).with_nullable(True), first_table
            else:
                clash = (
                    f"column {column!r} is {known_field.type} in {first_table} "
                    f"but {field.type} in {table.name}"
                )
                self._clashes.setdefault(column, clash)
        if self._members:
            (other, _), other_names = self._members[0]
            if (other_names.keys() - constants.keys()).isdisjoint(member_names) and not self._only:
                clash = f"{table.name} shares no column with {other.name}"
                self._clashes.update(dict.fromkeys([*member_names, *other_names], clash))
        return member_names

    def _parts(self, request: Request) -> Iterator[Part]:
        for column in request.columns:
            if column in self._clashes:
                raise ValueError(f"{self.name} is not one table: {self._clashes[column]}")
        runs = [list(run) for _, run in groupby(self._members, lambda entry: id(entry[1]))]
        requests = [request] * len(runs)
        if request.positions is not None:
            lengths = [sum(member.table.rows or 0 for member, _ in run) for run in runs]
            by_run = split_positions(request.positions, lengths)
            requests = [request._replace(positions=positions) for positions in by_run]
        for run, own_request in zip(runs, requests, strict=True):
            members, name_maps = zip(*run, strict=True)
            yield from self._parts_of_alike(members, name_maps[0], own_request)

    def _parts_of_alike(
        self, members: Sequence[Member], member_names: dict[str, str], request: Request
    ) -> Iterator[Part]:
        """Yield the parts of members that have the same schema."""
        first = members[0].table
        fields = [self.schema.field(column) for column in request.columns]
        member_types = {field.name: field.type for field in first.schema}
        # The other columns are partition values, or null.
        stored_names = {
            column: member_names[column]
            for column in request.columns
            if member_names.get(column) in member_types
        }
        uncast = {
            column
            for column, name in stored_names.items()
            if member_types[name] == self.schema.field(column).type
            or (self._only and not first.is_untyped(name))
        }
        same_names = list(stored_names) == list(stored_names.values())
        conforms = len(uncast) == len(fields) and same_names
        member_request = Request(
            list(stored_names.values()) or list(member_types)[:1],  # one at least, to count rows
            [stored_names[column] for column in request.dictionary_columns if column in uncast],
            request.threads,
            max(request.union_rows, self.rows or 0),
            request.positions,
        )
        for index, part in parts_in_turn([member.table for member in members], member_request):
            if not conforms:
                partition = members[index].constants
                constants = {column: partition.get(name) for column, name in member_names.items()}
                part = Part(_conform(part, fields, stored_names, uncast, constants), part.origin)
            yield part


def _untyped_field(name: str) -> pa.Field:
    return with_tag(pa.field(name, pa.string()), Tag.UNTYPED)


def _common_field(a: pa.Field, b: pa.Field) -> pa.Field | None:
    """Return an Arrow field that holds the values of both, or None if there is none."""
    if _precedence(a) != _precedence(b):
        return max(a, b, key=_precedence)
    type_ = common_type(a.type, b.type)
    return None if type_ is None else (b if tag_of(b) else a).with_type(type_)


def _precedence(field: pa.Field) -> int:
    """Rank a column's type: null gives way to untyped text, and that to any other type."""
    if field.type == pa.null():
        return 0
    return 1 if tag_of(field) == Tag.UNTYPED else 2


def _are_alike(a: Member, b: Member) -> bool:
    """Whether two members have the same columns, types and partition names."""
    return (
        a.table.untyped == b.table.untyped
        and a.constants.keys() == b.constants.keys()
        and a.table.schema.equals(b.table.schema, check_metadata=True)
    )


def _conform(
    part: Part,
    fields: list[pa.Field],
    stored_names: dict[str, str],
    uncast: set[str],
    constants: dict[str, str | None],
) -> Batches:
    """Yield a part's batches with the union's names and types.

    `stored_names` maps the union's names to those in the batches, and the `uncast` columns keep
    their type. A column that is not stored repeats its text in `constants`, or is null.
    """

    def cast(column: pa.Array, field: pa.Field) -> pa.Array:
        own_name = stored_names.get(field.name, field.name)
        parsed = parse_as(column, field.type, part.origin.options, own_name)
        try:
            return cast_or_keep(decoded(parsed), value_type(field.type))
        except (ValueError, pa.ArrowException) as error:
            raise ValueError(
                f"{part.origin.name}, column {field.name!r}: it cannot be read as {field.type}, "
                f"like the other parts ({error}); give the parts one type, "
                "or compare them one by one"
            ) from None

    def column(batch: pa.RecordBatch, field: pa.Field) -> pa.Array:
        if field.name in stored_names:
            stored = batch.column(stored_names[field.name])
            return stored if field.name in uncast else cast(stored, field)
        if (text := constants.get(field.name)) is None:
            return pa.nulls(len(batch), field.type)
        return pa.repeat(cast(text_array([text]), field)[0], len(batch))

    for batch in part.batches:
        columns = [column(batch, field) for field in fields]
        yield pa.RecordBatch.from_arrays(columns, [field.name for field in fields])


def parts_in_turn(tables: Sequence[Table], request: Request) -> Iterator[tuple[int, Part]]:
    """Yield the parts of tables that have one schema, each with the index of its table.

    Many small Parquet files are given to Polars together, as if they were one large file.
    """
    columns, lengths = request.columns, [table.rows or 0 for table in tables]
    with_rows = [(index, table) for index, table in enumerate(tables) if table.rows != 0]
    positions: dict[int, Positions] = {}
    if request.positions is not None:
        positions = dict(enumerate(split_positions(request.positions, lengths)))
        with_rows = [(index, table) for index, table in with_rows if len(positions[index])]
    file_by_file = (
        (index, part)
        for index, table in with_rows
        for part in table.parts(
            columns,
            dictionary_columns=request.dictionary_columns,
            threads=request.threads,
            union_rows=request.union_rows,
            positions=positions.get(index),
        )
    )
    if len(with_rows) < 2:
        return file_by_file
    files = [file for _, table in with_rows if (file := table.plain_parquet(columns))]
    size = sum(file.size for file in files)
    if len(files) < len(with_rows) or not parquet_polars.is_quicker(size, request):
        return file_by_file
    counts = [lengths[index] for index, _ in with_rows]  # of the rows that each file will give
    if request.positions is not None:
        pieces = [positions[index] for index, _ in with_rows]
        request = request._replace(positions=join_positions(pieces, counts))
        counts = list(map(len, pieces))
    by_arrow = (part.batches for _, part in file_by_file)
    together = parquet_polars.parts(files, request, by_arrow)
    return _split_by_table((batch for part in together for batch in part), with_rows, counts)


def _split_by_table(
    batches: Iterator[pa.RecordBatch], tables: list[tuple[int, Table]], counts: list[int]
) -> Iterator[tuple[int, Part]]:
    """Split batches at the ends of files, since errors and partition values depend on the file."""
    rest = None
    for (index, table), remaining in zip(tables, counts, strict=True):
        while remaining:
            if (batch := rest or next(batches, None)) is None:
                raise ValueError(f"{table.name} ended early; it may have changed as it was read")
            piece, rest = batch[:remaining], batch[remaining:]
            remaining -= len(piece)
            yield index, Part([piece], table)
    if rest or any(batches):
        raise ValueError(f"{table.name}, or a file before it, grew as it was read")
