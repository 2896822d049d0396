"""Vectors on a device, for one problem or for a batch of them."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from gpuipm.arrays import Array, Floats, Indices, Namespace

Formula: TypeAlias = Callable[..., Any]
Function = TypeVar("Function", bound=Formula)
LIBRARY_CALLS: set[Formula] = set()


def fused(formula: Function) -> Function:
    """Let the back end run this function as a few passes over memory, if that is faster.

    Its first argument is a `Space`, or has one as ``space``. It changes nothing, and reads no value
    of an array on the host. It returns arrays, or tuples of them.
    """

    @wraps(formula)
    def run(*arguments: Any) -> Any:
        owner = arguments[0]
        return (owner if isinstance(owner, Space) else owner.space).evaluate(formula, arguments)

    return cast(Function, run)


def library_call(method: Function) -> Function:
    """A fused formula calls this method between its passes. It makes a vector from vectors."""
    LIBRARY_CALLS.add(method)
    return method


class Space:
    """Reductions along the last axis, in the array API. A back end may have faster ones.

    Each gives a *scalar*: one number for each member, shaped to broadcast against its vectors.
    That is (members, 1) in a batch, and () for a single problem.
    """

    def __init__(
        self, xp: Namespace, device: Any, to_host: Callable[[Array], Array], members: int | None
    ) -> None:
        self.xp = xp
        self._device, self._to_host = device, to_host
        self._batched = members is not None
        self._scalar_shape = () if members is None else (members, 1)
        # Many arrays are cut to the same members in a row, so their numbers are uploaded once.
        self._taken: tuple[bytes, Array] | None = None

    def evaluate(self, formula: Formula, arguments: tuple[Any, ...]) -> Any:
        """For `fused`. Here each operation is a call of its own."""
        return formula(*arguments)

    def scalar(self, value: float) -> Array:
        return self.xp.full(self._scalar_shape, value, dtype=self.xp.float64, device=self._device)

    def shared(self, vector: Array) -> Array:
        """The same vector for each member, without a copy."""
        return self.xp.broadcast_to(vector, (*self._scalar_shape[:-1], vector.shape[-1]))

    def dot(self, a: Array, b: Array) -> Array:
        product = self.xp.vecdot(a, b)
        return product[..., None] if self._batched else product

    def sum(self, a: Array) -> Array:
        return self.xp.sum(a, axis=-1, keepdims=self._batched)

    def max(self, a: Array) -> Array:
        return self.xp.max(a, axis=-1, keepdims=self._batched)

    def min(self, a: Array) -> Array:
        return self.xp.min(a, axis=-1, keepdims=self._batched)

    def every(self, mask: Array) -> Array:
        return self.xp.all(mask, axis=-1, keepdims=self._batched)

    def count(self, mask: Array) -> Array:
        return self.sum(self.xp.astype(mask, self.xp.float64))

    def argmin(self, a: Array) -> Array:
        return self.xp.argmin(a, axis=-1, keepdims=True)

    def at(self, a: Array, place: Array) -> Array:
        """Each member's entry at a place from `argmin`."""
        entries = self.xp.take_along_axis(a, place, axis=-1)
        return entries if self._batched else entries[0]

    def norm(self, a: Array) -> Array:
        """The largest magnitude."""
        return self.max(abs(a))

    def mean_magnitude(self, a: Array) -> Array:
        return self.sum(abs(a)) / a.shape[-1]

    def clip(self, a: Array, low: Array, high: Array) -> Array:
        """Unlike array-api-compat's ``clip`` for CuPy, this does not wait for the device."""
        return self.xp.minimum(self.xp.maximum(a, low), high)

    def exp2(self, exponents: Array) -> Array:
        """Exactly ``2 ** exponents``, for whole numbers held as floats."""
        return 2.0**exponents

    def larger(self, a: Array, b: Array) -> Array:
        """Of two scalars; NaN if the first is."""
        return self.xp.maximum(a, b)

    def smaller(self, a: Array, b: Array) -> Array:
        """Of two scalars; NaN if the first is."""
        return self.xp.minimum(a, b)

    def choose(self, condition: Array, a: Array, b: Array) -> Array:
        """``a`` for the members that meet a scalar condition, and ``b`` for the others.

        They are arrays, or named tuples of them.
        """
        if isinstance(a, tuple):
            return type(a)(*(self.choose(condition, *pair) for pair in zip(a, b, strict=True)))
        return self.xp.where(condition, a, b)

    def flatnonzero(self, mask: Array) -> Array:
        """The places at which some member's mask is true. The host reads only their number."""
        xp = self.xp
        flags = xp.astype(xp.any(mask, axis=0) if mask.ndim == 2 else mask, xp.int64)
        return xp.argsort(-flags, stable=True)[: int(xp.sum(flags))]

    def take(self, array: Array, members: Indices) -> Array:
        """The vectors or scalars of some members, whose numbers are on the host and ascend."""
        if not self._batched or len(members) == array.shape[0]:
            return array
        return self.xp.take(array, self._uploaded(members), axis=0)

    def put(self, array: Array, members: Indices, rows: Array) -> Array:
        """``array`` with ``rows`` for those members. It may be changed in place."""
        if not self._batched or len(members) == array.shape[0]:
            return self.xp.reshape(rows, array.shape)
        sources = np.arange(array.shape[0])
        sources[members] = array.shape[0] + np.arange(len(members))
        both = self.xp.concat((array, self.xp.reshape(rows, (len(members), -1))), axis=0)
        return self.xp.take(both, self.xp.asarray(sources, device=self._device), axis=0)

    def any(self, condition: Array) -> bool:
        """Whether a scalar condition holds for some member. One read by the host."""
        return bool(self.xp.any(condition))

    def all(self, mask: Array) -> bool:
        """Whether every entry is true, for every member. One read by the host."""
        return bool(self.xp.all(mask))

    def may_hold(self, condition: Array) -> bool:
        """For skipping work that would change nothing. It may say True to save a read."""
        return self.any(condition)

    def worst(self, scalar: Array) -> float:
        """The largest value among the members, or NaN if one has it. One read by the host."""
        return float(self.xp.max(scalar))

    def read(self, *scalars: Array) -> list[Any]:
        """The scalars on the host, in one transfer: floats, or in a batch an array for each."""
        table = self._to_host(self.xp.stack(scalars))
        return list(table[..., 0] if self._batched else table.tolist())

    def table(self, *scalars: Array) -> Floats:
        """As `read`, with a row for each scalar, flags included, and a column for each member."""
        numbers = (self.xp.astype(scalar, self.xp.float64) for scalar in scalars)
        return np.reshape(self._to_host(self.xp.stack(tuple(numbers))), (len(scalars), -1))

    def _uploaded(self, members: Indices) -> Array:
        if self._taken is None or self._taken[0] != members.tobytes():
            self._taken = members.tobytes(), self.xp.asarray(members.copy(), device=self._device)
        return self._taken[1]
