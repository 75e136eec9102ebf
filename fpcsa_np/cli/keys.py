"""``fpcsa keys``: lists the live keys of a stored key sketch."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import click

from fpcsa_np.cli.console import note, relay
from fpcsa_np.cli.options import json_option, reading_options, threads_option
from fpcsa_np.cli.output import key_counts_json, key_counts_lines, print_json, print_table
from fpcsa_np.tables.figures import KeyCounts
from fpcsa_np.tables.outputs import check_table_output
from fpcsa_np.tables.stored import load_key_sketch

if TYPE_CHECKING:
    import pyarrow as pa


@click.command(short_help="List the live keys of a stored sketch.")
@click.argument("sketch")
@click.option(
    "--among",
    multiple=True,
    metavar="FILE",
    help="Table in which to look up the keys that are stored as hashes; repeatable.",
)
@click.option(
    "--key",
    multiple=True,
    metavar="COL",
    help="Key column of the --among table; repeat for several.",
)
@click.option(
    "-o", "--output", metavar="OUT", help="Write the keys to a .csv, .jsonl or .parquet file."
)
@json_option
@threads_option
@reading_options
def keys(
    sketch: str,
    among: tuple[str, ...],
    key: tuple[str, ...],
    output: str | None,
    as_json: bool,
    threads: int | None,
    **reading: Any,
) -> None:
    """List the live keys and their totals in SKETCH, which 'fpcsa count --capacity' saved.

    If the live keys fit its capacity, all are listed. If not, a random sample of them is. A key is
    listed as itself if it is an integer, if it was counted with enough --key-bytes, or if --among
    names a table that holds it. Any other is listed as its hash.

    \b
    Examples:
      fpcsa keys open.fpcsa
      fpcsa keys difference.fpcsa --among old.csv --among new.csv --key email -o keys.csv
    """
    from fpcsa_np.cli.inputs import progress_bars, sources_of
    from fpcsa_np.sources.writers import write_table
    from fpcsa_np.tables.count import lookup

    if not among and (key or any(given not in (None, ()) for given in reading.values())):
        raise ValueError("--key and the reading flags need --among, the table to look in")
    if output is not None:
        check_table_output(output, [sketch, *among])
    stored = load_key_sketch(sketch)
    with progress_bars():
        sources = sources_of(among, reading) if among else None
        table, counts, unmatched, hints = lookup.list_keys(stored, sources, key, threads)
    if among and unmatched:
        note("note", f"--among lacks {unmatched:,} of the keys; they are listed as unmatched")
    for hint in hints:
        relay("hint", hint)
    if output is not None:
        write_table(table, output)

    if output is None:
        _print_counts_and_keys(counts, table, as_json)
    elif as_json:
        print_json(key_counts_json(counts))
    else:
        print_table(key_counts_lines(counts))


def _print_counts_and_keys(counts: KeyCounts, table: pa.Table, as_json: bool) -> None:
    names = table.column_names
    rows = zip(*map(_printed_values, table.columns), strict=True)
    if as_json:
        records = [dict(zip(names, row, strict=True)) for row in rows]
        print_json({**key_counts_json(counts), "keys": records})
        return
    print_table(key_counts_lines(counts))
    if len(table):
        click.echo()
        print_table([names, *(["" if value is None else value for value in row] for row in rows)])


def _printed_values(column: pa.ChunkedArray) -> list[int | str | None]:
    """Return integers as they are, and other values as the text that a written file would hold."""
    import pyarrow as pa

    from fpcsa_np.sources.writers import as_written_text

    if pa.types.is_integer(column.type):
        return column.to_pylist()
    return as_written_text(column.combine_chunks()).to_pylist()
