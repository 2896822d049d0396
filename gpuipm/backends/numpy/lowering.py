"""Lower ``vector[k]`` and ``range(a, b)`` to a few instructions, and keep loops as they are.

Numba's way serves any index of any array, and any step, and takes about sixty. LLVM boils those
down to the same few, but writing and reading them is a large part of compiling.

LLVM would make several versions of each loop, for long runs and for what those leave over. A sparse
kernel's loops run a few times each, and choosing among the versions takes longer than they do.
So only a function whose sums may be reassociated gets them.
"""

from functools import cached_property
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.compiler_machinery import register_pass
from numba.core.ir_utils import get_definition, guard
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering


class _Lower(Lower):  # type: ignore[misc]
    def lower_block(self, block: Any) -> None:
        super().lower_block(block)
        label = next(label for label, each in self.blocks.items() if each is block)
        is_loop_end = any(target <= label for target in block.terminator.get_targets())
        if is_loop_end and "reassoc" not in self.flags.fastmath.flags:
            self.builder.block.terminator.set_metadata("llvm.loop", self._plain_loop)

    def lower_getitem(self, wanted: Any, node: Any, array: Any, index: Any, signature: Any) -> Any:
        if not self._is_plain(array, index):
            return super().lower_getitem(wanted, node, array, index, signature)
        entry = self.typeof(array.name).dtype
        value = self.context.unpack_value(self.builder, entry, self._address(array, index))
        return self.context.cast(self.builder, value, entry, wanted)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        if not self._is_plain(array, index):
            return super().lower_setitem(array, index, value, signature)
        entry, address = self.typeof(array.name).dtype, self._address(array, index)
        return self.context.pack_value(self.builder, entry, self._cast_var(value, entry), address)

    def lower_expr(self, wanted: Any, node: Any) -> Any:
        if node.op != "getiter" or not self._is_unit_range(node.value):
            return super().lower_expr(wanted, node)
        builder, kind = self.builder, self.typeof(node.value.name)
        span = self.context.make_helper(builder, kind, self.loadvar(node.value.name))
        loop, start, stop = self.context.make_helper(builder, wanted), span.start, span.stop
        is_empty = builder.icmp_signed(">=", start, stop)
        count = builder.select(is_empty, stop.type(0), builder.sub(stop, start))
        loop.iter = cgutils.alloca_once_value(builder, start)
        loop.count = cgutils.alloca_once_value(builder, count)
        loop.stop, loop.step = stop, stop.type(1)
        return loop._getvalue()

    @cached_property
    def _plain_loop(self) -> Any:
        """One whose length is a small constant is still unrolled."""
        module, one = self.module, cgutils.int32_t(1)
        hints = (["llvm.loop.unroll.runtime.disable"], ["llvm.loop.isvectorized", one])
        operands = [*map(module.add_metadata, hints)]
        loop = ir.MDValue(module, (), name=str(len(module.metadata)))
        loop.operands = (loop, *operands)  # as LLVM wants it
        return loop

    def _is_unit_range(self, variable: Any) -> bool:
        """Of signed integers, and made on the spot without a step."""
        kind, call = self.typeof(variable.name), guard(get_definition, self.func_ir, variable)
        return bool(
            isinstance(kind, types.RangeType)
            and kind.dtype.signed
            and getattr(call, "op", None) == "call"
            and getattr(self.typeof(call.func.name), "typing_key", None) is range
            and len(call.args) < 3
            and call.vararg is None
        )

    def _is_plain(self, array: Any, index: Any) -> bool:
        """A signed index into a contiguous vector of numbers, and no check of the bounds."""
        kind, place = self.typeof(array.name), self.typeof(index.name)
        return bool(
            type(kind) is types.Array
            and (kind.ndim, kind.layout, kind.aligned) == (1, "C", True)
            and isinstance(kind.dtype, types.Number | types.Boolean)
            and isinstance(place, types.Integer)
            and place.signed
            and not self.context.enable_boundscheck
        )

    def _address(self, array: Any, index: Any) -> Any:
        builder, fields = self.builder, self.context.data_model_manager[self.typeof(array.name)]
        vector, k = self.loadvar(array.name), self._cast_var(index, types.intp)
        length = builder.extract_value(fields.get(builder, vector, "shape"), 0)
        k = builder.select(builder.icmp_signed("<", k, k.type(0)), builder.add(k, length), k)
        return builder.gep(fields.get(builder, vector, "data"), [k])


@register_pass(mutates_CFG=True, analysis_only=False)
class QuickLowering(NativeLowering):  # type: ignore[misc]
    _name = "gpuipm_lowering"
    lowering_class = _Lower
