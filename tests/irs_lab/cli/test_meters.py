import io
import json
import signal
import time

import numpy as np
import pytest

from irs_hw import Direction, Plan, Surface, save_table, steer
from irs_lab import cli
from irs_lab.cli.options.meter import NamedMeters
from irs_measure import open_meter
from irs_measure.meters.command import parse_values
from irs_measure.meters.description import BUILT_IN

SURFACE = """
[[board]]
kind = "native"
port = "emulated"
rotation_deg = 90
layout = { rows = 4, columns = 4, bits = 1, pitch_x_m = 0.02, pitch_y_m = 0.02 }
"""
TUNE = "tune --board native:emulated --readings 16"
METER = "meter --state-file s.csv --board opensourceris --frequency-hz 5.5e9 --transmitter -40"


@pytest.fixture
def irs_here(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    ends = {"source": Direction(-40), "target": Direction(10)}
    save_table("s.csv", steer(Plan.offline(["opensourceris"]), frequency_hz=5.5e9, **ends))

    def run(line, status=0):
        with pytest.raises(SystemExit) as ended:
            cli.main(line.split())
        said = capsys.readouterr()
        assert (ended.value.code or 0) == status, said
        return said

    return run


@pytest.mark.parametrize(
    ("meter", "note"),
    [
        ("pluto:emulated?gain_db=25", "full scale, at a gain of 25 dB"),
        ("lines:emulated?skip=2", ""),
    ],
)
def test_an_emulated_receiver_takes_its_options(irs_here, meter, note):
    beams = "--frequency-hz 5.5e9 --from-az -45 --to-az -20:20:40"
    said = irs_here(f"sweep --board opensourceris:emulated --meter {meter} {beams} --json")
    assert json.loads(said.out)["best"] == "2"  # The beam at 20 degrees.
    assert note in said.err


def test_one_command_rehearses_the_bench(irs_here, tmp_path):
    (tmp_path / "s.toml").write_text(SURFACE)
    said = irs_here(
        "tune --surface s.toml --meter rs-vna:emulated --receiver 0.2,0,1 --seed 1 --json"
    )
    found = json.loads(said.out)
    assert found["emulated"]
    assert found["best_dbm"] > found["start_dbm"] + 3
    assert "emulated room" in said.err
    assert "a receiver at the point (0.2, 0, 1) m" in said.err


@pytest.mark.parametrize("specs", [["emulated"], ["analyzer:emulated", "emulated"]])
def test_each_user_has_a_receiver_and_the_transmitter_stands_at_the_source(specs):
    receivers, source = (Direction(-20), Direction(30)), Direction(20)
    with (
        Surface.open(["opensourceris:emulated"]) as surface,
        NamedMeters(tuple(specs), 0, 60, None, receivers).open(
            surface, None, source=source
        ) as both,
    ):
        mirrored_dbm, other_dbm = both.powers_dbm()
    assert mirrored_dbm > other_dbm + 10


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{TUNE} --meter cat --receiver 10", "no meter is emulated"),
        (f"{TUNE} --meter emulated --receiver 1,2,3,4", "write AZ or AZ,EL"),
        (f"{TUNE} --meter emulated --transmitter 100", "not in front of the surface"),
        (f"{TUNE} --meter my.toml:emulated", "no emulated my.toml"),
        (f"{TUNE} --meter pna:127.0.0.1:1 --meter pna:127.0.0.1:1", "named twice"),
        (f"{TUNE} --meter my.toml:127.0.0.1:1 --log my.toml", "would overwrite the input"),
        ("meter --state-file s.csv --as pna", "--as needs the boards"),
        (f"{METER} --port 1", "--port needs --as"),
        (f"{METER} --board native", "one --state-file for each board"),
        ("meter --state-file s.csv --board native", "does not hold 20 x 80 cells"),
    ],
)
def test_what_cannot_work_is_refused(irs_here, line, message):
    assert message in irs_here(line, status=2).err


def test_an_emulated_meter_is_refused_with_other_boards(irs_here, irs_board):
    said = irs_here(f"tune --board {irs_board.spec} --meter pna:emulated", status=2)
    assert "an emulated meter cannot see it" in said.err
    assert not irs_board.table.any()


@pytest.mark.irs_board("opensourceris")
def test_an_instrument_in_front_of_an_emulated_board_gets_a_note(irs_here, irs_room):
    sweep = "sweep --board opensourceris:emulated --random 2 --meter"
    note = "opensourceris:emulated is emulated, so a real meter cannot see it"
    assert note in irs_here(f"{sweep} {irs_room.serve('analyzer').spec}").err
    assert note not in irs_here(f"{sweep} analyzer:emulated").err


def test_the_room_is_a_command(irs_here, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n\n"))
    lines = irs_here(f"{METER} --receiver -30 --receiver 10").out.splitlines()
    aside, in_beam = np.abs([parse_values(line) for line in lines]).T
    assert len(lines) == 2
    assert (in_beam > 3 * aside).all()


@pytest.mark.usefixtures("irs_here")
def test_the_room_is_an_instrument_for_each_receiver(start_irs):
    served = start_irs(
        *f"{METER} --receiver -30 --receiver 10 --as librevna".split(), preexec_fn=None
    )
    levels = []
    for _ in range(2):
        with open_meter(
            served.stdout.readline().strip(), frequency_hz=5.5e9, timeout_s=60
        ) as meter:
            levels.append(abs(meter()))
    assert levels[1] > 3 * levels[0]
    served.send_signal(signal.SIGTERM)
    assert served.wait() == 0


def test_a_description_is_printed_to_copy(irs_here):
    assert irs_here("meter --describe pna").out == BUILT_IN["pna"].read_text()


def test_each_reading_waits_for_the_settling_time(irs_here, monkeypatch):
    pauses_s, sleep = [], time.sleep
    monkeypatch.setattr(time, "sleep", lambda s: pauses_s.append(s) or sleep(min(s, 0.001)))
    irs_here("sweep --board opensourceris:emulated --meter emulated --random 3 --settle-s 77")
    assert pauses_s.count(77) == 3 + 6  # The last ones test the meter.
