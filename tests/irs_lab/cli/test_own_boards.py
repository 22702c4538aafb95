"""A lab's own board, from its description alone."""

import json
import shutil

import numpy as np
import pytest

from irs_hw import FarField, Plan, emulate, preview_bytes, wiring_pattern
from irs_hw.beams.farfield import Direction
from irs_hw.surfaces.patterns import looks, walk
from tests.scripted_peers import EXAMPLES

VARACTOR = EXAMPLES / "varactor-columns.toml"
BEAM = "--frequency-hz 5.5e9 --from-az -20 --to-az 35"


def test_a_silent_varactor_board_is_steered(irs_here):
    with emulate(VARACTOR) as board:
        said = irs_here(f"steer {BEAM} --json --board", board.spec)
        table = board.table
        assert "cannot be read" in irs_here("read --board", board.spec, status=2).err
    assert json.loads(said.out)["tiles"][0]["status"] == "sent"
    assert "count as ideal" not in said.err
    assert (table == table[0]).all()
    plan = Plan.offline([str(VARACTOR)])
    field = FarField(plan, [table], frequency_hz=5.5e9, source=Direction(-20))
    assert max(range(-60, 61), key=lambda az: field.gain_db(Direction(az))) == pytest.approx(
        35, abs=1
    )


def test_and_tuned(irs_here):
    said = irs_here(
        "tune --meter emulated --frequency-hz 5.5e9 --seed 1 --json --board", f"{VARACTOR}:emulated"
    )
    found = json.loads(said.out)
    assert found["readings"] < 160
    assert found["best_dbm"] > found["start_dbm"] + 10
    assert "confirmed" not in said.out + said.err


def test_the_demo_runs_on_all_three_levels_of_proof(irs):
    done = irs(
        "demo", "--surface", EXAMPLES / "mixed-surface.toml", "--frames=10", "--seed=1", "--json"
    )
    summary = json.loads(done.stdout)
    assert summary["status"] == {"confirmed": 10, "acknowledged": 10, "sent": 10}
    assert summary["sum_rate_mbps"] > summary["no_irs_rate_mbps"]


def test_playing_tells_the_true_proof(irs_here, tmp_path):
    np.save(tmp_path / "book.npy", np.zeros((2, 1, 13), int))
    line = "flash book.npy --axes ERC --play --dwell-s 0 --log play.jsonl --json --board"
    said = irs_here(line, f"{EXAMPLES}/four-bytes.toml:emulated")
    assert json.loads(said.out)["tiles"][0]["status"] == "sent"
    assert "confirmed" not in (tmp_path / "play.jsonl").read_text()


def test_a_dry_run_shows_the_bytes_and_stays_a_table(irs_here, tmp_path):
    (tmp_path / "t.csv").write_text("1,0,0,0\n0,0,0,0\n0,0,0,0\n0,0,0,3\n")
    board = "--board", f"{EXAMPLES}/one-number.toml:/dev/no-such-port"
    shown = irs_here("flash t.csv --dry-run --bytes", *board).out
    assert f"# write send   '+{1 + 3 * 4**15}@'\n# write expect 01 00 00 c0 (hex)" in shown
    (tmp_path / "again.csv").write_text(shown)
    assert shown.startswith(irs_here("flash again.csv --dry-run", *board).out)
    assert "Add --dry-run" in irs_here("flash t.csv --bytes", *board, status=2).err


def test_a_description_is_found_beside_the_file_that_names_it_and_is_never_overwritten(
    irs_here, tmp_path
):
    shutil.copytree(EXAMPLES, tmp_path / "lab")
    (tmp_path / "lab/c.toml").write_text('board = "varactor-columns.toml:emulated"')
    assert "its states are 0.502, " in irs_here("doctor --config lab/c.toml").out
    line = f"steer {BEAM} --dry-run --surface lab/mixed-surface.toml --out lab/varactor-curve.csv"
    assert "same file" in irs_here(line, status=2).err


@pytest.mark.parametrize("shape", ["rows = 8\ncolumns = 8", "rows = 4\ncolumns = 6"])
def test_the_pattern_tells_all_sixteen_orders_apart_and_names_the_true_one(
    tmp_path, irs_here, shape
):
    usual = f'{shape}\nstates = 2\npitch_m = 0.02\nline.type = "udp"\nwrite.send = "{{text}}"\n'
    (tmp_path / "guess.toml").write_text(usual)
    true_keys = 'order = "columns"\nstart = "bottom-right"\nsnake = true'
    (tmp_path / "real.toml").write_text(f"{usual}[table]\n{true_keys}")
    with emulate("real.toml") as board:
        said = irs_here("wiring --other-orders --board", f"guess.toml:{board.port}")
        seen = board.table
    plan = Plan.offline(["guess.toml"])
    found = looks(plan, 0, wiring_pattern(plan))
    assert len({one.table.tobytes() for one in found}) == 16
    assert [one[:3] for one in found if (one.table == seen).all()] == [
        ("columns", "bottom-right", True)
    ]
    assert said.err.count("snake = true") == 8


def test_a_walk_sets_each_place_of_the_line_in_turn():
    plan = Plan.offline([f"{EXAMPLES}/shift-registers.toml"])
    steps = list(walk(plan, 0))
    assert len(steps) == 96
    for place, table in steps[::19]:
        assert preview_bytes(plan, [table])[0][0].sent == (1 << 95 - place).to_bytes(12)
