"""Stored bytes, damaged behind a good checksum. FPCSA_FUZZ_ROUNDS makes a longer run."""

import json
import math
import os
import pickle
import random
import struct
import warnings
import zlib

import pytest

import fpcsa_np as fp
from fpcsa_np.base.formatting import format_value, json_value
from fpcsa_np.engine.serialize.labels import pack_text
from fpcsa_np.tables.count.groupby import sorted_counts
from fpcsa_np.tables.count.output import write_estimates
from tests import model
from tests.support import sketch_of

ROUNDS = int(os.environ.get("FPCSA_FUZZ_ROUNDS", 12)) * 10
TABLE = {"id": list(range(30)), "at": ["x", "y", None] * 10}


def key_sketch():
    sketch = fp.KeySketch(20, m=16)
    sketch.update(range(15), 3)
    return sketch


# How to make each stored kind, and what to do with one that loads.
KINDS = {
    "sketch": (lambda: sketch_of(range(50), m=8), lambda x: (x + x).interval()),
    "sketch over GF(3)": (lambda: sketch_of(range(50), 1, 3, m=8), lambda x: x.interval()),
    "key sketch": (key_sketch, lambda x: (x + x).recover()),
    "groups": (lambda: fp.sketch_by(TABLE["at"], TABLE["id"], m=8), lambda x: (x + x).estimates()),
    "snapshot": (lambda: fp.snapshot(TABLE, "id", m=8), lambda x: fp.diff_tables(x, x)),
    "snapshot with keys": (
        lambda: fp.snapshot(TABLE, "id", m=16, capacity=40),
        lambda x: fp.diff_tables(x, x + x),
    ),
}


def damaged(data, rng):
    body = bytearray(data[:-4])
    for _ in range(rng.choice([1, 1, 2, 5])):
        # Headers and names lie near the start.
        at = rng.randrange(6, max(7, min(len(body), rng.choice([60, 200, len(body)]))))
        size = rng.choice([1, 1, 1, 4, 8])
        patch = rng.choice([bytes(size), b"\xff" * size, rng.randbytes(size), b"\1", b""])
        body[at : at + size] = patch
    return bytes(body) + zlib.crc32(body).to_bytes(4, "little")


@pytest.mark.parametrize("kind", KINDS)
def test_damaged_bytes_are_refused_or_load_as_something_that_works(kind):
    make, use = KINDS[kind]
    original, refused = make(), 0
    for seed in range(ROUNDS):
        try:
            loaded = type(original).from_bytes(damaged(original.to_bytes(), random.Random(seed)))
        except ValueError:
            refused += 1
            continue
        assert type(original).from_bytes(loaded.to_bytes()) == loaded, seed
        with warnings.catch_warnings(action="ignore", category=fp.AccuracyWarning):
            use(loaded)
    assert 0 < refused < ROUNDS


EXTREMES = [0, 1, -1, 38, 77, -77, 4300, -4300, 86_400, 2**31 - 1, -(2**31), 2**63 - 1, -(2**63)]
UNITS = ["s", "ms", "us", "ns"]
NUMPY_UNITS = [*UNITS, "Y", "M", "W", "D", "as", "0s", "7D", "2147483647W", "generic", "x"]
ZONES = ["UTC", "Europe/Oslo", "Europe", "+24:00", "-00:01", "+0100", "../x", "a\0", "a" * 300]
TIMES = ["0001-01-01T00:00+23:59", "9999-12-31T23:59:59-12:00", "2024-03-31T02:30+01:00", "2024"]
DECIMALS = ["sNaN", "-Infinity", "1E+4299", "1E+999999999", "1E-999999999", "0E+999999999", "x"]


def random_type(rng):
    """Return the name of a type of labels, and the bytes that one takes."""
    pick, bits = rng.choice, rng.choice([32, 64, 128, 256])
    return pick(
        [
            (f"timestamp[{pick(UNITS)}]", 8),
            (f"timestamp[{pick(UNITS)}] {pick(ZONES)}", 8),
            (f"decimal{bits}({pick([0, 1, 9, 38, 99])}, {pick(EXTREMES)})", bits // 8),
            (f"{pick(['duration', 'time64'])}[{pick(UNITS)}]", 8),
            (f"time32[{pick(UNITS)}]", 4),
            pick([("date32", 4), ("date64", 8), ("float16", 2), ("float64", 8), ("uuid", 16)]),
            pick([("null", 0), ("bool", 1), ("uint64", 8), ("interval", 16)]),
        ]
    )


def random_bytes(rng, size):
    extreme = rng.choice(EXTREMES) % 256**size
    return rng.choice([extreme.to_bytes(size, "little"), rng.randbytes(size)])


def random_object(rng):
    pick, (name, size) = rng.choice, random_type(rng)
    if rng.random() < 0.1:
        return ["tuple", *(random_object(rng) for _ in range(rng.randrange(4)))]
    return pick(
        [
            ["null"],
            ["text", pick(["a", "\ud800", "1.5", 7, None])],
            [pick(["integer", "time64[ns]"]), pick([str(pick(EXTREMES)), "9" * 4300, 1e308])],
            ["float", pick(["nan", "inf", "0x1.8p+0", "0x1p+99999"])],
            ["decimal", pick(DECIMALS)],
            ["datetime", pick(TIMES), pick([None, 7, *ZONES])],
            [pick(["date", "time"]), pick(["0001-01-01", "23:59:59.999999", "01:00+01:00"])],
            ["duration", pick([*EXTREMES, 106_751_991, -106_751_991]), pick(EXTREMES), 0],
            ["numpy", f"{pick(['datetime', 'timedelta'])}64[{pick(NUMPY_UNITS)}]", pick(EXTREMES)],
            ["numpy", pick(["V8", "O", "(2,)i4", "f8", "datetime64"]), "1"],
            ["arrow", name, random_bytes(rng, size).hex()],
        ]
    )


def random_column(rng):
    """Return the stored form of two labels."""
    choice = rng.random()
    if choice < 0.1:
        return pack_text("columns") + b"\2\0\0\0" + random_column(rng) + random_column(rng)
    if choice < 0.45:
        return pack_text("values") + pack_text(json.dumps([random_object(rng) for _ in "ab"]))
    if choice < 0.6:
        name = f"{rng.choice(['datetime', 'timedelta'])}64[{rng.choice(NUMPY_UNITS)}]"
        return pack_text(name) + random_bytes(rng, 8) + random_bytes(rng, 8)
    name, size = random_type(rng)
    return pack_text(name) + b"\3" + random_bytes(rng, size) + random_bytes(rng, size)


def with_labels(column):
    """Return the stored bytes of two groups that have these labels."""
    payload = fp.sketch_by([1, 2], [1, 2], m=8).to_bytes()[6:-4]
    own = pack_text("int64") + b"\3" + struct.pack("<2q", 1, 2)
    return model.seal(payload.replace(own, column), kind=3)


def use_labels(groups, folder):
    shown = [json_value(label) for label, _ in sorted_counts(groups, math.inf)]
    json.dumps(shown, default=format_value, allow_nan=False)
    assert groups._repr_html_()
    assert len({groups[label].to_bytes() for label in groups}) == len(groups)
    for name in ("t.csv", "t.jsonl", "t.parquet"):
        write_estimates(groups, folder / name, math.inf)
    assert fp.GroupedSketches.from_bytes(groups.to_bytes()) == groups
    assert pickle.loads(pickle.dumps(groups)) == groups


@pytest.mark.filterwarnings("ignore:.*two groups")
def test_any_type_name_and_label_is_refused_or_can_be_used(tmp_path):
    refused, rounds = 0, ROUNDS // 4
    for seed in range(rounds):
        try:
            groups = fp.GroupedSketches.from_bytes(with_labels(random_column(random.Random(seed))))
        except ValueError:
            refused += 1
            continue
        use_labels(groups, tmp_path)
        use_labels(groups + fp.sketch_by(["other"], [3], m=8), tmp_path)
    assert 0 < refused < rounds


def values(*objects):
    return pack_text("values") + pack_text(json.dumps(objects))


INVALID = {
    "a huge scale": pack_text("decimal128(9, -999999999)") + b"\1" + b"\1".ljust(16, b"\0"),
    "a tiny scale": pack_text("decimal128(9, 999999999)") + b"\1" + b"\1".ljust(16, b"\0"),
    "a unit of no length": pack_text("datetime64[0s]") + struct.pack("<2q", 1, 2),
    "a dtype that is no time": values(["numpy", "(2,)i4", "1"], ["null"]),
    "a time with no unit": values(["numpy", "datetime64", "1"], ["null"]),
    "deep columns": (pack_text("columns") + b"\2\0\0\0") * 250
    + (pack_text("int8") + b"\3\1\2") * 251,
}


@pytest.mark.parametrize("name", INVALID)
def test_labels_that_could_not_be_used_are_refused(name):
    with pytest.raises(ValueError, match="stored set of groups is invalid"):
        fp.GroupedSketches.from_bytes(with_labels(INVALID[name]))


@pytest.mark.parametrize("zone", ["Europe", "Mars/Hellas"])
def test_a_label_in_a_zone_that_this_machine_lacks_keeps_its_offset(zone):
    stored = with_labels(values(["datetime", "2024-01-31T09:00:00+01:00", zone], ["null"]))
    assert str(next(iter(fp.GroupedSketches.from_bytes(stored)))) == "2024-01-31 09:00:00+01:00"
