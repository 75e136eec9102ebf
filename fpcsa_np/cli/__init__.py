"""The ``fpcsa`` command.

Each subcommand has a module of its name, which only parses flags and prints. It imports the engine
and Arrow only when it runs, so that ``--help`` is instant.
"""

import atexit
import gc
import os
import sys
from contextlib import suppress
from typing import Any

import click

from fpcsa_np import __version__
from fpcsa_np.cli import count, demo, diff, info, keys, merge, plan, snapshot
from fpcsa_np.cli.console import CLOSED_PIPE, QuietGroup


class _Program(QuietGroup):
    """The command, which changes settings of the whole process only if it is the whole process.

    The `fpcsa` script and ``python -m fpcsa_np`` call it without a command line, so that it reads
    `sys.argv` and exits. A test or a notebook passes one, and finds the process as it left it.
    """

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if args or kwargs.keys() - {"prog_name"}:
            return super().__call__(*args, **kwargs)
        _tune_process()
        try:
            return super().__call__(**kwargs)
        except SystemExit as exit_:
            if exit_.code == CLOSED_PIPE:
                _discard_stdout()
            raise


def _tune_process() -> None:
    # Loading numba makes a great many objects that never die. Searching them for cycles, as they
    # load and again at exit, would be a quarter of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # Left to itself, Polars decodes far further ahead than the workers need, and holds it all.
    os.environ.setdefault("POLARS_ROW_GROUP_PREFETCH_SIZE", str(max(2, os.cpu_count() or 1)))
    os.environ.setdefault("POLARS_DEFAULT_LINEARIZER_BUFFER_SIZE", "1")


def _discard_stdout() -> None:
    """Keep the interpreter's last flush from failing on a closed pipe too, and saying so."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


@click.group(
    "fpcsa",
    cls=_Program,
    commands=[
        demo.demo,
        count.count,
        keys.keys,
        merge.merge,
        info.info,
        snapshot.snapshot,
        diff.diff,
        plan.plan,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="fpcsa %(version)s")
def main() -> None:
    """Count and name the keys that survive deletes, and the rows in which two tables differ.

    \b
    Examples:
      fpcsa demo
      fpcsa count events.csv --key id --op action --insert created --delete deleted
      fpcsa diff yesterday.parquet today.csv --key id

    Exit status: 0 success, 1 the tables differ (diff only), 2 bad input or usage.
    """
