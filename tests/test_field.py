"""LPs of the kinds that people build get the right answer."""

import csv
from pathlib import Path

import numpy as np
import pytest

import gpuipm
from tests.support import checks
from tests.support.field import KINDS, Case, in_a_batch

FOLDER = Path(__file__).parent / "data" / "field"
with (FOLDER / "index.csv").open() as index:
    FILES = [pytest.param(row, id=row["file"]) for row in csv.DictReader(index)]
BORDERLINE = ("transport_float32", "flux_second_stage")
MODELS = 200
LEAST_ANSWERED = 0.98


def is_answered(case, result, tol=1e-8):
    """Whether a status was proved. A false status or value fails the test."""
    assert result.status != "unbounded"
    if result.status == "infeasible":
        assert case.is_borderline
        checks.assert_infeasible(case.problem, result)
    elif result.status in ("optimal", "inaccurate"):
        error = max(tol, 1e-6) if result.status == "optimal" else 1e-4
        assert result.objective == pytest.approx(case.value, rel=error, abs=error)
    return result.status in ("optimal", "infeasible")


def case_of(row):
    return Case(
        gpuipm.read(FOLDER / row["file"]), float(row["objective"]), row["kind"] in BORDERLINE
    )


@pytest.mark.parametrize("tol", [1e-8, 1e-4])
@pytest.mark.parametrize("row", FILES)
def test_file(solve, row, tol):
    case = case_of(row)._replace(is_borderline=False)
    assert is_answered(case, solve(case.problem, tol=tol), tol)


@pytest.mark.parametrize("matrix", ["sparse", "shared", "stacked"])
@pytest.mark.parametrize("row", FILES)
def test_file_in_a_batch(row, matrix):
    case = case_of(row)
    assert is_answered(case, in_a_batch(case.problem, matrix))


@pytest.mark.parametrize("device", ["strict", "standin"])
@pytest.mark.parametrize("row", [row for row in FILES if row.id.endswith("_a.mps")])
def test_file_in_a_stack_on_a_device(request, row, device):
    case, backend = case_of(row), request.getfixturevalue(f"{device}_backend")
    assert is_answered(case, in_a_batch(case.problem, "stacked", backend=backend))


@pytest.mark.parametrize("kind", KINDS)
def test_kind(kind):
    cases = (KINDS[kind](np.random.default_rng(seed)) for seed in range(MODELS))
    answered = sum(is_answered(case, gpuipm.solve(case.problem)) for case in cases)
    assert answered >= LEAST_ANSWERED * MODELS


@pytest.mark.parametrize("kind", KINDS)
def test_kind_in_a_batch_and_at_a_loose_tolerance(kind):
    for seed in range(MODELS, MODELS + 5):
        case = KINDS[kind](np.random.default_rng(seed))
        assert is_answered(case, in_a_batch(case.problem, "stacked"))
        assert is_answered(case, gpuipm.solve(case.problem, tol=1e-4), 1e-4)
