"""Columns in memory, against other libraries at equal threads."""

import datetime as dt

import numpy as np
import polars as pl
import pyarrow as pa
import pytest

import fpcsa_np as fp
from benchmarks.speed import contenders as c


def texts(widths):
    offsets = np.r_[0, np.cumsum(widths)].astype(np.int32)
    letters = np.random.default_rng(1).integers(97, 123, offsets[-1], dtype=np.uint8)
    return pa.StringArray.from_buffers(len(widths), pa.py_buffer(offsets), pa.py_buffer(letters))


# How each is made from random int64 keys, and the speed that we aim at, as a multiple of Polars'.
KINDS = {
    "int64 with values ±1": (lambda keys: keys, 1.5),
    "int64": (lambda keys: keys, 1.75),
    "int32": (lambda keys: keys.astype(np.int32), 1.1),
    "float64": (lambda keys: keys / 2**63, 1.1),
    "timestamps, µs": (lambda keys: np.datetime64(dt.date(2020, 1, 1), "us") + keys % 10**14, 0.7),
    "integers as text": (lambda keys: pa.array(keys % 10**9).cast(pa.string()), 0.9),
    "text of 8 bytes": (lambda keys: texts(np.full(len(keys), 8)), 1.1),
    "text of 36 bytes": (lambda keys: texts(np.full(len(keys), 36)), 1.1),
    "text of 1 to 40 bytes": (lambda keys: texts(keys % 40 + 1), 1.1),
}
KINDS |= {
    f"{kind}, as views": (lambda keys, make=make: pl.Series(make(keys)), aim)
    for kind, (make, aim) in KINDS.items()
    if "text" in kind
}


@pytest.mark.parametrize("kind", KINDS)
def test_key_types(race, scale, kind):
    make, aim = KINDS[kind]
    length = scale(20_000_000 if "text" in kind else 50_000_000)
    keys, signs = (array[:length] for array in c.updates(scale(50_000_000)))
    keys, values = make(keys), signs if "values" in kind else 1
    calls = {}
    for threads in (1, 2):
        calls[f"{kind} / fpcsa-np, {threads}"] = c.ours(keys, values, threads)
        calls[f"{kind} / Polars, {threads}"] = c.polars_approximate(keys, threads)
        if "views" not in kind:
            calls[f"{kind} / DuckDB, {threads}"] = c.duckdb_approximate(keys, threads)
    times = race("types", calls, length, "ns", rounds=7)
    ours, polars, two = (
        times[f"{kind} / {x}"] for x in ("fpcsa-np, 1", "Polars, 1", "fpcsa-np, 2")
    )
    race.target(f"{kind}: speed ÷ Polars, 1 thread", polars / ours, "≥", aim)
    race.target(f"{kind}: speed on 2 threads ÷ 1", ours / two, "≥", 1.7)


# Each length is just past one at which a call changes its way of working.
@pytest.mark.parametrize("millions", [1.1, 2.2, 4.3, 8.5, 17])
@pytest.mark.parametrize("kind", ["int64", "float64", "text of 8 bytes"])
def test_default_threads_cost_nothing(race, scale, kind, millions):
    keys = KINDS[kind][0](c.updates(scale(50_000_000))[0][: scale(int(millions * 10**6))])
    sketch, name = fp.Sketch(), f"{millions} million / {kind}"
    calls = {"one": lambda: sketch.update(keys, threads=1), name: lambda: sketch.update(keys)}
    one, default = race("threads", calls, rounds=101, relative=True).values()
    race.target(f"{name}: speed with default threads ÷ one", one / default, "≥", 0.95)


def test_other_ways(race, scale):
    keys, values = (array[: scale(10_000_000)] for array in c.updates(scale(50_000_000)))
    few, query = len(keys) // 5, c.EXACT_QUERY.format("t")
    entries = {
        "one read of both arrays": (c.one_read(keys, values), len(keys)),
        "DuckDB exact GROUP BY": (c.duckdb_query(query, 1, k=keys, v=values), len(keys)),
        "Polars exact group_by, 2 threads": (c.polars_exact(keys, values), len(keys)),
        "DataSketches HLL, insert only": (c.datasketches_loop("hll_sketch", keys[:few]), few),
        "DataSketches CPC, insert only": (c.datasketches_loop("cpc_sketch", keys[:few]), few),
        "NumPy add.at with galois": (c.numpy_with_galois(keys[:few], values[:few]), few),
    }
    calls, sizes = ({name: entry[i] for name, entry in entries.items()} for i in (0, 1))
    race("others", calls, sizes, "ns", rounds=3)
