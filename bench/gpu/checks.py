"""Short checks of what only a real card can show. Each returns its finding, or raises an error."""

import io
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import numpy as np

import gpuipm
from bench import applications, generated, public
from bench.gpu.machine import ORDER, best_seconds, running, scaled
from gpuipm import cli
from gpuipm.arrays import Array, Floats
from gpuipm.backends.base import Backend

HEADING = "## Checks\n\n| check | finding |\n|---|---|"
# The square of this order is beyond 2^31.
HUGE_ORDER = 47_000
# Members and their order, about where the batched routines should begin to win.
STACKS = ((4, 1000), (16, 1000), (8, 2000), (32, 2000))


def jobs(scale: float, data: Path | None) -> Iterator[tuple[str, Callable[[float], str]]]:
    checks: dict[str, Callable[[], str]] = {
        "a dense model": _dense_model,
        "`gpuipm solve` of a sparse model": partial(_sparse_model, data),
        "a product, with NaN in the pool": _product_over_nan,
        "Cholesky beyond 32-bit indices": partial(_huge_cholesky, scale),
        "ways to factor and solve": partial(_cholesky_times, scale),
        "batched routines against a loop": partial(_stack_times, scale),
        "a tensor of PyTorch": partial(_foreign_array, "torch"),
        "an array of JAX": partial(_foreign_array, "jax"),
    }
    return ((title, partial(_untimed, check)) for title, check in checks.items())


def _untimed(check: Callable[[], str], _seconds: float) -> str:
    return check()


def _dense_model() -> str:
    c, A, b, values = generated.planted_batch(1, 100, 300)
    result = gpuipm.solve(gpuipm.Problem.standard(c[0], A[0], b[0]), backend="cupy")
    np.testing.assert_equal(str(result.status), "optimal")
    np.testing.assert_allclose(result.objective, values[0], rtol=1e-6)
    return f"optimal after {result.iterations} iterations"


def _sparse_model(data: Path | None) -> str:
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()) as printed:
        if (path := public.find(data, "qap15")) is None:
            gpuipm.write(applications.commodities(0.05), path := Path(folder, "commodities.mps"))
        code = cli.main(["solve", str(path), "--backend", "cupy"])
    np.testing.assert_equal(code, 0, err_msg=printed.getvalue()[-300:])
    return f"{path.name} ends optimal"


def _product_over_nan() -> str:
    A = applications.grid(100, 2)
    x = np.random.default_rng(0).random(A.shape[1])
    with running() as gpu:
        matrix, on_device = gpu.sparse_matrix(A), gpu.to_device(x)
        matrix.matvec(on_device * np.nan)  # whose result goes back to the pool
        np.testing.assert_allclose(matrix.matvec(on_device).get(), A @ x, atol=1e-12)
    return "right"


def _huge_cholesky(scale: float) -> str:
    from gpuipm.backends.cupy.memory import free_bytes

    (order,) = scaled(scale, HUGE_ORDER)
    with running() as gpu:
        if free_bytes() < 9 * order**2:
            return "skipped: the device is too small"
        M, x, b = _definite_system(gpu, order)
        error = abs(_factored(M).solve(gpu.to_device(b)).get() - x).max()
    np.testing.assert_array_less(error, 1e-8)
    return f"order {order:,} solves with an error of {error:.0e}"


def _cholesky_times(scale: float) -> str:
    from gpuipm.backends.cupy import cholesky, top

    (order,), upper = scaled(scale, ORDER), import_module("cupy").cuda.cublas.CUBLAS_FILL_MODE_UPPER
    with running() as gpu:
        M, _, b = _definite_system(gpu, order)
        factor, rhs = _factored(M.copy()), gpu.to_device(b)
        times = {"potrf, lower": best_seconds(gpu, lambda: _factored(M.copy()))}
        with mock.patch.object(cholesky, "LOWER", upper):
            times["upper"] = best_seconds(gpu, lambda: _factored(M.copy()))
        times["in blocks"] = best_seconds(gpu, lambda: _factored(M.copy(), top.BLOCK_WIDTH))
        times["potrs"] = best_seconds(gpu, lambda: factor.solve(rhs.copy()))
        with mock.patch.object(cholesky, "MOST_ENTRIES", 0):
            times["two trsm"] = best_seconds(gpu, lambda: factor.solve(rhs.copy()))
    return f"order {order:,}, in ms: " + ", ".join(f"{k} {1e3 * t:.2f}" for k, t in times.items())


def _stack_times(scale: float) -> str:
    from gpuipm.backends.cupy import cholesky

    def seconds(gpu: Backend, stack: Array, is_batched: bool) -> float:
        with mock.patch.object(cholesky, "are_batched", return_value=is_batched):
            return best_seconds(gpu, lambda: _factored(stack.copy()).solve(stack[:, 0].copy()))

    findings = []
    with running() as gpu:
        for members, full_order in STACKS:
            (order,) = scaled(scale, full_order)
            stack = gpu.xp.stack([_definite_system(gpu, order)[0]] * members)
            batched, loop = (1e3 * seconds(gpu, stack, each) for each in (True, False))
            findings.append(f"{members} of order {order:,}: {batched:.1f} against {loop:.1f} ms")
    return "; ".join(findings)


def _foreign_array(library: str) -> str:
    """Such an array on the device must be solved there."""
    if find_spec(library) is None:
        return f"skipped: {library} is not installed"
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # or JAX takes most of the device
    module, entries = import_module(library), [[1.0, 2.0]]
    if not (
        module.cuda.is_available() if library == "torch" else module.default_backend() == "gpu"
    ):
        return f"skipped: {library} sees no GPU"
    A = module.tensor(entries, device="cuda") if library == "torch" else module.numpy.array(entries)
    result = gpuipm.solve(gpuipm.Problem(1.0, A, row_lower=1.0))
    np.testing.assert_equal((str(result.status), result.backend), ("optimal", "cupy"))
    np.testing.assert_allclose(result.objective, 0.5, rtol=1e-6)
    return "solved on its device"


def _definite_system(gpu: Backend, order: int) -> tuple[Array, Floats, Floats]:
    """``M = u u' + diag(d)`` on the device; and on the host, x and ``M x``."""
    from gpuipm.backends.cupy.cholesky import diagonal_of

    u, d, x = np.random.default_rng(0).uniform(1, 2, (3, order))
    M = gpu.to_device(u)[:, None] * gpu.to_device(u)
    diagonal = diagonal_of(M)
    diagonal += gpu.to_device(d * order)
    return M, x, u * (u @ x) + d * order * x


def _factored(M: Array, *width: int) -> Array:
    """A `BlockCholesky` in M's place. As for a sparse factor's top, each status is read."""
    from gpuipm.backends.cupy.cholesky import BlockCholesky

    cholesky = BlockCholesky(M, M.shape[-1])
    for span in cholesky.blocks(*width):
        np.testing.assert_equal(cholesky.potrf(span).get(), 0)
    return cholesky
