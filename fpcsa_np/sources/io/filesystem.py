"""Lists the files that a path, a glob or a URL stands for, on disk or in an object store.

A logged table is a Delta, Hudi or Iceberg table. Its folder also holds files that are no longer
part of it, and only its log tells which, so it is never read as a plain folder. The output of a
Spark stream has a log too, but holds such files only after a failure, so it is read with a warning.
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
_SPARK_LOG = "_spark_metadata"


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
        # An object may have a folder's name. The folder is meant if the object is empty, as the
        # markers of some tools are, or if the path ends in a slash.
        info = self.remote.get_file_info(path.rstrip("/") or path)
        if info.is_file and (not info.size or path.endswith("/")):
            with contextlib.suppress(OSError):  # access may be granted to the object alone
                return any(self.entries(info.path))
        return None if info.type.name == "NotFound" else info.type.name == "Directory"

    def entries(self, folder: str, deep: bool = False) -> Iterator[Entry]:
        from pyarrow.fs import FileSelector

        for info in self.remote.get_file_info(FileSelector(folder, recursive=deep)):
            yield Entry(info.path, info.size if info.is_file else None)


def store_of(where: str) -> tuple[Disk, str]:
    """Return the file system that a path or a URL leads to, and the path within it.

    Percent escapes are decoded in a file: URL, and left as they are in a store's.
    """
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
    escaped = quote(address, safe="/:%" if scheme == "file" else "/:")
    url = f"{scheme}://{login}{escaped}{options and '?' + options}"
    problem = f"{urls.redact(where)} cannot be opened"
    remote, path = urls.redact_errors(url, problem, lambda: FileSystem.from_uri(url))
    if scheme == "file":
        return Disk(), path
    return Bucket(scheme, remote), path.rstrip("/") + "/" if address.endswith("/") else path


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
    """A path or a store's URL, split into a root and, from its first wildcard on, a pattern.

    Attributes:
        spark_logs: The logs of the Spark streams that `files` has come across.
    """

    def __init__(self, where: str) -> None:
        self.store, path = store_of(where)
        self.spark_logs: set[str] = set()
        self._split(path)
        # A key may hold "%20" itself, so that is taken for an escape only if nothing has the name.
        if self.store.remote and unquote(path) != path and not self._exists():
            self._split(unquote(path))
            if not self._exists():
                self._split(path)

    def _split(self, path: str) -> None:
        self._name = self.store.prefix + path
        names = path.rstrip("/").split("/")
        fixed = next((n for n in range(len(names)) if self._is_pattern(names[: n + 1])), len(names))
        self._root = "/".join(names[:fixed])
        if not self._root and path:
            self._root = "/" if path.startswith("/") else "."
        self._pattern = names[fixed:]
        self._implicit_root = not fixed  # the user wrote no "./", so names leave it out
        self._slash = "/" if self.store.remote and path.endswith("/") else ""

    def _root_is_folder(self) -> bool | None:
        return self.store.is_folder(self._root + ("/" if self._pattern else self._slash))

    def _exists(self) -> bool:
        """Whether anything has this name, or matches this pattern."""
        try:
            is_folder = self._root_is_folder()
        except OSError:  # without the right to list, a missing key is reported as forbidden
            return False
        if not self._pattern:
            return is_folder is not None
        return bool(is_folder) and any(self._walk(self._root, self._pattern))

    def lone_file(self) -> File | None:
        """Return the file if this names exactly one, with no wildcard; else None."""
        is_file = not self._pattern and self._root_is_folder() is False
        return File(self._root, self._name, {}) if is_file else None

    def is_delta(self) -> bool:
        """Whether this is the folder of a Delta table."""
        return not self._pattern and bool(self.store.is_folder(f"{self._root}/_delta_log"))

    def files(self) -> list[File]:
        """List the files in order of name, without the hidden ones."""
        exists = self._root_is_folder()
        if exists and (log := log_above(self.store, self._root)):
            self._meet_log(log)
        entries = sorted(self._walk(self._root, self._pattern)) if exists else []
        if self.store.remote:
            entries = _without_folder_markers(entries)
        if not entries:
            if exists and not self._pattern:
                raise ValueError(f"{self._name} is a folder with no files to read")
            reason = "No file matches" if self._pattern else os.strerror(errno.ENOENT)
            raise FileNotFoundError(errno.ENOENT, reason, self._name)
        # An empty text file has no rows and is skipped. An empty Parquet file was cut short, so it
        # is kept, to be refused.
        return [self._file(path) for path, size in entries if size or path.endswith(".parquet")]

    def _meet_log(self, log: str) -> None:
        """Refuse a logged table, and note a Spark stream."""
        if posixpath.basename(log) != _SPARK_LOG:
            raise ValueError(log_problem(self.store, log))
        self.spark_logs.add(_absolute(self.store, log))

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
            elif not any(map(is_hidden, names[:-1])) and _is_log(self.store, entry.path):
                self._meet_log(entry.path)
            elif not deep and _matches_pattern(names, pattern[:1]):
                yield from self._walk(entry.path, pattern[1:])


def _without_folder_markers(entries: list[Entry]) -> list[Entry]:
    """Drop each empty object that has the name of a folder, such as t.parquet by t.parquet/0."""
    return [
        entry
        for entry in entries
        if entry.size
        or not entry.path.endswith(".parquet")  # other empty files are skipped anyway
        or not any(other.path.startswith(entry.path + "/") for other in entries)
    ]


def _absolute(store: Disk, path: str) -> str:
    return path if store.remote else os.path.realpath(path).replace(os.sep, "/")


def log_above(store: Disk, folder: str) -> str | None:
    """Return the log's folder if this folder is, or is inside, a table that has one; else None.

    The search goes up only through the folders that such a table has: partitions and data folders.
    """
    folder = _absolute(store, folder)
    with contextlib.suppress(OSError):  # access may be granted to the folder alone
        while folder:
            for path in (f"{folder}/{log}" for log in (*_LOG_FOLDERS, _SPARK_LOG)):
                if store.is_folder(path) and _is_log(store, path):
                    return path
            folder, name = posixpath.split(folder)
            if "=" not in name and name not in ("data", "_change_data"):
                break
    return None


def _is_log(store: Disk, folder: str) -> bool:
    """Whether this folder is the log of a logged table or of a Spark stream."""
    name = posixpath.basename(folder)
    if name == "metadata":
        return any(".metadata.json" in entry.path for entry in store.entries(folder))
    return name in (*_LOG_FOLDERS, _SPARK_LOG)


def log_problem(store: Disk, log: str) -> str:
    """Return the message for files that were named without regard to this log."""
    table, name = posixpath.split(log)
    if name == _SPARK_LOG:
        return (
            f"{store.prefix}{table} was written by a Spark stream, and files that its {name} does "
            "not list, as a failed batch leaves, are read too; to leave them out, read the folder "
            "with Spark"
        )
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
