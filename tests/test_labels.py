"""Every label that can be a group can be printed, looked up, written, stored and pickled."""

import csv
import datetime as dt
import json
import math
import pickle
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fpcsa_np as fp
from fpcsa_np.base.formatting import format_value, json_value
from fpcsa_np.keys.to_python import from_scalar
from fpcsa_np.tables.count.groupby import sorted_counts
from fpcsa_np.tables.count.output import write_estimates
from tests.support import sketch_of

MAX = 2**63 - 1
FIRST, LAST = -62_135_596_800, 253_402_300_799  # seconds of the years 1 and 9999
OSLO, NEW_YORK = ZoneInfo("Europe/Oslo"), ZoneInfo("America/New_York")


def ticks(type_, *numbers):
    return pa.array(numbers, f"int{type_.bit_width}").view(type_)


def timestamps(unit, zone):
    second = 1000 ** ("s", "ms", "us", "ns").index(unit)
    before, after = (FIRST * second - 1, FIRST * second), (LAST * second, (LAST + 1) * second)
    if unit == "ns":
        before = after = ()
    return ticks(pa.timestamp(unit, zone), -MAX - 1, -MAX, *before, 0, 1, *after, MAX, None)


NUMERIC = pa.opaque(pa.string(), "numeric", "PostgreSQL")
# Each column is in the order of its labels.
COLUMNS = {
    f"timestamp[{unit}] {zone}": timestamps(unit, zone)
    for unit, zone in [("s", None), ("ms", "-08:00"), ("us", "Europe/Oslo"), ("ns", "Mars/Hellas")]
}
COLUMNS |= {
    "the last second in Oslo": ticks(pa.timestamp("s", "Europe/Oslo"), 0, LAST),
    "an unknown zone": ticks(pa.timestamp("us", "Europe"), 0, 1),
    "date32": ticks(pa.date32(), -(2**31), 1 - 2**31, -719_163, 0, 2_932_897, 2**31 - 1),
    "date64": ticks(pa.date64(), -MAX, 0, 1, MAX),
    "duration[s]": ticks(pa.duration("s"), -MAX - 1, -(10**13), 1, MAX),
    "duration[us]": ticks(pa.duration("us"), -MAX, 1, MAX),
    "time32": ticks(pa.time32("s"), -1, 0, 86_400),
    "time64": ticks(pa.time64("ns"), 0, 1, 86_400 * 10**9),
    "interval": pa.array([(0, 0, 5), (0, 1, 0), (1, 2, 3), None], pa.month_day_nano_interval()),
    "numeric": pa.ExtensionArray.from_storage(NUMERIC, pa.array(["1.50", "9", "Infinity", "NaN"])),
    "a wide scale": pa.array([1, 2], pa.decimal128(9, 0)).view(pa.decimal128(9, 62)),
    "a negative scale": pa.array([1, 2], pa.decimal128(9, 0)).view(pa.decimal128(9, -50)),
    "too many digits": pa.array([-500, 70], pa.decimal64(9, 0)).view(pa.decimal64(1, 0)),
    "not UTF-8": pa.array([b"\xff", b"a"]).view(pa.string()),
    "union": pa.UnionArray.from_dense(
        pa.array([0, 1], "int8"),
        pa.array([0, 0], "int32"),
        [pa.array([1]), ticks(pa.timestamp("us"), MAX)],
    ),
    "struct": pa.StructArray.from_arrays([ticks(pa.time64("us"), 0, MAX)] * 2, ["a", "b"]),
    "floats": [-math.inf, 5e-324, math.inf, math.nan],
    "Python's limits": [
        dt.datetime.min.replace(tzinfo=OSLO),
        dt.datetime.max.replace(tzinfo=NEW_YORK),
    ],
    "NumPy's days": np.array([-(10**12), 0, 10**12], "M8[D]"),
    "attoseconds": list(np.array([1, MAX], "m8[as]")),
    "pandas' nanoseconds": [pd.Timestamp(1), pd.Timestamp(2)],
    "pandas' far years": [pd.Timestamp(np.datetime64("20000-01-01", "s"))],
    "pandas' long durations": [pd.Timedelta(1), pd.Timedelta(np.timedelta64(10**17, "s"))],
    "periods": pd.Series(pd.period_range("2024-01", periods=2, freq="M")),
    "period objects": list(pd.period_range("2024-01", periods=2, freq="M")),
    "bins": pd.Series(pd.cut([1, 5], [0, 2, 10])),
    "bin objects": list(pd.cut([1, 5], [0, 2, 10])),
    "dicts": [{"a": 1, "b": 2}, {"a": 2, "b": 2}],
}


def assert_usable(groups, folder):
    """Each label finds its own group, is shown as no other is, and survives storage."""
    assert len({groups[label].to_bytes() for label in groups}) == len(groups)
    shown = [json_value(label) for label, _ in sorted_counts(groups, math.inf)]
    texts = {json.dumps(label, default=format_value, allow_nan=False) for label in shown}
    assert len(texts) == len(groups) == len(groups.estimates())
    assert groups._repr_html_().count("<tr>") == len(groups) + 1
    for name in ("t.csv", "t.jsonl", "t.parquet"):
        write_estimates(groups, folder / name, math.inf)
    written = [row[0] for row in csv.reader((folder / "t.csv").read_text().splitlines()[1:])]
    lines = map(json.loads, (folder / "t.jsonl").read_text().splitlines())
    assert (
        len(set(written)) == len({str(next(iter(line.values()))) for line in lines}) == len(groups)
    )
    assert "out of range" not in "".join(written)
    assert len(pq.read_table(folder / "t.parquet")) == len(groups)
    assert fp.GroupedSketches.from_bytes(groups.to_bytes()) == groups
    assert pickle.loads(pickle.dumps(groups)) == groups


@pytest.mark.parametrize("name", COLUMNS)
def test_an_extreme_label_is_a_group_like_any_other(name, tmp_path):
    column = COLUMNS[name]
    groups = fp.sketch_by(column, range(len(column)), m=16)
    assert list(groups.values()) == [sketch_of(row, m=16) for row in range(len(column))]
    assert_usable(groups, tmp_path)
    if name not in ("struct", "dicts"):
        totals = [sketch_of(range(row + 1), m=16) for row in range(len(column))]
        assert list(groups.cumulative().values()) == totals
    assert_usable(groups + fp.sketch_by([77], [99], m=16), tmp_path)  # as Python objects


@pytest.mark.parametrize(
    ("column", "texts"),
    [
        (ticks(pa.timestamp("us", "UTC"), MAX, -MAX), ["infinity", "-infinity"]),
        (ticks(pa.date32(), 2**31 - 1, -719_163), ["infinity", "0000-12-31"]),
        (ticks(pa.timestamp("s", "Europe/Oslo"), LAST), ["9999-12-31 23:59:59+00:00"]),
        (ticks(pa.timestamp("s", "Mars/Hellas"), 0), ["1970-01-01 00:00:00+00:00"]),
        (ticks(pa.time64("us"), 86_400 * 10**6), ["24:00:00"]),
        (ticks(pa.time64("ns"), 1), ["00:00:00.000000001"]),
    ],
)
def test_a_label_is_printed_as_its_value(column, texts):
    assert list(map(format_value, fp.sketch_by(column, range(len(column))))) == texts


@pytest.mark.parametrize(
    "type_",
    [pa.timestamp("ms", zone) for zone in (None, "UTC", "Europe/Oslo", "-03:30")]
    + [pa.duration("ms"), pa.time32("ms")],
)
def test_ordinary_times_become_what_arrow_makes_of_them(type_):
    most = 86_400_000 if pa.types.is_time(type_) else 2**42
    column = ticks(type_, *np.random.default_rng(0).integers(0, most, 200).tolist())
    assert repr(list(map(from_scalar, column))) == repr(column.to_pylist())


@pytest.mark.parametrize("period", ["hour", "day", "month"])
@pytest.mark.parametrize(
    "column",
    [
        ticks(pa.timestamp("us", "Europe/Oslo"), -MAX, 0, LAST * 10**6, MAX, None),
        ticks(pa.date32(), 1 - 2**31, 0, 2_932_896, 2**31 - 1, None),
        pa.array(["-infinity", "1970-01-01", "9999-12-31", "infinity", None]),
    ],
    ids=["timestamps", "dates", "text"],
)
def test_the_period_of_infinity_is_infinity(column, period, tmp_path):
    groups = fp.sketch_table(
        pa.table({"at": column, "id": range(5)}), "id", by=f"at:{period}", m=16
    )
    texts = [format_value(label)[:10] for label in groups.cumulative()]
    assert texts[:2] + texts[3:] == ["-infinity", "1970-01-01", "infinity", "None"]
    assert_usable(groups, tmp_path)


def test_a_label_that_cannot_be_shown_is_refused_when_it_comes_in():
    for scale in (-999_999_999, 999_999_999):
        with pytest.raises(ValueError, match="more than 4300 digits"):
            fp.sketch_by(pa.array([1], pa.decimal128(9, 0)).view(pa.decimal128(9, scale)), [1])
    table = pa.table({"at": ticks(pa.timestamp("s", "Mars/Hellas"), 0), "id": [1]})
    with pytest.raises(ValueError, match="unknown time zone 'Mars/Hellas'"):
        fp.sketch_table(table, "id", by="at:day")


@pytest.mark.parametrize(
    ("by", "names"),
    [
        (["low", "low_group"], ["low_group_1", "low_group"]),
        (["low_group", "low"], ["low_group", "low_group_2"]),
    ],
)
def test_no_two_columns_of_the_estimates_share_a_name(by, names):
    table = fp.sketch_table({"low": [1], "low_group": [2], "id": [3]}, "id", by=by).estimates()
    assert table.column_names == [*names, "estimate", "low", "high"]
    assert table["low_group"].to_pylist() == [2]


def update_twice(first, second):
    groups = fp.sketch_by(first, range(len(first)))
    groups.update(second, range(len(second)))


WAYS = {
    "one call": lambda a, b: fp.sketch_by(a + b, range(len(a + b))),
    "two calls": update_twice,
    "a sum": lambda a, b: fp.sketch_by(a, range(len(a))) + fp.sketch_by(b, range(len(b))),
    "a table": lambda a, b: fp.sketch_table({"g": a + b, "id": range(len(a + b))}, "id", by="g"),
    "two columns": lambda a, b: fp.sketch_by([(0, x) for x in a + b], range(len(a + b))),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["1.5"], [Decimal("1.5")]),
        (["1.50", "x"], [1.5, "y"]),
        (["2024-01-31"], [dt.date(2024, 1, 31)]),
        (["2024-01-31T09:00"], [dt.datetime(2024, 1, 31, 9)]),
    ],
)
def test_a_value_and_its_text_as_two_groups_give_one_warning(way, texts, values):
    for first, second in ((texts, values), (values, texts)):
        with pytest.warns(UserWarning, match="two groups") as caught:
            WAYS[way](first, second)
        assert len(caught) == 1


@pytest.mark.parametrize("way", WAYS)
def test_labels_of_mixed_types_that_differ_give_no_warning(way):
    WAYS[way](["7", "007", "other", 2.5], [Decimal(7), 1.5, "none", None])


@pytest.mark.parametrize(
    "texts",
    [
        ["9:00", "10:00"],
        ["31 Jan 2024", "1 Feb 2024"],
        ["31 janv. 2024", "01 févr. 2024"],
        ["January", "February"],
        ["Mon", "Fri"],
        ["11:00 AM", "01:00 PM"],
        ["12/2023", "01/2024"],
        ["Q4 2023", "Q1 2024"],
        ["2024-W9", "2024-W10"],
        ["2024-01-31 9:00", "2024-01-31 10:00"],
        ["2024-10-27T02:30+02:00", "2024-10-27T02:00+01:00"],
        ["9:00", "10:00", 5],
    ],
    ids=str,
)
def test_running_totals_along_text_that_is_out_of_time_order_warn(texts):
    with pytest.warns(fp.AccuracyWarning, match="sorted as text"):
        fp.sketch_by(texts, range(len(texts))).cumulative()


@pytest.mark.parametrize(
    "texts",
    [
        ["09:00", "10:00"],
        ["1:00", "9:30"],
        ["2023-12", "2024-01"],
        ["2024-01-04 Thu", "2024-01-05 Fri"],
        ["2023-Q4", "2024-Q1"],
        ["2024-01-31T09:00:00.25Z", "2024-01-31T09:00:00.5Z", "2024-02-01T00:00:00Z"],
        ["09:00:00.25", "09:00:00.5"],
        ["20240131_2000", "20240201_1900"],
        ["9", "10", "market", "summary"],
    ],
    ids=str,
)
def test_running_totals_along_text_in_time_order_do_not_warn(texts):
    assert list(fp.sketch_by(texts[::-1], range(len(texts))).cumulative()) == texts
