"""Reads Debezium's change events as plain rows that insert and delete.

An *event* has an operation in the field "op", and up to two *images* of the row that changed:
"before" and "after". Each before image deletes its key, and each after image inserts its key. The
fields are at the top of the event or inside "payload", and one table may hold both layouts. A
*tombstone* is an event with no operation and no image, and changes nothing.
"""

from __future__ import annotations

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
from fpcsa_np.base.formatting import quote_names
from fpcsa_np.base.parts import Part, RowError
from fpcsa_np.sources.column_names import list_columns, match_column, normalize_name
from fpcsa_np.sources.flatten import with_struct_fields
from fpcsa_np.sources.table import Batches, Request, Table, Wrapper
from fpcsa_np.tables.count.operations import Operations, encode_names
from fpcsa_np.tables.count.updates import UpdateColumns, take_decoded

Mask = NDArray[np.bool_]

_PREFIXES = ("", "payload.")  # of an event's fields, in each of the two layouts
_SIGN = "\0sign"  # the column of 1 and −1, under a name that no user's column has
_WITHHELD = "__debezium_unavailable_value"  # sent in place of a long value that did not change
_SET_FULL_IDENTITY = "set REPLICA IDENTITY FULL on the table"
_NO_AFTER = "'after' holds no object with the new row's columns"

# Bit flags that say which images of an event count, or why none does.
_BEFORE, _AFTER, _TOMBSTONE, _REFUSED = 1, 2, 4, 8
_OPERATION_FLAGS = {
    "c": _AFTER,  # create
    "r": _AFTER,  # read, in Debezium's first copy of the table
    "u": _BEFORE | _AFTER,  # update
    "d": _BEFORE,  # delete
    "m": 0,  # a logical message, which changes no row
    "": _TOMBSTONE,
}


class DebeziumStream:
    """The events of one count, in any number of tables.

    PostgreSQL writes null in a before image for each column that it does not send, just as for a
    true null. So such a null is believed only if the column has a value in some before image, and
    is null in some after image. `verify` checks that, once all the events are read.

    Attributes:
        image_columns: The columns that make the rows of an `image_table` into updates.
    """

    def __init__(self, columns: UpdateColumns, group_columns: tuple[str, ...]) -> None:
        self.image_columns = UpdateColumns(columns.key, _SIGN, Operations(1, -1, ()))
        self._key, self._group_columns = columns.key, group_columns
        self._flags = _OPERATION_FLAGS | dict.fromkeys(columns.ignore, 0)
        self._sent_before: set[str] = set()  # columns with a value in some before image
        self._null_after: set[str] = set()  # columns with a null in some after image
        # For nulls in before images: the column, and the error to raise unless they are believed.
        self._doubtful_nulls: list[tuple[str, _EventError]] = []

    def image_table(self, events: Table) -> Table:
        """Return a table with a row for each image that counts: its key, groups and sign."""
        _require_events(events)
        paths = {name: _find_field(events, name, "key") for name in self._key}
        for name in self._group_columns:
            if name not in paths:
                paths[name] = _find_field(events, name, "by")
        return _ImageTable(events, paths, self)

    def verify(self) -> None:
        """Raise for the first null in a before image that may be a value that was not sent."""
        believed = self._sent_before & self._null_after
        errors = [error for name, error in self._doubtful_nulls if name not in believed]
        if errors:
            first = min(errors, key=lambda error: (error.part.number, error.position))
            raise first.with_row_number(first.part.origin.name, 0)

    def images(self, events: _Events, part: _PartProgress) -> Iterator[dict[str, pa.Array]]:
        """Yield the columns of the before images that count, and then those of the after images."""
        flags = self._checked_flags(events, part)
        for image, flag, sign in (("before", _BEFORE, -1), ("after", _AFTER, 1)):
            if len(rows := np.flatnonzero(flags & flag)):
                columns = {_SIGN: numbers_array(np.full(len(rows), sign))}
                for name, path in events.paths.items():
                    columns[name] = take_decoded(events.column(path.within(image)), rows)
                    if path.in_image:
                        self._check_values(name, image, columns[name], part.events + rows, part)
                yield columns

    def _checked_flags(self, events: _Events, part: _PartProgress) -> NDArray[np.int8]:
        """Return each event's flags, or raise for the first event that cannot be counted."""
        names, indices = encode_names(events.column("op"))
        operations = [normalize_name(name) for name in names]
        flags = np.array([self._flags.get(name, _REFUSED) for name in operations], np.int8)[indices]
        has_before, has_after = events.has_image("before"), events.has_image("after")
        lacks_before = (flags & _BEFORE > 0) & ~has_before
        lacks_after = (flags & _AFTER > 0) & ~has_after
        lacks_operation = (flags == _TOMBSTONE) & (has_before | has_after)
        refused = lacks_before | lacks_operation | (flags == _REFUSED)
        if (bad := refused | lacks_after).any():
            row = int(bad.argmax())
            reason = _why_refused(operations[indices[row]]) if refused[row] else _NO_AFTER
            raise _EventError(reason, part.events + row, part)
        return flags

    def _check_values(
        self, name: str, image: str, column: pa.Array, rows: NDArray[np.intp], part: _PartProgress
    ) -> None:
        """Refuse a value that Debezium withheld, and record the column's nulls for `verify`.

        `rows` holds the position of each value's event within the part.
        """
        import pyarrow.compute as pc

        valid = _valid_mask(column)
        if is_text(column.type):
            withheld = bits(pc.starts_with(column, _WITHHELD), 1) & valid
            if withheld.any():
                reason = f"{name!r} was too long to be sent again; {_SET_FULL_IDENTITY}"
                raise _EventError(reason, int(rows[withheld.argmax()]), part)
        if image == "before" and valid.any():
            self._sent_before.add(name)
        if image == "after" and not valid.all():
            self._null_after.add(name)
        if image == "before" and not valid.all():
            reason = (
                f"the before image lacks {name!r}, so the old row cannot be taken out; "
                f"{_SET_FULL_IDENTITY}, or if it was truly null, count these events with the "
                "earlier ones that show it"
            )
            error = _EventError(reason, int(rows[valid.argmin()]), part)
            self._doubtful_nulls.append((name, error))


class _FieldPath(NamedTuple):
    """Where an event holds a column: in each image, or once outside them, as source.table is."""

    name: str
    in_image: bool

    def within(self, image: str) -> str:
        """Return the dotted path to read for the row of this image."""
        return f"{image}.{self.name}" if self.in_image else self.name


class _Events(NamedTuple):
    """A batch of events, read in one layout. Those in the other layout look like tombstones."""

    batch: pa.RecordBatch
    prefix: str
    paths: dict[str, _FieldPath]

    def column(self, path: str) -> pa.Array:
        """Return the values at this dotted path, or nulls if the batch has no such column."""
        name = self.prefix + path
        if name in self.batch.schema.names:
            return self.batch.column(name)
        return pa.nulls(len(self.batch))

    def has_image(self, image: str) -> Mask:
        """Return which events have this image. In a flattened event, only its values can tell."""
        present = np.zeros(len(self.batch), bool)
        for name in self.batch.schema.names:
            if name.startswith(f"{self.prefix}{image}."):
                present |= _valid_mask(self.batch.column(name))
        return present


@dataclass
class _PartProgress:
    """How many events of one part have been read.

    An error must name the row of its event. The scan cannot, since the rows it counts are images.
    """

    origin: Table
    number: int
    previous: _PartProgress | None
    events: int = 0


class _EventError(RowError):
    """An error in an event, whose `position` is counted in events from the start of its part."""

    def __init__(
        self, reason: str, position: int, part: _PartProgress, column: str | None = None
    ) -> None:
        super().__init__(reason, position, column)
        self.part = part

    def with_row_number(self, name: str, rows_before: int) -> ValueError:
        """Name the event's row in its file. `rows_before` counts images, so it is not used."""
        part, events_before = self.part.previous, 0
        while part is not None and part.origin is self.part.origin:
            events_before += part.events
            part = part.previous
        return super().with_row_number(name, events_before)


class _ImageTable(Wrapper):
    """A table of events, shown as a row for each image that counts."""

    def __init__(self, table: Table, paths: dict[str, _FieldPath], stream: DebeziumStream) -> None:
        self._paths, self._stream = paths, stream
        # The column "before." is null just where the whole image is.
        with_images = [*paths.values(), _FieldPath("", in_image=True)]
        fields = (path.within(image) for path in with_images for image in ("before", "after"))
        wanted = [prefix + name for name in dict.fromkeys(["op", *fields]) for prefix in _PREFIXES]
        self._table = table.with_fields(wanted)
        self._event_columns = [name for name in wanted if name in self._table.schema.names]
        types = {name: _type_of(table, path) for name, path in paths.items()}
        schema = pa.schema({**types, _SIGN: pa.int64()})
        super().__init__([table], table.name, schema, table.options)

    def _parts(self, request: Request) -> Iterator[Part]:
        progress = None
        parts = self._table.parts(self._event_columns, threads=request.threads)
        for number, (batches, origin) in enumerate(parts):
            progress = _PartProgress(origin, number, previous=progress)
            yield Part(self._image_batches(batches, progress), origin)

    def _image_batches(self, batches: Batches, part: _PartProgress) -> Batches:
        try:
            for batch in batches:
                for prefix in _PREFIXES:
                    for columns in self._stream.images(_Events(batch, prefix, self._paths), part):
                        yield pa.RecordBatch.from_arrays(list(columns.values()), list(columns))
                part.events += len(batch)
        except _EventError:
            raise
        except RowError as error:
            position = part.events + error.position
            raise _EventError(error.reason, position, part, error.column) from None


def is_image(table: Table, column: str) -> bool:
    """Whether the table looks like Debezium's events, and the column is an image or is in one."""
    names = set(table.schema.names)
    return any(
        {f"{prefix}op", f"{prefix}before", f"{prefix}after"} <= names
        and f"{column}.".startswith((f"{prefix}before.", f"{prefix}after."))
        for prefix in _PREFIXES
    )


def _require_events(table: Table) -> None:
    """Refuse a file that has no field "op", whose rows would otherwise pass for tombstones."""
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


def _image_fields(table: Table, images: tuple[str, ...] = ("after", "before")) -> list[str]:
    """Return the names of the fields in these images: the columns of the table that changed."""
    starts = [f"{prefix}{image}." for prefix in _PREFIXES for image in images]
    fields = (
        name.removeprefix(start)
        for start in starts
        for name in table.schema.names
        if name.startswith(start)
    )
    return list(dict.fromkeys(filter(None, fields)))


def _find_field(table: Table, name: str, argument: str) -> _FieldPath:
    """Find a column that the user named in `argument`, which is "key" or "by".

    A key must be in the images. A grouping may also be another field of the event.
    """
    fields = _image_fields(table)
    if (field := match_column(name, fields)) is not None:
        return _FieldPath(field, in_image=True)
    outside = _FieldPath(name, in_image=False)
    if name.removeprefix("payload.") in ("before", "after", "payload"):
        problem = f"{name!r} is a whole image of a row"
    elif argument == "by" and not is_image(table, name) and _type_of(table, outside) != pa.null():
        return outside
    elif not fields:
        return _FieldPath(name, in_image=True)  # The error about each event will say what it lacks.
    else:
        problem = f"its images have no field {name!r}"
    choices = quote_names(fields[:20])
    message = f"{table.name}: {problem}; give `{argument}=` one of {choices}"
    if not _image_fields(table, ("after",)):  # A before image may hold only the primary key.
        message += f"; if the table has it, {_SET_FULL_IDENTITY}"
    raise ValueError(message)


def _type_of(table: Table, path: _FieldPath) -> pa.DataType:
    """Return the field's Arrow type in the first layout and image where it is not the null type."""
    names = [prefix + path.within(image) for prefix in _PREFIXES for image in ("after", "before")]
    types = (table.schema.field(name).type for name in names if name in table.schema.names)
    return next((type_ for type_ in types if type_ != pa.null()), pa.null())


def _valid_mask(column: pa.Array) -> Mask:
    valid = validity(decoded(column))
    return np.ones(len(column), bool) if valid is None else valid


def _why_refused(operation: str) -> str:
    """Explain an event that lacks its before image, or whose operation cannot be counted."""
    reasons = {
        "u": "an update has no before image, so its old key cannot be taken out; "
        f"{_SET_FULL_IDENTITY}, or give `ignore='u'` if the key is the primary key",
        "d": f"a delete has no before image, so its key is unknown; {_SET_FULL_IDENTITY}",
        "t": "the table was truncated, and no event names the keys that went; "
        "count only the events after this one",
        "": "an event has an image but no operation",
    }
    unknown = f"unknown operation {operation[:60]!r}; pass over it with `ignore=`"
    return reasons.get(operation, unknown)
