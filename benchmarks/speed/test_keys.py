"""Naming keys, beside a plain sketch and the exact group-by that it replaces."""

import numpy as np
import polars as pl

import fpcsa_np as fp
from benchmarks.speed import contenders as c
from benchmarks.speed.data import peak_mb

_EXACT = (
    "import sys, polars as pl; pl.scan_parquet(sys.argv[1]).group_by('k').agg(pl.col('v').sum())"
    ".filter(pl.col('v') != 0).collect(engine='streaming')"
)
_OURS = (
    "import sys, fpcsa_np as fp; "
    "assert fp.sketch_table(sys.argv[1], 'k', 'v', capacity=10_000).recover().complete"
)


def churn(length, live):
    """Updates that insert random keys, and delete all but `live` of them in another order."""
    rng = np.random.default_rng(0)
    keys = rng.integers(0, 2**63, (length + live) // 2)
    gone = rng.permutation(keys[live:])
    return np.concatenate([keys, gone]), np.repeat([1, -1], [len(keys), len(gone)])


def filled(keys, values, capacity=10_000, **options):
    sketch = fp.KeySketch(capacity, **options)
    sketch.update(keys, values, threads=1)
    return sketch


def test_update(race, scale):
    keys, values = churn(scale(20_000_000), 10_000)
    calls = {
        "plain": c.ours(keys, values),
        "update, capacity 10^4 ÷ a plain one": lambda: filled(keys, values),
        "update, capacity 10^6 ÷ a plain one": lambda: filled(keys, values, 10**6),
    }
    plain, ours, _ = race("keys", calls, len(keys), "ns", rounds=5, relative=True).values()
    race.target("KeySketch update: time ÷ a plain one", ours / plain, "≤", 8)


def test_recovery(race, scale):
    sizes = {"recover, per key of 10^4": 10**4, "recover, per key of 10^6": scale(10**6)}
    calls = {name: filled(range(size), 1, size).recover for name, size in sizes.items()}
    assert all(call().complete for call in calls.values())
    race.target("µs per key recovered", max(race("keys", calls, sizes, "µs", 5).values()), "≤", 2)


def test_beside_the_exact_group_by(race, scale, tmp_path):
    keys, values = churn(scale(20_000_000), 10_000)
    events = pl.DataFrame({"k": keys, "v": values})
    exact = events.lazy().group_by("k").agg(pl.col("v").sum()).filter(pl.col("v") != 0).collect
    calls = {
        "list the live keys: KeySketch": lambda: filled(keys, values).recover().keys,
        "list the live keys: Polars": exact,
    }
    ours, theirs = (call() for call in calls.values())
    assert np.array_equal(ours, theirs["k"].sort())
    race("keys", calls, rounds=3)

    events.write_parquet(path := tmp_path / "events.parquet")
    for name, code in {"KeySketch": _OURS, "Polars": _EXACT}.items():
        race.record("keys", f"peak memory: {name}", peak_mb("-c", code, path), "MB")
    path.unlink()


def text_churn(length, live):
    """The same with keys of 36 bytes, as a table."""
    keys, values = churn(length, live)
    return pl.DataFrame({"k": pl.Series(keys).cast(pl.String).str.pad_start(36, "u"), "v": values})


def test_key_bytes(race, scale):
    events = text_churn(scale(20_000_000), 10_000)
    keys, values = events["k"], events["v"].to_numpy()
    calls = {
        "plain": lambda: filled(keys, values),
        "update ÷ one without key_bytes": lambda: filled(keys, values, key_bytes=36),
    }
    plain, ours = race("bytes", calls, len(keys), "ns", rounds=5, relative=True).values()
    race.target("update with key_bytes: time ÷ one without", ours / plain, "≤", 3.5)

    def stored(capacity):
        return len(filled(keys[: len(keys) // 2], 1, capacity, key_bytes=36).to_bytes())

    # The matrix does not depend on the capacity, so this leaves it out.
    each = (stored(10_000) - stored(1)) / 10_000
    race.record("bytes", "stored for each unit of capacity", each, "B")
    race.target("stored bytes per unit of capacity, key_bytes=36", each, "≤", 25 + 2 * 36)


def test_key_bytes_beside_the_exact_group_by(race, scale, tmp_path):
    events = text_churn(scale(20_000_000), 10_000)

    def listed():
        sketch = fp.KeySketch(10_000, key_bytes=36)
        sketch.update(events["k"], events["v"])
        return sketch.recover().keys

    exact = events.lazy().group_by("k").agg(pl.col("v").sum()).filter(pl.col("v") != 0).collect
    assert sorted(listed()) == exact()["k"].sort().to_list()
    calls = {
        "list the live keys: KeySketch": listed,
        "list the live keys: Polars": exact,
        "list the live keys: Polars, streaming": lambda: exact(engine="streaming"),
    }
    ours, *theirs = race("bytes", calls, rounds=5).values()
    race.target("listing text keys: Polars' time ÷ ours", min(theirs) / ours, "≥", 4)

    events.write_parquet(path := tmp_path / "events.parquet")
    code = {"KeySketch": _OURS.replace("10_000", "10_000, key_bytes=36"), "Polars": _EXACT}
    peaks = {name: peak_mb("-c", each, path) for name, each in code.items()}
    for name, peak in peaks.items():
        race.record("bytes", f"peak memory: {name}", peak, "MB")
    race.target(
        "listing text keys: memory ÷ Polars'", peaks["KeySketch"] / peaks["Polars"], "≤", 1 / 3
    )
    path.unlink()
