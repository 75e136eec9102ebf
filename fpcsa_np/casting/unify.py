"""A column's cells, picked from batches that may differ in type, and put together again.

Arrays are built from buffers here, because `pa.array` imports pandas.
"""

import contextlib
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow.arrays import Chunks
from fpcsa_np.arrow.types import is_text
from fpcsa_np.casting.logical_types import (
    FLOATS,
    INSTANTS,
    TEXTS,
    without_zone,
)
from fpcsa_np.keys.rows import value_keys

_LARGER = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
_LARGER |= {pa.string(): pa.large_string(), pa.binary(): pa.large_binary()}


def concatenate(pieces: Chunks, declared: Sequence[pa.DataType]) -> pa.Array | None:
    """One array, of a declared type where that changes no value; None if no type holds all."""
    if sum(piece.nbytes for piece in pieces) >= 2**31:
        declared = [_LARGER.get(type_, type_) for type_ in declared]
    declared = [_LARGER[type_] if str(type_).endswith("_view") else type_ for type_ in declared]
    found = [piece.type for piece in pieces]
    for type_ in (*_candidates(declared), *_candidates(found), pa.null()):
        with contextlib.suppress(pa.ArrowException, TypeError):
            return pa.concat_arrays([pa.nulls(0, type_), *(_cast(x, type_) for x in pieces)])
    return None


def _candidates(types: Sequence[pa.DataType]) -> Iterator[pa.DataType]:
    unfit = r"^null$|_view\b|dictionary<|run_end_encoded<|_union<"
    types = [type_ for type_ in types if not re.search(unfit, str(type_))]
    types = list({str(type_): type_ for type_ in types}.values())
    if len(types) > 1:
        schemas = [pa.schema([("cell", type_)]) for type_ in types]
        with contextlib.suppress(pa.ArrowException):
            yield pa.unify_schemas(schemas, promote_options="permissive").types[0]
    yield from types


def _cast(piece: pa.Array, type_: pa.DataType) -> pa.Array:
    if piece.type == type_:
        return piece
    if piece.null_count == len(piece):
        return pa.nulls(len(piece), type_)
    cast = piece.cast(type_)
    if not np.array_equal(value_keys(cast), value_keys(piece)):
        raise TypeError(f"{type_} does not hold these values")
    return cast


_FAMILIES = [
    FLOATS | {"boolean", "integer", "decimal"},
    TEXTS | {"bytes", "uuid", "integer"},
    INSTANTS,
    {"time"},
    {"duration"},
    {"nested"},
]


def comparable(a: str, b: str) -> bool:
    """Whether equal cells of these kinds have equal keys."""
    bases = {without_zone(a), without_zone(b)}
    return bool(bases & {"null", "mixed"}) or any(bases <= family for family in _FAMILIES)


def common_type(a: pa.DataType, b: pa.DataType) -> pa.DataType | None:
    """A type for the values of both, if there is one. A checked cast to it changes no value."""
    if a == b:
        return a
    a, b = (t.value_type if pa.types.is_dictionary(t) else t for t in (a, b))
    if any(map(is_text, (a, b))):
        fitting = (is_text(t) or pa.types.is_integer(t) for t in (a, b))
        return pa.string() if all(fitting) else None
    if any(map(pa.types.is_decimal, (a, b))) and any(map(pa.types.is_floating, (a, b))):
        return None
    try:
        both = [pa.schema({"x": a}), pa.schema({"x": b})]
        return pa.unify_schemas(both, promote_options="permissive").field(0).type
    except pa.ArrowException:
        return None
