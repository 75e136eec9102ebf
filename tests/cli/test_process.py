"""The command as a whole process: writes that fail, and signals."""

import os
import signal
import subprocess
import sys
import time

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and signals")

# The process around a command of one line, which starts without loading numba or Arrow.
SCRIPT = """
import os, signal, sys, threading, time, click
from fpcsa_np.base.files import replacing, temporary_file
from fpcsa_np.cli import main, process

@main.command()
def it():
{}

sys.argv[1:] = ["it"]
main()
"""
SAVE = """
    with temporary_file(main), replacing("saved") as file:
        file.write(b"new")
        try:
            {}
        finally:
            {}
"""


def run(body, cwd, shell="", **environment):
    command = ["sh", "-c", f'{shell or "exec"} "$0" -c "$1"', sys.executable, SCRIPT.format(body)]
    environment = os.environ | {"TMPDIR": str(cwd)} | environment
    return subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=60
    )


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize(
    ("shell", "reason"),
    [
        ("exec >/dev/full", "No space left on device"),
        ("ulimit -f 1; exec >out", "File too large"),
        ("exec >&-", "Bad file descriptor"),
    ],
)
def test_a_failed_or_short_write_is_status_2(tmp_path, unbuffered, shell, reason):
    done = run("    click.echo('x' * 3000)", tmp_path, shell, PYTHONUNBUFFERED=unbuffered)
    assert (done.returncode, done.stderr) == (2, f"error: standard output: {reason}\n")


@pytest.mark.parametrize("error", ["ValueError", "click.UsageError"])
def test_an_error_that_cannot_be_printed_is_still_status_2(tmp_path, error):
    assert run(f"    raise {error}('bad')", tmp_path, "exec 2>/dev/full").returncode == 2


def test_a_pipe_that_does_not_block_gets_everything(tmp_path):
    done = run("    os.set_blocking(1, False); click.echo('x' * 300_000)", tmp_path)
    assert (done.returncode, len(done.stdout)) == (0, 300_001)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_unwinds_a_save_even_if_it_comes_twice(tmp_path, name):
    (tmp_path / "saved").write_text("old")
    send = f"signal.raise_signal(signal.{name})"
    done = run(SAVE.format(send, f"{send}; print('unwound')"), tmp_path)
    assert (done.returncode, done.stdout, done.stderr) == (-getattr(signal, name), "unwound\n", "")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"saved": "old"}


def test_a_signal_ends_a_command_that_cannot_unwind(tmp_path):
    send = "process._SECONDS_TO_UNWIND = 0.05; signal.raise_signal(signal.SIGTERM)"
    assert run(SAVE.format(send, "threading.Event().wait()"), tmp_path).returncode == 143
    assert not list(tmp_path.iterdir())


def test_an_ignored_hangup_stays_ignored(tmp_path):
    done = run(SAVE.format("signal.raise_signal(signal.SIGHUP)", "pass"), tmp_path, "exec nohup")
    assert (done.returncode, (tmp_path / "saved").read_text()) == (0, "new")


def test_sigterm_removes_the_copy_of_a_pipe(tmp_path):
    command = [sys.executable, "-m", "fpcsa_np", "count", "-"]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as child:
        child.stdin.write(b"PAR1" + bytes(2 << 20))  # Parquet is read from its end, so it is copied
        child.stdin.flush()
        while not list(tmp_path.glob("fpcsa-*")):
            assert child.poll() is None
            time.sleep(0.01)
        child.terminate()
        assert child.wait(60) in (-signal.SIGTERM, 143)
    assert not list(tmp_path.iterdir())
