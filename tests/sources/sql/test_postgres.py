"""PostgreSQL's types, settings and rights, against what the server itself says."""

import json
import random
import subprocess
from decimal import Decimal
from urllib.parse import quote, urlsplit

import duckdb
import pyarrow as pa
import pytest

import fpcsa_np as fp
from tests.servers import program, run_sql
from tests.support import everything, sketch_of

ODD_SETTINGS = {
    "TimeZone": "Asia/Tokyo",
    "DateStyle": "German,DMY",
    "IntervalStyle": "sql_standard",
    "extra_float_digits": "-10",
    "bytea_output": "escape",
}


def with_settings(url, **settings):
    return f"{url}?options=" + quote(" ".join(f"-c {k}={v}" for k, v in settings.items()))


def rows_of(url, *values):
    """A table with a column `x` that holds these SQL values."""
    rows = ", ".join(f"({value})" for value in values)
    return fp.source(url, query=f"SELECT * FROM (VALUES {rows}) t(x)")


@pytest.fixture(scope="session")
def server(postgres):
    run_sql(
        postgres,
        "CREATE DOMAIN cost AS money",
        "CREATE DOMAIN fee AS cost",
        "CREATE DOMAIN amount AS numeric",
        "CREATE DOMAIN vector AS int[]",
        "CREATE DOMAIN deadline AS date",
        "CREATE TYPE entry AS (counts int[], price fee, object oid, due deadline)",
        "CREATE TYPE bill AS (first entry, item entry[])",
        "CREATE TYPE visit AS (host inet, at timestamptz, took interval, f float8, b bytea)",
        "CREATE TYPE spans AS RANGE (subtype = interval)",
        "CREATE TABLE pairs (a int, b text)",
    )
    return postgres


@pytest.mark.parametrize(
    "value",
    [
        "tstzrange('2024-01-02 03:04Z', NULL)",
        "ARRAY[tstzrange('2024-01-02 03:04Z', NULL)]",
        "tstzmultirange(tstzrange('2024-01-02 03:04Z', NULL))",
        "daterange('2024-01-02', NULL)",
        "spans('1 day 1 hour', NULL)",
        "point(1 / 3.0, 0)",
        "ROW('::1', '2024-01-02 03:04Z', '1 day', 1 / 3.0, 'a')::visit",
        "ROW(timestamptz '2024-01-02 03:04Z', 1)",
    ],
)
def test_a_value_is_read_alike_under_any_settings(server, value):
    odd = rows_of(with_settings(server, **ODD_SETTINGS), value, value)
    assert everything(odd) == everything(
        rows_of(with_settings(server, TimeZone="UTC"), value, value)
    )


def test_a_query_keeps_its_time_zone_and_its_order_of_day_and_month(server):
    query = """SELECT at::date::text AS day, tstzrange(at, NULL) AS since, '01/02/2024'::date::text
        FROM generate_series(timestamptz '2024-01-01 20:00Z', '2024-01-03 20:00Z', '24h') at"""
    assert everything(fp.source(with_settings(server, **ODD_SETTINGS), query=query)) == {
        "day": ["2024-01-02", "2024-01-03", "2024-01-04"],
        "since": [f'["2024-01-0{day} 20:00:00+00",)' for day in (1, 2, 3)],
        "text": ["2024-02-01"] * 3,
    }


@pytest.mark.parametrize("type_", ["date", "timestamp", "timestamptz"])
@pytest.mark.parametrize("form", ["{}", "ARRAY[{}, NULL]"])
def test_infinity_is_the_key_that_it_is_in_duckdb(server, type_, form):
    values = [form.format(f"{x}::{type_}") for x in ("'infinity'", "'-infinity'", "NULL")]
    ours = rows_of(server, *values)
    theirs = duckdb.connect().sql(ours.options.query)
    assert fp.diff_tables(ours, theirs).equal
    if form == "{}":
        keys = [pa.table(table)["x"].drop_null() for table in (ours, theirs)]
        assert sketch_of(keys[0]) == sketch_of(keys[1])


def test_a_timestamp_past_arrows_range_warns(server):
    with pytest.warns(UserWarning, match="after the year 294246"):
        fp.snapshot(rows_of(server, "timestamp '294276-01-01'"))


def test_values_are_right_at_every_depth(server):
    entry = "ROW('{1,2}', -1234.56, 4294967295, 'infinity')::entry"
    bills = rows_of(server, "NULL", f"ARRAY[ROW({entry}, ARRAY[NULL, {entry}])::bill, NULL]")
    first, items = pa.table(bills)["x"].chunk(0).flatten().flatten()
    for one in first[:1], items.flatten()[1:]:
        counts, price, oid, due = one.flatten()
        found = [array.to_pylist() for array in (counts, price, oid, due.view(pa.int32()))]
        assert found == [[[1, 2]], ["-1234.56"], [2**32 - 1], [2**31 - 1]]
    fees = rows_of(server, "ARRAY[0.05::money::fee, 0::money::fee, NULL]")
    assert fp.diff_tables(fees, {"x": [[Decimal("0.05"), Decimal(0), None]]}).equal
    assert fp.diff_tables(
        fees, rows_of(server, "ARRAY[0.05::amount, 0::amount, NULL::amount]")
    ).equal


def test_nulls_at_any_depth_are_where_the_server_has_them(server):
    run_sql(
        server,
        "CREATE TYPE leaf AS (n int, words text[])",
        "CREATE TYPE twig AS (one leaf, item leaf[])",
        "CREATE TYPE tree AS (twigs twig[], top twig)",
    )
    fields = {"leaf": ["int", "text[]"], "twig": ["leaf", "leaf[]"], "tree": ["twig[]", "twig"]}
    rng = random.Random(0)

    def value(type_):
        if rng.random() < 0.25:
            return f"NULL::{type_}"
        if type_.endswith("[]"):
            items = [value(type_[:-2]) for _ in range(rng.randrange(3))]
            return f"ARRAY[{', '.join(items)}]::{type_}"
        if type_ in fields:
            return f"ROW({', '.join(map(value, fields[type_]))})::{type_}"
        return f"{rng.randrange(100)}::{type_}"

    rows = ", ".join(f"({value('leaf')}, {value('tree')}, {value('tree[]')})" for _ in range(60))
    run_sql(server, f"CREATE TABLE forest (item, b, c) AS VALUES {rows}")
    texts = run_sql(server, "SELECT to_json(forest)::text FROM forest")[0].to_pylist()
    read = pa.table(fp.source(server, table="forest"))
    read.validate(full=True)
    assert read.to_pylist() == list(map(json.loads, texts))


@pytest.mark.parametrize("array", ["'{{1,2},{3,4}}'", "'[0:1]={1,2}'"])
@pytest.mark.parametrize(
    "form",
    [
        "{}::int[]",
        "{}::xid[]",
        "ARRAY[{}::vector]",
        "ROW({}, 1, 1, NULL)::entry",
        "ARRAY[ROW(NULL, ARRAY[ROW({}, 1, 1, NULL)::entry])::bill]",
    ],
)
def test_an_array_that_is_no_list_is_noticed_at_every_depth(server, form, array):
    refused = pytest.raises(ValueError, match="several dimensions")
    with refused if "{{" in array else pytest.warns(UserWarning, match="does not start at 1"):
        everything(rows_of(server, form.format("'{}'"), form.format("'{1}'"), form.format(array)))


def test_what_the_driver_cannot_decode_is_the_text_that_copy_writes(server):
    query = """SELECT ROW('::1', NULL, NULL, 1, NULL)::visit AS a, ROW(1, NULL)::pairs AS b,
        ROW(NULL, NULL) AS c, ARRAY[ROW(1, 'x')] AS d, NULL::visit AS e, '1 2'::int2vector AS f,
        ARRAY[int4range(1, 3)] AS g"""
    assert everything(fp.source(server, query=query)) == {
        "a": ["(::1,,,1,)"],
        "b": ["(1,)"],
        "c": ["(,)"],
        "d": [["(1,x)"]],
        "e": [None],
        "f": [[1, 2]],
        "g": ['{"[1,3)"}'],
    }


def test_money_and_distant_dates_equal_their_copy(server, tmp_path):
    query = """SELECT m::money, ARRAY[m::money] AS ms, t::date AS d, t::timestamp AS plain,
        t::timestamptz AS zoned, ARRAY[t::date] AS ds FROM (VALUES (1234.56, '0044-03-15 12:00 BC'),
        (-0.5, '0001-02-29 BC'), (0, '12345-07-01 01:02:03.5'), (NULL, '1850-01-01'),
        (-1e9, 'infinity'), (1, '2024-01-31'), (2, NULL)) v(m, t)"""
    url = with_settings(server, TimeZone="America/New_York")
    with open(tmp_path / "copy.csv", "w") as file:
        copy = f"COPY ({query}) TO STDOUT (FORMAT csv, HEADER)"
        subprocess.run([program("psql"), "-X", url, "-c", copy], stdout=file, check=True)
    assert fp.diff_tables(fp.source(url, query=query), tmp_path / "copy.csv").equal


@pytest.mark.parametrize("form", ["'{}'::{}", "ARRAY['{}'::{}]"])
def test_padding_is_no_difference(server, form):
    padded = rows_of(server, form.format("a", "char(6)"))
    for text, equal in ("a", True), ("a     ", True), (" a", False):
        other = rows_of(server, form.format(text, "varchar"))
        assert fp.diff_tables(padded, other).equal == equal
        assert fp.diff_tables(other, padded, rows=True).equal == equal
    assert fp.diff_tables(fp.snapshot(padded), padded).equal
    assert fp.diff_tables(fp.snapshot(padded, like=padded), padded).equal


@pytest.mark.parametrize("others", [[], ["null", "1.50", "2.0", "1e-7", "true", '{"a": ["s"]}']])
def test_jsonb_equals_its_json_lines(server, tmp_path, others):
    table = rows_of(server, *(f"'{x}'::jsonb" for x in ['"s"', r'"\"é\n"', *others]))
    lines = run_sql(server, f"SELECT to_json(t)::text FROM ({table.options.query}) t")[0]
    (tmp_path / "a.jsonl").write_text("\n".join(lines.to_pylist()), "utf-8")
    assert fp.diff_tables(table, tmp_path / "a.jsonl").equal
    assert fp.diff_tables([tmp_path / "a.jsonl"], table, rows=True).equal
    assert not fp.diff_tables(
        rows_of(server, "'1'::jsonb"), rows_of(server, """'"1"'::jsonb""")
    ).equal


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_names_are_read_in_any_encoding(server, encoding):
    name = encoding.lower()
    run_sql(server, f"CREATE DATABASE {name} ENCODING '{encoding}' TEMPLATE template0")
    url = server.removesuffix("postgres") + name
    run_sql(
        f"{url}?client_encoding=UTF8",
        "CREATE TYPE thé AS (goût text)",
        "CREATE TABLE café AS SELECT 'é' AS crème, ROW('à')::thé AS t",
    )
    assert everything(fp.source(url, table="café")) == {"crème": ["é"], "t": [{"goût": "à"}]}
    with pytest.raises(ValueError, match="it has 'café'"):
        everything(fp.source(url, table="it's\\"))


@pytest.fixture(scope="session")
def clerk(server):
    """The URL of a role that may read some rows of one table, and some columns of another."""
    run_sql(
        server,
        f"CREATE ROLE clerk LOGIN PASSWORD '{urlsplit(server).password}'",
        "CREATE TABLE guarded AS SELECT generate_series(1, 4) AS id",
        "ALTER TABLE guarded ENABLE ROW LEVEL SECURITY",
        "CREATE POLICY few ON guarded USING (id < 3)",
        "CREATE VIEW over_guarded AS TABLE guarded",
        "ALTER VIEW over_guarded OWNER TO clerk",
        "GRANT SELECT ON guarded TO clerk",
        "CREATE TABLE staff AS SELECT 1 AS id, ARRAY[1.5::money] AS pay, '::1'::inet AS host",
        "GRANT SELECT (id, host) ON staff TO clerk",
    )
    return server.replace("tester", "clerk")


@pytest.mark.parametrize(
    "what", [{"table": "guarded"}, {"table": "over_guarded"}, {"query": "TABLE guarded"}]
)
def test_row_security_warns(clerk, what):
    with pytest.warns(fp.AccuracyWarning, match="row security, which may hide rows"):
        assert everything(fp.source(clerk, **what)) == {"id": [1, 2]}


@pytest.mark.filterwarnings("error")
def test_row_security_does_not_warn_a_role_that_it_spares(server, clerk):
    assert everything(fp.source(server, table="guarded")) == {"id": [1, 2, 3, 4]}


def test_a_role_reads_the_columns_that_it_may_and_is_told_of_the_others(clerk):
    staff = fp.source(clerk, table="staff")
    assert fp.sketch_table(staff, "id") == sketch_of([1])
    other = {"id": [1], "pay": [[2]], "host": ["::2"]}
    assert len(fp.diff_tables(staff, other, "id", exclude=["pay"], rows=True).rows)
    assert fp.diff_tables(staff, {"id": [2]}, "id", rows=True).removed.estimate == 1
    with pytest.raises(ValueError, match=r"may not read 'pay'.*`exclude=\['pay'\]`"):
        fp.diff_tables(staff, other, "id")
    with pytest.raises(ValueError, match="permission denied for table pairs"):
        everything(fp.source(clerk, table="pairs"))


def test_a_padded_column_equals_its_own_text_and_bytes(server, tmp_path):
    (tmp_path / "a.csv").write_text('x\n"{""a  "",""b  ""}"\n')
    arrays = fp.source(server, query="SELECT '{a,b}'::char(3)[] AS x")
    assert fp.diff_tables(arrays, tmp_path / "a.csv").equal
    assert fp.diff_tables(
        fp.source(server, query="SELECT 'a'::char(3) AS x"), {"x": [b"a  "]}
    ).equal


@pytest.mark.parametrize(
    ("value", "other", "hint"),
    [
        ("'a'::char(3)", "a", "spaces that pad"),
        ("""'"s"'::jsonb""", "s", "with or without its quotes"),
        ("tstzrange('2024-01-01 09:00', NULL)", '["2024-01-01 09:00:00+09",)', "in UTC"),
    ],
)
def test_a_snapshot_that_holds_another_form_of_the_value_gets_a_hint(server, value, other, hint):
    table = fp.source(f"{server}?options=-cTimeZone%3DAsia/Tokyo", query=f"SELECT {value} AS x")
    (said,) = fp.diff_tables(fp.snapshot({"x": [other]}), table).hints
    assert hint in said
