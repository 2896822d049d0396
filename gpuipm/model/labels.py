"""The labels of pandas arguments. They become names, but entries are still matched by position."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gpuipm.model.data import AXES
from gpuipm.model.names import shortened
from gpuipm.model.warning import warn_user

# The arguments of `Problem` that name the axes of A.
NAME_FIELDS = ("row_names", "col_names")


def of_axis(
    axis: int, matrices: Mapping[str, Any], vectors: Mapping[str, Any]
) -> dict[str, tuple[str, ...]]:
    """The labels of the rows (axis 0) or columns (axis 1), from each argument that has some."""
    kind = ("index", "columns")[axis]
    along = {f"{name}.{kind}": (matrix, axis - 2) for name, matrix in matrices.items()}
    along |= {name: (vector, -1) for name, vector in vectors.items()}
    return {
        name: _as_text(value.axes[own])
        for name, (value, own) in along.items()
        if _is_labelled(value, own)
    }


def agreed(labels: Mapping[str, Sequence[str]]) -> Sequence[str] | None:
    """The first labels, with a warning for others that differ. All must have one length."""
    if not labels:
        return None
    (source, first), *others = labels.items()
    for other, theirs in others:
        _warn_if_different(other, theirs, source, first)
    return first


def names_of_axis(
    axis: int, matrices: Mapping[str, Any], vectors: Mapping[str, Any], given: Sequence[str] | None
) -> Sequence[str] | None:
    """The names that were given, or else the labels. The arguments' shapes must fit."""
    labels = of_axis(axis, matrices, vectors)
    if (first := agreed(labels)) is None:
        return given
    source = next(iter(labels))
    if given is not None:
        _warn_if_misplaced(source, first, NAME_FIELDS[axis], given)
        return given
    positions = _as_text(range(len(first)))
    if first == positions or set(first) != set(positions):
        return first
    # Sorting a table without labels leaves its old positions as labels, which are no names.
    plain = [name for name, value in vectors.items() if _is_pandas(value) and name not in labels]
    if others := plain + ["the matrix"] * (source in vectors):
        _warn_if_different(source, first, others[0], positions)
    return None


def compare_in_batch(A: Any, vectors: Sequence[Any]) -> None:
    """For vectors in the order of `AXES`. The index of a DataFrame among them labels members."""
    if not any(map(_is_pandas, (A, *vectors))):
        return
    given = dict(zip(AXES, vectors, strict=True))
    frames = {name: value for name, value in given.items() if is_frame(value)}
    agreed(of_axis(0, frames, {}))
    # A single column holds a scalar for each member, whatever it is called.
    given = {name: v for name, v in given.items() if name not in frames or v.shape[1] > 1}
    for axis in (0, 1):
        names_of_axis(axis, {"A": A}, vectors_along(axis, given), None)


def vectors_along(axis: int, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Those of these arguments of `Problem` that have an entry for each row, or each column."""
    return {name: value for name, value in arguments.items() if AXES.get(name) == axis}


def _warn_if_misplaced(name: str, labels: Sequence[str], other: str, names: Sequence[str]) -> None:
    """Names may replace labels. But a label that is among them belongs in that name's place."""
    known = set(names)
    if any(label != own and label in known for label, own in zip(labels, names, strict=True)):
        _warn_if_different(name, labels, other, names)


def is_frame(value: Any) -> bool:
    return _is_pandas(value) and value.ndim == 2


def _is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def _is_labelled(value: Any, axis: int) -> bool:
    """An index that only counts from 0 is what pandas gives to data without labels."""
    if not _is_pandas(value):
        return False
    index = value.axes[axis]
    return not (index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))))


def _as_text(labels: Iterable[Any]) -> tuple[str, ...]:
    """The levels of a MultiIndex are joined by commas."""
    return tuple(
        ",".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in labels
    )


def _warn_if_different(name: str, labels: Sequence[str], other: str, theirs: Sequence[str]) -> None:
    for position, (found, wanted) in enumerate(zip(labels, theirs, strict=True)):
        if found != wanted:
            warn_user(
                f"{name} has the label '{shortened(found)}' at position {position}, where {other} "
                f"has '{shortened(wanted)}'. Entries are matched by position, not by label: "
                "align them with .reindex(), or drop the labels with .to_numpy()."
            )
            return
