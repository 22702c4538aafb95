"""Users with a speed: their walk, their line of sight, and the ageing of their scattering."""

import copy
import json
from itertools import islice

import numpy as np
import pytest
from scipy.special import j0

import irs_lab as irs
from bs_sim import geometry
from bs_sim.motion import Walk

LAB = irs.load_scenario("lab")
SMALL = {"tile_rows": 4, "tile_columns": 4}


def first(scenario=LAB, seed=0, **users):
    return next(irs.draw_frames(scenario.changed(users=users), seed=seed))


@pytest.mark.parametrize("speed_m_s", [0.1, 30])
def test_scattering_ages_as_the_bessel_function_says(speed_m_s):
    paper = irs.load_scenario("paper").changed(bs={"antennas": 256}, surface={"tile_rows": 4})
    wavelengths = np.array([0, 0.1, 0.25, 0.383, 0.61, 1.12, 3.1, 7.6])
    times_s = 1 + wavelengths * paper.wavelength_m / speed_m_s
    frame = first(paper, speed_m_s=speed_m_s, positions_m=[[40, y] for y in range(12)])
    later = [irs.channels_after(frame, time_s) for time_s in times_s]
    for name in "direct", "tile_user":
        links = np.array([getattr(one, name) for one in later], complex)
        links /= np.linalg.norm(links[0], axis=-1, keepdims=True)
        found = (links * links[0].conj()).sum(axis=-1).reshape(len(later), -1).mean(axis=1)
        assert found == pytest.approx(j0(2 * np.pi * wavelengths), abs=0.05)
    assert np.array_equal(later[-1].bs_tile, frame.bs_tile)


def test_moving_links_have_the_power_and_the_fades_of_rayleigh_ones():
    scenario = LAB.changed(links={"tile_user": {"rician_k_db": None}})
    powers = [
        np.abs(first(scenario, positions_m=[[0, 1]] * 4, **keys).tile_user) ** 2
        for keys in ({}, {"speed_m_s": 1})
    ]
    assert powers[1].mean() == pytest.approx(powers[0].mean(), rel=0.07)
    assert np.mean(powers[1] < powers[1].mean() / 10) == pytest.approx(1 - np.exp(-0.1), abs=0.02)


def test_the_line_of_sight_shows_a_user_who_walks_at_that_speed():
    scenario = LAB.changed(links={"tile_user": {"rician_k_db": 200}})
    frame = first(scenario, positions_m=[[0, 1]], radius_m=2, speed_m_s=0.5)
    tiles = geometry.own_tiles(scenario)
    centers, cells = (
        geometry.tile_centers(scenario, tiles),
        geometry.cell_positions(scenario, tiles),
    )

    def place(time_s):
        """From the outer tiles' losses; the phases at all cells must then agree with it."""
        link = irs.channels_after(frame, time_s).tile_user[:, 0].astype(complex)
        a, b = scenario.wavelength_m / (4 * np.pi * np.abs(link[[0, -1]]).mean(axis=1))
        (x, low, _), high = centers[0], centers[-1, 1]
        y = (a**2 - b**2 + high**2 - low**2) / (2 * (high - low))
        found = np.array([x - np.sqrt(a**2 - (y - low) ** 2), y, 0])
        cycles = np.linalg.norm(cells - found, axis=-1) / scenario.wavelength_m
        assert np.abs(np.angle(link * np.exp(2j * np.pi * cycles))).max() < 0.01
        return found

    steps = np.diff([place(time_s) for time_s in np.arange(21) / 20], axis=0)
    assert np.median(np.linalg.norm(steps, axis=1)) == pytest.approx(0.5 / 20, rel=0.01)


def test_a_user_who_stands_still_keeps_its_channels():
    frames = list(islice(irs.draw_frames(LAB.changed(users={"speed_m_s": 0}), seed=1), 3))
    assert np.array_equal(frames[0].tile_user, frames[2].tile_user)
    assert np.array_equal(frames[0].direct, irs.channels_after(frames[1], 50).direct)


def test_frames_are_frame_s_apart_and_a_time_gives_the_same_in_any_order():
    scenario = LAB.changed(users={"speed_m_s": 2}, frame_s=0.25, surface=SMALL)
    frames = list(islice(irs.draw_frames(scenario, seed=1), 3))
    irs.channels_after(frames[0], 9)
    assert np.array_equal(irs.channels_after(frames[0], 0.5).tile_user, frames[2].tile_user)
    assert not np.array_equal(frames[1].tile_user, frames[2].tile_user)


def test_a_long_walk_stays_in_its_sector_and_can_be_asked_for_its_start(monkeypatch):
    monkeypatch.setattr("bs_sim.motion._KEPT_TURNS", 8)
    walk = Walk(LAB, 0)
    places = np.array([walk.places(walked_m) for walked_m in np.arange(0, 30, 0.07)])
    distances_m = np.linalg.norm(places - (3, 1, 0), axis=-1)
    assert 1.499 < distances_m.min() < distances_m.max() < 5.001
    assert np.array_equal(walk.places(0.07), places[1])


def test_a_policy_of_your_own_cannot_see_the_future():
    with pytest.raises(irs.InputError, match="know no time"):
        irs.channels_after(copy.deepcopy(first(speed_m_s=1)), 1)


@pytest.mark.parametrize(
    ("users", "words"),
    [
        ({"speed_m_s": -1}, "speed_m_s"),
        ({"speed_m_s": float("nan")}, "speed_m_s"),
        ({"speed_m_s": 1, "step_m": 0.1}, "not both"),
    ],
)
def test_a_speed_that_makes_no_sense_is_refused(users, words):
    with pytest.raises(irs.InputError, match=words):
        LAB.changed(users=users)


def test_latency_scores_a_decision_on_later_channels(irs_here, tmp_path):
    (tmp_path / "s.toml").write_text("users.speed_m_s = 1\nsurface.tile_rows = 4")
    line = "solve --scenario s.toml --frames 1 --seed 1 --policy co --json --latency-s 0.003"
    frame = next(irs.draw_frames(irs.load_scenario(tmp_path / "s.toml"), seed=1))
    table = irs.Decider(policy="co").decide(frame).reflection
    expected = irs.user_rates_mbps(irs.channels_after(frame, 0.003), table)
    assert json.loads(irs_here(line).out)["user_rate_mbps"] == pytest.approx(expected)
    assert "users.speed_m_s" in irs_here(line.replace("s.toml", "lab"), status=2).err


def test_in_a_study_only_the_distance_walked_counts_and_no_clock():
    paper = irs.load_scenario("paper").changed(users={"speed_m_s": 1}, surface={"tile_rows": 8})
    by_latency = irs.study(paper, "latency_s", [0, 0.002, 0.004], ["co"], draws=4)
    by_speed = irs.study(paper, "users.speed_m_s", [0, 2, 4], ["co"], latency_s=0.001, draws=4)
    rates = by_latency.sum_rate_mbps["co"]
    assert rates == pytest.approx(by_speed.sum_rate_mbps["co"])
    assert rates[0] > rates[1] > rates[2]
    for scenario, value, words in (LAB, 1, "know no time"), (paper, -1, "must be 0 to"):
        with pytest.raises(irs.InputError, match=words):
            irs.study(scenario, "latency_s", [value], ["co"])
