"""Parses dates, times of day, timestamps and durations.

Each value is parsed without regard to the others, so 01/02/2024 is refused, not guessed.
"""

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
from fpcsa_np.arrow.build import interval_array, numbers_array

_ISO = r"^\d{4}-\d\d-\d\d(?:[T ]\d\d[\d:.]*(?:Z|[+-][\d:]+)?)?$"
_HAS_OFFSET = r"[T ]\d\d[\d:.]*(?:Z|[+-]\d\d(?::?\d\d)?)$"
# What databases write and Arrow cannot parse: infinity, a year BC or after 9999, and an offset with
# seconds, which is how local time before the time zones is written.
_BEYOND_ARROW = r"^(?i:[+-]?infinity)$|^\d{5,7}-\d\d-|^\d{4}-.*(?:BC|:[\d.]+[+-]\d\d:\d\d:\d\d$)"
_DISTANT = (
    r"^(?P<year>\d{4,7})(?P<day>-\d\d-\d\d)(?P<bc> \(BC\))?(?:(?P<clock>[T ]\d\d:[\d:.]+)"
    r"(?:(?P<offset>Z|[+-]\d\d(?::\d\d)?)(?::(?P<seconds>[0-5]\d))?)?)?(?P<bc_last> BC)?$"
)
_DAYS_IN_400_YEARS, _MICROS_IN_DAY = 146_097, 86_400 * 10**6
_DAY_AND_CLOCK = r"^(?P<day>.*?)(?:(?:T|,? +)(?P<clock>\d\d?:\d\d.*))?$"
# A decimal comma, the zeros that end a fraction, names for UTC, and a space before the offset.
_ISO_REWRITES = (
    (r"(:\d\d),(\d)", r"\1.\2"),
    (r"(:\d\d\.\d*[1-9])0+(\D|$)|(:\d\d)\.0+(\D|$)", r"\1\2\3\4"),
    (r" ?(?:UTC|GMT|z)$", "Z"),
    (r"(:[\d.]+) ([+-]\d)", r"\1\2"),
)
_DATE_FORMATS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%b %d %Y", "%d %B %Y", "%B %d %Y")
# From "12AM" to "00", and so on up to "11PM" and "23".
_HOURS_OF_24 = {
    f"{hour % 12 or 12:02}{'AM' if hour < 12 else 'PM'}": f"{hour:02}" for hour in range(24)
}
_EPOCH, _SECOND = datetime(1970, 1, 1), timedelta(seconds=1)
_END_OF_ARROW_ZONES = (datetime(2037, 1, 1) - _EPOCH).days  # see `_assume_zone`
_UNREADABLE = (
    "cannot be read as a date or timestamp; write it as 2024-01-31 or 2024-01-31 23:59:00, "
    "or give its format with `source(date_format=)`"
)

# Durations as pandas, DuckDB and PostgreSQL write them, and as ISO 8601 does.
_SIGNED, _UNSIGNED, _FRACTION = r"-?\d{1,12}", r"\d{1,12}", r"(?:\.(?P<fraction>\d{1,9}))?"
_DURATION_IN_WORDS = (
    rf"^(?:(?P<years>{_SIGNED}) years? ?)?(?:\+?(?P<months>{_SIGNED}) mon(?:th)?s? ?)?"
    rf"(?:\+?(?P<days>{_SIGNED}) days?,? ?)?(?:(?P<sign>[+-]?)"
    rf"(?P<hours>{_UNSIGNED}):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d){_FRACTION})?$"
)
_DURATION_IN_ISO = (
    rf"^(?P<sign>-?)P(?:(?P<years>{_UNSIGNED})Y)?(?:(?P<months>{_UNSIGNED})M)?"
    rf"(?:(?P<days>{_SIGNED})D)?(?:T(?:(?P<hours>{_UNSIGNED})H)?(?:(?P<minutes>{_UNSIGNED})M)?"
    rf"(?:(?P<seconds>{_UNSIGNED}){_FRACTION}S)?)?$"
)


def parse_timestamps(text: pa.Array, type_: pa.DataType, date_format: str | None) -> pa.Array:
    """Parse dates or timestamps, in a finer type than `type_` if they need it.

    Text without an offset is taken to be in the time zone of `type_`. Infinity becomes the type's
    largest number, as in DuckDB.
    """
    type_ = pa.date32() if pa.types.is_date(type_) else type_
    beyond = _matches(text, _BEYOND_ARROW)
    try:
        iso = _as_iso(filter_rows(text, ~beyond), date_format)
        parsed = _narrowed(_parse_iso(iso, getattr(type_, "tz", None)), type_)
        if not beyond.any():
            return parsed
        rest = filter_rows(text, beyond)
        infinite = _matches(rest, "(?i)infinity$")
        distant = _parse_distant(filter_rows(rest, ~infinite), type_)
    except pa.ArrowInvalid:
        raise ValueError(_UNREADABLE) from None
    signs = np.where(_matches(filter_rows(rest, infinite), "^-"), -1, 1)
    infinities = pa.array(signs * (2 ** (type_.bit_width - 1) - 1), f"int{type_.bit_width}")
    which = beyond.astype(np.int8)
    which[beyond] += infinite
    return interleave(which, [parsed, distant, infinities.view(type_)])


def _narrowed(timestamps: pa.Array, type_: pa.DataType) -> pa.Array:
    """Cast to `type_` if that changes no value."""
    with suppress(pa.ArrowException):
        if (narrow := timestamps.cast(type_)).cast(timestamps.type).equals(timestamps):
            return narrow
    return timestamps


def _parse_distant(text: pa.Array, type_: pa.DataType) -> pa.Array:
    """Parse dates or timestamps in any year, whose offsets may have seconds.

    The calendar repeats every 400 years. So each is parsed in a year that Arrow can read, on the
    same side of all changes to the time zones, and then moved back.
    """
    matches = pc.extract_regex(text, _DISTANT)
    if matches.null_count:
        raise ValueError(_UNREADABLE)
    year, day, bc, clock, offset, seconds, bc_last = matches.flatten()
    years = buffers.numbers(year.cast(pa.int64()), np.int64)
    if not years.all():
        raise ValueError(_UNREADABLE)
    years = np.where(_matches(bc, "BC") | _matches(bc_last, "BC"), 1 - years, years)
    cycles = np.select([years < 1000, years > 9999], [years // 400 - 3, years // 400 - 6])
    near_year = numbers_array(years - 400 * cycles).cast(pa.string())
    iso = pc.binary_join_element_wise(near_year, day, clock, offset, "")
    near = _parse_iso_in_unit(iso, "us", getattr(type_, "tz", None))
    ahead = buffers.numbers(pc.utf8_lpad(seconds, 1, "0").cast(pa.int64()), np.int64)
    ahead = np.where(_matches(offset, "^-"), -ahead, ahead)
    days, micros = np.divmod(buffers.numbers(near, np.int64) - ahead * 10**6, _MICROS_IN_DAY)
    days += cycles * _DAYS_IN_400_YEARS
    # Dates reach further than timestamps do.
    is_date = (micros == 0) & (np.abs(days) < 2**31 - 1) & pa.types.is_date(type_)
    if (np.abs(days[~is_date]) >= 2**63 // _MICROS_IN_DAY).any():
        raise ValueError("is more than 292,000 years away, which a timestamp cannot hold")
    ticks = days[~is_date] * _MICROS_IN_DAY + micros[~is_date]
    dates = numbers_array(days[is_date].astype(np.int32)).view(pa.date32())
    return interleave(is_date, [numbers_array(ticks).view(near.type), dates])


def parse_times(text: pa.Array, type_: pa.DataType) -> pa.Array:
    """Parse times of day, in nanoseconds if the type's unit is too coarse."""
    with suppress(pa.ArrowInvalid):
        clock = _as_24_hour(text)
        if pc.all(pc.match_substring_regex(clock, r"^\d\d:[\d:.]+$"), min_count=0).as_py():
            iso = pc.utf8_replace_slice(clock, 0, 0, "1970-01-01 ")
            # Databases allow the midnight that ends a day.
            iso = pc.replace_substring_regex(iso, r"01 24(:00(:00(\.0+)?)?)$", r"02 00\1")
            nanoseconds = iso.cast(pa.timestamp("ns")).view(pa.time64("ns"))
            with suppress(pa.ArrowInvalid):
                return nanoseconds.cast(type_)
            return nanoseconds
    raise ValueError("cannot be read as a time of day; write it as 23:59:00")


def _as_iso(text: pa.Array, date_format: str | None) -> pa.Array:
    """Rewrite dates and timestamps in ISO 8601, which Arrow can cast."""
    # ISO dates stay as they are even if a format is given, which may be meant for another column.
    # The exception is a format of year, day and month, whose dates only look like ISO's.
    not_iso = true_mask(text.is_valid())
    if date_format is None or not re.match(r"%Y.%d", date_format):
        not_iso = not_iso & ~_matches(text, _ISO)
    if not not_iso.any():
        return text
    rest = filter_rows(text, not_iso)
    if date_format is not None and re.search("%[HIMSTRXc]", date_format):
        return replace_rows(text, not_iso, _iso_from_format(rest, date_format))
    # Give minutes to a bare hour.
    rest = pc.replace_substring_regex(rest, r"^(\d{4}\D\d\d\D\d\d[T ]\d\d)([Z+-].*)?$", r"\1:00\2")
    days, clocks = pc.extract_regex(rest, _DAY_AND_CLOCK).flatten()
    if days.null_count:
        raise ValueError(_UNREADABLE)
    distinct = days.dictionary_encode()
    iso_days = [_iso_date(day, date_format) for day in distinct.dictionary.to_pylist()]
    days = pa.array(iso_days, pa.string()).take(distinct.indices)
    joined = pc.binary_join_element_wise(days, _as_24_hour(clocks), " ")
    for pattern, replacement in _ISO_REWRITES:
        joined = pc.replace_substring_regex(joined, pattern, replacement)
    return replace_rows(text, not_iso, pc.utf8_rtrim_whitespace(joined))


@lru_cache(1 << 16)
def _iso_date(text: str, date_format: str | None) -> str:
    """Rewrite one date in ISO 8601. Python's strptime, unlike Arrow's, refuses 31 February."""
    if date_format is not None:
        with suppress(ValueError, re.error):
            return datetime.strptime(text, date_format).date().isoformat()
        if re.match(r"%Y.%d", date_format) or not re.fullmatch(r"\d{4}\D\d\d\D\d\d", text):
            raise ValueError(f"is not a date in the format {date_format!r} (`date_format=`)")
    spaced = re.sub(r"[-/.,\s]+", " ", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1 \2 \3", text))
    dates = set()
    for candidate in _DATE_FORMATS:
        with suppress(ValueError):
            dates.add(datetime.strptime(spaced, candidate).date().isoformat())
    if len(dates) > 1:
        separator = re.findall(r"\D+", text)[0]
        formats = (separator.join(codes) for codes in (("%d", "%m", "%Y"), ("%m", "%d", "%Y")))
        either = (f"`source(date_format='{format_}')`" for format_ in formats)
        raise ValueError(f"could have its day or its month first; give {' or '.join(either)}")
    if not dates:
        raise ValueError(_UNREADABLE)
    return dates.pop()


def _as_24_hour(text: pa.Array) -> pa.Array:
    """Rewrite times of day for the 24-hour clock, with two digits for the hour."""
    text = pc.replace_substring_regex(text, r"^(\d:)", r"0\1")
    if not (has_am_pm := _matches(text, r"(?i)[AP]M$")).any():
        return text
    pattern = r"^(?P<hour>\d\d)(?P<rest>:[\d:.]+)[\s\x{202f}]?(?P<half>[AP]M)$"
    upper = pc.utf8_upper(filter_rows(text, has_am_pm))
    hour, rest, half = pc.extract_regex(upper, pattern).flatten()
    indices = pc.index_in(pc.binary_join_element_wise(hour, half, ""), pa.array(list(_HOURS_OF_24)))
    if indices.null_count:
        raise pa.ArrowInvalid("no hour out of 12")
    hours = pa.array(list(_HOURS_OF_24.values())).take(indices)
    return replace_rows(text, has_am_pm, pc.binary_join_element_wise(hours, rest, ""))


def _iso_from_format(text: pa.Array, date_format: str) -> pa.Array:
    """Rewrite timestamps of the user's format in ISO 8601.

    Arrow's parser is quick but lenient, so its result is used only where formatting it gives the
    same text back. Python parses the rest.
    """
    iso, verified = text, np.zeros(len(text), bool)
    if not re.search("%[^YmdHIMSpbB]", date_format) and "%Y" in date_format:
        parsed = pc.strptime(text, date_format, "s", error_is_null=True)
        original, round_trip = (
            # Case and leading zeros may differ.
            pc.replace_substring_regex(pc.utf8_upper(version), r"\b0(\d)\b", r"\1")
            for version in (text, pc.strftime(parsed, date_format))
        )
        iso, verified = parsed.cast(pa.string()), true_mask(pc.equal(original, round_trip))
    distinct = filter_rows(text, ~verified).dictionary_encode()
    try:
        others = [str(datetime.strptime(x, date_format)) for x in distinct.dictionary.to_pylist()]
    except (ValueError, re.error):
        raise ValueError(f"is not a time in the format {date_format!r} (`date_format=`)") from None
    return replace_rows(iso, ~verified, pa.array(others, pa.string()).take(distinct.indices))


def _parse_iso(iso: pa.Array, zone: str | None) -> pa.Array:
    """Parse ISO 8601 timestamps, in microseconds if those will do.

    Nanoseconds reach only from 1677 to 2262. So if any year may lie outside that range, only the
    values that need nanoseconds get them, and the result is a union.
    """
    with suppress(pa.ArrowInvalid):
        return _parse_iso_in_unit(iso, "us", zone)
    iso = pc.replace_substring_regex(iso, r"(\.\d{6}\d*?)0*(\D|$)", r"\1\2")
    with suppress(pa.ArrowInvalid):
        if not _matches(iso, r"^(?:[03-9]|1[0-6]|2[2-9])").any():
            return _parse_iso_in_unit(iso, "ns", zone)
    needs_nanos = _matches(iso, r"\.\d{7}")
    fine = filter_rows(iso, needs_nanos)
    nanos = _parse_iso_in_unit(fine, "ns", zone)
    # Arrow may wrap round outside the range, which parsing again in microseconds shows.
    truncated = pc.replace_substring_regex(fine, r"(\.\d{6})\d+", r"\1")
    micros = _parse_iso_in_unit(truncated, "us", zone)
    if (buffers.numbers(nanos, np.int64) // 1000 != buffers.numbers(micros, np.int64)).any():
        raise ValueError("has nanoseconds, which can be held only from 1677 to 2262")
    coarse = _parse_iso_in_unit(filter_rows(iso, ~needs_nanos), "us", zone)
    return interleave(needs_nanos, [coarse, nanos])


def _parse_iso_in_unit(iso: pa.Array, unit: str, zone: str | None) -> pa.Array:
    """Parse ISO 8601 timestamps. Those without an offset are local times in `zone`."""
    has_offset, type_ = _matches(iso, _HAS_OFFSET), pa.timestamp(unit, zone)
    local = filter_rows(iso, ~has_offset).cast(pa.timestamp(unit))
    local = local if zone is None else _assume_zone(local, zone)
    absolute = filter_rows(iso, has_offset).cast(pa.timestamp(unit, "UTC")).cast(type_)
    return interleave(has_offset, [local, absolute])


def _assume_zone(local: pa.Array, zone: str) -> pa.Array:
    """Convert local times to timestamps in `zone`.

    Arrow knows no daylight saving after 2037, so from that year on Python's zones are used.
    """
    ticks = buffers.numbers(local, np.int64)
    per_second = 10**9 if local.type.unit == "ns" else 10**6
    late = true_mask(local.is_valid()) & (ticks >= _END_OF_ARROW_ZONES * 86_400 * per_second)
    late &= zone[0] not in "+-"  # a fixed offset has no daylight saving
    try:
        early = pc.assume_timezone(filter_rows(local, ~late), zone)
        if not late.any():
            return early
        # The zones that are in force change only on a quarter of an hour.
        quarters, which = np.unique(ticks[late] // (900 * per_second), return_inverse=True)
        offsets = np.array([_utc_offset(900 * quarter, zone) for quarter in quarters.tolist()])
    except ValueError:
        raise ValueError(
            f"is not exactly one instant in the time zone {zone}; write its offset from UTC"
        ) from None
    utc = pc.subtract_checked(ticks[late], offsets[which] * per_second)
    return interleave(late, [early, utc.view(early.type)])


def _utc_offset(seconds: int, zone: str) -> int:
    """Return the zone's offset in seconds at a local time, given in seconds since 1970."""
    local = (_EPOCH + seconds * _SECOND).replace(tzinfo=ZoneInfo(zone))
    if (offset := local.utcoffset()) is None or offset != local.replace(fold=1).utcoffset():
        raise ValueError("the clocks change then")
    return offset // _SECOND


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return true_mask(pc.match_substring_regex(text, pattern))


def parse_durations(text: pa.Array) -> pa.Array:
    """Parse durations into intervals of months, days and nanoseconds.

    >>> parse_durations(pa.array(["1 mon 2 days 00:00:03", "PT1.5S"]))[0].as_py()
    MonthDayNano(months=1, days=2, nanoseconds=3000000000)
    """
    all_months, all_days, nanoseconds = np.zeros((3, len(text)), np.int64)
    unparsed = true_mask(text.is_valid()).copy()
    for pattern in (_DURATION_IN_WORDS, _DURATION_IN_ISO):
        matches = pc.extract_regex(text, pattern)
        rows = true_mask(matches.is_valid()) & true_mask(pc.match_substring_regex(text, r"\d"))
        groups = dict(zip(matches.type.names, matches.filter(rows).flatten(), strict=True))
        sign = np.where(true_mask(pc.equal(groups.pop("sign"), "-")), -1, 1)
        groups["fraction"] = pc.utf8_rpad(groups["fraction"], 9, "0")
        numbers = {
            name: pc.utf8_lpad(digits, 1, "0").cast(pa.int64()).to_numpy()
            for name, digits in groups.items()
        }
        # ISO's sign is for the whole; in words, each part has its own.
        date_sign = sign if pattern == _DURATION_IN_ISO else 1
        clock_seconds = numbers["hours"] * 3600 + numbers["minutes"] * 60 + numbers["seconds"]
        clock_days, seconds = np.divmod(clock_seconds, 86_400)
        months = date_sign * (12 * numbers["years"] + numbers["months"])
        days = date_sign * numbers["days"] + sign * clock_days
        if (np.abs([months, days]) >= 2**31).any():
            raise ValueError("is too long a duration")
        all_months[rows], all_days[rows] = months, days
        nanoseconds[rows] = sign * (seconds * 10**9 + numbers["fraction"])
        unparsed &= ~rows
    if unparsed.any():
        raise ValueError("cannot be read as a duration; write it as 2 days 03:04:05 or PT1.5S")
    return interval_array(all_months, all_days, nanoseconds, buffers.validity(text))
