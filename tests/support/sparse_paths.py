"""Make the CuPy back end factor a sparse matrix in a certain way, whatever that costs."""

import contextlib
from importlib import import_module
from unittest import mock

import numpy as np

# The share of the columns that the device gets.
OWN_PATHS = {"host": 0.0, "hybrid": 0.3, "device": 1.0}


@contextlib.contextmanager
def forced_top(share):
    """Without cuDSS. Even a tiny factor gets panels, so that it can be cut."""
    cut = import_module("gpuipm.backends.cupy.cut")

    def forced_cut(analysis, *_):
        ranked = cut.ranked_columns(analysis.tree)
        return cut.Cut(np.argsort(ranked) < share * len(ranked), speed_up=1.0)

    with (
        mock.patch("gpuipm.backends.cupy.analysis.best_cut", forced_cut),
        mock.patch("gpuipm.backends.cupy.libraries.has_cudss", return_value=False),
        mock.patch("gpuipm.backends.numpy.sparse.simplicial.MOST_PRODUCTS", 0),
    ):
        yield
