import functools
import importlib
import os
from pathlib import Path

import pytest

import gpuipm
from gpuipm import backends
from gpuipm.backends.numpy.kernel_sets import INTERIOR, VERTEX, KernelSet
from gpuipm.cli.compile import compile_all
from gpuipm.driver import cache_pool
from gpuipm.vertex import kernels
from tests.support import absent

pytest.register_assert_rewrite("tests.support.checks", "tests.support.vertices")

absent.install_placeholders()

from tests.support import standins, strict  # noqa: E402

# "standin" is the CuPy back end on stand-ins for CuPy alone, "cudss" on those for cuDSS too, and
# "cupy" on a device.
# "plain" is the NumPy back end before its kernels are compiled.
TEST_BACKENDS = os.environ.get("GPUIPM_TEST_BACKENDS", "numpy,strict").split(",")


def pytest_sessionstart(session):
    # A user's default must not decide where the tests run.
    os.environ.pop(backends.DEFAULT_VARIABLE, None)
    if unknown := set(TEST_BACKENDS) - {"numpy", "plain", "strict", "standin", "cudss", "cupy"}:
        raise pytest.UsageError(f"GPUIPM_TEST_BACKENDS names no back end with {sorted(unknown)}")
    if "cupy" in TEST_BACKENDS:
        try:
            backends.BACKENDS["cupy"](None)
        except gpuipm.BackendError as error:
            pytest.exit(f"these tests need a GPU: {error}", pytest.ExitCode.TESTS_FAILED)
    # Once, before any worker starts, so that no test depends on what others have compiled.
    if not hasattr(session.config, "workerinput") and not (INTERIOR.is_built and VERTEX.is_built):
        compile_all()


@pytest.fixture(autouse=True)
def _no_earlier_batches(monkeypatch):
    monkeypatch.setattr(cache_pool.OF_SMALL_BATCHES, "_idle", [])


@pytest.fixture
def uncompiled(monkeypatch):
    """The CPU back end as it is with an empty cache, however long it takes."""
    monkeypatch.setattr(KernelSet, "is_built", False)
    monkeypatch.setattr(KernelSet, "is_used_for", lambda *_: False)
    monkeypatch.setattr(KernelSet, "spend", lambda *_: None)
    monkeypatch.setattr(INTERIOR, "seconds", 1e9)
    monkeypatch.setattr(INTERIOR, "spent", 0.0)
    monkeypatch.setattr(kernels, "_loaded", {})


@pytest.fixture
def plain_backend(uncompiled):
    return "numpy"


@pytest.fixture(scope="session")
def lp_data():
    """The folder of public models, which are not part of the repository."""
    folder = os.environ.get("GPUIPM_LP_DATA")
    if not folder:
        pytest.skip("GPUIPM_LP_DATA does not name the folder of public models")
    return Path(folder)


@pytest.fixture
def without_last_resort(monkeypatch):
    """A failure of the interior method stands, since the simplex method is not tried."""
    monkeypatch.setattr("gpuipm.driver.chunks.is_final", lambda *_: False)


@pytest.fixture
def strict_backend(monkeypatch):
    if strict.NAME in absent.ABSENT:
        pytest.skip(f"{strict.NAME} is not installed")
    monkeypatch.setitem(backends.BACKENDS, strict.NAME, strict.StrictBackend)
    return strict.NAME


@pytest.fixture
def machine(monkeypatch):
    """Stand-ins for CuPy and nvmath, on a `Machine` that the test can inspect and sabotage."""
    with standins.installed() as machine:
        yield machine
        monkeypatch.undo()  # or it would put a hidden stand-in back after they are gone
    assert not machine.solvers, "a DirectSolver was never freed"


@pytest.fixture
def standin_backend(machine):
    """CuPy alone."""
    standins.remove_nvmath()
    return "cupy"


@pytest.fixture
def cudss_backend(machine):
    return "cupy"


@pytest.fixture
def cupy(request):
    """The module ``cupy``: the real one when testing on a device, and else its stand-in."""
    if "cupy" not in TEST_BACKENDS:
        request.getfixturevalue("machine")
    return importlib.import_module("cupy")


@pytest.fixture(params=TEST_BACKENDS)
def backend(request):
    """The name of each back end that the solver's tests run on."""
    if request.param in ("numpy", "cupy"):
        return request.param
    return request.getfixturevalue(f"{request.param}_backend")


@pytest.fixture
def solve(backend):
    return functools.partial(gpuipm.solve, backend=backend)
