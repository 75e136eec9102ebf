"""Filling the cache ahead of time. Cold runs build only a tiny kernel or two."""

import os
import platform
import shutil
import sys

import numba
import numpy as np
import pytest
from click.testing import CliRunner

import fpcsa_np as fp
from fpcsa_np.cli import main
from fpcsa_np.engine import precompile as precompiling
from fpcsa_np.engine.precompile import Variant, all_kernels, build, variants
from fpcsa_np.fields.bridge import DEFAULT_ORDER, to_field
from fpcsa_np.kernels import cache, sieve
from fpcsa_np.kernels.compile import kernel
from tests.support import ONE_OF_EACH_KIND, ROOT, run_python

DEFAULT = to_field(DEFAULT_ORDER)
TINY = ("compound.extend_chains", "stack.hash_weights")

BUILD_TINY = f"""
import fpcsa_np as fp
from fpcsa_np.engine import precompile as it
print("started")
everything = it.variants
it.variants = lambda fields: [x for x in everything(fields) if x.name in {TINY}]
fp.precompile()
"""
CALL_TINY = """
import logging, sys, numpy as np
from fpcsa_np.kernels import compound, stack
logging.basicConfig(level="INFO", stream=sys.stdout)
compound.extend_chains(np.ones(1, np.uint64), np.ones(1, np.uint64))
stack.hash_weights(np.arange(99, dtype=np.uint64), weights := np.empty(99, np.int64))
print(weights.sum(), compound.__file__)
"""


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    """One variant, which is not in the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return [each for each in variants([DEFAULT]) if each.name == TINY[0]]


@pytest.fixture
def built(monkeypatch):
    """The list of variants for each call that would have compiled."""
    monkeypatch.setattr(precompiling, "build", (calls := []).append)
    return calls


def test_every_kernel_in_the_source_has_a_variant():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "fpcsa_np").rglob("*.py"))
    names = {each.name for each in variants([DEFAULT, to_field(9)])}
    assert len(names) == source.count("\n@kernel\n") + source.count(" = kernel(")
    assert precompiling._ONLY_FOR.keys() <= dict(all_kernels()).keys()


def test_a_parameter_of_unknown_type_is_refused_by_name(monkeypatch):
    def novel(mystery: object) -> None: ...

    novel.__module__ = sieve.__name__
    monkeypatch.setattr(sieve, "novel", kernel(novel), raising=False)
    with pytest.raises(LookupError, match=r"sieve.novel: \['mystery'\] need a numba type"):
        variants([DEFAULT])


@pytest.mark.parametrize("order", ONE_OF_EACH_KIND)
def test_sketches_and_groups_of_any_field_call_only_its_variants(order, kernel_calls):
    for m in (5, 64, 2**14):
        sketch = fp.Sketch(order, m=m, universe=64)
        sketch.insert(np.arange(9))
        (fp.Sketch.from_bytes(sketch.to_bytes()) - sketch).interval()
    groups = fp.sketch_by([1, 2, 3], ["a", "b", "c"], field=order, m=64)
    groups = fp.GroupedSketches.from_bytes((groups + groups - groups).to_bytes())
    groups.rolling(2).estimates()
    groups.total().estimate()
    groups[1].insert("d")
    groups[1].estimate()
    assert kernel_calls <= {(each.kernel, each.signature) for each in variants([to_field(order)])}


def test_fields_are_named_as_for_a_sketch(built):
    import galois

    fp.precompile()
    fp.precompile(7)
    fp.precompile(fields=[np.int64(2), 2])
    fp.precompile(galois.GF2)
    assert CliRunner().invoke(main, ["compile", "--field", "2^1", "--field", "7"]).exit_code == 0
    default, seven, *with_bits = built
    assert default == seven
    assert with_bits == [variants([DEFAULT, to_field(2)])] * 3
    assert set(default) < set(with_bits[0])


@pytest.mark.parametrize(
    ("fields", "error"), [([6], ValueError), (2.0, TypeError), ("27", TypeError), (None, TypeError)]
)
def test_a_bad_field_is_refused_before_any_work(built, fields, error):
    with pytest.raises(error, match="the field's order"):
        fp.precompile(fields)
    assert not built


def test_a_script_fills_a_cache_that_moves_with_the_package_and_to_another_cpu(tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    ignored = shutil.ignore_patterns("*.kernel", "*.nb?", "*.crc")
    shutil.copytree(ROOT / "fpcsa_np", first / "fpcsa_np", ignore=ignored)
    (first / "script.py").write_text(BUILD_TINY)  # with no guard for its top level
    settings = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path / "home")}
    level = {"NUMBA_CPU_NAME": "x86-64-v2"} if platform.machine() == "x86_64" else {}
    script = "import runpy; runpy.run_path('script.py', run_name='__main__')"
    assert run_python(script, cwd=first, **settings, **level) == "started"
    first.rename(second)
    for path in second.rglob("*"):
        os.utime(path, (1, 1))
    [line] = run_python(CALL_TINY, cwd=second, **settings).splitlines()
    weights = np.empty(99, np.int64)
    Variant(TINY[1], ()).kernel(np.arange(99, dtype=np.uint64), weights)
    assert line == f"{weights.sum()} {second / 'fpcsa_np' / 'kernels' / 'compound.py'}"
    assert not list(second.rglob(".fpcsa-*"))


def test_with_nowhere_to_write_it_is_an_error_unless_all_is_cached(tiny, tmp_path, monkeypatch):
    [variant] = tiny
    monkeypatch.setattr(cache, "folders", lambda: [tmp_path])
    monkeypatch.setattr(cache, "_is_writable", lambda folder: False)
    with pytest.raises(OSError, match=r"none of these folders can be written.*NUMBA_CACHE_DIR"):
        build(tiny)
    variant.kernel.compile_into(tmp_path, variant.signature)
    build(tiny)


@pytest.mark.skipif(os.name != "posix", reason="stands a shell script in for Python")
@pytest.mark.parametrize(
    ("script", "message"),
    [("echo a; echo No space >&2; exit 3", "status 3: No space$"), ("", "is not in")],
)
def test_a_worker_that_fails_is_reported(tiny, tmp_path, monkeypatch, script, message):
    (python := tmp_path / "python").write_text(f"#!/bin/sh\n{script}\n")
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    with pytest.raises(OSError, match=message):
        build(tiny)
    assert not list(tmp_path.rglob(".fpcsa-*"))


def test_a_frozen_program_does_not_start_itself_again(tiny, monkeypatch):
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    with pytest.raises(OSError, match="needs a Python interpreter"):
        build(tiny)
