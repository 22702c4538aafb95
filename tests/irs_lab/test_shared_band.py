"""A shared band, and a policy's own beams and states: in files, in `solve` and in the loop."""

import itertools
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
import pytest

import irs_lab as irs
from protocol import wire
from protocol.messages import Hello
from tests.radio_world import small_channels
from tests.serving import serving

FORMATS = Path(__file__).parents[1] / "data" / "formats"
SHARED = irs.load_scenario("lab").changed(access="shared", precoder="mmse", weights=[4, 3, 2, 1])


def first_antenna(channels):
    beams = np.eye(1, channels.antennas).repeat(channels.users, axis=0)
    return {"states": np.ones((channels.tiles, channels.cells), int), "beams": 1j * beams}


def test_saved_beams_and_powers_give_the_saved_rates(tmp_path):
    frame = replace(small_channels(), power_dbm=10, access="shared", weights=[1, 2])
    solution = irs.solve(frame, irs.Decider(policy="joint"))
    solution.save(tmp_path / "out.npz")
    with np.load(tmp_path / "out.npz") as saved:
        cells, beams, powers, rates = (
            saved[key][0] for key in ("reflection", "beam", "beam_power", "rate_mbps")
        )
    rows = frame.direct + np.einsum("ikn,in,inm->km", frame.tile_user, cells, frame.bs_tile)
    got = abs(rows @ beams.T) ** 2 * powers
    assert rates == pytest.approx(np.log2((1 + got.sum(1)) / (1 + got.sum(1) - got.diagonal())))
    assert powers.sum() == pytest.approx(20)
    assert np.linalg.norm(beams, axis=1) == pytest.approx(1)
    assert solution.summary.weighted_sum_rate_mbps == pytest.approx(rates @ [1, 2])


@pytest.mark.parametrize("ending", ["npz", "mat"])
def test_a_channel_file_keeps_how_users_share(tmp_path, ending):
    frame = replace(small_channels(), access="shared", precoder="zf", weights=[1, 2])
    irs.save_channels(path := tmp_path / f"c.{ending}", frame)
    for (saved,) in map(irs.load_channels, [path, FORMATS / "channels-v1-shared.npz"]):
        assert (saved.access, saved.precoder, saved.weights.tolist()) == ("shared", "zf", [1, 2])
    assert irs.load_channels(path, access="separate")[0].access == "separate"


def test_a_beamformers_weights_do_not_keep_a_file_from_opening(tmp_path, caplog):
    np.savez(tmp_path / "c.npz", **vars(small_channels()), weights=np.eye(2) * 1j)
    assert irs.load_channels(tmp_path / "c.npz")[0].weights is None
    assert "weights are not used" in caplog.text


@pytest.mark.parametrize("policy", ["joint", first_antenna])
def test_the_bs_scores_what_the_boards_hold(policy):
    with serving(["native:emulated"], policy=policy) as server, irs.Client(server.address) as bs:
        frame = next(irs.draw_frames(SHARED, seed=1, tiles=bs.tiles))
        summary = irs.run(bs, [frame])
        tiles = zip(server.surface.plan.tiles, bs.watch(truth=True).truth, strict=True)
        held = np.array([tile.states[table] for tile, table in tiles])
    beams = None if policy == "joint" else first_antenna(frame)["beams"]
    rates = irs.user_rates_mbps(frame, held, beams)
    assert summary.user_rate_mbps == pytest.approx(rates)
    assert summary.weighted_sum_rate_mbps == pytest.approx(rates @ SHARED.weights)


def test_a_controller_that_knows_only_separate_bands_ends_the_run(monkeypatch):
    monkeypatch.setattr(wire, "_REQUESTS", msgspec.json.Decoder(Hello | wire._FrameHeader))
    with serving(["native:emulated"]) as server, irs.Client(server.address, timeout_s=1) as bs:
        with pytest.raises(irs.RunError, match="too old for a shared band"):
            irs.run(bs, itertools.islice(irs.draw_frames(SHARED, tiles=bs.tiles), 2))
        assert not server.sources


def test_state_numbers_are_kept_where_the_nearest_state_would_differ(caplog):
    states, wanted = np.array([1, 0.1j]), np.full((2, 4), np.exp(0.9j))

    def by_phase(channels, states):
        return {"states": abs(np.angle(wanted[..., None] / states[0])).argmin(axis=-1)}

    frame = small_channels()
    assert irs.Decider(policy=by_phase, states=states).decide(frame).states.all()
    assert not caplog.text
    assert not irs.Decider(policy=lambda _: wanted, states=states).decide(frame).states.any()
    assert "their amplitudes count" in caplog.text


@pytest.mark.parametrize(
    ("answer", "options", "words"),
    [
        ({"beams": np.eye(2)}, {}, "Return one of"),
        ({"association": [0, 1], "beams": np.ones((2, 2))}, {}, "2 times the budget"),
        ({"association": [0, 1], "beams": np.ones(2)}, {}, r"beams must be .* \(2, 2\)"),
        ({"association": [0, 1], "beams": np.eye(2)}, {"share_cells": True}, "would not suit"),
        ({"states": np.eye(2, 4)}, {"states": None}, "phases are continuous"),
        ({"states": np.eye(2, 4) * 2}, {}, "its states are 0 to 1"),
        ({"states": np.eye(2, 4)}, {"group": (1, 2), "tile_shape": (2, 2)}, "switch together"),
    ],
)
def test_wrong_beams_or_states_are_refused(answer, options, words):
    decider = irs.Decider(policy=lambda _: answer, **{"states": irs.ideal_states(1)} | options)
    with pytest.raises(irs.InputError, match=words):
        decider.decide(small_channels())
