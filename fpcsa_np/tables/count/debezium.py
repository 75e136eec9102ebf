"""Debezium's events as plain rows: -1 for each before image, and +1 for each after image."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow.arrays import decoded
from fpcsa_np.arrow.buffers import bits, validity
from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.arrow.types import is_text
from fpcsa_np.base.parts import Part, RowError
from fpcsa_np.sources.column_names import list_columns, match_column, normalize_name
from fpcsa_np.sources.flatten import with_struct_fields
from fpcsa_np.sources.table import Batches, Request, Table, Wrapper
from fpcsa_np.tables.count.updates import (
    Operations,
    UpdateColumns,
    coded_words,
    take,
)

_WRAPPERS = ("", "payload.")
_SIGN = "\0sign"
_WITHHELD = "__debezium_unavailable_value"
_FULL = "set REPLICA IDENTITY FULL on the table"
_NO_AFTER = "'after' holds no object with the new row's columns"

_BEFORE, _AFTER, _TOMBSTONE, _REFUSED = 1, 2, 4, 8
# Create, read (in a snapshot), update, delete, and a logical message, which changes no row.
_IMAGES = {"c": _AFTER, "r": _AFTER, "u": _BEFORE | _AFTER, "d": _BEFORE, "m": 0, "": _TOMBSTONE}

Mask = NDArray[np.bool_]


class Debezium:
    """The events of one count, in any number of tables.

    PostgreSQL writes null in a before image for each column that it does not send, just as for a
    true null. So such a null is believed only if the column has a value in some before image, and
    is null in some after image. `verify` judges that, once all is read.
    """

    def __init__(self, roles: UpdateColumns, by: tuple[str, ...]) -> None:
        self._key, self._by = roles.key, by
        self._images = _IMAGES | dict.fromkeys(roles.ignore, 0)
        self._sent: set[str] = set()
        self._nullable: set[str] = set()
        self._doubts: list[tuple[str, _EventError]] = []

    def rows_of(self, table: Table) -> tuple[Table, UpdateColumns, tuple[str, ...]]:
        """The table of images, with its roles and groups."""
        _require_events(table)
        paths = {name: _find(table, name, "key") for name in self._key}
        paths |= {name: _find(table, name, "by") for name in self._by if name not in paths}
        roles = UpdateColumns(self._key, _SIGN, Operations(1, -1, ()))
        return _ImageTable(table, paths, self), roles, self._by

    def verify(self) -> None:
        """Refuse the first null that the stream does not bear out."""
        doubts = [error for name, error in self._doubts if name not in self._sent & self._nullable]
        if doubts:
            first = min(doubts, key=lambda error: (error.run.number, error.position))
            raise first.located(first.run.origin.name, 0)

    def images(self, events: "_Events", run: "_Run") -> Iterator[dict[str, pa.Array]]:
        """The columns of the before images that count, and then those of the after images."""
        words, codes = coded_words(events.column("op"))
        images = np.array([self._images.get(normalize_name(w), _REFUSED) for w in words], np.int8)[
            codes
        ]
        before, after = events.has("before"), events.has("after")
        lost = (images & _BEFORE > 0) & ~before
        odd = lost | (images == _REFUSED) | ((images == _TOMBSTONE) & (before | after))
        if (faults := odd | ((images & _AFTER > 0) & ~after)).any():
            row = int(faults.argmax())
            reason = _fault(normalize_name(words[codes[row]])) if odd[row] else _NO_AFTER
            raise _EventError(reason, run.rows + row, run)
        for image, flag, sign in (("before", _BEFORE, -1), ("after", _AFTER, 1)):
            if len(rows := np.flatnonzero(images & flag)):
                columns = {_SIGN: numbers_array(np.full(len(rows), sign))}
                for name, path in events.paths.items():
                    columns[name] = take(events.column(path.at(image)), rows)
                    if path.in_image:
                        self._judge(name, image, columns[name], run.rows + rows, run)
                yield columns

    def _judge(
        self, name: str, image: str, column: pa.Array, rows: NDArray[np.intp], run: "_Run"
    ) -> None:
        import pyarrow.compute as pc

        valid = _valid(column)
        if (
            is_text(column.type)
            and (held := bits(pc.starts_with(column, _WITHHELD), 1) & valid).any()
        ):
            reason = f"{name!r} was too long to be sent again; {_FULL}"
            raise _EventError(reason, int(rows[held.argmax()]), run)
        if image == "before" and valid.any():
            self._sent.add(name)
        if image == "after" and not valid.all():
            self._nullable.add(name)
        if image == "before" and not valid.all():
            reason = (
                f"the before image lacks {name!r}, so the old row cannot be taken out; {_FULL}, "
                "or if it was truly null, count these events with the earlier ones that show it"
            )
            self._doubts.append((name, _EventError(reason, int(rows[valid.argmin()]), run)))


class _Path(NamedTuple):
    """Where an event holds a column: in both images, or once, as it does source.table."""

    field: str
    in_image: bool

    def at(self, image: str) -> str:
        return f"{image}.{self.field}" if self.in_image else self.field


class _Events(NamedTuple):
    """A batch, seen within one wrapper. Events in the other have no operation."""

    batch: pa.RecordBatch
    wrapper: str
    paths: dict[str, _Path]

    def column(self, path: str) -> pa.Array:
        name = self.wrapper + path
        known = name in self.batch.schema.names
        return self.batch.column(name) if known else pa.nulls(len(self.batch))

    def has(self, image: str) -> Mask:
        """Where there is such an image. In a flattened event, only its values can tell."""
        found = np.zeros(len(self.batch), bool)
        for name in self.batch.schema.names:
            if name.startswith(f"{self.wrapper}{image}."):
                found |= _valid(self.batch.column(name))
        return found


@dataclass
class _Run:
    """A part's events so far. The scan counts images, so it cannot number them."""

    origin: Table
    number: int
    previous: "_Run | None"
    rows: int = 0


class _EventError(RowError):
    def __init__(self, reason: str, position: int, run: _Run, column: str | None = None) -> None:
        super().__init__(reason, position, column)
        self.run = run

    def located(self, name: str, rows_before: int) -> ValueError:
        run, rows = self.run.previous, 0
        while run is not None and run.origin is self.run.origin:
            rows += run.rows
            run = run.previous
        return super().located(name, rows)


class _ImageTable(Wrapper):
    def __init__(self, table: Table, paths: dict[str, _Path], stream: Debezium) -> None:
        self._paths, self._stream = paths, stream
        places = [*paths.values(), _Path("", True)]  # "before." is null where the image is
        fields = (path.at(image) for path in places for image in ("before", "after"))
        read = [w + field for field in dict.fromkeys(["op", *fields]) for w in _WRAPPERS]
        self._table = table.with_fields(read)
        self._read = [name for name in read if name in self._table.schema.names]
        types = {name: _type_of(table, path) for name, path in paths.items()}
        schema = pa.schema({**types, _SIGN: pa.int64()})
        super().__init__([table], table.name, schema, table.options)

    def _parts(self, request: Request) -> Iterator[Part]:
        run = None
        parts = self._table.parts(self._read, threads=request.threads)
        for number, (batches, origin) in enumerate(parts):
            run = _Run(origin, number, run)
            yield Part(self._rows(batches, run), origin)

    def _rows(self, batches: Batches, run: _Run) -> Batches:
        try:
            for batch in batches:
                for wrapper in _WRAPPERS:
                    for image in self._stream.images(_Events(batch, wrapper, self._paths), run):
                        yield pa.RecordBatch.from_arrays(list(image.values()), list(image))
                run.rows += len(batch)
        except RowError as error:
            if isinstance(error, _EventError):
                raise
            raise _EventError(error.reason, run.rows + error.position, run, error.column) from None


def is_image(table: Table, column: str) -> bool:
    """Whether the table looks like Debezium's events, and this is an image or a part of one."""
    names = set(table.schema.names)
    return any(
        {f"{w}op", f"{w}before", f"{w}after"} <= names
        and f"{column}.".startswith((f"{w}before.", f"{w}after."))
        for w in _WRAPPERS
    )


def _require_events(table: Table) -> None:
    """The rows of a stray file would otherwise pass for tombstones."""
    for file in table.leaves():
        if not len(file.schema):
            continue
        # A leaf has the struct "payload", where the wrapper above it has "payload.op" too.
        types = {field.name: field.type for field in with_struct_fields(file).schema}
        if {"op", "payload.op"}.isdisjoint(types) and types.get("payload") != pa.null():
            raise ValueError(
                f"{file.name} has no field 'op', as Debezium's events do; "
                f"it has {list_columns(file)}"
            )


def _image_fields(table: Table) -> list[str]:
    """The columns of the table that changed."""
    starts = [f"{wrapper}{image}." for wrapper in _WRAPPERS for image in ("after", "before")]
    found = (n.removeprefix(s) for s in starts for n in table.schema.names if n.startswith(s))
    return list(dict.fromkeys(filter(None, found)))


def _find(table: Table, name: str, argument: str) -> _Path:
    names, fields = table.schema.names, _image_fields(table)
    if (found := match_column(name, fields)) is not None:
        return _Path(found, True)
    if name.removeprefix("payload.") in ("before", "after", "payload"):
        problem = f"{name!r} is a whole image of a row"
    elif (
        argument == "by"
        and not is_image(table, name)
        and _type_of(table, _Path(name, False)) != pa.null()
    ):
        return _Path(name, False)
    elif not fields:
        return _Path(name, True)  # The events will say what they lack.
    else:
        problem = f"its images have no field {name!r}"
    listed = ", ".join(map(repr, fields[:20]))
    creates = any(f"{wrapper}after.{field}" in names for wrapper in _WRAPPERS for field in fields)
    advice = "" if creates else f"; if the table has it, {_FULL}"
    raise ValueError(f"{table.name}: {problem}; give `{argument}=` one of {listed}{advice}")


def _type_of(table: Table, path: _Path) -> pa.DataType:
    names = [wrapper + path.at(image) for wrapper in _WRAPPERS for image in ("after", "before")]
    types = (table.schema.field(name).type for name in names if name in table.schema.names)
    return next((type_ for type_ in types if type_ != pa.null()), pa.null())


def _valid(column: pa.Array) -> Mask:
    valid = validity(decoded(column))
    return np.ones(len(column), bool) if valid is None else valid


def _fault(word: str) -> str:
    reasons = {
        "u": f"an update has no before image, so its old key cannot be taken out; {_FULL}, "
        "or give `ignore='u'` if the key is the primary key",
        "d": f"a delete has no before image, so its key is unknown; {_FULL}",
        "t": "the table was truncated, and no event names the keys that went; "
        "count only the events after this one",
        "": "an event has an image but no operation",
    }
    return reasons.get(word, f"unknown operation {word[:60]!r}; pass over it with `ignore=`")
