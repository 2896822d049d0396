"""The gradients of a loss in the data of a batch."""

from typing import NamedTuple

from gpuipm.arrays import Array, Namespace


class Gradients(NamedTuple):
    """A row for each member, also for data that they share. The vectors are in `Data`'s order.

    The gradient in A is kept as factors: it is the sum of ``-y x'`` over the pairs in ``A``.
    That of the costs may stand alone.
    """

    vectors: tuple[Array, ...]
    A: tuple[tuple[Array, Array], ...]

    def plus(self, other: "Gradients") -> "Gradients":
        pairs = zip(self.vectors, other.vectors, strict=True)
        return Gradients(tuple(mine + theirs for mine, theirs in pairs), self.A + other.A)


def split_at_optimum(xp: Namespace, total: Array, duals: Array) -> tuple[Array, Array]:
    """A pair of bounds' gradient goes to the one that binds, by the duals of a minimisation.

    If the two are equal, each thus has the derivative for moving it away from the other.
    """
    return xp.where(duals > 0.0, total, 0.0), xp.where(duals > 0.0, 0.0, total)


def split_at_centre(
    xp: Namespace, total: Array, values: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """At a central point they share it as the barrier's curvatures ``mu / slack^2``.

    Equal bounds get half each: as they move apart, the point stays midway between them.
    """
    ratio = (values - lower) / (upper - values)
    share = xp.where((lower < upper) & ~xp.isnan(ratio), 1.0 / (1.0 + ratio * ratio), 0.5)
    return share * total, (1.0 - share) * total
