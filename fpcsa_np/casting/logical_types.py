"""Column types as a snapshot names them, and which of them can be compared.

The names are stored, so they are the package's own and not Arrow's. Cells are compared by value,
so widths and units need no name.
"""

import pyarrow as pa

from fpcsa_np.arrow.types import is_pandas_extension, value_type

UNTYPED = "untyped"
"""Text from a CSV file, which is read as the other side's type."""

STRINGS = (pa.string(), pa.large_string(), pa.string_view())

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
"""What text is read as; the reader widens these where the text needs it."""

TEXTS = {UNTYPED, "text"}
FLOATS = {"float16", "float32", "float64"}
INSTANTS = {"date", "timestamp"}
_TESTS = {
    "null": pa.types.is_null,
    "text": lambda type_: type_ in STRINGS or isinstance(type_, pa.JsonType),
    "bytes": lambda type_: (
        pa.types.is_fixed_size_binary(type_)
        or type_ in (pa.binary(), pa.large_binary(), pa.binary_view())
    ),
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
    """The type's name, with the zone after a space for a timestamp; None if it has none."""
    type_ = value_type(type_)
    type_ = type_.storage_type if is_pandas_extension(type_) else type_
    kind = next((kind for kind, test in _TESTS.items() if test(type_)), None)
    return f"{kind} {type_.tz}" if kind == "timestamp" and type_.tz else kind


def is_known(kind: str) -> bool:
    """Whether `logical_type_of` could have given this name."""
    return kind == UNTYPED or kind in _TESTS or kind.startswith("timestamp ")


def without_zone(kind: str) -> str:
    """The kind without its time zone."""
    return "timestamp" if kind.startswith("timestamp ") else kind
