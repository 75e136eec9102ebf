"""Opens the tables of a count one after another, and finds the columns to read in each."""

import contextlib
import os
from collections.abc import Iterator
from typing import NamedTuple

from fpcsa_np.errors import warn
from fpcsa_np.sources.column_names import find_column, match_column
from fpcsa_np.sources.io.urls import has_wildcard
from fpcsa_np.sources.opening import TableLike, path_of, without_table_option
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.count.debezium import DebeziumStream
from fpcsa_np.tables.count.debezium.events import is_image
from fpcsa_np.tables.count.periods import without_period
from fpcsa_np.tables.count.updates import UpdateColumns
from fpcsa_np.tables.count.whole_rows import warn_of_whole_row
from fpcsa_np.tables.scan import open_rows


class OpenTable(NamedTuple):
    """An open table, with the columns to read under its own names for them."""

    table: Table
    columns: UpdateColumns
    group_columns: tuple[str, ...]


def open_in_turn(
    tables: TableLike,
    initial: TableLike | None,
    columns: UpdateColumns,
    by: tuple[str, ...],
    *,
    warn_of_images: bool = True,
) -> Iterator[OpenTable]:
    """Yield the initial loads and then the other tables. Each is open until the next is asked for.

    Debezium's events can be verified only after the last table, so iterate to the end. If they are
    decoded, the loads come last, because the events' schemas say how to read them.

    Args:
        initial: Tables in which each row inserts its key, whatever `columns` says of values.
        warn_of_images: Warn if the key is a whole row of a change event, or is in one of
            Debezium's two images. That is wrong to count from, but will do for looking keys up.
    """
    loads, streams = _as_list(initial), _as_list(tables)
    _check_paths([*loads, *streams])

    if columns.change_format != "debezium":
        yield from _open_loads(loads, columns.key, by, warn_of_images)
        required = [*columns.names, *_required_groups(by)]
        is_feed = columns.change_format == "delta"
        for table in _open_each(streams, required, only=bool(columns.key), feed=is_feed):
            yield _with_columns(table, columns, by, warn_of_images)
        return
    stream, opened_loads = DebeziumStream(columns, by), _open_loads(loads, columns.key, by, True)
    if not columns.decode:
        yield from opened_loads
    for table, chosen in _open_events(streams):
        images, group_columns = stream.image_table(table, chosen)
        yield OpenTable(images, stream.image_columns, group_columns)
    stream.findings.report([*columns.key, *by], has_load=bool(loads))
    if columns.decode:
        yield from (_decoded(load, stream) for load in opened_loads)


def _open_events(tables: list[TableLike]) -> Iterator[tuple[Table, str | None]]:
    """Open tables of Debezium's events, each with the name of the table to count, if it has one."""
    for source, chosen in (pair for each in tables for pair in without_table_option(each)):
        for table in _open_each([source], None, only=True):
            yield table, chosen


def _open_loads(
    loads: list[TableLike], key: tuple[str, ...], by: tuple[str, ...], warn_of_images: bool
) -> Iterator[OpenTable]:
    # "data.id" cannot be required of an initial load, which may call it "id".
    any_nested = any("." in name for name in [*key, *by])
    required = None if any_nested else [*key, *_required_groups(by)]
    for table in _open_each(loads, required, only=bool(key)):
        yield _as_load(table, key, by, warn_of_images)


def _required_groups(by: tuple[str, ...]) -> list[str]:
    # "at:day" may read the column "at" or the column "at:day", so neither can be required.
    return [name for name in by if without_period(name) == name]


def _as_load(
    table: Table, key: tuple[str, ...], by: tuple[str, ...], warn_of_images: bool
) -> OpenTable:
    own_key = tuple(_name_in_load(table, name) for name in key)
    groups = tuple(_name_in_load(table, without_period(name, table.schema.names)) for name in by)
    return _with_columns(table, UpdateColumns(own_key), groups, warn_of_images)


def _decoded(load: OpenTable, stream: DebeziumStream) -> OpenTable:
    table = stream.decoded_load(load.table, (*load.columns.key, *load.group_columns))
    return load._replace(table=table)


def _with_columns(
    table: Table, wanted: UpdateColumns, by: tuple[str, ...], warn_of_images: bool
) -> OpenTable:
    columns = wanted.find_in(table)
    if warn_of_images:
        _warn_of_image_keys(table, columns)
    names = (without_period(grouping, table.schema.names) for grouping in by)
    return OpenTable(table, columns, tuple(find_column(table, name, "by") for name in names))


def _as_list(tables: TableLike | None) -> list[TableLike]:
    if tables is None:
        return []
    return list(tables) if isinstance(tables, list | tuple) else [tables]


def _check_paths(tables: list[TableLike]) -> None:
    """Refuse a missing file at once: a mistyped last name should not wait for all the others."""
    paths = [path for path in map(path_of, tables) if path is not None]
    if paths.count("-") > 1:
        raise ValueError("standard input ('-') can be read only once")
    for path in paths:
        if path != "-" and not has_wildcard(path):
            os.stat(path)


def _open_each(
    tables: list[TableLike], required: list[str] | None, **options: bool
) -> Iterator[Table]:
    """Open and close each table in turn. One with no columns is skipped, with a warning."""
    for source in tables:
        with contextlib.closing(open_rows(source, required, **options)) as table:
            if table.schema.names:
                yield table
            else:
                warn(f"{table.name} holds no data")


def _name_in_load(table: Table, name: str) -> str:
    """Return the name to look for in an initial load: what events call data.id, it may call id."""
    last_part = name.rpartition(".")[2]
    has_name = match_column(name, table.schema.names) is not None
    has_last_part = match_column(last_part, table.schema.names) is not None
    return last_part if has_last_part and not has_name else name


def _warn_of_image_keys(table: Table, columns: UpdateColumns) -> None:
    """Warn if change events are about to be counted as if they were plain rows."""
    for name in columns.key:
        if is_image(table, name):
            is_whole = name.removeprefix("payload.") in ("before", "after")
            warn(
                f"{table.name} looks like Debezium's events, in which {name!r} is "
                f"{'a whole image of a row' if is_whole else 'in one image of two'}; to count live "
                "keys, give `changes='debezium'` and a column of the table as `key=`"
            )
        else:
            warn_of_whole_row(table, columns, name)
