"""Read arrays through NumPy's C structures. Asking Python would take longer than a small pass."""

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.fusion import screens
from gpuipm.backends.fusion.screens import Expected, Screen
from gpuipm.backends.numpy.fused.words import int_at, words_at
from gpuipm.backends.numpy.jit import Pointer, at, kernel, row_of, subroutine

WORD = 8
# In words: where any object has its type, a tuple its items, and an array these fields.
HEAD = object.__basicsize__ // WORD
TYPE, ITEMS = HEAD - 1, tuple.__basicsize__ // WORD
DATA, NDIM, SHAPE, STRIDES, _BASE, DTYPE = range(HEAD, HEAD + 6)
# Where a dtype has its kind, byte order and number, all in one word; and the size of an entry.
DTYPE_CODES, ITEMSIZE = HEAD + 1, HEAD + 3
ROW_WORDS = 7


def compiled_screen(array_type: type, expected: Sequence[Expected]) -> Screen:
    """A row of its table has the type, two words of the dtype, and the rest of an `Expected`."""
    rows = [
        (id(array_type), _word_of(dtype, DTYPE_CODES), _word_of(dtype, ITEMSIZE), *others)
        for dtype, *others in expected
    ]
    table = np.array(rows, np.int64).reshape(-1, ROW_WORDS)
    return lambda arrays: _screen(table, id(arrays), screens.OTHER_KIND, screens.MISFIT)


def _word_of(value: Any, place: int) -> int:
    return ctypes.c_int64.from_address(id(value) + WORD * place).value


@kernel
def _screen(table: Array, arrays: int, other_kind: int, misfit: int) -> int:
    items, members, fits = at(words_at(arrays), ITEMS), 1, True
    for k in range(len(table)):
        array, row = words_at(items[k]), row_of(table, k)
        if not _is_of_kind(array, row):
            return other_kind
        has_members, like = row[5], words_at(items[row[6]])
        fits &= axis_of(array, 1)[0] == axis_of(like, 1)[0]
        count = axis_of(array, 2)[0] if has_members else 1
        fits &= count == 1 or members == 1 or count == members
        members = members if count == 1 else count
    return members if fits else misfit


@subroutine
def _is_of_kind(array: Pointer, row: Pointer) -> bool:
    if array[TYPE] != row[0]:
        return False
    dtype, ndim, is_scalar = words_at(array[DTYPE]), row[3], row[4] != 0
    if dtype[DTYPE_CODES] != row[1] or dtype[ITEMSIZE] != row[2] or int_at(at(array, NDIM)) != ndim:
        return False
    return bool(ndim != 2 or (axis_of(array, 1)[0] == 1) == is_scalar)


@subroutine
def axis_of(array: Pointer, from_end: int) -> tuple[int, int]:
    """Its length, and the bytes from one entry to the next. One that is absent has one entry."""
    axis = int_at(at(array, NDIM)) - from_end
    return (words_at(array[SHAPE])[axis], words_at(array[STRIDES])[axis]) if axis >= 0 else (1, 0)
