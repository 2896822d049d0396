"""How kernels are compiled: once, cached on disk, without the GIL and without allocating."""

import pickle
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.caching import NullCache
from numba.core.compiler import Compiler, CompileResult
from numba.core.serialize import dumps
from numba.core.typing.templates import infer_global
from numba.extending import intrinsic

from gpuipm.backends.compiling import count_kernel
from gpuipm.backends.numpy import kernel_cache

# The last Numba whose private methods `pipeline` was tried with. A later one keeps its own, slower.
LAST_TRIED_NUMBA = (0, 68)
if numba.version_info.short <= LAST_TRIED_NUMBA:
    from gpuipm.backends.numpy.pipeline import KernelCompiler, SubroutineCompiler
else:
    KernelCompiler = SubroutineCompiler = Compiler  # type: ignore[misc]

Function = TypeVar("Function", bound=Callable[..., Any])

# The address of an array's entry. Unlike an array it is indexed without a test for negative
# indices, which lets LLVM vectorise the loop around it.
Pointer: TypeAlias = Any

# Kernels get all their memory from the caller, so Numba's reference counting (_nrt) can go.
# A product may be fused with a sum, but NaN and infinity keep their meaning.
_OPTIONS = {
    "nogil": True,
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
_INLINED = {"forceinline": True, "pipeline_class": SubroutineCompiler}
_EXACT_SUBROUTINES: list[Any] = []  # Numba holds them only weakly

# Widens an index, so that a subroutine is compiled for one type of integer only.
wide = cast(Callable[[Any], int], np.int64)


def kernel(function: Function, **changes: Any) -> Function:
    """Compile a function that Python calls."""
    dispatcher = numba.njit(pipeline_class=KernelCompiler, **_OPTIONS | changes)(function)
    dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def exact_kernel(function: Function) -> Function:
    """The same, but it rounds each operation as Python does."""
    return kernel(function, fastmath=False)


def allow_in_exact_kernels(
    function: Callable[..., Any], body: Callable[..., Any], is_inlined: bool
) -> None:
    """Let them call a function that stays plain Python for everyone else. They run this body."""
    _EXACT_SUBROUTINES.append(subroutine(body, fastmath=False, forceinline=is_inlined))
    infer_global(function, types.Dispatcher(_EXACT_SUBROUTINES[-1]))


def subroutine(function: Function, **changes: Any) -> Function:
    """Compile a function that only kernels call. It is inlined into them and cached with them."""
    options = _OPTIONS | _INLINED | {"no_cpython_wrapper": True} | changes
    dispatcher = numba.njit(**options)(function)
    resolve = dispatcher.get_call_template
    # Numba would compile it anew for each constant argument. LLVM folds those when it inlines.
    dispatcher.get_call_template = lambda given, named: resolve(
        [*map(types.unliteral, given)], named
    )
    return cast(Function, dispatcher)


def large_subroutine(function: Function) -> Function:
    """The same, but not inlined, so that it is compiled once for all its callers."""
    return subroutine(function, forceinline=False)


def vectorised_subroutine(function: Function) -> Function:
    """A `subroutine` whose loops are long, and which LLVM may vectorise: see `lowering`.

    It may add a sum in any order.
    """
    return subroutine(function, fastmath={"contract", "reassoc"})


def _at(_: Any, base: Any, offset: Any) -> Any:
    """``at(base, offset)`` points at ``base[offset]``, for an array or a pointer."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = arguments[0]
        if isinstance(base, types.Array):
            address = context.make_array(base)(context, builder, address).data
        return builder.gep(address, [arguments[1]])

    return types.CPointer(base.dtype)(base, types.intp), generate


at: Callable[[Any, int], Pointer] = intrinsic(_at)


@subroutine
def row_of(matrix: Any, row: int) -> Pointer:
    return at(matrix, row * matrix.shape[1])


def _prefetch(_: Any, pointer: Any) -> Any:
    """``prefetch(pointer)`` starts to bring what is there into the cache. Any address will do."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        # For reading, into every level of the cache, as data.
        hints = [cgutils.int32_t(hint) for hint in (0, 3, 1)]
        values = [builder.bitcast(arguments[0], cgutils.voidptr_t), *hints]
        prototype = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], prototype)
        builder.call(function, values)

    return types.void(pointer), generate


prefetch: Callable[[Pointer], None] = intrinsic(_prefetch)


class _Cache(NullCache):  # type: ignore[misc]
    """Takes the place of Numba's for one kernel, with a file for each signature."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._name = function.__module__, function.__name__

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        content = kernel_cache.load(self._file(signature))
        if content is None:
            return None
        count_kernel()
        return CompileResult._rebuild(context, *pickle.loads(content))

    def save_overload(self, signature: Any, result: Any) -> None:
        count_kernel()
        # Code that holds an address would crash another process.
        if not result.library.has_dynamic_globals:
            kernel_cache.save(self._file(signature), dumps(result._reduce()))

    def _file(self, signature: Any) -> str:
        return f"{self._name}-{kernel_cache.digest_of(self._module, str(signature))}.kernel"
