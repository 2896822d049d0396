"""A linear program, checked on construction."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, issparse

from gpuipm import backends
from gpuipm.arrays import Array, device_of, is_sparse, namespace_of
from gpuipm.model import checks, labels
from gpuipm.model.data import AXES, Data
from gpuipm.model.matrix import SparseConstraints
from gpuipm.model.model import Model
from gpuipm.model.names import LazyNames, Names
from gpuipm.model.precision import epsilons_of


class Origin(NamedTuple):
    """What a problem knows of its arguments, and ``dataclasses.replace`` hands on to a variant."""

    arrays: Mapping[str, Array] = {}  # its own, by name. A variant may share the matrix.
    epsilons: Mapping[str, float] = {}  # of the arguments that those were made of

    def of(self, given: Mapping[str, Any], checked: Mapping[str, Array]) -> "Origin":
        """For a problem with these arguments. One that is not among the arrays has a new dtype."""
        replaced = {name for name, own in self.arrays.items() if given.get(name, own) is not own}
        kept = {name: eps for name, eps in self.epsilons.items() if name not in replaced}
        arrays = {name: checked[name] for name in ("A", *AXES) if name in checked}
        return Origin({**self.arrays, **arrays}, kept | epsilons_of(given))


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Minimise or maximise ``c'x + offset``
    subject to ``row_lower <= A x <= row_upper`` and ``lower <= x <= upper``.

    ``A`` is a nested list, a dense array or a sparse matrix; a sparse one is kept as CSR.
    Scalars broadcast, and bounds of 1e20 and beyond are infinite. The attributes hold the
    arguments as float64 arrays on the device of ``A``. They are copies, but for a read-only ``A``.
    ``dataclasses.replace`` makes a variant of a problem.

    The labels of pandas arguments are the default names. Entries are matched by position, with a
    warning if their labels differ.
    """

    c: Array
    A: Array
    _: KW_ONLY
    row_lower: Array = -math.inf
    row_upper: Array = math.inf
    lower: Array = 0.0
    upper: Array = math.inf
    offset: float = 0.0
    maximize: bool = False
    row_names: Sequence[str] | None = None
    col_names: Sequence[str] | None = None
    _origin: Origin = Origin()  # noqa: RUF009  (immutable)

    def __post_init__(self) -> None:
        with device_of(self.A):
            self._check()

    def _check(self) -> None:
        A = own_matrix(self.A, self._origin)
        checked = {
            "A": A,
            "c": checks.checked_vector("c", self.c, A, axis=1),
            "row_lower": checks.checked_bounds("row_lower", self.row_lower, A, axis=0),
            "row_upper": checks.checked_bounds("row_upper", self.row_upper, A, axis=0),
            "lower": checks.checked_bounds("lower", self.lower, A, axis=1),
            "upper": checks.checked_bounds("upper", self.upper, A, axis=1),
            "offset": checks.checked_number("offset", self.offset),
            "maximize": checks.checked_flag("maximize", self.maximize),
        }
        checked["_origin"] = self._origin.of(vars(self), checked)
        for axis, field in enumerate(labels.NAME_FIELDS):
            given = checked_names(field, getattr(self, field), A.shape[axis])
            vectors = labels.vectors_along(axis, vars(self))
            checked[field] = labels.names_of_axis(axis, {"A": self.A}, vectors, given)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def standard(cls, c: Array, A: Array, b: Array) -> Self:
        """The paper's form: minimise ``c'x`` subject to ``A x = b`` and ``x >= 0``."""
        with device_of(A):
            matrix = checks.checked_matrix("A", A)
            rhs = checks.checked_vector("b", b, matrix, axis=0)
            costs = checks.checked_vector("c", c, matrix, axis=1)
        rows = labels.names_of_axis(0, {"A": A}, {"b": b}, None)
        columns = labels.names_of_axis(1, {"A": A}, {"c": c}, None)
        origin = Origin(epsilons=epsilons_of({"A": A, "row_lower": b, "row_upper": b}))
        sides = {"row_lower": rhs, "row_upper": rhs}
        return cls(costs, matrix, **sides, row_names=rows, col_names=columns, _origin=origin)

    def __repr__(self) -> str:
        return f"<Problem: {describe(self)}>"


def own_matrix(given: Any, origin: Origin) -> Array:
    """The checked matrix, in memory that the caller cannot change."""
    A = checks.checked_matrix("A", given)
    is_read_only = isinstance(A, np.ndarray) and A.flags.owndata and not A.flags.writeable
    if is_sparse(A) or is_read_only or given is origin.arrays.get("A"):
        return A
    with device_of(A):
        return A * 1.0


def data_of(problem: Problem) -> Data:
    vectors = tuple(getattr(problem, name) for name in AXES)
    names, epsilons = Names(problem.col_names, problem.row_names), problem._origin.epsilons
    return Data(problem.A, vectors, problem.maximize, problem.offset, names, epsilons=epsilons)


def checked_names(field: str, names: Any, count: int) -> Sequence[str] | None:
    is_lazy = isinstance(names, LazyNames) and len(names) == count
    return names if is_lazy else checks.checked_names(field, names, count)


def rechecked(problem: Problem) -> Problem:
    """The problem, checked anew if its arrays may have been given odd values in place."""
    if isinstance(problem.c, np.ndarray):
        entries = problem.A.data if is_sparse(problem.A) else problem.A
        sides = (problem.lower, problem.upper, problem.row_lower, problem.row_upper)
        sizes = np.abs(np.concatenate(sides))
        is_intact = (
            np.isfinite(problem.c).all()
            and np.isfinite(entries).all()
            and (entries.all() or not is_sparse(problem.A))
            and ((sizes < checks.INFINITE_BOUND) | (sizes == np.inf)).all()
        )
        if is_intact:
            return problem
    return replace(problem)


def sparse_on_host(problem: Problem) -> Problem:
    """The same problem in NumPy arrays, with A as CSR."""
    if issparse(problem.A):
        return problem
    parts = {name: backends.on_host(getattr(problem, name)) for name in AXES}
    origin = Origin(epsilons=problem._origin.epsilons)
    return replace(problem, A=csr_array(backends.on_host(problem.A)), **parts, _origin=origin)


def minimisation(problem: Problem) -> Model:
    """The model of a problem that is `sparse_on_host`."""
    sense = -1.0 if problem.maximize else 1.0
    bounds = (problem.row_lower, problem.row_upper, problem.lower, problem.upper)
    return Model(sense * problem.c, SparseConstraints(problem.A), *bounds, sense * problem.offset)


def describe(problem: Problem) -> str:
    """The sense and size of a problem, in one line."""
    A = problem.A
    xp, _ = namespace_of(A)
    with device_of(A):
        nonzeros = A.nnz if is_sparse(A) else int(xp.count_nonzero(A))
    sense = "maximise" if problem.maximize else "minimise"
    return f"{sense}, {A.shape[0]:,} rows, {A.shape[1]:,} columns, {nonzeros:,} nonzeros"
