"""The suite runs this file with numba told to compile for a CPU that has AVX2 and no AVX-512."""

import os

import pytest

from benchmarks.speed import contenders as c


@pytest.mark.skipif(os.environ.get("NUMBA_CPU_NAME") != "haswell", reason="needs its own numba")
def test_without_avx512(race, scale):
    keys, values = c.updates(scale(50_000_000))
    calls = {
        "fpcsa-np compiled for AVX2": c.ours(keys, values),
        "Polars approx_n_unique †": c.polars_approximate(keys),
        "DuckDB approx_count_distinct †": c.duckdb_approximate(keys),
    }
    ours, _, duckdb = race("avx2", calls, len(keys), "ns", rounds=15).values()
    race.target("speed ÷ DuckDB approx_count_distinct with AVX2 only", duckdb / ours, "≥", 1)
