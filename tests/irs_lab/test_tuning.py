import json
from pathlib import Path

import numpy as np
import pytest

from controller import Decider
from irs_core.errors import InputError
from irs_hw import Layout, Mount, Surface
from irs_lab import load_channels, tune_users
from irs_lab.benchmarks.rooms import Conditions, InstantBoard, SimulatedRoom
from irs_lab.learning import as_channels

SURFACE = """[[board]]
kind = "native"
port = "emulated"
layout = { rows = 6, columns = 8, bits = 1, pitch_x_m = 0.02, pitch_y_m = 0.02 }
"""
TUNE = "tune --surface s.toml --meter emulated --receiver 20 --receiver=-15 --seed 1 --readings 32"


def test_users_on_unequal_tiles_get_what_true_channels_would_give_them():
    boards = [InstantBoard(Layout(8, columns, 1, 0.02, 0.02)) for columns in (6, 8)]
    decider = Decider(policy="co", share_cells=True)
    with Surface([Mount("native"), Mount("native", group=(2, 1))], boards) as surface:
        plan, room = surface.plan, SimulatedRoom(surface.plan, Conditions(users=3), seed=0)
        found = tune_users(
            surface,
            lambda: room.read([board.table for board in boards]),
            decider=decider,
            noise_dbm=-50,
            readings=160,
            seed=0,
        )
    true = decider.for_tiles(plan.tiles).decide(as_channels(plan, room.direct, room.paths, -50))
    wanted = plan.join([true.states[0, :48], true.states[1]])
    assert np.mean(room.true_dbm(wanted) - room.true_dbm(found.tables)) < 1.5
    assert [user.best_dbm for user in found.users] == pytest.approx(
        room.true_dbm(found.tables), abs=1
    )


def test_the_saved_channels_foretell_the_readings_and_the_decision(irs_here):
    Path("s.toml").write_text(SURFACE)
    said = irs_here(f"{TUNE} --split 1x2 --policy co --channels-out c.npz --out t.csv --json")
    found, table = json.loads(said.out), np.loadtxt("t.csv", delimiter=",")
    assert (sorted(found["association"]), found["source"]) == ([0, 1], "co")
    assert "without --noise-dbm, the users count as far above the noise" in said.err

    [frame] = load_channels("c.npz")
    tiles = np.array([table[:, :4].ravel(), table[:, 4:].ravel()])
    fields = frame.direct[:, 0] + np.einsum("ikn,in->k", frame.tile_user, 1 - 2 * tiles)
    measured = [user["best_dbm"] for user in found["users"]]
    assert frame.power_dbm + 20 * np.log10(abs(fields)) == pytest.approx(measured, abs=1.5)
    irs_here("solve c.npz --policy co --bits 1 --out solved.npz")
    with np.load("solved.npz") as solved:
        assert np.array_equal(solved["states"][0], tiles)


def test_the_weakest_gains_and_a_given_table_is_the_one_to_beat(irs_here):
    Path("s.toml").write_text(SURFACE)
    first = json.loads(irs_here(f"{TUNE} --goal weakest --policy co --out t.csv --json").out)
    assert first["best_dbm"] > first["start_dbm"] + 3
    assert np.ptp([user["best_dbm"] for user in first["users"]]) < 2

    said = irs_here(f"{TUNE} --start t.csv --policy co --noise-dbm -120")
    assert "user 1: " in said.out
    assert "hold the old one again" in said.out
    assert "far above" not in said.err
    assert "nor auto" in irs_here(f"{TUNE}x", status=2).err


def test_only_those_who_can_still_share_cells_are_told_to(irs_here):
    Path("s.toml").write_text(SURFACE)
    Path("own.py").write_text("def second(channels):\n    return [1]\n")
    whole = f"{TUNE} --group 6x8 --policy own.py:second"
    assert "no tile serves user" in irs_here(whole).err
    said = irs_here(f"{whole} --goal weakest")
    assert "Decided by second" in said.out
    assert "--share-cells" not in said.err


def test_a_search_of_too_many_tiles_is_refused_before_any_reading(irs_here):
    Path("s.toml").write_text(SURFACE)
    said = irs_here(f"{TUNE} --split 3x4 --policy exhaustive --log l.jsonl", status=2)
    assert "cannot finish 12 tiles" in said.err
    assert not Path("l.jsonl").exists()


@pytest.mark.parametrize(("split", "users", "readings"), [((4, 4), 2, 0), ((2, 4), 4, 1)])
def test_a_search_that_is_too_large_spends_no_readings(monkeypatch, split, users, readings):
    # 16 tiles are too many for any number of users, and 8 are then too many for 4.
    monkeypatch.setattr("controller.solver.set_rates.MAX_WORK", 1000)
    mount = Mount("native", "emulated", layout=Layout(8, 8, 1, 0.02, 0.02), split=split)
    taken = []
    with Surface.open([mount]) as surface, pytest.raises(InputError, match="cannot finish"):
        tune_users(
            surface, lambda: taken.append(1) or [-40] * users, decider=Decider(policy="exhaustive")
        )
    assert len(taken) == readings
