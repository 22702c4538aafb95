import json
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from irs_hw import Layout, emulate

TABLES = Path(__file__).parents[2] / "data/tables"
F_FILE = TABLES / "letter-f.csv"
F = np.loadtxt(F_FILE, delimiter=",")
SMALL = Layout(4, 4, 2, 0.02, 0.02)


def statuses(done):
    return [tile["status"] for tile in json.loads(done.stdout)["tiles"]]


def test_a_turned_board_is_written_and_read_as_mounted(irs, tmp_path):
    with emulate("opensourceris") as first, emulate("opensourceris") as second:
        (tmp_path / "s.toml").write_text(
            f"[[board]]\nkind = 'opensourceris'\nport = '{first.port}'\nrotation_deg = 180\n"
            "states = 'not-needed-for-states.csv'\n"
            f"[[board]]\nkind = 'opensourceris'\nport = '{second.port}'\nsplit = '1x2'\n"
        )
        flash = ["flash", TABLES / "two-boards.txt", "--entry", 2, "--surface", "s.toml"]
        assert statuses(irs(*flash, "--json")) == ["confirmed"] * 3
        assert np.array_equal([first.table, second.table], [F[::-1, ::-1], 1 - F])
        held = irs("read", "--surface", "s.toml").stdout
    assert held.startswith(F_FILE.read_text() + "\n1,1,")
    assert irs(*flash, "--dry-run").stdout == held


def test_each_tile_reports_its_own_fate(irs, tmp_path):
    missing = ["--board", f"opensourceris:{tmp_path / 'missing'}"]
    with emulate("opensourceris", faults={"no_latch": 1}) as deaf:
        boards = ["--board", "opensourceris:emulated", "--board", deaf.spec, *missing]
        done = irs("flash", F_FILE, *boards, "--json", status=1)
    assert statuses(done) == ["confirmed", "mismatch", "unreachable"]
    assert statuses(irs("flash", F_FILE, *missing, "--json", status=1)) == ["unreachable"]


def test_a_wrong_table_is_refused_before_a_port_is_opened(irs, tmp_path):
    table = TABLES / "letter-f-excel-degrees.csv"
    done = irs("flash", table, "--board", f"opensourceris:{tmp_path / 'missing'}", status=2)
    assert "--unit" in done.stderr


def test_a_native_board_is_asked_for_its_size(irs, tmp_path):
    (tmp_path / "t.csv").write_text("0,90,180,270\n" * 4)
    with emulate("native", layout=SMALL) as board:
        done = irs("flash", "t.csv", "--unit", "deg", "--board", board.spec)
        assert board.table.tolist() == [[0, 1, 2, 3]] * 4
    assert "count as ideal" in done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--bits", 2], "has 2 states, but 4"),
        (["--frequency-hz", 2.4e9], "outside the band"),
        (["--dwell-s", 1], "Add --play"),
    ],
)
def test_options_that_do_not_fit_are_input_errors(irs, options, message):
    done = irs("flash", F_FILE, "--board", "opensourceris", "--dry-run", *options, status=2)
    assert message in done.stderr


def test_a_dry_run_imports_nothing_heavy():
    command = ["-m", "irs_lab", "flash", F_FILE, "--board", "opensourceris", "--dry-run"]
    done = subprocess.run([sys.executable, "-X", "importtime", *command], capture_output=True)
    imported = {line.split()[-1].split(".")[0] for line in done.stderr.decode().splitlines()}
    assert done.returncode == 0
    assert "numpy" in imported
    assert not imported & {"controller", "zmq", "scipy", "rich", "h5py", "matplotlib", "serial"}


def test_a_codebook_is_played_and_logged(irs, tmp_path):
    with emulate("opensourceris") as board:
        options = ["--play", "--dwell-s", 0, "--log", "log.jsonl"]
        irs("flash", TABLES / "codebook.json", "--board", board.spec, *options)
        assert np.array_equal(board.table, F)
    header, *lines = map(json.loads, (tmp_path / "log.jsonl").read_text().splitlines())
    assert (header["format_version"], [line["entry"] for line in lines]) == (1, ["1", "7"])


def test_a_steered_table_is_applied_saved_and_predicted(irs, tmp_path):
    wave = ["--frequency-hz", 28e9, "--from-m", "0.1,0,1"]
    with emulate("native") as board:
        irs("steer", "--board", board.spec, *wave, "--to-az", -30, "--to-el", 12, "--out", "t.csv")
        assert np.array_equal(board.table, np.loadtxt(tmp_path / "t.csv", delimiter=","))
    done = irs("pattern", "t.csv", "--board", "native", *wave, "--report", "p.png", "--json")
    lobe = json.loads(done.stdout)["lobes"][0]
    assert (lobe["az_deg"], lobe["el_deg"]) == pytest.approx((-30, 12), abs=0.2)
    assert "count as ideal" in done.stderr
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_tuning_survives_being_stopped(irs, start_irs, tmp_path):
    meter = shlex.join([sys.executable, "-m", "irs_lab", "meter", "--state-file=s", "--bits=2"])
    log = tmp_path / "log.jsonl"
    with emulate("native", layout=SMALL, state_file=tmp_path / "s") as board:
        tune = ["tune", "--board", board.spec, "--meter", meter, "--meter-timeout-s", 60]
        tune += ["--readings", 300, "--log", log, "--seed", 1, "--out", "t.csv", "--json"]
        process = start_irs(*tune)
        while process.poll() is None and not (log.exists() and log.read_text().count("\n") > 5):
            time.sleep(0.005)
        process.send_signal(signal.SIGTERM)
        assert process.wait() == 1
        assert not board.table.any()

        found = json.loads(irs(*tune).stdout)
        assert np.array_equal(board.table, np.loadtxt(tmp_path / "t.csv", delimiter=","))
    assert found["readings"] == log.read_text().count("power_dbm") == 300
    assert found["best_dbm"] == pytest.approx(-40, abs=1)
    assert found["start_dbm"] < -43


def test_reading_the_port_emulated_says_why_it_is_blank_and_what_keeps_a_table(irs_here):
    said = irs_here("read --board opensourceris:emulated")
    assert set(said.out) == set("0,\n")
    assert "`irs emulate opensourceris`" in said.err
    with emulate("opensourceris") as board:
        assert irs_here("read --board", board.spec).err == ""


def test_a_board_that_is_not_asked_says_which_layout_stands_in(irs_here, tmp_path):
    said = irs_here("wiring --dry-run --board", f"native:{tmp_path}/port")
    assert "20 x 80 cells of 4 states" in said.err
