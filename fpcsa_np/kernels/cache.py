"""Keeps compiled kernels on disk, each variant for each CPU in a file of its own.

numba's own cache will not do. It ignores edits to functions in other files, and two processes that
add signatures to one index can each be handed the other's code. It cannot read a folder that it
cannot write, and it names its folders after the path at which the package is installed.

Here a file's name has a digest of all that the code depends on, and nothing depends on a path or a
time. The file starts with a CRC-32, since damaged machine code may load, and then count wrongly.
"""

import contextlib
import os
import tempfile
import zlib
from pathlib import Path

import numba
from numba.misc.appdirs import AppDirs

from fpcsa_np.base.files import replacing


def folders() -> list[Path]:
    """Return the folders in which to look. If NUMBA_CACHE_DIR can be written, it stands alone."""
    users = Path(AppDirs(appname="numba", appauthor=False).user_cache_dir)
    usual = [Path(__file__).parent / "__pycache__", users / "fpcsa_np"]
    if not numba.config.CACHE_DIR:  # type: ignore[attr-defined]
        return usual
    chosen = Path(numba.config.CACHE_DIR, "fpcsa_np").absolute()  # type: ignore[attr-defined]
    return [chosen] if _is_writable(chosen) else [chosen, *usual]


def writable_folder() -> Path | None:
    """Return the folder that takes new files, if there is one."""
    return next(filter(_is_writable, folders()), None)


def read(name: str) -> bytes | None:
    """Return the content of the first undamaged file of this name, if there is one."""
    for folder in folders():
        with contextlib.suppress(OSError):
            stored = (folder / name).read_bytes()
            if len(stored) > 4 and stored[:4] == _checksum(stored[4:]):
                return stored[4:]
    return None


def write(path: Path, content: bytes) -> None:
    """Store a file whole or not at all, so that other processes may read or write it meanwhile."""
    with replacing(path) as file:
        file.write(_checksum(content) + content)


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")


def _is_writable(folder: Path) -> bool:
    """Make the folder if need be, and try it: permissions do not tell of a read-only mount."""
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
