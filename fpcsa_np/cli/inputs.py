"""Open the tables named on the command line, with a progress bar on a terminal."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence

import pyarrow as pa

from fpcsa_np.cli.console import note, printable
from fpcsa_np.storage import kind_of
from fpcsa_np.tables.readers import ReadOptions, open_table
from fpcsa_np.tables.source import Table, match_column

_LISTED_COLUMNS = 20
_SECONDS_BEFORE_BAR = 1.0


def open_side(path: str, options: ReadOptions) -> Table | str:
    """Open a table, or pass on the path of a snapshot."""
    return path if path != "-" and kind_of(path) == "snapshot" else open_input(path, options)


def open_input(path: str, options: ReadOptions) -> Table:
    """Open a table, refusing this program's own files."""
    if path != "-" and (kind := kind_of(path)):
        raise ValueError(f"{path} is a {kind}, not a table; 'fpcsa info' describes it")
    if path == "-" and sys.stdin is not None and sys.stdin.isatty():
        note("note", "reading standard input from the terminal; Ctrl-D ends it")
    table = open_table(path, options)
    return _WithProgress(table) if sys.stderr is not None and sys.stderr.isatty() else table


def find_column(table: Table, wanted: str, flag: str) -> str:
    """Return the table's own spelling of a column's name."""
    try:
        found = match_column(wanted, table.schema.names)
    except ValueError as error:
        raise ValueError(f"{table.name}: {error}") from None
    if found is not None:
        return found
    advice = ""
    if table.delimiter is not None:
        advice = "; if that is not its header, give --skip-rows, --delimiter or --format lines"
    if "," in wanted:
        advice = f"; for several columns, repeat {flag}" if flag in ("--key", "--by") else advice
    raise ValueError(
        f"{table.name} has no column {wanted!r} ({flag}); it has {list_columns(table)}{advice}"
    )


def list_columns(table: Table) -> str:
    """The names of the first columns, for a message."""
    names = [repr(name[:60]) for name in table.schema.names]
    more = len(names) - _LISTED_COLUMNS
    return ", ".join(names[:_LISTED_COLUMNS]) + (f" and {more} more" if more > 0 else "")


class _WithProgress(Table):
    def __init__(self, table: Table) -> None:
        vars(self).update(vars(table), untyped=table.untyped)
        self._table = table

    def batches(self, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        from tqdm import tqdm

        self._table.few_values = self.few_values
        with tqdm(
            desc=printable(self.name),
            total=self.rows,
            unit=" rows",
            unit_scale=True,
            delay=_SECONDS_BEFORE_BAR,
            leave=False,
        ) as bar:
            for batch in self._table.batches(columns):
                yield batch
                bar.update(batch.num_rows)
