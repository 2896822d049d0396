"""What each release promised and wrote still works. Additions are allowed.

A folder under data/released holds the release's public surface, and the files that it wrote for one
small model. They are never regenerated.
"""

import csv
import dataclasses
import inspect
import json
import pickle
import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import gpuipm
from gpuipm.cli import main
from tests.support import checks
from tests.support.vertices import assert_vertex

RELEASES = sorted((Path(__file__).parent / "data" / "released").iterdir())
VECTORS = ("c", "row_lower", "row_upper", "lower", "upper")
OPTIMUM = 21.9
Parameter = inspect.Parameter

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def promised(part):
    """The entries of one part of every surface.json, as test parameters."""
    return [
        pytest.param(name, entry, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, entry in json.loads((release / "surface.json").read_text())[part].items()
    ]


def unpickled(release, name):
    return pickle.loads((release / f"{name}.pickle").read_bytes())


def assert_whole(instance):
    """Unpickling calls no constructor, so a field that was added since may be missing."""
    names = [field.name for field in dataclasses.fields(instance)]
    assert [name for name in names if not hasattr(instance, name)] == []
    assert set(vars(instance)) <= set(names)


def assert_history(result):
    assert [step.iteration for step in result.history] == [*range(1, result.iterations + 1)]
    last = result.history[-1]
    assert (type(last), last.phase) == (gpuipm.Iteration, "main")
    assert last.primal_objective == pytest.approx(result.objective)


def assert_takes_the_same_calls(function, parameters):
    now = inspect.signature(function).parameters
    for place, (name, kind, default) in enumerate(parameters):
        if kind == "VAR_KEYWORD":
            assert Parameter.VAR_KEYWORD in [parameter.kind for parameter in now.values()]
            continue
        assert name in now
        assert now[name].kind.name in (kind, "POSITIONAL_OR_KEYWORD"), name
        assert kind == "KEYWORD_ONLY" or list(now).index(name) == place, name
        assert default in (None, repr(now[name].default)), name
    for name in now.keys() - {name for name, *_ in parameters}:
        is_variadic = now[name].kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
        assert is_variadic or now[name].default is not Parameter.empty, name


@pytest.mark.parametrize(("name", "parameters"), promised("callables"))
def test_callable(name, parameters):
    module, attribute = name.split(":")
    if (host := module.rpartition(".")[2]) != "gpuipm":
        pytest.importorskip(host)
    module = import_module(module)
    assert attribute in module.__all__
    function = getattr(module, attribute)
    assert callable(function)
    # No signature is stored for a class that only gpuipm or a modelling tool constructs.
    if parameters:
        assert_takes_the_same_calls(function, parameters)


@pytest.mark.parametrize(
    "changed",
    [
        lambda b, a=1, *, c=2: None,
        lambda a, b=0, *, c=2: None,
        lambda a, new=0, b=1, *, c=2: None,
        lambda a, *, b=1, c=2: None,
        lambda a, b=1: None,
        lambda a, b=1, *, c=2, new: None,
    ],
)
def test_a_breaking_change_of_signature_is_noticed(changed):
    either = "POSITIONAL_OR_KEYWORD"
    old = [("a", either, None), ("b", either, "1"), ("c", "KEYWORD_ONLY", "2")]
    assert_takes_the_same_calls(lambda a, b=1, new=0, c=2: None, old)
    with pytest.raises(AssertionError):
        assert_takes_the_same_calls(changed, old)


@pytest.fixture(scope="module")
def instances(tmp_path_factory):
    """One of each public class, as it is made today."""
    problem = gpuipm.Problem([1, 2], [[1, 1], [1, -1]], row_lower=[1, 0], row_upper=[2, 0.5])
    result = gpuipm.solve(problem, presolve=False)
    with pytest.warns(RuntimeWarning, match="absent.lp"):
        (failure,) = gpuipm.solve_many([tmp_path_factory.mktemp("empty") / "absent.lp"])
    batch = gpuipm.solve_batch([[1, 2], [2, 1]], problem.A, row_lower=1)
    basis, solver = gpuipm.solve(problem, vertex=True).basis, gpuipm.Solver(problem)
    made = (problem, result, batch, failure, result.history[0], basis, solver)
    return {type(each).__name__: each for each in made} | {"Status": gpuipm.Status}


@pytest.mark.parametrize(("name", "attributes"), promised("attributes"))
def test_attributes(instances, name, attributes):
    assert [each for each in attributes if not hasattr(instances[name], each)] == []
    if name == "Iteration":
        assert list(gpuipm.Iteration._fields[: len(attributes)]) == attributes
    if name == "Status":
        assert [gpuipm.Status[each] for each in attributes] == [*map(str.lower, attributes)]


@pytest.mark.parametrize(("command", "flags"), promised("flags"))
def test_flags(capsys, command, flags):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    # Only where a flag is declared, and not where another's help mentions it.
    declared = re.findall(r"(?m)^  (-\S+(?: \S+)*)", capsys.readouterr().out)
    assert set(flags) <= set(re.findall(r"(?:^| )(--?[a-z][a-z-]*)", " ".join(declared)))


@each_release
def test_the_pickled_problem(release):
    problem = unpickled(release, "problem")
    assert_whole(problem)
    assert "maximise, 3 rows, 3 columns, 6 nonzeros" in repr(problem)
    checks.assert_optimal(problem, gpuipm.solve(problem), OPTIMUM)
    variant = dataclasses.replace(problem, offset=0.0)
    checks.assert_optimal(variant, gpuipm.solve(variant), OPTIMUM - problem.offset)


@each_release
def test_the_pickled_result(release):
    result = unpickled(release, "result")
    assert_whole(result)
    assert result.status is gpuipm.Status.OPTIMAL
    checks.assert_optimal(unpickled(release, "problem"), result, OPTIMUM)
    assert_history(result)
    assert all(
        "optimal" in text and f"{result.objective:.12g}" in text
        for text in (repr(result), str(result))
    )


@each_release
def test_the_pickled_batch(release):
    batch = unpickled(release, "batch")
    assert type(batch) is gpuipm.BatchResult
    assert_whole(batch)
    assert_whole(batch.history)
    assert "2 LPs, 2 optimal" in repr(batch)
    assert [member.objective for member in batch] == pytest.approx([11.9, 9.9])
    for place in (0, 1, -1):
        member = batch[place]
        assert (member.status, member.dual_ray, member.primal_ray) == ("optimal", None, None)
        assert member.method == "ipm"
        assert np.array_equal(member.x, batch.x[place])
        assert member.history == batch.history[place]
        assert_history(member)
        assert "optimal" in repr(member)


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda release: release.name)
def test_the_pickled_vertex_and_solver(release, tmp_path):
    problem, vertex = unpickled(release, "problem"), unpickled(release, "vertex")
    assert_whole(vertex)
    assert_vertex(problem, vertex, OPTIMUM)
    gpuipm.write_solution(problem, vertex, tmp_path / "solution.bas")
    assert (tmp_path / "solution.bas").read_text() == (release / "solution.bas").read_text()
    solver = unpickled(release, "solver")
    checks.assert_optimal(solver.problem, solver.solve(), OPTIMUM)
    solver.update(offset=0.0)
    checks.assert_optimal(solver.problem, solver.solve(), OPTIMUM - problem.offset)


@each_release
@pytest.mark.parametrize("file", ["model.mps", "model.lp"])
def test_the_model_files(release, file):
    found, wanted = gpuipm.read(release / file), unpickled(release, "problem")
    assert np.array_equal(found.A.toarray(), wanted.A.toarray())
    for name in (*VECTORS, "offset", "maximize", "row_names", "col_names"):
        assert np.array_equal(getattr(found, name), getattr(wanted, name)), name


def json_fields(text):
    """The type of the value at each path. The steps of the history share one path."""

    def walk(value, path):
        yield path, type(value)
        if isinstance(value, dict):
            for key, entry in value.items():
                yield from walk(entry, (*path, key))
        elif isinstance(value, list):
            for place, entry in enumerate(value):
                yield from walk(entry, path if isinstance(entry, dict) else (*path, place))

    record = json.loads(text)
    names = {(key, tuple(record[key])) for key in ("col_names", "row_names")}
    return {*walk(record, ()), *names, record["status"]}, record["objective"]


def csv_fields(text):
    """Each column at its place, and each cell that has a value."""
    rows = list(reader := csv.DictReader(text.splitlines()))
    cells = {(row["kind"], row["name"], column) for row in rows for column in row if row[column]}
    return {*enumerate(reader.fieldnames), *cells}, float(rows[0]["value"])


def sol_fields(text):
    """Each line, less the number that ends it."""
    values = dict(line.rsplit(" ", 1) for line in text.splitlines())
    return {*values, values["# Status ="]}, float(values["# Objective value ="])


@each_release
@pytest.mark.parametrize(
    ("suffix", "fields_of"), [("json", json_fields), ("csv", csv_fields), ("sol", sol_fields)]
)
def test_the_solution_files(release, tmp_path, suffix, fields_of):
    """The optimum is not unique, so only its value is compared."""
    name = f"solution.{suffix}"
    assert main(["solve", str(release / "model.mps"), "--quiet", "-o", str(tmp_path / name)]) == 0
    stored, stored_objective = fields_of((release / name).read_text())
    written, objective = fields_of((tmp_path / name).read_text())
    assert stored - written == set()
    assert objective == pytest.approx(stored_objective)
