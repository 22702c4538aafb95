"""A shared band: its precoders against closed forms, and the policy joint against brute force."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import irs_lab as irs
from controller.solver.joint import SharedRate
from protocol.precoders import Precoding
from tests.radio_world import gaussian, small_channels

PRECODERS = ["mrt", "zf", "mmse", "wmmse"]


def direct_only(rows, **keys):
    users, antennas = np.shape(rows)
    links = np.zeros((1, users, 1)), np.zeros((1, 1, antennas))
    return irs.Channels(rows, *links, 3, 0, 1e6, access="shared", **keys)


@pytest.mark.parametrize("precoder", PRECODERS[:3])
def test_a_linear_precoder_gives_the_textbooks_sinr(precoder):
    rows, power = gaussian(np.random.default_rng(0), 3, 4), 10**0.3
    beams = {
        "mrt": rows.conj().T,
        "zf": np.linalg.pinv(rows),
        "mmse": np.linalg.solve(rows.conj().T @ rows + np.eye(4) / power, rows.conj().T),
    }[precoder]
    got = power * abs(rows @ beams / np.linalg.norm(beams, axis=0)) ** 2
    expected = np.log2(1 + got.diagonal() / (1 + got.sum(axis=1) - got.diagonal()))
    found = irs.user_rates_mbps(direct_only(rows, precoder=precoder), None)
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("gain", [1, 1e6])
def test_wmmse_fills_water_by_weight_for_orthogonal_users(gain):
    gains, weights, budget = np.array([4.0, 1.0]) * gain, np.array([1.0, 2.0]), 2 * 10**0.3
    powers = weights * (budget + (1 / gains).sum()) / weights.sum() - 1 / gains
    rates = irs.user_rates_mbps(direct_only(np.diag(gains**0.5), weights=weights), None)
    assert rates @ weights == pytest.approx(np.log2(1 + gains * powers) @ weights, rel=1e-4)


@pytest.mark.parametrize("precoder", PRECODERS)
@pytest.mark.parametrize("scale", [0, 1e-30, 1e-8, 1e6])
def test_parallel_users_and_one_without_a_path_get_finite_rates(precoder, scale):
    frame = small_channels(users=3, antennas=3, direct=0)
    links = frame.tile_user[:, [0, 0, 0]] * scale * np.array([1, 1, 0])[:, None]
    frame = replace(frame, tile_user=links, access="shared", precoder=precoder)
    for states in None, irs.ideal_states(1):
        solution = irs.solve(frame, irs.Decider(policy="joint", states=states))
        assert np.isfinite(solution.rate_mbps).all()
        assert solution.rate_mbps[0, 2] == 0
        assert solution.beam_power.sum() <= 3.0001


@pytest.mark.parametrize("loading", [None, np.array([0.1, 1, 5])])
def test_the_gradient_is_that_of_finite_differences(loading):
    fields = gaussian(np.random.default_rng(1), 3, 2).astype(complex)
    objective = SharedRate(Precoding(loading, np.array([0.5, 2, 0.5])), np.array([0.2, 0.3, 0.5]))
    steps = 1e-6 * np.eye(12).view(complex).reshape(12, 3, 2)
    slopes = objective.value(fields + steps) - objective.value(fields - steps)
    found = objective.gradient(fields).ravel().view(float)
    assert found == pytest.approx(slopes / np.linalg.norm(slopes), abs=1e-6)


@pytest.mark.parametrize("precoder", [*PRECODERS, None])
def test_joint_comes_close_to_the_best_of_all_tables_with_groups(precoder):
    states, shares = np.array([0.9, -0.6 + 0.3j]), []
    tables = np.array(list(itertools.product(states, repeat=6))).repeat(2, axis=1).reshape(-1, 2, 6)
    decider = irs.Decider(policy="joint", states=states, group=(1, 2), tile_shape=(3, 2))
    for seed in range(6):
        frame = replace(small_channels(seed, cells=6), weights=[1, 3], precoder=precoder)
        frame = replace(frame, access="shared" if precoder else "separate")
        reflection = decider.decide(frame).reflection
        assert np.isclose(tables, reflection).all(axis=(1, 2)).any()
        best = (irs.user_rates_mbps(frame, tables) @ frame.weights).max()
        shares.append(irs.user_rates_mbps(frame, reflection) @ frame.weights / best)
    assert np.mean(shares) > 0.95


def test_joint_puts_one_users_paths_in_phase():
    frame = replace(small_channels(users=1, antennas=1, cells=16), access="shared")
    amplitude = abs(frame.direct).sum() + abs(frame.tile_user[:, 0] * frame.bs_tile[..., 0]).sum()
    rate = irs.solve(frame, irs.Decider(policy="joint")).rate_mbps.item()
    assert rate == pytest.approx(np.log2(1 + amplitude**2), rel=2e-3)


@pytest.mark.parametrize(("policy", "notes"), [("co", 1), ("joint", 0)])
def test_ignoring_interference_draws_one_note(policy, notes, caplog):
    irs.solve([replace(small_channels(), access="shared")] * 2, irs.Decider(policy=policy))
    assert caplog.text.count("ignores their interference") == notes


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"access": "tdma"}, "separate or shared"),
        ({"precoder": "dpc"}, "precoder is one of"),
        ({"access": "shared", "precoder": "zf"}, "an antenna for each user"),
        ({"weights": [1]}, "1 entries, but there are 2"),
        ({"weights": [0, 0]}, "not all be 0"),
        ({"weights": [1, np.nan]}, "must lie from 0"),
    ],
)
def test_a_wrong_way_to_share_is_refused(keys, words):
    with pytest.raises(irs.InputError, match=words):
        replace(small_channels(antennas=1), **keys)


def test_real_channels_do_not_hold_the_phases_at_a_saddle():
    rng = np.random.default_rng(1)
    links = (0.3 * rng.normal(size=shape) for shape in [(3, 4), (2, 3, 16), (2, 16, 4)])
    frame = irs.Channels(*links, 7, 0, 1e6, access="shared")
    assert np.abs(irs.Decider(policy="joint").decide(frame).reflection.imag).max() > 0.5
