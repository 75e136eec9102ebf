"""The sketch of a Dask collection."""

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
_SHUFFLE = re.compile(r"(disk|task|simple|p2p)shuffle|shuffle-(transfer|p2p)|hash-?join", re.I)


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
    threads: int | None = None,
    **sketch_options: Any,
) -> Sketch | KeySketch | GroupedSketches:
    """The sketch of a Dask DataFrame, Series or Array.

    For a DataFrame, `key` is a column's name or a list of names, and `value` a column's name.
    A Series or a one-dimensional Array is itself the keys, and `value` is a collection like it.
    Without `value` each key is inserted once. `by` and `capacity` are as for `sketch_table`.

    >>> import dask.array as da
    >>> import fpcsa_np.dask
    >>> keys = da.arange(100_000, chunks=10_000)
    >>> round(fpcsa_np.dask.sketch(keys % 10).estimate())
    10
    """
    total, by = empty_sketch(capacity, sketch_options), column_names("by", by)
    asked, threads = threads, thread_count(1 if threads is None else threads)
    if not dask.is_dask_collection(frame):
        raise TypeError(f"expected a Dask DataFrame, Series or Array, not {type(frame).__name__}")
    if by:
        options = {"by": by, "capacity": capacity, "threads": threads, **sketch_options}
        return _sketch_groups(frame, key, value, options)
    if _is_table(frame) and (files := plain_files(frame, _columns(frame, key, value)[1])):
        task, options = dask.delayed(sketch_table), {"capacity": capacity, **sketch_options}
        # Unless told otherwise they may use every CPU, which lets them have the quicker decoder.
        parts = [task(path, key, value, threads=asked, **options) for path in files]
        # Whatever goes wrong here, such as a file that lacks a column, pandas has the last word.
        with contextlib.suppress(ValueError, TypeError):
            return total + sum_in_tree(parts).compute()
    empty = dask.delayed((type(total), total.to_bytes(), threads), traverse=False)
    task = dask.delayed(_sketch_part)
    parts = [task(empty, *arguments) for arguments in _updates(frame, key, value)]
    total += sum_in_tree(parts).compute()  # in place, which keeps the caller's galois class
    return total


def _sketch_groups(frame: Any, key: Any, value: Any, options: dict[str, Any]) -> Any:
    if not _is_table(frame):
        raise TypeError("`by=` names columns, so it needs a Dask DataFrame")
    # "at:day" and "data.id" are read from the columns "at" and "data".
    grouping = [c for c in frame.columns if any(name.startswith(str(c)) for name in options["by"])]
    frame = frame[list(dict.fromkeys([*_columns(frame, key, value)[1], *grouping]))]
    task = dask.delayed(sketch_table)
    parts = [task(part, key, value, **options) for part in frame.to_delayed()]
    return sum_in_tree(parts).compute()


def _is_table(frame: Any) -> bool:
    return hasattr(frame, "columns") and frame.ndim == 2


def _columns(frame: Any, key: Any, value: Any) -> tuple[list[Any], list[Any]]:
    """The key's columns, and all that are needed."""
    names = [] if key is None else list(key) if isinstance(key, list | tuple) else [key]
    needed = list(dict.fromkeys(names if value is None else [*names, value]))
    if not names or any(name not in frame.columns for name in needed):
        raise ValueError(
            f"key={key!r} and value={value!r} must name columns of {list(frame.columns)}"
        )
    return names, needed


def _updates(frame: Any, key: Any, value: Any) -> list[tuple[Any, ...]]:
    """The arguments of `_sketch_part` for each partition."""
    if _is_table(frame):
        names, needed = _columns(frame, key, value)
        return [(part, names, value) for part in frame[needed].to_delayed()]
    if key is not None:
        raise TypeError("a Series or an Array is itself the keys: pass values as value=...")
    if frame.ndim != 1:
        raise ValueError(f"expected one dimension, found an array of shape {frame.shape}")
    if dask.is_dask_collection(value):
        return _in_step(frame, value)
    if as_column(value) is not None:
        raise TypeError("value must be one number, or a Dask collection like the keys")
    return [(part, None, 1 if value is None else value) for part in frame.to_delayed()]


def _in_step(keys: Any, values: Any) -> list[tuple[Any, ...]]:
    """Pair two collections' partitions so that each value stays beside its key."""
    series = not hasattr(keys, "chunks"), not hasattr(values, "chunks")
    if not any(series) and keys.shape == values.shape:
        values = values.rechunk(keys.chunks)
    if keys.npartitions != values.npartitions:
        raise ValueError("keys and values must have the same length and the same partitions")
    if _shuffles(keys) != _shuffles(values):
        raise ValueError(
            "the keys and the values are shuffled separately, so their rows would not stay in "
            "step: pass the DataFrame, with `key=` and `value=` naming its columns"
        )
    if all(series):
        # As one expression. Optimised apart, each would shuffle or join its partitions alone.
        both = keys.map_partitions(_side_by_side, values, enforce_metadata=False)
        return [(part, ["key"], "value") for part in both.to_delayed()]
    pairs = zip(*(x.to_delayed(optimize_graph=False) for x in (keys, values)), strict=True)
    return [(some_keys, None, some_values) for some_keys, some_values in pairs]


def _shuffles(collection: Any) -> set[str]:
    names = {str(key[0] if isinstance(key, tuple) else key) for key in collection.__dask_graph__()}
    return set(filter(_SHUFFLE.search, names))


def _side_by_side(keys: Any, values: Any) -> Any:
    if len(keys) != len(values):
        raise ValueError("keys and values must have the same length and the same partitions")
    both = keys.reset_index(drop=True).to_frame("key")
    return both.assign(value=values.reset_index(drop=True))


def _sketch_part(empty: tuple[Any, bytes, int], part: Any, names: Any, value: Any) -> Any:
    if names is not None:
        part, value = tuple(part[name] for name in names), 1 if value is None else part[value]
    kind, stored, threads = empty
    result = kind.from_bytes(stored)
    result.update(part, value, threads=threads)
    return result
