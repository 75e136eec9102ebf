"""Taking Arrow arrays apart and putting them together, with every value kept."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.arrow.types import (
    inner_type,
    value_type,
)


def decoded(column: pa.Array) -> pa.Array:
    """The same values without a dictionary, runs or views, which few Arrow functions accept."""
    if pa.types.is_dictionary(column.type):
        return decoded(column.dictionary).take(column.indices)
    if pa.types.is_run_end_encoded(column.type) and (found := value_positions(column)):
        return decoded(found[0][0]).take(found[1])
    if column.type == pa.string_view():
        return column.cast(pa.large_string())
    return column.cast(pa.large_binary()) if column.type == pa.binary_view() else column


def text_lengths(text: pa.Array) -> NDArray[Any]:
    """The bytes in each string. Under a null the number is arbitrary."""
    if text.type == pa.string_view():
        return buffers.buffer(text, 1, np.int32)[4 * text.offset :: 4][: len(text)]
    offsets = buffers.buffer(text, 1, np.int32 if text.type == pa.string() else np.int64)
    return np.diff(offsets[text.offset :][: len(text) + 1])


def true_mask(condition: pa.Array) -> NDArray[np.bool_]:
    """Where a boolean array is true, and so not null."""
    valid = buffers.validity(condition)
    return buffers.bits(condition, 1) if valid is None else buffers.bits(condition, 1) & valid


def filter_rows(array: pa.Array, rows: NDArray[np.bool_]) -> pa.Array:
    """`filter`, which given a NumPy mask would import pandas."""
    if rows.all():
        return array
    bits = pa.py_buffer(np.packbits(rows, bitorder="little"))
    return array.filter(pa.Array.from_buffers(pa.bool_(), len(rows), [None, bits]))


def interleave(which: NDArray[Any], members: Sequence[pa.Array]) -> pa.Array:
    """One array, whose each row is the next value of the member that `which` names.

    If the members differ in type it is a union, since no one type may hold them all.

    >>> interleave(np.array([0, 1, 0]), [pa.array([1, 2]), pa.array(["a"])]).to_pylist()
    [1, 'a', 2]
    """
    used = [member for member in members if len(member)] or members[:1]
    if len(used) == 1:
        return used[0]
    places = np.empty(len(which), np.int64)
    places[np.argsort(which, kind="stable")] = np.arange(len(which))
    if all(member.type == used[0].type for member in used):
        return pa.concat_arrays(used).take(places)
    which = which.astype(np.int8)
    within = places - np.cumsum([0, *map(len, members)])[which]
    return pa.UnionArray.from_dense(pa.array(which), pa.array(within, pa.int32()), list(members))


def replace_rows(array: pa.Array, rows: NDArray[np.bool_], values: pa.Array) -> pa.Array:
    """The array with other values, of any type, in these rows."""
    return interleave(rows, [filter_rows(array, ~rows), values]) if rows.any() else array


def map_leaves(
    array: pa.Array,
    convert: Callable[[pa.Array, pa.DataType | None], pa.Array],
    like: pa.DataType | None = None,
) -> pa.Array:
    """Convert the plain values at every depth, each with the type that `like` has in that place."""
    array, like = decoded(array), None if like is None else value_type(like)
    own = array.type
    if pa.types.is_union(own) and (found := value_positions(array)):
        members, positions = found
        starts, which = np.cumsum([0, *map(len, members)]), union_members(array)[1]
        taken = [decoded(x).take(positions[which == n] - starts[n]) for n, x in enumerate(members)]
        return interleave(which, [map_leaves(member, convert, like) for member in taken])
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
        offsets = buffers.buffer(array, 1, np.int32)[array.offset :][: len(array) + 1]
        names, values = struct_fields(array.values[offsets[0] : offsets[-1]])
        names = map_leaves(names, convert, getattr(like, "key_type", None))
        values = map_leaves(values, convert, getattr(like, "item_type", None))
        return pa.MapArray.from_arrays(offsets - offsets[0], names, values, mask=nulls)
    import pyarrow.compute as pc

    offsets = np.append(0, np.cumsum(pc.list_value_length(array).fill_null(0).to_numpy()))
    items = map_leaves(array.flatten(), convert, inner_type(like))
    return pa.LargeListArray.from_arrays(offsets.astype(np.int64), items, mask=nulls)


# Arrow's ways of holding values at one remove: dictionaries, runs, unions and extensions.


ValuePositions = tuple[list[pa.Array], NDArray[Any]]
"""Arrays, and where each row's value lies when they are put end to end."""


def value_positions(array: pa.Array) -> ValuePositions | None:
    """Where a dictionary, a run-end encoded array or a union keeps its values; else None.

    The position under a dictionary's null is arbitrary.
    """
    kind = array.type
    if pa.types.is_dictionary(kind):
        codes = buffers.plain_numbers(array.indices)
        assert codes is not None
        return [array.dictionary], codes
    if pa.types.is_run_end_encoded(kind):
        first, runs = array.find_physical_offset(), array.find_physical_length()
        ends = buffers.plain_numbers(array.run_ends.slice(first, runs))
        assert ends is not None
        lengths = np.diff(np.minimum(ends.astype(np.int64) - array.offset, len(array)), prepend=0)
        return [array.values.slice(first, runs)], np.repeat(np.arange(runs), lengths)
    if not pa.types.is_union(kind):
        return None
    members, which = union_members(array)
    starts = np.cumsum([0, *map(len, members)])
    if kind.mode == "sparse":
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
    """A union's members, and the number of the one that holds each row."""
    numbers = np.zeros(128, np.int8)
    numbers[union.type.type_codes] = range(union.type.num_fields)
    members = [union.field(number) for number in range(union.type.num_fields)]
    return members, numbers[buffers.numbers(union, np.int8)]


def struct_fields(struct: pa.Array) -> list[pa.Array]:
    """A struct's fields, null where it is. Arrow aborts if asked that of a union or of runs."""
    types = [field.type for field in struct.type]
    if any(pa.types.is_union(kind) or pa.types.is_run_end_encoded(kind) for kind in types):
        return list(map(struct.field, range(len(types))))
    return struct.flatten()


Positions = NDArray[np.int64]

Chunks = list[pa.Array]

_FEW = 64  # cells, which are quicker to cut out than their whole batch is to decode


def take(array: pa.Array, rows: Positions) -> pa.Array:
    """A copy of these cells, with no dictionary, runs or views at any depth."""
    name = str(array.type)
    if name.endswith("_view") and 0 < len(rows) <= _FEW:
        return decoded(pa.concat_arrays([array.slice(row, 1) for row in rows.tolist()]))
    if re.search(r"_view\b|dictionary<|run_end_encoded<", name):
        array = map_leaves(array, lambda leaf, _: leaf)
    return array.take(numbers_array(rows))


def take_from_chunks(pieces: Chunks, rows: Positions) -> Chunks:
    """The cells at these places, which never fall, among the pieces laid end to end."""
    starts = np.cumsum([0, *map(len, pieces)])
    shares = np.split(rows, np.searchsorted(rows, starts[1:-1]))
    return [
        piece.take(numbers_array(share - start))
        for piece, share, start in zip(pieces, shares, starts, strict=False)
        if len(share)
    ]
