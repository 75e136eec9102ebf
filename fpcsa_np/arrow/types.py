"""What a reader knows about a column beyond its Arrow type, kept in the field's metadata."""

from typing import Final

import pyarrow as pa

UNTYPED_TEXT: Final = b"untyped"
"""Text that nobody has typed, in a table whose other columns have types."""

JSON: Final = b"json"
"""Read from JSON: floats that were numerals, or text in which arrays and objects are spelled."""

UUID: Final = b"uuid"
"""Text that was a UUID where it came from."""

NUMBER: Final = b"number"
"""The digits of numbers that no Arrow type holds."""

_KEY = b"fpcsa.mark"


def with_tag(field: pa.Field, mark: bytes) -> pa.Field:
    """The field with a mark."""
    return field.with_metadata({**(field.metadata or {}), _KEY: mark})


def tag_of(field: pa.Field) -> bytes | None:
    """The field's mark, if it has one."""
    return (field.metadata or {}).get(_KEY)


def is_pandas_extension(kind: pa.DataType) -> bool:
    """A Period or an Interval. Without pandas, Arrow gives just the storage, so that is the key."""
    return getattr(kind, "extension_name", None) in ("pandas.period", "pandas.interval")


def is_postgres_numeric(kind: pa.DataType) -> bool:
    """PostgreSQL's numeric, which ADBC gives as text because no Arrow decimal holds them all."""
    return getattr(kind, "type_name", None) == "numeric" and kind.storage_type == pa.string()


def is_text(type: pa.DataType) -> bool:
    """Whether this is one of Arrow's three string types."""
    return type in (pa.string(), pa.large_string(), pa.string_view())


def is_list(type: pa.DataType) -> bool:
    """Whether this is any of Arrow's list types other than a map."""
    return "list" in str(type).partition("<")[0]


def value_type(type: pa.DataType) -> pa.DataType:
    """The type without its dictionary or runs."""
    while pa.types.is_dictionary(type) or pa.types.is_run_end_encoded(type):
        type = type.value_type
    return type


def inner_type(outer: pa.DataType | None, name: str | None = None) -> pa.DataType | None:
    """The type of a list's items, or of what a struct or map holds under a name, if it has one."""
    if outer is None:
        return None
    if name is None:
        return outer.value_type if is_list(outer) else None
    if pa.types.is_struct(outer) and outer.get_field_index(name) >= 0:
        return outer.field(name).type
    return getattr(outer, "item_type", None)
