"""Writes docs/benchmarks.md and its picture from pytest-benchmark's JSON."""

import platform
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

Table = dict[str, tuple[float, str, list[float] | None]]
Runs = list[dict[str, Any]]

_PACKAGES = ("numpy", "numba", "pyarrow", "polars", "duckdb", "datasketches", "dask")
_INTRODUCTION = """\
# Benchmarks

```sh
pip install ".[bench]" && python -m benchmarks --only speed{flag}
```

That command wrote this page. Within a race the contenders take turns, and each time is the median
of at least three rounds, with their range in brackets. Sizes and memory are measured once. Compare
figures within a row: on a shared machine, times drift between races. Files are in the page cache.
fpcsa-np runs through its public calls, with the default parameters unless a table says otherwise.
{caveat}
Measured on {machine}.

![Times from files and from columns in memory, beside Polars and DuckDB](img/speed.png)
"""
_QUICK = """
**These figures mean nothing:** `--quick` takes one round, and most inputs are 200 times smaller.
"""
# Each table's title, its first heading, and its method.
_SECTIONS = {
    "files": (
        "From files",
        "Job",
        "On all cores. A count reads an int64 key and a value of ±1, start-up aside; the peers "
        "read both, but their approximate counts cannot delete. A diff is a whole process on "
        "two tables of 10^7 rows, of which 175 differ; one is shuffled unless the job says "
        "otherwise. DuckDB and diffly run an exact full join. "
        "The columns are two integers, an e-mail address, a status word, a decimal(12,2), a "
        "double, a timestamp and a boolean. The jobs named rows also write the differing rows to a "
        "file; the last two are calls on two columns of 10^7 numbers.",
    ),
    "peaks": (
        "Memory from files",
        "Job",
        "The peak resident size of a whole process that does one of those jobs.",
    ),
    "large": (
        "Large tables",
        "Job",
        "The same diff, writing the rows that differ, on shuffled tables ten times as long.",
    ),
    "types": (
        "From columns in memory",
        "Keys",
        "Per update, on the number of threads that follows each name, "
        "for 50 million random keys or 20 million texts. Polars' "
        "`approx_n_unique` and DuckDB's `approx_count_distinct` are given the keys alone, in their "
        "own storage; loading it is not timed. We read a text from Arrow's offsets, or where it "
        "says so from Polars' own views.",
    ),
    "threads": (
        "Short batches and threads",
        "Updates",
        "The time of one `update` of a sketch that is already in use, with the default threads, as "
        "a multiple of that with one thread.",
    ),
    "others": (
        "Other ways to count",
        "Method",
        "Per update of an int64 key, on one thread unless it says otherwise. The exact queries "
        "take 10 million, and the last three 2 million.",
    ),
    "changes": (
        "Debezium's events",
        "Events",
        "10^6 creates, updates and deletes as JSON Lines, counted by a decimal column on all "
        "cores. DuckDB reads the operation and both images' values, and counts them exactly, as "
        "they are written.",
    ),
    "places": (
        "Folders and databases",
        "Job",
        "A count of 10^8 rows as a whole process, and of 5·10^6 rows of a local PostgreSQL, "
        "start-up aside.",
    ),
    "traffic": (
        "A database's traffic",
        "Key",
        "Bytes to and from a local PostgreSQL, counted by a proxy, for two tables of 2 million "
        "rows of about 140 bytes, of which 100 differ. A diff that only counts reads each table "
        "once.",
    ),
    "keys": (
        "Naming keys",
        "Job",
        "20 million updates of int64 keys, on one thread, that leave 10,000 keys live. Polars runs "
        "the exact group-by, on all cores. Memory is a whole process's peak, for the same updates "
        "in a Parquet file.",
    ),
    "bytes": (
        "Keys that come back as themselves",
        "Job",
        "The same updates with keys of 36 bytes of text, at capacity 10^4 and `key_bytes=36`. An "
        "update is timed on one thread, and the list on all cores. The stored size is that of a "
        "full IBLT, without the registers.",
    ),
    "groups": (
        "Groups",
        "Groups",
        "5·10^7 updates of ±1 to distinct keys, in groups whose sizes follow Zipf's law, on all "
        "cores, with every estimate. DuckDB runs the exact query. The exact state is 16 bytes for "
        "each live key.",
    ),
    "few": (
        "Few groups",
        "Groups",
        "The same updates in groups of equal size, per update. Polars' grouped `approx_n_unique` "
        "is given the keys alone, and cannot delete. It keeps 16 kB for a group, and we keep "
        "about 330 kB for each of the 10.",
    ),
    "questions": (
        "Questions to stored groups",
        "Counts",
        "A year of 5·10^7 visits by 5·10^6 users, stored by country and day. The 200 countries' "
        "sizes follow Zipf's law. Each time includes every estimate. DuckDB has the visits in its "
        "own storage in memory, and uses all cores.",
    ),
    "memory": (
        "Memory as the input grows",
        "Job",
        "The peak resident size of a command, or a call's allocations.",
    ),
    "start": ("Start-up", "Command", "Whole processes. The first run on a machine compiles."),
    "dask": (
        "Dask",
        "Call",
        "10^8 rows in ten Parquet files, with a worker process for each core.",
    ),
    "variations": (
        "Parameters, skew and batches",
        "Variation",
        "Time per update of 50 million int64 keys, on one thread, as a multiple of the default's. "
        "The values are ±1, or where it says so any element of the field.",
    ),
    "fields": (
        "Fields",
        "Field",
        "The same, as a multiple of the default field's with values ±1, for 20 million updates, "
        "or 400,000 in GF(3^40).",
    ),
    "avx2": (
        "Without AVX-512",
        "Keys",
        "Compiled for AVX2 on the same CPU, on one thread, as a multiple of Polars' time.",
    ),
    "calls": ("Single calls", "Call", "The last three on a default sketch of 1.1 million keys."),
}


def write(docs: Path, runs: Runs, quick: bool) -> None:
    """Write the page and its picture."""
    tables: dict[str, Table] = defaultdict(dict)
    for table, name, figure, unit, spread in _entries(runs, "figures"):
        tables[table][name] = figure, unit, spread
    assert tables.keys() <= _SECTIONS.keys(), tables.keys() - _SECTIONS.keys()

    flag, caveat = (" --quick", _QUICK) if quick else ("", "")
    page = [_INTRODUCTION.format(flag=flag, caveat=caveat, machine=_machine(runs[0]))]
    for table, (title, heading, method) in _SECTIONS.items():
        if table in tables:
            page += [f"## {title}\n\n{method}\n", _pivot(tables[table], heading)]
    (docs / "img").mkdir(parents=True, exist_ok=True)
    (docs / "benchmarks.md").write_text("\n".join(page), encoding="utf-8")
    _plot(tables).savefig(docs / "img" / "speed.png", dpi=110)


def targets(runs: Runs) -> list[list[Any]]:
    """Each target's name, figure, relation and bound, and whether it was met."""
    return list(_entries(runs, "targets"))


def has_avx512(run: dict[str, Any]) -> bool:
    """Whether the machine of this run has it."""
    return "avx512f" in run["machine_info"]["cpu"].get("flags", ())


def _entries(runs: Runs, kind: str) -> Iterator[list[Any]]:
    for run in runs:
        for benchmark in run["benchmarks"]:
            yield from benchmark["extra_info"][kind]


def _machine(run: dict[str, Any]) -> str:
    cpu = run["machine_info"]["cpu"]
    return (
        f"{cpu.get('count')} cores of {cpu.get('brand_raw')} (family {cpu.get('family')}, model "
        f"{cpu.get('model')}){' with AVX-512' * has_avx512(run)}, {platform.system()}, Python "
        f"{platform.python_version()}, " + ", ".join(f"{p} {version(p)}" for p in _PACKAGES)
    )


def _number(figure: float) -> str:
    return f"{figure:,.0f}" if figure >= 100 else f"{figure:.{1 if figure >= 10 else 2}f}"


def _figure(figure: float, unit: str, spread: list[float] | None) -> str:
    text = f"{_number(figure)} {unit}"
    return text if spread is None else f"{text} ({'–'.join(map(_number, spread))})"


def _cells(table: Table) -> dict[str, Table]:
    """A name is "row / column", or a row alone."""
    cells: dict[str, Table] = defaultdict(dict)
    for name, entry in table.items():
        row, _, column = name.partition(" / ")
        cells[row][column or "Measured"] = entry
    return cells


def _pivot(table: Table, heading: str) -> str:
    cells = _cells(table)
    columns = list(dict.fromkeys(column for row in cells.values() for column in row))
    lines = [[heading, *columns], ["---", *["---:"] * len(columns)]]
    for name, row in cells.items():
        lines.append([name, *(_figure(*row[c]) if c in row else "" for c in columns)])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _plot(tables: dict[str, Table]) -> Figure:
    figure = Figure(figsize=(11, 7), layout="constrained")
    panels = [("files", "", "seconds, on all cores"), ("types", ", 1", "ns per key, on one thread")]
    colours = {"fpcsa-np": "#1f5fa8", "Polars": "#e0a030", "DuckDB": "#aab2bd"}
    for axes, (table, suffix, label) in zip(figure.subplots(1, 2), panels, strict=True):
        cells = {job: row for job, row in _cells(tables[table]).items() if len(row) > 1}
        for shift, (library, colour) in enumerate(colours.items(), -1):
            times = [row.get(library + suffix, (np.nan,))[0] for row in cells.values()]
            places = np.arange(len(cells)) + 0.28 * shift
            bars = axes.barh(places, times, 0.27, color=colour, label=library)
            axes.bar_label(bars, list(map(_number, times)), padding=2, fontsize=8)
        axes.set_yticks(range(len(cells)), [textwrap.fill(job, 28) for job in cells])
        axes.set(xlabel=label, title=_SECTIONS[table][0], ylim=(len(cells) - 0.4, -0.6))
        axes.margins(x=0.1)
        axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper right", frameon=False)
    return figure
