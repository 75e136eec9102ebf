"""A table's cells as 64-bit words: the key rules, extended to lists and nested structs."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from .. import arrow
from ..kernels import compound
from ..keys import encode_column, with_nulls
from ..keys.primitives import Keys, chain


def cell_keys(array: pa.Array) -> Keys:
    """One word per cell, null included."""
    if pa.types.is_map(array.type):
        entry = pa.struct([("key", array.type.key_type), ("value", array.type.item_type)])
        array = array.cast(pa.list_(entry))
    if pa.types.is_struct(array.type):
        named = sorted(zip(array.type.names, array.flatten(), strict=True), key=lambda x: x[0])
        keys = row_keys([cell_keys(field) for _, field in named], len(array))
    elif hasattr(array, "value_lengths") or pa.types.is_fixed_size_list(array.type):
        keys = _lists(array)
    else:
        return with_nulls(encode_column(array))
    return with_nulls((keys, arrow.validity(array)))


def row_keys(columns: list[Keys], length: int) -> Keys:
    """One word per row, as for a key of several columns."""
    return columns[0] if len(columns) == 1 else chain(compound.COLUMNS, columns, length)


def weights(keys: Keys) -> NDArray[np.int64]:
    """An update value for each word: an odd number below 2^30 in size.

    Two of them differ by an even number below 2p, so they are equal mod p only if they are equal.
    """
    return chain(compound.COLUMNS, [keys], len(keys)).view(np.int64) >> 33 | 1


def _lists(array: pa.Array) -> Keys:
    import pyarrow.compute as pc

    offsets = np.zeros(len(array) + 1, np.int64)
    np.cumsum(pc.list_value_length(array).fill_null(0).to_numpy(), out=offsets[1:])
    keys = np.empty(len(array), np.uint64)
    compound.chain_runs(offsets, cell_keys(array.flatten()), np.uint64(compound.LIST), keys)
    return keys
