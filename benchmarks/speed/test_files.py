"""From files to the answer: counts, diffs, start-up, memory and Dask."""

import subprocess
import sys
import time
from statistics import median

import dask.dataframe as dd
import duckdb
import polars as pl
import pyarrow as pa
import pytest
from distributed import Client, LocalCluster

import fpcsa_np as fp
import fpcsa_np.dask
from benchmarks.speed import data
from benchmarks.speed.data import peak_mb, python

COUNT = ["-m", "fpcsa_np", "count", "--key", "k", "--value", "v"]
DIFF = ["-m", "fpcsa_np", "diff", "--key", "id"]
COUNTS = {
    "parquet": ("count, 10^8 rows of Parquet", 10**8, pl.scan_parquet),
    "csv": ("count, 3·10^7 rows of CSV", 3 * 10**7, pl.scan_csv),
    "jsonl": ("count, 10^7 rows of JSON Lines", 10**7, pl.scan_ndjson),
}


@pytest.mark.parametrize("suffix", COUNTS)
def test_count(race, scale, tmp_path, suffix):
    job, rows, scan = COUNTS[suffix]
    path = data.write_events(tmp_path / f"events.{suffix}", scale(rows))
    both = pl.col("k").approx_n_unique(), pl.col("v").sum()
    query, connection = f"SELECT approx_count_distinct(k), sum(v) FROM '{path}'", duckdb.connect()
    connection.execute("SET enable_progress_bar = false")
    calls = {
        f"{job} / fpcsa-np": lambda: fp.sketch_table(path, "k", "v").estimate(),
        f"{job} / Polars": lambda: scan(path).select(*both).collect(engine="streaming"),
        f"{job} / DuckDB": lambda: connection.execute(query).fetchall(),
    }
    ours, polars, duck = race("files", calls, rounds=9).values()
    if suffix != "jsonl":
        aim = 1.1 if suffix == "parquet" else 0.75
        race.target(f"{job}: speed ÷ the quicker peer", min(polars, duck) / ours, "≥", aim)
    race.target(f"{job}: speed ÷ DuckDB", duck / ours, "≥", 0.5 if suffix == "jsonl" else 1)

    by_polars = (
        f"import polars as pl; pl.{scan.__name__}({str(path)!r})"
        ".select(pl.col('k').approx_n_unique(), pl.col('v').sum()).collect(engine='streaming')"
    )
    by_duckdb = f"import duckdb; duckdb.sql({query!r}).fetchall()"
    peers = {"Polars": ("-c", by_polars), "DuckDB": ("-c", by_duckdb)}
    compare_memory(race, job, {"fpcsa-np": (*COUNT, path), **peers})
    if suffix != "jsonl":
        sizes = {"10^7": 10**7, "10^8": 10**8}
        for name, size in sizes.items():
            some = path if size == rows else data.write_events(path.with_stem("some"), scale(size))
            sizes[name] = peak_mb(*COUNT, some)
        memory(race, f"count, {job.rpartition(' ')[2]}", sizes)
    for file in tmp_path.iterdir():  # gigabytes, which pytest would keep
        file.unlink()


def compare_memory(race, job, commands):
    for name, command in commands.items():
        race.record("peaks", f"{job} / {name}", peak_mb(*command), "MB")


def memory(race, job, peaks):
    for rows, peak in peaks.items():
        race.record("memory", f"{job} / {rows} rows", peak, "MB")
    race.target(f"{job}: peak MB", max(peaks.values()), "≤", 600)
    if len(peaks) > 1:
        race.target(f"{job}: peak at 10^8 ÷ 10^7 rows", peaks["10^8"] / peaks["10^7"], "≤", 1.1)


@pytest.mark.parametrize(
    ("job", "formats", "aim"),
    [
        ("diff, Parquet", ("parquet", "parquet"), 2),
        ("diff, CSV", ("csv", "csv"), 1.8),
        ("diff, CSV against Parquet", ("csv", "parquet"), 1.2),
    ],
)
def test_diff(race, scale, tables, job, formats, aim):
    paths = data.write_tables(tables, scale(10**7))
    old, new = paths[f"old.{formats[0]}"], paths[f"new.{formats[1]}"]
    changed = " OR ".join(f"a.{name} IS DISTINCT FROM b.{name}" for name in data.COLUMNS)
    query = (
        f"SELECT count(*) FROM '{old}' a FULL JOIN '{new}' b ON a.id = b.id "
        f"WHERE a.id IS NULL OR b.id IS NULL OR {changed}"
    )
    join = f"import duckdb; assert duckdb.sql({query!r}).fetchall() == [(175,)]"
    calls = {f"{job} / fpcsa-np": python(*DIFF, old, new), f"{job} / DuckDB": python("-c", join)}
    ours, duck = race("files", calls, rounds=5).values()
    race.target(f"{job}: speed ÷ DuckDB's join", duck / ours, "≥", aim)
    compare_memory(race, job, {"fpcsa-np": (*DIFF, old, new), "DuckDB": ("-c", join)})
    peaks = {"10^7": peak_mb(*DIFF, old, new)}
    if formats[0] == "parquet":
        peaks["10^8"] = peak_mb(
            *DIFF, *data.write_tables(tables, scale(10**8), ["parquet"]).values()
        )
    memory(race, job, peaks)


def test_start_up(race, request, tmp_path):
    path = data.write_events(tmp_path / "small.csv", 1000)
    calls = {
        "fpcsa count, small CSV": python(*COUNT, path),
        'python -c "import numba, pyarrow.csv"': python("-c", "import numba, pyarrow.csv"),
        "fpcsa --help": python("-m", "fpcsa_np", "--help"),
    }
    # As pip does on installing, since a clone's modules may be compiled anew by each process.
    subprocess.run([sys.executable, "-m", "compileall", "-q", *fp.__path__], check=True)
    count, imports, _ = race("start", calls).values()
    race.target("small count: time ÷ importing numba and Arrow", count / imports, "≤", 1.5)

    seconds = []
    for number in range(1 if request.config.getoption("quick") else 3):
        start = time.perf_counter()
        first = python(*COUNT, path, NUMBA_CACHE_DIR=str(tmp_path / f"cache-{number}"))()
        seconds.append(time.perf_counter() - start)
        assert "compil" in first.stderr
    race.record("start", "fpcsa count, the first run ever", median(seconds), "s", seconds)


def test_dask(race, scale, tmp_path):
    for part in range(10):
        data.write_events(tmp_path / f"{part}.parquet", scale(10**7), seed=part)
    frame = dd.read_parquet(tmp_path)
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(
            n_workers=pa.cpu_count(), threads_per_worker=1, host="127.0.0.1", **quiet
        ) as on,
        Client(on),
    ):
        calls = {
            "dask.sketch": lambda: fpcsa_np.dask.sketch(frame, "k", "v"),
            "sketch_table": lambda: fp.sketch_table(sorted(tmp_path.glob("*.parquet")), "k", "v"),
        }
        dask, local = race("dask", calls, rounds=3).values()
    race.target("Dask on local Parquet: time ÷ sketch_table", dask / local, "≤", 1.5)
    for file in tmp_path.iterdir():
        file.unlink()
