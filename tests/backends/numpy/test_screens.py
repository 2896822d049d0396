"""The screen that reads NumPy's C structures agrees with the one that asks Python."""

import numpy as np
import pytest

from gpuipm.backends.fusion.screens import MISFIT, OTHER_KIND, Expected, python_screen
from gpuipm.backends.numpy.fused.structures import compiled_screen

FLOAT = np.dtype(float)
EXPECTED = [
    Expected(FLOAT, 2, is_scalar=False, has_members=True, like=0),
    Expected(FLOAT, 2, is_scalar=True, has_members=True, like=1),
    Expected(np.dtype(np.int32), 1, is_scalar=False, has_members=False, like=0),
    Expected(np.dtype([("a", np.int32)]), 0, is_scalar=True, has_members=False, like=3),
]
FITTING = (np.ones((4, 3)), np.ones((4, 1)), np.ones(3, np.int32), np.ones((), EXPECTED[3].dtype))


@pytest.mark.parametrize("make", [python_screen, compiled_screen])
@pytest.mark.parametrize(
    ("place", "array", "outcome"),
    [
        (0, np.ones((3, 4)).T, 4),
        (0, np.ones((1, 3)), 4),
        (1, np.ones((1, 1)), 4),
        (0, np.ones((4, 3), np.dtype(float, copy=True)), 4),
        (0, np.ones((5, 3)), MISFIT),
        (0, np.ones((0, 3)), MISFIT),
        (2, np.ones(2, np.int32), MISFIT),
        (0, np.ones((4, 1)), OTHER_KIND),
        (1, np.ones((4, 3)), OTHER_KIND),
        (0, np.ones(3), OTHER_KIND),
        (0, np.ones((4, 3), np.int64), OTHER_KIND),
        (0, np.ones((4, 3), np.float32), OTHER_KIND),
        (0, np.ones((4, 3), FLOAT.newbyteorder()), OTHER_KIND),
        (0, np.ma.ones((4, 3)), OTHER_KIND),
        (3, np.ones((), [("a", np.int64)]), OTHER_KIND),
        (2, [1, 1, 1], OTHER_KIND),
        (2, None, OTHER_KIND),
        (3, 1.0, OTHER_KIND),
    ],
)
def test_one_array_is_changed(make, place, array, outcome):
    arrays = (*FITTING[:place], array, *FITTING[place + 1 :])
    assert make(np.ndarray, EXPECTED)(arrays) == outcome


@pytest.mark.parametrize("make", [python_screen, compiled_screen])
def test_no_arrays_and_no_members(make):
    assert make(np.ndarray, [])(()) == 1
    assert make(np.ndarray, EXPECTED[:2])((np.ones((0, 3)), np.ones((1, 1)))) == 0
