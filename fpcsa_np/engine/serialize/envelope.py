"""The envelope around every stored object, and the base class that saves and loads one.

    +---------+---------+------+- - - - -+--------+
    | "FPCS"  | version | kind | payload | CRC-32 |
    | 4 bytes | 1       | 1    |         | 4      |
    +---------+---------+------+- - - - -+--------+

The *kind* says what sort of object the *payload* holds. The checksum is zlib's, little-endian, over
all that precedes it. docs/format.md has the rest.
"""

import io
import os
import zlib
from abc import abstractmethod
from typing import Any, ClassVar, Self

from fpcsa_np.base.files import replacing
from fpcsa_np.base.typing import StrPath

VERSION = 1
_MAGIC = b"FPCS"
_KINDS = (
    "sketch",
    "snapshot",
    "key sketch",
    "set of groups",
    "snapshot with keys",
    "key sketch with key bytes",
    "snapshot with key bytes",
)
KEY_SKETCHES = _KINDS[2], _KINDS[5]
SNAPSHOTS = _KINDS[1], _KINDS[4], _KINDS[6]
_HEAD, _TAIL = 6, 4  # bytes before and after the payload


class Stored:
    """Provides `to_bytes`, `from_bytes`, `save`, `load` and pickling.

    A subclass names the kinds that it is stored as, and writes and reads their payloads. This class
    has no metaclass, so that a user's subclass of Sketch may have any.
    """

    _STORED_AS: ClassVar[tuple[str, ...]]

    def _kind(self) -> str:
        """Return the kind, among `_STORED_AS`, that this object is stored as."""
        return self._STORED_AS[0]

    @abstractmethod
    def _payload(self) -> bytes: ...

    @classmethod
    @abstractmethod
    def _from_payload(cls, data: memoryview, kind: str) -> Self: ...

    def to_bytes(self) -> bytes:
        """Serialize to bytes, in the format that docs/format.md describes.

        >>> import fpcsa_np as fp
        >>> len(fp.Sketch().to_bytes())
        42
        """
        return add_envelope(self._kind(), self._payload())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Load what `to_bytes` returned. Raises a ValueError if the bytes are damaged.

        >>> import fpcsa_np as fp
        >>> fp.Sketch.from_bytes(fp.Sketch(m=64).to_bytes()).m
        64
        """
        kind = kind_in_envelope(data)
        if kind is None or kind not in cls._STORED_AS:
            kind = cls._STORED_AS[0]  # for the error, which says what was found instead
        return cls._from_payload(remove_envelope(kind, data), kind)

    def save(self, path: StrPath) -> None:
        """Write `to_bytes` to a file, which is replaced whole or not at all.

        >>> import fpcsa_np as fp
        >>> fp.Sketch(seed=5).save("empty.fpcsa")
        >>> fp.Sketch.load("empty.fpcsa").seed
        5
        """
        data = self.to_bytes()
        with replacing(path) as file:
            file.write(data)

    @classmethod
    def load(cls, path: StrPath) -> Self:
        """Read a file that `save` wrote."""
        return cls.from_bytes(_read_file(cls._STORED_AS[0], path))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)


def add_envelope(kind: str, payload: bytes) -> bytes:
    """Put a payload in its envelope."""
    data = _MAGIC + bytes([VERSION, _KINDS.index(kind)]) + payload
    return data + zlib.crc32(data).to_bytes(_TAIL, "little")


def remove_envelope(kind: str, data: object) -> memoryview:
    """Return the payload. Raise unless the envelope is intact and holds this kind of object."""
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
    actual_kind = _kind_name(view[5]) or f"kind numbered {view[5]}"
    if actual_kind != kind:
        raise ValueError(f"expected a {kind}, found a {actual_kind}")
    return view[_HEAD:-_TAIL]


def stored_kind(path: StrPath) -> str | None:
    """Return the kind in a file's envelope, or None if it is not a regular file that has one."""
    if not os.path.isfile(path):
        return None
    with open(path, "rb") as file:
        return kind_in_envelope(file.read(_HEAD))


def kind_in_envelope(data: object) -> str | None:
    """Return the kind in the envelope that `data` starts with, or None if it has none."""
    head = bytes(data[:_HEAD]) if isinstance(data, bytes | bytearray | memoryview) else b""
    return _kind_name(head[5]) if len(head) == _HEAD and head.startswith(_MAGIC) else None


def _read_file(kind: str, path: StrPath) -> bytes:
    """Read a whole file. The magic bytes come first, so a large wrong file is refused unread."""
    with io.FileIO(os.fspath(path)) as raw, io.BufferedReader(raw) as file:
        magic = file.read(len(_MAGIC))
        _check_magic(kind, magic)
        if not file.seekable():
            return magic + file.read()
        raw.seek(0)  # Joining the parts, as the buffer would too, copies the whole file.
        return raw.readall()


def _check_magic(kind: str, magic: bytes) -> None:
    if magic != _MAGIC:
        raise ValueError(
            f"not a stored {kind}: expected it to start with {_MAGIC!r}, found {magic!r}"
        )


def _kind_name(number: int) -> str | None:
    return _KINDS[number] if number < len(_KINDS) else None
