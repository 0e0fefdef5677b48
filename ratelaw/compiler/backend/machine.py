"""LLVM for the host processor: from text to object code, and from object code to addresses."""

import threading
from collections.abc import Callable
from functools import cache

import llvmlite
import llvmlite.binding as llvm

from ratelaw.compiler.backend.cache import cached

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()

_LOCK = threading.RLock()


@cache
def host() -> tuple[str, str, str]:
    """The system, the processor and its features. Code is never shared between two that differ."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system; the processor's name then implies them
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def target_machine() -> llvm.TargetMachine:
    triple, cpu, features = host()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(cpu=cpu, features=features, opt=2, jit=True)


def parse(text: str, context: llvm.ContextRef | None = None) -> llvm.ModuleRef:
    module = llvm.parse_assembly(text, context=context)
    module.triple = host()[0]
    return module


class Library:
    """Loaded machine code. Its addresses are valid for as long as it lives."""

    def __init__(self, key: str, build: Callable[[], bytes]) -> None:
        """Load the object code that `build` makes, or made before for the same key on this processor."""
        code = cached("\n".join((llvmlite.__version__, *host(), key)), build)
        with _LOCK:
            self._engine = llvm.create_mcjit_compiler(parse(""), target_machine())
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()

    @classmethod
    def from_text(cls, text: str) -> "Library":
        """Kernels arrive with common subexpressions shared, so they skip LLVM's optimisation passes."""

        def build() -> bytes:
            # The shared context would keep every constant of every model for the life of the process.
            with _LOCK, llvm.create_context() as context, parse(text, context) as module:
                return target_machine().emit_object(module)

        return cls(text, build)

    def address(self, name: str | None) -> int:
        if name is None:
            return 0
        with _LOCK:
            address = self._engine.get_function_address(name)
        if not address:
            raise KeyError(name)
        return address
