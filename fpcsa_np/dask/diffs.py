"""Compares tables of which one or both are Dask DataFrames."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import dask
import pyarrow as pa

from fpcsa_np.arrow.types import value_type
from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.base.typing import ColumnNames
from fpcsa_np.dask.tree import sum_in_tree
from fpcsa_np.engine.scan import thread_count
from fpcsa_np.sources.opening import open_table
from fpcsa_np.sources.table import Batches, Request, Table
from fpcsa_np.tables.compare.tolerance import ToleranceLike
from fpcsa_np.tables.diff import TableDiff, diff_of
from fpcsa_np.tables.diff.align import DiffOptions
from fpcsa_np.tables.snapshot import SideLike

_OPAQUE_DTYPES = ("object", "category")  # Dask must see their values to know their type


def diff_tables(
    old: "dask.dataframe.DataFrame | SideLike",
    new: "dask.dataframe.DataFrame | SideLike",
    key: ColumnNames | None = None,
    *,
    rows: bool = False,
    exclude: ColumnNames = (),
    rename: Mapping[str, str] | None = None,
    tolerance: ToleranceLike | None = None,
    threads: int | None = None,
) -> TableDiff:
    """Compare tables as `fpcsa_np.diff_tables` does. Either or both may be a Dask DataFrame.

    Nothing is shuffled. For rows or a tolerance each partition is computed at least twice, and
    only the rows whose keys differ come back. `threads` is for each task.

    >>> import dask.dataframe as dd
    >>> import fpcsa_np.dask
    >>> old = dd.from_dict({"id": range(1000), "n": range(1000)}, npartitions=4)
    >>> fpcsa_np.dask.diff_tables(old, old[old.id != 7], key="id", rows=True).rows.to_pylist()
    [{'_change': 'removed', 'id': 7, 'n': 7, '_changed': []}]
    """
    task_threads = thread_count(1 if threads is None else threads)
    old_side, old_runner = _side_and_runner(old, task_threads)
    new_side, new_runner = _side_and_runner(new, task_threads)
    options = DiffOptions(key, exclude, rename, tolerance)
    runners = old_runner, new_runner
    return diff_of(old_side, new_side, options, rows, thread_count(threads), runners)


def _side_and_runner(source: Any, threads: int) -> tuple[SideLike | Table, partial[Any] | None]:
    """Split a Dask DataFrame into its schema and a function that scans it. Others need none."""
    if not dask.is_dask_collection(source):
        return source, None
    return _schema_table(source), partial(_run_on_partitions, source, threads)


class _SchemaOnly(Table):
    """A table with no rows, which stands in for a Dask DataFrame while columns are paired."""

    def _parts(self, request: Request) -> Iterator[Batches]:
        return iter(())


def _schema_table(source: Any) -> Table:
    """Return a table with the columns of a Dask DataFrame and no rows."""
    empty = dask.dataframe.utils.make_meta(source)
    fields = {field.name: field for field in open_table(empty).schema}
    # With no values, a column of floats would pass for one of any type.
    for name in empty.select_dtypes("float64"):
        fields[str(name)] = pa.field(str(name), pa.float64())
    if opaque := [name for name, dtype in empty.dtypes.items() if dtype.name in _OPAQUE_DTYPES]:
        schemas = dask.compute(*map(dask.delayed(_value_types), source[opaque].to_delayed()))
        try:
            unified = pa.unify_schemas(schemas, promote_options="permissive")
        except pa.ArrowException as error:
            raise ValueError(f"the partitions hold values of different types: {error}") from None
        fields |= {field.name: field for field in unified}
    return _SchemaOnly("the Dask DataFrame", pa.schema(fields.values()), ReadOptions())


def _value_types(partition: Any) -> pa.Schema:
    """Return the Arrow types of a partition's values. If it is empty, all are the null type."""
    fields = open_table(partition.reset_index(drop=True)).schema
    if not len(partition):
        return pa.schema([(field.name, pa.null()) for field in fields])
    return pa.schema([(field.name, value_type(field.type)) for field in fields])


def _run_on_partitions(source: Any, threads: int, job: Callable[[Table, int], Any]) -> Any:
    """Call `job(table, threads)` on every partition, and return the sum of the results."""
    task = dask.delayed(_run_on_partition)
    job_and_threads = dask.delayed((job, threads), traverse=False)
    results = [task(partition, job_and_threads) for partition in source.to_delayed()]
    return sum_in_tree(results).compute()


def _run_on_partition(
    partition: Any, job_and_threads: tuple[Callable[[Table, int], Any], int]
) -> Any:
    job, threads = job_and_threads
    return job(open_table(partition), threads)
