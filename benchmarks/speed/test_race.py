"""The `race` fixture itself, on a clock that the contenders set."""

from types import SimpleNamespace

import pytest

from benchmarks.speed import conftest


def test_a_target_judges_the_multiple_that_is_recorded(monkeypatch):
    elapsed = []
    monkeypatch.setattr(conftest, "time", SimpleNamespace(perf_counter=lambda: sum(elapsed)))

    def taking(*seconds):
        remaining = iter(seconds)
        return lambda: elapsed.append(next(remaining))

    def pedantic(call, setup, rounds, warmup_rounds):
        for _ in range(warmup_rounds + rounds):
            setup()
            call()

    benchmark = SimpleNamespace(extra_info={}, pedantic=pedantic)
    calls = {"base": taking(99, 1, 2, 4), "other": taking(99, 3, 2, 12)}
    base, other = conftest.Race(benchmark, False)("", calls, rounds=3, relative=True).values()
    assert benchmark.extra_info["figures"] == [["", "other", 3, "×", [1, 3]]]
    assert other / base == pytest.approx(3)  # the ratio of the two medians is 1.5
