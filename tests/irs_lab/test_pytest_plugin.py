import subprocess
import sys

LAB_TESTS = """
import sys

import pytest
import serial

import controller
import protocol


def test_nothing_of_ours_is_loaded_yet():
    ours = {name for name in sys.modules if name.startswith(("irs_", "bs_sim", "training"))}
    assert ours == {"irs_lab", "irs_lab.pytest_plugin", "irs_lab.pytest_room"}


@pytest.mark.irs_board("opensourceris", faults={"no_latch": 1})
def test_a_lab_script_meets_a_faulty_board(irs_board):
    with serial.Serial(irs_board.port, 115200, timeout=30) as port:
        for latched in 0, 1:
            port.write(b"!0x" + b"F" * 64 + b"\\n")
            assert port.read_until(b"#OK\\n").endswith(b"#OK\\n")
            assert (irs_board.table == latched).all()
            irs_board.faults.clear()


def test_the_controller_runs_beside_the_labs_modules(irs_controller):
    assert irs_controller.address.startswith("tcp://127.0.0.1:")
    assert irs_controller.process.poll() is None
    assert protocol.OWNER == controller.OWNER == "lab"
"""


def run_pytest(folder, *arguments):
    command = [sys.executable, "-m", "pytest", "-v", "--strict-markers", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_the_fixtures_work_in_a_lab_with_its_own_protocol_and_controller(tmp_path):
    for name in "protocol", "controller":
        (tmp_path / f"{name}.py").write_text("OWNER = 'lab'\n")
    (tmp_path / "test_lab.py").write_text(LAB_TESTS)
    done = run_pytest(tmp_path)
    assert "3 passed" in done.stdout, done.stdout


def test_one_option_points_the_conformance_suite_at_a_board(tmp_path, irs_board):
    suite = "--pyargs", "irs_hw.conformance", "-x", "--irs-board", irs_board.spec
    good = run_pytest(tmp_path, *suite)
    assert good.returncode == 0, good.stdout
    assert "emulated]" not in good.stdout
    irs_board.faults.stuck = 5
    assert run_pytest(tmp_path, *suite).returncode == 1
