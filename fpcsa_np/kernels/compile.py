"""Compiles kernels and caches them on disk. No other module sets numba's options.

A *kernel* is a compiled function that Python calls. Its annotations are its signature:
`Annotated[python type, numba type]`, as in the aliases below. A parameter with no numba type takes
the type of its argument, and then the first argument's type must determine all such types.

`inline` and `outline` functions are called only from compiled code. numba infers their types, and
their annotations are just for the reader.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pkgutil
import re
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Annotated, Any, TypeVar, get_type_hints

import numba
import numpy as np
from numba import types
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numpy.typing import NDArray

from fpcsa_np.base.checksums import CheckedFiles

_log = logging.getLogger("fpcsa_np.kernels")
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _read_only_array(dtype: Any, ndim: int = 1) -> Any:
    """Return the numba type of a contiguous array that a kernel only reads."""
    # A read-only parameter accepts writable arrays too, so one compilation serves both.
    return types.Array(dtype, ndim, "C", readonly=True)


# A word is a uint64 and a half is a uint32. Counts has two dimensions. Only arrays whose alias ends
# in Out can be written.
Int = Annotated[int, types.int64]
Word = Annotated[int, types.uint64]
Float = Annotated[float, types.float64]
Bytes = Annotated[NDArray[np.uint8], _read_only_array(types.uint8)]
Halves = Annotated[NDArray[np.uint32], _read_only_array(types.uint32)]
Words = Annotated[NDArray[np.uint64], _read_only_array(types.uint64)]
Ints = Annotated[NDArray[np.int64], _read_only_array(types.int64)]
Floats = Annotated[NDArray[np.float64], _read_only_array(types.float64)]
Counts = Annotated[NDArray[np.int64], _read_only_array(types.int64, 2)]
BytesOut = Annotated[NDArray[np.uint8], types.uint8[::1]]
HalvesOut = Annotated[NDArray[np.uint32], types.uint32[::1]]
WordsOut = Annotated[NDArray[np.uint64], types.uint64[::1]]
IntsOut = Annotated[NDArray[np.int64], types.int64[::1]]
CountsOut = Annotated[NDArray[np.int64], types.int64[:, ::1]]
FlagsOut = Annotated[NDArray[np.bool_], types.boolean[::1]]

# Without the runtime (`_nrt`) no reference is counted inside a loop, and compiling is quicker.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
INLINE_OPTIONS = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}


def inline(function: _Function) -> _Function:
    """Make a function callable from kernels, into which it is inlined."""
    return numba.njit(**INLINE_OPTIONS)(function)


def outline(function: _Function) -> _Function:
    """Make a function callable from kernels without inlining it: for long, seldom needed code."""
    return numba.njit(**_OPTIONS, no_cpython_wrapper=True)(function)


class kernel:
    """Compile a function on its first call, for exactly one signature per cache file.

    numba's disk cache ignores edits to functions in other files, and two processes that add
    different signatures to one cache file can each be handed the other's code. So the file's
    name carries a digest of the sources that the kernel imports, the signature, the CPU and
    Python's version.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        hints = get_type_hints(function, include_extras=True)
        hints.pop("return")
        self._types = [getattr(hint, "__metadata__", [None])[0] for hint in hints.values()]
        self._function = function
        self._compiled: dict[Any, Callable[..., Any]] = {}
        self.__doc__ = function.__doc__

    @property
    def is_loaded(self) -> bool:
        """Whether this process has already compiled the kernel or loaded it from the cache."""
        return bool(self._compiled)

    def __call__(self, *args: Any) -> Any:
        first = args[0]
        variant = first.dtype if isinstance(first, np.ndarray) else type(first)
        compiled = self._compiled.get(variant)
        if compiled is None:
            with global_compiler_lock:  # another thread may be compiling it
                if variant not in self._compiled:
                    self._compiled[variant] = self._compile(args)
            compiled = self._compiled[variant]
        return compiled(*args)

    def _compile(self, args: tuple[Any, ...]) -> Callable[..., Any]:
        """Load or compile the kernel for the types of these arguments."""
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            raise ImportError(
                "fpcsa-np cannot run without numba's compiler; unset NUMBA_DISABLE_JIT"
            )
        signature = [
            declared or numba.typeof(arg) for declared, arg in zip(self._types, args, strict=True)
        ]
        if self._types[0] is None and isinstance(signature[0], types.Array):
            signature[0] = _read_only_array(signature[0].dtype)
        source = self._function
        # numba names the cache file after the function, so a copy is given the longer name.
        function = FunctionType(source.__code__, source.__globals__, source.__name__)

        def build(cache: bool) -> Callable[..., Any]:
            with event.install_listener("numba:compile", _CompileLogger(source.__name__)):
                return numba.njit(tuple(signature), cache=cache, **_OPTIONS)(function)

        # No source, no writable folder or a full disk: the cache is only a convenience.
        with contextlib.suppress(Exception):
            sources = _source_digest(source.__module__.rpartition(".")[2])
            cpu = cpu_target.target_context.codegen().magic_tuple()
            identity = f"{sources} {signature} {cpu} {sys.implementation.cache_tag}"
            function.__qualname__ += "_" + hashlib.sha256(identity.encode()).hexdigest()[:16]
            files = _cache_files(function)
            if files.are_intact():
                with contextlib.suppress(Exception):
                    return _load_cached(function, tuple(signature))
            else:
                files.remove()
            compiled = build(cache=True)
            with contextlib.suppress(OSError):
                files.write_checksum()
            return compiled
        return build(cache=False)


def _cache_files(function: FunctionType) -> CheckedFiles:
    """Return a kernel's index and data files in numba's cache; raises if there is no cache."""
    from numba.core.caching import FunctionCache

    return CheckedFiles(FunctionCache(function).cache_path, function.__qualname__, (".nbi", ".nbc"))


def _load_cached(function: FunctionType, signature: tuple[Any, ...]) -> Callable[..., Any]:
    """Load a kernel from numba's cache; raises if it is absent or numba's internals changed.

    numba's own loader first imports everything that it can compile, and SciPy, which doubles the
    time of a short run.
    """
    from numba.core.caching import FunctionCache

    compiled = FunctionCache(function)._load_overload(signature, cpu_target.target_context)  # noqa: SLF001
    if compiled is None:
        raise LookupError(function.__name__)
    dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher.add_overload(compiled)
    dispatcher.disable_compile()
    return dispatcher


class _CompileLogger(event.Listener):  # type: ignore[misc]
    """Logs once when a kernel is really compiled, as opposed to loaded."""

    def __init__(self, name: str) -> None:
        self._name: str | None = name

    def on_start(self, _: Any) -> None:
        if self._name:
            _log.info("compiling the kernel %s", self._name)
            self._name = None

    def on_end(self, _: Any) -> None:
        """Do nothing; numba requires the method."""


@functools.cache
def _source_digest(module: str) -> str:
    """Return a digest of a module in this folder and, recursively, of those that it imports.

    Only imports written `from fpcsa_np.kernels.X import ...` are seen. With any other form, an edit
    to X would leave stale code in the cache.
    """
    content = pkgutil.get_data("fpcsa_np.kernels", f"{module}.py")  # also from a zip archive
    if content is None:
        raise LookupError(module)
    text = content.decode()
    imported = re.findall(r"^from fpcsa_np\.kernels\.(\w+) import", text, re.MULTILINE)
    return hashlib.sha256("".join([text, *map(_source_digest, imported)]).encode()).hexdigest()


if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would wait for this lock for ever.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )
