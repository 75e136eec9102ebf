"""A fork while another thread holds one of the package's locks.

Without the handlers that the package gives to `os.register_at_fork`, the child inherits the lock
but not the thread that would release it, and hangs.
"""

import os

import pytest

from tests.support import run_python

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")

# Fork handlers cannot be removed, so this runs in an interpreter of its own.
SCRIPT = """
import os, signal, sys, threading

import fpcsa_np as fp
from fpcsa_np.engine.linear import registers_of
from numba.core.compiler_lock import global_compiler_lock

signal.signal(signal.SIGALRM, signal.SIG_DFL)
sketch, is_held, may_release = fp.Sketch(), threading.Event(), threading.Event()

def use_sketch():
    sketch.insert(1)
    assert not sketch.is_empty

def exit_code_of_child(seconds):
    if (pid := os.fork()) == 0:
        try:
            signal.alarm(seconds)  # a child that hangs ends itself
            use_sketch()
            os._exit(0)
        finally:
            os._exit(1)
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])

# A first child fills the disk cache, so the second one's timeout need not allow for compiling.
# This process loads no kernel, so the second child must take the compiler's lock to load them.
assert exit_code_of_child(120) == 0

def hold_lock():
    with {lock}:
        is_held.set()
        may_release.wait()

# The thread must keep the lock until the fork either waits for it or has happened. The handler
# below runs before the package's, and wakes the thread. But with so long a switch interval, the
# thread cannot run until the main thread blocks, which it first does on the lock or on the child.
sys.setswitchinterval(1000)
holder = threading.Thread(target=hold_lock, daemon=True)
holder.start()
is_held.wait()
os.register_at_fork(before=may_release.set)
code = exit_code_of_child(20)
print("child:", {{0: "finished", -signal.SIGALRM: "hung"}}.get(code, code))

# The parent must have released the locks too, or no other thread could take them.
user = threading.Thread(target=use_sketch, daemon=True)
user.start()
user.join(30)
print("parent:", "hung" if user.is_alive() else "finished")
"""

LOCKS = {"registers": "registers_of(sketch)._lock", "compiler": "global_compiler_lock"}


@pytest.mark.parametrize("lock", LOCKS.values(), ids=LOCKS)
def test_parent_and_child_can_use_a_sketch_after_a_fork_while_a_thread_holds_a_lock(lock):
    printed = run_python(SCRIPT.format(lock=lock))
    assert printed.splitlines() == ["child: finished", "parent: finished"]


def test_a_child_that_exits_leaves_its_parents_temporary_file():
    code = """
import os, sys
from fpcsa_np.base.files import temporary_file

with temporary_file(os) as file:
    if os.fork() == 0:
        sys.exit()
    os.wait()
    print(os.path.exists(file.name), oct(os.stat(file.name).st_mode)[-3:], file.name)
"""
    exists, mode, name = run_python(code).split(maxsplit=2)
    assert (exists, mode, os.path.exists(name)) == ("True", "600", False)
