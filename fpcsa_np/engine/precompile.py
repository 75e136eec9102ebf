"""Fills the kernels' cache ahead of time, and is the one place that declares their variants.

Every kernel in `kernels/` is found here. One whose signature is fully declared needs nothing more.
A parameter with no numba type needs an entry in `_examples`, and a kernel that serves only some
fields needs one in `_ONLY_FOR`.
"""

import importlib
import os
import pickle
import pkgutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fpcsa_np import kernels
from fpcsa_np.base.compile_notice import announce_compiling
from fpcsa_np.base.parts import usable_cpus
from fpcsa_np.base.typing import FieldLike
from fpcsa_np.engine.groups.sparse import element_type
from fpcsa_np.fields.base import Field
from fpcsa_np.fields.bridge import DEFAULT_ORDER, to_field
from fpcsa_np.kernels import cache, cpus
from fpcsa_np.kernels.arithmetic import LargeOdd, SmallOdd, SmallPrime
from fpcsa_np.kernels.compile import Signature, kernel, require_compiler
from fpcsa_np.kernels.solving import Scale

# Each takes a few hundred MB, and with more of them the slowest kernel alone would set the time.
_MAX_PROCESSES = 16

_ONLY_FOR: dict[str, type] = {
    "matrix.list_powers": SmallOdd,
    "stack.add_weights": SmallPrime,
}
"""The kernels that are called only for fields with this class of arithmetic."""


def _examples(field: Field, kernel_name: str) -> dict[str, Any]:
    """Return an argument of the right type for each name of a parameter that declares none."""
    cells: Any = np.empty(0, field.cell_type)
    elements: Any = np.empty(0, element_type(field))
    examples = {
        "field": field.arithmetic,
        "cells": cells,
        "matrix": cells,
        "elements": elements,
        "out_elements": elements,
        "radix": elements.dtype.type(0),
        "scale": Scale._make(0.0 for _ in Scale._fields),
        "text": b"",
    }
    if kernel_name == "matrix.list_powers":  # It makes SmallOdd's tables, so it cannot use them.
        examples["field"] = LargeOdd._make([*np.zeros(5, np.uint64), np.empty(0, np.uint64)])
    return examples


class Variant(NamedTuple):
    """A kernel, named as "module.name", and one signature for it."""

    name: str
    signature: Signature

    @property
    def kernel(self) -> kernel:
        module, name = self.name.split(".")
        return getattr(importlib.import_module(f"{kernels.__name__}.{module}"), name)


def precompile(fields: FieldLike | Iterable[FieldLike] = ()) -> None:
    """Compile and cache all that the default field needs, so that no later run waits for it.

    It works on all cores, and skips what is already cached. The cache may then be moved or made
    read-only. To fill it for other x86-64 machines, see "The first run" in docs/scale.md.

    Args:
        fields: Other fields to compile for as well, each a prime power or a galois class.

    Raises:
        OSError: If something is left to compile, and no folder can take it.

    >>> import fpcsa_np as fp
    >>> fp.precompile(fields=[2, 2**64])  # doctest: +SKIP
    """
    require_compiler()
    if isinstance(fields, str | bytes | type) or not np.iterable(fields):
        fields = [fields]  # type: ignore[list-item]
    build(variants([to_field(field) for field in (DEFAULT_ORDER, *fields)]))  # type: ignore[misc]


def variants(fields: Sequence[Field]) -> list[Variant]:
    """List every variant of every kernel that these fields can need, each once."""
    found = []
    for name, each in all_kernels():
        for field in fields:
            if isinstance(field.arithmetic, _ONLY_FOR.get(name, object)):
                examples = _examples(field, name)
                if unknown := [x for x in each.untyped_parameters if x not in examples]:
                    raise LookupError(f"{name}: {unknown} need a numba type, or else an example")
                arguments = [examples.get(parameter) for parameter in each.parameters]
                found.append(Variant(name, each.signature_for(arguments)))
    return list(dict.fromkeys(found))


def all_kernels() -> Iterator[tuple[str, kernel]]:
    """Yield each kernel with its name, from the module that defines it."""
    for found in pkgutil.iter_modules(kernels.__path__):
        module = importlib.import_module(f"{kernels.__name__}.{found.name}")
        for name, value in vars(module).items():
            if isinstance(value, kernel) and value.__module__ == module.__name__:
                yield f"{found.name}.{name}", value


def build(wanted: Sequence[Variant]) -> None:
    """Compile those of these variants that the cache lacks, in other processes."""
    cpu = cpus.to_precompile()

    def is_missing(variant: Variant) -> bool:
        return cache.read(variant.kernel.file_name(variant.signature, cpu)) is None

    missing = list(filter(is_missing, wanted))
    if not missing:
        return
    folder = cache.writable_folder()
    if folder is None:
        tried = ", ".join(repr(str(each)) for each in cache.folders())
        raise OSError(
            f"the kernels cannot be cached, since none of these folders can be written: {tried}; "
            "set NUMBA_CACHE_DIR to one that can"
        )
    for variant in missing:
        announce_compiling(variant.name)
    with tempfile.TemporaryDirectory(prefix=".fpcsa-", dir=folder) as queue:
        Path(queue, "variants").write_bytes(pickle.dumps(missing))
        _run_workers(Path(queue), min(usable_cpus(), len(missing), _MAX_PROCESSES), cpu)
    if left := list(filter(is_missing, missing)):
        raise OSError(f"{left[0].name} was compiled, but is not in {str(folder)!r}")


def _run_workers(queue: Path, count: int, cpu: cpus.Cpu) -> None:
    """Run `work` in this many new interpreters, since numba compiles one thing at a time in each.

    multiprocessing would run a script's top level again, or fork a process that has threads.
    """
    if not sys.executable or getattr(sys, "frozen", False):
        raise OSError("precompiling needs a Python interpreter to start, and this program has none")
    paths = [os.path.abspath(path) for path in sys.path]
    if (home := str(Path(__file__).parents[2])) not in paths:  # as after a change of directory
        paths.insert(0, home)
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(paths),
        "NUMBA_CPU_NAME": cpu.name,
        "NUMBA_CPU_FEATURES": cpu.features,
    }
    code = f"import sys, {__name__} as it; it.work(sys.argv[1])"
    command = [sys.executable, "-P", "-c", code, str(queue)]
    with ExitStack() as stack:
        workers = []
        for number in range(count):
            log = stack.enter_context(open(queue / f"{number}.log", "w+b"))
            worker = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment
            )
            stack.enter_context(worker)
            stack.callback(worker.kill)  # at Ctrl-C, or when another has failed
            workers.append((worker, log))
        for worker, log in workers:
            if status := worker.wait():
                log.seek(0)
                said = log.read().decode(errors="replace").strip().rpartition("\n")[2]
                raise OSError(
                    f"a process that was compiling into {str(queue.parent)!r} ended with status "
                    f"{status}" + (f": {said}" if said else "")
                )


def work(queue: str) -> None:
    """In a worker: compile each variant that no other has claimed, into the folder above."""
    for number, variant in enumerate(pickle.loads(Path(queue, "variants").read_bytes())):
        try:
            Path(queue, f"{number}.claim").touch(exist_ok=False)
        except FileExistsError:
            continue
        variant.kernel.compile_into(Path(queue).parent, variant.signature)
