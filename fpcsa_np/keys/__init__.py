"""Any container to 64-bit keys, by the rules in docs/keys.md, which are part of the format."""

from typing import Any

from fpcsa_np.keys.columns import Column, as_column
from fpcsa_np.keys.from_python import encode_column
from fpcsa_np.keys.primitives import Encoded, quick_keys, with_nulls

__all__ = ["Encoded", "encode", "encode_column", "key_column", "quick_keys", "with_nulls"]


def key_column(keys: Any) -> Column:
    """The keys as a column; a single key is a column of one."""
    column = as_column(keys)
    return [keys] if column is None else column


def encode(keys: Any) -> Encoded:
    """The 64-bit keys, and a mask that is False at nulls (None if there are none)."""
    return encode_column(key_column(keys))
