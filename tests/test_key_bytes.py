"""A key sketch with `key_bytes` gives keys back as themselves."""

import datetime as dt
import pickle
import random
import struct
from collections import Counter
from decimal import Decimal
from uuid import UUID

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fpcsa_np as fp
import fpcsa_np.dask
from fpcsa_np.keys.serializer import largest_size
from fpcsa_np.tables.count.lookup import list_keys
from tests import key_model, model

EPOCH = dt.datetime(1970, 1, 1)


def words(rng, longest=30):
    return "".join(rng.choices("abcé✓ 7-\0", k=rng.randrange(longest // 3))) + "x"


def instant(rng):
    return EPOCH + dt.timedelta(microseconds=rng.randrange(-(10**15), 10**15))


# Each makes a key, and the plain value that it comes back as.
KINDS = {
    "integer": lambda rng: [rng.randrange(-(2**63), 2**63) >> rng.randrange(64)] * 2,
    "integer as text": lambda rng: (str(n := rng.randrange(-(10**9), 10**9)), n),
    "large integer": lambda rng: [rng.randrange(2**64, 2**90) * rng.choice([1, -1])] * 2,
    "float": lambda rng: [rng.uniform(-1, 1)] * 2,
    "whole float": lambda rng: (float(n := rng.randrange(-(10**9), 10**9)), n),
    "text": lambda rng: [words(rng)] * 2,
    "long text": lambda rng: [words(rng) * 8] * 2,
    "bytes": lambda rng: [b"\xff" + rng.randbytes(rng.randrange(20)) + b"."] * 2,
    "uuid": lambda rng: (key := UUID(int=rng.getrandbits(128)), str(key)),
    "decimal": lambda rng: [Decimal(rng.randrange(-(10**6), 10**6)).scaleb(-2)] * 2,
    "wide decimal": lambda rng: [Decimal(rng.randrange(2**63, 2**64)).scaleb(-19)] * 2,
    "timestamp": lambda rng: [instant(rng)] * 2,
    "zoned": lambda rng: ((at := instant(rng)).replace(tzinfo=dt.UTC), at),
    "date": lambda rng: (day := instant(rng).date(), dt.datetime.combine(day, dt.time())),
    "duration": lambda rng: [instant(rng) - EPOCH] * 2,
    "time": lambda rng: [instant(rng).time()] * 2,
    "columns": lambda rng: [(words(rng), rng.choice([None, 7, -300]), instant(rng))] * 2,
}


def containers(keys):
    """The same keys in every container that holds them."""
    yield keys
    if isinstance(keys[0], tuple):
        columns = {f"c{i}": list(column) for i, column in enumerate(zip(*keys, strict=True))}
        yield from (columns, pa.table(columns), pl.DataFrame(columns))
        yield pa.table(columns).to_struct_array()
        return
    yield pd.Series(keys, dtype=object)
    if isinstance(keys[0], int) and abs(keys[0]) >= 2**64:
        yield from (list(map(str, keys)), pa.array(map(Decimal, keys)))
        return
    if isinstance(keys[0], UUID):
        yield from (pa.array([key.bytes for key in keys], pa.uuid()), np.array(keys, "S36"))
        return
    array = pa.array(keys)
    yield from (pa.chunked_array([array[:3], array[3:]]), pl.Series(array), array.to_pandas())
    yield from (array.dictionary_encode(), array.to_numpy(zero_copy_only=False))
    if isinstance(keys[0], str | bytes):
        yield np.array(keys)


def live(sketch):
    found = sketch.recover()
    return dict(zip(found.keys.tolist(), found.totals.tolist(), strict=True))


@pytest.mark.parametrize("capacity", [300, 10])
@pytest.mark.parametrize("kind", KINDS)
def test_a_stream_through_every_container_leaves_what_a_dict_does(kind, capacity):
    rng = random.Random(kind)
    keys, plain = map(list, zip(*(KINDS[kind](rng) for _ in range(250)), strict=True))
    sketch, totals = fp.KeySketch(capacity, m=16, key_bytes=250), Counter()
    for container in containers(keys):
        values = [rng.choice([-1, 0, 1, 10**7]) for _ in keys]
        sketch.update(container, values)
        for key, value in zip(plain, values, strict=True):
            totals[key] += value
    expected, found = {key: total for key, total in totals.items() if total}, live(sketch)
    assert sketch.recover().complete == (capacity == 300)
    assert found == expected if capacity == 300 else found.items() < expected.items()
    assert len(found) > 8
    if "decimal" not in kind:  # of which some are integers or floats
        assert set(map(type, found)) == set(map(type, plain))


@pytest.mark.parametrize("key_bytes", [1, 7, 36, 200])
@pytest.mark.parametrize("kind", KINDS)
def test_the_bytes_are_the_models_in_every_container(kind, key_bytes):
    rng = random.Random(kind)
    keys = [KINDS[kind](rng)[0] for _ in range(12)]
    values = [rng.randrange(-(2**40), 2**40) for _ in keys]
    expected = key_model.KeySketch(5, 16, 3, key_bytes).update(keys, values).to_bytes()
    for container in containers(keys):
        sketch = fp.KeySketch(5, m=16, seed=3, key_bytes=key_bytes)
        sketch.update(container, values)
        assert sketch.to_bytes() == expected
    assert largest_size(keys) == max(map(key_model.size, keys))


@pytest.mark.parametrize(
    ("spellings", "plain"),
    [
        ([7, "7", b"7", 7.0, Decimal("7.00"), np.uint8(7), Decimal("7" + "." + "0" * 200)], 7),
        ([-1, 2**64 - 1, "18446744073709551615", np.uint64(2**64 - 1)], -1),
        ([1.5, Decimal("1.50"), np.float32(1.5), Decimal("1.5" + "0" * 200)], 1.5),
        ([Decimal("0.10"), Decimal("1E-1"), Decimal("0.1" + "0" * 200)], Decimal("0.1")),
        ([0, -0.0, False, Decimal("-0.00"), "0"], 0),
        ([2**70, 2.0**70, str(2**70), Decimal(2**70)], 2**70),
        ([float("inf"), Decimal("Infinity")], float("inf")),
        (["", b""], ""),
        (["\ud800", b"\xed\xa0\x80"], b"\xed\xa0\x80"),
        ([("a", None), ("a", float("nan")), {"x": "a", "y": pd.NaT}], ("a", None)),
        ([(("a", 1), 2.5)], (("a", 1), 2.5)),
        ([pd.Interval(1, 2.5)], (1, 2.5)),
        ([np.datetime64("2024-03"), dt.date(2024, 3, 1)], dt.datetime(2024, 3, 1)),
        ([pd.Timestamp(1), np.datetime64(1000, "ps")], np.datetime64(1, "ns")),
        ([np.datetime64(-5, "as")], np.datetime64(-5, "as")),
        ([np.datetime64("12000-01-01")], np.datetime64("12000-01-01T00:00:00")),
        ([pd.Timedelta(-1)], np.timedelta64(-1, "ns")),
        ([pa.scalar(1, pa.time64("ns"))], pa.scalar(1, pa.time64("ns"))),
        ([pa.scalar(pa.MonthDayNano([0, 1, 0])), np.timedelta64(24, "h")], dt.timedelta(1)),
        ([pa.scalar(pa.MonthDayNano([2, 1, 5]))], pa.scalar(pa.MonthDayNano([2, 1, 5]))),
        ([pa.scalar(pa.MonthDayNano([0, 10**9, 1]))], pa.scalar(pa.MonthDayNano([0, 10**9, 1]))),
    ],
)
def test_values_that_are_one_key_come_back_as_one_plain_value(spellings, plain):
    sketch = fp.KeySketch(4, m=16, key_bytes=30)
    sketch.insert(spellings)
    [(key, total)] = live(sketch).items()
    assert (type(key), key, total) == (type(plain), plain, len(spellings))
    sketch.update([key], -total)
    assert sketch == fp.KeySketch(4, m=16, key_bytes=30)


@pytest.mark.parametrize(
    "key_bytes", [1, 8, 9, 12, 13, 27, 28, 29, 30, 36, 42, 43, 127, 128, 129, 4096]
)
def test_a_key_fits_exactly_up_to_key_bytes(key_bytes):
    fits = ["a" * key_bytes, ("b" * min(key_bytes, 127), "c" * min(max(key_bytes - 127, 0), 127))]
    sketch = fp.KeySketch(10, m=16, key_bytes=key_bytes)
    sketch.insert([*fits, 2**63 - 1, too_long := "a" * (key_bytes + 1)])
    unmatched = fp.Unmatched(int(np.uint64(model.key_of(too_long)).view(np.int64)))
    assert set(live(sketch)) == {*fits, 2**63 - 1, unmatched}
    [hint] = sketch.recover().hints
    assert (f"`key_bytes={key_bytes + 1}`" if key_bytes < 4096 else "at most 4,096") in hint
    found = sketch.recover(among=[too_long.encode()])
    assert (set(found.keys), found.hints) == ({*fits, 2**63 - 1, too_long.encode()}, ())


def test_a_huge_key_cancels_and_is_not_copied():
    sketch = fp.KeySketch(10, key_bytes=8)
    sketch.insert(["x" * 10**6, ("x" * 10**6, 1), "kept"])
    sketch.delete([b"x" * 10**6, (b"x" * 10**6, "1")])
    assert live(sketch) == {"kept": 1}


def test_a_key_that_is_updated_by_its_hash_is_never_misnamed():
    sketch = fp.KeySketch(10, key_bytes=8)
    sketch.update(["ann", model.key_of("ann")], [2, -1])
    found = sketch.recover()
    assert (type(found.keys[0]), found.totals.tolist()) == (fp.Unmatched, [1])
    assert "cannot be read" in found.hints[0]
    assert sketch.recover(among=["ann"]).keys.tolist() == ["ann"]


def test_nulls_are_skipped_and_the_count_is_a_plain_key_sketchs():
    keys = pa.array([None if i % 7 == 0 else f"k{i}" for i in range(3000)])
    plain, with_bytes = fp.KeySketch(50, m=64), fp.KeySketch(50, m=64, key_bytes=5)
    for sketch in (plain, with_bytes):
        sketch.insert(keys)
    assert with_bytes.interval() == plain.interval()
    assert with_bytes.recover().keys.tolist() == plain.recover(among=keys).keys.tolist()


def test_the_capacity_that_a_hint_suggests_lists_every_key():
    sketch = fp.KeySketch(100, key_bytes=8)
    sketch.insert(keys := [f"k{i}" for i in range(20_000)])
    capacity = int(sketch.recover().hints[0].partition("`capacity=")[2].partition("`")[0])
    assert 20_000 < capacity < 24_000
    assert (
        len(fp.sketch_table({"k": keys}, capacity=capacity, key_bytes=8).recover().keys) == 20_000
    )


def test_hashes_suggest_key_bytes():
    sketch = fp.sketch_table({"k": ["ann", "beatrice"]}, capacity=10)
    assert "`key_bytes=`" in sketch.recover().hints[0]
    assert "`key_bytes=8`" in sketch.recover(among=["beatrice"]).hints[0]
    assert sketch.recover(among=["ann", "beatrice"]).hints == ()
    assert fp.sketch_table({"k": [1, 2]}, capacity=10).recover().hints == ()


@pytest.mark.usefixtures("early_threads")
def test_threads_tables_dask_sums_and_pickles_agree():
    numbers = np.arange(1_100_000) % 550_003
    frame = pl.DataFrame({"n": numbers, "v": np.where(np.arange(len(numbers)) < 550_003, 1, -1)})
    frame = frame.with_columns(k=pl.format("user-{}", "n"))
    options = {"capacity": 20, "m": 16, "key_bytes": 11}
    one, two = fp.KeySketch(**options), fp.KeySketch(**options)
    one.update(frame["k"], frame["v"], threads=1)
    two.update(frame["k"], frame["v"], threads=2)
    assert live(one) == {f"user-{n}": 1 for n in range(549_997, 550_003)}
    assert one == two == fp.sketch_table(frame, "k", "v", **options)
    assert one == pickle.loads(pickle.dumps(one)) == (one + two) - two
    survivors = dd.from_pandas(pd.DataFrame({"k": list(live(one))}), npartitions=3)
    assert one == fpcsa_np.dask.sketch(survivors, "k", **options)


@pytest.mark.parametrize("other", [None, 9])
def test_sketches_must_share_key_bytes(other):
    a, b = fp.KeySketch(key_bytes=8), fp.KeySketch(key_bytes=other)
    assert a != b
    with pytest.raises(ValueError, match=f"differ in key_bytes: 8 and {other or 'none'}"):
        a + b


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"key_bytes": 0}, "from 1 to 4,096"),
        ({"key_bytes": 4097}, "from 1 to 4,096"),
        ({"capacity": 10**7, "key_bytes": 51}, "times `capacity=` must be at most 500,000,000"),
        ({"m": 2**20, "key_bytes": 20}, "times `m=` must be at most 20,000,000"),
    ],
)
def test_sizes_past_the_limits_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fp.KeySketch(**options)


def test_key_bytes_needs_a_capacity():
    for make in (fp.sketch_table, fp.snapshot):
        with pytest.raises(ValueError, match="`key_bytes=` needs `capacity=`"):
            make({"k": [1]}, key_bytes=8)


def test_damage_behind_a_good_checksum_is_refused():
    sketch = fp.sketch_table({"k": ["ann"]}, capacity=1, m=16, key_bytes=6)
    payload = sketch.to_bytes()[6:-4]
    damaged = [payload[:length] for length in range(len(payload))] + [payload + b"\0" * 4]
    damaged += [struct.pack("<I", size) + payload[4:] for size in (0, 9, 4097, 2**32 - 1)]
    damaged.append(payload[:-4] + struct.pack("<I", key_model.P))
    for data in damaged:
        with pytest.raises(ValueError, match="the stored key sketch is invalid"):
            fp.KeySketch.from_bytes(model.seal(data, kind=5))
    with pytest.raises(ValueError, match="expected a sketch, found a key sketch with key bytes"):
        fp.Sketch.from_bytes(sketch.to_bytes())


def test_any_bytes_in_a_cell_give_the_key_or_unmatched(monkeypatch):
    rng = random.Random(0)
    symbols = [*range(13), 16, 17, 18, 24, 128, 129, 131, 49, 255]
    reference = key_model.KeySketch(3000, 16, 0, 20)
    monkeypatch.setattr(key_model, "size", lambda _: 0)
    monkeypatch.setattr(key_model, "serialize", lambda _: bytes(rng.choices(symbols, k=24)))
    reference.update(range(1000, 4000), [1] * 3000)
    found = fp.KeySketch.from_bytes(reference.to_bytes()).recover()
    assert found.complete
    for n, key in enumerate(found.keys, 1000):
        assert key in (n, fp.Unmatched(n))


def test_a_hint_suggests_only_sizes_that_are_allowed():
    sketch = fp.KeySketch(200_000, m=2**16, key_bytes=8)
    sketch.insert(["x" * 4000])
    assert "`key_bytes=4000` and `capacity=125000` and `m=5000` would" in sketch.recover().hints[0]
    fp.KeySketch(125_000, m=5000, key_bytes=4000)
    sketch = fp.KeySketch(1, m=16, key_bytes=4000)
    sketch.insert(range(10**6))
    assert "the largest with `key_bytes=4000` is 125,000" in sketch.recover().hints[0]


def test_an_unsigned_integer_that_comes_back_negative_is_pointed_out():
    sketch = fp.KeySketch(10, key_bytes=30)
    sketch.insert(keys := ["9" * 19, ("a", 2**63), -5, -(2**70)])
    [hint] = sketch.recover().hints
    assert hint.startswith("2 of the keys hold a large negative integer")
    assert list_keys(sketch, None, (), 1).hints == (hint,)
    found = sketch.recover(among=keys)
    assert (set(found.keys), found.hints) == (set(keys), ())
