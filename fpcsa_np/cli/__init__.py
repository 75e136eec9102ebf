"""The ``fpcsa`` command.

Each subcommand has a module of its name, which only parses flags and prints. It imports the engine
and Arrow only when it runs, so that ``--help`` is instant.
"""

from typing import Any

import click

from fpcsa_np import __version__
from fpcsa_np.cli import count, demo, diff, info, keys, merge, plan, snapshot
from fpcsa_np.cli.compile import compile_kernels
from fpcsa_np.cli.console import QuietGroup
from fpcsa_np.cli.process import whole_process


class _Program(QuietGroup):
    """The command, which changes settings of the whole process only if it is the whole process.

    The `fpcsa` script and ``python -m fpcsa_np`` call it without a command line, so that it reads
    `sys.argv` and exits. A test or a notebook passes one, and finds the process as it left it.
    """

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if args or kwargs.keys() - {"prog_name"}:
            return super().__call__(*args, **kwargs)
        with whole_process():
            return super().__call__(**kwargs)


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
        compile_kernels,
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

    Exit status: 0 success, 1 the tables differ (diff only), 2 bad input or a failed write.
    """
