"""The values of chosen fields in a block of JSON Lines, as Arrow arrays."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow.build import from_buffers, numbers_array
from fpcsa_np.errors import warn
from fpcsa_np.kernels import json as scanner
from fpcsa_np.sources.io.encoding import Lines

MAX_DEPTH = 500
"""Python's own parser, which spells nested values, goes twice as deep."""

_CELLS = 1 << 20  # in one run of records, however many fields there are
_ROWS = 1 << 16
_LARGE = 1e11  # from here on, an amount with four decimal places has more than 15 digits
_SUSPECTS = 16
_FAULTS = {
    scanner.INVALID: "it is not valid JSON",
    scanner.NOT_AN_OBJECT: "it is not an object",
    scanner.TOO_DEEP: f"it is nested more than {MAX_DEPTH} deep, which is the limit",
    scanner.NAMED_TWICE: "a field is named twice",
}
_HALF_PAIR = "a string holds half of a \\u surrogate pair"

Path = tuple[str, ...]
"""The names that lead from a record to a field."""


class Fields:
    """Paths, and those that lead to them, laid out for the scanner."""

    def __init__(self, paths: Iterable[Path]) -> None:
        every = {path[:length] for path in paths for length in range(1, len(path) + 1)}
        self.paths: list[Path] = [(), *sorted(every, key=_rank)]
        self.numbers = {path: number for number, path in enumerate(self.paths)}
        names = [b"", *(_encoded(path[-1]) for path in self.paths[1:])]
        parents = [self.numbers[path[:-1]] for path in self.paths[1:]]
        self._tree = (
            np.frombuffer(b"".join(names), np.uint8),
            np.cumsum([0, *map(len, names)], dtype=np.int64),
            np.searchsorted(parents, range(len(names) + 1)).astype(np.int64) + 1,
        )

    def find(self, lines: Lines, list_depth: int = 0) -> Iterator[Found]:
        """Runs of records, with the other paths in them that are at most `list_depth` long."""
        text, at = np.frombuffer(lines.text, np.uint8), 0
        listed = sum(len(path) < list_depth for path in self.paths)
        shape = len(self.paths), max(1, min(_ROWS, _CELLS // len(self.paths), len(text) // 3))
        strangers = np.empty((_ROWS if listed else 0, 2), np.int64)
        room = np.empty((MAX_DEPTH, 3), np.int64), np.empty(len(text), np.uint8)
        while at < len(text):
            kinds, spans = np.zeros(shape, np.uint8), np.zeros(shape, np.int64)
            integers = np.zeros(shape, np.int64)
            at, rows, met, fault = scanner.find_fields(
                text, at, *self._tree, listed, kinds.ravel(), spans, integers, strangers, *room
            )
            if fault:
                raise _refusal(lines, at, _FAULTS[fault])
            others = self._named(lines, strangers[:met])
            yield Found(lines, kinds[:, :rows], spans[:, :rows], integers[:, :rows], others)

    def _named(self, lines: Lines, strangers: NDArray[np.int64]) -> list[Path]:
        spelled = {(inside, _at(lines, span)): span for inside, span in strangers.tolist()}
        paths = []
        for (inside, name), span in spelled.items():
            paths.append((*self.paths[inside], json.loads(name)))
            if re.search("[\ud800-\udfff]", paths[-1][-1]):
                raise _refusal(lines, span >> 32, _HALF_PAIR)
        return paths


@dataclass(frozen=True)
class Found:
    """What the scanner found in a run of records, by field and row."""

    lines: Lines
    kinds: NDArray[np.uint8]
    spans: NDArray[np.int64]
    integers: NDArray[np.int64]
    others: list[Path]

    def values(self, fields: list[int]) -> Values:
        """For each row, the first of the fields that it has."""
        first = (
            fields[0]
            if len(fields) == 1
            else (np.take(fields, (self.spans[fields] != 0).argmax(0)), range(self.spans.shape[1]))
        )
        return Values(self.lines, self.kinds[first], self.spans[first], self.integers[first])


@dataclass(frozen=True)
class Values:
    """One field's values, not yet given a type."""

    lines: Lines
    kinds: NDArray[np.uint8]
    spans: NDArray[np.int64]
    integers: NDArray[np.int64]

    def objects(self) -> pa.Array:
        """True where the value is an object, and else null."""
        is_object = self.kinds == scanner.OBJECT
        return numbers_array(is_object, is_object)

    def as_type(self, type_: pa.DataType, *, all_numbers: bool) -> pa.Array:
        """The values in a type that holds them all.

        In a field of `all_numbers`, one that a float would round stays as it is written. Among
        text and in nested values it is rounded, which stored snapshots depend on.
        """
        if type_ == pa.null():
            return pa.nulls(len(self.kinds))
        if type_ == pa.int64():
            return self._array(type_, self.integers)
        if type_ == pa.bool_():
            lengths = (self.spans & 0xFFFFFFFF) - (self.spans >> 32)
            return numbers_array(lengths == len("true"), self.kinds != 0)
        written = self._written()
        if type_ == pa.float64():
            return self._checked(written.cast(type_))
        chosen = self.kinds & (scanner.FLOAT | scanner.OBJECT | scanner.ARRAY)
        if all_numbers:
            chosen[self.kinds & scanner.LONG_NUMERAL != 0] = 0
        if not chosen.any():
            return written
        cells, rounded = written.to_pylist(), list[str]()
        decode = _decoder(rounded)
        for row in np.flatnonzero(chosen).tolist():
            try:
                cells[row] = _spelled(decode(cells[row])).encode()
            except (ValueError, RecursionError) as error:
                reason = _HALF_PAIR if isinstance(error, UnicodeError) else str(error)
                raise _refusal(self.lines, int(self.spans[row] >> 32), reason) from None
        if rounded:
            self._warn_of_rounding()
        return pa.array(cells, type_)

    def _checked(self, floats: pa.Array) -> pa.Array:
        """Warn of numerals out of a float's range, and of large amounts that lose their last digit.

        Most floats are written with 16 or 17 digits, so only a few of each kind are read again.
        """
        sizes = np.abs(np.frombuffer(floats.buffers()[1], np.float64, len(floats)))
        odd = np.flatnonzero((sizes >= _LARGE) | (sizes == 0))
        sizes, spans = sizes[odd], self.spans[odd]
        lengths = (spans & 0xFFFFFFFF) - (spans >> 32)
        for suspect in np.isinf(sizes), (sizes == 0) & (lengths > 5), lengths > 16:
            for span in spans[suspect][:_SUSPECTS].tolist():
                if _is_rounded(_at(self.lines, span).decode()):
                    self._warn_of_rounding()
                    return floats
        return floats

    def _warn_of_rounding(self) -> None:
        warn(
            f"{self.lines.name}: numbers with more digits or a wider range than a float has "
            "were rounded to floats; as strings they would be exact"
        )

    def _written(self) -> pa.Array:
        size = int((self.spans & 0xFFFFFFFF).sum() - (self.spans >> 32).sum())
        offsets, out = np.zeros(len(self.spans) + 1, np.int64), np.empty(size, np.uint8)
        text = np.frombuffer(self.lines.text, np.uint8)
        bad = scanner.copy_values(text, self.spans, self.kinds, offsets[1:], out)
        if bad >= 0:
            raise _refusal(self.lines, int(self.spans[bad] >> 32), _HALF_PAIR)
        return self._array(pa.string(), offsets.astype(np.int32), out)

    def _array(self, type_: pa.DataType, *buffers: NDArray[Any]) -> pa.Array:
        valid = None if self.kinds.all() else self.kinds
        return from_buffers(type_, len(self.kinds), buffers, valid)


def _encoded(name: str) -> bytes:
    return name.encode(errors="surrogatepass")


def _rank(path: Path) -> tuple[int, list[tuple[int, bytes]]]:
    return len(path), [(len(name), name) for name in map(_encoded, path)]


def _at(lines: Lines, span: int) -> bytes:
    return lines.text[span >> 32 : span & 0xFFFFFFFF]


def _refusal(lines: Lines, at: int, reason: str) -> ValueError:
    found = lines.around(at).decode(errors="replace").strip()
    return lines.error(at, f"expected one JSON object on each line, but found {found!r} ({reason})")


def _is_rounded(numeral: str) -> bool:
    """Whether no writer of floats would have chosen these digits, however many it writes."""
    value, digits = float(numeral), _digits(numeral)
    if not 0 < abs(value) < math.inf:
        return digits.isdigit()
    return digits not in (_digits(repr(value)), _digits(f"{value:.{len(digits) - 1}e}"))


def _digits(numeral: str) -> str:
    return numeral.lower().partition("e")[0].replace(".", "").strip("-0")


def _decoder(rounded: list[str]) -> Callable[[str], object]:
    """A parser that notes the numerals which it rounds."""

    def number(numeral: str) -> float:
        if len(numeral) > scanner.FLOAT_DIGITS and not rounded:
            rounded.extend([numeral] * (len(_digits(numeral)) > scanner.FLOAT_DIGITS))
        value = float(numeral)
        if not rounded and not 0 < abs(value) < math.inf and _is_rounded(numeral):
            rounded.append(numeral)
        return value

    return json.JSONDecoder(object_pairs_hook=_object, parse_float=number).decode


def _spelled(value: object) -> str:
    """A float by value; an array or an object compact, with sorted keys."""
    return _ENCODER.encode(int(value) if isinstance(value, float) and value.is_integer() else value)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise ValueError(_FAULTS[scanner.NAMED_TWICE])
    return record


_ENCODER = json.JSONEncoder(sort_keys=True, ensure_ascii=False, separators=(",", ":"))
