"""Keeps a checksum beside cache files that have none of their own.

Damaged machine code may still load, and then crash the process or count wrongly.
"""

import os
import zlib
from pathlib import Path


class CheckedFiles:
    """The files in a folder that numba names after `name`, and the file with their checksum.

    numba calls them "module.name-line.…". The dot and the hyphen are matched too, or the files of
    `few_text_keys` would pass for those of `text_keys`, and each would keep deleting the other's.
    """

    def __init__(self, folder: str, name: str, suffixes: tuple[str, ...]) -> None:
        self._folder, self._name, self._suffixes = Path(folder), name, suffixes
        self._checksum_file = self._folder / f"{name}.crc"

    def are_intact(self) -> bool:
        """Whether the files are as they were when `write_checksum` was last called."""
        try:
            return self._checksum_file.read_bytes() == self._checksum()
        except OSError:
            return False

    def write_checksum(self) -> None:
        """Vouch for the files as they are."""
        self._checksum_file.write_bytes(self._checksum())

    def remove(self) -> None:
        """Delete the files, so that they are written afresh."""
        for path in self._paths():
            path.unlink(missing_ok=True)

    def _checksum(self) -> bytes:
        return b" ".join(b"%08x" % zlib.crc32(path.read_bytes()) for path in self._paths())

    def _paths(self) -> list[Path]:
        names = os.listdir(self._folder) if self._folder.is_dir() else []
        infix = f".{self._name}-"
        chosen = (name for name in names if infix in name and name.endswith(self._suffixes))
        return [self._folder / name for name in sorted(chosen)]
