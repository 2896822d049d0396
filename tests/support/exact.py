"""The status and value of a small problem in rational arithmetic, by a textbook simplex method.

The variables are the columns and then the rows' activities. The tableau has, for each basic one,
its rates of change with the nonbasic ones.
"""

import math
from fractions import Fraction

import numpy as np
from scipy.sparse import csr_array

# After this many steps without progress, Bland's rule takes over, which cannot cycle.
PATIENCE = 20


def solve_exactly(problem):
    """("optimal", value), ("infeasible", None) or ("unbounded", None)."""
    sense = -1 if problem.maximize else 1
    lower = _rationals(np.append(problem.lower, problem.row_lower))
    upper = _rationals(np.append(problem.upper, problem.row_upper))
    if any(low > high for low, high in zip(lower, upper, strict=True)):
        return "infeasible", None
    simplex = _Simplex(csr_array(problem.A), lower, upper)
    simplex.minimise(simplex.violations)
    if simplex.violations():
        return "infeasible", None
    costs = dict(enumerate(_rationals(sense * problem.c)))
    if not simplex.minimise(lambda: costs):
        return "unbounded", None
    value = sum(cost * simplex.values[j] for j, cost in costs.items())
    return "optimal", float(sense * value + Fraction(problem.offset))


def _rationals(numbers):
    return [Fraction(number) if math.isfinite(number) else number for number in numbers.tolist()]


class _Simplex:
    def __init__(self, A, lower, upper):
        (m, n), self.lower, self.upper = A.shape, lower, upper
        self.values = [min(max(0, lower[j]), upper[j]) for j in range(n)]
        self.tableau = {}
        for i, entries in enumerate(map(slice, A.indptr[:m], A.indptr[1:])):
            row = dict(zip(A.indices[entries].tolist(), _rationals(A.data[entries]), strict=True))
            self.tableau[n + i] = row
            self.values.append(sum(rate * self.values[j] for j, rate in row.items()))

    def violations(self):
        """The costs of phase 1: 1 for a variable above its bounds, and -1 for one below."""
        signs = ((k, (v > self.upper[k]) - (v < self.lower[k])) for k, v in enumerate(self.values))
        return {k: sign for k, sign in signs if sign}

    def minimise(self, costs):
        """Returns False at a ray."""
        idle = 0
        while gains := self._gains(costs()):
            j = min(gains) if idle > PATIENCE else max(gains, key=lambda j: abs(gains[j]))
            sign = 1 if gains[j] > 0 else -1
            rates = {k: sign * row[j] for k, row in self.tableau.items() if j in row} | {j: sign}
            step, blocking = min((self._room(k, rate), k) for k, rate in rates.items())
            if step == math.inf:
                return False
            for k, rate in rates.items():
                self.values[k] += step * rate
            if blocking != j:
                self._exchange(j, blocking)
            idle = 0 if step else idle + 1
        return True

    def _gains(self, costs):
        """The negated reduced costs of the variables that may move so as to lower the objective."""
        gains = {}
        for k, cost in costs.items():
            for j, rate in self.tableau.get(k, {k: 1}).items() if cost else ():
                gains[j] = gains.get(j, 0) - cost * rate
        return {j: gain for j, gain in gains.items() if gain and self._room(j, gain) > 0}

    def _room(self, k, rate):
        """The step to the next bound that lies ahead. One that is violated already is ignored."""
        value, bounds = self.values[k], (self.lower[k], self.upper[k])
        behind, ahead = bounds if rate > 0 else bounds[::-1]
        is_short, is_beyond = (
            (value < behind, value > ahead) if rate > 0 else (value > behind, value < ahead)
        )
        target = behind if is_short else ahead
        return math.inf if is_beyond or isinstance(target, float) else (target - value) / rate

    def _exchange(self, entering, leaving):
        old = self.tableau.pop(leaving)
        pivot = old.pop(entering)
        new = {j: -rate / pivot for j, rate in old.items()} | {leaving: 1 / pivot}
        for row in self.tableau.values():
            if factor := row.pop(entering, 0):
                for j, rate in new.items():
                    if total := row.pop(j, 0) + factor * rate:
                        row[j] = total
        self.tableau[entering] = new
