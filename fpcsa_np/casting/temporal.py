"""Dates, times and timestamps. Each cell is read alone, so 01/02/2024 is refused, not guessed."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fpcsa_np.arrow import buffers
from fpcsa_np.arrow.arrays import filter_rows, interleave, replace_rows, true_mask
from fpcsa_np.arrow.build import interval_array

_ISO = r"^\d{4}-\d\d-\d\d(?:[T ]\d\d[\d:.]*(?:Z|[+-][\d:]+)?)?$"
_ZONED = r"[T ]\d\d[\d:.]*(?:Z|[+-]\d\d(?::?\d\d)?)$"
_DAY_AND_CLOCK = r"^(?P<day>.*?)(?:(?:T|,? +)(?P<clock>\d\d?:\d\d.*))?$"
_TO_ISO = (
    (r"(:\d\d),(\d)", r"\1.\2"),
    (r"(:\d\d\.\d*[1-9])0+(\D|$)|(:\d\d)\.0+(\D|$)", r"\1\2\3\4"),
    (r" ?(?:UTC|GMT|z)$", "Z"),
    (r"(:[\d.]+) ([+-]\d)", r"\1\2"),
)
_DAYS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%b %d %Y", "%d %B %Y", "%B %d %Y")
_HOURS = {f"{hour % 12 or 12:02}{'AP'[hour // 12]}M": f"{hour:02}" for hour in range(24)}
_EPOCH, _SECOND = datetime(1970, 1, 1), timedelta(seconds=1)
_LAST_RULED_DAY = (datetime(2037, 1, 1) - _EPOCH).days
_UNREADABLE = (
    "cannot be read as a date or timestamp; write it as 2024-01-31 or 2024-01-31 23:59:00, "
    "or give its format with `source(date_format=)`"
)


def parse_timestamps(text: pa.Array, type: pa.DataType, date_format: str | None) -> pa.Array:
    """Read dates or timestamps, finer than `type` if need be. Text without a zone is in its zone.

    Infinity is the type's largest number, as DuckDB has it.
    """
    type = pa.date32() if pa.types.is_date(type) else type
    endless = _matches(text, r"^(?i)[+-]?infinity$")
    finite = filter_rows(text, ~endless)
    try:
        found = _timestamps(_as_iso(finite, date_format), getattr(type, "tz", None))
    except pa.ArrowInvalid:
        raise ValueError(_UNREADABLE) from None
    with suppress(pa.ArrowException):
        if (narrow := found.cast(type)).cast(found.type).equals(found):
            found = narrow
    if not endless.any():
        return found
    signs = np.where(_matches(filter_rows(text, endless), "^-"), -1, 1)
    ends = pa.array(signs * (2 ** (type.bit_width - 1) - 1), f"int{type.bit_width}")
    return interleave(endless, [found, ends.view(type)])


def parse_times(text: pa.Array, type: pa.DataType) -> pa.Array:
    """Read times of day, in nanoseconds if the type's unit is too coarse."""
    with suppress(pa.ArrowInvalid):
        clock = _clocks(text)
        if pc.all(pc.match_substring_regex(clock, r"^\d\d:[\d:.]+$"), min_count=0).as_py():
            stamps = pc.utf8_replace_slice(clock, 0, 0, "1970-01-01 ")
            # Databases allow the midnight that ends a day.
            stamps = pc.replace_substring_regex(stamps, r"01 24(:00(:00(\.0+)?)?)$", r"02 00\1")
            nanoseconds = stamps.cast(pa.timestamp("ns")).view(pa.time64("ns"))
            with suppress(pa.ArrowInvalid):
                return nanoseconds.cast(type)
            return nanoseconds
    raise ValueError("cannot be read as a time of day; write it as 23:59:00")


def _as_iso(text: pa.Array, date_format: str | None) -> pa.Array:
    # ISO dates are read beside a format, which is meant for some other column.
    swapped = date_format is not None and re.match(r"%Y.%d", date_format)
    odd = true_mask(text.is_valid()) & (True if swapped else ~_matches(text, _ISO))
    if not odd.any():
        return text
    some = filter_rows(text, odd)
    if date_format is not None and re.search("%[HIMSTRXc]", date_format):
        return replace_rows(text, odd, _by_format(some, date_format))
    some = pc.replace_substring_regex(some, r"^(\d{4}\D\d\d\D\d\d[T ]\d\d)([Z+-].*)?$", r"\1:00\2")
    days, clocks = pc.extract_regex(some, _DAY_AND_CLOCK).flatten()
    if days.null_count:
        raise ValueError(_UNREADABLE)
    coded = days.dictionary_encode()
    days = pa.array([_day(day, date_format) for day in coded.dictionary.to_pylist()], pa.string())
    joined = pc.binary_join_element_wise(days.take(coded.indices), _clocks(clocks), " ")
    for pattern, replacement in _TO_ISO:
        joined = pc.replace_substring_regex(joined, pattern, replacement)
    return replace_rows(text, odd, pc.utf8_rtrim_whitespace(joined))


@lru_cache(1 << 16)
def _day(text: str, date_format: str | None) -> str:
    """A date in ISO's form. Python's strptime, unlike Arrow's, knows that 31 February is none."""
    if date_format is not None:
        with suppress(ValueError, re.error):
            return datetime.strptime(text, date_format).date().isoformat()
        if re.match(r"%Y.%d", date_format) or not re.fullmatch(r"\d{4}\D\d\d\D\d\d", text):
            raise ValueError(f"is no date in the format {date_format!r} (`date_format=`)")
    spaced = re.sub(r"[-/.,\s]+", " ", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", text))
    found = set()
    for candidate in _DAYS:
        with suppress(ValueError):
            found.add(datetime.strptime(spaced, candidate).date().isoformat())
    if len(found) > 1:
        mark = re.findall(r"\D+", text)[0]
        either = (f"`source(date_format='%{a}{mark}%{b}{mark}%Y')`" for a, b in ("dm", "md"))
        raise ValueError(f"could have its day or its month first; give {' or '.join(either)}")
    if not found:
        raise ValueError(_UNREADABLE)
    return found.pop()


def _clocks(text: pa.Array) -> pa.Array:
    """Hours of two digits, out of 24."""
    text = pc.replace_substring_regex(text, r"^(\d:)", r"0\1")
    if not (halved := _matches(text, r"(?i)[AP]M$")).any():
        return text
    pattern = r"^(?P<hour>\d\d)(?P<rest>:[\d:.]+)[\s\x{202f}]?(?P<half>[AP]M)$"
    hour, rest, half = pc.extract_regex(pc.utf8_upper(filter_rows(text, halved)), pattern).flatten()
    found = pc.index_in(pc.binary_join_element_wise(hour, half, ""), pa.array(list(_HOURS)))
    if found.null_count:
        raise pa.ArrowInvalid("no hour out of 12")
    hours = pa.array(list(_HOURS.values())).take(found)
    return replace_rows(text, halved, pc.binary_join_element_wise(hours, rest, ""))


def _by_format(text: pa.Array, date_format: str) -> pa.Array:
    """Arrow reads what it spells back the same way, and Python the rest."""
    iso, sure = text, np.zeros(len(text), bool)
    if not re.search("%[^YmdHIMSpbB]", date_format) and "%Y" in date_format:
        parsed = pc.strptime(text, date_format, "s", error_is_null=True)
        both = (pc.utf8_upper(x) for x in (text, pc.strftime(parsed, date_format)))
        unpadded = (pc.replace_substring_regex(x, r"\b0(\d)\b", r"\1") for x in both)
        iso, sure = parsed.cast(pa.string()), true_mask(pc.equal(*unpadded))
    coded = filter_rows(text, ~sure).dictionary_encode()
    try:
        others = [str(datetime.strptime(x, date_format)) for x in coded.dictionary.to_pylist()]
    except (ValueError, re.error):
        raise ValueError(f"is no time in the format {date_format!r} (`date_format=`)") from None
    return replace_rows(iso, ~sure, pa.array(others, pa.string()).take(coded.indices))


def _timestamps(iso: pa.Array, zone: str | None) -> pa.Array:
    """Only the cells that need nanoseconds get them, since those end in the year 2262."""
    with suppress(pa.ArrowInvalid):
        return _in_unit(iso, "us", zone)
    iso = pc.replace_substring_regex(iso, r"(\.\d{6}\d*?)0*(\D|$)", r"\1\2")
    with suppress(pa.ArrowInvalid):
        if not _matches(iso, r"^(?:[03-9]|1[0-6]|2[2-9])").any():
            return _in_unit(iso, "ns", zone)
    fine = _matches(iso, r"\.\d{7}")
    nanos = _in_unit(filter_rows(iso, fine), "ns", zone)
    micros = _in_unit(
        pc.replace_substring_regex(filter_rows(iso, fine), r"(\.\d{6})\d+", r"\1"), "us", zone
    )
    if (buffers.numbers(nanos, np.int64) // 1000 != buffers.numbers(micros, np.int64)).any():
        raise ValueError("has nanoseconds, which can be held only from 1677 to 2262")
    return interleave(fine, [_in_unit(filter_rows(iso, ~fine), "us", zone), nanos])


def _in_unit(iso: pa.Array, unit: str, zone: str | None) -> pa.Array:
    zoned, type = _matches(iso, _ZONED), pa.timestamp(unit, zone)
    local = filter_rows(iso, ~zoned).cast(pa.timestamp(unit))
    local = local if zone is None else _in_zone(local, zone)
    return interleave(
        zoned, [local, filter_rows(iso, zoned).cast(pa.timestamp(unit, "UTC")).cast(type)]
    )


def _in_zone(local: pa.Array, zone: str) -> pa.Array:
    """Arrow knows no daylight saving after 2037, so Python's zones take over."""
    ticks = buffers.numbers(local, np.int64)
    per_second = 10**9 if local.type.unit == "ns" else 10**6
    late = true_mask(local.is_valid()) & (ticks >= _LAST_RULED_DAY * 86_400 * per_second)
    late &= zone[0] not in "+-"
    try:
        early = pc.assume_timezone(filter_rows(local, ~late), zone)
        if not late.any():
            return early
        # The zones that are in force change only on a quarter of an hour.
        quarters, which = np.unique(ticks[late] // (900 * per_second), return_inverse=True)
        offsets = np.array([_offset(900 * quarter, zone) for quarter in quarters.tolist()])
    except ValueError:
        raise ValueError(
            f"is not exactly one instant in the time zone {zone}; write its offset from UTC"
        ) from None
    moved = pc.subtract_checked(ticks[late], offsets[which] * per_second)
    return interleave(late, [early, moved.view(early.type)])


def _offset(seconds: int, zone: str) -> int:
    local = (_EPOCH + seconds * _SECOND).replace(tzinfo=ZoneInfo(zone))
    if (offset := local.utcoffset()) is None or offset != local.replace(fold=1).utcoffset():
        raise ValueError("the clocks change then")
    return offset // _SECOND


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return true_mask(pc.match_substring_regex(text, pattern))


# Lengths of time as pandas, DuckDB and PostgreSQL write them, or in ISO 8601.


_N, _FRACTION = r"-?\d{1,12}", r"(?:\.(?P<fraction>\d{1,9}))?"
_IN_WORDS = (
    rf"^(?:(?P<years>{_N}) years? ?)?(?:\+?(?P<months>{_N}) mon(?:th)?s? ?)?"
    rf"(?:\+?(?P<days>{_N}) days?,? ?)?(?:(?P<sign>[+-]?)"
    rf"(?P<hours>\d{{1,12}}):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d){_FRACTION})?$"
)
_N = r"\d{1,12}"
_IN_ISO = (
    rf"^(?P<sign>-?)P(?:(?P<years>{_N})Y)?(?:(?P<months>{_N})M)?(?:(?P<days>-?{_N})D)?"
    rf"(?:T(?:(?P<hours>{_N})H)?(?:(?P<minutes>{_N})M)?(?:(?P<seconds>{_N}){_FRACTION}S)?)?$"
)


def parse_durations(text: pa.Array) -> pa.Array:
    """Read as months, days and nanoseconds.

    >>> parse_durations(pa.array(["1 mon 2 days 00:00:03", "PT1.5S"]))[0].as_py()
    MonthDayNano(months=1, days=2, nanoseconds=3000000000)
    """
    all_months, all_days, nanoseconds = np.zeros((3, len(text)), np.int64)
    unread = true_mask(text.is_valid()).copy()
    for pattern in (_IN_WORDS, _IN_ISO):
        found = pc.extract_regex(text, pattern)
        rows = true_mask(found.is_valid()) & true_mask(pc.match_substring_regex(text, r"\d"))
        parts = dict(zip(found.type.names, found.filter(rows).flatten(), strict=True))
        sign = np.where(true_mask(pc.equal(parts.pop("sign"), "-")), -1, 1)
        parts["fraction"] = pc.utf8_rpad(parts["fraction"], 9, "0")
        n = {k: pc.utf8_lpad(v, 1, "0").cast(pa.int64()).to_numpy() for k, v in parts.items()}
        # ISO's sign is for the whole; in words, each part has its own.
        outer = sign if pattern == _IN_ISO else 1
        days, seconds = np.divmod(n["hours"] * 3600 + n["minutes"] * 60 + n["seconds"], 86_400)
        months, days = outer * (12 * n["years"] + n["months"]), outer * n["days"] + sign * days
        if (np.abs([months, days]) >= 2**31).any():
            raise ValueError("is too long a duration")
        all_months[rows], all_days[rows] = months, days
        nanoseconds[rows] = sign * (seconds * 10**9 + n["fraction"])
        unread &= ~rows
    if unread.any():
        raise ValueError("cannot be read as a duration; write it as 2 days 03:04:05 or PT1.5S")
    return interval_array(all_months, all_days, nanoseconds, buffers.validity(text))
