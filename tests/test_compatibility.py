"""Stored bytes never change. The files and digests here are added to, and never regenerated."""

import datetime as dt
import hashlib
import itertools
from decimal import Decimal
from pathlib import Path
from uuid import UUID

import pyarrow as pa
import pytest

import fpcsa_np as fp
from fpcsa_np.fields.bridge import to_field
from fpcsa_np.sources.formats.csv import fast
from tests import key_model, model
from tests.support import BINARY, DEFAULT, ODD, ONE_OF_EACH_KIND, model_field, run_python, sketch_of

GOLDEN = Path(__file__).parent / "golden" / "v1"
KEYS = [*range(-40, 40), 2**70, 0.1, "", "007", "é" * 30, b"\xff", Decimal("0.1"), UUID(int=1)]
KEYS += [dt.datetime(2026, 1, 2, 3, 4, 5, 6), dt.timedelta(days=-1), dt.time(1), ("a", None)]
KEYS += ["k" * length for length in (3, 8, 16, 32, 240, 2000)]
TABLE = pa.table(
    {
        "id": [1, 2, 3],
        "Name": ["ann", "", None],
        "score": [0.5, None, 3.0],
        "seen": pa.array([0, 1, 2], pa.timestamp("ms", "Europe/Oslo")),
        "tags": [["a", "b"], [], None],
        "place": [{"y": 1, "x": None}, None, {"y": 2, "x": 3}],
        "sizes": pa.array([{"s": 1, "m": None}, {}, None], pa.map_(pa.string(), pa.int8())),
    }
)


def values_for(order):
    return [(-7) ** i % order * (-1) ** i for i in range(len(KEYS))]


def fingerprint(orders):
    digest = hashlib.sha256()
    grid = itertools.product(orders, (3, 64, 1000), (0, 2**63), (4, 2**64), ("nonzero", "uniform"))
    for order, m, seed, universe, coefficients in grid:
        options = {"m": m, "seed": seed, "universe": universe, "coefficients": coefficients}
        digest.update(sketch_of(KEYS, values_for(order), order, **options).to_bytes())
    return digest.hexdigest()[:32]


def test_the_state_fingerprint_is_unchanged():
    assert fingerprint(ONE_OF_EACH_KIND) == "ff23d1bc195e95ffefc14558a699dc59"


def portable_fingerprint():
    """Each kernel with vector code or an instruction of its own, on enough input to reach it."""
    numbers = [(-7) ** (i % 23) + i for i in range(2100)]
    columns = [
        pa.array([f"{n}" + "x" * (n % 3 * n % 70) for n in numbers]),
        pa.array(numbers, pa.timestamp("us")),
        pa.array([Decimal(n).scaleb(-3) for n in numbers]),
        pa.array([n / 8 for n in numbers]),
    ]
    named = fp.KeySketch(100, m=16)
    for column in columns:
        named.update(column, numbers)
    lines = "".join(f'{n},"a,{n}"\r\n' for n in numbers * 2).encode()
    cells = [column.to_pylist() for column in fast.split(lines, ",", '"', 2, [0, 1])]
    with_bytes = fp.KeySketch(100, m=16, key_bytes=60)
    with_bytes.update(columns[0], numbers)
    found = repr([named.to_bytes(), with_bytes.to_bytes(), named.recover().keys.tolist(), cells])
    return fingerprint([DEFAULT, 2**8, 2**64]) + hashlib.sha256(found.encode()).hexdigest()


@pytest.mark.slow
def test_a_cpu_with_no_special_instructions_gives_the_same_bytes():
    code = "from tests.test_compatibility import portable_fingerprint as f; print(f())"
    assert run_python(code, NUMBA_CPU_NAME="generic") == portable_fingerprint()


@pytest.mark.slow
def test_the_default_polynomials_are_unchanged():
    polynomials = [to_field(order).polynomial for order in BINARY + ODD]
    assert (
        hashlib.sha256(repr(polynomials).encode()).hexdigest()[:32]
        == "5ab5bddd960d6e8bf49a5e22d152361b"
    )


@pytest.mark.parametrize("order", ONE_OF_EACH_KIND)
def test_a_stored_sketch_loads_and_cancels_against_a_new_one(order):
    path = GOLDEN / f"gf{order}.fpcsa"
    new = sketch_of(KEYS, values_for(order), order, m=16, seed=7)
    assert (fp.Sketch.load(path) - new).is_empty
    assert new.to_bytes() == path.read_bytes()
    reference = model.Sketch(model_field(order), m=16, seed=7).update(KEYS, values_for(order))
    assert reference.to_bytes() == path.read_bytes()


@pytest.mark.parametrize(("name", "key"), [("keyless", None), ("keyed", ["Name", "id"])])
def test_a_stored_snapshot_loads_and_equals_its_table(name, key):
    path = GOLDEN / f"{name}.snapshot"
    assert fp.diff_tables(path, TABLE).equal
    assert not fp.diff_tables(path, TABLE[1:]).equal
    assert fp.snapshot(TABLE, key, m=64).to_bytes() == path.read_bytes()


def test_a_stored_sketch_with_key_bytes_names_its_keys_and_cancels_against_a_new_one():
    path, values = GOLDEN / "bytes.keys", values_for(DEFAULT)
    new = fp.KeySketch(120, m=16, seed=7, key_bytes=60)
    new.update(KEYS, values)
    reference = key_model.KeySketch(120, 16, 7, key_bytes=60).update(KEYS, values)
    assert new.to_bytes() == reference.to_bytes() == path.read_bytes()
    assert (fp.KeySketch.load(path) - new).is_empty
    too_long = {"k" * 240, "k" * 2000}
    assert set(KEYS) - set(fp.KeySketch.load(path).recover().keys) == {UUID(int=1), *too_long}


def test_a_stored_snapshot_with_key_bytes_lists_its_rows():
    path, options = GOLDEN / "bytes.snapshot", {"m": 16, "capacity": 5, "key_bytes": 70}
    assert fp.snapshot(TABLE, **options).to_bytes() == path.read_bytes()
    rows = fp.diff_tables(path, fp.snapshot(TABLE[2:], **options), rows=True).rows
    names = ["id", "Name", "score", "seen", "tags"]
    assert rows.select(names).to_pylist() == TABLE[:2].select(names).to_pylist()
