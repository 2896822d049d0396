"""Explain a proof by the user's own names. This works on the host, for one model."""

from collections.abc import Callable

import numpy as np

from gpuipm.arrays import EPSILON, Array, Floats
from gpuipm.model.model import Model
from gpuipm.model.names import Names
from gpuipm.verify.certificates import farkas_sum
from gpuipm.verify.tolerances import tolerances

# Enough to point at the conflict, few enough for one line.
MOST_NAMED = 5


def unbounded(model: Model, names: Names, ray: Array) -> str:
    d = model.A.backend.to_host(ray)
    movers = _listed(np.abs(d), lambda j: f"{names.of_column(j)} {'up' if d[j] > 0 else 'down'}")
    return f"The objective improves without limit from x along primal_ray: {movers}."


def infeasible(model: Model, names: Names, ray: Array) -> str:
    """Rows weigh by their terms in the proof, so that their scaling does not matter.

    For any x within its bounds, the rows' misses add up to at least the proof's sum over its
    largest weight.
    """
    n, to_host = model.A.shape[1], model.A.backend.to_host
    farkas = farkas_sum(model, ray, tolerances(model.A.shape))
    y, lower, upper, z = map(to_host, (ray, model.all_lower, model.all_upper, farkas.z))
    duals = np.concatenate((np.where(to_host(farkas.is_left_out), 0.0, z), y))
    bounds = np.where(duals > 0, lower, upper)

    def limit(k: int) -> str:
        relation = "=" if lower[k] == upper[k] else ">=" if duals[k] > 0 else "<="
        return f"{_name(names, n, k)} {relation} {bounds[k] + 0.0:.15g}"

    sizes = to_host(abs(farkas.row_bounds) + EPSILON * (model.row_sizes + EPSILON))
    text = f"No x satisfies {_listed(np.abs(y) * sizes, lambda i: limit(n + i))}"
    if duals[:n].any():
        text += f" within the bounds {_listed(np.abs(duals[:n]), limit)}"
    least = float(farkas.value) / np.abs(y).max()
    return f"{text}; dual_ray is the proof. The rows are missed by at least {least:.3g} in all."


def crossed(model: Model, names: Names) -> str:
    parts = (model.all_lower, model.all_upper, model.crossed_bounds)
    lower, upper, is_crossed = map(model.A.backend.to_host, parts)

    def crossing(k: int) -> str:
        return f"{_name(names, model.A.shape[1], k)} (lower {lower[k]:.15g}, upper {upper[k]:.15g})"

    text = f"No value lies within the bounds of {_listed(1.0 * is_crossed, crossing)}."
    most = (lower[is_crossed] - upper[is_crossed]).max()
    return f"{text} They cross by up to {most:.3g}." if np.isfinite(most) else text


def _name(names: Names, columns: int, k: int) -> str:
    """Of an entry of (x, A x)."""
    return names.of_column(k) if k < columns else names.of_row(k - columns)


def _listed(weights: Floats, describe: Callable[[int], str]) -> str:
    """The heaviest few, and how many more have any weight."""
    count = len(places := weights.nonzero()[0])
    heaviest = places[(-weights[places]).argsort(kind="stable")[:MOST_NAMED]]
    more = f" and {count - MOST_NAMED:,} more" if count > MOST_NAMED else ""
    return ", ".join(describe(int(k)) for k in heaviest) + more
