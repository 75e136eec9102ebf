"""Writes files atomically: a file is replaced whole or not at all.

It also keeps track of the temporary files, so that a process that is told to end can delete them.
"""

import contextlib
import os
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from fpcsa_np.base.typing import StrPath

_temporary_files: set[Path] = set()
if hasattr(os, "register_at_fork"):
    # A child that exits must not delete what its parent is still using.
    os.register_at_fork(after_in_child=_temporary_files.clear)


@contextlib.contextmanager
def replacing(path: StrPath) -> Iterator[BinaryIO]:
    """Open a file to write. A reader sees the old bytes or the new, never a mixture."""
    if os.path.exists(os.fspath(path)) and not os.path.isfile(path):
        with open(path, "wb") as file:  # a pipe or a device is written to, not replaced
            yield file
        return
    target = Path(os.path.realpath(path))
    temporary = _temporary_name(target.parent, ".fpcsa-")
    try:
        with open(temporary, "xb") as file:
            _copy_permissions(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        if error.filename not in (None, temporary, str(temporary)):
            raise  # about some other file
        # Name the user's path, not the temporary file.
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        _remove_temporary(temporary)


@contextlib.contextmanager
def temporary_file(owner: object) -> Iterator[BinaryIO]:
    """Open a new file to write, which only this user can read. It lasts as long as `owner`."""
    import tempfile

    def open_private(name: str, flags: int) -> int:
        return os.open(name, flags, 0o600)

    path = _temporary_name(Path(tempfile.gettempdir()), "fpcsa-")
    weakref.finalize(owner, _remove_temporary, path)
    with open(str(path), "xb", opener=open_private) as file:
        yield file


def remove_temporary_files() -> None:
    """Delete every temporary file of this process, even those in use."""
    for path in _temporary_files.copy():
        _remove_temporary(path)


def _temporary_name(folder: Path, prefix: str) -> Path:
    """Choose a name, and record it before the file exists, since a signal may come at any time."""
    path = folder / f"{prefix}{os.urandom(8).hex()}.tmp"
    _temporary_files.add(path)
    return path


def _remove_temporary(path: Path) -> None:
    if path in _temporary_files:
        with contextlib.suppress(OSError):
            path.unlink()
        _temporary_files.discard(path)


def _copy_permissions(old: Path, new: Path) -> None:
    """Copy the group, the owner and the mode, each as far as this user may."""
    with contextlib.suppress(OSError):
        status = old.stat()
        if hasattr(os, "chown"):
            # The group alone goes first, since only root may change the owner.
            for owner in (-1, status.st_uid):
                with contextlib.suppress(OSError):
                    os.chown(new, owner, status.st_gid)
        new.chmod(status.st_mode)
