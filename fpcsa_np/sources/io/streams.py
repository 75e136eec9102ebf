"""From a path or standard input to plain bytes."""

from __future__ import annotations

import io
import lzma
import os
import re
import shutil
import stat
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import IO, Any

import pyarrow as pa

BLOCK_BYTES = 1 << 22
HEAD_BYTES = 1 << 20
"""How much of a file is looked at to detect its format and layout."""

_MAGIC_BYTES = 16
_CODECS = {
    "gzip": rb"\x1f\x8b",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # a frame, or a skippable one
    "bz2": rb"BZh[1-9](?:1AY&SY|\x17rE8P)",  # a block, or the end of an empty stream
    "lz4": rb"\x04\x22\x4d\x18",
    "xz": rb"\xfd7zXZ\0",
}
_DAMAGE = (EOFError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)


class Input:
    """The decompressed content of a file, a pipe or ("-") standard input.

    A file in a `store`, one of pyarrow's file systems, is called `name` in messages.
    """

    def __init__(self, path: str, store: Any = None, name: str | None = None) -> None:
        self.name = name or ("standard input" if path == "-" else path)
        self._path, self._store = path, store
        # `_path` may become that of a temporary copy, and this stays the user's own file.
        self.paths = (path,) if store is None and path != "-" else ()
        if path == "-" and sys.stdin is None:
            raise ValueError("standard input is closed")
        if store is None and path != "-" and os.path.isdir(path):
            raise ValueError(f"{path} is a folder; name the files in it")
        self.once = store is None and (path == "-" or not stat.S_ISREG(os.stat(path).st_mode))
        self._codec: str | None = None
        self._member: str | None = None
        self._pipe: IO[bytes] | None = None
        if self.once:
            stream = self._decompressed()
            self.head = stream.read(HEAD_BYTES)
            self._pipe = _replaying(self.head, stream)

    @cached_property
    def magic(self) -> bytes:
        """The first few bytes, by which binary formats are known."""
        return self.head[:_MAGIC_BYTES] if self.once else self._start(_MAGIC_BYTES)

    @cached_property
    def head(self) -> bytes:
        """The first `HEAD_BYTES`."""
        return self._start(HEAD_BYTES)

    @property
    def is_short(self) -> bool:
        """Whether the head is all that there is."""
        return len(self.head) < HEAD_BYTES

    def forget_head(self) -> None:
        """Free the head's memory, if it can be read again."""
        if not self.once:
            vars(self).pop("head", None)

    def open(self) -> IO[bytes]:
        """Return the content from its start. The caller closes it."""
        return self._pipe if self._pipe is not None else self._decompressed()

    def blocks(self) -> Iterator[bytes]:
        """Yield the content. A plain file is cut at line feeds, so that no one need copy it."""
        with self.open() as content:
            plain = self.local_file() is not None
            while block := content.read(_to_line_end(content) if plain else BLOCK_BYTES):
                yield block

    def plain_file(self) -> str:
        """Return the path of a seekable copy, which is made only if the input is not one."""
        if self.local_file() is None:
            with self.open() as content:
                self.rewrite(lambda copy: shutil.copyfileobj(content, copy, BLOCK_BYTES))
        return self._path

    def local_file(self) -> str | None:
        """The path, if the content is a plain file on this machine as it stands."""
        elsewhere = self.once or self._store is not None or self._member is not None
        return None if elsewhere or self._is_packed() else self._path

    def seekable(self) -> pa.NativeFile:
        """Open the content for random access. The caller closes it."""
        if self._store is not None and not self._is_packed():
            return self._store.open_input_file(self._path)
        return pa.OSFile(self.plain_file())

    def rewrite(self, write: Callable[[IO[bytes]], object]) -> None:
        """From now on, be what `write` puts in a temporary file."""
        descriptor, path = tempfile.mkstemp(prefix="fpcsa-")
        weakref.finalize(self, os.unlink, path)
        with open(descriptor, "wb") as copy:
            write(copy)
        self._become(path, None)

    def unzip(self, member: str) -> None:
        """From now on, be a member of the zip archive that this is."""
        self._become(self.plain_file(), member)

    def _become(self, path: str, member: str | None) -> None:
        self._path, self._member, self.once = path, member, False
        self._store = self._codec = self._pipe = None
        vars(self).pop("magic", None)
        self.forget_head()

    def _is_packed(self) -> bool:
        self.magic  # noqa: B018 (reading it finds the codec)
        return self._codec is not None

    def _start(self, size: int) -> bytes:
        with self._decompressed() as content:
            return content.read(size)

    def _decompressed(self) -> IO[bytes]:
        if self._member is not None:
            try:
                with zipfile.ZipFile(self._path) as archive:
                    return _replaying(b"", archive.open(self._member))
            except (*_DAMAGE, RuntimeError) as error:  # the last for a password or a rare method
                raise OSError(str(error)) from error
        if self._store is not None:
            stream = self._store.open_input_file(self._path)
        else:
            stream = sys.stdin.buffer if self._path == "-" else open(self._path, "rb")  # noqa: SIM115
        magic = stream.read(_MAGIC_BYTES)
        if self.once:
            stream = _replaying(magic, stream, owned=self._path != "-")
        else:
            stream.seek(0)
        self._codec = next((name for name, mark in _CODECS.items() if re.match(mark, magic)), None)
        if self._codec == "xz":
            unpacked = _replaying(b"", lzma.LZMAFile(stream))  # noqa: SIM115
            weakref.finalize(unpacked, stream.close)
            return unpacked
        return stream if self._codec is None else pa.CompressedInputStream(stream, self._codec)


def _to_line_end(file: IO[bytes]) -> int:
    """The size of the next block, stretched to a line feed if one is near."""
    start = file.tell()
    file.seek(start + BLOCK_BYTES - 1)
    more = file.readline(BLOCK_BYTES >> 4)
    file.seek(start)
    return BLOCK_BYTES + max(0, len(more) - 1)


class _Replay(io.RawIOBase):
    """Bytes already taken from a stream, followed by the rest of it."""

    def __init__(self, taken: bytes, rest: Any, owned: bool) -> None:
        self._taken, self._rest, self._owned = io.BytesIO(taken), rest, owned

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            return self._taken.readinto(buffer) or self._rest.readinto(buffer)
        except _DAMAGE as error:
            raise OSError(str(error)) from error  # as Arrow's codecs report damage

    def close(self) -> None:
        if self._owned:
            self._rest.close()
        super().close()


def _replaying(taken: bytes, rest: Any, *, owned: bool = True) -> io.BufferedReader[Any]:
    return io.BufferedReader(_Replay(taken, rest, owned))
