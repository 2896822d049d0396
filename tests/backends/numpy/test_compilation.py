"""The cache of kernels: what it is keyed by, where it lies, and who fills it."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from gpuipm.backends.numpy import kernel_cache
from gpuipm.backends.numpy.kernel_sets import INTERIOR, VERTEX

COUNTING = """
import numpy as np, gpuipm
from numba.core import event
event.register("numba:compile", compiled := event.RecordingListener())
"""
# The kernel is in stacks.py, and the subroutine that stores its pivots in panel.py.
ONE_KERNEL = f"""{COUNTING}
from gpuipm.backends.numpy.stacks import StackedCholesky
factorization = StackedCholesky(np.ones((1, 3)))
factorization.factor(np.ones((1, 1)), np.ones((1, 3)), np.zeros((1, 1)))
print(factorization.solve(np.full((1, 1), 12.0)).item(), bool(compiled.buffer))
"""
ALL_KINDS = f"""{COUNTING}
from gpuipm.backends.numpy import kernel_cache
from gpuipm.backends.numpy.fused.kernels import _Engine
from tests.support.models import planted, sparse_matrix
kernel_cache._is_writable = lambda _: False  # permissions would not stop root
_Engine._compiled = None
rng = np.random.default_rng(0)
for shape in (200, 500), (500, 200):
    problem = planted(rng, sparse_matrix(rng, *shape, per_column=3))[0]
    result = gpuipm.solve(problem, vertex=True)
    gpuipm.ranging(problem, result)
    print(result.status)
for A in rng.random((8, 5, 9)), rng.random((20, 9)):
    print(*set(gpuipm.solve_batch(rng.random((8, 9)), A, row_lower=1).status))
print(gpuipm.vertex.kernels.is_compiled(gpuipm.vertex.methods.run_method), len(compiled.buffer))
"""
TOGETHER = """
import sys, time, types
from gpuipm.backends.numpy.kernel_sets import INTERIOR
def rehearse():
    print("compiled")
    time.sleep(0.5)
sys.modules["gpuipm.backends.numpy.rehearsal"] = types.SimpleNamespace(rehearse=rehearse)
print(flush=True), input()
INTERIOR.build()
print(INTERIOR.is_built)
"""


class Installation:
    """A copy of the package with nothing compiled, for a user with an empty home."""

    def __init__(self, folder):
        self.package, self.home = folder / "site" / "gpuipm", folder / "home"
        ignore = shutil.ignore_patterns("kernels-*")
        shutil.copytree(kernel_cache.PACKAGE, self.package, ignore=ignore)
        self.environment = os.environ | {"PYTHONPATH": str(self.package.parent)}
        self.environment |= dict.fromkeys(
            ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"), str(self.home)
        )
        self.environment.pop("NUMBA_CACHE_DIR", None)

    def make_read_only(self):
        """Permissions do not stop root, but a file in the place of the folder stops everyone."""
        shutil.rmtree(self.package / "__pycache__", ignore_errors=True)
        (self.package / "__pycache__").touch()

    def run(self, *arguments):
        command, where = [sys.executable, *arguments], self.package.parent
        done = subprocess.run(
            command, cwd=where, env=self.environment, capture_output=True, text=True
        )
        return (done.stdout + done.stderr).strip()


@pytest.fixture
def installation(tmp_path):
    return Installation(tmp_path)


def test_a_changed_subroutine_is_seen_under_a_warm_cache(installation):
    assert installation.run("-c", ONE_KERNEL) == "3.0 True"
    assert installation.run("-c", ONE_KERNEL) == "3.0 False"
    panel = installation.package / "backends/numpy/panel.py"
    panel.write_text(panel.read_text().replace("if is_tiny else pivot", "if is_tiny else -pivot"))
    assert installation.run("-c", ONE_KERNEL) == "-3.0 True"


def test_a_read_only_package_uses_the_home_and_a_damaged_file_is_not_run(installation):
    installation.make_read_only()
    assert installation.run("-c", ONE_KERNEL) == "3.0 True"
    (kernel,) = installation.home.rglob("_solve-*.kernel")
    kernel.write_bytes(kernel.read_bytes()[:-1])
    assert installation.run("-c", ONE_KERNEL) == "3.0 True"


def test_compile_says_when_it_has_nowhere_to_write(installation):
    installation.make_read_only()
    installation.home.touch()
    said = installation.run("-m", "gpuipm", "compile")
    assert "error: no cache folder can be written to; set NUMBA_CACHE_DIR" in said


def test_a_full_cache_that_is_read_only_leaves_nothing_to_compile():
    root = Path(__file__).parents[3]
    compiling, solving = (
        subprocess.run([sys.executable, *arguments], cwd=root, capture_output=True, text=True)
        for arguments in (("-m", "gpuipm", "compile"), ("-c", ALL_KINDS))
    )
    assert compiling.stdout.startswith(f"the kernels are in {INTERIOR.cache_folder}")
    assert (solving.stdout.split(), solving.stderr) == ([*["optimal"] * 4, "True", "0"], "")


def test_workers_that_start_together_compile_once(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", TOGETHER]
    workers = [subprocess.Popen(command, env=environment, text=True, **pipes) for _ in range(2)]
    for worker in workers:
        worker.stdout.readline()
    for worker in workers:
        print(file=worker.stdin, flush=True)
    waited, compiled = sorted(worker.communicate() for worker in workers)
    assert waited == ("True\n", "")
    assert compiled[0] == "compiled\nTrue\n"
    assert "compiling the interior-point kernels, which takes" in compiled[1]


def test_nothing_is_saved_once_the_sources_have_changed_under_a_process(monkeypatch, tmp_path):
    monkeypatch.setattr(kernel_cache, "writable_folder", lambda: tmp_path)
    kernel_cache.save("before", b"")
    monkeypatch.setattr(kernel_cache, "sources", lambda _: [b"edited"])
    kernel_cache.save("after", b"")
    assert [path.name for path in tmp_path.iterdir()] == ["before"]


def test_the_folders_of_other_sources_are_removed_from_the_package(monkeypatch, tmp_path):
    monkeypatch.setattr(kernel_cache, "IN_PACKAGE", tmp_path)
    kept = {"solve.pyc", f"{kernel_cache._PREFIX}another-processor"}
    for name in (*kept, "kernels-0-0"):
        (tmp_path / name).mkdir()
    kernel_cache.remove_outdated()
    assert {path.name for path in tmp_path.iterdir()} == kept


def test_the_rehearsals_call_every_kernel():
    folder = INTERIOR.cache_folder
    names = {path.name.split("-")[0] for path in folder.glob("*.kernel")}
    assert len(names) >= INTERIOR.size + VERTEX.size


def test_kernels_and_their_constants_come_only_from_the_folders_in_the_key():
    keyed = tuple(f"gpuipm.{folder.replace('/', '.')}" for folder in kernel_cache.SOURCE_FOLDERS)
    makers = {"gpuipm.backends.numpy.jit", "gpuipm.vertex.kernels"}
    for path in kernel_cache.PACKAGE.rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
        names = [(node.module, alias.name) for node in imports for alias in node.names]
        if any(module in makers and name.endswith(("kernel", "routine")) for module, name in names):
            assert ".".join(path.relative_to(kernel_cache.PACKAGE.parent).parts).startswith(keyed)
            assert all(module.startswith(keyed) for module, name in names if name.isupper()), path


def test_two_builds_of_one_python_share_no_kernels(monkeypatch):
    folders = set()
    for build in ("314", "314t"):
        monkeypatch.setattr(kernel_cache, "EXTENSION_SUFFIXES", [f".cpython-{build}-linux.so"])
        folders.add(kernel_cache._folders.__wrapped__()[0])
    assert len(folders) == 2


def test_with_numbas_compiler_disabled_a_full_cache_is_left_alone():
    script = """
import gpuipm, numpy as np, sys
from gpuipm.cli import main
from tests.support.models import planted, sparse_matrix
problem = planted(rng := np.random.default_rng(0), sparse_matrix(rng, 200, 500, per_column=3))[0]
print(gpuipm.solve(problem, vertex=True).status)
print(*set(gpuipm.solve_batch(rng.random((8, 9)), rng.random((8, 5, 9)), row_lower=1).status))
print(int(main(["compile"])), "numba" in sys.modules)
"""
    where = {"cwd": Path(__file__).parents[3], "env": os.environ | {"NUMBA_DISABLE_JIT": "1"}}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, **where)
    notice = "nothing is compiled, since NUMBA_DISABLE_JIT is set"
    assert (done.stdout.splitlines(), done.stderr) == (
        ["optimal", "optimal", notice, "0 False"],
        "",
    )
