"""Says which CPU kernels are built for, and which cached code this CPU may run.

Code is normally built for the very CPU at hand. Code built for one of the x86-64 *levels* runs on
any CPU that has the level's features, so it can travel in a container's image.
"""

from typing import NamedTuple

import numba
from numba.core.registry import cpu_target

# Each list has all the instructions beyond x86-64 that LLVM takes the level's name to allow, since
# it is what a CPU is checked against. pclmul is in no level, but CPUs had it before they had AVX2.
_V2 = "+cx16,+popcnt,+sahf,+sse3,+sse4.1,+sse4.2,+ssse3"
_V3 = f"{_V2},+avx,+avx2,+bmi,+bmi2,+f16c,+fma,+lzcnt,+movbe,+pclmul,+xsave"
# The last is no instruction. Without it LLVM vectorises loops to half the width.
_V4 = f"{_V3},+avx512bw,+avx512cd,+avx512dq,+avx512f,+avx512vl,-prefer-256-bit"
_LEVELS = {"x86-64-v4": _V4, "x86-64-v3": _V3, "x86-64-v2": _V2}  # the fastest first


class Cpu(NamedTuple):
    """What LLVM compiles for: a platform, a CPU's name, and features such as "+avx2,-avx512f"."""

    triple: str
    name: str
    features: str


def current() -> Cpu:
    """Return the CPU that numba compiles for in this process."""
    return Cpu(*cpu_target.target_context.codegen().magic_tuple())


def to_precompile() -> Cpu:
    """Return the level that NUMBA_CPU_NAME names, or else the current CPU.

    Given only a name, numba adds every feature of the CPU at hand, and the code runs nowhere else.
    """
    cpu = current()
    return next((level for level in _levels(cpu) if level.name == cpu.name), cpu)


def runnable() -> list[Cpu]:
    """Return the CPUs whose cached code this process may run, the fastest first."""
    cpu = current()
    return [cpu, *(level for level in _levels(cpu) if _enabled(level) <= _enabled(cpu))]


def _enabled(cpu: Cpu) -> set[str]:
    return {feature for feature in cpu.features.split(",") if feature.startswith("+")}


def _levels(cpu: Cpu) -> list[Cpu]:
    """Return the levels, up to the one that is named if any is.

    There are none if the user chose features or some other CPU. So wherever there are levels,
    `cpu.features` are those that numba found in the machine itself.
    """
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    if not cpu.triple.startswith("x86_64") or features is not None or name not in (None, *_LEVELS):
        return []
    return [Cpu(cpu.triple, *level) for level in _LEVELS.items() if not name or level[0] <= name]
