"""The example and the manual's page run, and the example's scenario feeds every command."""

import csv
import json
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

from irs_lab import load_channels

pytestmark = pytest.mark.rays

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples" / "street"
STREET = f"--scenario={EXAMPLE / 'street.toml'}"


def test_the_surface_reaches_the_user_around_the_corner(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLE / "around_the_corner.py"))
    without, with_it = map(float, re.findall(r"([\d.]+) Mbit/s", capsys.readouterr().out))
    assert with_it > 2 * without > 0
    assert len(load_channels("street.npz")) == 10


def test_another_process_saves_the_same_frames_that_irs_solve_draws(irs, irs_here):
    irs("channels", STREET, "--frames=2", "--seed=5", "--out=street.mat")
    irs_here("solve street.mat --policy co --out saved.npz")
    irs_here("solve --frames 2 --seed 5 --policy co --out drawn.npz", STREET)
    saved, drawn = np.load("saved.npz"), np.load("drawn.npz")
    assert (saved["reflection"] == drawn["reflection"]).all()
    assert (saved["rate_mbps"] == drawn["rate_mbps"]).all()


@pytest.mark.irs_board("opensourceris")
def test_irs_bs_traces_for_the_controllers_own_board(irs_here, irs_controller, irs_board):
    said = irs_here(
        "bs --frames 2 --seed 1 --timeout-s 60 --json --connect", irs_controller.address, STREET
    )
    summary = json.loads(said.out)
    assert summary["status"] == {"confirmed": 2}  # One tile, where the scenario has four.
    assert summary["sum_rate_mbps"] > summary["no_irs_rate_mbps"] > 0
    assert irs_board.table.any()


def test_irs_study_varies_a_key_of_the_scene(irs_here, tmp_path):
    line = "study --vary surface.facing_deg=45,225 --policy co --draws 2 --jobs 1 --out out"
    irs_here(f"{line} --seed 1", STREET)
    rates = {
        (float(row["surface.facing_deg"]), row["policy"]): float(row["sum_rate_mbps"])
        for row in csv.DictReader((tmp_path / "out/study.csv").read_text().splitlines())
    }
    assert rates[225, "co"] > 1.5 * rates[45, "co"]  # At 45 degrees it turns its back.
    assert rates[45, "co"] >= rates[45, "no-irs"] > 0


def test_irs_train_learns_from_traced_frames(irs_here):
    line = "train --frames 10 --network paper-10 --epochs 2 --seed 1 --out street.tflite --json"
    training = json.loads(irs_here(line, STREET).out)["training"]
    assert training["frames"] == 10
    assert training["scenario"]["scene"]["name"] == "simple_street_canyon"


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "channels.md").read_text()
    [code] = re.findall(r"^```python rays\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    exec(code, {})
    assert load_channels("canyon.npz")[0].tile_user.all()
