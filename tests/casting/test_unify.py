"""The whole grid of answers about two types. Each is symmetric, so half of it is shown."""

import datetime as dt
import itertools
from decimal import Decimal

import pyarrow as pa
import pytest

from fpcsa_np.casting import unify
from fpcsa_np.casting.logical_types import logical_type_of

TYPES = {
    "null": pa.null(),
    "bool": pa.bool_(),
    "i64": pa.int64(),
    "u64": pa.uint64(),
    "dec": pa.decimal128(9, 2),
    "f32": pa.float32(),
    "f64": pa.float64(),
    "text": pa.string(),
    "dict": pa.dictionary(pa.int8(), pa.string()),
    "bin": pa.binary(),
    "b16": pa.binary(16),
    "uuid": pa.uuid(),
    "date": pa.date32(),
    "ms": pa.timestamp("ms"),
    "us": pa.timestamp("us"),
    "utc": pa.timestamp("us", "UTC"),
    "time": pa.time64("us"),
    "dur": pa.duration("s"),
    "list": pa.list_(pa.int8()),
}
WIDENED = {"d20": pa.decimal128(20, 2), "d21": pa.decimal128(21, 2)}

COMPARABLE = """
     null bool i64  u64  dec  f32  f64  text dict bin  b16  uuid date ms   us   utc  time dur  list
null y
bool y    y
i64  y    y    y
u64  y    y    y    y
dec  y    y    y    y    y
f32  y    y    y    y    y    y
f64  y    y    y    y    y    y    y
text y    .    y    y    .    .    .    y
dict y    .    y    y    .    .    .    y    y
bin  y    .    y    y    .    .    .    y    y    y
b16  y    .    y    y    .    .    .    y    y    y    y
uuid y    .    y    y    .    .    .    y    y    y    y    y
date y    .    .    .    .    .    .    .    .    .    .    .    y
ms   y    .    .    .    .    .    .    .    .    .    .    .    y    y
us   y    .    .    .    .    .    .    .    .    .    .    .    y    y    y
utc  y    .    .    .    .    .    .    .    .    .    .    .    y    y    y    y
time y    .    .    .    .    .    .    .    .    .    .    .    .    .    .    .    y
dur  y    .    .    .    .    .    .    .    .    .    .    .    .    .    .    .    .    y
list y    .    .    .    .    .    .    .    .    .    .    .    .    .    .    .    .    .    y
"""

COMMON_TYPE = """
     null bool i64  u64  dec  f32  f64  text dict bin  b16  uuid date ms   us   utc  time dur  list
null null
bool bool bool
i64  i64  .    i64
u64  u64  .    i64  u64
dec  dec  .    d20  d21  dec
f32  f32  .    f64  f64  .    f32
f64  f64  .    f64  f64  .    f64  f64
text .    .    text text .    .    .    text
dict .    .    text text .    .    .    text dict
bin  bin  .    .    .    .    .    .    .    .    bin
b16  b16  .    .    .    .    .    .    .    .    bin  b16
uuid uuid .    .    .    .    .    .    .    .    .    .    uuid
date date .    .    .    .    .    .    .    .    .    .    .    date
ms   ms   .    .    .    .    .    .    .    .    .    .    .    .    ms
us   us   .    .    .    .    .    .    .    .    .    .    .    .    us   us
utc  utc  .    .    .    .    .    .    .    .    .    .    .    .    .    .    utc
time time .    .    .    .    .    .    .    .    .    .    .    .    .    .    .    time
dur  dur  .    .    .    .    .    .    .    .    .    .    .    .    .    .    .    .    dur
list list .    .    .    .    .    .    .    .    .    .    .    .    .    .    .    .    .    list
"""

COMMON_LOGICAL_TYPE = """
     null bool i64  u64  dec  f32  f64  text dict bin  b16  uuid date ms   us   utc  time dur  list
null null
bool bool bool
i64  i64  .    i64
u64  i64  .    i64  i64
dec  dec  .    dec  dec  dec
f32  f32  .    .    .    .    f32
f64  f64  .    f64  f64  .    .    f64
text text .    .    .    .    .    .    text
dict text .    .    .    .    .    .    text text
bin  bin  .    .    .    .    .    .    .    .    bin
b16  bin  .    .    .    .    .    .    .    .    bin  bin
uuid uuid .    .    .    .    .    .    .    .    .    .    uuid
date date .    .    .    .    .    .    .    .    .    .    .    date
ms   ms   .    .    .    .    .    .    .    .    .    .    .    ms   ms
us   ms   .    .    .    .    .    .    .    .    .    .    .    ms   ms   ms
utc  utc  .    .    .    .    .    .    .    .    .    .    .    .    .    .    utc
time time .    .    .    .    .    .    .    .    .    .    .    .    .    .    .    time
dur  dur  .    .    .    .    .    .    .    .    .    .    .    .    .    .    .    .    dur
list list .    .    .    .    .    .    .    .    .    .    .    .    .    .    .    .    .    list
"""

SAME_KEYS = """
     null bool i64  u64  dec  f32  f64  text dict bin  b16  uuid date ms   us   utc  time dur  list
null y
bool y    y
i64  y    y    y
u64  y    y    y    y
dec  y    y    y    y    y
f32  y    y    y    y    y    y
f64  y    y    y    y    y    y    y
text y    .    y    y    .    .    .    y
dict y    .    y    y    .    .    .    y    y
bin  y    y    y    y    y    y    y    y    y    y
b16  y    y    y    y    y    y    y    .    .    y    y
uuid y    y    y    y    y    y    y    y    y    .    .    y
date y    y    y    y    y    y    y    .    .    y    y    y    y
ms   y    y    y    y    y    y    y    .    .    y    y    y    y    y
us   y    y    y    y    y    y    y    .    .    y    y    y    y    y    y
utc  y    y    y    y    y    y    y    .    .    y    y    y    y    y    y    y
time y    y    y    y    y    y    y    .    .    y    y    y    y    y    y    y    y
dur  y    y    y    y    y    y    y    .    .    y    y    y    y    y    y    y    y    y
list y    y    y    y    y    y    y    .    .    y    y    y    y    y    y    y    y    y    y
"""


def answers(grid):
    """Each ordered pair of types, with its entry in the grid."""
    names, *rows = (line.split() for line in grid.strip().splitlines())
    assert names == [row[0] for row in rows] == list(TYPES)
    for number, (name, *entries) in enumerate(rows):
        for other, entry in zip(names[: number + 1], entries, strict=True):
            yield TYPES[name], TYPES[other], entry
            yield TYPES[other], TYPES[name], entry


def test_which_types_a_diff_can_compare():
    for a, b, entry in answers(COMPARABLE):
        assert unify.comparable(logical_type_of(a), logical_type_of(b)) == (entry == "y"), (a, b)


def test_which_type_holds_a_column_of_two_files():
    for a, b, entry in answers(COMMON_TYPE):
        assert unify.common_type(a, b) == (TYPES | WIDENED).get(entry), (a, b)


def test_which_type_a_column_has_in_the_sum_of_two_snapshots():
    for a, b, entry in answers(COMMON_LOGICAL_TYPE):
        expected = None if entry == "." else logical_type_of(TYPES[entry])
        assert unify.common_logical_type(logical_type_of(a), logical_type_of(b)) == expected, (a, b)


def test_which_types_keep_a_value_s_key():
    for a, b, entry in answers(SAME_KEYS):
        assert unify.same_keys(a, b) == (entry == "y"), (a, b)


def test_the_three_layouts_of_text_get_the_same_answers():
    layouts = pa.large_string(), pa.string_view()
    for text, other in itertools.product(layouts, TYPES.values()):
        assert unify.common_type(text, other) == unify.common_type(pa.string(), other)
        assert unify.same_keys(text, other) == unify.same_keys(pa.string(), other)


def test_every_layout_of_bytes_and_json_keeps_the_keys_of_text():
    runs = pa.run_end_encoded(pa.int32(), pa.string())
    for type_ in pa.binary_view(), pa.large_binary(), pa.binary(3), pa.json_(), runs:
        assert unify.same_keys(pa.string(), type_), type_
        assert unify.same_keys(type_, pa.string_view()), type_
    assert not unify.same_keys(runs, pa.float64())
    assert not unify.same_keys(pa.json_(), pa.float64())


@pytest.mark.parametrize(
    ("fits", "does_not", "type_"),
    [
        (dt.datetime(2024, 1, 2), dt.datetime(2024, 1, 2, 10, 30), pa.date32()),
        (0.5, 0.1, pa.float32()),
        (2**53, 2**53 + 1, pa.float64()),
        (127, 128, pa.int8()),
        (2.0, 2.5, pa.int64()),
        (Decimal("0.50"), Decimal("0.10"), pa.float64()),
        (0.25, 0.125, pa.decimal128(9, 2)),
        ("7", "007", pa.int64()),
        ([0.5], [0.1], pa.list_(pa.float32())),
    ],
)
def test_the_exact_cast_refuses_to_change_a_value(fits, does_not, type_):
    assert unify.exact_cast(pa.array([fits, None]), type_) == pa.array([fits, None]).cast(type_)
    with pytest.raises(ValueError, match=r"\w"):
        unify.exact_cast(pa.array([fits, does_not]), type_)


def test_chunks_are_joined_in_the_first_type_that_changes_no_value():
    def joined(*chunks):
        return unify.concatenate(list(map(pa.array, chunks)), [pa.int8()])

    assert joined([1], [2.0]) == pa.array([1, 2], pa.int8())
    assert joined([1], [2.5]) == pa.array([1, 2.5])
    assert joined([2**53 + 1], [2.5]) is None
