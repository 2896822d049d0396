"""The outcomes of a check, and what it allows. The manual's "What is checked" has the formulas.

The *terms* of a sum are the magnitudes of what it adds up. They set the size of its rounding.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuipm.arrays import EPSILON, Floats, Indices, Mask

# The default `tol`. A looser one gives up digits of the value, but never allows a larger miss.
USUAL_TOLERANCE = 1e-8
# Where the data are small, a row or a reduced cost may be missed by this share of them at most.
SMALL_SHARE = 3e-5
# The backward error that the Newton steps reach on large degenerate models.
LARGEST_BACKWARD_ERROR = 1e-12

# The outcomes of a check. The middle two mean "cannot tell", and call for a refined vertex:
# - DOUBTFUL: the rounding of the point or ray itself could change the answer. It gives no status.
# - PLAUSIBLE: it is true up to the rounding of the data, though their range might magnify that.
FAIL, DOUBTFUL, PLAUSIBLE, PASS = range(4)


def outcomes(*conditions: Mask) -> Indices:
    """For each member, the outcome: it counts how many of the conditions hold in a row."""
    return np.asarray(np.logical_and.accumulate(conditions).sum(axis=0))


def largest_of(*errors: Floats) -> Floats:
    """For each member; infinite if one is NaN."""
    return np.asarray(np.fmin(np.maximum.reduce(errors), np.inf))


class Tolerances(NamedTuple):
    gap: float  # the user's `tol`
    feasibility: float  # absolute
    rounding: float  # the share of its terms that a computed sum may be off by
    backward_error: float  # the share of its terms that a row or a reduced cost may be missed by

    def as_for_a_large_model(self) -> "Tolerances":
        return self._replace(backward_error=LARGEST_BACKWARD_ERROR)


@lru_cache
def tolerances(shape: tuple[int, int], tol: float = USUAL_TOLERANCE) -> Tolerances:
    """The error of a sum grows with the root of its length, and that of a solve with its order."""
    roundings = max(4.0, math.sqrt(sum(shape)) / 2)
    return Tolerances(
        gap=tol,
        feasibility=min(tol, USUAL_TOLERANCE),
        rounding=roundings * EPSILON,
        backward_error=min(roundings**2 * EPSILON, LARGEST_BACKWARD_ERROR),
    )
