"""The three questions that are asked of two types, and the exact cast.

- `comparable`: can a diff compare a column of one with a column of the other?
- `common_type` and `common_logical_type`: which type holds the values of both?
- `same_keys`: is a value the same key in both, so that a delete in one cancels an insert in the
  other?

A snapshot stores only logical types, so what is asked of snapshots is asked of those.
"""

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow.arrays import Chunks, map_leaves
from fpcsa_np.arrow.types import contains, is_bytes, is_encoded, is_text, value_type
from fpcsa_np.casting.exact_hash import hash_exactly
from fpcsa_np.casting.logical_types import (
    DATES_AND_TIMESTAMPS,
    FLOATS,
    TEXTS,
    UNTYPED,
    logical_type_of,
    without_zone,
)

# Within a family, equal values have equal keys.
_FAMILIES = [
    FLOATS | {"boolean", "integer", "decimal"},
    TEXTS | {"bytes", "uuid", "integer"},
    DATES_AND_TIMESTAMPS,
    {"time"},
    {"duration"},
    {"nested"},
]
# The batches of one column may differ within one of these, and are still hashed and compared alike.
_KEPT_TOGETHER = [DATES_AND_TIMESTAMPS, FLOATS, {"integer"}, {"decimal"}, {"time"}, {"duration"}]
# Integers widen to floats because pandas turns them into floats where one is null.
_WIDER = {"integer": ("float64", "decimal"), UNTYPED: ("text",), "date": ("timestamp",)}
_FOR_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
_PAST_2_GIB = {pa.string(): pa.large_string(), pa.binary(): pa.large_binary()}


def comparable(a: str, b: str) -> bool:
    """Whether equal values of these two logical types have equal keys.

    >>> comparable("integer", "float32"), comparable("date", "text")
    (True, False)
    """
    both = {without_zone(a), without_zone(b)}
    return bool(both & {"null", "mixed"}) or any(both <= family for family in _FAMILIES)


def common_type(a: pa.DataType, b: pa.DataType) -> pa.DataType | None:
    """Return the type for a column that is `a` in one file and `b` in another, if there is one.

    Some value may still not fit, as 2^63 does not fit an int64, so the cast to it must be checked.

    >>> print(common_type(pa.int8(), pa.uint8()), common_type(pa.int8(), pa.date32()))
    int16 None
    """
    if a == b:
        return a
    a, b = (type_.value_type if pa.types.is_dictionary(type_) else type_ for type_ in (a, b))
    if is_text(a) or is_text(b):
        fits = all(is_text(type_) or pa.types.is_integer(type_) for type_ in (a, b))
        return pa.string() if fits else None
    if any(map(pa.types.is_decimal, (a, b))) and any(map(pa.types.is_floating, (a, b))):
        return None
    return _promoted([a, b])


def common_logical_type(a: str, b: str) -> str | None:
    """Return the logical type of a column in the sum of two snapshots, if there is one.

    The values are hashed already and cannot be cast, so few types widen.

    >>> common_logical_type("integer", "decimal"), common_logical_type("integer", "text")
    ('decimal', None)
    """
    for narrow, wide in ((a, b), (b, a)):
        if narrow in ("null", wide) or wide in _WIDER.get(narrow, ()):
            return wide
    return None


def same_keys(a: pa.DataType, b: pa.DataType) -> bool:
    """Whether a value keeps its key if one input holds it as `a` and another as `b`.

    It does not if one of them holds it as text, unless it is keyed as its text anyway: the float
    1.5 and the text "1.5" are two keys, but the integer 7 and the text "7" are one.

    >>> same_keys(pa.string(), pa.int32()), same_keys(pa.string(), pa.float64())
    (True, False)
    """
    a, b = value_type(a), value_type(b)
    if pa.uuid() in (a, b) and (is_bytes(a) or is_bytes(b)):
        return False  # a UUID is keyed as its text, and not as its sixteen bytes
    a_is_text, b_is_text = (logical_type_of(type_) == "text" for type_ in (a, b))
    return a_is_text == b_is_text or _is_keyed_as_text(b if a_is_text else a)


def _is_keyed_as_text(type_: pa.DataType) -> bool:
    if is_bytes(type_):
        return type_ != pa.binary(16)  # which is how files without a type for it hold a UUID
    return pa.types.is_integer(type_) or type_ in (pa.uuid(), pa.null())


def exact_cast(array: pa.Array, type_: pa.DataType) -> pa.Array:
    """Cast an array, or raise ValueError if that would change any value.

    Arrow's own safe cast is not enough: it cuts a timestamp to its date, and rounds a float64 to
    a float32. So the values' hashes are compared before and after.

    >>> exact_cast(pa.array([0.5, 0.1]), pa.float32())
    Traceback (most recent call last):
    ValueError: not every value of type double is one of type float
    """
    if array.type == type_:
        return array
    if array.null_count == len(array):
        return pa.nulls(len(array), type_)
    try:
        cast = array.cast(type_)
        unchanged = np.array_equal(hash_exactly(cast), hash_exactly(array))
    except (pa.ArrowException, TypeError) as error:
        raise ValueError(str(error)) from None
    if not unchanged:
        raise ValueError(f"not every value of type {array.type} is one of type {type_}")
    return cast


def cast_or_keep(array: pa.Array, type_: pa.DataType) -> pa.Array:
    """Cast an array exactly. If that fails, keep it if it is only finer or larger, or raise."""
    try:
        if _needs_no_check(array.type, type_):
            return array.cast(type_)
        if pa.types.is_nested(type_):
            return exact_cast(map_leaves(array, _decimals_as_floats, type_), type_)
        return exact_cast(array, type_)
    except ValueError:
        members = [field.type for field in array.type] if pa.types.is_union(array.type) else []
        types = [type_, *(members or [array.type])]
        logical = {without_zone(logical_type_of(each) or "") for each in types}
        # 2^64 - 1 has the key of -1, so the two must not meet in one column.
        if pa.uint64() in types or not any(logical <= family for family in _KEPT_TOGETHER):
            raise
        return array


def _needs_no_check(own: pa.DataType, type_: pa.DataType) -> bool:
    """Whether Arrow's own cast between these types either keeps every value or fails."""
    if is_text(type_):
        return is_text(own) or pa.types.is_integer(own)
    if pa.types.is_integer(own):
        return pa.types.is_integer(type_) or type_ == pa.float64()
    if pa.types.is_floating(own) and pa.types.is_floating(type_):
        return own.bit_width <= type_.bit_width
    if pa.types.is_timestamp(own) and pa.types.is_timestamp(type_):
        return own.tz == type_.tz
    return own == type_


def _decimals_as_floats(leaf: pa.Array, like: pa.DataType | None) -> pa.Array:
    """Where another part has floats, replace a decimal such as 0.1 with the float written so."""
    if like is None or not (pa.types.is_decimal(leaf.type) and pa.types.is_floating(like)):
        return leaf
    from fpcsa_np.casting.convert import decimals_as_floats

    return decimals_as_floats(leaf, like)


def concatenate(chunks: Chunks, preferred: Sequence[pa.DataType]) -> pa.Array | None:
    """Join chunks of any types into one array; None if no type holds every value exactly.

    The `preferred` types are tried first, and then the chunks' own.
    """
    if sum(chunk.nbytes for chunk in chunks) >= 2**31:
        preferred = [_PAST_2_GIB.get(type_, type_) for type_ in preferred]
    preferred = [_FOR_VIEWS.get(type_, type_) for type_ in preferred]
    own = [chunk.type for chunk in chunks]
    for type_ in (*_candidates(preferred), *_candidates(own), pa.null()):
        with contextlib.suppress(pa.ArrowException, TypeError, ValueError):
            return pa.concat_arrays([pa.nulls(0, type_), *(exact_cast(x, type_) for x in chunks)])
    return None


def _candidates(types: Sequence[pa.DataType]) -> Iterator[pa.DataType]:
    """Yield the promotion of the types, and then each. Only plain types can be cast to."""
    distinct: list[pa.DataType] = []
    for type_ in types:
        plain = not contains(type_, lambda inner: is_encoded(inner) or pa.types.is_union(inner))
        if plain and type_ != pa.null() and type_ not in distinct:
            distinct.append(type_)
    if len(distinct) > 1 and (promoted := _promoted(distinct)) is not None:
        yield promoted
    yield from distinct


def _promoted(types: Sequence[pa.DataType]) -> pa.DataType | None:
    """Return the type to which Arrow would promote all of these, which may round some values."""
    schemas = [pa.schema({"value": type_}) for type_ in types]
    try:
        return pa.unify_schemas(schemas, promote_options="permissive").field(0).type
    except pa.ArrowException:
        return None
