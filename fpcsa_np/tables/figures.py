"""The figures that are reported about a sketch: its counts and its parameters.

Nothing here imports Arrow, so a stored sketch is described without it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fpcsa_np.counts import Count, exactly

if TYPE_CHECKING:
    from fpcsa_np.engine.linear import Linear
    from fpcsa_np.engine.recovery import Recovery
    from fpcsa_np.keysketch import KeySketch
    from fpcsa_np.sketch import Sketch


@dataclass(frozen=True)
class KeyCounts:
    """How many live keys a key sketch has, and how many of them it names.

    Attributes:
        live: All the live keys.
        positive: Those whose total is above zero.
        negative: Those whose total is below zero.
        named: How many keys were named.
        complete: Every live key was named, so the counts are exact.
    """

    live: Count
    positive: Count
    negative: Count
    named: int
    complete: bool


def count_of(sketch: Sketch | KeySketch) -> Count:
    """Return the sketch's estimate with its 95% interval."""
    return Count(sketch.estimate(), *sketch.interval())


def key_counts(sketch: KeySketch, recovery: Recovery) -> KeyCounts:
    """Return the counts of a key sketch, given what its `recover` returned."""
    named = len(recovery.keys)
    live = exactly(named) if recovery.complete else count_of(sketch)
    return KeyCounts(live, recovery.positive, recovery.negative, named, recovery.complete)


def parameters_of(sketch: Linear[Any]) -> dict[str, object]:
    """Return the parameters that two sketches must share to be merged, by name."""
    from fpcsa_np.engine.linear import registers_of

    parameters = registers_of(sketch).parameters
    by_name: dict[str, object] = {
        "field": parameters.field.order,
        "m": parameters.m,
        "levels": parameters.levels,
        "seed": parameters.seed,
        "coefficients": parameters.coefficients,
    }
    if hasattr(sketch, "capacity"):
        by_name["capacity"] = sketch.capacity
    return by_name
