"""The command line on large files, groups, and Dask."""

import os
import subprocess
import sys
import time

import dask.dataframe as dd
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster

import fpcsa_np as fp
import fpcsa_np.dask
from benchmarks.speed import contenders as c

COUNT = ["-m", "fpcsa_np", "count", "--key", "k", "--value", "v"]


def python(*arguments, **environment):
    """A whole process, start-up included."""
    command = [sys.executable, *map(str, arguments)]
    return lambda: subprocess.run(
        command, check=True, capture_output=True, text=True, env=os.environ | environment
    )


def write_events(path, rows, writer=pq.ParquetWriter, seed=0):
    rng, part = np.random.default_rng(seed), min(rows, 10**6)
    with writer(path, pa.schema({"k": pa.int64(), "v": pa.int64()})) as file:
        for _ in range(rows // part):
            keys, values = rng.integers(0, 10**12, part), rng.integers(0, 2, part) * 2 - 1
            file.write_table(pa.table({"k": keys, "v": values}))
    return path


@pytest.fixture
def folder(tmp_path):
    yield tmp_path
    for file in tmp_path.glob("*.*"):  # gigabytes, which pytest would keep
        file.unlink()


def test_count_on_parquet(race, scale, folder):
    path = write_events(folder / "events.parquet", scale(10**8))
    opened = f"import pyarrow.parquet as pq; file = pq.ParquetFile({str(path)!r})\n"
    query = c.EXACT_QUERY.format(repr(str(path)))
    calls = {
        "fpcsa count": python(*COUNT, path),
        "pyarrow, reading the columns whole": python("-c", opened + "file.read(['k', 'v'])"),
        "pyarrow, reading them in batches": python(
            "-c", opened + "for _ in file.iter_batches(2**18, columns=['k', 'v']): pass"
        ),
        "DuckDB exact GROUP BY": python("-c", f"import duckdb; duckdb.sql({query!r}).fetchall()"),
    }
    ours, *reads, duckdb = race("parquet", calls, rounds=3).values()
    race.target("time of count on Parquet ÷ the faster plain read", ours / min(reads), "≤", 1.3)
    race.target("speed of count on Parquet ÷ exact DuckDB", duckdb / ours, "≥", 1)


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_memory_of_count(race, benchmark, scale, folder, suffix):
    def peak(rows):
        writer = pq.ParquetWriter if suffix == "parquet" else pa.csv.CSVWriter
        path = write_events(folder / f"events.{suffix}", scale(rows), writer)
        # A process inherits its parent's peak, so a small one starts the command and measures it.
        code = (
            "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
            "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
        )
        printed = python("-c", code, sys.executable, *COUNT, path)().stdout
        return int(printed.split()[-1]) * (1 if sys.platform == "darwin" else 1024) / 1e6

    peak(10**6)  # compiling takes memory of its own
    small, large = benchmark.pedantic(lambda: (peak(10**7), peak(10**8)))
    race.record("memory", f"peak of fpcsa count, 10^7 rows of {suffix}", small, "MB")
    race.record("memory", f"peak of fpcsa count, 10^8 rows of {suffix}", large, "MB")
    race.target(f"peak memory of count on {suffix}, 10^8 ÷ 10^7 rows", large / small, "≤", 1.1)


def test_start_up(race, folder):
    path = write_events(folder / "small.csv", 1000, pa.csv.CSVWriter)
    calls = {
        "fpcsa count, small CSV": python(*COUNT, path),
        'python -c "import numba, pyarrow.csv"': python("-c", "import numba, pyarrow.csv"),
        "fpcsa --help": python("-m", "fpcsa_np", "--help"),
    }
    count, imports, _ = race("start", calls).values()
    race.target("time of a small count ÷ importing numba and Arrow", count / imports, "≤", 2.5)

    start = time.perf_counter()
    first = python(*COUNT, path, NUMBA_CACHE_DIR=str(folder / "cache"))()
    seconds = time.perf_counter() - start
    assert "compil" in first.stderr
    race.record("start", "fpcsa count, the first run ever", seconds, "s")
    race.target("seconds for the first count, which compiles", seconds, "≤", 15)


def test_groups(race, scale):
    keys, values = (array[: scale(10**7)] for array in c.updates(scale(50_000_000)))
    groups = np.random.default_rng(2).integers(0, 1000, len(keys))
    query = "SELECT g, count(*) FROM (SELECT g FROM t GROUP BY g, k HAVING sum(v) <> 0) GROUP BY g"
    calls = {
        "sketch_by and every estimate": lambda: [
            sketch.estimate() for sketch in fp.sketch_by(groups, keys, values).values()
        ],
        "sketch_by alone": lambda: fp.sketch_by(groups, keys, values),
        "DuckDB exact GROUP BY": c.duckdb_query(query, 1, g=groups, k=keys, v=values),
    }
    whole, _, duckdb = race("groups", calls, rounds=5).values()
    race.target("speed of 1,000 groups, with estimates ÷ exact DuckDB", duckdb / whole, "≥", 3)


def test_dask_workers(race, scale, folder):
    for part in range(16):
        write_events(folder / f"{part}.parquet", scale(10**7), seed=part)
    frame = dd.read_parquet(folder)

    def cluster(workers):
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        )

    def on(running):
        def call():
            with Client(running):
                fpcsa_np.dask.sketch(frame, "k", "v")

        return call

    with cluster(1) as one, cluster(2) as two:
        calls = {"1 worker": on(one), "2 workers": on(two)}
        slow, fast = race("dask", calls, 16 * scale(10**7), "ns", rounds=5).values()
    race.target("speed of 2 Dask workers ÷ 1", slow / fast, "≥", 1.6)
