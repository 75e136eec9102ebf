"""Reads an SQLite table or query, in which each value has a type of its own.

The driver guesses a column's type from its first rows, and rounds what does not fit. So a first
pass finds the types that each column holds, and SQLite casts the values to one that fits all.
"""

import json
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import pyarrow as pa

from fpcsa_np.arrow.build import text_array
from fpcsa_np.arrow.types import Tag, with_tag
from fpcsa_np.base.checks import needs_extra
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.sources.dataframes import quote_identifier
from fpcsa_np.sources.sql import query_text
from fpcsa_np.sources.sql.database import DatabaseTable
from fpcsa_np.sources.table import Batches

_WAIT_FOR_WRITER = 10_000  # milliseconds

# SQL that lists the types of the values in column {0}. "long" is an integer that a float may round,
# and "whole" is a real that equals a 64-bit integer.
_IS_WHOLE = "{0} = CAST({0} AS INTEGER)"
_TYPES_IN_COLUMN = (
    "group_concat(DISTINCT CASE typeof({0}) WHEN 'null' THEN NULL WHEN 'integer' THEN "
    f"iif({{0}} BETWEEN {-(2**53)} AND {2**53}, 'integer', 'long') "
    f"WHEN 'real' THEN iif({_IS_WHOLE}, 'whole', 'real') ELSE typeof({{0}}) END)"
)
# Each entry has a set of SQLite types, the Arrow type that holds them (None for untyped text), an
# SQL literal of that type, and the cast. A column uses the first entry that covers its values.
# In a cast, {1} is a real's text.
_PLANS = [
    (set(), pa.null(), "NULL", "NULL"),
    ({"integer", "long"}, pa.int64(), "0", "{0}"),
    ({"integer", "whole", "real"}, pa.float64(), "0.0", "CAST({0} AS REAL)"),
    ({"integer", "long", "whole"}, pa.int64(), "0", "CAST({0} AS INTEGER)"),
    ({"text"}, pa.string(), "''", "{0}"),
    ({"blob"}, pa.binary(), "x'00'", "{0}"),
    # With no text to be taken for, a whole real is written as an integer: 1 and 1.0 are one value.
    (
        {"integer", "long", "whole", "real"},
        None,
        "''",
        f"CASE WHEN {_IS_WHOLE} THEN CAST(CAST({{0}} AS INTEGER) AS TEXT) "
        "WHEN {0} NOTNULL THEN {1} END",
    ),
    (
        {"integer", "long", "whole", "real", "text"},
        None,
        "''",
        "iif(typeof({0}) = 'real', {1}, CAST({0} AS TEXT))",
    ),
]
# SQL that is true of text in column {0} whose value may depend on the decimal mark, as 1,234 does.
_NEEDS_DECIMAL_MARK = "typeof({0}) = 'text' AND {0} GLOB '*[0-9][.,][0-9][0-9][0-9]*'"


class SqliteTable(DatabaseTable):
    """A table or a query in an SQLite file, which is opened read-only and never created."""

    BEGIN = (f"PRAGMA busy_timeout = {_WAIT_FOR_WRITER}", "BEGIN")
    TABLES = (
        "SELECT name FROM sqlite_master "
        "WHERE type IN ('table', 'view') AND name NOT GLOB 'sqlite_*' ORDER BY 1"
    )
    BATCHING: ClassVar = {"adbc.sqlite.query.batch_rows": str(1 << 16)}

    def __init__(self, path: str, options: ReadOptions) -> None:
        with needs_extra("db", "reading SQLite"):
            from adbc_driver_sqlite import connect

        os.stat(path)
        uri = Path(path).absolute().as_uri() + "?mode=ro"
        # Rows that were committed may still be in the write-ahead log alone.
        log = f"{os.path.realpath(path)}-wal"
        paths = [path, log] if os.path.isfile(log) and os.path.getsize(log) else [path]
        self._pads_reals = False
        super().__init__("", path, options, lambda: connect(uri), paths)

    def finds_by_value(self, columns: Sequence[str]) -> bool:
        """JSON carries the keys, and only integers and text are sure to come through unchanged."""
        return all(self.schema.field(name).type in (pa.int64(), pa.string()) for name in columns)

    def _dialect(self) -> query_text.Dialect:
        return query_text.SQLITE

    def _find(self, table: str) -> str | None:
        names = {name.lower(): name for (name,) in self._rows(self.TABLES)}
        return quote_identifier(table) if table.lower() in names else None

    def _describe(self) -> pa.Schema:
        names = self._schema_of(self._relation).names
        type_lists = ", ".join(_TYPES_IN_COLUMN.format(quote_identifier(name)) for name in names)
        (types_by_column,) = self._rows(f"SELECT {type_lists} FROM {self._relation}")
        self._plans: dict[str, tuple[str, str]] = {}
        self._has_reals_as_text = False
        fields = []
        for name, listed in zip(names, types_by_column, strict=True):
            sqlite_types = set(listed.split(",") if listed else ())
            type_ = pa.binary()  # if no plan fits; `_select` then refuses the column
            for covered, planned_type, example, cast in _PLANS:
                if sqlite_types <= covered:
                    type_ = planned_type
                    self._plans[name] = example, cast
                    break
            if type_ is None and sqlite_types & {"whole", "real"}:
                self._has_reals_as_text = True
            field = pa.field(name, type_ or pa.string())
            fields.append(field if type_ else with_tag(field, Tag.UNTYPED))
        return pa.schema(fields)

    def _options_for_text(self, options: ReadOptions) -> ReadOptions:
        """Keep `decimal=","` from making 1234 of the real 1.234 in a column that is read as text.

        If no text needs the option it is dropped. Otherwise such a real is written as 1.2340.
        """
        options = super()._options_for_text(options)
        if options.decimal != "," or not self._has_reals_as_text:
            return options
        tests = ", ".join(_NEEDS_DECIMAL_MARK.format(quote_identifier(x)) for x in self._plans)
        if not self._rows(f"SELECT 1 FROM {self._relation} WHERE 1 IN ({tests}) LIMIT 1"):
            return replace(options, decimal=".")
        self._pads_reals = True
        return options

    def _cast(self, column: str) -> str:
        name = quote_identifier(column)
        # A cast may keep only 15 digits of a real, and `quote` keeps as many as it takes.
        real = f"quote({name})"
        if self._pads_reals:
            real = (
                f"CASE WHEN {real} GLOB '*.[0-9][0-9][0-9]' THEN {real} || '0' "
                f"WHEN {real} GLOB '*.[0-9][0-9][0-9]e*' THEN replace({real}, 'e', '0e') "
                f"ELSE {real} END"
            )
        return self._plans[column][1].format(name, real)

    def _has_key(self, keys: pa.Table) -> tuple[str, pa.RecordBatch]:
        """Return a condition that holds for the rows with these keys, and its one parameter.

        It tests the values as they are read, after their cast, and ignores a column's collation.
        """
        own, wanted = [], []
        for index, name in enumerate(keys.column_names):
            pair = [self._cast(name), f"value ->> {index}"]
            if keys[name].null_count:  # A null equals nothing, so an example stands in for it.
                pair = [f"coalesce({value}, {self._plans[name][0]})" for value in pair]
            own.append(f"({pair[0]}) COLLATE BINARY")
            wanted.append(pair[1])
        rows = list(zip(*keys.to_pydict().values(), strict=True))
        document = text_array([json.dumps(rows, ensure_ascii=False)])
        condition = f"({', '.join(own)}) IN (SELECT {', '.join(wanted)} FROM json_each(?))"
        return condition, pa.RecordBatch.from_arrays([document], ["keys"])

    def _select(self, columns: list[str], keys: pa.Table | None) -> Batches:
        if mixed := [name for name in columns if name not in self._plans]:
            raise ValueError(
                f"{self.name}, column {mixed[0]!r}: it mixes blobs with other values; "
                "cast it with `source(query=)`"
            )
        # The driver takes its types from a first row of examples, which is dropped below.
        examples = ", ".join(self._plans[name][0] for name in columns)
        casts = ", ".join(map(self._cast, columns))
        sql = f"SELECT {examples} UNION ALL SELECT {casts} FROM {self._relation}"
        parameters = None
        if keys is not None:
            condition, parameters = self._has_key(keys)
            sql += f" WHERE {condition}"
        schema = pa.schema(self.schema.field(name) for name in columns)
        for number, batch in enumerate(self._batches(sql, parameters)):
            arrays = [
                pa.nulls(len(batch)) if field.type == pa.null() else array
                for field, array in zip(schema, batch.columns, strict=True)
            ]
            named = pa.RecordBatch.from_arrays(arrays, schema=schema)
            named.validate(full=True)  # SQLite stores any bytes as text
            yield named.slice(0 if number else 1)


def path_in(url: str) -> str:
    """Return the path in sqlite:///relative or sqlite:////absolute. One slash fewer works too."""
    path = url.partition("://")[2]
    shorter = path.removeprefix("/")
    return path if os.path.exists(path) and not os.path.exists(shorter) else shorter
