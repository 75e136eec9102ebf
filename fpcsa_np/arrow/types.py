"""Questions about an Arrow type, and the tags that a reader adds to a field.

A type is always walked. Its text is never searched, because that holds the names of its fields
too: a struct with a field called `page_view` is not a string view.
"""

from collections.abc import Callable, Iterator
from enum import Enum

import pyarrow as pa

_TAG_KEY = b"fpcsa.mark"


class Tag(Enum):
    """What a reader knows about a column's values that their Arrow type does not say."""

    UNTYPED = b"untyped"
    """Text that nobody has given a type, in a table whose other columns have types."""
    JSON = b"json"
    """Read from JSON: floats that were written as numerals, or text of arrays and objects."""
    UUID = b"uuid"
    """Text that was a UUID where it came from."""
    NUMBER = b"number"
    """The digits of numbers that no Arrow type holds."""
    PADDED = b"padded"
    """SQL's char(n), or lists of it: the spaces that end the text mean nothing."""
    PINNED = b"pinned"
    """Text that a database wrote under fixed settings, such as UTC, and not under its own."""


_TAGS = {tag.value: tag for tag in Tag}


def with_tag(field: pa.Field, tag: Tag) -> pa.Field:
    """Return the field with this tag. It is part of the field, so it goes where the column goes."""
    return field.with_metadata({**(field.metadata or {}), _TAG_KEY: tag.value})


def tag_of(field: pa.Field) -> Tag | None:
    """Return the field's tag, if it has one."""
    return _TAGS.get((field.metadata or {}).get(_TAG_KEY, b""))


def is_text(type_: pa.DataType) -> bool:
    """Whether this is one of Arrow's three string types."""
    return type_ in (pa.string(), pa.large_string(), pa.string_view())


def is_bytes(type_: pa.DataType) -> bool:
    """Whether this is one of Arrow's four binary types."""
    variable = (pa.binary(), pa.large_binary(), pa.binary_view())
    return type_ in variable or pa.types.is_fixed_size_binary(type_)


def is_list(type_: pa.DataType) -> bool:
    """Whether this is one of Arrow's five list types. A map is not one."""
    return (
        pa.types.is_list(type_)
        or pa.types.is_large_list(type_)
        or pa.types.is_fixed_size_list(type_)
        or _is_list_view(type_)
    )


def is_view(type_: pa.DataType) -> bool:
    """Whether this is a string view, a binary view or a list view."""
    return pa.types.is_string_view(type_) or pa.types.is_binary_view(type_) or _is_list_view(type_)


def _is_list_view(type_: pa.DataType) -> bool:
    return pa.types.is_list_view(type_) or pa.types.is_large_list_view(type_)


def is_encoded(type_: pa.DataType) -> bool:
    """Whether this is a dictionary, run-end encoded or a view, which few Arrow functions accept."""
    return pa.types.is_dictionary(type_) or pa.types.is_run_end_encoded(type_) or is_view(type_)


def is_pandas_extension(type_: pa.DataType) -> bool:
    """Whether this is pandas' Period or Interval.

    Without pandas Arrow gives only the storage of such a value, so the storage is its key.
    """
    return getattr(type_, "extension_name", None) in ("pandas.period", "pandas.interval")


def is_postgres_numeric(type_: pa.DataType) -> bool:
    """Whether this is PostgreSQL's numeric, which ADBC gives as text: no decimal holds them all."""
    return getattr(type_, "type_name", None) == "numeric" and type_.storage_type == pa.string()


def walk(type_: pa.DataType) -> Iterator[pa.DataType]:
    """Yield the type and every type inside it. An extension type's storage is not entered."""
    pending = [type_]  # not recursion, since a file may nest deeper than Python's stack
    while pending:
        yield (outer := pending.pop())
        if pa.types.is_dictionary(outer):
            pending.append(outer.value_type)
        elif not isinstance(outer, pa.BaseExtensionType):
            pending += [outer.field(number).type for number in range(outer.num_fields)]


def contains(type_: pa.DataType, test: Callable[[pa.DataType], bool]) -> bool:
    """Whether the type, or any type inside it, passes the test.

    >>> contains(pa.list_(pa.struct({"price": pa.float32()})), pa.types.is_floating)
    True
    """
    return any(map(test, walk(type_)))


def value_type(type_: pa.DataType) -> pa.DataType:
    """Return the type of the values of a dictionary or of runs, or else the type itself."""
    while pa.types.is_dictionary(type_) or pa.types.is_run_end_encoded(type_):
        type_ = type_.value_type
    return type_


def inner_type(outer: pa.DataType | None, name: str | None = None) -> pa.DataType | None:
    """Return the type of a list's items, or of what a struct or map holds under `name`, if any."""
    if outer is None:
        return None
    if name is None:
        return outer.value_type if is_list(outer) else None
    if pa.types.is_struct(outer) and outer.get_field_index(name) >= 0:
        return outer.field(name).type
    return getattr(outer, "item_type", None)
