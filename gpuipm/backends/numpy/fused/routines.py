"""Kernels that a fused formula calls without going back to Python, such as a sparse product."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, cast

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from gpuipm.arrays import Array
from gpuipm.backends.fusion.expressions import routine_call
from gpuipm.backends.numpy.fused.parts import ROUND
from gpuipm.backends.numpy.fused.source import FINISHED
from gpuipm.backends.numpy.jit import Pointer, kernel, subroutine, wide


class Routine:
    """Its function takes vectors of one member: its constant parts, the operand, and the result.

    One that ``is_divisible`` first takes the number of the part to make. One that ``has_rounds``
    takes the round's number and then the part's; its last call of a round returns the next round's.
    """

    def __init__(
        self,
        dtypes: tuple[Any, ...],
        is_divisible: bool,
        has_rounds: bool,
        function: Callable[..., Any],
    ) -> None:
        self.is_divisible, self._has_rounds = is_divisible or has_rounds, has_rounds
        self._dtypes = [*map(np.dtype, (*dtypes, float, float))]
        self._function = function

    def __call__(self, parts: tuple[Array, ...], x: Array, shape: tuple[Array, Array]) -> Array:
        """Within a fused formula. The shape is the length of the result, and that of x."""
        found, wanted = [part.dtype for part in (*parts, x)], self._dtypes[:-1]
        if found != [dtype.name for dtype in wanted]:
            raise TypeError(f"{self._function.__name__} takes {wanted}, not {found}")
        return routine_call(self, parts, x, shape)

    @cached_property
    def address(self) -> int:
        """Of a C function that is given each vector's address and length as words, and a part."""
        body, unpacked = subroutine(self._function), _unpacker(self._dtypes)

        def of_whole(words: Pointer, part: int) -> int:
            body(*unpacked(words))
            return FINISHED

        def of_part(words: Pointer, part: int) -> int:
            body(part, *unpacked(words))
            return FINISHED

        def of_round(words: Pointer, part: int) -> int:
            number = max(part, 0) // ROUND
            return wide(body(number, part - ROUND * number, *unpacked(words)))

        entry = of_round if self._has_rounds else of_part if self.is_divisible else of_whole
        entry.__module__, entry.__name__ = self._function.__module__, self._function.__name__
        self._entry = cast(Any, kernel(entry, no_cfunc_wrapper=False, no_cpython_wrapper=True))
        self._entry.compile((types.CPointer(types.int64), types.int64))
        (compiled,) = self._entry.overloads.values()
        return int(types.CompileResultWAP(compiled).__wrapper_address__())


def routine(
    *dtypes: Any, is_divisible: bool = False, has_rounds: bool = False
) -> Callable[[Callable[..., Any]], Routine]:
    """Takes the types of the constant parts' entries."""
    return partial(Routine, dtypes, is_divisible, has_rounds)


def _unpacker(dtypes: list[np.dtype[Any]]) -> Callable[[Pointer], tuple[Array, ...]]:
    vectors = types.BaseTuple.from_types([numba.from_dtype(dtype)[::1] for dtype in dtypes])

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        def vector(k: int, kind: Any) -> Any:
            places = (cgutils.gep(builder, arguments[0], 2 * k + i) for i in (0, 1))
            (address, length), array = map(builder.load, places), context.make_array(kind)
            array, itemsize = array(context, builder), cgutils.intp_t(dtypes[k].itemsize)
            data = builder.inttoptr(address, array.data.type)
            populate_array(array, data, [length], [itemsize], itemsize, meminfo=None)
            return array._getvalue()

        return context.make_tuple(builder, vectors, [vector(*each) for each in enumerate(vectors)])

    return intrinsic(lambda _, words: (vectors(words), generate))  # type: ignore[no-any-return]
