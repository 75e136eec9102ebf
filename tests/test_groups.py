import copy
import datetime as dt
import enum
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fpcsa_np as fp
from tests.support import DEFAULT, ONE_OF_EACH_KIND, sketch_of


class Colour(enum.StrEnum):
    RED = "red"


@pytest.fixture
def short_slices(monkeypatch):
    monkeypatch.setattr("fpcsa_np.groups.SLICE", 500)
    monkeypatch.setattr("fpcsa_np.groups._UPDATES_PER_THREAD", 500)
    monkeypatch.setattr("fpcsa_np.engine.groups.store._WORKER_PENDING", 700)
    monkeypatch.setattr("fpcsa_np.engine.groups.workers._MIN_UPDATES", 600)
    monkeypatch.setattr("fpcsa_np.engine.groups.workers._MAX_BLOCK_BYTES", 5000)


def events(length=6000, groups=40, seed=0):
    """Groups of very unequal sizes, whose keys repeat and often cancel."""
    rng = np.random.default_rng(seed)
    skewed = (groups ** rng.random(length)).astype(int)
    return skewed, rng.integers(0, length // 4, length), rng.integers(-1, 2, length)


def test_batches_with_too_many_groups_for_blocks_add_up_with_the_others(short_slices, monkeypatch):
    monkeypatch.setattr("fpcsa_np.engine.groups.workers._SAMPLE", 100)
    groups, keys, values = events(groups=10)
    groups[4000:] = np.arange(2000) % 700
    grouped = fp.sketch_by(groups, keys, values, m=70, threads=1)
    assert len(grouped) == 700
    for group in (1, 9, 699):
        assert grouped[group] == sketch_of(keys[groups == group], values[groups == group], m=70)


def assert_agrees(grouped, confidence=0.95):
    table = grouped.estimates(confidence)
    expected = [[s.estimate(), *s.interval(confidence)] for s in grouped.values()]
    assert pytest.approx(np.array(expected), rel=1e-6) == np.array(table.columns[-3:]).T


@pytest.mark.parametrize("order", ONE_OF_EACH_KIND)
def test_each_group_equals_its_own_sketch_in_every_field(order, short_slices):
    groups, keys, values = events()
    groups[-3:], values[:99] = 99, min(order - 1, 2**40)
    grouped = fp.sketch_by(groups, keys, values, field=order, m=70, threads=3)
    grouped.update(groups[:50], keys[:50], -1)
    grouped -= fp.sketch_by(groups[:2000], keys[:2000], field=order, m=70)
    assert list(grouped) == list(pd.unique(groups))
    for group, sketch in grouped.items():
        in_group = groups == group
        expected = sketch_of(keys[in_group], values[in_group], order, m=70)
        for length in (50, 2000):
            expected.delete(keys[:length][in_group[:length]])
        assert sketch.to_bytes() == expected.to_bytes()


def test_order_and_labels_do_not_depend_on_the_threads(short_slices):
    numbers, keys, values = events(groups=3000)
    groups = [str(n) if row % 3 else n for row, n in enumerate(numbers.tolist())]
    first = {}
    for group in groups:
        first.setdefault(int(group), group)
    grouped = [fp.sketch_by(groups, keys, values, threads=threads) for threads in (1, 2, 5)]
    assert [list(each) for each in grouped] == [list(first.values())] * 3
    assert len({each.to_bytes() for each in grouped}) == 1


@pytest.mark.parametrize(
    ("groups", "labels"),
    [
        (["a", None, "a", "b"], ["a", None, "b"]),
        (np.array([1.5, np.nan, 1.5, 2]), [1.5, None, 2]),
        (pd.Categorical(["a", None, "a", "b"], ["z", "b", "a"]), ["a", None, "b"]),
        (pa.array([0, None, 0, 1], pa.date32()), [dt.date(1970, 1, 1), None, dt.date(1970, 1, 2)]),
        ({"x": [1, 1, 1, 2], "y": ["a", None, "a", "a"]}, [(1, "a"), (1, None), (2, "a")]),
        ([7, None, "7", 8], [7, None, 8]),
    ],
)
def test_groups_are_of_any_key_type_and_null_is_one(groups, labels):
    grouped = fp.sketch_by(groups, ["p", "q", "r", None])
    assert list(grouped) == labels
    assert [grouped[label] for label in labels] == [
        sketch_of(["p", "r"]),
        sketch_of("q"),
        fp.Sketch(),
    ]
    assert "absent" not in grouped
    assert object() not in grouped


def test_batches_add_up():
    sketches = fp.GroupedSketches(m=8)
    sketches.update(["a", "b"], [1, 2])
    sketches.update([], [])
    sketches.update(["c", "a"], [3, 1], [1, -1])
    assert sketches == {"a": fp.Sketch(m=8), "b": sketch_of(2, m=8), "c": sketch_of(3, m=8)}
    assert sum(sketches.values()) == sketch_of([2, 3], m=8)


@pytest.mark.parametrize("group", ["eu", 7, None, dt.datetime(2024, 1, 1), np.datetime64(1, "D")])
def test_one_group_serves_for_all_keys(group):
    assert fp.sketch_by(group, [1, 2, 3]) == {group: sketch_of([1, 2, 3])}


@pytest.mark.parametrize("table", [dict, pd.DataFrame, pa.table])
def test_a_table_of_groups_gives_by_its_column_names(table):
    grouped = fp.sketch_by(table({"shop": ["a"], "low": [1]}), [1])
    assert grouped.estimates().column_names == ["shop", "low_group", "estimate", "low", "high"]
    with pytest.raises(ValueError, match="in the order 'shop', 'low'"):
        grouped.update(table({"low": [1], "shop": ["a"]}), [1])


def test_small_updates_between_look_ups_add_up():
    groups, keys, values = events(20_000, 400)
    grouped = fp.sketch_by(groups[300:], keys[300:], values[300:])
    groups[:300:7] += 1000
    for row in range(300):
        grouped.update([groups[row]], [keys[row]], values[row])
        if row % 100 == 0:
            assert grouped[groups[row]].m == 4096
    assert grouped[1] == sketch_of(keys[groups == 1], values[groups == 1])
    assert grouped == fp.sketch_by(groups, keys, values)


def test_changing_a_groups_sketch_changes_the_group():
    grouped = fp.sketch_by(["a", "b"], [1, 2])
    before, view = grouped.copy(), grouped["a"]
    grouped["a"].insert([3, 4])
    view -= sketch_of(1)
    view += grouped["b"]
    grouped.update(["a"], [5])
    view.copy().insert(6)
    assert view is grouped["a"]
    assert view == sketch_of([2, 3, 4, 5])
    assert grouped.estimates()["low"].to_pylist() == [4, 1]
    assert before == {"a": sketch_of(1), "b": sketch_of(2)}


def test_sums_forget_exactly_and_equality_ignores_order_and_empty_groups():
    a, b = fp.sketch_by(*events()), fp.sketch_by(*events(groups=90, seed=1))
    assert a + b == b + a == sum([a, b]) != a
    assert a + b - b == a == -(b - a - b)
    assert list(a + b - b) == list(dict.fromkeys([*a, *b]))
    assert a - a == fp.GroupedSketches() == fp.GroupedSketches(seed=1)
    assert a != fp.sketch_by(*events(), seed=1)
    assert fp.sketch_by(["x"], [1]) != fp.sketch_by(["y"], [1])
    with pytest.raises(ValueError, match="differ in m: 4096 and 64"):
        a += fp.GroupedSketches(m=64)
    with pytest.raises(TypeError):
        a + fp.Sketch()


def test_merging_text_labels_with_dates_warns():
    with pytest.warns(UserWarning, match="one value may make two groups"):
        fp.sketch_by(["2024-01-31"], [1]) + fp.sketch_by([dt.date(2024, 1, 31)], [1])


def test_a_failed_update_changes_nothing(short_slices, monkeypatch):
    grouped = fp.sketch_by(["a"], [1])
    before = grouped.to_bytes()
    with pytest.raises(fp.BadValueError, match="position 2000"):
        grouped.update(range(2001), range(2001), [1] * 2000 + [0.5])
    monkeypatch.setattr("fpcsa_np.engine.groups.numbering.MAX_GROUPS", 512)
    with pytest.raises(ValueError, match="more than 512 groups"):
        grouped.update(range(600), range(600))
    with pytest.raises(ValueError, match="more than 512 groups"):
        grouped.update(range(512), range(512))  # which passes the limit only with "a"
    assert (grouped.to_bytes(), 0 in grouped) == (before, False)
    grouped.update(range(511), range(511))
    assert grouped[510] == sketch_of(510)


def test_updates_from_several_threads_are_all_kept():
    grouped, batches = fp.GroupedSketches(), [events(400, seed=seed) for seed in range(16)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda batch: grouped.update(*batch), batches))
    assert grouped == fp.sketch_by(*np.concatenate(batches, axis=1))


def test_memory_follows_the_non_zero_cells():
    groups, keys = np.arange(400_000) % 20_000, np.arange(400_000)
    fp.sketch_by([1], [1]).update([1], [1])
    tracemalloc.start()
    try:
        grouped = fp.sketch_by(groups, keys)
        grouped.update(groups, keys)
        assert tracemalloc.get_traced_memory()[0] < 12 * len(keys) + 100 * len(grouped)
        grouped.update(groups, keys, -2)
        assert tracemalloc.get_traced_memory()[0] < 100 * len(grouped)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "options",
    [{}, {"field": 2, "m": 300}, {"field": 3, "m": 64, "coefficients": "uniform"}, {"m": 5}],
)
@pytest.mark.parametrize("confidence", [0.5, 0.99])
def test_estimates_are_those_of_each_groups_sketch(options, confidence):
    groups = np.repeat(np.arange(40), np.geomspace(1, 20_000, 40).astype(int))
    grouped = fp.sketch_by(groups, np.arange(len(groups)), groups != 7, **options)
    assert grouped.estimates().schema.names == ["group", "estimate", "low", "high"]
    assert_agrees(grouped, confidence)


def test_a_group_that_is_too_full_is_warned_of_and_has_no_upper_bound():
    grouped = fp.sketch_by([0] * 5000 + [1], range(5001), m=64, universe=4)
    with pytest.warns(fp.AccuracyWarning, match="too full"):
        assert np.isinf(grouped.estimates()["high"]).tolist() == [True, False]


@pytest.mark.parametrize("order", [2, DEFAULT])
def test_a_running_total_is_the_sketch_of_all_earlier_updates_within_the_other_columns(order):
    days, keys, values = events(groups=12)
    countries = np.array(["se", "no", "dk"])[keys % 3]
    totals = fp.sketch_by((countries, days.astype(str)), keys, values, field=order).cumulative()
    assert list(totals) == [(c, str(day)) for c in ("dk", "no", "se") for day in range(1, 12)]
    expected = {}
    for country, day in totals:
        earlier = (countries == country) & (days <= int(day))
        expected[country, day] = sketch_of(keys[earlier], values[earlier], order)
    assert totals == expected
    assert fp.GroupedSketches.from_bytes(totals.to_bytes()) == expected
    assert_agrees(totals)
    totals["no", "2"].insert("new")
    expected["no", "2"].insert("new")
    assert totals == expected


def test_a_running_total_can_fall_to_nothing_and_rise_again():
    days, keys = np.repeat([1, 2, 3], [9000, 9000, 2]), np.r_[0:9000, 0:9000, 0:2]
    totals = fp.sketch_by(days, keys, np.where(days == 2, -1, 1)).cumulative()
    assert totals.estimates()["low"].to_pylist()[1:] == [0, 2]
    assert_agrees(totals)


def test_running_totals_take_no_more_memory_than_their_changes():
    grouped = fp.sketch_by(np.arange(100_000) % 1000, np.arange(100_000))
    fp.sketch_by([1], [1]).cumulative().estimates()
    tracemalloc.start()
    try:
        assert grouped.cumulative().estimates()["estimate"][-1].as_py() == pytest.approx(1e5, 0.05)
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "labels",
    [
        ["-10", "-9", "01", "2", "9.5", "10", "99999999999999999", "100000000000000000", "a", None],
        [-1.5, "2", 10, "b", None],
        [dt.date(2024, 1, 1), dt.datetime(2024, 1, 1, 5), np.datetime64("2024-01-01T06")],
        [dt.timedelta(hours=9), dt.timedelta(hours=10), dt.timedelta(days=2)],
        [("9", 2), (9, 10), ("10", 1), (None, 0)],
    ],
)
def test_running_totals_follow_the_values_of_the_labels(labels):
    assert list(fp.sketch_by(labels[::-1], range(len(labels))).cumulative()) == labels


def test_running_totals_warn_of_dates_that_do_not_sort_as_text():
    with pytest.warns(fp.AccuracyWarning, match="'31/01/2024' are sorted as text"):
        fp.sketch_by(["31/01/2024"], [1]).cumulative()


def test_no_groups_at_all_can_be_summed_stored_and_estimated():
    none = fp.GroupedSketches().cumulative()
    assert len(fp.GroupedSketches.from_bytes(none.to_bytes()).estimates()) == 0


@pytest.mark.parametrize(
    "again", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_keeps_the_classes_of_its_labels(again):
    grouped = fp.sketch_by([Colour.RED, 2], [1, 2])
    assert again(grouped) == grouped
    assert list(map(type, again(grouped))) == [Colour, int]


def test_a_notebook_is_shown_the_first_groups_as_text():
    shown = fp.sketch_by(["<b>", *range(99)], range(100))._repr_html_()
    assert "&lt;b&gt;" in shown
    assert "The first 20 of 100 groups" in shown


def test_groups_of_another_length_are_refused():
    with pytest.raises(ValueError, match="groups and keys differ in length: 1 and 2"):
        fp.sketch_by([1], [1, 2])


@pytest.mark.parametrize("type_", [pa.time64("ns"), pa.duration("ns"), pa.timestamp("ns", "UTC")])
def test_groups_a_nanosecond_apart_keep_labels_of_their_own(type_):
    grouped = dict(fp.sketch_by(pa.array([1, 2, 1000, None], type_), [1, 2, 3, 4], m=8))
    assert list(grouped.values()) == [sketch_of(key, m=8) for key in (1, 2, 3, 4)]


@pytest.mark.parametrize("order", ONE_OF_EACH_KIND)
@pytest.mark.parametrize("universe", [4, 2**40])
def test_busy_groups_equal_their_own_sketches_when_blocks_run_out(order, universe, short_slices):
    groups, keys, values = events(length=9000)
    options = {"field": order, "m": 8, "universe": universe}
    found = fp.sketch_by(groups, keys, values, threads=3, **options)
    for group in np.unique(groups):
        assert found[group] == sketch_of(keys[groups == group], values[groups == group], **options)


def test_labels_that_share_a_place_among_the_recent_ones_are_told_apart():
    rng = np.random.default_rng(0)
    names = rng.integers(2**63, size=2000)
    groups, keys = rng.choice(names, 600_000), np.arange(600_000)
    found = fp.sketch_by(groups, keys, m=16, threads=1)
    assert list(found) == list(dict.fromkeys(groups.tolist()))
    for name in names[::40]:
        assert found[name] == sketch_of(keys[groups == name], m=16)
