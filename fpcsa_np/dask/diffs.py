"""The diff of Dask DataFrames."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import dask
import pyarrow as pa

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

_UNKNOWN = ("object", "category")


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
    """`fpcsa_np.diff_tables`, where either side or both may be a Dask DataFrame.

    Nothing is shuffled. For rows or a tolerance each partition is computed at least twice, and
    only the rows whose keys differ come back. `threads` is for each task.

    >>> import dask.dataframe as dd
    >>> import fpcsa_np.dask
    >>> old = dd.from_dict({"id": range(1000), "n": range(1000)}, npartitions=4)
    >>> fpcsa_np.dask.diff_tables(old, old[old.id != 7], key="id", rows=True).rows.to_pylist()
    [{'_change': 'removed', 'id': 7, 'n': 7, '_changed': []}]
    """
    each = thread_count(1 if threads is None else threads)
    (before, first), (after, second) = (
        (_describe(side), partial(_run, side, each))
        if dask.is_dask_collection(side)
        else (side, None)
        for side in (old, new)
    )
    options = DiffOptions(key, exclude, rename, tolerance)
    return diff_of(before, after, options, rows, thread_count(threads), (first, second))


class _Columns(Table):
    def _parts(self, request: Request) -> Iterator[Batches]:
        return iter(())


def _describe(source: Any) -> Table:
    """A Dask table's columns, with no rows."""
    empty = dask.dataframe.utils.make_meta(source)
    fields = {field.name: field for field in open_table(empty).schema}
    # With no values, a column of floats would pass for one of any type.
    for name in empty.select_dtypes("float64"):
        fields[str(name)] = pa.field(str(name), pa.float64())
    # Dask does not know what objects or categories are until it has seen them.
    if unknown := [name for name, type_ in empty.dtypes.items() if type_.name in _UNKNOWN]:
        seen = dask.compute(*map(dask.delayed(_value_types), source[unknown].to_delayed()))
        try:
            unified = pa.unify_schemas(seen, promote_options="permissive")
        except pa.ArrowException as error:
            raise ValueError(f"the partitions hold values of different types: {error}") from None
        fields |= {field.name: field for field in unified}
    return _Columns("the Dask DataFrame", pa.schema(fields.values()), ReadOptions())


def _value_types(part: Any) -> pa.Schema:
    fields = open_table(part.reset_index(drop=True)).schema
    plain = [
        (f.name, f.type.value_type if pa.types.is_dictionary(f.type) else f.type) for f in fields
    ]
    return pa.schema(plain if len(part) else [(name, pa.null()) for name, _ in plain])


def _run(source: Any, threads: int, job: Callable[[Table, int], Any]) -> Any:
    task, plan = dask.delayed(_run_part), dask.delayed((job, threads), traverse=False)
    return sum_in_tree([task(part, plan) for part in source.to_delayed()]).compute()


def _run_part(part: Any, plan: tuple[Callable[[Table, int], Any], int]) -> Any:
    job, threads = plan
    return job(open_table(part), threads)
