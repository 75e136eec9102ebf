"""The envelope that every stored object has, and files that are replaced whole or not at all.

    +---------+---------+------+- - - - -+--------+
    | "FPCS"  | version | kind | payload | CRC-32 |
    | 4 bytes | 1       | 1    |         | 4      |
    +---------+---------+------+- - - - -+--------+

The checksum is zlib's, little-endian, over all that precedes it. docs/format.md has the rest.
"""

import contextlib
import os
import shutil
import zlib
from pathlib import Path
from typing import Any

StrPath = str | os.PathLike[str]

VERSION = 1
_MAGIC = b"FPCS"
_KINDS = ("sketch", "snapshot")
_HEAD, _TAIL = 6, 4


def seal(kind: str, payload: bytes) -> bytes:
    """Put a payload in its envelope."""
    data = _MAGIC + bytes([VERSION, _KINDS.index(kind)]) + payload
    return data + zlib.crc32(data).to_bytes(_TAIL, "little")


def unseal(kind: str, data: Any) -> memoryview:
    """The payload, if the envelope is intact and holds this kind of object."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"expected the bytes of a {kind}, found {type(data).__name__}")
    view = memoryview(bytes(data))
    _check_magic(kind, bytes(view[: len(_MAGIC)]))
    if len(view) < _HEAD + _TAIL:
        raise ValueError(f"the {kind} is cut short: it has only {len(view)} bytes")
    if view[4] != VERSION:
        raise ValueError(
            f"expected format version {VERSION}, found {view[4]}: "
            f"the {kind} is damaged, or needs a newer fpcsa-np"
        )
    stored, computed = int.from_bytes(view[-_TAIL:], "little"), zlib.crc32(view[:-_TAIL])
    if stored != computed:
        raise ValueError(
            f"the {kind} is damaged or cut short: expected checksum {stored:08x}, "
            f"found {computed:08x}"
        )
    if (found := _kind(view[5])) != kind:
        raise ValueError(f"expected a {kind}, found a {found or f'kind numbered {view[5]}'}")
    return view[_HEAD:-_TAIL]


def kind_of(path: StrPath) -> str | None:
    """What a regular file's first bytes say it holds; None for any other file."""
    if not os.path.isfile(path):
        return None
    with open(path, "rb") as file:
        head = file.read(_HEAD)
    return _kind(head[5]) if len(head) == _HEAD and head.startswith(_MAGIC) else None


def read(kind: str, path: StrPath) -> bytes:
    """A file's bytes. Some other large file is refused before it is read."""
    with open(os.fspath(path), "rb") as file:
        magic = file.read(len(_MAGIC))
        _check_magic(kind, magic)
        return magic + file.read()


def write(path: StrPath, data: bytes) -> None:
    """Replace a file in one step: a reader sees the old bytes or the new, never a mixture."""
    if os.path.exists(os.fspath(path)) and not os.path.isfile(path):
        Path(path).write_bytes(data)  # a pipe or a device is written to, not replaced
        return
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".fpcsa-{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "xb") as file:
            with contextlib.suppress(OSError):
                shutil.copymode(target, temporary)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def _check_magic(kind: str, found: bytes) -> None:
    if found != _MAGIC:
        raise ValueError(
            f"not a stored {kind}: expected it to start with {_MAGIC!r}, found {found!r}"
        )


def _kind(number: int) -> str | None:
    return _KINDS[number] if number < len(_KINDS) else None
