"""A table equals its own export, whoever wrote it, or the diff says why not."""

import datetime as dt
import glob
import itertools
import os
import shutil
import subprocess
from decimal import Decimal
from uuid import UUID

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp
from tests.servers import run_sql, unavailable

NOON = dt.datetime(2024, 1, 31, 12, 0, 0, 250_000)
COLUMNS = {
    "integer": ("bigint", pa.array([2**62 + 1, -7, None])),
    "double": ("float8", pa.array([0.1, 1 / 3 * 1e-7, None])),
    "single": ("float4", pa.array([0.1, 2.5, None], pa.float32())),
    "price": ("numeric(10, 2)", pa.array([Decimal("4.99"), -3, None], pa.decimal128(10, 2))),
    "long": ("numeric(30, 20)", pa.array([1 + Decimal("1E-20"), 2, None], pa.decimal128(30, 20))),
    "flag": ("bool", pa.array([True, False, None])),
    "text": ("text", pa.array(['é, "b"\n\\', "007", None])),
    "blank": ("text", pa.array(["", "a", None])),
    "bytes": ("bytea", pa.array([b"ab", b"c", None])),
    "day": ("date", pa.array([NOON.date(), dt.date.max, None])),
    "moment": ("timestamp", pa.array([NOON, dt.datetime(1965, 3, 4), None])),
    "zoned": ("timestamptz", pa.array([NOON, NOON, None], pa.timestamp("us", "Europe/Oslo"))),
    "clock": ("time", pa.array([NOON.time(), dt.time(0), None])),
    "span": ("interval", pa.array([dt.timedelta(1, 7384, 500_000), dt.timedelta(0, 1), None])),
    "uuid": ("uuid", pa.array([UUID(int=2**127 + 0xAB).bytes, bytes(16), None], pa.uuid())),
    "list": ("int8[]", pa.array([[1, None], [], None])),
    "words": ("text[]", pa.array([["a b", '"{', "NULL", None], ["c"], None])),
    "struct": (None, pa.array([{"on": NOON.date(), "x": Decimal("0.10")}, {"on": None}, None])),
    "map": (None, pa.array([[("a", 1.5), ("b", None)], [], None], pa.map_("string", "float64"))),
}
TABLE = pa.table({"id": [1, 2, 3]} | {name: array for name, (_, array) in COLUMNS.items()})


def duck(table):
    return duckdb.connect().from_arrow(table)


def frame(table):
    found = table.to_pandas(integer_object_nulls=True, maps_as_pydicts="strict")
    if "uuid" in found:  # Some versions of pyarrow give bytes.
        found["uuid"] = table["uuid"].to_pylist()
    return found


def ipc(table, path):
    with pa.ipc.new_file(path, table.schema) as writer:
        writer.write_table(table)


WRITERS = {
    "pyarrow.parquet": pq.write_table,
    "pyarrow.arrow": ipc,
    "pyarrow.csv": pa.csv.write_csv,
    "pandas.parquet": lambda t, path: t.to_pandas(types_mapper=pd.ArrowDtype).to_parquet(path),
    "pandas.feather": lambda t, path: t.to_pandas(types_mapper=pd.ArrowDtype).to_feather(path),
    "pandas.csv": lambda t, path: frame(t).to_csv(path, index=False),
    "pandas.jsonl": lambda t, path: frame(t).to_json(
        path, orient="records", lines=True, date_format="iso", date_unit="us", default_handler=str
    ),
    "polars.parquet": lambda t, path: pl.from_arrow(t).write_parquet(path),
    "polars.arrow": lambda t, path: pl.from_arrow(t).write_ipc(path),
    "polars.csv": lambda t, path: pl.from_arrow(t).write_csv(path),
    "polars.jsonl": lambda t, path: pl.from_arrow(t).write_ndjson(path),
    "polars.json": lambda t, path: pl.from_arrow(t).write_json(path),
    "duckdb.parquet": lambda t, path: duck(t).write_parquet(path),
    "duckdb.csv": lambda t, path: duck(t).write_csv(path),
    "duckdb.jsonl": lambda t, path: duck(t).query("t", f"COPY t TO '{path}' (FORMAT json)"),
}
NESTED = {"list", "words", "struct", "map"}
# What a writer refuses, and what it writes in such a way that the diff can only say so.
UNWRITTEN = {
    "pyarrow.csv": NESTED | {"uuid"},
    "polars.csv": NESTED | {"uuid", "bytes", "span"},
    "polars.jsonl": {"uuid", "bytes"},
    "polars.json": {"uuid", "bytes"},
}
EXPLAINED = {
    "pyarrow.csv": {"span": "cannot be read as a duration"},
    "pandas.csv": {"blank": '"" is not null', "bytes": "no escapes"}
    | dict.fromkeys(NESTED, "JSON"),
    "pandas.jsonl": {"double": "10 decimal places"},
    "duckdb.csv": dict.fromkeys(NESTED, "not JSON"),
}

NUMERALS = "compared as text; `tolerance="
FORMATS = "compared as text, which the two sides may spell in different ways"
BYTES = "bytes were compared with the other side's text"
ROUNDED = "the JSON has no number of more than 10 decimal places"
SINGLES = "one side's numbers look like float32"

ARROW_CSV, POLARS_CSV = {"pyarrow.csv"}, {"polars.csv"}
POLARS_JSON = {"polars.jsonl", "polars.json"}
PANDAS_CSV, PANDAS_JSON = {"pandas.csv"}, {"pandas.jsonl"}
DUCKDB_CSV, DUCKDB_JSON = {"duckdb.csv"}, {"duckdb.jsonl"}
PANDAS, DUCKDB = PANDAS_CSV | PANDAS_JSON, DUCKDB_CSV | DUCKDB_JSON
CSV = ARROW_CSV | PANDAS_CSV | POLARS_CSV | DUCKDB_CSV
TEXT = CSV | PANDAS_JSON | POLARS_JSON | DUCKDB_JSON
# A column, a hint, and groups of writers. Exports from two different groups differ in the column,
# and get the hint. In every other case two exports are equal.
DISAGREEMENTS = [
    ("double", NUMERALS, [ARROW_CSV | POLARS_CSV, PANDAS_CSV | DUCKDB_CSV]),
    ("long", NUMERALS, [DUCKDB_JSON, TEXT - DUCKDB_JSON]),
    ("flag", FORMATS, [PANDAS_CSV, CSV - PANDAS_CSV]),
    ("day", FORMATS, [PANDAS_JSON, TEXT - PANDAS_JSON]),
    ("moment", FORMATS, [ARROW_CSV, PANDAS_CSV, PANDAS_JSON | POLARS_CSV, POLARS_JSON, DUCKDB]),
    ("zoned", FORMATS, [ARROW_CSV, PANDAS_CSV, PANDAS_JSON, POLARS_CSV, POLARS_JSON, DUCKDB]),
    ("clock", FORMATS, [ARROW_CSV, PANDAS, POLARS_CSV, POLARS_JSON, DUCKDB]),
    ("span", FORMATS, [PANDAS_CSV, PANDAS_JSON, POLARS_JSON, DUCKDB]),
    # DuckDB writes an interval as bytes, and Polars a UUID; they are not the text of others.
    ("span", BYTES, [{"duckdb.parquet"}, PANDAS | POLARS_JSON | DUCKDB]),
    ("uuid", BYTES, [{"polars.parquet", "polars.arrow"}, PANDAS | DUCKDB]),
    # In JSON, pandas and DuckDB write a float32 with digits of the float64 that equals it.
    ("single", ROUNDED, [DUCKDB_JSON, PANDAS_JSON]),
    ("single", SINGLES, [DUCKDB_JSON | PANDAS_JSON, CSV | POLARS_JSON]),
    ("struct", FORMATS, [PANDAS_JSON, POLARS_JSON, DUCKDB_JSON]),
]


def said(old, new, key="id"):
    """None if the tables are equal, and otherwise whatever explains why not."""
    try:
        diff = fp.diff_tables(old, new, key)
    except ValueError as error:
        return str(error)
    return None if diff.equal else " ".join(diff.hints)


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    """Each writer's file, of the columns that it writes faithfully."""
    folder, found = tmp_path_factory.mktemp("exports"), {}
    for name, write in WRITERS.items():
        lost = [*UNWRITTEN.get(name, ()), *EXPLAINED.get(name, ())]
        write(TABLE.drop_columns(lost), str(folder / name))
        found[name] = folder / name
    return found


def changed(old, new):
    diff = fp.diff_tables(old, new, "id")
    assert diff.added.estimate == diff.removed.estimate == 0
    return {name for name, count in diff.columns.items() if count.estimate}, " ".join(diff.hints)


@pytest.mark.parametrize("writer", WRITERS)
def test_a_table_equals_its_export_and_a_changed_table_does_not(writer, exports):
    for table in TABLE, duck(TABLE):
        assert changed(table, exports[writer])[0] == changed(exports[writer], table)[0] == set()
    assert changed(fp.snapshot(exports[writer], "id", like=TABLE), TABLE)[0] == set()
    swapped = fp.diff_tables(TABLE.set_column(0, "id", [[2, 1, 3]]), exports[writer], "id")
    assert {n for n, count in swapped.columns.items() if round(count.estimate) != 2} == {"zoned"}


@pytest.mark.parametrize(
    ("writer", "column"),
    [(name, c) for name, columns in EXPLAINED.items() for c in sorted(columns)],
)
def test_what_a_writer_does_not_keep_is_explained(writer, column, tmp_path):
    WRITERS[writer](table := TABLE.select(["id", column]), path := str(tmp_path / writer))
    assert EXPLAINED[writer][column] in said(table, path)


def expected_differences(a, b):
    """The columns in which two writers' exports differ, each with its hint."""
    expected = {}
    for column, hint, groups in DISAGREEMENTS:
        with_a, with_b = ([group for group in groups if name in group] for name in (a, b))
        if with_a and with_b and with_a != with_b:
            expected[column] = hint
    return {column: expected[column] for column in COLUMNS if column in expected}


def subject(columns):
    """How a hint about these columns starts."""
    noun = "columns" if len(columns) > 1 else "column"
    more = f" and {len(columns) - 3} more" if len(columns) > 3 else ""
    return f"{noun} {', '.join(map(repr, columns[:3]))}{more}"


@pytest.mark.parametrize(("a", "b"), list(itertools.combinations(WRITERS, 2)))
def test_every_two_exports_are_equal_or_say_why_not(a, b, exports):
    expected = expected_differences(a, b)
    diff = fp.diff_tables(exports[a], exports[b], "id")
    assert diff.added.estimate == diff.removed.estimate == 0
    assert [name for name, count in diff.columns.items() if count.estimate] == list(expected)

    columns_by_hint = {}
    for column, hint in expected.items():
        columns_by_hint.setdefault(hint, []).append(column)
    starts = [f"{subject(columns)}: {hint}" for hint, columns in columns_by_hint.items()]
    assert len(diff.hints) == len(starts), diff.hints
    assert [hint[: len(start)] for hint, start in zip(diff.hints, starts, strict=True)] == starts


@pytest.mark.parametrize("form", ["csv", "text"])
def test_postgresql_equals_its_copies_and_every_other_export(form, postgres, exports, tmp_path):
    names = ["id", *(name for name, (type_, _) in COLUMNS.items() if type_)]
    types = ["int", *(type_ for type_, _ in COLUMNS.values() if type_)]
    rows = [[literal(row[name]) for name in names] for row in TABLE.to_pylist()]
    rows = [", ".join(map("{}::{}".format, row, types)) for row in rows]
    quoted = ", ".join(f'"{name}"' for name in names)
    query = f"SELECT * FROM (VALUES ({'), ('.join(rows)})) t({quoted})"
    served = fp.source(postgres, query=query)
    for name, export in exports.items():
        assert changed(served, export)[0] == set(), name
    copy = psql_copy(postgres, query, tmp_path / "copy", form)
    for table in served, TABLE:
        columns, hints = changed(table, copy)
        assert (columns, "no escapes" in hints) == ({"bytes"}, True)


def literal(value):
    if isinstance(value, list):
        return f"ARRAY[{', '.join(map(literal, value))}]"
    return "NULL" if value is None else f"$${value.decode() if type(value) is bytes else value}$$"


def psql_copy(url, query, path, form):
    folders = [*glob.glob("/usr/lib/postgresql/*/bin"), os.environ["PATH"]]
    if (psql := shutil.which("psql", path=os.pathsep.join(folders))) is None:
        unavailable("psql is not installed")
    view = f"exported_{path.parent.name}"
    run_sql(url, f"CREATE VIEW {view} AS {query}")
    command = f"\\copy (TABLE {view}) TO '{path}' (FORMAT {form}, HEADER)"
    environment = os.environ | {"PGCLIENTENCODING": "UTF8"}
    subprocess.run([psql, "-Xq", url, "-c", command], check=True, env=environment)
    return (
        fp.source(path, format="tsv", null="\\N", escape="\\", quote="") if form == "text" else path
    )


def test_what_only_postgresql_holds_equals_its_copies(postgres, tmp_path):
    query = """SELECT * FROM (VALUES
        (1, 'infinity'::timestamptz, '-infinity'::date, 'NaN'::numeric,
            '{"b": 1.0, "a": []}'::jsonb, '1 year -2 days 03:00'::interval, '24:00'::time,
            '{1.10,NULL}'::numeric[]),
        (2, '-infinity', 'infinity', 'Infinity', '[1, {"a": null}]', '-00:00:01.5', '0:0', '{}'),
        (3, '2038-07-01 12:00Z', '2024-01-31', 1e-40 + 1e20, '"a"', '0', '1:2', NULL)
    ) t(id, moment, day, number, document, span, clock, numbers)"""
    served = fp.source(postgres, query=query)
    copy = psql_copy(postgres, query, tmp_path / "copy.csv", "csv")
    assert said(served, copy) is said(fp.snapshot(served, "id"), served) is None
    ends = (
        "(1, 'infinity', '-infinity'), (2, '-infinity', 'infinity'), (3, '2038-07-01 12:00Z', NULL)"
    )
    theirs = f"SELECT id, m::TIMESTAMPTZ moment, d::DATE AS day FROM (VALUES {ends}) t(id, m, d)"
    columns = fp.diff_tables(served, duckdb.connect().sql(theirs), "id").columns
    assert {name: round(count.estimate) for name, count in columns.items()} == {
        "moment": 0,
        "day": 1,
    }
