"""What any way of comparing two sides comes to."""

from dataclasses import dataclass

import pyarrow as pa

from fpcsa_np.counts import Count

_NEARLY_ALL = 0.9
_TOO_FEW_TO_TELL = 10  # rows


@dataclass(frozen=True)
class Findings:
    """The fields of a TableDiff that come from reading."""

    added: Count | None
    removed: Count | None
    changed: Count | None
    differing: Count
    columns: dict[str, Count]
    hints: tuple[str, ...]
    rows: pa.Table | None = None
    complete: bool = False


def formatting_hints(
    old: int, new: int, alone: Count, removed: Count | None, columns: dict[str, Count]
) -> tuple[str, ...]:
    """Hints for tables of `old` and `new` rows, of which `alone` have no partner."""
    hints = []
    if _nearly_all((alone.estimate - abs(old - new)) / 2, min(old, new), alone):
        hints.append(
            "nearly every row differs: check the formatting, or give a key"
            if removed is None
            else "nearly every key differs: check its formatting"
        )
    for name, count in columns.items():
        if removed and _nearly_all(count.estimate, old - removed.estimate, removed):
            hints.append(f"column {name!r} differs in nearly every row: check its formatting")
    return tuple(hints)


def _nearly_all(part: float, rows: float, noise: Count) -> bool:
    """`noise` is the estimate that `part` or `rows` was worked out from."""
    return rows >= max(_TOO_FEW_TO_TELL, noise.high - noise.low) and part >= _NEARLY_ALL * rows
