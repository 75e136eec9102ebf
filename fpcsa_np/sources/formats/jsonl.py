"""JSON records, with keys that depend on the whole file and never on where a block ends.

A field of booleans, of 64-bit integers or of numbers that a float64 holds gets that type. Any
other is text: strings as they are (a date stays a string), numbers by value, and arrays and objects
as JSON with sorted keys.

So in general a first pass must note the kinds of value in each field. A count can do without it,
because an integer is the same key as its float and its text, and text stays text whatever follows.
It takes that pass only on meeting a field that so far holds floats or booleans.
"""

from __future__ import annotations

import re
import threading
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from fpcsa_np.arrow.types import Tag, with_tag
from fpcsa_np.errors import warn
from fpcsa_np.kernels import json as scanner
from fpcsa_np.sources.column_names import MAX_COLUMNS, normalize_name, too_wide
from fpcsa_np.sources.formats.json_fields import Fields, Path, Values
from fpcsa_np.sources.io.encoding import Lines, Text, whole_lines, with_nulls
from fpcsa_np.sources.table import Batches, Request, Table

_SAMPLE_BYTES = 1 << 16
_LISTED_DEPTH = 3  # as deep as payload.after.id
_SPREAD_OUT = re.compile(rb"\s*(?:(\[)|\{[ \t]*[\r\n])")
_NUMBERS = scanner.SMALL_INTEGER | scanner.FLOAT | scanner.LONG_NUMERAL

# The first entry that covers all the kinds in a field gives its type.
_TYPES = {
    0: pa.null(),
    scanner.STRING: pa.string(),
    scanner.BOOL: pa.bool_(),
    scanner.SMALL_INTEGER | scanner.LONG_INTEGER: pa.int64(),
    scanner.SMALL_INTEGER | scanner.FLOAT: pa.float64(),
}


class JsonLinesTable(Table):
    """One JSON object per line, or an array of them. A missing field is null.

    The columns are the top-level fields, and those of `wanted` that are paths, as "data.id" is.
    With `only`, the schema comes from the first records and has their paths too, and a batch may
    have another type that gives the same keys.
    """

    def __init__(
        self, text: Text, wanted: Sequence[str] | None, only: bool, added: Sequence[str] = ()
    ) -> None:
        if text.source.once:
            text.source.plain_file()
        self._text, self._wanted, self._only = text, wanted, only
        self._spread = None if text.options.skip_rows else _SPREAD_OUT.match(text.head[:4096])
        self._whole: dict[Path, int | None] = {}  # the kinds in all the file; None if absent
        self._tests = {name for name in added if name.endswith(".")}
        self._lock = threading.Lock()
        # With no column wanted, the caller must be sure that there is just one.
        sampled = only and (wanted is None or wanted)
        self._kinds, seen_rows = self._first_kinds() if sampled else ({}, 0)
        asked, rows = [*(wanted or ()), *added], None
        if self._kinds:
            names = [".".join(p) for p in self._kinds if len(p) == 1 or "." not in "".join(p)]
            seen = set(map(normalize_name, names))
            late = [name for name in wanted or () if normalize_name(name) not in seen]
            self._kinds |= self._whole_kinds([p for name in late for p in self._paths(name)])
        else:
            self._kinds, rows = _survey(
                self._lines(), [p for n in asked for p in self._paths(n)], 1
            )
            names = [path[0] for path in self._kinds if len(path) == 1]
        names += [
            name
            for name in asked
            if name in added
            or any(path in self._kinds for path in self._paths(name))
            or (rows == 0 and not only)  # no record contradicts the key of a diff
        ]
        if (rows or seen_rows) == 1 and not any("." in name for name in asked):
            _warn_if_columns(text.name, [kind for p, kind in self._kinds.items() if len(p) == 1])
        schema = pa.schema(map(self._field, dict.fromkeys(names)))
        super().__init__(text.name, schema, text.options, rows=rows, paths=text.source.paths)

    def with_fields(self, names: Sequence[str]) -> JsonLinesTable:
        """The same file with these paths as columns too, whether or not any record has them.

        One that ends in a dot is true where that field holds an object, and else null.
        """
        return JsonLinesTable(self._text, self._wanted, self._only, names)

    def _parts(self, request: Request) -> Iterator[Batches]:
        paths = {name: self._paths(name) for name in request.columns}
        fields = Fields(path for choices in paths.values() for path in choices)
        return (self._batches(lines, fields, paths) for lines in self._lines())

    def _batches(self, lines: Lines, fields: Fields, paths: dict[str, list[Path]]) -> Batches:
        lines.require_utf8()
        for found in fields.find(lines):
            arrays = [
                self._array(name, found.values([fields.numbers[p] for p in choices]), fields)
                for name, choices in paths.items()
            ]
            yield pa.RecordBatch.from_arrays(arrays, list(paths))

    def _array(self, name: str, values: Values, fields: Fields) -> pa.Array:
        if name in self._tests:
            return values.objects()
        kinds = int(np.bitwise_or.reduce(values.kinds)) | self._kind(name, self._kinds)
        unsettled = kinds == scanner.BOOL or (kinds & scanner.FLOAT and not kinds & ~_NUMBERS)
        if unsettled and self.rows is None:
            kinds |= self._kind(name, self._whole_kinds(fields.paths[1:]))
        array = values.as_type(_type_of(kinds) or pa.string(), all_numbers=not kinds & ~_NUMBERS)
        return with_nulls(array, self.options.null)

    def _paths(self, name: str) -> list[Path]:
        """Where a column may lie, in order of precedence."""
        if name in self._tests:
            return [tuple(name.split(".")[:-1])]
        if (name,) in self._kinds or "." not in name:
            return [(name,)]
        return [(name,), tuple(name.split("."))]

    def _kind(self, name: str, kinds: dict[Path, int]) -> int:
        paths = self._paths(name)
        return kinds.get(paths[0], 0) | kinds.get(paths[-1], 0)

    def _field(self, name: str) -> pa.Field:
        type_ = pa.bool_() if name in self._tests else _type_of(self._kind(name, self._kinds))
        field = pa.field(name, type_ or pa.string())
        return with_tag(field, Tag.JSON) if type_ in (None, pa.float64()) else field

    def _first_kinds(self) -> tuple[dict[Path, int], int]:
        for lines in self._lines():
            end = lines.text.find(b"\n", _SAMPLE_BYTES) + 1 or len(lines.text)
            depth = _LISTED_DEPTH if end < 4 * _SAMPLE_BYTES else 1
            return _survey([lines._replace(text=lines.text[:end])], [], depth)
        return {}, 0

    def _whole_kinds(self, paths: list[Path]) -> dict[Path, int]:
        """The kinds in all the file of those paths that it has."""
        with self._lock:
            if any(path not in self._whole for path in paths):
                self._whole |= dict.fromkeys(paths) | _survey(self._lines(), paths, 0)[0]
            return {path: kind for path in paths if (kind := self._whole[path]) is not None}

    def _lines(self) -> Iterator[Lines]:
        if self._spread is None:
            return self._text.lines()
        return self._text.numbered(partial(self._gathered, bool(self._spread[1])), "record")

    def _gathered(self, in_array: bool) -> Iterator[bytes]:
        def pieces() -> Iterator[bytes]:
            state = np.zeros(3, np.int64)
            for block in self._text.pieces():
                text = np.frombuffer(block, np.uint8).copy()
                scanner.one_record_a_line(text, state, in_array)
                yield text.tobytes()
            if state[0]:
                raise ValueError(f"{self._text.name} ends before its JSON does; it may be cut off")

        return whole_lines(pieces(), self._text.name)


def _warn_if_columns(name: str, kinds: list[int]) -> None:
    """A .json file of one object may hold a whole table, as pandas writes it by default."""
    if re.search(r"\.json\b", name) and kinds and set(kinds) <= {scanner.OBJECT, scanner.ARRAY}:
        warn(
            f"{name} is one object of arrays or objects, and was read as one row; if it holds a "
            "table, write it as an array of records, as pandas does with orient='records'"
        )


def _type_of(kinds: int) -> pa.DataType | None:
    return next((type_ for covered, type_ in _TYPES.items() if not kinds & ~covered), None)


def _survey(blocks: Iterable[Lines], paths: list[Path], depth: int) -> tuple[dict[Path, int], int]:
    """The kinds of those paths that occur, and of all that are at most `depth` long; the rows."""
    kinds: dict[Path, int] = {}
    fields, rows = Fields(paths), 0
    for lines in blocks:
        lines.require_utf8()
        while True:
            others: list[Path] = []
            masks, present = np.zeros((2, len(fields.paths)), np.uint8)
            starts, counted = np.full(len(fields.paths), np.iinfo(np.int64).max), 0
            for found in fields.find(lines, depth):
                others += found.others
                if len(others) > MAX_COLUMNS:
                    break
                masks |= np.bitwise_or.reduce(found.kinds, 1)
                present |= found.spans.any(1)
                counted += found.kinds.shape[1]
                # Columns are listed in the order in which they first occur.
                if len(kinds) < len(fields.paths) - 1:
                    spans = found.spans
                    starts = np.minimum(starts, spans.min(1, where=spans > 0, initial=starts.max()))
            if not others:
                break
            fields = Fields([*fields.paths, *others])
            if len(fields.paths) > MAX_COLUMNS + 1:
                raise too_wide(lines.name)
        rows += counted
        for number in np.argsort(starts, kind="stable").tolist():
            if number and present[number]:
                path = fields.paths[number]
                kinds[path] = kinds.get(path, 0) | int(masks[number])
    return kinds, rows
