"""cuDSS's handles: one for each thread and device, made on first use."""

import threading

import cupy
from nvmath.bindings import cudss

from gpuipm.backends.cupy import libraries
from gpuipm.backends.cupy.memory import owned

_of_thread = threading.local()


class Handle:
    """Keep this object for as long as anything that was made with it."""

    def __init__(self) -> None:
        self._handle = owned(self, cudss.create(), cudss.destroy)
        if layer := libraries.threading_layer().path:
            cudss.set_threading_layer(self._handle, layer)

    @staticmethod
    def current() -> "Handle":
        of_devices: dict[int, Handle] = vars(_of_thread).setdefault("handles", {})
        if (device := cupy.cuda.Device().id) not in of_devices:
            of_devices[device] = Handle()
        return of_devices[device]

    def on_stream(self) -> int:
        """The handle, set to CuPy's current stream."""
        cudss.set_stream(self._handle, cupy.cuda.get_current_stream().ptr)
        return self._handle
