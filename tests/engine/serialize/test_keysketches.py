"""Key sketches against the plain model, byte for byte; and bytes that no update gives."""

import struct
import tracemalloc

import numpy as np
import pytest

from fpcsa_np.keysketch import KeySketch
from tests import key_model, model
from tests.key_model import P
from tests.support import ROOT

KEYS = [*range(-20, 20), 2**63, 2**70, 0.1, "", "é" * 30, b"\xff", ("a", None), None]
VALUES = [(-7) ** (i % 25) for i in range(len(KEYS))]
GOLDEN = {"listed": (10**5, 1024, 0), "bitmap": (48, 16, 2**64 - 1)}


def sketch_and_model(keys, values, capacity, m=64, seed=0):
    sketch = KeySketch(capacity, m=m, seed=seed)
    sketch.update(keys, values)
    return sketch, key_model.KeySketch(capacity, m, seed).update(keys, list(map(int, values)))


def named(sketch):
    recovery = sketch.recover()
    return dict(zip(recovery.keys.view(np.uint64).tolist(), recovery.totals.tolist(), strict=True))


@pytest.mark.parametrize("count", [0, 1, 255, 256, 257, 700])
@pytest.mark.parametrize(("capacity", "m"), [(1, 16), (300, 100), (30_000, 1024)])
def test_the_bytes_and_the_keys_named_are_the_model_s(count, capacity, m):
    rng = np.random.default_rng(count)
    values = rng.integers(-(2**30), 2**30, count)
    edges = [P, -P, P - 1, 1 - P, -P - 1, 2**31, 2**63 - 1, -(2**63), 0]
    values[256 : 256 + len(edges)] = edges[: len(values[256:])]
    sketch, slow = sketch_and_model(
        rng.integers(-(2**63), 2**63, count).tolist(), values, capacity, m, count
    )
    assert sketch.to_bytes() == slow.to_bytes()
    assert KeySketch.from_bytes(slow.to_bytes()) == sketch
    assert named(sketch) == slow.peel()


@pytest.mark.parametrize("name", GOLDEN)
def test_the_golden_files_open_and_are_written_again(name):
    path = ROOT / "tests" / "golden" / "v1" / f"{name}.keys"
    sketch, slow = sketch_and_model(KEYS, VALUES, *GOLDEN[name])
    assert path.read_bytes() == sketch.to_bytes() == slow.to_bytes()
    assert len(named(KeySketch.load(path))) == len(KEYS) - 1


def test_a_nearly_empty_sketch_is_small_whatever_has_passed_through_it():
    sketch = KeySketch(10**5)
    sketch.insert(range(10**5))
    sketch.delete(range(10**5))
    assert len(sketch.to_bytes()) == 34
    sketch.insert(range(10))
    assert len(sketch.to_bytes()) <= 34 + 80 * 10


def test_ten_million_keys_take_at_most_22_bytes_per_unit_of_capacity_and_260_kb():
    sketch = KeySketch()
    sketch.insert(range(10**7))
    assert len(sketch.to_bytes()) <= 22 * 10_000 + 260_000


def stored(count, extent, body=b"", m=16, capacity=10**7):
    return model.seal(struct.pack("<QIIII", 0, m, capacity, count, extent) + body, kind=2)


CELL = struct.pack("<4I", 1, 2, 3, 4)
INVALID = {
    "expected a header": model.seal(bytes(23), kind=2),
    "capacity must be": stored(0, 0, capacity=2**32 - 1),
    "m must be": stored(0, 0, m=2**31),
    "expected up to": stored(1, 2**32 - 1, bytes(4) + CELL),
    "bytes for its cells, found 24": stored(10**7, 10**7),
    "bytes for its cells, found 25": stored(0, 0, b"\0"),
    "out of order": stored(2, 100, struct.pack("<2I", 99, 99) + 2 * CELL),
    "disagree": stored(1, 100, struct.pack("<I", 2**32 - 1) + CELL),
    "with its header": stored(1, 1, b"\x81" + CELL),
    "outside the field": stored(1, 1, b"\1" + struct.pack("<4I", 1, 2, 3, P)),
    "is empty": stored(1, 1, b"\1" + bytes(16)),
    "checksum": stored(1, 1, b"\1" + CELL)[:-1],
    "expected a key sketch, found a sketch": model.Sketch(model.Field(P)).to_bytes(),
}


@pytest.mark.parametrize("message", INVALID)
def test_damaged_bytes_are_refused_before_registers_are_allocated(message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            KeySketch.from_bytes(INVALID[message])
        assert tracemalloc.get_traced_memory()[1] < 10**6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("values", [(1, 0, 0, 0), (0, 0, 0, 1), (1, 2, 3, 4), (1, -1, 1, -1)])
def test_cells_that_disagree_on_a_key_s_total_cannot_make_peeling_loop(values):
    slow = key_model.KeySketch(100, 16)
    for key in range(30):
        cell_indices, terms = slow.place(key)
        for home, value in zip(cell_indices, values, strict=True):
            slow.cells[home] = [value * term % P for term in terms]
    recovery = KeySketch.from_bytes(slow.to_bytes()).recover()
    assert not recovery.complete
    assert len(set(recovery.keys)) == len(recovery.keys) <= 30


def test_alike_keys_with_equal_totals_pass_each_limb_s_check_only_by_chance():
    slow = key_model.KeySketch(1, 16)
    terms = [slow.place(key)[1] for key in range(4000)]
    passes = np.zeros(3)
    for step in range(1, 11):
        for ours, theirs in zip(terms, terms[step:], strict=False):
            inverse = pow(ours[0] + theirs[0], -1, P)
            passes += [(ours[i] + theirs[i]) * inverse % P < 2**21 for i in (1, 2, 3)]
    expected = 40_000 * 2**21 / P
    assert passes == pytest.approx([expected] * 3, abs=4 * expected**0.5)
