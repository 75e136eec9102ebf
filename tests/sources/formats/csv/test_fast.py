"""The fast paths that split CSV and parse its values, against the standard library."""

import csv
import datetime as dt
import io
import random
from decimal import Decimal

import pyarrow as pa
import pytest

from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.from_text import parse_fast
from fpcsa_np.sources.formats.csv import fast

LAYOUTS = [pa.string(), pa.large_string(), pa.string_view()]


@pytest.fixture(autouse=True)
def _any_length(monkeypatch):
    monkeypatch.setattr(fast, "SHORTEST", 1)


def split(text, width, quote='"'):
    columns = fast.split(text.encode(), ",", quote, width, range(width))
    if columns is None:
        return None
    for column in columns:
        column.validate(full=True)
    return [list(row) for row in zip(*(column.to_pylist() for column in columns), strict=True)]


def regular(rng, width):
    def random_value(position):
        if rng.random() < 0.2:
            text = "".join(rng.choices("aé,\r\n ", k=rng.randint(0, 20)))
            return f'"{text}"', text
        text = "".join(rng.choices("a7é\0", k=rng.randint(0 if position else 1, 15)))
        return text, text or None

    rows = [
        [random_value(position) for position in range(width)] for _ in range(rng.randint(1, 12))
    ]
    lines = [",".join(text for text, _ in row) + rng.choice(["\n", "\r\n"]) for row in rows]
    return "".join(lines), [[value for _, value in row] for row in rows]


@pytest.mark.parametrize("width", [1, 2, 5])
def test_regular_records_are_split_into_their_values(width):
    rng = random.Random(width)
    for _ in range(300):
        text, rows = regular(rng, width)
        assert split(text, width) == rows


@pytest.mark.parametrize("width", [1, 3])
def test_damaged_records_are_declined_or_read_as_the_csv_module_does(width):
    rng, accepted = random.Random(width), 0
    for _ in range(2000):
        text = regular(rng, width)[0]
        at = rng.randrange(len(text))
        text = (
            text[:at]
            + rng.choice(['"', ",", "\r", "\n", '""', ""])
            + text[at + rng.randint(0, 1) :]
        )
        if (rows := split(text, width)) is not None:
            accepted += 1
            expected = csv.reader(io.StringIO(text, newline=""), strict=True)
            assert [[value or "" for value in row] for row in rows] == list(expected)
    assert 200 < accepted < 1800


@pytest.mark.parametrize(
    ("text", "width"),
    [("a,b\n,\n", 2), ("a,b\r\n,\r\n", 2), ("a\n\n", 1), ("a\n \n", 1), ('"a""b"\n', 1), ("a", 1)],
)
def test_empty_rows_and_doubled_quotes_are_declined(text, width):
    assert split(text, width) is None


def test_bytes_that_are_not_utf8_are_declined():
    assert fast.split(b"a,\xe9\n", ",", '"', 2, [0]) is None


def test_without_quoting_a_quote_is_text():
    assert split('"a,b"\n', 2, quote="") == [['"a', 'b"']]


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_plain_values_are_read_exactly(layout):
    rng = random.Random(0)
    sizes = [rng.getrandbits(rng.randint(1, 63)) * rng.choice([1, -1]) for _ in range(700)]
    start = dt.datetime(1, 1, 1)
    columns = {
        pa.int64(): sizes,
        pa.decimal128(12, 2): [Decimal(n // 10**7).scaleb(-rng.randint(0, 5)) for n in sizes],
        pa.float64(): [n / 7 for n in sizes],
        pa.bool_(): [n > 0 for n in sizes],
        pa.timestamp("us"): [start + dt.timedelta(microseconds=n % 10**17) for n in sizes],
        pa.date32(): [dt.date.fromordinal(n % 10**6 + 1) for n in sizes],
    }
    for type_, values in columns.items():
        text = pa.array(["-", None, *map(str, values), None], layout)[1:]
        assert parse_fast(text, type_, ReadOptions()).to_pylist() == [None, *values, None]


@pytest.mark.parametrize(
    ("type_", "texts"),
    [
        (pa.int64(), ["", " 1", "+1", "01", "1.0", "0x1", "-", str(2**63), str(2**64 + 1)]),
        (pa.decimal128(9, 2), ["", "-", ".5", "1.", "1.2.3", "1,5", "1e3", "--1", "9" * 19]),
        (pa.float64(), ["", "1e999", "1,5", "0x10"]),
        (pa.timestamp("us"), ["2024-02-30", "2024-01-01 00:00:00.0000001", "2024-01-01 00:00Z"]),
        (pa.timestamp("us", "Europe/Oslo"), ["2024-01-01 00:00:00"]),
    ],
)
def test_any_other_text_is_left_to_the_full_parser(type_, texts):
    parsed = [parse_fast(pa.array([text]), type_, ReadOptions()) for text in texts]
    assert parsed == [None] * len(texts)


@pytest.mark.parametrize("type_", [pa.float64(), pa.decimal128(9, 3)])
@pytest.mark.parametrize("options", [ReadOptions(delimiter=";"), ReadOptions(decimal=",")])
def test_a_point_that_may_group_thousands_is_not_taken_for_a_decimal_separator(type_, options):
    assert parse_fast(pa.array(["1.234"]), type_, options) is None
