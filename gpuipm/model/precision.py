"""The rounding that a user's numbers had before they became float64, as that of float32 data."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from gpuipm.arrays import Array, is_sparse, namespace_of

# The spacing of the numbers above 1, by the name of the dtype in any library.
EPSILONS = {"float32": 2.0**-23, "float16": 2.0**-10, "bfloat16": 2.0**-7}
# A number that was computed in such a dtype, as a softmax is, may be off by this many spacings.
SPACINGS = 2.0


class Precision(NamedTuple):
    """The shares of a row's bound, and of its terms, that may be rounding. 0 for float64."""

    row_bounds: float = 0.0
    terms: float = 0.0  # which come from A and from the columns' bounds


def epsilons_of(arguments: Mapping[str, Any]) -> dict[str, float]:
    """For those arguments whose dtype is coarser than float64. A list has its first entry's."""
    found = {}
    for name, value in arguments.items():
        while isinstance(value, list | tuple) and value:
            value = value[0]
        if (
            getattr(dtype := getattr(value, "dtype", None), "itemsize", 4) <= 4
            and dtype is not None
        ):
            found[name] = EPSILONS.get(str(dtype).rpartition(".")[2], 0.0)
    return found


def precision_of(arrays: Mapping[str, Array], epsilons: Mapping[str, float]) -> Precision:
    """From the float64 arrays that were made of arguments with these `epsilons_of`."""

    def share(*names: str) -> float:
        coarse = ((arrays[name], epsilons[name]) for name in names if epsilons.get(name))
        return SPACINGS * max(
            (eps for array, eps in coarse if _is_rounded(array, eps)), default=0.0
        )

    return Precision(share("row_lower", "row_upper"), share("A", "lower", "upper"))


def _is_rounded(array: Array, epsilon: float) -> bool:
    """Small whole numbers are exact, and those that float32 cannot hold came later."""
    values = array.data if is_sparse(array) else array
    xp, _ = namespace_of(values)
    is_whole = (values == xp.round(values)) & ((abs(values) <= 2 / epsilon) | xp.isinf(values))
    fits = xp.astype(xp.astype(values, xp.float32), xp.float64) == values
    return bool(xp.all(fits)) and not bool(xp.all(is_whole))
