"""Writes files atomically: a file is replaced whole or not at all."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from fpcsa_np.base.typing import StrPath


@contextlib.contextmanager
def replacing(path: StrPath) -> Iterator[BinaryIO]:
    """Open a file to write. A reader sees the old bytes or the new, never a mixture."""
    if os.path.exists(os.fspath(path)) and not os.path.isfile(path):
        with open(path, "wb") as file:  # a pipe or a device is written to, not replaced
            yield file
        return
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".fpcsa-{os.urandom(8).hex()}.tmp")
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
        with contextlib.suppress(OSError):
            temporary.unlink()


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
