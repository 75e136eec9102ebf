"""The paper's theorems, simulated through the real kernels, beside their predictions."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fpcsa_np as fp
from benchmarks.accuracy.report import DEFAULT_FIELD, Floats, field_name, image, rms, table
from fpcsa_np import theory

_FIELDS = (2, 3, 4, 5, 7, 8, 9, 2**8, 2**32, DEFAULT_FIELD)
_PLOTTED = (2, 3, DEFAULT_FIELD)
_KEYS_PER_ROW = 200
_STATE_ROWS = 1024
_LEVELS = np.arange(1, 17)


def _sketch(q: int, m: int, run: int, coefficients: str) -> fp.Sketch:
    # Each case has its own seeds, or all fields would share their luck.
    seed = (q * 2048 + m) * 2**16 + 2 * run + (coefficients == "uniform")
    sketch = fp.Sketch(q, m=m, seed=seed, coefficients=coefficients)
    sketch.insert(np.arange(_KEYS_PER_ROW * m))
    return sketch


def _estimator_row(q: int, m: int, runs: int) -> list[str]:
    def errors(coefficients: str, methods: list[str]) -> Floats:
        sketches = (_sketch(q, m, run, coefficients) for run in range(runs))
        estimates = [[sketch.estimate(method=method) for method in methods] for sketch in sketches]
        return np.array(estimates).T / (_KEYS_PER_ROW * m) - 1

    def cells(sample: Floats) -> list[str]:
        return [f"{sample.mean():+.2%}", f"{rms(sample) * math.sqrt(m):.3f}"]

    def predicted(method: str) -> str:
        return f"**{theory.relative_error(q, m, method) * math.sqrt(m):.3f}**"

    (uniform,) = errors("uniform", ["highest-index"])
    highest, likelihood = errors("nonzero", ["highest-index", "likelihood"])
    return [
        field_name(q),
        *[predicted("highest-index"), *cells(uniform), *cells(highest)],
        *[predicted("likelihood"), *cells(likelihood)],
    ]


def _estimator_table(m: int, runs: int) -> str:
    header = ["Field", "Highest-index theory", "Uniform g: bias", "error", "Default g: bias"]
    header += ["error", "Likelihood theory", "Default g: bias", "error"]
    noise = theory.relative_error(2, m) / math.sqrt(runs)
    return (
        f"m = {m}, {runs:,} seeds. By chance alone a bias has a standard error of up to "
        f"{noise:.2%}, and an error one of about {1 / math.sqrt(2 * runs):.1%} of its value.\n\n"
        + table(header, (_estimator_row(q, m, runs) for q in _FIELDS))
    )


def _state(q: int, runs: int) -> tuple[Floats, Floats, Floats]:
    """Centred highest positions, and each level's measured and predicted share of non-zeros."""
    positions, measured, predicted = [], [], []
    for run in range(runs):
        sketch = _sketch(q, _STATE_ROWS, run, "uniform")
        offsets = np.asarray(sketch.offsets)
        positions.append(sketch.highest_indices() + 1 + offsets - math.log2(_KEYS_PER_ROW))
        measured.append((np.asarray(sketch.registers)[:, _LEVELS] != 0).mean(axis=0))
        load = _KEYS_PER_ROW * np.exp2(-(_LEVELS + 1 + offsets[:, None]))
        predicted.append((1 - 1 / q) * -np.expm1(-load).mean(axis=0))
    return np.concatenate(positions), np.mean(measured, axis=0), np.mean(predicted, axis=0)


def _state_report(images: Path, fields: Sequence[int], runs: int) -> tuple[str, str]:
    figure = Figure(figsize=(10, 4), layout="constrained")
    cells, density = figure.subplots(1, 2)
    rows, z = [], np.linspace(-7, 10, 341)
    for q in fields:
        positions, measured, predicted = _state(q, runs)
        gap = np.abs(measured - predicted)
        spread = np.sqrt(np.maximum(predicted * (1 - predicted), 1 / len(positions)))
        rows.append(
            [
                field_name(q),
                *[f"**{theory.psi_mean(q):.3f}**", f"{positions.mean():.3f}"],
                *[f"**{theory.psi_variance(q):.3f}**", f"{positions.var():.3f}"],
                *[f"{gap.max():.4f}", f"{(gap / spread).max() * math.sqrt(len(positions)):.1f}"],
            ]
        )
        if q in _PLOTTED:
            color = f"C{_PLOTTED.index(q)}"
            cells.plot(_LEVELS, predicted, color=color, label=field_name(q))
            cells.plot(_LEVELS, measured, "o", color=color, markersize=4)
            counts, edges = np.histogram(positions, np.arange(-7, 10.1, 0.5))
            density.plot(z, theory.nu(z, 1 - 1 / q), color=color)
            density.plot(edges[1:] - 0.25, 2 * counts / len(positions), "o", color=color, ms=4)
    cells.set(title="Non-zero cells", xlabel="level", ylabel="share of registers")
    cells.legend(title="line: theory, dot: measured")
    density.set(title="Highest positions and ν", xlabel="W − log2(count / m)", ylabel="density")
    header = ["Field", "ψ_E", "Mean position", "ψ_V", "Variance", "Largest gap", "In std. errors"]
    plot = image(
        figure, images / "accuracy-paper.png", "Cell states and highest positions beside theory"
    )
    text = f"""\
{runs * _STATE_ROWS:,} registers per field, with uniform g. A register's highest position should
have the density ν, with mean ψ_E and variance ψ_V. The last two columns give the largest gap, over
levels {_LEVELS[0]} to {_LEVELS[-1]}, between the share of non-zero cells and the state
theorem's.

{table(header, rows)}"""
    return plot, text


def section(images: Path, quick: bool) -> str:
    """Run the simulation and return its part of the page."""
    small_runs, large_runs, state_runs = (100, 20, 10) if quick else (4000, 1200, 200)
    plot, states = _state_report(images, _PLOTTED if quick else _FIELDS, state_runs)
    return f"""\
## Against the paper

Each sketch holds {_KEYS_PER_ROW} consecutive keys per register, which is in the paper's middle
range. Predictions, in bold, come from `fpcsa_np.theory`. "Uniform g" is the paper's coefficient,
which may be zero, and "default g" is never zero; [the paper and the code](paper.md) explains both.
The default field stands for the paper's infinite one.

{plot}

### Bias and error

Errors are multiplied by √m. The highest-index prediction is exact for each m; the likelihood one
is the limit for large m.

{_estimator_table(16, small_runs)}

{_estimator_table(1024, large_runs)}

### Cells and highest positions

{states}
"""
