"""Refinement on systems of two equations, with factors that are as bad as a test needs."""

import math

import numpy as np
import pytest

from gpuipm.backends import NumpyBackend
from gpuipm.kkt import refinement
from gpuipm.kkt.refinement import Estimate


def refined(matrix):
    """The factors propose the error itself as the change, which ``matrix`` then turns."""
    steps = []

    def correction(error):
        steps.append(error)
        return Estimate(error[:1], error[1:], -matrix @ error)

    start = Estimate(np.zeros(1), np.zeros(1), np.array([1e6, 0.0]))
    estimate, _, failed = refinement.refine(NumpyBackend().space(None), start, correction, 1e8)
    return np.concatenate(estimate[:2]), failed, len(steps)


def test_refinement_outlasts_a_plateau():
    cos, sin = math.cos(1.56), math.sin(1.56)
    rotation = np.array([[cos, -sin], [sin, cos]])
    solution, failed, steps = refined(rotation)
    assert rotation @ solution == pytest.approx([1e6, 0], abs=1e-3)
    assert (failed, steps) == (False, 2)


def test_refinement_soon_gives_up_where_nothing_helps():
    _, failed, steps = refined(np.diag([0.0, 1.0]))
    assert (failed, steps) == (True, refinement.PLATEAU_STEPS)
