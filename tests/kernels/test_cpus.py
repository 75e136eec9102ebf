"""Which cached code a CPU may run. The CPUs are made up, so nothing here is run."""

import platform
import re

import llvmlite.binding as llvm
import numba
import pytest

from fpcsa_np.kernels import cpus

NEHALEM = "cx16 popcnt sahf sse3 sse4.1 sse4.2 ssse3"
IVY_BRIDGE = f"{NEHALEM} avx f16c pclmul xsave"
HASWELL = f"{IVY_BRIDGE} avx2 bmi bmi2 fma lzcnt movbe"
KNIGHTS_LANDING = f"{HASWELL} avx512cd avx512f"
SKYLAKE = f"{KNIGHTS_LANDING} avx512bw avx512dq avx512vl"


@pytest.fixture
def pretend(monkeypatch):
    def on(present, name=None, features=None, triple="x86_64-unknown-linux-gnu"):
        found = ",".join(("+" if x in present.split() else "-") + x for x in SKYLAKE.split())
        cpu = cpus.Cpu(triple, name or "host", found if features is None else features)
        monkeypatch.setattr(cpus, "current", lambda: cpu)
        monkeypatch.setattr(numba.config, "CPU_NAME", name)
        monkeypatch.setattr(numba.config, "CPU_FEATURES", features)
        own, *levels = cpus.runnable()
        assert own == cpu
        return " ".join(level.name[-2:] for level in levels)

    return on


def test_a_cpu_runs_only_the_levels_whose_every_feature_it_has(pretend):
    assert pretend(SKYLAKE) == "v4 v3 v2"
    assert pretend(KNIGHTS_LANDING) == pretend(HASWELL) == "v3 v2"
    assert pretend(IVY_BRIDGE) == pretend(SKYLAKE.replace("pclmul", "")) == "v2"
    assert pretend("sse3") == pretend(SKYLAKE, triple="aarch64-unknown-linux-gnu") == ""


def test_a_named_level_is_built_on_any_cpu_but_run_only_on_one_that_has_it(pretend):
    assert pretend(HASWELL, "x86-64-v4") == "v3 v2"
    assert "+avx512f" in cpus.to_precompile().features
    assert pretend(SKYLAKE, "x86-64-v3") == "v3 v2"
    assert "avx512" not in cpus.to_precompile().features


@pytest.mark.parametrize(
    ("name", "features"), [("generic", ""), ("haswell", None), ("x86-64-v3", "+avx2")]
)
def test_other_settings_are_taken_as_they_are(pretend, name, features):
    assert pretend(SKYLAKE, name, features) == ""
    assert cpus.to_precompile() == cpus.current()


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="asks about this CPU")
def test_llvm_reports_every_feature_that_a_level_needs():
    """If one were misspelt, no CPU would ever seem to have the level."""
    needed = set(re.findall(r"\+([^,]+)", ",".join(cpus._LEVELS.values())))
    assert needed <= set(llvm.get_host_cpu_features())
