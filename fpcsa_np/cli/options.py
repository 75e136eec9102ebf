"""Flags that several commands share."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

import click

from fpcsa_np.base.reading import FORMATS

_Command = TypeVar("_Command", bound=Callable[..., Any])

key_bytes_option = click.option(
    "--key-bytes",
    type=int,
    metavar="N",
    help="With --capacity, also store each key of up to N bytes, so that it is listed as itself "
    "and not as a hash. A UUID needs 36.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
threads_option = click.option(
    "--threads", type=int, metavar="N", help="Threads to read with.  [default: every CPU]"
)
key_option = click.option(
    "--key", multiple=True, metavar="COL", help="Column that identifies a row; repeat for several."
)
exclude_option = click.option(
    "--exclude", multiple=True, metavar="COL", help="Column to leave out; repeatable."
)
cumulative_option = click.option(
    "--cumulative",
    is_flag=True,
    help="Show running totals: each period plus all before it, along the last grouping column. "
    "Stored groups still hold each period alone.",
)
rolling_option = click.option(
    "--rolling",
    type=click.IntRange(1),
    metavar="N",
    help="Show windows: each period plus the N - 1 before it, along the last grouping column. "
    "Periods with no event count too.",
)
groups_output_option = click.option(
    "-o",
    "--output",
    metavar="OUT",
    help="Write the groups' counts to a .csv, .jsonl or .parquet file.",
)


def check_one_way_to_add_up(cumulative: bool, rolling: int | None) -> None:
    """Refuse running totals and windows together."""
    if cumulative and rolling is not None:
        raise click.UsageError("give --cumulative or --rolling, not both")


def _parse_delimiter(ctx: click.Context, param: click.Parameter, text: str | None) -> str | None:
    return "\t" if text in ("tab", r"\t") else text


# The reading flags, with click's settings for each. Each is an argument of `source`.
_READING_FLAGS: dict[str, dict[str, Any]] = {
    "format": {
        "type": click.Choice(FORMATS, case_sensitive=False),
        "metavar": "NAME",
        "help": f"Input format, if not detected: {', '.join(FORMATS)}.",
    },
    "delimiter": {
        "metavar": "CHAR",
        "callback": _parse_delimiter,
        "help": "Separator between values, if not detected; 'tab' for a tab.",
    },
    "encoding": {"metavar": "NAME", "help": "Encoding of text that is not UTF-8, such as cp1252."},
    "skip-rows": {
        "type": click.IntRange(min=0),
        "metavar": "N",
        "help": "Number of lines to skip above the header.",
    },
    "header": {
        "default": None,
        "help": "Whether the first row names the columns. If not, they are 0, 1, ...",
    },
    "null": {
        "multiple": True,
        "metavar": "TEXT",
        "help": "Text that stands for null, such as NA; repeatable.",
    },
    "quote": {"metavar": "CHAR", "help": "Quote around values; '' for none.  [default: \"]"},
    "escape": {"metavar": "CHAR", "help": "Escape character within values, such as a backslash."},
    "decimal": {"metavar": "MARK", "help": "Decimal mark, '.' or ',', for numbers like 1,234."},
    "date-format": {"metavar": "FORMAT", "help": "How dates are written, such as %d/%m/%Y."},
    "sheet": {"metavar": "NAME", "help": "Sheet to read from a workbook."},
    "table": {
        "metavar": "NAME",
        "help": "Table to read from a database, or whose Debezium events to count.",
    },
    "query": {"metavar": "SQL", "help": "Query whose result to read from a database."},
}


def reading_options(command: _Command) -> _Command:
    """Add the flags that settle how a table is read. They reach the command as `read_NAME`."""
    return _add_reading_flags(command, "")


def side_options(*sides: str) -> Callable[[_Command], _Command]:
    """Add each reading flag again, unlisted, as --SIDE-NAME, and a line of help for them all."""

    def decorate(command: _Command) -> _Command:
        for side in sides:
            command = _add_reading_flags(command, side)
        patterns = " or ".join(f"--{side}-NAME" for side in sides)
        tables = "every table" if len(sides) > 1 else "TABLE"
        single = "a single table" if len(sides) > 1 else f"the table of --{sides[0]}"
        command.__doc__ = (
            f"{inspect.cleandoc(command.__doc__ or '')}\n\n"
            f"The flags from --format to --query apply to {tables}. To give one for {single}, "
            f"write it as {patterns}:\n\n"
            f"\b\n  --{sides[0]}-encoding cp1252\n  --{sides[-1]}-no-header"
        )
        return command

    return decorate


def _add_reading_flags(command: _Command, side: str) -> _Command:
    """Add the reading flags for one side, or with no side, those for every table."""
    prefix = f"--{side}-" if side else "--"
    for name, settings in reversed(_READING_FLAGS.items()):
        flag = f"{prefix}header/{prefix}no-header" if name == "header" else prefix + name
        parameter = f"{side or 'read'}_{name.replace('-', '_')}"
        command = click.option(flag, parameter, hidden=bool(side), **settings)(command)
    return command


def parse_power(ctx: click.Context, param: click.Parameter, text: str | None) -> int | None:
    """Parse 256, 2^8, 2**8 or 2^8-5."""
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,30})(?:(?:\^|\*\*)(\d{1,3})([-+]\d{1,30})?)?", text)
    if match is None:
        raise click.BadParameter(f"{text!r} is neither a whole number nor a power such as 2^8")
    base, exponent, offset = match.groups()
    return int(base) ** int(exponent or 1) + int(offset or 0)
