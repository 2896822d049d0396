"""``cupy.RawKernel``, which reads a generated kernel's own text and runs it with NumPy.

All threads run at once, so the preamble's reductions are not run. `compiled` runs those too.
"""

import functools
import re

import numpy as np

from tests.support.standins.array import ndarray, on_host, unwrap
from tests.support.standins.machine import MACHINE, Call
from tests.support.standins.runtime import compile_once

TYPES = {"double": np.float64, "bool": np.bool_, "int64": np.int64, "int": np.int32}
TYPES["unsigned"] = np.uint32
FUNCTIONS = {
    **{name: getattr(np, name) for name in ("fabs", "inf", "isfinite", "log2", "logical_not")},
    **{
        name: getattr(np, name)
        for name in ("floor", "maximum", "minimum", "nan", "rint", "sqrt", "where")
    },
    "pow": np.power,
    "power_of_two": np.exp2,
    "total": lambda terms, reduce: reduce(np.atleast_2d(terms), axis=1, keepdims=True),
    "np": np,
    **TYPES,
}
# Each line of a kernel must be one of these. The others have no meaning for NumPy.
STATEMENTS = {
    r"const int64 (member|first) = .*;|double totals.*|if \(.*\) return;|#pragma .*|}": "",
    r"clear<(\d+), (\d+)>\(totals\);": r"totals = [0 if \2 >> k & 1 else -inf for k in range(\1)]",
    r"for \(int64 i = first; i < (\w+); i \+= blocks \* blockDim.x\) {": r"i = np.arange(\1)",
    r"const (\w+) (t\d+) = (.*);": r"\2 = np.asarray(\3).astype(\1)",
    r"(totals\[\d+\]) = \1 \+ (t\d+);": r"\1 = \1 + total(\2 + 0 * i, np.sum)",
    r"(totals\[\d+\]) = maximum\(\1, (t\d+)\);": r"\1 = maximum(\1, total(\2, np.max))",
    r"(array\d+\[.*\] = t\d+);": r"\1",
}


class RawKernel:
    def __init__(self, code, name, options):
        MACHINE.calls.add(Call("cupy.RawKernel", 2, ("options",)))
        self.code, self.name, self.options = code, name, options
        signature, body = code.rpartition(f"void {name}(")[2].split("\n) {\n")
        declared = [part.replace("__restrict__", "").split() for part in signature.split(",")]
        self.parameters = [(words[-2], words[-1], words[0] == "const") for words in declared]
        self._body = body

    def __call__(self, grid, block, args):
        compile_once(self.code)
        MACHINE.launches[self.name] += 1
        assert 0 < block[0] <= 1024
        assert 0 < grid[0] < 2**31
        pairs = zip(self.parameters, args, strict=True)
        with np.errstate(all="ignore"):
            self.run(grid[0], block[0], {each[1]: _passed(*each, value) for each, value in pairs})

    def run(self, grid, block, arguments):
        member = np.arange(grid // arguments["blocks"])[:, None]
        exec(self._translated, FUNCTIONS | arguments | {"member": member})

    @functools.cached_property
    def _translated(self):
        lines = [_translation(line.strip()) for line in self._body.splitlines()]
        return compile("\n".join(lines), self.name, "exec")


def _translation(line):
    for pattern, replacement in STATEMENTS.items():
        if match := re.fullmatch(pattern, line):
            return match.expand(replacement)
    raise SyntaxError(f"unknown to the stand-in: {line}")


def _passed(kind, name, is_constant, value):
    """CuPy converts nothing."""
    if not kind.endswith("*"):
        assert type(value) is {"int64": int, "double": float}[kind], name
        return value
    if value is None:
        return None
    assert isinstance(value, ndarray), name
    values = unwrap(value)
    assert values.dtype == TYPES[kind[:-1]], name
    return _Pointer(values, is_constant)


class _Pointer:
    """To an array's first entry. It reaches as far as the array does, in either direction."""

    def __init__(self, values, is_constant):
        (low, high), self.address = np.lib.array_utils.byte_bounds(values), values.ctypes.data
        self._memory = on_host(low, values.dtype, (high - low) // values.itemsize)
        self._memory.flags.writeable, self._first = (
            not is_constant,
            (self.address - low) // values.itemsize,
        )

    def __getitem__(self, places):
        return self._memory[self._checked(places)]

    def __setitem__(self, places, values):
        self._memory[self._checked(places)] = values

    def _checked(self, places):
        assert np.all(self._first + places >= 0)
        return self._first + places


NAMES = {"cupy.RawKernel": RawKernel}
