"""Snapshots with `key_bytes` list rows that are gone, and list keys with neither table at hand."""

import datetime as dt
import random
import struct
from collections import Counter
from decimal import Decimal
from uuid import UUID

import dask.dataframe as dd
import pyarrow as pa
import pyarrow.csv
import pytest

import fpcsa_np as fp
import fpcsa_np.dask
from tests import key_model, model

START = dt.datetime(2024, 1, 1)
COLUMNS = {
    "integer": (lambda n: n * 10**15 - 10**17, pa.int64()),
    "unsigned": (lambda n: 2**63 - 50 + n, pa.uint64()),
    "text": (lambda n: [f"{n}", f"0{n}", f"é{n}", f"{10**19 + n}", f"{10**30 + n}"][n % 5], None),
    "bytes": (lambda n: [b"%d" % n, b"\xff%d" % n, b"a%d" % n][n % 3], None),
    "uuid": (lambda n: UUID(int=n * 3**70).bytes, pa.uuid()),
    "float32": (lambda n: n / 10, pa.float32()),
    "float64": (lambda n: n / 4, None),
    "decimal": (lambda n: Decimal(n) / 20, pa.decimal128(12, 2)),
    "date": (lambda n: START.date() + dt.timedelta(n), None),
    "zoned": (lambda n: START + dt.timedelta(hours=n), pa.timestamp("us", "Europe/Oslo")),
    "nanoseconds": (lambda n: n * 500, pa.timestamp("ns")),
    "duration": (lambda n: dt.timedelta(milliseconds=-n), None),
    "time": (lambda n: dt.time(n // 60, n % 60), None),
    "list": (lambda n: [n, None] * (1 + n % 3), None),
    "struct": (lambda n: {"z": f"a{n}", "a": n}, None),
    "map": (lambda n: [{"b": n, "a": None}], pa.list_(pa.map_(pa.string(), pa.int64()))),
    "dictionary": (lambda n: f"a{n}", pa.dictionary(pa.int16(), pa.string())),
}
OPTIONS = {"m": 256, "capacity": 100, "key_bytes": 48}


def table_of(kind, numbers, changed=()):
    make, type_ = COLUMNS[kind]
    values = [n + 1 if n in changed else n for n in numbers]
    return pa.table({"k": pa.array(map(make, numbers), type_), "v": values})


def listed(diff, *columns):
    rows = diff.rows.select(["_change", *columns]).to_pylist()
    return Counter(
        repr(tuple(map(same_scale, row.values()))) for row in rows if row["_change"] != "old"
    )


def same_scale(value):
    return value.normalize() if isinstance(value, Decimal) else value


@pytest.mark.parametrize("key", [["k"], ["v", "k"], None])
@pytest.mark.parametrize("kind", COLUMNS)
def test_snapshots_list_what_the_tables_do(kind, key):
    rng = random.Random(kind)
    old = table_of(kind, rng.sample(range(200), 185))
    new = table_of(kind, rng.sample(range(200), 185), changed=rng.sample(range(200), 10))
    exact = fp.diff_tables(old, new, key, rows=True)
    stored = [fp.Snapshot.from_bytes(fp.snapshot(x, key, **OPTIONS).to_bytes()) for x in (old, new)]
    for sides in (stored, (stored[0], new)):
        diff = fp.diff_tables(*sides, rows=True)
        assert listed(diff, *key or "kv") == listed(exact, *key or "kv")
        assert (diff.complete, diff.hints, diff.differing) == (True, (), exact.differing)
        assert (diff.added, diff.removed, diff.changed) == (
            exact.added,
            exact.removed,
            exact.changed,
        )
    added = fp.diff_tables(old, stored[1], rows=True)
    assert {row for row in listed(added, *key or "kv") if "added" in row} == {
        row for row in listed(exact, *key or "kv") if "added" in row
    }


def test_two_snapshots_give_the_key_and_the_columns_that_changed():
    old = {"id": ["a", "b", "c", None], "x": [1, 2, 3, 4], "y": [1, 2, 3, 4]}
    new = {"id": ["b", "c", "d"], "x": [2, 3, 4], "y": [0, 3, 4]}
    diff = fp.diff_tables(*(fp.snapshot(t, "id", **OPTIONS) for t in (old, new)), rows=True)
    assert [tuple(row.values()) for row in diff.rows.to_pylist()] == [
        ("removed", "a", []),
        ("new", "b", ["y"]),
        ("added", "d", []),
        ("removed", None, []),
    ]
    assert "changed  b     ? -> ?" in str(diff)
    same = fp.snapshot(old, "id", **OPTIONS)
    equal = fp.diff_tables(same, same, rows=True)
    assert (equal.equal, equal.complete, len(equal.rows)) == (True, True, 0)


def test_copies_of_whole_rows_are_listed():
    old, new = ({"a": list(text), "b": [True] * len(text)} for text in ("xxxy", "yyxz"))
    diff = fp.diff_tables(*(fp.snapshot(t, **OPTIONS) for t in (old, new)), rows=True)
    assert diff.rows == fp.diff_tables(old, new, rows=True).rows


def test_a_csv_and_its_typed_copy_have_the_same_bytes(tmp_path):
    typed = table_of("decimal", range(50)).append_column("d", table_of("date", range(50))["k"])
    pyarrow.csv.write_csv(typed, path := tmp_path / "copy.csv")
    assert fp.snapshot(path, like=typed, **OPTIONS) == fp.snapshot(typed, **OPTIONS)


def test_a_struct_and_a_map_in_any_order_cancel():
    type_ = pa.map_(pa.string(), pa.int64())
    structs = {"k": [{"a": 1, "b": 2, "c": None}, {"a": 5, "b": None, "c": 6}]}
    maps = {"k": pa.array([[("b", 2), ("a", 1)]], type_)}
    diff = fp.diff_tables(*(fp.snapshot(t, **OPTIONS) for t in (structs, maps)), rows=True)
    assert (diff.rows["k"].to_pylist(), diff.complete) == ([{"a": 5, "c": 6}], True)


def test_the_parts_of_a_table_add_up_and_dask_lists_the_same():
    table = table_of("unsigned", range(100))
    parts = [fp.snapshot(part, "k", **OPTIONS) for part in (table[:10], table[10:])]
    whole = fp.snapshot(table, "k", **OPTIONS)
    assert sum(parts) == whole
    frame = dd.from_pandas(table[:95].to_pandas(), npartitions=3)
    assert fpcsa_np.dask.diff_tables(whole, frame, rows=True).rows["k"] == table[95:]["k"]
    with pytest.raises(ValueError, match="differ in key_bytes: 48 and none"):
        whole + fp.snapshot(table, "k", m=256, capacity=100)


def test_a_key_that_may_be_negative_or_unsigned_is_not_called_complete():
    old = fp.snapshot({"k": ["-5", str(2**64 - 7), "x"]}, "k", **OPTIONS)
    diff = fp.diff_tables(old, {"k": ["-5", "x"]}, rows=True)
    assert not diff.complete
    assert "may stand for 2^64 more" in diff.hints[-1]
    assert fp.diff_tables(old, {"k": ["-5", str(2**64 - 7)]}, rows=True).complete


def test_a_repeated_key_is_listed_but_not_counted_exactly():
    old, new = {"k": ["a", "a", "b"], "v": [1, 2, 3]}, {"k": ["a", "a", "b"], "v": [4, 5, 3]}
    with pytest.warns(fp.AccuracyWarning, match="not unique"):
        diff = fp.diff_tables(*(fp.snapshot(t, "k", **OPTIONS) for t in (old, new)), rows=True)
    assert (diff.rows["k"].to_pylist(), diff.complete) == (["a"], False)


def suggested(diff, name):
    return int(" ".join(diff.hints).partition(f"`{name}=")[2].partition("`")[0])


def test_following_the_hints_ends_in_the_whole_list():
    old = {"k": [f"user-{n}" for n in range(3000)]}
    new, options = {"k": old["k"][:1500]}, {"capacity": 10, "m": 256}
    diff = fp.diff_tables(fp.snapshot(old, "k", **options), new, rows=True)
    assert (suggested(diff, "key_bytes"), diff.complete) == (9, False)
    options |= {"capacity": suggested(diff, "capacity"), "key_bytes": 4}
    with pytest.warns(UserWarning, match="too long for `key_bytes=4`.*`key_bytes=9` would hold"):
        diff = fp.diff_tables(fp.snapshot(old, "k", **options), new, rows=True)
    assert "1,500 of the snapshot's rows are counted but not listed" in diff.hints[0]
    assert (diff.removed.estimate, diff.complete) == (1500, False)
    options["key_bytes"] = suggested(diff, "key_bytes")
    diff = fp.diff_tables(fp.snapshot(old, "k", **options), new, rows=True)
    assert (diff.rows["k"].to_pylist(), diff.complete) == (old["k"][1500:], True)


def test_a_key_that_does_not_fit_is_listed_from_a_table_as_the_warning_says():
    with pytest.warns(UserWarning, match="only from a table that still has them"):
        old = fp.snapshot({"k": ["abcde"], "v": [1]}, "k", capacity=10, key_bytes=4)
    diff = fp.diff_tables(old, {"k": ["abcde"], "v": [2]}, rows=True)
    assert diff.rows["k"].to_pylist() == ["abcde"]


def test_past_the_capacity_two_snapshots_list_a_true_sample():
    old, new = table_of("uuid", range(2000)), table_of("uuid", range(500, 2500), range(0, 2500, 4))
    diff = fp.diff_tables(*(fp.snapshot(t, "k", **OPTIONS) for t in (old, new)), rows=True)
    assert not diff.complete
    assert 100 < len(diff.rows) < 1375 < suggested(diff, "capacity")
    assert listed(diff, "k") < listed(fp.diff_tables(old, new, "k", rows=True), "k")


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"key_bytes": None}, "take both with `capacity=` and `key_bytes=`"),
        ({"key_bytes": 9}, "differ in key_bytes: 48 and 9"),
        ({"capacity": 9}, "differ in capacity: 100 and 9"),
    ],
)
def test_snapshots_of_unlike_sizes_count_but_do_not_list(other, message):
    old, new = fp.snapshot({"k": [1]}, **OPTIONS), fp.snapshot({"k": [2]}, **OPTIONS | other)
    assert round(fp.diff_tables(old, new).differing.estimate) == 2
    with pytest.raises(ValueError, match=message):
        fp.diff_tables(old, new, rows=True)


def part(data):
    return struct.pack("<I", len(data)) + data


@pytest.mark.filterwarnings("ignore:some keys are too long")
def test_the_stored_bytes_are_the_models():
    rows = [{"b": "x", "a": [1, -2], "v": 5}, {"b": "too long for it", "a": [], "v": None}]
    reference = key_model.KeySketch(3, 16, 7, key_bytes=12)
    for row in rows:
        key = model.chain(model.COLUMNS, model.chain(model.LIST, *row["a"]), model.key_of(row["b"]))
        word = model.chain(model.COLUMNS, model.NULL if row["v"] is None else row["v"])
        weight = ((word + 2**63) % 2**64 - 2**63) >> 33 | 1
        reference.add(key, (row["a"], row["b"]), weight, row_count=[1])
    table, key = pa.Table.from_pylist(rows), ["b", "a"]
    plain = fp.snapshot(table, key, m=16, seed=7).to_bytes()[6:-4]
    expected = model.seal(plain + part(reference.payload()) + part(b"\x01\x00"), kind=6)
    assert fp.snapshot(table, key, m=16, seed=7, capacity=3, key_bytes=12).to_bytes() == expected


def test_damage_behind_a_good_checksum_is_refused():
    stored = fp.snapshot({"k": ["a", "b"]}, "k", m=16, capacity=1, key_bytes=1)
    payload = stored.to_bytes()[6:-4]
    damaged = [payload[:length] for length in range(len(payload))]
    damaged += [payload[:-5] + part(signs) for signs in (b"", b"\x04", b"\0\0")]
    for data in damaged:
        with pytest.raises(ValueError, match="the stored snapshot is invalid"):
            fp.Snapshot.from_bytes(model.seal(data, kind=6))
    miscounted = fp.Snapshot.from_bytes(model.seal(struct.pack("<Q", 1) + payload[8:], kind=6))
    with pytest.raises(ValueError, match="count of rows disagrees"):
        fp.diff_tables(miscounted, stored, rows=True)


@pytest.mark.parametrize(
    ("new", "options", "message"),
    [
        ({"k": ["x"], "z": [1], "b": [2]}, {"rename": {"a": "z"}}, "`rename=` changes the order"),
        ({"k": ["x"], "a": [1], "b": [2], "c": [3]}, {}, "only if all of its columns"),
    ],
)
def test_two_snapshots_that_hashed_their_rows_differently_say_why(new, options, message):
    sides = [fp.snapshot(t, "k", **OPTIONS) for t in ({"k": ["x"], "a": [1], "b": [2]}, new)]
    with pytest.raises(ValueError, match=message):
        fp.diff_tables(*sides, rows=True, **options)


def test_a_copy_that_made_unsigned_keys_signed_is_not_called_complete():
    old, new = pa.table({"k": pa.array([1, 2**64 - 2], pa.uint64())}), pa.table({"k": [1, -2]})
    assert fp.diff_tables(old, new, "k", rows=True).differing.estimate == 2
    for other in (new, fp.snapshot(new, "k", **OPTIONS)):
        diff = fp.diff_tables(fp.snapshot(old, "k", **OPTIONS), other, rows=True)
        assert not diff.complete
        assert "2^64 apart are taken as equal" in diff.hints[-1]


@pytest.mark.parametrize(
    "values",
    [
        [["7", "a"], None, [None, "8"]],
        [[b"7", b"a"], [b"\xff"]],
        [[Decimal("1.0"), Decimal("1.5"), Decimal("1.1")]],
        [{"zip": "10115", "tags": ["7"]}, {"zip": "SW1A", "tags": ["a"]}],
    ],
)
def test_nested_values_take_the_type_of_their_neighbours(values):
    table = pa.table({"k": values})
    sides = [fp.snapshot(t, **OPTIONS) for t in (table, table.slice(0, 0))]
    rows = fp.diff_tables(*sides, rows=True).rows["k"].to_pylist()
    assert len(rows) == len(values)
    assert all(value in rows for value in values)


def test_keys_that_repeat_across_added_snapshots_are_not_called_complete():
    keys = [f"k{n}" for n in range(90)]
    first, second = (fp.snapshot({"k": keys, "v": [v] * 90}, "k", **OPTIONS) for v in (1, 2))
    with pytest.warns(fp.AccuracyWarning, match="not unique"):
        diff = fp.diff_tables(first + second, first, rows=True)
    assert not diff.complete
    assert any("not unique" in hint for hint in diff.hints)
