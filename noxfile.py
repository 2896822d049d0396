"""Development tasks. ``nox`` runs lint, types and tests."""

import shutil
from pathlib import Path

import nox

nox.options.sessions = ["lint", "types", "tests"]
nox.options.default_venv_backend = "venv"

# Pinned, so that a new rule in a new release cannot fail unchanged code.
RUFF = "ruff==0.17.8"
MYPY = "mypy==2.5.0"
# Tests start processes and threads of their own, so more would gain little.
IN_PARALLEL = ("--numprocesses=logical", "--maxprocesses=4", "--dist=worksteal")
# On Linux, pip takes the CUDA build, of several GB, unless it is offered the one for the CPU.
TORCH = "torch==2.13.0"
# The cuda13 extra without the libraries that gpuipm never loads.
CUDA_LIBRARIES = (
    "cupy-cuda13x>=14.2",
    "nvmath-python>=1.1,<1.2",
    "nvidia-cudss-cu13>=1.0,<2",
    "cuda-toolkit[cublas,cudart,cusolver,cusparse,nvrtc]==13.*",
)
GPU_EXTRAS = ("cuda12", "cuda13", "cupy12", "cupy13")
# The dependencies that a machine with PyTorch and Numba tends to have, and those that it lacks.
ON_A_GPU_MACHINE = (
    "cloudpickle filelock numba psutil pytest scipy threadpoolctl tqdm typing-extensions"
)
CARRIED = ("array-api-compat", "loky", "pymetis")


@nox.session
def lint(session: nox.Session) -> None:
    session.install(RUFF)
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")


@nox.session
def types(session: nox.Session) -> None:
    session.install("--no-compile", "-e", ".", MYPY, "pytest")
    session.run("mypy")


@nox.session
def tests(session: nox.Session) -> None:
    session.install("--no-compile", "-e", ".[test]")
    # Only for the two models in its wheel.
    session.install("--no-deps", "cobra==0.32.1")
    session.run("pytest", *IN_PARALLEL, *session.posargs)


@nox.session
def torch(session: nox.Session) -> None:
    """The tests that need PyTorch or JAX, which `tests` skips."""
    session.install("--no-compile", "-e", ".", "array-api-strict", "pytest-xdist", "jax", TORCH)
    # The tests would skip if these were missing.
    session.run("python", "-c", "import jax, torch")
    chosen = ("tests/interfaces/torch", "tests/test_docs.py::test_page[torch.md]")
    # PyTorch's idle threads would spin on the other processes' cores.
    session.run("pytest", *IN_PARALLEL, *chosen, *session.posargs, env={"OMP_NUM_THREADS": "1"})


@nox.session
def bench(session: nox.Session) -> None:
    layers = (TORCH, "cvxpylayers>=1.2") if "layers" in session.posargs else ()
    session.install("-e", ".[bench]", "moreau>=0.4.1", *layers)
    session.run("python", "-m", "bench", *session.posargs)


@nox.session
def cuda_libraries(session: nox.Session) -> None:
    """Check the CuPy back end against the real libraries. Needs Linux, but no GPU."""
    session.install("--no-compile", "-e", ".", "array-api-strict", "pytest", *CUDA_LIBRARIES)
    # The tests would skip if these were missing.
    probe = "import cupy, gpuipm.backends.cupy.libraries as libraries; libraries.cudss_version()"
    session.run("python", "-c", probe)
    session.run("pytest", "tests/backends/cupy/test_real_libraries.py", *session.posargs)


@nox.session
def cupy_alone(session: nox.Session) -> None:
    """On the stand-ins, without cuDSS: the public models, and then the command for a GPU machine.

    As on such a machine, gpuipm is not installed, and some packages come as wheels. Add
    `--force-python 3.12` for another Python than nox's.
    """
    session.install("--no-compile", *ON_A_GPU_MACHINE.split())
    wheels = Path(session.create_tmp(), "wheels")
    shutil.rmtree(wheels, ignore_errors=True)
    session.run("python", "-m", "pip", "download", "-q", "--no-deps", "-d", wheels, *CARRIED)
    rehearsal = ("--stand-ins", "--scale", "0.01", "--minutes", "20", "--wheels", wheels)
    output = ("--output", wheels.with_name("gpu-results.md"))
    session.run("python", "-m", "bench.gpu", *rehearsal, *output, env={"GPUIPM_LP_DATA": None})
    session.install("--no-compile", "--no-index", *map(str, wheels.iterdir()))
    session.run("pytest", "--collect-only", "-qq", silent=True)  # every test file must start
    chosen = "tests/backends/cupy/test_cupy_alone.py"
    session.run("pytest", "-rP", chosen, env={"GPUIPM_TEST_BACKENDS": "standin"})


@nox.session
def gpu(session: nox.Session) -> None:
    """All tests on a GPU, then its checks and benchmark. `nox -s gpu -- cuda12` names an extra."""
    extra, *packages = session.posargs or ["cuda13"]
    if extra not in GPU_EXTRAS:
        session.error(f"the first argument must be one of {', '.join(GPU_EXTRAS)}, not {extra!r}")
    session.install("-e", f".[test,{extra}]", *packages)
    session.run("gpuipm", "info")
    session.run("pytest", env={"GPUIPM_TEST_BACKENDS": "cupy"})
    session.run("python", "-m", "bench.gpu", "--only", "checks", "benchmark", "--minutes", "60")
