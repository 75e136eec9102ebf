"""The files that the end-to-end races read, and whole processes to time."""

import os
import subprocess
import sys
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

_TABLE = """
SELECT i AS id,
       (hash(i) % 1000000)::BIGINT AS customer,
       'user' || hash(i + 1) % 100000000 || '@example.com' AS email,
       ['new', 'paid', 'shipped', 'returned'][1 + (hash(i + 2) % 4)::INT] AS status,
       (hash(i + 3) % 10000000 / 100)::DECIMAL(12, 2) AS amount,
       hash(i + 4) / 1e19::DOUBLE AS score,
       TIMESTAMP '2020-01-01' + to_microseconds((hash(i + 5) % 100000000000000)::BIGINT) AS seen,
       hash(i + 6) % 2 = 0 AS active
FROM ({ids}) ids(i)
"""
COLUMNS = ("customer", "email", "status", "amount", "score", "seen", "active")
"""The diff's columns, beside its key."""


def write_events(path, rows, seed=0):
    """Random keys `k` below 10^12 with values `v` of ±1, in the format that the suffix names."""
    path, rng, part = Path(path), np.random.default_rng(seed), min(rows, 10**6)
    if path.suffix == ".jsonl":
        plain = write_events(path.with_suffix(".tmp.parquet"), rows, seed)
        duckdb.sql(f"COPY (FROM '{plain}') TO '{path}' (FORMAT json)")
        plain.unlink()
        return path
    writer = pq.ParquetWriter if path.suffix == ".parquet" else pa.csv.CSVWriter
    with writer(path, pa.schema({"k": pa.int64(), "v": pa.int64()})) as file:
        for _ in range(rows // part):
            keys, values = rng.integers(0, 10**12, part), rng.integers(0, 2, part) * 2 - 1
            file.write_table(pa.table({"k": keys, "v": values}))
    return path


def write_tables(folder, rows, suffixes=("parquet", "csv")):
    """Two tables keyed by `id`. The new one is shuffled: 25 rows added, 50 gone, 100 changed."""
    old = _TABLE.format(ids=f"FROM range({rows})")
    # A stride that is prime to the length visits every id once, with no sort.
    shuffled = f"SELECT range * 2654435761 % {rows + 25} AS i FROM range({rows + 25})"
    new = _TABLE.format(ids=f"FROM ({shuffled}) WHERE i >= {rows} OR i % {rows // 50} <> 1")
    changed = f"customer + (id < {rows} AND id % {rows // 100} = 2)::INT AS customer"
    queries = {"old": old, "new": f"SELECT * REPLACE ({changed}) FROM ({new})"}
    paths = {}
    for side, query in queries.items():
        for suffix in suffixes:
            path = paths[f"{side}.{suffix}"] = Path(folder) / f"{side}-{rows}.{suffix}"
            if not path.exists():
                duckdb.sql(f"COPY ({query}) TO '{path}'")
    return paths


def write_unshuffled(folder, rows):
    """The old table in Parquet, and a new one in its order with all 175 differences at the end."""
    old = write_tables(folder, rows, ["parquet"])["old.parquet"]
    new = old.with_stem(f"unshuffled-{rows}")
    start, tail = rows - rows // 100, rows // 100
    ids = f"FROM range({rows + 25}) r(i) WHERE i < {start} OR i >= {rows} OR i % {tail // 50} <> 1"
    is_changed = f"id >= {start} AND id < {rows} AND id % {tail // 100} = 2"
    changed = f"customer + ({is_changed})::INT AS customer"
    query = f"SELECT * REPLACE ({changed}) FROM ({_TABLE.format(ids=ids)})"
    if not new.exists():
        duckdb.sql(f"COPY ({query}) TO '{new}'")
    return old, new


def python(*arguments, **environment):
    """A call that runs a whole process on every core. A diff's status 1 is a success."""
    command = [sys.executable, *map(str, arguments)]
    inherited = {name: text for name, text in os.environ.items() if name != "POLARS_MAX_THREADS"}

    def run():
        done = subprocess.run(command, capture_output=True, text=True, env=inherited | environment)
        assert done.returncode == 0 or (done.returncode == 1 and "diff" in command), done.stderr
        return done

    return run


def peak_mb(*arguments):
    """The most resident memory that such a process holds."""
    # A process inherits its parent's peak, so a small one starts the command and measures it.
    code = (
        "import resource, subprocess, sys; status = subprocess.run(sys.argv[1:]).returncode; "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss); sys.exit(status)"
    )
    printed = python("-c", code, sys.executable, *arguments)().stdout
    return int(printed.split()[-1]) * (1 if sys.platform == "darwin" else 1024) / 1e6
