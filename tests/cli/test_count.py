"""``fpcsa count``, and ``merge`` and ``info`` on what it saves."""

from pathlib import Path

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp
from fpcsa_np.cli import demo
from fpcsa_np.sources.io import streams

OPS = "--key id --op op --insert add --delete drop --ignore touch"


def sketch_of(keys, values=1, **options):
    sketch = fp.Sketch(**options)
    sketch.update(keys, values)
    return sketch


def test_operation_names_match_whatever_their_case_and_spaces(fpcsa):
    Path("t.csv").write_text("ID ;Op\n1;add\n2; ADD\n3;add\n1;Drop \n4;touch\n")
    assert fpcsa(f"count t.csv {OPS} --save s").stdout.split()[:2] == ["estimate", "2"]
    assert fp.Sketch.load("s") == sketch_of([2, 3])


def test_operation_names_that_differ_only_in_case_can_mean_different_things(fpcsa):
    fpcsa(
        "count - --key k --op o --insert U --delete u --ignore '' --save s",
        stdin="k,o\n1,U\n2,u\n3,\n",
    )
    assert fp.Sketch.load("s") == sketch_of([1, 2], [1, -1])


@pytest.mark.parametrize(
    ("op", "flags"),
    [
        (pa.array(["i", "d", None]), "--insert i --delete d"),
        (
            pa.DictionaryArray.from_arrays([2, 1, None], ["unused", "d", "i"]),
            "--insert i --delete d",
        ),
        (pa.array([False, True, None]), "--insert false --delete true"),
        (pa.array([1.0, -1.0, None]), "--insert 1 --delete -1"),
    ],
)
def test_an_operation_column_may_have_any_type(fpcsa, op, flags):
    pq.write_table(pa.table({"k": [1, 2, 3], "o": op}), "t.parquet")
    fpcsa(f"count t.parquet --key k --op o {flags} --ignore '' --save s")
    assert fp.Sketch.load("s") == sketch_of([1, 2], [1, -1])


def test_polars_categoricals_with_nulls_work_as_keys_and_operation_names(fpcsa):
    columns = {"k": ["a", None, "b"], "o": ["i", "i", None]}
    pl.DataFrame(columns).cast(pl.Categorical).write_ipc("t.arrow")
    fpcsa("count t.arrow --key k --op o --insert i --delete '' --save s")
    assert fp.Sketch.load("s") == sketch_of(["a", "b"], [1, -1])


def test_values_are_exact_however_they_are_written(fpcsa):
    fpcsa("count - --key k --value v --save s", stdin=f"k;v\na;+1\nb;2.0\nc;-3,0\nd;{10**30 + 1}\n")
    assert fp.Sketch.load("s") == sketch_of(list("abcd"), [1, 2, -3, 10**30 + 1])


def test_files_of_different_formats_are_one_stream(fpcsa):
    Path("a.csv").write_text("id,n\n1,1\n2,1\n3,1\n")
    Path("b.jsonl").write_text('{"id": 1, "n": -1}\n')
    pq.write_table(pa.table({"id": [2], "n": [-1.0]}), "c.parquet")
    np.savez("d.npz", id=[4], n=[1])
    fpcsa("count a.csv b.jsonl c.parquet d.npz --key id --value n --save s")
    assert fp.Sketch.load("s") == sketch_of([3, 4])


def test_text_and_float_keys_in_one_count_get_a_warning(fpcsa):
    Path("a.csv").write_text("id\n1.5\n")
    pq.write_table(pa.table({"id": [1.5]}), "b.parquet")
    assert "warning: column 'id' is string" in fpcsa("count a.csv b.parquet").stderr


def test_quoted_line_ends_across_blocks_equal_the_same_data_in_parquet(fpcsa, monkeypatch):
    keys = [f"{n}\r\n\n{n}" for n in range(500)] + ["7", "word"]
    Path("t.csv").write_bytes(("id\r\n" + "".join(f'"{key}"\r\n' for key in keys)).encode())
    pq.write_table(pa.table({"id": keys}), "t.parquet")
    monkeypatch.setattr(streams, "BLOCK_BYTES", 101)
    fpcsa("count t.csv --save a")
    fpcsa("count t.parquet --save b")
    assert fp.Sketch.load("a") == fp.Sketch.load("b") == sketch_of(keys)


def test_a_header_alone_counts_zero(fpcsa):
    assert fpcsa(f"count - {OPS} --json", stdin="id,op\n").json["estimate"] == 0


def test_null_keys_are_skipped_and_counted(fpcsa):
    result = fpcsa("count - --key k --value v --json", stdin='k,v,w\n,,x\n"",1,x\na,1,x\n,5,x\n')
    assert (round(result.json["estimate"]), result.json["null_keys"]) == (2, 2)
    assert "skipped 2 of 4 rows" in result.stderr


@pytest.mark.parametrize("untidy", ["7 ", "7.0"])
def test_an_untidy_key_is_a_key_of_its_own_with_a_warning(fpcsa, untidy):
    result = fpcsa("count - --json", stdin=f"7\n{untidy}\n")
    assert round(result.json["estimate"]) == 2
    assert f"{untidy!r} is not the key '7'" in result.stderr


def test_a_key_may_have_several_columns(fpcsa):
    result = fpcsa("count - --key a --key b --json", stdin="a,b\nab,c\na,bc\na,\na,bc\n")
    assert round(result.json["estimate"]) == 3


@pytest.mark.parametrize(
    ("flags", "good", "bad"),
    [("--op v --insert add", "add", "ad"), *(("--value v", "1", bad) for bad in ["x", "0.5", ""])],
)
@pytest.mark.parametrize("block", [8, streams.BLOCK_BYTES])
def test_a_bad_value_is_located_and_spares_the_output(fpcsa, monkeypatch, flags, good, bad, block):
    monkeypatch.setattr(streams, "BLOCK_BYTES", block)
    Path("t.csv").write_text(f"k,v\n1,{good}\n,{good}\n3,{good}\n4,{bad}\n")
    Path("s").write_text("earlier")
    result = fpcsa(f"count t.csv --key k {flags} --save s", status=2)
    assert "error: t.csv, data row 4, column 'v'" in result.stderr
    assert (result.stdout, Path("s").read_text()) == ("", "earlier")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("count missing.csv", "missing.csv: No such file"),
        ("count t.csv", "name the key with --key"),
        ("count t.csv --key z", "no column 'z' (--key); it has 'a', 'b'"),
        ("count t.csv --key a,b", "--key a --key b"),
        ("count t.csv --key a --value b --op b", "not both"),
        ("count t.csv --key a --op b", "--insert"),
        ("count t.csv --key a --insert x", "need --op"),
        ("count t.csv --key a --op b --insert x --delete x", "more than one"),
        ("count t.csv --key a -m 64 --error 0.1", "not both"),
        ("count t.csv --key a --field 6", "prime power"),
        ("count t.csv --key a --save t.csv", "also an input"),
        ("count t.csv --key a --save no/s", "no folder no"),
        ("count t.csv --key a --encoding klingon", "unknown encoding"),
        ("info t.csv", "not a sketch"),
        ("merge missing -o s", "missing: No such file"),
    ],
)
def test_a_mistake_is_named_and_exits_with_2(fpcsa, line, message):
    Path("t.csv").write_text("a,b\n1,2\n")
    assert message in fpcsa(line, status=2).stderr


def test_groups_are_sorted_and_the_null_group_is_last(fpcsa):
    rows = "g,k\n,1\nb,1\n10,1\n10,2\n9,1\nempty,\n"
    groups = fpcsa("count - --key k --by g --json", stdin=rows).json["groups"]
    found = [(str(group["group"]), round(group["estimate"])) for group in groups]
    assert found == [("9", 1), ("10", 2), ("b", 1), ("empty", 0), ("None", 1)]


def test_group_names_cannot_control_the_terminal(fpcsa):
    printed = fpcsa("count - --key k --by g --by h", stdin='g,h,k\n"\x1b[2J\n.",,1\n').stdout
    assert printed.splitlines()[1].split()[:3] == [r"\x1b[2J\n.", "(null)", "1"]


def test_merge_adds_and_subtracts_and_info_reports_it(fpcsa):
    for name, keys in {"a": "1\n2\n", "b": "3\n4\n", "c": "1\n"}.items():
        fpcsa(f"count - --field 251 -m 512 --seed 3 --universe 2^20 --save {name}", stdin=keys)
    fpcsa("merge a b --subtract c -o a")
    assert fp.Sketch.load("a") == sketch_of([2, 3, 4], field=251, m=512, seed=3, universe=2**20)
    facts = fpcsa("info a --json").json
    assert facts["low"] <= 3 <= facts["high"]
    assert (facts["field"], facts["m"], facts["levels"], facts["seed"]) == (251, 512, 20, 3)


def test_merge_names_the_sketches_that_do_not_match(fpcsa):
    fp.Sketch(seed=1).save("a")
    fp.Sketch(seed=2).save("b")
    assert "a and b" in fpcsa("merge a b -o c", status=2).stderr
    assert not Path("c").exists()


def test_the_demo_knows_its_exact_answer(fpcsa, monkeypatch):
    monkeypatch.setattr(demo, "KEYS_PER_ROUND", 4000)
    keys, values = map(np.concatenate, zip(*demo.stream(0), strict=True))
    live = len(np.setdiff1d(keys[values > 0], keys[values < 0]))
    printed = fpcsa("demo").stdout.splitlines()
    lines = dict(line.split("  ", 1) for line in printed)
    named = {int(line.split(",")[0]) for line in printed[-3:] if line.endswith("live")}
    assert len(named & set(np.setdiff1d(keys[values > 0], keys[values < 0]).tolist())) == 3
    assert int(lines["exact"].split()[0]) == live
    assert int(lines["estimate"]) == pytest.approx(live, rel=0.05)


def test_an_output_never_replaces_a_table(fpcsa, tmp_path):
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text("id\n1\n")
    assert "would replace a table" in fpcsa("count --key id --save a.csv b.csv", 2).stderr
    assert (tmp_path / "a.csv").read_text() == "id\n1\n"


def test_a_field_may_be_written_as_a_power_less_a_number(fpcsa):
    assert fpcsa("count - --field 2^61-1 --json", stdin="a\n").json["field"] == 2**61 - 1


def test_groups_are_labelled_to_the_nanosecond(fpcsa):
    pq.write_table(pa.table({"id": [1, 2], "at": pa.array([1, 2], pa.time64("ns"))}), "t.parquet")
    groups = fpcsa("count t.parquet --key id --by at --json").json["groups"]
    assert [group["group"] for group in groups] == ["00:00:00.000000001", "00:00:00.000000002"]
