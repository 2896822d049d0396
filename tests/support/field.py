"""Small LPs of the kinds that people build: badly scaled, degenerate, or without an interior.

Each generator gives a `Case`. Its reference is HiGHS's simplex on the problem or, where that is not
to be trusted, on a twin that has the same optimal value and tame numbers.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse

import gpuipm
from bench.solvers import highs_model

UNIX_TIME = 1_700_000_000
FREE = -np.inf


class Case(NamedTuple):
    problem: gpuipm.Problem
    value: float
    # Infeasible by a hair in exact arithmetic, so that a proof of that is also a right answer.
    is_borderline: bool = False


def optimum(problem):
    tight = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    highs = highs_model(problem, solver="simplex", small_matrix_value=1e-12, **tight)
    highs.run()
    assert highs.getModelStatus().name == "kOptimal", highs.getModelStatus()
    return highs.getObjectiveValue()


def in_a_batch(problem, matrix, **options):
    """As the second member, after one with other costs."""
    A = scipy.sparse.csr_array(problem.A)
    A = {"sparse": A, "shared": A.toarray(), "stacked": np.stack([A.toarray()] * 2)}[matrix]
    parts = ("row_lower", "row_upper", "lower", "upper", "maximize")
    options |= {name: getattr(problem, name) for name in parts}
    return gpuipm.solve_batch(np.stack((2 * problem.c, problem.c)), A, **options)[1]


def _case(problem, twin=None):
    return Case(problem, optimum(problem if twin is None else twin))


def _series(rng):
    """Designs on raw and on centred Unix time, and noisy readings with a trend."""
    count = rng.integers(8, 25)
    ticks = np.arange(count, dtype=float)
    seconds = UNIX_TIME + rng.integers(0, 10**7) + rng.choice([1, 1, 10, 60, 3600]) * ticks
    others = np.round(rng.normal(size=(count, rng.integers(0, 3))), 2)
    readings = np.round(20 + rng.uniform(-0.5, 0.5) * ticks + rng.normal(size=count), 2)
    return [np.column_stack((np.ones(count), t, others)) for t in (seconds, ticks)], readings


def _years(rng):
    """The same for a polynomial in the year."""
    count, degree = rng.integers(8, 25), rng.integers(2, 4)
    ages = np.arange(count, dtype=float)
    readings = np.round(100 + np.cumsum(rng.normal(0.5, 2, count)), 1)
    return [np.vander(t, degree + 1) for t in (2025 - ages, ages - count // 2)], readings


def _quantile(X, readings, level, split):
    (m, k), identity = X.shape, np.eye(len(X))
    X = np.hstack((X, -X)) if split else X
    return gpuipm.Problem(
        np.repeat([0, level, 1 - level], [X.shape[1], m, m]),
        np.hstack((X, identity, -identity)),
        row_lower=readings,
        row_upper=readings,
        lower=0 if split else np.repeat([FREE, 0], [k, 2 * m]),
    )


def minimax(X, readings):
    A = np.column_stack((np.vstack((X, -X)), -np.ones(2 * len(X))))
    c = np.eye(A.shape[1])[-1]
    return gpuipm.Problem(c, A, row_upper=np.append(readings, -readings), lower=FREE)


def quantile_timestamps(rng, split=True):
    """Quantile regression on Unix time, with coefficients split in two as scikit-learn does."""
    (designs, readings), level = _series(rng), rng.choice([0.1, 0.25, 0.5, 0.75])
    return _case(*(_quantile(X, readings, level, split) for X in designs))


def quantile_timestamps_free(rng):
    return quantile_timestamps(rng, split=False)


def quantile_timestamps_dual(rng):
    """The dual form, whose rows are nearly parallel."""
    (designs, readings), level = _series(rng), rng.choice([0.25, 0.5, 0.75])
    box = {"lower": level - 1, "upper": level, "row_lower": 0, "row_upper": 0}
    return _case(*(gpuipm.Problem(readings, X.T, maximize=True, **box) for X in designs))


def minimax_years(rng):
    designs, readings = _years(rng)
    return _case(*(minimax(X, readings) for X in designs))


def minimax_timestamps_boxed(rng):
    """The coefficients have wide bounds in place of none."""
    designs, readings = _series(rng)
    raw, centred = (minimax(X, readings) for X in designs)
    return _case(replace(raw, lower=-1e12, upper=1e12), centred)


def kernel_cover(rng):
    """Cover demands with Gaussian weights, which fall to 1e-70 and below."""
    m, n = rng.integers(5, 20), rng.integers(10, 30)
    distances = np.linspace(0, 1, m)[:, None] - np.linspace(0, rng.choice([1, 1, 2]), n)
    A = np.exp(-((distances / rng.uniform(0.04, 0.08)) ** 2))
    return _case(gpuipm.Problem(rng.integers(1, 10, n), A, row_lower=rng.integers(1, 10, m)))


def mdp_values(rng):
    """The value LP of a Markov decision process whose discount is near 1."""
    states, actions = rng.integers(4, 20), rng.integers(2, 4)
    moves = np.zeros((states * actions, states))
    for row in moves:
        np.add.at(row, rng.integers(0, states, 2), rng.dirichlet([1, 1]))
    A = np.tile(np.eye(states), (actions, 1)) - (1 - 10.0 ** -rng.integers(3, 7)) * moves
    return _case(gpuipm.Problem(1, A, row_lower=np.round(rng.normal(size=len(A)), 2), lower=FREE))


def _transport(costs, supplies, demands):
    sources, sinks = costs.shape
    A = np.vstack((np.kron(np.eye(sources), np.ones(sinks)), np.tile(np.eye(sinks), sources)))
    return gpuipm.Problem.standard(costs.ravel(), A, np.append(supplies, demands))


def forbidden_routes(rng):
    """An assignment in which some pairs are ruled out by a huge cost."""
    size = rng.integers(4, 10)
    costs = rng.integers(1, 1000, (size, size))
    is_forbidden = rng.random(costs.shape) < rng.choice([0.2, 0.5, 0.8])
    is_forbidden[np.arange(size), rng.permutation(size)] = False
    huge, ones = 10.0 ** rng.choice([9, 12, 15, 18, 20, 30]), np.ones(size)
    twin = replace(_transport(costs, ones, ones), upper=1.0 * ~is_forbidden.ravel())
    return _case(_transport(np.where(is_forbidden, huge, costs), ones, ones), twin)


def doubling_chain(rng):
    """Each variable is at least twice the last."""
    size, first = rng.integers(40, 50), rng.integers(1, 10)
    c, A = rng.integers(1, 5, size), np.eye(size) - 2 * np.eye(size, k=-1)
    problem = gpuipm.Problem(c, A, row_lower=first * np.eye(size)[0])
    return Case(problem, first * c @ 2.0 ** np.arange(size))


def compound_growth(rng):
    """A stock that is consumed or grows, over many periods, with an equation for each."""
    size, rate = rng.integers(20, 60), rng.uniform(1.05, 1.6)
    A = np.hstack((np.eye(size) - rate * np.eye(size, k=-1), np.eye(size)))
    worth = rng.uniform(0.5, 1.5, size)
    stock = np.eye(size)[0] * rng.integers(1, 1000)
    problem = replace(gpuipm.Problem.standard(np.append(0 * worth, worth), A, stock), maximize=True)
    return Case(problem, stock[0] * np.max(worth * rate ** np.arange(size)))


def transport_float32(rng):
    """Both marginals sum to 1 in single precision only."""
    costs = np.round(rng.random(rng.integers(3, 10, 2)), 3)
    weights = (rng.uniform(0.2, 1, size).astype(np.float32) for size in costs.shape)
    supplies, demands = ((w / w.sum()).astype(float) for w in weights)
    twin = _transport(costs, supplies, demands * supplies.sum() / demands.sum())
    return Case(_transport(costs, supplies, demands), optimum(twin), is_borderline=True)


def _flux_model(rng):
    """Maximise growth in a small metabolic network, with knock-outs and trace nutrients."""
    m = rng.integers(10, 35)
    n, exchanges = 2 * m, m // 3
    S = np.zeros((m, n + exchanges + 1))
    for j in range(n):
        touched = rng.choice(m, rng.integers(2, 5), replace=False)
        S[touched, j] = rng.choice([1, 1, 1, 2], len(touched)) * (-1) ** np.arange(len(touched))
    S[rng.choice(m, exchanges, replace=False), n + np.arange(exchanges)] = -1
    needs = rng.choice(m, m // 2, replace=False)
    S[needs, -1] = -np.round(10 ** rng.uniform(-6, 1.5, len(needs)), 6)
    wide = rng.choice([1000, 1000, 999999])
    lower = -wide * (rng.random(S.shape[1]) < 0.3)
    lower[n], lower[-1] = -10, 0
    is_active = np.append(rng.random(n) > 0.12, np.ones(exchanges + 1))
    bounds = {"lower": lower * is_active, "upper": wide * is_active, "row_lower": 0, "row_upper": 0}
    return gpuipm.Problem(np.eye(S.shape[1])[-1], S, maximize=True, **bounds)


def flux_balance(rng):
    return _case(_flux_model(rng))


def flux_second_stage(rng):
    """Hold growth at gpuipm's own optimum, and maximise another flux."""
    first = _flux_model(rng)
    c = np.eye(len(first.c))[rng.integers(len(first.c) - 1)]

    def held_at(growth):
        return replace(first, c=c, lower=np.append(first.lower[:-1], growth))

    best, ours = optimum(first), gpuipm.solve(first).objective
    # HiGHS may find its own optimum out of reach by rounding.
    twin = held_at(min(ours, best * (1 - 1e-14)))
    return Case(held_at(ours), optimum(twin), is_borderline=ours > best)


def ranked_goals(rng):
    """Three goals in one objective, each weighing ten thousand times the next, or more."""
    A = rng.integers(1, 9, (8, 12)) * (rng.random((8, 12)) < 0.4)
    c = rng.integers(1, 8, 12) * np.repeat((10.0 ** rng.integers(4, 6)) ** np.arange(3)[::-1], 4)
    limits = rng.integers(90, 200, 8)
    problem = gpuipm.Problem(c, A, row_upper=limits, upper=10, maximize=True)
    return Case(problem, 1e4 * optimum(replace(problem, c=c / 1e4)))


def schedule_timestamps(rng):
    """The earliest end of jobs that wait for each other, in Unix time."""
    jobs = rng.integers(8, 20)
    pairs = [(j, j + gap) for gap in (1, rng.integers(2, 4)) for j in range(jobs - gap)]
    identity, durations = np.eye(jobs), rng.integers(60, 600, jobs)
    A = [identity[later] - identity[j] for j, later in pairs] + [identity[0], -identity[-1]]
    waits = [durations[j] for j, _ in pairs] + [UNIX_TIME, -UNIX_TIME - 86400]
    problem = gpuipm.Problem(identity[-1], A, row_lower=waits)
    return Case(problem, UNIX_TIME + durations[:-1].sum())


def lateness_timestamps(rng):
    """Weighted lateness, which is small beside the Unix times that it is the difference of."""
    jobs = rng.integers(5, 15)
    identity, durations = np.eye(jobs), rng.integers(60, 600, jobs)
    A = np.block([[identity - np.eye(jobs, k=-1), 0 * identity], [-identity, identity]])
    due, c = rng.integers(0, durations.sum(), jobs), np.append(0 * durations, rng.random(jobs))
    sides = (np.append(durations + t * identity[0], -due - t) for t in (UNIX_TIME, 0))
    return _case(*(gpuipm.Problem(c, A, row_lower=side) for side in sides))


def tied_assignment(rng):
    size = rng.integers(4, 13)
    return _case(_transport(rng.integers(1, 10, (size, size)), np.ones(size), np.ones(size)))


def prices_and_counts(rng):
    """Projects that cost up to billions, beside limits on how many are taken."""
    n, groups = rng.integers(10, 40), rng.integers(2, 6)
    prices = np.round(10 ** rng.uniform(2, 10, (2, n)), 2)
    A = np.vstack((prices, rng.random((groups, n)) < 0.4))
    limits = np.append(prices.sum(axis=1) * 10 ** rng.uniform(-4, 0, 2), rng.integers(1, 6, groups))
    c = prices[0] * rng.uniform(0.01, 0.3, n)
    problem = gpuipm.Problem(c, A, row_upper=limits, upper=1, maximize=True)
    twin = replace(problem, c=c / 1e4, A=A / limits[:, None], row_upper=1)
    return Case(problem, 1e4 * optimum(twin))


def probability_tails(rng):
    """The most that a payoff can be worth, given two moments and bounds from a Poisson law."""
    counts, mean = np.arange(rng.integers(20, 60)), rng.uniform(0.5, 4)
    law = np.exp(-mean) * np.cumprod(np.append(1, mean / counts[1:]))
    A = np.vander(counts, 3, increasing=True).T
    bounds = {"row_lower": A @ law, "row_upper": A @ law, "upper": rng.uniform(2, 10) * law}
    return _case(gpuipm.Problem(1 + np.maximum(counts - mean, 0), A, maximize=True, **bounds))


def newsvendor_tails(rng):
    """Orders against scenarios whose probabilities, the costs, fall to 1e-60."""
    size, mean = rng.integers(20, 60), rng.uniform(1, 6)
    law = np.exp(-mean) * np.cumprod(np.append(1, mean / np.arange(1, size)))
    A = np.column_stack((np.ones(size), np.eye(size)))
    return _case(gpuipm.Problem(np.append(1, rng.uniform(2, 50) * law), A, row_lower=range(size)))


def penalty_weights(rng):
    """Soft demands whose shortfall costs up to 1e15; in half of the models some is unavoidable."""
    m, n = rng.integers(4, 12), rng.integers(8, 25)
    A = rng.integers(1, 9, (m, n)) * (rng.random((m, n)) < 0.5)
    demands = A.sum(axis=1) * rng.uniform(1, rng.choice([9, 12]), m)
    costs, weight = rng.integers(1, 50, n), 10.0 ** rng.integers(6, 16)
    shortfall = np.maximum(demands - 10 * A.sum(axis=1), 0)
    problem = gpuipm.Problem(
        np.append(costs, np.full(m, weight)),
        np.hstack((A, np.eye(m))),
        row_lower=demands,
        upper=np.repeat([10, np.inf], [n, m]),
    )
    twin = gpuipm.Problem(costs, A, row_lower=demands - shortfall, upper=10)
    return Case(problem, optimum(twin) + weight * shortfall.sum())


def free_cycles(rng):
    """A flow with costless cycles of unlimited capacity, so that the optima run to infinity."""
    nodes = rng.integers(6, 20)
    tails = np.append(np.arange(nodes), rng.integers(0, nodes, 2 * nodes))
    heads = (tails + np.append(np.ones(nodes, int), rng.integers(1, nodes, 2 * nodes))) % nodes
    A = (np.eye(nodes)[heads] - np.eye(nodes)[tails]).T
    supplies = rng.integers(-9, 10, nodes) * 10.0 ** rng.integers(0, 7, nodes)
    supplies[-1] -= supplies.sum()
    costs = rng.integers(1, 20, len(tails)) * (rng.random(len(tails)) < 0.5)
    return _case(gpuipm.Problem.standard(costs, A, supplies))


KINDS = {
    generator.__name__: generator
    for generator in (
        quantile_timestamps,
        quantile_timestamps_free,
        quantile_timestamps_dual,
        minimax_years,
        minimax_timestamps_boxed,
        kernel_cover,
        mdp_values,
        forbidden_routes,
        doubling_chain,
        compound_growth,
        transport_float32,
        flux_balance,
        flux_second_stage,
        ranked_goals,
        schedule_timestamps,
        lateness_timestamps,
        tied_assignment,
        prices_and_counts,
        probability_tails,
        newsvendor_tails,
        penalty_weights,
        free_cycles,
    )
}
