"""``fpcsa snapshot`` and ``fpcsa diff``."""

from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest


@pytest.fixture(autouse=True)
def _tables(fpcsa):
    Path("old.csv").write_text("id,day,price\n1,2024-01-01,1.50\n2,2024-01-02,2\n3,2024-01-03,\n")
    Path("new.csv").write_text("id,day,price\n1,2024-01-01,9\n2,2024-01-02,2\n4,,\n5,,\n")
    days = [date(2024, 1, day) for day in (3, 2, 1)]
    pq.write_table(pa.table({"price": [None, 2, 1.5], "id": [3, 2, 1], "day": days}), "old.parquet")


def test_a_csv_equals_the_same_data_in_parquet(fpcsa):
    result = fpcsa("diff old.csv old.parquet --key id --json").json
    assert (result["equal"], result["differing"]["estimate"]) == (True, 0)


@pytest.mark.parametrize("old", ["old.csv", "old.parquet", "old.snapshot"])
def test_differences_are_counted_and_exit_with_1(fpcsa, old):
    fpcsa("snapshot old.parquet --key id -o old.snapshot")
    result = fpcsa(f"diff {old} new.csv --key id --json", status=1).json
    assert [round(result[name]["estimate"]) for name in ("added", "removed", "changed")] == [
        2,
        1,
        1,
    ]
    assert [round(result["columns"][name]["estimate"]) for name in ("day", "price")] == [0, 1]


def test_without_a_key_only_differing_rows_are_shown(fpcsa):
    lines = fpcsa("diff old.csv -", status=1, stdin=Path("new.csv").read_text()).stdout.splitlines()
    assert [line.split()[:2] for line in lines[1:]] == [["differing", "5"]]


@pytest.mark.parametrize("like", ["old.parquet", "b"])
def test_like_lends_its_types_to_a_snapshot_of_a_csv(fpcsa, like):
    fpcsa("snapshot old.parquet --key id -o b")
    fpcsa(f"snapshot old.csv --key id --like {like} -o a")
    assert fpcsa("diff a b --json").json["equal"]


def test_a_column_on_one_side_is_reported(fpcsa):
    printed = fpcsa("diff old.csv - --key id", status=1, stdin="id,day\n1,x\n").stdout
    assert "columns only in old.csv: price" in printed


def test_info_describes_a_snapshot(fpcsa):
    fpcsa("snapshot old.parquet --key id -m 256 --seed 5 -o s")
    facts = fpcsa("info s --json").json
    assert (facts["key"], facts["rows"], facts["m"], facts["seed"]) == (["id"], 3, 256, 5)
    assert "price" in fpcsa("info s").stdout
    assert "is a snapshot" in fpcsa("count s", status=2).stderr
    assert "is a snapshot" in fpcsa("merge s -o t", status=2).stderr


@pytest.mark.parametrize(
    "line",
    ["diff old.csv missing.csv", "diff old.csv new.csv --key z", "snapshot old.csv -o old.csv"],
)
def test_trouble_is_never_mistaken_for_a_difference(fpcsa, line):
    assert fpcsa(line, status=2).stderr.splitlines()[-1].startswith("error: ")
