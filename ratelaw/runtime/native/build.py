"""Compile one entry point, and write its object code to standard output.

Usage: python -m ratelaw.runtime.native.build MODULE FUNCTION
"""

import importlib
import sys

import llvmlite.binding as llvm

from ratelaw.compiler.backend.machine import parse, target_machine
from ratelaw.runtime.native.entry import SYMBOL


def object_code(module_name: str, function_name: str) -> bytes:
    (compiled,) = getattr(importlib.import_module(module_name), function_name).overloads.values()
    # Numba's functions take places for a result and an exception, neither of which an entry point has.
    module = parse(
        f"""{compiled.library.get_llvm_str()}
        define void @{SYMBOL}(ptr %struct) {{
            %result = alloca ptr
            %exception = alloca ptr
            call i32 @"{compiled.fndesc.mangled_name}"(ptr %result, ptr %exception, ptr %struct)
            ret void
        }}"""
    )
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != SYMBOL:
            value.linkage = "internal"
    machine = target_machine()
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_unrolling = options.loop_vectorization = False  # the hot loops are vectorised by hand
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    # The code has to load without Numba, so it may call only the C library.
    foreign = [f.name for f in module.functions if f.name.startswith(("numba", "NRT_", "Py"))]
    if foreign:
        raise RuntimeError(f"native code calls into Numba's runtime: {foreign}")
    return machine.emit_object(module)


if __name__ == "__main__":
    sys.stdout.buffer.write(object_code(*sys.argv[1:]))
