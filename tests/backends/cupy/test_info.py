"""``gpuipm info``"""

import argparse
import re
import sys
from pathlib import Path

import numpy as np
import pytest

from gpuipm.cli import info


@pytest.fixture
def output(machine, capsys):
    def run():
        parser = argparse.ArgumentParser()
        info.add_parser(parser.add_subparsers())
        assert info.run(parser.parse_args(["info"])) == 0
        return capsys.readouterr().out

    return run


def test_lists_versions_and_devices(output):
    text = output()
    assert f"NumPy {np.__version__}" in text
    assert text.split("\ncupy\n")[1].splitlines() == [
        "  CuPy 14.2.0 for CUDA 13.2",
        "  sparse factors: cuDSS 1.0.0 through nvmath-python 1.1.0; "
        "orders in one thread only: its threading layer was not found",
        "  driver for CUDA 13.0",
        "  cupy:0 is Stand-in, 80.0 GiB",
        "  cupy:1 is Stand-in, 80.0 GiB",
        "default back end: auto",
    ]


@pytest.mark.parametrize(
    ("setting", "line"),
    [
        ("driver", "cannot be used: no NVIDIA driver was found"),
        ("has_cudss", "sparse factors: gpuipm's own, on the host and the device; cuDSS cannot be"),
        ("has_compiler", "80.0 GiB; cannot be used: CuPy cannot run a kernel"),
    ],
)
def test_says_what_is_missing(output, machine, setting, line):
    setattr(machine, setting, 0)
    assert line in output()


def test_says_why_cudss_has_no_threads(output, machine):
    Path(machine.folder, "libcudss_mtlayer_gomp.so.1").write_text("cannot be loaded")
    assert re.search("in one thread only: .*mtlayer.*; install the package libgomp1", output())


def test_without_cupy_or_an_optional_package(output, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(info, "CPU_PACKAGES", ("absent-package",))
    monkeypatch.setenv("GPUIPM_BACKEND", "numpy")
    text = output()
    assert "cannot be used: CuPy is not installed" in text
    assert "absent-package not installed" in text
    assert text.endswith("default back end: numpy\n")
