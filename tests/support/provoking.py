"""Small LPs whose status or value hangs on a few of their digits.

Each generator gives a problem. Its right answer is that of `tests.support.exact`.
"""

from dataclasses import replace

import numpy as np

import gpuipm

FREE = -np.inf


def _transport(costs, supplies, demands, penalty=None):
    """With a penalty, each demand may go unmet at that price."""
    sources, sinks = costs.shape
    A = np.vstack((np.kron(np.eye(sources), np.ones(sinks)), np.tile(np.eye(sinks), sources)))
    c = costs.ravel()
    if penalty is not None:
        A, c = np.hstack((A, np.eye(len(A))[:, sources:])), np.append(c, np.full(sinks, penalty))
    sides = np.append(np.full(sources, FREE), demands), np.append(supplies, demands)
    return gpuipm.Problem(c, A, row_lower=sides[0], row_upper=sides[1])


def _balanced(rng):
    """Costs, and whole supplies and demands with the same sum."""
    flows = rng.integers(1, 8, rng.integers(2, 6, 2))
    return rng.integers(1, 20, flows.shape), 1.0 * flows.sum(axis=1), 1.0 * flows.sum(axis=0)


def _jobs_in_order(rng):
    """Jobs on one machine. Each pair has a switch, which a big M turns into their order."""
    durations, M = rng.integers(1, 9, rng.integers(3, 6)), 10.0 ** rng.integers(6, 13)
    first, second = np.triu_indices(jobs := len(durations), 1)
    rows = np.hstack((np.eye(jobs)[first] - np.eye(jobs)[second], M * np.eye(len(first))))
    sides = np.append(M - durations[first], -durations[second])
    c = np.append(rng.integers(1, 9, jobs), np.zeros(len(first)))
    return gpuipm.Problem(c, np.vstack((rows, -rows)), row_upper=sides), durations


def big_m_deadline(rng):
    """The order is fixed, and the last job cannot start by its deadline."""
    problem, durations = _jobs_in_order(rng)
    is_job = problem.c > 0
    deadline = durations[:-1].sum() - rng.integers(1, 3)
    return replace(problem, lower=1.0 * ~is_job, upper=np.where(is_job, deadline, 1))


def big_m_value(rng):
    """A further row forces all switches to 1."""
    problem, _ = _jobs_in_order(rng)
    is_switch = problem.c == 0
    A, sides = np.vstack((problem.A, -1.0 * is_switch)), [*problem.row_upper, -is_switch.sum()]
    return gpuipm.Problem(problem.c, A, row_upper=sides, upper=np.where(is_switch, 1, 100))


def _unix_time(rng):
    """In seconds or in milliseconds."""
    return rng.integers(1_700_000_000, 1_710_000_000) * rng.choice([1, 1000])


def unix_window(rng):
    """Jobs in a row, with a window that closes a few ticks early: the first's, or the last's."""
    now, durations = _unix_time(rng), rng.integers(30, 600, rng.integers(2, 6))
    identity, late = np.eye(len(durations) + 1), rng.choice([0, -1])
    upper = np.full(len(identity), np.inf)
    upper[late] = now - late * durations.sum() - rng.integers(1, 10)
    c, A = identity[-1] - identity[0], identity[1:] - identity[:-1]
    return gpuipm.Problem(c, A, row_lower=durations, lower=now, upper=upper)


def _steps(rng):
    """Rows for the time from each event to the next and from the first to the last; durations."""
    durations = rng.integers(1, 500, rng.integers(2, 9))
    identity = np.eye(len(durations) + 1)
    return np.vstack((identity[1:] - identity[:-1], identity[-1] - identity[0])), durations


def short_span(rng):
    """The span is a tick too short. Costs or drift carry the events far out, or along a ray."""
    A, durations = _steps(rng)
    A = np.column_stack((A, np.zeros(len(A))))
    rows = {
        "row_lower": np.append(durations, FREE),
        "row_upper": np.append(np.full(len(durations), np.inf), durations.sum() - 1),
    }
    lower, upper = np.zeros(A.shape[1]), rng.choice([np.inf, 1e15, 1e17, 2.0**63])
    lower[0] = _unix_time(rng) * rng.integers(2)
    c = -np.append(np.full(len(A), rng.integers(2)), rng.integers(2))
    return gpuipm.Problem(c, A, lower=lower, upper=upper, **rows)


def least_span(rng):
    """Its optima reach out to a huge bound that stands for infinity."""
    A, durations = _steps(rng)
    upper = rng.choice([1e13, 1e16, 1e18])
    lower = rng.choice([-upper, 0, 1_700_000_000])
    return gpuipm.Problem(A[-1], A[:-1], row_lower=durations + 0.5, lower=lower, upper=upper)


def unix_value(rng):
    """The weighted lateness of jobs in a row."""
    now, durations = _unix_time(rng), rng.integers(30, 600, rng.integers(3, 8))
    identity = np.eye(jobs := len(durations) + 1)
    A = np.block([[identity[1:] - identity[:-1], 0 * identity[1:]], [-identity, identity]])
    due = now + np.append(0, durations.cumsum()) + rng.integers(-30, 30, jobs)
    c = np.append(np.zeros(jobs), rng.integers(1, 9, jobs))
    lower = np.append(now + rng.integers(0, 20, jobs), np.zeros(jobs))
    return gpuipm.Problem(c, A, row_lower=np.append(durations, -due), lower=lower)


def one_unit_short(rng):
    (costs, supplies, demands), unit = _balanced(rng), 10.0 ** rng.integers(6, 13)
    shortfall = rng.choice([1, 10, 100]) * np.eye(len(demands))[0]
    return _transport(costs, unit * supplies, unit * demands + shortfall)


def growth(rng):
    """A stock that is consumed or grows. In some models a little must be consumed each period."""
    periods, rate = rng.integers(15, 36), rng.choice([2, 3, 5, 10])
    A = np.hstack((np.eye(periods) - rate * np.eye(periods, k=-1), np.eye(periods)))
    c = np.append(np.zeros(periods), rng.uniform(0.5, 1, periods))
    problem = gpuipm.Problem.standard(c, A, 100 * np.eye(periods)[0])
    return replace(problem, lower=(c > 0) * rng.choice([0, 1, 1]), maximize=True)


def small_objective(rng):
    """Each demand has one route that is all but free."""
    costs, _, demands = _balanced(rng)
    costs, (sources, sinks) = 1.0 * costs, costs.shape
    costs[rng.integers(sources, size=sinks), np.arange(sinks)] *= 10.0 ** -rng.integers(5, 16)
    return _transport(costs, np.full(sources, demands.sum()), demands)


def small_residual_fit(rng):
    """The largest error of a polynomial beside a smooth function."""
    t = np.linspace(-1, 1, rng.integers(12, 20))
    X, readings = (
        np.polynomial.chebyshev.chebvander(t, rng.integers(5, 10)),
        np.exp(rng.random() * t),
    )
    A = np.column_stack((np.vstack((X, -X)), np.ones(2 * len(t))))
    c = np.eye(A.shape[1])[-1]
    return gpuipm.Problem(c, A, row_lower=np.append(readings, -readings), lower=FREE)


def tiny_costs_penalty(rng):
    costs, supplies, demands = _balanced(rng)
    costs = costs * 10.0 ** -rng.integers(6, 13)
    return _transport(costs, supplies + rng.integers(0, 5, len(supplies)), demands, penalty=100)


def _random_rows(rng, A, x):
    """Bounds that x meets: from below, from above, or as equations."""
    kind, room = rng.integers(0, 3, len(A)), rng.random(len(A)) * abs(x).mean()
    lower = np.select([kind == 0, kind == 2], [A @ x - room, A @ x], FREE)
    upper = np.select([kind == 1, kind == 2], [A @ x + room, A @ x], np.inf)
    return {"row_lower": lower, "row_upper": upper}


def tiny_rhs(rng):
    m, n = rng.integers(4, 9), rng.integers(9, 15)
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.6)
    rows = _random_rows(rng, A, rng.random(n) * 10.0 ** -rng.integers(5, 13))
    signs = np.isfinite(rows["row_lower"]) * 1.0 - np.isfinite(rows["row_upper"])
    return gpuipm.Problem(rng.random(m) * signs @ A + rng.random(n), A, upper=1, **rows)


def markov_split(rng):
    """The values of a Markov decision process, each split in two, at a discount all but 1."""
    states, discount = rng.integers(3, 8), 1 - 10.0 ** -rng.integers(8, 12)
    A = np.tile(np.eye(states), (2, 1)) - discount * rng.dirichlet(np.ones(states), 2 * states)
    c = np.repeat([1, -1], states) / states
    return gpuipm.Problem(c, np.hstack((A, -A)), row_lower=rng.normal(size=2 * states))


def tiny_shortfall(rng):
    costs, supplies, demands = _balanced(rng)
    demands[0] += 10.0 ** -rng.integers(10, 14)
    return _transport(costs, supplies, demands, penalty=10.0 ** rng.integers(12, 16))


def rare_event(rng):
    """How often a Markov process is in each state. The last is hardly reached, and may be dear."""
    states, chance = rng.integers(3, 7), 10.0 ** -rng.integers(11, 21)
    moves = rng.dirichlet(np.ones(states - 1), 2 * states) * (1 - chance)
    moves = np.column_stack((moves, np.full(2 * states, chance)))
    visits = np.tile(np.eye(states), 2)
    others = rng.random(2 * states) * rng.choice([0, 0.01, 0.01])
    c = np.where(visits[-1], rng.choice([1, 0.01 / chance]), others)
    return gpuipm.Problem.standard(c, visits - 0.9 * moves.T, (1 - visits[-1, :states]) / states)


def tiny_rows_infeasible(rng):
    """Two rows in small units conflict by a tenth. In half of the models a column is a ray."""
    m, n, unit = rng.integers(3, 7), rng.integers(6, 10), 10.0 ** -rng.integers(9, 19)
    A, x, tiny = rng.normal(size=(m, n)), rng.random(n), unit * rng.uniform(0.2, 0.6, n)
    rows = _random_rows(rng, A, x)
    return gpuipm.Problem(
        np.append(rng.normal(size=n), rng.choice([-1, 1])),
        np.column_stack((np.vstack((A, tiny, tiny)), np.zeros(m + 2))),
        row_lower=[*rows["row_lower"], 1.1 * tiny @ x, FREE],
        row_upper=[*rows["row_upper"], np.inf, tiny @ x],
    )


def mixed_units_any(rng):
    """Whole numbers and any status, with rows and columns in units of 2^-30, 1 or 2^30."""
    m, n = rng.integers(3, 10, 2)
    A = rng.integers(-5, 6, (m, n)) * (rng.random((m, n)) < 0.5)
    b = A @ rng.integers(0, 3, n) + rng.integers(-3, 4, m) * (rng.random(m) < 0.4)
    kind, (rows, columns) = (
        rng.integers(0, 3, m),
        (2.0 ** rng.choice([-30, 0, 30], k) for k in A.shape),
    )
    return gpuipm.Problem(
        rng.integers(-2, 6, n) * columns * (rng.random() < 0.8),
        rows[:, None] * A * columns,
        row_lower=np.where(kind == 1, FREE, b * rows),
        row_upper=np.where(kind == 0, np.inf, b * rows),
    )


def tiny_gain_unbounded(rng):
    """Exchanges of currencies. One cycle is free of fees, and gains, loses, or breaks even."""
    count = rng.integers(3, 7)
    worth, (sold, bought) = 4.0 ** rng.integers(-2, 3, count), (1 - np.eye(count)).nonzero()
    rates = worth[sold] / worth[bought] * np.where(bought == (sold + 1) % count, 1, 0.999)
    rates[0] *= 1 + rng.choice([1, 1, 1, 0, -1]) * 10.0 ** -rng.integers(9, 14)
    identity = np.eye(count)
    A = np.column_stack(((rates[:, None] * identity[bought] - identity[sold]).T, -identity[0]))
    c = np.eye(A.shape[1])[-1]
    return gpuipm.Problem(c, A, row_lower=-rng.integers(1, 100, count), maximize=True)


def near_duplicates(rng):
    """Some equations stand twice, the second time with noise."""
    m, n, repeats = rng.integers(3, 6), rng.integers(10, 14), rng.integers(1, 3)
    A = rng.random((m, n))
    A = np.vstack((A, A[:repeats] + 10.0 ** -rng.integers(6, 12) * rng.normal(size=(repeats, n))))
    return replace(gpuipm.Problem.standard(rng.normal(size=n), A, A @ rng.random(n)), upper=2)


def mpc_saturated(rng):
    """Control of an unstable plant by too weak an input, at the cost of the magnitudes of both."""
    steps, plant, lever = rng.integers(6, 10), rng.normal(size=(2, 2)), rng.normal(size=(2, 1))
    plant = np.round(plant * 1e9 ** (1 / steps) / abs(np.linalg.eigvals(plant)).max(), 3)
    states = np.eye(2 * steps) - np.kron(np.eye(steps, k=-1), plant)
    dynamics = np.hstack((states, np.kron(np.eye(steps), -np.round(0.1 * lever, 3))))
    identity, b = np.eye(3 * steps), np.zeros(2 * steps)
    b[:2] = plant @ np.round(rng.normal(0, 10, 2), 1)
    bound = np.repeat([np.inf, 1, np.inf], [2 * steps, steps, 3 * steps])
    return gpuipm.Problem(
        np.repeat([0, 1, 0.1], [3 * steps, 2 * steps, steps]),
        np.block([[dynamics, 0 * dynamics], [-identity, identity], [identity, identity]]),
        row_lower=np.append(b, np.zeros(6 * steps)),
        row_upper=np.append(b, np.full(6 * steps, np.inf)),
        lower=np.append(-bound[: 3 * steps], np.zeros(3 * steps)),
        upper=bound,
    )


def smooth_fit(rng):
    """A sum of decays is fitted in the 1-norm by many more, so that the error is about 0."""
    t, rates = np.linspace(0, 10, rng.integers(8, 12)), np.geomspace(0.01, 3, rng.integers(12, 18))
    X, identity = np.exp(-t[:, None] * rates), np.eye(len(t))
    readings = X @ (rng.random(len(rates)) * (rng.random(len(rates)) < 0.3))
    c = np.repeat([0, 1], [len(rates), 2 * len(t)])
    return gpuipm.Problem.standard(c, np.hstack((X, identity, -identity)), readings)


def held_optimum(rng):
    """The least emissions of a dispatch with a store, at no more than gpuipm's own least cost."""
    hours = rng.integers(6, 12)
    identity, nothing = np.eye(hours), np.zeros((hours, hours))
    store = identity - 0.9 * np.roll(identity, 1, axis=0)
    # Sun, gas, charging, discharging, the store's level, and load that is shed.
    A = np.block(
        [
            [identity, identity, -identity, identity, nothing, identity],
            [nothing, nothing, -0.92 * identity, identity / 0.92, store, nothing],
        ]
    )
    demand, sun = (np.round(rng.uniform(low, 90, hours), 1) for low in (30, -60))
    prices = np.round(rng.uniform(30, 60, hours), 2)
    costs = np.concatenate((0 * sun, prices, np.zeros(3 * hours), np.full(hours, 2e7)))
    upper = np.append(sun.clip(0), np.repeat([rng.choice([70, 90]), 20, 20, 60, np.inf], hours))
    b = np.append(demand, np.zeros(hours))
    least = gpuipm.solve(gpuipm.Problem(costs, A, row_lower=b, row_upper=b, upper=upper)).objective
    emissions = np.concatenate((0 * sun, rng.uniform(0.3, 0.9, hours), np.zeros(4 * hours)))
    rows = {"row_lower": np.append(b, FREE), "row_upper": np.append(b, least)}
    return gpuipm.Problem(emissions, np.vstack((A, costs)), upper=upper, **rows)


KINDS = {
    generator.__name__: generator
    for generator in (
        big_m_deadline,
        big_m_value,
        unix_window,
        unix_value,
        short_span,
        least_span,
        one_unit_short,
        growth,
        small_objective,
        small_residual_fit,
        tiny_costs_penalty,
        tiny_rhs,
        markov_split,
        tiny_shortfall,
        rare_event,
        tiny_rows_infeasible,
        mixed_units_any,
        tiny_gain_unbounded,
        near_duplicates,
        mpc_saturated,
        smooth_fit,
        held_optimum,
    )
}
