"""Whole sets of models on the stand-ins, without nvmath, beside the CPU back end.

They take minutes, so they run only with GPUIPM_TEST_BACKENDS=standin. With -rP they print figures.
"""

import numpy as np
import pytest

import gpuipm
from bench import applications, generated, public
from bench.gpu.factors import noted_factors
from tests.conftest import TEST_BACKENDS
from tests.support.sparse_paths import OWN_PATHS, forced_top

pytestmark = [
    pytest.mark.skipif("standin" not in TEST_BACKENDS, reason="run by `nox -s cupy_alone`"),
    pytest.mark.usefixtures("standin_backend"),
]
# For a whole set. Rounding alone moves the count of a single hard model by more, on the CPU too.
FACTORIZATIONS_MARGIN = 0.1
HOST_THREADS = 16  # beside the stand-in's H100


def assert_as_on_the_cpu(solves):
    """Each takes the name of a back end."""
    counts = {"numpy": 0, "cupy": 0}
    for name, solve in solves.items():
        on_cpu, on_gpu = results = [solve(backend) for backend in counts]
        np.testing.assert_array_equal(on_gpu.status, on_cpu.status, name)
        np.testing.assert_allclose(on_gpu.objective, on_cpu.objective, 1e-6, 1e-6, err_msg=name)
        for result in results:
            counts[result.backend] += int(np.sum(result.factorizations))
    print("factorizations:", counts)
    assert counts["cupy"] == pytest.approx(counts["numpy"], rel=FACTORIZATIONS_MARGIN)


def solver_of(problem):
    return lambda backend: gpuipm.solve(problem, backend)


def test_netlib(lp_data):
    cases = public.cases(lp_data, "netlib")
    assert_as_on_the_cpu({case.name: solver_of(case.load()) for case in cases})


@pytest.fixture(params=["by cost", *OWN_PATHS])
def any_cut(request, standin_backend):
    if request.param in OWN_PATHS:
        with forced_top(OWN_PATHS[request.param]):
            yield
    else:
        yield


def test_the_applications(any_cut):
    models = applications.MODELS.items()
    assert_as_on_the_cpu({name: solver_of(make(scale=0.02)) for name, make in models})


def test_a_sparse_batch(any_cut):
    model = generated.dispatch(periods=12)
    c = model.c * np.random.default_rng(0).uniform(0.7, 1.3, (40, len(model.c)))
    bounds = {name: getattr(model, name) for name in ("row_lower", "row_upper", "lower", "upper")}
    assert_as_on_the_cpu(
        {"batch": lambda name: gpuipm.solve_batch(c, model.A, backend=name, **bounds)}
    )


@pytest.mark.parametrize(("name", "most_bytes"), [("qap15", 1e3), ("pds-100", 2e8)])
def test_the_device_gets_nine_tenths_of_the_flops(machine, lp_data, name, most_bytes):
    """The bytes are those of the second iteration."""
    problem, marks = public.read(public.find(lp_data, name)), []

    def mark(_):
        marks.append((machine.bytes_up, machine.bytes_down, len(machine.reads)))

    with noted_factors() as factors:
        gpuipm.solve(problem, "cupy", threads=HOST_THREADS, max_iter=2, callback=mark)
    (factor,), (up, down, waits) = factors, np.subtract(marks[-1], marks[-2])
    print(
        f"{name}: {factor.device_share:.1%} of {factor.flops:.2g} flops are in a top of order "
        f"{factor.top:,}; an iteration sends {up:,} bytes up and {down:,} down, in {waits} reads"
    )
    assert factor.device_share >= 0.9
    assert up + down <= most_bytes
