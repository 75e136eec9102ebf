"""A key depends on its value, and not on the container or type that holds it."""

import datetime as dt
import enum
from decimal import Decimal
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fpcsa_np as fp
from fpcsa_np.keys import encode
from fpcsa_np.keys.primitives import HASHING
from tests import model
from tests.support import sketch_of


def keys_of(container):
    keys, valid = encode(container)
    return [int(key) if valid is None or valid[i] else None for i, key in enumerate(keys)]


def assert_all_encode(values, *containers):
    expected = [model.key_of(value) for value in values]
    for container in (values, np.fromiter(values, object, len(values)), *containers):
        assert keys_of(container) == expected, container
        if isinstance(container, pa.Array):
            assert keys_of(container[1:]) == expected[1:]
            assert (
                keys_of(pa.chunked_array([container[:1], container[:0], container[1:]])) == expected
            )


def test_integers_are_one_key_in_every_width_and_as_text():
    values = [-1, 0, 7]
    dtypes = ["i1", "i2", "i4", "i8", ">i8", ">i2", "f2", "f4", "f8", ">f8", "g", "U4", ">U4", "S4"]
    arrow = [pa.int8(), pa.int64(), pa.float32(), pa.string(), pa.decimal128(30, 3)]
    assert_all_encode(
        values,
        *(np.array(values).astype(dtype) for dtype in dtypes),
        *(pa.array(values).cast(type_) for type_ in arrow),
        ["-1", b"0", Decimal("7.000")],
        [np.int8(-1), False, np.float32(7)],
        [np.array(2**64 - 1), -0.0, pa.scalar(7)],
        iter(values),
        dict.fromkeys(values).keys(),
        pd.Series(values),
        pd.Index(values),
        pd.array(values, "Int16"),
        pd.arrays.SparseArray(values),
        pl.Series(values),
        pl.Series(values, dtype=pl.Int128),
        pl.Series(values, dtype=pl.Object),
        pd.DataFrame({"only": values}),
        np.array([[-1, 9], [0, 9], [7, 9]])[:, 0],
    )
    assert_all_encode([1, 0], np.array([True, False]), pa.array([True, False]), range(1, -1, -1))


def test_integers_at_the_edges_of_64_bits_equal_their_text():
    values = [n + step for n in (2**63, -(2**63), 2**64, 10**19, 10**20) for step in range(-7, 8)]
    assert_all_encode(values, list(map(str, values)), pa.array(values, pa.decimal128(38, 0)))
    assert_all_encode([2.0**63, 2.0**64, -(2.0**63), -(2.0**64), 1e300, np.inf, -np.inf, 0.1])
    assert keys_of(range(2**64 - 2, 2**64 + 1)) == keys_of([2**64 - 2, -1, str(2**64)])


def test_text_is_hashed_as_xxh3_does_at_every_length():
    rng = np.random.default_rng(0)
    values = [rng.bytes(length) for length in [*range(330), 1024, 1025, 1089, 5000]] + [None]
    types = pa.binary(), pa.large_binary(), pa.binary_view()
    assert_all_encode(values, *(pa.array(values, type_) for type_ in types), pl.Series(values))


@pytest.mark.parametrize("width", [19, 20, 21, 32, 33, 64, 65])
@pytest.mark.parametrize("type_", [pa.string(), pa.large_string()])
def test_a_run_of_one_width_is_hashed_like_any_other_text(width, type_):
    values = [str(10 ** (width - 1) + i) for i in range(400)]
    assert_all_encode(values, pa.array(values, type_))
    # Two texts whose lengths make up for each other, so that the column only looks even.
    values[200:202] = values[200][1:], values[201] + "x"
    assert_all_encode(values, pa.array(values, type_))


def test_text_is_one_key_in_every_container():
    values = ["", "é", "日本語", "😀", "a\0b", "007", "-0", "-", "+7", "7.0", " 7", "x" * 50] * 7
    array = pa.array(values)
    reordered = pd.Categorical(values, categories=["unused", *sorted(set(values), reverse=True)])
    assert_all_encode(
        values,
        np.array(values),
        np.array(values, np.dtypes.StringDType()),
        np.array([value.encode() for value in values]),
        *(array.cast(type_) for type_ in (pa.string(), pa.large_string(), pa.string_view())),
        array.dictionary_encode(),
        pa.RunEndEncodedArray.from_arrays(list(range(1, len(values) + 1)), array),
        reordered,
        pd.Series(reordered),
        pd.Series(values, dtype="string"),
        pl.Series(values),
        pl.Series(values, dtype=pl.Categorical),
    )
    assert_all_encode(["\ud800", "a"] * 40, np.array(["\ud800", "a"] * 40))


def test_only_the_plain_decimal_text_of_an_integer_is_that_integer():
    rng, symbols = np.random.default_rng(1), list(b"0123456789" * 9 + b"-./:a\0\xfa")
    values = [bytes(rng.choice(symbols, rng.integers(0, 23)).tolist()) for _ in range(6000)]
    values += [b"%024d" % number for number in range(70)] + [b"%d" % n for n in range(-9, 99)]
    assert_all_encode(values, pa.array(values), pa.array(values, pa.binary_view()))


def test_fixed_width_bytes_keep_their_zeros():
    values = [b"a\0", b"12", b"\0\0"]
    assert_all_encode(values, pa.array(values, pa.binary(2)), np.frombuffer(b"".join(values), "V2"))


def test_a_timestamp_is_one_key_in_every_unit_and_zone():
    values = [dt.datetime(2024, 3, 1), dt.datetime(1969, 12, 31), None]
    array, zone = np.array(values, "M8[s]"), ZoneInfo("Asia/Tokyo")
    assert_all_encode(
        values,
        *(array.astype(f"M8[{unit}]") for unit in ("D", "h", "m", "s", "10ms", "us", "ns")),
        array.astype(">M8[ms]"),
        *(pa.array(values, pa.timestamp(unit)) for unit in ("s", "ms", "us", "ns")),
        *(pa.array(values).cast(type_) for type_ in (pa.date32(), pa.date64())),
        [values[0].replace(hour=9, tzinfo=zone), values[1], pd.NaT],
        [values[0].date(), pd.Timestamp(values[1]), np.datetime64("NaT", "s")],
        [np.datetime64("2024-03"), np.datetime64("1969-12-31", "ns"), None],
        pd.Series(array).dt.tz_localize("UTC").dt.tz_convert(zone),
        pl.Series(values),
    )
    assert (
        keys_of(pd.Timestamp(1)) == keys_of(np.array([1000], "M8[ps]")) != keys_of(pd.Timestamp(0))
    )
    assert_all_encode([dt.datetime(9999, 12, 31, 1, 2, 3, 4), dt.date(1, 1, 1)])


def test_durations_and_times_of_day_are_keys_of_their_own():
    span, clock = dt.timedelta(seconds=90), dt.time(0, 1, 30)
    assert_all_encode([span, -span], np.array([90_000, -90_000], "m8[ms]"), pa.array([span, -span]))
    assert_all_encode([clock] * 2, pa.array([90, 90], pa.time32("s")), pl.Series([clock] * 2))
    assert len(set(keys_of([span, clock, dt.datetime(1970, 1, 1, 0, 1, 30), 90]))) == 4


def test_decimals_are_keyed_by_value():
    texts = ["1.50", "-0.125", "0.1", "-0.10", "1E-9", "0.000", "12345678901234567890123.5", "100"]
    texts += ["9007199254740993.5", "0.000000000931322574615478515625"]
    values = [*map(Decimal, texts), None]
    assert_all_encode(values, pa.array(values, pa.decimal256(70, 40)))
    assert_all_encode([*map(Decimal, [0.1, 5e-324]), Decimal("1E+200"), Decimal("0." + "3" * 200)])
    assert keys_of([Decimal("1.50"), Decimal("Inf"), Decimal("NaN")]) == keys_of(
        [1.5, np.inf, None]
    )
    assert keys_of(Decimal("0.1")) != keys_of(0.1)


def test_a_uuid_is_its_usual_text():
    values = [UUID(int=0x0123456789ABCDEF_FEDCBA9876543210), None, UUID(int=7)]
    stored = pa.array([value and value.bytes for value in values], pa.uuid())
    assert_all_encode(values, stored, [value and str(value) for value in values])


def test_several_columns_are_one_key_in_every_container():
    columns = {"a": [1, 2, None], "b": ["x", None, None]}
    assert_all_encode(
        list(zip(*columns.values(), strict=True)),
        columns,
        tuple(columns.values()),
        pd.DataFrame(columns),
        pd.MultiIndex.from_arrays(list(columns.values())),
        pl.DataFrame(columns),
        pl.DataFrame(columns).to_struct(),
        pa.table(columns),
        pa.record_batch(columns),
        pa.record_batch(columns).to_struct_array(),
        np.array([(1, "x"), (2, None), (np.nan, None)], [("a", "f8"), ("b", "O")]),
    )


def test_nulls_of_every_type_are_skipped():
    assert_all_encode(
        [None, 5],
        [float("nan"), 5],
        [pd.NA, 5],
        [np.ma.masked, 5],
        np.array([np.nan, 5]),
        np.ma.array([3, 5], mask=[True, False]),
        pd.array([None, 5], "UInt8"),
        pa.array([None, 5]),
        pa.DictionaryArray.from_arrays([1, 0], [5, None]),
        pa.DictionaryArray.from_arrays([None, 2], [8, 9, 5]),
        pd.Categorical([None, 5], categories=["a", 5]),
    )
    assert sketch_of([None, 5, None], [None, 2, 7]) == sketch_of(5, 2)
    assert sketch_of(None).is_empty
    assert sketch_of(pa.nulls(3)).is_empty
    assert not sketch_of("").is_empty


@pytest.mark.parametrize(
    ("keys", "distinct"),
    [
        (["007", "07", "7"], 3),
        ([b"\xfe", b"\xff"], 2),
        ([2**53, 2**53 + 1, None], 2),
        ([2**53, 2**53 + 1, 0.5], 3),
        (pd.array([2**53, 2**53 + 1, None], "Int64"), 2),
        (pl.Series([2**53, 2**53 + 1, None]), 2),
        ([i.to_bytes(8, "little") * 2 for i in range(1000)], 1000),
        ([("ab", "c"), ("a", "bc"), (1, 2), (2, 1), (1, None), (None, 1), (None, None)], 7),
        ([(1, 2, 3), ((1, 2), 3), (1, (2, 3)), (1, 2), (0, 0), (0, 0, 0)], 6),
    ],
)
def test_different_values_are_different_keys(keys, distinct):
    assert fp.exact_l0(keys) == distinct


_scalars = st.one_of(
    st.none(),
    st.integers(),
    st.floats(),
    st.text(),
    st.from_regex(r"\A-?[0-9]{0,22}\Z"),
    st.binary(),
    st.decimals(allow_nan=False, allow_infinity=False),
    st.floats(-1e6, 1e6, width=32).map(Decimal),
    st.datetimes(),
    st.dates(),
    st.times(),
    st.uuids(),
)


@given(st.lists(_scalars | st.tuples(_scalars, _scalars)))
def test_any_mixture_matches_the_model_together_and_one_by_one(values):
    assert_all_encode(values)
    singly = fp.Sketch(m=8)
    for value in values:
        singly.insert([value] if isinstance(value, tuple) else value)
    assert singly == sketch_of(values, m=8)


def test_enumerations_are_their_values():
    number, word = enum.IntEnum("N", {"A": 2**70}).A, enum.Enum("W", {"A": "a"}, type=str).A
    assert (
        sketch_of(number) + sketch_of(word) == sketch_of([number, word]) == sketch_of([2**70, "a"])
    )


def test_read_only_and_mapped_arrays_are_read_and_left_alone(tmp_path):
    np.save(tmp_path / "keys.npy", np.arange(-50, 50))
    mapped = np.load(tmp_path / "keys.npy", mmap_mode="r")
    for order in (251, 256, 3**40):
        writable = np.arange(-50, 50)
        assert sketch_of(mapped, mapped, order) == sketch_of(writable, writable, order)
        assert np.array_equal(writable, mapped)


@pytest.mark.parametrize(
    ("keys", "error", "message"),
    [
        (1j, TypeError, "complex"),
        (np.array([1j]), TypeError, "complex128"),
        ([object()], TypeError, "object"),
        ([[1, 2], [3, 4]], TypeError, "list"),
        ([np.arange(2), np.arange(2)], TypeError, "tuple of arrays"),
        (pa.array([[1]]), TypeError, "list<item: int64>"),
        ([pd.Period("2020"), pd.Period("2020-01")], TypeError, "one frequency"),
        ([pd.Interval(0, 1), pd.Interval(0, 1, "left")], TypeError, "one closed side"),
        ([{"a": 1, "b": 2}, {"b": 2, "a": 1}], TypeError, "same order"),
        (np.array([1], "m8[M]"), TypeError, "no fixed length"),
        (pl.LazyFrame({"a": [1]}), TypeError, "collect"),
        ((1, 2), TypeError, r"\[\(a, b\)\] for one key"),
        ({"a": 1}, TypeError, "must hold columns"),
        (np.zeros((2, 2)), ValueError, r"shape \(2, 2\)"),
        (([1], [1, 2]), ValueError, "differ in length: 1, 2"),
        (Decimal("1E+999999999"), ValueError, "digits"),
    ],
)
def test_an_unsupported_key_is_refused_by_name(keys, error, message):
    with pytest.raises(error, match=message):
        fp.Sketch().insert(keys)


def test_text_whose_offsets_leave_its_buffer_is_refused():
    offsets = pa.py_buffer(np.array([0, 10**9, 2], np.int32))
    damaged = pa.Array.from_buffers(pa.string(), 2, [None, offsets, pa.py_buffer(b"ab")])
    with pytest.raises(ValueError, match="damaged"):
        fp.Sketch().insert(damaged)


@pytest.mark.parametrize("start", [-24, 24])
def test_evenly_spaced_offsets_outside_the_data_are_refused(start):
    with pytest.raises(ValueError, match="damaged"):
        HASHING.spans(np.arange(5) * 24 + start, np.zeros(96, np.uint8))
