"""``fpcsa snapshot`` and ``fpcsa diff``."""

import contextlib
import sqlite3
from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp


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


def test_the_flag_table_goes_to_like_if_only_that_is_a_database(fpcsa):
    pytest.importorskip("adbc_driver_sqlite", reason="the extra db is not installed")
    with contextlib.closing(sqlite3.connect("shop.db")) as shop:
        shop.executescript("CREATE TABLE t AS SELECT 1 AS id, 'x' AS day, 1.5 AS price")
    fpcsa("snapshot old.csv --key id --like shop.db --table t -o a")
    assert fp.Snapshot.load("a").columns["price"] == "float64"


def test_advice_about_a_snapshot_s_text_can_be_followed(fpcsa):
    Path("spelled.csv").write_text(Path("old.csv").read_text().replace("1.50", "1.5"))
    fpcsa("snapshot old.csv --key id -o a")
    hint = fpcsa("diff a spelled.csv", status=1).stderr
    assert "--like" in hint
    assert "--tolerance" not in hint
    fpcsa("snapshot old.csv --key id --like old.parquet -o a")
    fpcsa("diff a spelled.csv")

    text, typed = {"day": ["2024-01-01"]}, {"day": [date(2024, 1, 1)]}
    with pytest.raises(ValueError, match="like="):
        fp.diff_tables(fp.snapshot(text), typed)
    assert fp.diff_tables(fp.snapshot(text, like=typed), typed).equal
    with pytest.raises(ValueError, match="convert one side"):
        fp.diff_tables(fp.snapshot(text), {"day": [0.5]})


def test_a_column_on_one_side_is_reported(fpcsa):
    printed = fpcsa("diff old.csv - --key id", status=1, stdin="id,day\n1,x\n").stdout
    assert "columns only in old.csv: price" in printed


def test_info_describes_a_snapshot(fpcsa):
    fpcsa("snapshot old.parquet --key id -m 256 --seed 5 -o s")
    facts = fpcsa("info s --json").json
    assert (facts["key"], facts["rows"], facts["m"], facts["seed"]) == (["id"], 3, 256, 5)
    assert "price" in fpcsa("info s").stdout
    assert "is a snapshot" in fpcsa("count s", status=2).stderr


def test_the_snapshots_of_two_parts_merge_into_the_table_s(fpcsa):
    head, *lines = Path("old.csv").read_text().splitlines(keepends=True)
    for name, part in {"a": lines[:1], "b": lines[1:], "whole": lines}.items():
        fpcsa(f"snapshot - --key id --capacity 10 -o {name}", stdin="".join([head, *part]))
    fpcsa("merge a b -o both")
    assert Path("both").read_bytes() == Path("whole").read_bytes()


@pytest.mark.parametrize(
    "line",
    ["diff old.csv missing.csv", "diff old.csv new.csv --key z", "snapshot old.csv -o old.csv"],
)
def test_trouble_is_never_mistaken_for_a_difference(fpcsa, line):
    assert fpcsa(line, status=2).stderr.splitlines()[-1].startswith("error: ")


def test_show_prints_the_first_rows_with_changed_cells_side_by_side(fpcsa):
    assert "--show" in fpcsa("diff old.csv new.csv --key id", status=1).stderr
    result = fpcsa("diff old.csv - --key id --show 2", 1, Path("new.csv").read_text())
    assert result.stdout.split("\n\n")[-1].splitlines() == [
        "         id  day         price",
        "changed  1   2024-01-01  1.50 -> 9",
        "removed  3   2024-01-03  null",
        "(more rows are not shown)",
    ]
    assert "--show" not in result.stderr + fpcsa("diff old.csv old.parquet").stderr


def test_json_has_the_rows_that_are_shown(fpcsa):
    result = fpcsa("diff old.parquet new.csv --key id --show 1 --json", status=1).json
    row = {"_change": "new", "price": 9, "id": 1, "day": "2024-01-01", "_changed": ["price"]}
    assert (result["complete"], len(result["rows"]), result["rows"][1]) == (True, 2, row)


def test_all_rows_are_written_over_an_earlier_result(fpcsa):
    fpcsa("diff old.csv old.parquet --key id -o rows.parquet")
    assert pq.read_table("rows.parquet").shape == (0, 5)
    fpcsa("diff old.csv new.csv --key id -o rows.parquet", status=1)
    fpcsa("diff old.csv new.csv --key nope -o rows.parquet", status=2)
    assert pq.read_table("rows.parquet")["id"].to_pylist() == ["1", "1", "3", "4", "5"]


def test_columns_are_excluded_renamed_and_given_tolerances(fpcsa):
    Path("other.csv").write_text("id;day;cost\n1;x;1,6\n2;x;2,0\n3;x;\n")
    line = "diff old.csv other.csv --key id --exclude day --rename price=cost"
    assert "--tolerance cost=0" in fpcsa(line, status=1).stderr
    fpcsa(f"{line} --tolerance 5 --tolerance cost=0.1")
    fpcsa(f"{line} --tolerance cost=0.09999999999999999999", status=1)


def test_a_reading_flag_may_be_for_one_side(fpcsa):
    Path("titled.csv").write_text("a,b,c\n" + Path("old.csv").read_text())
    fpcsa("diff old.csv titled.csv --new-skip-rows 1")
    fpcsa("snapshot old.csv --like titled.csv --like-skip-rows 1 -o s")


def test_a_snapshot_with_a_capacity_lists_rows(fpcsa):
    fpcsa("snapshot old.parquet --key id --exclude day -o plain")
    fpcsa("snapshot old.parquet --key id --exclude day --capacity 10 -o roomy")
    assert "? -> 9" in fpcsa("diff roomy new.csv --exclude day --show 9", status=1).stdout
    assert "--capacity" in fpcsa("diff plain new.csv --show 9", status=2).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o rows.txt", "must end in"),
        ("-o old.csv", "also an input"),
        ("--rename price", "OLD=NEW"),
        ("--tolerance price=big", "expected a number"),
        ("--tolerance 1 --tolerance 2", "second tolerance"),
        ("--tolerance nan", "finite"),
        ("--exclude nope", "(--exclude)"),
    ],
)
def test_a_mistaken_flag_is_named(fpcsa, flags, message):
    assert message in fpcsa(f"diff old.csv new.csv --key id {flags}", status=2).stderr


@pytest.mark.parametrize("flags", ["", "--key id", "--key id --show 5"])
def test_equal_tables_say_so_after_their_counts_or_alone_on_a_terminal(fpcsa, monkeypatch, flags):
    line = f"diff old.csv old.parquet {flags}"
    piped, differing = fpcsa(line).stdout, fpcsa(f"diff old.csv new.csv {flags}", status=1).stdout
    *counts, blank, verdict = piped.splitlines()
    assert (blank, verdict, "equal" in differing) == ("", "the tables are equal", False)
    assert [x.split()[:1] for x in counts] == [
        x.split()[:1] for x in differing.splitlines()[: len(counts)]
    ]
    monkeypatch.setattr("click.testing._NamedTextIOWrapper.isatty", lambda self: True)
    assert fpcsa(line).stdout == "the tables are equal\n"
    assert fpcsa(f"{line} --json").json["equal"]


def test_tables_with_equal_rows_but_other_columns_are_not_called_equal(fpcsa):
    Path("ids.csv").write_text("id\n1\n2\n3\n")
    assert "equal" not in fpcsa("diff old.csv ids.csv --key id", status=1).stdout


@pytest.mark.parametrize("flags", ["", "--show 5"])
def test_a_repeated_key_is_reported_with_or_without_the_rows(fpcsa, flags):
    Path("once.csv").write_text("id,v\n1,a\n2,b\n")
    result = fpcsa(f"diff once.csv - --key id {flags}", 1, "id,v\n1,a\n2,b\n2,b\n")
    assert "warning: the key 'id' is not unique in the new table" in result.stderr
