import functools

import numpy as np
import pytest

from bs_sim import draw_frames, load_scenario
from controller import Decider, decider
from controller.network.model import Declined
from controller.policies import POLICIES
from irs_hw.states import ideal_states
from protocol import Channels, InputError
from tests.radio_world import associations, paper_frames, small_channels, true_rates

UNEVEN = np.array([0.84, 0.56 * np.exp(1.6j)])
SIX_TILES = {"surface": {"tiles": 6}, "users": {"count": 3}, "tiles_per_user": [3, 2, 1]}


def own_tiles_rate(channels, decision):
    users = range(channels.users)
    masks = [decision.association[:, None] == user for user in users]
    return sum(true_rates(channels, decision.reflection * masks[user])[user] for user in users)


def optimum(channels):
    """Problem (P) by brute force: every association, tuned by plain alternation in doubles."""

    @functools.cache
    def tuned(user, tiles):
        direct, own = channels.direct[user].astype(complex), list(tiles)
        paths = channels.tile_user[own, user, :, None] * channels.bs_tile[own].astype(complex)
        paths = np.vstack([*paths, direct])
        paths = paths[paths.any(axis=1)]
        beams = np.column_stack([direct.conj() + 1e-30, np.ones_like(direct)])
        for _ in range(60):
            terms = paths @ beams
            beams = paths.conj().T @ (terms / np.abs(terms))
        amplitude = np.linalg.norm(beams, axis=0).max() * channels.snr_amplitude
        return channels.bandwidth_hz / 1e6 * np.log2(1 + amplitude**2)

    return max(
        sum(tuned(user, tuple(np.flatnonzero(each == user))) for user in range(channels.users))
        for each in associations(channels.tiles, channels.tiles_per_user)
    )


@pytest.mark.parametrize(
    ("count", "changes"),
    [
        (25, {}),
        (3, SIX_TILES),
        (8, {"surface": {"tiles": 2}}),
        (3, {"surface": {"tiles": 5}, "users": {"count": 2}}),
        (8, {"links": {"direct": {"loss_db": 70}}}),
        (8, {"links": {"direct": {"loss_db": 300}}}),
        (8, {"links": {"bs_tile": {"rician_k_db": 20}}}),
        (
            6,
            SIX_TILES
            | {
                "surface": {"tiles": 6, "tile_rows": 1},
                "links": {"direct": {"loss_db": 70}},
                "power_dbm": 60,
            },
        ),
    ],
    ids=["paper", "3,2,1", "I<K", "spare", "weak", "blocked", "line of sight", "small tiles"],
)
def test_co_and_exhaustive_search_reach_the_optimum(count, changes):
    frames = paper_frames(count, **changes)
    best = sum(map(optimum, frames))
    for policy, least in ("co", 0.999), ("exhaustive", 0.9995):
        decide = Decider(policy=policy).decide
        assert sum(own_tiles_rate(one, decide(one)) for one in frames) >= least * best


@pytest.mark.parametrize(("users", "antennas"), [(4, 4), (2, 8), (2, 32), (6, 8)])
@pytest.mark.parametrize("policy", ["co", "fnn"])
def test_line_of_sight_is_decided_as_well_as_by_brute_force(policy, users, antennas):
    """There the gains of a user's tiles do not add up, which the network cannot know."""
    scenario = load_scenario("lab").changed(
        bs={"antennas": antennas},
        surface={"tiles": 3 if users > 4 else 4, "tile_rows": 4},
        users={"count": users},
    )
    frames = [next(draw_frames(scenario, seed=seed)) for seed in range(6)]
    decide = Decider(policy=policy).decide
    ours = sum(own_tiles_rate(one, decide(one)) for one in frames)
    assert ours >= 0.999 * sum(map(optimum, frames))


@pytest.mark.parametrize(
    ("tiles", "side", "antennas", "rician_k_db", "loss_db", "power_dbm"),
    [(4, 2, 128, 10, 35, 10), (6, 4, 32, 20, 50, 10), (2, 2, 64, 10, 50, -30)],
    ids=["tiles of four cells", "the tiles' beams differ", "a low SNR"],
)
def test_one_user_gets_the_most_of_all_tiles(
    tiles, side, antennas, rician_k_db, loss_db, power_dbm
):
    scenario = load_scenario("lab").changed(
        power_dbm=power_dbm,
        bs={"antennas": antennas},
        surface={"tiles": tiles, "tile_rows": side, "tile_columns": side},
        users={"count": 1},
        links={"direct": {"loss_db": loss_db}, "bs_tile": {"rician_k_db": rician_k_db}},
    )
    frames = [next(draw_frames(scenario, seed=seed)) for seed in range(12)]
    ours = sum(own_tiles_rate(one, Decider(policy="co").decide(one)) for one in frames)
    assert ours >= 0.999 * sum(map(optimum, frames))


def test_a_dead_first_cell_does_not_hide_a_tiles_beam():
    scenario = load_scenario("lab").changed(surface={"tile_rows": 4})
    frames = [next(draw_frames(scenario, seed=seed)) for seed in range(6)]
    for frame in frames:
        frame.bs_tile[:, 0] = 0
    ours = sum(own_tiles_rate(one, Decider(policy="co").decide(one)) for one in frames)
    assert ours >= 0.999 * sum(map(optimum, frames))


def test_with_one_antenna_every_path_arrives_in_phase():
    channels = small_channels(users=1, antennas=1)
    amplitude = (
        abs(channels.direct[0, 0])
        + np.abs(channels.tile_user[:, 0] * channels.bs_tile[..., 0]).sum()
    )
    reflection = Decider(policy="co").decide(channels).reflection
    assert true_rates(channels, reflection)[0] == pytest.approx(np.log2(1 + amplitude**2), rel=1e-5)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("states", [None, UNEVEN])
def test_every_policy_meets_the_quotas_even_on_dead_links(policy, states):
    dead = Channels(None, np.zeros((3, 2, 4)), np.zeros((3, 4, 2)), 0, 0, 1e6, [0, 2])
    for channels in dead, small_channels(tiles=5, users=3, direct=0, quotas=[3, 0, 1]):
        decision = Decider(policy=policy, states=states, share_cells=True, seed=0).decide(channels)
        held = np.bincount(decision.association, minlength=channels.users)
        assert (held >= channels.tiles_per_user).all()
        expected = 1 if states is None else np.abs(states[decision.states])
        np.testing.assert_allclose(np.abs(decision.reflection), expected, rtol=1e-5)


def test_tiles_with_different_states_get_their_joint_best_table():
    channels, states = small_channels(users=1, antennas=1, cells=2), [UNEVEN, ideal_states(2)]
    decision = Decider(policy="co", states=states).decide(channels)
    best = max(
        true_rates(channels, [states[0][[a, b]], states[1][[c, d]]])[0]
        for a, b, c, d in np.ndindex(2, 2, 4, 4)
    )
    assert true_rates(channels, decision.reflection)[0] == pytest.approx(best)


def test_the_network_decides_the_papers_frames():
    decide = Decider().decide
    assert [decide(one).source for one in paper_frames(100)].count("fnn") >= 95


def test_the_network_decides_several_tiles_per_user():
    decide, frames = Decider().decide, paper_frames(50, users={"count": 2})
    assert [decide(one).source for one in frames].count("fnn") >= 45


def test_a_declined_frame_goes_to_co_with_its_reason():
    class Unsure:
        def associate(self, gains, quotas):
            raise Declined("unsure")

    [channels] = paper_frames(1)
    decision = Decider(model=Unsure()).decide(channels)
    assert (decision.source, decision.fallback) == ("co", "unsure")
    assert np.array_equal(decision.reflection, Decider(policy="co").decide(channels).reflection)


def test_without_a_runtime_co_decides_and_says_so(monkeypatch, caplog):
    def refuse(path):
        raise InputError("no TFLite runtime is installed.")

    monkeypatch.setattr(decider, "load_model", refuse)
    decision = Decider().decide(small_channels())
    assert (decision.source, decision.fallback) == ("co", "no_model")
    assert "no TFLite runtime" in caplog.text


@pytest.mark.parametrize(("states", "gain"), [(None, 1.1), (ideal_states(2), 1.1), (UNEVEN, 1.03)])
def test_shared_cells_gain_on_average_and_never_lose(states, gain):
    frames = paper_frames(30) + [small_channels(seed) for seed in range(30)]
    own, shared = (
        np.array([true_rates(one, decide(one).reflection).sum() for one in frames])
        for decide in (Decider(states=states, share_cells=share).decide for share in (False, True))
    )
    assert (shared >= own).all()
    assert shared[:30].mean() >= gain * own[:30].mean()


def test_shared_cells_leave_no_user_behind_at_a_high_snr():
    for seed in range(6):
        drawn = small_channels(seed, tiles=1, users=3, cells=256, antennas=1, direct=0)
        loud = Channels(**vars(drawn) | {"power_dbm": 60})
        decision = Decider(policy="co", states=ideal_states(1), share_cells=True).decide(loud)
        paths = loud.tile_user[0] * loud.bs_tile[0].T
        alone = np.abs(paths).sum(axis=1) * 2 / np.pi
        # An even share of the power would be 4.8 dB under that.
        assert (20 * np.log10(np.abs(paths @ decision.reflection[0]) / alone) > -8).all()


def test_exhaustive_search_refuses_what_it_cannot_finish():
    with pytest.raises(InputError, match="cannot finish 12 tiles"):
        Decider(policy="exhaustive").decide(small_channels(tiles=12, users=12))


def test_an_absurd_snr_is_refused_rather_than_overflowing():
    loud = Channels(**vars(small_channels()) | {"power_dbm": 300, "noise_dbm": -300})
    with pytest.raises(InputError, match="normalization"):
        Decider(policy="co").decide(loud)
