"""Interruptions, threads, processes and the compile cache."""

import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fpcsa_np as fp
from fpcsa_np.engine.registers import Registers
from tests.support import ROOT, run_python, sketch_of

LONG = 3_000_000
INSERT = (
    "import fpcsa_np as fp; s = fp.Sketch(); s.insert(range(999)); print(s.highest_indices().sum())"
)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("bad", [[LONG - 1], [1_000_000, 1_100_000, 2_900_000]])
@pytest.mark.usefixtures("early_threads")
def test_a_bad_value_late_in_a_batch_changes_nothing(threads, bad):
    sketch, values = sketch_of("kept"), np.ones(LONG)
    values[bad] = 0.5
    with pytest.raises(fp.BadValueError) as caught:
        sketch.update(np.arange(LONG), values, threads=threads)
    assert caught.value.position == bad[0]
    assert sketch == sketch_of("kept")


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.usefixtures("early_threads")
def test_an_unsupported_last_key_changes_nothing(threads):
    sketch = sketch_of("kept")
    with pytest.raises(TypeError, match="complex"):
        sketch.insert([1] * 2_000_000 + [1j], threads=threads)
    assert sketch == sketch_of("kept")


@pytest.mark.parametrize("threads", [1, 3])
def test_ctrl_c_stops_a_long_update_and_changes_nothing(threads, monkeypatch):
    sketch, expected, scatter, calls = sketch_of("kept"), sketch_of("kept"), Registers.scatter, []

    def scatter_then_interrupt(*arguments):
        scatter(*arguments)
        calls.append(None)
        if len(calls) == 5 and not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))

    sent = []
    monkeypatch.setattr(Registers, "scatter", scatter_then_interrupt)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sketch.insert(range(10**10), threads=threads)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert 5 <= len(calls) < 1000
    assert sketch == expected


@pytest.mark.parametrize("kept", [[], ["kept"]])
@pytest.mark.parametrize("one_value", [True, False])
def test_ctrl_c_during_a_long_update_of_plain_arrays_changes_nothing(kept, one_value, monkeypatch):
    sketch, expected, scatter = sketch_of(kept), sketch_of(kept), Registers.scatter

    def scatter_then_interrupt(*arguments):
        scatter(*arguments)
        raise KeyboardInterrupt

    keys = np.arange(LONG)
    monkeypatch.setattr(Registers, "scatter", scatter_then_interrupt)
    with pytest.raises(KeyboardInterrupt):
        sketch.update(keys, 1 if one_value else keys)
    assert sketch == expected


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.usefixtures("early_threads")
def test_a_long_update_of_one_group_reaches_its_store(threads):
    grouped = fp.sketch_by(["a", "b"], [-1, -2])
    grouped["a"].insert(np.arange(LONG), threads=threads)
    assert grouped["a"] == sketch_of(np.arange(-1, LONG))
    assert grouped["b"] == sketch_of(-2)


def test_four_threads_on_one_sketch_give_the_serial_result():
    sketch, sizes = fp.Sketch(m=4), [1, 50, 20_000] * 100 + [LONG // 2] * 4
    edges = np.cumsum([0, *sizes])

    def work(start, stop):
        nonlocal sketch
        sketch.insert(np.arange(start, stop))
        sketch += sketch_of(-1, m=4)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, edges[:-1], edges[1:]))
    assert sketch == sketch_of(range(edges[-1]), m=4) + sketch_of(-1, len(sizes), m=4)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_workers_update_after_and_while_their_parent_does(method, tmp_path):
    (tmp_path / "job.py").write_text(f"""
import multiprocessing, threading, fpcsa_np as fp
from fpcsa_np.engine import updates
updates._QUICK_UPDATES_PER_THREAD = 2**19
shared = fp.Sketch()

def part(start):
    shared.insert("locked if the parent's thread held it at the fork")
    sketch = fp.Sketch()
    sketch.insert(range(start, start + {LONG}), threads=2)
    return sketch

def main():
    whole, done = fp.Sketch(), threading.Event()
    whole.insert(range(2 * {LONG}), threads=2)
    def keep_busy():
        while not done.is_set():
            shared.insert(range(500_000))
    busy = threading.Thread(target=keep_busy)
    busy.start()
    with multiprocessing.get_context({method!r}).Pool(2) as pool:
        done.set()
        print(sum(pool.map(part, [0, {LONG}])) == whole)
""")
    assert run_python("import job; job.main()", cwd=tmp_path) == "True"


def test_it_works_with_nowhere_to_write(tmp_path):
    # Files stand where the folders would go, because permissions do not stop root.
    package = tmp_path / "fpcsa_np"
    shutil.copytree(ROOT / "fpcsa_np", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "kernels" / "__pycache__").touch()
    home = tmp_path / "home"
    home.touch()
    nowhere = {"HOME": str(home), "XDG_CACHE_HOME": str(home), "NUMBA_CACHE_DIR": ""}
    printed = run_python(INSERT + "; print(fp.__path__[0])", cwd=tmp_path, **nowhere).split()
    assert printed == [str(sketch_of(range(999)).highest_indices().sum()), str(package)]
    assert not list(tmp_path.rglob("*.kernel"))


@pytest.mark.slow
def test_processes_that_start_at_once_share_a_cache_and_survive_its_damage(tmp_path):
    def run(order):
        log = "import logging, sys; logging.basicConfig(level='INFO', stream=sys.stdout); "
        code = log + INSERT.replace("Sketch()", f"Sketch({order})")
        *notices, result = run_python(code, NUMBA_CACHE_DIR=str(tmp_path)).splitlines()
        assert int(result) == sketch_of(range(999), field=order).highest_indices().sum()
        return any("compiling" in notice for notice in notices)

    with ThreadPoolExecutor(4) as pool:
        assert any(list(pool.map(run, [2, 7, 2, 7])))
    assert [run(2), run(7)] == [False, False]
    cached = list(tmp_path.rglob("matrix.*.kernel"))
    assert cached
    for file in cached:
        file.write_bytes(b"damaged")
    assert run(7)
