import json
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from irs_hw import Plan, load_codebook, open_board

AIM = "--frequency-hz 5.5e9 --from-az -45"
STEER = f"steer --board opensourceris {AIM}"
SWEEP = "sweep --board opensourceris:emulated"
METER = "sh -c 'while read x; do echo -40; done'"
THREE_THEN_ENDS = "sh -c 'for n in 1 2 3; do read x && echo -$n; done; true'"


def json_of(said):
    return json.loads(said.out)


@pytest.mark.parametrize(
    ("text", "angles"),
    [
        ("-10:5:0", [-10, -5, 0]),
        ("0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("0.3:-0.1:0", [0.3, 0.2, 0.1, 0]),
        ("89:0.33333334:90", [89, 89.33333334, 89.66666668, 90]),
        ("0:4:11", [0, 4, 8]),
        ("-1:1", [-1, 0, 1]),
        ("7:1:7", [7]),
    ],
)
def test_ranges_are_as_in_matlab(irs_here, text, angles):
    found = json_of(irs_here(f"{STEER} --to-az {text} --out b.npz --json"))
    assert [entry["az_deg"] for entry in found["entries"]] == angles


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{STEER} --to-az 0:0:9 --out b.npz", "holds no angle"),
        (f"{STEER} --to-az 9:1:0 --out b.npz", "holds no angle"),
        (f"{STEER} --to-az 0:5:95 --out b.npz", "not in the range"),
        (f"{STEER} --to-az 0:nan:9 --out b.npz", "not a finite number"),
        (f"{STEER} --to-az 0::9 --out b.npz", "START:STEP:STOP"),
        (f"{STEER} --to-az 0:1e-320:9 --out b.npz", "over the limit of 100,000"),
        (f"{STEER} --to-az 0:0.1:90 --to-el 0:0.1:90 --out b.npz", "901 x 901 angles are over"),
        (f"steer --board native {AIM} --to-az 0:0.01:90 --out b.json", "in JSON"),
        (f"{STEER} --to-az 0:5:9", "needs --out BOOK.npz"),
        (f"{STEER} --to-az 0:5:9 --out b.csv", "needs --out BOOK.npz"),
        (f"{SWEEP} --meter emulated", "say what to sweep"),
        (f"{SWEEP} --meter emulated --random 2 {AIM} --to-az 0:9", "say what to sweep"),
        (
            f"{SWEEP} --meter emulated --frequency-hz 5.5e9 --to-az 0:9",
            "needs the place of the transmitter",
        ),
        (f"{SWEEP} --meter emulated --random 2 --unit deg", "--unit says how to read a file"),
        (f"{SWEEP} --meter emulated --random 999 --repeats 999", "readings are over the limit"),
        (f"{SWEEP} --meter emulated --random 2 --log b.csv --out b.csv", "the same file"),
    ],
)
def test_what_cannot_work_is_refused_and_leaves_no_file(irs_here, line, message):
    assert message in irs_here(line, status=2).err
    assert not list(Path().iterdir())


@pytest.mark.irs_board("opensourceris")
def test_a_codebook_is_only_saved_and_every_command_reads_it(irs_here, irs_board):
    board = f"--board {irs_board.spec}"
    irs_here(f"steer {board} {AIM} --to-az 0:20:20 --to-el -10:10:10 --out b.mat")
    assert not irs_board.table.any()
    book = load_codebook("b.mat", Plan.offline(["opensourceris"]))
    aims = [(entry.target.az_deg, entry.target.el_deg) for entry in book]
    assert aims == [(az, el) for el in (-10, 0, 10) for az in (0, 20)]
    assert len(json_of(irs_here(f"flash b.mat {board} --play --dwell-s 0 --json"))["entries"]) == 6

    irs_here(f"flash b.mat {board} --entry 1")
    said = irs_here(f"read {board} --out held.csv --report held.svg")
    assert said.out == Path("held.csv").read_text()
    assert said.out == irs_here(f"{STEER} --to-az 20 --to-el -10 --dry-run").out
    assert "<svg" in Path("held.svg").read_text()

    filed = json_of(irs_here("pattern b.mat --entry 1 --board opensourceris --json"))
    assert filed == json_of(irs_here(f"pattern {board} {AIM} --out cuts.csv --json"))
    cuts = np.genfromtxt("cuts.csv", None, delimiter=",", names=True, encoding="ascii")
    for name in "azimuth", "elevation":
        top = max(cuts[cuts["cut"] == name], key=lambda row: row["gain_db"])
        assert tuple(top)[1:] == pytest.approx(tuple(filed["lobes"][0].values()), abs=0.2)

    swept = json_of(irs_here(f"sweep b.mat {board} --json --meter", METER))
    assert [(one["az_deg"], one["el_deg"]) for one in swept["entries"]] == aims
    assert swept["assumed_at_peak"] == ["receiver"]


def test_one_command_rehearses_the_bench_and_a_failed_output_costs_no_other(irs_here):
    Path("full.mat").symlink_to("/dev/full")
    meters = "--meter analyzer:emulated --meter emulated --receiver 20 --receiver -10"
    outputs = "--out full.mat --out s.csv --report s.png --json"
    found = json_of(irs_here(f"{SWEEP} {meters} {AIM} --to-az -60:5:60 {outputs}", status=1))
    powers = np.array([entry["power_dbm"] for entry in found["entries"]])
    assert [found["entries"][at]["az_deg"] for at in powers.argmax(axis=0)] == [20, -10]
    assert (found["emulated"], found["assumed_at_peak"]) == (True, [])
    assert "full.mat: No space left" in found["error"]
    assert np.genfromtxt("s.csv", delimiter=",", names=True)["power_dbm"] == pytest.approx(
        powers.ravel()
    )
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")


def test_a_meter_that_ends_leaves_the_readings_so_far_and_the_old_output(irs_here):
    Path("s.csv").write_text("earlier work")
    line = f"{SWEEP} --random 5 --log run.jsonl --out s.csv --json --meter"
    part = json_of(irs_here(line, THREE_THEN_ENDS, status=1))
    assert [one["power_dbm"] for one in part["entries"]] == [[-1], [-2], [-3]]
    assert Path("s.csv").read_text() == "earlier work"
    assert len(next(Path().glob("irs-*/s.csv")).read_text().splitlines()) == 4
    whole = json_of(irs_here(line, THREE_THEN_ENDS))
    assert [one["power_dbm"] for one in whole["entries"]] == [[-1], [-2], [-3], [-1], [-2]]


@pytest.mark.irs_board("opensourceris")
def test_sigterm_puts_the_first_table_back(start_irs, irs_board, tmp_path):
    with open_board(irs_board.spec) as board:
        board.write(np.eye(16))
    meter, log = "sh -c 'read x; echo -1; read x; echo -2; sleep 200'", tmp_path / "run.jsonl"
    options = "--random=9", f"--log={log}", f"--meter={meter}", "--meter-timeout-s=200"
    running = start_irs("sweep", "--board", irs_board.spec, *options, "--keep-best")
    while running.poll() is None and not (log.exists() and log.read_text().count("\n") == 3):
        time.sleep(0.02)
    running.send_signal(signal.SIGTERM)
    assert running.wait() == 1
    assert (irs_board.table == np.eye(16)).all()
    assert "The same command goes on" in running.stderr.read()
