"""From a ray to an irreducible infeasible subset, by way of the alternative polyhedron.

Write rows and bounds as ``G x >= h``. By Farkas's lemma no x satisfies them if and only if the
*alternative polyhedron* ``{w >= 0 : G'w = 0, h'w = 1}`` has a point, and a ray is such a point. The
supports of its vertices are exactly the irreducible infeasible subsets (Gleeson and Ryan, 1990).
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack

from gpuipm.analysis.subset import keeping, members_of
from gpuipm.arrays import EPSILON, Floats, Indices, Mask, Sparse
from gpuipm.driver.monitor import LimitReached
from gpuipm.model.matrix import SparseConstraints
from gpuipm.model.model import Model, Solution
from gpuipm.scaling.equilibration import equilibration
from gpuipm.verify.certificates import dual_ray, farkas_sum
from gpuipm.verify.tolerances import FAIL, tolerances
from gpuipm.vertex.cleanup import Ending
from gpuipm.vertex.crossover import Outcome, find_vertex
from gpuipm.vertex.effort import Effort, GaveUp
from gpuipm.vertex.factored import FactoredBasis

# The work that a smaller subset is worth: some seconds. Any vertex gives an irreducible one.
BUDGET = 5e8
# On the public models the first reweighting sheds up to a tenth of the members, and later ones few.
REWEIGHTINGS = 2
# Weights below this share of the largest all cost about the same, so that new members can enter.
SMALL_WEIGHT = 1e-2
# A weight is certain if it is `SAFETY` times the largest of so many random samples of its error.
# A sample is 100 times too small once in a hundred, and all four once in 1e8.
SAMPLES, SAFETY = 4, 100.0


class Narrowed(NamedTuple):
    """A subset that is proved infeasible, and for each member whether it is shown to be needed."""

    subset: Model
    is_needed: Mask

    @property
    def is_doubtful(self) -> Mask:
        return members_of(self.subset) & ~self.is_needed


class _Inequalities(NamedTuple):
    """``G x >= h``: line k is the lower (sign 1) or upper (sign -1) side of a member."""

    G: Sparse
    h: Floats
    members: Indices
    signs: Floats
    units: Floats  # of each line in the equilibrated model, where weights can be compared


def narrowed(model: Model, ray: Floats, check_clock: Callable[[], None]) -> Narrowed:
    """For a verified ray. If no vertex is reached, the subset is all that the ray weighs."""
    weights = _weights(model, ray)
    support = keeping(model, weights > 0, weights < 0)
    found = [Narrowed(support, np.zeros(len(weights), bool))]
    lines = _inequalities(support, weights)
    polyhedron, w = _polyhedron(lines), abs(weights[lines.members])
    with suppress(GaveUp, LimitReached):
        for vertex in _vertices(polyhedron, w / (lines.h @ w), check_clock):
            is_certain = _is_certain(polyhedron, vertex)
            found += _proved_subsets(support, lines, vertex.solution.x, is_certain)
    return min(found, key=lambda each: (each.is_doubtful.sum(), members_of(each.subset).sum()))


def _weights(model: Model, y: Floats) -> Floats:
    """``(-A'y, y)``, without the entries that the verifier takes for the rounding of a zero."""
    farkas = farkas_sum(model, y, tolerances(model.A.shape))
    return np.concatenate((np.where(farkas.is_left_out, 0.0, farkas.z), y))


def _inequalities(support: Model, weights: Floats) -> _Inequalities:
    members = np.flatnonzero(weights)
    signs, scaling = np.sign(weights[members]), equilibration(support)
    normals = vstack((eye_array(len(support.c)), support.A.matrix), format="csr")[members]
    G = csr_array(diags_array(signs) @ normals[:, np.unique(normals.indices)])
    h = signs * np.where(signs > 0, support.all_lower[members], support.all_upper[members])
    units = np.concatenate((scaling.x_units, scaling.row_units))[members]
    return _Inequalities(G, h, members, signs, units)


def _polyhedron(lines: _Inequalities) -> Model:
    """Its cost is the sum of the weights, which is least where the violation is largest."""
    A = csr_array(vstack((lines.G.T, csr_array(lines.h[None, :])), format="csr"))
    b = np.append(np.zeros(lines.G.shape[1]), 1.0)
    bounds = np.zeros(len(lines.h)), np.full(len(lines.h), np.inf)
    return Model(lines.units, SparseConstraints(A), b, b, *bounds, 0.0)


def _vertices(polyhedron: Model, ray: Floats, check_clock: Callable[[], None]) -> Iterator[Outcome]:
    """Optimal ones while the budget lasts. Failing that, the one that pushes alone reach."""
    start, count = Solution(ray, np.zeros_like(polyhedron.row_lower)), 0
    with suppress(GaveUp):
        for vertex in _reweighted(polyhedron, start, Effort(BUDGET, check_clock)):
            count += 1
            yield vertex
    if not count:
        costless = replace(polyhedron, c=np.zeros_like(ray))
        yield _optimal_vertex(costless, start, Effort(check_clock=check_clock))


def _reweighted(polyhedron: Model, start: Solution, effort: Effort) -> Iterator[Outcome]:
    """After each optimum, every cost is divided by its weight, which drives small weights to 0.

    That is the reweighted l1 method of Candes, Wakin and Boyd (2008).
    """
    costs = units = polyhedron.c
    for _ in range(1 + REWEIGHTINGS):
        yield (vertex := _optimal_vertex(replace(polyhedron, c=costs), start, effort))
        w = vertex.solution.x
        if np.count_nonzero(w > 0) == np.count_nonzero(start.x > 0):
            return
        costs, start = units / (w * units / (w * units).max() + SMALL_WEIGHT), start._replace(x=w)


def _optimal_vertex(polyhedron: Model, start: Solution, effort: Effort) -> Outcome:
    vertex = find_vertex(polyhedron, start, effort)
    if vertex.ending != Ending.OPTIMAL:
        raise GaveUp("the ray is a proof only up to its rounding")
    return vertex


def _is_certain(polyhedron: Model, vertex: Outcome) -> Mask:
    """Which weights are positive whatever the rounding of the data and of the solve.

    Their error is at most ``|B^-1| (|b - B w| + eps |B| w)`` (Arioli, Demmel and Duff, 1989). That
    takes a solve for each row, so it is sampled with random signs and sizes instead.
    """
    w, (m, n) = vertex.solution.x, polyhedron.A.shape
    try:
        factored = FactoredBasis(polyhedron, vertex.basis)
    except ValueError:
        return np.zeros(n, bool)
    residuals = abs(polyhedron.row_lower - polyhedron.A.matvec(w))
    residuals += EPSILON * polyhedron.abs_A.matvec(abs(w))
    errors, noise = np.zeros(n + m), np.random.default_rng(0).normal(size=(SAMPLES, m))
    errors[factored.basic] = abs(np.array([factored.solve(r) for r in noise * residuals])).max(0)
    return np.asarray(w > SAFETY * errors[:n])


def _proved_subsets(
    support: Model, lines: _Inequalities, vertex: Floats, is_certain: Mask
) -> Iterator[Narrowed]:
    """The certain weights, and all positive ones, where the verifier accepts them as a ray."""
    weights, is_needed = np.zeros(len(support.all_lower)), np.zeros(len(support.all_lower), bool)
    is_needed[lines.members] = is_certain
    for is_kept in (is_certain, vertex > 0):
        weights[lines.members] = lines.signs * np.where(is_kept, vertex, 0.0)
        subset = keeping(support, weights > 0, weights < 0)
        if dual_ray(subset, weights[len(support.c) :]).outcome[0] > FAIL:
            yield Narrowed(subset, is_needed)
            return
