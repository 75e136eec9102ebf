"""Compiles kernels, or loads them from the cache. No other module sets numba's options.

A *kernel* is a compiled function that Python calls. Its annotations are its signature:
`Annotated[python type, numba type]`, as in the aliases below. A parameter with no numba type takes
the type of its argument, and then the first argument's type must determine all such types.

`inline` and `outline` functions are called only from compiled code. numba infers their types, and
their annotations are just for the reader.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import pkgutil
import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from types import FunctionType
from typing import Annotated, Any, TypeVar, get_type_hints

import llvmlite
import numba
import numpy as np
from numba import types
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numpy.typing import NDArray

from fpcsa_np.base.compile_notice import announce_compiling
from fpcsa_np.kernels import cache, cpus

Signature = tuple[Any, ...]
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


def require_compiler() -> None:
    """Raise if numba has been told not to compile."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise ImportError("fpcsa-np cannot run without numba's compiler; unset NUMBA_DISABLE_JIT")


class kernel:
    """Load a function from the cache on its first call, or else compile it and cache it.

    Each signature is a *variant*. `engine/precompile.py` declares the variants of those kernels
    that have a parameter with no numba type.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        hints = get_type_hints(function, include_extras=True)
        hints.pop("return")
        self._types = [getattr(hint, "__metadata__", [None])[0] for hint in hints.values()]
        self._function = function
        self._compiled: dict[Any, Callable[..., Any]] = {}
        self.parameters = list(hints)
        self.untyped_parameters = [
            name for name, declared in zip(hints, self._types, strict=True) if declared is None
        ]
        self.__doc__, self.__module__ = function.__doc__, function.__module__
        self._module = function.__module__.rpartition(".")[2]
        # The source is read now, at import. By the first call an upgrade may have replaced it, and
        # the old code would be cached under the new source's name, for every later process to load.
        self._digest: str | None = None
        with contextlib.suppress(OSError):
            self._digest = _source_digest(self._module)
            if "field" in self.parameters:  # Its methods are compiled in, with no import.
                self._digest += _source_digest("arithmetic")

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
                    self._compiled[variant] = self._load_or_compile(self.signature_for(args))
            compiled = self._compiled[variant]
        return compiled(*args)

    def signature_for(self, args: Sequence[Any]) -> Signature:
        """Return the signature of the variant that takes these arguments."""
        signature = [
            declared or numba.typeof(arg) for declared, arg in zip(self._types, args, strict=True)
        ]
        if self._types[0] is None and isinstance(signature[0], types.Array):
            signature[0] = _read_only_array(signature[0].dtype)
        return tuple(signature)

    def file_name(self, signature: Signature, cpu: cpus.Cpu) -> str:
        """Name a variant's file in the cache; raises OSError if the source is not at hand."""
        if self._digest is None:
            raise OSError(f"{self.__module__} cannot be cached, since its source cannot be read")
        python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
        compiler = numba.__version__, llvmlite.__version__
        identity = f"{self._digest} {signature} {cpu} {python} {compiler}"
        digest = hashlib.sha256(identity.encode()).hexdigest()[:16]
        return f"{self._module}.{self._function.__name__}.{digest}.kernel"

    def compile_into(self, folder: Path, signature: Signature) -> None:
        """Compile a variant and store it. It is not run, so it may be for another CPU."""
        name = self.file_name(signature, cpus.current())
        cache.write(folder / name, _serialize(self._compile(signature, name)))

    def _load_or_compile(self, signature: Signature) -> Callable[..., Any]:
        require_compiler()
        try:
            names = [self.file_name(signature, cpu) for cpu in cpus.runnable()]
        except OSError:
            announce_compiling(self._function.__name__, will_be_cached=False)
            return self._compile(signature, self._function.__name__)
        # The cache is only a convenience, so neither a bad file nor a full disk stops the work.
        for content in filter(None, map(cache.read, names)):
            with contextlib.suppress(Exception):
                return self._load(content)
        folder = cache.writable_folder()
        announce_compiling(self._function.__name__, will_be_cached=folder is not None)
        dispatcher = self._compile(signature, names[0])
        if folder is not None:
            with contextlib.suppress(Exception):
                cache.write(folder / names[0], _serialize(dispatcher))
        return dispatcher

    def _compile(self, signature: Signature, name: str) -> Any:
        # Symbols are named after the function. Code from many processes is loaded into one, so a
        # copy is given a name that no other code has.
        source = self._function
        function = FunctionType(source.__code__, source.__globals__, source.__name__)
        function.__qualname__ = name.replace(".", "_")
        return numba.njit(signature, **_OPTIONS)(function)

    def _load(self, content: bytes) -> Callable[..., Any]:
        # numba's own loader first imports everything that it can compile, and SciPy, which doubles
        # the time of a short run.
        compiled = CompileResult._rebuild(cpu_target.target_context, *pickle.loads(content))  # noqa: SLF001
        dispatcher = numba.njit(**_OPTIONS)(self._function)
        dispatcher.add_overload(compiled)
        dispatcher.disable_compile()
        return dispatcher


def _serialize(dispatcher: Any) -> bytes:
    """Return the bytes of a dispatcher's one variant, as numba's own cache would store them."""
    [compiled] = dispatcher.overloads.values()
    if compiled.library.has_dynamic_globals:
        raise ValueError(f"{dispatcher.__name__} holds an address, so it cannot be cached")
    return serialize.dumps(compiled._reduce())  # noqa: SLF001


@functools.cache
def _source_digest(module: str) -> str:
    """Return a digest of a module in this folder and, recursively, of those that it imports.

    Only imports written `from fpcsa_np.kernels.X import ...` are seen. With any other form, an edit
    to X would leave stale code in the cache.
    """
    content = pkgutil.get_data("fpcsa_np.kernels", f"{module}.py")  # also from a zip archive
    if content is None:
        raise FileNotFoundError(module)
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
