"""Selects from Arrow arrays, takes them apart and recombines them. No value ever changes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.buffers import Mask
from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.arrow.types import contains, inner_type, is_encoded, value_type

Positions = NDArray[np.int64]
"""Row numbers."""

Chunks = list[pa.Array]
"""One column in several arrays. Unlike a ChunkedArray's, they may differ in type."""

_FEW_ROWS = 64  # quicker to slice out of an array of views than the whole array is to decode


def decoded(column: pa.Array) -> pa.Array:
    """Return the same values without a dictionary, runs or views at the top level."""
    if pa.types.is_dictionary(column.type):
        return decoded(column.dictionary).take(column.indices)
    if pa.types.is_run_end_encoded(column.type) and (located := value_positions(column)):
        (values,), positions = located
        return decoded(values).take(positions)
    if column.type == pa.string_view():
        return column.cast(pa.large_string())
    return column.cast(pa.large_binary()) if column.type == pa.binary_view() else column


def text_lengths(text: pa.Array) -> NDArray[Any]:
    """Return the number of bytes in each string. Under a null it is arbitrary."""
    if text.type in (pa.string_view(), pa.binary_view()):
        return buffers.buffer(text, 1, np.int32)[4 * text.offset :: 4][: len(text)]
    return np.diff(buffers.offsets_of(text))


def true_mask(condition: pa.Array) -> Mask:
    """Convert a boolean array to NumPy, with false for null."""
    valid = buffers.validity(condition)
    return buffers.bits(condition, 1) if valid is None else buffers.bits(condition, 1) & valid


def filter_rows(array: pa.Array, rows: Mask) -> pa.Array:
    """Keep the rows where the mask is true."""
    return array if rows.all() else array.filter(numbers_array(rows))


def take(array: pa.Array, rows: Positions) -> pa.Array:
    """Copy these rows into an array that has no dictionary, runs or views at any depth."""
    if array.type in (pa.string_view(), pa.binary_view()) and 0 < len(rows) <= _FEW_ROWS:
        return decoded(pa.concat_arrays([array.slice(row, 1) for row in rows.tolist()]))
    if contains(array.type, is_encoded):
        array = map_leaves(array, lambda leaf, _: leaf)
    return array.take(numbers_array(rows))


def take_from_chunks(chunks: Chunks, rows: Positions) -> Chunks:
    """Select rows of the chunks laid end to end. The row numbers must be sorted."""
    starts = np.cumsum([0, *map(len, chunks)])
    rows_by_chunk = np.split(rows, np.searchsorted(rows, starts[1:-1]))
    return [
        chunk.take(numbers_array(own_rows - start))
        for chunk, own_rows, start in zip(chunks, rows_by_chunk, starts, strict=False)
        if len(own_rows)
    ]


def interleave(which: NDArray[Any], members: Sequence[pa.Array]) -> pa.Array:
    """Merge arrays into one: row i is the next unused value of `members[which[i]]`.

    If the members differ in type the result is a union, since no one type may hold them all.

    >>> interleave(np.array([0, 1, 0]), [pa.array([1, 2]), pa.array(["a"])]).to_pylist()
    [1, 'a', 2]
    """
    used = [member for member in members if len(member)] or members[:1]
    if len(used) == 1:
        return used[0]
    positions = np.empty(len(which), np.int64)
    positions[np.argsort(which, kind="stable")] = np.arange(len(which))
    if all(member.type == used[0].type for member in used):
        return pa.concat_arrays(used).take(numbers_array(positions))
    which = which.astype(np.int8)
    within = (positions - np.cumsum([0, *map(len, members)])[which]).astype(np.int32)
    return pa.UnionArray.from_dense(numbers_array(which), numbers_array(within), list(members))


def replace_rows(array: pa.Array, rows: Mask, values: pa.Array) -> pa.Array:
    """Put `values`, which may be of any type, in the rows where the mask is true."""
    return interleave(rows, [filter_rows(array, ~rows), values]) if rows.any() else array


def map_leaves(
    array: pa.Array,
    convert: Callable[[pa.Array, pa.DataType | None], pa.Array],
    like: pa.DataType | None = None,
) -> pa.Array:
    """Apply `convert` to every flat array inside lists, structs, maps and unions.

    It is also given the type that `like` has at the same place, or None if it has none there.
    """
    array, like = decoded(array), None if like is None else value_type(like)
    own = array.type
    if pa.types.is_union(own) and (located := value_positions(array)):
        members, positions = located
        starts, which = np.cumsum([0, *map(len, members)]), union_members(array)[1]
        used = [decoded(x).take(positions[which == n] - starts[n]) for n, x in enumerate(members)]
        return interleave(which, [map_leaves(member, convert, like) for member in used])
    if not pa.types.is_nested(own):
        return convert(array, like)
    if not len(array) or not own.num_fields:
        return array
    nulls = array.is_null()
    if pa.types.is_struct(own):
        fields = [
            map_leaves(values, convert, inner_type(like, name))
            for name, values in zip(own.names, struct_fields(array), strict=True)
        ]
        return pa.StructArray.from_arrays(fields, own.names, mask=nulls)
    if pa.types.is_map(own):
        offsets, names, values = map_entries(array)
        names = map_leaves(names, convert, getattr(like, "key_type", None))
        values = map_leaves(values, convert, getattr(like, "item_type", None))
        return pa.MapArray.from_arrays(offsets, names, values, mask=nulls)
    starts, items = list_items(array)
    items = map_leaves(items, convert, inner_type(like))
    return pa.LargeListArray.from_arrays(starts, items, mask=nulls)


def list_items(lists: pa.Array) -> tuple[NDArray[np.int64], pa.Array]:
    """Take lists apart into offsets that start at 0, and their items laid end to end."""
    import pyarrow.compute as pc

    offsets = np.zeros(len(lists) + 1, np.int64)
    np.cumsum(pc.list_value_length(lists).fill_null(0).to_numpy(), out=offsets[1:])
    # With no items `flatten` builds an empty array, which it cannot do for every extension type.
    return offsets, lists.flatten() if offsets[-1] else lists.values[:0]


def map_entries(maps: pa.Array) -> tuple[NDArray[np.int32], pa.Array, pa.Array]:
    """Take maps apart into offsets that start at 0, the entries' names and their values."""
    offsets = buffers.offsets_of(maps)
    names, values = struct_fields(maps.values[offsets[0] : offsets[-1]])
    return offsets - offsets[0], names, values


def struct_fields(struct: pa.Array) -> list[pa.Array]:
    """Return a struct's fields, each null wherever the struct is.

    Arrow aborts if asked to add those nulls to a union or to runs, so then none are added.
    """
    types = [field.type for field in struct.type]
    if any(pa.types.is_union(type_) or pa.types.is_run_end_encoded(type_) for type_ in types):
        return list(map(struct.field, range(len(types))))
    return struct.flatten()


def value_positions(array: pa.Array) -> tuple[list[pa.Array], NDArray[Any]] | None:
    """Find where a dictionary, a run-end encoded array or a union keeps its values.

    Returns:
        The arrays that hold the values, and the position of each row's value when those are laid
        end to end; under a dictionary's null it is arbitrary. None for any other type.
    """
    type_ = array.type
    if pa.types.is_dictionary(type_):
        return [array.dictionary], buffers.integers(array.indices)
    if pa.types.is_run_end_encoded(type_):
        first, runs = array.find_physical_offset(), array.find_physical_length()
        ends = buffers.integers(array.run_ends.slice(first, runs))
        lengths = np.diff(np.minimum(ends.astype(np.int64) - array.offset, len(array)), prepend=0)
        return [array.values.slice(first, runs)], np.repeat(np.arange(runs), lengths)
    if not pa.types.is_union(type_):
        return None
    members, which = union_members(array)
    starts = np.cumsum([0, *map(len, members)])
    if type_.mode == "sparse":
        return members, starts[which] + np.arange(len(array))
    within = buffers.buffer(array, 2, np.int32)[array.offset :][: len(array)].astype(np.int64)
    for number, member in enumerate(members):
        # A slice of a dense union still has all of every member.
        own = within[rows := which == number]
        low, high = (int(own.min()), int(own.max()) + 1) if len(own) else (0, 0)
        members[number], starts[number + 1] = member[low:high], starts[number] + high - low
        within[rows] += starts[number] - low
    return members, within


def union_members(union: pa.Array) -> tuple[list[pa.Array], NDArray[np.int8]]:
    """Return a union's members, and for each row the index of the member that holds it."""
    indices = np.zeros(128, np.int8)
    indices[union.type.type_codes] = range(union.type.num_fields)
    members = [union.field(index) for index in range(union.type.num_fields)]
    return members, indices[buffers.numbers(union, np.int8)]
