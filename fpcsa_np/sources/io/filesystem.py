"""Lists the files that a path, a glob or a URL stands for, on disk or in an object store.

A logged table is a Delta, Hudi or Iceberg table. Its folder also holds files that are no longer
part of it, and only its log tells which, so it is never read as a plain folder.
"""

from __future__ import annotations

import contextlib
import errno
import os
import posixpath
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import quote, unquote

from fpcsa_np.sources.io import urls
from fpcsa_np.sources.io.urls import has_wildcard

if TYPE_CHECKING:
    from pyarrow.fs import FileSystem

_SCHEMES = ("s3", "gs", "gcs", "abfs", "abfss", "hdfs", "viewfs", "file")
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_LOG_FOLDERS = {"_delta_log": "a Delta", ".hoodie": "a Hudi", "metadata": "an Iceberg"}


class Entry(NamedTuple):
    """One item of a listing. The size is None for a folder."""

    path: str
    size: int | None


class Disk:
    """The local file system. pyarrow's own listing would skip a broken link in silence."""

    prefix = ""
    """Put before a path to make its name in messages."""
    remote: FileSystem | None = None
    """The pyarrow file system to read through, if one is needed."""

    def is_folder(self, path: str) -> bool | None:
        """Whether the path is a folder, or None if nothing is there."""
        return os.path.isdir(path) if os.path.exists(path) else None

    def entries(self, folder: str, deep: bool = False) -> Iterator[Entry]:
        """List a folder, recursively if `deep`. The content of hidden folders may be left out."""
        for name in os.listdir(folder):
            path = f"{folder.rstrip('/')}/{name}"
            if not os.path.isdir(path):
                # Anything but a regular file gets the size -1, and is left to fail if it is read.
                yield Entry(path, os.path.getsize(path) if os.path.isfile(path) else -1)
                continue
            yield Entry(path, None)
            if deep and not is_hidden(name):
                yield from self.entries(path, deep)


class Bucket(Disk):
    """An object store, read through pyarrow, which finds credentials in the usual places."""

    remote: FileSystem

    def __init__(self, scheme: str, remote: FileSystem) -> None:
        self.prefix, self.remote = f"{scheme}://", remote

    def is_folder(self, path: str) -> bool | None:
        file_type = self.remote.get_file_info(path).type.name
        return None if file_type == "NotFound" else file_type == "Directory"

    def entries(self, folder: str, deep: bool = False) -> Iterator[Entry]:
        from pyarrow.fs import FileSelector

        for info in self.remote.get_file_info(FileSelector(folder, recursive=deep)):
            yield Entry(info.path, info.size if info.is_file else None)


def store_of(where: str) -> tuple[Disk, str]:
    """Return the file system that a path or a URL leads to, and the path within it."""
    if not urls.is_url(where):
        return Disk(), where.replace(os.sep, "/")
    from pyarrow.fs import FileSystem

    scheme, login, address, options = urls.split(where)
    if scheme not in _SCHEMES:
        raise ValueError(
            f"{urls.redact(where)} cannot be read: a URL starts with postgresql, sqlite, "
            + ", ".join(_SCHEMES)
        )
    login = login and quote(login, safe=":%") + "@"
    url = f"{scheme}://{login}{quote(address, safe='/:%')}{options and '?' + options}"
    problem = f"{urls.redact(where)} cannot be opened"
    remote, path = urls.redact_errors(url, problem, lambda: FileSystem.from_uri(url))
    return Disk() if scheme == "file" else Bucket(scheme, remote), path


def is_hidden(name: str) -> bool:
    """Whether a name is hidden, or that of a writer's bookkeeping file, such as _SUCCESS."""
    return (
        name.startswith(".")
        or (name.startswith("_") and "=" not in name)
        or name.endswith((".crc", "_$folder$"))
    )


class File(NamedTuple):
    """One file of a table: its path in the store, and its name in messages."""

    path: str
    name: str
    partition: dict[str, str | None]
    """The Hive partition values in the names of the folders above it, as in year=2024/."""


class Location:
    """A path or a store's URL, split into a root and, from its first wildcard on, a pattern."""

    def __init__(self, where: str) -> None:
        self.store, path = store_of(where)
        self._name = self.store.prefix + path
        names = path.rstrip("/").split("/")
        fixed = next((n for n in range(len(names)) if self._is_pattern(names[: n + 1])), len(names))
        self._root = "/".join(names[:fixed])
        if not self._root and path:
            self._root = "/" if path.startswith("/") else "."
        self._pattern = names[fixed:]
        self._implicit_root = not fixed  # the user wrote no "./", so names leave it out

    def lone_file(self) -> File | None:
        """Return the file if this names exactly one, with no wildcard; else None."""
        is_file = not self._pattern and self.store.is_folder(self._root) is False
        return File(self._root, self._name, {}) if is_file else None

    def is_delta(self) -> bool:
        """Whether this is the folder of a Delta table."""
        return not self._pattern and bool(self.store.is_folder(f"{self._root}/_delta_log"))

    def files(self) -> list[File]:
        """List the files in order of name, without the hidden ones."""
        exists = self.store.is_folder(self._root)
        if exists and (problem := logged_table_problem(self.store, self._root)):
            raise ValueError(problem)
        entries = sorted(self._walk(self._root, self._pattern)) if exists else []
        if not entries:
            if exists and not self._pattern:
                raise ValueError(f"{self._name} is a folder with no files to read")
            reason = "No file matches" if self._pattern else os.strerror(errno.ENOENT)
            raise FileNotFoundError(errno.ENOENT, reason, self._name)
        # An empty text file has no rows and is skipped. An empty Parquet file was cut short, so it
        # is kept, to be refused.
        return [self._file(path) for path, size in entries if size or path.endswith(".parquet")]

    def _file(self, path: str) -> File:
        name = self.store.prefix + (path.removeprefix("./") if self._implicit_root else path)
        pairs = (
            folder.split("=", 1) for folder in _names_below(self._root, path)[:-1] if "=" in folder
        )
        partition = {
            unquote(column): None if value == _HIVE_NULL else unquote(value)
            for column, value in pairs
            if column
        }
        return File(path, name, partition)

    def _is_pattern(self, names: list[str]) -> bool:
        """Whether the last name is a pattern: it has a wildcard, and no such file exists."""
        return has_wildcard(names[-1]) and self.store.is_folder("/".join(names)) is None

    def _walk(self, folder: str, pattern: Sequence[str]) -> Iterator[Entry]:
        """Yield the files below a folder that match the pattern. Refuse a logged table."""
        # One deep listing costs a store far less than one for each folder.
        deep = not pattern or pattern[0] == "**"
        for entry in self.store.entries(folder, deep):
            names = _names_below(folder, entry.path)
            if entry.size is not None:
                if _matches_pattern(names, pattern):
                    yield entry
            elif not any(map(is_hidden, names[:-1])) and (
                problem := _log_folder_problem(self.store, entry.path)
            ):
                raise ValueError(problem)
            elif not deep and _matches_pattern(names, pattern[:1]):
                yield from self._walk(entry.path, pattern[1:])


def logged_table_problem(store: Disk, folder: str) -> str | None:
    """Return a message if this folder is, or is inside, a logged table; else None.

    The search goes up only through the folders that such a table has: partitions and data folders.
    """
    folder = folder if store.remote else os.path.abspath(folder).replace(os.sep, "/")
    with contextlib.suppress(OSError):  # access may be granted to the folder alone
        while folder:
            for path in (f"{folder}/{log}" for log in _LOG_FOLDERS):
                if store.is_folder(path) and (problem := _log_folder_problem(store, path)):
                    return problem
            folder, name = posixpath.split(folder)
            if "=" not in name and name not in ("data", "_change_data"):
                break
    return None


def _log_folder_problem(store: Disk, folder: str) -> str | None:
    """Return a message if this folder is the log of a logged table; else None."""
    table, name = posixpath.split(folder)
    if name not in _LOG_FOLDERS or (
        name == "metadata" and not any(".metadata.json" in x.path for x in store.entries(folder))
    ):
        return None
    advice = (
        "name that folder itself"
        if name == "_delta_log"
        else "read it with its own library, and pass the Arrow stream from Python"
    )
    return (
        f"{store.prefix}{table} is {_LOG_FOLDERS[name]} table, and only its log tells which "
        f"of its files count; {advice}"
    )


def _names_below(folder: str, path: str) -> list[str]:
    """Split the part of a path that is below a folder into its names."""
    return path.removeprefix(folder.rstrip("/")).lstrip("/").split("/")


def _matches_pattern(names: Sequence[str], pattern: Sequence[str]) -> bool:
    """Whether a path matches the pattern, or lies in a folder that does.

    A wildcard matches a hidden name only if the pattern starts with "_" or ".".
    """
    if not pattern:
        return not any(map(is_hidden, names))
    if not names:
        return False
    if pattern[0] == "**":
        return _matches_pattern(names, pattern[1:]) or (
            not is_hidden(names[0]) and _matches_pattern(names[1:], pattern)
        )
    visible = not is_hidden(names[0]) or pattern[0].startswith(("_", "."))
    matches = names[0] == pattern[0] or (visible and fnmatchcase(names[0], pattern[0]))
    return matches and _matches_pattern(names[1:], pattern[1:])
