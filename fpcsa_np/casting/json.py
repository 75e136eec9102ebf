"""Parses and normalises nested values that are written as text: JSON, and PostgreSQL's {1,2}."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fpcsa_np.arrow.arrays import decoded, replace_rows, true_mask
from fpcsa_np.arrow.types import contains, is_list, is_postgres_numeric
from fpcsa_np.casting.from_python import from_objects

_FLOAT_DIGITS = 17  # the most that any writer needs for a float
_ARRAY_TOKEN = re.compile(r'"((?:[^"\\]|\\.)*)"|[^{},"\s]+', re.DOTALL)


def parse_nested(text: pa.Array, like: pa.DataType | None) -> pa.Array:
    """Parse each text into a list, struct or map.

    `like` is the type that the result will be compared with. It settles which containers are made
    and whether every digit of a number is kept, but the values inside are not cast to it.
    """
    decimals = like is not None and contains(like, _is_exact_number)
    decode = _decoder(_exact_float_or_decimal if decimals else _float_or_decimal)

    def parse(value: str | None) -> Any:
        if not value or value.isspace():
            return None
        if value[0] == "{" and like is not None and is_list(like):
            # A PostgreSQL array, which is rewritten as JSON.
            value = _ARRAY_TOKEN.sub(_quote_array_item, value)
            return decode(re.sub(r'("(?:[^"\\]|\\.)*")|[{}]', _brace_to_bracket, value))
        return decode(value)

    try:
        return from_objects(list(map(parse, text.to_pylist())), like)
    except (TypeError, RecursionError) as error:
        raise ValueError(f"cannot be read as nested values: {error}") from None
    except ValueError:
        raise ValueError(
            "is not JSON, and so cannot be read as nested values; "
            "export them as JSON Lines or Parquet, or leave the column out with `exclude=`"
        ) from None


def canonical_json(text: pa.Array) -> pa.Array:
    """Rewrite JSON arrays and objects so that equal ones have equal text. Other text is kept.

    >>> canonical_json(pa.array(['{"b": 1.0, "c": null, "a": "1"}', "[sic"])).to_pylist()
    ['{"a":"1","b":1}', '[sic']
    """
    text, decode = decoded(text), _decoder(_float_or_decimal)

    def normalize(value: str) -> bytes:
        try:
            return _canonical(decode(value)).encode()
        except (ValueError, RecursionError):
            return value.encode()

    nested = true_mask(pc.match_substring_regex(text, r"^\s*[\[{]"))
    distinct = text.filter(nested).dictionary_encode()
    normalized = pa.array(map(normalize, distinct.dictionary.to_pylist()), text.type)
    return replace_rows(text, nested, normalized.take(distinct.indices))


def unquoted(text: pa.Array) -> pa.Array:
    """Give JSON's strings, fractions and null the text that they have as fields of a JSON file.

    >>> unquoted(pa.array(['"s"', "null", '["s"]'])).to_pylist()
    ['s', None, '["s"]']
    """

    def value_of(document: str) -> bytes | None:
        try:
            value = decode(document)
            if isinstance(value, float):
                value = str(int(value) if value.is_integer() else value)
            elif isinstance(value, Decimal):
                value = document
            return None if value is None else value.encode()
        except ValueError:
            return document.encode()

    text, decode = decoded(text), _decoder(_exact_float_or_decimal)
    rows = true_mask(pc.match_substring_regex(text, r'^\s*(?:"|null\s*$|-?\d+[.eE])'))
    distinct = text.filter(rows).dictionary_encode()
    values = pa.array(map(value_of, distinct.dictionary.to_pylist()), text.type)
    return replace_rows(text, rows, values.take(distinct.indices))


def _decoder(parse_float: Callable[[str], Any]) -> Callable[[str], Any]:
    """Return a JSON parser that calls `parse_float` on each number that is not an integer."""
    return json.JSONDecoder(parse_float=parse_float, object_pairs_hook=_dict_without_repeats).decode


def _dict_without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(members := dict(pairs)) < len(pairs):
        raise ValueError("a name is repeated")
    return members


def _exact_float_or_decimal(numeral: str) -> float | Decimal:
    """Parse as a float if its shortest decimal is exactly this number, or else as a Decimal."""
    nearest, exact = float(numeral), _decimal(numeral)
    return nearest if Decimal(repr(nearest)) == exact else exact


def _float_or_decimal(numeral: str) -> float | Decimal:
    """Parse as a float, unless the numeral has more digits or range than a float can hold."""
    nearest = float(numeral)
    if len(numeral) <= _FLOAT_DIGITS and 1e-300 < abs(nearest) < 2**53:
        return nearest
    exact = _decimal(numeral)
    digits = len(bytes(exact.as_tuple().digits).rstrip(b"\0"))
    if digits <= _FLOAT_DIGITS and 1e-300 < abs(nearest) < 2**53:
        return nearest
    return _exact_float_or_decimal(numeral)


def _decimal(numeral: str) -> Decimal:
    try:
        return Decimal(numeral)
    except ArithmeticError:
        raise ValueError("an exponent is too large") from None


def _canonical(value: Any) -> str:
    """Format parsed JSON with sorted names, no null members, no spaces and no trailing zeros."""
    match value:
        case dict():
            present = sorted(name for name in value if value[name] is not None)
            return "{" + ",".join(f"{_canonical(n)}:{_canonical(value[n])}" for n in present) + "}"
        case list():
            return "[" + ",".join(map(_canonical, value)) + "]"
        case float() | Decimal() if (number := Decimal(str(value))).is_finite():
            if abs(number.adjusted()) > 400:
                return str(number)
            if not number:
                return "0"
            plain = f"{number:f}"
            return plain.rstrip("0").rstrip(".") if "." in plain else plain
    return json.dumps(value, ensure_ascii=False)


def _quote_array_item(token: re.Match[str]) -> str:
    """Rewrite one item of a PostgreSQL array, quoted or bare, as a JSON string or null."""
    if token[1] is None:
        return "null" if token[0].upper() == "NULL" else json.dumps(token[0])
    return json.dumps(re.sub(r"\\(.)", r"\1", token[1], flags=re.DOTALL))


def _brace_to_bracket(token: re.Match[str]) -> str:
    """Turn a brace into a square bracket, and leave a quoted string as it is."""
    return token[1] or ("[" if token[0] == "{" else "]")


def _is_exact_number(type_: pa.DataType) -> bool:
    return pa.types.is_decimal(type_) or is_postgres_numeric(type_)
