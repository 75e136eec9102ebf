"""Sketches a Dask collection."""

import contextlib
import re
from collections.abc import Hashable, Sequence
from typing import Any, overload

import dask
from dask.typing import DaskCollection

from fpcsa_np.base.checks import column_names
from fpcsa_np.base.typing import ColumnNames
from fpcsa_np.dask.files import plain_files
from fpcsa_np.dask.tree import sum_in_tree
from fpcsa_np.engine.scan import thread_count
from fpcsa_np.groups import GroupedSketches
from fpcsa_np.keys.columns import as_column
from fpcsa_np.keysketch import KeySketch
from fpcsa_np.sketch import Sketch
from fpcsa_np.tables.count import empty_sketch, sketch_table

# The tasks that leave a frame's rows in an order that differs from one run to the next.
_SHUFFLE_TASK = re.compile(r"(disk|task|simple|p2p)shuffle|shuffle-(transfer|p2p)|hash-?join", re.I)


@overload
def sketch(
    frame: DaskCollection,
    key: Hashable | Sequence[Hashable] | None = None,
    value: Hashable | DaskCollection | None = None,
    *,
    by: None = None,
    capacity: None = None,
    **options: Any,
) -> Sketch: ...
@overload
def sketch(
    frame: DaskCollection,
    key: Hashable | Sequence[Hashable] | None = None,
    value: Hashable | DaskCollection | None = None,
    *,
    by: None = None,
    capacity: int,
    **options: Any,
) -> KeySketch: ...
@overload
def sketch(
    frame: DaskCollection,
    key: Hashable | Sequence[Hashable] | None = None,
    value: Hashable | DaskCollection | None = None,
    *,
    by: ColumnNames,
    capacity: None = None,
    **options: Any,
) -> GroupedSketches: ...
def sketch(
    frame: DaskCollection,
    key: Hashable | Sequence[Hashable] | None = None,
    value: Hashable | DaskCollection | None = None,
    *,
    by: ColumnNames | None = None,
    capacity: int | None = None,
    key_bytes: int | None = None,
    threads: int | None = None,
    **sketch_options: Any,
) -> Sketch | KeySketch | GroupedSketches:
    """Return the sketch of a Dask DataFrame, Series or Array.

    For a DataFrame, `key` is a column's name or a list of names, and `value` a column's name.
    A Series or a one-dimensional Array is itself the keys, and `value` is a collection like it.
    Without `value` each key is inserted once. `by`, `capacity` and `key_bytes` are as for
    `sketch_table`.

    >>> import dask.array as da
    >>> import fpcsa_np.dask
    >>> keys = da.arange(100_000, chunks=10_000)
    >>> round(fpcsa_np.dask.sketch(keys % 10).estimate())
    10
    """
    sketch_options["key_bytes"] = key_bytes
    total, by = empty_sketch(capacity, sketch_options), column_names("by", by)
    user_threads, threads = threads, thread_count(1 if threads is None else threads)
    if not dask.is_dask_collection(frame):
        raise TypeError(f"expected a Dask DataFrame, Series or Array, not {type(frame).__name__}")
    if by:
        options = {"by": by, "capacity": capacity, "threads": threads, **sketch_options}
        return _sketch_groups(frame, key, value, options)
    if _is_table(frame) and (files := plain_files(frame, _used_columns(frame, key, value)[1])):
        task, options = dask.delayed(sketch_table), {"capacity": capacity, **sketch_options}
        # By default these tasks may use every CPU, which allows the quicker Parquet decoder.
        sketches = [task(path, key, value, threads=user_threads, **options) for path in files]
        # If this fails, as when a file lacks a column, the frame is read through pandas below.
        with contextlib.suppress(ValueError, TypeError):
            return total + sum_in_tree(sketches).compute()
    empty = dask.delayed((type(total), total.to_bytes(), threads), traverse=False)
    task = dask.delayed(_sketch_partition)
    sketches = [task(empty, *arguments) for arguments in _partition_updates(frame, key, value)]
    total += sum_in_tree(sketches).compute()  # in place, which keeps the caller's galois class
    return total


def _sketch_groups(frame: Any, key: Any, value: Any, options: dict[str, Any]) -> GroupedSketches:
    """Sketch each partition by group, and merge. `options` go to `sketch_table`."""
    if not _is_table(frame):
        raise TypeError("`by=` names columns, so it needs a Dask DataFrame")
    # "at:day" and "data.id" are read from the columns "at" and "data".
    grouping = [c for c in frame.columns if any(name.startswith(str(c)) for name in options["by"])]
    frame = frame[list(dict.fromkeys([*_used_columns(frame, key, value)[1], *grouping]))]
    task = dask.delayed(sketch_table)
    sketches = [task(partition, key, value, **options) for partition in frame.to_delayed()]
    return sum_in_tree(sketches).compute()


def _is_table(frame: Any) -> bool:
    return hasattr(frame, "columns") and frame.ndim == 2


def _used_columns(frame: Any, key: Any, value: Any) -> tuple[list[Any], list[Any]]:
    """Return the names of the key's columns, and those with the value's column added."""
    if key is None:
        names = []
    elif isinstance(key, list | tuple):
        names = list(key)
    else:
        names = [key]
    needed = list(dict.fromkeys(names if value is None else [*names, value]))
    if not names or any(name not in frame.columns for name in needed):
        raise ValueError(
            f"key={key!r} and value={value!r} must name columns of {list(frame.columns)}"
        )
    return names, needed


def _partition_updates(frame: Any, key: Any, value: Any) -> list[tuple[Any, ...]]:
    """Return the last three arguments of `_sketch_partition` for each partition."""
    if _is_table(frame):
        names, needed = _used_columns(frame, key, value)
        return [(partition, names, value) for partition in frame[needed].to_delayed()]
    if key is not None:
        raise TypeError("a Series or an Array is itself the keys: pass values as value=...")
    if frame.ndim != 1:
        raise ValueError(f"expected one dimension, found an array of shape {frame.shape}")
    if dask.is_dask_collection(value):
        return _pair_partitions(frame, value)
    if as_column(value) is not None:
        raise TypeError("value must be one number, or a Dask collection like the keys")
    return [(partition, None, 1 if value is None else value) for partition in frame.to_delayed()]


def _pair_partitions(keys: Any, values: Any) -> list[tuple[Any, ...]]:
    """Pair two collections' partitions so that each value stays beside its key."""
    keys_are_array, values_are_array = hasattr(keys, "chunks"), hasattr(values, "chunks")
    if keys_are_array and values_are_array and keys.shape == values.shape:
        values = values.rechunk(keys.chunks)
    if keys.npartitions != values.npartitions:
        raise ValueError("keys and values must have the same length and the same partitions")
    if _shuffle_tasks(keys) != _shuffle_tasks(values):
        raise ValueError(
            "the keys and the values are shuffled separately, so their rows would not stay in "
            "step: pass the DataFrame, with `key=` and `value=` naming its columns"
        )
    if not keys_are_array and not values_are_array:
        # Two Series must be one expression. If Dask optimised them separately, each would be
        # shuffled, or have its partitions joined, without the other.
        frame = keys.map_partitions(_as_frame, values, enforce_metadata=False)
        return [(partition, ["key"], "value") for partition in frame.to_delayed()]
    pairs = zip(*(x.to_delayed(optimize_graph=False) for x in (keys, values)), strict=True)
    return [(key_partition, None, value_partition) for key_partition, value_partition in pairs]


def _shuffle_tasks(collection: Any) -> set[str]:
    """Return the names of the tasks in the collection's graph that shuffle rows."""
    names = {str(key[0] if isinstance(key, tuple) else key) for key in collection.__dask_graph__()}
    return set(filter(_SHUFFLE_TASK.search, names))


def _as_frame(keys: Any, values: Any) -> Any:
    """Put two pandas Series side by side, by position, as the columns "key" and "value"."""
    if len(keys) != len(values):
        raise ValueError("keys and values must have the same length and the same partitions")
    frame = keys.reset_index(drop=True).to_frame("key")
    return frame.assign(value=values.reset_index(drop=True))


def _sketch_partition(
    empty: tuple[type[Sketch | KeySketch], bytes, int],
    partition: Any,
    key_columns: list[Hashable] | None,
    value: Any,
) -> Sketch | KeySketch:
    """Return the sketch of one partition.

    Args:
        empty: The class and the bytes of an empty sketch, and the number of threads to use.
        key_columns: The names of the key's columns, or None if the partition is itself the keys.
        value: With `key_columns`, a column's name or None. Without, the values themselves.
    """
    if key_columns is None:
        keys, values = partition, value
    else:
        keys = tuple(partition[name] for name in key_columns)
        values = 1 if value is None else partition[value]
    sketch_class, stored, threads = empty
    result = sketch_class.from_bytes(stored)
    result.update(keys, values, threads=threads)
    return result
