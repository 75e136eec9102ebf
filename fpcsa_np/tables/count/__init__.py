"""The sketch of a table's rows."""

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, overload

import pyarrow as pa

from fpcsa_np.base.checks import column_names
from fpcsa_np.base.typing import ColumnNames
from fpcsa_np.casting.unify import same_keys
from fpcsa_np.counts import Count, clip
from fpcsa_np.engine.linear import registers_of
from fpcsa_np.engine.scan import BatchPosition, thread_count
from fpcsa_np.errors import AccuracyWarning, warn
from fpcsa_np.fields.base import Field
from fpcsa_np.fields.prime import PrimeField
from fpcsa_np.groups import GroupedSketches, groups_from
from fpcsa_np.sketch import Sketch
from fpcsa_np.sources.opening import TableLike
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.count.groupby import GroupWorker, Ledger, period_of
from fpcsa_np.tables.count.inputs import open_in_turn
from fpcsa_np.tables.count.updates import OperationNames, UpdateColumns, update_columns
from fpcsa_np.tables.scan import scan_table

if TYPE_CHECKING:
    from fpcsa_np.keysketch import KeySketch


@overload
def sketch_table(
    table: TableLike,
    key: ColumnNames | None = None,
    value: str | None = None,
    *,
    by: None = None,
    capacity: None = None,
    **options: Any,
) -> Sketch: ...
@overload
def sketch_table(
    table: TableLike,
    key: ColumnNames | None = None,
    value: str | None = None,
    *,
    by: None = None,
    capacity: int,
    **options: Any,
) -> "KeySketch": ...
@overload
def sketch_table(
    table: TableLike,
    key: ColumnNames | None = None,
    value: str | None = None,
    *,
    by: ColumnNames,
    capacity: None = None,
    **options: Any,
) -> GroupedSketches: ...
def sketch_table(
    table: TableLike,
    key: ColumnNames | None = None,
    value: str | None = None,
    *,
    op: str | None = None,
    insert: OperationNames = (),
    delete: OperationNames = (),
    ignore: OperationNames = (),
    changes: str | None = None,
    initial: TableLike | None = None,
    by: ColumnNames | None = None,
    capacity: int | None = None,
    threads: int | None = None,
    **sketch_options: Any,
) -> "Sketch | KeySketch | GroupedSketches":
    """The sketch of a table's rows: what `fpcsa count` does.

    It is a `Sketch`, a `KeySketch` with `capacity`, or `GroupedSketches` with `by`.

    Args:
        table: A file, a table in memory or a `source`; or a list of them, as one stream.
        key: The key's column or columns. A table of one column needs none.
        value: A column of whole numbers to add to the keys. By default each row adds 1.
        op: A column of words, which `insert`, `delete` and `ignore` map to 1, -1 and 0.
        changes: "debezium" or "delta": the rows are change events in that format.
        initial: A table, or a list of them, each row of which inserts its key first.
        by: Columns to group by. "at:hour", "at:day" or "at:month" groups the timestamps in `at`.
        sketch_options: As for the result's class, or `error` in place of `m`.

    >>> events = {"id": [1, 2, 1], "action": ["add", "add", "drop"]}
    >>> round(sketch_table(events, "id", op="action", insert="add", delete="drop").estimate())
    1
    """
    roles = update_columns(key, value, op, insert, delete, ignore, changes)
    return count_rows(table, initial, roles, by, capacity, threads, sketch_options).result


def empty_sketch(capacity: int | None, options: dict[str, Any]) -> Any:
    """The empty sketch for `sketch_table`'s arguments, groups aside."""
    for name in options.keys() - {"field", "m", "error", "seed", "universe", "coefficients"}:
        raise TypeError(f"there is no argument `{name}=`; options for reading go to source()")
    if "error" in options:
        if "m" in options:
            raise ValueError("give `m=` or `error=`, not both")
        options = {**options, "m": Sketch.for_error(**options).m}
        del options["error"]
    if capacity is None:
        return Sketch(**options)
    from fpcsa_np.keysketch import KeySketch

    for name in options.keys() & {"field", "universe", "coefficients"}:
        raise ValueError(f"a sketch with `capacity=` has no choice of `{name}=`")
    return KeySketch(capacity, **options)


@dataclass
class CountResult:
    """What some rows came to."""

    result: Any
    rows: int = 0
    null_keys: int = 0
    balance: int = 0
    """Inserts less deletes, where the rows are operations."""
    overdrawn: int = 0
    """The groups in which deletes outnumber inserts."""

    def count(self, sketch: Any) -> Count:
        """The count in a sketch of these rows, which can have no more keys than they do."""
        return clip(Count(sketch.estimate(), *sketch.interval()), 0, self.rows - self.null_keys)


def count_rows(
    tables: TableLike,
    initial: TableLike | None,
    roles: UpdateColumns,
    by: ColumnNames | None,
    capacity: int | None,
    threads: int | None,
    options: dict[str, Any],
) -> CountResult:
    """`sketch_table`, with the rows that were read."""
    threads, by = thread_count(threads), column_names("by", by)
    if by and capacity is not None:
        raise ValueError("give `by=` or `capacity=`, not both")
    empty = empty_sketch(capacity, options)
    parameters = registers_of(empty).parameters
    total, ledger = CountResult(empty.copy()), Ledger(parameters)
    first_types: dict[int, tuple[str, pa.DataType]] = {}
    for table, found, columns in open_in_turn(tables, initial, roles, by):
        whole = [c for name, c in zip(by, columns, strict=True) if not period_of(name, c)]
        _compare_types(table, [*found.key, *whole], first_types)
        if by:
            start = functools.partial(GroupWorker, parameters, by, columns)
            workers = _scan(total, table, found, columns, parameters.field, start, threads)
            ledger.collect(workers)
        else:
            earlier = [total.result] if total.rows else []
            sketches = _scan(total, table, found, (), parameters.field, empty.copy, threads)
            total.result = functools.reduce(operator.iadd, [*earlier, *sketches])
    if by:
        total.result = groups_from(ledger.groups.frozen(), by, empty)
        total.overdrawn = ledger.overdrawn
    if total.balance < 0 and not by and capacity is None:
        warn(
            f"deletes outnumber inserts by {-total.balance:,}, and a key that is deleted but "
            "never inserted counts as live; `capacity=` counts the two kinds apart",
            AccuracyWarning,
        )
    return total


def _scan(
    total: CountResult,
    table: Table,
    roles: UpdateColumns,
    by: tuple[str, ...],
    field: Field,
    start: Callable[[], Any],
    threads: int,
) -> list[Any]:
    """What each worker made of its rows. The rows themselves are counted in `total`."""
    signed = roles.operations is not None and isinstance(field, PrimeField)

    def add(tally: CountResult, batch: pa.RecordBatch, place: BatchPosition) -> None:
        if table.untyped and not place.part and not place.row:
            roles.warn_of_untidy_keys(batch, table)
        try:
            events = roles.events(batch, place.origin, field.operands)
            if by:
                tally.result.add(batch, events, place)
            else:
                registers_of(tally.result).scatter(events.keys, events.operands)
        except TypeError as error:
            raise TypeError(f"{table.name}: {error}") from error
        tally.rows += len(batch)
        tally.null_keys += events.null_keys
        if roles.change is None:
            tally.balance += len(batch) - events.null_keys
        elif signed:
            tally.balance += int(events.operands.sum())

    columns, coded = [*roles.columns, *by], roles.columns[-1:] if roles.operations else ()
    tallies = scan_table(table, columns, lambda: CountResult(start()), add, threads, coded)
    for tally in tallies:
        total.rows += tally.rows
        total.null_keys += tally.null_keys
        total.balance += tally.balance
    return [tally.result for tally in tallies]


def _compare_types(table: Table, names: list[str], seen: dict[int, tuple[str, Any]]) -> None:
    """The text "1.5" and the float 1.5 are two keys, which is seldom what files mean."""
    for position, name in enumerate(names):
        type_ = table.schema.field(name).type
        type_ = type_.value_type if pa.types.is_dictionary(type_) else type_
        first, first_type = seen.setdefault(position, (table.name, type_))
        if not same_keys(first_type, type_):
            warn(
                f"column {name!r} is {first_type} in {first} but {type_} in {table.name}, "
                "so one value may count as two"
            )
