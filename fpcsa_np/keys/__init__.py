"""Turns users' keys, in any container, into 64-bit keys. This is called encoding them.

The rules are in docs/keys.md. They are part of the stored format: a sketch that was saved earlier
can be updated only if every key still gets the same 64-bit key.
"""

from typing import Any

from fpcsa_np.keys.columns import Column, as_column
from fpcsa_np.keys.from_python import encode_column
from fpcsa_np.keys.primitives import Encoded, quick_keys, with_nulls

__all__ = ["Encoded", "encode", "encode_column", "key_column", "quick_keys", "with_nulls"]


def key_column(keys: Any) -> Column:
    """Return the keys as a column. A single key becomes a column of one."""
    column = as_column(keys)
    return [keys] if column is None else column


def encode(keys: Any) -> Encoded:
    """Return the 64-bit keys, and a mask that is false at nulls (None if there is no null)."""
    return encode_column(key_column(keys))
