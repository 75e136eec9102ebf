"""Refuses an output file that cannot or must not be written, before the long work starts."""

import os
from collections.abc import Iterable

from fpcsa_np.base.reading import format_from_suffix
from fpcsa_np.engine.serialize.envelope import stored_kind


def check_stored_output(path: str, inputs: Iterable[str] = ()) -> None:
    """Check the path for a sketch, groups or a snapshot. It may replace no table and no input."""
    if path == "-":
        raise ValueError("the output is binary and needs a file name, not '-'")
    _check_path(path, inputs)
    if os.path.isfile(path) and format_from_suffix(path) and stored_kind(path) is None:
        raise ValueError(f"cannot write {path}: it would replace a table")


def check_table_output(path: str, inputs: Iterable[str]) -> None:
    """Check the path for a table. It needs a known suffix, and may replace any but an input."""
    from fpcsa_np.sources.writers import check_suffix

    check_suffix(path)
    _check_path(path, inputs)


def _check_path(path: str, inputs: Iterable[str]) -> None:
    """Refuse a folder, a file in a folder that does not exist, and any of the inputs."""
    if os.path.isdir(path):
        raise ValueError(f"cannot write {path}: it is a folder")
    folder = os.path.dirname(path) or os.curdir
    if not os.path.isdir(folder):
        raise ValueError(f"cannot write {path}: there is no folder {folder}")
    if os.path.exists(path) and any(
        os.path.exists(other) and os.path.samefile(path, other) for other in inputs
    ):
        raise ValueError(f"cannot write {path}: it is also an input")
