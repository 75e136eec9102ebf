"""Turns the paths and reading flags of a command line into sources, and shows their progress.

`reading` holds the reading flags as click passes them: `read_NAME` for a flag that is meant for
every table, and `SIDE_NAME` for one that is meant for one side, such as `old_encoding`.
"""

import contextlib
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from fpcsa_np.base.formatting import printable
from fpcsa_np.base.reading import format_from_suffix
from fpcsa_np.cli.console import note
from fpcsa_np.sources.opening import Source, is_database, source
from fpcsa_np.tables.scan import showing_progress

_SECONDS_BEFORE_BAR = 1.0
# The options that only some formats take, each with a test of whether a path's format does.
_APPLIES_TO: dict[str, Callable[[str], bool]] = {
    "sheet": lambda path: format_from_suffix(path) == "xlsx",
    "table": is_database,
    "query": is_database,
    "null": lambda path: format_from_suffix(path) in (None, "csv", "tsv", "jsonl", "xlsx"),
}


def sources_of(paths: Sequence[str], reading: dict[str, Any], events: int = 0) -> list[Source]:
    """Return the sources for several paths that share the reading flags.

    The first `events` paths hold Debezium's events. --table is theirs, unless a database needs it.
    """
    options = _given_options(reading, "read")
    for_events = {}
    if events and "table" in options and ("query" in options or not any(map(is_database, paths))):
        for_events["table"] = options.pop("table")
    by_path = _options_by_path(options, paths)
    for path, own in zip(paths[:events], by_path, strict=False):
        if not is_database(path):
            own |= for_events
    return list(map(_source, paths, by_path))


def diff_sources(old: str, new: str, reading: dict[str, Any]) -> tuple[Source, Source]:
    """Return the two sources of a diff. A flag for one side overrides the flag for both."""
    for_old, for_new = _options_by_path(_given_options(reading, "read"), [old, new])
    return (
        _source(old, for_old | _given_options(reading, "old")),
        _source(new, for_new | _given_options(reading, "new")),
    )


def snapshot_sources(
    table: str, like: str | None, reading: dict[str, Any]
) -> tuple[Source, Source | None]:
    """Return the sources of a snapshot's table and of --like, which has reading flags of its own.

    A flag such as --table that only the table of --like can use goes to that one.
    """
    shared, own = _given_options(reading, "read"), _given_options(reading, "like")
    if like is None:
        if own:
            raise ValueError(f"--like-{next(iter(own)).replace('_', '-')} needs --like")
        return _source(table, shared), None
    for_table = _options_by_path(shared, [table, like])[0]
    passed_on = {name: value for name, value in shared.items() if name not in for_table}
    return _source(table, for_table), _source(like, passed_on | own)


def _given_options(reading: dict[str, Any], side: str) -> dict[str, Any]:
    """Return the flags that the user gave for this side, as arguments of `source`."""
    return {
        name.removeprefix(f"{side}_"): value
        for name, value in reading.items()
        if name.startswith(f"{side}_") and value not in (None, ())
    }


def _options_by_path(options: dict[str, Any], paths: Sequence[str]) -> list[dict[str, Any]]:
    """Return each path's options. One such as `sheet` goes only to the paths that can use it.

    If no path can, they all get it, so that the reader reports the mistake.
    """
    by_path = [dict(options) for _ in paths]
    for option in options.keys() & _APPLIES_TO:
        usable = list(map(_APPLIES_TO[option], paths))
        if any(usable):
            for path_options, can_use in zip(by_path, usable, strict=True):
                if not can_use:
                    del path_options[option]
    return by_path


def _source(path: str, options: dict[str, Any]) -> Source:
    if path == "-" and sys.stdin is not None and sys.stdin.isatty():
        note("note", "reading standard input from the terminal; Ctrl-D ends it")
    return source(path, **options)


def progress_bars() -> contextlib.AbstractContextManager[None]:
    """Show a bar for each long scan inside this block, if standard error is a terminal."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    return showing_progress(_bar if on_terminal else None)


@contextlib.contextmanager
def _bar(name: str, rows: int | None) -> Iterator[Callable[[int], object]]:
    from tqdm import tqdm

    style = {"unit": " rows", "unit_scale": True, "delay": _SECONDS_BEFORE_BAR, "leave": False}
    with tqdm(desc=printable(name), total=rows, **style) as bar:
        yield bar.update
