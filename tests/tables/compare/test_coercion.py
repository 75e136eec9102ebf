"""What counts as the same when two sides hold a column in different types."""

import datetime as dt
from decimal import Decimal
from uuid import UUID
from zoneinfo import ZoneInfo

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fpcsa_np as fp

ID = UUID("abcdef00-0000-4000-8000-00000000000a")
NEW_YORK = pa.timestamp("us", "America/New_York")


def csv(*cells, separator=","):
    quoted = ['"' + cell.replace('"', '""') + '"' if cell else "" for cell in cells]
    return "csv", "".join(f"{n}{separator}{x}\n" for n, x in [("id", "v"), *enumerate(quoted)])


def jsonl(*cells):
    return "jsonl", "".join(f'{{"id": {n}, "v": {cell}}}\n' for n, cell in enumerate(cells))


def sql(*cells):
    rows = ", ".join(f"({n}, {cell})" for n, cell in enumerate(cells))
    return "sql", f"SELECT * FROM (VALUES {rows}) t(id, v)"


def decimals(*texts):
    return [Decimal(text) for text in texts]


def side(column, path):
    if not isinstance(column, tuple):
        return {"id": range(len(column)), "v": column}
    if column[0] == "sql":
        return duckdb.connect().sql(column[1])
    (path := path.with_suffix(f".{column[0]}")).write_text(column[1], "utf-8")
    return path


@pytest.fixture
def sides(tmp_path):
    return lambda a, b: (side(a, tmp_path / "a"), side(b, tmp_path / "b"))


def changed(old, new):
    return round(fp.diff_tables(old, new, "id").differing.estimate)


# In each pair, every row is the same but the last.
PAIRS = {
    "decimal, double": (decimals("4.99", "-3", "0.1"), [4.99, -3.0, 0.1 + 2**-56]),
    "long decimal, double": (
        decimals("0.30000000000000004", "0.10000000000000001"),
        [0.1 * 3, 0.1],
    ),
    "whole decimal, double": (decimals(2**70, 2**53 + 1), [2.0**70, 2.0**53]),
    "decimals and integers, text": ([Decimal("0.10"), 2], csv("0.1", "3")),
    "decimal, single": (decimals("0.1", "16777217"), np.array([0.1, 2**24], "f4")),
    "decimal, JSON": (decimals("4.99", "5"), jsonl("4.99", "5.01")),
    "decimal, JSON string": (decimals("4.99", "5"), jsonl('"4.990"', '"5.01"')),
    "decimal, long JSON": (
        decimals(*["0.1" + "0" * 20 + n for n in "12"]),
        jsonl(*["0.1" + "0" * 20 + "1"] * 2),
    ),
    "single, JSON": (np.array([0.1, 0.1, 0.1], "f4"), jsonl("0.1", "0.10000000149011612", "0.11")),
    "double, long digits": ([1e23, 2.0**53], csv("1" + "0" * 23, str(2**53 + 1))),
    "uuid, text": ([ID] * 4, [str(ID).upper(), ID.hex, f"{{{ID}}}", "other"]),
    "uuid, CSV": ([ID] * 2, csv(str(ID).upper(), str(ID)[::-1])),
    "uuid, bytes": ([ID, None, ID], [ID.bytes, None, bytes(16)]),
    "DuckDB's uuid, text": (sql(*[f"'{ID}'::UUID"] * 2), [str(ID).upper(), "A"]),
    "DuckDB's uuid, bytes": (sql(*[f"'{ID}'::UUID"] * 2), [ID.bytes, b"A"]),
    "list, JSON": ([[1.5], [], None, [1, 2]], jsonl("[1.5]", "[]", "null", "[2, 1]")),
    "struct, JSON": (
        [{"a": 1}] * 3,
        jsonl('{"a": 1.0}', '{"a": 1, "b": null}', '{"a": 1, "b": 0}'),
    ),
    "struct, other shape": ([{"a": [1]}] * 2, jsonl('{"a": [1]}', '{"a": 1}')),
    "struct, struct": ([{"a": decimals("0.1")}] * 2, [{"a": [0.1]}, {"a": [0.2]}]),
    "map, pairs": (pa.array([[("a", 1)]] * 2, pa.map_("str", "int8")), [[("a", 1)], [("a", 2)]]),
    "JSON, JSON": (
        jsonl(*['{"a": 1}'] * 3),
        jsonl('{"a": 1.0}', '{"a": 1, "b": null}', '{"a": "1"}'),
    ),
    "JSON type, JSON type": (
        pa.array(['{"a": 1, "b": [2]}', "[true]"], pa.json_()),
        pa.array(['{"b":[2],"a":1}', "[1]"], pa.json_()),
    ),
    "DuckDB's JSON, CSV": (sql("""'{"a": 1, "b": 2}'::JSON""", "'[]'"), csv('{"b":2,"a":1}', "{}")),
    "late summer time": (
        pa.array(
            [dt.datetime(y, 7, 1, 12, tzinfo=ZoneInfo(NEW_YORK.tz)) for y in (2038, 9999, 2040)],
            NEW_YORK,
        ),
        csv("2038-07-01 12:00:00", "9999-07-01 12:00", "2040-07-01 11:00:00"),
    ),
    "far and fine": (
        [dt.datetime(9999, 12, 31), pd.Timestamp(1), pd.Timestamp(1)],
        ["9999-12-31", "1970-01-01 00:00:00.000000001", "1970-01-01"],
    ),
    "runs of text, dates": (
        pa.RunEndEncodedArray.from_arrays([2, 3], ["2024-01-31", "2024-02-01"]),
        [dt.date(2024, 1, 31)] * 3,
    ),
    **{
        f"infinity, {a}, {b}": (
            sql(*(f"'{sign}infinity'::{a}" for sign in ("", "-", ""))),
            sql(*(f"'{sign}infinity'::{b}" for sign in ("", "-", "-"))),
        )
        for a, b in [
            ("DATE", "TIMESTAMP"),
            ("TIMESTAMP_S", "TIMESTAMP_NS"),
            ("TIMESTAMP_MS", "TEXT"),
            ("DATE", "TEXT"),
        ]
    },
    "interval, text": (
        sql("INTERVAL '14 months 2 days'", "INTERVAL '-25 hours'", "INTERVAL '1 month'"),
        csv("1 year 2 months 2 days", "-2 days +23:00:00", "30 days"),
    ),
}


@pytest.mark.parametrize("name", PAIRS)
def test_equal_values_of_different_types_cancel_and_others_do_not(name, sides):
    old, new = sides(*PAIRS[name])
    assert changed(old, new) == changed(new, old) == 1
    [listed] = set(fp.diff_tables(old, new, "id", rows=True).rows["id"].to_pylist())
    assert int(listed) == fp.snapshot(new).rows - 1


@pytest.mark.parametrize(
    ("name", "stored"),
    [
        *((name, 0) for name in PAIRS if name.startswith(("decimal", "long decimal", "uuid"))),
        *((name, 0) for name in ("list, JSON", "struct, JSON", "late summer time", "single, JSON")),
        *((name, 1) for name in ("decimal, double", "decimal, JSON", "uuid, bytes", "list, JSON")),
    ],
)
def test_a_table_is_cast_to_the_types_of_a_snapshot(name, stored, sides):
    both = sides(*PAIRS[name])
    assert changed(fp.snapshot(both[stored], "id"), both[1 - stored]) == 1


@pytest.mark.parametrize(
    ("old", "new", "hint"),
    [
        (csv("123.3"), csv("123.30"), "compared as text; `tolerance={'v': 0}`"),
        (csv("1.5"), csv("1,5", separator=";"), "compared as text; `tolerance={'v': 0}`"),
        (csv("true"), csv("True"), "compared as text, which"),
        (csv("2024-01-31 12:00"), csv("2024-01-31T12:00"), "compared as text, which"),
        (["", "a"], csv("", "a"), '"" is not null'),
        ([1234.0], csv("1.234", separator=";"), "`source(decimal=',')`"),
        (decimals("0." + "3" * 20), [1 / 3], "written shortest"),
        (pa.array([[("a", None)]], pa.map_("str", "int8")), [{"a": None}], "null entry"),
        (csv("1", "true"), csv("2", "true"), None),
        (csv("1.5", "a"), csv("1.50", "a"), None),
        (["a", None], csv("b", ""), None),
    ],
)
def test_a_difference_that_may_be_of_formatting_gets_a_hint(old, new, hint, sides):
    for pair in sides(old, new), sides(new, old):
        diff = fp.diff_tables(*pair, "id")
        assert not diff.equal
        assert [hint in said for said in diff.hints] == ([True] if hint else [])


def test_a_row_of_nulls_is_missed_with_a_hint(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n1,2\n,\n")
    diff = fp.diff_tables({"a": [1, None], "b": [2, None]}, tmp_path / "t.csv")
    assert "a row of only nulls" in diff.hints[0]


@pytest.mark.parametrize(
    ("typed", "text", "message"),
    [
        ([1234.0, 1234.5], csv("1.234", "1.234,5", separator=";"), "decimal=','"),
        ([1, 2], csv("1", "NA"), r"data row 2, column 'v'.*source\(null='NA'\)"),
        ([dt.date.min] * 2, csv("31/01/2024", "01/02/2024"), "row 2.*date_format='%d/%m/%Y'"),
        ([[dt.date.min]] * 2, jsonl('["2024-01-01", null]', '["soon"]'), "row 2.*'soon'"),
        ([[1]], csv("[" * 20_000 + "]" * 20_000), "nested"),
    ],
)
def test_text_in_doubt_is_refused_with_its_remedy(typed, text, message, sides):
    with pytest.raises(ValueError, match=message):
        fp.diff_tables(*sides(typed, text), "id")
