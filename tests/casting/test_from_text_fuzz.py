"""Random spellings against Decimal and datetime. FPCSA_FUZZ_ROUNDS makes a longer run."""

import datetime as dt
import os
import random
from decimal import Decimal
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest

from fpcsa_np.base.parts import RowError
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.from_text import read_as
from fpcsa_np.keys import encode, with_nulls

SEEDS = range(int(os.environ.get("FPCSA_FUZZ_ROUNDS", 12)))
DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%B %d, %Y", "%d/%m/%Y", "%m/%d/%Y"]
CLOCKS = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M:%S %p"]


def keys(values):
    return with_nulls(encode(values)).tolist()


def read(cells, type_, **options):
    return keys(read_as(pa.array(cells, pa.string()), type_, ReadOptions(**options), "c"))


def numeral(rng, mark):
    digits = rng.choice([1, 3, 15, 18, 19, 20, 30])
    number = Decimal(f"{rng.randint(-(10**digits), 10**digits)}E{rng.randint(-digits - 3, 3)}")
    text = format(number, rng.choice(["f", ",f", "+f", "e", "E"]))
    text = text.translate(str.maketrans(".,", ",.")) if mark == "," else text
    return number, rng.choice(["{}", "{}", " {} "]).format(text)


@pytest.mark.parametrize("mark", ".,")
def test_numerals_are_the_numbers_that_were_written(mark):
    for seed in SEEDS:
        rng = random.Random(seed)
        numbers, cells = zip(*(numeral(rng, mark) for _ in range(rng.choice([1, 9]))), strict=True)
        for type_ in pa.int8(), pa.decimal128(9, 2):
            assert read(cells, type_, decimal=mark) == keys(list(numbers)), cells
        as_floats = read(cells, pa.float64(), decimal=mark)
        for number, found in zip(numbers, as_floats, strict=True):
            whole = [number] if number == number.to_integral_value() else []
            assert found in keys([float(number), *whole]), cells


def moment(rng, form):
    found = dt.datetime(1000, 1, 1) + dt.timedelta(microseconds=rng.randrange(28 * 10**16))
    found = found.replace(year=rng.randint(1990, 2060), day=9) if rng.random() < 0.5 else found
    return dt.datetime.strptime(text := found.strftime(form), form), text


def test_dates_are_the_instants_that_were_written_or_are_refused_as_ambiguous():
    for seed in SEEDS:
        rng = random.Random(seed)
        day, zone = rng.choice(DAYS), rng.choice([None, "Australia/Sydney", "America/New_York"])
        form, type_ = day + rng.choice(CLOCKS), pa.timestamp(rng.choice(["s", "us", "ns"]), zone)
        moments, cells = zip(*(moment(rng, form) for _ in range(5)), strict=True)
        moments = [found.replace(tzinfo=zone and ZoneInfo(zone)) for found in moments]
        if any(found.utcoffset() != found.replace(fold=1).utcoffset() for found in moments):
            continue
        for stated in day, form:
            assert read(cells, type_, date_format=stated) == keys(moments), (cells, stated)
        swaps = [found.day <= 12 and found.day != found.month for found in moments]
        if day.endswith("/%Y") and any(swaps):
            with pytest.raises(RowError, match="date_format=") as caught:
                read(cells, type_)
            assert caught.value.position == swaps.index(True)
        else:
            assert read(cells, type_) == keys(moments), cells


@pytest.mark.parametrize(
    ("type_", "start"),
    [
        (pa.int64(), "-1234567"),
        (pa.decimal128(9, 2), "1,234.50e3"),
        (pa.float32(), "12345678901234567.0"),
        (pa.float64(), "-1.5e-30"),
        (pa.date32(), "31/01/2024"),
        (pa.timestamp("ns", "Europe/Oslo"), "2038-01-31 12:00:00.123456789+01:00"),
        (pa.time64("us"), "11:59:59.5 PM"),
        (pa.duration("s"), "1 mon -2 days +03:04:05.6"),
    ],
    ids=str,
)
def test_a_damaged_cell_is_read_or_refused_whatever_lies_beside_it(type_, start):
    def outcome(cells):
        try:
            return read(cells, type_)[0]
        except RowError as error:
            return error.position

    for seed in SEEDS:
        rng, cell = random.Random(seed), start
        for _ in range(rng.randint(1, 3)):
            at, other = rng.randrange(len(cell) + 1), rng.choice([*"0129-+.,:/ eETZ\0é\n", "", ""])
            cell = cell[:at] + other * rng.choice([1, 1, 1, 2, 40]) + cell[at + rng.randint(0, 2) :]
        assert outcome([cell]) == outcome([cell, start, " ", None]) != 1, cell
