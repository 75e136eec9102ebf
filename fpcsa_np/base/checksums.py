"""Keeps a checksum beside cache files that have none of their own.

Damaged machine code may still load, and then crash the process or count wrongly.
"""

import os
import zlib
from pathlib import Path


class CheckedFiles:
    """The files in a folder whose names contain `name`, and the file that holds their checksum."""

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
        chosen = (name for name in names if self._name in name and name.endswith(self._suffixes))
        return [self._folder / name for name in sorted(chosen)]
