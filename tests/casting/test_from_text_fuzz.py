"""Random text, parsed and compared with Decimal and datetime. FPCSA_FUZZ_ROUNDS runs longer."""

import datetime as dt
import os
import random
from decimal import Decimal
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest

from fpcsa_np.base.parts import RowError
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.from_text import parse_as
from fpcsa_np.keys import encode, with_nulls

SEEDS = range(int(os.environ.get("FPCSA_FUZZ_ROUNDS", 12)))
DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%B %d, %Y", "%d/%m/%Y", "%m/%d/%Y"]
CLOCKS = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M:%S %p"]


def keys(values):
    return with_nulls(encode(values)).tolist()


def read(texts, type_, **options):
    return keys(parse_as(pa.array(texts, pa.string()), type_, ReadOptions(**options), "c"))


def numeral(rng, separator):
    digits = rng.choice([1, 3, 15, 18, 19, 20, 30])
    number = Decimal(f"{rng.randint(-(10**digits), 10**digits)}E{rng.randint(-digits - 3, 3)}")
    text = format(number, rng.choice(["f", ",f", "+f", "e", "E"]))
    text = text.translate(str.maketrans(".,", ",.")) if separator == "," else text
    return number, rng.choice(["{}", "{}", " {} "]).format(text)


@pytest.mark.parametrize("separator", ".,")
def test_numerals_are_the_numbers_that_were_written(separator):
    for seed in SEEDS:
        rng = random.Random(seed)
        numbers, texts = zip(
            *(numeral(rng, separator) for _ in range(rng.choice([1, 9]))), strict=True
        )
        for type_ in pa.int8(), pa.decimal128(9, 2):
            assert read(texts, type_, decimal=separator) == keys(list(numbers)), texts
        as_floats = read(texts, pa.float64(), decimal=separator)
        for number, key in zip(numbers, as_floats, strict=True):
            whole = [number] if number == number.to_integral_value() else []
            assert key in keys([float(number), *whole]), texts


def random_timestamp(rng, format_):
    timestamp = dt.datetime(1000, 1, 1) + dt.timedelta(microseconds=rng.randrange(28 * 10**16))
    timestamp = (
        timestamp.replace(year=rng.randint(1990, 2060), day=9) if rng.random() < 0.5 else timestamp
    )
    return dt.datetime.strptime(text := timestamp.strftime(format_), format_), text


def test_dates_are_the_timestamps_that_were_written_or_are_refused_as_ambiguous():
    for seed in SEEDS:
        rng = random.Random(seed)
        day, zone = rng.choice(DAYS), rng.choice([None, "Australia/Sydney", "America/New_York"])
        format_, type_ = day + rng.choice(CLOCKS), pa.timestamp(rng.choice(["s", "us", "ns"]), zone)
        timestamps, texts = zip(*(random_timestamp(rng, format_) for _ in range(5)), strict=True)
        timestamps = [timestamp.replace(tzinfo=zone and ZoneInfo(zone)) for timestamp in timestamps]
        if any(
            timestamp.utcoffset() != timestamp.replace(fold=1).utcoffset()
            for timestamp in timestamps
        ):
            continue
        for stated in day, format_:
            assert read(texts, type_, date_format=stated) == keys(timestamps), (texts, stated)
        swaps = [
            timestamp.day <= 12 and timestamp.day != timestamp.month for timestamp in timestamps
        ]
        if day.endswith("/%Y") and any(swaps):
            with pytest.raises(RowError, match="date_format=") as caught:
                read(texts, type_)
            assert caught.value.position == swaps.index(True)
        else:
            assert read(texts, type_) == keys(timestamps), texts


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
def test_damaged_text_is_read_or_refused_whatever_lies_beside_it(type_, start):
    def outcome(texts):
        try:
            return read(texts, type_)[0]
        except RowError as error:
            return error.position

    for seed in SEEDS:
        rng, damaged = random.Random(seed), start
        for _ in range(rng.randint(1, 3)):
            at, other = (
                rng.randrange(len(damaged) + 1),
                rng.choice([*"0129-+.,:/ eETZ\0é\n", "", ""]),
            )
            damaged = (
                damaged[:at]
                + other * rng.choice([1, 1, 1, 2, 40])
                + damaged[at + rng.randint(0, 2) :]
            )
        assert outcome([damaged]) == outcome([damaged, start, " ", None]) != 1, damaged
