"""Hashes and serializes a table's values, by the key rules extended to lists, structs and maps."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.arrays import list_items, map_entries, struct_fields
from fpcsa_np.kernels import compound
from fpcsa_np.kernels.stack import hash_weights
from fpcsa_np.keys import encode_column, with_nulls
from fpcsa_np.keys.from_arrow import encode_indirect
from fpcsa_np.keys.primitives import Keys, chain
from fpcsa_np.keys.serializer import References, Serializer


def hash_values(array: pa.Array) -> Keys:
    """Return the 64-bit hash of each value. Null has a hash too."""
    if not len(array):
        return np.empty(0, np.uint64)
    if indirect := encode_indirect(array, lambda values: (hash_values(values), None)):
        keys = indirect[0]
    elif pa.types.is_map(array.type):
        keys = _maps(array)
    elif pa.types.is_struct(array.type):
        keys = _structs(array)
    elif _has_lists(array):
        keys = np.empty(len(array), np.uint64)
        offsets, items = list_items(array)
        compound.chain_runs(offsets, hash_values(items), np.uint64(compound.LIST), keys)
    else:
        return with_nulls(encode_column(array))
    return with_nulls((keys, buffers.validity(array)))


def serialize_values(array: pa.Array, serializer: Serializer) -> References:
    """Serialize each value, so that two have the same bytes if `hash_values` finds them equal."""

    def inner(values: pa.Array) -> References:
        return serialize_values(values, serializer)

    if not len(array):
        return np.empty(0, np.uint64)
    if indirect := encode_indirect(array, lambda values: (inner(values), None)):
        references = indirect[0]
    elif pa.types.is_map(array.type):
        references = _serialize_maps(array, serializer)
    elif pa.types.is_struct(array.type):
        references = _serialize_structs(array, serializer)
    elif _has_lists(array):
        offsets, items = list_items(array)
        references = serializer.chain_runs(compound.LIST, offsets, inner(items))
    else:
        return serializer.with_nulls(encode_column(array, serializer))
    return serializer.with_nulls((references, buffers.validity(array)))


def _has_lists(array: pa.Array) -> bool:
    return hasattr(array, "value_lengths") or pa.types.is_fixed_size_list(array.type)


def hash_rows(columns: list[Keys], length: int) -> Keys:
    """Combine the columns' hashes into one for each row, as for a key of several columns."""
    return columns[0] if len(columns) == 1 else chain(compound.COLUMNS, columns, length)


def sum_of_rows(keys: Keys, rests: Keys) -> int:
    """Return the sum, modulo 2^64, of `hash_rows([keys, rests])`, with no array in between."""
    return int(compound.sum_pair_chains(keys, rests, np.uint64(compound.COLUMNS)))


def weights(keys: Keys) -> NDArray[np.int64]:
    """Derive an update value from each hash: an odd number below 2^30 in size.

    Two of them differ by an even number below 2p, so they are equal mod p only if they are equal.
    """
    values = np.empty(len(keys), np.int64)
    hash_weights(keys, values)
    return values


def _structs(array: pa.Array) -> Keys:
    """Hash each struct as the sum of the hashes of its (name, value) pairs.

    Null struct fields are left out, so adding one to the type changes only the rows that use it.
    """
    total = np.zeros(len(array), np.uint64)
    for name_hash, field in zip(
        encode_column(array.type.names)[0], struct_fields(array), strict=True
    ):
        hashes = hash_values(field)
        entry_hashes = hash_rows([np.full(len(array), name_hash), hashes], len(array))
        total += entry_hashes * (hashes != compound.NULL)
    return chain(compound.ENTRIES, [total], len(array))


def _maps(array: pa.Array) -> Keys:
    """Hash each map as the sum of its entries' hashes, so that their order does not matter."""
    offsets, names, values = map_entries(array)
    sums = np.zeros(len(names) + 1, np.uint64)
    np.cumsum(hash_rows([hash_values(names), hash_values(values)], len(names)), out=sums[1:])
    return chain(compound.ENTRIES, [np.diff(sums[offsets])], len(array))


def _serialize_structs(array: pa.Array, serializer: Serializer) -> References:
    """Serialize each struct as the map of its fields that are not null."""
    names, fields = array.type.names, struct_fields(array)
    entries = np.empty((len(array), len(names), 2), np.uint64)
    for position, i in enumerate(np.argsort(encode_column(names)[0], kind="stable")):
        entries[:, position, 0] = encode_column([names[i]], serializer)[0]
        entries[:, position, 1] = serialize_values(fields[i], serializer)
    present = entries[:, :, 1] != serializer.null
    offsets = np.append(0, np.cumsum(present.sum(axis=1)))
    return serializer.chain_runs(compound.ENTRIES, 2 * offsets, entries[present].ravel())


def _serialize_maps(array: pa.Array, serializer: Serializer) -> References:
    """Serialize each map's entries, in the order of their names' hashes and then their values'."""
    offsets, names, values = map_entries(array)
    rows = np.arange(len(array)).repeat(np.diff(offsets))
    order = np.lexsort([hash_values(values), hash_values(names), rows])
    entries = np.stack([serialize_values(part, serializer) for part in (names, values)], axis=1)
    doubled = 2 * offsets.astype(np.int64)
    return serializer.chain_runs(compound.ENTRIES, doubled, entries[order].ravel())
