"""Sorts groups by their labels, and warns of text whose order may not be its order in time.

Numbers come first, by value, along with text that is a numeral. Other labels follow, then null.
"""

import datetime as dt
import itertools
import re
from decimal import Decimal
from fractions import Fraction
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
from fpcsa_np.engine.groups.objects import reduced
from fpcsa_np.errors import AccuracyWarning, warn
from fpcsa_np.kernels.compound import NULL
from fpcsa_np.keys.columns import Column, MultiColumn
from fpcsa_np.keys.to_python import has_extreme_scale, unit_of

_NUMERAL = r"^[-+]?[0-9]+(\.[0-9]+)?$"
_SAMPLED_TEXTS = 2**11
_SECONDS = {"Y": 31_556_952, "M": 2_629_746, "W": 604_800, "D": 86_400, "h": 3_600, "m": 60}
_PLACES = {"s": 0, "ms": 3, "us": 6, "ns": 9, "ps": 12, "fs": 15, "as": 18}
# In seconds since 1970: the years that have four digits, and so sort as text.
_YEAR_1, _YEAR_10000 = np.array(["0001", "10000"], "M8[s]").view(np.int64).tolist()
# The kinds of label, in their order.
_TUPLE, _NUMBER, _FAR_PAST, _TEXT, _FAR_FUTURE, _NULL = range(6)
_NOT_YEAR_FIRST = re.compile(
    r"""
    ^\d\d?[-/.]\d\d?[-/.]\d\d                    # 31/01/24
    | ^\d{4}[-/](\d\b|\d\d[-/]\d\b)              # 2024-1-31, with no leading zero
    | ^\D*\d\d?\D+(19|20)\d\d\b                  # 31 janv. 2024, 01/2024, Q1 2024
    | \d\s*[ap]\.?m\b                            # 9:00 PM
    | ^(?!\d{4}-\d\d).*?(?<![a-z])(               # a name, unless it follows 2024-01
        jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?
        |oct(ober)?|(nov|dec)(ember)?|(mon|fri|sun)(day)?|tue(sday)?|wed(nesday)?|thu(rsday)?
        |sat(urday)?
    )(?![a-z])
    """,
    re.VERBOSE | re.IGNORECASE,
)
_DIGITS = re.compile(r"(:\d\d[.,]\d+)|\d+")  # the digits after a second's point are no number
_WIDEST_NUMBER = 20


def sorted_order(column: Column) -> NDArray[np.int64]:
    """Return the groups' numbers in sorted order, by each grouping column in turn."""
    return np.lexsort([ranks_of(part) for part in labels.split_columns(column)][::-1])


def by_series(
    column: Column, positions: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Sort groups by all grouping columns but the last, and then by `positions` in its place.

    Returns:
        The groups' numbers in that order, less those at position -1; and the series of each,
        numbered from 0. A series is the groups that agree in all columns but the last.
    """
    ranks = [ranks_of(part) for part in labels.split_columns(column)[:-1]]
    order = np.lexsort([positions, *ranks[::-1]])
    order = order[positions[order] >= 0]
    starts_series = np.zeros(len(order), bool)
    for rank in ranks:
        starts_series[1:] |= np.diff(rank[order]) != 0
    return order, np.cumsum(starts_series)


def warn_if_not_in_time_order(column: Column) -> None:
    """Warn if the labels are text whose sorted order may not be their order in time."""
    texts = []
    if labels.is_objects(column):
        texts = list(dict.fromkeys(label for label in column if isinstance(label, str)))
        texts = texts[:: len(texts) // _SAMPLED_TEXTS + 1]
    elif isinstance(column, pa.Array) and column.type == pa.large_string():
        distinct = column.unique().drop_null()
        rows = np.arange(0, len(distinct), len(distinct) // _SAMPLED_TEXTS + 1)
        texts = distinct.take(numbers_array(rows)).to_pylist()
    _warn_of_text_order(sorted(text for text in texts if not re.fullmatch(_NUMERAL, text)))


def ranks_of(column: Column) -> NDArray[np.int64]:
    """Return each label's rank among the distinct labels. Labels with one key share a rank."""
    keys = labels.keys_of(column)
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
    if labels.is_objects(column) or (isinstance(column, pa.Array) and _arrow_cannot_sort(column)):
        sort_keys = [sort_key(reduced(label)) for label in labels.to_python(column)]
        return np.array(sorted(range(len(column)), key=sort_keys.__getitem__))
    if isinstance(column, np.ndarray):
        return np.argsort(column)
    if column.type == pa.float16():
        return np.argsort(buffers.numbers(column, np.float16))
    if pa.types.is_decimal(column.type):
        # A file may hold more digits than its type declares, so those are not checked.
        column = column.cast(pa.decimal256(column.type.precision, column.type.scale), safe=False)
    order = buffers.numbers(pc.sort_indices(getattr(column, "storage", column)), np.int64)
    return _numerals_first(column, order) if column.type == pa.large_string() else order


def _arrow_cannot_sort(column: pa.Array) -> bool:
    type_ = getattr(column, "storage", column).type
    return pa.types.is_struct(type_) or pa.types.is_interval(type_) or has_extreme_scale(type_)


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


def sort_key(label: Any) -> tuple[int, Any]:
    """Return a key by which Python objects of any types can be sorted together.

    Tuples come first, then numbers and durations, then all others by their text, then None.
    """
    if isinstance(label, tuple):
        return _TUPLE, list(map(sort_key, label))
    if isinstance(label, pa.Scalar | np.timedelta64 | np.datetime64 | dt.timedelta | dt.datetime):
        return _time_sort_key(label)
    if isinstance(label, str) and re.fullmatch(_NUMERAL, label):
        return _NUMBER, Decimal(label)
    if label is None or (label.is_nan() if isinstance(label, Decimal) else label != label):
        return _NULL, ""
    return (_NUMBER, label) if isinstance(label, Number) else (_TEXT, format_value(label))


def _time_sort_key(label: Any) -> tuple[int, Any]:
    if isinstance(label, dt.timedelta):
        return _NUMBER, Fraction(label // dt.timedelta.resolution, 10**6)
    if isinstance(label, dt.datetime):
        # By way of NumPy, since in UTC the year may be 0 or 10000.
        offset = np.timedelta64(label.utcoffset() or dt.timedelta())
        label = np.datetime64(label.replace(tzinfo=None), "us") - offset
    if isinstance(label, pa.Scalar):
        if pa.types.is_interval(label.type):
            months, days, nanoseconds = label.as_py()
            return _NUMBER, (30 * months + days) * _SECONDS["D"] + Fraction(nanoseconds, 10**9)
        if pa.types.is_time(label.type):
            return _TEXT, format_value(label)
        kind = _NUMBER if pa.types.is_duration(label.type) else _FAR_PAST
        return kind, _seconds(label.value, unit_of(label.type))
    if np.isnat(label):
        return _NULL, ""
    unit, step = np.datetime_data(label.dtype)
    seconds = _seconds(step * int(label.view(np.int64)), unit)
    if isinstance(label, np.timedelta64):
        return _NUMBER, seconds
    if _YEAR_1 <= seconds < _YEAR_10000:
        return _TEXT, str(label).replace("T", " ").removesuffix(".000000")
    return _FAR_PAST if seconds < 0 else _FAR_FUTURE, seconds


def _seconds(ticks: int, unit: str) -> Fraction:
    return Fraction(ticks * _SECONDS.get(unit, 1), 10 ** _PLACES.get(unit, 0))


def _warn_of_text_order(texts: list[str]) -> None:
    """Warn unless these labels, which are sorted as text, seem to be in time order too."""
    example = next(filter(_NOT_YEAR_FIRST.search, texts), None) or _out_of_order(texts)
    if example is not None:
        warn(
            f"groups such as {example[:60]!r} are sorted as text, which may not be their order in "
            "time: give `by='COLUMN:day'`, or write them as 2024-01-31 or 09:00",
            AccuracyWarning,
        )


def _out_of_order(texts: list[str]) -> str | None:
    """Return a text that belongs before its predecessor: as a timestamp, or else by its numbers."""
    for first, second in itertools.pairwise(texts):
        try:
            is_earlier = dt.datetime.fromisoformat(second) < dt.datetime.fromisoformat(first)
        except (ValueError, TypeError):
            is_earlier = _with_padded_numbers(second) < _with_padded_numbers(first)
        if is_earlier:
            return second
    return None


def _with_padded_numbers(text: str) -> str:
    return _DIGITS.sub(lambda match: match[1] or match[0].zfill(_WIDEST_NUMBER), text)
