"""Factor only the bottom of the tree, and leave the Schur complement of its top to the caller.

    M = [ L11  0 ] [ D  0 ] [ L11'  L21' ]        S = M22 - L21 D L21'
        [ L21  I ] [ 0  S ] [ 0     I    ]

The top's panels are assembled and get the updates of the others, so they hold the entries of S.
"""

from dataclasses import replace

import numpy as np

from gpuipm.arrays import Mask
from gpuipm.backends.numpy.sparse.ldl import SparseSymbolicFactor
from gpuipm.backends.numpy.sparse.subtrees import subtrees_below
from gpuipm.backends.numpy.sparse.symbolic import Updates


def without_top(factor: SparseSymbolicFactor, is_top: Mask) -> SparseSymbolicFactor:
    """``is_top`` marks panels, each with all its ancestors. Their values are stored last.

    Between the two sweeps of a solve, the caller solves with S in ``subtrees.top_rows``.
    """
    panels, (starts, steps) = factor.layout.panels.copy(), factor.updates
    stored = np.argsort(is_top, kind="stable")
    sizes = factor.layout.sizes[stored]
    panels["values"][stored] = np.cumsum(sizes) - sizes
    layout, is_kept = factor.layout._replace(panels=panels), ~is_top[steps["source"]]
    return replace(
        factor,
        layout=layout,
        updates=Updates(np.append(0, np.cumsum(is_kept))[starts], steps[is_kept]),
        subtrees=subtrees_below(layout, is_top),
        signs=np.where(np.repeat(is_top, panels["width"]), 0.0, factor.signs),
        _schedules={},
    )
