"""The default estimator's bias and error, and its intervals' coverage, from no keys up."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import NormalDist

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import fpcsa_np as fp
from benchmarks.accuracy.report import DEFAULT_FIELD, Floats, field_name, image, rms, table
from benchmarks.baselines.hashing import Integers, hashed
from fpcsa_np import theory

_FIELDS = (2, 3, 251, DEFAULT_FIELD)
_ROWS = (16, 1000, 4096)
_PATTERNS: dict[str, Callable[[Integers], Integers]] = {
    "consecutive": lambda keys: keys,
    "strided": lambda keys: keys << 32,
    "random": lambda keys: hashed(keys, 0).view(np.int64),
}
_CONFIDENCE = 0.95
_LARGE_KEYS_PER_ROW = 20
_BAR = 2  # standard errors either way

# Seeds per count. They never rise, because one sketch grows through all the counts.
_FULL_RUNS = dict.fromkeys([0, 1, 2, 10, 100, 1000, 10**4, 10**5], 500) | {10**6: 200, 10**7: 50}
_QUICK_RUNS = dict.fromkeys([0, 1, 2, 10, 100, 1000, 10**4, 10**5], 20) | {10**6: 5}


@dataclass(frozen=True)
class _Case:
    """The runs of one field, m, key pattern and count."""

    q: int
    m: int
    pattern: str
    count: int
    estimates: Floats
    covered: Floats

    @property
    def name(self) -> str:
        return f"{field_name(self.q)}, m = {self.m}, {self.count:,} {self.pattern} keys"

    @property
    def errors(self) -> Floats:
        return self.estimates / self.count - 1

    @property
    def scaled_errors(self) -> Floats:
        """Errors in units of the standard error predicted for large counts."""
        return self.errors / theory.relative_error(self.q, self.m, "likelihood")

    @property
    def is_large(self) -> bool:
        return self.count >= _LARGE_KEYS_PER_ROW * self.m


def _cases(runs: dict[int, int]) -> Iterator[_Case]:
    seeds = itertools.count()
    for pattern, make_keys in _PATTERNS.items():
        keys = make_keys(np.arange(max(runs)))
        for q, m in itertools.product(_FIELDS, _ROWS):
            results: dict[int, list[tuple[float, bool]]] = {count: [] for count in runs}
            for run in range(runs[0]):
                sketch, done = fp.Sketch(q, m=m, seed=next(seeds)), 0
                for count in (count for count in runs if run < runs[count]):
                    sketch.insert(keys[done:count])
                    low, high = sketch.interval(_CONFIDENCE)
                    results[count].append((sketch.estimate(), low <= count <= high))
                    done = count
            for count, pairs in results.items():
                yield _Case(q, m, pattern, count, *np.array(pairs).T)


def _pooled(cases: list[_Case], attribute: str) -> Floats:
    return np.concatenate([getattr(case, attribute) for case in cases])


def _summary(cases: list[_Case]) -> list[str]:
    scaled, covered = _pooled(cases, "scaled_errors"), _pooled(cases, "covered")
    return [
        f"{len(scaled):,}",
        f"{scaled.mean():+.3f}",
        f"{rms(scaled):.3f}",
        f"{covered.mean():.1%}",
    ]


def _large_count_table(cases: list[_Case]) -> str:
    rows = []
    for q, m in itertools.product(_FIELDS, _ROWS):
        group = [case for case in cases if (case.q, case.m) == (q, m) and case.is_large]
        errors = _pooled(group, "errors")
        rows.append(
            [
                *[field_name(q), str(m), f"{len(errors):,}", f"{errors.mean():+.2%}"],
                f"**{theory.relative_error(q, m, 'likelihood') * math.sqrt(m):.3f}**",
                *[f"{rms(errors) * math.sqrt(m):.3f}", f"{_pooled(group, 'covered').mean():.1%}"],
            ]
        )
    return table(["Field", "m", "Runs", "Bias", "Theory × √m", "Error × √m", "Coverage"], rows)


def _lowest_coverage(cases: list[_Case]) -> str:
    """Rank by standard errors, or the cases with the fewest seeds would always lead."""

    def shortfall(case: _Case) -> float:
        variance = _CONFIDENCE * (1 - _CONFIDENCE) / len(case.covered)
        return (_CONFIDENCE - case.covered.mean()) / math.sqrt(variance)

    worst = max(cases, key=shortfall)
    chance = NormalDist().inv_cdf(0.5 ** (1 / len(cases)))
    return f"""\
Of the {len(cases)} cases, coverage falls furthest short for {worst.name}:
{worst.covered.mean():.1%} of {len(worst.covered)} runs, {shortfall(worst):.1f} standard errors low.
Among so many cases, chance alone would make the worst one low by about {chance:.1f}."""


def _bias_bar(cases: list[_Case]) -> tuple[float, float, float]:
    """A measurement, and how far its bar reaches below and above it."""
    scaled = _pooled(cases, "scaled_errors")
    reach = _BAR * scaled.std() / math.sqrt(len(scaled))
    return scaled.mean(), reach, reach


def _error_bar(cases: list[_Case]) -> tuple[float, float, float]:
    # At small counts a rare collision makes the whole error, so a normal law's bar is too short.
    squares = _pooled(cases, "scaled_errors") ** 2
    reach = _BAR * squares.std() / math.sqrt(len(squares))
    low, error, high = np.sqrt(np.maximum(squares.mean() + np.array([-reach, 0, reach]), 0))
    return error, error - low, high - error


def _coverage_bar(cases: list[_Case]) -> tuple[float, float, float]:
    # Wilson's interval, which keeps a width when every run is covered.
    covered = _pooled(cases, "covered")
    share, pull = covered.mean(), _BAR**2 / len(covered)
    centre = (share + pull / 2) / (1 + pull)
    reach = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return share, share - (centre - reach), max(0, centre + reach - share)


def _plot(cases: list[_Case], counts: list[int], images: Path) -> str:
    measures = (
        ("bias / predicted error", _bias_bar, 0),
        ("error / predicted error", _error_bar, 1),
        (f"coverage of the {_CONFIDENCE:.0%} interval", _coverage_bar, _CONFIDENCE),
    )
    figure = Figure(figsize=(11, 8), layout="constrained")
    panels = figure.subplots(len(measures), len(_ROWS), sharex=True, sharey="row")
    places = np.arange(len(counts))
    shifts = np.linspace(-0.24, 0.24, len(_FIELDS))
    for row, (label, bar, predicted) in zip(panels, measures, strict=True):
        row[0].set_ylabel(label)
        for axes, m in zip(row, _ROWS, strict=True):
            axes.axhline(predicted, color="black", linewidth=0.8)
            for q, shift in zip(_FIELDS, shifts, strict=True):
                groups = ([c for c in cases if (c.q, c.m, c.count) == (q, m, n)] for n in counts)
                y, *reach = np.array([bar(group) for group in groups]).T
                axes.errorbar(places + shift, y, reach, fmt="o", ms=3, lw=1, label=field_name(q))
    panels[-1, 0].yaxis.set_major_formatter(PercentFormatter(1, decimals=1))
    ticks = [f"$10^{len(str(n)) - 1}$" if n > 100 else str(n) for n in counts]
    for (top, *_, bottom), m in zip(panels.T, _ROWS, strict=True):
        top.set_title(f"m = {m}")
        bottom.set(xticks=places, xticklabels=ticks, xlabel="live keys")
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(),
        title=f"Bars: ±{_BAR} standard errors. Black line: the prediction for large counts.",
        loc="outside lower center",
        ncols=len(_FIELDS),
        frameon=False,
    )
    return image(figure, images / "accuracy-intervals.png", "Bias, error and coverage by count")


def section(images: Path, quick: bool) -> str:
    """Run the study and return its part of the page."""
    runs = _QUICK_RUNS if quick else _FULL_RUNS
    everything = list(_cases(runs))
    empty, single = (_pooled([c for c in everything if c.count == n], "estimates") for n in (0, 1))
    cases, counts = [case for case in everything if case.count], list(runs)[1:]
    header = ["Runs", "Bias", "Error", "Coverage"]
    by_count = ([f"{n:,}", *_summary([c for c in cases if c.count == n])] for n in counts)
    by_pattern = (
        [name, *_summary([c for c in cases if c.pattern == name and c.is_large])]
        for name in _PATTERNS
    )
    return f"""\
## The default estimator and its intervals

Sketches grow from 0 to {max(runs):,} keys, for {len(_FIELDS)} fields, {len(_ROWS)} values of m and
{len(_PATTERNS)} key patterns: consecutive, multiples of 2^32, and random. Coverage is how often
`interval({_CONFIDENCE})` holds the true count. Unless given as a percentage or times √m, bias and
error are in units of `theory.relative_error(q, m, "likelihood")`, the prediction for large counts.

An empty sketch gave exactly 0 in {np.count_nonzero(empty == 0):,} of {len(empty):,} runs. One key
gave an estimate that rounds to 1 in {np.count_nonzero(single.round() == 1):,} of {len(single):,}.

{_plot(cases, counts, images)}

The bars widen at the largest counts, which have fewer runs.

{table(["Live keys", *header], by_count)}

{_lowest_coverage(cases)}

### Large counts, by field and by key pattern

These pool the counts of at least {_LARGE_KEYS_PER_ROW} keys per register.

{_large_count_table(cases)}

{table(["Keys", *header], by_pattern)}
"""
