"""Runs the speed suite and the accuracy study, and writes their pages."""

import json
import os
import platform
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import click

from benchmarks import accuracy
from benchmarks.speed import report

_ROOT = Path(__file__).parent.parent
_AVX2 = "+avx,+avx2,+bmi,+bmi2,+fma,+lzcnt,+pclmul,+popcnt"


def _speed(files: list[str], quick: bool, **environment: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder) / "results.json"
        paths = [f"benchmarks/speed/test_{name}.py" for name in files]
        options = ["-q", "-o", "addopts=", f"--benchmark-json={results}", "--benchmark-quiet"]
        command = [sys.executable, "-m", "pytest", *paths, *options, *["--quick"] * quick]
        environment = os.environ | {"POLARS_MAX_THREADS": "1"} | environment
        subprocess.run(command, cwd=_ROOT, env=environment, check=True)
        return json.loads(results.read_text())


@click.command()
@click.option("--quick", is_flag=True, help="Small inputs: checks that everything runs.")
@click.option("--only", type=click.Choice(["speed", "accuracy"]), help="Run one half.")
@click.option("--out", type=Path, help="The folder for the pages; docs, unless --quick.")
def main(quick: bool, only: str | None, out: Path | None) -> None:
    """Measure speed and accuracy. A full run exits with 1 if it misses a target."""
    out = out or _ROOT / ("build/benchmarks" if quick else "docs")
    missed = []
    if only != "accuracy":
        runs = [_speed(["peers", "engine", "scale"], quick)]
        runs.append(_speed(["peers"], quick, POLARS_MAX_THREADS="2"))
        if platform.machine() in ("x86_64", "AMD64"):
            runs.append(_speed(["avx2"], quick, NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES=_AVX2))
        missed = report.write(out, runs, quick)
    if only != "speed":
        accuracy.run(out, quick)
    click.echo(f"wrote the pages in {out}")
    if missed and not quick:
        raise click.ClickException("missed: " + "; ".join(missed))


if __name__ == "__main__":
    main()
