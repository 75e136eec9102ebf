"""Sorts groups by their labels, and sets up running totals in that order.

Numbers come first, by value, along with text that is a numeral. Other labels follow, then null.
"""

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
from fpcsa_np.base.formatting import format_value
from fpcsa_np.engine.groups import labels
from fpcsa_np.engine.groups.store import FrozenGroups
from fpcsa_np.errors import AccuracyWarning, warn
from fpcsa_np.kernels.compound import NULL
from fpcsa_np.keys import encode_column, with_nulls
from fpcsa_np.keys.columns import Column, MultiColumn

_NUMERAL = r"^[-+]?[0-9]+(\.[0-9]+)?$"
# Dates whose year is not first, or whose month or day lacks its leading zero.
_UNSORTABLE_DATE = r"^\d\d?[-/.]\d\d?[-/.]\d\d|^\d{4}[-/](\d\b|\d\d[-/]\d\b)"


def sorted_order(column: Column) -> NDArray[np.int64]:
    """Return the groups' numbers in sorted order, by each grouping column in turn."""
    return np.lexsort([_ranks(part) for part in labels.split_columns(column)][::-1])


def cumulative(groups: FrozenGroups) -> FrozenGroups:
    """Sort the groups, and make each a running total along the last grouping column.

    A new total starts wherever any other grouping column changes.
    """
    *others, last = labels.split_columns(groups.labels)
    if not others and labels.is_objects(last) and any(isinstance(x, tuple) for x in last):
        raise ValueError("running totals need every group to have the same number of columns")
    _warn_of_dates_as_text(last)
    ranks = [_ranks(part) for part in (*others, last)]
    order = np.lexsort(ranks[::-1])
    restarts = np.zeros(len(order), bool)
    for rank in ranks[:-1]:
        restarts[1:] |= np.diff(rank[order]) != 0
    run_starts = np.maximum.accumulate(np.where(restarts, np.arange(len(order)), 0))
    return groups.take(order)._replace(run_starts=run_starts)


def _warn_of_dates_as_text(column: Column) -> None:
    if isinstance(column, pa.Array) and column.type == pa.large_string():
        dates = column.filter(pc.match_substring_regex(column, _UNSORTABLE_DATE))
        if len(dates):
            warn(
                f"groups such as {dates[0].as_py()[:60]!r} are sorted as text, which is not the "
                "order of their dates: give `by='COLUMN:day'`, or write them as 2024-01-31",
                AccuracyWarning,
            )


def _ranks(column: Column) -> NDArray[np.int64]:
    """Return each label's rank among the distinct labels. Labels with one key share a rank."""
    keys = with_nulls(encode_column(column))
    distinct, first_rows, inverse = np.unique(keys, return_index=True, return_inverse=True)
    non_null = np.flatnonzero(distinct != np.uint64(NULL))
    ranks = np.full(len(distinct), len(non_null))
    if len(non_null):
        ranks[non_null[_argsort(labels.take(column, first_rows[non_null]))]] = np.arange(
            len(non_null)
        )
    return ranks[inverse]


def _argsort(column: Column) -> NDArray[Any]:
    """Return the indices that sort labels, which must be distinct and not null."""
    if isinstance(column, MultiColumn):
        return sorted_order(column)
    if labels.is_objects(column):
        sort_keys = list(map(_sort_key, column))
        return np.array(sorted(range(len(column)), key=sort_keys.__getitem__))
    if isinstance(column, np.ndarray):
        return np.argsort(column)
    if column.type == pa.float16():
        return np.argsort(buffers.numbers(column, np.float16))
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.decimal256(column.type.precision, column.type.scale))
    order = buffers.numbers(pc.sort_indices(getattr(column, "storage", column)), np.int64)
    return _numerals_first(column, order) if column.type == pa.large_string() else order


def _numerals_first(column: pa.Array, order: NDArray[np.int64]) -> NDArray[np.int64]:
    """Given the `order` that sorts labels as text, move the numerals to the front, by value."""
    column = column.take(numbers_array(order))
    is_numeral = pc.match_substring_regex(column, _NUMERAL)
    numerals, numeral_mask = column.filter(is_numeral), buffers.bits(is_numeral, 1)
    values = buffers.numbers(numerals.cast(pa.float64()), np.float64)
    # Whole numbers that round to the same float are told apart by their length, then their text.
    lengths, signs = buffers.numbers(pc.binary_length(numerals), np.int64), np.sign(values)
    by_value = np.lexsort([signs * np.arange(len(values)), signs * lengths, values])
    return np.concatenate([order[numeral_mask][by_value], order[~numeral_mask]])


def _sort_key(label: Any) -> tuple[int, Any]:
    """Return a key by which Python objects of any types can be sorted together.

    Tuples come first, then numbers and durations, then all others by their text, then None.
    """
    if isinstance(label, tuple):
        return 0, list(map(_sort_key, label))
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
    return (3, "") if label is None else (2, format_value(label))
