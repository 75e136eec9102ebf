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
    for given in inputs:
        _check_not_read(path, given)


def _check_not_read(path: str, given: str) -> None:
    """Refuse a path that leads to any of the files behind an input, by whatever links."""
    from fpcsa_np.sources.local_files import files_behind, is_standard_input, journals_of
    from fpcsa_np.sources.opening import name_of

    target = os.path.realpath(path)  # the file that would be replaced
    problem = f"cannot write {path}: it is also an input"
    if _is_same_file(target, given):
        raise ValueError(problem)
    if given == "-":
        is_read = is_standard_input(target)
    else:
        # A journal may come into being at any time, and SQLite deletes what it finds in its place.
        is_read = target in journals_of(given) or (
            os.path.exists(target) and any(_is_same_file(target, f) for f in files_behind(given))
        )
    if is_read:
        raise ValueError(f"{problem}, read through {name_of(given)}; give the output another name")


def _is_same_file(a: str, b: str) -> bool:
    return os.path.exists(a) and os.path.exists(b) and os.path.samefile(a, b)
