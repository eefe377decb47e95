"""Compiling with Numba, and keeping the result in the user's cache."""

import hashlib
import os
import platform
import sys
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import caching, cgutils
from numba.extending import intrinsic

from dendlearn.support.errors import DendlearnWarning
from dendlearn.support.locations import cache_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code allocates nothing, so it needs no reference counts, which would cost more than the arithmetic.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def inlined(function: Function) -> Function:
    """A piece of the solver, called only by other compiled code."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def compiled(function: Function) -> Function:
    """An entry point, called from Python. It releases the GIL and is compiled once per machine."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


@cache
def _source_digest(entry_point: str) -> str:
    """Numba watches only an entry point's own file, and would miss edits to what it inlines."""
    entry = Path(entry_point)
    # A model in a folder of its own also inlines from the folder around it.
    folders = {entry.parent} | {entry.parents[1]} - {Path(__file__).parents[1]}
    sources = sorted([Path(__file__), *(source for folder in folders for source in folder.glob("*.py"))])
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:16]


class _Locator(caching._CacheLocator):
    def __init__(self, source: str) -> None:
        self._py_file = source
        # Numba keeps the first answer for its files, so a later change of DENDLEARN_CACHE must not move it.
        self._folder = cache_folder("compiled") / f"{self.get_source_stamp()}-numba{numba.__version__}"

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> "_Locator":
        return cls(source)

    def get_cache_path(self) -> str:
        return os.fspath(self._folder)

    def get_source_stamp(self) -> str:
        return _source_digest(self._py_file)

    def get_disambiguator(self) -> str:
        return platform.machine()


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _Storage

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # whatever is wrong with a cached file, compiling afresh cures it
            found = None
        if found is None:
            name = self._py_func.__name__.replace("_", " ")
            print(f"Compiling '{name}' for this machine; this happens once.", file=sys.stderr)
        return found

    def save_overload(self, signature: Any, data: Any) -> None:
        try:
            try:
                super().save_overload(signature, data)
            except Exception:  # a damaged index: start a new one
                self.flush()
                super().save_overload(signature, data)
        except OSError as error:
            warnings.warn(
                f"The compiled solver cannot be kept in {self.cache_path} ({error.strerror}), so it is "
                "compiled on every start. Set DENDLEARN_CACHE to a writable folder.",
                DendlearnWarning,
                stacklevel=2,
            )


_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
_FLUSH_DENORMALS = 0x8040


def _control_register(builder: Any, instruction: str, slot: Any) -> None:
    pointer = builder.bitcast(slot, cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [pointer.type])
    builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{instruction}"), [pointer]
    )


@intrinsic
def flush_denormals(_: Any) -> Any:
    """Treat denormals as zero, and return the mode to restore. Decaying conductances would crawl on x86."""

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        slot = cgutils.alloca_once_value(builder, cgutils.int32_t(0))
        if not _IS_X86:
            return builder.load(slot)
        _control_register(builder, "stmxcsr", slot)
        before = builder.load(slot)
        builder.store(builder.or_(before, cgutils.int32_t(_FLUSH_DENORMALS)), slot)
        _control_register(builder, "ldmxcsr", slot)
        return before

    return numba.int32(), lower


@intrinsic
def restore_denormals(_: Any, mode: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> None:
        if _IS_X86:
            _control_register(builder, "ldmxcsr", cgutils.alloca_once_value(builder, values[0]))

    return numba.void(numba.int32), lower
