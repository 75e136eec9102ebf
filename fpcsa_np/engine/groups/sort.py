"""The sorted order of groups: numbers and numerals by value, then the rest, then null."""

import datetime as dt
import re
from decimal import Decimal
from numbers import Number
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.build import numbers_array
from fpcsa_np.base.formatting import as_text
from fpcsa_np.engine.groups import labels
from fpcsa_np.engine.groups.store import Frozen
from fpcsa_np.errors import AccuracyWarning, warn
from fpcsa_np.kernels.compound import NULL
from fpcsa_np.keys import encode_column, with_nulls
from fpcsa_np.keys.columns import Column, Several

_NUMERAL = r"^[-+]?[0-9]+(\.[0-9]+)?$"
# Dates whose year is not first, or whose month or day lacks its leading zero.
_UNSORTABLE = r"^\d\d?[-/.]\d\d?[-/.]\d\d|^\d{4}[-/](\d\b|\d\d[-/]\d\b)"


def sorted_order(column: Column) -> NDArray[np.int64]:
    """The groups' numbers, sorted by each grouping column in turn."""
    return np.lexsort([_ranks(part) for part in labels.parts(column)][::-1])


def cumulative(groups: Frozen) -> Frozen:
    """The groups in sorted order, each with all before it that differ only in the last column."""
    *others, last = labels.parts(groups.labels)
    if not others and labels.is_objects(last) and any(isinstance(x, tuple) for x in last):
        raise ValueError("running totals need every group to have the same number of columns")
    _warn_of_dates_as_text(last)
    ranks = [_ranks(part) for part in (*others, last)]
    order = np.lexsort(ranks[::-1])
    fresh = np.zeros(len(order), bool)
    for rank in ranks[:-1]:
        fresh[1:] |= np.diff(rank[order]) != 0
    origins = np.maximum.accumulate(np.arange(len(order)) * fresh)
    return groups.arranged(order)._replace(origins=origins)


def _warn_of_dates_as_text(column: Column) -> None:
    if isinstance(column, pa.Array) and column.type == pa.large_string():
        found = column.filter(pc.match_substring_regex(column, _UNSORTABLE))
        if len(found):
            warn(
                f"groups such as {found[0].as_py()[:60]!r} are sorted as text, which is not the "
                "order of their dates: give `by='COLUMN:day'`, or write them as 2024-01-31",
                AccuracyWarning,
            )


def _ranks(column: Column) -> NDArray[np.int64]:
    """Each label's place among the distinct ones. Labels that are one key share a place."""
    keys = with_nulls(encode_column(column))
    distinct, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    present = np.flatnonzero(distinct != np.uint64(NULL))
    ranks = np.full(len(distinct), len(present))
    if len(present):
        ranks[present[_sort(labels.take(column, firsts[present]))]] = np.arange(len(present))
    return ranks[inverse]


def _sort(column: Column) -> NDArray[Any]:
    if isinstance(column, Several):
        return sorted_order(column)
    if labels.is_objects(column):
        return np.array(sorted(range(len(column)), key=list(map(_rank, column)).__getitem__))
    if isinstance(column, np.ndarray):
        return np.argsort(column)
    if column.type == pa.float16():
        return np.argsort(buffers.numbers(column, np.float16))
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.decimal256(column.type.precision, column.type.scale))
    order = buffers.numbers(pc.sort_indices(getattr(column, "storage", column)), np.int64)
    if column.type != pa.large_string():
        return order
    column = column.take(numbers_array(order))
    is_numeral = pc.match_substring_regex(column, _NUMERAL)
    numerals, chosen = column.filter(is_numeral), buffers.bits(is_numeral, 1)
    values = buffers.numbers(numerals.cast(pa.float64()), np.float64)
    # Whole numbers that one float stands for are told apart by their length, then their text.
    lengths, signs = buffers.numbers(pc.binary_length(numerals), np.int64), np.sign(values)
    by_value = np.lexsort([signs * np.arange(len(values)), signs * lengths, values])
    return np.concatenate([order[chosen][by_value], order[~chosen]])


def _rank(label: Any) -> tuple[int, Any]:
    if isinstance(label, tuple):
        return 0, list(map(_rank, label))
    if isinstance(label, np.timedelta64 | dt.timedelta):
        return 1, float(np.timedelta64(label) / np.timedelta64(1, "s"))
    if isinstance(label, np.datetime64):
        return 2, str(label).replace("T", " ")
    if isinstance(label, dt.datetime) and label.tzinfo:
        label = label.astimezone(dt.UTC).replace(tzinfo=None)
    if isinstance(label, str) and re.fullmatch(_NUMERAL, label):
        return 1, Decimal(label)
    if isinstance(label, Number):
        return 1, label.item() if isinstance(label, np.generic) else label
    return (3, "") if label is None else (2, as_text(label))
