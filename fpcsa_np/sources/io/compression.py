"""Recognizes compressed content by its magic bytes, and decompresses it."""

import importlib
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

import pyarrow as pa

from fpcsa_np.errors import AccuracyWarning, warn

MAGIC_BYTES = 16
"""How many of a file's first bytes tell its codec or its binary format."""

_CODEC_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # a frame, or a skippable one
    "bz2": rb"BZh[1-9](?:1AY&SY|\x17rE8P)",  # a block, or the end of an empty stream
    "lz4": rb"\x04\x22\x4d\x18",
    "xz": rb"\xfd7zXZ\0",
}
# These codecs' own tools accept zeros after the data, which tapes and block devices add. Arrow
# refuses them, and Python's `LZMAFile` drops whatever follows them in silence.
_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "gzip": lambda: zlib.decompressobj(16 + zlib.MAX_WBITS),
    "bz2": lambda: importlib.import_module("bz2").BZ2Decompressor(),  # some Pythons lack it
    "xz": lzma.LZMADecompressor,
}
_READ_BYTES = 1 << 18
_MAX_PIECE_BYTES = 1 << 22


def codec_of(magic: bytes) -> str | None:
    """Return the codec of content that starts with these bytes, or None if it is not compressed."""
    return next((name for name, pattern in _CODEC_MAGIC.items() if re.match(pattern, magic)), None)


def decompressing(stream: IO[bytes], codec: str, name: str) -> IO[bytes]:
    """Return the decompressed stream, which closes `stream`. Damage comes out as OSError."""
    if codec not in _DECOMPRESSORS:
        return pa.CompressedInputStream(stream, codec)
    return io.BufferedReader(_Decompressed(_pieces(stream, codec, name), stream))


def _pieces(stream: IO[bytes], codec: str, name: str) -> Iterator[bytes]:
    """Decompress a series of members, as `cat` joins them, each of which zeros may follow."""
    data = b""
    while data := _after_zeros(data, stream):
        if len(data) < MAGIC_BYTES:
            data += stream.read(_READ_BYTES)
        if codec_of(data) != codec:
            problem = f"something else follows its {codec} data"
            if codec != "xz":
                raise OSError(problem)
            warn(f"{name}: {problem}, and is left out", AccuracyWarning)
            return
        member = _DECOMPRESSORS[codec]()
        while True:
            piece = member.decompress(data, _MAX_PIECE_BYTES)
            yield piece
            if member.eof:
                break
            # zlib hands back the input that it has not got to, and the others keep it.
            data = getattr(member, "unconsumed_tail", b"")
            if len(piece) < _MAX_PIECE_BYTES and not (data := data + stream.read(_READ_BYTES)):
                raise OSError(f"its {codec} data is cut short")
        data = member.unused_data


def _after_zeros(data: bytes, stream: IO[bytes]) -> bytes:
    """Skip the zeros that start `data` and then the stream. The result is empty only at the end."""
    while not (data := data.lstrip(b"\0")):
        if not (data := stream.read(_READ_BYTES)):
            break
    return data


class _Decompressed(io.RawIOBase):
    """A stream of the pieces that come from `compressed`."""

    def __init__(self, pieces: Iterator[bytes], compressed: IO[bytes]) -> None:
        self._pieces, self._compressed = filter(None, pieces), compressed
        self._piece = io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if size := self._piece.readinto(buffer):
            return size
        try:
            self._piece = io.BytesIO(next(self._pieces, b""))
        except (lzma.LZMAError, zlib.error) as error:
            raise OSError(str(error)) from error
        return self._piece.readinto(buffer)

    def close(self) -> None:
        self._compressed.close()
        super().close()
