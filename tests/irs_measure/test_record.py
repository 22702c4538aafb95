"""Every run opens again as one Record, whichever release or program took it."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import irs_lab as irs
from tests.radio_world import varactor_states
from tests.tuning_lab import Bench

FORMATS = Path(__file__).parents[1] / "data" / "formats"
TABLES = np.random.default_rng(0).integers(4, size=(5, 2, 3))
LEVELS = np.arange(-50.0, -45)


def lines_of(path):
    return list(map(json.loads, Path(path).read_text().splitlines()))


def assert_same_readings(one, other):
    for name in "tables", "power_dbm", "amplitude", "time", "status", "entry", "stage":
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name), name)


@pytest.mark.parametrize(
    ("name", "experiment", "users"),
    [
        ("tune", "tune", 1),
        ("tune-v1-half", "tune", 1),
        ("tune-v2", "tune", 2),
        ("sweep-v1-half", "sweep", 2),
    ],
)
def test_the_logs_of_earlier_releases_open_whole(name, experiment, users):
    _, *logged = lines_of(path := FORMATS / f"{name}.jsonl")
    record = irs.load_record(path)
    assert (record.experiment, record.finished, record.coords) == (experiment, False, {})
    assert record.power_dbm.shape == (len(logged), users, 1)
    assert record.power_dbm.ravel().tolist() == np.ravel([x["power_dbm"] for x in logged]).tolist()
    assert [table.tobytes().hex() for table in record.tables] == [x["table"] for x in logged]
    assert record.time.tolist() == [line["time"] for line in logged]
    assert set(record.status) == {"confirmed"}


def test_their_phases_are_kept():
    assert irs.load_record(FORMATS / "tune.jsonl").amplitude is None
    tuned = irs.load_record(FORMATS / "tune-v2.jsonl").amplitude[0, :, 0]
    assert np.angle(tuned, deg=True) == pytest.approx([144.613261, -110.113202])
    assert 20 * np.log10(abs(tuned)) == pytest.approx([-47.952373, -49.270726])
    swept = irs.load_record(FORMATS / "sweep-v1-half.jsonl")
    assert np.isnan(swept.amplitude[:, 0]).all()
    assert swept.amplitude[:, 1, 0].tolist() == [0.001 - 0.002j, 0.001 - 0.003j, 0.01j]
    assert swept.frequencies_hz.tolist() == [15e9]


def test_a_finished_log_of_an_earlier_release_opens_too(tmp_path):
    last = {"time": "2026-12-21T16:15:24+00:00", "finished": True, "improved": True}
    (log := tmp_path / "log").write_text((FORMATS / "tune-v2.jsonl").read_text() + json.dumps(last))
    record = irs.load_record(log)
    assert (len(record), record.finished) == (14, True)


def test_a_sweep_gives_one_record_in_memory_from_its_log_and_from_its_mat(tmp_path):
    layouts = irs.Layout(2, 3, 2, 0.02, 0.02), irs.Layout(4, 2, 1, 0.02, 0.01)
    mounts = [
        irs.Mount("native", "emulated", layout=layouts[0], states=varactor_states(4)),
        irs.Mount("native", "emulated", layout=layouts[1], rotation_deg=90, group=(1, 2)),
    ]
    with irs.Surface.open(mounts) as surface:
        aims = {"source": irs.Direction(-45), "target": [irs.Direction(0), irs.Direction(30)]}
        book = irs.steer(surface.plan, frequency_hz=7e9, **aims)
        room = irs.Room(surface, frequency_hz=7e9, receivers=aims["target"])
        found = irs.sweep(surface, book, room, repeats=3, log=tmp_path / "log")
    found.save(tmp_path / "sweep.mat")
    for record in found.record, *map(irs.load_record, (tmp_path / "log", tmp_path / "sweep.mat")):
        assert_same_readings(record, found.record)
        assert np.array_equal(record.power_dbm.reshape(2, 3, 2), found.power_dbm)
        assert record.tables[3].tolist() == [x for grid in book[1].tables for x in grid.flat]
        assert record.angles_deg["az_deg"].tolist() == [0, 0, 0, 30, 30, 30]
        assert (record.shapes, record.frequencies_hz.tolist()) == ([(2, 3), (2, 4)], [7e9])
        assert (record.finished, record.emulated) == (True, True)

    logged = irs.load_record(tmp_path / "log").plan
    for board, own in zip(logged.boards, surface.plan.boards, strict=True):
        assert all(map(np.array_equal, vars(board).values(), vars(own).values()))


def test_a_tuning_gives_its_record_and_learn_gives_its_channels(tmp_path):
    for readings in 48, "auto", 256:
        bench, log = Bench(shape=(8, 8), users=2, coherent=readings == 48), tmp_path / str(readings)
        found = bench.tune(readings, log=log)
        record = irs.load_record(log)
        assert_same_readings(record, found.record)
        assert len(record) == found.readings == bench.calls
        learnt = irs.learn(record)
        assert np.array_equal(learnt.tables, found.candidate)
        assert np.array_equal([x.paths for x in learnt.users], [x.paths for x in found.users])


def test_learn_finds_the_channel_behind_a_labs_own_readings():
    rng = np.random.default_rng(0)
    tables, paths = rng.integers(4, size=(80, 4, 4)), rng.normal(size=(16, 2)) @ [1, 1j]
    fields = 2 + 1j ** tables.reshape(80, 16) @ paths
    plan = irs.Plan.offline([irs.Mount("native", layout=irs.Layout(4, 4, 2, 0.02, 0.02))])
    learnt = irs.learn(irs.Record.of(tables, amplitude=fields), plan)
    assert learnt.users[0].paths == pytest.approx(paths, abs=0.05)
    assert learnt.channels.tile_user[0, 0] == pytest.approx(paths, abs=0.05)

    [table] = irs.learn(irs.Record.of(tables, 20 * np.log10(abs(fields))), plan).tables
    best = irs.quantize(paths, irs.ideal_states(2), 2)
    assert abs(2 + 1j ** table.ravel() @ paths) > 0.99 * abs(2 + 1j**best @ paths)


@pytest.mark.parametrize(
    ("tables", "layout", "message"),
    [
        (np.zeros((20, 2, 8)), None, "does not describe its boards"),
        (np.zeros((20, 2, 8)), (4, 4, 1), "2 x 8 cells, but the boards have 4 x 4"),
        (np.full((20, 4, 4), 2), (4, 4, 1), "the states 0 to 1"),
        (np.zeros((3, 4, 4)), (4, 4, 1), "12 readings or more"),
    ],
)
def test_learn_refuses_boards_that_do_not_fit(tables, layout, message):
    plan = layout and irs.Plan.offline([irs.Mount("native", layout=irs.Layout(*layout, 1, 1))])
    with pytest.raises(irs.InputError, match=message):
        irs.learn(irs.Record.of(tables, np.zeros(len(tables))), plan)


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


@pytest.mark.parametrize(
    ("name", "save", "tables", "levels"),
    [
        ("a.npz", lambda path, arrays: np.savez(path, **arrays), TABLES, LEVELS),
        ("a.h5", save_hdf5, TABLES, LEVELS[:, None]),
        ("a row.mat", savemat, TABLES * 1.0, LEVELS),
        ("pages.mat", savemat, np.moveaxis(TABLES, 0, -1), LEVELS[:, None]),
    ],
)
def test_a_labs_own_file_opens(tmp_path, name, save, tables, levels):
    save(tmp_path / name, {"tables": tables, "power_dbm": levels})
    record = irs.load_record(tmp_path / name)
    assert np.array_equal(record.tables, TABLES.reshape(5, 6))
    assert np.array_equal(record.power_dbm, LEVELS[:, None, None])
    assert (record.amplitude, record.frequencies_hz, record.shapes) == (None, None, [(2, 3)])


def test_amplitudes_of_several_users_give_their_powers():
    record = irs.Record.of(TABLES[:2], amplitude=[[0.1j, 0], [1, -10]])
    assert record.power_dbm[..., 0] == pytest.approx(np.array([[-20, -300], [0, 20]]))
    assert record[1].amplitude.tolist() == [[[1], [-10]]]


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"tables": TABLES}, "is no record"),
        ({"tables": TABLES, "power_dbm": LEVELS[:4]}, "there are 5 tables"),
        ({"tables": TABLES + 0.5, "power_dbm": LEVELS}, "whole numbers"),
        ({"tables": TABLES, "power_dbm": [-50, np.nan, 0, 0, 0]}, r"power_dbm\[1\] is nan"),
        ({"tables": TABLES, "power_dbm": LEVELS * 1j}, "must hold real numbers"),
        ({"tables": np.array([None]), "power_dbm": LEVELS}, "not plain numbers"),
    ],
)
def test_a_file_that_is_no_record_is_refused_with_the_cause(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(irs.InputError, match=message):
        irs.load_record(tmp_path / "a.npz")


@pytest.mark.parametrize("name", ["play.jsonl", "sweep-v1.csv", "missing.jsonl", "."])
def test_other_files_are_refused(name):
    with pytest.raises(irs.InputError, match=r"is not an irs-record log|cannot read"):
        irs.load_record(FORMATS / name)


def test_a_log_goes_on_only_with_its_own_experiment_and_carrier(tmp_path):
    bench, log = Bench(shape=(4, 4)), tmp_path / "log"
    bench.stop_at = 5
    with pytest.raises(KeyboardInterrupt):
        irs.tune(bench.surface, bench.meter, frequency_hz=5.2e9, log=log)
    with pytest.raises(irs.InputError, match="is a log of 'tune'"):
        irs.sweep(bench.surface, 9, bench.meter, log=log)
    with pytest.raises(irs.InputError, match="with 5200000000 Hz"):
        irs.tune(bench.surface, bench.meter, frequency_hz=5.8e9, log=log)
    assert irs.tune(bench.surface, bench.meter, frequency_hz=5.2e9, log=log).readings == 64


def test_a_records_tables_can_be_flashed_and_swept_again():
    bench = Bench(shape=(4, 4), noise_db=0, floor_db=-300)
    record = irs.sweep(bench.surface, 3, bench.meter, seed=1).record
    again = irs.sweep(bench.surface, record.tables, bench.meter)
    assert again.record.power_dbm == pytest.approx(record.power_dbm)
    irs.flash(bench.surface, record.tables[1])
    assert bench.meter() == pytest.approx(record.power_dbm[1, :, 0])
