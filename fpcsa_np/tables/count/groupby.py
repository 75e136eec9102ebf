"""A table's rows as updates to groups."""

import re
from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.arrays import decoded
from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.base.parts import RowError
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.from_text import read_as
from fpcsa_np.engine.groups import labels
from fpcsa_np.engine.groups.store import Gatherer, Grouped, gathered
from fpcsa_np.engine.parameters import Parameters
from fpcsa_np.engine.scan import BatchPosition
from fpcsa_np.fields.prime import PrimeField
from fpcsa_np.groups import GroupedSketches, frozen
from fpcsa_np.keys import key_column
from fpcsa_np.keys.columns import Column
from fpcsa_np.sources.column_names import match_column
from fpcsa_np.tables.count.updates import BatchUpdates


class Balances:
    """Inserts less deletes, for each group by its number."""

    def __init__(self) -> None:
        self.totals = np.zeros(0, np.int64)

    def add(self, numbers: NDArray[np.uint32], signs: NDArray[np.int64], groups: int) -> None:
        if len(self.totals) < groups:
            self.totals = np.pad(self.totals, (0, 2 * groups - len(self.totals)))
        np.add.at(self.totals, numbers, signs)


class GroupWorker:
    """One worker's share of one table. `columns` are what the table has for the names in `by`."""

    def __init__(
        self, parameters: Parameters, by: tuple[str, ...], columns: tuple[str, ...]
    ) -> None:
        self.gatherer, self.balances = Gatherer(parameters), Balances()
        self.signed = isinstance(parameters.field, PrimeField)
        """Whether every operand so far was an insert, a delete or nothing."""
        self._periods = [(c, period_of(name, c)) for name, c in zip(by, columns, strict=True)]

    def add(self, batch: pa.RecordBatch, events: BatchUpdates, place: BatchPosition) -> None:
        """Add a batch's events."""
        options = place.origin.options
        columns = (
            floored(batch.column(name), period, options, name) if period else batch.column(name)
            for name, period in self._periods
        )
        groups = key_column(tuple(columns))
        try:
            numbers = self.gatherer.add(groups, events.keys, events.operands, place.part)
        except TypeError as error:
            names = ", ".join(repr(name) for name, _ in self._periods)
            raise TypeError(f"cannot group by {names}: {error}") from error
        least, most = events.operands.min(initial=0), events.operands.max(initial=0)
        self.signed = self.signed and least >= -1 and most <= 1
        if self.signed:
            self.balances.add(numbers, events.operands, len(self.gatherer.groups))


class Ledger:
    """The groups of all the tables of a count, and their balances."""

    def __init__(self, parameters: Parameters) -> None:
        self.groups, self._balances = Grouped(parameters), Balances()
        self._signed = True

    def collect(self, workers: list[GroupWorker]) -> None:
        """Add what the workers found in one table."""
        found, renumbered = gathered([worker.gatherer for worker in workers])
        numbers = self.groups.merge(found)
        for worker, theirs in zip(workers, renumbered, strict=True):
            self._signed &= worker.signed
            if self._signed:
                totals = worker.balances.totals[: len(theirs)]
                self._balances.add(numbers[theirs], totals, len(self.groups))

    @property
    def overdrawn(self) -> int:
        """In how many groups the deletes outnumber the inserts; 0 if the values are amounts."""
        return int((self._balances.totals < 0).sum()) if self._signed else 0


def sorted_estimates(groups: GroupedSketches, most: float) -> tuple[Column, pa.Table]:
    """The labels and `estimates()` in the order of `cumulative`, with no figure above `most`."""
    from fpcsa_np.engine.groups.sort import sorted_order

    column = frozen(groups).labels
    order = sorted_order(column)
    table = groups.estimates().take(numbers_array(order))
    for index in range(table.num_columns - 3, table.num_columns):
        figures = np.minimum(buffers.numbers(table[index].combine_chunks(), np.float64), most)
        table = table.set_column(index, table.field(index), numbers_array(figures))
    return labels.take(column, order), table


# Grouping by the hour, day or month of a column, which is spelled "at:day".


_SPELLING = re.compile(r"(.+):(hour|day|month)\s*", re.IGNORECASE | re.DOTALL)
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_YEARS = np.array(["0001", "10000"], "M8[s]").view(np.int64)


def without_period(name: str, columns: Sequence[str] = ()) -> str:
    """The column that a grouping reads. One of `columns` that has the whole name comes first.

    >>> without_period("at:day"), without_period("at:day", ["at", "at:day"])
    ('at', 'at:day')
    """
    found = _SPELLING.fullmatch(name)
    stem, _, suffix = name.rpartition(":")
    if not found and stem and match_column(stem, columns) and not match_column(name, columns):
        raise ValueError(f"`by=` can take the hour, day or month of {stem!r}, not its {suffix!r}")
    return found[1] if found and match_column(name, columns) is None else name


def period_of(name: str, column: str) -> str | None:
    """The period that a grouping asks of the column that was found for it."""
    asked, own = (found and found[2].lower() for found in map(_SPELLING.fullmatch, (name, column)))
    return None if asked == own else asked


def floored(column: pa.Array, period: str, options: ReadOptions, name: str) -> pa.Array:
    """Each instant's hour as a timestamp, or its day or month as a date, in the column's zone."""
    column = read_as(decoded(column), pa.timestamp("us"), options, name)
    if pa.types.is_union(column.type):  # text that no one unit holds
        members = [column.field(i) for i in range(column.type.num_fields)]
        starts = np.cumsum([0, *map(len, members)])[buffers.numbers(column.type_codes, np.int8)]
        coarse = pa.concat_arrays([_in_seconds(member, period, name) for member in members])
        column = coarse.take(numbers_array(starts + buffers.numbers(column.offsets, np.int32)))
    column = _in_seconds(column, period, name)
    zone, valid = column.type.tz, buffers.validity(column)
    seconds = local = buffers.numbers(column, np.int64)
    outside = ((seconds < _YEARS[0]) | (seconds >= _YEARS[1])) & (True if valid is None else valid)
    if outside.any():
        reason = f"a time outside the years 1 to 9999 has no {period}"
        raise RowError(reason, int(outside.argmax()), name)
    if zone not in (None, "UTC"):
        local = _on_the_clock(column)
    if period == "hour":  # The hour that repeats when the clocks go back stays two hours.
        return numbers_array(seconds - local % 3600, valid).view(pa.timestamp("s", zone))
    days = local // 86_400
    if period == "month":
        days = days.view("M8[D]").astype("M8[M]").astype("M8[D]").view(np.int64)
    return numbers_array(days.astype(np.int32), valid).view(pa.date32())


def _on_the_clock(column: pa.Array) -> NDArray[np.int64]:
    """What the clocks of the column's zone show, in seconds."""
    import pyarrow.compute as pc

    zone, seconds = column.type.tz, buffers.numbers(column, np.int64)
    local = buffers.numbers(pc.local_timestamp(column), np.int64)
    late = (seconds >= 2**31) & (seconds < _YEARS[1] - 86_400)
    if zone[0] not in "+-" and late.any():  # Arrow knows no daylight saving after 2037.
        quarters, which = np.unique(seconds[late] // 900, return_inverse=True)
        moments = (datetime.fromtimestamp(900 * q, ZoneInfo(zone)) for q in quarters.tolist())
        offsets = np.array([moment.utcoffset() for moment in moments], "m8[s]").view(np.int64)
        local = local.copy()
        local[late] = seconds[late] + offsets[which]
    return local


def _in_seconds(column: pa.Array, period: str, name: str) -> pa.Array:
    """Timestamps rounded down, where Arrow's cast would round towards 1970."""
    if pa.types.is_date(column.type) or pa.types.is_null(column.type):
        column = column.cast(pa.timestamp("ms"))
    if not pa.types.is_timestamp(column.type):
        advice = "; a number does not say its unit, so convert it to a timestamp first"
        raise TypeError(
            f"column {name!r} is {column.type}, and only a timestamp has a {period}"
            + advice * pa.types.is_integer(column.type)
        )
    seconds = buffers.numbers(column, np.int64) // _TICKS_PER_SECOND[column.type.unit]
    return numbers_array(seconds, buffers.validity(column)).view(pa.timestamp("s", column.type.tz))
