import dataclasses
import itertools
import json

import numpy as np
import pytest

from bs_sim import draw_frames, load_scenario
from irs_lab import load_channels, save_channels
from protocol import InputError
from tests.radio_world import paper_frames


@pytest.mark.parametrize("name", ["lab.npz", "lab.mat"])
@pytest.mark.parametrize(
    "size", ["tiles_per_user = [3, 1, 0, 0]", "users.count = 1\nbs.antennas = 1\nsurface.tiles = 1"]
)
def test_a_saved_file_holds_the_frames_of_its_seed(irs_here, tmp_path, caplog, name, size):
    (tmp_path / "own.toml").write_text(f'base = "lab"\n{size}')
    said = irs_here("channels --scenario own.toml --frames 2 --seed 3 --json --out", name)
    assert json.loads(said.out)["frames"] == 2
    drawn = itertools.islice(draw_frames(load_scenario("own.toml"), seed=3), 2)
    for saved, frame in zip(load_channels(name), drawn, strict=True):
        np.testing.assert_equal(vars(saved), vars(frame))
    assert not caplog.text  # Nothing had to be assumed.


def test_irs_solve_takes_a_scenario_in_place_of_its_saved_frames(irs_here):
    irs_here("channels --scenario lab --frames 2 --seed 3 --out lab.npz")
    saved, drawn = (
        json.loads(irs_here(f"solve {source} --policy co --json").out)["sum_rate_mbps"]
        for source in ("lab.npz", "--scenario lab --frames 2 --seed 3")
    )
    assert saved == drawn
    for source in "", "lab.npz --scenario lab", "lab.npz --frames 1":
        assert "either a channel FILE" in irs_here(f"solve {source}", status=2).err


def test_too_many_frames_are_refused_before_they_are_drawn(irs_here):
    # A frame of `paper` takes 8 * (4 * 8 + 1600 * 12) bytes.
    assert "at most 13,957" in irs_here("channels --frames 14000 --out a.npz", status=2).err


def test_an_interrupted_run_keeps_its_frames_under_another_name(irs_here, tmp_path, monkeypatch):
    def two_frames(*_, **__):
        yield from paper_frames(2)
        raise KeyboardInterrupt

    monkeypatch.setattr("irs_lab.cli.options.drawing.draw_frames", two_frames)
    said = irs_here("channels --out a.npz --json", status=1)
    assert not (tmp_path / "a.npz").exists()
    assert len(load_channels(json.loads(said.out)["out"])) == 2


def test_frames_that_one_file_cannot_hold_are_refused(tmp_path):
    [frame] = paper_frames(1)
    for frames, message in [
        ([], "no frames"),
        ([frame, dataclasses.replace(frame, power_dbm=0)], "one power_dbm .* frame 1 has 0"),
        ([frame, *paper_frames(1, users={"count": 4}, bs={"antennas": 2})], "one size"),
    ]:
        with pytest.raises(InputError, match=message):
            save_channels(tmp_path / "a.npz", frames)


def test_a_carrier_that_would_change_nothing_is_pointed_out(irs_here):
    line = "solve --scenario lab --frames 1 --policy co"
    assert "changes nothing" in irs_here(f"{line} --frequency-hz 28e9").err
    assert not irs_here(line).err
