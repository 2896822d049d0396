"""How far each variable of a vertex may be beyond its bounds, on either side, in scaled units.

No single number would do. A time in Unix seconds must be right to the second, and a cost of 1 must
count beside one of 1e10. So each tolerance is one rounding of the variable's own *terms*: the
magnitudes that it is summed from. Values that were refined in twice the precision allow that.
"""

import numpy as np

from gpuipm.arrays import EPSILON, Floats
from gpuipm.verify.feasibility import forced_terms
from gpuipm.vertex.form import Form
from gpuipm.vertex.sparse import Lines

# The tolerance of the pushes, and of the simplex while there are larger violations. It leaves
# Harris's test a choice of pivots.
LOOSE = 1e-9
# What refinement leaves in a small value is below one rounding of this share of the large ones.
NOISE = 1e-12


def primal_terms(form: Form, v: Floats) -> Floats:
    """A column will be put back within its bounds, and that must not harm its rows.

    Terms beyond those that the data force count only as far as their rounding is negligible.
    """
    n, model = form.shape[1], form.model
    terms = model.abs_A.matvec(abs(v[:n]))
    most = np.maximum(forced_terms(model), LOOSE / EPSILON / form.units[n:])
    of_rows = np.minimum(terms, np.maximum(most, abs(v[n:])) + NOISE * terms)
    return np.concatenate((np.maximum(_harmless(form.columns, of_rows)[:n], abs(v[:n])), of_rows))


def dual_terms(form: Form, z: Floats) -> Floats:
    """A row's dual with the wrong sign will be set to 0, and that must not harm its columns."""
    m, n = form.shape
    of_columns = abs(form.cost[:n]) + form.model.abs_A.rmatvec(abs(z[n:]))
    of_rows = _harmless(form.rows, np.concatenate((of_columns, np.full(m, np.inf))))
    return np.concatenate((of_columns, of_rows))


def _harmless(lines: Lines, terms: Floats) -> Floats:
    """For each line, the largest multiple whose entries are all within the terms that they join."""
    shares = np.append(abs(lines.values) / terms[lines.indices], 0.0)
    largest = np.maximum.reduceat(shares, lines.start[:-1])
    return np.where((lines.lengths > 0) & (largest > 0), 1.0 / largest, 0.0)
