"""``fpcsa compile``: fills the cache of kernels ahead of time."""

import click

from fpcsa_np.cli.options import parse_power


def _parse_powers(
    context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]
) -> list[int | None]:
    return [parse_power(context, parameter, text) for text in texts]


@click.command("compile", short_help="Compile everything now, so that later runs start quickly.")
@click.option(
    "--field",
    "fields",
    multiple=True,
    metavar="Q",
    callback=_parse_powers,
    help="Also compile for the field with Q elements; repeatable.",
)
def compile_kernels(fields: list[int]) -> None:
    """Compile the machine code that the commands need and cache it, so that no later run waits.

    It uses all cores, and covers the default field and each --field. The cache is beside the
    package, or in NUMBA_CACHE_DIR, and may then be moved or made read-only. The code is for this
    CPU alone. With NUMBA_CPU_NAME set to x86-64-v2, -v3 or -v4, it runs on any CPU of that level.

    \b
    Examples:
      fpcsa compile
      fpcsa compile --field 2 --field 2^64
      NUMBA_CPU_NAME=x86-64-v3 fpcsa compile
    """
    from fpcsa_np.engine.precompile import precompile

    precompile(fields)
