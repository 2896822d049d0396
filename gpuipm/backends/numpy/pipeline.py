"""Numba's compiler, without the work that our kernels do not need.

Numba optimises each subroutine and makes machine code of it, and does both again in every caller.
Here that is done once, in the kernel.

The methods that are overridden are private. This was tried with Numba 0.61, 0.62 and 0.68.
"""

import gc
import operator
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, DefaultPassBuilder, Flags
from numba.core.typed_passes import BaseNativeLowering

from gpuipm.backends.compiling import compiling
from gpuipm.backends.numpy.lowering import QuickLowering

# How the name begins of the function through which Python calls a kernel.
WRAPPER = "_ZN7cpython"
# One with more blocks than this unpacks tuples of arrays for a kernel that runs for long, and is
# not worth optimising.
SHORT_WRAPPER_BLOCKS = 60
# These look for closures, ``with`` blocks and compile-time values, which no kernel has. The last
# marks where each variable dies, for the sake of reference counts.
NEEDLESS_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "make_function_op_code_to_jit_function",
    "inline_inlinables",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "rewrite_semantic_constants",
    "dead_branch_prune",
    "Rewrite dynamic raises",
    "nopython_rewrites",
    "ir_legalization",
}
# Those that kernels use most.
OPERATORS = (
    *(operator.add, operator.sub, operator.mul, operator.truediv, operator.iadd, operator.isub),
    *(operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne),
    *(operator.getitem, operator.setitem),
)
_SIGNATURES: dict[tuple[Any, ...], Any] = {}


class _Library(JITCodeLibrary):  # type: ignore[misc]
    @property
    def _has_new_pass_managers(self) -> bool:
        return hasattr(self._codegen, "_pass_builder")

    def _optimize_functions(self, module: llvm.ModuleRef) -> None:
        """Only put the variables in registers, which shrinks the code. The kernel does the rest."""
        if not self._has_new_pass_managers:
            super()._optimize_functions(module)
            return
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes = llvm.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_simplify_cfg_pass()
                passes.run(function, self._codegen._pass_builder())


class _SubroutineLibrary(_Library):
    """Stays LLVM's intermediate code, for kernels to take in."""

    def finalize(self) -> None:
        """Linking and optimising are left to the kernel."""
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Numba would store a pointer in the machine code, for functions that use objects."""
        return SimpleNamespace(set_env=lambda *_: None)


class _KernelLibrary(_Library):
    def finalize(self) -> None:
        # LLVM takes in only what is called by then, so each library comes before its callees.
        self._linking_libraries = [*_callees_first(self, {})][::-1]
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Numba's first round of passes serves only its reference counting."""
        match getattr(self._codegen, "_module_pass_manager", tuple)():
            case passes, builder:
                passes.run(self._final_module, builder)
            case _:  # an older Numba has other pass managers
                super()._optimize_final_module()

    def add_ir_module(self, module: ir.Module) -> None:
        for function in module.functions:
            if function.name.startswith(WRAPPER) and len(function.blocks) > SHORT_WRAPPER_BLOCKS:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)


def _callees_first(caller: Any, found: dict[Any, None]) -> dict[Any, None]:
    """The libraries that it needs. Only ours still lack their own callees."""
    for library in caller._linking_libraries:
        if library not in found:
            if isinstance(library, _SubroutineLibrary):
                _callees_first(library, found)
            found[library] = None
    return found


class _Flags(Flags):  # type: ignore[misc]
    """Typing compares and hashes flags all the time, and Numba lists every default to do so."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Flags) and self._values == other._values

    def __hash__(self) -> int:
        return len(self._values)


class _LeanCompiler(Compiler):  # type: ignore[misc]
    library: type[JITCodeLibrary]

    def __init__(
        self,
        typing: Any,
        target: Any,
        _library: None,
        args: Any,
        result: Any,
        flags: Any,
        names: Any,
    ) -> None:
        library = self.library(target.codegen(), "gpuipm")
        library.enable_object_caching()
        super().__init__(typing, target, library, args, result, _Flags(flags), names)

    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (QuickLowering if issubclass(step, BaseNativeLowering) else step, description)
            for step, description in pipeline.passes
            if step.name() not in NEEDLESS_PASSES
        ]
        pipeline.finalize()
        return [pipeline]


class SubroutineCompiler(_LeanCompiler):
    library = _SubroutineLibrary


class KernelCompiler(_LeanCompiler):
    library = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        with compiling(None), _without_garbage_collection(), _remembering(self.state.typingctx):
            return super().compile_extra(function)


@contextmanager
def _remembering(typing: Any) -> Iterator[None]:
    """Numba tries an operator's many definitions anew at each use, and in each round of typing.

    It compiles one function at a time, so no other package's code meets the change.
    """

    def signature(kind: Any, context: Any, arguments: tuple[Any, ...], named: Any) -> Any:
        if (key := (kind, *arguments)) not in _SIGNATURES:
            _SIGNATURES[key] = type(kind).get_call_type(kind, context, arguments, named)
        return _SIGNATURES[key]

    typing.refresh()
    kinds = [*map(typing.resolve_value_type, OPERATORS)]
    for kind in kinds:
        kind.get_call_type = partial(signature, kind)
    try:
        yield
    finally:
        for kind in kinds:
            vars(kind).pop("get_call_type", None)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """It would walk through the compiler's many small objects again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
