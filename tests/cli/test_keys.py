import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp
from fpcsa_np.keysketch import KeySketch
from tests.test_real_data import ACTIONS, ORDERS


@pytest.fixture
def save(fpcsa):
    def write(keys, values=1, **options):
        sketch = KeySketch(**options)
        sketch.update(keys, values)
        sketch.save("k.fpcsa")

    return write


def test_integers_are_listed_in_order_with_their_totals(fpcsa, save):
    save([30, -4, 7], [1, 5, -2])
    assert [line.split() for line in fpcsa("keys k.fpcsa").stdout.splitlines()] == [
        *(["live", "keys", "3"], ["positive", "2"], ["negative", "1"], ["named", "all"], []),
        *(["key", "total"], ["-4", "5"], ["7", "-2"], ["30", "1"]),
    ]


def test_past_capacity_the_list_is_called_a_sample(fpcsa, save):
    save(range(10_000), capacity=10, m=64)
    result = fpcsa("keys k.fpcsa --json").json
    assert (result["complete"], result["named"]) == (False, len(result["keys"]))
    assert result["positive"]["low"] < 10_000 < result["positive"]["high"]
    assert f"a fair sample of {result['named']}" in fpcsa("keys k.fpcsa").stdout


def test_keys_are_looked_up_in_each_file_and_the_rest_are_unmatched(fpcsa, save):
    save(["ann", "\x1b[2J", 5, 6], [1, 2, 3, 4])
    Path("a.txt").write_text("note;Name\nx;ann\ny;bob\nz;\x1b[2J\n")
    pq.write_table(pa.table({"Name": [5, 9]}), "b.parquet")
    line = "keys k.fpcsa --among a.txt --among b.parquet --key Name"
    result = fpcsa(f"{line} --json")
    found = {row["total"]: (row["Name"], row["unmatched"]) for row in result.json["keys"]}
    assert found == {1: ("ann", None), 2: ("\x1b[2J", None), 3: ("5", None), 4: (None, 6)}
    assert "lacks 1 of" in result.stderr
    assert "\x1b" not in fpcsa(line).stdout


@pytest.mark.parametrize("live", [[], [(1, "b")], [(1, "b"), (8, "z")]])
def test_a_key_of_several_columns_is_written_with_its_types(fpcsa, save, live):
    save(live)
    pq.write_table(pa.table({"total": [1, 1], "shop": ["a", "b"], "x": [0, 0]}), "t.parquet")
    fpcsa("keys k.fpcsa --among t.parquet --key total --key shop -o out.parquet")
    written = pq.read_table("out.parquet")
    assert (len(written), written.schema.field("total").type) == (len(live), pa.int64())
    matched = [row for row in written.to_pylist() if row.pop("unmatched") is None]
    assert matched == [{"total": 1, "shop": "b", "total_": 1}][: len(live)]


def test_the_output_may_replace_a_table_but_not_an_input(fpcsa, save):
    save([7])
    Path("in.csv").write_text("id\n7\n")
    Path("out.jsonl").write_text("{}\n")
    assert "keys" not in fpcsa("keys k.fpcsa -o out.jsonl --json").json
    assert json.loads(Path("out.jsonl").read_text()) == {"key": 7, "total": 1}
    assert "also an input" in fpcsa("keys k.fpcsa --among in.csv --key id -o in.csv", 2).stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plain.fpcsa", "is a sketch, not a key sketch"),
        ("t.csv", "not a key sketch"),
        ("cut.fpcsa", "cut.fpcsa: the key sketch is damaged"),
        ("absent.fpcsa", "No such file"),
        ("k.fpcsa --key id", "need --among"),
        ("k.fpcsa --among t.csv --key nope", "no column 'nope'"),
        ("k.fpcsa -o out.xyz", "must end in"),
    ],
)
def test_mistakes_are_named(fpcsa, save, line, message):
    save([7])
    fp.Sketch().save("plain.fpcsa")
    Path("t.csv").write_text("id,x\n7,1\n")
    Path("cut.fpcsa").write_bytes(Path("k.fpcsa").read_bytes()[:-3])
    assert message in fpcsa(f"keys {line}", 2).stderr


@pytest.mark.skipif(not ORDERS.exists(), reason="the public data sets are not here")
def test_the_13_bitstamp_orders_that_were_deleted_and_never_created_are_listed(fpcsa):
    ids = pd.read_csv(ORDERS, usecols=["id", "action"]).groupby("action")["id"].agg(set)
    orphans = sorted(ids["deleted"] - ids["created"])
    fpcsa(f"count {shlex.join([str(ORDERS), *ACTIONS])} --key id --capacity 100 --save k.fpcsa")
    result = fpcsa("keys k.fpcsa --json").json
    assert (result["complete"], len(orphans)) == (True, 13)
    assert result["keys"] == [{"key": id_, "total": -1} for id_ in orphans]


@pytest.mark.parametrize(("key", "hinted"), [("ann", True), ("-7", False)])
def test_a_list_of_hashes_says_how_to_name_them(fpcsa, key, hinted):
    fpcsa("count - --capacity 5 --save k.fpcsa", stdin=f"{key}\n")
    assert ("--among" in fpcsa("keys k.fpcsa").stderr) == hinted


def test_keys_are_looked_up_in_the_images_of_a_change_stream(fpcsa):
    Path("log.jsonl").write_text('{"op": "c", "before": null, "after": {"id": "ann"}}\n')
    fpcsa("count log.jsonl --changes debezium --key id --capacity 5 --save k.fpcsa")
    found = fpcsa("keys k.fpcsa --among log.jsonl --key after.id --json")
    assert found.json["keys"][0]["after.id"] == "ann"
    assert "warning" not in found.stderr


def test_key_bytes_list_the_keys_with_no_table_at_hand(fpcsa):
    Path("a.csv").write_text("id,n\n7,1\n=ann,2\nbartholomew,3\n7,1\n")
    fpcsa("count a.csv --key id --capacity 10 --key-bytes 4 --save a")
    assert fpcsa("info a --json").json["key_bytes"] == 4
    listed = fpcsa("keys a --json")
    assert {row["key"]: row["total"] for row in listed.json["keys"]} == {"7": 2, "=ann": 1, None: 1}
    assert "--key-bytes 11 would hold them" in listed.stderr
    Path("b.csv").write_text("id\nbartholomew\n")
    listed = fpcsa("keys a --among b.csv --json")
    assert ({row["id"] for row in listed.json["keys"]}, listed.stderr) == (
        {"7", "=ann", "bartholomew"},
        "",
    )

    fpcsa("count a.csv --key id --key n --capacity 10 --key-bytes 20 --save both")
    fpcsa("merge both both -o both")
    rows = {tuple(row.values()) for row in fpcsa("keys both --json").json["keys"]}
    assert rows == {("7", 1, 4, None), ("=ann", 2, 2, None), ("bartholomew", 3, 2, None)}
    assert "--key-bytes needs --capacity" in fpcsa("count a.csv --key id --key-bytes 4", 2).stderr


@pytest.mark.parametrize(
    "keys",
    [[], [1.5, "a", b"\xff"], [("a", 1), "b"], [(("a", 1), 2), (("b", None), 3)], [2**70, 0.5]],
)
@pytest.mark.parametrize("output", ["--json", "-o out.csv", "-o out.jsonl", "-o out.parquet"])
def test_stored_keys_of_mixed_types_and_widths_are_all_listed(fpcsa, keys, output):
    sketch = fp.KeySketch(10, key_bytes=40)
    sketch.insert(keys)
    sketch.save("a")
    result = fpcsa(f"keys a {output}")
    assert not result.stderr
    if output == "--json":
        assert [row["unmatched"] for row in result.json["keys"]] == [None] * len(keys)


def test_each_dead_end_names_the_next_flag(fpcsa):
    Path("a.csv").write_text("id\n" + "".join(f"k{n}\n" for n in range(1000, 3000)))
    fpcsa("count a.csv --capacity 10 -m 64 --save a")
    hints = fpcsa("keys a").stderr
    assert re.search(r"--capacity \d{4} would list them all", hints)
    assert "made with --key-bytes needs no table" in hints
    Path("b.csv").write_text("id\n" + "".join(f"k{n}\n" for n in range(1000, 2000)))
    assert "made with --key-bytes 5 names" in fpcsa("keys a --among b.csv").stderr
