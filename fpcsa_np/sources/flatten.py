"""The fields of structs as columns, named by their paths, as the JSON reader names its own."""

from collections.abc import Collection, Iterable, Iterator, Sequence

import pyarrow as pa

from fpcsa_np.base.parts import Part
from fpcsa_np.sources.column_names import normalize_name
from fpcsa_np.sources.table import Batches, Request, Table, Wrapper

Route = tuple[str, ...]
"""A column's name, and those of the fields to follow within it."""


class NestedTable(Wrapper):
    """A table with a column for each field of its structs.

    A path that ends in a dot, if it is among `more`, is null exactly where its struct is.
    With `chosen`, only those paths become columns.
    """

    def __init__(self, table: Table, more: Sequence[str] = (), chosen: Sequence[str] = ()) -> None:
        self._table, self._more, self._chosen = table, more, chosen
        self._routes: dict[str, Route] = {}
        fields, taken = list(table.schema), set(map(normalize_name, table.schema.names))
        for route, field in _within(table.schema, ()):
            path = ".".join(route)
            if chosen and normalize_name(path) not in map(normalize_name, chosen):
                continue
            for name in [path, f"{path}."] if f"{path}." in more else [path]:
                if normalize_name(name) not in taken:  # a column with that very name wins
                    self._routes[name] = route
                    fields.append(field.with_name(name))
        schema = pa.schema(fields)
        super().__init__([table], table.name, schema, table.options, rows=table.rows)

    def with_fields(self, paths: Sequence[str]) -> Table:
        return NestedTable(self._table, paths)

    def with_index_as_in(self, columns: Collection[str]) -> Table:
        table = self._table.with_index_as_in(columns)
        return self if table is self._table else NestedTable(table, self._more, self._chosen)

    def _parts(self, request: Request) -> Iterator[Part]:
        routes = [self._routes.get(name, (name,)) for name in request.columns]
        outer = [route[0] for route in routes]
        coded = [name for name in request.coded if name not in self._routes]
        parts = self._table.parts(outer, coded=coded, threads=request.threads, among=request.among)
        for batches, origin in parts:
            yield Part(_followed(batches, routes, request.columns), origin)


def with_struct_fields(table: Table, chosen: Sequence[str] | None = None) -> Table:
    """The table, in which "data.id" is a column if `id` is a field of the struct `data`.

    With `chosen`, no other field is.
    """
    if chosen == [] or not any(map(pa.types.is_struct, table.schema.types)):
        return table
    nested = NestedTable(table, chosen=chosen or ())
    return table if chosen and len(nested.schema) == len(table.schema) else nested


def _within(fields: Iterable[pa.Field], above: Route) -> Iterator[tuple[Route, pa.Field]]:
    for field in fields:
        yield (*above, field.name), field
        if pa.types.is_struct(field.type):
            yield from _within(field.type, (*above, field.name))


def _followed(batches: Batches, routes: list[Route], names: list[str]) -> Batches:
    for batch in batches:
        columns = []
        for outer, *inner in routes:
            column = batch.column(outer)
            for name in inner:
                # Unlike `field`, this is null wherever the struct is.
                column = column.flatten()[column.type.get_field_index(name)]
            columns.append(column)
        yield pa.RecordBatch.from_arrays(columns, names)
