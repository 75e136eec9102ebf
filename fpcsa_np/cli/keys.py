"""``fpcsa keys``: the live keys of a stored key sketch."""

from __future__ import annotations

import dataclasses
import os
import warnings
from typing import TYPE_CHECKING, Any

import click

from fpcsa_np.cli.console import note
from fpcsa_np.cli.options import check_table, json_option, reading_options, threads_option
from fpcsa_np.cli.output import bounds, count_cells, print_json, print_table

if TYPE_CHECKING:
    import pyarrow as pa

    from fpcsa_np.engine.recovery import Recovery
    from fpcsa_np.keysketch import KeySketch

_SIGNS = ("positive", "negative")
_LIKELY_HASH = 2**53  # above most ids, and below all but one hash in a thousand


@click.command(short_help="List the live keys of a stored sketch.")
@click.argument("sketch")
@click.option("--among", multiple=True, metavar="FILE", help="Look the keys up here; repeatable.")
@click.option("--key", multiple=True, metavar="COL", help="Its key column; repeat for several.")
@click.option("-o", "--output", metavar="OUT", help="Write them to a .csv, .jsonl or .parquet.")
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

    All are listed while they fit its capacity, and otherwise a fair sample. An integer is listed
    as itself and any other key as its hash, unless --among names a table that holds it.

    \b
    Examples:
      fpcsa keys open.fpcsa
      fpcsa keys difference.fpcsa --among old.csv --among new.csv --key email -o keys.csv
    """
    from fpcsa_np.cli.inputs import source_of
    from fpcsa_np.sources.writers import write_table
    from fpcsa_np.tables.count.lookup import keys_among, keys_table

    if not among and (key or any(x not in (None, ()) for x in reading.values())):
        raise ValueError("--key and the reading flags need --among, the table to look in")
    if output is not None:
        check_table(output, [sketch, *among])
    stored = _load(sketch)
    found = stored.recover()
    if among:
        # One image is too few to count from, but will do for looking keys up.
        warnings.filterwarnings("ignore", ".* looks like Debezium's events")
        table = keys_among(found, [source_of(path, reading) for path in among], key, threads)
        if lacking := len(table) - table.columns[-1].null_count:
            note("note", f"--among lacks {lacking:,} of the keys; they are listed as unmatched")
    else:
        table = keys_table(found)
        if len(table) and max(-int(found.keys.min()), int(found.keys.max())) > _LIKELY_HASH:
            note("hint", "a key that is no integer is listed as its hash; --among FILE names it")
    if output is not None:
        write_table(table, output)
    _show(_facts(stored, found), None if output else table, as_json)


def facts(sketch: KeySketch) -> dict[str, Any]:
    """For JSON: the count of live keys, of each sign, and of those named."""
    return _facts(sketch, sketch.recover())


def lines(known: dict[str, Any]) -> list[tuple[str, str]]:
    """The same for `print_table`."""
    counts = {"live keys": {name: known[name] for name in ("estimate", "low", "high")}}
    counts |= {sign: known[sign] for sign in _SIGNS}
    cells = {name: count_cells(count) for name, count in counts.items()}
    form = "{}" if known["complete"] else "about {} (95%: {})"
    named = "all" if known["complete"] else f"a fair sample of {known['named']:,}"
    return [*((name, form.format(*both)) for name, both in cells.items()), ("named", named)]


def _facts(sketch: KeySketch, found: Recovery) -> dict[str, Any]:
    named = len(found.keys)
    count = [named] * 3 if found.complete else [sketch.estimate(), *sketch.interval()]
    signs = {sign: bounds(*dataclasses.astuple(getattr(found, sign))) for sign in _SIGNS}
    return {**bounds(*count), **signs, "complete": found.complete, "named": named}


def _show(known: dict[str, Any], table: pa.Table | None, as_json: bool) -> None:
    if table is None:
        print_json(known) if as_json else print_table(lines(known))
        return
    names, rows = table.column_names, zip(*map(_cells, table.columns), strict=True)
    if as_json:
        print_json({**known, "keys": [dict(zip(names, row, strict=True)) for row in rows]})
        return
    print_table(lines(known))
    if len(table):
        click.echo()
        print_table([names, *(["" if x is None else x for x in row] for row in rows)])


def _cells(column: pa.ChunkedArray) -> list[int | str | None]:
    import pyarrow as pa

    from fpcsa_np.sources.writers import as_written_text

    cells = column if pa.types.is_integer(column.type) else as_written_text(column.combine_chunks())
    return list(cells.to_pylist())


def _load(path: str) -> KeySketch:
    from fpcsa_np.engine.serialize.envelope import stored_kind
    from fpcsa_np.keysketch import KeySketch

    if os.path.isfile(path) and (kind := stored_kind(path)) != "key sketch":
        raise ValueError(
            f"{path} is {f'a {kind}, ' if kind else ''}not a key sketch; "
            "'fpcsa count --capacity N --save' writes one"
        )
    try:
        return KeySketch.load(path)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
