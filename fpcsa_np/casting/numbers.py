"""Parses numbers as people write them, with thousands separators, decimal commas or exponents."""

from __future__ import annotations

from contextlib import suppress
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

from fpcsa_np.arrow.arrays import interleave, replace_rows, true_mask
from fpcsa_np.base.reading import ReadOptions

_MAX_PRECISION = 76  # the digits of Arrow's widest decimal
_PLAIN_NUMBER = r"^-?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,4})?$"
_NOT_FINITE = r"^(?i)(?:nan|[+-]?inf(?:inity)?)$"
_OTHER_SEPARATORS = " '\u00a0\u202f\u2019"  # spaces and apostrophes between thousands
# As PostgreSQL writes money in the C and American locales. Other currencies are not read, since
# €5 would then equal $5.
_DOLLARS = r"^-?\$\d{1,3}(?:,\d{3})*\.\d\d$"


def parse_exact(text: pa.Array, type_: pa.DataType, options: ReadOptions) -> pa.Array:
    """Parse as an integer or decimal type, widening it until every digit is kept."""
    if pa.types.is_decimal(type_) and _any_match(text, _NOT_FINITE):
        not_finite = true_mask(_matches(text, _NOT_FINITE))
        finite = parse_exact(text.filter(~not_finite), type_, options)
        return interleave(not_finite, [finite, text.filter(not_finite).cast(pa.float64())])
    text = _normalize(text, options, whole=pa.types.is_integer(type_))
    if not pc.all(pc.match_substring_regex(text, _PLAIN_NUMBER), min_count=0).as_py():
        raise _not_a_number(text)
    if _any_match(text, "[eE]"):
        text = _without_exponents(text)
    # Put a zero before a bare point, and drop the zeros that end a fraction.
    text = pc.replace_substring_regex(text, r"^(-?)\.", r"\10.")
    text = pc.replace_substring_regex(text, r"(\.\d*[1-9])0+$|\.0*$", r"\1")
    if pa.types.is_integer(type_):
        for candidate in (type_, pa.int64(), pa.uint64()):
            with suppress(pa.ArrowInvalid):
                return text.cast(candidate)
    # Arrow wraps a decimal around in silence when it has too many digits, so they are counted.
    scale = _longest(pc.replace_substring_regex(text, r"^[^.]*\.?", ""))
    whole_digits = _longest(pc.replace_substring_regex(text, r"^-?0*|\..*", ""))
    if (
        pa.types.is_decimal(type_)
        and scale <= type_.scale
        and whole_digits <= type_.precision - type_.scale
    ):
        return text.cast(type_)
    if whole_digits + scale > _MAX_PRECISION:
        # Whether a value can be parsed must not depend on its neighbours, so those with the most
        # whole digits get a type of their own.
        sizes = pc.binary_length(pc.replace_substring_regex(text, r"^-?0*|\..*", ""))
        longest = true_mask(pc.equal(sizes, whole_digits))
        if (longest | true_mask(text.is_null())).all():
            raise ValueError(f"needs more than {_MAX_PRECISION} digits")
        normalized = ReadOptions(decimal=".")
        groups = [parse_exact(text.filter(rows), type_, normalized) for rows in (~longest, longest)]
        return interleave(longest, groups)
    if whole_digits + scale > 38:
        return text.cast(pa.decimal256(_MAX_PRECISION, scale))
    return text.cast(pa.decimal128(38, scale))


def parse_floats(text: pa.Array, options: ReadOptions) -> pa.Array:
    """Parse as float64. A whole number that no float holds is kept as a decimal."""
    text = _normalize(text, options, whole=False)
    try:
        floats = text.cast(pa.float64())
    except pa.ArrowInvalid:
        raise _not_a_number(text) from None
    if _any_match(text.filter(pc.is_inf(floats)), r"\d"):
        raise ValueError("is too large for a float")
    if _any_match(text.filter(pc.equal(floats, 0)), r"^[^eE]*[1-9]"):
        raise ValueError("is too small for a float")
    # Past 2^53 floats skip whole numbers. One that is not the shortest text of its nearest float
    # is a different number, and is kept exactly, as a decimal.
    large = true_mask(pc.greater_equal(pc.abs(floats), 2.0**53))
    if large.any():
        large &= true_mask(_matches(text, r"^-?\d{1,70}(?:\.0{1,5})?$"))
    if not large.any():
        return floats
    written = _as_wide_integers(text.filter(large))
    nearest = _as_wide_integers(floats.filter(large).cast(pa.string()))
    not_a_float = ~true_mask(pc.equal(written, nearest))
    large[large] = not_a_float
    return replace_rows(floats, large, written.filter(not_a_float))


def _not_a_number(text: pa.Array) -> ValueError:
    if _any_match(text, r"\p{Sc}.*\d|\d.*\p{Sc}"):
        return ValueError("is not a number; export amounts without their currency sign")
    return ValueError("is not a number")


def _as_wide_integers(text: pa.Array) -> pa.Array:
    return text.cast(pa.decimal256(_MAX_PRECISION, 0))


def _normalize(text: pa.Array, options: ReadOptions, *, whole: bool) -> pa.Array:
    """Rewrite numbers with a decimal point, an ASCII minus, and no plus or thousands separator.

    `whole` says that integers are expected, which can make a point a thousands separator.
    """
    # Files with semicolons come from places where 1.000 is a thousand.
    points_may_group = options.decimal == "," or (whole and options.delimiter == ";")
    needs_rewriting = r"^\+|[^0-9a-zA-Z.+-]|\..*\."
    if points_may_group:
        needs_rewriting += r"|\."
    if not _any_match(text, needs_rewriting):
        return text
    if _any_match(text, r"^-?\$"):
        amounts = pc.replace_substring_regex(text, "[$,]", "")
        text = pc.if_else(_matches(text, _DOLLARS), amounts, text)
    text = pc.replace_substring_regex(text, r"^\+([^+\-−])", r"\1")
    text = pc.replace_substring_regex(text, "^−", "-")
    # Which texts are numbers if the decimal separator is a point, and which if it is a comma.
    fits_point = _matches(text, _number_pattern(decimal=r"\.", thousands=","))
    fits_comma = _matches(text, _number_pattern(decimal=",", thousands=r"\."))
    if options.decimal is None:
        # If a file with semicolons has 1.234,5 too, then 1.234 is ambiguous even for a float.
        has_decimal_commas = (
            options.delimiter == ";" and pc.any(pc.and_not(fits_comma, fits_point)).as_py()
        )
        has_separator = _matches(text, "[.,]" if points_may_group or has_decimal_commas else ",")
        if pc.any(pc.and_(has_separator, pc.and_(fits_point, fits_comma))).as_py():
            raise ValueError(
                "could hold a decimal mark or a thousands separator; "
                "name the decimal mark with `source(decimal='.')` or `source(decimal=',')`"
            )
    if options.decimal != ",":
        fits_comma = pc.and_not(fits_comma, fits_point)
    from_comma = pc.replace_substring(
        pc.replace_substring_regex(text, f"[.{_OTHER_SEPARATORS}]", ""), ",", "."
    )
    from_point = pc.replace_substring_regex(text, f"[,{_OTHER_SEPARATORS}]", "")
    return pc.if_else(fits_comma, from_comma, pc.if_else(fits_point, from_point, text))


def _number_pattern(decimal: str, thousands: str) -> str:
    """Return a regex for numbers with this decimal separator and this thousands separator."""
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}{_OTHER_SEPARATORS}]\d{{3}})+"
    return rf"^-?(?:\d*|{grouped})(?:{decimal}\d+)?(?:[eE][+-]?\d+)?$"


def _without_exponents(text: pa.Array) -> pa.Array:
    """Write out in full each number that has an exponent."""
    has_exponent = pc.fill_null(_matches(text, "[eE]"), False)
    distinct = text.filter(has_exponent).dictionary_encode()
    written_out = [f"{Decimal(numeral):f}" for numeral in distinct.dictionary.to_pylist()]
    return pc.replace_with_mask(text, has_exponent, pa.array(written_out).take(distinct.indices))


def _matches(text: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(text, pattern)


def _any_match(text: pa.Array, pattern: str) -> bool:
    return bool(pc.any(_matches(text, pattern)).as_py())


def _longest(text: pa.Array) -> int:
    return pc.max(pc.binary_length(text)).as_py() or 0
