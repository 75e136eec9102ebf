"""Stored objects of any kind: loading one, and adding some up."""

import importlib
import os
from collections.abc import Sequence
from typing import Any

from fpcsa_np.engine.serialize.envelope import stored_kind

# Imported when needed, since a plain sketch should not wait for Arrow.
_CLASSES = {
    "sketch": ("sketch", "Sketch"),
    "key sketch": ("keysketch", "KeySketch"),
    "set of groups": ("groups", "GroupedSketches"),
    "snapshot": ("tables.snapshot", "Snapshot"),
    "snapshot with keys": ("tables.snapshot", "Snapshot"),
}


def load(path: str) -> tuple[str, Any]:
    """The kind that a file holds, and the object."""
    os.stat(path)
    kind = stored_kind(path)
    if kind is None and os.path.isfile(path):
        raise ValueError(f"{path} is not a sketch, or anything else that this version stores")
    kind = kind or "sketch"  # a pipe, which cannot be looked into first
    module, name = _CLASSES[kind]
    try:
        return kind, getattr(importlib.import_module(f"fpcsa_np.{module}"), name).load(path)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def merged(added: Sequence[str], subtracted: Sequence[str]) -> tuple[str, Any]:
    """The kind of these files, and their sum. A mismatch names the two files."""
    kind, total = load(added[0])
    if subtracted and kind.startswith("snapshot"):
        raise ValueError(f"{added[0]} is a snapshot, which adds but does not subtract")
    for path, sign in [(path, 1) for path in added[1:]] + [(path, -1) for path in subtracted]:
        other_kind, other = load(path)
        if type(other) is not type(total):
            raise ValueError(f"{added[0]} is a {kind}, and {path} is a {other_kind}")
        try:
            if sign > 0:
                total += other
            else:
                total -= other
        except ValueError as error:
            raise ValueError(f"{added[0]} and {path}: {error}") from error
    return kind, total
