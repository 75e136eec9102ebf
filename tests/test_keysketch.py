import copy
import datetime as dt
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fpcsa_np as fp
from fpcsa_np.engine.among import Unmatched
from fpcsa_np.engine.linear import registers_of
from fpcsa_np.keysketch import KeySketch
from tests import model
from tests.support import DEFAULT, sketch_of


def key_sketch_of(keys, values=1, capacity=100, **options):
    sketch = KeySketch(capacity, **options)
    sketch.update(keys, values)
    return sketch


def totals_of(recovery):
    return dict(zip(recovery.keys.tolist(), recovery.totals.tolist(), strict=True))


def test_the_live_keys_and_totals_are_those_of_an_exact_group_by():
    rng = np.random.default_rng(0)
    keys, values = rng.integers(-4000, 4000, 30_000), rng.integers(-2, 3, 30_000)
    exact = pd.Series(values).groupby(keys).sum().loc[lambda totals: totals != 0]
    sketch = key_sketch_of(keys, values, 8000)
    before, recovery = sketch.to_bytes(), sketch.recover()
    assert recovery.complete
    assert (recovery.keys.tolist(), recovery.totals.tolist()) == (list(exact.index), list(exact))
    assert recovery.positive == fp.Count(*[(exact > 0).sum()] * 3)
    assert recovery.negative == fp.Count(*[(exact < 0).sum()] * 3)
    assert (sketch.estimate(), *sketch.interval()) == (len(exact),) * 3
    assert sketch.to_bytes() == before


def test_an_empty_sketch_names_nothing_and_is_complete():
    recovery = KeySketch().recover(among=["a"])
    assert (totals_of(recovery), recovery.complete, recovery.positive.high) == ({}, True, 0)
    assert KeySketch().is_empty


def test_keys_come_back_signed_and_totals_as_the_residue_nearest_zero():
    half = DEFAULT // 2
    sketch = key_sketch_of([2**64 - 1, -1, -(2**63), 2**63 - 1, 0], [1, 1, half, -half, half + 1])
    assert totals_of(sketch.recover()) == {-1: 2, -(2**63): half, 2**63 - 1: -half, 0: -half}
    assert 2**64 - 1 in totals_of(sketch.recover(among=np.array([2**64 - 1], np.uint64)))


@pytest.mark.parametrize("m", [16, 1000])
def test_past_capacity_it_counts_exactly_as_a_sketch_does(m):
    keys = np.arange(50_000)
    sketch, plain = (
        key_sketch_of(keys, keys % 7 - 3, m=m, seed=9),
        sketch_of(keys, keys % 7 - 3, m=m, seed=9),
    )
    assert registers_of(sketch).first_sums().equals(registers_of(plain))
    assert sketch.interval(0.8) == plain.interval(0.8)
    assert sketch.estimate() == plain.estimate()
    assert sketch.estimate("highest-index") == plain.estimate("highest-index")


@pytest.mark.parametrize(
    ("capacity", "m", "runs"),
    [(1, 16, 300), (2, 16, 300), (10, 16, 500), (100, 16, 2000), (1000, 64, 300), (10**5, 64, 2)],
)
def test_at_full_capacity_999_recoveries_in_1000_are_complete(capacity, m, runs):
    keys, failures = np.arange(capacity), 0
    for seed in range(runs):
        peeled = registers_of(key_sketch_of(keys, 1, capacity, m=m, seed=seed)).peel()
        failures += not peeled.complete
        assert np.array_equal(np.sort(peeled.keys), keys) == peeled.complete
    assert failures <= runs / 1000 + 3 * math.sqrt(runs / 1000)


@pytest.mark.parametrize("capacity", [10, 115], ids=["far past capacity", "just past capacity"])
def test_each_live_key_is_equally_likely_to_be_named_whatever_its_value_or_total(capacity):
    keys = np.concatenate([np.arange(150), np.arange(1, 76) << 56, -np.arange(1, 76)])
    totals = np.resize([1, -1, 2, 10**9, -(10**9), 65_536, 1], len(keys))
    truth, named, runs = dict(zip(keys.tolist(), totals.tolist(), strict=True)), [], 1000
    for seed in range(runs):
        peeled = registers_of(key_sketch_of(keys, totals, capacity, m=16, seed=seed)).peel()
        peeled_keys = peeled.keys.view(np.int64)
        assert [truth[key] for key in peeled_keys.tolist()] == peeled.totals.tolist()
        named.append(np.isin(keys, peeled_keys))
    share = np.mean(named, axis=1, keepdims=True)
    scores = (named - share).sum(axis=0) / math.sqrt((share * (1 - share)).sum())
    assert (scores**2).mean() == pytest.approx(1, abs=4 * math.sqrt(2 / len(keys)))
    for subset in [*(totals == x for x in set(totals)), keys < 0, keys > 2**32]:
        assert abs(scores[subset].sum()) < 4 * math.sqrt(subset.sum())


@pytest.mark.parametrize(
    ("positive", "negative", "capacity", "m"),
    [(5000, 5000, 10, 64), (9900, 100, 10, 64), (3000, 0, 10, 16), (300, 20, 10, 64)],
)
def test_the_intervals_of_the_signs_hold_95_times_in_100(positive, negative, capacity, m):
    keys, runs = np.arange(positive + negative), 300
    values = np.where(keys < positive, 3, -1)
    recoveries = [
        key_sketch_of(keys, values, capacity, m=m, seed=seed).recover() for seed in range(runs)
    ]
    assert not any(each.complete for each in recoveries)
    for sign, truth in (("positive", positive), ("negative", negative)):
        estimates, lows, highs = np.array(
            [[*vars(getattr(x, sign)).values()] for x in recoveries]
        ).T
        assert np.mean((lows <= truth) & (truth <= highs)) > 0.95 - 3 * math.sqrt(0.0475 / runs)
        assert estimates.mean() == pytest.approx(truth, abs=4 * estimates.std() / runs**0.5)
        if truth > 1000:
            assert (highs - lows).mean() < 1.3 * 2 * 1.96 * estimates.std()


def test_sums_are_the_sketch_of_all_the_updates():
    a, b = key_sketch_of(range(5000)), key_sketch_of(range(20, 5300))
    assert a + b == sum([a, b]) == key_sketch_of([*range(5000), *range(20, 5300)])
    assert a - b == -(b - a) != a
    assert (a - a).is_empty
    assert a - a == KeySketch(100) != KeySketch(101)
    recovery = (b - a).recover()
    assert (recovery.positive.estimate, recovery.negative.estimate) == (300, 20)


def test_copies_and_pickles_are_equal_and_share_nothing():
    sketch = key_sketch_of(range(50), m=64, seed=3)
    for twin in (copy.copy(sketch), copy.deepcopy(sketch), pickle.loads(pickle.dumps(sketch))):
        assert (twin, twin.capacity, twin.m, twin.seed) == (sketch, 100, 64, 3)
        twin.insert(1)
        assert twin != sketch


def test_threads_change_nothing():
    keys, shared, split = np.arange(2**21 + 5), KeySketch(100), KeySketch(100)
    split.insert(keys, threads=2)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(shared.insert, np.array_split(keys, 16)))
    assert shared == split


@pytest.mark.usefixtures("early_threads")
def test_a_failed_update_changes_nothing():
    sketch, values = key_sketch_of([1]), np.ones(2**20 + 5)
    values[-1] = 0.5
    with pytest.raises(fp.BadValueError):
        sketch.update(np.arange(len(values)), values)
    assert sketch == key_sketch_of([1])


@pytest.mark.parametrize("options", [{"capacity": 0}, {"capacity": 10**7 + 1}, {"m": 15}])
def test_parameters_past_a_limit_are_refused(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be from"):
        KeySketch(**options)


@pytest.mark.parametrize("name", ["capacity", "m", "seed"])
def test_mismatched_sketches_name_their_difference(name):
    with pytest.raises(ValueError, match=f"differ in {name}"):
        KeySketch() + KeySketch(**{name: 77})


def test_a_key_sketch_and_a_plain_one_do_not_add():
    with pytest.raises(TypeError):
        KeySketch() + fp.Sketch(m=1024)


TEXTS = ["ant", None, "bee", "cat", "bee"]
CONTAINERS = {
    "list": list,
    "iterator": iter,
    "NumPy": lambda texts: np.array([text or "" for text in texts]),
    "pandas": pd.Series,
    "categories": pd.Categorical,
    "Polars": pl.Series,
    "frame": lambda texts: pl.DataFrame({"word": texts}),
    "chunks": lambda texts: pa.chunked_array([texts[:2], texts[2:]]),
    "stream": lambda texts: pa.table({"word": texts}).to_reader(2),
    "source": lambda texts: fp.source({"word": texts}),
}


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_among_gives_the_user_s_values_and_unmatched_for_the_rest(container):
    recovery = key_sketch_of(["bee", "cat", "dog", 0], [1, 2, 3, 4]).recover(container(TEXTS))
    dog = Unmatched((model.key_of("dog") + 2**63) % 2**64 - 2**63)
    assert totals_of(recovery) == {"bee": 1, "cat": 2, dog: 3, Unmatched(0): 4}


@pytest.mark.parametrize("container", [dict, pd.DataFrame, pl.DataFrame, pa.table, fp.source])
def test_among_several_columns_gives_tuples(container):
    table = container({"day": [dt.date(2026, 1, n) for n in (1, 2, 3)], "shop": ["a", None, "c"]})
    live = [(dt.date(2026, 1, 2), None), (dt.date(2026, 1, 3), "c")]
    assert totals_of(key_sketch_of(live).recover(table)) == dict.fromkeys(live, 1)


def test_among_keeps_each_value_s_type_and_takes_the_first_of_equal_ones():
    values = [Decimal("0.1"), 0.1, b"\xff", "7", 2**70, dt.timedelta(1)]
    assert set(key_sketch_of(values).recover([*values, 7]).keys) == set(values)
    assert key_sketch_of([999_999]).recover(range(10**6)).keys.tolist() == [999_999]


def test_among_warns_of_a_table_with_more_than_the_key_s_columns():
    with pytest.warns(UserWarning, match="2 columns were taken together"):
        assert key_sketch_of([7]).recover({"id": [7], "x": [1]}).keys.tolist() == [Unmatched(7)]


def test_among_refuses_a_path_which_would_match_nothing():
    with pytest.raises(TypeError, match=r"source\(path\)"):
        key_sketch_of(["a"]).recover("orders.csv")


def test_a_notebook_shows_the_keys_as_text():
    sketch = key_sketch_of(["<b>", 12345], [-1, 1])
    assert "12345" in sketch._repr_html_()
    assert "&lt;b&gt;" in sketch.recover(["<b>"])._repr_html_()
    assert "fair sample" in key_sketch_of(range(10**5))._repr_html_()
