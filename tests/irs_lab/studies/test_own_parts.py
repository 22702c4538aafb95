"""A study with a user's own channels, estimator and metric, and every draw's rates."""

import csv
import itertools
import pickle
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import irs_lab as irs
from tests.radio_world import small_channels

FRAMES = [replace(small_channels(seed), access="shared", weights=[1, 2]) for seed in range(3)]
LOUD = [replace(small_channels(seed), power_dbm=100) for seed in range(3)]
OWN = """
import numpy as np
import irs_lab as irs

def draw(rng):
    return irs.Channels(None, rng.random((1, 2, 4)), rng.random((1, 4, 2)), 0, 0, 1e6)

def nothing(tables, pilots):
    return 0 * pilots[0], np.zeros(tables.shape[1:] + pilots.shape[1:])

def weakest(channels, reflection, rate_mbps):
    return rate_mbps.min()
"""


def test_given_frames_get_the_rates_that_solve_gives():
    found = irs.study(FRAMES, "precoder", ["zf", "wmmse"], "joint")
    rates = irs.solve(FRAMES, irs.Decider(policy="joint")).rate_mbps
    assert pickle.loads(pickle.dumps(found)).rate_mbps("joint", "wmmse") == pytest.approx(rates)
    assert found.rows()[3]["weighted_sum_rate_mbps"] == pytest.approx((rates @ [1, 2]).mean())
    curve = found.plot_distribution(Figure().subplots())
    assert np.unique(curve.lines[0].get_xdata()) == pytest.approx(np.unique(rates))


def test_the_command_takes_three_functions_and_keeps_every_draw(irs_here, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    (tmp_path / "own.py").write_text(OWN)
    flags = "--channels own.py:draw --probes 4 --estimator own.py:nothing --metric own.py:weakest"
    flags += " --vary power_dbm=0,10 --policy co --draws 3 --jobs 1 --out . --json"
    irs_here(f"study {flags}")
    with Path("draws.csv").open() as draws, Path("study.csv").open() as means:
        lines, row = list(csv.DictReader(draws)), list(csv.DictReader(means))[3]
    assert list(lines[0]) == ["power_dbm", "policy", "draw", "user", "rate_mbps"]
    own = [one for one in lines if (one["power_dbm"], one["policy"]) == ("10", "co")]
    rates = np.array([float(one["rate_mbps"]) for one in own]).reshape(3, 2)
    assert float(row["sum_rate_mbps"]) == pytest.approx(rates.sum(axis=1).mean())
    with Path("metrics.csv").open() as metrics:
        row = {one["metric"]: one["mean"] for one in list(csv.DictReader(metrics))[6:8]}
    assert float(row["weakest"]) == pytest.approx(rates.min(axis=1).mean())
    assert float(row["nmse"]) == 1


def test_least_squares_is_exact_without_noise_and_its_pilots_cost_their_share():
    found = irs.study(
        LOUD, "coherence_symbols", [None, 4096], "co", probes=16, estimator="least-squares"
    )
    known = irs.solve(LOUD, irs.Decider(policy="co")).summary.sum_rate_mbps
    assert found.metrics["nmse"]["co"].max() < 1e-9
    assert found.sum_rate_mbps["co"] == pytest.approx([known, known * (1 - 16 * 64 / 4096)], 1e-4)


def test_beams_from_a_useless_estimate_lose_the_array_gain():
    frames = [replace(small_channels(seed, antennas=8), power_dbm=-60) for seed in range(100)]
    true, estimated = (
        irs.study(frames, "csi_error_db", [60], [], estimated_beams=flag).sum_rate_mbps["no-irs"]
        for flag in (False, True)
    )
    assert true / estimated == pytest.approx(8, rel=0.2)


def test_a_key_that_changes_nothing_draws_a_note(caplog):
    irs.study(LOUD, "power_dbm", [0, 1], "co")
    assert not caplog.text
    irs.study(LOUD, "precoder", ["mrt", "zf"], "co")
    assert "precoder changes nothing" in caplog.text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"draws": 4}, "from 1 to 3"),
        ({"estimator": "least-squares"}, "needs `probes=`"),
        ({"estimator": "omp", "probes": 4}, "there is no estimator"),
        ({"estimator": lambda tables, pilots: (0, 0), "probes": 4}, "returned the shapes"),
        ({"estimator": lambda tables, pilots: 1 / 0, "probes": 4}, "raised ZeroDivisionError"),
        ({"coherence_symbols": 100}, "needs `probes=`"),
        ({"estimated_beams": True}, "needs an estimate"),
        ({"metrics": {"policy": max}}, "is taken"),
        ({"metrics": lambda *given: given[2]}, "one finite number"),
        ({"group": (1, 2), "tile_shape": (3, 2)}, "have 4 cells"),
    ],
)
def test_what_cannot_be_studied_is_refused(options, words):
    with pytest.raises(irs.IrsError, match=words):
        irs.study(LOUD, "power_dbm", [0], "co", **options)


def test_path_loss_follows_the_exponent_and_the_reference():
    link = {
        "exponent": 3.5,
        "reference_db": 30,
        "loss_db": 0,
        "shadowing_db": 0,
        "rician_k_db": 200,
    }
    scenario = irs.load_scenario("paper").changed(links={"direct": link})
    x_m, y_m = scenario.bs.position_m
    scenario = scenario.changed(users={"positions_m": [[x_m, y_m + 100]]})
    assert abs(next(irs.draw_frames(scenario)).direct) == pytest.approx(10 ** (-100 / 20), 1e-4)


def test_cells_correlate_by_the_sinc_of_their_distance():
    paper = irs.load_scenario("paper")
    pitch_m = [paper.wavelength_m / 4] * 2
    surface = {
        "tiles": 2,
        "tile_rows": 1,
        "tile_columns": 2,
        "pitch_m": pitch_m,
        "correlated": True,
    }
    links = {name: {"shadowing_db": 0} for name in ("bs_tile", "tile_user")}
    scenario = paper.changed(surface=surface, links=links, users={"count": 64}, bs={"antennas": 64})
    frames = list(
        itertools.islice(
            irs.draw_frames(scenario.changed(users={"distance_m": [9, 9]}), seed=0), 40
        )
    )
    expected = np.sinc(np.subtract.outer(range(4), range(4)) / 2)
    for links in [one.bs_tile for one in frames], [one.tile_user.swapaxes(1, 2) for one in frames]:
        samples = np.hstack([link.reshape(4, -1) for link in links])
        assert np.corrcoef(samples) == pytest.approx(expected, abs=0.07)
