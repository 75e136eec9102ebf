"""The accuracy study: F-PCSA's estimates and intervals, against other sketches and the paper."""

import warnings
from pathlib import Path

from benchmarks.accuracy import comparison, intervals, paper
from benchmarks.accuracy.report import folded

__all__ = ["run"]

_INTRODUCTION = """\
# Accuracy

This page gives the measured error of the estimates, beside the theory and beside other sketches.
`python -m benchmarks --only accuracy{flag}` wrote it and every figure on it.
All runs are seeded and nothing is timed, so the figures do not depend on the hardware.
"Error" is the root-mean-square of estimate / truth − 1, so it includes bias.
"""


def run(docs: Path, quick: bool) -> None:
    """Write ``accuracy.md`` and its plots, in ``img/``, under ``docs``.

    Quick mode takes the same steps with fewer seeds and smaller counts.
    """
    images = docs / "img"
    images.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings():
        # The study shows the highest-index estimator below its range on purpose.
        warnings.filterwarnings("ignore", message="the highest-index estimator is biased")
        sections = [study.section(images, quick) for study in (intervals, comparison, paper)]
    introduction = _INTRODUCTION.format(flag=" --quick" if quick else "")
    (docs / "accuracy.md").write_text(
        "\n".join([introduction, *map(folded, sections)]), encoding="utf-8"
    )
