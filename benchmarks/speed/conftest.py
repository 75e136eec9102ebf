"""The `race` fixture, on top of pytest-benchmark."""

import os
import shutil
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import pytest


def pytest_addoption(parser: Any) -> None:
    parser.addoption("--quick", action="store_true", help="small inputs, to check that all runs")


@pytest.fixture(scope="session")
def scale(request: Any) -> Callable[[int], int]:
    """Turns a full input size into this run's."""
    return lambda size: max(1, size // 200) if request.config.getoption("quick") else size


@pytest.fixture(scope="session")
def tables(tmp_path_factory: Any) -> Iterator[Path]:
    """A folder for the diffs' tables, which several races share."""
    folder = tmp_path_factory.mktemp("tables")
    yield folder
    shutil.rmtree(folder)  # gigabytes, which pytest would keep


@pytest.fixture(autouse=True)
def _own_environment() -> Iterator[None]:
    """Undo a race's changes to the environment, which the processes of later ones would inherit.

    Dask's cluster leaves MALLOC_TRIM_THRESHOLD_ set, so that freed memory is never reused.
    """
    with mock.patch.dict(os.environ):
        yield


class Race:
    """Times contenders in turn, round after round, so that a noisy moment hits them alike.

    Results go into the benchmark's `extra_info`, from which the report is written.
    """

    def __init__(self, benchmark: Any, quick: bool) -> None:
        self._benchmark, self._quick = benchmark, quick
        benchmark.extra_info.update(figures=[], targets=[])

    def __call__(
        self,
        table: str,
        contenders: dict[str, Callable[[], Any]],
        per: float | dict[str, float] = 1,
        unit: str = "s",
        rounds: int = 9,
        relative: bool = False,
    ) -> dict[str, float]:
        """Each contender's median time, divided by `per`. pytest-benchmark follows the first.

        With `relative`, the others are recorded as multiples of the first, and it is not. Each
        such multiple is taken within its round, and the times that are returned keep the recorded
        multiples, so that a target judges the figure on the page.
        """
        assert rounds >= 3, "the page promises at least three rounds"
        times: dict[str, list[float]] = {name: [] for name in contenders}
        first, *others = contenders

        def run(*names: str) -> None:
            for name in names:
                start = time.perf_counter()
                contenders[name]()
                times[name].append(time.perf_counter() - start)

        self._benchmark.pedantic(
            lambda: run(first),
            setup=lambda: run(*others),
            rounds=1 if self._quick else rounds,
            warmup_rounds=1,
        )
        factor = {"s": 1, "ms": 1e3, "µs": 1e6, "ns": 1e9}[unit]
        shares = per if isinstance(per, dict) else dict.fromkeys(contenders, per)
        by_round = {
            name: [each * factor / shares[name] for each in seconds[1:]]
            for name, seconds in times.items()
        }
        medians = {name: statistics.median(figures) for name, figures in by_round.items()}
        for name, figures in by_round.items():
            if relative and name != first:
                ratios = [x / base for x, base in zip(figures, by_round[first], strict=True)]
                self.record(table, name, statistics.median(ratios), "×", ratios)
                medians[name] = statistics.median(ratios) * medians[first]
            elif not relative:
                self.record(table, name, medians[name], unit, figures)
        return medians

    def record(
        self, table: str, name: str, figure: float, unit: str, rounds: Sequence[float] = ()
    ) -> None:
        """Add a figure, with the range of its `rounds`. In a table, a name is "row / column"."""
        spread = [min(rounds), max(rounds)] if len(rounds) > 1 else None
        self._benchmark.extra_info["figures"].append([table, name, figure, unit, spread])

    def target(self, name: str, measured: float, relation: str, bound: float) -> None:
        """State what a measured figure should be: "≤" or "≥" the bound."""
        met = {"≤": measured <= bound, "≥": measured >= bound}[relation]
        self._benchmark.extra_info["targets"].append([name, measured, relation, bound, met])


@pytest.fixture
def race(benchmark: Any, request: Any) -> Race:
    return Race(benchmark, request.config.getoption("quick"))
