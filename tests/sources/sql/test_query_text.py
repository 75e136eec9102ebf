"""A query may end in semicolons and comments, and those inside its strings and names stay."""

import contextlib
import sqlite3

import pyarrow as pa
import pytest

import fpcsa_np as fp
from fpcsa_np.sources.sql.query_text import POSTGRES, SQLITE, without_ending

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


def test_postgres_strings_may_span_lines_and_names_may_hold_any_sign(postgres):
    assert_reads(postgres, "SELECT E'a' -- it's\n -- '\n '\\' -- b' AS a", {"a": "a' -- b"})
    assert_reads(
        postgres, "SELECT $€$; -- $€$ AS €$a$, '$a$ --' b", {"€$a$": "; -- ", "b": "$a$ --"}
    )
    assert_reads(postgres, r"SELECT U&'\0061; --' AS a", {"a": "a; --"})
    assert pa.table(fp.source(postgres, query="SELECT 1 AS n;\xa0")).to_pylist() == [{"n": 1}]


def test_a_backslash_escapes_a_quote_where_the_server_says_so(postgres):
    url = f"{postgres}?options=-cstandard_conforming_strings%3Doff"
    assert_reads(url, r"SELECT 'it\'s; -- kept' AS a, '\\' AS b", {"a": "it's; -- kept", "b": "\\"})


def test_many_quotes_that_are_never_closed_are_read_in_one_pass():
    tags, brackets = " ".join(f"$a{n}$" for n in range(10**5)), "[" * 10**6
    assert without_ending(tags, POSTGRES) == tags
    assert without_ending(brackets, SQLITE) == brackets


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
    assert_reads(url, "SELECT 1 AS a -- \r is no line's end\n, '--' AS b", {"a": 1, "b": "--"})
