"""A second pass that asks a database for the wanted keys."""

import contextlib
import hashlib
import sqlite3

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp
from fpcsa_np.sources.sql import postgres_keys
from fpcsa_np.sources.sql.database import DatabaseTable
from fpcsa_np.tables.diff import selective
from tests.selective import numbered, same_as_plain
from tests.servers import counting_proxy, run_sql

pytestmark = pytest.mark.usefixtures("full_fetches")


def in_sqlite(path, script):
    pytest.importorskip("adbc_driver_sqlite", reason="the extra db is not installed")
    with contextlib.closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)
    return f"sqlite:///{path}"


@pytest.mark.parametrize("row", [2, 50])
@pytest.mark.parametrize(
    "change",
    [
        "UPDATE t SET n = 7 WHERE id = {}",
        "INSERT INTO t VALUES ({}, 7)",
        "DELETE FROM t WHERE id = {}",
    ],
)
def test_a_query_that_changes_never_gives_a_wrong_list(monkeypatch, tmp_path, change, row):
    """A transaction hides other writers, so here a second table stands in for a volatile query."""
    values = ", ".join(f"({n}, 0)" for n in range(100))
    script = f"CREATE TABLE t(id, n); INSERT INTO t VALUES {values}; "
    script += "CREATE TABLE was AS SELECT * FROM t; "
    old = fp.source(in_sqlite(tmp_path / "db", script + change.format(row)), table="was")
    new, keys = numbered(tmp_path / "new", 100, at=[50]), selective.known_keys
    before = fp.diff_tables(old, new, "id", rows=True)
    monkeypatch.setattr(
        selective,
        "known_keys",
        lambda table, *x: setattr(table, "_relation", "t") or keys(table, *x),
    )
    if row == 2:
        assert fp.diff_tables(old, new, "id", rows=True) == before
    else:
        with pytest.raises(ValueError, match="changed while"):
            fp.diff_tables(old, new, "id", rows=True)


@pytest.fixture
def rows_sent(monkeypatch):
    """A list that gains the number of rows in each answer to a request for keys."""
    counts, parts = [], DatabaseTable._parts

    def recorded(self, request):
        batches = [batch for part in parts(self, request) for batch in part]
        if request.keys is not None:
            counts.append(sum(map(len, batches)))
        return iter([batches])

    monkeypatch.setattr(DatabaseTable, "_parts", recorded)
    return counts


AWKWARD = "'it''s $1 ? \"{a,b}\" \\ é😀 '"
POSTGRES_KEYS = {
    "int2": "(n - 50)::int2",
    "int8": "CASE n WHEN 3 THEN -9223372036854775808 WHEN 53 THEN 9223372036854775807 ELSE n END",
    "text": f"CASE n WHEN 3 THEN 'NULL' WHEN 53 THEN '' ELSE {AWKWARD} || n END",
    "key1": "(n || ' ')::varchar(9) COLLATE \"POSIX\"",
    "padded": "n::char(8)",
    "uuid": "md5(n::text)::uuid",
    "date": "date '1969-12-01' + n",
    "timestamp": "timestamp '2200-01-01' + n * interval '1 microsecond'",
    "timestamptz": "timestamptz '1900-03-31 00:00Z' + n * interval '25 hours 1 microsecond'",
}


def postgres_sides(url, keys, table=None):
    """Two sides of 100 rows in which rows 3, 53 and 78 differ. In the last, each key is null."""
    columns = "".join(f"CASE WHEN n <> 78 THEN {key} END AS {name}, " for name, key in keys.items())
    sides = []
    for side, x in (("old", "0"), ("new", "(n IN (3, 53, 78))::int")):
        query = f"SELECT {columns}{x} AS x, n FROM generate_series(1, 100) n"
        if table:
            run_sql(url, f"CREATE TABLE {table}_{side} AS {query}")
        where = {"table": f"{table}_{side}"} if table else {"query": query}
        sides.append(fp.source(url + "?options=-c%20TimeZone%3DEurope/Oslo", **where))
    return sides


@pytest.mark.parametrize("table", ["every_key", None])
def test_postgres_sends_only_the_wanted_rows(full_fetches, rows_sent, postgres, table):
    sides = postgres_sides(postgres, POSTGRES_KEYS, table)
    for key in ("int2", "int8", "key1", list(POSTGRES_KEYS)):
        diff = fp.diff_tables(*sides, key, rows=True)
        assert sorted(diff.rows["n"].to_pylist()) == [3, 3, 53, 53, 78, 78]
    assert not full_fetches
    assert rows_sent == [4, 4] + [3] * 6  # the first with the key 0, which stands in for null


@pytest.mark.parametrize(
    "key", ["n / 3.0", "CASE n WHEN 3 THEN '-infinity' ELSE date 'epoch' + n END"]
)
def test_keys_that_cannot_be_sent_exactly_are_found_by_reading_all(postgres, key):
    diff = fp.diff_tables(*postgres_sides(postgres, {"id": key}), "id", rows=True)
    assert sorted(diff.rows["n"].to_pylist()) == [3, 3, 53, 53, 78, 78]


def test_an_enum_is_not_taken_for_the_type_whose_name_it_has(postgres):
    run_sql(postgres, "CREATE SCHEMA namesakes", "CREATE TYPE namesakes.uuid AS ENUM ('a')")
    sides = postgres_sides(postgres, {"id": "'a'::namesakes.uuid"})
    assert fp.diff_tables(*sides, ["id", "n"], rows=True).changed.low == 3


@pytest.mark.parametrize("fault", ["1 / (n - n) = 0", "n <> 53"])
def test_a_server_that_fails_or_misses_a_row_is_read_in_full(
    full_fetches, monkeypatch, postgres, fault
):
    monkeypatch.setattr(postgres_keys, "rows_with", lambda *x: f"{x[2]} WHERE {fault}")
    sides = postgres_sides(postgres, {"id": "n"})
    assert fp.diff_tables(*sides, "id", rows=True).changed.low == 3
    assert full_fetches


def test_a_cast_in_a_query_stays_behind_the_test_that_guards_it(full_fetches, postgres):
    run_sql(postgres, "CREATE TABLE mostly_digits AS SELECT unnest('{1,2,x}'::text[]) AS t")
    query = "SELECT t::int AS id, 0 AS x FROM mostly_digits WHERE lower(upper(lower(t))) ~ '^[0-9]'"
    sides = fp.source(postgres, query=query), fp.source(postgres, query="SELECT 1 id, 0 x")
    assert same_as_plain(full_fetches, *sides, "id").rows["id"].to_pylist() == [2]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [("n::char(8)", str), ("md5(n::text)::uuid", None), ("n", str), ("n::text", int)],
)
def test_a_key_that_is_cast_is_asked_for_as_it_is_stored(
    full_fetches, postgres, tmp_path, ours, theirs
):
    query = f"SELECT {ours} AS id, n FROM generate_series(1, 50) n"
    ids = run_sql(postgres, f"SELECT upper(id::text) FROM ({query}) t").column(0).to_pylist()
    columns = {"id": list(map(theirs or str, ids)), "n": [0, *range(2, 51)]}
    pq.write_table(pa.table(columns), tmp_path / "new")
    sides = fp.source(postgres, query=query), tmp_path / "new"
    assert fp.diff_tables(*sides, "id", rows=True).rows["n"].to_pylist() == [1, 0]
    assert not full_fetches


def test_a_uuid_is_asked_for_with_no_scan_of_the_keys(
    full_fetches, monkeypatch, postgres, tmp_path, rows_sent
):
    monkeypatch.setattr(selective, "find", None)
    old = postgres_sides(postgres, {"id": POSTGRES_KEYS["uuid"]})[0]
    ids = [hashlib.md5(str(n).encode()).hexdigest().upper() for n in range(1, 101)]
    ids[77], ids[9] = None, "too long to be a UUID" * 2
    rows = [f"{id_ or ''},{int(n in (3, 78))},{n}\n" for n, id_ in enumerate([*ids, "7"], 1)]
    (tmp_path / "new.csv").write_text("id,x,n\n" + "".join(rows))
    diff = fp.diff_tables(old, tmp_path / "new.csv", "id", rows=True)
    assert [count.low for count in (diff.added, diff.removed, diff.changed)] == [2, 1, 2]
    assert sorted(diff.rows["n"].to_pylist()) == [3, 3, 10, 10, 78, 78, 101]
    assert sum(rows_sent) == 3
    assert set(full_fetches) == {str(tmp_path / "new.csv")}


def test_more_uuids_than_the_first_iblt_holds_are_found_by_a_scan(
    full_fetches, monkeypatch, postgres
):
    monkeypatch.setattr("fpcsa_np.tables.diff.exact._FIRST_CAPACITY", 1)
    query = "SELECT md5(n::text)::uuid AS id, n % {} AS x FROM generate_series(1, 9000) n"
    sides = [fp.source(postgres, query=query.format(n)) for n in (10**6, 1000)]
    assert same_as_plain(full_fetches, *sides, "id").changed.low == 8001


@pytest.mark.parametrize("key", ["n", "md5(n::text)::uuid"])
def test_listing_rows_adds_little_to_the_traffic(postgres, key):
    query = f"SELECT {key} AS id, n % 200 = {{}} AS x, repeat('x', 999) y "
    query += "FROM generate_series(1, 2000) n"
    with counting_proxy(postgres) as (url, traffic):
        sides = [fp.source(url, query=query.format(n)) for n in (0, 1)]
        fp.diff_tables(*sides, "id")
        once = traffic()
        assert fp.diff_tables(*sides, "id", rows=True).changed.low == 20
        assert 4e6 < once < traffic() - once < 1.02 * once


@pytest.mark.parametrize(
    ("declared", "value", "most"),
    [
        ("INTEGER", "iif(n = 3, -9223372036854775808, n + 9007199254740992)", 3),
        ("", "iif(n % 2, n + 0.0, n + 9007199254740992)", 3),
        ("TEXT COLLATE NOCASE", "iif(n > 50, 'A', 'a') || (n % 50 + n / 53 % 2)", 4),
        ("TEXT", f"{AWKWARD} || char(0, 10) || n", 3),
        ("TEXT", "printf('%03d', n)", 3),
        ("NUMERIC", "iif(n = 3, 'three', iif(n = 53, 0.1, n))", 3),
    ],
)
def test_sqlite_sends_only_the_wanted_rows(
    full_fetches, rows_sent, tmp_path, declared, value, most
):
    script = "".join(
        f"CREATE TABLE {side}(id {declared}, value, x, n); "
        "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r WHERE n < 99) "
        f"INSERT INTO {side} SELECT iif(n = 78, NULL, {value}), nullif(n % 5, 3), {x}, n FROM r; "
        for side, x in (("old", "0"), ("new", "n IN (3, 53, 78)"))
    )
    url = in_sqlite(tmp_path / "db", script)
    sides = fp.source(url, table="old"), fp.source(url, query="SELECT * FROM new -- all")
    for key in (["id"], ["value", "id"]):
        diff = same_as_plain(full_fetches, *sides, key)
        assert sorted(diff.rows["n"].to_pylist()) == [3, 3, 53, 53, 78, 78]
    assert len(rows_sent) == 4
    assert max(rows_sent) <= most
