"""The rules that keep one loop fit for every device, and the first solve quick."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import gpuipm
from tests.support.models import EXAMPLES

PACKAGE = Path(gpuipm.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
}
# A folder or root module imports only from itself and from the layers below its own.
LAYERS = [
    ["__main__"],
    ["cli"],
    [""],  # the package's own __init__
    ["many", "interfaces"],
    ["solver", "analysis", "sensitivity"],
    ["solve", "batch", "formats"],
    ["driver"],
    ["vertex"],
    ["presolve", "scaling", "ipm", "verify"],
    ["kkt", "options", "problem"],
    ["result"],
    ["plot"],
    ["model"],
    ["backends"],
    ["arrays", "errors"],
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}
IN_THE_ARRAY_API = [
    *(path for folder in ("ipm", "scaling") for path in sorted((PACKAGE / folder).glob("*.py"))),
    *(PACKAGE / "kkt" / f"{name}.py" for name in ("forms", "system", "refinement", "conjugate")),
    *(PACKAGE / "verify" / f"{name}.py" for name in ("optimality", "certificates", "feasibility")),
    PACKAGE / "driver/auxiliary.py",
    PACKAGE / "driver/repair.py",
    PACKAGE / "model/model.py",
]


def imports(path):
    """Those inside functions too. ``from a import b`` counts as a.b, if that is a module."""
    found = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            dotted = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in MODULES else node.module for name in dotted}
    return found


def part_of(module):
    return [*module.split("."), ""][1]


@pytest.mark.parametrize("path", IN_THE_ARRAY_API, ids=lambda path: "/".join(path.parts[-2:]))
def test_the_stages_know_no_array_library(path):
    for module in imports(path):
        assert module.split(".")[0] not in ("numpy", "scipy", "numba", "cupy")
        assert not module.startswith(("gpuipm.backends.numpy", "gpuipm.backends.cupy"))
    text = path.read_text(encoding="utf-8")
    # The last three wait for the device, or lose digits, on CuPy.
    for banned in ("print(", "xp.clip(", "xp.nonzero(", "reduceat"):
        assert banned not in text


def test_imports_point_down():
    upwards = [
        (module, other)
        for module, path in MODULES.items()
        for other in imports(path) & MODULES.keys()
        if part_of(other) != part_of(module) and DEPTH[part_of(other)] <= DEPTH[part_of(module)]
    ]
    assert upwards == []


def test_no_imports_go_round():
    graph = {module: imports(path) & MODULES.keys() for module, path in MODULES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(MODULES)


def test_the_root_holds_only_what_users_touch():
    assert len(list(PACKAGE.glob("*.py"))) <= 8


def test_no_other_solver_is_imported():
    for path in PACKAGE.rglob("*.py"):
        assert not {module.split(".")[0] for module in imports(path)} & {
            "highspy",
            "clarabel",
            "piqp",
        }


def test_a_small_model_is_solved_and_analysed_without_numba():
    script = (
        "import sys, gpuipm;"
        "problem, short = map(gpuipm.read, sys.argv[1:]);"
        "gpuipm.ranging(problem, gpuipm.solve(problem, vertex=True));"
        "gpuipm.conflict(short);"
        "print(sorted({'numba', 'cupy', 'matplotlib', 'scipy.optimize'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", script, EXAMPLES / "dispatch.lp", EXAMPLES / "shortage.lp"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("[]\n", "")


def test_the_public_names():
    """Each of these is promised for good."""
    assert set(gpuipm.__all__) == {
        *("Problem", "Result", "BatchResult", "Failure", "Iteration", "Status", "Basis"),
        *("BackendError", "ReadError", "FormatWarning"),
        *("read", "write", "solve", "solve_batch", "solve_many", "linprog", "pom"),
        *("write_solution", "ranging", "conflict", "Solver"),
    }
