"""Compiling a routine for this processor, and keeping the result in the user's cache."""

from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite
from llvmlite import binding
from numba import config
from numba.core.compiler_lock import global_compiler_lock

from dendlearn.simulators.codegen.emitting import ENTRY
from dendlearn.simulators.solver.lanes import cpu_features
from dendlearn.support.cache import Entry
from dendlearn.support.code_cache import source_digest
from dendlearn.support.progress import activity


class MachineCode:
    """`address` is valid for as long as this object lives."""

    def __init__(self, key: object, source: Callable[[], str]) -> None:
        """`key` holds what the source is made from, so that code which is cached is not even written out."""
        entry = Entry("membranes", key, source_digest(__file__), _processor(), llvmlite.__version__)
        with global_compiler_lock:
            code = entry.content(lambda: _compile(source()))
            self._engine = binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())
            self._engine.add_object_file(binding.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            self.address: int = self._engine.get_function_address(ENTRY)


@cache
def _processor() -> tuple[str, str, str]:
    return binding.get_process_triple(), config.CPU_NAME or binding.get_host_cpu_name(), cpu_features()


def _machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple, cpu, features = _processor()
    target = binding.Target.from_triple(triple)
    return target.create_target_machine(cpu=cpu, features=features, opt=2, codemodel="jitdefault", jit=True)


@activity("Compiling the solver")
def _compile(source: str) -> bytes:
    machine, module = _machine(), binding.parse_assembly(source)
    module.triple, module.data_layout = _processor()[0], str(machine.target_data)
    options = binding.create_pipeline_tuning_options(speed_level=1)
    options.loop_unrolling = False
    passes = binding.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    return bytes(machine.emit_object(module))
