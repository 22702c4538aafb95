import json
import signal

import numpy as np
import pytest

from irs_hw.opening import open_board


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_it_serves_the_board_asked_for_and_ends_cleanly(start_irs, tmp_path, stop):
    options = "--tiles 2x1 --cells 3x5 --bits 3 --serial-number A7 --fault stuck=2 --seed 1"
    process = start_irs(*f"emulate native --link ris --state-file state.csv {options}".split())
    with open_board("native:" + process.stdout.readline().strip()) as board:
        assert (board.serial_number, board.layout.tile_grid) == ("A7", (2, 1))
        assert np.count_nonzero(board.read()) == 2
        board.write(np.full((6, 5), 7))
    assert (tmp_path / "state.csv").read_text() == "7,7,7,7,7\n" * 6
    process.send_signal(stop)
    assert process.communicate() == ("", "")
    assert process.returncode == 0
    assert not (tmp_path / "ris").is_symlink()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("native --fault slow=1", "The faults are lose, corrupt, late"),
        ("native --cells 9999x9999", "the limit is 65535"),
        ("native --tiles many", "not ROWSxCOLUMNS"),
        ("opensourceris --bits 2", "fixed layout"),
        ("opensourceris --serial-number A7", "Use 0 to 999"),
    ],
)
def test_wrong_options_are_explained(irs, options, message):
    assert message in irs("emulate", *options.split(), status=2, timeout=60).stderr


def test_boards_lists_it_and_probes_a_port_on_request(irs, start_irs):
    process = start_irs("emulate", "opensourceris", "--serial-number", "12")
    port = process.stdout.readline().strip()
    rows = [line.split() for line in irs("boards").stdout.splitlines()]
    assert [port, "opensourceris", "12", "-", "-", "emulator"] in rows
    (probed,) = json.loads(irs("boards", "--probe", port, "--json").stdout)["ports"]
    assert (probed["port"], probed["kind"], probed["serial_number"]) == (
        port,
        "opensourceris",
        "12",
    )
