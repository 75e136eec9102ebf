"""The default estimator's bias and error, and its intervals' coverage, from no keys up."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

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
_WORST_SHOWN = 3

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


def _worst_table(cases: list[_Case]) -> str:
    """Rank by standard errors, or the cases with the fewest seeds would always lead."""

    def coverage(case: _Case) -> float:
        variance = _CONFIDENCE * (1 - _CONFIDENCE) / len(case.covered)
        return (_CONFIDENCE - case.covered.mean()) / math.sqrt(variance)

    def bias(case: _Case) -> float:
        return abs(case.scaled_errors.mean()) * math.sqrt(len(case.errors))

    def error(case: _Case) -> float:
        # At small counts one rare collision makes the whole error, so squares vary more than
        # a normal law's would.
        squares = case.scaled_errors**2
        return (squares.mean() - 1) / math.sqrt(max(squares.var(), 2) / len(squares))

    rows = [
        [f"{label}: {case.name}", *_summary([case]), f"{score(case):.1f}"]
        for label, score in (("Coverage", coverage), ("Bias", bias), ("Error", error))
        for case in sorted(cases, key=score, reverse=True)[:_WORST_SHOWN]
    ]
    return table(["Worst in", "Runs", "Bias", "Error", "Coverage", "Std. errors off"], rows)


def _plot(cases: list[_Case], counts: list[int], images: Path) -> str:
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    panels = figure.subplots(3, len(_ROWS), sharex=True, sharey="row")
    for (bias, error, coverage), m in zip(panels.T, _ROWS, strict=True):
        for q in _FIELDS:
            groups = [[c for c in cases if (c.q, c.m, c.count) == (q, m, n)] for n in counts]
            scaled = [_pooled(group, "scaled_errors") for group in groups]
            bias.semilogx(counts, [s.mean() for s in scaled], ".-", label=field_name(q))
            error.semilogx(counts, [rms(s) for s in scaled], ".-")
            coverage.semilogx(counts, [100 * _pooled(g, "covered").mean() for g in groups], ".-")
        for axes, target in ((bias, 0), (error, 1), (coverage, 100 * _CONFIDENCE)):
            axes.axhline(target, color="black", linewidth=0.8)
        bias.set_title(f"m = {m}")
        coverage.set_xlabel("live keys")
    labels = ("bias / predicted error", "error / predicted error", "coverage, %")
    for axes, label in zip(panels[:, 0], labels, strict=True):
        axes.set_ylabel(label)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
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

### By count

{table(["Live keys", *header], by_count)}

### Large counts

These pool the counts of at least {_LARGE_KEYS_PER_ROW} keys per row.

{_large_count_table(cases)}

{table(["Keys", *header], by_pattern)}

### Worst cases

The cases furthest from their target, out of {len(cases)}. Among so many, chance alone puts the
worst about {math.sqrt(2 * math.log(len(cases))):.1f} standard errors off.

{_worst_table(cases)}
"""
