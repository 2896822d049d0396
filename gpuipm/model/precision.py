"""The rounding that a user's numbers had before they became float64, as that of float32 data."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from gpuipm.arrays import EPSILON, Array, Namespace

# The spacing of the numbers above 1, by the name of the dtype in any library.
EPSILONS = {"float32": 2.0**-23, "float16": 2.0**-10, "bfloat16": 2.0**-7}
# A number that was computed in such a dtype, as a softmax is, may be off by this many spacings.
SPACINGS = 2.0

# That spacing, by the name of the argument, for those whose dtype is coarser than float64.
Epsilons: TypeAlias = Mapping[str, float]


def epsilons_of(arguments: Mapping[str, Any]) -> dict[str, float]:
    """A list has the dtype of its first entry. The rounding of costs makes no model infeasible."""
    found = {}
    for name, value in arguments.items():
        while isinstance(value, list | tuple) and value:
            value = value[0]
        dtype = getattr(value, "dtype", None)
        if name != "c" and dtype is not None and getattr(dtype, "itemsize", 4) <= 4:
            found[name] = EPSILONS.get(str(dtype).rpartition(".")[2], 0.0)
    return {name: epsilon for name, epsilon in found.items() if epsilon}


def rounding_of_entries(xp: Namespace, values: Array, epsilon: float) -> Array:
    """How far each entry of a matrix may be off, if it came in a dtype with this spacing."""
    return xp.where(_is_whole(xp, abs(values), epsilon), 0.0, _rounding(xp, abs(values), epsilon))


def rounding_of_bounds(xp: Namespace, bounds: Array, epsilon: float) -> Array:
    """The same for bounds. Large ones are often whole by chance, so all of a member's must be."""
    sizes = xp.where(xp.isfinite(bounds), abs(bounds), 0.0)
    are_exact = xp.all(_is_whole(xp, sizes, epsilon), axis=-1, keepdims=True)
    return xp.where(are_exact, 0.0, _rounding(xp, sizes, epsilon))


def _is_whole(xp: Namespace, sizes: Array, epsilon: float) -> Array:
    """And so small that the dtype holds every whole number up to there."""
    return (sizes == xp.round(sizes)) & (epsilon * sizes <= 2.0)


def _rounding(xp: Namespace, sizes: Array, epsilon: float) -> Array:
    """A number with more digits than the dtype, as Veltkamp's split tells, came another way."""
    scaled = sizes * (epsilon / EPSILON + 1.0)
    return xp.where(scaled - (scaled - sizes) == sizes, SPACINGS * epsilon * sizes, 0.0)
