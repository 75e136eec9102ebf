"""Parses text as numbers, booleans or times, without ever rounding or guessing.

`parse_as` has two paths, which give equal values:

- The fast path, `parse_fast`, takes a column in which every value is written as a program would
  write it. It uses a kernel or Arrow's own cast, and gives up if any value is in doubt.
- The general path takes the rest: padding, thousands separators, other date formats and so on. It
  is about ten times slower, and names the first bad value. Most of its parsers are in `numbers`
  and `temporal`, which are imported late because they load `pyarrow.compute`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.arrays import decoded, text_lengths
from fpcsa_np.arrow.build import from_buffers
from fpcsa_np.arrow.types import is_bytes, is_text, value_type
from fpcsa_np.base.parts import RowError
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.logical_types import NUMBERS, logical_type_of
from fpcsa_np.errors import warn
from fpcsa_np.kernels import parse_decimals
from fpcsa_np.kernels.text import NO_INTEGER
from fpcsa_np.keys import primitives

Parser = Callable[[pa.Array], pa.Array]
"""Parses an array. The message of its ValueError follows the bad value: "is not a number"."""

_TRUE = r"true|t|yes|y|on|1|1\.0"
_FALSE = r"false|f|no|n|off|0|0\.0"
NULL_TEXTS = {"na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "(null)", "none", "nil", "\\n"}
NULL_TEXTS |= {"-", ".", "?"}
"""Texts, in lower case, that often stand for null. They prompt advice, and are not read as null."""


def parse_as(column: pa.Array, type_: pa.DataType, options: ReadOptions, name: str) -> pa.Array:
    """Parse the text in column `name` into values that can be compared with those of `type_`.

    The result has that type, or a wider one if the text holds values that the type cannot, or is
    a union if no one type can. Blank text is null in every type but text.

    >>> parse_as(pa.array(["+1", "300,0", ""]), pa.int8(), ReadOptions(), "n").to_pylist()
    [1, 300, None]
    """
    type_ = value_type(type_)
    if value_type(column.type) != column.type:
        column = decoded(column)
    if not is_text(column.type) or _needs_no_parsing(type_):
        return column
    if column.null_count == len(column):
        return pa.nulls(len(column), type_)
    if options.by_column and (own := options.by_column.get(name)):
        options = replace(options, decimal=own.decimal, date_format=own.date_format)
        if own.number_warning and logical_type_of(type_) in NUMBERS:
            warn(own.number_warning)
    if (parsed := parse_fast(column, type_, options)) is not None:
        return parsed
    return parse_column(partial(_parse_trimmed, _parser_for(type_, options)), column, name)


def _needs_no_parsing(type_: pa.DataType) -> bool:
    """Whether text can be compared with this type as it is.

    Bytes and UUIDs have the keys of their text, and a column of nulls has no type to parse into.
    """
    return (
        is_text(type_)
        or is_bytes(type_)
        or type_ in (pa.null(), pa.uuid())
        or isinstance(type_, pa.JsonType)
    )


# The general path.


def parse_column(parse: Parser, column: pa.Array, name: str) -> pa.Array:
    """Parse a column, or raise RowError for the first value that cannot be parsed."""
    try:
        return parse(column)
    except ValueError as error:
        position, cause = _first_failure(parse, column, error)
    value = column[position].as_py()
    reason = f"holds a bad value: {cause.reason}" if isinstance(cause, RowError) else str(cause)
    if isinstance(value, str) and value.strip().lower() in NULL_TEXTS:
        reason = f"{reason}; if it means null, give `source(null={value.strip()!r})`"
    raise RowError(f"{str(value)[:60]!r} {reason}", position, name)


def _parse_trimmed(parse: Parser, text: pa.Array) -> pa.Array:
    """Strip the white space around each text, make blank ones null, and parse."""
    import pyarrow.compute as pc

    text = pc.utf8_trim_whitespace(text.cast(pa.string()))
    not_blank = pc.binary_length(text).cast(pa.bool_())
    return parse(pc.if_else(not_blank, text, pa.nulls(len(text), text.type)))


def _parser_for(type_: pa.DataType, options: ReadOptions) -> Parser:
    from fpcsa_np.casting import narrow_floats, numbers, temporal

    if pa.types.is_integer(type_) or pa.types.is_decimal(type_):
        return partial(numbers.parse_exact, type_=type_, options=options)
    if type_ == pa.float64():
        return partial(numbers.parse_floats, options=options)
    if pa.types.is_floating(type_):
        parse_wide = _parser_for(pa.float64(), options)
        return lambda text: narrow_floats.narrowed(parse_wide(text), type_)
    if pa.types.is_timestamp(type_) or pa.types.is_date(type_):
        return partial(temporal.parse_timestamps, type_=type_, date_format=options.date_format)
    if pa.types.is_time(type_):
        return partial(temporal.parse_times, type_=type_)
    if pa.types.is_duration(type_):
        return temporal.parse_durations
    if pa.types.is_boolean(type_):
        return _parse_booleans
    return partial(_parse_only_nulls, type_=type_)


def _parse_booleans(text: pa.Array) -> pa.Array:
    import pyarrow.compute as pc

    known = pc.match_substring_regex(text, f"^(?:{_TRUE}|{_FALSE})$", ignore_case=True)
    if not pc.all(known, min_count=0).as_py():
        raise ValueError("is neither true nor false")
    return pc.match_substring_regex(text, f"^(?:{_TRUE})$", ignore_case=True)


def _parse_only_nulls(text: pa.Array, type_: pa.DataType) -> pa.Array:
    """Stand in for the parser of a type that has none, and so accept only nulls."""
    if text.null_count < len(text):
        raise ValueError(f"cannot be read as {type_}")
    return pa.nulls(len(text), type_)


def _first_failure(parse: Parser, text: pa.Array, error: ValueError) -> tuple[int, ValueError]:
    """Return the position of the first value that cannot be parsed, and its error.

    Arrow does not say where it stopped, so this bisects for the shortest prefix that fails.
    """
    good, bad = 0, len(text)
    while bad - good > 1:
        middle = (good + bad) // 2
        try:
            parse(text[:middle])
            good = middle
        except ValueError as earlier:
            bad, error = middle, earlier
    return good, error


# The fast path. None always means that the column must take the general path.


def parse_fast(text: pa.Array, type_: pa.DataType, options: ReadOptions) -> pa.Array | None:
    """Parse plainly written text, perhaps into a wider type; None if any value is in doubt."""
    if pa.types.is_integer(type_):
        return _fast_integers(text)
    # Files with semicolons come from places where 1.000 is a thousand.
    point_is_decimal = options.decimal == "." or (not options.decimal and options.delimiter != ";")
    if pa.types.is_decimal(type_):
        return _fast_decimals(text) if point_is_decimal else None
    if type_ == pa.float64() and point_is_decimal:
        floats = _try_cast(text, type_)
        return floats if floats is not None and _are_faithful(floats, text) else None
    if type_ == pa.bool_():
        return _try_cast(text, type_)
    if pa.types.is_timestamp(type_) and type_.unit == "ns":
        type_ = pa.timestamp("us", type_.tz)  # a date such as 9999-12-31 would wrap round
    is_date_or_timestamp = type_ == pa.date32() or pa.types.is_timestamp(type_)
    return _try_cast(text, type_) if is_date_or_timestamp and options.date_format is None else None


def _are_faithful(floats: pa.Array, text: pa.Array) -> bool:
    """Whether Arrow's cast of the text to floats gave what the general path would.

    It may not have: it rounds a long whole number, and reads what is out of range as infinity or 0.
    """
    values = buffers.numbers(floats, "f8")
    doubtful = values == 0
    if doubtful.any():
        doubtful &= text_lengths(text) >= len("1e-324")  # no shorter text underflows
    if np.fmax.reduce(values) >= 2**53 or np.fmin.reduce(values) <= -(2**53):
        doubtful |= np.abs(values) >= 2**53
    if not doubtful.any():
        return True
    import pyarrow.compute as pc

    text, whole = decoded(text).filter(doubtful), floats.filter(doubtful).cast("int64", safe=False)
    exact = pc.equal(pc.replace_substring_regex(text, r"\.0*$", ""), whole.cast(text.type))
    exact = pc.and_(exact, np.abs(values[doubtful]) < 2**63)
    # A written zero did not underflow, and a number with an exponent was meant as a float.
    sure = pc.or_(exact, pc.match_substring_regex(text, r"^-?[0.]+$|[eE]\+?\d+$"))
    return not np.isinf(values).any() and pc.all(sure, min_count=0).as_py()


def _fast_integers(text: pa.Array) -> pa.Array | None:
    numbers = primitives.texts(buffers.Texts.of(text), only_integers=True)
    not_integer, valid = numbers == np.uint64(NO_INTEGER), buffers.validity(text)
    if (not_integer if valid is None else not_integer & valid).any():
        return None
    return from_buffers(pa.int64(), len(text), [numbers], valid)


def _fast_decimals(text: pa.Array) -> pa.Array | None:
    unscaled, scales = np.empty(2 * len(text), np.int64), np.empty(len(text), np.int64)
    scale = parse_decimals.parse_decimals(*buffers.Texts.of(text).arguments, unscaled, scales)
    blank, valid = scales == parse_decimals.BLANK, buffers.validity(text)
    if scale < 0 or (blank if valid is None else blank & valid).any():
        return None
    return from_buffers(pa.decimal128(38, scale), len(text), [unscaled], valid)


def _try_cast(text: pa.Array, type_: pa.DataType) -> pa.Array | None:
    """Cast with Arrow, or return None if it refuses a value.

    A few values are tried first, because Arrow is slow to fail: it builds a message for every one.
    """
    try:
        text[:16].cast(type_)
        return text.cast(type_)
    except pa.ArrowInvalid:
        return None
    except pa.ArrowNotImplementedError:  # some casts are missing for string views
        if text.type == pa.large_string():
            return None
        return _try_cast(text.cast(pa.large_string()), type_)
