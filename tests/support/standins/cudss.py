"""``nvmath.bindings.cudss``, with the rules of a uniform batch. One NaN spoils every solution."""

import math
from enum import IntEnum
from types import SimpleNamespace

import numpy as np
import scipy.sparse

from tests.support.standins import ldl
from tests.support.standins.array import on_host
from tests.support.standins.cusparse import (
    OBJECTS,
    created,
    destroy,
    matrix_of,
    set_values,
    vectors_of,
)
from tests.support.standins.machine import MACHINE

CudaDataType = IntEnum("CudaDataType", {"CUDA_R_64F": 1, "CUDA_R_32I": 10, "CUDA_R_64I": 24})
Config = IntEnum(
    "ConfigParam",
    {
        "MATCHING_ALG": 3,
        "PIVOT_TYPE": 7,
        "PIVOT_EPSILON": 9,
        "HOST_NTHREADS": 14,
        "UBATCH_SIZE": 18,
    },
)
Data = IntEnum("DataParam", {"INFO": 0, "MEMORY_ESTIMATES": 13, "UBATCH_MASK": 25})
Phase = IntEnum("Phase", {"ANALYSIS": 3, "FACTORIZATION": 4, "SOLVE": 1008})
Status = IntEnum("Status", {"ALLOC_FAILED": 2, "INVALID_VALUE": 3, "EXECUTION_FAILED": 5})
ENUMS = {
    **{each.__name__: each for each in (Config, Data, Phase, Status)},
    "IndexBase": IntEnum("IndexBase", {"ZERO": 0}),
    "Layout": IntEnum("Layout", {"COL_MAJOR": 0}),
    "MatchingAlg": IntEnum("MatchingAlg", {"NONE": 0}),
    "MatrixType": IntEnum("MatrixType", {"SYMMETRIC": 1}),
    "MatrixViewType": IntEnum("MatrixViewType", {"LOWER": 1}),
    "PivotType": IntEnum("PivotType", {"PIVOT_NONE": 1}),
}


class cuDSSError(Exception):
    __module__ = "nvmath.bindings.cudss"

    def __init__(self, status):
        super().__init__(f"{Status(status).name} ({status})")
        self.status = int(status)


def use(handle):
    assert OBJECTS[handle].device == MACHINE.current, "a handle is tied to its device"


def _require(condition):
    if not condition:
        raise cuDSSError(Status.INVALID_VALUE)


def _config_dtype(name):
    return np.float64 if name == Config.PIVOT_EPSILON else np.int32


def _config_set(config, name, value, size):
    _require(size == np.dtype(_config_dtype(name)).itemsize)
    OBJECTS[config].settings[name] = on_host(value, _config_dtype(name), 1).item()


def _data_create(handle):
    data = created(handle=handle, info=0, mask=None, blocks=None, factors={}, bytes=0)
    MACHINE.solvers.add(data)
    return data


def _data_destroy(handle, data):
    assert handle in OBJECTS, "the handle must outlive its data"
    MACHINE.outside_pool -= OBJECTS[data].bytes
    MACHINE.solvers.discard(data)
    destroy(data)


def _data_set(handle, data, name, value, size):
    use(handle)
    MACHINE.launches["cudss"] += 1
    state, values = OBJECTS[data], on_host(value, np.int32, size // 4).copy()
    if name == Data.INFO:
        (state.info,) = values
    else:
        _require(state.mask is not None or not state.factors)
        state.mask = values


def _data_get(handle, data, name, value, size, written):
    state = OBJECTS[data]
    _require(state.blocks is not None and (name, size) == (Data.MEMORY_ESTIMATES, 128))
    on_host(value, np.int64, 2)[:] = _factor_bytes(state)  # for good, and at the peak


def _factor_bytes(state):
    return 8 * state.size * int(state.counts.sum())


def _execute(handle, phase, config, data, matrix, solution, rhs):
    use(handle)
    MACHINE.launches["cudss"] += 1
    settings, state = OBJECTS[config].settings, OBJECTS[data]
    assert (settings[Config.MATCHING_ALG], settings[Config.PIVOT_TYPE]) == (0, 1)
    _require(Config.HOST_NTHREADS not in settings or OBJECTS[handle].layer)
    size = settings[Config.UBATCH_SIZE]
    _require(state.mask is None or len(state.mask) == size)
    members = range(size) if state.mask is None else state.mask.nonzero()[0]
    if phase == Phase.ANALYSIS:
        return _analyse(state, matrix_of(matrix, size)[0], size)
    _require(state.blocks is not None and state.size == size)
    with np.errstate(all="ignore"):
        if phase == Phase.FACTORIZATION:
            return _factorize(state, *matrix_of(matrix, size), members, settings)
        return _solve(state, vectors_of(solution, size), vectors_of(rhs, size), members)


def _analyse(state, pattern, size):
    graph = _symmetric(pattern, np.ones(pattern.nnz))
    state.blocks, state.size = ldl.blocks_in_order(graph), size
    state.counts = np.concatenate([ldl.column_counts(graph[r][:, r]) for r in state.blocks])
    MACHINE.plans.append(pattern.shape[0])


def _factorize(state, pattern, values, members, settings):
    """The factors' memory is taken now, from what CuPy's pool has left."""
    needed = _factor_bytes(state) - state.bytes
    room = min(MACHINE.cudss_memory, MACHINE.memory - MACHINE.pooled - MACHINE.outside_pool)
    if needed > max(room, 0):
        raise cuDSSError(Status.ALLOC_FAILED)
    state.bytes, MACHINE.outside_pool = state.bytes + needed, MACHINE.outside_pool + needed
    MACHINE.note_peak()
    state.info = state.info or int(MACHINE.spoils_factors or not np.isfinite(values[members]).all())
    for member in members:
        M, least = _symmetric(pattern, values[member]), settings[Config.PIVOT_EPSILON]
        state.factors[member] = [ldl.factor(M[r][:, r].toarray(), least) for r in state.blocks]


def _solve(state, x, b, members):
    x[members] = math.nan
    for member in members:
        _require(member in state.factors)
        if not state.info and np.isfinite(b[members]).all():
            for rows, factors in zip(state.blocks, state.factors[member], strict=True):
                x[member, rows] = ldl.solve(*factors, b[member, rows])


def _symmetric(pattern, values):
    given = scipy.sparse.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)
    return (scipy.sparse.tril(given) + scipy.sparse.tril(given, -1).T).tocsr()


def _create_csr(rows, columns, nnz, starts, ends, indices, values, *types):
    offset_type, index_type, value_type, *kind = types
    assert (ends, offset_type, value_type, kind) == (0, index_type, 1, [1, 1, 0])
    index = np.int32 if index_type == CudaDataType.CUDA_R_32I else np.int64
    fields = {"starts": starts, "indices": indices, "values": values, "index": index}
    return created(shape=(rows, columns), nnz=nnz, **fields)


def _create_dn(rows, columns, ld, values, value_type, layout):
    assert (columns, ld, value_type, layout) == (1, rows, 1, 0)
    return created(length=rows, count=1, values=values)


def _get_property(property_type):
    if not MACHINE.has_cudss:
        raise RuntimeError('Failure finding "libcudss.so"')
    return (1, 0, 0)[property_type]


FUNCTIONS = {
    "config_create": lambda: created(settings={}),
    "config_set": _config_set,
    "create": lambda: created(layer=None),
    "cuDSSError": cuDSSError,
    "data_create": _data_create,
    "data_destroy": _data_destroy,
    "data_get": _data_get,
    "data_set": _data_set,
    "execute": _execute,
    "get_config_param_dtype": _config_dtype,
    "get_property": _get_property,
    "matrix_create_csr": _create_csr,
    "matrix_create_dn": _create_dn,
    "matrix_set_values": set_values,
    "set_stream": lambda handle, stream: use(handle),
    "set_threading_layer": lambda handle, path: setattr(OBJECTS[handle], "layer", path),
    **dict.fromkeys(("config_destroy", "destroy", "matrix_destroy"), destroy),
}
NAMES = {f"nvmath.bindings.cudss.{name}": each for name, each in (ENUMS | FUNCTIONS).items()}
NAMES["nvmath.CudaDataType"] = CudaDataType
NAMES["nvmath.__version__"] = "1.1.0"
# A test may put files for the threading layer there.
NAMES["cuda.pathfinder.load_nvidia_dynamic_lib"] = lambda name: SimpleNamespace(
    abs_path=f"{MACHINE.folder}/lib{name}.so.1"
)
