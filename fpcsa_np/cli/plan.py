"""``fpcsa plan``: chooses a prime and m for counting keys whose totals are integers."""

from decimal import Decimal, InvalidOperation

import click

from fpcsa_np.cli.options import json_option
from fpcsa_np.cli.output import print_json

_MAX_DIGITS = 10_000

_SCHEME_NOTES = {
    "maximum": "the smallest prime above the largest frequency",
    "random": "a random prime, unlikely to divide many frequencies",
    "mean": "a random prime no smaller than the mean frequency",
}


@click.command(short_help="Choose a sketch's field and size for a guaranteed error.")
@click.option(
    "--error", type=float, required=True, metavar="E", help="Allowed relative error, such as 0.05."
)
@click.option("--max-frequency", metavar="N", help="No key's total is beyond ±N.")
@click.option(
    "--mean-frequency",
    metavar="N",
    help="The non-zero totals, without their signs, average at most N.",
)
@click.option(
    "--failure",
    type=float,
    default=1 / 3,
    metavar="P",
    help="Allowed probability of a larger error.  [default: 1/3]",
)
@click.option(
    "--seed",
    type=int,
    default=0,
    show_default=True,
    help="Seed of the hash, and of the choice of a random prime.",
    metavar="S",
)
@json_option
def plan(
    error: float,
    max_frequency: str | None,
    mean_frequency: str | None,
    failure: float,
    seed: int,
    as_json: bool,
) -> None:
    """Choose the --field and -m with which 'fpcsa count' has a relative error of at most E.

    A key's frequency is its total as an ordinary integer. A sketch takes totals mod a prime p, so
    it misses a key whose frequency is a multiple of p. Give --max-frequency, --mean-frequency or
    both, to get the smallest sketch that is safe for such frequencies.

    \b
    Examples:
      fpcsa plan --error 0.05 --max-frequency 1
      fpcsa plan --error 0.05 --max-frequency 1e30 --failure 0.01
      fpcsa plan --error 0.02 --mean-frequency 3.5 --json
    """
    from fpcsa_np.plan import plan_l0

    if max_frequency is None and mean_frequency is None:
        raise ValueError("give --max-frequency or --mean-frequency")
    if not 0 < error < 1:
        raise ValueError(f"--error must be above 0 and below 1 (0.05 is 5%), not {error}")
    chosen = plan_l0(
        error,
        max_frequency=_parse_bound("--max-frequency", max_frequency),
        mean_frequency=_parse_bound("--mean-frequency", mean_frequency),
        failure=failure,
        seed=seed,
    )
    if as_json:
        names = ("scheme", "prime", "m", "bits", "seed")
        report = {name: getattr(chosen, name) for name in names}
        print_json({**report, "error": error, "failure": failure})
        return
    click.echo(f"scheme     {chosen.scheme}: {_SCHEME_NOTES[chosen.scheme]}")
    click.echo(f"prime      {chosen.prime}")
    click.echo(f"m          {chosen.m}")
    click.echo(f"bits       {chosen.bits:,}")
    click.echo(f"guarantee  within ±{error * 100:g}%, except with probability {failure:.3g}")
    click.echo(f"use        fpcsa count ... --field {chosen.prime} -m {chosen.m} --seed {seed}")


def _parse_bound(option: str, text: str | None) -> float | None:
    """Parse 12, 3.5 or 1e30, keeping every digit of a whole number."""
    if text is None:
        return None
    try:
        number = Decimal(text)
    except InvalidOperation:
        raise ValueError(f"{option} must be a number, not {text!r}") from None
    if not number.is_finite() or number < 1 or number.adjusted() >= _MAX_DIGITS:
        raise ValueError(f"{option} must be at least 1 and below 1e{_MAX_DIGITS}, not {text}")
    return int(number) if number == number.to_integral_value() else float(number)
