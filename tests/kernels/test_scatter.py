"""The compiled update path against the slow model."""

import random

import numpy as np
import pytest

import fpcsa_np as fp
from fpcsa_np.engine.linear import registers_of
from tests import model
from tests.support import BINARY, DEFAULT, ODD, ONE_OF_EACH_KIND, PRIMES, model_field, sketch_of


def awkward_values(order, degree, rng, count):
    edges = [0, 1, -1, order - 1, 1 - order, 2**31 - 1, 2**31, -(2**31), -(2**31) - 1]
    edges += [2**63 - 1, 2**63, -(2**63), 2**64 - 1, 10**30, -(10**30)]
    edges = [value for value in edges if degree == 1 or abs(value) < order]
    # Runs of small values take the kernel's quick path, and the rest its general one.
    small = [rng.choice([0, 1]) for _ in range(32)] + [rng.choice([-1, 1]) for _ in range(32)]
    return small + edges + [rng.randrange(1 - order, order) for _ in range(count)]


@pytest.mark.parametrize("order", PRIMES + BINARY + ODD)
def test_every_field_matches_the_model(order):
    field, rng = model_field(order), random.Random(order)
    values = awkward_values(order, field.k, rng, 21)
    keys = [rng.randrange(50) for _ in values]
    for coefficients in ("nonzero", "uniform"):
        expected = model.Sketch(field, m=5, seed=3, uniform=coefficients == "uniform")
        actual = sketch_of(keys, values, order, m=5, seed=3, coefficients=coefficients)
        assert actual.to_bytes() == expected.update(keys, values).to_bytes()


@pytest.mark.parametrize("order", [3, DEFAULT, 2**31 - 1])
@pytest.mark.parametrize("m", [64, 2**13])
def test_updates_in_lanes_match_the_model_for_any_values_and_length(order, m):
    rng = random.Random(m)
    narrow = [rng.choice([2**31 - 1, -(2**31)]) for _ in range(40)]
    values = narrow + awkward_values(order, 1, rng, 50) + narrow
    keys = [rng.randrange(9) for _ in values]
    cases = [values[:length] for length in (31, 32, 33, 64, 96, 160, len(values))]
    for case in cases + values[104:119]:  # the edges, each shared by all keys
        per_key = case if isinstance(case, list) else [case] * 65
        expected = model.Sketch(model_field(order), m=m).update(keys[: len(per_key)], per_key)
        registers = registers_of(sketch_of(keys[: len(per_key)], case, order, m=m))
        elements = registers.elements()
        actual = {tuple(cell): elements[tuple(cell)] for cell in np.argwhere(elements)}
        assert actual == {cell: element for cell, element in expected.cells.items() if element}


@pytest.mark.parametrize("order", [*PRIMES, *ODD, 2**8, 2**31, 2**64, 16_777_213**2, 16_777_259**2])
def test_vector_products_match_those_of_single_updates(order):
    rng, degree = random.Random(order), model_field(order).k
    values = awkward_values(order, degree, rng, 150)
    # Each step is also given values of one size, since some shortcuts go by its largest.
    for bits in (2, 23, 24, 32, 33, 50):
        values += [rng.randrange(-min(order - 1, 2**bits), min(order, 2**bits)) for _ in range(64)]
    keys, one_by_one = [rng.randrange(2**63) for _ in values], fp.Sketch(order, m=7)
    for start in range(0, len(keys), 31):  # too few for a step
        one_by_one.update(keys[start : start + 31], values[start : start + 31])
    assert sketch_of(keys, values, order, m=7) == one_by_one


@pytest.mark.parametrize("m", [3, 63, 64, 65, 1000, 4096, 9001, 2**20 - 1])
@pytest.mark.parametrize("seed", [0, 2**64 - 1])
def test_registers_match_the_model_for_any_shape(m, seed):
    keys = list(range(-700, 700))
    expected = model.Sketch(model.Field(251), m=m, levels=6, seed=seed).update(keys, keys)
    registers = np.asarray(sketch_of(keys, keys, 251, m=m, universe=64, seed=seed).registers)
    assert registers.shape == (m, 6)
    actual = {(level, row): registers[row, level] for row, level in np.argwhere(registers)}
    assert actual == {cell: element for cell, element in expected.cells.items() if element}


@pytest.mark.parametrize("levels", [1, 2, 40, 64])
def test_keys_at_the_edges_of_every_level_match_the_model(levels):
    expected, rng = model.Sketch(model.Field(DEFAULT), m=64, levels=levels), random.Random(0)
    depths = [0, 1, 2**52 - 1] + [rng.getrandbits(bits) for bits in range(1, 53) for _ in range(3)]
    depths += [2**bits for bits in range(52)]
    edges = [int(expected.reach(0) * 2**bits) + step for bits in (9, 30, 51) for step in (-1, 0)]
    words = [depth << 12 for depth in depths]
    words += [edge << 12 | low for edge in edges for low in range(300)]  # some land in row 0
    keys = [model.key_landing_at(expected, word) for word in words]
    expected.update(keys, [1] * len(keys))
    reached = {level for level, _ in expected.cells}
    assert max(reached) == levels - 1
    assert len(reached) >= min(levels, 52) / 2
    assert sketch_of(keys, m=64, universe=2**levels).to_bytes() == expected.to_bytes()


@pytest.mark.parametrize("order", ONE_OF_EACH_KIND)
def test_batch_boundaries_and_order_leave_no_trace(order):
    rng = np.random.default_rng(1)
    keys, values = rng.integers(0, 2000, 5050), rng.integers(-1, 2, 5050)
    pieces, shuffled = fp.Sketch(order, m=16), rng.permutation(len(keys))
    for rows in np.split(shuffled, np.cumsum(np.arange(100))):
        pieces.update(keys[rows], values[rows])
    assert pieces.to_bytes() == sketch_of(keys, values, order, m=16).to_bytes()


@pytest.mark.parametrize("order", [2, DEFAULT, 2**16, 3**5])
@pytest.mark.usefixtures("early_threads")
def test_thread_count_leaves_no_trace(order):
    rng = np.random.default_rng(2)
    keys, values = rng.integers(0, 2**40, 2_500_003), rng.integers(-1, 2, 2_500_003)
    serial = fp.Sketch(order)
    for start in range(0, len(keys), 100_000):
        serial.update(keys[start : start + 100_000], values[start : start + 100_000])
    for threads in (1, 2, 4):
        parallel = fp.Sketch(order)
        parallel.update(keys, values, threads=threads)
        assert parallel == serial


@pytest.mark.parametrize("order", [3, DEFAULT, 2**31 - 1])
@pytest.mark.parametrize("value", [2**31 - 1, -(2**31), 2**63 - 1, -(2**63)])
def test_sums_that_overflow_a_cell_stay_exact(order, value):
    keys = np.arange(30_000) % 3
    assert sketch_of(keys, value, order, m=3) == sketch_of([0, 1, 2], value * 10_000, order, m=3)


@pytest.mark.parametrize("deletes_first", [False, True])
def test_ten_million_keys_deleted_leave_exactly_the_ten_that_remain(deletes_first):
    keys, sketch = np.arange(10**7), fp.Sketch()
    steps = [(keys, 1), (keys[10:], -1)]
    for batch, value in reversed(steps) if deletes_first else steps:
        sketch.update(batch, value)
    assert np.array_equal(sketch.registers, sketch_of(keys[:10]).registers)
    assert round(sketch.estimate()) == 10
