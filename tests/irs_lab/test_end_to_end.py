import json
import os
import pty
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import controller
from irs_hw.states import ideal_states
from protocol import Client
from tests.radio_world import paper_frames, true_rates

MODELS = Path(controller.__file__).parent / "models"
FORMATS = Path(__file__).parents[1] / "data" / "formats"
PATIENT = "--timeout-s=60"


def log_lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def wait_for_lines(path, count):
    while not path.exists() or path.read_text().count("\n") < count:
        time.sleep(0.02)


def children(pid):
    return subprocess.check_output(["pgrep", "-P", str(pid)], text=True).split()


def alive(pids):
    states = subprocess.run(["ps", "-o", "stat=", "-p", ",".join(pids)], capture_output=True)
    return [state for state in states.stdout.split() if not state.startswith(b"Z")]


def test_the_demo_doubles_the_papers_rate(irs, tmp_path):
    done = irs("demo", "--frames=150", "--seed=1", "--json", "--log=run.jsonl", "--report=run.png")
    summary, lines = json.loads(done.stdout), log_lines(tmp_path / "run.jsonl")
    assert (summary["frames"], summary["frames_failed"], len(lines)) == (150, 0, 150)
    assert summary["sum_rate_mbps"] == pytest.approx(457, abs=20)
    assert summary["no_irs_rate_mbps"] == pytest.approx(207, abs=10)
    assert summary["source"]["fnn"] >= 0.95 * 150
    assert np.mean([line["sum_rate_mbps"] for line in lines]) == pytest.approx(
        summary["sum_rate_mbps"]
    )
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("scenario", "processes", "stop"), [("lab", 6, signal.SIGINT), ("paper", 3, signal.SIGKILL)]
)
def test_a_stopped_demo_leaves_no_process(start_irs, tmp_path, scenario, processes, stop):
    demo = start_irs(
        "demo", f"--scenario={scenario}", "--frames=1000000", "--log=run.jsonl", "--json"
    )
    wait_for_lines(tmp_path / "run.jsonl", 5)
    started = children(demo.pid)
    assert len(alive(started)) == processes
    demo.send_signal(stop)
    summary = json.loads(demo.communicate()[0])
    assert summary["sum_rate_mbps"] > summary["no_irs_rate_mbps"]
    assert demo.returncode == (0 if stop == signal.SIGINT else -stop)
    while alive(started):
        time.sleep(0.05)


def test_a_board_that_holds_something_else_fails_the_frame_and_sets_the_score(
    irs, irs_board, irs_controller, tmp_path
):
    [frame] = paper_frames(1)
    np.savez(tmp_path / "one.npz", **vars(frame))
    replay = "bs", f"--connect={irs_controller.address}", "--channels=one.npz", PATIENT, "--json"

    def held_rate():
        return true_rates(frame, ideal_states(2)[irs_board.layout.split(irs_board.table)]).sum()

    irs_board.faults.no_latch = 1
    failed = irs(*replay, status=1)
    summary = json.loads(failed.stdout)
    assert (summary["frames"], summary["frames_failed"]) == (1, 1)
    assert summary["sum_rate_mbps"] == pytest.approx(blank := held_rate())
    assert "mismatch" in failed.stderr
    irs_board.faults.clear()
    summary = json.loads(irs(*replay, "--frames=3").stdout)
    assert summary["frames"] == 3
    assert summary["sum_rate_mbps"] == pytest.approx(held_rate())
    assert held_rate() > blank


def test_the_live_view_draws_on_a_terminal(start_irs, irs_controller):
    screen, terminal = pty.openpty()
    bs = start_irs(
        "bs",
        f"--connect={irs_controller.address}",
        "--frames=5",
        PATIENT,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
    )
    os.close(terminal)
    shown = b""
    with suppress(OSError), os.fdopen(screen, "rb", 0) as file:
        while piece := file.read(4096):
            shown += piece
    assert b"confirmed" in shown
    assert "5, 0 failed" in bs.communicate()[0]


def test_keys_reload_and_sigterm_from_a_configuration_file(irs, start_irs, tmp_path):
    folder = tmp_path / "etc"
    irs("keygen", "pi", f"--out={folder}")
    irs("keygen", "bs", f"--out={folder / 'allowed'}")
    shutil.copy(MODELS / "square-4.tflite", folder / "model.tflite")
    (folder / "c.toml").write_text(
        'bind = "127.0.0.1:0"\nboard = "native:emulated"\nmodel = "model.tflite"\n'
        'key = "pi.key_secret"\nallow = "allowed"\nshare_cells = false\n'
    )
    process = start_irs("controller", "--config=etc/c.toml")
    address = process.stdout.readline().strip()
    keys = {"key": folder / "allowed/bs.key_secret", "controller_key": folder / "pi.key"}

    def reload(content):
        (folder / "model.tflite").write_bytes(content)
        process.send_signal(signal.SIGHUP)
        return next(line for line in process.stderr if "reload" in line)

    [square], [spare] = paper_frames(1), paper_frames(1, users={"count": 5})
    with Client(address, timeout_s=60, **keys) as client:
        assert client.exchange(spare).fallback == "size"
        assert "keeping the old model" in reload(b"half a copy")
        assert "does not fit" in reload((FORMATS / "model-v1.tflite").read_bytes())
        assert client.exchange(square).source == "fnn"
        assert "reloaded" in reload((MODELS / "spare-8.tflite").read_bytes())
        assert client.exchange(spare).fallback != "size"
    process.terminate()
    assert "size 1" in process.communicate()[1]
    assert process.returncode == 0


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("controller --bind=127.0.0.1:0 --board=opensourceris:no-such-port", 1, "no-such-port"),
        ("controller --bind=0.0.0.0:0 --board=native:emulated", 2, "--insecure"),
        ("controller --bind=127.0.0.1:0 --board=native:emulated --model=junk", 2, "junk"),
        ("controller --config=junk", 2, "unknown key bord"),
        ("doctor --config=typo", 2, "typo: policy: there is no policy 'fast'"),
        ("steer --board=native --frequency-hz=28 --from-az=0 --to-az=9 --dry-run", 2, "in Hz"),
        ("bs --connect=ipc://nobody --timeout-s=0.1 --wait-s=0.1 --json", 1, "no answer"),
        ("bs --connect=ipc://nobody --log=no/folder.jsonl", 2, "does not exist"),
        ("bs --connect=ipc://nobody --timeout-s=nan", 2, "finite"),
        ("demo --scenario=\x1b[2J", 2, r"no scenario \x1b[2J"),
        ("demo --model=junk", 2, "junk"),
        ("solve junk", 2, "cannot read junk"),
    ],
)
def test_mistakes_get_a_short_message(irs, tmp_path, arguments, status, words):
    (tmp_path / "junk").write_text("bord = 1\n")
    (tmp_path / "typo").write_text('board = "native:emulated"\npolicy = "fast"\n')
    done = irs(*arguments.split(), status=status)
    assert words in done.stderr
    assert done.stderr.count("\n") <= 2
    assert words in json.loads(done.stdout)["error"] if "--json" in arguments else not done.stdout


def test_states_measured_at_another_carrier_are_not_used_for_a_scenario(irs, start_irs, tmp_path):
    (tmp_path / "s.csv").write_text("phase_deg\n0\n120\n")
    options = "--board=opensourceris:emulated", "--states=s.csv", "--frequency-hz=5.2e9"
    address = start_irs("controller", "--bind=127.0.0.1:0", *options).stdout.readline().strip()
    refused = irs("bs", f"--connect={address}", "--scenario=lab", PATIENT, status=2)
    assert "works from 5.148 to 5.252 GHz" in refused.stderr


@pytest.mark.irs_board("opensourceris")
@pytest.mark.irs_controller("--split=1x2")
def test_a_scenario_that_does_not_fit_leaves_the_controller_serving(irs, irs_controller):
    bs = "bs", f"--connect={irs_controller.address}", "--frames=3", PATIENT
    assert "has 2 tiles of 128 cells" in irs(*bs, status=2).stderr
    assert "3, 0 failed" in irs(*bs, "--scenario=lab").stdout
