"""Events' schemas and first loads, through Python and the command."""

import shlex
import sqlite3
from collections import Counter
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal
from uuid import UUID

import duckdb
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

import fpcsa_np as fp
from fpcsa_np.cli import main
from tests.support import sketch_of
from tests.tables.count.debezium.connector import (
    DATE,
    INTEGER,
    TEXT,
    TIMESTAMP,
    VARIABLE_DECIMAL,
    Column,
    changes,
    decimal,
    event,
    logical,
    snapshot,
    with_schema,
    write,
)

DECODE = {"changes": "debezium", "decode": True}
DAYS = [date(2024, month, day) for month in (1, 2) for day in (1, 15, 28)]
FIRST = [{"id": key, "x": DAYS[key % 6]} for key in range(20)]
CHANGES, LAST = changes(FIRST, DAYS)
COLUMNS = {"id": INTEGER, "x": DATE}
TABLE = pa.Table.from_pylist(LAST)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with a first load and its events."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "load.csv").write_text("ID,X\n" + "".join("{id},{x}\n".format(**x) for x in FIRST))
    write(tmp_path / "log.jsonl", with_schema(COLUMNS, CHANGES))
    return tmp_path


def run(line, status=0):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_without_decode_the_keys_are_as_the_events_spell_them(folder):
    log = write(folder / "all.jsonl", with_schema(COLUMNS, [*snapshot(FIRST), *CHANGES]))
    numbers = TABLE["x"].cast(pa.int32())
    assert fp.sketch_table(log, "x", changes="debezium") == sketch_of(numbers)
    assert fp.sketch_table(log, "x", **DECODE) == sketch_of(TABLE["x"])


def test_a_decoded_date_has_periods(folder):
    months = fp.sketch_table("log.jsonl", "id", by="x:month", initial="load.csv", **DECODE)
    assert dict(months) == dict(fp.sketch_table(TABLE, "id", by="x:month"))
    with pytest.raises(TypeError, match=r"'x' is a number in the events.*give `decode=True`"):
        fp.sketch_table("log.jsonl", "id", by="x:month", changes="debezium")


def test_days_are_in_utc_whatever_the_zones_of_the_load_and_the_schemas(tmp_path):
    late = {"id": 1, "x": datetime(2024, 1, 1, 22)}
    zoned = logical("string", "time.ZonedTimestamp", "{:%FT%TZ}".format)
    before = with_schema({"id": INTEGER, "x": TIMESTAMP}, [event("c", None, late | {"id": 2})])
    after = with_schema({"id": INTEGER, "x": zoned}, [event("d", late)])
    load = {"id": [1], "x": pa.array([late["x"]], pa.timestamp("us", "+09:00"))}
    for events in (before + after, after + before):
        log = write(tmp_path / "log", events)
        days = fp.sketch_table(log, "id", by="x:day", initial=load, **DECODE)
        assert dict(days) == {date(2024, 1, 1): sketch_of([2])}


def test_a_load_is_read_with_its_own_options(folder):
    (folder / "load.csv").write_text("x\n" + "".join(f"{x['x']:%d/%m/%Y}\n" for x in FIRST))
    load = fp.source("load.csv", date_format="%d/%m/%Y")
    assert fp.sketch_table("log.jsonl", "x", initial=load, **DECODE) == sketch_of(TABLE["x"])


def test_a_bad_value_in_a_load_is_named_by_its_row(folder):
    (folder / "load.csv").write_text("x\n2024-01-01\nsoon\n")
    with pytest.raises(ValueError, match=r"load\.csv.*data row 2.*'soon'"):
        fp.sketch_table("log.jsonl", "x", initial="load.csv", **DECODE)


@pytest.mark.parametrize("as_table", [False, True])
def test_each_event_is_read_by_its_own_schema(as_table, tmp_path):
    prices = [{"x": Decimal(text)} for text in ("1.5", "2.5", "15")]
    old = with_schema({"x": decimal(1)}, [event("c", None, row) for row in prices])
    new = with_schema({"x": decimal(3)}, [event("d", prices[0]), event("u", *prices[1:])])
    events = [old[0], new[0], *old[1:], new[1]]
    log = pa.Table.from_pylist(events) if as_table else write(tmp_path / "log", events)
    assert fp.sketch_table(log, "x", **DECODE) == sketch_of([15, 15])


def test_a_column_that_the_schema_gains_is_null_until_then(tmp_path):
    old = with_schema({"id": INTEGER}, [event("c", None, {"id": 1})])
    new = with_schema(COLUMNS, [event("c", None, FIRST[0])])
    log, load = write(tmp_path / "log", old + new), {"x": [str(DAYS[1])]}
    assert fp.sketch_table(log, "x", initial=load, **DECODE) == sketch_of(DAYS[:2])
    old[0]["payload"]["after"]["x"] = 1
    with pytest.raises(ValueError, match=r"data row 1.*schema does not have this column"):
        fp.sketch_table(write(log, old + new), "x", **DECODE)


def test_a_field_of_a_struct_is_decoded():
    fields = [{**DATE.schema, "field": "day"}]
    column = Column({"type": "struct", "fields": fields}, lambda x: {"day": DATE.encode(x)})
    log = pa.Table.from_pylist(with_schema({"x": column}, [event("c", None, {"x": DAYS[0]})]))
    assert fp.sketch_table(log, "x.day", **DECODE) == sketch_of(DAYS[:1])


@pytest.mark.parametrize("schema", ["absent", None, "{", {"type": "struct"}])
def test_an_event_with_no_schema_cannot_be_decoded(schema, tmp_path):
    bare = event("c", None, {"id": 1})
    last = bare if schema == "absent" else {"schema": schema, "payload": bare}
    log = write(tmp_path / "log", [*with_schema({"id": INTEGER}, [bare]), None, last])
    with pytest.raises(ValueError, match=r"data row 3: the event has no schema.*schemas\.enable"):
        fp.sketch_table(log, "id", **DECODE)


def test_a_load_warns_if_no_event_gives_its_types(folder):
    log = write(folder / "quiet.jsonl", [{"ts_ms": 1}])
    with pytest.warns(UserWarning, match="no event's schema gives the type of 'X'"):
        fp.sketch_table(log, "x", initial="load.csv", **DECODE)
    assert fp.sketch_table(log, "x", initial=TABLE, **DECODE) == sketch_of(TABLE["x"])


def test_a_typed_load_warns_if_the_events_hold_its_values_as_text(tmp_path):
    log = write(tmp_path / "log", with_schema({"x": TEXT}, [event("c", None, {"x": "1.50"})]))
    with pytest.warns(UserWarning, match="'x' is decimal.* but text in the events"):
        fp.sketch_table(log, "x", initial={"x": [Decimal("1.50")]}, **DECODE)


def test_decode_is_only_for_debezium():
    with pytest.raises(ValueError, match="`decode=True` is for `changes='debezium'`"):
        fp.sketch_table({"id": [1]}, "id", decode=True)


def test_the_command_decodes_and_names_the_keys(folder):
    count = "count log.jsonl --changes debezium --key x --initial load.csv --capacity 9 --save out"
    assert "give --decode" in run(count).stderr
    assert "warning" not in run(f"{count} --decode").stderr
    assert fp.KeySketch.load("out") == fp.sketch_table(TABLE, "x", capacity=9)
    run(f"{count} --decode --key-bytes 16")
    run("keys out -o keys.parquet")
    found = pq.read_table("keys.parquet").to_pylist()
    assert {row["key"]: row["total"] for row in found} == Counter(row["x"] for row in LAST)


def test_the_commands_table_is_that_of_the_events_unless_a_database_needs_it(folder):
    again = [event("r", None, FIRST[0], snapshot="incremental")]
    others = with_schema({"id": TEXT}, [event("c", None, {"id": "signal"}, "signals")])
    write(folder / "all.jsonl", with_schema(COLUMNS, again + CHANGES) + others)
    with closing(sqlite3.connect("shop.db")) as database, database:
        database.execute("create table signals (id text)")
        database.execute("create table copy (id integer)")
        database.executemany("insert into copy values (:id)", FIRST)
    count = "count --changes debezium --key id --decode --save out"
    said = run(f"{count} all.jsonl --initial load.csv").stderr
    assert "--ignore incremental" in said
    assert "pick one with --table" in said
    picked = "all.jsonl --ignore incremental --table users"
    for flags in (
        f"{picked} --initial load.csv",
        f"{picked} --initial shop.db --query 'select * from copy'",
        "log.jsonl --table copy --initial shop.db",
    ):
        assert "warning" not in run(f"{count} {flags}").stderr
        assert fp.Sketch.load("out") == sketch_of(TABLE["id"])


def test_events_that_duckdb_or_polars_has_typed_are_decoded(tmp_path):
    columns = {"x": VARIABLE_DECIMAL, "uid": logical("string", "data.Uuid", str)}
    row = {"x": Decimal("1.5"), "uid": UUID(int=2**127)}
    events = with_schema(columns, [event("c", None, row), event("u", row, row)])
    typed = tmp_path / "log.parquet"
    duckdb.read_json(str(write(tmp_path / "log", events))).to_parquet(str(typed))
    for log in (typed, pl.DataFrame(events)):
        assert fp.sketch_table(log, "x", **DECODE) == sketch_of([row["x"]])
        assert fp.sketch_table(log, "uid", **DECODE) == sketch_of([row["uid"]])
