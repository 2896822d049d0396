"""Turn the errors of the CUDA libraries into BackendError."""

from collections.abc import Iterator
from contextlib import contextmanager

from gpuipm.errors import BackendError

# Their error classes have no common base but Exception, so they are known by their package.
CUDA_PACKAGES = ("cuda", "cupy", "cupy_backends", "cupyx", "nvmath")


class DeviceMemoryError(MemoryError):
    """A factor does not fit. Unless the solve can do without it, this becomes a BackendError."""


@contextmanager
def reported(device_name: str) -> Iterator[None]:
    """Other errors, such as a callback's or the host's lack of memory, pass unchanged."""
    try:
        yield
    except Exception as error:
        is_from_cuda = type(error).__module__.partition(".")[0] in CUDA_PACKAGES
        if not (is_from_cuda or isinstance(error, DeviceMemoryError)):
            raise
        if isinstance(error, MemoryError):
            # CuPy's message has the size that was asked for.
            advice = "free some of its memory, or use backend='numpy'"
            cause = f"ran out of memory ({str(error).rstrip('.')}); {advice}"
        else:
            cause = f"failed with {type(error).__name__}: {error}"
        raise BackendError(f"the GPU ({device_name}) {cause}") from error
