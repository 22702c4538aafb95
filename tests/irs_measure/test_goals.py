"""Tuning for nulls, weights and bands, judged by the rooms' true paths."""

import json

import numpy as np
import pytest

import irs_lab as irs
from irs_hw.beams.objectives import WeakestUser
from irs_lab.benchmarks import goals
from irs_lab.benchmarks.rooms import Conditions, WidebandRoom
from irs_measure.learning.units import Units
from tests.tuning_lab import Bench


def test_a_null_is_deep_and_the_check_keeps_it_although_the_wanted_user_loses():
    bench = Bench(1, shape=(12, 12), users=2, direct_db=(-30, -30))
    bench.tune(480, weights=[1, 0])
    alone_dbm = bench.room.true_dbm(bench.tables())
    found = bench.tune(480, null=1)
    wanted_dbm, unwanted_dbm = bench.room.true_dbm(bench.tables())
    assert found.improved
    assert alone_dbm[0] - 1 < wanted_dbm < alone_dbm[0]
    assert unwanted_dbm < wanted_dbm - 28 < alone_dbm[1]


def test_weights_share_out_the_power():
    bench = Bench(0, shape=(8, 8), users=2, coherent=True)
    bench.tune(200, goal="weakest", weights=[1, 4])
    assert np.diff(bench.room.true_dbm(bench.tables())) == pytest.approx(6.0, abs=0.5)
    bench.tune(200, weights=[4, 1], start=np.zeros((8, 8)))
    assert np.diff(bench.room.true_dbm(bench.tables())) < -3


def test_a_goal_that_does_not_fit_the_users_ends_the_run_at_once():
    bench = Bench(shape=(4, 4), users=2)
    with pytest.raises(irs.InputError, match="names no user"):
        bench.tune(64, null=2)
    assert bench.calls == 1


@pytest.mark.parametrize(
    ("readings", "conditions", "spurs"),
    [
        (320, {"direct_db": (-30, -30)}, 0),
        (320, {"direct_db": (-8, -8)}, 0),  # Each point alone shows only the parts in phase.
        (320, {"coherent": True}, 0.02),
        (96, {"coherent": True}, 0),
    ],
)
def test_the_weakest_point_of_a_band_gets_what_true_paths_would_give(readings, conditions, spurs):
    bench, rng = Bench(shape=(8, 8)), np.random.default_rng(0)
    room = WidebandRoom(bench.surface.plan, Conditions(echoes_db=0, **conditions), 0, 61)

    def meter():
        trace = room.read(bench.tables()[0].ravel())
        return trace * rng.choice([1, 10, 1e-3], 61, p=[1 - 2 * spurs, spurs, spurs])

    found = bench.tune(readings, meter, goal="weakest", band_hz=(5.4e9, 5.6e9))
    units, reached_dbm = Units(bench.surface.plan), room.weakest_dbm(bench.tables()[0])
    assert (
        reached_dbm
        > room.weakest_dbm(units.best_table(room.direct, room.paths, WeakestUser(), rng)) - 1
    )
    assert (
        reached_dbm > room.weakest_dbm(irs.quantize(room.paths[30], [1, -1], room.direct[30])) + 3
    )
    assert found.best_dbm == pytest.approx(reached_dbm, abs=1.5)  # The check measured that point.
    assert found.users[0].band_paths.shape == (61, 64)


def test_a_notch_in_the_middle_of_a_band_does_not_spoil_the_other_points():
    plan, tables = (
        Bench(shape=(6, 6)).surface.plan,
        np.random.default_rng(0).integers(2, size=(200, 36)),
    )
    traces = WidebandRoom(plan, Conditions(), 0, 41).read(tables)
    traces[:, 20] = -120
    assert irs.learn(irs.Record.of(tables, traces[:, None]), plan).users[0].explained > 0.9


def test_the_command_tunes_for_a_band_with_a_null(irs_here):
    line = "tune --board opensourceris:emulated --meter emulated --receiver 20 --receiver -10"
    options = "--group 16x1 --readings 64 --band-hz 5.5e9:5.52e9 --null 1 --seed 1 --log a.jsonl"
    said = irs_here(f"{line} {options}").out
    assert "tuned for the mean rate over 201 points, with a null on user 1." in said
    wanted, unwanted = json.loads(irs_here("learn a.jsonl --null 1 --json").out)["users"]
    assert unwanted["predicted_dbm"] < wanted["predicted_dbm"] - 20


def test_the_benchmark_of_a_codebook_beats_the_best_beam_read():
    assert next(goals.codebook(rooms=1)).ratio < 1
