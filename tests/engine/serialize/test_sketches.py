import os
import pickle
import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fpcsa_np as fp
from tests import model
from tests.support import DEFAULT, ONE_OF_EACH_KIND, run_python, sketch_of


def stored_sketch(stream=b"", p=7, polynomial=0, m=4, degree=1, levels=2, uniform=0, height=0):
    header = struct.pack("<QQQIBBBB", p, polynomial, 0, m, degree, levels, uniform, height)
    return model.seal(header + stream)


def small_snapshot():
    return fp.snapshot({"id": [1, 2], "é": ["a", None]}, "id", m=4)


@pytest.mark.parametrize("order", [*ONE_OF_EACH_KIND, 4, 5, 2**32 + 15])
@pytest.mark.parametrize(("m", "count"), [(3, 0), (3, 10_000), (100, 30), (100, 3000)])
def test_stored_bytes_load_as_the_same_sketch(order, m, count):
    sketch = sketch_of(range(count), 1, order, m=m, seed=2**64 - 1, universe=2**12)
    loaded = fp.Sketch.from_bytes(sketch.to_bytes())
    assert loaded == sketch
    loaded.delete(range(count))
    assert loaded.to_bytes() == (0 * sketch).to_bytes()


@pytest.mark.parametrize(
    ("order", "m", "count", "limit"),
    [
        (2, 8192, 10**6, 11_500),
        (DEFAULT, 4096, 10**6, 135_000),
        (DEFAULT, 4096, 100, 700),
        (DEFAULT, 4096, 0, 64),
    ],
)
def test_stored_size_is_close_to_the_entropy(order, m, count, limit):
    for seed in range(5):
        assert len(sketch_of(range(count), 1, order, m=m, seed=seed).to_bytes()) <= limit


@pytest.mark.parametrize("make", [lambda: sketch_of(range(20), m=8), small_snapshot])
def test_every_truncation_and_single_byte_change_is_refused(make):
    stored_class, data = type(make()), make().to_bytes()
    damaged = [data[:length] for length in range(len(data))] + [data + b"\0"]
    for i, byte in enumerate(data):
        damaged += [
            data[:i] + bytes([other]) + data[i + 1 :] for other in range(256) if other != byte
        ]
    for candidate in damaged:
        with pytest.raises(ValueError, match=r"expected|cut short"):
            stored_class.from_bytes(candidate)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (model.seal(b"", version=2), "expected format version 1, found 2.*newer"),
        (model.seal(b"", kind=1), "expected a sketch, found a snapshot"),
        (model.seal(b"", kind=9), "numbered 9"),
        (model.seal(b"short"), "expected a header of 32 bytes, found 5"),
        (pickle.dumps(1), "not a stored sketch"),
        (stored_sketch(m=2**32 - 1), "m must be from 3 to 1,048,576, not 4,294,967,295"),
        (stored_sketch(levels=255), "up to 64 levels"),
        (stored_sketch(height=3), "found 3 of 2"),
        (stored_sketch(uniform=2), "coefficient mode"),
        (stored_sketch(p=6), "prime power"),
        (stored_sketch(p=2**64 - 59, degree=255), "prime power"),
        (stored_sketch(p=2, degree=8, polynomial=1), "irreducible"),
        (stored_sketch(polynomial=1), "irreducible"),
        (stored_sketch(m=2**20, levels=64, height=64), "end early"),
        (stored_sketch(b"\0\0\x10", m=2**20, levels=64, height=64), "end early"),
        (stored_sketch(bytes([5]), height=1), "more non-zero cells than there are"),
        (stored_sketch(bytes([0b0_0100_001, 0]), height=1), "past the last register"),
        (stored_sketch(bytes([0b110_01_001]), height=1), "outside the field"),
        (stored_sketch(bytes([0]), height=1), "last stored level is empty"),
        (stored_sketch(bytes([0b101_01_001, 0]), height=1), "data follows"),
    ],
)
def test_invalid_content_under_a_valid_checksum_is_refused_before_allocating(data, message):
    fp.Sketch.from_bytes(stored_sketch(bytes([0b101_01_001]), height=1))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            fp.Sketch.from_bytes(data)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("order", [2, 3, DEFAULT, 2**64 - 59, 2**8, None])
@settings(max_examples=250)
@given(data=st.data())
def test_the_decoder_refuses_or_reads_exactly_whatever_reaches_it(order, data):
    original = sketch_of(range(40), 1, order, m=9) if order else small_snapshot()
    payload = bytearray(original.to_bytes()[6:-4])
    for _ in range(data.draw(st.integers(1, 3))):
        start, new = data.draw(st.integers(0, len(payload))), data.draw(st.binary(max_size=3))
        payload[start : start + data.draw(st.sampled_from([len(new), len(new), 0, 9]))] = new
    stored = model.seal(bytes(payload), kind=0 if order else 1)
    try:
        outcome = type(original).from_bytes(stored).to_bytes()
    except ValueError as error:
        outcome = str(error)
    assert outcome == stored or "is invalid" in outcome


def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    path = tmp_path / "a.fpcsa"
    sketch_of(1).save(path)

    def fail(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=r"No space.*a\.fpcsa"):
        sketch_of(2).save(path)
    assert fp.Sketch.load(path) == sketch_of(1)
    assert list(tmp_path.iterdir()) == [path]


def test_save_keeps_a_link_and_the_permissions(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(0o600)
    link.symlink_to(real)
    sketch_of(1).save(str(link))
    assert fp.Sketch.load(real) == sketch_of(1)
    assert real.stat().st_mode & 0o777 == 0o600


def test_a_pickle_holds_the_stored_bytes_and_merges_in_a_fresh_interpreter():
    sketch = sketch_of(np.arange(100))
    pickled = pickle.dumps(sketch)
    assert sketch.to_bytes() in pickled
    code = f"""
import pickle, fpcsa_np as fp
more = fp.Sketch(); more.insert(range(100, 200))
print((pickle.loads({pickled!r}) + more).to_bytes().hex())"""
    assert bytes.fromhex(run_python(code)) == sketch_of(range(200)).to_bytes()
