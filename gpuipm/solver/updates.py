"""A problem with some of its arguments replaced. What stays is not checked again."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import fields
from typing import Any

from gpuipm.arrays import Array, device_of
from gpuipm.model import checks, labels
from gpuipm.model.data import AXES
from gpuipm.problem import Problem, checked_names, own_matrix


def updated(problem: Problem, changes: Mapping[str, Any]) -> Problem:
    known = [field.name for field in fields(Problem) if field.name != "_origin"]
    for name in changes.keys() - known:
        raise TypeError(f"unknown argument {name!r}; known are {', '.join(known)}")
    new = copy(problem)
    with device_of(A := changes.get("A", problem.A)):
        A = own_matrix(A, problem._origin) if "A" in changes else A
        checked = {"A": A, **_vectors(problem, A, changes)}
    checked["_origin"] = problem._origin.of(changes, checked)
    for name, check in (("offset", checks.checked_number), ("maximize", checks.checked_flag)):
        if name in changes:
            checked[name] = check(name, changes[name])
    for axis, field in enumerate(labels.NAME_FIELDS):
        checked[field] = _names(axis, getattr(problem, field), A.shape[axis], changes)
    vars(new).update(checked)
    return new


def _vectors(problem: Problem, A: Array, changes: Mapping[str, Any]) -> dict[str, Array]:
    """A new matrix may have another shape or device, so that all must be fitted to it."""
    vectors = {}
    for name, axis in AXES.items():
        if name in changes or "A" in changes:
            check = checks.checked_vector if name == "c" else checks.checked_bounds
            vectors[name] = check(name, changes.get(name, getattr(problem, name)), A, axis)
    return vectors


def _names(
    axis: int, old: Sequence[str] | None, count: int, changes: Mapping[str, Any]
) -> Sequence[str] | None:
    """The old names stay while they fit, and new labels are compared with them."""
    field = labels.NAME_FIELDS[axis]
    matrices, vectors = {"A": changes.get("A")}, labels.vectors_along(axis, changes)
    if field in changes or old is None:
        given = checked_names(field, changes.get(field), count)
        return labels.names_of_axis(axis, matrices, vectors, given)
    found = labels.of_axis(axis, matrices, vectors)
    if len(old) == count:
        return labels.agreed({f"problem.{field}": old, **found})
    return labels.agreed(found) or checked_names(field, old, count)
