"""LLVM modules to machine code for this processor, and machine code into this process."""

import os
from functools import cache
from typing import Any

import llvmlite.binding as llvm

# Machine code lives as long as its engine.
_engines: list[Any] = []


@cache
def processor() -> tuple[str, str]:
    """The processor's name and features. numba's own settings override them."""
    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if name == "generic" else None)
    if features is None:
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return name or llvm.get_host_cpu_name(), features


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        *processor(), opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


def machine_code(module: Any, entry_point: str) -> bytes:
    """The name of an entry point, a newline, and the object file of the module that holds it."""
    return bytes(entry_point.encode() + b"\n" + target_machine().emit_object(module))


def link(code: bytes) -> int:
    """Load what `machine_code` made, and return the address of its entry point."""
    entry_point, object_file = code.split(b"\n", 1)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address(entry_point.decode()))
