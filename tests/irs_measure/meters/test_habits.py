"""What real instruments do that a tidy one would not."""

import itertools
from pathlib import Path

import numpy as np
import pytest

from irs_core.errors import InputError, RunError
from irs_measure.emulation.librevna import OldLibreVna
from irs_measure.emulation.room import antenna_in
from irs_measure.emulation.servers import ScpiServer
from irs_measure.meters.links import SocketLink
from tests.irs_measure.benches import changed
from tests.irs_measure.meters.instruments import assert_fresh, opened, rewire, state, unknown

BENCH_VNAS = "pna", "rs-vna", "ena"
AT_ONE_FREQUENCY = [
    *itertools.product(
        BENCH_VNAS,
        ["SWE:TYPE CW;FREQ:CW {0}", "SWE:TYPE POW;FREQ:CW {0}", "FREQ:STAR {0};FREQ:STOP {0}"],
    ),
    ("librevna", "VNA:FREQ:START {0};VNA:FREQ:STOP {0}"),
    ("librevna", "VNA:SWEEP POWER;VNA:STIM:FREQ {0}"),
]


@pytest.fixture
def old_librevna(room):
    with ScpiServer("librevna", OldLibreVna(antenna_in(room, 0), sweep_s=0.03)) as server:
        yield server


@pytest.mark.parametrize(("kind", "commands"), AT_ONE_FREQUENCY)
def test_a_vna_at_one_frequency_is_read_if_that_is_the_carrier(kind, commands, board, room, caplog):
    instrument = room.serve(kind, sweep_s=0)
    instrument.machine.hear(commands.format("5.5e9"))
    assert instrument.machine.stimulus().max() < 1
    with opened(instrument.spec) as meter:
        assert_fresh(meter, board, room)
    assert not caplog.text
    with pytest.raises(InputError, match=r"stays at 5.5 GHz, which leaves out 5.4 GHz"):
        opened(instrument.spec, frequency_hz=5.4e9)


@pytest.mark.parametrize("axis", ["0,1e-3,2e-3", "1,2,3", "-20,-10,0", "2,4,6"])
@pytest.mark.usefixtures("impatient")
def test_a_cw_trace_is_averaged_and_an_untold_frequency_gets_a_note(room, axis, caplog):
    instrument = room.serve("pna", sweep_s=0)
    rewire(instrument.machine, r"CALC1:X\?", lambda _: axis)
    rewire(instrument.machine, r"CALC1:DATA\?", lambda _: "1,0,0,3,5,0")
    rewire(instrument.machine, "SENS1:(SWE:TYPE|FREQ).*", unknown)
    with opened(instrument.spec) as meter:
        assert meter() == 2 + 1j
    assert "stays at one frequency, and does not tell which" in caplog.text


def test_a_pna_that_a_script_left_on_manual_trigger_sweeps(board, room):
    instrument = room.serve("pna", sweep_s=0)
    instrument.machine.hear("INIT:CONT OFF")
    with opened(instrument.spec) as meter:
        assert_fresh(meter, board, room)
    assert instrument.machine.hear("TRIG:SOUR?") == "MAN"


@pytest.mark.parametrize("kind", ["analyzer", "rs-vna"])
def test_a_rohde_schwarz_shows_its_trace_during_the_run(room, kind):
    instrument = room.serve(kind, sweep_s=0)
    with opened(instrument.spec):
        assert instrument.machine.settings["screen"] == "1"
    assert instrument.machine.settings["screen"] == "0"


@pytest.mark.parametrize("kind", ["analyzer", "ena"])
def test_opc_that_gives_0_is_asked_again_without_a_new_trigger(kind, board, room):
    instrument = room.serve(kind)
    machine = instrument.machine
    machine.complete = lambda: "+0" if machine.is_sweeping else "+1"
    with opened(instrument.spec) as meter:
        assert_fresh(meter, board, room)
        machine.complete, meter._session.timeout_s = lambda: "0", 0.2
        with pytest.raises(RunError, match=r"did not (finish its sweep|answer .*) within 0.2 s"):
            meter()


@pytest.mark.parametrize(
    ("greeting", "line_end"),
    [
        ("", "\n\0"),
        ("", "\0\r\n"),
        ("", "\r\n\r\n"),
        ("Welcome\n", "\n"),
        ("Welcome, without a line end. ", "\n"),
        ("*****\n*****\n\nRemote control\n", "\n"),
        ("IRS Lab,emulated spectrum analyzer,0,1\n", "\n"),
        ("\xff\xfb\x01Welcome\r\n\r\nSCPI> ", "\r\nSCPI> "),
    ],
    ids=range(8),
)
def test_greetings_padding_and_prompts_are_no_answers(greeting, line_end, board, room, caplog):
    instrument = room.serve("analyzer", sweep_s=0)
    instrument.machine.greeting, instrument.machine.line_end = greeting, line_end
    before = state(instrument.machine)
    with opened(instrument.spec) as meter:
        assert_fresh(meter, board, room)
    assert (state(instrument.machine), caplog.text) == (before, "")


def test_an_echo_is_no_answer(board, room):
    instrument = room.serve("pna", sweep_s=0)
    hear = instrument.machine.hear
    instrument.machine.hear = lambda line: "\n".join(filter(None, [line, hear(line)]))
    with opened(instrument.spec) as meter:
        assert_fresh(meter, board, room)


def test_a_level_may_name_dbm_but_no_other_unit(room):
    instrument, answers = room.serve("analyzer", sweep_s=0), iter(["-47.5 dBm", "59.5 dBuV"])
    with opened(instrument.spec) as meter:
        rewire(instrument.machine, r"CALC:MARK1:Y\?", lambda _: next(answers))
        assert meter() == -47.5
        with pytest.raises(RunError, match=r"with '59\.5 dBuV'"):
            meter()


@pytest.mark.parametrize(
    ("kind", "command"),
    [("analyzer", "CALC:MARK1:MAX"), ("ena", "TRIG:SING"), ("librevna", "VNA:ACQ:SINGLE")],
)
def test_an_error_in_a_reading_names_its_command(room, kind, command):
    instrument = room.serve(kind, sweep_s=0)
    with opened(instrument.spec) as meter:
        rewire(instrument.machine, command, unknown)
        with pytest.raises(RunError, match=f"reports an error after :?{command}[ A-Z]*: "):
            meter()


def test_another_makers_analyzer_is_refused_with_the_kinds_to_try(room, impatient):
    with pytest.raises(RunError, match=r"(?s)after CALC:MARK1:MAX: .*-113.*fieldfox, rigol"):
        opened(f"analyzer:127.0.0.1:{room.serve('rigol').port}")


def test_a_rigol_is_awaited_by_its_sweeping_bit_alone(board, room):
    instrument = room.serve("rigol")
    machine = instrument.machine
    rewire(machine, r"STAT:OPER:COND\?", lambda _: "+24" if machine.is_sweeping else "+16")
    with opened(instrument.spec) as meter:
        assert_fresh(meter, board, room)
        rewire(machine, r"STAT:OPER:COND\?", lambda _: "idle")
        with pytest.raises(RunError, match=r"answered STAT:OPER:COND\? with 'idle'"):
            meter()


@pytest.mark.usefixtures("impatient")
def test_a_rigol_without_that_register_is_awaited_by_opc(board, room, caplog):
    instrument = room.serve("rigol", sweep_s=0)
    rewire(instrument.machine, "STAT:.*", unknown)
    with opened(instrument.spec) as meter:
        assert_fresh(meter, board, room)
    assert "does not know STAT:OPER:COND?, so only its trigger is awaited" in caplog.text


def test_a_librevna_whose_identity_changes_with_its_device_is_left_as_found(board, room, caplog):
    instrument = room.serve("librevna", sweep_s=0)
    instrument.machine.settings["device"] = "Not connected"
    rewire(instrument.machine, "DEV:DISC", lambda _: None)  # So it ends under another identity.
    with opened(instrument.spec) as meter:
        assert_fresh(meter, board, room)
    assert (instrument.machine.settings["single"], caplog.text) == ("FALSE", "")


@pytest.mark.parametrize("identity", ["LibreVNA-GUI", "LibreVNA,LibreVNA-GUI,dummy_serial,1.5"])
def test_an_old_librevna_is_read_fresh_and_left_as_found(
    identity, old_librevna, board, room, caplog
):
    machine = old_librevna.machine
    machine.identity, machine.settings["device"] = lambda: identity, "Not connected"
    with opened(old_librevna.spec) as meter:
        assert_fresh(meter, board, room)
    assert (machine.settings["device"], machine.settings["single"]) == ("Not connected", "FALSE")
    assert not caplog.text


def test_an_old_librevna_leaves_a_second_line_unread_until_more_data_come(old_librevna):
    link = SocketLink("127.0.0.1", old_librevna.port, 60)
    try:
        link.send(":VNA:ACQ:AVG 1\n:DEV:MODE?")
        assert link.receive(60) == ""
        with pytest.raises(TimeoutError):
            link.receive(0.05)
        link.send("*IDN?")
        assert link.receive(60) == "VNA"
    finally:
        link.close()


def test_an_old_librevna_works_with_a_description_that_asks_for_no_errors(old_librevna):
    path = Path(__file__).parents[2] / "data" / "formats" / "meter-v1-polled.toml"
    with opened(f"{path}:127.0.0.1:{old_librevna.port}") as meter:
        assert np.isfinite([meter() for _ in range(3)]).all()


def test_a_command_that_an_old_librevna_refuses_is_named(old_librevna, tmp_path):
    wrong = changed("librevna", tmp_path, "AVG 1", "AVG 0")
    with pytest.raises(RunError, match=r"after :VNA:ACQ:AVG 0: .* gives ERROR"):
        opened(f"{wrong}:127.0.0.1:{old_librevna.port}")


def test_finished_counts_only_after_the_sweep_was_seen_to_run(room, tmp_path):
    instrument, left = room.serve("librevna", sweep_s=0), []
    patient = changed("librevna", tmp_path, "start_s = 1", "start_s = 30")
    with opened(f"{patient}:127.0.0.1:{instrument.port}") as meter:
        left += ["TRUE", "TRUE", "FALSE", "FALSE", "TRUE", "never asked for"]
        rewire(instrument.machine, r"VNA:ACQ:FIN\?", lambda _: left.pop(0))
        meter()
    assert left == ["never asked for"]


def test_a_sweep_that_is_never_seen_to_run_counts_after_its_time_to_start(board, room, tmp_path):
    instrument = room.serve("librevna", sweep_s=0.002)
    rewire(instrument.machine, r"VNA:ACQ:FIN\?", lambda _: "TRUE")
    brief = changed("librevna", tmp_path, "start_s = 1", "start_s = 0.05")
    with opened(f"{brief}:127.0.0.1:{instrument.port}") as meter:
        assert_fresh(meter, board, room)
