"""Files as they were first released still open, and those that we only write keep their keys."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np
import pytest
from scipy.io import loadmat

from bs_sim import Score, load_scenario
from bs_sim.frame_log import FrameLog
from controller import Decider, tune
from irs_core import journal
from irs_hw import (
    Direction,
    Layout,
    Mount,
    Plan,
    Point,
    SimulatedMeter,
    Surface,
    emulate,
    load_codebook,
    load_surface,
    play,
    preview_bytes,
)
from irs_lab import load_channels, study
from irs_lab.cli.commands.controller import command as irs_controller
from irs_measure import Room, open_meter, sweep
from irs_measure.logs.load import load_record
from protocol import Client
from tests.tuning_lab import Bench

FORMATS = Path(__file__).parents[1] / "data" / "formats"
SURFACE = """[[board]]
kind = "native"
layout = { rows = 2, columns = 2, bits = 2, pitch_x_m = 0.01, pitch_y_m = 0.01 }
"""


def test_a_scenario():
    scenario = load_scenario(FORMATS / "scenario-v1.toml")
    assert (scenario.frequency_hz, scenario.users.step_m) == (5.53e9, 0.05)
    assert scenario.links.bs_tile.rician_k_db == 10


@pytest.mark.parametrize("name", ["solve-v1.npz", "solve-v1.mat"])
def test_a_solution(irs, tmp_path, name):
    (tmp_path / "s.toml").write_text(SURFACE)
    flashed = irs("flash", FORMATS / name, "--surface=s.toml", "--entry=0", "--dry-run")
    assert flashed.stdout.split() == ["0,2", "3,1"]


@pytest.mark.parametrize("name", ["frames-v1.jsonl", "frames-v1-probes.jsonl"])
def test_a_log_keeps_its_keys(tmp_path, name):
    old = (FORMATS / name).read_text().splitlines()[0]
    with closing(FrameLog(tmp_path / "new.jsonl")) as log:
        log.write(msgspec.json.decode(old, type=Score))
    new = json.loads((tmp_path / "new.jsonl").read_text())
    assert (
        json.loads(old).items() <= (new | {"unix_time_s": json.loads(old)["unix_time_s"]}).items()
    )


def test_a_configuration_and_its_keys(start_irs):
    controller = start_irs("controller", "--config", FORMATS / "controller-v1.toml")
    keys = {"key": FORMATS / "example-v1.key_secret", "controller_key": FORMATS / "example-v1.key"}
    with Client(controller.stdout.readline().strip(), timeout_s=60, **keys) as client:
        assert [tile.cells for tile in client.tiles] == [128, 128]


def test_a_tuning_run_that_was_left_half_finished(tmp_path):
    log = Path(shutil.copy(FORMATS / "tune-v1-half.jsonl", tmp_path))
    before, taken = log.read_bytes(), []
    with emulate("native", layout=Layout(4, 8, 1, 0.02, 0.02)) as board:
        room = SimulatedMeter(lambda: [board.table], noise_db=0, seed=3)
        with Surface.open([board.spec]) as surface:
            found = tune(surface, lambda: taken.append(room()) or taken[-1], log=log)

    assert (found.readings, len(taken)) == (160, 80)
    assert log.read_bytes().startswith(before)
    # What 1.0 reached in this room when it was not interrupted.
    assert (found.start_dbm, found.best_dbm) == pytest.approx((-60.4547, -39.9105), abs=1e-3)


SMALL = [Mount("native", "emulated", layout=Layout(2, 2, 2, 0.01, 0.01))]


@pytest.mark.parametrize("ending", ["npz", "json", "mat"])
def test_a_codebook(ending):
    *_, last = book = load_codebook(FORMATS / f"codebook-v1.{ending}", Plan.offline(SMALL))
    assert [entry.target for entry in book] == [Direction(-30), Direction(0), Direction(30)]
    assert (last.id, last.source, last.frequency_hz) == ("2", Point(0, 0.1, 1), 15e9)
    assert last.tables[0].tolist() == [[1, 0], [1, 0]]


@pytest.mark.parametrize("from_an_editor", [False, True])
def test_a_sweep_that_was_left_half_finished(tmp_path, from_an_editor):
    saved, log = (FORMATS / "sweep-v1-half.jsonl").read_bytes(), tmp_path / "run.jsonl"
    log.write_bytes((saved + b"\n").replace(b"\n", b"\r\n") if from_an_editor else saved)
    with Surface.open(SMALL) as surface:
        book = load_codebook(FORMATS / "codebook-v1.json", surface.plan)
        found = sweep(surface, book, lambda: [-1, 1j], repeats=2, log=log)
    assert found.power_dbm[..., 0].tolist() == [[-51.5, -50.5], [-40, -1], [-1, -1]]
    assert found.amplitude[1, :, 1].tolist() == [0.01j, 1j]
    assert len(list(map(json.loads, log.read_text().splitlines()))) == 8


def test_a_tuning_run_of_several_users_that_was_left_half_finished(tmp_path):
    log = Path(shutil.copy(FORMATS / "tune-v2.jsonl", tmp_path))
    _, *logged = map(json.loads, log.read_text().splitlines())
    found = Bench(shape=(4, 4), users=2, coherent=True).tune(None, log=log)
    assert found.power_dbm[: len(logged)].tolist() == [line["power_dbm"] for line in logged]


def test_a_scenario_with_several_surfaces_and_a_speed():
    scenario = load_scenario(FORMATS / "scenario-v1-surfaces.toml")
    found = [(one.position_m, one.tiles, one.tile_rows) for one in scenario.surfaces]
    assert found == [((3, 1), 2, 16), ((1, -4), 2, 8)]
    assert (scenario.users.speed_m_s, scenario.frame_s) == (0.5, 0.1)


def test_a_scenario_with_a_scene_and_places():
    scenario = load_scenario(FORMATS / "scenario-v1-scene.toml")
    assert msgspec.structs.astuple(scenario.scene) == ("empty", 2, 1000, False, True)
    assert (scenario.bs.position_m, scenario.surface.tilt_deg) == ((0, 0, 2.5), 10)
    users = scenario.users
    assert (users.count, users.height_m, users.radius_m) == (2, 1.5, 0.25)
    assert users.positions_m == ((1, 2), (1, -1, 1.2))


def test_a_surface_of_described_boards_and_programs():
    plan = Plan.offline(load_surface(FORMATS / "surface-v1-groups.toml"))
    found = [(one.shape, one.state_count, one.group) for one in plan.layouts]
    assert found == [((2, 4), 4, (2, 1)), ((16, 16), 2, (16, 1)), ((2, 3), 3, (1, 1))]
    assert "tile=2" in plan.mounts[1].port


def test_a_board_description_and_its_curve():
    plan = Plan.offline([str(FORMATS / "board-v1.toml")])
    [exchanges] = preview_bytes(plan, [np.array([[0, 1, 2, 3]] * 2, np.uint8)])
    # 0, 3, 6 and 9 V make the square, at 50 mV a step.
    expected = b"on\nd0=180 d1=120 d2=060 d3=000 d4=000\ngo\nbye\n"
    assert b"".join(one.sent for one in exchanges) == expected


def test_a_description_with_stored_beams():
    plan = Plan.offline([str(FORMATS / "board-v1-beams.toml")])
    beams = plan.layouts[0].beams
    [[exchange]] = preview_bytes(plan, [beams.table(1)])
    assert exchange.sent == b"\x052:+30*20"  # 32 ^ 3A ^ 2B ^ 33 ^ 30
    assert (beams.el_deg[1], beams.idle) == (10, 2)


def test_a_configuration_with_a_board_and_a_policy_of_ones_own():
    arguments = ["--config", str(FORMATS / "controller-v1-own.toml")]
    given = irs_controller.make_context("controller", arguments).params
    assert (given["specs"], given["group"]) == ((f"{FORMATS / 'board-v1.toml'}:emulated",), "2x2")
    frame = load_channels(FORMATS / "channels-v1.npz")[0]
    decision = Decider(policy=given["policy"]).decide(frame)
    assert (decision.source, decision.association.tolist()) == ("backwards", [1, 0])


@pytest.mark.parametrize(
    ("name", "kind"), [("meter-v1.toml", "pna"), ("meter-v1-polled.toml", "librevna")]
)
def test_a_meter_description(name, kind):
    with Surface.open(SMALL) as surface, Room(surface, frequency_hz=15e9, noise_db=0) as room:
        address = room.serve(kind).spec.partition(":")[2]
        with open_meter(f"{FORMATS / name}:{address}", frequency_hz=15e9, timeout_s=60) as meter:
            assert 20 * np.log10(abs(meter())) == pytest.approx(room.true_dbm()[0], abs=0.05)


@pytest.mark.parametrize(
    ("name", "frames", "noise_dbm"),
    [("v1.npz", 2, -94.99), ("v1.mat", 2, -94.99), ("v1-learnt.npz", 1, -120)],
)
def test_a_channel_file(name, frames, noise_dbm):
    found = load_channels(path := FORMATS / f"channels-{name}")
    assert (len(found), found[0].noise_dbm) == (frames, pytest.approx(noise_dbm, abs=0.01))
    saved = loadmat(path) if name.endswith(".mat") else dict(np.load(path))
    for key in "direct", "tile_user", "bs_tile":
        assert np.allclose([getattr(frame, key) for frame in found], saved[key], atol=0)
    for key in "power_dbm", "bandwidth_hz", "tiles_per_user":
        assert np.array_equal(np.ravel(getattr(found[0], key)), saved[key].ravel())


def columns(path):
    return path.read_text().splitlines()[0].split(",")


def test_a_sweeps_results(tmp_path):
    with Surface.open(SMALL) as surface:
        book = load_codebook(FORMATS / "sweep-v1.mat", surface.plan)
        found = sweep(surface, book, Room(surface))
    assert (book[2].target, book[2].tables[0].tolist()) == (Direction(30), [[1, 0], [1, 0]])
    found.save(tmp_path / "new.csv")
    found.save(tmp_path / "new.mat")
    assert columns(tmp_path / "new.csv") == columns(FORMATS / "sweep-v1.csv")
    old, new = (
        {key: np.shape(value) for key, value in loadmat(path).items()}
        for path in (FORMATS / "sweep-v1.mat", tmp_path / "new.mat")
    )
    assert old.items() <= new.items()


def test_a_study_keeps_its_columns_and_names(tmp_path, monkeypatch):
    monkeypatch.setattr("irs_lab.studies.picture.paper_figure", lambda *_: b"")  # It is slow.
    study("paper", "bits", [1, None], ["co"], draws=2).save(tmp_path)
    old, new = FORMATS / "study-v1.csv", tmp_path / "study.csv"
    assert columns(new) == columns(old)
    names = [np.loadtxt(path, str, delimiter=",", usecols=(0, 1)) for path in (old, new)]
    assert np.array_equal(*names)


def test_a_pattern_keeps_its_columns(irs_here, tmp_path):
    (tmp_path / "s.toml").write_text(SURFACE)
    irs_here("pattern --entry 2 --surface s.toml --out new.csv", FORMATS / "codebook-v1.json")
    old = (FORMATS / "pattern-v1.csv").read_text().splitlines()  # Its first lines.
    assert (tmp_path / "new.csv").read_text().splitlines()[: len(old)] == old


def test_a_play_log_keeps_its_keys(tmp_path):
    with Surface.open(SMALL) as surface:
        book = load_codebook(FORMATS / "codebook-v1.json", surface.plan)
        list(play(surface, book[:2], log=tmp_path / "new.jsonl"))
    old, new = (
        journal.read(one, "irs-play") for one in (FORMATS / "play.jsonl", tmp_path / "new.jsonl")
    )
    assert [line["entry"] for line in old[1:]] == ["1", "7"]
    assert all(was.keys() <= now.keys() for was, now in zip(old, new, strict=True))


def turned_sweep(surface, meter, **options):
    book = load_codebook(FORMATS / "codebook-v1.json", surface.plan)[:2]
    moving = {"axes": {"angle_deg": [-5, 5]}, "movers": {"angle_deg": float}}
    return sweep(surface, book, meter, band_hz=(14e9, 16e9), **moving, **options)


def test_a_record_over_a_band_and_an_axis_with_its_reference(tmp_path):
    log = Path(shutil.copy(FORMATS / "record-v1-half.jsonl", tmp_path))
    plate = load_record(FORMATS / "record-v1-reference.jsonl")
    with Surface.open(SMALL) as surface:
        found = turned_sweep(surface, lambda: [[-1, -2], [1j, 1]], log=log, reference=plate)
    assert found.relative_db[:, 0, 0].tolist() == [[-10, -11], [-20, -21], [0, -1], [39, 38]]
    assert found.record.missing.tolist() == [0, 1, 0, 0]
    saved = load_record(FORMATS / "sweep-v1-band.mat")
    assert np.array_equal(saved.amplitude, found.record.amplitude, equal_nan=True)
    assert saved.coords["angle_deg"].tolist() == [-5, -5, 5, 5]
    assert saved.frequencies_hz.tolist() == [14e9, 16e9]


def test_a_meter_description_with_a_trace():
    band = {"band_hz": (14e9, 16e9)}
    with Surface.open(SMALL) as surface, Room(surface, points=3, noise_db=0, **band) as room:
        address = room.serve("rigol").spec.partition(":")[2]
        with open_meter(f"{FORMATS / 'meter-v2.toml'}:{address}", **band) as meter:
            assert meter() == pytest.approx(20 * np.log10(abs(room())), abs=0.01)
