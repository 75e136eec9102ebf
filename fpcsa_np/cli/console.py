"""Everything that goes to standard error, and the exit status that goes with it."""

from __future__ import annotations

import ast
import logging
import os
import re
import shlex
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import click

from fpcsa_np.base.formatting import printable

TROUBLE = 2
# As a shell reports a process killed by SIGINT or SIGPIPE.
INTERRUPTED = 130
CLOSED_PIPE = 141

# The package's messages write an argument as `name=`, `name=value` or `source(name=value)`.
_ARGUMENT = re.compile(r"`(?:source\()?([a-z_]+)=([^`]*?)\)?`")
# A value out of range is refused under its bare name.
_RANGE = re.compile(r"^(capacity|error|m|seed|threads|universe)(?= must be )")
_FLAGS = {
    "header=True": "--header",
    "header=False": "--no-header",
    "rows=True": "--show",
    "m=": "-m",
}


def with_flags(message: str) -> str:
    """Name the command's flags where a message names a Python call's arguments.

    >>> with_flags("give `source(skip_rows=2)` or `key=['a', 'b']`")
    'give --skip-rows 2 or --key a --key b'
    >>> with_flags("error must be above 0"), with_flags("m must be from 3")
    ('--error must be above 0', '-m must be from 3')
    """

    def flag(match: re.Match[str]) -> str:
        name = "--" + match[1].replace("_", "-")
        try:
            value = ast.literal_eval(match[2])
        except (ValueError, SyntaxError):
            return _FLAGS.get(match[0].strip("`"), f"{name} {match[2]}".rstrip())
        if isinstance(value, dict):  # a value for each of some columns
            value = [f"{column}={each}" for column, each in value.items()]
        values = value if isinstance(value, list) else [value]
        spelled = " ".join(f"{name} {shlex.quote(str(each))}" for each in values)
        return _FLAGS.get(f"{match[1]}={match[2]}", spelled)

    return _ARGUMENT.sub(flag, _RANGE.sub(r"`\1=`", message))


def note(label: str, message: object) -> None:
    """Write one line to standard error."""
    click.echo(f"{label}: {printable(with_flags(str(message)))}", err=True)


class QuietGroup(click.Group):
    """Turns mistakes into one line and status 2. Click alone would exit with 1, which is diff's."""

    def make_context(self, *args: Any, **kwargs: Any) -> click.Context:
        with _exit_statuses():
            return super().make_context(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")
        with _exit_statuses(), _plain_warnings(), _compile_notice():
            return super().invoke(ctx)


@contextmanager
def _exit_statuses() -> Iterator[None]:
    try:
        yield
    except click.ClickException as error:
        if not isinstance(error, click.exceptions.NoArgsIsHelpError):
            error.message = printable(error.message)  # type: ignore[misc]
        raise
    except click.exceptions.Exit:
        raise
    except KeyboardInterrupt:
        raise click.exceptions.Exit(INTERRUPTED) from None
    except BrokenPipeError:
        # Otherwise the interpreter's last flush fails too, and says so.
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        raise click.exceptions.Exit(CLOSED_PIPE) from None
    except Exception as error:
        if isinstance(error, OSError) and error.filename is not None:
            note("error", f"{error.filename}: {error.strerror}")
        elif isinstance(error, OSError | ValueError | TypeError | ImportError):
            note("error", error)
        elif isinstance(error, MemoryError):
            note("error", "out of memory")
        else:
            traceback.print_exc()
        raise click.exceptions.Exit(TROUBLE) from None


@contextmanager
def _plain_warnings() -> Iterator[None]:
    shown: set[str] = set()

    def show(message: Warning | str, *details: object, **more: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            note("warning", message)

    with warnings.catch_warnings(action="always", category=UserWarning):
        warnings.showwarning = show
        yield


class _CompileNotice(logging.Handler):
    shown = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.shown:
            self.shown = True
            note("note", "compiling for this machine; later runs of this kind start quickly")


@contextmanager
def _compile_notice() -> Iterator[None]:
    logger, handler = logging.getLogger("fpcsa_np.kernels"), _CompileNotice()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
