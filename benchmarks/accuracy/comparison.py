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
from matplotlib.ticker import FuncFormatter

from benchmarks.accuracy import contenders, streams
from benchmarks.accuracy.contenders import BINARY, CONTENDERS, CPC, HLL, LIKELIHOOD, THETA, Step
from benchmarks.accuracy.report import Floats, image, percent, rms, table
from benchmarks.baselines.stable import P

_M = 1024
_SIZES = (64, 256, _M)
_SIZE_COUNT = 20_000
_HUGE_AMONG = 5000
_HUGE_COUNTS = (0, 5, 50, 500)
_TARGET = 0.01
_PLOT_FLOOR = 1e-3
_DIFFERENCE_SKETCHES = (*list(CONTENDERS)[:5], THETA)


class _Curve(NamedTuple):
    """One sketch's results, step by step."""

    error: Floats
    nbytes: Floats

    def bytes_for_target(self, step: int) -> float:
        return float(self.nbytes[step] * (self.error[step] / _TARGET) ** 2)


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


def _size_table(curves: _Curves) -> str:
    rows = [
        [
            name,
            *(f"{percent(e)} in {b:,.0f} B" for e, b in zip(*curve, strict=True)),
            f"{np.mean([curve.bytes_for_target(step) for step in range(len(_SIZES))]):,.0f}",
        ]
        for name, curve in curves.items()
    ]
    return table(["Sketch", *(f"m = {m}" for m in _SIZES), f"Bytes for {_TARGET:.0%}"], rows)


def _draw(axes: Axes, curves: _Curves, x: Sequence[int] | None, title: str, label: str) -> None:
    for name, curve in curves.items():
        ours = name.startswith("F-PCSA")
        axes.loglog(
            curve.nbytes if x is None else x,
            np.maximum(curve.error, _PLOT_FLOOR),
            "o-" if ours else "s--" if name.endswith("(reimplemented)") else "^:",
            color=f"C{list(CONTENDERS).index(name)}",
            linewidth=2.2 if ours else 1.2,
            markersize=4,
            label=name,
        )
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y * 100:,g}%"))
    axes.set(title=title, xlabel=label, ylabel="error")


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

    figure = Figure(figsize=(10, 8.5), layout="constrained")
    panels = figure.subplots(2, 2).ravel()
    _draw(panels[0], sizes, None, f"{_SIZE_COUNT:,} keys, no deletions", "stored bytes")
    panels[0].yaxis.set_minor_formatter(FuncFormatter(_sparse_percent))
    _draw(panels[1], growth, counts, "As the count grows", "keys")
    _draw(panels[2], deletion, survivors, f"Deleting from {large:,} keys", "keys left")
    panels[2].invert_xaxis()
    _draw(panels[3], sets, differences, f"Two sets sharing {large:,} keys", "keys that differ")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    plot = image(figure, images / "accuracy-comparison.png", "Error of each sketch")

    def times(ours: str, theirs: str) -> str:
        # The error has levelled off by the last two counts, so pooling them halves the variance.
        a, b = (growth[n].nbytes[-1] * rms(growth[n].error[-2:]) ** 2 for n in (ours, theirs))
        return f"{float(f'{a / b:.2g}'):g}"

    def last(name: str) -> str:
        return percent(deletion[name].error[-1])

    shares = [f"{100 * (1 - left / large):g}%" for left in survivors]
    return f"""\
## Against other sketches

**Without deletions, use HLL or CPC.** For the same error on {large:,} keys, F-PCSA over the default
field stores about {times(LIKELIHOOD, HLL)} times the bytes of HLL and
{times(LIKELIHOOD, CPC)} times those of CPC; over GF(2), which counts only sets,
{times(BINARY, HLL)} and {times(BINARY, CPC)} times.
The bytes buy deletion: with {shares[-1]} of the keys deleted, F-PCSA's error is
{last(LIKELIHOOD)}, where a pair of HLL sketches has {last(HLL)} and of Theta sketches
{last(THETA)}.

{plot}

- Each figure comes from {runs} seeds, so an error is itself uncertain by about
  {1 / math.sqrt(2 * runs):.0%} of its value, and a ratio of bytes by about
  {math.sqrt(2 / runs):.0%}. The plots draw errors under {_PLOT_FLOOR:.1%} at that line.
- Every sketch has m = {_M} rows, bins or nominal entries unless stated. F-PCSA uses the default
  field unless stated, and its bytes are `len(sketch.to_bytes())`. DataSketches
  {version("datasketches")} is measured by its compact serialised form, HLL with 4-bit registers.
- "(reimplemented)" is our own code in `benchmarks/baselines/`, not their authors'. Their
  bytes are their packed state with no header. Kane–Nelson–Woodruff, like F-PCSA, stores only its
  non-zero cells; PCSA's bitmaps are uncompressed, and CPC is their compressed form.
- The p-stable sketch has p = {P} and m/{contenders.STABLE_ROWS_PER_COUNTER} counters. It is given
  net frequencies, because in floating point its deletions do not cancel. Each key updates every
  counter, so its largest cases are left out (–).

### Error and size

{_SIZE_COUNT:,} keys and no deletions. The last column scales the bytes by (error / {_TARGET:.0%})².

{_size_table(sizes)}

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

Among {_HUGE_AMONG:,} keys, each column gives that many the frequency
10^{math.log10(streams.HUGE):.0f}. The
p-stable sketch counts each as {streams.HUGE**P:.1f} keys. GF(2) loses them, as it loses any even
frequency; [plan_l0](l0.md) picks a prime that is safe.

{_error_table(huge, [str(count) for count in _HUGE_COUNTS])}

### Small differences between large sets

Two sets share {large:,} keys, and each column is the size of their symmetric difference. The bytes
are those of one set's sketch. Theta keeps a sample of each set, so it sees only a difference large
enough to reach the sample.

{_error_table(sets, [f"{d:,}" for d in differences])}
"""


def _sparse_percent(y: float, _: int) -> str:
    return f"{y * 100:g}%" if f"{y:.0e}"[0] in "25" else ""
