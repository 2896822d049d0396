"""Hold the back end against the real CuPy, nvmath and cuDSS, as far as they work without a GPU."""

import ast
import contextlib
import enum
import functools
import inspect
import os
import re
import shutil
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import gpuipm
from bench import generated
from gpuipm.backends.cupy import failures, inventory, libraries
from gpuipm.backends.space import Space
from tests.support import standins
from tests.support.standins import compiled, formulas, lapack, raw
from tests.support.standins.samples import sample

pytestmark = pytest.mark.skipif(
    not (find_spec("cupy") and libraries.has_cudss()), reason="run by `nox -s cuda_libraries`"
)
SOURCES = sorted(Path(libraries.__file__).parent.glob("*.py"))
LIBRARIES = ("cupy", "cupyx", "nvmath")
FOR_AN_H100 = ("--std=c++17", "-arch=sm_90", "--ptxas-options=-v")
# With these, a multiprocessor is half full, and what its threads spill stays in its first cache.
MOST_REGISTERS, MOST_SPILLED_BYTES = 64, 192


def real(name):
    """The object with this dotted name."""
    first, *rest = name.split(".")
    found = import_module(first)
    for part in rest:
        found = (
            getattr(found, part)
            if hasattr(found, part)
            else import_module(f"{found.__name__}.{part}")
        )
    return found


def library_names(source):
    """The dotted names in a file that start at one of the libraries."""
    nodes, roots = list(ast.walk(ast.parse(source.read_text()))), {name: name for name in LIBRARIES}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.startswith(LIBRARIES):
            roots |= {alias.name: f"{node.module}.{alias.name}" for alias in node.names}
    for node in nodes:
        if isinstance(node, ast.Attribute):
            root, _, rest = ast.unparse(node).partition(".")
            if root in roots and rest.replace(".", "").isidentifier():
                yield f"{roots[root]}.{rest}"


def signature_of(function):
    """Cython writes the signature of what it compiles into the first line of the docstring."""
    if isinstance(function, real("cupy.ufunc")):
        operands = ", ".join(f"x{each}" for each in range(function.nin))
        return inspect.signature(eval(f"lambda {operands}, /, out=None, dtype=None: None"))
    with contextlib.suppress(ValueError):
        return inspect.signature(function)
    declared = function.__doc__.splitlines()[0].partition("(")[2].rpartition(")")[0]
    names = [part.partition("=") for part in declared.split(",") if part.strip()]
    plain = ", ".join(name.split()[-1] + ("=None" if equals else "") for name, equals, _ in names)
    return inspect.signature(eval(f"lambda {plain}: None"))


@functools.cache
def recorded_calls():
    """Every form of call that the solver, the back end and array-api-compat make."""
    with standins.installed() as machine:
        formulas.solve_every_kind()
        c, A, b, _ = generated.planted_batch(2, 300, 400)  # whose members go in turn
        gpuipm.solve_batch(c, A, row_lower=b, row_upper=b, backend="cupy", max_iter=1)
        list(import_module(inventory.__name__).report())
        return frozenset(machine.calls)


def test_every_name_in_the_source_exists():
    names = {name for source in SOURCES for name in library_names(source)}
    assert {"cupyx.lapack.potrs", "nvmath.bindings.cudss.PivotType.PIVOT_NONE"} <= names
    for name in [*names, *libraries.LINEAR_ALGEBRA]:
        assert real(name) is not None


def test_the_stand_ins_invent_nothing():
    for name, standin in standins.NAMES.items():
        original = real(name)
        if isinstance(standin, enum.EnumType):
            assert all(original[member.name] == member for member in standin), name
        elif isinstance(standin, int):
            assert original == standin, name
        elif isinstance(standin, type) and issubclass(standin, Exception):
            assert (standin.__module__, standin.__bases__) == (
                original.__module__,
                original.__bases__,
            )
    for name in ("cupy.ndarray", "cupy.cuda.Device", "cupy.cuda.MemoryPool"):
        public = {each for each in vars(standins.NAMES[name]) if not each.startswith("_")}
        assert public <= set(dir(real(name)))
    for attribute in standins.NAMES["cupy.cuda.Device"]().attributes:
        assert real(f"cupy.cuda.runtime.cudaDevAttr{attribute}") > 0


def test_every_call_fits_the_real_signature():
    calls = recorded_calls()
    bindings = ("cupy.cuda.cublas.", "cupy.cuda.cusolver.", "cupy.cuda.cusparse.", "nvmath.")
    functions = {name for name, each in standins.NAMES.items() if inspect.isfunction(each)}
    # Handles outlive the solves, and only a real cuDSS has a threading layer.
    unreached = {f"nvmath.bindings.cudss.{name}" for name in ("destroy", "set_threading_layer")}
    expected = {name for name in functions if name.startswith(bindings)} - unreached
    assert expected <= {call.name for call in calls}
    for name, positional, keywords in sorted(calls):
        try:
            signature_of(real(name)).bind(*range(positional), **dict.fromkeys(keywords))
        except TypeError as error:
            pytest.fail(f"{name} with {positional} arguments and {keywords}: {error}")


def test_nvrtc_compiles_every_kernel_and_its_code_agrees_with_numpy(monkeypatch):
    """NVRTC needs no device. The same text runs as C++, threads and barriers included."""
    if not shutil.which("g++"):
        pytest.skip("running the kernels on the CPU needs g++")
    kernels = set()

    def run(kernel, *arguments):
        kernels.add(kernel)
        compiled.run(kernel, *arguments)

    monkeypatch.setattr(raw.RawKernel, "run", run)
    with standins.installed(), monkeypatch.context() as patch:
        compared = formulas.compare_with_numpy(patch)
        formulas.solve_every_kind()
    assert len(compared) > 15
    nvrtc = real("cupy_backends.cuda.libs.nvrtc")
    for kernel in kernels:
        program = nvrtc.createProgram(kernel.code, "kernel.cu", (), ())
        try:
            nvrtc.compileProgram(program, (*kernel.options, *FOR_AN_H100))
        finally:
            log = nvrtc.getProgramLog(program)
            assert not re.search(r"\b(warning|error)\b", log), log
        assert int(re.search(r"Used (\d+) registers", log)[1]) <= MOST_REGISTERS
        assert int(re.search(r"(\d+) bytes spill stores", log)[1]) <= MOST_SPILLED_BYTES
        assert kernel.name.encode() in nvrtc.getCUBIN(program)
        nvrtc.destroyProgram(program)


def test_cupy_compiles_through_the_function_that_we_watch():
    name = import_module("gpuipm.backends.cupy.compiler").ON_CACHE_MISS
    source = inspect.getsource(real("cupy.cuda.compiler._compile_with_cache_cuda"))
    assert source.index("_kernel_cache_backend.load(") < source.index(f" = {name}(")
    assert hasattr(real(f"cupy.cuda.compiler.{name}"), "__wrapped__")


@pytest.mark.parametrize("most_entries", [2**31 - 1, 20])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(1, 1), (1, 6), (7, 7), (9, 50)])
@pytest.mark.parametrize(("stack", "batch"), [((), ()), ((), (3,)), ((3,), (3,)), ((1,), (1,))])
def test_cupys_wrappers_factor_and_solve(monkeypatch, stack, batch, shape, order, most_entries):
    monkeypatch.setattr("gpuipm.backends.cupy.cholesky.MOST_ENTRIES", most_entries)
    lapack.install(monkeypatch)
    rng, (m, n) = np.random.default_rng(0), shape
    G = np.array(rng.normal(size=(*stack, m, n)), order=order)
    diagonal, weights, rhs = (rng.uniform(1, 2, (*batch, size)) for size in (m, n, m))
    space = Space(np, "cpu", np.asarray, members=1)
    cholesky = import_module("gpuipm.backends.cupy.dense").DenseCholesky(
        space, G.view(lapack.Array)
    )
    cholesky.factor(diagonal, weights.view(lapack.Array), 0.0)
    x = cholesky._solved(rhs.copy().view(lapack.Array))
    M = (G * weights[..., None, :]) @ G.mT + diagonal[..., None] * np.eye(m)
    np.testing.assert_allclose((M @ x[..., None])[..., 0], rhs, rtol=1e-12)


LOAD_AND_RELEASE = """
import _ctypes, ctypes
from gpuipm.backends.cupy import libraries

Task = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_void_p)
Loop = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_int, ctypes.c_void_p, Task)
path, done = libraries.threading_layer().path, []
for _ in range(50):
    layer = ctypes.CDLL(path)
    interface = (ctypes.c_void_p * 3).in_dll(layer, "cudssThreadingInterface")
    Loop(interface[1])(2, 4, None, Task(lambda task, _: done.append(task)))
    _ctypes.dlclose(layer._handle)
print(len(done))
"""


def test_the_threading_layer_survives_being_released():
    """As by the end of a handle. With OpenMP's threads spinning, that would unload their code."""
    if fault := libraries.threading_layer().fault:
        pytest.skip(fault)
    command, environment = [sys.executable, "-c", LOAD_AND_RELEASE], {"OMP_WAIT_POLICY": "ACTIVE"}
    run = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (0, "200\n"), run.stderr


def test_cudss_accepts_our_settings_and_descriptors():
    plan, bindings = import_module("gpuipm.backends.cupy.plan"), real("nvmath.bindings.cudss")
    config, names = bindings.config_create(), bindings.ConfigParam
    plan.configure(config, capacity=5, threads=3)
    wanted = {names.PIVOT_TYPE: bindings.PivotType.PIVOT_NONE, names.UBATCH_SIZE: 5}
    for name, value in (wanted | {names.PIVOT_EPSILON: plan.LEAST_PIVOT}).items():
        found, size = np.zeros(1, bindings.get_config_param_dtype(name)), np.zeros(1, np.int64)
        bindings.config_get(config, name, found.ctypes.data, found.nbytes, size.ctypes.data)
        assert found[0] == value
    bindings.config_destroy(config)
    pattern = identity_on_host()
    for descriptor in plan.descriptors(pattern, pattern.data, pattern.data, pattern.data):
        bindings.matrix_destroy(descriptor)
    assert libraries.cudss_version().startswith("1.")


def identity_on_host():
    parts = (np.ones(2), np.arange(2, dtype=np.int32), np.arange(3, dtype=np.int32))
    compressed = import_module("gpuipm.backends.cupy.sparse").Compressed
    return compressed(*(part.view(lapack.Array) for part in parts), 2)


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("cupy.cuda.memory.OutOfMemoryError", (1000, 0, 0), "out of memory.*1,000 bytes"),
        ("cupy.cuda.runtime.CUDARuntimeError", (700,), "cudaErrorIllegalAddress"),
        ("nvmath.bindings.cudss.cuDSSError", (5,), "EXECUTION_FAILED"),
    ],
)
def test_the_real_errors_are_reported(name, arguments, message):
    with pytest.raises(gpuipm.BackendError, match=message), failures.reported("cupy"):
        raise real(name)(*arguments)


@pytest.fixture
def no_driver():
    if real("cupy.cuda.runtime.driverGetVersion")():
        pytest.skip("this machine has a driver")


def test_the_error_without_a_driver(no_driver, monkeypatch):
    problem, _ = sample("dense wide")
    message = "no NVIDIA driver was found; install one, or use backend='numpy'"
    with pytest.raises(gpuipm.BackendError, match=f"^{message} .cudaErrorInsufficientDriver"):
        gpuipm.solve(problem, backend="cupy")
    assert message in list(inventory.report())[-1]
    monkeypatch.setattr(gpuipm.backends, "GPU_FLOPS", 0.0)
    assert gpuipm.solve(problem).backend == "numpy"
