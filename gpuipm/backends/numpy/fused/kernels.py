"""Compile the passes of fused formulas, and keep their machine code on disk."""

import os
import threading
from collections.abc import Hashable
from functools import cache

import numpy as np
from llvmlite import binding as llvm

from gpuipm.backends.compiling import compiling
from gpuipm.backends.fusion.expressions import Value
from gpuipm.backends.fusion.passes import Pass
from gpuipm.backends.fusion.program import Kernel, Programs
from gpuipm.backends.numpy import kernel_cache
from gpuipm.backends.numpy.fused.chains import Chain, Link, chains_of
from gpuipm.backends.numpy.fused.runner import runner_of
from gpuipm.backends.numpy.fused.source import key_of, source_of
from gpuipm.backends.numpy.fused.structures import compiled_screen

_addresses: dict[Hashable, int] = {}
_lock = threading.Lock()
if hasattr(os, "register_at_fork"):
    # A child would wait for ever for a thread that was compiling in its parent.
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


def _kernels_for(
    passes: list[Pass], results: list[Value], _name: str
) -> list[tuple[Chain, Kernel | None]]:
    return [
        (chain, runner_of(chain, [*map(_address_of, chain.links)]) if chain.links else None)
        for chain in chains_of(passes, results)
    ]


def _address_of(link: Link) -> int:
    with _lock:
        if isinstance(link, Pass):
            # Many formulas share a pass, and its source takes a while to write.
            if (key := key_of(link)) not in _addresses:
                _addresses[key] = _engine().address_of(source_of(link))
            return _addresses[key]
        return int(link.detail.routine.address)


PROGRAMS = Programs(np.ndarray, _kernels_for, compiled_screen)


class _Engine:
    """LLVM's compiler for this processor, with the settings that Numba gives it."""

    def __init__(self) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        self._triple, (cpu, features) = llvm.get_process_triple(), kernel_cache.processor()
        target = llvm.Target.from_triple(self._triple)
        reloc = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
        self._machine, loader = (
            target.create_target_machine(cpu, features, 2, reloc, "jitdefault", jit=True)
            for _ in range(2)  # the engine takes one for its own
        )
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), loader)
        self._addresses: dict[str, int] = {}

    def address_of(self, source: str) -> int:
        """Of the function ``@kernel``."""
        name = f"pass_{kernel_cache.digest_of(source)}"
        if name not in self._addresses:
            code = kernel_cache.load(f"{name}.o") or self._compiled(source, name)
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()
            self._addresses[name] = self._engine.get_function_address(name)
        return self._addresses[name]

    @compiling(None)
    def _compiled(self, source: str, name: str) -> bytes:
        module = llvm.parse_assembly(source.replace("@kernel(", f"@{name}("))
        module.triple, module.data_layout = self._triple, str(self._machine.target_data)
        module.verify()
        code: bytes = self._machine.emit_object(module)
        kernel_cache.save_unchecked(f"{name}.o", code)
        return code


_engine = cache(_Engine)
