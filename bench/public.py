"""The models of a folder, with their reference values where it has an index.csv."""

import csv
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import gpuipm


class Case(NamedTuple):
    name: str
    load: Callable[[], gpuipm.Problem]
    optimum: float | None = None


def read(path: Path) -> gpuipm.Problem:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gpuipm.FormatWarning)
        return gpuipm.read(path, relax=True)


def cases(data: Path, suite: str) -> list[Case]:
    """The suite's models that have an optimum; without an index, all in its folder or in data."""
    if (data / "index.csv").exists():
        with (data / "index.csv").open() as index:
            rows = [row for row in csv.DictReader(index) if row["set"] == suite]
        found = [
            Case(row["name"], partial(read, data / row["file"]), float(row["objective"]))
            for row in rows
            if row["status"] == "optimal"
        ]
    else:
        folder = data / suite if (data / suite).is_dir() else data
        paths = sorted(p for p in folder.glob("*") if {".mps", ".lp"} & set(p.suffixes))
        found = [Case(path.name.split(".")[0], partial(read, path)) for path in paths]
    if not found:
        raise FileNotFoundError(f"no models of the suite {suite!r} in {data}")
    return found


def find(data: Path | None, name: str) -> Path | None:
    """The MPS file of that name, anywhere in the folder."""
    return next(data.rglob(f"{name}.mps*"), None) if data else None


def named(data: Path, suite: str, name: str) -> gpuipm.Problem:
    for case in cases(data, suite):
        if case.name == name:
            return case.load()
    raise FileNotFoundError(f"no model {name!r} in {data}")
