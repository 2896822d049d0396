"""Fused formulas, through the text of their kernels."""

import math
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest

from gpuipm import backends
from gpuipm.backends.space import fused, library_call
from tests.support.standins import formulas


def test_every_formula_of_a_solve_agrees_with_numpy(machine, monkeypatch):
    compared = formulas.compare_with_numpy(monkeypatch)
    formulas.solve_every_kind()
    assert {"assess", "_gondzios", "take_step", "_along", "_improved"} <= compared
    assert {"Triangle._scaled", "Triangle.assembled", "is_sound"} <= compared
    assert machine.slow_reductions == 0


@fused
def extremes(space, a):
    place = space.argmin(a)
    return space.at(2.0 * a, place), place, space.max(a), space.sum(a), space.every(a > -9.0)


@pytest.mark.parametrize("members", [None, 1, 3, 1100])
@pytest.mark.parametrize("length", [1, 2, 33, 700])
def test_reductions_with_ties_and_nan(gpu, members, length):
    shape = (length,) if members is None else (members, length)
    a = np.random.default_rng(0).integers(-9, 9, shape).astype(float)
    if members == 3:
        a[1, length // 2] = math.nan
    found = gpu.space(members).table(*extremes(gpu.space(members), gpu.to_device(a)))
    expected = [2 * a.min(-1), a.argmin(-1), a.max(-1), a.sum(-1), (a > -9).all(-1)]
    np.testing.assert_array_equal(found, np.reshape(expected, (5, -1)))


@fused
def mixed(space, a, shared, columns):
    joined = space.xp.concat((a[..., columns:] + shared, -a[..., :columns]), axis=-1)
    return joined / space.norm(joined) * a.shape[-1]


@pytest.mark.parametrize("columns", [1, 4])
def test_slices_of_strided_and_shared_vectors(gpu, columns):
    rng = np.random.default_rng(0)
    a, shared = rng.normal(size=(6, 12)), rng.normal(size=6 - columns)
    found = mixed(gpu.space(3), gpu.to_device(a)[::2, ::2], gpu.to_device(shared), columns)
    expected = mixed(backends.NumpyBackend().space(3), a[::2, ::2], shared, columns)
    np.testing.assert_allclose(found.get(), expected, rtol=1e-15)


class Doubler:
    def __init__(self, space, factor):
        self.space, self.factor = space, factor

    @library_call
    def reversed(self, vector):
        return vector[::-1]

    @fused
    def times(self, vector):
        scaled = vector * self.factor if self.factor else vector + 1.0
        return self.reversed(scaled * scaled) - scaled


def test_other_numbers_reuse_the_kernels_and_another_branch_does_not(machine):
    gpu = backends.BACKENDS["cupy"](None)
    x, counts = np.arange(4.0), []
    for factor, scaled in ((2.0, 2 * x), (3.0, 3 * x), (None, x + 1), (0.0, x + 1), (5.0, 5 * x)):
        found = Doubler(gpu.space(None), factor).times(gpu.to_device(x))
        np.testing.assert_array_equal(found.get(), scaled[::-1] ** 2 - scaled)
        counts.append(len(machine.compiled))
    assert counts[0] == counts[1] < counts[2] == counts[4]


def test_a_formula_may_neither_branch_on_an_array_nor_change_an_object(gpu):
    owner = SimpleNamespace(space=gpu.space(None), x=gpu.to_device(np.ones(2)))
    with pytest.raises(TypeError, match="cannot branch on an array"):
        fused(lambda owner: owner.x if owner.space.sum(owner.x) > 0 else -owner.x)(owner)
    with pytest.raises(AttributeError):
        fused(lambda owner: setattr(owner, "x", -owner.x))(owner)


def test_scalar_arithmetic_and_reductions_share_one_launch(machine):
    gpu, cupy = backends.BACKENDS["cupy"](None), import_module("cupy")
    a, b = cupy.ones(3), cupy.ones(5)
    formula = fused(lambda space, a, b: (a + 1.0, (space.sum(a) + space.norm(b)) ** 2 / 4.0))
    machine.launches.clear()
    _, scalar = formula(gpu.space(None), a, b)
    assert (machine.launches.total(), float(scalar)) == (1, 4.0)


def test_a_formula_may_not_branch_on_an_object_that_its_record_does_not_follow(gpu):
    owner = SimpleNamespace(space=gpu.space(None), x=gpu.to_device(np.ones(2)), mode="negate")
    for formula in (lambda o: -o.x if o.mode == "negate" else o.x, lambda o: o.mode and -o.x):
        with pytest.raises(TypeError, match="cannot branch on a str"):
            fused(formula)(owner)


@pytest.mark.parametrize("lengths", [(1, 3), (3, 1), (2, 3)])
def test_vectors_of_different_lengths_are_refused(gpu, lengths):
    vectors = (gpu.to_device(np.ones(length)) for length in lengths)
    with pytest.raises(ValueError, match="different lengths"):
        fused(lambda space, a, b: a + b)(gpu.space(None), *vectors)
