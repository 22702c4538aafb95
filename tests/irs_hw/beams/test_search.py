from itertools import product

import numpy as np
import pytest

from irs_hw.beams.objectives import Nulling, SumRate, WeakestUser
from irs_hw.beams.search import PathModel, StateSets, best_phases, best_table, random_starts

TWO, THREE = np.array([1, -0.5 + 0.3j]), np.array([1, 0.8j, -0.9 - 0.2j])
GOALS = {
    SumRate(noise=5): lambda powers: np.log2(1 + powers / 5).sum(axis=-1),
    SumRate(): lambda powers: powers.prod(axis=-1) ** (1 / 3),
    WeakestUser(): lambda powers: powers.min(axis=-1),
}


def drawn(seed, units, users=3, antennas=1):
    links = np.random.default_rng(seed).normal(size=(units + 1, users, antennas, 2)) @ [1, 1j]
    return PathModel(links[0], links[1:])


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("objective", GOALS, ids=str)
def test_it_comes_close_to_the_best_of_all_tables(objective, antennas):
    states, sets = StateSets([TWO, THREE], [6, 4]), [TWO] * 6 + [THREE] * 4
    tables = list(product(*(range(len(each)) for each in sets)))
    every, shortfalls = np.array(list(product(*sets))), []
    for seed in range(10):
        model = drawn(seed, 10, antennas=antennas)
        fields = model.direct + np.einsum("tn,nkm->tkm", every, model.paths)
        values = GOALS[objective]((np.abs(fields) ** 2).sum(axis=-1))
        assert objective.value(fields).argmax() == values.argmax()
        starts = random_starts(model, states, np.random.default_rng(0))
        found = tuple(best_table(model, objective, states, starts))
        shortfalls.append(1 - values[tables.index(found)] / values.max())
    assert np.median(shortfalls) < 0.01


@pytest.mark.parametrize("objective", GOALS, ids=str)
def test_equal_powers_are_worth_that_power(objective):
    assert objective.value(np.full((3, 2), 2j)) == pytest.approx(8)


@pytest.mark.parametrize("objective", [SumRate(noise=5), SumRate()], ids=str)
def test_the_gradient_points_where_finite_differences_do(objective):
    fields = drawn(0, 1, antennas=2).direct
    steps = 1e-6 * np.eye(fields.size).reshape(-1, *fields.shape)
    rises = [objective.value(fields + x * steps) - objective.value(fields) for x in (1, 1j)]
    numeric, exact = rises[0] + 1j * rises[1], objective.gradient(fields).ravel()
    assert numeric / np.linalg.norm(numeric) == pytest.approx(exact / np.linalg.norm(exact), 1e-4)


def test_for_one_user_free_phases_put_every_path_in_phase():
    model = drawn(0, 64, users=1)
    found = best_phases(model, SumRate(noise=1), np.ones((1, 64), complex))
    in_phase = np.abs(model.paths).sum() + np.abs(model.direct).sum()
    assert abs(model.fields(found[None]).item()) == pytest.approx(in_phase, rel=1e-2)


@pytest.mark.parametrize(
    "objective",
    [
        SumRate(2.0, (3, 1, 0.5)),
        Nulling(SumRate(2.0, (3, 1)), np.array([0, 2]), np.array([1])),
        Nulling(SumRate(), np.array([2]), np.array([], int)),
    ],
)
def test_a_gradient_points_where_finite_differences_do(objective):
    fields = np.random.default_rng(0).normal(size=(3, 2, 2)) @ [1, 1j]
    steps = 1e-6 * np.eye(6).reshape(6, 3, 2)
    slopes = [
        objective.value(fields + x * steps) - objective.value(fields - x * steps) for x in (1, 1j)
    ]
    expected, found = slopes[0] + 1j * slopes[1], objective.gradient(fields).ravel()
    assert found / np.linalg.norm(found) == pytest.approx(
        expected / np.linalg.norm(expected), abs=1e-3
    )
