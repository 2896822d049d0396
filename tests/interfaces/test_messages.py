"""Each host explains a missing optimum in its user's names, and hands over the Result."""

import io
import pickle

import numpy as np
import pytest

import gpuipm


def test_linprog_names_a_row_by_its_matrix():
    answer = gpuipm.linprog([1, 2], [[1, 0], [0, 1]], [1, 1], [[1, 1]], [5])
    for part in ("row A_eq[0] = 5", "row A_ub[0] <= 1", "row A_ub[1] <= 1", "; result.dual_ray is"):
        assert part in answer.message
    assert np.sign(answer.result.dual_ray).tolist() == [-1, -1, 1]
    assert pickle.loads(pickle.dumps(answer)).result.status == "infeasible"
    assert "along result.primal_ray: x[0] up" in gpuipm.linprog([-1]).message


def test_cvxpy_names_entries_of_variables_and_constraints():
    cp = pytest.importorskip("cvxpy")
    from gpuipm.interfaces.cvxpy import GPUIPM

    spare, ship = cp.Variable(2, name="spare"), cp.Variable((2, 3), name="ship", bounds=[0, 4])
    demand = ship[0] + 2 * ship[1] >= np.array([1, 1, 13])
    problem = cp.Problem(cp.Minimize(cp.norm1(spare) + cp.sum(ship)), [spare == 1, demand])
    problem.solve(solver=GPUIPM())
    assert problem.solver_stats.extra_stats.message == (
        f"No x satisfies row #{demand.id}[2]: -ship[0, 2] - 2 ship[1, 2] <= -13 "
        "within the bounds ship[1, 2] <= 4, ship[0, 2] <= 4; dual_ray is the proof. "
        "The rows are missed by at least 1 in all."
    )


def test_pulp_calls_a_row_without_a_name_as_it_prints_it():
    pulp = pytest.importorskip("pulp")
    from gpuipm.interfaces.pulp import GPUIPM

    lp = pulp.LpProblem("short")
    east = getattr(lp, "add_variable", pulp.LpVariable)("east", 0, 4)
    lp += east
    lp += east >= 9
    lp.solve(GPUIPM(msg=False))
    assert "row _C1 >= 9 within the bounds east <= 4" in lp.solverModel.message
    assert "_C1" in str(lp)


def test_pyomos_classic_results_have_the_message_and_can_still_be_written():
    pyo = pytest.importorskip("pyomo.environ")
    import gpuipm.interfaces.pyomo  # noqa: F401

    model = pyo.ConcreteModel()
    model.x = pyo.Var([1, 2], bounds=(0, 4))
    model.demand = pyo.Constraint(expr=model.x[1] + model.x[2] >= 9)
    results = pyo.SolverFactory("gpuipm").solve(model, load_solutions=False)
    assert "row demand >= 9 within the bounds x[1] <= 4, x[2] <= 4" in results.solver.message
    assert results.solver.termination_message == results.solver.message
    assert results.extra_info.result.dual_ray[0] > 0
    results.write(ostream=(text := io.StringIO()), format="json")
    assert "x[2] <= 4" in text.getvalue()
    assert pickle.loads(pickle.dumps(results)).solver.message == results.solver.message


def short_of_supply(freeze=False):
    linopy = pytest.importorskip("linopy")
    import pandas as pd

    model = linopy.Model()
    plants, hours = pd.Index(["east", "west"], name="plant"), pd.Index([7, 8, 9], name="hour")
    model.add_constraints(model.add_variables(0, 1, name="spare") <= 1, name="other")
    x = model.add_variables(0, 4, coords=[plants, hours], name="power")
    demand, is_wanted = pd.Series([99, 1, 9], hours), pd.Series([False, True, True], hours)
    model.add_constraints(x.sum("plant") >= demand, name="demand", mask=is_wanted, freeze=freeze)
    model.add_objective(x.sum())
    return model


@pytest.mark.parametrize("freeze", [False, True])
def test_linopy_names_coordinates(freeze, caplog):
    model = short_of_supply(freeze)
    from gpuipm.interfaces.linopy import solve

    assert solve(model) == ("warning", "infeasible")
    cause = "row demand[9] >= 9 within the bounds power[east, 9] <= 4, power[west, 9] <= 4"
    assert cause in model.solver.result.message
    assert cause in caplog.text
    assert model.solver_name == "gpuipm"
    model.remove_constraints("demand")
    assert "demand[9]: power[east, 9] + power[west, 9] >= 9" in str(
        gpuipm.conflict(model.solver_model)
    )
    names = pickle.loads(pickle.dumps(model.solver_model)).row_names
    assert names == ("other", "demand[8]", "demand[9]")


def test_linopy_formats_the_infeasibilities():
    model = short_of_supply()
    from gpuipm.interfaces.linopy import register

    model.solve(register())
    assert model.compute_infeasibilities() == [model.constraints["demand"].labels.loc[9].item()]
    assert model.format_infeasibilities().startswith("demand[9]")
    model.solve("highs", output_flag=False)
    assert model.format_infeasibilities().startswith("demand[9]")
    model.remove_constraints("demand")
    model.solve("gpuipm")
    with pytest.raises(ValueError, match="has not found this model infeasible"):
        model.compute_infeasibilities()
