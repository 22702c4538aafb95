import numpy as np
import pytest

from controller.solver import partitions
from controller.solver.association import best_association
from controller.solver.gains import Gains
from tests.radio_world import associations

PROBLEMS = [
    (4, [1, 1, 1, 1]),
    (2, [0, 1, 0, 1]),
    (6, [3, 2, 1]),
    (3, [0] * 5),
    (5, [1, 1]),
    (6, [2, 1, 1]),
    (3, [0]),
]


def rate(gains, association):
    own = association[:, None] == np.arange(len(gains.direct))
    return np.log2(1 + ((gains.reflected * own).sum(axis=0) + gains.direct) ** 2).sum()


def problems(tiles, quotas):
    rng = np.random.default_rng(tiles)
    for level in np.geomspace(0.05, 50, 10):
        gains = Gains(
            level * rng.lognormal(size=(tiles, len(quotas))), level * rng.random(len(quotas))
        )
        found = best_association(gains, np.array(quotas))
        assert (np.bincount(found, minlength=len(quotas)) >= quotas).all()
        yield rate(gains, found), max(rate(gains, each) for each in associations(tiles, quotas))


@pytest.mark.parametrize(("tiles", "quotas"), PROBLEMS)
def test_it_equals_brute_force(tiles, quotas):
    found, best = zip(*problems(tiles, quotas), strict=True)
    assert found == pytest.approx(best)


@pytest.mark.parametrize(("tiles", "quotas"), PROBLEMS[2:])
def test_the_search_for_large_surfaces_comes_close_to_brute_force(tiles, quotas, monkeypatch):
    monkeypatch.setattr(partitions, "MAX_TILES", 0)
    found, best = np.sum(list(problems(tiles, quotas)), axis=0)
    assert found >= 0.999 * best


def test_one_tile_each_is_exact_on_large_surfaces_too_if_some_users_get_none(monkeypatch):
    monkeypatch.setattr(partitions, "MAX_TILES", 0)
    found, best = zip(*problems(4, [1, 0, 1, 1, 0, 1]), strict=True)
    assert found == pytest.approx(best)


@pytest.mark.parametrize("quotas", [(0, 0, 0), (1, 1, 1), (2, 0, 1)])
def test_sets_are_improvable_if_one_move_or_swap_gains(quotas):
    rng = np.random.default_rng(2)
    values = np.where(partitions.allowed(4, np.array(quotas)), rng.integers(1, 9, (3, 16)), -np.inf)

    def total(users):
        return sum(values[k, (1 << np.arange(4)) @ (users == k)] for k in range(3))

    feasible = list(associations(4, quotas))
    for given in feasible:
        near = [
            other
            for other in feasible
            if (apart := (other != given).sum()) == 1
            or (apart == 2 and sorted(other) == sorted(given))
        ]
        assert partitions.improvable(values, given) == any(
            total(one) > total(given) for one in near
        )
