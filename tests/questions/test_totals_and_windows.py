"""Running totals and windows, against the matching rows sketched directly."""

import copy
import datetime as dt
import enum
import pickle
import tracemalloc
from collections import Counter
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pytest

import fpcsa_np as fp
from tests.questions.log import Log, assert_same, rounded


@pytest.mark.parametrize("field", [2, 3, 2**8, 3**5, 2**61 - 1, 2**40, None])
@pytest.mark.parametrize("window", [None, 1, 7, 500])
def test_totals_and_windows_have_a_group_for_every_day(field, window):
    log = Log(3, "Europe/Oslo", 150, **({"field": field} if field else {}))
    changes = log.groups("country", "at:day").where({"country": ["no", "dk"]})
    days = [day for _, day in changes]
    expected = {
        (country, end): log.sketch(
            lambda c, p, day, country=country, end=end: (
                c == country and 0 <= (end - day).days < (window or 999)
            )
        )
        for country in ("dk", "no")
        for end in log.calendar
        if min(days) <= end <= max(days)
    }
    found = changes.rolling(window) if window else changes.cumulative(fill=True)
    assert list(found) == list(expected)
    assert_same(found, expected)


def test_a_window_counts_the_keys_whose_total_changed_in_it():
    log = Log(4, m=2**16)
    for end, sketch in log.groups("at:day").rolling(7).items():
        totals = Counter()
        for key, value, day in zip(log.keys, log.values, log.days, strict=True):
            totals[key] += value * (0 <= (end - day).days < 7)
        assert round(sketch.estimate()) == sum(map(bool, totals.values()))


@pytest.mark.parametrize("fill", [False, True])
def test_rolling_up_running_totals_carries_quiet_groups_forward(log, cube, fill):
    days = log.calendar if fill else set(log.days)
    expected = {end: log.sketch(lambda c, p, day, end=end: day <= end) for end in days}
    assert_same(cube.cumulative(fill).rollup("at"), expected)
    for end in sorted(set(log.days))[::7]:
        one_day = cube.cumulative(fill).between(end, end)
        assert one_day.total() == expected[end]
        by_plan = {
            plan: log.sketch(lambda c, p, day, plan=plan, end=end: p == plan and day <= end)
            for plan in range(3)
        }
        assert dict(one_day.rollup("plan")) == by_plan


def test_a_quiet_country_still_counts_on_the_next_day():
    countries, days = ["no"] * 1000 + ["se"] * 11, [1] * 1010 + [2]
    totals = fp.sketch_by({"country": countries, "day": days}, range(1011)).cumulative()
    assert totals.between(2, 2).total() == fp.sketch_by([0] * 1011, range(1011))[0]


def test_filters_apply_after_the_running_total(log, cube):
    found = cube.rollup(["country", "at"]).rolling(10).between("2024-02").where({"country": "dk"})
    expected = {
        ("dk", end): log.sketch(lambda c, p, day, end=end: c == "dk" and 0 <= (end - day).days < 10)
        for end in log.calendar
        if end >= dt.date(2024, 2, 1)
    }
    assert_same(found, expected)


def pickled(groups):
    return pickle.loads(pickle.dumps(groups))


@pytest.mark.parametrize("passed", [lambda x: x, copy.copy, copy.deepcopy, pickled])
@pytest.mark.parametrize("make", [lambda g: g.cumulative(), lambda g: g.rolling(3)])
def test_a_sum_across_periods_is_refused(cube, make, passed):
    totals = passed(make(cube))
    assert list(totals) == list(make(cube))
    assert totals.rollup("at") == make(cube.rollup("at"))
    for ask in (
        totals.total,
        lambda: totals.rollup("country"),
        lambda: totals.rollup("at:month"),
        lambda: totals.rolling(2),
        lambda: totals.cumulative(fill=True),
    ):
        with pytest.raises(ValueError, match="sum over several periods means nothing"):
            ask()
    with pytest.warns(fp.AccuracyWarning, match="means nothing"):
        totals.cumulative()


@pytest.mark.parametrize("passed", [lambda x: x, pickled])
def test_totals_that_were_changed_are_not_rolled_up_from_their_old_changes(passed):
    totals = fp.sketch_by({"shop": ["a", "b"], "day": [1, 2]}, [1, 2]).cumulative()
    totals["a", 1].update([3])
    totals = passed(totals)
    assert rounded(totals.where({"shop": "a"})) == {("a", 1): 2}
    with pytest.raises(ValueError, match="have been changed"):
        totals.rollup("day")


def test_adding_totals_that_have_different_periods_warns():
    monday, both = fp.sketch_by([1], [1]).cumulative(), fp.sketch_by([1, 2], [2, 3]).cumulative()
    assert rounded(both + both) == {1: 1, 2: 2}
    with pytest.warns(fp.AccuracyWarning, match="add up the original groups first"):
        monday + both


@pytest.mark.parametrize(
    ("make", "noun"),
    [
        (lambda g: g.cumulative(), "running totals"),
        (lambda g: g.rolling(3).where({"plan": 1}), "windows"),
        (lambda g: pickled(g.cumulative(fill=True) + g.cumulative(fill=True)), "running totals"),
    ],
)
def test_saving_totals_warns_that_they_load_as_plain_groups(cube, make, noun, tmp_path):
    totals = make(cube)
    with pytest.warns(fp.AccuracyWarning, match=f"saved {noun} load as plain groups"):
        totals.save(tmp_path / "totals")
    assert fp.GroupedSketches.load(tmp_path / "totals") == totals


def test_one_period_of_totals_rolls_up_to_plain_groups(log, cube, tmp_path):
    end = max(log.days)
    cube.cumulative().between(end, end).rollup("plan").save(tmp_path / "plans")
    assert fp.GroupedSketches.load(tmp_path / "plans") == cube.rollup("plan")


class Shift(enum.IntEnum):
    EARLY = 1
    LATE = 3


def test_pickled_totals_keep_the_class_of_their_labels():
    totals = fp.sketch_by([Shift.LATE, Shift.EARLY], [1, 2]).cumulative()
    assert [type(label) for label in pickled(totals)] == [Shift, Shift]


@pytest.mark.parametrize(
    ("ends", "count"),
    [
        ([1, 4], 4),
        ([-1.0, 2.0], 4),
        (["9", "12"], 4),
        (["2024-02-27", "2024-03-01"], 4),
        (["2023-11", "2024-02"], 4),
        ([dt.date(2023, 2, 27), dt.date(2023, 3, 1)], 3),
        ([dt.datetime(2024, 2, 27), dt.datetime(2024, 3, 1)], 4),
        ([dt.datetime(2024, 2, 27, 23), dt.datetime(2024, 2, 28, 2)], 4),
        (np.array(["2023-11", "2024-02"], "M8[M]"), 4),
        (np.array([0, 3], "M8[W]"), 4),
        (np.array(["2024-02-27T23", "2024-02-28T02"], "M8[h]"), 4),
        (pa.array([1, 4], pa.uint8()), 4),
    ],
)
def test_quiet_periods_get_labels_of_the_same_form(ends, count):
    changes = fp.sketch_by(ends, [1, 2])
    windows = changes.rolling(2)
    labels = list(windows)
    assert [labels[0], labels[-1]] == list(changes)
    assert {type(label) for label in labels} == {type(labels[0])}
    assert list(rounded(windows).values()) == [1, 1, *[0] * (count - 3), 1]


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_a_day_when_the_clocks_change_has_its_own_number_of_hours(day, hours):
    start = dt.datetime.fromisoformat(day).replace(tzinfo=ZoneInfo("Europe/Oslo"))
    table = pa.table({"at": [start, start.replace(hour=23, minute=59)], "key": [1, 2]})
    assert len(fp.sketch_table(table, key="key", by="at:hour").rolling(3)) == hours


@pytest.mark.parametrize(("period", "count"), [("week", 53), ("quarter", 5), ("year", 2)])
def test_windows_step_by_the_stored_period(period, count):
    table = pa.table({"at": [dt.date(2023, 2, 1), dt.date(2024, 2, 1)], "key": [1, 2]})
    assert len(fp.sketch_table(table, key="key", by=f"at:{period}").rolling(2)) == count


def test_labels_that_are_no_periods_can_be_filled_but_have_no_windows():
    changes = fp.sketch_by((["x", "y"], ["a", "c"]), [1, 2])
    filled = {("x", "a"): 1, ("x", "c"): 1, ("y", "a"): 0, ("y", "c"): 1}
    assert rounded(changes.cumulative(fill=True)) == filled
    with pytest.raises(ValueError, match="goes by the calendar"):
        changes.rolling(2)


def test_a_null_period_comes_last_in_running_totals_and_is_in_no_window():
    changes = fp.sketch_by([None, 1, 3], [1, 2, 3])
    assert rounded(changes.cumulative(fill=True)) == {1: 1, 2: 1, 3: 2, None: 3}
    with pytest.warns(fp.AccuracyWarning, match="in no window"):
        assert rounded(changes.rolling(2)) == {1: 1, 2: 1, 3: 1}


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([20240131, 20240201], "not by the calendar"),
        ([dt.date(2024, month, 1) for month in (1, 2, 3)], "starts a month"),
    ],
)
def test_labels_that_seem_to_step_by_another_period_are_warned_of(labels, message):
    with pytest.warns(fp.AccuracyWarning, match=message):
        fp.sketch_by(labels, range(len(labels))).rolling(2)


@pytest.mark.parametrize("n", [0, -1, 1.5, "7", True])
def test_a_window_is_a_positive_whole_number(cube, n):
    with pytest.raises((TypeError, ValueError), match="window"):
        cube.rolling(n)


def peak_memory(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "labels",
    [
        [0, 2**62],
        (np.arange(1000), np.arange(1000) * 20),
        np.array(["0001-01-01T01", "9000-01-01T00"], "M8[h]"),
    ],
)
def test_too_many_periods_are_refused_before_they_are_made(labels):
    changes = fp.sketch_by(labels, range(len(labels[0] if isinstance(labels, tuple) else labels)))

    def fill_and_roll():
        for ask in (lambda: changes.cumulative(fill=True), lambda: changes.rolling(2)):
            with pytest.raises(ValueError, match="16,777,216"):
                ask()

    fill_and_roll()  # compiles
    assert peak_memory(fill_and_roll) < 2**24  # less than a byte for each group


def test_windows_hold_only_the_changes():
    changes = fp.sketch_by(np.arange(100_000) % 200, np.arange(100_000))
    changes.rolling(100).estimates()  # compiles
    cells = 8 * 100_000  # bytes; the windows themselves have over 20 times as many
    assert peak_memory(lambda: changes.rolling(100).estimates()) < 3 * cells
    assert len(pickle.dumps(changes.rolling(100))) < cells
