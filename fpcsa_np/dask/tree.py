"""Merges the results of the partitions in a tree of tasks."""

from typing import Any

import dask
from dask.delayed import Delayed

_FAN_IN = 8


def sum_in_tree(parts: list[Delayed]) -> Delayed:
    """Return the delayed sum of delayed results. They are added in the order given."""
    while len(parts) > 1:
        parts = [dask.delayed(_add)(*parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
    return parts[0]


def _add(first: Any, *others: Any) -> Any:
    return sum(others, first)
