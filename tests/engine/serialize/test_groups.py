import datetime as dt
from decimal import Decimal
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fpcsa_np as fp
from tests import group_model, model
from tests.support import DEFAULT, ROOT, model_field

OSLO = ZoneInfo("Europe/Oslo")
MIXED = [
    None,
    True,
    2**70,
    1.5,
    "a",
    "\ud800",
    b"\xff",
    Decimal("0.10"),
    UUID(int=5),
    ("a", (1, 2)),
]
MIXED += [dt.date(2024, 1, 2), dt.datetime(2024, 1, 2, 3), dt.time(1, 2), dt.timedelta(-1, 2, 3)]
MIXED += [dt.datetime(2024, 10, 27, 2, 30, fold=1, tzinfo=OSLO), np.datetime64(1, "ns"), (8,)]
TYPES = [pa.int8(), pa.uint64(), pa.float32(), pa.date32(), pa.time32("s"), pa.time64("ns")]
TYPES += [pa.duration("ms"), pa.timestamp("ns"), pa.timestamp("s", "Asia/Kolkata")]
TYPES += [pa.decimal128(9, 2), pa.float16()]
COLUMNS = [pa.array([3, None, 1], type_) for type_ in TYPES]
COLUMNS += [
    pa.array(["é", None, ""], type_) for type_ in (pa.string_view(), pa.binary(), pa.json_())
]
COLUMNS += [
    MIXED,
    [False, None, True],
    [None],
    pa.array([UUID(int=1).bytes, None], pa.uuid()),
    pa.chunked_array([["a"], [], ["a", None, "b"]]).dictionary_encode(),
    pa.array([{"x": 1, "y": "a"}, None, {"x": 2, "y": None}]),
    np.array(["2024-02", "NaT", "2023-01"], "M8[M]"),
    np.array([1, 2], ">i4"),
    np.ma.array([1, 2, 3], mask=[0, 1, 0]),
    {"country": np.array(["no", "se"]), "day": np.array([1, 2], "M8[D]")},
]


def stored_again(groups):
    return fp.GroupedSketches.from_bytes(groups.to_bytes())


def example():
    countries, days = ["no", "se", None, "ø"] * 50, [n % 3 for n in range(200)]
    keys, values = [n * n % 150 for n in range(200)], [n % 5 - 2 for n in range(200)]
    return countries, days, keys, values


@pytest.mark.parametrize("column", COLUMNS, ids=range(len(COLUMNS)))
def test_labels_keep_their_values_and_types(column):
    grouped = fp.sketch_by(column, range(len(column)))
    again = stored_again(grouped)
    assert list(map(repr, again)) == list(map(repr, grouped))
    assert again == dict(grouped)
    assert again.estimates() == grouped.estimates()
    assert again.to_bytes() == grouped.to_bytes()
    if column is not MIXED and "struct" not in str(getattr(column, "type", "")):
        assert again.cumulative() == grouped.cumulative()


def test_labels_of_pandas_come_back_as_the_same_timestamps():
    labels = [pd.Timestamp("2024-01-01 10:00", tz="UTC"), pd.Timestamp(1), pd.Timedelta(5), pd.NaT]
    expected = [labels[0].to_pydatetime(), np.datetime64(1, "ns"), np.timedelta64(5, "ns"), None]
    assert list(stored_again(fp.sketch_by(labels, range(4)))) == expected


@pytest.mark.parametrize("order", [2, 3, DEFAULT, 2**64])
def test_the_bytes_are_those_of_the_model(order):
    countries, days, keys, values = example()
    grouped = fp.sketch_by((countries, days), keys, values, field=order, m=20, seed=9)
    expected = group_model.Groups(model_field(order), m=20, seed=9)
    expected.update(zip(countries, days, strict=True), keys, values)
    assert grouped.to_bytes() == expected.to_bytes(("text", "int64"))
    assert stored_again(grouped) == grouped


def test_the_golden_files_open_and_are_written_again():
    countries, days, keys, values = example()
    table = {"country": countries, "day": days, "id": keys, "n": values}
    named = fp.sketch_table(table, "id", "n", by=["country", "day"], m=64)
    expected = group_model.Groups(model_field(DEFAULT), m=64)
    expected.update(zip(countries, days, strict=True), keys, values)
    assert named.to_bytes() == expected.to_bytes(("text", "int64"), ["country", "day"])
    for name, groups in {"named": named, "mixed": fp.sketch_by(MIXED, range(len(MIXED)))}.items():
        path = ROOT / "tests" / "golden" / "v1" / f"{name}.groups"
        loaded = fp.GroupedSketches.load(path)
        assert (loaded, loaded.by, list(loaded)) == (groups, groups.by, list(groups))
        assert groups.to_bytes() == path.read_bytes()


@pytest.mark.parametrize("labels", [(["a", None, "c"], [1, 2, 3]), MIXED[-4:-1]])
def test_any_damage_under_a_good_checksum_is_refused_or_leaves_usable_groups(labels):
    payload = fp.sketch_by(labels, [1, 2, 3], m=8).to_bytes()[6:-4]
    for end in range(len(payload)):
        with pytest.raises(ValueError, match="invalid"):
            fp.GroupedSketches.from_bytes(model.seal(payload[:end], kind=3))
    refusals = []
    for bit in range(8 * 32, 8 * len(payload)):
        damaged = bytearray(payload)
        damaged[bit // 8] ^= 1 << bit % 8
        try:
            grouped = fp.GroupedSketches.from_bytes(model.seal(bytes(damaged), kind=3))
        except ValueError as error:
            refusals.append(str(error))
        else:
            assert stored_again(grouped) == grouped
    assert refusals
    assert all("stored set of groups is invalid" in message for message in refusals)


def test_labels_that_only_arrow_holds_keep_their_stored_bytes():
    interval = pa.array([(1, 2, 3)], pa.month_day_nano_interval())
    end_of_day = pa.array([86_400], pa.int32()).view(pa.time32("s"))
    groups = fp.sketch_by(["a"], [0], m=8)
    groups.update(interval, [1])
    groups.update(end_of_day, [2])
    path = ROOT / "tests" / "golden" / "v1" / "arrow-labels.groups"
    assert b'["arrow","interval","01000000020000000300000000000000"]' in path.read_bytes()
    assert groups.to_bytes() == path.read_bytes()
    assert fp.GroupedSketches.load(path) == groups
