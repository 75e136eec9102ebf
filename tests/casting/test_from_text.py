"""Text read as another table's types."""

from datetime import UTC, date, datetime, time
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from fpcsa_np.base.parts import RowError
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.from_text import parse_as


def read(texts, type_, delimiter=",", decimal_separator=None, date_format=None):
    options = ReadOptions(delimiter=delimiter, decimal=decimal_separator, date_format=date_format)
    return parse_as(pa.array(texts, pa.string()), type_, options, "c").to_pylist()


NOON = datetime(2024, 1, 31, 12)
CASES = [
    (pa.int8(), {"1": 1, "+1": 1, "1.0": 1, "1,0": 1, " -2 ": -2, "−3": -3, "1e2": 100, "": None}),
    (pa.int8(), {"300": 300, "1.5": Decimal("1.5"), "9007199254740993.0": 2**53 + 1, "-.0": 0}),
    (pa.uint8(), {"-1": -1, str(2**64 - 1): 2**64 - 1, "1" * 40: int("1" * 40), "100": 100}),
    (pa.int64(), {"1,234,567": 1234567, "1.234.567": 1234567, "1\u00a0234": 1234, "1.000": 1}),
    (
        pa.float64(),
        {"0.1": 0.1, "0,125": 0.125, "1,234.5": 1234.5, "1.234,5": 1234.5, "1.234": 1.234},
    ),
    (pa.float64(), {"-inf": -np.inf, "+1E-3": 0.001, "2,5e1": 25}),
    (pa.float32(), {"0.1": float(np.float32(0.1)), "0.100000001": float(np.float32(0.1))}),
    (pa.float32(), {"16777217": 16777217, "0.10000000001": 0.10000000001, "1e300": 1e300}),
    (pa.decimal128(3, 2), {"1.5": Decimal("1.5"), "300": 300, "0,0001": Decimal("0.0001")}),
    (pa.decimal128(3, 2), {"$1,234.56": Decimal("1234.56"), "-$0.50": Decimal("-0.5"), "1": 1}),
    (pa.bool_(), {"TRUE": True, "f": False, "Yes": True, "0": False}),
    (
        pa.date32(),
        {"2024-01-31": NOON.date(), "2024/01/31 00:00:00": NOON.date(), "9999-12-31": date.max},
    ),
    (pa.date32(), {"2024-01-31 12:00": NOON}),
    (
        pa.timestamp("s"),
        {
            "2024-01-31T12:00:00.000": NOON,
            "2024-01-31 13:00:00+01": NOON,
            "2024-01-31 12:00:00.25": NOON.replace(microsecond=250_000),
        },
    ),
    (
        pa.timestamp("us", "Europe/Paris"),
        dict.fromkeys(
            ["2024-01-31 13:00", "2024-01-31 12:00:00 UTC", "2024-01-31 07:00:00 -0500"],
            NOON.replace(tzinfo=UTC),
        ),
    ),
    (
        pa.date32(),
        dict.fromkeys(
            [
                "2024/1/31",
                "20240131",
                "31/01/2024",
                "1/31/2024",
                "31.01.2024",
                "31 Jan 2024",
                "January 31, 2024",
                "31-JAN-2024",
                "2024-1-31",
                "1/31/2024 12:00 AM",
            ],
            NOON.date(),
        ),
    ),
    (pa.date32(), {"5/5/2024": date(2024, 5, 5), "2024.1.5": date(2024, 1, 5)}),
    (
        pa.timestamp("ns"),
        dict.fromkeys(["1/31/2024 12:00:00 PM", "31 Jan 2024, 12:00 GMT", "2024/01/31 12"], NOON)
        | {"9999-12-31": datetime(9999, 12, 31), "2024-01-31 12:00:00.0000000000": NOON},
    ),
    (pa.decimal128(3, 2), {"Infinity": np.inf, "1e70": 10**70, "1e-70": Decimal("1e-70")}),
    (pa.float64(), {"9007199254740993": 2**53 + 1, "0e-999": 0, "0.000000": 0, "1e22": 1e22}),
    (pa.time64("us"), {"1:30 pm": time(13, 30), "12:05:01 AM": time(0, 5, 1)}),
    (pa.time32("s"), {"9:30": time(9, 30), "23:59:59.5": time(23, 59, 59, 500_000)}),
    (pa.dictionary(pa.int8(), pa.int64()), {"1000": 1000}),
    (pa.large_string(), {" 1.0 ": " 1.0 ", "": ""}),
]


@pytest.mark.parametrize(("type_", "texts"), CASES)
def test_text_keeps_its_value_alone_or_among_others(type_, texts):
    assert read([*texts, None], type_) == [*texts.values(), None]
    assert [read([text], type_)[0] for text in texts] == list(texts.values())


@pytest.mark.parametrize(
    ("type_", "good", "bad"),
    [
        *((pa.int64(), "1", bad) for bad in ["0xFF", "NA", "1,234", "1 2", "+-1", "1e99", "-"]),
        *((pa.decimal128(9, 2), "$1.00", bad) for bad in ["$1,234", "1,00 €", "$$1.00"]),
        *((pa.date32(), "0001-02-29 BC", bad) for bad in ["0004-02-29 BC", "0000-01-01 BC"]),
        (pa.timestamp("us"), "10000-01-01", "300000-01-01"),
        (pa.float64(), "1", "1e999"),
        (pa.float64(), "0.0000000", "1e-999"),
        *((pa.date32(), "31/01/2024", bad) for bad in ["31/02/2024", "31/01/24", "2024", "1\n2"]),
        (pa.timestamp("s", "Europe/Paris"), "2050-01-31", "2050-10-30 02:30"),
        (pa.timestamp("ns"), "2024-01-31", "9999-12-31 00:00:00.000000001"),
        (pa.time64("us"), "1:00 PM", "13:00 PM"),
        (pa.duration("s"), "1 day", "86400"),
        (pa.float64(), "1", "1,2,3"),
        (pa.bool_(), "no", "2"),
        (pa.date32(), "2024-01-31", "01/02/2024"),
        (pa.timestamp("s"), "2024-01-31", "2024-02-30"),
        (pa.timestamp("s", "Europe/Paris"), "2024-01-31", "2024-10-27 02:30"),
        (pa.time64("us"), "10:00", "25:00"),
        (pa.list_(pa.int8()), None, "[1]"),
    ],
)
def test_the_first_unreadable_value_is_named(type_, good, bad):
    with pytest.raises(RowError) as caught:
        read([good, None, good, bad, good, bad], type_)
    assert repr(bad) in caught.value.reason
    assert (caught.value.position, caught.value.column) == (3, "c")


def test_distant_dates_are_those_of_numpys_calendar():
    days = np.random.default_rng(0).integers(-2_400_000, 5_000_000, 300).tolist()
    texts = []
    for day in [*days, 2**31 - 2]:
        year, month, day_of_month = str(np.datetime64(day, "D")).rsplit("-", 2)
        year, era = (int(year), "") if int(year) > 0 else (1 - int(year), " BC")
        texts.append(f"{year:04}-{month}-{day_of_month}{era}")
    parsed = parse_as(pa.array(texts), pa.date32(), ReadOptions(), "c")
    assert parsed.view(pa.int32()).to_pylist() == [*days, 2**31 - 2]


def test_a_stated_decimal_separator_settles_thousands():
    with pytest.raises(RowError, match="decimal="):
        read(["1.000"], pa.int64(), delimiter=";")
    assert read(["1.000", "2,000"], pa.int64(), ";", decimal_separator=",") == [1000, 2]
    assert read(["1.000", "2,000"], pa.int64(), ";", decimal_separator=".") == [1, 2000]


@pytest.mark.parametrize(
    ("date_format", "text"),
    [
        ("%d/%m/%Y", "1/2/2024 12:00"),
        ("%m/%d/%y", "02/01/24 12:00"),
        ("%Y-%d-%m", "2024-01-02 12:00"),
        ("%d/%m/%Y", "2024-02-01 12:00"),
        ("%d.%m.%Y %H.%M", "1.02.2024 12.00"),
        ("%d%m%Y %I:%M:%S.%f %p %z", "01022024 01:00:00.0 PM +0100"),
    ],
)
def test_a_stated_format_settles_the_order_and_leaves_iso_dates_be(date_format, text):
    parsed = read([text, None], pa.timestamp("us"), date_format=date_format)
    assert parsed == [datetime(2024, 2, 1, 12), None]


@pytest.mark.parametrize("clock", ["", " %H:%M"])
@pytest.mark.parametrize("day", ["31/02/2024", "01/31/2024"])
def test_a_date_that_the_stated_format_does_not_fit_is_refused(day, clock):
    with pytest.raises(RowError, match="date_format="):
        read([day + clock.replace("%H:%M", "12:00")], pa.date32(), date_format=f"%d/%m/%Y{clock}")
