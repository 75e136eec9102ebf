"""Writes errors, warnings and notes to standard error, and chooses the exit status."""

from __future__ import annotations

import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import click

from fpcsa_np.base.compile_notice import notice_to_any_stream
from fpcsa_np.base.formatting import printable
from fpcsa_np.cli.flag_names import with_flags
from fpcsa_np.sources.io.urls import redact_arguments

BAD_INPUT = 2
# As a shell reports a process killed by SIGINT or SIGPIPE.
INTERRUPTED = 130
CLOSED_PIPE = 141


def note(severity: str, text: str) -> None:
    """Write one line to standard error, after a word such as "note" or "error"."""
    click.echo(f"{severity}: {printable(text)}", err=True)


def relay(severity: str, message: str, command_line: Sequence[str] = ()) -> None:
    """Write a message that was worded for Python's callers, with flags in place of arguments."""
    note(severity, with_flags(redact_arguments(message, command_line), command_line))


class QuietGroup(click.Group):
    """A group of commands that reports a mistake in one line, and then exits with status 2.

    Click alone would exit with 1, which means that two tables differ.
    """

    def make_context(self, *args: Any, **kwargs: Any) -> click.Context:
        with _exit_statuses():
            return super().make_context(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        command_line = tuple(ctx.args)
        with (
            _escaping_stdout(),
            _exit_statuses(command_line),
            _one_line_warnings(command_line),
            notice_to_any_stream(),
        ):
            return super().invoke(ctx)


@contextmanager
def _escaping_stdout() -> Iterator[None]:
    """Print a character that the output's encoding lacks as an escape, rather than fail."""
    stdout = sys.stdout
    if not hasattr(stdout, "reconfigure"):
        yield
        return
    errors = stdout.errors
    stdout.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        with suppress(OSError):  # It flushes, which fails on a closed pipe.
            stdout.reconfigure(errors=errors)


@contextmanager
def _exit_statuses(command_line: Sequence[str] = ()) -> Iterator[None]:
    """Turn an exception into a message and an exit status. Only a bug gets a traceback."""
    try:
        yield
    except click.ClickException as error:
        if not isinstance(error, click.exceptions.NoArgsIsHelpError):
            error.message = printable(redact_arguments(error.message, command_line))  # type: ignore[misc]
        raise
    except click.exceptions.Exit:
        raise
    except KeyboardInterrupt:
        raise click.exceptions.Exit(INTERRUPTED) from None
    except BrokenPipeError:
        raise click.exceptions.Exit(CLOSED_PIPE) from None
    except Exception as error:
        with suppress(OSError):  # Standard error may be what failed.
            _report(error, command_line)
        raise click.exceptions.Exit(BAD_INPUT) from None


def _report(error: Exception, command_line: Sequence[str]) -> None:
    if isinstance(error, OSError) and error.filename is not None:
        note("error", redact_arguments(f"{error.filename}: {error.strerror}", command_line))
    elif isinstance(error, OSError | ValueError | TypeError | ImportError):
        relay("error", str(error), command_line)
    elif isinstance(error, MemoryError):
        note("error", "out of memory")
    else:
        traceback.print_exception(error)


@contextmanager
def _one_line_warnings(command_line: Sequence[str]) -> Iterator[None]:
    """Show each distinct warning once, without Python's file name and line of code."""
    shown: set[str] = set()

    def show(message: Warning | str, *details: object, **more: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            relay("warning", str(message), command_line)

    with warnings.catch_warnings(action="always", category=UserWarning):
        warnings.showwarning = show
        yield
