"""Reads a PostgreSQL table or query."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar

import pyarrow as pa

from fpcsa_np.arrow.types import Tag, with_tag
from fpcsa_np.base.checks import needs_extra
from fpcsa_np.base.formatting import quote_names
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.errors import AccuracyWarning, warn
from fpcsa_np.sources.dataframes import quote_identifier
from fpcsa_np.sources.io import urls
from fpcsa_np.sources.sql import postgres_keys, query_text
from fpcsa_np.sources.sql.database import DatabaseTable
from fpcsa_np.sources.sql.postgres_types import (
    OTHER_LOWER_BOUND,
    SEVERAL_DIMENSIONS,
    PostgresType,
    assemble,
    assembled_type,
    is_raw,
    needs_text,
    pieces,
    shape_test,
)
from fpcsa_np.sources.table import Batches

_RELATIONS = (
    "FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace "
    "WHERE relkind IN ('r', 'p', 'v', 'm', 'f')"
)
# These decide only how values are written, so they hold for the whole transaction. "ISO" leaves
# alone the order of day and month in which a query's own dates are read.
_PINNED = {
    "client_encoding": "UTF8",
    "DateStyle": "ISO",
    "extra_float_digits": "3",
    "bytea_output": "hex",
    "xmlbinary": "base64",
}
# These also decide what a query, a view or a policy means, as in `ts::date`. So they hold only
# while a row's values are written as text. Each is given with the type that it affects, and with
# the values that write alike, of which the first is set.
_PINNED_FOR_TEXT = {
    "TimeZone": ("timestamptz", ("UTC", "Etc/UTC", "GMT")),
    "IntervalStyle": ("interval", ("postgres",)),
    "lc_monetary": ("money", ("C",)),
}
_MAX_EXPRESSIONS = 1664  # PostgreSQL's limit for one SELECT
_TEXT_ARRAY = PostgresType("array", (PostgresType("text"),))
# The name and the parts of the type with the oid {0}: one row for each part.
_TYPE = """
    SELECT CASE WHEN typtype = 'd' THEN 'domain' WHEN typtype = 'c' THEN 'composite'
        WHEN typtype = 'r' THEN 'range' WHEN typtype = 'm' THEN 'multirange'
        WHEN typinput = 'array_in'::regproc THEN 'array'
        WHEN typnamespace = 'pg_catalog'::regnamespace THEN typname::text ELSE 'other' END,
        coalesce(atttypid, rngsubtype, nullif(typbasetype, 0),
            CASE WHEN typinput = 'array_in'::regproc THEN typelem END)::int8
    FROM pg_type t LEFT JOIN pg_range ON rngtypid = t.oid
        LEFT JOIN pg_attribute ON attrelid = typrelid AND attnum > 0 AND NOT attisdropped
    WHERE t.oid = {0} ORDER BY attnum
"""


class PostgresTable(DatabaseTable):
    """A PostgreSQL table or query.

    What the URL leaves out, libpq takes from the PG* environment variables and the password file.
    """

    BEGIN = (
        "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
        *(f"SET LOCAL {name} = '{value}'" for name, value in _PINNED.items()),
    )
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

        def connect_in_utf8() -> Any:
            """The driver reads the names of all types and their fields as it connects."""
            from adbc_driver_manager import Error

            separator = "&" if urls.split(url)[3] else "?"
            try:
                return connect(
                    f"{libpq_url.removesuffix(separator)}{separator}client_encoding=UTF8"
                )
            except Error as error:
                if "0x" not in str(error):
                    raise
            return connect(libpq_url)  # some name has bytes that are not valid in any encoding

        self._forbidden: set[str] = set()
        self._is_stored = False  # a table without row security, as opposed to a query or a view
        self._shifted_columns: set[str] = set()
        self._types_by_oid: dict[int, PostgresType] = {}
        super().__init__(libpq_url, shown, options, connect_in_utf8)

    def finds_by_value(self, columns: Sequence[str]) -> bool:
        return self._as_text.isdisjoint(columns) and all(
            postgres_keys.can_send(self._types[name].name, self.schema.field(name).type)
            for name in columns
        )

    def _dialect(self) -> query_text.Dialect:
        [(setting,)] = self._rows("SELECT current_setting('standard_conforming_strings')")
        return query_text.POSTGRES if setting == "on" else query_text.POSTGRES_WITH_ESCAPES

    def _find(self, table: str) -> str | None:
        """Look the name up. A table called "a.b" wins over the table b in the schema a."""
        if "\0" in table:
            return None
        name = f"{_literal(table)}::text"
        matches = self._rows(
            "SELECT nspname, relname, c.oid::int8, relkind IN ('r', 'p', 'm') AND NOT "
            f"relrowsecurity {_RELATIONS} AND (nspname || '.' || relname = "
            f"{name} OR relname = {name} AND pg_table_is_visible(c.oid)) ORDER BY relname <> {name}"
        )
        if not matches:
            return None
        *names, oid, self._is_stored = matches[0]
        forbidden = self._rows(
            f"SELECT attname FROM pg_attribute WHERE attrelid = {oid} AND attnum > 0 "
            "AND has_any_column_privilege(attrelid, 'SELECT') "
            "AND NOT has_column_privilege(attrelid, attnum, 'SELECT')"
        )
        self._forbidden = {column for (column,) in forbidden}
        return ".".join(map(quote_identifier, names))

    def _describe(self) -> pa.Schema:
        # A table's row type has all its columns, and needs no right to read them.
        relation = f"(SELECT (NULL::{self._relation}).*) t" if self._forbidden else self._relation
        self._driver_schema = schema = self._schema_of(relation)
        self._warn_of_row_security()
        self._read_settings()
        self._types = self._column_types(schema, relation)
        self._as_text = {
            field.name
            for field in schema
            if field.name in self._types and needs_text(self._types[field.name], field.type)
        }
        return pa.schema(map(self._field, schema))

    def _field(self, field: pa.Field) -> pa.Field:
        """Return the driver's field with the type that `_select` gives it."""
        if (type_ := self._types.get(field.name)) is None:
            return field
        if type_.names() - {"array"} == {"bpchar"}:
            field = with_tag(field, Tag.PADDED)
        if field.name not in self._as_text:
            return field.with_type(assembled_type(type_, field.type))
        is_list = pa.types.is_list(field.type)
        text = pa.field(field.name, pa.list_(pa.string()) if is_list else pa.string())
        return with_tag(text, Tag.PINNED) if self._settings_to_pin([field.name]) else text

    def _warn_of_row_security(self) -> None:
        """With row security off, the server refuses a query that a policy would have filtered."""
        self._execute("SAVEPOINT probe", "SET LOCAL row_security = off")
        try:
            self._execute(f"SELECT 1 FROM {self._relation} LIMIT 0")
        except ValueError:
            warn(
                f"{self._name} is under row security, which may hide rows from this role; "
                "to be sure of all rows, connect as a role that has BYPASSRLS",
                AccuracyWarning,
            )
        self._execute("ROLLBACK TO probe", "RELEASE probe")

    def _read_settings(self) -> None:
        settings = ", ".join(f"current_setting('{name}')" for name in _PINNED_FOR_TEXT)
        ((self._money_scale, *values),) = self._rows(f"SELECT scale(0::money::numeric), {settings}")
        self._settings = dict(zip(_PINNED_FOR_TEXT, values, strict=True))
        if self._money_scale != 2:
            del self._settings["lc_monetary"]  # in the C locale, 1500 yen would be 15.00

    def _column_types(self, schema: pa.Schema, relation: str) -> dict[str, PostgresType]:
        """Return the type of each column, except those whose names repeat and cannot be read."""
        counts = Counter(schema.names)
        types, nested = {}, []
        for field in (field for field in schema if counts[field.name] == 1):
            if pa.types.is_nested(field.type) or is_raw(field.type):
                nested.append(field.name)
            else:  # the server names a domain's base type
                name = (field.metadata or {}).get(b"POSTGRESQL:type", b"").decode(errors="replace")
                is_enum = name in ("array", "composite")  # which a user may call anything
                types[field.name] = PostgresType("other" if is_enum else name)
        if nested:
            oids = ", ".join(f"pg_typeof(t.{quote_identifier(x)})::oid::int8" for x in nested)
            one_row = f"(SELECT) one LEFT JOIN (SELECT * FROM {relation} LIMIT 0) t ON true"
            (row,) = self._rows(f"SELECT {oids} FROM {one_row}")
            types.update(zip(nested, map(self._type, row), strict=True))
        return types

    def _type(self, oid: int) -> PostgresType:
        if oid not in self._types_by_oid:
            rows = self._rows(_TYPE.format(oid))
            name, parts = rows[0][0], tuple(self._type(part) for _, part in rows if part)
            self._types_by_oid[oid] = parts[0] if name == "domain" else PostgresType(name, parts)
        return self._types_by_oid[oid]

    def _select(self, columns: list[str], keys: pa.Table | None) -> Batches:
        if keys is None:
            yield from self._select_from(self._relation, columns)
            return
        types = {name: self._types[name].name for name in keys.column_names}
        if (parameters := postgres_keys.parameters(keys, types)) is None:
            yield from self._select(columns, None)
            return
        relation = postgres_keys.rows_with(keys, types, self._relation, columns, self._is_stored)
        # An error would end the transaction, and with it the chance to read all rows instead.
        self._execute("SAVEPOINT keys")
        try:
            list(self._run(postgres_keys.store(types), parameters))
            yield from self._select_from(relation, columns)
        except ValueError:
            self._execute("ROLLBACK TO keys")
            raise
        self._execute("ROLLBACK TO keys", "RELEASE keys")

    def _select_from(self, relation: str, columns: list[str]) -> Batches:
        if forbidden := [name for name in columns if name in self._forbidden]:
            raise ValueError(
                f"{self.name}: this role may not read {quote_names(forbidden)}; "
                f"in a diff or a snapshot give `exclude={forbidden!r}`, or have SELECT granted"
            )
        shape_tests = {
            (name, shape): test
            for name in columns
            for shape in (SEVERAL_DIMENSIONS, OTHER_LOWER_BOUND)
            if (test := self._shape_test(name, shape))
        }
        chosen = [
            *(f"nullif({test}, false)" for test in shape_tests.values()),
            *(expression for name in columns for expression in self._expressions(name)),
        ]
        if own := self._settings_to_pin(columns):
            # The list is evaluated in order, and OFFSET keeps the relation's own work out of it.
            pins = [_set(name, _PINNED_FOR_TEXT[name][1][0]) for name in own]
            chosen = [*pins, *chosen, *(_set(name, value) for name, value in own.items())]
            names = ", ".join(map(quote_identifier, columns))
            relation = f"(SELECT {names} FROM {relation} OFFSET 0) t"
        if len(chosen) > _MAX_EXPRESSIONS:
            raise ValueError(
                f"{self.name}: its columns and their composites' fields are more than the "
                f"{_MAX_EXPRESSIONS:,} that PostgreSQL can select; cast the composites to text "
                "with `source(query=)`"
            )
        schema = pa.schema(map(self.schema.field, columns))
        for batch in self._batches(f"SELECT {', '.join(chosen)} FROM {relation}"):
            results = iter(batch.columns[len(own) :])
            for name, shape in shape_tests:
                if next(results).null_count < len(batch):
                    self._report_shape(name, shape)
            arrays = [self._column(name, results) for name in columns]
            yield pa.RecordBatch.from_arrays(arrays, schema=schema)

    def _report_shape(self, column: str, shape: str) -> None:
        """Refuse an array of several dimensions, and warn once of one that does not start at 1."""
        start = f"{self.name}, column {column!r}: an array"
        remedy = "cast the column to text with `source(query=)`"
        if shape == SEVERAL_DIMENSIONS:
            raise ValueError(f"{start} has several dimensions; {remedy}")
        if column not in self._shifted_columns:
            self._shifted_columns.add(column)
            warn(
                f"{start} does not start at 1, and only its items are read; "
                f"to keep its bounds too, {remedy}"
            )

    def _expressions(self, column: str) -> Iterable[str]:
        """Return the SQL that selects a column, as text if the driver cannot decode it."""
        name, arrow_type = quote_identifier(column), self._driver_schema.field(column).type
        if column not in self._as_text:
            return pieces(name, self._types[column], arrow_type)
        # These format a value as COPY does, which a cast to text does not always.
        if pa.types.is_list(arrow_type):
            return [f"{name}::text::text[]"]
        # IS NOT NULL would be false for a composite with a null field.
        return [f"CASE WHEN num_nulls({name}) = 0 THEN concat({name}) END"]

    def _shape_test(self, column: str, shape: str) -> str | None:
        # Of an array that is read as text only the outermost is a list.
        type_ = _TEXT_ARRAY if column in self._as_text else self._types[column]
        return shape_test(quote_identifier(column), type_, self.schema.field(column).type, shape)

    def _column(self, column: str, results: Iterator[pa.Array]) -> pa.Array:
        """Take the results of the column's expressions, and return its values."""
        if column in self._as_text:
            return next(results)
        arrow_type = self._driver_schema.field(column).type
        return assemble(results, self._types[column], arrow_type, self._money_scale)

    def _settings_to_pin(self, columns: list[str]) -> dict[str, str]:
        """Return those of the session's settings that would change the text of these columns."""
        names = {
            name for x in self._as_text.intersection(columns) for name in self._types[x].names()
        }
        may_hold_anything = bool(names & {"record", "multirange"})
        return {
            setting: self._settings[setting]
            for setting, (affected, usual) in _PINNED_FOR_TEXT.items()
            if self._settings.get(setting, usual[0]) not in usual
            and (may_hold_anything or affected in names)
        }


def _set(setting: str, value: str) -> str:
    """Return an SQL expression that changes a setting for the rest of the transaction."""
    return f"set_config('{setting}', {_literal(value)}, true) IS NULL"


def _literal(text: str) -> str:
    """Quote text for SQL, in the form that means the same under every setting."""
    return "E'" + text.replace("\\", "\\\\").replace("'", "''") + "'"
