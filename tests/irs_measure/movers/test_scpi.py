import signal
import threading
import time
from pathlib import Path

import pytest

from irs_lab import InputError, RunError, open_mover
from irs_measure.emulation.servers import ScpiServer
from tests.irs_measure.movers.twins import Generator

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "examples/movers/generator.toml"
VERSION_1 = ROOT / "tests/data/formats/mover-v1.toml"


@pytest.fixture
def twin():
    with ScpiServer("generator", twin := Generator()) as server:
        twin.address, twin.server = f"tcp://127.0.0.1:{server.port}", server
        twin.spec, twin.before = f"{EXAMPLE}:{twin.address}", dict(twin.settings)
        yield twin


@pytest.mark.parametrize("first_closed", [0, 1])
def test_two_axes_emit_only_what_was_asked_and_leave_all_as_found(twin, caplog, first_closed):
    power = open_mover(twin.spec, name="power_dbm")
    other_spelling = f"{EXAMPLE}:TCPIP::127.0.0.1::{twin.server.port}::SOCKET?axis=carrier_hz"
    movers = [power, carrier := open_mover(other_spelling, name="f")]
    carrier(5.2e9)
    power(-30)
    assert not twin.is_sweeping
    power(-20.004)
    movers.pop(first_closed).close()
    assert twin.settings["output"] == "1"
    movers[0].close()
    assert twin.emitted == [(-30, 5.2e9), (-20, 5.2e9)]
    assert (twin.settings, caplog.text) == (twin.before, "")


def test_an_output_that_was_on_stays_on(twin):
    twin.settings["output"] = "1"
    with open_mover(twin.spec, name="power_dbm") as power:
        power(-30)
    assert twin.settings == twin.before | {"output": "1"}


def test_the_output_stays_off_at_a_power_that_the_description_forbids(twin):
    with pytest.raises(RunError, match=r"'power_dbm' at 7\.5, outside"):
        open_mover(twin.spec, name="carrier_hz")(5.2e9)
    assert (twin.emitted, twin.settings) == ([], twin.before)


def test_values_outside_the_description_are_refused_unsent(twin):
    with open_mover(twin.spec, name="power_dbm") as power:
        power.check([-110, 0])
        with pytest.raises(InputError, match=r"(?s)power_dbm = 0.001 .* -110 to 0.*generator.toml"):
            power(0.001)
        assert twin.settings["power"] == twin.before["power"]


def test_an_error_in_the_queue_puts_it_back_at_once(twin):
    with (
        open_mover(twin.spec, name="carrier_hz") as carrier,
        open_mover(twin.spec, name="power_dbm") as power,
    ):
        power(-30)
        carrier(5.2e9)
        with pytest.raises(RunError, match=r"carrier_hz to 5850000000: the mover .*-222"):
            carrier(5.85e9)
        assert twin.settings == twin.before
        with pytest.raises(RunError, match="has failed before"):
            power(-20)


def test_silent_clipping_is_caught_when_setting_and_when_putting_back(twin, caplog):
    twin.limit_dbm = -10
    with pytest.raises(RunError, match="reads back -10"):
        open_mover(twin.spec, name="power_dbm")(-5)
    assert twin.emitted == []
    assert "(POW? gives -10). These commands put it back: POW 7.5; UNIT:POW DBUV" in caplog.text


def test_one_that_never_completes_is_put_back(twin):
    with open_mover(twin.spec, name="power_dbm", timeout_s=0.3) as power:
        power(-30)
        twin.complete = lambda: None
        with pytest.raises(RunError, match=r"to -20: .* did not answer \*OPC\? within 0.3 s"):
            power(-20)
    assert twin.settings == twin.before


def test_a_signal_amid_a_move_puts_it_back(twin, caplog):
    def interrupt():
        del twin.complete
        signal.pthread_kill(threading.main_thread().ident, signal.SIGTERM)
        time.sleep(0.05)
        return "1"

    with open_mover(twin.spec, name="power_dbm") as power:
        power(-30)
        twin.complete = interrupt
        with pytest.raises(SystemExit):
            power(-20)
    assert (twin.settings, caplog.text) == (twin.before, "")


def test_one_that_is_gone_leaves_the_commands_in_a_warning(twin, caplog):
    with open_mover(twin.spec, name="power_dbm") as power:
        power(-30)
        twin.server.close()
    assert "put it back: OUTP 0; POW 7.5; UNIT:POW DBUV" in caplog.text


def test_a_positioner_is_awaited_stopped_and_left_where_it_is(twin):
    twin.motor.speed, twin.settings["power"] = 500, "-30"
    with open_mover(f"{VERSION_1}:{twin.address}", name="angle_deg", timeout_s=1) as turn:
        turn(-45)
        assert twin.motor.at == -45
        twin.motor.speed = 1
        with pytest.raises(RunError, match="angle_deg to 45: it has not come to rest"):
            turn(45)
    assert not twin.motor.is_moving
    assert -45 < twin.motor.at < 0


def test_an_axis_must_be_named_and_an_instrument_has_one_description(twin):
    with pytest.raises(InputError, match="no axis 'level', only power_dbm, carrier_hz"):
        open_mover(twin.spec, name="level")
    with open_mover(twin.spec, name="power_dbm"), pytest.raises(InputError, match="in one file"):
        open_mover(f"{VERSION_1}:{twin.address}", name="angle_deg")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("max = 0\n", "", "missing required field `max`"),
        ("max = 0", "max = inf", "finite `min` and `max`"),
        ("max = 0", "max = -120", "in that order"),
        ("POW {value}", "POW", "needs {value}"),
        ("POW {value}", "POW {valeu}", "holds '{valeu}'"),
        ('"POW?"', '"POW"', "must be a query"),
        ("OUTP ON", r"OUTP ON\nPOW 20", "one line"),
        (', undo = "OUTP {found}"', "", "missing required field `undo`"),
        ('ask = "OUTP?", ', "", "needs `ask`"),
        ("tolerance = 1", 'tolerance = 1\nstop = "ABOR"', "needs `still_s`"),
        ("[axes.", "[axis.", "describes no mover"),
        ("format_version = 1", "format_version = 2", "Upgrade"),
    ],
)
def test_a_wrong_description_is_refused(twin, tmp_path, old, new, words):
    (path := tmp_path / "mine.toml").write_text(EXAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        open_mover(f"{path}:{twin.address}", name="power_dbm")
