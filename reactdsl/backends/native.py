"""Kernel source to the address of its machine code.

numba compiles on a miss. A hit needs only LLVM's loader, which saves the second it takes numba to start.
"""

import hashlib
import importlib.metadata
import os
import re
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm

from reactdsl.backends.cache import read_entry, write_entry
from reactdsl.threads import interruptible_call
from reactdsl.version import __version__

# Machine code lives as long as its engine, so both are kept.
_loaded: dict[str, tuple[int, Any]] = {}
_loading = threading.Lock()
# The wrapper of a cfunc would report an exception through these, even where there is none to raise.
_REPORTER = re.compile(
    r"^declare (.*@(numba_(gil_\w+|unpickle|do_raise|runtime_build_excinfo_struct)|Py\w+)\(.*\)).*",
    re.MULTILINE,
)
_NEEDS_NUMBA = re.compile(r"^declare .*@(numba_|NRT_)|picklebuf", re.MULTILINE)


def kernel_address(source: str) -> int:
    """The address of the function `kernel` that generated source defines."""

    def compile_source() -> Any:
        scope: dict[str, Any] = {"__name__": "reactdsl_kernel"}
        # Generated source has only our own identifiers and numbers as code; model text is in its comments.
        exec(compile(source, "<reactdsl kernel>", "exec"), scope)
        return scope["kernel"]

    return _address(source, compile_source, source)


def runtime_address(module: str, function: str) -> int:
    """The address of an `entry_point` in one of our modules, which is imported only to compile it."""
    return _address(
        f"{module} {function} {_folder_digest(module)}",
        lambda: getattr(importlib.import_module(module), function),
        "",
    )


@cache
def _folder_digest(module: str) -> str:
    """A checksum of a module and those beside and below it, from which it takes its helpers."""
    folder = Path(__file__).parents[2].joinpath(*module.split(".")[:-1])
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.rglob("*.py")))).hexdigest()


def _address(identity: str, compile_function: Callable[[], Any], source: str) -> int:
    def load() -> None:
        with _loading:
            if identity in _loaded:
                return
            key = hashlib.sha256(f"{_environment()}\n{identity}".encode()).hexdigest()[:32]
            payload = read_entry(key)
            if payload is None:
                function = compile_function()
                code = _REPORTER.sub(r"define internal \1 { unreachable }", function.inspect_llvm())
                if _NEEDS_NUMBA.search(code):
                    # Such code could not be loaded without numba, so it serves this process alone.
                    _loaded[identity] = function.address, function
                    return
                payload = _machine_code(function.native_name, code)
                write_entry(key, payload, source)
            _loaded[identity] = _link(payload)

    if identity not in _loaded:
        interruptible_call(load)
    return _loaded[identity][0]


@cache
def _processor() -> tuple[str, str]:
    """The processor's name and features. numba's own settings override them."""
    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if name == "generic" else None)
    if features is None:
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
    return name or llvm.get_host_cpu_name(), features


@cache
def _environment() -> str:
    """All but the source that machine code depends on."""
    versions = [importlib.metadata.version(package) for package in ("numba", "llvmlite")]
    return " ".join(
        [__version__, *versions, llvm.get_process_triple(), *_processor(), _folder_digest(__name__)]
    )


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    name, features = _processor()
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(
        name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True
    )


def _machine_code(entry_point: str, code: str) -> bytes:
    """The name of an entry point, a newline, and the object file for LLVM code that holds it."""
    return bytes(entry_point.encode() + b"\n" + _target_machine().emit_object(llvm.parse_assembly(code)))


def _link(payload: bytes) -> tuple[int, Any]:
    entry_point, object_file = payload.split(b"\n", 1)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    return engine.get_function_address(entry_point.decode()), engine
