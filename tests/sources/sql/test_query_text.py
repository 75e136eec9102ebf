"""A query may end in semicolons and comments, and those inside its strings and names stay."""

import contextlib
import sqlite3

import pyarrow as pa
import pytest

import fpcsa_np as fp

ENDINGS = ["", "; -- it's done", " ; /* a; */ ;\n-- b\r\n-- c;\n", " -- a;\n;"]
COMMON = """SELECT 'it''s; -- /*\\' AS "a;--'", /* ' */ 1 - -1 AS b -- '\n, '; -- c' AS c"""


def assert_reads(url, query, row):
    for ending in ENDINGS:
        assert pa.table(fp.source(url, query=query + ending)).to_pylist() == [row]


def test_postgres_takes_any_ending(postgres):
    assert_reads(postgres, COMMON, {"a;--'": "it's; -- /*\\", "b": 2, "c": "; -- c"})
    query = r"SELECT E'''\'; --' AS a$b$, /* /* */ ' */ (ARRAY[']'])[1] c, $b$ $$'; --$b$ AS d"
    assert_reads(postgres, query, {"a$b$": "''; --", "c": "]", "d": " $$'; --"})
    assert_reads(postgres, "SELECT 1 AS n; /* a /* b */ c */", {"n": 1})


@pytest.mark.parametrize("query", ["SELECT 1; SELECT 2; -- two", "SELECT 1; /* open", "; -- none"])
def test_what_is_not_one_query_is_still_an_error(postgres, query):
    with pytest.raises(ValueError, match="cannot be read"):
        fp.sketch_table(fp.source(postgres, query=query))


def test_sqlite_takes_any_ending(tmp_path):
    pytest.importorskip("adbc_driver_sqlite", reason="the extra db is not installed")
    with contextlib.closing(sqlite3.connect(tmp_path / "db")) as connection:
        connection.execute("CREATE TABLE t(n)")
    url = f"sqlite:///{tmp_path / 'db'}"
    assert_reads(url, COMMON, {"a;--'": "it's; -- /*\\", "b": 2, "c": "; -- c"})
    assert_reads(url, "SELECT /* /* */ 1 AS [a'], 2 AS `; --`", {"a'": 1, "; --": 2})
