"""Which back end is taken, what its errors say, and when the CPU takes over."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse

import gpuipm
from gpuipm import backends
from tests.support.checks import assert_optimal
from tests.support.standins.samples import on_device, on_host, sample


@pytest.fixture
def any_work_pays(machine, monkeypatch):
    monkeypatch.setattr(backends, "GPU_FLOPS", 0.0)
    monkeypatch.setattr("gpuipm.backends.cupy.forecast.is_worthwhile", lambda work: True)


@pytest.fixture
def forecast(machine, monkeypatch):
    """With eight cores, in a new process."""
    monkeypatch.setattr("gpuipm.backends.cupy.forecast.default_threads", lambda: 8)
    monkeypatch.setattr("gpuipm.backends.cupy.forecast._forgone_seconds", 0.0)


def warm_the_cache():
    gpuipm.solve(gpuipm.Problem([1], [[1]]), backend="cupy")


def hidden(module):
    return lambda _, monkeypatch: monkeypatch.setitem(sys.modules, module, None)


def without_cupy(_, monkeypatch):
    """Not `hidden`, because array-api-compat takes whatever is in sys.modules for CuPy."""

    def find_spec(name, *_):
        if name == "cupy":
            raise ModuleNotFoundError(name=name)

    monkeypatch.delitem(sys.modules, "cupy")
    monkeypatch.setattr(sys, "meta_path", [SimpleNamespace(find_spec=find_spec), *sys.meta_path])


def with_machine(**settings):
    return lambda machine, _: vars(machine).update(settings)


def short_of_memory(machine, _):
    machine.memory = machine.allocated + 20_000


# How to break the machine, and what the user must then be told.
ABSENCES = {
    "no CuPy": (without_cupy, r"CuPy is not installed; pip install .gpuipm\[cupy13\]"),
    "old CuPy": (
        lambda _, monkeypatch: monkeypatch.setattr("cupy.__version__", "13.6.0"),
        "CuPy 13.6.0 is older than 14.2; pip install",
    ),
    "no driver": (with_machine(driver=0), "no NVIDIA driver was found"),
    "old driver": (with_machine(driver=12040), r"supports CUDA 12\.4, too old.*cupy12"),
    "no device": (with_machine(devices=0), "sees no GPU.*CUDA_VISIBLE_DEVICES"),
}
FAILURES = {
    "no cuSOLVER": (hidden("cupyx.cusolver"), "library is missing.*cusolver.*pip install"),
    "no cuSPARSE": (hidden("cupyx.cusparse"), "library is missing.*cusparse.*pip install"),
    "no NVRTC": (with_machine(has_compiler=False), "cannot run a kernel.*nvrtc.*pip install"),
    "memory": (short_of_memory, r"ran out of memory.*allocating [0-9,]+ bytes"),
    "cuDSS memory": (with_machine(cudss_memory=0), r"ran out of memory \(cuDSS reports ALLOC"),
}
WITHOUT_CUDSS = {
    "no nvmath": hidden("nvmath.bindings.cudss"),
    "no cuDSS": with_machine(has_cudss=False),
    "old cuDSS": lambda _, patch: patch.setattr("nvmath.bindings.cudss.get_property", int),
}


@pytest.mark.parametrize("fault", ABSENCES | FAILURES)
def test_an_explicit_gpu_names_the_cause_and_never_falls_back(machine, monkeypatch, fault):
    sabotage, message = (ABSENCES | FAILURES)[fault]
    sabotage(machine, monkeypatch)
    with pytest.raises(gpuipm.BackendError, match=message):
        gpuipm.solve(sample("sparse wide")[0], backend="cupy", presolve=False)


@pytest.mark.parametrize("fault", ABSENCES)
def test_auto_is_silent_without_a_gpu(machine, monkeypatch, any_work_pays, fault):
    ABSENCES[fault][0](machine, monkeypatch)
    assert gpuipm.solve(sample("dense wide")[0]).backend == "numpy"


@pytest.mark.parametrize("fault", FAILURES)
def test_auto_warns_and_solves_on_the_cpu(machine, monkeypatch, any_work_pays, fault):
    sabotage, message = FAILURES[fault]
    sabotage(machine, monkeypatch)
    problem, value = sample("sparse wide")
    with pytest.warns(RuntimeWarning, match=f"solving on the CPU instead: .*{message}"):
        result = gpuipm.solve(problem, presolve=False)
    assert result.backend == "numpy"
    assert_optimal(problem, result, value)


@pytest.mark.parametrize("fault", WITHOUT_CUDSS)
def test_a_sparse_model_stays_on_the_gpu_without_cudss(machine, monkeypatch, any_work_pays, fault):
    WITHOUT_CUDSS[fault](machine, monkeypatch)
    problem, value = sample("sparse wide")
    result = gpuipm.solve(problem, presolve=False)
    assert (result.backend, machine.plans) == ("cupy", [])
    assert_optimal(problem, result, value)


def test_a_batch_whose_factor_does_not_fit_names_the_size(machine, monkeypatch):
    monkeypatch.setattr("gpuipm.backends.cupy.plan.free_bytes", lambda: 1000)
    A = sample("sparse wide")[0].A
    with pytest.raises(gpuipm.BackendError, match=r"cuDSS needs about [0-9,]+ bytes, and 1,000"):
        gpuipm.solve_batch(np.ones((2, 500)), A, row_upper=1, backend="cupy")


@pytest.mark.usefixtures("without_last_resort")
def test_only_auto_from_the_host_leaves_bad_numerics_to_the_cpu(machine, any_work_pays):
    machine.spoils_factors = True
    problem, value = sample("dense wide")
    assert gpuipm.solve(problem, backend="cupy").status == "numerical_error"
    assert gpuipm.solve(on_device(problem)).status == "numerical_error"
    with pytest.warns(RuntimeWarning, match="ended as numerical_error"):
        result = gpuipm.solve(problem)
    assert result.backend == "numpy"
    assert_optimal(problem, result, value)


@pytest.mark.usefixtures("without_last_resort")
def test_the_cpu_does_not_replace_a_better_answer(machine, any_work_pays):
    def spoil_near_the_end(step):
        machine.spoils_factors |= step.complementarity < 1e-3

    problem, _ = sample("dense wide")
    alone = gpuipm.solve(problem, backend="cupy", callback=spoil_near_the_end)
    assert alone.status == "inaccurate"
    machine.spoils_factors = False
    with pytest.warns(RuntimeWarning, match="ended as inaccurate"):
        result = gpuipm.solve(problem, callback=spoil_near_the_end, max_iter=alone.iterations + 1)
    assert (result.backend, result.objective) == ("cupy", alone.objective)
    assert result.iterations == len(result.history) == alone.iterations + 1


def test_auto_takes_the_gpu_when_the_work_pays(machine, any_work_pays):
    problem, value = sample("dense wide")
    result = gpuipm.solve(problem)
    assert result.backend == "cupy"
    assert_optimal(problem, result, value)


@pytest.mark.parametrize(
    ("A", "members", "chosen"),
    [
        (np.broadcast_to(1.0, (300, 900)), 1, "numpy"),
        (np.broadcast_to(1.0, (300, 900)), 1000, "cupy"),
        (np.broadcast_to(1.0, (2, 2000, 5000)), 2, "cupy"),
        (np.broadcast_to(1.0, (10, 10**6)), 1, "numpy"),
        (np.broadcast_to(0.0, (2000, 5000)), 1, "numpy"),
        (scipy.sparse.eye_array(10**5, format="csr"), 1, "numpy"),
        (scipy.sparse.eye_array(10**5, format="csr"), 20, "cupy"),
    ],
)
def test_the_estimate_of_the_work(forecast, A, members, chosen):
    warm_the_cache()
    assert backends.select("auto", A, members).name == chosen


def test_auto_weighs_the_rate_in_float64_and_the_share_of_the_host(machine, forecast, monkeypatch):
    warm_the_cache()
    dense, sparse = np.broadcast_to(1.0, (2000, 5000)), scipy.sparse.eye_array(10**6, format="csr")
    assert [backends.select("auto", A).name for A in (dense, sparse)] == ["cupy", "cupy"]
    monkeypatch.setattr("gpuipm.backends.cupy.forecast.SPARSE_HOST_SECONDS", 1e-5)
    assert backends.select("auto", sparse).name == "numpy"
    monkeypatch.setattr("gpuipm.backends.cupy.forecast.default_threads", lambda: 16)
    assert backends.select("auto", dense).name == "cupy"
    machine.float64_ratio = 64
    assert backends.select("auto", dense).name == "numpy"


def test_auto_leaves_a_sparse_batch_to_the_cpu_without_cudss(machine, forecast):
    warm_the_cache()
    machine.has_cudss = False
    assert backends.select("auto", scipy.sparse.eye_array(10**5, format="csr"), 20).name == "numpy"
    assert backends.select("auto", scipy.sparse.eye_array(10**6, format="csr")).name == "cupy"


def test_auto_leaves_to_the_cpu_what_would_not_fit(machine, forecast):
    warm_the_cache()
    machine.memory = 200e6
    assert backends.select("auto", np.broadcast_to(1.0, (2000, 5000))).name == "numpy"
    assert backends.select("auto", scipy.sparse.eye_array(10**6, format="csr")).name == "numpy"
    assert backends.select("auto", np.broadcast_to(1.0, (300, 900)), 1000).name == "cupy"


def test_auto_counts_only_the_cores_that_the_solve_may_use(machine, monkeypatch):
    warm_the_cache()
    monkeypatch.setattr("os.cpu_count", lambda: 208)
    monkeypatch.setenv("OMP_NUM_THREADS", "16")
    assert backends.select("auto", np.broadcast_to(1.0, (2000, 4400))).name == "cupy"


def test_auto_compiles_only_once_the_solves_of_the_process_would_have_repaid_that(forecast):
    chosen = [backends.select("auto", np.broadcast_to(1.0, (2000, 5000))).name for _ in range(15)]
    assert chosen[:5] == ["numpy"] * 5
    assert chosen[-1] == "cupy"
    assert backends.select("auto", np.broadcast_to(1.0, (300, 900)), 10**5).name == "cupy"


@pytest.mark.parametrize("name", ["auto", "cupy:0"])
def test_linprog_with_arrays_on_a_device_that_is_not_current(machine, name):
    cupy, seen = import_module("cupy"), []
    with cupy.cuda.Device(1):
        c, A, b, whole = map(cupy.asarray, ([-1.0, -2], [[1.0, 1]], [1.0], [0, 0]))
    result = gpuipm.linprog(c, A, b, callback=seen.append, integrality=whole, backend=name)
    assert (result.x.get().tolist(), result.x.device.id, machine.current) == ([0, 1], 1, 0)
    assert len(seen) > 1


def test_a_second_device(machine):
    problem, value = sample("sparse wide")
    result = gpuipm.solve(problem, backend="cupy:1")
    assert (result.backend, machine.current) == ("cupy:1", 0)
    assert_optimal(problem, result, value)
    with pytest.raises(gpuipm.BackendError, match=r"no device cupy:2; .* only cupy:0, cupy:1"):
        gpuipm.solve(problem, backend="cupy:2")


@pytest.mark.parametrize(
    ("name", "used"), [("auto", "cupy:1"), ("cupy", "cupy:1"), ("cupy:0", "cupy")]
)
def test_arrays_return_to_the_device_they_came_from(machine, name, used):
    problem, value = sample("dense wide")
    with import_module("cupy").cuda.Device(1):
        moved = on_device(problem)
    result = gpuipm.solve(moved, backend=name)
    assert (result.backend, result.x.device.id) == (used, 1)
    assert_optimal(problem, on_host(result), value)


def test_the_environment_sets_the_default(machine, monkeypatch):
    problem, _ = sample("dense wide")
    monkeypatch.setenv("GPUIPM_BACKEND", "cupy:1")
    assert gpuipm.solve(problem).backend == "cupy:1"
    assert gpuipm.solve(problem, backend="numpy").backend == "numpy"
    machine.driver = 0
    with pytest.raises(gpuipm.BackendError, match="no NVIDIA driver"):
        gpuipm.solve(problem)
    monkeypatch.setenv("GPUIPM_BACKEND", "gpu")
    with pytest.raises(ValueError, match=r"GPUIPM_BACKEND must be 'auto', .* not 'gpu'"):
        gpuipm.solve(problem)


@pytest.mark.parametrize("name", ["gpu", "cupy:", "cupy:-1", "numpy:0", None])
def test_unknown_names(name):
    with pytest.raises(ValueError, match="backend must be 'auto', 'numpy', 'cupy' or 'cupy:N'"):
        gpuipm.solve(sample("dense wide")[0], backend=name)


def test_a_library_without_a_back_end():
    xp = import_module("array_api_strict")
    with pytest.raises(gpuipm.BackendError, match="no back end for array_api_strict"):
        backends.select("auto", xp.ones((2, 2)))


def test_cudss_is_released_when_a_callback_raises(machine):
    def callback(_):
        assert len(machine.solvers) == 1
        raise MemoryError("the host's")

    with pytest.raises(MemoryError, match="the host's"):
        gpuipm.solve(sample("sparse wide")[0], backend="cupy", presolve=False, callback=callback)
    assert not machine.solvers


def test_any_other_error_of_cudss_is_a_backend_error(machine, monkeypatch):
    def fail(*_):
        raise import_module("nvmath.bindings.cudss").cuDSSError(5)

    monkeypatch.setattr("nvmath.bindings.cudss.execute", fail)
    with pytest.raises(gpuipm.BackendError, match="failed with cuDSSError: EXECUTION_FAILED"):
        gpuipm.solve(sample("sparse wide")[0], backend="cupy", presolve=False)
    assert not machine.solvers


def test_any_other_error_of_the_driver_is_quoted(machine, monkeypatch):
    def fail():
        raise import_module("cupy.cuda.runtime").CUDARuntimeError(999)

    monkeypatch.setattr("cupy.cuda.runtime.getDeviceCount", fail)
    with pytest.raises(gpuipm.BackendError, match=r"CUDA cannot start \(cudaErrorUnknown"):
        gpuipm.solve(sample("dense wide")[0], backend="cupy")


def test_cudss_needs_no_threads(machine):
    Path(machine.folder, "libcudss_mtlayer_gomp.so.1").write_text("cannot be loaded")
    assert (
        gpuipm.solve(sample("sparse wide")[0], backend="cupy", presolve=False).status == "optimal"
    )


def test_a_users_errstate_is_set_aside_and_restored(machine):
    during = []
    with import_module("cupyx").errstate(linalg="raise"):
        problem, _ = sample("dense wide")
        gpuipm.solve(
            problem, backend="cupy", callback=lambda _: during.append(machine.linalg_errors)
        )
        assert (set(during), machine.linalg_errors) == ({"ignore"}, "raise")


def test_a_small_solve_asks_for_neither_cupy_nor_numba():
    """The finder sees an attempt to import even where the library is not installed."""
    script = """if True:
        import sys
        class Watch:
            def find_spec(self, name, *_):
                if name in ("cupy", "nvmath", "numba"):
                    print(name)
        sys.meta_path.insert(0, Watch())
        import gpuipm
        print(gpuipm.solve(gpuipm.Problem([1, 2], [[1, 1]], row_lower=1)).status)
    """
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout == "optimal\n"
