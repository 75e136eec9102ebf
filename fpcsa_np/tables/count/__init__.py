"""Sketches a table's rows: `sketch_table`, and the work behind `fpcsa count`."""

import functools
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar, overload

import pyarrow as pa

from fpcsa_np.base.checks import column_names
from fpcsa_np.base.typing import ColumnNames
from fpcsa_np.casting.unify import same_keys
from fpcsa_np.engine.linear import Linear, registers_of
from fpcsa_np.engine.scan import BatchPosition, thread_count
from fpcsa_np.engine.updates import scatter_column
from fpcsa_np.errors import AccuracyWarning, warn
from fpcsa_np.fields.base import Field
from fpcsa_np.fields.prime import PrimeField
from fpcsa_np.groups import GroupedSketches, groups_from, warn_when_read
from fpcsa_np.sketch import Sketch
from fpcsa_np.sources.opening import TableLike
from fpcsa_np.sources.table import Table
from fpcsa_np.tables.count.groupby import GroupWorker, MergedGroups
from fpcsa_np.tables.count.inputs import OpenTable, open_in_turn
from fpcsa_np.tables.count.negative_totals import NegativeTotals, updates_and_values
from fpcsa_np.tables.count.operations import OperationNames
from fpcsa_np.tables.count.periods import period_of
from fpcsa_np.tables.count.result import CountResult
from fpcsa_np.tables.count.updates import BatchUpdates, UpdateColumns, update_columns
from fpcsa_np.tables.count.whole_rows import warn_of_whole_events
from fpcsa_np.tables.scan import scan_table

if TYPE_CHECKING:
    from fpcsa_np.keysketch import KeySketch

_SKETCH_OPTIONS = {"field", "m", "error", "seed", "universe", "coefficients", "key_bytes"}
_FIXED_IN_KEY_SKETCH = {"field", "universe", "coefficients"}
# What we, pandas, Arrow, Polars, DuckDB and Spark call the columns of a file with no header.
_NUMBERED = re.compile(r"(f|column_?|_c)?\d+")

_Target = TypeVar("_Target")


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
    decode: bool = False,
    initial: TableLike | None = None,
    by: ColumnNames | None = None,
    capacity: int | None = None,
    key_bytes: int | None = None,
    threads: int | None = None,
    **sketch_options: Any,
) -> "Sketch | KeySketch | GroupedSketches":
    """Sketch a table's rows, as `fpcsa count` does.

    The result is a `Sketch`, a `KeySketch` with `capacity`, or `GroupedSketches` with `by`.

    Args:
        table: A file, a table in memory or a `source`; or a list of them, as one stream.
        key: The key's column or columns. A table of one column needs none.
        value: A column of whole numbers to add to the keys. By default each row adds 1.
        op: A column of operation names, which `insert`, `delete` and `ignore` map to 1, -1 and 0.
        changes: "debezium" or "delta": the rows are change events in that format.
            Debezium's take `ignore="incremental"`, which skips incremental snapshots, and
            `source(events, table=...)`, which counts one table's events.
        decode: Read Debezium's values by their schema: a date as a date, and not as its days.
            `initial` is then read as the same types.
        initial: The first load: a table, or a list of them. Each row inserts its key. There is a
            warning if the other tables then leave a key with a negative total.
        by: Columns to group by. "at:hour", "at:day", "at:week", "at:month", "at:quarter" or
            "at:year" groups the timestamps in `at`.
        capacity: Make a `KeySketch` that can name this many keys.
        key_bytes: With `capacity`, also store each key of up to this many bytes, so that it comes
            back as itself and not as a hash.
        threads: How many threads read the table. By default, one for each CPU.
        sketch_options: As for the result's class, or `error` in place of `m`.

    >>> events = {"id": [1, 2, 1], "action": ["add", "add", "drop"]}
    >>> round(sketch_table(events, "id", op="action", insert="add", delete="drop").estimate())
    1
    """
    columns = update_columns(key, value, op, insert, delete, ignore, changes, decode)
    sketch_options["key_bytes"] = key_bytes
    result = count_rows(table, initial, columns, by, capacity, threads, sketch_options)
    if isinstance(result.sketch, GroupedSketches):
        if result.mismatch:
            warn(result.mismatch, AccuracyWarning)
        # Only what is done with the groups shows whether they are counts, or changes to add up.
        warn_when_read(result.sketch, result.read_warning())
    else:
        for notice in result.notices():
            if notice.python_text:
                warn(notice.python_text, AccuracyWarning)
    return result.sketch


def empty_sketch(capacity: int | None, options: dict[str, Any]) -> Any:
    """Make the empty `Sketch`, or `KeySketch` with `capacity`, for `sketch_table`'s options."""
    if unknown := options.keys() - _SKETCH_OPTIONS:
        raise TypeError(
            f"there is no argument `{min(unknown)}=`; options for reading go to source()"
        )
    options = dict(options)
    key_bytes = options.pop("key_bytes", None)
    if "error" in options:
        if "m" in options:
            raise ValueError("give `m=` or `error=`, not both")
        options["m"] = Sketch.for_error(**options).m
        del options["error"]
    if capacity is None:
        if key_bytes is not None:
            raise ValueError("`key_bytes=` needs `capacity=`, the number of keys to name")
        return Sketch(**options)
    from fpcsa_np.keysketch import KeySketch

    if fixed := options.keys() & _FIXED_IN_KEY_SKETCH:
        raise ValueError(f"a sketch with `capacity=` does not take `{min(fixed)}=`")
    return KeySketch(capacity, key_bytes=key_bytes, **options)


def count_rows(
    tables: TableLike,
    initial: TableLike | None,
    columns: UpdateColumns,
    by: ColumnNames | None,
    capacity: int | None,
    threads: int | None,
    sketch_options: dict[str, Any],
) -> CountResult:
    """Sketch the rows as `sketch_table` does. The caller passes on the result's `notices`."""
    threads, by = thread_count(threads), column_names("by", by)
    if by and capacity is not None:
        raise ValueError("give `by=` or `capacity=`, not both")
    empty = empty_sketch(capacity, sketch_options)
    parameters = registers_of(empty).parameters
    sketch, groups = empty.copy(), MergedGroups(parameters)
    rows = null_keys = balance = 0
    first_types: dict[int, tuple[str, pa.DataType]] = {}
    numbered_loads: list[tuple[str, int]] = []
    has_load = bool(initial) if isinstance(initial, list | tuple) else initial is not None
    may_delete = columns.value is not None or columns.change_format is not None
    check = NegativeTotals(columns, by, empty) if has_load and may_delete else None
    workers: list[_Worker[Any]]
    for opened in open_in_turn(tables, initial, columns, by):
        if check:
            check.note_table(opened)
            _warn_of_shifted_columns(opened, numbered_loads)
        _warn_of_unequal_types(opened.table, _compared_columns(opened, by), first_types)
        if by:
            start = functools.partial(GroupWorker, parameters, by, opened.group_columns, threads)
            workers = _scan(opened, parameters.field, start, GroupWorker.add, check, threads)
            groups.merge([worker.target for worker in workers])
        else:
            workers = _scan(opened, parameters.field, empty.copy, _add_to_sketch, check, threads)
            earlier = [sketch] if rows else []  # Merging into an empty sketch is wasted work.
            sketch = functools.reduce(operator.iadd, [*earlier, *(w.target for w in workers)])
        rows += sum(worker.rows for worker in workers)
        null_keys += sum(worker.null_keys for worker in workers)
        balance += sum(worker.balance for worker in workers)
        workers.clear()  # Their sketches would otherwise stay in memory through the next scan.
    if by:
        sketch = groups_from(groups.groups.frozen(), by, empty)
    group_balances = groups.balances if by else None
    mismatches = check.warnings(sketch) if check else (None, None)
    return CountResult(sketch, empty, rows, null_keys, balance, group_balances, *mismatches)


@dataclass
class _Worker(Generic[_Target]):
    """One worker's sketch or groups, and its share of the numbers in a `CountResult`."""

    target: _Target
    rows: int = 0
    null_keys: int = 0
    balance: int = 0


def _scan(
    opened: OpenTable,
    field: Field,
    start: Callable[[], _Target],
    add_updates: Callable[[_Target, pa.RecordBatch, BatchUpdates, BatchPosition], None],
    check: NegativeTotals | None,
    threads: int,
) -> list[_Worker[_Target]]:
    """Read one table's updates. Each worker adds its own to a target that `start` makes for it."""
    table, columns, group_columns = opened
    # Only a prime field's operands keep the sign that tells an insert from a delete.
    operands_are_signs = columns.operations is not None and isinstance(field, PrimeField)

    def add(worker: _Worker[_Target], batch: pa.RecordBatch, position: BatchPosition) -> None:
        if not position.part and not position.row:
            if table.untyped:
                columns.warn_of_untidy_keys(batch, table)
            for name in columns.key:
                warn_of_whole_events(table, name, batch)
        try:
            if check:
                updates, values = updates_and_values(columns, batch, position.origin, field)
            else:
                updates = columns.updates(batch, position.origin, field.operands)
            add_updates(worker.target, batch, updates, position)
        except TypeError as error:
            raise TypeError(f"{table.name}: {error}") from error
        if check:
            check.add(opened, batch, position.origin, updates.keys, values)
        worker.rows += len(batch)
        worker.null_keys += updates.null_keys
        if columns.value is None:
            worker.balance += len(batch) - updates.null_keys
        elif operands_are_signs:
            worker.balance += int(updates.operands.sum())

    names = [*columns.names, *group_columns]
    operation_column = columns.names[-1:] if columns.operations else ()
    return scan_table(table, names, lambda: _Worker(start()), add, threads, operation_column)


def _add_to_sketch(
    sketch: Linear[Any],
    batch: pa.RecordBatch,
    updates: BatchUpdates,
    position: BatchPosition,
) -> None:
    """Do for a single sketch what `GroupWorker.add` does for groups."""
    scatter_column(registers_of(sketch), updates.column, updates.keys, updates.operands)


def _compared_columns(opened: OpenTable, by: tuple[str, ...]) -> list[str]:
    """Return the key's columns, and the grouping columns whose values are not cut to a period."""
    pairs = zip(by, opened.group_columns, strict=True)
    labels = [column for grouping, column in pairs if not period_of(grouping, column)]
    return [*opened.columns.key, *labels]


def _warn_of_shifted_columns(opened: OpenTable, numbered_loads: list[tuple[str, int]]) -> None:
    """Warn if a column's number may mean one column in a log and another in its first load.

    In the log `D,1,a` the key is column 1, but in the load `1,a` it is column 0. `numbered_loads`
    holds the name and width of each load with numbered columns, and is filled here.
    """
    table, columns, group_columns = opened
    names = table.schema.names
    if not all(map(_NUMBERED.fullmatch, names)):
        return
    if columns.value is None:
        numbered_loads.append((table.name, len(names)))
        return
    last = max(map(names.index, (*columns.key, *group_columns)))
    # A load lacks the column of operations. Any other that it lacks, such as a time, may be first.
    harmless = 1 if names.index(columns.value) > last else 0
    narrower = [(name, width) for name, width in numbered_loads if width + harmless < len(names)]
    if last and narrower:
        load, width = narrower[0]
        warn(
            f"{table.name} has {len(names)} numbered columns and {load} has {width}, so column "
            f"{names[last]!r} may not be the same in both; give both a header, or count each with "
            "its own `key=` and merge the sketches",
            AccuracyWarning,
        )
        numbered_loads.clear()  # Once is enough for a log in many files.


def _warn_of_unequal_types(
    table: Table, names: list[str], first_types: dict[int, tuple[str, pa.DataType]]
) -> None:
    """Warn if a column's values would not be the same keys as in the first table.

    The text "1.5" and the float 1.5 are two keys, which is seldom what files mean. `first_types`
    holds the first table's name and Arrow type for each position in `names`, and is filled here.
    """
    for position, name in enumerate(names):
        type_ = table.schema.field(name).type
        if pa.types.is_dictionary(type_):
            type_ = type_.value_type
        first_table, first_type = first_types.setdefault(position, (table.name, type_))
        if not same_keys(first_type, type_):
            warn(
                f"column {name!r} is {first_type} in {first_table} but {type_} in {table.name}, "
                "so one value may count as two"
            )
