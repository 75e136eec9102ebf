"""Loads and merges stored objects whose kind is known only from their files."""

from __future__ import annotations

import importlib
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from fpcsa_np.engine.serialize.envelope import KEY_SKETCHES, SNAPSHOTS, stored_kind

if TYPE_CHECKING:
    from fpcsa_np.keysketch import KeySketch

SKETCH = "sketch"
KEY_SKETCH = "key sketch"
GROUPS = "set of groups"

# Each kind's module and class. They are imported late, so a plain sketch does not wait for Arrow.
_CLASSES = {
    SKETCH: ("sketch", "Sketch"),
    **dict.fromkeys(KEY_SKETCHES, ("keysketch", "KeySketch")),
    GROUPS: ("groups", "GroupedSketches"),
    **dict.fromkeys(SNAPSHOTS, ("tables.snapshot", "Snapshot")),
}


def load(path: str) -> tuple[str, Any]:
    """Return the kind of object that a file holds, and the object."""
    os.stat(path)  # A missing file gets the system's own message.
    kind = stored_kind(path)
    if kind is None and os.path.isfile(path):
        raise ValueError(f"{path} is not a sketch, or anything else that this version stores")
    kind = kind or SKETCH  # A pipe cannot be looked into before it is read.
    return kind, _load_as(kind, path)


def load_key_sketch(path: str) -> KeySketch:
    """Load a key sketch, or say what the file holds in its place."""
    if os.path.isfile(path) and (kind := stored_kind(path)) not in KEY_SKETCHES:
        instead = f"a {kind}, " if kind else ""
        raise ValueError(
            f"{path} is {instead}not a key sketch; 'fpcsa count --capacity N --save' writes one"
        )
    return _load_as(KEY_SKETCH, path)


def _load_as(kind: str, path: str) -> Any:
    module, class_name = _CLASSES[kind]
    try:
        return getattr(importlib.import_module(f"fpcsa_np.{module}"), class_name).load(path)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def merge_files(added: Sequence[str], subtracted: Sequence[str]) -> tuple[str, Any]:
    """Return the files' kind, and the sum of `added` less the sum of `subtracted`.

    If a file cannot be merged with the first, the error names both.
    """
    first = added[0]
    kind, total = load(first)
    if subtracted and kind in SNAPSHOTS:
        raise ValueError(f"{first} is a snapshot, which adds but does not subtract")
    for path, sign in [(path, 1) for path in added[1:]] + [(path, -1) for path in subtracted]:
        other_kind, other = load(path)
        if type(other) is not type(total):
            raise ValueError(f"{first} is a {kind}, and {path} is a {other_kind}")
        try:
            if sign > 0:
                total += other
            else:
                total -= other
        except ValueError as error:
            raise ValueError(f"{first} and {path}: {error}") from error
    return kind, total
