"""The public models, each checked as it was read. The large set runs in the benchmark."""

from dataclasses import replace

import numpy as np
import pytest

import gpuipm
from tests.support import checks
from tests.support.models import public_models, read_public

# The hardest of them takes under 50. Many more mean that a run lost its way and was repeated.
MOST_FACTORIZATIONS = 100


@pytest.mark.parametrize("model", public_models("netlib"))
def test_netlib(solve, lp_data, model):
    problem = read_public(lp_data, model["file"])
    result = solve(problem)
    checks.assert_optimal(problem, result)
    assert result.objective == pytest.approx(float(model["objective"]), rel=1e-6)
    assert result.factorizations <= MOST_FACTORIZATIONS


@pytest.mark.parametrize("seed", range(8))
def test_rounding_does_not_keep_greenbea_from_its_distant_optimum(lp_data, seed):
    problem = read_public(lp_data, "netlib/greenbea.mps.gz")
    noise = 1e-15 * np.random.default_rng(seed).normal(size=len(problem.c))
    result = gpuipm.solve(replace(problem, c=problem.c * (1 + noise)))
    assert (result.status, result.factorizations <= MOST_FACTORIZATIONS) == ("optimal", True)


@pytest.mark.parametrize("model", public_models("assorted"))
def test_assorted(lp_data, model):
    problem = read_public(lp_data, model["file"])
    result = gpuipm.solve(problem)
    if model["status"] == "unbounded":
        checks.assert_unbounded(problem, result)
    else:
        checks.assert_optimal(problem, result, float(model["objective"]))
        assert result.factorizations <= MOST_FACTORIZATIONS


@pytest.mark.parametrize("model", public_models("infeasible"))
def test_infeasible(lp_data, model):
    problem = read_public(lp_data, model["file"])
    result = gpuipm.solve(problem)
    if model["note"] and result.status != "infeasible":
        # Infeasible by less than the tolerance: a point that meets the tolerance is no error.
        assert result.status != "unbounded"
        if result.status == "optimal":
            checks.assert_feasible(problem, result.x)
    else:
        checks.assert_infeasible(problem, result)
