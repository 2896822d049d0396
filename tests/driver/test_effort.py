"""Hard kinds of model get their status without running through every later try."""

import numpy as np
import scipy.sparse as sp

import gpuipm
from tests.support.checks import assert_unbounded
from tests.support.models import planted, sparse_matrix


def whole_numbers(rng, rows, columns):
    return (3 * sparse_matrix(rng, rows, columns)).rint()


def with_ray(rng):
    """The last column undoes thirty others, and all of them together lower the cost."""
    p, _ = planted(rng, whole_numbers(rng, 40, 48), "eeelu", "llui")
    c, ray = -p.c if p.maximize else p.c, 1.0 * (np.arange(48) < 30)
    return gpuipm.Problem(
        np.append(c, -c @ ray - 1),
        sp.hstack((p.A, -(p.A @ ray)[:, None])),
        row_lower=p.row_lower,
        row_upper=p.row_upper,
        lower=np.append(p.lower, 0),
        upper=np.append(np.where(ray, np.inf, p.upper), np.inf),
    )


def with_paid_penalties(rng, rows=150):
    """Some rows are moved out of reach, and each unit that they miss costs 1e12."""
    p, _ = planted(rng, whole_numbers(rng, rows, 2 * rows), "eeelu", "llui")
    shift, misses = 30 * rng.normal(size=rows) * (rng.random(rows) < 0.2), np.ones(2 * rows)
    return gpuipm.Problem(
        np.append(-p.c if p.maximize else p.c, 1e12 * misses),
        sp.hstack((p.A, sp.eye(rows), -sp.eye(rows))),
        row_lower=p.row_lower + shift,
        row_upper=p.row_upper + shift,
        lower=np.append(p.lower, 0 * misses),
        upper=np.append(p.upper, np.inf * misses),
    )


def test_the_gap_is_not_held_open_along_a_ray():
    counts = []
    for seed in range(100):
        result = gpuipm.solve(problem := with_ray(np.random.default_rng(seed)))
        assert_unbounded(problem, result)
        counts.append(result.iterations)
    assert np.quantile(counts, 0.95) <= 25


def test_penalties_that_must_be_paid_take_few_iterations():
    results = [gpuipm.solve(with_paid_penalties(np.random.default_rng(seed))) for seed in range(20)]
    assert all(result.status == "optimal" and result.objective > 1e12 for result in results)
    assert np.median([result.iterations for result in results]) <= 60
