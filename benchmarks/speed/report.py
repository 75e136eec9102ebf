"""Writes docs/benchmarks.md and its plots from pytest-benchmark's JSON."""

import platform
from collections import defaultdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

Table = dict[str, tuple[float, str]]

_PACKAGES = ("numpy", "numba", "pyarrow", "galois", "polars", "duckdb", "datasketches", "dask")
_INTRODUCTION = """\
# Benchmarks

```sh
pip install ".[bench]" && python -m benchmarks{flag}
```

That command wrote this page and [Accuracy](accuracy.md). Within a table the contenders take turns,
round after round, and each figure is the best of its rounds. Compare figures within a table: on a
shared machine, times drift between tables. Unless a table says otherwise, fpcsa-np is a new default
sketch and the public `update` on one thread, with 50 million random int64 keys and values of ±1.
† marks a counter that cannot delete, and is given the keys alone. DuckDB queries its own in-memory
table; loading it is not timed.

Measured on {machine}.
"""
_SECTIONS = {
    "peers": (
        "Against other libraries",
        "Per update. The exact queries and the slower rows run on the first 10 or 2 million.",
    ),
    "avx2": ("Without AVX-512", "Per update, with `NUMBA_CPU_NAME=haswell` on the same CPU."),
    "keys": ("Key types", "Per insert, from NumPy or Arrow arrays of 10 or 20 million keys."),
    "fields": ("Fields", "Per update, of 20 million; fewer for odd extension fields above 2^20."),
    "rows": ("Rows", "Per update, by m."),
    "batches": ("Batch size", "Per update, by updates per call."),
    "threads": ("Threads", "Per update."),
    "skew": ("Skew", "Per update."),
    "calls": ("Single calls", "The last three on a default sketch of 1.1 million keys."),
    "groups": ("Groups", "1,000 groups over 10 million updates, one thread each."),
    "dask": ("Dask", "Per update, from 160 million rows in 16 Parquet files; a thread per worker."),
    "parquet": ("A Parquet file", "Whole processes on 10^8 rows of (int64, int64), on all cores."),
    "start": ("Start-up", "Whole processes."),
    "memory": ("Memory", "Allocations for `update`, and resident memory for the command."),
}


def write(docs: Path, runs: list[dict[str, Any]], quick: bool) -> list[str]:
    """Write the page; returns the names of the targets that were missed."""
    tables: dict[str, Table] = defaultdict(dict)
    targets = []
    for info in (benchmark["extra_info"] for run in runs for benchmark in run["benchmarks"]):
        targets += info["targets"]
        for table, name, figure, unit in info["figures"]:
            tables[table][name] = figure, unit

    machine = _machine(runs[0]["machine_info"]["cpu"])
    page = [_INTRODUCTION.format(flag=" --quick" * quick, machine=machine), "## Targets\n"]
    rows = [
        [name, _number(measured), f"{relation} {bound:g}", "met" if met else "**missed**"]
        for name, measured, relation, bound, met in targets
    ]
    page.append(_markdown(["Figure", "Measured", "Target", ""], rows))
    for table, (title, caption) in _SECTIONS.items():
        if table in tables:
            page += [f"## {title}\n\n{caption}\n", _pivot(tables[table])]
        if table == "peers":
            page.append("![Time per update, by library](img/speed.png)\n")
    (docs / "img").mkdir(parents=True, exist_ok=True)
    (docs / "benchmarks.md").write_text("\n".join(page), encoding="utf-8")
    _plot_peers(tables["peers"]).savefig(docs / "img" / "speed.png", dpi=110)
    return [name for name, *_, met in targets if not met]


def _machine(cpu: dict[str, Any]) -> str:
    vectors = "with" if "avx512f" in cpu.get("flags", ()) else "without"
    return (
        f"{cpu.get('count')} cores of {cpu.get('brand_raw')} (family {cpu.get('family')}, model "
        f"{cpu.get('model')}) {vectors} AVX-512, {platform.system()}, Python "
        f"{platform.python_version()}, " + ", ".join(f"{p} {version(p)}" for p in _PACKAGES)
    )


def _number(figure: float) -> str:
    return f"{figure:,.0f}" if figure >= 100 else f"{figure:.{1 if figure >= 10 else 2}f}"


def _markdown(head: list[str], rows: list[list[str]]) -> str:
    rule = ["---", *["---:"] * (len(head) - 1)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *rows))


def _pivot(table: Table) -> str:
    cells: dict[str, dict[str, str]] = defaultdict(dict)
    for name, (figure, unit) in table.items():
        row, _, column = name.partition(" / ")
        cells[row][column] = f"{_number(figure)} {unit}"
    columns = list(dict.fromkeys(column for row in cells.values() for column in row))
    rows = [[name, *(row.get(column, "") for column in columns)] for name, row in cells.items()]
    return _markdown(["", *columns], rows)


def _plot_peers(table: Table) -> Figure:
    suffix = " / 1 thread"
    times = {
        name.removesuffix(suffix): t for name, (t, _) in table.items() if name.endswith(suffix)
    }
    names = sorted(times, key=times.__getitem__, reverse=True)
    colours = ["#1f5fa8" if name == "fpcsa-np" else "#aab2bd" for name in names]
    figure = Figure(figsize=(7.5, 3.4), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(names, [times[name] for name in names], color=colours, log=True)
    axes.bar_label(bars, [_number(times[name]) for name in names], padding=3)
    axes.set_xlabel("ns per update on one thread (log scale); † cannot delete")
    axes.set_xlim(min(times.values()) / 3, max(times.values()) * 2)
    axes.spines[["top", "right"]].set_visible(False)
    return figure
