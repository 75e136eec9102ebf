"""The tables of a count, opened in turn as plain columns of keys, changes and groups."""

import contextlib
import os
from collections.abc import Iterator

from fpcsa_np.errors import warn
from fpcsa_np.sources.column_names import find_column, match_column
from fpcsa_np.sources.io.urls import has_wildcard
from fpcsa_np.sources.opening import TableLike, path_of
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.count.debezium import Debezium, is_image
from fpcsa_np.tables.count.groupby import without_period
from fpcsa_np.tables.count.updates import UpdateColumns
from fpcsa_np.tables.scan import open_rows

Opened = tuple[Table, UpdateColumns, tuple[str, ...]]
"""A table, with the roles and the groups as it spells them."""


def open_in_turn(
    tables: TableLike, initial: TableLike | None, roles: UpdateColumns, by: tuple[str, ...]
) -> Iterator[Opened]:
    """Each table, open until the next is asked for. A change stream is judged after the last."""
    loads, streams = _listed(initial), _listed(tables)
    paths = [path for path in map(path_of, [*loads, *streams]) if path is not None]
    if paths.count("-") > 1:
        raise ValueError("standard input ('-') can be read only once")
    for path in paths:
        if path != "-" and not has_wildcard(path):
            os.stat(path)  # A mistyped last name should not wait for the files before it.

    only = bool(roles.key)
    plain = [name for name in by if without_period(name) == name]  # "at:day" may be either column
    nested = any("." in name for name in [*roles.key, *by])
    for table in _opened(loads, None if nested else [*roles.key, *plain], only=only):
        key = tuple(_in_load(table, name) for name in roles.key)
        groups = tuple(_in_load(table, without_period(name, table.schema.names)) for name in by)
        yield _found(table, UpdateColumns(key, None, None), groups)
    if roles.changes == "debezium":
        events = Debezium(roles, tuple(map(without_period, by)))
        yield from map(events.rows_of, _opened(streams, None, only=True))
        events.verify()
    else:
        feed = roles.changes == "delta"
        for table in _opened(streams, [*roles.columns, *plain], only=only, feed=feed):
            yield _found(table, roles, by)


def _listed(tables: TableLike | None) -> list[TableLike]:
    return [] if tables is None else list(tables) if isinstance(tables, list | tuple) else [tables]


def _opened(listed: list[TableLike], wanted: list[str] | None, **how: bool) -> Iterator[Table]:
    for where in listed:
        with contextlib.closing(open_rows(where, wanted, **how)) as table:
            if table.schema.names:
                yield table
            else:
                warn(f"{table.name} holds no data")


def _in_load(table: Table, name: str) -> str:
    """What events call data.id, a plain copy of the table calls id."""
    shorter = name.rpartition(".")[2]
    own, short = (match_column(each, table.schema.names) for each in (name, shorter))
    return shorter if own is None and short is not None else name


def _found(table: Table, roles: UpdateColumns, by: tuple[str, ...]) -> Opened:
    found = roles.found_in(table)
    for name in found.key:
        if is_image(table, name):
            whole = name.removeprefix("payload.") in ("before", "after")
            warn(
                f"{table.name} looks like Debezium's events, in which {name!r} is "
                f"{'a whole image of a row' if whole else 'in one image of two'}; to count live "
                "keys, give `changes='debezium'` and a column of the table as `key=`"
            )
    names = (without_period(name, table.schema.names) for name in by)
    return table, found, tuple(find_column(table, name, "by") for name in names)
