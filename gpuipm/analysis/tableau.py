"""The rows and columns of ``B^-1 N``, without the entries that are the rounding of a zero.

At a degenerate vertex such an entry would close an interval that is open. But in a badly scaled
model an entry as small may be real, so each small one is compared with an estimate of its error.
"""

import numpy as np
from scipy.sparse import eye_array, hstack

from gpuipm.arrays import EPSILON, Floats, Indices, Mask, quietly
from gpuipm.model.model import Model
from gpuipm.result import Basis
from gpuipm.scaling.equilibration import matrix_scaling
from gpuipm.vertex.factored import FactoredBasis

# In the equilibrated tableau, an entry below this share of its line's largest is in doubt.
SMALL = 1e-11
# It is real if it exceeds the estimate of its error, which may be far too low, by this factor.
MARGIN = 1e5


class Tableau:
    """Each line is given as variables and their rates; see `FactoredBasis`."""

    def __init__(self, model: Model, basis: Basis) -> None:
        self._factored = FactoredBasis(model, basis)
        with quietly():
            scaling = matrix_scaling(model)
        self._units = np.concatenate((scaling.x_units, scaling.row_units))
        rows = model.A.shape[0]
        self._matrix = hstack((model.A.matrix, -eye_array(rows)), format="csr")
        self._magnitudes = abs(self._matrix)
        self._roundings = EPSILON * np.random.default_rng(0).normal(size=rows)

    def row(self, basic: int) -> tuple[Indices, Floats]:
        others, rates = self._factored.row(basic)
        is_real = _is_large(rates * self._units[others] / self._units[basic])
        if not is_real.all():
            is_real |= abs(rates) > MARGIN * self._errors_of_row(basic)[others]
        return others[is_real], rates[is_real]

    def column(self, nonbasic: int) -> tuple[Indices, Floats]:
        others, rates = self._factored.column(nonbasic)
        is_real = _is_large(rates * self._units[nonbasic] / self._units[others])
        if not is_real.all():
            direction = np.zeros(len(self._units))
            direction[others], direction[nonbasic] = rates, 1.0
            is_real |= abs(rates) > MARGIN * self._errors_of_column(direction)[others]
        return others[is_real], rates[is_real]

    def _errors_of_row(self, variable: int) -> Floats:
        """What the residual of ``B'y = e``, and a rounding of its terms, do to ``N'y``."""
        basic, solve = self._factored.basic, self._factored.solve_transposed
        y = solve((basic == variable) * 1.0)
        residual, terms = (y @ self._matrix)[basic] - (basic == variable), abs(y) @ self._magnitudes
        errors = abs(solve(residual)) + abs(solve(self._roundings * terms[basic]))
        return np.asarray(errors @ self._magnitudes + EPSILON * terms)

    def _errors_of_column(self, direction: Floats) -> Floats:
        """Likewise, for ``[A, -I] direction = 0``."""
        solve, errors = self._factored.solve, np.zeros(len(direction))
        residual, terms = self._matrix @ direction, self._magnitudes @ abs(direction)
        errors[self._factored.basic] = abs(solve(residual)) + abs(solve(self._roundings * terms))
        return errors


def _is_large(rates: Floats) -> Mask:
    return np.asarray(abs(rates) > SMALL * abs(rates).max(initial=1.0))
