"""Reads a file, a pipe or standard input as bytes, decompressing them if need be."""

from __future__ import annotations

import io
import lzma
import os
import shutil
import stat
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO, TYPE_CHECKING, Any

import pyarrow as pa

from fpcsa_np.base.files import temporary_file
from fpcsa_np.base.forks import cached_property
from fpcsa_np.sources.io.compression import MAGIC_BYTES, codec_of, decompressing

if TYPE_CHECKING:
    from pyarrow.fs import FileSystem

BLOCK_BYTES = 1 << 22
HEAD_BYTES = 1 << 20
"""How much of a file is looked at to detect its format and layout."""

_CORRUPTION_ERRORS = (EOFError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)


class Input:
    """The decompressed content of a file, a pipe or ("-") standard input.

    With a `store`, the path is within that pyarrow file system. Messages call the input `name`.

    Attributes:
        once: It is a pipe, so its content can be read only once.
        paths: The user's own file, if it is on this machine.
    """

    def __init__(self, path: str, store: FileSystem | None = None, name: str | None = None) -> None:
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
        return self.head[:MAGIC_BYTES] if self.once else self._read_start(MAGIC_BYTES)

    @cached_property
    def head(self) -> bytes:
        """The first `HEAD_BYTES`."""
        return self._read_start(HEAD_BYTES)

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
        """Yield the content. A plain file is cut at line feeds, which saves copying later."""
        with self.open() as content:
            plain = self.local_file() is not None
            while block := content.read(_next_block_size(content) if plain else BLOCK_BYTES):
                yield block

    def plain_file(self) -> str:
        """Return the path of a seekable copy, which is made only if the input is not one."""
        if self.local_file() is None:
            with self.open() as content:
                self.rewrite(lambda copy: shutil.copyfileobj(content, copy, BLOCK_BYTES))
        return self._path

    def local_file(self) -> str | None:
        """Return the path if the content is an uncompressed file on this machine; else None."""
        elsewhere = self.once or self._store is not None or self._member is not None
        return None if elsewhere or self._is_compressed() else self._path

    def seekable(self) -> pa.NativeFile:
        """Open the content for random access. The caller closes it."""
        if self._store is not None and not self._is_compressed():
            return self._store.open_input_file(self._path)
        return pa.OSFile(self.plain_file())

    def rewrite(self, write: Callable[[IO[bytes]], object]) -> None:
        """Replace the content with what `write` puts in a temporary file."""
        with temporary_file(self) as copy:
            write(copy)
        self._switch_to(copy.name, None)

    def unzip(self, member: str) -> None:
        """Replace the content, which is a zip archive, with one of its members."""
        self._switch_to(self.plain_file(), member)

    def _switch_to(self, path: str, member: str | None) -> None:
        """Read from this local file, or this zip member of it, and drop what was cached."""
        self._path, self._member, self.once = path, member, False
        self._store = self._codec = self._pipe = None
        vars(self).pop("magic", None)
        self.forget_head()

    def _is_compressed(self) -> bool:
        self.magic  # noqa: B018 (reading it finds the codec)
        return self._codec is not None

    def _read_start(self, size: int) -> bytes:
        with self._decompressed() as content:
            return content.read(size)

    def _decompressed(self) -> IO[bytes]:
        """Open the content at its start, and detect its compression from the magic bytes."""
        if self._member is not None:
            try:
                with zipfile.ZipFile(self._path) as archive:
                    return _replaying(b"", archive.open(self._member))
            except (
                *_CORRUPTION_ERRORS,
                RuntimeError,
            ) as error:  # the last for a password or a rare method
                raise OSError(str(error)) from error
        if self._store is not None:
            stream = self._store.open_input_file(self._path)
        else:
            stream = sys.stdin.buffer if self._path == "-" else open(self._path, "rb")  # noqa: SIM115
        magic = stream.read(MAGIC_BYTES)
        if self.once:
            stream = _replaying(magic, stream, owned=self._path != "-")
        else:
            stream.seek(0)
        self._codec = codec_of(magic)
        return stream if self._codec is None else decompressing(stream, self._codec, self.name)


def _next_block_size(file: IO[bytes]) -> int:
    """Return the size of the next block, extended to a line feed if one is near."""
    start = file.tell()
    file.seek(start + BLOCK_BYTES - 1)
    more = file.readline(BLOCK_BYTES >> 4)
    file.seek(start)
    return BLOCK_BYTES + max(0, len(more) - 1)


class _Replay(io.RawIOBase):
    """Bytes already taken from a stream, followed by the rest of it."""

    def __init__(self, prefix: bytes, rest: Any, owned: bool) -> None:
        self._prefix, self._rest, self._owned = io.BytesIO(prefix), rest, owned

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            return self._prefix.readinto(buffer) or self._rest.readinto(buffer)
        except _CORRUPTION_ERRORS as error:
            raise OSError(str(error)) from error  # as Arrow's codecs report damage

    def close(self) -> None:
        if self._owned:
            self._rest.close()
        super().close()


def _replaying(prefix: bytes, rest: Any, *, owned: bool = True) -> io.BufferedReader[Any]:
    """Return a stream of `prefix` and then `rest`, which it closes only if `owned`.

    A decompressor's errors come out as OSError.
    """
    return io.BufferedReader(_Replay(prefix, rest, owned))
