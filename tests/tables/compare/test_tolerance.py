"""`diff_tables(tolerance=)`."""

import math
import random
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest

import fpcsa_np as fp
from fpcsa_np.tables.diff import passes

INF, NAN, BIG = math.inf, math.nan, 2**62


def changed(old, new, tolerance):
    """The places at which two columns differ."""
    sides = [{"id": range(len(x)), "x": x} for x in (old, new)]
    diff = fp.diff_tables(*sides, "id", rows=True, tolerance=tolerance)
    return diff.rows["id"].to_pylist()[::2]


def decimals(*texts):
    return [Decimal(text) for text in texts]


@pytest.mark.parametrize(
    ("old", "new", "tolerance"),
    [
        ([1.0, 1.0], [1.1, math.nextafter(1.1, 2)], 0.1),
        ([1.0, 1.0], [1 + 2**-30, 1 + 2**-30 + 2**-52], 2**-30),
        ([0.0, -1e-300], [0.5, 0.5], 0.5),
        ([1e300, 1e300], [1e300, math.nextafter(1e300, 0)], 1),
        ([0.0, 0.0], [5e-324, 1e-323], 5e-324),
        (np.float32([1, 1]), np.float32([1.1, 1.1000001]), 0.1),
        (np.float16([1, 1]), np.float16([1.1, 1.101]), 0.1),
        ([BIG, BIG], [BIG + 1, BIG + 2], 1),
        ([BIG, BIG], [-BIG, -BIG - 1], 2 * BIG),
        ([BIG + 1, BIG + 2], [float(BIG)] * 2, 1),
        (decimals("1", "1"), decimals("1.3", "1.3000000000000000000000000000001"), 0.3),
        (decimals("1e30", "1e30"), decimals(f"{10**30}.01", f"{10**30}.02"), Decimal("0.01")),
        (decimals("4.99", "4.99"), [5.0, 5.000000000000001], 0.01),
        (["1", "1"], ["1.10", "1.1000000000000000000001"], {"x": 0.1}),
        (["0.1", "0.1"], ["1e-1", "0.1000000000000000000001"], {"x": 0}),
        (["1e300", "1e-300"], ["10e299", "0"], {"x": 0}),
        (["1.50", "2"], [1.5, 2.1], {"x": 0}),
        (pa.array([1, 1]).dictionary_encode(), [3, 4], np.int64(2)),
    ],
)
def test_the_bound_is_inside_and_the_next_number_is_not(old, new, tolerance):
    assert changed(old, new, tolerance) == changed(new, old, tolerance) == [1]


@pytest.mark.parametrize("spell", [lambda x: x, lambda x: None if x is None else str(x)])
def test_null_and_infinity_are_close_only_to_themselves(spell):
    old = [None, NAN, INF, 0.0, None, NAN, INF, INF, 1.7e308]
    new = [NAN, NAN, INF, -0.0, 0.0, 0.0, -INF, 1e308, -1.7e308]
    sides = ([spell(x) for x in side] for side in (old, new))
    assert changed(*sides, {"x": 1e200}) == [4, 5, 6, 7, 8]


@pytest.mark.parametrize("kind", [float, Decimal, str])
@pytest.mark.parametrize("places", [0, 2, 9])
def test_random_numbers_near_the_bound_agree_with_fractions(kind, places):
    rng, unit = random.Random(places), Decimal(1).scaleb(-places)
    old = [rng.randrange(-(size := 10 ** rng.randrange(1, 14)), size) * unit for _ in range(3000)]
    new = [x + rng.randrange(-5, 6) * unit for x in old]
    apart = [abs(Fraction(a) - Fraction(b)) > 3 * unit for a, b in zip(old, new, strict=True)]
    found = changed(list(map(kind, old)), list(map(kind, new)), {"x": float(3 * unit)})
    assert found == np.flatnonzero(apart).tolist()


def test_noise_far_below_the_tolerance_fetches_few_rows(monkeypatch):
    fetched, fetch = [], passes.Passes.fetch
    monkeypatch.setattr(passes.Passes, "fetch", lambda *a: fetched.append(len(a[1])) or fetch(*a))
    prices = np.arange(100_000) / 100
    noisy = prices + np.random.default_rng(0).normal(0, 1e-9, len(prices))
    noisy[7] += 1
    assert changed(prices, noisy, 0.01) == [7]
    assert max(fetched) < 5


def test_a_tolerance_gives_exact_counts_without_rows_and_may_differ_by_column():
    old = {"id": [1.0, 2.0], "a": [1.0, 1.0], "b": [1, 1], "on": [True, True], "text": ["1", "1"]}
    new = {"id": [1.0, 2.0], "a": [1.4, 3.0], "b": [2, 1], "on": [True, False], "text": ["1", "2"]}
    diff = fp.diff_tables(old, new, "id", tolerance={None: 1, "B": 0})
    assert [count.high for count in diff.columns.values()] == [1, 1, 1, 1]
    assert (diff.rows, diff.changed) == (None, fp.Count(2, 2, 2))
    rows = fp.diff_tables(old, new, "id", tolerance=1, rows=True).rows
    assert rows["_changed"].to_pylist() == [["a", "on", "text"]] * 2


@pytest.mark.filterwarnings("ignore:the key .* is not unique")
def test_rows_that_share_a_key_find_their_close_partners():
    old = {"id": [1] * 4, "x": [10.0, 20.0, 30.0, 40.0], "tag": ["a", "a", "a", "b"]}
    new = {"id": [1] * 3, "x": [39.1, 30.9, 20.9], "tag": ["b", "a", "a"]}
    rows = fp.diff_tables(old, new, "id", tolerance=1, rows=True).rows
    assert (rows["_change"].to_pylist(), rows["x"].to_pylist()) == (["removed"], [10.0])


def test_a_tolerance_of_0_reads_two_csv_files_as_numbers_even_in_the_key(tmp_path):
    (old := tmp_path / "old.csv").write_text("id,x\n1,123.3\n2,1.5\n")
    (new := tmp_path / "new.csv").write_text("id;x\n1,0;123,30\n2,0;1,5\n")
    for key in ("id", None):
        assert "tolerance=" in fp.diff_tables(old, new, key).hints[0]
        assert fp.diff_tables(old, new, key, tolerance={"x": 0, "id": 0}).equal
    assert "had no effect" in fp.diff_tables(old, new, "id", tolerance=1).hints[-1]


@pytest.mark.parametrize(
    ("key", "tolerance", "message"),
    [
        ("id", {"nope": 1}, "no column 'nope'"),
        ("id", {"on": 1}, "holds boolean"),
        ("id", {"id": 1}, "exact key"),
        (None, 1, "exact key"),
        ("id", -1, "at least 0"),
        ("id", NAN, "finite"),
        ("id", "1", "must be a number"),
    ],
)
def test_a_tolerance_that_cannot_apply_is_an_error(key, tolerance, message):
    table = {"id": [1], "x": [1.5], "on": [True]}
    with pytest.raises((ValueError, TypeError), match=message):
        fp.diff_tables(table, table, key, tolerance=tolerance)


def test_a_snapshot_takes_no_tolerance():
    table = {"id": [1], "x": [1.5]}
    with pytest.raises(ValueError, match="needs both tables"):
        fp.diff_tables(fp.snapshot(table, "id", capacity=9), table, tolerance=1)


def test_text_against_numbers_is_refused_with_the_tolerance_that_settles_it():
    old, new = {"id": [1], "a": ["4.99"]}, {"id": [1], "a": [4.99]}
    with pytest.raises(ValueError, match=r"`tolerance=\{'a': 0\}` reads its text as numbers"):
        fp.diff_tables(old, new, "id")
    assert fp.diff_tables(old, new, "id", tolerance={"a": 0}).equal


@pytest.mark.parametrize("dtype", ["f4", "f2"])
def test_a_narrow_float_is_close_to_a_numeral_whatever_the_other_rows_hold(dtype):
    for neighbour in "2", "2.00000001234", str(2**53 + 1):
        assert changed(np.array([8.7, 1], dtype), ["8.71", neighbour], {"x": 0.01}) == [1]
    assert changed(np.array([8.7, 1], dtype), ["8.72", "2.00000001234"], {"x": 0.01}) == [0, 1]


def test_an_unsigned_number_is_not_close_to_the_negative_one_with_its_bits():
    assert changed(np.array([2**63, 2**64 - 1], "u8"), [-(2**63), -1], 1) == [0, 1]


@pytest.mark.parametrize(
    ("old", "new", "hinted"),
    [
        ([[1.0]], [[1.0000001]], True),
        ([{"a": {"b": 1.0}}], [{"a": {"b": 1.0000001}}], True),
        (pa.array(["[1.0]"], pa.json_()), pa.array(["[1.0000001]"], pa.json_()), True),
        ([1.0, "a"], [1.0000001, "a"], True),
        ([[1.0]], [[1.0]], False),
        ([["a1"]], [["a2"]], False),
        (['["a1"]'], ['["a2"]'], False),
    ],
)
def test_numbers_that_the_tolerance_does_not_reach_get_a_hint(old, new, hinted):
    sides = [{"id": range(len(x)), "x": x, "y": [0.5] * len(x)} for x in (old, new)]
    hints = fp.diff_tables(*sides, "id", tolerance=1e-6).hints
    assert ["`tolerance=` does not apply" in hint for hint in hints] == ([True] if hinted else [])
    assert fp.diff_tables(*sides, "id").hints == ()
