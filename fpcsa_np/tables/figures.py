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


def key_counts(sketch: KeySketch, recovery: Recovery | None = None) -> KeyCounts:
    """Return the counts of a key sketch. If its keys have been recovered already, give those."""
    from fpcsa_np.engine.linear import registers_of
    from fpcsa_np.engine.recovery import recover

    recovery = recovery or recover(registers_of(sketch))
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
    for name in ("capacity", "key_bytes"):
        if (size := getattr(sketch, name, None)) is not None:
            by_name[name] = size
    return by_name
