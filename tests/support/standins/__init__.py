"""Stand-ins for cupy, cupyx and nvmath, on which the real CuPy back end runs without a GPU.

They compute with NumPy and SciPy, and refuse or spoil whatever the real libraries may. The real
array-api-compat runs on top of them.
"""

import contextlib
import os
import sys
import tempfile
from importlib import import_module
from unittest import mock

from tests.support.standins import blas, cudss, cusparse, dense, raw, runtime, sparse
from tests.support.standins.machine import MACHINE, modules_of

# These hold on to the libraries that they were imported with, so they are swapped with them.
_SWAPPED = ("cuda", "cupy", "cupyx", "nvmath", "array_api_compat.cupy", "gpuipm.backends.cupy")
_PARTS = (runtime, dense, blas, raw, sparse, cusparse, cudss)
NAMES = {name: value for part in _PARTS for name, value in part.NAMES.items()}
_modules = modules_of(NAMES)


@contextlib.contextmanager
def installed():
    """Within this, importing the libraries gives the stand-ins. Yields a fresh `Machine`."""
    MACHINE.reset()
    outside = _swap(_modules)
    try:
        # The folder is for CuPy's cache and cuDSS's libraries.
        with tempfile.TemporaryDirectory() as MACHINE.folder:  # noqa: SIM117
            with mock.patch.dict(os.environ, CUPY_CACHE_DIR=MACHINE.folder):
                yield MACHINE
    finally:
        _modules.update({name: module for name, module in _swap(outside).items() if module})


def remove_nvmath():
    """Within `installed`: from now on there is only CuPy, and importing nvmath fails."""
    sys.modules.update({name: None for name in sys.modules if name.split(".")[0] == "nvmath"})


def _swap(incoming):
    prefixes = tuple(f"{name}." for name in _SWAPPED)
    names = [name for name in sys.modules if f"{name}.".startswith(prefixes)]
    outgoing = {name: sys.modules.pop(name) for name in names}
    sys.modules.update(incoming)
    for name in _SWAPPED:
        parent, _, child = name.rpartition(".")
        if parent:
            vars(import_module(parent)).pop(child, None)
            if name in incoming:
                setattr(sys.modules[parent], child, incoming[name])
    return outgoing
