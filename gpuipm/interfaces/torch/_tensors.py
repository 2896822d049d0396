"""From the tensors of a call to the solver's arrays, and back."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import torch
from scipy.sparse import coo_array

from gpuipm import backends
from gpuipm.arrays import Array, device_of, is_sparse, namespace_of
from gpuipm.backends.dlpack import adopted
from gpuipm.model import checks
from gpuipm.model.data import AXES
from gpuipm.model.precision import epsilons_of
from gpuipm.options import Options

NAMES = ("A", *AXES)
PLAIN_FLOATS = (torch.float32, torch.float64)


class Arguments:
    """``inputs`` are A, or a sparse tensor's values at ``entries``, and then the vectors.

    The solver's arrays are on the GPU for a dense A with CUDA tensors. All others are on the host,
    where a sparse model is scaled and verified in any case.
    """

    def __init__(self, A: Any, vectors: tuple[Any, ...]) -> None:
        given = dict(zip(NAMES, (checks.unframed(A), *vectors), strict=True))
        tensors = {name: value for name, value in given.items() if torch.is_tensor(value)}
        self.device, self.dtype = _common_device(tensors), _common_dtype(tensors)
        self.entries: torch.Tensor | None = None
        if "A" in tensors and A.layout != torch.strided:
            self._shape, (self.entries, given["A"]) = tuple(A.shape), _entries_of(A)
        is_dense = self.entries is None and not is_sparse(given["A"])
        self._is_on_gpu = self.device.type == "cuda" and is_dense
        self.inputs, self.epsilons = tuple(given.values()), epsilons_of(given)
        learnt = (name for name, tensor in tensors.items() if tensor.requires_grad)
        self.learns_costs_only = set(learnt) <= {"c"}

    def arrays(self) -> tuple[Array, list[Array]]:
        """The matrix and the vectors, still to be checked."""
        A, *vectors = map(self.array, NAMES, self.inputs)
        if self.entries is not None:
            values = checks.real_array("A", A, *namespace_of(A))
            A = coo_array((values, tuple(self.entries.cpu().numpy())), shape=self._shape)
        elif is_sparse(A):
            A = backends.on_host(A)
        elif self._is_on_gpu and not torch.is_tensor(self.inputs[0]):
            gpu = backends.BACKENDS["cupy"](self.device.index)
            with gpu.device:
                A = checks.real_array("A", A, gpu.xp, gpu.device)
        return A, vectors

    def array(self, name: str, value: Any) -> Array:
        """On the tensor's own memory, if that is where the solver works."""
        if isinstance(value, list | tuple) and any(map(torch.is_tensor, value)):
            raise TypeError(f"{name} is a list with tensors in it; join them with torch.stack")
        if not torch.is_tensor(value):
            return value
        if value.layout != torch.strided:
            raise TypeError(f"{name} must be dense; call .to_dense() on it")
        if value.is_cpu and value.dtype in PLAIN_FLOATS and not self._is_on_gpu:
            return value.numpy(force=True)  # with fewer calls than DLPack
        return adopted(name, value.detach() if self._is_on_gpu else value.detach().cpu())

    def placed(self, options: Options) -> Options:
        """A sparse model on a GPU is solved there, and an earlier result's tensors are arrays."""
        if self.device.type == "cuda" and backends.resolved(options.backend) == "auto":
            options = replace(options, backend=f"cupy:{self.device.index}")
        if isinstance(start := options.start, str):
            return options
        vectors = {name: getattr(start, name) for name in ("x", "row_duals")}
        vectors = {
            name: self.array("start", vector.double()) if torch.is_tensor(vector) else vector
            for name, vector in vectors.items()
        }
        return replace(options, start=replace(start, **vectors))

    def returned(self, array: Array) -> torch.Tensor:
        """A copy, so that a change in place cannot reach the backward pass."""
        if isinstance(array, np.ndarray):  # NumPy's copy takes a fraction of the calls
            return converted(torch.from_numpy(array.copy()), self.device, self.dtype)
        return tensor_of(array).to(self.device, self.dtype, copy=True)

    def wait_for_copies(self) -> None:
        """CuPy reuses a freed array at once, though PyTorch's stream may have yet to read it."""
        if self.device.type == "cuda":
            torch.cuda.current_stream(self.device).synchronize()


def tensor_of(array: Array) -> torch.Tensor:
    """On the same memory. PyTorch's stream waits for CuPy's on the current device, and no other."""
    if isinstance(array, np.ndarray):
        return torch.from_numpy(array)
    with device_of(array):
        return torch.from_dlpack(array)


def converted(tensor: torch.Tensor, device: torch.device, dtype: torch.dtype) -> torch.Tensor:
    is_ready = tensor.dtype == dtype and tensor.device == device
    return tensor if is_ready else tensor.to(device, dtype)


def _common_device(tensors: dict[str, torch.Tensor]) -> torch.device:
    """As in PyTorch, a single number on the CPU goes with any device."""
    devices = {name: each.device for name, each in tensors.items() if each.ndim or not each.is_cpu}
    if len(set(devices.values())) > 1:
        listed = ", ".join(f"{name} is on {device}" for name, device in devices.items())
        raise ValueError(f"the tensors must be on one device, but {listed}")
    return next(iter(devices.values()), torch.device("cpu"))


def _common_dtype(tensors: dict[str, torch.Tensor]) -> torch.dtype:
    """As in PyTorch, a single number counts only if no other tensor holds floats."""
    floats = [each for each in tensors.values() if each.is_floating_point()]
    dtypes = [each.dtype for each in floats if each.ndim] or [each.dtype for each in floats]
    return reduce(torch.promote_types, dtypes or [torch.float64])


def _entries_of(A: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """The rows and columns of its stored entries, and their values, by differentiable steps."""
    if A.ndim != 2 or A.dense_dim():
        raise ValueError(
            f"a sparse A must have two dimensions, both sparse, but has shape {tuple(A.shape)}; "
            "a stack of matrices must be dense"
        )
    if A.requires_grad and A.layout not in (torch.sparse_coo, torch.sparse_csr):
        raise TypeError(f"A needs a gradient, so it must be COO or CSR, not {A.layout}")
    A = A.to_sparse_coo().coalesce()
    return A.indices(), A.values()
