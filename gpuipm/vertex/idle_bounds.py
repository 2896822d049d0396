"""Bring an optimum back from huge bounds that it rests on for no gain, as 1e18 for infinity.

Its rounding out there would spoil its value and its rows. A bound is *idle* if it has no dual.
"""

from dataclasses import replace

import numpy as np

from gpuipm.arrays import Floats, Mask
from gpuipm.model.model import Model
from gpuipm.verify.optimality import judge
from gpuipm.verify.tolerances import DOUBTFUL, FAIL, tolerances
from gpuipm.vertex.basis import ILL_CONDITIONED
from gpuipm.vertex.cleanup import Ending
from gpuipm.vertex.crossover import Outcome, find_vertex
from gpuipm.vertex.effort import Effort, GaveUp

# A bound or a point is nearer to 0 than another if it is at most this share of it.
NEARER = 0.5


def off_idle_bounds(model: Model, outcome: Outcome, effort: Effort) -> tuple[Outcome, bool]:
    """While its rounding matters, solve again without the largest idle bounds. The duals stay
    optimal. Also tells whether the point is a vertex of the model with all its bounds.
    """
    relaxed, allowed = model, tolerances(model.A.shape).as_for_a_large_model()
    while outcome.ending == Ending.OPTIMAL and (wider := _without_idle_bounds(relaxed, outcome)):
        verdict = judge(model, outcome.solution, allowed)
        if verdict.outcome[0] > DOUBTFUL and verdict.is_near[0]:
            break
        other = find_vertex(wider, outcome.solution, effort)
        if other.ending != Ending.OPTIMAL:
            raise GaveUp(ILL_CONDITIONED)
        is_nearer = abs(other.solution.x).max() <= NEARER * abs(outcome.solution.x).max()
        if not is_nearer or judge(model, other.solution, allowed).outcome[0] == FAIL:
            break
        relaxed, outcome = wider, other
    if relaxed is model:
        return outcome, True
    has_bound = np.isfinite(model.all_lower) | np.isfinite(model.all_upper)
    return outcome, not np.any(has_bound & _is_at("free", outcome))


def _without_idle_bounds(model: Model, outcome: Outcome) -> Model | None:
    """Those as far out as the largest that the vertex rests on. None if it rests on none."""
    lower, upper, n = model.all_lower, model.all_upper, model.A.shape[1]
    is_idle = (_duals(model, outcome.solution.y) == 0) & (lower < upper)
    sizes = np.where(_is_at("upper", outcome), upper, np.where(_is_at("lower", outcome), -lower, 0))
    if not (least := NEARER * sizes.max(where=is_idle, initial=0.0)):
        return None
    lower = np.where(is_idle & (lower < -least), -np.inf, lower)
    upper = np.where(is_idle & (upper > least), np.inf, upper)
    return replace(
        model, lower=lower[:n], upper=upper[:n], row_lower=lower[n:], row_upper=upper[n:]
    )


def _duals(model: Model, y: Floats) -> Floats:
    """The reduced costs, with 0 for those that are only rounding, and then y."""
    z, terms = model.A.reduced(model.c, y), abs(model.c) + model.abs_A.rmatvec(abs(y))
    return np.concatenate((np.where(abs(z) > tolerances(model.A.shape).rounding * terms, z, 0), y))


def _is_at(word: str, outcome: Outcome) -> Mask:
    return np.concatenate((outcome.basis.columns == word, outcome.basis.rows == word))
