"""The layer's gradients, against finite differences."""

import numpy as np
import pytest

from tests.support.layers import MEMBERS, NAMES, paths, ranged

torch = pytest.importorskip("torch", reason="run by `nox -s torch`")

from gpuipm.interfaces.torch import solve  # noqa: E402

STACKINGS = {"shared": (), "vectors": (NAMES[0], *NAMES[2:]), "all": NAMES, "A": ("A",)}
OUTPUTS = pytest.mark.parametrize(("output", "mu"), [("objective", None), ("x", 0.5)])
SENSES = pytest.mark.parametrize("maximize", [False, True], ids=["min", "max"])


def leaves(*arrays):
    return [torch.tensor(array, dtype=torch.float64, requires_grad=True) for array in arrays]


def passes(function, inputs, **settings):
    """gradcheck divides the optimal value's error by its step of 1e-6, so that is polished."""
    return torch.autograd.gradcheck(
        lambda *given: function(*given, polish=True), inputs, **settings
    )


@SENSES
@pytest.mark.parametrize(
    ("stacking", "storage"),
    [*((name, "dense") for name in STACKINGS), ("shared", "sparse"), ("vectors", "sparse")],
)
def test_gradcheck_in_each_argument(maximize, stacking, storage):
    given = ranged(STACKINGS[stacking])
    # The other members' own costs make a batch of it, over which the gradients must be summed.
    factors = torch.linspace(1, 2, MEMBERS, dtype=torch.float64)[:, None]
    if storage == "sparse":
        entries = torch.tensor(np.array(given["A"].nonzero()))
        shape, given["A"] = given["A"].shape, given["A"][given["A"] != 0]

    def layer(c, A, *bounds, **options):
        if storage == "sparse":
            A = torch.sparse_coo_tensor(entries, A, shape, check_invariants=True)
        options |= dict(zip(NAMES[2:], bounds, strict=True))
        c = c * factors if stacking == "shared" else c
        result = solve(c, A, maximize=maximize, smoothing=0.5, **options)
        assert all(result.status == "optimal")
        return result.objective, result.x

    inputs = leaves(*given.values())
    # The mixtures are checked in a random direction for each argument, the others entry by entry.
    torch.manual_seed(0)
    assert passes(layer, inputs, fast_mode=stacking in ("vectors", "A"))
    # Each argument matters here, so that no zero has passed for its gradient.
    for output in layer(*inputs):
        gradients = torch.autograd.grad(output.square().sum(), inputs, retain_graph=True)
        assert all(gradient.abs().max() > 1e-3 for gradient in gradients)


@OUTPUTS
@SENSES
def test_the_gradient_of_an_argument_is_the_same_if_it_alone_is_learnt(output, mu, maximize):
    def gradients(learnt):
        given = {
            name: torch.tensor(array, requires_grad=name in learnt)
            for name, array in ranged(NAMES).items()
        }
        getattr(solve(**given, maximize=maximize, smoothing=mu), output).square().sum().backward()
        return {name: given[name].grad for name in learnt}

    for name, expected in gradients(NAMES).items():
        assert torch.equal(gradients([name])[name], expected)


@OUTPUTS
@SENSES
def test_gradcheck_with_equations_and_with_fixed_and_free_variables(output, mu, maximize):
    given = ranged(["c"])
    tail = torch.tensor([-np.inf, -2, -2], dtype=torch.float64)

    def layer(c, A, b, fixed, **options):
        rows = {"row_lower": torch.cat((b, tail[:2])), "row_upper": torch.cat((b, -tail[1:3]))}
        columns = {"lower": torch.cat((fixed, tail)), "upper": torch.cat((fixed, -tail))}
        result = solve(c, A, **rows, **columns, maximize=maximize, smoothing=mu, **options)
        assert all(result.status == "optimal")
        return getattr(result, output)

    assert passes(layer, leaves(given["c"], given["A"], [0.3], [0.1]))


@OUTPUTS
@SENSES
def test_gradcheck_through_a_sparse_factor(output, mu, maximize):
    given, rng = paths(12, MEMBERS), np.random.default_rng(0)
    A = given["A"].tocoo()
    entries = torch.tensor(np.array(A.coords))

    def layer(c, values, *bounds, **options):
        matrix = torch.sparse_coo_tensor(entries, values, A.shape, check_invariants=True)
        options |= dict(zip(NAMES[2:], bounds, strict=True))
        result = solve(c, matrix, maximize=maximize, smoothing=mu, **options)
        assert all(result.status == "optimal")
        return getattr(result, output)

    bounds = [sign * rng.uniform(1, 2, size) for size in A.shape for sign in (-1, 1)]
    torch.manual_seed(0)  # the fast mode takes a random direction in each argument
    assert passes(layer, leaves(given["c"] - 0.5, A.data, *bounds), fast_mode=True)


def test_gradcheck_of_both_outputs_in_scalars_and_columns():
    given = ranged(["c"])

    def layer(row_upper, upper, **options):
        result = solve(**given | {"row_upper": row_upper, "upper": upper}, smoothing=1, **options)
        return result.objective[:, None] + result.x

    assert passes(layer, leaves(1.5, [[1.2], [0.7]]))


@pytest.mark.filterwarnings("ignore:Sparse CSR tensor support is in beta")
@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr], ids=str)
def test_a_sparse_leaf_gets_the_dense_gradient_at_its_entries(layout):
    given = ranged(["c"])
    (dense,) = leaves(given["A"])
    sparse = dense.detach().to_sparse(layout=layout).requires_grad_()
    for A in (dense, sparse):
        solve(**given | {"A": A}, smoothing=0.5).x.square().sum().backward()
    assert sparse.grad.layout == layout
    torch.testing.assert_close(sparse.grad.to_dense(), dense.grad * (dense != 0))


@OUTPUTS
def test_members_without_an_optimum_give_no_gradient_and_spoil_nothing(output, mu):
    def gradients(members):
        c, A, row_upper, upper = inputs = leaves(
            [[-1, -2], [1, 1], [-1, 1], [-3, -1]],
            [[1, 1], [-1, 2]],
            [[4, 3], [-1, 3], [np.inf, 3], [2, 1]],
            [np.inf, 5],
        )
        result = solve(c[members], A, row_upper=row_upper[members], upper=upper, smoothing=mu)
        # The square of an infinite objective sends a gradient that is not finite.
        loss = getattr(result, output).square().sum()
        return list(result.status), torch.autograd.grad(loss, inputs)

    statuses, of_all = gradients([0, 1, 2, 3])
    assert statuses == ["optimal", "infeasible", "unbounded", "optimal"]
    torch.testing.assert_close(of_all, gradients([0, 3])[1], atol=1e-6, rtol=1e-6)
    assert of_all[0].any(dim=1).tolist() == [True, False, False, True]
    assert not any(gradient.any() for gradient in gradients([1, 2])[1])


def test_a_member_without_an_interior_warns_and_gives_no_gradient():
    (c,) = leaves([[1, 2], [1, 2]])
    with pytest.warns(RuntimeWarning, match="1 of 2 members .* Member 1: .*no interior") as caught:
        result = solve(c, [[1, 1]], row_lower=[[1], [2]], upper=1, smoothing=0.1)
    assert caught[0].filename == __file__
    assert list(result.status) == ["optimal", "inaccurate"]
    assert result.x[1].tolist() == pytest.approx([1, 1])
    (result.x.sum() + result.objective.sum()).backward()
    assert c.grad.any(dim=1).tolist() == [True, False]


def test_a_nan_in_one_members_loss_stays_with_that_member():
    given = paths(4, 2)
    (c,) = leaves(given["c"])
    x, weights = solve(**given | {"c": c}, smoothing=0.1).x, torch.tensor(given["c"])
    (expected,) = torch.autograd.grad(x, c, weights, retain_graph=True)
    weights[0, 0] = np.nan
    (found,) = torch.autograd.grad(x, c, weights)
    assert found[0].isnan().all()
    torch.testing.assert_close(found[1], expected[1])


@pytest.mark.parametrize(
    ("output", "mu", "create_graph", "cause"),
    [
        ("x", None, False, "Pass smoothing=mu"),
        ("row_duals", 0.1, False, "row_duals and reduced_costs have no gradient"),
        ("reduced_costs", None, False, "row_duals and reduced_costs have no gradient"),
        ("objective", None, True, "no second derivatives"),
    ],
)
def test_a_gradient_that_does_not_exist_is_an_error(output, mu, create_graph, cause):
    given = ranged()
    (c,) = leaves(given["c"])
    loss = getattr(solve(**given | {"c": c}, smoothing=mu), output).sum()
    with pytest.raises(RuntimeError, match=cause):
        torch.autograd.grad(loss, c, create_graph=create_graph)


@OUTPUTS
def test_changes_in_place_do_not_reach_the_backward_pass(output, mu):
    inputs = leaves(*ranged(NAMES).values())
    result = solve(**dict(zip(NAMES, inputs, strict=True)), smoothing=mu)
    loss = getattr(result, output).sum()
    expected = torch.autograd.grad(loss, inputs, retain_graph=True)
    with torch.no_grad():
        for tensor in (*inputs, result.x, result.row_duals, result.reduced_costs):
            tensor.fill_(np.inf)
    torch.testing.assert_close(torch.autograd.grad(loss, inputs), expected)


def test_a_large_dense_matrix_may_change_before_the_backward_pass():
    rng = np.random.default_rng(0)
    c, A = leaves(rng.uniform(1, 2, (2, 400)), rng.random((130, 400)))
    loss = solve(c, A, row_lower=1, smoothing=0.1).x.square().sum()
    expected = torch.autograd.grad(loss, c, retain_graph=True)
    with torch.no_grad():
        A.mul_(2)
    torch.testing.assert_close(torch.autograd.grad(loss, c), expected)
