"""What the command does as a process: imports, standard error and exit statuses."""

import atexit
import gc
import io
import logging
import os
import subprocess
import sys
import warnings
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from fpcsa_np.base.compile_notice import announce_compiling
from fpcsa_np.cli import inputs, main
from fpcsa_np.cli.console import QuietGroup
from fpcsa_np.errors import warn
from fpcsa_np.tables.scan import progress_display

COMMAND = [sys.executable, "-m", "fpcsa_np"]
POLARS_SETTINGS = ["POLARS_ROW_GROUP_PREFETCH_SIZE", "POLARS_DEFAULT_LINEARIZER_BUFFER_SIZE"]
SCANS = [
    "count t.csv --key id",
    "snapshot t.csv -o t.snapshot",
    "diff t.csv t.csv",
    "keys k.fpcsa --among t.csv --key id",
]


def imported_by(*arguments, stdin=""):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, check=True)
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def run_body(body):
    return CliRunner().invoke(QuietGroup(commands=[click.Command("it", callback=body)]), ["it"])


def test_help_imports_nothing_heavy():
    modules = imported_by("--help")
    assert "click" in modules
    assert not modules & {"numba", "galois", "pyarrow", "numpy"}


@pytest.mark.parametrize("flags", [["--op", "o", "--insert", "i"], ["--value", "v"]])
def test_a_plain_count_imports_only_what_it_needs(flags):
    modules = imported_by("count", "-", "--key", "k", *flags, stdin="k,o,v\na,i,+1\n,i,1.0\n")
    assert "numba" in modules
    assert not modules & {"pandas", "galois", "tqdm", "scipy.stats", "scipy.optimize"}


@pytest.mark.parametrize("command", main.commands)
def test_every_command_shows_examples(fpcsa, command):
    assert f"fpcsa {command}" in fpcsa(f"{command} --help").stdout.partition("Examples:")[2]


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "--help"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_ctrl_c_is_quiet():
    def body():
        raise KeyboardInterrupt

    result = run_body(body)
    assert (result.exit_code, result.output) == (130, "")


def test_a_bug_keeps_its_traceback_but_does_not_exit_with_1():
    result = run_body(lambda: {}["missing"])
    assert result.exit_code == 2
    assert "Traceback" in result.stderr


def test_warnings_and_the_compile_notice_are_one_line_each():
    def body():
        for _ in range(2):
            warn("odd\x1b[0m")
            announce_compiling("any")

    warning, notice = run_body(body).stderr.splitlines()
    assert warning == r"warning: odd\x1b[0m"
    assert notice.startswith("note: compiling")


def test_the_fixture_leaves_out_the_compile_notice(fpcsa):
    assert not run_body(lambda: announce_compiling("any")).stderr


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def stderr_of(fpcsa, monkeypatch):
    """Call the command as a notebook would, with this stream as its standard error."""
    Path("t.csv").write_text("id,v\n1,a\n2,b\n")
    fpcsa("count t.csv --key id --capacity 5 --save k.fpcsa")
    monkeypatch.setattr(inputs, "_SECONDS_BEFORE_BAR", 0)

    def run(line, stream):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stream)
            main(line.split(), standalone_mode=False)
        return stream.getvalue()

    return run


@pytest.mark.parametrize("line", SCANS)
def test_a_terminal_shows_a_progress_bar_and_a_pipe_does_not(stderr_of, line):
    assert " rows/s]" in stderr_of(line, Terminal())
    assert " rows/s]" not in stderr_of(line, io.StringIO())


def process_state():
    logger = logging.getLogger("fpcsa_np.kernels")
    return {
        "progress": progress_display.get(),
        "warnings": (list(warnings.filters), warnings.showwarning),
        "logging": (list(logger.handlers), logger.level),
        "gc": gc.get_threshold(),
        "atexit": atexit._ncallbacks(),
        "environment": dict(os.environ),
        "stdout": sys.stdout.errors,
    }


@pytest.mark.parametrize("line", [*SCANS, "count t.csv --key absent"])
def test_a_call_from_python_leaves_the_process_as_it_was(fpcsa, stderr_of, monkeypatch, line):
    stderr_of(line, Terminal())  # Libraries register exit handlers when they are first used.
    for name in POLARS_SETTINGS:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO()))
    before = process_state()
    assert before["progress"] is None
    assert before["gc"][0] != 200_000
    stderr_of(line, Terminal())
    assert process_state() == before
    fpcsa(line, status=2 if "absent" in line else 0)
    assert process_state() == before


@pytest.mark.parametrize(
    "start",
    [
        "from fpcsa_np.cli import main; main()",
        "import runpy; runpy.run_module('fpcsa_np', run_name='__main__')",
    ],
)
def test_the_command_tunes_a_process_of_its_own(start):
    # Exit handlers run in reverse order, so this one sees what the command's own has done.
    report = f"gc.get_threshold()[0], gc.get_freeze_count() > 0, *map(os.getenv, {POLARS_SETTINGS})"
    script = f"import atexit, gc, os; atexit.register(lambda: print({report})); {start}"
    environment = {name: text for name, text in os.environ.items() if name not in POLARS_SETTINGS}
    command = [sys.executable, "-c", script, "count", "--help"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    threshold, frozen, prefetch, buffer = done.stdout.splitlines()[-1].split()
    assert (threshold, frozen, buffer) == ("200000", "True", "1")
    assert int(prefetch) >= 2


def test_a_pipe_that_closes_under_a_subcommand_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "count", "--help"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
