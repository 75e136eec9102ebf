"""Numbers as people spell them."""

from __future__ import annotations

from contextlib import suppress
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fpcsa_np.arrow.arrays import interleave, replace_rows, true_mask
from fpcsa_np.base.reading import ReadOptions

_WIDEST_DECIMAL = 76
_PLAIN = r"^-?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,4})?$"
_NOT_FINITE = r"^(?i)(?:nan|[+-]?inf(?:inity)?)$"
_SPACES = " '\u00a0\u202f\u2019"


def parse_exact(text: pa.Array, type: pa.DataType, options: ReadOptions) -> pa.Array:
    """Read as an integer or decimal type, widening it until every digit is kept."""
    if pa.types.is_decimal(type) and _any(text, _NOT_FINITE):
        odd = true_mask(_matches(text, _NOT_FINITE))
        ordinary = parse_exact(text.filter(~odd), type, options)
        return interleave(odd, [ordinary, text.filter(odd).cast(pa.float64())])
    text = _standard(text, options, whole=pa.types.is_integer(type))
    if not pc.all(pc.match_substring_regex(text, _PLAIN), min_count=0).as_py():
        raise ValueError("is not a number")
    if _any(text, "[eE]"):
        text = _without_exponents(text)
    text = pc.replace_substring_regex(text, r"^(-?)\.", r"\10.")
    text = pc.replace_substring_regex(text, r"(\.\d*[1-9])0+$|\.0*$", r"\1")
    if pa.types.is_integer(type):
        for candidate in (type, pa.int64(), pa.uint64()):
            with suppress(pa.ArrowInvalid):
                return text.cast(candidate)
    # Arrow wraps a decimal around in silence when it has too many digits, so they are counted.
    scale = _longest(pc.replace_substring_regex(text, r"^[^.]*\.?", ""))
    whole = _longest(pc.replace_substring_regex(text, r"^-?0*|\..*", ""))
    if pa.types.is_decimal(type) and scale <= type.scale and whole <= type.precision - type.scale:
        return text.cast(type)
    if whole + scale > _WIDEST_DECIMAL:
        # Whether a cell can be read must not depend on its neighbours.
        sizes = pc.binary_length(pc.replace_substring_regex(text, r"^-?0*|\..*", ""))
        large = true_mask(pc.equal(sizes, whole))
        if (large | true_mask(text.is_null())).all():
            raise ValueError(f"needs more than {_WIDEST_DECIMAL} digits")
        plainly = ReadOptions(decimal=".")
        return interleave(
            large, [parse_exact(text.filter(x), type, plainly) for x in (~large, large)]
        )
    if whole + scale > 38:
        return text.cast(pa.decimal256(_WIDEST_DECIMAL, scale))
    return text.cast(pa.decimal128(38, scale))


def parse_floats(text: pa.Array, type: pa.DataType, options: ReadOptions) -> pa.Array:
    """Read as float64, or as the narrower float of which the text is a usual spelling."""
    text = _standard(text, options, whole=False)
    try:
        wide = text.cast(pa.float64())
    except pa.ArrowInvalid:
        raise ValueError("is not a number") from None
    if _any(text.filter(pc.is_inf(wide)), r"\d"):
        raise ValueError("is too large for a float")
    if _any(text.filter(pc.equal(wide, 0)), r"^[^eE]*[1-9]"):
        raise ValueError("is too small for a float")
    found = wide if type == pa.float64() else _narrowed(wide, type)
    # Past 2^53, digits that are not a float's shortest spelling are some other whole number.
    long = true_mask(pc.greater_equal(pc.abs(wide), 2.0**53))
    long &= true_mask(_matches(text, r"^-?\d{1,70}(?:\.0{1,5})?$")) if long.any() else False
    if not long.any():
        return found
    given = _integers(text.filter(long))
    other = ~true_mask(pc.equal(given, _integers(wide.filter(long).cast(pa.string()))))
    long[long] = other
    return replace_rows(found, long, given.filter(other))


def _integers(text: pa.Array) -> pa.Array:
    return text.cast(pa.decimal256(_WIDEST_DECIMAL, 0))


def _narrowed(wide: pa.Array, type: pa.DataType) -> pa.Array:
    values = wide.to_numpy(zero_copy_only=False)
    with np.errstate(all="ignore"):
        narrow = values.astype(np.float32 if type == pa.float32() else np.float16)
        # Writers print either the shortest text that identifies the float, or enough digits
        # (9, or 5 for half precision) to identify any. Other text is another number.
        digits = 9 if type == pa.float32() else 5
        last_place = 10.0 ** (np.floor(np.log10(np.abs(values))) - digits + 1)
        spelled = np.abs(narrow - values) <= last_place / 2
        spelled |= (narrow.astype(str).astype(np.float64) == values) | np.isnan(values)
    nulls = wide.is_null().to_numpy(zero_copy_only=False)
    return pa.array(narrow if spelled.all() else np.where(spelled, narrow, values), mask=nulls)


def _standard(text: pa.Array, options: ReadOptions, *, whole: bool) -> pa.Array:
    """Rewrite with a decimal point, an ASCII minus, and no plus sign or grouping."""
    # Files with semicolons come from places where 1.000 is a thousand.
    points_may_group = options.decimal == "," or (whole and options.delimiter == ";")
    if not _any(text, r"^\+|[^0-9a-zA-Z.+-]|\..*\." + (r"|\." if points_may_group else "")):
        return text
    text = pc.replace_substring_regex(text, r"^\+([^+\-−])", r"\1")
    text = pc.replace_substring_regex(text, "^−", "-")
    by_point = _matches(text, _number(point=r"\.", groups=","))
    by_comma = _matches(text, _number(point=",", groups=r"\."))
    if options.decimal is None:
        # Beside 1.234,5 in such a file, 1.234 is in doubt even for a float.
        commas = options.delimiter == ";" and pc.any(pc.and_not(by_comma, by_point)).as_py()
        marked = _matches(text, "[.,]" if points_may_group or commas else ",")
        if pc.any(pc.and_(marked, pc.and_(by_point, by_comma))).as_py():
            raise ValueError(
                "could hold a decimal mark or a thousands separator; "
                "name the decimal mark with `source(decimal='.')` or `source(decimal=',')`"
            )
    if options.decimal != ",":
        by_comma = pc.and_not(by_comma, by_point)
    from_comma = pc.replace_substring(
        pc.replace_substring_regex(text, f"[.{_SPACES}]", ""), ",", "."
    )
    from_point = pc.replace_substring_regex(text, f"[,{_SPACES}]", "")
    return pc.if_else(by_comma, from_comma, pc.if_else(by_point, from_point, text))


def _number(point: str, groups: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{groups}{_SPACES}]\d{{3}})+"
    return rf"^-?(?:\d*|{grouped})(?:{point}\d+)?(?:[eE][+-]?\d+)?$"


def _without_exponents(text: pa.Array) -> pa.Array:
    marked = pc.fill_null(_matches(text, "[eE]"), False)
    spellings = text.filter(marked).dictionary_encode()
    written_out = [f"{Decimal(spelling):f}" for spelling in spellings.dictionary.to_pylist()]
    return pc.replace_with_mask(text, marked, pa.array(written_out).take(spellings.indices))


def _matches(text: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(text, pattern)


def _any(text: pa.Array, pattern: str) -> bool:
    return bool(pc.any(_matches(text, pattern)).as_py())


def _longest(text: pa.Array) -> int:
    return pc.max(pc.binary_length(text)).as_py() or 0
