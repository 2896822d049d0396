"""Tell a run that is done, or getting somewhere, from one that is stuck.

The measures are on the host: floats, or for a batch an array of each.
"""

from typing import NamedTuple

import numpy as np

from gpuipm.arrays import Array
from gpuipm.backends.numpy import NumpyBackend
from gpuipm.backends.space import fused
from gpuipm.ipm.measures import Measures, is_settled

HOST = NumpyBackend()

# Slow stretches of up to about eight iterations occur on models that then converge.
PATIENCE = 10
# Progress is a fall to this share of the best so far.
IMPROVEMENT = 0.9
# The primal and the dual residual, each as a share of its first value, add up to 2 at the start.
# A run that can move at all takes that sum below this in a few steps.
BLOCKED = 0.2
# Beyond this, in the scaled model, the next iterations would overflow.
DIVERGED = 1e60
# A start that is already feasible is measured against this.
LEAST_REFERENCE = 1e-8
# The verifier is asked once the gap is closed and the scaled residuals are within this factor of
# the tolerance. Its own test is the sharper one.
RESIDUAL_LATITUDE = 100.0
# Where the terms of the objective cancel, rounding keeps the gap open. The verifier knows those
# terms, and is asked anyway once s . z is this small.
EXHAUSTED = 1e-16
# Or once it is this share of a gap that is within that latitude, or left at a feasible point.
# That is above the GAP_SHARE at which the loop would hold it.
SPENT = 0.3
# The iterate is tried as a ray whenever the dual objective exceeds the primal, as it does for no
# feasible pair, by more than this and by this factor more than before.
SUSPICIOUS_CROSSING = 1e2
CROSSING_GROWTH = 10.0


def error_of(measures: Measures) -> Array:
    """The relative errors together; NaN, which is less than nothing, if one is."""
    return measures.primal_residual + measures.dual_residual + measures.gap


def has_converged(measures: Measures, tolerance: float, paper: bool) -> Array:
    """Whether to ask the verifier."""
    if paper:
        return measures.complementarity < tolerance
    allowed = RESIDUAL_LATITUDE * tolerance
    difference = abs(measures.primal_objective - measures.dual_objective)
    is_spent = measures.complementarity <= SPENT * difference
    is_rounding = is_spent & ((measures.gap <= allowed) | is_settled(measures))
    return (
        ((measures.gap <= tolerance) | (measures.complementarity <= EXHAUSTED) | is_rounding)
        & (measures.primal_residual <= allowed * (1.0 + measures.primal_size))
        & (measures.dual_residual <= allowed * (1.0 + measures.dual_size))
    )


def is_sound(measures: Measures) -> Array:
    """Whether a further step makes sense."""
    size = measures.primal_size + measures.dual_size + measures.complementarity + error_of(measures)
    return (size < DIVERGED) & (measures.complementarity > 1 / DIVERGED)


class Signs(NamedTuple):
    """What the latest iterate shows."""

    has_converged: Array
    suggests_ray: Array
    is_stuck: Array
    is_best: Array  # so far


class _Memory(NamedTuple):
    least_error: Array
    # The error, the infeasibility, and that together with ``s . z``, when each last fell.
    error: Array
    infeasibility: Array
    overall: Array
    idle: Array  # iterations since then
    crossing: Array  # that would suggest a ray


class Progress:
    """A run advances when its error falls, its infeasibility, or that together with ``s . z``."""

    def __init__(self, first: Measures, tolerance: float, paper: bool, patience: int) -> None:
        self._first, self._tolerance, self._paper = first, tolerance, paper
        self._patience, error = patience, error_of(first)
        if isinstance(error, float):
            self.space, zero = HOST.space(None), 0.0
        else:
            self.space, zero = HOST.space(len(error), compiles=True), np.zeros_like(error)
        huge = zero + DIVERGED
        self._memory = _Memory(error, huge, huge, huge, zero, zero + SUSPICIOUS_CROSSING)

    def note(self, measures: Measures) -> Signs:
        """Call once for each iteration."""
        signs, self._memory = self._after(measures)
        return signs

    @property
    def is_blocked(self) -> Array:
        """Whether the residuals have hardly fallen since the start."""
        return self._memory.infeasibility > BLOCKED

    def keep(self, places: Array) -> None:
        """Go on with some members of a batch."""
        self._first = Measures(*(values[places] for values in self._first))
        self._memory = _Memory(*(values[places] for values in self._memory))

    @fused
    def _after(self, measures: Measures) -> tuple[Signs, _Memory]:
        first, old, choose = self._first, self._memory, self.space.choose
        infeasibility = _share(measures.primal_residual, first.primal_residual)
        infeasibility += _share(measures.dual_residual, first.dual_residual)
        overall = infeasibility + _share(measures.complementarity, first.complementarity)
        error, idle, marks = error_of(measures), old.idle + 1, []
        for value, mark in zip((error, infeasibility, overall), old[1:4], strict=True):
            has_fallen = value < IMPROVEMENT * mark
            idle = choose(has_fallen, 0.0, idle)
            marks.append(choose(has_fallen, value, mark))
        crossing = measures.dual_objective - measures.primal_objective
        signs = Signs(
            has_converged=has_converged(measures, self._tolerance, self._paper),
            suggests_ray=crossing > old.crossing,
            is_stuck=choose(is_sound(measures), idle >= self._patience, True),
            is_best=error < old.least_error,
        )
        crossing = choose(signs.suggests_ray, CROSSING_GROWTH * crossing, old.crossing)
        least_error = choose(signs.is_best, error, old.least_error)
        return signs, _Memory._make((least_error, *marks, idle, crossing))


def is_any(flags: Array) -> bool:
    """The flags of a single model are plain booleans."""
    return flags if isinstance(flags, bool) else bool(np.count_nonzero(flags))


def _share(value: Array, first: Array) -> Array:
    return value / (first + LEAST_REFERENCE)
