"""Against other libraries at equal threads. Polars fixes its threads when it is imported, so
the suite runs this file once for each value of POLARS_MAX_THREADS."""

import datetime as dt

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

from benchmarks.speed import contenders as c

THREADS = pl.thread_pool_size()
COLUMN = "1 thread" if THREADS == 1 else f"{THREADS} threads"


def texts(length, width=24):
    letters = np.random.default_rng(1).integers(97, 123, length * width, dtype=np.uint8)
    offsets = np.arange(length + 1, dtype=np.int32) * width
    return pa.StringArray.from_buffers(length, pa.py_buffer(offsets), pa.py_buffer(letters))


def test_integer_keys(race, scale):
    keys, values = c.updates(scale(50_000_000))
    entries = {
        "fpcsa-np": c.ours(keys, values, THREADS),
        "one read of both arrays": c.one_read(keys, values, THREADS),
        "Polars approx_n_unique †": c.polars_approximate(keys),
        "DuckDB approx_count_distinct †": c.duckdb_approximate(keys, THREADS),
    }
    named = {f"{name} / {COLUMN}": call for name, call in entries.items()}
    ours, read, polars, duckdb = race("peers", named, len(keys), "ns", rounds=15).values()
    if THREADS == 1:
        race.target("time ÷ one read of both arrays, 1 thread", ours / read, "≤", 3)
        race.target("speed ÷ Polars approx_n_unique, 1 thread", polars / ours, "≥", 1.5)
        race.target("speed ÷ DuckDB approx_count_distinct, 1 thread", duckdb / ours, "≥", 2)


def test_slower_peers(race, scale):
    keys, values = (array[: scale(10_000_000)] for array in c.updates(scale(50_000_000)))
    few = len(keys) // 5
    query = c.EXACT_QUERY.format("t")
    entries = {
        "DuckDB exact GROUP BY": (c.duckdb_query(query, THREADS, k=keys, v=values), len(keys)),
        "Polars exact group_by": (c.polars_exact(keys, values), len(keys)),
    }
    if THREADS == 1:
        entries |= {
            "DataSketches HLL †": (c.datasketches_loop("hll_sketch", keys[:few]), few),
            "DataSketches CPC †": (c.datasketches_loop("cpc_sketch", keys[:few]), few),
            "NumPy add.at with galois": (c.numpy_with_galois(keys[:few], values[:few]), few),
        }
    calls, sizes = ({f"{name} / {COLUMN}": e[i] for name, e in entries.items()} for i in (0, 1))
    race("peers", calls, sizes, "ns", rounds=3)


def against_peers(race, table, row, keys, rounds=7):
    calls = {
        "fpcsa-np": c.ours(keys, 1, THREADS),
        "Polars †": c.polars_approximate(keys),
        "DuckDB †": c.duckdb_approximate(keys, THREADS),
    }
    named = {f"{row}, {COLUMN} / {name}": call for name, call in calls.items()}
    return race(table, named, len(keys), "ns", rounds).values()


def test_text_keys(race, scale):
    ours, polars, duckdb = against_peers(race, "keys", "24-byte text", texts(scale(20_000_000)), 11)
    race.target(f"speed ÷ DuckDB on 24-byte text, {COLUMN}", duckdb / ours, "≥", 1)
    race.target(f"speed ÷ Polars on 24-byte text, {COLUMN}", polars / ours, "≥", 1)


KINDS = {
    "int32": lambda keys: keys.astype(np.int32),
    "float64": lambda keys: keys / 2**63,
    "timestamp": lambda keys: np.datetime64(dt.date(2020, 1, 1), "us") + keys % 10**14,
    "integers as text": lambda keys: pa.array(keys % 10**9).cast(pa.string()),
    "text of 1 to 40 bytes": lambda keys: pa.StringArray.from_buffers(
        len(keys),
        pa.py_buffer(np.r_[0, np.cumsum(keys % 40 + 1)].astype(np.int32)),
        texts(len(keys), 40).buffers()[2],
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_other_keys(race, scale, kind):
    keys = KINDS[kind](c.updates(scale(50_000_000))[0][: scale(10_000_000)])
    against_peers(race, "keys", kind, keys, rounds=5)
