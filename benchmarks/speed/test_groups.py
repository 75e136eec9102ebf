"""A count for each group, against the exact query and the state that it needs."""

import os
import tracemalloc

import numpy as np
import polars as pl
import pytest

import fpcsa_np as fp
from benchmarks.speed import contenders as c

QUERY = "SELECT g, count(*) FROM (SELECT g FROM t GROUP BY g, k HAVING sum(v) <> 0) GROUP BY g"
EXACT_BYTES = 16  # a live key and its total, with nothing for the group or a hash table


def skewed(groups, length):
    """Zipf's law: group i is drawn about 1/i as often as the first."""
    return ((groups + 1) ** np.random.default_rng(2).random(length)).astype(np.int64)


def memory_of(make):
    """What `make` returns, and the bytes that it holds."""
    tracemalloc.start()
    try:
        return make(), tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("count", "target"), [(1000, 5), (10**6, 1)])
def test_groups(race, scale, count, target):
    keys, values = c.updates(scale(50_000_000))
    groups, row = skewed(count, len(keys)), f"{count:,} groups"
    # Counting the result's rows spares DuckDB a Python tuple for each group.
    query = f"SELECT count(*), sum(n) FROM ({QUERY}) AS counts(g, n)"
    calls = {
        f"{row} / fpcsa-np": lambda: fp.sketch_by(groups, keys, values).estimates(),
        f"{row} / DuckDB": c.duckdb_query(query, os.cpu_count(), g=groups, k=keys, v=values),
    }
    ours, duckdb = race("groups", calls, rounds=3).values()
    race.target(f"speed of {row}, with estimates ÷ exact DuckDB", duckdb / ours, "≥", target)

    found, held = memory_of(lambda: fp.sketch_by(groups, keys, values))
    sizes = {"in memory": held, "stored": len(found.to_bytes()), "exact": EXACT_BYTES * len(keys)}
    for name, size in sizes.items():
        race.record("groups", f"{row} / {name}", size / 1e6, "MB")


@pytest.mark.parametrize(("count", "target"), [(10, 1.5), (1000, 1.2)])
def test_few_groups(race, scale, count, target):
    keys, values = c.updates(scale(50_000_000))
    groups, row = np.random.default_rng(2).integers(count, size=len(keys)), f"{count:,} groups"
    query = pl.LazyFrame({"g": groups, "k": keys}).group_by("g").agg(pl.col("k").approx_n_unique())
    calls = {
        f"{row} / fpcsa-np": lambda: fp.sketch_by(groups, keys, values).estimates(),
        f"{row} / Polars, streaming": lambda: query.collect(engine="streaming"),
        f"{row} / Polars, in memory": lambda: query.collect(engine="in-memory"),
    }
    ours, *polars = race("few", calls, len(keys), "ns", rounds=7).values()
    race.target(f"speed of {row} ÷ Polars' quicker engine", min(polars) / ours, "≥", target)


def test_questions(race, scale, tmp_path):
    """A year of visits, stored once by country and day."""
    rng, events = np.random.default_rng(3), scale(50_000_000)
    users = rng.integers(events // 10, size=events)
    countries = skewed(200, events // 10)[users]
    days = np.datetime64("2025-01-01") + rng.integers(365, size=events)
    path = tmp_path / "visits.groups"
    fp.sketch_by({"country": countries, "day": days}, users).save(path)
    stored = fp.GroupedSketches.load(path)

    query = "SELECT country, count(DISTINCT k) FROM t GROUP BY country"
    calls = {
        "by country": lambda: stored.rollup("country").estimates(),
        "by country, with loading": lambda: (
            fp.GroupedSketches.load(path).rollup("country").estimates()
        ),
        "by country, exact in DuckDB": c.duckdb_query(
            query, os.cpu_count(), country=countries, k=users
        ),
        "running totals": lambda: stored.cumulative().estimates(),
        "7-day windows": lambda: stored.rolling(7).estimates(),
    }
    alone, loading, duckdb, totals, windows = race("questions", calls, rounds=3).values()
    race.target("speed of a roll-up ÷ exact DuckDB", duckdb / alone, "≥", 8)
    race.target("speed of a roll-up, with loading ÷ exact DuckDB", duckdb / loading, "≥", 2.5)
    race.target("time of 7-day windows ÷ running totals", windows / totals, "≤", 2)

    changes = memory_of(lambda: fp.GroupedSketches.load(path))[1]
    held = memory_of(lambda: stored.rolling(7))[1]
    race.target("memory of 7-day windows ÷ the changes", held / changes, "≤", 1.1)
