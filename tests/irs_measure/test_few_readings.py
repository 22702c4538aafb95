import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from controller import Decider
from irs_core.errors import InputError, RunError
from irs_hw import Mount, Surface
from irs_lab import tune_users
from irs_measure.learning import model, retrieval
from tests.radio_world import varactor_states
from tests.tuning_lab import Bench, Lab

FORMATS = Path(__file__).parents[1] / "data" / "formats"
EXACT = {"noise_db": 0, "floor_db": -300}


@pytest.mark.parametrize(("readings", "drift_db"), [(64, 0), (128, 3)])
def test_a_line_of_sight_needs_fewer_readings_than_cells(readings, drift_db, caplog):
    bench = Bench(seed=1, drift_db=drift_db / readings)
    found = bench.tune(readings)
    assert (found.readings, bench.calls) == (readings, readings)
    assert found.users[0].method == "wavefronts"
    assert bench.loss_db() < 1
    assert not caplog.text


def test_auto_stops_early_with_a_line_of_sight_and_goes_on_without():
    sight, rich = Bench(shape=(10, 10)), Bench(shape=(10, 10), sight=False)
    assert sight.tune("auto").readings == sight.calls < 130 < rich.tune("auto").readings
    assert max(sight.loss_db(), rich.loss_db()) < 1.5


def test_auto_says_when_it_ends_at_its_limit_with_nothing_learnt(caplog):
    bench = Bench(shape=(4, 4))

    def meter():  # Each table repeats its level, but no channel explains them.
        return np.random.default_rng(bench.tables()[0].ravel()).normal(-50, 3)

    assert bench.tune("auto", meter).readings == 64
    assert "ended at its limit of 64" in caplog.text


@pytest.mark.parametrize("readings", [104, 256])
def test_complex_readings_give_the_channel_with_its_phase(readings):
    lossy = Mount("native", states=np.array([0.84, 0.56j]))
    bench = Bench(shape=(8, 8), mounts=[lossy], sight=False, coherent=True, **EXACT)
    [user] = bench.tune(readings).users
    assert user.uses_phase
    true, learnt = (np.append(one.direct, one.paths) for one in (bench.room, user))
    assert np.linalg.norm(learnt - true) < 0.15 * np.linalg.norm(true)


@pytest.mark.parametrize("readings", [96, 256])
def test_a_phase_that_means_nothing_is_left_out_with_a_note(readings, caplog):
    bench, rng = Bench(shape=(8, 8), coherent=True), np.random.default_rng(0)
    found = bench.tune(readings, lambda: bench.meter()[0] * np.exp(2j * np.pi * rng.random()))
    assert not found.users[0].uses_phase
    assert bench.loss_db() < 1
    assert "fits better without their phase" in caplog.text


def test_boards_may_differ_and_stand_anywhere():
    mounts = [Mount("native", states=varactor_states(5)), Mount("native", group=(2, 1))]
    bench = Bench(shape=(12, 12), mounts=mounts)
    # Tuning is told that they stand the other way round, and one of them on its head.
    told = [
        Mount("native", states=varactor_states(5), position_m=(1, 0), rotation_deg=180),
        Mount("native", group=(2, 1), position_m=(-1, 0)),
    ]
    bench.surface = Surface(told, bench.boards)
    bench.tune(128)
    assert bench.loss_db() < 1


@pytest.mark.parametrize("direct_db", [-38, -3])
def test_two_readings_for_each_cell_do_with_a_weak_direct_path_and_a_strong_one(direct_db):
    bench = Bench(shape=(8, 8), sight=False, direct_db=(direct_db, direct_db))
    bench.tune(136)
    assert bench.loss_db() < 1


def test_plenty_of_readings_outlast_a_drift_that_is_larger_than_the_surfaces_own_effect():
    bench = Bench(shape=(8, 8), sight=False, direct_db=(0, 0), drift_db=10 / 256, noise_db=0.2)
    bench.tune(256)
    assert bench.loss_db() < 0.5


@pytest.mark.parametrize(("count", "direct_db"), [(2, -38), (2, -12), (4, -38)])
def test_the_fit_for_large_surfaces_finds_the_same_table(count, direct_db, monkeypatch):
    monkeypatch.setattr(retrieval, "_MAX_RAAR_UNITS", 0)
    monkeypatch.setattr(model, "_MAX_FLOATS", 0)
    monkeypatch.setattr(model, "_CACHED_NUMBERS", 10_000)
    mounts = [Mount("native", states=varactor_states(count))]
    bench = Bench(shape=(8, 8), mounts=mounts, sight=False, direct_db=(direct_db, direct_db))
    bench.tune(320)
    assert bench.loss_db() < 0.4


@pytest.mark.parametrize(("readings", "stop_at"), [(36, 15), ("auto", 23), ("auto", -3)])
def test_an_adaptive_run_goes_on_to_the_same_end(readings, stop_at, tmp_path):
    whole, bench = (
        Bench(shape=(4, 4), users=1 + (readings == 36), coherent=stop_at == 23) for _ in range(2)
    )
    found, log = whole.tune(readings), tmp_path / "log"
    bench.stop_at = stop_at % found.readings
    with pytest.raises(KeyboardInterrupt):
        bench.tune(readings, log=log)
    assert not bench.boards[0].table.any()
    assert np.array_equal(bench.tune(None, log=log).power_dbm, found.power_dbm)
    assert np.array_equal(bench.tables(), whole.tables())


def test_a_log_of_version_2_is_resumed_with_the_same_users_only(tmp_path):
    log = Path(shutil.copy(FORMATS / "tune-v2.jsonl", tmp_path))
    before, bench = log.read_bytes(), Bench(shape=(4, 4), users=2, coherent=True, **EXACT)
    with pytest.raises(RunError, match="gave 1 users, but the earlier readings have 2"):
        bench.tune(None, lambda: -50.0, log=log)
    assert log.read_bytes() == before
    found = bench.tune("auto", log=log)
    assert found.readings == bench.calls + 14
    for user, paths in zip(found.users, bench.room.paths, strict=True):
        assert user.paths == pytest.approx(paths, abs=0.1 * np.abs(paths).max())


def test_a_short_run_of_release_1_goes_on_to_a_good_table(tmp_path):
    lab, log = Lab(side=8, noise_db=0), tmp_path / "log"
    header = json.loads((FORMATS / "tune.jsonl").read_text().splitlines()[0])
    header |= {"readings": 128, "start": lab.boards[0].start.tobytes().hex()}
    log.write_text(json.dumps(header).replace("4 x 4", "8 x 8") + "\n")
    assert lab.tune(log=log).improved
    assert lab.loss_db() < 1.5


def test_a_board_that_cannot_be_read_keeps_the_table_that_it_is_said_to_hold(tmp_path, caplog):
    lab, log = Lab(proof="sent"), tmp_path / "log"
    with pytest.raises(RunError):
        lab.tune(lambda *_: None, start=np.tri(4), log=log)
    with pytest.raises(InputError, match="another old table"):
        lab.tune(start=np.eye(4), log=log)
    assert lab.tune(lambda *_: -50, log=log).start_from == ["given"]
    assert np.array_equal(lab.tables(), [np.tri(4)])
    assert "cannot be read" not in caplog.text


def test_a_user_who_pays_for_the_others_is_named(caplog):
    bench = Bench(shape=(6, 6), users=2)
    alone = bench.tune(48, lambda: bench.meter()[0])
    found = bench.tune(48, goal="weakest")
    assert found.users[0].start_dbm == pytest.approx(alone.best_dbm, abs=1)
    assert found.best_dbm == pytest.approx(min(bench.room.true_dbm(bench.tables())), abs=1)
    assert "user 0 gets" in caplog.text


def test_a_decision_that_measures_worse_does_not_stay():
    bench = Bench(shape=(6, 6), users=2)
    good = bench.tune(28).tables
    zeros = Decider(policy=lambda channels: np.ones((1, 36), complex))
    found = tune_users(bench.surface, bench.meter, decider=zeros, readings=16, seed=bench.seed)
    assert not found.improved
    assert np.array_equal(bench.tables(), good)
    assert [user.best_dbm for user in found.users] == [user.start_dbm for user in found.users]

    dots = [one for one in found.plot(Figure().subplots()).lines if one.get_marker() == "."]
    assert np.array_equal([one.get_ydata() for one in dots], found.power_dbm.T)


@pytest.mark.parametrize(
    "options", [{"goal": "most"}, {"noise_dbm": np.nan}, {"start": np.eye(3)}, {"readings": "all"}]
)
def test_wrong_options_are_refused_before_any_reading(options):
    lab = Lab()
    with pytest.raises(InputError):
        lab.tune(**options)
    assert not lab.calls
