"""Compiling with Numba."""

import platform
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from dendlearn.support.code_cache import CodeCache
from dendlearn.support.progress import activity

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code allocates nothing, so it needs no reference counts, which would cost more than the arithmetic.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def inlined(function: Function) -> Function:
    """A piece of the solver, called only by other compiled code."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def compiled(function: Function) -> Function:
    """An entry point, called from Python. It releases the GIL and is compiled once per machine."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = CodeCache(function)
    dispatcher.compile = activity("Compiling the solver")(dispatcher.compile)
    return cast(Function, dispatcher)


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
