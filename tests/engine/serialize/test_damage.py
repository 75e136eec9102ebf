"""Stored bytes, damaged behind a good checksum. FPCSA_FUZZ_ROUNDS makes a longer run."""

import os
import random
import warnings
import zlib

import pytest

import fpcsa_np as fp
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
