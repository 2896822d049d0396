"""CuPy's real Python wrappers of syrk and potrs, with SciPy's LAPACK beneath them.

NumPy arrays get the few attributes of CuPy's that the wrappers use, and host addresses.
"""

from importlib import import_module
from types import SimpleNamespace

import numpy as np
from scipy.linalg import lapack

from tests.support.standins import blas
from tests.support.standins.array import on_host


class Array(np.ndarray):
    data = property(lambda self: SimpleNamespace(ptr=self.ctypes.data))
    _c_contiguous = property(lambda self: self.flags.c_contiguous)
    _f_contiguous = property(lambda self: self.flags.f_contiguous)


def _dpotrs(handle, uplo, n, count, a, lda, b, ldb, *_):
    b = blas.matrix_at(b, n, count, ldb)
    b[...] = lapack.dpotrs(blas.matrix_at(a, n, n, lda), b, lower=uplo == blas.LOWER)[0]


def _dpotrs_batched(handle, uplo, n, count, factors, lda, vectors, ldb, info, members):
    pairs = (on_host(each, np.int64, members).tolist() for each in (factors, vectors))
    for a, b in zip(*pairs, strict=True):
        _dpotrs(handle, uplo, n, count, a, lda, b, ldb)


def _as_array(function):
    return lambda *arguments, **keywords: function(*arguments, **keywords).view(Array)


def install(monkeypatch):
    """On the real ``cupy``."""
    for name in ("cupy.cublas", "cupyx.lapack", "cupyx.cusolver"):
        import_module(name)
    cublas, cusolver = "cupy_backends.cuda.libs.cublas", "cupy_backends.cuda.libs.cusolver"
    creators = "arange ascontiguousarray asfortranarray empty multiply sqrt stack zeros"
    replacements = {
        **blas.NAMES,
        **{f"cupy.{name}": _as_array(getattr(np, name)) for name in creators.split()},
        f"{blas.__name__}.at_address": on_host,
        "cupy._core._mat_ptrs": _as_array(
            lambda a: a.ctypes.data + a.strides[0] * np.arange(len(a))
        ),
        "cupy.linalg._util._assert_cupy_array": lambda *_: None,
        "cupy._core.ndarray": Array,
        "cupyx.cusolver.check_availability": bool,
        f"{cublas}.getPointerMode": int,
        f"{cublas}.setPointerMode": lambda *_: None,
        f"{cusolver}.dpotrs": _dpotrs,
        f"{cusolver}.dpotrsBatched": _dpotrs_batched,
    }
    for name, replacement in replacements.items():
        monkeypatch.setattr(name, replacement)
