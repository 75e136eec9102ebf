"""Accuracy against stored bytes, for F-PCSA and the other sketches."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter

from benchmarks.accuracy import contenders, streams
from benchmarks.accuracy.contenders import (
    BINARY,
    CONTENDERS,
    CPC,
    HLL,
    KNW,
    LIKELIHOOD,
    STABLE,
    THETA,
    Step,
)
from benchmarks.accuracy.report import Floats, image, percent, rms, table
from benchmarks.baselines.stable import P

_M = 1024
_SIZES = (64, 256, _M)
_SIZE_COUNT = 20_000
_HUGE_AMONG = 5000
_HUGE_COUNTS = (0, 5, 50, 500)
_COMMON_ERROR = 0.01
_DIFFERENCE_SKETCHES = (*list(CONTENDERS)[:5], THETA)
_COLORS = {LIKELIHOOD: "C0", HLL: "C1", CPC: "C4", THETA: "C2", KNW: "C3", STABLE: "C5"}


class _Curve(NamedTuple):
    """One sketch's results, step by step."""

    error: Floats
    nbytes: Floats

    @property
    def common_bytes(self) -> Floats:
        """The bytes that each step would take at the common error."""
        return self.nbytes * (self.error / _COMMON_ERROR) ** 2


_Curves = dict[str, _Curve]


def _measure(
    stream: Callable[[int], Iterable[Step]], runs: int, m: int = _M, names: Iterable[str] = ()
) -> _Curves:
    results: dict[str, list[Any]] = {name: [] for name in names or CONTENDERS}
    for seed in range(runs):
        steps = list(stream(seed))
        truth = np.array([len(step.live_keys) for step in steps])
        for name, rows in results.items():
            contender = CONTENDERS[name](m, seed)
            estimates, nbytes = np.array([contender.advance(step) for step in steps]).T
            rows.append((estimates / truth - 1, nbytes))
    return {
        name: _Curve(rms([row[0] for row in rows]), np.mean([row[1] for row in rows], axis=0))
        for name, rows in results.items()
    }


def _error_table(curves: _Curves, columns: Sequence[str]) -> str:
    rows = []
    for name, curve in curves.items():
        cells = ["–" if math.isnan(error) else percent(error) for error in curve.error]
        rows.append([name, f"{np.nanmax(curve.nbytes):,.0f}", *cells])
    return table(["Sketch", "Most bytes", *columns], rows)


def _size_table(curves: _Curves, costs: dict[int, dict[str, float]]) -> str:
    rows = [
        [
            name,
            *(f"{percent(e)} in {b:,.0f} B" for e, b in zip(*curve, strict=True)),
            *("–" if math.isnan(cost[name]) else _rough(cost[name]) for cost in costs.values()),
        ]
        for name, curve in curves.items()
    ]
    scaled = [f"Bytes for {_COMMON_ERROR:.0%}, {count:,} keys" for count in costs]
    return table(["Sketch", *(f"m = {m}" for m in _SIZES), *scaled], rows)


def _rough(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.10g}"


def _starred(name: str) -> str:
    return name.replace(" (reimplemented)", "*")


def _draw_costs(axes: Axes, costs: dict[int, dict[str, float]]) -> None:
    names = sorted(CONTENDERS, key=costs[_SIZE_COUNT].__getitem__, reverse=True)
    labels = [_starred(name) for name in names]
    for (count, cost), fill in zip(costs.items(), ("none", "full"), strict=True):
        sizes = [cost[name] for name in names]
        axes.semilogx(sizes, labels, "o", color="0.2", fillstyle=fill, label=f"{count:,} keys")
    for tick in axes.get_yticklabels():
        if tick.get_text().startswith("F-PCSA"):
            tick.set(color=_COLORS[LIKELIHOOD], weight="bold")
    axes.xaxis.set_major_formatter(EngFormatter("B"))
    axes.set(title=f"Size for {_COMMON_ERROR:.0%} error, no deletions")
    axes.set(xlabel="stored bytes (* reimplemented)")
    axes.legend(loc="upper right")


def _draw_errors(
    axes: Axes, curves: _Curves, x: Sequence[int], peers: Sequence[str], scale: str
) -> None:
    axes.set(yscale=scale, ylabel=f"error at m = {_M}")
    for name in (LIKELIHOOD, *peers):
        ours, most = name == LIKELIHOOD, np.nanmax(curves[name].nbytes)
        axes.semilogx(
            x,
            curves[name].error,
            "o-" if ours else "s--" if name.endswith("(reimplemented)") else "^-",
            color=_COLORS[name],
            linewidth=2.5 if ours else 1.2,
            markersize=5,
            label=f"{_starred(name)}: {_rough(most / 1000)} kB",
        )
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y * 100:,g}%"))
    axes.legend()


def section(images: Path, quick: bool) -> str:
    """Run the comparison and return its part of the page."""
    runs, large = (4, 10**5) if quick else (30, 10**6)
    counts = [10**k for k in range(1, len(str(large)))]
    survivors = [large, large // 2, *(large // 10**k for k in range(1, 5))]
    differences = counts[:-1]

    by_size = [_measure(partial(streams.growth, [_SIZE_COUNT]), runs, m) for m in _SIZES]
    sizes = {
        name: _Curve(*np.concatenate([curves[name] for curves in by_size], axis=1))
        for name in CONTENDERS
    }
    growth = _measure(partial(streams.growth, counts), runs)
    deletion = _measure(partial(streams.deletion, survivors), runs)
    huge = _measure(partial(streams.huge_frequencies, _HUGE_AMONG, _HUGE_COUNTS), runs)
    sets = _measure(
        partial(streams.set_difference, large, differences), runs, names=_DIFFERENCE_SKETCHES
    )
    # What must be stored or sent is the sketch of a whole set, not that of the difference.
    sets = {name: _Curve(curve.error, growth[name].nbytes) for name, curve in sets.items()}

    # The error has levelled off by the last two counts, so pooling them halves the variance.
    levelled = {name: _Curve(rms(c.error[-2:]), c.nbytes[-1]) for name, c in growth.items()}
    costs = {
        count: {name: float(curve.common_bytes.mean()) for name, curve in curves.items()}
        for count, curves in ((_SIZE_COUNT, sizes), (large, levelled))
    }
    swayed = {name: c for name, c in huge.items() if name == LIKELIHOOD or np.ptp(c.error) > 0}

    figure = Figure(figsize=(11, 8), layout="constrained")
    # Subfigures, so that the first panel's long labels take no room from the one below it.
    size, grown, deleted, apart = (part.subplots() for part in figure.subfigures(2, 2).flat)
    _draw_costs(size, costs)
    _draw_errors(grown, growth, counts, (HLL, CPC, THETA), "linear")
    grown.set(title="As the count grows", xlabel="keys")
    _draw_errors(deleted, deletion, survivors, (HLL, THETA, KNW), "log")
    deleted.set(title=f"Deleting from {large:,} keys", xlabel="keys left")
    deleted.invert_xaxis()
    _draw_errors(apart, sets, differences, (THETA, KNW, STABLE), "log")
    apart.set(title=f"Two sets sharing {large:,} keys", xlabel="keys that differ")
    plot = image(figure, images / "accuracy-comparison.png", "Size and error of each sketch")

    def times(ours: str, theirs: str) -> str:
        return _rough(costs[large][ours] / costs[large][theirs])

    def last(name: str) -> str:
        return percent(deletion[name].error[-1])

    shares = [f"{100 * (1 - left / large):g}%" for left in survivors]
    return f"""\
## Against other sketches

**Without deletions, use HLL or CPC.** For the same error on {large:,} keys, F-PCSA over the default
field stores about {times(LIKELIHOOD, HLL)} times the bytes of HLL and
{times(LIKELIHOOD, CPC)} times those of CPC; over GF(2), which counts only sets,
{times(BINARY, HLL)} and {times(BINARY, CPC)} times.
In return, F-PCSA can delete: with {shares[-1]} of the keys deleted, F-PCSA's error is
{last(LIKELIHOOD)}, where a pair of HLL sketches has {last(HLL)} and of Theta sketches
{last(THETA)}.

{plot}

- Each figure comes from {runs} seeds, so an error is itself uncertain by about
  {1 / math.sqrt(2 * runs):.0%} of its value, and a ratio of bytes by about
  {math.sqrt(2 / runs):.0%}. Each panel of curves shows four sketches, each labelled with its
  largest size. The tables have the other sketches.
- Every sketch has m = {_M} registers, bins or nominal entries unless stated. F-PCSA uses the
  default field unless stated, and its bytes are `len(sketch.to_bytes())`. DataSketches
  {version("datasketches")} is measured by its compact serialised form, HLL with 4-bit registers.
- "(reimplemented)" is our own code in `benchmarks/baselines/`, not their authors'. Their
  bytes are their packed state with no header. Kane–Nelson–Woodruff, like F-PCSA, stores only its
  non-zero cells; PCSA's bitmaps are uncompressed, and CPC is their compressed form.
- The p-stable sketch has p = {P} and m/{contenders.STABLE_ROWS_PER_COUNTER} counters. It is given
  net frequencies, because in floating point its deletions do not cancel. Each key updates every
  counter, so its largest cases are left out (–).

### Error and size

{_SIZE_COUNT:,} keys and no deletions. The last two columns scale the bytes by
(error / {_COMMON_ERROR:.0%})²; the last is from the next table's runs.

{_size_table(sizes, costs)}

### As the count grows

PCSA, LogLog and the highest-index estimator are made for counts well above m.

{_error_table(growth, [f"{count:,}" for count in counts])}

### As keys are deleted

{large:,} keys are inserted, and each column deletes a share of them. A sketch that cannot delete
gets a second one for the deleted keys: Theta takes their set difference, and the others subtract
the two estimates. That works only if no deleted key returns. An error of 100% usually means an
estimate of 0.

{_error_table(deletion, shares)}

### A few huge frequencies

Among {_HUGE_AMONG:,} keys, the number of keys in each column's heading have the frequency
10^{math.log10(streams.HUGE):.0f}. The
p-stable sketch counts each as {streams.HUGE**P:.1f} keys. GF(2) loses them, as it loses any even
frequency; [plan_l0](l0.md) picks a prime that is safe. The sketches not listed are unaffected.

{_error_table(swayed, [str(count) for count in _HUGE_COUNTS])}

### Small differences between large sets

Two sets share {large:,} keys, and each column is the size of their symmetric difference. The bytes
are those of one set's sketch. Theta keeps a sample of each set, so it sees only a difference large
enough to reach the sample.

{_error_table(sets, [f"{d:,}" for d in differences])}
"""
