"""The tables named on the command line, with a progress bar on a terminal."""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from fpcsa_np.base.formatting import printable
from fpcsa_np.base.reading import named_format
from fpcsa_np.cli.console import note
from fpcsa_np.sources.opening import Source, is_database, source
from fpcsa_np.tables.scan import progress_display

_SECONDS_BEFORE_BAR = 1.0
_CAN_USE: dict[str, Callable[[str], bool]] = {
    "sheet": lambda path: named_format(path) == "xlsx",
    "table": is_database,
    "query": is_database,
    "null": lambda path: named_format(path) in (None, "csv", "tsv", "jsonl", "xlsx"),
}


def source_of(path: str, reading: dict[str, Any]) -> Source:
    """The source for an argument and the reading flags. Its scans will be shown on a terminal."""
    return _source(path, _given(reading, "read"))


def sources_of(paths: Sequence[str], reading: dict[str, Any]) -> list[Source]:
    """The sources for several arguments that share the reading flags."""
    return list(map(_source, paths, _shared(_given(reading, "read"), *paths)))


def sides_of(old: str, new: str, reading: dict[str, Any]) -> tuple[Source, Source]:
    """The two sources of a diff. A flag for one side overrides the flag for both."""
    for_old, for_new = _shared(_given(reading, "read"), old, new)
    return (
        _source(old, for_old | _given(reading, "old")),
        _source(new, for_new | _given(reading, "new")),
    )


def like_of(path: str | None, reading: dict[str, Any]) -> Source | None:
    """The source for --like, which has reading flags of its own."""
    options = _given(reading, "like")
    if path is None and options:
        raise ValueError(f"--like-{next(iter(options)).replace('_', '-')} needs --like")
    return None if path is None else _source(path, options)


def _given(reading: dict[str, Any], side: str) -> dict[str, Any]:
    return {
        name.removeprefix(f"{side}_"): value
        for name, value in reading.items()
        if name.startswith(f"{side}_") and value not in (None, ())
    }


def _shared(options: dict[str, Any], *paths: str) -> list[dict[str, Any]]:
    """Give an option that only some inputs can use to those alone, if there are any."""
    shares = [dict(options) for _ in paths]
    for option in options.keys() & _CAN_USE:
        able = list(map(_CAN_USE[option], paths))
        for share, can in zip(shares, able, strict=True):
            if any(able) and not can:
                del share[option]
    return shares


def _source(path: str, options: dict[str, Any]) -> Source:
    if path == "-" and sys.stdin is not None and sys.stdin.isatty():
        note("note", "reading standard input from the terminal; Ctrl-D ends it")
    progress_display.set(_bar if sys.stderr is not None and sys.stderr.isatty() else None)
    return source(path, **options)


@contextlib.contextmanager
def _bar(name: str, rows: int | None) -> Iterator[Callable[[int], object]]:
    from tqdm import tqdm

    looks = {"unit": " rows", "unit_scale": True, "delay": _SECONDS_BEFORE_BAR, "leave": False}
    with tqdm(desc=printable(name), total=rows, **looks) as bar:
        yield bar.update
