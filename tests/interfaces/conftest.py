import pytest

from gpuipm import Status
from gpuipm.driver.driver import conclude

pytest.register_assert_rewrite("tests.interfaces.support")


def pytest_configure(config):
    for mark in ("fail_slow", "xslow", "xfail_on_32bit", "thread_unsafe"):
        config.addinivalue_line("markers", f"{mark}: a mark in SciPy's tests of linprog")


@pytest.fixture
def end_with(monkeypatch):
    """Makes solves report a status that no small model gives reliably."""

    def relabel(status):
        def relabelled(*arguments):
            statuses = conclude(*arguments)
            statuses[:] = Status(status)
            return statuses

        monkeypatch.setattr("gpuipm.driver.chunks.conclude", relabelled)

    return relabel
