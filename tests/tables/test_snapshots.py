"""Snapshots that name rows, and snapshots that add."""

import pickle
import struct

import numpy as np
import pyarrow as pa
import pytest

import fpcsa_np as fp
from fpcsa_np.engine.serialize.envelope import add_envelope
from fpcsa_np.tables.diff.snapshots import peeling
from tests.support import ROOT

OLD = {"id": [1, 2, -3, None], "city": ["Oslo", "Rome", "Bern", "Kyiv"], "n": [1, 2, 3, 4]}
NEW = {"id": [4, 2, 1], "city": ["Riga", "Roma", "Oslo"], "n": [5, 2, 1]}
GOLDEN = ROOT / "tests" / "golden" / "v1"


def listed(diff):
    return [tuple(row.values()) for row in diff.rows.to_pylist()]


def test_the_table_s_rows_come_in_full_and_the_snapshot_s_by_key(tmp_path):
    fp.snapshot(OLD, "id", capacity=10).save(tmp_path / "s")
    diff = fp.diff_tables(tmp_path / "s", pa.table(NEW).to_reader(), rows=True)
    assert listed(diff) == [
        ("removed", -3, None, None, []),
        ("new", 2, "Roma", 2, ["city"]),
        ("added", 4, "Riga", 5, []),
        ("removed", None, None, None, []),
    ]
    assert (diff.complete, diff.removed, diff.columns["city"].low) == (True, fp.Count(2, 2, 2), 1)
    assert "? -> Roma" in str(diff)
    backwards = fp.diff_tables(NEW, tmp_path / "s", rows=True)
    assert [row[0] for row in listed(backwards)] == ["added", "old", "removed", "added"]
    assert (backwards.added, backwards.removed) == (diff.removed, diff.added)


@pytest.mark.parametrize("seed", range(3))
def test_a_snapshot_at_full_capacity_agrees_with_the_table_that_it_stands_for(seed):
    rng, ids = np.random.default_rng(seed), np.arange(5000) * (2**50 + 1)
    old, new = (
        pa.table({"id": ids, **{name: rng.random(5000) < 0.02 for name in "abc"}}).filter(
            rng.random(5000) < 0.97
        )
        for _ in range(2)
    )
    exact = fp.diff_tables(old, new, "id", rows=True)
    stored = fp.snapshot(old, "id", capacity=int(exact.differing.estimate), seed=seed)
    diff = fp.diff_tables(stored, new, rows=True)
    assert (diff.added, diff.removed, diff.changed) == (exact.added, exact.removed, exact.changed)
    rows = [row for row in listed(exact) if row[0] != "old"]
    for found, row in zip(listed(diff), rows, strict=True):
        assert found[:-1] == ((*row[:2], None, None, None) if row[0] == "removed" else row[:-1])
        assert found[-1] in (row[-1], None)
    assert diff.rows["_changed"].null_count < 0.15 * len(rows)
    for name, count in diff.columns.items():
        assert count.estimate == pytest.approx(exact.columns[name].estimate, rel=0.1)


@pytest.mark.parametrize("key", ["city", ["id", "city"]])
def test_removed_rows_with_other_keys_are_counted(key):
    diff = fp.diff_tables(fp.snapshot(OLD, key, capacity=10), NEW, rows=True)
    assert ([row[0] for row in listed(diff)], diff.removed.low) == (["added", "added"], 3)
    assert not diff.complete
    assert diff.hints[0].startswith("3 of the snapshot's rows are counted but not listed")


def test_a_csv_s_integer_keys_are_named(tmp_path):
    (old := tmp_path / "old.csv").write_text("id\n10\n9\n007\n1\n")
    (new := tmp_path / "new.csv").write_text("id\n1\n")
    diff = fp.diff_tables(fp.snapshot(old, "id", capacity=10), new, rows=True)
    assert (diff.rows["id"].to_pylist(), diff.removed.low, diff.complete) == (["9", "10"], 3, False)


def removed_keys(tmp_path, old, new, like=None):
    """The listed keys, whether they are complete, and the hints. A list of text is a CSV file."""
    sides = []
    for name, keys in {"old.csv": old, "new.csv": new}.items():
        if isinstance(keys, list):
            (tmp_path / name).write_text("\n".join(["id", *map(str, keys)]) + "\n")
        sides.append(tmp_path / name if isinstance(keys, list) else {"id": keys})
    diff = fp.diff_tables(fp.snapshot(sides[0], "id", capacity=9, like=like), sides[1], rows=True)
    return list(map(int, diff.rows["id"].to_pylist())), diff.complete, " ".join(diff.hints)


@pytest.mark.parametrize(
    ("kept", "removed", "dtype"),
    [(2**63, 2**64 - 2, "u8"), (-1, -2, "i8"), (2**60, 2**61, "i8"), (-(2**60), 2**61, "i8")],
)
def test_a_key_like_the_table_s_is_listed_without_doubt(kept, removed, dtype, tmp_path):
    old = np.array([1, kept, removed], dtype)
    for new in old[:2], [1, kept], old[:2].astype(str):
        assert removed_keys(tmp_path, old, new) == ([removed], True, "")


def test_a_key_unlike_the_table_s_is_listed_with_what_else_it_may_be(tmp_path):
    unsigned = np.array([1, 2**64 - 2], "u8")
    for old, new in (unsigned, [1]), (unsigned.tolist(), [1]), (unsigned, np.array([1])):
        keys, complete, hint = removed_keys(tmp_path, old, new)
        assert (keys, complete) == ([-2], not isinstance(new, list))
        assert f"may stand for {2**64 - 2}" in hint
    assert "stand for -2" in removed_keys(tmp_path, np.array([1, -2]), unsigned[:1])[2]
    for new in [1], np.array([1]), np.array([], "i8"):
        _, complete, hint = removed_keys(tmp_path, [1, 2.5], new, like={"id": [1]})
        assert (complete, "no 64-bit integer" in hint) == (False, True)


def test_rows_of_a_repeated_key_that_are_not_compared_whole_get_a_warning():
    old = {"id": [1, 1], "a": [1, 2], "b": [3, 4], "z": [0, 0]}
    new, stored = old | {"b": [4, 3]}, fp.snapshot(old, "id")
    for exclude, equal, warned in ("z", True, True), ((), False, False), (["a", "z"], True, False):
        with pytest.warns(fp.AccuracyWarning) as said:
            assert fp.diff_tables(stored, new, exclude=exclude).equal == equal
        assert any("not whole" in str(warning.message) for warning in said) == warned


def test_without_a_key_copies_are_listed():
    stored = fp.snapshot({"a": [1, 1, 1, 2, 5]}, capacity=10)
    diff = fp.diff_tables(stored, {"a": [1, 2, 2, 2]}, rows=True)
    rows = [("removed", 1, [])] * 2 + [("added", 2, [])] * 2 + [("removed", 5, [])]
    assert (listed(diff), diff.differing.low, diff.complete) == (rows, 3, True)


def test_past_its_capacity_a_snapshot_gives_true_rows_and_says_they_are_a_sample():
    stored = fp.snapshot({"id": range(10_000)}, "id", capacity=10, m=64)
    diff = fp.diff_tables(stored, {"id": range(5000, 15_000)}, rows=True)
    assert (diff.complete, len(diff.rows) > 40, "capacity of 10" in diff.hints[0]) == (0, 1, 1)
    assert all(n < 5000 if change == "removed" else n >= 10_000 for change, n, _ in listed(diff))


def test_a_key_that_repeats_leaves_the_list_incomplete():
    stored = fp.snapshot({"id": [1, 1], "a": [1, 2]}, "id", capacity=10)
    with pytest.warns(fp.AccuracyWarning, match="not unique"):
        assert not fp.diff_tables(stored, {"id": [1], "a": [1]}, rows=True).complete


def test_a_table_that_changes_between_passes_is_an_error(monkeypatch):
    new, sort = {"id": np.arange(3), "a": np.arange(3)}, peeling.peel_sorted
    stored = fp.snapshot({"id": [0, 1], "a": [0, 1]}, "id", capacity=10)
    monkeypatch.setattr(peeling, "peel_sorted", lambda x: new["a"].fill(9) or sort(x))
    with pytest.raises(ValueError, match="changed while"):
        fp.diff_tables(stored, new, rows=True)


def test_columns_may_be_excluded_or_renamed():
    stored = fp.snapshot(OLD, "id", capacity=10, exclude="N")
    new = {"z": OLD["id"], "a": OLD["city"], "n": [0] * 4}
    options = {"rename": {"id": "z", "city": "a"}, "exclude": "n"}
    assert fp.diff_tables(stored, new, rows=True, **options).equal
    assert fp.diff_tables(fp.snapshot(OLD, "id"), new, **options).equal
    assert fp.diff_tables(fp.snapshot(OLD, "id"), fp.snapshot(new, "z"), **options).equal
    assert fp.diff_tables(fp.snapshot(OLD, exclude="n"), new, **options).equal
    with pytest.raises(ValueError, match="order in which"):
        fp.diff_tables(fp.snapshot(OLD), fp.snapshot(new), rename={"id": "z", "city": "a"})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (lambda: fp.snapshot(OLD, "id"), lambda: NEW, "with a `capacity=`"),
        (lambda: fp.snapshot(OLD, "id", capacity=9), lambda: {"id": [1]}, "all of its columns"),
        (*[lambda: fp.snapshot(OLD, "id", capacity=9)] * 2, "two snapshots"),
        (lambda: fp.snapshot(OLD, capacity=0), lambda: NEW, "capacity must be"),
        (lambda: fp.snapshot(OLD, exclude="nope"), lambda: NEW, "no column 'nope'"),
        (lambda: fp.snapshot(OLD, "id", exclude="id"), lambda: NEW, "is in the key"),
    ],
)
def test_what_cannot_list_rows_says_why(old, new, message):
    with pytest.raises(ValueError, match=message):
        fp.diff_tables(old(), new(), rows=True)


@pytest.mark.parametrize("capacity", [None, 20])
@pytest.mark.parametrize("key", [None, "id"])
def test_the_snapshots_of_parts_add_up_to_the_table_s(key, capacity):
    whole = {"id": [1, 2, 3], "a": [None, "x", "y"], "n": [1.0, 2.5, None]}
    parts = [
        {"id": [1], "a": [None], "n": [1]},
        {"N": [2.5], "a": ["x"], "ID": [2]},
        {"n": [None], "id": [3], "a": ["y"]},
    ]
    taken = [fp.snapshot(part, key, capacity=capacity) for part in parts]
    before = [part.to_bytes() for part in taken]
    assert sum(taken) == fp.snapshot(whole, key, capacity=capacity)
    assert [part.to_bytes() for part in taken] == before


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (OLD, {"key": "city"}, "key"),
        (OLD, {"key": "id", "capacity": 5}, "capacity"),
        (OLD, {"key": "id", "seed": 1}, "seed"),
        (OLD, {"key": "id", "exclude": "n"}, "columns"),
        (OLD | {"city": [0.5] * 4}, {"key": "id"}, "column 'city'"),
    ],
)
def test_unlike_snapshots_do_not_add(table, options, message):
    with pytest.raises(ValueError, match=message):
        fp.snapshot(OLD, "id") + fp.snapshot(table, **options)


def test_a_stored_snapshot_with_keys_keeps_its_bytes_and_lists_rows():
    path = GOLDEN / "capacity.snapshot"
    taken = fp.snapshot(OLD, "id", m=64, seed=7, capacity=20)
    assert taken.to_bytes() == path.read_bytes()
    assert pickle.loads(pickle.dumps(taken)) == fp.Snapshot.load(path)
    assert fp.diff_tables(path, NEW, rows=True).rows["id"].to_pylist() == [-3, 2, 4, None]


def test_a_snapshot_with_keys_is_a_plain_one_and_then_a_key_sketch():
    plain = fp.snapshot({"a": [5, 5, 6]}, m=64).to_bytes()[6:-4]
    keys = fp.KeySketch(20, m=64)
    keys.insert([5, 5, 6])

    def stored(sketch):
        part = sketch.to_bytes()[6:-4]
        return add_envelope("snapshot with keys", plain + struct.pack("<I", len(part)) + part)

    assert fp.snapshot({"a": [5, 5, 6]}, m=64, capacity=20).to_bytes() == stored(keys)
    for damaged in (stored(fp.KeySketch(20, m=32)), add_envelope("snapshot with keys", plain)):
        with pytest.raises(ValueError, match="stored snapshot is invalid"):
            fp.Snapshot.from_bytes(damaged)


@pytest.mark.parametrize(("row", "repeats"), [(2**20 - 1, True), (2**20, False)])
def test_a_snapshot_looks_for_repeats_in_the_same_rows_on_any_threads(row, repeats):
    keys = np.arange(2**20 + 300_000)
    keys[row] = 0
    table = pa.Table.from_batches(pa.table({"id": keys}).to_batches(99_991))
    one, many = (fp.snapshot(table, "id", m=64, threads=threads) for threads in (1, 5))
    assert one.to_bytes() == many.to_bytes()
    assert many._summary.repeats == repeats


def test_a_long_id_among_short_ones_is_listed_with_no_doubt():
    taken = fp.snapshot({"id": [96385074, 4006381333931]}, "id", capacity=10)
    diff = fp.diff_tables(taken, {"id": [96385074]}, rows=True)
    assert (diff.rows["id"].to_pylist(), diff.complete, diff.hints) == ([4006381333931], True, ())
