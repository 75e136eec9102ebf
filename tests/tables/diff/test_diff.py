import datetime as dt
import math
import pickle
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp

TYPED = pa.table(
    {
        "id": pa.array([1, 2, 3], pa.int16()),
        "name": ["ann", "", None],
        "ratio": [0.1, 1e-7, None],
        "narrow": pa.array([0.1, 2.5, None], pa.float32()),
        "price": [Decimal("1.10"), Decimal("-3.00"), None],
        "flag": [True, False, None],
        "day": [dt.date(2024, 2, 29), None, dt.date(1900, 1, 1)],
        "at": pa.array([0, 1_700_000_000_123, None], pa.timestamp("ms", "Europe/Oslo")),
        "clock": [dt.time(1, 2, 3), None, dt.time(0)],
    }
)


def rounded(diff):
    return [round(count.estimate) for count in (diff.added, diff.removed, diff.changed)]


def by_column(diff):
    return {name: round(count.estimate) for name, count in diff.columns.items()}


@pytest.fixture
def csv(tmp_path):
    pa.csv.write_csv(TYPED, tmp_path / "typed.csv")
    return tmp_path / "typed.csv"


@pytest.mark.parametrize("key", [None, "id", ["name", "id"]])
def test_equal_tables_give_exactly_zero_in_any_order_and_form(key, csv, tmp_path):
    shuffled = TYPED.take([2, 0, 1]).select(TYPED.column_names[::-1])
    shuffled = shuffled.rename_columns([f" {name.upper()}" for name in shuffled.column_names])
    pq.write_table(TYPED, tmp_path / "typed.parquet")
    stored = pickle.loads(pickle.dumps(fp.snapshot(shuffled, key)))
    forms = [shuffled, TYPED.to_pandas(), pl.from_arrow(TYPED), tmp_path / "typed.parquet", stored]
    for form in forms:
        for other in (TYPED, csv, fp.snapshot(csv, key, like=form)):
            assert fp.diff_tables(form, other, key).equal
            assert fp.diff_tables(other, form, key).differing == fp.Count(0, 0, 0)


def test_a_hundred_rows_in_ten_million_are_found_from_snapshots_alone(tmp_path):
    ids = np.arange(10**7)
    amounts = ids % 1000
    fp.snapshot({"id": ids, "amount": amounts}, "id").save(tmp_path / "old")
    amounts[:: 10**5] += 1
    fp.snapshot({"id": ids, "amount": amounts}, "id").save(tmp_path / "new")
    diff = fp.diff_tables(tmp_path / "old", tmp_path / "new")
    assert diff.added == diff.removed == fp.Count(0, 0, 0)
    assert diff.changed == diff.differing == diff.columns["amount"]
    assert diff.changed.estimate == pytest.approx(100, abs=3)


@pytest.mark.parametrize(
    ("edit", "changed"),
    [
        (lambda t: t["n"].__setitem__(5, -1), {"n": 1}),
        (lambda t: t["n"].__setitem__(slice(2), [1, 0]), {"n": 2}),
        (lambda t: t["n"].__setitem__(slice(256), range(2**24, 2**24 + 256)), {"n": 256}),
        (lambda t: (t["a"].__setitem__(0, "a"), t["b"].__setitem__(0, "bc")), {"a": 1, "b": 1}),
        (lambda t: t["e"].__setitem__(9, None), {"e": 1}),
    ],
    ids=["one cell", "swapped", "same amount added", "text moved", "null for empty"],
)
def test_changes_that_defeat_a_checksum_are_found(edit, changed):
    def table():
        texts = {"a": ["ab"] * 999, "b": ["c"] * 999, "e": [""] * 999}
        return {"id": list(range(999)), "n": list(range(999)), **texts}

    new, rows = table(), max(changed.values())
    edit(new)
    keyed, keyless = fp.diff_tables(table(), new, "id"), fp.diff_tables(table(), new)
    assert by_column(keyed) == pytest.approx(dict.fromkeys("nabe", 0) | changed, rel=0.03)
    assert rounded(keyed) == pytest.approx([0, 0, rows], rel=0.03)
    assert keyless.differing.estimate == pytest.approx(2 * rows, rel=0.03)
    assert (keyless.added, keyless.columns, keyed.hints, keyless.hints) == (None, {}, (), ())


def test_copies_and_empty_tables_count():
    assert round(fp.diff_tables({"a": [1, 1, 2]}, {"a": [1, 2]}).differing.estimate) == 1
    assert round(fp.diff_tables(TYPED[:0], TYPED[:1]).differing.estimate) == 1
    assert rounded(fp.diff_tables({"id": [], "n": []}, {"id": [1], "n": [2]}, "id")) == [1, 0, 0]
    assert rounded(fp.diff_tables({"id": [None, 1]}, {"id": [1]}, "id")) == [0, 1, 0]
    assert fp.diff_tables(TYPED[:0], TYPED[:0], "id").equal


def test_counts_are_unbiased_and_covered_while_rows_come_and_go():
    ids, seeds, results = np.arange(20_000), 100, []
    old = {"id": ids[:17_000], "same": ids[:17_000], "n": np.zeros(17_000)}
    new = {"id": ids[1000:], "same": ids[1000:], "n": ids[1000:] < 1500}
    for seed in range(seeds):
        diff = fp.diff_tables(fp.snapshot(old, "id", m=512, seed=seed), new)
        assert diff.columns["same"].estimate == 0
        counts = diff.added, diff.removed, diff.changed, diff.differing
        results.append([(count.estimate, count.low, count.high) for count in counts])
    estimates, lows, highs = np.moveaxis(results, 2, 0)
    truth = np.array([3000, 1000, 500, 4500])
    assert (
        abs(estimates.mean(axis=0) - truth) < 4 * estimates.std(axis=0) / math.sqrt(seeds)
    ).all()
    covered = ((lows <= truth) & (truth <= highs)).mean(axis=0)
    assert covered.min() > 0.95 - 4 * math.sqrt(0.95 * 0.05 / seeds)


def test_nested_values_are_compared_by_content():
    old = {"id": [1, 2, 3, 4], "v": [[1, 2], [], None, [3]], "s": [{"a": 1, "b": [2]}] * 4}
    new = {"id": [1, 2, 3, 4], "v": [[2, 1], None, None, [3]], "s": [{"b": [2], "a": 1}] * 4}
    assert by_column(fp.diff_tables(old, pl.DataFrame(new), "id")) == {"v": 2, "s": 0}
    maps = [pa.array([[("k", n)], None], pa.map_(pa.string(), pa.int8())) for n in (1, 2)]
    assert round(fp.diff_tables({"m": maps[0]}, {"m": maps[1]}).differing.estimate) == 2


@pytest.mark.parametrize("stored", [False, True])
def test_columns_on_one_side_are_reported_and_left_out(stored):
    old, new = {"id": [1, 2], "n": [1, 2], "gone": [0, 0]}, {"id": [1, 2], "n": [1, 3], "x": [5, 5]}
    diff = fp.diff_tables(fp.snapshot(old, "id") if stored else old, new, "id")
    assert (diff.only_in_old, diff.only_in_new, by_column(diff)) == (("gone",), ("x",), {"n": 1})
    assert rounded(diff) == [0, 0, 1]
    wider = fp.diff_tables(fp.snapshot(old) if stored else old, old | {"x": [1, 2]})
    assert (wider.differing.estimate, wider.equal) == (0, False)


def test_a_key_that_is_not_unique_gets_a_warning_and_hides_no_change():
    old, new = ({"id": [1, 1], "a": [1, 2], "b": b} for b in ([1, 2], [2, 1]))
    with pytest.warns(fp.AccuracyWarning, match="key 'id' is not unique"):
        assert rounded(fp.diff_tables(old, new, "id")) == [0, 0, 1]
    late = {"id": np.arange(2**21) % (2**20 + 5)}
    with pytest.warns(fp.AccuracyWarning, match="not unique in the new table"):
        fp.diff_tables({"id": [1]}, late, "id")


def test_differences_in_nearly_every_row_get_a_hint():
    old = pd.DataFrame({"id": [f"k{i}" for i in range(50)], "city": "Oslo", "n": 1})
    new = old.assign(city="OSLO")
    assert fp.diff_tables(old, new, "id").hints == (
        "column 'city' differs in nearly every row: check its formatting",
    )
    assert "every row" in fp.diff_tables(old, new).hints[0]
    assert "every key" in fp.diff_tables(old, old.assign(id=old.id + " "), "id").hints[0]


def test_types_that_cannot_be_reconciled_are_named(csv):
    with pytest.raises(ValueError, match=r"'a' \(float64 and text\), 'b' \(date and integer\)"):
        fp.diff_tables({"a": [0.5], "b": [dt.date.min]}, {"a": ["x"], "b": [1]})
    with pytest.raises(ValueError, match=r"'ratio' \(untyped and float64\).*like="):
        fp.diff_tables(fp.snapshot(csv), TYPED)
    with pytest.raises(ValueError, match=r"column 'name'.*'ann'"):
        fp.diff_tables(csv, {"name": [1.5]})


@pytest.mark.parametrize(
    ("old", "new", "key", "message"),
    [
        (lambda: TYPED, lambda: TYPED, "nope", "no key column 'nope'; its columns are 'id'"),
        (lambda: {"a": [1]}, lambda: {"b": [1]}, None, "share no column"),
        (lambda: fp.snapshot(TYPED), lambda: TYPED, "id", "taken with no key"),
        (lambda: fp.snapshot(TYPED, "id"), lambda: fp.snapshot(TYPED, "day"), None, "the key"),
        (lambda: fp.snapshot(TYPED), lambda: TYPED.drop(["day"]), None, "lacks its columns 'day'"),
        (lambda: fp.snapshot(TYPED), lambda: fp.snapshot(TYPED, m=64), None, "m: 4096 and 64"),
    ],
)
def test_sides_that_cannot_be_compared_say_why(old, new, key, message):
    with pytest.raises(ValueError, match=message):
        fp.diff_tables(old(), new(), key)


@pytest.mark.parametrize("dtype", [pl.Object, pl.Int128])
def test_polars_columns_that_arrow_cannot_carry_are_compared_by_value(dtype):
    def column(*texts):
        return pl.Series("a", [int(text) for text in texts], dtype=dtype)

    old = pl.DataFrame([column("1000", "2000")])
    assert fp.diff_tables(old, {"a": column("2000", "1000")}).equal
    assert round(fp.diff_tables(old, {"a": [1000, 2000, 3000]}).differing.estimate) == 1


def test_two_columns_of_one_name_are_refused():
    with pytest.raises(ValueError, match="2 columns named 'a'"):
        fp.diff_tables(pa.table([[1], [2]], names=["a", "a"]), {"a": [1]})


def test_no_more_rows_differ_than_there_are_keys():
    for start in range(0, 400_000, 50_000):
        ids = np.arange(start, start + 50_000)
        diff = fp.diff_tables({"id": ids, "a": ids}, {"id": ids, "a": ids + 1}, "id")
        assert diff.differing.low <= diff.differing.high <= 50_000


@pytest.mark.parametrize("kind", [pd.Timestamp, pd.Timedelta])
@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: [x], lambda x: {"at": x}])
def test_python_objects_keep_their_nanoseconds(kind, wrap):
    def table(ticks):
        return {"v": [wrap(kind(ticks)), None]}

    assert not fp.diff_tables(table(1), table(2)).equal
    assert fp.diff_tables(table(1), pd.DataFrame(table(1))).equal


@pytest.mark.parametrize("column", [np.array([1], "M8[ps]")])
def test_times_that_would_be_rounded_are_refused(column):
    with pytest.raises(ValueError, match="column 'v'"):
        fp.snapshot({"v": column})


@pytest.mark.parametrize("dtype", ["M8[10ms]", "M8[h]", ">M8[s]", "M8[W]", "m8[D]", "m8[ps]"])
def test_numpy_times_of_any_unit_keep_their_value(dtype):
    column = np.array([3000, "NaT"], dtype)
    assert fp.diff_tables({"v": column}, {"v": column.astype(f"{column.dtype.kind}8[ns]")}).equal


def test_structs_and_maps_are_compared_by_name():
    def differing(old, new, type_=None):
        sides = ({"id": range(len(x)), "v": pa.array(x, type_)} for x in (old, new))
        return round(fp.diff_tables(*sides, "id").differing.estimate)

    assert differing([{"lat": 1, "lon": 2}], [{"x": 1, "y": 2}]) == 1
    assert differing([{"a": 1, "b": 2}], [{"b": 1, "a": 2}]) == 1
    assert differing([{"a": 1}] * 9, [{"a": 1}] * 8 + [{"a": 1, "b": 2}]) == 1
    assert differing([{"a": None}], [None]) == 1
    old = [{"a": 1, "b": 2}, None, {"a": 1, "b": 2}, {}, {"a": None}]
    new = [{"b": 2, "a": 1}, None, {"a": 2, "b": 1}, None, {}]
    assert differing(old, new, pa.map_(pa.string(), pa.int8())) == 3


def test_a_column_with_no_values_compares_with_any_type(tmp_path):
    (tmp_path / "t.jsonl").write_text('{"id": 0, "v": null}\n')
    assert (
        round(fp.diff_tables(tmp_path / "t.jsonl", {"id": [0], "v": [1.5]}, "id").changed.high) == 1
    )
    one = {"id": [0], "v": ["text"]}
    assert fp.diff_tables(
        pd.DataFrame({"id": [], "v": []}), one, "id"
    ).added.estimate == pytest.approx(1, abs=0.01)
    assert fp.diff_tables(pd.DataFrame({"id": [0], "v": [np.nan]}), one, "id").changed.estimate == 1


@pytest.mark.parametrize(
    ("value", "dtype"),
    [(dt.time(1), pl.Time), (dt.datetime(2020, 1, 1), pl.Datetime), ("a", pl.Categorical)],
)
def test_a_dict_may_hold_polars_series(value, dtype):
    assert fp.diff_tables({"v": pl.Series([value, None], dtype=dtype)}, {"v": [value, None]}).equal


def test_two_duckdb_relations_may_share_a_connection():
    connection = duckdb.connect()
    old, new = (connection.sql(f"SELECT * FROM range({rows})") for rows in (5000, 5003))
    assert round(fp.diff_tables(old, new).differing.estimate) == 3


def test_snapshots_are_equal_when_their_bytes_are():
    assert fp.Snapshot.from_bytes(fp.snapshot(TYPED).to_bytes()) == fp.snapshot(TYPED)
    assert fp.snapshot(TYPED[1:]) != fp.snapshot(TYPED)


@pytest.mark.parametrize("rows", [False, True])
def test_equal_tables_say_so_in_text_and_in_a_notebook(rows):
    table = {"id": [1], "a": [2]}
    same, narrower = (fp.diff_tables(table, x, "id", rows=rows) for x in (table, {"id": [1]}))
    assert str(same).startswith("rows")
    assert str(same).endswith("\n\nthe tables are equal")
    assert "<p>the tables are equal</p>" in same._repr_html_()
    assert "<table" not in same._repr_html_()
    assert "equal" not in str(narrower) + narrower._repr_html_()
