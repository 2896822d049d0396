"""Check that a formula's arrays are of the kinds for which it was recorded, and fit each other."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

from gpuipm.arrays import Array

OTHER_KIND, MISFIT = -1, -2


class Expected(NamedTuple):
    """Of one array."""

    dtype: Any
    ndim: int
    is_scalar: bool
    has_members: bool  # along its first axis: as many as all others that have, or one
    like: int  # the place of an array whose vectors are as long; its own, or an earlier one


# Gives the number of members, which is 1 if no array has any; or else OTHER_KIND or MISFIT.
Screen: TypeAlias = Callable[[tuple[Array, ...]], int]
ScreenMaker: TypeAlias = Callable[[type, Sequence[Expected]], Screen]


def is_scalar(array: Array) -> bool:
    return bool(array.ndim == 0 or (array.ndim == 2 and array.shape[1] == 1))


def python_screen(array_type: type, expected: Sequence[Expected]) -> Screen:
    types = [array_type] * len(expected)
    kinds = [(each.dtype, each.ndim) for each in expected]
    stacks = [(k, each.is_scalar) for k, each in enumerate(expected) if each.ndim == 2]
    counted = [k for k, each in enumerate(expected) if each.has_members]
    pairs = [(k, each.like) for k, each in enumerate(expected) if each.like != k]

    def screen(arrays: tuple[Array, ...]) -> int:
        if [*map(type, arrays)] != types or [(a.dtype, a.ndim) for a in arrays] != kinds:
            return OTHER_KIND
        shapes = [array.shape for array in arrays]
        if [(k, shapes[k][1] == 1) for k, _ in stacks] != stacks:
            return OTHER_KIND
        members = {shapes[k][0] for k in counted} - {1}
        if len(members) > 1 or [k for k, like in pairs if shapes[k][-1] != shapes[like][-1]]:
            return MISFIT
        return int(members.pop()) if members else 1

    return screen
