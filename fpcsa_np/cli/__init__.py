"""The ``fpcsa`` command.

Each command imports the engine and Arrow only when it runs, so that ``--help`` is instant.
"""

import atexit
import gc
import os

import click

from fpcsa_np import __version__
from fpcsa_np.cli import count, demo, diff, info, keys, merge, snapshot
from fpcsa_np.cli.console import QuietGroup
from fpcsa_np.cli.plan import plan as plan_command


@click.group(
    "fpcsa",
    cls=QuietGroup,
    commands=[
        demo.demo,
        count.count,
        keys.keys,
        merge.merge,
        info.info,
        snapshot.snapshot,
        diff.diff,
        plan_command,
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
    # Loading numba makes a great many objects that never die. Searching them for cycles, as they
    # load and again at exit, would be a quarter of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # Left to itself, Polars decodes far further ahead than the workers need, and holds it all.
    os.environ.setdefault("POLARS_ROW_GROUP_PREFETCH_SIZE", str(max(2, os.cpu_count() or 1)))
    os.environ.setdefault("POLARS_DEFAULT_LINEARIZER_BUFFER_SIZE", "1")
