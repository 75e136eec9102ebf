"""Reads a PostgreSQL table or query."""

import re
from typing import ClassVar

import pyarrow as pa

from fpcsa_np.base.checks import needs_extra
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.sources.dataframes import quote_identifier
from fpcsa_np.sources.io import urls
from fpcsa_np.sources.sql.database import DatabaseTable
from fpcsa_np.sources.table import Batches

# The driver gives money in cents, and wraps a large oid round to a negative number.
_EXACT_TYPES = {b"money": "numeric", b"oid": "int8"}
_RELATIONS = (
    "FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace "
    "WHERE relkind IN ('r', 'p', 'v', 'm', 'f')"
)


class PostgresTable(DatabaseTable):
    """A PostgreSQL table or query.

    What the URL leaves out, libpq takes from the PG* environment variables and the password file.
    """

    BEGIN = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
    TABLES = (
        "SELECT CASE WHEN pg_table_is_visible(c.oid) THEN '' ELSE nspname || '.' END || relname "
        f"{_RELATIONS} AND nspname !~ '^(pg_|information_schema$)' ORDER BY 1"
    )
    BATCHING: ClassVar = {"adbc.postgresql.batch_size_hint_bytes": str(1 << 22)}

    def __init__(self, url: str, options: ReadOptions) -> None:
        with needs_extra("db", "reading PostgreSQL"):
            from adbc_driver_postgresql import connect

        shown = urls.redact(url)
        # libpq would take the rest of such a password for a host, and look it up.
        if re.search("[@/]", urls.split(url)[1]):
            raise ValueError(f"{shown}: in a user or a password, write @ as %40 and / as %2F")
        libpq_url = "postgresql://" + url.partition("://")[2]
        super().__init__(libpq_url, shown, options, lambda: connect(libpq_url))

    def _find(self, table: str) -> str | None:
        """Look the name up. A table called "a.b" wins over the table b in the schema a."""
        relations = self._rows(f"SELECT nspname, relname, pg_table_is_visible(c.oid) {_RELATIONS}")
        matches = [
            (schema, name) for schema, name, visible in relations if visible and name == table
        ]
        matches += [(schema, name) for schema, name, _ in relations if f"{schema}.{name}" == table]
        return ".".join(map(quote_identifier, matches[0])) if matches else None

    def _describe(self) -> pa.Schema:
        list(self._run("SET LOCAL client_encoding = 'UTF8'"))
        schema = self._schema_of()
        self._casts = {field.name: cast for field in schema if (cast := _cast(field))}
        if self._casts:
            for field in self._schema_of(", ".join(map(self._expression, self._casts))):
                schema = schema.set(schema.get_field_index(field.name), field)
        return schema

    def _expression(self, column: str) -> str:
        """Return the SQL that selects a column, cast if it needs to be, under its own name."""
        return f"{self._casts.get(column, quote_identifier(column))} AS {quote_identifier(column)}"

    def _select(self, columns: list[str]) -> Batches:
        # The driver flattens an array of several dimensions without saying so.
        arrays = [name for name in columns if pa.types.is_list(self.schema.field(name).type)]
        checks = [f"nullif(array_ndims({quote_identifier(name)}), 1)" for name in arrays]
        chosen = ", ".join([*map(self._expression, columns), *checks])
        for batch in self._batches(f"SELECT {chosen} FROM {self._relation}"):
            for name, dimensions in zip(arrays, batch.columns[len(columns) :], strict=True):
                if dimensions.null_count < len(batch):
                    raise ValueError(
                        f"{self.name}, column {name!r}: an array has several dimensions; "
                        "cast it to text with `source(query=)`"
                    )
            yield batch.select(range(len(columns)))


def _cast(field: pa.Field) -> str | None:
    """Return SQL that casts a column which the driver would misread or give as raw bytes.

    None if the column needs no cast.
    """
    name, is_array = quote_identifier(field.name), pa.types.is_list(field.type)
    type_ = field.type.value_type if is_array else field.type
    if exact := _EXACT_TYPES.get(
        (field.metadata or {}).get(b"POSTGRESQL:type", b"").removeprefix(b"_")
    ):
        return f"{name}::{exact}[]" if is_array else f"{name}::{exact}"
    if not isinstance(type_, pa.OpaqueType) or type_.storage_type != pa.binary():
        return None
    # These format a value as COPY does, which a cast to text does not always.
    return (
        f"{name}::text::text[]" if is_array else f"CASE WHEN {name} NOTNULL THEN concat({name}) END"
    )
