"""No form is ordered whose cost is plain without that."""

import numpy as np
import pytest
import scipy.sparse as sp

import gpuipm
from bench import applications
from gpuipm.backends.numpy import NumpyBackend
from gpuipm.kkt import choice, comparison
from gpuipm.kkt.candidates import AugmentedCandidate, RowCandidate
from tests.support.checks import assert_optimal
from tests.support.reference import reference


@pytest.fixture
def analysed(monkeypatch):
    """The size of each matrix that is ordered for its own factor."""
    sizes, analyse = [], NumpyBackend.analyse

    def recording(self, structure, is_batch=False):
        sizes.extend([] if structure.is_used_once else [structure.G.shape[0]])
        return analyse(self, structure, is_batch)

    monkeypatch.setattr(NumpyBackend, "analyse", recording)
    return sizes


def test_a_full_matrix_is_not_ordered_until_it_is_factored(analysed, monkeypatch):
    monkeypatch.setattr(comparison, "SURE_WORK", 1e5)
    A = sp.hstack((sp.eye(300), np.arange(300)[:, None] >= 10), format="csr")
    rows = comparison.candidates_for(A, np.ones(300, bool), 1.0, allows_schur=False)[0]
    _, analysis = comparison.cheapest(NumpyBackend(), [rows], lambda: None, is_batch=False)
    assert analysed == []
    assert analysis.finished().cost == pytest.approx(analysis.cost, rel=0.1)
    assert analysed == [300]


def test_a_model_with_full_row_equations_is_solved(monkeypatch):
    for module in (choice, comparison):
        monkeypatch.setattr(module, "SURE_WORK", 1e5)
    problem = applications.support_vectors(scale=0.1)
    assert_optimal(problem, gpuipm.solve(problem), reference(problem)[1])


@pytest.mark.parametrize(("best_work", "is_tried"), [(5e9, False), (5e10, True)])
def test_the_row_equations_are_not_tried_to_cure_the_fill_of_the_augmented_form(
    best_work, is_tried, monkeypatch
):
    """Unless that is so dear that conjugate gradients might serve."""
    monkeypatch.setattr(RowCandidate, "hoped_work", lambda _: best_work / 3)
    A = sp.hstack((sp.eye(50), np.ones((50, 2))), format="csr")
    rows, *_, augmented = comparison.candidates_for(A, np.ones(50, bool), 2.5, allows_schur=False)
    assert isinstance(augmented, AugmentedCandidate)
    assert comparison._is_promising(rows, rows, augmented, best_work) == is_tried
