"""Boards of all three levels of proof, wired and with odd numbers of states, under every layer."""

import json
import sys
from itertools import islice
from threading import Thread

import numpy as np
import pytest
from click.testing import CliRunner

from bs_sim import draw_frames, load_scenario, run
from controller import Controller
from irs_hw import Mount, Surface
from irs_lab.cli.commands import solve, steer, tune
from protocol import Client
from tests.radio_world import small_channels, true_rates, varactor_states
from tests.tuning_lab import InstantBoard


@pytest.fixture
def boards():
    return [
        InstantBoard(4, 3, proof="confirmed"),
        InstantBoard(4, 256, proof="acknowledged"),
        InstantBoard(4, 17, proof="sent"),
    ]


def invoke(command, *arguments):
    done = CliRunner().invoke(command.command, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def test_a_base_station_scores_what_the_boards_hold(boards):
    mounts = [
        Mount("native", group=(2, 2)),
        Mount("native", group=(4, 1), states=varactor_states(256)),
        Mount("native"),
    ]
    with (
        Surface(mounts, boards) as surface,
        Controller(surface, policy="co", bind="tcp://127.0.0.1:0") as controller,
    ):
        (serving := Thread(target=controller.serve)).start()
        try:
            with Client(controller.address, timeout_s=30) as client:
                frames = draw_frames(load_scenario("lab"), tiles=client.tiles, seed=1)
                frames, scores = list(islice(frames, 2)), []
                summary = run(client, frames, on_frame=scores.append)
        finally:
            controller.stop()
            serving.join()
    assert summary.frames_failed == 0
    assert summary.status == {"confirmed": 2, "acknowledged": 2, "sent": 2}
    assert scores[-1].status == ["confirmed", "acknowledged", "sent"]
    three, many, seventeen = (board.table.ravel() for board in boards)
    held = [
        np.exp(2j * np.pi * three / 3),
        varactor_states(256)[many],
        np.exp(2j * np.pi * seventeen / 17),
    ]
    assert scores[-1].rate_mbps == pytest.approx(true_rates(frames[-1], held), rel=1e-5)


def test_irs_tune_gives_each_tiles_true_status(boards, monkeypatch):
    monkeypatch.setattr(Surface, "open", lambda mounts: Surface(mounts, boards))
    meter = f"""{sys.executable} -c "import sys\nfor _ in sys.stdin: print(-50, flush=True)" """
    arguments = [*["--board", "native:emulated"] * 3, "--group", "4x2", "--meter", meter]
    assert "only acknowledged or sent are assumed" in invoke(tune, *arguments).stdout
    found = json.loads(invoke(tune, *arguments, "--json").stdout)
    assert [tile["status"] for tile in found["tiles"]] == ["confirmed", "acknowledged", "sent"]
    assert (found["start_from"], found["readings"]) == (["read", "zeros", "zeros"], 64)


@pytest.mark.parametrize(("el_deg", "beyond"), [(-10, False), (20, True)])
def test_irs_steer_says_when_columns_cannot_reach_an_elevation(el_deg, beyond):
    board = "--board", "native", "--group", "20x1", "--frequency-hz", 28e9, "--dry-run"
    places = "--from-az", 0, "--from-el", 10, "--to-az", 30, "--to-el", el_deg
    done = invoke(steer, *board, *places, "--json")
    assert ("acts as a mirror, to elevation -10" in done.stderr) == beyond
    assert (json.loads(done.stdout)["group_loss_db"] > 10) == beyond


@pytest.mark.parametrize(("given", "shape"), [((), (4, 4)), (("--tile-shape", "2x8"), (2, 8))])
def test_irs_solve_keeps_to_groups(tmp_path, given, shape):
    channels, file, out = small_channels(cells=16), tmp_path / "in.npz", tmp_path / "out.npz"
    np.savez(file, direct=channels.direct, tile_user=channels.tile_user, bs_tile=channels.bs_tile)
    options = "--policy", "co", "--bits", 3, "--power-dbm", 0, "--noise-dbm", 0, "--out", out
    done = invoke(solve, file, *options, "--group", "2x1", *given)
    assert ("counts as 4 x 4 cells" in done.stderr) == (not given)
    with np.load(out) as solution:
        tables = solution["states"].reshape(2, *shape)
    assert tables.any()
    assert np.array_equal(tables[:, ::2], tables[:, 1::2])
