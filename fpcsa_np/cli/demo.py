"""``fpcsa demo``: counts a generated stream, and compares the estimate with the exact answer."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click

from fpcsa_np.cli.output import Line, count_lines, print_table
from fpcsa_np.tables.figures import count_of

if TYPE_CHECKING:
    import numpy as np
    import numpy.typing as npt

ROUNDS = 25
KEYS_PER_ROUND = 1_000_000
_SURVIVING_SHARE = 0.005
_KEYS_SHOWN = 3
# Multiplying by an odd number permutes the 64-bit integers, so keys are scattered yet distinct.
_SCATTER = 0x5851F42D4C957F2D


@click.command(short_help="Count a stream of 50 million inserts and deletes.")
@click.option(
    "--seed",
    type=click.IntRange(0, 2**63 - 1),
    default=0,
    metavar="S",
    help="Seed of the stream and the hash.  [default: 0]",
)
def demo(seed: int) -> None:
    """Insert 25 million keys, delete nearly all of them, then count and name what is left.

    The speed that it prints is that of updating the sketch. It leaves out the time to compile and
    to make the stream.

    \b
    Examples:
      fpcsa demo
      fpcsa demo --seed 7
    """
    from fpcsa_np.keysketch import KeySketch
    from fpcsa_np.sketch import Sketch

    sketch, key_sketch = Sketch(seed=seed), KeySketch(seed=seed)
    updates = live = 0
    seconds = 0.0
    for keys, values in stream(seed):
        if not updates:
            sketch.copy().update(keys, values)  # compiles or loads the kernel, off the clock
        start = time.perf_counter()
        sketch.update(keys, values)
        seconds += time.perf_counter() - start
        key_sketch.update(keys, values)
        updates += len(keys)
        live += int(values.sum())
    inserts = (updates + live) // 2
    print_table(
        [
            ("stream", f"{inserts:,} inserts and {updates - inserts:,} deletes"),
            *count_lines(count_of(sketch)),
            ("exact", f"{live:,} (the estimate is off by {sketch.estimate() / live - 1:+.2%})"),
            ("stored size", f"{len(sketch.to_bytes()):,} bytes"),
            ("speed", f"{updates / seconds / 1e6:,.0f} million updates a second"),
            *_survivor_lines(key_sketch.recover().keys, seed),
        ]
    )


def _survivor_lines(named: npt.NDArray[np.int64], seed: int) -> list[Line]:
    """Show a few of the named keys, and check that each is live by reading the stream again."""
    sample = named[:: max(1, len(named) // _KEYS_SHOWN)][:_KEYS_SHOWN].tolist()
    totals = dict.fromkeys(sample, 0)
    for keys, values in stream(seed):
        for key in sample:
            totals[key] += int(values[keys == key].sum())
    lines = [("named", f"{len(named):,} of the survivors, among them:")]
    for key, total in totals.items():
        lines.append(
            ("", f"{key}, which a search of the stream finds {'live' if total else 'DEAD'}")
        )
    return lines


def stream(seed: int) -> Iterator[tuple[npt.NDArray[np.int64], npt.NDArray[np.int64]]]:
    """Yield (keys, values). A round inserts new keys and deletes most of the previous round's.

    A key is inserted once and deleted at most once, so the values sum to the number of live keys.
    """
    import numpy as np

    random = np.random.default_rng(seed)
    first_id = int(random.integers(2**62))
    to_delete = np.empty(0, dtype=np.int64)
    for round_ in range(ROUNDS + 1):
        count = KEYS_PER_ROUND if round_ < ROUNDS else 0
        ids = np.arange(count, dtype=np.int64) + (first_id + round_ * KEYS_PER_ROUND)
        new_keys = ids * _SCATTER
        signs = np.repeat(np.array([1, -1], dtype=np.int64), [len(new_keys), len(to_delete)])
        yield np.concatenate([new_keys, to_delete]), signs
        to_delete = new_keys[random.random(count) >= _SURVIVING_SHARE]
