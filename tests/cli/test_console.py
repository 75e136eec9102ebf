"""What the command does as a process: imports, standard error and exit statuses."""

import logging
import os
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

from fpcsa_np.cli import main
from fpcsa_np.cli.console import QuietGroup
from fpcsa_np.errors import warn

COMMAND = [sys.executable, "-m", "fpcsa_np"]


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
            logging.getLogger("fpcsa_np.kernels").info("compiling")

    warning, notice = run_body(body).stderr.splitlines()
    assert warning == r"warning: odd\x1b[0m"
    assert notice.startswith("note: compiling")
