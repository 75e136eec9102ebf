import copy
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fpcsa_np as fp
from tests import model
from tests.support import DEFAULT, ONE_OF_EACH_KIND, sketch_of


@pytest.mark.parametrize("order", ONE_OF_EACH_KIND)
def test_algebra_on_sketches_is_algebra_on_streams(order):
    def of(keys, values=1):
        return sketch_of(keys, values, order, m=16)

    a, b, scalar = of(range(300)), of(range(200, 500)), order - 1
    all_keys = [*range(300), *range(200, 500)]
    assert a + b == sum([a, b]) == of(all_keys)
    assert a - b == a + -b == of(all_keys, [1] * 300 + [-1] * 300)
    assert scalar * a == a * scalar == of(range(300), scalar)
    assert np.int8(1) * a == a != b
    assert (0 * a).is_empty
    assert (a, b) == (of(range(300)), of(range(200, 500)))

    alias = a
    a += b
    assert alias is a == of(all_keys)
    a -= a
    assert a.is_empty


def test_copies_share_nothing():
    sketch = sketch_of(1, field=7)
    for other in (sketch.copy(), copy.copy(sketch), copy.deepcopy(sketch), sum([sketch])):
        other.insert(2)
    sketch.registers[:] = 0
    assert sketch == sketch_of(1, field=7)


@pytest.mark.parametrize("order", [2, DEFAULT, 3**5])
@pytest.mark.parametrize(("m", "folded"), [(4096, 64), (4096, 1024), (960, 320), (100, 100)])
def test_folding_gives_the_smaller_sketch(order, m, folded):
    keys = np.arange(50_000)
    assert sketch_of(keys, 1, order, m=m).fold(m=folded) == sketch_of(keys, 1, order, m=folded)


@pytest.mark.parametrize("m", [32, 1000, 8192])
def test_a_fold_that_would_not_be_exact_is_refused(m):
    with pytest.raises(ValueError, match="must divide the old and be a multiple of 64"):
        fp.Sketch().fold(m)


def test_highest_indices_are_those_of_the_registers():
    sketch = sketch_of(range(300), field=3, m=200)
    expected = [max(np.flatnonzero(row), default=-1) for row in np.asarray(sketch.registers)]
    assert -1 in expected
    assert sketch.highest_indices().tolist() == expected


def test_offsets_are_evenly_spread_and_follow_the_seed():
    offsets = fp.Sketch(m=64, seed=9).offsets
    assert np.abs(np.sort(offsets) - np.arange(64) / 64).max() < 0.005
    reference = model.Sketch(model.Field(2), m=64, seed=9)
    assert 2**-offsets == pytest.approx([float(reference.reach(row)) for row in range(64)])
    assert len({fp.Sketch(m=64, seed=seed).offsets[0] for seed in range(20)}) > 10


def test_neighbouring_seeds_give_unrelated_sketches():
    a, b = (sketch_of(range(2**17), seed=seed).highest_indices() for seed in (1, 2))
    assert abs(np.corrcoef(a, b)[0, 1]) < 0.1


@pytest.mark.parametrize(("universe", "levels"), [(2, 1), (1000, 10), (1025, 11), (2**64, 64)])
def test_levels_follow_the_universe(universe, levels):
    sketch = fp.Sketch(m=5, universe=universe)
    assert (sketch.levels, sketch.nbytes) == (levels, 5 * levels * 8)


@pytest.mark.parametrize("order", [2, DEFAULT])
def test_for_error_picks_the_fewest_registers_that_achieve_it(order):
    m = fp.Sketch.for_error(0.01, field=order, seed=1).m
    errors = [fp.theory.relative_error(order, rows, "likelihood") for rows in (m, m - 64)]
    assert errors[0] <= 0.01 < errors[1]


@pytest.mark.parametrize(
    "values",
    [
        np.array([3.0, -0.0, -2.0], "f4"),
        np.array([3, 0, -2], ">i2"),
        [3.0, False, Decimal("-2.0")],
        pa.chunked_array([[3], [0, -2]]),
        pa.array([3, 0, -2], pa.decimal128(5, 2)),
        pd.Series([3, 0, -2], dtype="Int8"),
        pd.Categorical([3, 0, -2]),
        pl.Series([3, 0, -2]),
    ],
)
def test_values_are_whole_numbers_in_any_container(values):
    assert sketch_of([1, 2, 3], values) == sketch_of([1, 3], [3, -2])


@pytest.mark.parametrize(
    ("values", "error", "message"),
    [
        ([1, 2, 3], ValueError, "differ in length: 2 and 3"),
        (np.ones(1), ValueError, "differ in length: 2 and 1"),
        (0.5, ValueError, "0.5 is not a whole number"),
        (np.array([1, 0.5]), ValueError, "position 1: 0.5 is not a whole number"),
        ([1, float("nan")], ValueError, "nan is not a whole number"),
        (np.array([np.inf, 1]), ValueError, "inf is not a whole number"),
        (pa.array([Decimal("1"), Decimal("1.5")]), ValueError, "1.5 is not a whole number"),
        ([1, None], ValueError, "position 1: the value is null"),
        (None, ValueError, "null"),
        (pa.array([1, None]), ValueError, "null"),
        (np.ma.array([1, 1], mask=[0, 1]), ValueError, "null"),
        (["1", "2"], TypeError, "not str"),
        (pa.array(["1", "2"]), TypeError, "string"),
        (np.array([1, 2], "m8[s]"), TypeError, "timedelta"),
    ],
)
def test_bad_values_name_the_cause_and_change_nothing(values, error, message):
    sketch = sketch_of("kept")
    with pytest.raises(error, match=message):
        sketch.update([1, 2], values)
    assert sketch == sketch_of("kept")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"field": 7}, r"field: GF\(2147483629\) and GF\(7\)"),
        ({"m": 64}, "m: 4096 and 64"),
        ({"seed": 1}, "seed: 0 and 1"),
        ({"universe": 2**20}, r"levels \(universe\): 40 and 20"),
        ({"coefficients": "uniform"}, "coefficients: nonzero and uniform"),
    ],
)
def test_sketches_that_differ_in_a_parameter_do_not_combine(options, message):
    a, b = sketch_of(1), sketch_of(1, **options)
    for combine in (a.__add__, a.__sub__, a.__iadd__, a.__isub__):
        with pytest.raises(ValueError, match=message):
            combine(b)
    assert a != b
    assert (a, b) == (sketch_of(1), sketch_of(1, **options))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: fp.Sketch(m=2), ValueError, "m must be from 3 to 1,048,576"),
        (lambda: fp.Sketch(m=10**400), ValueError, "m must be from"),
        (lambda: fp.Sketch(m="64"), TypeError, "m must be an integer"),
        (lambda: fp.Sketch(seed=-1), ValueError, "seed"),
        (lambda: fp.Sketch(universe=2**64 + 1), ValueError, "universe"),
        (lambda: fp.Sketch(coefficients="all"), ValueError, "'nonzero' or 'uniform'"),
        (lambda: fp.Sketch(7.0), TypeError, "float"),
        (lambda: fp.Sketch.for_error(1e-9), ValueError, r"more than 2\^20 registers"),
        (lambda: fp.Sketch.for_error(0), ValueError, "above 0"),
        (lambda: fp.Sketch().insert(1, threads=0), ValueError, "threads"),
        (lambda: fp.Sketch().estimate("best"), ValueError, "method"),
        (lambda: fp.Sketch().interval(95), ValueError, "below 1"),
        (lambda: fp.Sketch() * 0.5, ValueError, "whole number"),
        (lambda: fp.Sketch() + 1, TypeError, "unsupported operand"),
        (lambda: fp.Sketch() * fp.Sketch(), TypeError, "unsupported operand"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_extra_memory_does_not_grow_with_the_batch():
    def peak(length):
        keys, values = np.arange(length, dtype=np.int32), np.ones(length, np.float32)
        tracemalloc.start()
        try:
            fp.Sketch().update(keys, values, threads=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2**21)  # The first scan of a process allocates a block, only to free it.
    assert peak(2**24) < 1.2 * peak(2**21)


@pytest.mark.parametrize("make", [fp.Sketch, fp.KeySketch])
def test_print_shows_the_count_and_repr_the_parameters(make):
    sketch = make()
    blank = repr(sketch)
    assert str(sketch) == "0 live keys"
    sketch.insert("ann")
    assert f"{sketch}" == "1 live key"
    sketch.insert(range(50_000))
    estimate, (low, high) = sketch.estimate(), sketch.interval()
    assert str(sketch) == f"about {estimate:,.0f} live keys (95%: {low:,.0f} to {high:,.0f})"
    assert repr(sketch) == blank


@pytest.mark.parametrize("base", [fp.Sketch, fp.KeySketch])
def test_a_subclass_prints_as_its_own_repr_and_may_change_what_estimate_returns(base):
    class Named(base):
        def __repr__(self):
            return f"visitors {super().__repr__()}"

    class Reported(base):
        def estimate(self):
            return {"live": super().estimate()}

    assert str(Named()) == f"visitors {base()!r}"
    assert str(Reported()) == "0 live keys"


def test_printing_a_sketch_past_its_universe_warns_once():
    sketch = fp.Sketch(m=64, universe=4)
    sketch.insert(range(10_000))
    with pytest.warns(fp.AccuracyWarning, match="too full") as caught:
        assert str(sketch).endswith("to infinity)")
    assert len(caught) == 1
