"""Files as they were first released still open. Other formats are tested beside their readers."""

import json
import shutil
from contextlib import closing
from pathlib import Path

import msgspec
import pytest

from bs_sim import Score, load_scenario
from bs_sim.frame_log import FrameLog
from controller import tune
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
)
from irs_measure import sweep
from protocol import Client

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


def test_a_log_keeps_its_keys(tmp_path):
    old = (FORMATS / "frames-v1.jsonl").read_text().splitlines()[0]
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
