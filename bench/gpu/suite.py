"""The part of the test suite that runs on the device, the most telling tests first."""

import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

HEADING = "## Tests\n\n| tests | outcome |\n|---|---|"
ROOT = Path(__file__).parents[2]
GROUPS = {
    "the back end": ("backends/cupy", "kkt"),
    "single models": ("test_solve.py", "test_statuses.py", "driver/test_applications.py"),
    "batches, and solving again": ("batch", "solver"),
}
NETLIB = ("test_public_models.py::test_netlib",)
# After a CUDA error, every later test of the process fails too.
MOST_FAILURES = 10


def jobs(
    backend: str, data: Path | None, log: Path
) -> Iterator[tuple[str, Callable[[float], str]]]:
    """``backend`` is a value of GPUIPM_TEST_BACKENDS. Netlib needs the data's index."""
    environment = {"GPUIPM_TEST_BACKENDS": backend, "GPUIPM_LP_DATA": ""}
    for title, paths in GROUPS.items():
        yield title, partial(_run, paths, environment, log)
    if data and (data / "index.csv").exists():
        with_data = environment | {"GPUIPM_LP_DATA": str(data.resolve())}
        yield "Netlib", partial(_run, NETLIB, with_data, log)


def _run(paths: tuple[str, ...], environment: dict[str, str], log: Path, seconds: float) -> str:
    """In this process, which must be a new one."""
    plugin = _Plugin(environment["GPUIPM_TEST_BACKENDS"], time.monotonic() + seconds)
    import pytest

    # The machine's own plugins take seconds to load, and their warnings would count as errors.
    os.environ.update(environment, PYTEST_DISABLE_PLUGIN_AUTOLOAD="1")
    options = ["-v", "--capture=sys", "--tb=short", "--no-summary", f"--maxfail={MOST_FAILURES}"]
    with log.open("a", buffering=1, encoding="utf-8") as file, redirect_stdout(file):
        code = pytest.main([*options, *(str(ROOT / "tests" / path) for path in paths)], [plugin])
    tally = ", ".join(f"{count} {outcome}" for outcome, count in plugin.outcomes.items())
    if code != pytest.ExitCode.OK or not plugin.outcomes["passed"]:
        raise AssertionError(f"{tally or 'no test ran'}; see {log.name}")
    return tally


class _Plugin:
    """Keeps the tests that use the device, skips those after the deadline, and logs at once."""

    def __init__(self, backend: str, deadline: float) -> None:
        self._backend, self._deadline = backend, deadline
        self.outcomes = Counter[str]()

    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        items[:] = filter(self._uses_device, items)

    def pytest_runtest_protocol(self) -> bool | None:
        """True tells pytest that the test has been dealt with."""
        if time.monotonic() < self._deadline:
            return None
        self.outcomes["not reached in time"] += 1
        return True

    def pytest_runtest_logreport(self, report: Any) -> None:
        if report.when == "call" or not report.passed:
            self.outcomes[report.outcome] += 1
        self.pytest_collectreport(report)

    def pytest_collectreport(self, report: Any) -> None:
        if report.failed:
            print(f"\n{report.longreprtext}")

    def _uses_device(self, item: Any) -> bool:
        """A test that asks for the ``machine`` is about the stand-ins."""
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        if "machine" in item.fixturenames:
            return False
        named = [value for name, value in parameters.items() if name.endswith("backend")]
        return self._backend in named if named else "cupy" in item.fixturenames
