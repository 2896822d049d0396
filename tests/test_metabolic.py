"""Genome-scale flux models: loose bounds, trace coefficients, and no interior."""

from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

import gpuipm
from tests.support import metabolic
from tests.support.field import optimum

pytestmark = pytest.mark.skipif(not find_spec("cobra"), reason="the models are in COBRApy's wheel")

GROWTH = {"salmonella": 0.4884545869, "iJO1366": 0.9823718127}
MOST_FACTORIZATIONS = 60
# A feasible set of width 1e-9 has huge duals, whose rounding stalls the last iterations.
MOST_FOR_A_SLIVER = 80


@pytest.fixture(params=[(name, bound) for name in GROWTH for bound in (1000, 999999)], ids=str)
def model(request):
    name, bound = request.param
    return metabolic.widened(metabolic.model(name), bound), GROWTH[name]


def solved(problem, value, most=MOST_FACTORIZATIONS):
    result = gpuipm.solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(value, rel=1e-6, abs=1e-6)
    assert result.factorizations <= most
    return result


def test_growth(model):
    solved(*model)


@pytest.mark.parametrize("count", [1, 10, 30])
def test_knock_outs(model, count):
    for seed in range(2):
        problem = metabolic.knocked_out(np.random.default_rng(seed), model[0], count)
        solved(problem, optimum(problem))


def test_knock_outs_of_reactions_in_use(model):
    """Most are lethal, which leaves large duals beside large idle cycles."""
    problem, x = model[0], solved(*model).x
    may_be_idle = (problem.lower <= 0) & (problem.upper >= 0) & (problem.c == 0)
    in_use = np.flatnonzero(may_be_idle & (abs(x) > 1e-3) & (abs(x) < 1))
    for reaction in np.random.default_rng(0).choice(in_use, 4):
        is_active = np.arange(len(x)) != reaction
        mutant = replace(problem, lower=problem.lower * is_active, upper=problem.upper * is_active)
        solved(mutant, optimum(mutant))


@pytest.mark.parametrize("shortfall", [0, 1e-9])
def test_growth_held_at_our_own_optimum(model, shortfall):
    """The feasible set is then as thin as the first solve's error."""
    growth = solved(*model).objective - shortfall
    for reaction in np.random.default_rng(0).integers(len(model[0].c), size=3):
        problem = metabolic.held(model[0], growth, reaction)
        solved(problem, optimum(problem), MOST_FOR_A_SLIVER if shortfall else MOST_FACTORIZATIONS)
