"""From two files to a file of the rows that differ, as whole processes."""

import duckdb
import numpy as np
import pytest

import fpcsa_np as fp
from benchmarks.speed import data
from benchmarks.speed.data import peak_mb, python
from benchmarks.speed.test_files import DIFF, compare_memory, memory

_DIFFLY = """
import polars as pl
from diffly import compare_frames
found = compare_frames(pl.scan_{0}({1!r}), pl.scan_{0}({2!r}), primary_key="id")
parts = found.left_only(), found.right_only(), found.joined_unequal()
pl.concat(parts, how="diagonal").write_parquet({3!r})
"""


def duckdb_join(old, new, output):
    """The arguments of a Python process in which DuckDB writes the rows that differ."""
    changed = " OR ".join(f"a.{name} IS DISTINCT FROM b.{name}" for name in data.COLUMNS)
    join = (
        f"COPY (FROM '{old}' a FULL JOIN '{new}' b ON a.id = b.id "
        f"WHERE a.id IS NULL OR b.id IS NULL OR {changed}) TO '{output}'"
    )
    spill = f"SET temp_directory = '{output}.tmp'"
    return "-c", f"import duckdb; duckdb.sql({spill!r}); duckdb.sql({join!r})"


def race_duckdb(race, table, job, old, new, folder, rounds):
    """Return our speed as a multiple of DuckDB's, and the arguments of the two processes."""
    outputs = folder / "ours.parquet", folder / "duck.parquet"
    commands = {
        "fpcsa-np": (*DIFF, "-o", outputs[0], old, new),
        "DuckDB": duckdb_join(old, new, outputs[1]),
    }
    calls = {f"{job} / {name}": python(*command) for name, command in commands.items()}
    ours, duck = race(table, calls, rounds=rounds).values()
    assert [duckdb.sql(f"FROM '{path}'").shape[0] for path in outputs] == [275, 175]
    return duck / ours, commands


@pytest.mark.parametrize(
    ("job", "suffix", "aim"), [("rows, Parquet", "parquet", 1.35), ("rows, CSV", "csv", 1)]
)
def test_rows(race, scale, tables, tmp_path, job, suffix, aim):
    old, new = map(str, data.write_tables(tables, scale(10**7), [suffix]).values())
    outputs = {name: str(tmp_path / f"{name}.parquet") for name in ("ours", "duck", "diffly")}
    command = [*DIFF, "-o", outputs["ours"]]
    calls = {
        f"{job} / fpcsa-np": python(*command, old, new),
        f"{job} / DuckDB": python(*duckdb_join(old, new, outputs["duck"])),
        f"{job} / diffly": python("-c", _DIFFLY.format(suffix, old, new, outputs["diffly"])),
    }
    ours, duck, _ = race("files", calls, rounds=3).values()
    rows = [duckdb.sql(f"FROM '{path}'").shape[0] for path in outputs.values()]
    assert rows == [275, 175, 175]  # we give a changed row's two versions a row each
    race.target(f"{job}: speed ÷ DuckDB's join", duck / ours, "≥", aim)

    join = duckdb_join(old, new, outputs["duck"])
    compare_memory(race, job, {"fpcsa-np": (*command, old, new), "DuckDB": join})
    peaks = {"10^7": peak_mb(*command, old, new)}
    if suffix == "parquet":
        large = data.write_tables(tables, scale(10**8), [suffix])
        peaks["10^8"] = peak_mb(*command, *large.values())
    memory(race, job, peaks)


def test_rows_that_differ_only_at_the_end(race, scale, tables, tmp_path):
    job = "rows, Parquet, unshuffled, differing in the last 1%"
    old, new = data.write_unshuffled(tables, scale(10**7))
    ratio, _ = race_duckdb(race, "files", job, old, new, tmp_path, rounds=5)
    race.target(f"{job}: speed ÷ DuckDB's join", ratio, "≥", 1.4)


def test_rows_of_large_tables(race, scale, tables, tmp_path):
    job = "rows, Parquet, 10^8 rows"
    old, new = data.write_tables(tables, scale(10**8), ["parquet"]).values()
    ratio, commands = race_duckdb(race, "large", job, old, new, tmp_path, rounds=3)
    race.target(f"{job}: speed ÷ DuckDB's join", ratio, "≥", 1.35)
    for name, command in commands.items():
        race.record("large", f"peak memory / {name}", peak_mb(*command), "MB")


def test_noise_under_a_tolerance(race, scale):
    ids = np.arange(scale(10**7))
    prices = ids % 100_000 / 100
    noisy = prices + np.random.default_rng(0).normal(0, 1e-9, len(ids))
    old = {"id": ids, "x": prices + (ids == 7)}

    def diff(new, **options):
        return fp.diff_tables(old, {"id": ids, "x": new}, "id", rows=True, **options)

    calls = {
        "rows in memory, one changed / fpcsa-np": lambda: diff(prices),
        "the same, with noise in every row / fpcsa-np": lambda: diff(noisy, tolerance=0.01),
    }
    assert [len(call().rows) for call in calls.values()] == [2, 2]
    exact, tolerant = race("files", calls, rounds=3).values()
    race.target("a tolerance over noise: time ÷ an exact diff", tolerant / exact, "≤", 2)
