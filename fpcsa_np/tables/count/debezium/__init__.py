"""Reads Debezium's change events as plain rows that insert and delete.

An *event* has an operation in the field "op", and up to two *images* of the row that changed:
"before" and "after". Each before image deletes its key, and each after image inserts its key. The
fields are at the top of the event or inside "payload", and one table may hold both layouts. A
*tombstone* is an event with no operation and no image, and changes nothing.
"""

from __future__ import annotations

import re
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.arrays import take
from fpcsa_np.arrow.buffers import Mask
from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.base.parts import Part, RowError
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.from_text import parse_as
from fpcsa_np.casting.periods import floor_to_period
from fpcsa_np.sources.column_names import normalize_name
from fpcsa_np.sources.table import Batches, Request, Table, Wrapper
from fpcsa_np.tables.count.debezium.events import (
    PREFIXES,
    SET_FULL_IDENTITY,
    SOURCE_FIELDS,
    Events,
    FieldPath,
    find_fields,
    require_events,
    valid_mask,
    with_event_fields,
)
from fpcsa_np.tables.count.debezium.findings import INCREMENTAL, Findings, TableName
from fpcsa_np.tables.count.debezium.placeholders import find_placeholders
from fpcsa_np.tables.count.debezium.positions import EventError, Order, PartProgress
from fpcsa_np.tables.count.operations import Operations, encode_names
from fpcsa_np.tables.count.periods import period_of, without_period
from fpcsa_np.tables.count.updates import UpdateColumns

if TYPE_CHECKING:
    from fpcsa_np.tables.count.debezium.decoding import BatchSchemas, Decoder, FieldType

_SIGN = "\0sign"  # the column of 1 and −1, under a name that no user's column has
_NO_AFTER = "'after' holds no object with the new row's columns"
_EVENT_TIME = re.compile(r"(?:source\.)?ts_([mun]s)")

# Bit flags that say which images of an event count, or why none does.
_BEFORE, _AFTER, _TOMBSTONE, _REFUSED = 1, 2, 4, 8
_OPERATION_FLAGS = {
    "c": _AFTER,  # create
    "r": _AFTER,  # read, in a snapshot of the table
    "u": _BEFORE | _AFTER,  # update
    "d": _BEFORE,  # delete
    "m": 0,  # a logical message, which changes no row
    "": _TOMBSTONE,
}


class DebeziumStream:
    """The events of one count, in any number of tables. Workers may read them at the same time.

    Args:
        by: The groupings.

    Attributes:
        image_columns: The columns that make the rows of an `image_table` into updates.
        findings: What the events showed. It is complete once they have all been read.
    """

    def __init__(self, columns: UpdateColumns, by: tuple[str, ...]) -> None:
        self.image_columns = UpdateColumns(columns.key, _SIGN, Operations(1, -1, ()))
        self.columns, self.by = columns, by
        self.lock, self.findings, self._tables = threading.Lock(), Findings(), 0
        self._first_types: dict[str, tuple[Order, FieldType]] = {}
        self._outside_images: set[str] = set()

    def image_table(
        self, events: Table, chosen: str | None = None
    ) -> tuple[Table, tuple[str, ...]]:
        """Return a table with a row for each image that counts, and its column for each grouping.

        Its other columns are `image_columns`. With `chosen`, only that table's events count.
        """
        require_events(events)
        arguments = dict.fromkeys(self.columns.key, "key")
        for name in map(without_period, self.by):
            arguments.setdefault(name, "by")
        paths = find_fields(events, arguments)
        self._outside_images |= {name for name, path in paths.items() if not path.in_image}
        if chosen is not None:
            self.findings.chosen.add(chosen)
        self._tables += 1
        table = _ImageTable(events, paths, self, chosen, self._tables)
        return table, tuple(x if x in table.periods else without_period(x) for x in self.by)

    def decoded_load(self, load: Table, columns: tuple[str, ...]) -> Table:
        """Read a first load as the types in the events, once those have all been read.

        `columns` are its names for the key's columns and then the groupings'.
        """
        from fpcsa_np.tables.count.debezium.decoding import DecodedLoad

        names = zip(columns, (*self.columns.key, *map(without_period, self.by)), strict=True)
        types = {
            column: self._first_types[name][1] if name in self._first_types else None
            for column, name in names
            if name not in self._outside_images or name in self._first_types
        }
        return DecodedLoad(load, types)

    def note_sources(self, sources: list[tuple[TableName, str]], counts: list[int]) -> None:
        """Record how many events of each table and kind of snapshot counted."""
        with self.lock:
            for source, count in zip(sources, counts, strict=True):
                if source[0].table:
                    self.findings.tables.add(source[0])
                if count:
                    self.findings.counted[source] += count

    def note_type(self, name: str, type_: FieldType, order: Order) -> None:
        """Record a column's type. A first load has the types of the earliest event."""
        with self.lock:
            if name not in self._first_types or order < self._first_types[name][0]:
                self._first_types[name] = order, type_

    def note_floats(self, name: str, floats: pa.Array) -> None:
        """Record a column whose floats look like 64-bit integers that have lost digits."""
        sizes = np.abs(buffers.numbers(floats, np.float64)[valid_mask(floats)])
        if 2**53 <= sizes.max(initial=0) <= 2**63 and (sizes == np.floor(sizes)).all():
            self.findings.rounded.add(name)

    def note_nulls(
        self, name: str, image: str, valid: Mask, rows: NDArray[np.intp], part: PartProgress
    ) -> None:
        """Record where a column of one image is null. `rows` are its events in the batch."""
        if image == "before" and valid.any():
            self.findings.sent_before.add(name)
        if image == "after" and not valid.all():
            self.findings.null_after.add(name)
        if image == "before" and not valid.all():
            reason = (
                f"the before image lacks {name!r}, so the old row cannot be taken out; "
                f"{SET_FULL_IDENTITY}, or if it was truly null, count these events with the "
                "earlier ones that show it"
            )
            order = part.order_of(int(rows[valid.argmin()]))
            with self.lock:
                firsts = self.findings.null_before
                if name not in firsts or order < firsts[name][0]:
                    firsts[name] = order, EventError(reason, order[2], part)


class _ImageTable(Wrapper):
    """A table of events, shown as a row for each image that counts.

    Attributes:
        periods: The groupings that take a period of an event's time, which is a bare number. Each
            is a column of its own, and has its field's name, its unit and its period here.
    """

    def __init__(
        self,
        table: Table,
        paths: dict[str, FieldPath],
        stream: DebeziumStream,
        chosen: str | None,
        number: int,
    ) -> None:
        self._paths, self._stream, self._chosen, self._number = paths, stream, chosen, number
        self._flags = _OPERATION_FLAGS | dict.fromkeys(stream.columns.ignore, 0)
        decode = stream.columns.decode
        self._table, self._event_columns = with_event_fields(table, list(paths.values()), decode)
        self._decoder: Decoder | None = None
        if decode:
            from fpcsa_np.tables.count.debezium import decoding

            self._decoder = decoding.Decoder([x.name for x in paths.values() if x.in_image])
        # What a schema decodes has its type only in a batch.
        types = {
            name: pa.null() if decode and path.in_image else path.type_in(self._table)
            for name, path in paths.items()
        }
        self.periods: dict[str, tuple[str, str, str]] = {}
        for grouping in stream.by:
            path = paths[name := without_period(grouping)]
            if not (period := period_of(grouping, name)):
                continue
            if not path.in_image and (time := _EVENT_TIME.fullmatch(path.name)):
                self.periods[grouping] = name, time[1], period
            elif path.in_image and pa.types.is_integer(types[name]):
                raise TypeError(
                    f"{table.name}: {name!r} is a number in the events, which has no {period}; if "
                    "the table has it as a date or a timestamp, give `decode=True`"
                )
        schema = pa.schema({**types, **dict.fromkeys(self.periods, pa.null()), _SIGN: pa.int64()})
        super().__init__([table], table.name, schema, table.options)

    def _parts(self, request: Request) -> Iterator[Part]:
        progress = None
        parts = self._table.parts(self._event_columns, threads=request.threads)
        for number, (batches, origin) in enumerate(parts):
            progress = PartProgress(origin, (self._number, number), previous=progress)
            yield Part(self._image_batches(batches, progress), origin)

    def _image_batches(self, batches: Batches, part: PartProgress) -> Batches:
        try:
            for batch in batches:
                for prefix in PREFIXES:
                    for columns in self._images(Events(batch, self._event_columns, prefix), part):
                        yield pa.RecordBatch.from_arrays(list(columns.values()), list(columns))
                part.events += len(batch)
        except RowError as error:
            position = part.events + error.position
            raise EventError(error.reason, position, part, error.column) from None

    def _images(self, events: Events, part: PartProgress) -> Iterator[dict[str, pa.Array]]:
        """Yield the columns of the before images that count, and then those of the after images."""
        flags, with_images = self._checked_flags(events)
        schemas = None
        if self._decoder and with_images.any():
            schemas = self._decoder.schemas_of(events)
            for row, types in schemas.first_rows(np.flatnonzero(with_images)):
                for name, path in self._paths.items():
                    if path.in_image and types[path.name].is_covered:
                        self._stream.note_type(name, types[path.name], part.order_of(row))
        for image, flag, sign in (("before", _BEFORE, -1), ("after", _AFTER, 1)):
            if len(rows := np.flatnonzero(flags & flag)):
                columns = {_SIGN: numbers_array(np.full(len(rows), sign))}
                for name in self._paths:
                    columns[name] = self._values(events, name, image, rows, schemas, part)
                for grouping, (name, unit, period) in self.periods.items():
                    columns[grouping] = _period_of_times(columns[name], unit, period, name, rows)
                yield columns

    def _values(
        self,
        events: Events,
        name: str,
        image: str,
        rows: NDArray[np.intp],
        schemas: BatchSchemas | None,
        part: PartProgress,
    ) -> pa.Array:
        """Return one column of these events' images. Refuse a value that Debezium withheld."""
        path = self._paths[name]
        column = take(events.column(path.within(image)), rows)
        if not path.in_image:
            return column
        if (withheld := find_placeholders(column)).any():
            reason = f"{name!r} was too long to be sent again; {SET_FULL_IDENTITY}"
            raise RowError(reason, int(rows[withheld.argmax()]))
        self._stream.note_nulls(name, image, valid_mask(column), rows, part)
        if schemas:
            return schemas.decode(image, path.name, rows)
        if column.type == pa.float64() and not self.paths:  # Only a data frame rounds integers.
            self._stream.note_floats(name, column)
        return column

    def _checked_flags(self, events: Events) -> tuple[NDArray[np.int8], Mask]:
        """Return each event's flags, and which of the chosen table's events have an image.

        Raises for the first event that cannot be counted.
        """
        names, indices = encode_names(events.column("op"))
        operations = [normalize_name(name) for name in names]
        flags = np.array([self._flags.get(name, _REFUSED) for name in operations], np.int8)[indices]
        has_before, has_after = events.has_image("before"), events.has_image("after")
        with_images = has_before | has_after
        if not any(operations) and not with_images.any():  # These are in the other layout.
            return flags, with_images
        sources, source_indices = _encode_sources(events)
        if self._chosen is not None:
            is_named = np.array([bool(table.table) for table, _ in sources])[source_indices]
            if (unnamed := ~is_named & (flags != 0) & (flags != _TOMBSTONE)).any():
                reason = "the event has no 'source.table', which `table=` needs"
                raise RowError(reason, int(unnamed.argmax()))
            is_chosen = np.array([x.is_called(self._chosen) for x, _ in sources])[source_indices]
            flags[~is_chosen] = 0
            with_images &= is_chosen
        if INCREMENTAL in self._stream.columns.ignore:
            flags[np.array([mark == INCREMENTAL for _, mark in sources])[source_indices]] = 0
        lacks_before = (flags & _BEFORE > 0) & ~has_before
        lacks_after = (flags & _AFTER > 0) & ~has_after
        lacks_operation = (flags == _TOMBSTONE) & with_images
        refused = lacks_before | lacks_operation | (flags == _REFUSED)
        if (bad := refused | lacks_after).any():
            row = int(bad.argmax())
            reason = _why_refused(operations[indices[row]]) if refused[row] else _NO_AFTER
            raise RowError(reason, row)
        counted = source_indices[flags & (_BEFORE | _AFTER) != 0]
        self._stream.note_sources(sources, np.bincount(counted, minlength=len(sources)).tolist())
        return flags, with_images


def _encode_sources(events: Events) -> tuple[list[tuple[TableName, str]], NDArray[Any]]:
    """Return the distinct pairs of a table and a source.snapshot, and each event's index."""
    columns = map(events.column, SOURCE_FIELDS)
    encoded = [encode_names(pa.nulls(len(x)) if pa.types.is_nested(x.type) else x) for x in columns]
    shape = [len(names) for names, _ in encoded]
    codes = numbers_array(np.ravel_multi_index([x for _, x in encoded], shape)).dictionary_encode()
    sources = []
    for numbers in zip(*np.unravel_index(buffers.integers(codes.dictionary), shape), strict=True):
        *table, mark = (names[number] for (names, _), number in zip(encoded, numbers, strict=True))
        sources.append((TableName(*table), mark.lower()))
    return sources, buffers.integers(codes.indices)


def _period_of_times(
    ticks: pa.Array, unit: str, period: str, name: str, rows: NDArray[np.intp]
) -> pa.Array:
    """Round the events' times down to their period in UTC. `rows` are the events in the batch."""
    try:
        if not pa.types.is_timestamp(ticks.type):
            ticks = parse_as(ticks, pa.int64(), ReadOptions(), name)
            ticks = ticks.cast(pa.int64(), safe=False).view(pa.timestamp(unit, "UTC"))
        return floor_to_period(ticks, period, ReadOptions(), name)
    except RowError as error:
        raise RowError(error.reason, int(rows[error.position]), name) from None


def _why_refused(operation: str) -> str:
    """Explain an event that lacks its before image, or whose operation cannot be counted."""
    reasons = {
        "u": "an update has no before image, so its old key cannot be taken out; "
        f"{SET_FULL_IDENTITY}, or give `ignore='u'` if the key is the primary key",
        "d": f"a delete has no before image, so its key is unknown; {SET_FULL_IDENTITY}",
        "t": "the table was truncated, and no event names the keys that went; "
        "count only the events after this one",
        "": "an event has an image but no operation",
    }
    unknown = f"unknown operation {operation[:60]!r}; skip it with `ignore=`"
    return reasons.get(operation, unknown)
