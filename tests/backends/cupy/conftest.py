import pytest

from gpuipm import backends
from gpuipm.backends.cupy import libraries
from tests.support.sparse_paths import OWN_PATHS, forced_top


@pytest.fixture
def gpu(cupy):
    backend = backends.BACKENDS["cupy"](None)
    with backend.running(None, 0.0):
        yield backend


@pytest.fixture(params=OWN_PATHS)
def own_path(request, cupy):
    """Each way to factor a sparse matrix with CuPy alone."""
    with forced_top(OWN_PATHS[request.param]):
        yield request.param


@pytest.fixture(params=[*OWN_PATHS, "cudss"])
def sparse_path(request, cupy):
    """Those, and cuDSS."""
    if request.param in OWN_PATHS:
        with forced_top(OWN_PATHS[request.param]):
            yield request.param
    elif libraries.has_cudss():
        yield request.param
    else:
        pytest.skip("cuDSS is not installed")
