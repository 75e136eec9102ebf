"""Logical types: the names by which a snapshot stores the types of its columns.

The names are stored, so they are the package's own and not Arrow's. Equal values hash alike in any
width or unit, so a name gives no unit, and only a float's gives a width.
"""

import pyarrow as pa

from fpcsa_np.arrow.types import is_bytes, is_pandas_extension, is_text, value_type

UNTYPED = "untyped"
"""Text from a CSV file, which is parsed as the type that the other side of a diff has."""


ARROW_TYPES = {
    "boolean": pa.bool_(),
    "integer": pa.int64(),
    "decimal": pa.decimal128(38, 0),
    "float16": pa.float16(),
    "float32": pa.float32(),
    "float64": pa.float64(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us"),
    "time": pa.time64("ns"),
    "duration": pa.duration("ns"),
}
"""The Arrow type that text is parsed as, for each logical type. The parser widens it if need be."""

TEXTS = {UNTYPED, "text"}
FLOATS = {"float16", "float32", "float64"}
NUMBERS = FLOATS | {"integer", "decimal"}
DATES_AND_TIMESTAMPS = {"date", "timestamp"}

# The first test that an Arrow type passes gives its logical type. A union is nested too.
_TESTS = {
    "null": pa.types.is_null,
    "text": lambda type_: is_text(type_) or isinstance(type_, pa.JsonType),
    "bytes": is_bytes,
    "uuid": lambda type_: type_ == pa.uuid(),
    "boolean": pa.types.is_boolean,
    "integer": pa.types.is_integer,
    "decimal": pa.types.is_decimal,
    "float16": pa.types.is_float16,
    "float32": pa.types.is_float32,
    "float64": pa.types.is_float64,
    "date": pa.types.is_date,
    "timestamp": pa.types.is_timestamp,
    "time": pa.types.is_time,
    "duration": lambda type_: pa.types.is_duration(type_) or type_ == pa.month_day_nano_interval(),
    "mixed": pa.types.is_union,
    "nested": pa.types.is_nested,
}


def logical_type_of(type_: pa.DataType) -> str | None:
    """Return an Arrow type's logical type, or None. A time zone follows after a space."""
    type_ = value_type(type_)
    type_ = type_.storage_type if is_pandas_extension(type_) else type_
    name = next((name for name, test in _TESTS.items() if test(type_)), None)
    return f"{name} {type_.tz}" if name == "timestamp" and type_.tz else name


def is_known(name: str) -> bool:
    """Whether this is the name of a logical type."""
    return name == UNTYPED or name in _TESTS or name.startswith("timestamp ")


def without_zone(name: str) -> str:
    """Return the logical type without its time zone."""
    return "timestamp" if name.startswith("timestamp ") else name
