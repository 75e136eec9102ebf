"""Read cells of text as numbers, booleans or times, without ever rounding or guessing."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.arrays import decoded, text_lengths
from fpcsa_np.arrow.build import from_buffers
from fpcsa_np.arrow.types import is_text, value_type
from fpcsa_np.base.parts import RowError
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.kernels import numerals
from fpcsa_np.kernels.text import NO_INTEGER
from fpcsa_np.keys import primitives

Parser = Callable[[pa.Array], pa.Array]
"""Its ValueError says what is wrong with a value, as the rest of a sentence."""

_TRUE = r"true|t|yes|y|on|1|1\.0"
_FALSE = r"false|f|no|n|off|0|0\.0"
NULL_WORDS = {"na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "(null)", "none", "nil", "\\n"}
NULL_WORDS |= {"-", ".", "?"}


def read_as(column: pa.Array, type: pa.DataType, options: ReadOptions, name: str) -> pa.Array:
    """Read the text in column `name` as values comparable with those of `type`.

    The result has that type, or a wider one if the text holds values that the type cannot, or is
    a union if no one type can. A blank cell is null in every type but text.

    >>> read_as(pa.array(["+1", "300,0", ""]), pa.int8(), ReadOptions(), "n").to_pylist()
    [1, 300, None]
    """
    type = value_type(type)
    if value_type(column.type) != column.type:
        column = decoded(column)
    if not is_text(column.type) or _holds_text(type):
        return column
    if column.null_count == len(column):
        return pa.nulls(len(column), type)
    if (plain := read_fast(column, type, options)) is not None:
        return plain
    return parse_column(partial(_trimmed, _parser(type, options)), column, name)


def parse_column(parse: Parser, column: pa.Array, name: str) -> pa.Array:
    """Parse a column, or name the first cell that cannot be."""
    try:
        return parse(column)
    except ValueError as error:
        position, cause = _first_failure(parse, column, error)
    cell = column[position].as_py()
    reason = f"holds a bad value: {cause.reason}" if isinstance(cause, RowError) else str(cause)
    if isinstance(cell, str) and cell.strip().lower() in NULL_WORDS:
        reason = f"{reason}; if it means null, give `source(null={cell.strip()!r})`"
    raise RowError(f"{str(cell)[:60]!r} {reason}", position, name)


def _holds_text(type: pa.DataType) -> bool:
    """Bytes and UUIDs equal their text as they are, and a column of nulls has no type to lend."""
    return (
        is_text(type)
        or type in (pa.binary(), pa.large_binary(), pa.binary_view(), pa.null(), pa.uuid())
        or pa.types.is_fixed_size_binary(type)
        or isinstance(type, pa.JsonType)
    )


def _trimmed(parse: Parser, text: pa.Array) -> pa.Array:
    import pyarrow.compute as pc

    text = pc.utf8_trim_whitespace(text.cast(pa.string()))
    filled = pc.binary_length(text).cast(pa.bool_())
    return parse(pc.if_else(filled, text, pa.nulls(len(text), text.type)))


def _parser(type: pa.DataType, options: ReadOptions) -> Parser:
    from fpcsa_np.casting import numbers, temporal

    if pa.types.is_integer(type) or pa.types.is_decimal(type):
        return partial(numbers.parse_exact, type=type, options=options)
    if pa.types.is_floating(type):
        return partial(numbers.parse_floats, type=type, options=options)
    if pa.types.is_timestamp(type) or pa.types.is_date(type):
        return partial(temporal.parse_timestamps, type=type, date_format=options.date_format)
    if pa.types.is_time(type):
        return partial(temporal.parse_times, type=type)
    if pa.types.is_duration(type):
        return temporal.parse_durations
    return _booleans if pa.types.is_boolean(type) else partial(_nothing, type=type)


def _booleans(text: pa.Array) -> pa.Array:
    import pyarrow.compute as pc

    known = pc.match_substring_regex(text, f"^(?:{_TRUE}|{_FALSE})$", ignore_case=True)
    if not pc.all(known, min_count=0).as_py():
        raise ValueError("is neither true nor false")
    return pc.match_substring_regex(text, f"^(?:{_TRUE})$", ignore_case=True)


def _nothing(text: pa.Array, type: pa.DataType) -> pa.Array:
    if text.null_count < len(text):
        raise ValueError(f"cannot be read as {type}")
    return pa.nulls(len(text), type)


def _first_failure(parse: Parser, text: pa.Array, error: ValueError) -> tuple[int, ValueError]:
    """Bisect for the shortest prefix that fails, since Arrow does not say where it stopped."""
    good, bad = 0, len(text)
    while bad - good > 1:
        middle = (good + bad) // 2
        try:
            parse(text[:middle])
            good = middle
        except ValueError as earlier:
            bad, error = middle, earlier
    return good, error


# The quick way to read a column in which every cell is spelled as a program would write it.


def read_fast(text: pa.Array, type: pa.DataType, options: ReadOptions) -> pa.Array | None:
    """What `read_as` gives, perhaps in a wider type; None if any cell needs a closer look."""
    if pa.types.is_integer(type):
        return _integers(text)
    # Files with semicolons come from places where 1.000 is a thousand.
    point_is_decimal = options.decimal == "." or (not options.decimal and options.delimiter != ";")
    if pa.types.is_decimal(type):
        return _decimals(text) if point_is_decimal else None
    if type == pa.float64() and point_is_decimal:
        floats = _cast(text, type)
        return floats if floats is not None and _are_ordinary(floats, text) else None
    if type == pa.bool_():
        return _cast(text, type)
    if pa.types.is_timestamp(type) and type.unit == "ns":
        type = pa.timestamp("us", type.tz)  # a date such as 9999-12-31 would wrap round
    dated = type == pa.date32() or pa.types.is_timestamp(type)
    return _cast(text, type) if dated and options.date_format is None else None


def _are_ordinary(floats: pa.Array, text: pa.Array) -> bool:
    """Arrow rounds a long whole number, and reads what is out of range as infinity or zero."""
    values = buffers.numbers(floats, "f8")
    doubtful = values == 0
    if doubtful.any():
        doubtful &= text_lengths(text) >= len("1e-324")
    if np.fmax.reduce(values) >= 2**53 or np.fmin.reduce(values) <= -(2**53):
        doubtful |= np.abs(values) >= 2**53
    if not doubtful.any():
        return True
    import pyarrow.compute as pc

    text, whole = decoded(text).filter(doubtful), floats.filter(doubtful).cast("int64", safe=False)
    exact = pc.equal(pc.replace_substring_regex(text, r"\.0*$", ""), whole.cast(text.type))
    exact = pc.and_(exact, np.abs(values[doubtful]) < 2**63)
    sure = pc.or_(exact, pc.match_substring_regex(text, r"^-?[0.]+$|[eE]\+?\d+$"))
    return not np.isinf(values).any() and pc.all(sure, min_count=0).as_py()


def _integers(text: pa.Array) -> pa.Array | None:
    numbers = primitives.texts(buffers.Texts.of(text), only_integers=True)
    others, valid = numbers == np.uint64(NO_INTEGER), buffers.validity(text)
    if (others if valid is None else others & valid).any():
        return None
    return _array(pa.int64(), text, numbers)


def _decimals(text: pa.Array) -> pa.Array | None:
    pairs, places = np.empty(2 * len(text), np.int64), np.empty(len(text), np.int64)
    scale = numerals.read_decimals(*buffers.Texts.of(text).arguments, pairs, places)
    blank, valid = places == numerals.BLANK, buffers.validity(text)
    if scale < 0 or (blank if valid is None else blank & valid).any():
        return None
    return _array(pa.decimal128(38, scale), text, pairs)


def _array(type: pa.DataType, text: pa.Array, items: np.ndarray) -> pa.Array:
    return from_buffers(type, len(text), [items], buffers.validity(text))


def _cast(text: pa.Array, type: pa.DataType) -> pa.Array | None:
    """A few cells go first, because Arrow is slow to fail: it words an error for every one."""
    try:
        text[:16].cast(type)
        return text.cast(type)
    except pa.ArrowInvalid:
        return None
    except pa.ArrowNotImplementedError:  # from a view
        return None if text.type == pa.large_string() else _cast(text.cast(pa.large_string()), type)
