"""`diff_tables(rows=True)`, against exact joins in plain Python."""

import csv
import datetime as dt
import os
import pickle
import random
import uuid
from collections import Counter
from decimal import Decimal

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp
from fpcsa_np.keys.rows import weights
from fpcsa_np.tables.diff import exact, passes
from tests.support import ROOT, run_python
from tests.test_real_data import DATA, SP500, SP500_CHANGES

DAY = dt.datetime(2020, 1, 1)
VALUES = {
    pa.int8(): lambda n: n % 100 - 50,
    pa.uint64(): lambda n: 2**63 + n,
    pa.float16(): lambda n: n / 4,
    pa.float32(): lambda n: n / 8,
    pa.float64(): lambda n: n / 7,
    pa.bool_(): lambda n: n % 2 == 0,
    pa.decimal128(20, 2): lambda n: Decimal(n) / 100,
    pa.decimal256(60, 3): lambda n: Decimal(f"{10**50 + n}.125"),
    pa.string(): lambda n: "é" * (n % 3) + "x" * n,
    pa.string_view(): lambda n: "v" * n,
    pa.large_binary(): lambda n: bytes([255, n % 256]),
    pa.binary(2): lambda n: n.to_bytes(2),
    pa.uuid(): lambda n: uuid.UUID(int=n).bytes,
    pa.date32(): lambda n: (DAY + dt.timedelta(n)).date(),
    pa.timestamp("us"): lambda n: DAY + dt.timedelta(microseconds=n),
    pa.timestamp("s", "Europe/Oslo"): lambda n: n * 10**6,
    pa.time64("us"): lambda n: dt.time(microsecond=n),
    pa.duration("ms"): lambda n: dt.timedelta(milliseconds=n),
    pa.month_day_nano_interval(): lambda n: (n, 1, 2),
    pa.dictionary(pa.int16(), pa.string()): lambda n: f"c{n}",
    pa.run_end_encoded(pa.int32(), pa.int64()): lambda n: n,
    pa.list_(pa.string_view()): lambda n: [f"item {n}"] * (n % 3 + 1),
    pa.list_(pa.int32(), 2): lambda n: [n, None],
    pa.struct({"a": pa.int32(), "b": pa.list_(pa.float64())}): lambda n: {"a": n, "b": [n / 3]},
    pa.map_(pa.string(), pa.int32()): lambda n: [("k", n)],
    pa.null(): lambda n: None,
}


def column(type_, numbers):
    return pa.array([None if n is None else VALUES[type_](n) for n in numbers], type_)


def random_tables(seed, key_type=None, rows=300):
    """Two shuffled tables of every type, in several batches, and with a null among the keys."""
    rng = random.Random(seed)

    def cell():
        return rng.choice([None, *range(9)])

    old = {key: [cell() for _ in VALUES] for key in [None, *range(rows)]}
    new = {key: [cell() if rng.random() < 0.02 else x for x in row] for key, row in old.items()}

    def table(side):
        keys = rng.sample(list(side), len(side) * 9 // 10)
        columns = {f"c{i}": column(t, [side[k][i] for k in keys]) for i, t in enumerate(VALUES)}
        whole = pa.table({"id": column(key_type, keys) if key_type else keys, **columns})
        return pa.Table.from_batches(whole.to_batches(100))

    return table(old), table(new)


def joined(old, new, key):
    """The rows that a full join on a unique key finds, by the repr of their key."""
    olds, news = ({repr(row[key]): row for row in rows} for rows in (old, new))
    found = {}
    for name in olds | news:
        a, b = olds.get(name), news.get(name)
        changed = [column for column in a if a[column] != b[column]] if a and b else []
        versions = {"old": a, "new": b} if a and b else {"removed": a} if a else {"added": b}
        if a != b:
            found[name] = [{"_change": c, **x, "_changed": changed} for c, x in versions.items()]
    return found


def counts(diff):
    found = diff.added, diff.removed, diff.changed
    assert all(count.low == count.estimate == count.high for count in found)
    return [count.estimate for count in found]


def listed(old, new, key="id", **options):
    rows = fp.diff_tables(old, new, key, rows=True, **options).rows
    return [tuple(row.values()) for row in rows.to_pylist()]


@pytest.mark.parametrize("seed", range(4))
def test_rows_of_every_type_are_those_of_an_exact_join(seed):
    old, new = random_tables(seed)
    diff = fp.diff_tables(old, new, "id", rows=True, threads=seed % 2 + 1)
    exact = joined(old.to_pylist(), new.to_pylist(), "id")
    rows = [row for key in [*range(300), None] for row in exact.get(repr(key), [])]
    assert diff.rows.to_pylist() == rows
    changes = Counter(row["_change"] for row in rows)
    assert counts(diff) == [changes["added"], changes["removed"], changes["new"]]
    assert (diff.complete, diff.differing.high) == (True, len(exact))
    by_column = Counter(name for row in rows if row["_change"] == "new" for name in row["_changed"])
    assert +Counter({name: count.low for name, count in diff.columns.items()}) == by_column
    assert "changed" in str(diff)
    assert "<ins" in diff._repr_html_()


@pytest.mark.parametrize("type_", [t for t in VALUES if t not in (pa.bool_(), pa.null())], ids=str)
def test_a_key_may_be_of_any_type(type_):
    old, new = (table.select([0, 1]) for table in random_tables(0, type_, 40))
    found = {}
    for row in fp.diff_tables(old, new, "id", rows=True).rows.to_pylist():
        found.setdefault(repr(row["id"]), []).append(row)
    assert found == joined(old.to_pylist(), new.to_pylist(), "id")


@pytest.mark.filterwarnings("ignore:the key .* is not unique")
@pytest.mark.parametrize("key", [None, "a", ["b", "a"]])
@pytest.mark.parametrize("seed", range(3))
def test_repeated_and_null_keys_lose_no_copy(key, seed):
    rng = random.Random(seed)
    old, new = (
        [tuple(rng.choice([None, 1, 2, 3]) for _ in "abc") for _ in range(rows)]
        for rows in (150, 140)
    )

    def rows_of(old, new):
        tables = (dict(zip("abc", zip(*rows, strict=True), strict=True)) for rows in (old, new))
        return listed(*tables, key)

    rows = rows_of(old, new)
    went = Counter(row[1:-1] for row in rows if row[0] in ("old", "removed"))
    came = Counter(row[1:-1] for row in rows if row[0] in ("new", "added"))
    assert (went, came) == (Counter(old) - Counter(new), Counter(new) - Counter(old))
    assert rows_of(old[::-1], new[::-1]) == rows


def test_without_a_key_each_spare_copy_is_a_row_and_each_distinct_row_counts_once():
    diff = fp.diff_tables({"a": [2, 1, 1, 1, 3]}, {"a": [1, 2, 2, 3]}, rows=True)
    assert diff.rows.to_pydict()["_change"] == ["removed", "removed", "added"]
    assert (diff.differing, diff.added) == (fp.Count(2, 2, 2), None)


def test_equal_tables_give_no_rows_in_one_pass_and_additions_fetch_from_one_side(monkeypatch):
    scans, scan = [], passes.scan_table
    monkeypatch.setattr(
        passes, "scan_table", lambda *a, **options: scans.append(a[0].rows) or scan(*a, **options)
    )
    table = pa.table({"id": [1, 2], "name": ["a", "b"]})
    diff = fp.diff_tables(table, table, "id", rows=True)
    assert (diff.equal, diff.complete, len(diff.rows), scans) == (True, True, 0, [2, 2])
    assert diff.rows.schema.types[1:3] == table.schema.types
    assert (listed(table[:1], table), scans[2:]) == ([("added", 2, "b", [])], [1, 2, 2])


def test_a_change_that_the_weights_miss_is_still_listed():
    numbers = np.arange(200_000, dtype=np.uint64)
    order = np.argsort(found := weights(numbers))
    at = np.flatnonzero(np.diff(found[order]) == 0)[0]
    old, new = ({"id": [1], "n": [int(n)]} for n in order[at : at + 2])
    assert fp.diff_tables(old, new, "id").equal
    assert counts(fp.diff_tables(old, new, "id", rows=True)) == [0, 0, 1]


def test_more_differences_than_the_first_pass_holds_are_all_listed():
    ids = np.arange(200_000)
    diff = fp.diff_tables({"id": ids, "n": ids}, {"id": ids, "n": ids | 1}, "id", rows=True)
    assert (diff.complete, counts(diff)) == (True, [0, 0, 100_000])
    assert np.array_equal(diff.rows["n"], ids)


def test_past_the_limit_the_rows_are_a_fair_sample(monkeypatch):
    monkeypatch.setattr(exact, "MAX_DIFFERING", 3000)
    ids = np.arange(40_000)
    old, new = {"id": ids[:30_000], "n": ids[:30_000]}, {"id": ids, "n": -1 - ids}
    diff = fp.diff_tables(old, new, "id", rows=True)
    sample = np.unique(diff.rows["id"])
    assert (diff.complete, 3000 < len(sample) < 6000) == (False, True)
    assert "random" in diff.hints[-1]
    tenths = np.bincount(sample // 4000)
    assert np.abs(tenths - tenths.mean()).max() < 4 * np.sqrt(tenths.mean())
    for count, truth in ((diff.changed, 30_000), (diff.added, 10_000)):
        assert abs(count.estimate - truth) < count.high - count.low < 0.2 * truth
    assert fp.diff_tables({"id": ids[:3000]}, {"id": ids[:0]}, "id", rows=True).complete


def test_candidates_past_the_limit_that_prove_close_leave_the_list_complete(monkeypatch):
    monkeypatch.setattr(exact, "MAX_DIFFERING", 1000)
    ids = np.arange(5000)
    new = {"id": ids, "x": ids + 0.9 + (ids == 77)}
    diff = fp.diff_tables({"id": ids, "x": ids}, new, "id", rows=True, tolerance=1)
    assert (diff.complete, diff.rows["id"].to_pylist()) == (True, [77, 77])


def test_a_stream_is_spooled():
    old, new = random_tables(5)
    assert listed(old.to_reader(), new.to_reader()) == listed(old, new)


@pytest.mark.parametrize("rows", [False, True])
def test_a_reader_that_is_both_sides_or_used_up_is_refused(rows):
    table = pa.table({"id": [1]})
    reader = table.to_reader()
    with pytest.raises(ValueError, match="only once"):
        fp.diff_tables(reader, reader, rows=rows)
    assert fp.diff_tables(table, reader, rows=rows).equal
    with pytest.raises(ValueError, match="read already"):
        fp.diff_tables(table, reader, rows=rows)


def after_two_passes(monkeypatch, action):
    calls, scan = [], passes.Passes.read

    def read(*arguments, **options):
        if len(calls) == 2:
            action()
        calls.append(arguments)
        return scan(*arguments, **options)

    monkeypatch.setattr(passes.Passes, "read", read)


@pytest.mark.parametrize(("name", "row"), [("n", 5), ("id", 5), ("id", 50)])
def test_a_table_that_changes_between_passes_is_an_error(monkeypatch, name, row):
    old, new = ({"id": np.arange(100), "n": np.zeros(100, int)} for _ in range(2))
    new["n"][5] = 1
    after_two_passes(monkeypatch, lambda: new[name].__setitem__(row, 777))
    with pytest.raises(ValueError, match="changed while it was being read"):
        fp.diff_tables(old, new, "id", rows=True)


def test_a_file_of_a_folder_that_is_rewritten_between_passes_is_an_error(monkeypatch, tmp_path):
    (path := tmp_path / "part.csv").write_text("id,n\n1,1\n2,2\n")
    os.utime(path, (0, 0))
    after_two_passes(monkeypatch, lambda: path.write_text("id,n\n1,1\n2,3\n"))
    with pytest.raises(ValueError, match="changed while it was being read"):
        fp.diff_tables(tmp_path, {"id": [1, 2], "n": [0, 2]}, "id", rows=True)


def test_a_column_with_one_of_our_names_survives():
    old = {"id": [1], "_change": ["a"], "__change": [0], "_Changed": ["b"]}
    assert fp.diff_tables(old, old | {"_change": ["z"]}, "id", rows=True).rows.to_pylist()[1] == {
        "___change": "new",
        "id": 1,
        "_change": "z",
        "__change": 0,
        "_Changed": "b",
        "__changed": ["_change"],
    }


@pytest.mark.parametrize(
    ("old", "new", "both"),
    [
        (pa.array([1], pa.int8()), [300], [1, 300]),
        ([1], [1.5], [1.0, 1.5]),
        ([2**60 + 1], [0.5], [str(2**60 + 1), "0.5"]),
        ([-2], pa.array([2**64 - 1], pa.uint64()), ["-2", str(2**64 - 1)]),
        ([7], ["seven"], ["7", "seven"]),
        ([DAY.date()], [DAY.replace(hour=1)], [DAY, DAY.replace(hour=1)]),
        ([None], [[1]], [None, [1]]),
        (pl.Series(["a"], dtype=pl.Categorical), ["b"], ["a", "b"]),
    ],
)
def test_values_of_two_types_are_listed_unchanged(old, new, both):
    assert [row[2] for row in listed({"id": [1], "v": old}, {"id": [1], "v": new})] == both


def test_a_csv_takes_the_typed_side_s_types_and_its_numerals_sort_by_value(tmp_path):
    keys = ["-3", "9", "9.5", "10", str(2**62 - 1), str(2**62), "a", "b10", "b9"]
    (path := tmp_path / "t.csv").write_text("id,n\n" + "".join(f"{k},1.5\n" for k in keys[::-1]))
    empty = pa.table({"id": pa.array([], pa.string()), "n": pa.array([], pa.decimal128(9, 2))})
    rows = fp.diff_tables(path, empty, "id", rows=True).rows
    assert (rows["id"].to_pylist(), rows["n"].type) == (keys, pa.decimal128(9, 2))


def test_rows_are_sorted_by_the_key_in_the_order_given():
    table = {"a": [1, 2], "b": [2, 1]}
    assert [row[1] for row in listed(table, {"a": [], "b": []}, ["b", "a"])] == [2, 1]


@pytest.mark.parametrize("rows", [False, True])
def test_excluded_and_renamed_columns(rows):
    old = {"k": [1, 2], "a": [1, 2], "b": [5, 6], "Loaded": [0, 0], "gone": [0, 0]}
    new = {"id": [1, 2], "z": [1, 3], "b": [5, 6], "loaded": [1, 1]}
    options = {"rename": {"k": "id", "a": "z"}, "exclude": ["loaded", "gone"], "rows": rows}
    for key in ("k", "id"):
        diff = fp.diff_tables(old, new, key, **options)
        assert {name: round(n.estimate) for name, n in diff.columns.items()} == {"z": 1, "b": 0}
        assert (round(diff.differing.estimate), diff.only_in_old) == (1, ())
    assert not rows or diff.rows.column_names == ["_change", "id", "z", "b", "_changed"]
    assert round(fp.diff_tables(old, new, **options).differing.estimate) == 2
    swapped = {"a": old["b"], "b": old["a"]}
    assert fp.diff_tables(swapped, {"a": [1, 2], "b": [5, 6]}, rename={"a": "b", "b": "a"}).equal


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": "nope"}, "neither table has a column 'nope'"),
        ({"exclude": "ID"}, "is in the key"),
        ({"rename": {"nope": "a"}}, "old table has no column 'nope'"),
        ({"rename": {"a": "nope"}}, "new table has no column 'nope'"),
        ({"rename": {"a": "b", "b": "b"}}, "with two columns"),
        ({"rename": ["a", "b"]}, "must map"),
        ({"rows": "all"}, "True or False"),
    ],
)
def test_an_option_that_matches_nothing_is_an_error(options, message):
    table = {"id": [1], "a": [1], "b": [1]}
    with pytest.raises((ValueError, TypeError), match=message):
        fp.diff_tables(table, table, "id", **options)


@pytest.mark.parametrize("options", [{}, {"rows": True}, {"tolerance": {"x": 0.5}}])
def test_a_bad_value_is_named_by_file_row_and_column(tmp_path, options):
    (path := tmp_path / "t.csv").write_text("id,x\n1,1\n2,oops\n")
    other = {"id": [1], "x": ["1"] if "tolerance" in options else [1.5]}
    with pytest.raises(ValueError, match=r"t\.csv, data row 2, column 'x': 'oops'"):
        fp.diff_tables(other, path, "id", **options)


def test_an_empty_json_lines_file_has_no_rows(tmp_path):
    (path := tmp_path / "t.jsonl").touch()
    one = {"id": [1], "a": ["x"]}
    assert listed(one, path) == [("removed", 1, "x", [])]
    assert round(fp.diff_tables(path, fp.snapshot(one, "id")).added.estimate) == 1
    assert round(fp.diff_tables(path, one).differing.estimate) == 1
    assert fp.diff_tables(path, path, "id").equal


def test_text_stays_text_in_a_notebook_and_a_terminal():
    name, cell = "<b>\x1b", "<script>\x1b[2J"
    diff = fp.diff_tables({"id": [1], name: [cell]}, {"id": [1], name: [" "]}, "id", rows=True)
    page = diff._repr_html_()
    assert not any(raw in page for raw in ("<b>", "<script", "\x1b"))
    assert str(diff).endswith(r"'<script>\x1b[2J' -> ' '")
    assert pickle.loads(pickle.dumps(diff)) == diff


def test_a_long_value_is_shown_where_it_differs():
    old, new = ({"id": [1], "a": ["x" * 200 + end]} for end in "yz")
    shown = str(fp.diff_tables(old, new, "id", rows=True))
    assert shown.endswith("...xxxxxxxxxxy -> ...xxxxxxxxxxz")


def test_a_result_pickled_by_the_first_release_has_no_rows():
    diff = pickle.loads((ROOT / "tests/golden/0.1.0/diff.pickle").read_bytes())
    assert (diff.rows, diff.complete, "95% interval" in str(diff)) == (None, False, True)


def test_five_thousand_columns_fit_in_six_gigabytes():
    code = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (6 * 2**30, 6 * 2**30))
import numpy as np, fpcsa_np as fp
old = {f"c{i}": np.array([1, 2]) for i in range(5000)}
new = {name.upper(): cells for name, cells in old.items()} | {"C9": np.array([1, 3])}
print(round(fp.diff_tables(old, new, "c0").changed.estimate))
print(fp.diff_tables(old, new, "c0", rows=True).rows["_changed"][0].as_py())"""
    assert run_python(code).split() == ["1", "['c9']"]


def test_listing_and_writing_rows_does_not_import_pandas(tmp_path):
    table = pa.table({"id": [1, 2], "a": ["x", None], "at": [DAY, DAY], "d": [Decimal("1.5")] * 2})
    pq.write_table(table, tmp_path / "old.parquet")
    pa.csv.write_csv(table.set_column(1, "a", [["y", None]]), tmp_path / "new.csv")
    code = """
import sys, fpcsa_np as fp
from fpcsa_np.sources.writers import write_table
for old in ("old.parquet", "new.csv"):
    for suffix in ("csv", "jsonl", "parquet"):
        write_table(fp.diff_tables(old, "new.csv", "id", rows=True).rows, f"rows.{suffix}")
print("pandas" in sys.modules)"""
    assert run_python(code, tmp_path, PYTHONPATH=str(ROOT)) == "False"


@pytest.mark.skipif(not DATA.is_dir(), reason="the public data sets are not here")
def test_the_changes_to_the_sp_500_are_listed_exactly():
    diff = fp.diff_tables(*SP500, "Symbol", rows=True)
    assert counts(diff) == [37, 37, 32]
    assert {name: count.estimate for name, count in diff.columns.items()} == SP500_CHANGES
    exact = joined(*(csv.DictReader(p.read_text("utf-8").splitlines()) for p in SP500), "Symbol")
    rows = sorted((row for rows in exact.values() for row in rows), key=lambda row: row["Symbol"])
    assert diff.rows.to_pylist() == rows
