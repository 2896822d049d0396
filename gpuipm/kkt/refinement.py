"""Iterative refinement by generalised conjugate residuals.

Plain refinement crawls where the regularisation is larger than the true matrix, and can
diverge. This finds those few directions in as many steps, and the error never grows.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from gpuipm.arrays import Array
from gpuipm.backends.space import Space, fused

# Refinement ends after this many steps, or when the last few together leave this share of the
# error. One step alone tells little: the error often rests on a plateau before it falls.
MOST_STEPS = 16
PLATEAU_STEPS = 3
STAGNATION = 0.99
# Keeps 0 / 0 out of a member that is already exact.
TINY = 1e-300


class Estimate(NamedTuple):
    """A solution and its error in units of what is allowed; or a change of both."""

    dv: Array
    dy: Array
    error: Array

    def plus(self, length: Array, other: "Estimate") -> "Estimate":
        return Estimate(*(mine + length * theirs for mine, theirs in zip(self, other, strict=True)))


def refine(
    space: Space, estimate: Estimate, correction: Callable[[Array], Estimate], intolerable: Array
) -> tuple[Estimate, Array, bool]:
    """Bring the squared error down to 1. Gives it too, and whether one is above ``intolerable``.

    ``correction`` gives the change that the factors propose for an error. Each step costs one
    read by the host, which is why the two questions that it asks are coded as one number.
    """
    earlier: list[tuple[Estimate, Array]] = []
    size = space.dot(estimate.error, estimate.error)
    wanted, sizes = size > 1.0, [math.inf] * (PLATEAU_STEPS - 1) + [size]
    for steps_left in reversed(range(MOST_STEPS)):
        step = correction(estimate.error)
        for other, square in earlier:
            step = _orthogonal_to(space, step, other, square)
        goal = sizes[-PLATEAU_STEPS] if steps_left else 0.0
        estimate, square, size, wanted, code = _along(
            space, estimate, step, wanted, goal, intolerable
        )
        earlier.append((step, square))
        sizes.append(size)
        if (code := space.worst(code)) < 2.0:
            break
    return estimate, size, code == 1.0


@fused
def _orthogonal_to(space: Space, step: Estimate, other: Estimate, square: Array) -> Estimate:
    return step.plus(-space.dot(step.error, other.error) / square, other)


@fused
def _along(
    space: Space, estimate: Estimate, step: Estimate, wanted: Array, goal: Array, intolerable: Array
) -> tuple[Estimate, Array, Array, Array, Array]:
    """The best estimate along the step; the squared errors of both; and who goes on, also coded.

    A member goes on if its squared error is well below the ``goal``, but above 1.
    """
    square, zero = space.dot(step.error, step.error) + TINY, space.scalar(0.0)
    length = -space.dot(estimate.error, step.error) / square
    estimate = estimate.plus(space.choose(wanted, length, zero), step)
    size = space.dot(estimate.error, estimate.error)
    wanted = wanted & (size > 1.0) & (size < STAGNATION**2 * goal)
    code = space.choose(wanted, 2.0, space.choose(size > intolerable, 1.0, zero))
    return estimate, square, size, wanted, code
