"""The hash that tells 2^64 - 1 from -1."""

import itertools
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

import fpcsa_np as fp
from fpcsa_np.casting.exact_hash import hash_exactly
from fpcsa_np.keys.rows import hash_values

EDGES = [0, -1, 2**63 - 1024, 2**63, -(2**63), 10**19 - 2048, 10**19, 2**64 - 2048, 2**64, 2**65]
NUMBERS = [*EDGES, -(2**64) + 2048, 2**63 - 1, 10**19 - 1, 2**64 - 1, 2**64 + 2**63]


def held(type_):
    """The numbers that a type holds, and an array of them that starts at an offset, with a null."""
    numbers = NUMBERS
    if type_ == pa.uint64():
        numbers = [n for n in NUMBERS if 0 <= n < 2**64]
    elif pa.types.is_floating(type_):
        numbers = [n for n in NUMBERS if int(np.dtype(type_.to_pandas_dtype()).type(n)) == n]
        return numbers, pa.array([0, *map(float, numbers), None], type_)[1:]
    elif getattr(type_, "scale", 0) < 0:
        numbers = [n for n in NUMBERS if n % 10 == 0]
    if pa.types.is_decimal(type_) or type_ == pa.uint64():
        return numbers, pa.array([0, *numbers, None], type_)[1:]
    return numbers, pa.array(["0", *map(str, numbers), None]).cast(type_)[1:]


@pytest.mark.parametrize(
    "type_",
    [
        *(pa.uint64(), pa.float32(), pa.float64()),
        *(pa.decimal128(38, scale) for scale in (-1, 0, 1, 18)),
        *(pa.decimal256(76, scale) for scale in (0, 19, 20, 39, 40, 56)),
        *(pa.string(), pa.large_binary(), pa.string_view(), pa.binary_view(), pa.json_()),
        pa.opaque(pa.string(), "numeric", "PostgreSQL"),
        pa.dictionary(pa.int8(), pa.string()),
    ],
    ids=str,
)
def test_only_unsigned_numbers_get_another_hash_and_the_same_in_every_type(type_):
    numbers, array = held(type_)
    changed = hash_exactly(array) != hash_values(array)
    assert changed.tolist() == [*(2**63 <= n < 2**64 for n in numbers), False]
    assert hash_exactly(array)[:-1].tolist() == [hash_exactly(pa.array([str(n)])) for n in numbers]


def test_what_only_looks_like_an_unsigned_number_keeps_its_hash():
    texts = [f"{n}{end}" for n in range(10**17, 10**17 + 3000) for end in ("x", " 1", ".0")]
    fractions = [Decimal(2**63 + n) + Decimal("0.5") for n in range(100)]
    for array in pa.array([*texts, f"0{2**63}"]), pa.array(fractions), pa.array([np.nan, np.inf]):
        assert np.array_equal(hash_exactly(array), hash_values(array))


@pytest.mark.parametrize(
    ("wrap", "nest"),
    [
        (lambda x: [x, None], pa.list_),
        (lambda x: {"a": [x], "b": None}, lambda x: pa.struct({"a": pa.list_(x), "b": x})),
        (lambda x: [(x, 1)], lambda x: pa.map_(x, pa.int8())),
        (lambda x: [(1, x), (2, None)], lambda x: pa.map_(pa.int8(), x)),
    ],
)
def test_nested_values_differ_only_where_they_hold_an_unsigned_number(wrap, nest):
    unsigned = pa.array([None, wrap(7), None, wrap(2**64 - 1)], nest(pa.uint64()))[1:]
    signed = pa.array([wrap(7), None, wrap(-1)], nest(pa.int64()))
    assert (hash_exactly(unsigned) == hash_exactly(signed)).tolist() == [True, True, False]


def test_a_decimal_whose_digits_wrap_round_differs_from_the_negative_one():
    rng = np.random.default_rng(0)
    digits = [-1, -(2**63), -(2**63) + 1, *rng.integers(-(2**63), 0, 300).tolist()]
    pairs = [
        [Decimal(f"{d}E-{n}") for d in (negative, negative + 2**64)]
        for negative, n in zip(digits, itertools.cycle([1, 2, 18, 27]))
    ]
    numbers = [number for pair in pairs for number in pair]
    numbers.append(Decimal(2.0**-27))  # 19 digits
    as_text = pa.array([f"{number:f}000" for number in numbers])
    arrays = [pa.array(numbers, pa.decimal256(76, scale)) for scale in (27, 50)]
    arrays.append(as_text.cast(pa.opaque(pa.string(), "numeric", "PostgreSQL")))
    hashes = hash_exactly(arrays[0])
    assert len(set(hash_values(arrays[0]).tolist())) < len(set(hashes.tolist())) == len(numbers)
    assert all((hash_exactly(array) == hashes).all() for array in arrays)
    assert hashes[-1] == hash_exactly(pa.array([2.0**-27]))
    narrow = pa.array([pairs[0][1]], pa.decimal128(20, 1))
    assert hash_exactly(narrow) == hashes[1]
    assert hash_exactly(pa.array([[pairs[0][0]]])) != hash_exactly(pa.array([[pairs[0][1]]]))


@pytest.mark.parametrize("rows", [False, True])
def test_a_diff_sees_a_decimal_that_was_copied_as_unsigned(rows, tmp_path):
    amounts = [Decimal("-0.01"), Decimal("184467440737095516.15")]
    old, new = ({"id": [1, 2], "amount": [amount, amounts[1]]} for amount in amounts)
    (tmp_path / "new.csv").write_text(f"id,amount\n1,{amounts[1]}\n2,{amounts[1]}0\n")
    for side in (new, tmp_path / "new.csv"):
        assert round(fp.diff_tables(old, side, "id", rows=rows).changed.estimate) == 1
    assert fp.diff_tables(new, tmp_path / "new.csv", "id", rows=rows).equal
    assert fp.diff_tables(fp.snapshot(new, "id"), tmp_path / "new.csv").equal
