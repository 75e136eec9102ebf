"""The ``fpcsa plan`` command."""

import json
import shlex

import pytest
from click.testing import CliRunner, Result

from fpcsa_np.cli import main
from fpcsa_np.plan import plan_l0


def run(arguments: str) -> Result:
    return CliRunner().invoke(main, ["plan", *shlex.split(arguments)])


def test_json_reports_the_librarys_plan() -> None:
    result = run("--error 0.05 --mean-frequency 3.5 --failure 0.1 --seed 7 --json")
    plan = plan_l0(0.05, mean_frequency=3.5, failure=0.1, seed=7)
    assert json.loads(result.stdout) == {
        "scheme": "mean",
        "prime": plan.prime,
        "m": plan.m,
        "bits": plan.bits,
        "seed": 7,
        "error": 0.05,
        "failure": 0.1,
    }


def test_text_gives_the_options_to_count_with() -> None:
    plan = plan_l0(0.1, max_frequency=1000)
    assert f"--field 1009 -m {plan.m} --seed 0" in run("--error 0.1 --max-frequency 1000").stdout


def test_a_bound_beyond_floats_is_read_exactly() -> None:
    result = run("--error 0.1 --max-frequency 1e400 --json")
    assert json.loads(result.stdout)["prime"] == plan_l0(0.1, max_frequency=10**400).prime


def test_the_examples_in_the_help_run() -> None:
    lines = [line.strip() for line in run("--help").stdout.splitlines()]
    examples = [line.removeprefix("fpcsa plan") for line in lines if line.startswith("fpcsa plan")]
    assert [run(example).exit_code for example in examples] == [0, 0, 0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--error 0.1", "--max-frequency or --mean-frequency"),
        ("--error 5 --max-frequency 3", "--error"),
        ("--error 1e-300 --max-frequency 3", "registers"),
        ("--error 0.1 --max-frequency many", "must be a number"),
        ("--error 0.1 --max-frequency nan", "at least 1"),
        ("--error 0.1 --max-frequency 1e999999999", "below 1e10000"),
        ("--error 0.1 --mean-frequency 1e30", "2^64"),
        ("--error 0.1 --max-frequency 3 --failure 0", "failure"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(arguments: str, cause: str) -> None:
    result = run(arguments)
    assert result.exit_code == 2
    assert cause in result.stderr
