"""Warns when running totals go along text whose sorted order may not be its order in time."""

import datetime as dt
import itertools
import re

from fpcsa_np.errors import AccuracyWarning, warn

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
_NUMBER = re.compile(r"(:\d\d[.,]\d+)|\d+")  # the digits after a second's point are no number
_WIDEST_NUMBER = 20


def warn_of_text_order(texts: list[str]) -> None:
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
    return _NUMBER.sub(lambda match: match[1] or match[0].zfill(_WIDEST_NUMBER), text)
