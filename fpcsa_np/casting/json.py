"""Arrays and objects that are spelled in a cell: JSON, and PostgreSQL's {1,2}."""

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
    """The lists and structs that the cells spell. `like` settles only their shape."""
    decimals = like is not None and contains(like, _is_exact_number)
    decode = _decoder(_exact_number if decimals else _number)

    def parse(cell: str | None) -> Any:
        if not cell or cell.isspace():
            return None
        if cell[0] == "{" and like is not None and is_list(like):
            cell = _ARRAY_TOKEN.sub(_array_item, cell)
            return decode(re.sub(r'("(?:[^"\\]|\\.)*")|[{}]', _bracket, cell))
        return decode(cell)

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
    """One spelling for each array or object. Any other cell is left as it is.

    >>> canonical_json(pa.array(['{"b": 1.0, "c": null, "a": "1"}', "[sic"])).to_pylist()
    ['{"a":"1","b":1}', '[sic']
    """
    text, decode = decoded(text), _decoder(_number)

    def respelled(cell: str) -> bytes:
        try:
            return _spelled(decode(cell)).encode()
        except (ValueError, RecursionError):
            return cell.encode()

    nested = true_mask(pc.match_substring_regex(text, r"^\s*[\[{]"))
    coded = text.filter(nested).dictionary_encode()
    spellings = pa.array(map(respelled, coded.dictionary.to_pylist()), text.type)
    return replace_rows(text, nested, spellings.take(coded.indices))


def _decoder(number: Callable[[str], Any]) -> Callable[[str], Any]:
    return json.JSONDecoder(parse_float=number, object_pairs_hook=_object).decode


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(members := dict(pairs)) < len(pairs):
        raise ValueError("a name is repeated")
    return members


def _exact_number(numeral: str) -> float | Decimal:
    """A float, if that is the same number when written shortest."""
    short, exact = float(numeral), _decimal(numeral)
    return short if Decimal(repr(short)) == exact else exact


def _number(numeral: str) -> float | Decimal:
    """A float, unless the numeral says more than one can."""
    short = float(numeral)
    if len(numeral) <= _FLOAT_DIGITS and 1e-300 < abs(short) < 2**53:
        return short
    exact = _decimal(numeral)
    digits = len(bytes(exact.as_tuple().digits).rstrip(b"\0"))
    return (
        short if digits <= _FLOAT_DIGITS and 1e-300 < abs(short) < 2**53 else _exact_number(numeral)
    )


def _decimal(numeral: str) -> Decimal:
    try:
        return Decimal(numeral)
    except ArithmeticError:
        raise ValueError("an exponent is too large") from None


def _spelled(value: Any) -> str:
    match value:
        case dict():
            present = sorted(name for name in value if value[name] is not None)
            return "{" + ",".join(f"{_spelled(n)}:{_spelled(value[n])}" for n in present) + "}"
        case list():
            return "[" + ",".join(map(_spelled, value)) + "]"
        case float() | Decimal() if (number := Decimal(str(value))).is_finite():
            if abs(number.adjusted()) > 400:
                return str(number)
            plain = f"{number:f}"
            return "0" if not number else plain.rstrip("0").rstrip(".") if "." in plain else plain
    return json.dumps(value, ensure_ascii=False)


def _array_item(token: re.Match[str]) -> str:
    if token[1] is None:
        return "null" if token[0].upper() == "NULL" else json.dumps(token[0])
    return json.dumps(re.sub(r"\\(.)", r"\1", token[1], flags=re.DOTALL))


def _bracket(token: re.Match[str]) -> str:
    return token[1] or ("[" if token[0] == "{" else "]")


def _is_exact_number(type_: pa.DataType) -> bool:
    return pa.types.is_decimal(type_) or is_postgres_numeric(type_)
