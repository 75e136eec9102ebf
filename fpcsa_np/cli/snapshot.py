"""``fpcsa snapshot``: writes a small summary of a table."""

from __future__ import annotations

import os
from typing import Any

import click

from fpcsa_np.cli.console import note
from fpcsa_np.cli.options import (
    exclude_option,
    key_bytes_option,
    key_option,
    reading_options,
    side_options,
    threads_option,
)
from fpcsa_np.tables.outputs import check_stored_output


@click.command(short_help="Write a small summary of a table, to diff later or elsewhere.")
@click.argument("table")
@key_option
@click.option("-o", "--output", required=True, metavar="OUT", help="File to write.")
@click.option("--capacity", type=int, metavar="N", help="Let a diff list up to N differing rows.")
@key_bytes_option
@exclude_option
@click.option(
    "--like",
    metavar="TABLE",
    help="Cast to the types of this table or snapshot. Without it, a CSV's values stay text.",
)
@click.option(
    "-m",
    "m",
    type=int,
    default=4096,
    metavar="M",
    show_default=True,
    help="Number of registers in each of the snapshot's sketches. More give less error.",
)
@click.option(
    "--seed",
    type=int,
    default=0,
    metavar="S",
    show_default=True,
    help="Seed of the hash. Only snapshots with the same seed and -m compare.",
)
@threads_option
@reading_options
@side_options("like")
def snapshot(
    table: str,
    key: tuple[str, ...],
    output: str,
    capacity: int | None,
    key_bytes: int | None,
    exclude: tuple[str, ...],
    like: str | None,
    m: int,
    seed: int,
    threads: int | None,
    **reading: Any,
) -> None:
    """Write a snapshot of TABLE, which 'fpcsa diff' takes in place of the table.

    \b
    Examples:
      fpcsa snapshot orders.parquet --key id --capacity 10000 -o orders.snapshot
      fpcsa snapshot users.csv --key email --capacity 1000 --key-bytes 64 -o users.snapshot
      fpcsa snapshot export.csv --key id --like orders.parquet -o export.snapshot
    """
    check_stored_output(output, [table] if like is None else [table, like])

    from fpcsa_np.cli.inputs import progress_bars, snapshot_sources
    from fpcsa_np.tables.snapshot import snapshot as take_snapshot

    source, like_source = snapshot_sources(table, like, reading)
    with progress_bars():
        result = take_snapshot(
            source,
            key,
            like=like_source,
            m=m,
            seed=seed,
            capacity=capacity,
            key_bytes=key_bytes,
            exclude=exclude,
            threads=threads,
        )
    result.save(output)
    note("note", f"wrote {output}: {result.rows:,} rows in {os.path.getsize(output):,} bytes")
