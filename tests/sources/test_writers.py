"""Results written as CSV, JSON Lines and Parquet."""

import csv
import datetime as dt
import json
import math
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp
from fpcsa_np.sources import writers
from fpcsa_np.sources.writers import write_table

TABLE = pa.table(
    {
        "id": [-(2**63), 2**63 - 1, 0],
        'a "b"': ['x,"y"\n\\\t\x01é', "", None],
        "float": [0.1, -1e-300, None],
        "narrow": pa.array([0.1, 2.5, None], pa.float32()),
        "decimal": [Decimal("-0.000000001"), Decimal(f"{10**25}.5"), None],
        "flag": [True, False, None],
        "day": [dt.date(1, 1, 1), dt.date(2024, 2, 29), None],
        "at": pa.array([1, 2**62, None], pa.timestamp("ns", "America/New_York")),
        "clock": pa.array([1, 10**9, None], pa.time64("ns")),
        "span": pa.array([1, 10**15, None], pa.duration("ns")),
        "coded": pa.array(["p", "q", None]).dictionary_encode(),
        "list": [[1, None], [], None],
        "names": [['a"', None], [], None],
        "struct": [{"a": "x"}, {"a": None}, None],
    }
)


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "PARQUET"])
def test_a_table_equals_what_is_written(tmp_path, suffix):
    write_table(TABLE, path := tmp_path / f"t.{suffix}")
    assert fp.diff_tables(TABLE, path, "id", rows=True).rows.to_pylist() == []
    write_table(TABLE[:0], path)
    assert fp.diff_tables(TABLE[:0], path, "id").equal
    write_table(TABLE[1:], path)
    assert fp.diff_tables(TABLE[1:], path, "id").equal


def test_json_lines_are_strict_json(tmp_path):
    table = pa.table({"x": [math.nan, -math.inf], "raw": [b"\xff", b"a"], "l": [["\n"], None]})
    write_table(table, path := tmp_path / "t.jsonl")
    rows = [json.loads(x, parse_constant=pytest.fail) for x in path.read_text().splitlines()]
    assert rows == [
        {"x": "nan", "raw": r"\xff", "l": ["\n"]},
        {"x": "-inf", "raw": r"\x61", "l": None},
    ]


def test_formulas_stay_text_in_a_csv_and_numbers_stay_numbers(tmp_path):
    risky = ["=1+1", "+A1", "-1+2", "@x", "\tx", "\rx", " =x", "'=x", "\uff1dx", "-2\n=x"]
    safe = ["-2", "+1.5e3", "a=b", "'quoted", ""]
    table = pa.table({"=head": risky + safe, "n": [-1.5] * 15})
    write_table(table.append_column("raw", table[0].cast(pa.binary())), path := tmp_path / "t.csv")
    with open(path, newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))
    cells = [f"'{cell}" for cell in risky] + safe
    assert rows == [["'=head", "n", "raw"], *([cell, "-1.5", cell] for cell in cells)]


def test_a_type_that_parquet_lacks_is_written_as_text(tmp_path):
    table = pa.table({"i": pa.array([(1, 2, 3)], pa.month_day_nano_interval()), "n": [1]})
    write_table(table, tmp_path / "t.parquet")
    assert pq.read_schema(tmp_path / "t.parquet").types == [pa.large_string(), pa.int64()]


def test_a_failure_leaves_the_old_file(tmp_path, monkeypatch):
    (path := tmp_path / "t.csv").write_text("before")
    monkeypatch.setattr(writers, "as_written_text", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        write_table(TABLE, path)
    with pytest.raises(ValueError, match=r"must end in \.csv"):
        write_table(TABLE, tmp_path / "t.xlsx")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "before")
