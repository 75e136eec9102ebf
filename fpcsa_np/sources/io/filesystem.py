"""Where files lie: on this machine, or in an object store."""

import contextlib
import errno
import os
import posixpath
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from fpcsa_np.sources.io import urls
from fpcsa_np.sources.io.urls import has_wildcard

_SCHEMES = ("s3", "gs", "gcs", "abfs", "abfss", "hdfs", "viewfs", "file")


class Entry(NamedTuple):
    """A file, or a folder, which has no size."""

    path: str
    size: int | None


class Disk:
    """This machine. pyarrow's own listing would pass over a broken link in silence."""

    prefix = ""
    """What turns a path into a name for messages."""
    remote: Any = None
    """The pyarrow file system to read through, if one is needed."""

    def is_folder(self, path: str) -> bool | None:
        """None if nothing is there."""
        return os.path.isdir(path) if os.path.exists(path) else None

    def entries(self, folder: str, deep: bool = False) -> Iterator[Entry]:
        """What a folder holds, and if `deep` all below it, except perhaps within hidden folders."""
        for name in os.listdir(folder):
            path = f"{folder.rstrip('/')}/{name}"
            if not os.path.isdir(path):
                # Whatever is no plain file is left to fail if it is read.
                yield Entry(path, os.path.getsize(path) if os.path.isfile(path) else -1)
                continue
            yield Entry(path, None)
            if deep and not is_hidden(name):
                yield from self.entries(path, deep)


class Bucket(Disk):
    """One of pyarrow's file systems, which finds its credentials in the usual places."""

    def __init__(self, scheme: str, remote: Any) -> None:
        self.prefix, self.remote = f"{scheme}://", remote

    def is_folder(self, path: str) -> bool | None:
        kind = self.remote.get_file_info(path).type.name
        return None if kind == "NotFound" else kind == "Directory"

    def entries(self, folder: str, deep: bool = False) -> Iterator[Entry]:
        from pyarrow.fs import FileSelector

        for found in self.remote.get_file_info(FileSelector(folder, recursive=deep)):
            yield Entry(found.path, found.size if found.is_file else None)


def store_of(where: str) -> tuple[Disk, str]:
    """The store that a path or a URL leads to, and the path within it."""
    if not urls.is_url(where):
        return Disk(), where.replace(os.sep, "/")
    from pyarrow.fs import FileSystem

    scheme, login, place, options = urls.split(where)
    if scheme not in _SCHEMES:
        raise ValueError(
            f"{urls.redact(where)} cannot be read: a URL starts with postgresql, sqlite, "
            + ", ".join(_SCHEMES)
        )
    login = login and quote(login, safe=":%") + "@"
    url = f"{scheme}://{login}{quote(place, safe='/:%')}{options and '?' + options}"
    problem = f"{urls.redact(where)} cannot be opened"
    remote, path = urls.redact_errors(url, problem, lambda: FileSystem.from_uri(url))
    return Disk() if scheme == "file" else Bucket(scheme, remote), path


def is_hidden(name: str) -> bool:
    """Whether a file or a folder is hidden, or one of the markers that writers leave."""
    return (
        name.startswith(".")
        or (name.startswith("_") and "=" not in name)
        or name.endswith((".crc", "_$folder$"))
    )


# The files that a folder or a glob stands for.


_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_LOGS = {"_delta_log": "a Delta", ".hoodie": "a Hudi", "metadata": "an Iceberg"}


class File(NamedTuple):
    """One part of a table."""

    path: str
    name: str
    partition: dict[str, str | None]
    """What the folders above it say, as in year=2024/."""


class Location:
    """A path or a store's URL, cut in two at its first wildcard."""

    def __init__(self, where: str) -> None:
        self.store, path = store_of(where)
        self._name = self.store.prefix + path
        names = path.rstrip("/").split("/")
        fixed = next((n for n in range(len(names)) if self._is_wild(names[: n + 1])), len(names))
        self._root = "/".join(names[:fixed]) or ("/" if path.startswith("/") else path and ".")
        self._pattern = names[fixed:]
        self._bare = not fixed  # the "./" before its files is ours

    def lone_file(self) -> File | None:
        """The file, if that is what this names."""
        is_file = not self._pattern and self.store.is_folder(self._root) is False
        return File(self._root, self._name, {}) if is_file else None

    def is_delta(self) -> bool:
        """Whether this is the folder of a Delta table."""
        return not self._pattern and bool(self.store.is_folder(f"{self._root}/_delta_log"))

    def files(self) -> list[File]:
        """In order of name, without the hidden ones."""
        exists = self.store.is_folder(self._root)
        if exists and (problem := table_around(self.store, self._root)):
            raise ValueError(problem)
        found = sorted(self._walk(self._root, self._pattern)) if exists else []
        if not found:
            if exists and not self._pattern:
                raise ValueError(f"{self._name} is a folder with no files to read")
            reason = "No file matches" if self._pattern else os.strerror(errno.ENOENT)
            raise FileNotFoundError(errno.ENOENT, reason, self._name)
        # Text with no rows is written as no bytes. Parquet with no bytes was cut short.
        return [self._file(path) for path, size in found if size or path.endswith(".parquet")]

    def _file(self, path: str) -> File:
        name = self.store.prefix + (path.removeprefix("./") if self._bare else path)
        pairs = (folder.split("=", 1) for folder in _below(self._root, path)[:-1] if "=" in folder)
        partition = {unquote(a): None if b == _HIVE_NULL else unquote(b) for a, b in pairs if a}
        return File(path, name, partition)

    def _is_wild(self, names: list[str]) -> bool:
        return has_wildcard(names[-1]) and self.store.is_folder("/".join(names)) is None

    def _walk(self, folder: str, pattern: Sequence[str]) -> Iterator[Entry]:
        # One deep listing costs a store far less than one for each folder.
        deep = not pattern or pattern[0] == "**"
        for entry in self.store.entries(folder, deep):
            names = _below(folder, entry.path)
            if entry.size is not None:
                if _fits(names, pattern):
                    yield entry
            elif not any(map(is_hidden, names[:-1])) and (problem := _log(self.store, entry.path)):
                raise ValueError(problem)
            elif not deep and _fits(names, pattern[:1]):
                yield from self._walk(entry.path, pattern[1:])


def table_around(store: Disk, folder: str) -> str | None:
    """What to say if this folder belongs to a table with a log, as far up as its layout reaches."""
    folder = folder if store.remote else os.path.abspath(folder).replace(os.sep, "/")
    with contextlib.suppress(OSError):  # access may be granted to the folder alone
        while folder:
            for path in (f"{folder}/{log}" for log in _LOGS):
                if store.is_folder(path) and (problem := _log(store, path)):
                    return problem
            folder, name = posixpath.split(folder)
            if "=" not in name and name not in ("data", "_change_data"):
                break
    return None


def _log(store: Disk, folder: str) -> str | None:
    table, name = posixpath.split(folder)
    if name not in _LOGS or (
        name == "metadata" and not any(".metadata.json" in x.path for x in store.entries(folder))
    ):
        return None
    advice = (
        "name that folder itself"
        if name == "_delta_log"
        else "read it with its own library, and pass the Arrow stream from Python"
    )
    return (
        f"{store.prefix}{table} is {_LOGS[name]} table, and only its log tells which of its files "
        f"count; {advice}"
    )


def _below(folder: str, path: str) -> list[str]:
    return path.removeprefix(folder.rstrip("/")).lstrip("/").split("/")


def _fits(names: Sequence[str], pattern: Sequence[str]) -> bool:
    """Whether a path matches, or lies in a folder that does. Only "_*" or ".*" finds the hidden."""
    if not pattern:
        return not any(map(is_hidden, names))
    if not names:
        return False
    if pattern[0] == "**":
        return _fits(names, pattern[1:]) or (not is_hidden(names[0]) and _fits(names[1:], pattern))
    seen = not is_hidden(names[0]) or pattern[0].startswith(("_", "."))
    matches = names[0] == pattern[0] or (seen and fnmatchcase(names[0], pattern[0]))
    return matches and _fits(names[1:], pattern[1:])
