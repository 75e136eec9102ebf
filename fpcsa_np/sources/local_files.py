"""Finds the files on this machine that a path or a URL stands for, without reading its table.

`Table.paths` comes too late to protect them from an output. A count opens its last table only after
it has read the others, and opening a database or a JSON file is itself a pass over its rows.
"""

import os
import stat
import sys
from collections.abc import Iterator

from fpcsa_np.sources.io import urls
from fpcsa_np.sources.io.filesystem import Location, store_of
from fpcsa_np.sources.opening import is_database

_JOURNAL_SUFFIXES = ("-wal", "-shm", "-journal")


def files_behind(where: str) -> list[str]:
    """Return the files that a table is read from. Some of them may not exist.

    If they cannot be listed the result is empty, and the mistake is left to whoever opens it.
    """
    if database := _sqlite_file(where):
        return [database, *journals_of(where)]
    if urls.is_url(where) and not where.startswith("file://"):
        return []
    if os.path.isfile(where):
        return [where]
    try:
        location = Location(where)
        if location.is_delta():  # Its log and its older versions are part of it too.
            return list(_all_files(store_of(where)[1]))
        lone_file = location.lone_file()
        return [file.path for file in ([lone_file] if lone_file else location.files())]
    except (OSError, ValueError):
        return []


def journals_of(where: str) -> list[str]:
    """Return the real paths at which SQLite keeps this database's latest changes, if it is one."""
    database = _sqlite_file(where)
    return [os.path.realpath(database) + end for end in _JOURNAL_SUFFIXES] if database else []


def is_standard_input(path: str) -> bool:
    """Whether standard input is redirected from this regular file."""
    try:
        status = os.fstat(sys.stdin.fileno())
        return stat.S_ISREG(status.st_mode) and os.path.samestat(status, os.stat(path))
    except (AttributeError, OSError, ValueError):  # it is closed, or has no descriptor
        return False


def _sqlite_file(where: str) -> str | None:
    """Return the path of an SQLite database that is given by its path or its URL; else None."""
    if not is_database(where):
        return None
    if os.path.isfile(where):
        return where
    from fpcsa_np.sources.sql.sqlite import path_in

    return path_in(where) if where.startswith("sqlite") else None


def _all_files(root: str) -> Iterator[str]:
    """Yield every file below a folder, hidden or not, following each link once."""
    seen = set()
    for folder, subfolders, names in os.walk(root, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            subfolders.clear()
            continue
        seen.add(real)
        yield from (os.path.join(folder, name) for name in names)
