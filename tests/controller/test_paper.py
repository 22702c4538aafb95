from dataclasses import replace
from itertools import islice, permutations

import numpy as np
import pytest

from bs_sim.draw import draw_frames
from bs_sim.scenario import load_scenario
from controller import paper
from controller.solver.gains import Gains
from protocol.channels import Channels


def test_prices_part_two_users_that_want_the_same_tile():
    gains = Gains(np.array([[3.0, 2.0], [1.0, 1.8]]), np.full(2, 5.0))
    association, converged = paper.dual_association(gains, np.array([1, 1]))
    assert (association.tolist(), converged) == ([0, 1], True)


def test_algorithm_1_finds_the_optimum_where_the_rate_is_nearly_linear():
    rng, hits = np.random.default_rng(2), 0
    for _ in range(100):
        reflected, direct = rng.random((3, 3)), rng.uniform(100, 300, 3)
        best = max(
            permutations(range(3)),
            key=lambda users: np.prod(1 + (reflected[range(3), users] + direct[[*users]]) ** 2),
        )
        found = paper.dual_association(Gains(reflected, direct), np.ones(3, int)).association
        hits += tuple(found) == best
    assert hits >= 95


def test_a_cycle_is_reported_and_still_meets_the_quotas():
    gains = Gains(np.ones((3, 3)), np.ones(3))  # Equal users always claim the same tile.
    association, converged = paper.dual_association(gains, np.ones(3, int))
    assert (sorted(association), converged) == ([0, 1, 2], False)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("quotas", [(3, 2, 1), (1, 1, 1), (0, 0, 0), (6, 0, 0), (0,) * 8])
@pytest.mark.parametrize("scale", [0, 0.01, 1, 100])
def test_every_outcome_meets_the_quotas(quotas, scale):
    rng, users = np.random.default_rng(3), len(quotas)
    for _ in range(5):
        gains = Gains(scale * rng.lognormal(size=(6, users)), scale * rng.lognormal(size=users))
        association = paper.dual_association(gains, np.array(quotas)).association
        assert (np.bincount(association, minlength=users) >= quotas).all()


def test_spare_tiles_go_where_they_add_most():
    gains = Gains(np.array([[1.0, 1.0, 9.0], [1.0, 7.0, 8.0]]), np.ones(3))
    assert paper.dual_association(gains, np.zeros(3, int)).association.tolist() == [2, 1]


def test_one_antenna_and_one_user_get_the_sum_of_all_magnitudes():
    rng = np.random.default_rng(5)
    direct, tile_user, bs_tile = (
        rng.normal(size=shape) + 1j * rng.normal(size=shape)
        for shape in [(1, 1), (2, 1, 9), (2, 9, 1)]
    )
    outcome = paper.alternate(Channels(direct, tile_user, bs_tile, 0, 0, 1e6), rng)
    amplitude = abs(direct.item()) + np.abs(tile_user.ravel() * bs_tile.ravel()).sum()
    assert outcome.history[-1] == pytest.approx(np.log2(1 + amplitude**2))


def test_algorithm_2_climbs_until_the_gain_is_below_epsilon():
    for channels in islice(draw_frames(load_scenario("paper"), seed=1), 5):
        outcome = paper.alternate(channels, np.random.default_rng(0))
        steps = np.diff(outcome.history) / outcome.history[:-1]
        assert outcome.converged
        assert -1e-6 < steps[-1] <= 1e-4 < steps[:-1].min()


def test_algorithm_2_stops_at_its_cap_and_needs_no_direct_link(monkeypatch):
    monkeypatch.setattr(paper, "MAX_ITERATIONS", 3)
    channels = replace(next(draw_frames(load_scenario("paper"), seed=1)), direct=None)
    outcome = paper.alternate(channels, np.random.default_rng(0))
    assert (len(outcome.history), outcome.converged) == (3, False)
    assert sorted(outcome.association) == [0, 1, 2, 3]
    np.testing.assert_allclose(np.abs(outcome.reflection), 1, rtol=1e-5)
