"""Turn the arrays of ``scipy.optimize.linprog`` into a `Problem`, with SciPy's kinds of error."""

import math
from typing import Any

import numpy as np

from gpuipm.arrays import Array, Namespace, device_of, is_sparse, namespace_of
from gpuipm.backends import dlpack
from gpuipm.model import checks
from gpuipm.model.precision import epsilons_of
from gpuipm.problem import Origin, Problem


def problem_of(
    c: Any, A_ub: Any, b_ub: Any, A_eq: Any, b_eq: Any, bounds: Any
) -> tuple[Problem, int]:
    """The problem, on the device of the matrices, and the number of its leading ``<=`` rows."""
    xp, device = namespace_of(leading_array(c, A_ub, A_eq))
    epsilons = epsilons_of({"A": A_ub, "row_upper": b_ub, "lower": bounds, "upper": bounds})
    epsilons |= epsilons_of({"A": A_eq, "row_lower": b_eq, "row_upper": b_eq})
    costs = _costs(c, xp, device)
    A_ub, b_ub = _rows("ub", A_ub, b_ub, costs)
    A_eq, b_eq = _rows("eq", A_eq, b_eq, costs)
    lower, upper = _bounds(bounds, costs)
    problem = Problem(
        costs,
        A := _stacked(A_ub, A_eq, xp),
        row_lower=xp.concat((xp.full_like(b_ub, -math.inf), b_eq)),
        row_upper=xp.concat((b_ub, b_eq)),
        lower=lower,
        upper=upper,
        _origin=Origin({"A": A}, epsilons),  # A needs no copy: the problem ends with the call
    )
    return problem, b_ub.shape[0]


def has_integers(integrality: Any) -> bool:
    xp, _ = namespace_of(integrality := dlpack.adopted("integrality", integrality))
    with device_of(integrality):
        return integrality is not None and bool(xp.any(xp.asarray(integrality) != 0))


def leading_array(c: Any, A_ub: Any, A_eq: Any) -> Any:
    """The one whose device the problem is on: the first matrix that is not on the host, if any."""
    given = [pair for pair in (("A_ub", A_ub), ("A_eq", A_eq)) if pair[1] is not None]
    arrays = [dlpack.adopted(*pair) for pair in given or [("c", c)]]
    return next((array for array in arrays if namespace_of(array)[0] is not np), arrays[0])


def _floats(name: str, value: Any, xp: Namespace, device: Any, fault: type[Exception]) -> Array:
    """As in SciPy, None in a list or table is NaN. A ragged list or text raises ``fault``."""
    value = dlpack.adopted(name, value)
    if isinstance(value, list | tuple) or _holds_objects(value):
        try:
            value = np.asarray(value, dtype=float)
        except (TypeError, ValueError) as error:
            raise fault(f"{name} must be a regular array of real numbers: {error}") from None
    return checks.real_array(name, value, xp, device)


def _holds_objects(value: Any) -> bool:
    is_on_host = hasattr(value, "__array__") and namespace_of(value)[0] is np
    return is_on_host and np.asarray(value).dtype == object


def _vector(name: str, value: Any, xp: Namespace, device: Any) -> Array:
    """Scalars, single rows and single columns all pass for vectors."""
    array = _floats(name, value, xp, device, TypeError)
    if sum(length != 1 for length in array.shape) > 1:
        raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
    vector = xp.reshape(array, (math.prod(array.shape),))
    checks.require_finite(name, vector)
    return vector


def _costs(c: Any, xp: Namespace, device: Any) -> Array:
    costs = _vector("c", c, xp, device)
    if costs.shape[0] == 0:
        raise ValueError("c is empty; it needs an entry for each variable")
    return costs


def _rows(kind: str, A: Any, b: Any, costs: Array) -> tuple[Array, Array]:
    """One matrix and its right-hand side; an absent pair has no rows."""
    xp, device = namespace_of(costs)
    A_name, b_name, columns = f"A_{kind}", f"b_{kind}", costs.shape[0]
    if not is_sparse(A := checks.unframed(A)):
        A = _floats(A_name, np.zeros((0, columns)) if A is None else A, xp, device, TypeError)
    A = checks.checked_matrix(A_name, A)
    if namespace_of(A)[0] is not xp:
        raise TypeError(f"{A_name} is on the host, but the other matrix is not: use one kind")
    if A.shape[1] != columns:
        raise ValueError(f"{A_name} has {A.shape[1]} columns, but c has {columns} entries")
    b = _vector(b_name, [] if b is None else b, xp, device)
    if b.shape[0] != A.shape[0]:
        raise ValueError(f"{b_name} has {b.shape[0]} entries, but {A_name} has {A.shape[0]} rows")
    return A, b


def _stacked(top: Array, bottom: Array, xp: Namespace) -> Array:
    if top.shape[0] == 0 or bottom.shape[0] == 0:
        return top if bottom.shape[0] == 0 else bottom
    if not (is_sparse(top) or is_sparse(bottom)):
        return xp.concat((top, bottom))
    # SciPy's and CuPy's CSR classes are built from the same three arrays.
    values, columns, starts = zip(_csr_parts(top, xp), _csr_parts(bottom, xp), strict=True)
    all_starts = xp.concat((starts[0], starts[1][1:] + starts[0][-1]))
    csr = type(top if is_sparse(top) else bottom)
    shape = (top.shape[0] + bottom.shape[0], top.shape[1])
    return csr((xp.concat(values), xp.concat(columns), all_starts), shape=shape)


def _csr_parts(A: Array, xp: Namespace) -> tuple[Array, Array, Array]:
    """A dense matrix keeps its zeros, which `Problem` then removes."""
    if is_sparse(A):
        return A.data, A.indices, xp.astype(A.indptr, xp.int64)
    (m, n), (_, device) = A.shape, namespace_of(A)
    columns = xp.broadcast_to(xp.arange(n, device=device), (m, n))
    starts = n * xp.arange(m + 1, device=device)
    return xp.reshape(A, (m * n,)), xp.reshape(columns, (m * n,)), starts


def _bounds(bounds: Any, costs: Array) -> tuple[Array, Array]:
    """From one pair for all variables, or a pair for each. None and NaN mean no bound."""
    xp, device = namespace_of(costs)
    columns = costs.shape[0]
    pairs = _floats("bounds", [] if bounds is None else bounds, xp, device, ValueError)
    if pairs.shape in ((0,), (1, 0)):
        return 0.0, math.inf
    if pairs.shape == (columns, 2):
        lower, upper = pairs[:, 0], pairs[:, 1]
    elif pairs.shape in ((2,), (1, 2), (2, 1)):
        pair = xp.reshape(pairs, (2,))
        lower, upper = pair[0], pair[1]
    else:
        raise ValueError(
            f"bounds has shape {pairs.shape}: expected one (lower, upper) pair, "
            f"or one for each variable, in shape ({columns}, 2)"
        )
    return xp.where(xp.isnan(lower), -math.inf, lower), xp.where(xp.isnan(upper), math.inf, upper)
