"""Flags that several commands share."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, TypeVar

import click

from fpcsa_np.base.reading import FORMATS, named_format
from fpcsa_np.engine.serialize.envelope import stored_kind

_Command = TypeVar("_Command", bound=Callable[..., Any])

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
threads_option = click.option(
    "--threads", type=int, metavar="N", help="Threads to read with.  [default: every CPU]"
)


def _tab(ctx: click.Context, param: click.Parameter, text: str | None) -> str | None:
    return "\t" if text in ("tab", r"\t") else text


# Each is an argument of `source`.
_READING: dict[str, dict[str, Any]] = {
    "format": {
        "type": click.Choice(FORMATS, case_sensitive=False),
        "metavar": "NAME",
        "help": f"Input format, if not detected: {', '.join(FORMATS)}.",
    },
    "delimiter": {
        "metavar": "CHAR",
        "callback": _tab,
        "help": "Separator between cells, if not detected; 'tab' for a tab.",
    },
    "encoding": {"metavar": "NAME", "help": "Encoding of text that is not UTF-8, such as cp1252."},
    "skip-rows": {"type": click.IntRange(min=0), "metavar": "N", "help": "Lines above the header."},
    "header": {"default": None, "help": "Without a header, the columns are 0, 1, ..."},
    "null": {"multiple": True, "metavar": "TEXT", "help": "A cell that is null, such as NA."},
    "quote": {"metavar": "CHAR", "help": "Quote around cells; '' for none.  [default: \"]"},
    "escape": {"metavar": "CHAR", "help": "Escape within cells, such as a backslash."},
    "decimal": {"metavar": "MARK", "help": "Decimal mark, '.' or ',', for numbers like 1,234."},
    "date-format": {"metavar": "FORMAT", "help": "How dates are written, such as %d/%m/%Y."},
    "sheet": {"metavar": "NAME", "help": "Sheet of a workbook."},
    "table": {"metavar": "NAME", "help": "Table of a database."},
    "query": {"metavar": "SQL", "help": "Query to a database."},
}


def reading_options(command: _Command) -> _Command:
    """Add the flags that settle how a table is read. They reach the command as `read_NAME`."""
    return _with_reading(command, "")


def side_options(*sides: str) -> Callable[[_Command], _Command]:
    """Add each reading flag again, unlisted, as --SIDE-NAME, and a line of help for them all."""

    def decorate(command: _Command) -> _Command:
        for side in sides:
            command = _with_reading(command, side)
        spellings = " or ".join(f"--{side}-NAME" for side in sides)
        command.__doc__ = (
            f"{inspect.cleandoc(command.__doc__ or '')}\n\n"
            f"Each flag from --format on can be given for one table alone as {spellings}, "
            f"such as --{sides[0]}-encoding cp1252 or --{sides[-1]}-no-header."
        )
        return command

    return decorate


def _with_reading(command: _Command, side: str) -> _Command:
    start = f"--{side}-" if side else "--"
    for name, settings in reversed(_READING.items()):
        flag = f"{start}header/{start}no-header" if name == "header" else start + name
        parameter = f"{side or 'read'}_{name.replace('-', '_')}"
        command = click.option(flag, parameter, hidden=bool(side), **settings)(command)
    return command


def check_output(path: str, tables: Iterable[str] = ()) -> None:
    """Refuse, before the long work, an output that cannot be written or would replace a table."""
    if path == "-":
        raise ValueError("the output is binary and needs a file name, not '-'")
    _check_place(path, tables)
    if os.path.isfile(path) and named_format(path) and stored_kind(path) is None:
        raise ValueError(f"cannot write {path}: it would replace a table")


def check_table(path: str, inputs: Iterable[str]) -> None:
    """The same for an output that is itself a table, and so may replace any but an input."""
    from fpcsa_np.sources.writers import check_suffix

    check_suffix(path)
    _check_place(path, inputs)


def _check_place(path: str, inputs: Iterable[str]) -> None:
    if os.path.isdir(path):
        raise ValueError(f"cannot write {path}: it is a folder")
    folder = os.path.dirname(path) or os.curdir
    if not os.path.isdir(folder):
        raise ValueError(f"cannot write {path}: there is no folder {folder}")
    for other in inputs:
        if os.path.exists(path) and os.path.exists(other) and os.path.samefile(path, other):
            raise ValueError(f"cannot write {path}: it is also an input")


if TYPE_CHECKING:
    pass

key_option = click.option(
    "--key", multiple=True, metavar="COL", help="Column that identifies a row; repeat for several."
)

exclude_option = click.option(
    "--exclude", multiple=True, metavar="COL", help="Column to leave out; repeatable."
)
