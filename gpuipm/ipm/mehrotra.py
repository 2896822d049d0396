"""Mehrotra's start, which costs a factorization."""

from gpuipm.ipm.pom import DISTANT
from gpuipm.ipm.standard_form import Point, StandardForm
from gpuipm.kkt.system import Allowance, NewtonSystem, Regularisation

# It needs only rough least-squares solutions, and positive s and z.
ROUGH = 1e-6
LEAST_SHIFT = 1e-2


def mehrotra_start(form: StandardForm, system: NewtonSystem) -> Point:
    """The least-norm solutions of the primal and the dual equations, shifted inside (1992)."""
    space, xp = form.space, form.space.xp
    one, rough = space.scalar(1.0), Allowance(ROUGH, ROUGH)
    # Distant bounds would dominate every sum below, so they are left out and centred afterwards.
    near = xp.astype(form.h > -DISTANT, xp.float64)
    D = xp.maximum(form.B_pattern.rmatvec(near), 1.0) + form.fixed_diagonal
    system.factor(system.regularised(D, Regularisation(one, delta=ROUGH**2 * one, ratio=one)))
    v, _ = system.solve_refined(-form.B.rmatvec(near * form.h), form.b, rough)
    negated, y = system.solve_refined(form.c, xp.zeros_like(form.b), rough)
    s, z = form.B.matvec(v) - form.h, -form.B.matvec(negated)

    s = s + xp.maximum(-1.5 * space.min(s), LEAST_SHIFT)
    z = near * (z + xp.maximum(-1.5 * space.min(near * z), LEAST_SHIFT))
    half = space.dot(s, z) / 2
    s, z = s + half / (space.sum(z) + ROUGH**2), z + half / (space.dot(near, s) + ROUGH**2)
    mu = xp.maximum(space.dot(near * s, z) / xp.maximum(space.sum(near), 1.0), LEAST_SHIFT**2)
    return Point(v, s, y, xp.where(near > 0.0, z, mu / s))
