import re
import threading

import numpy as np
import pytest

from irs_core.errors import InputError, RunError
from irs_measure.meters import scpi
from irs_measure.meters.description import BUILT_IN
from irs_measure.meters.opening import METER_KINDS
from tests.irs_measure.benches import aim, cells, changed, peak_deg, power_dbm, room_of
from tests.irs_measure.meters.instruments import assert_fresh, opened, rewire, state, unknown

# How a lab might have left each: all of it would spoil a reading.
BY_HAND = {
    "analyzer": "DISP:TRAC:MODE MAXH;AVER ON;UNIT:POW W;FREQ:CENT 1 GHz",
    "fieldfox": "TRAC:TYPE MAXH;AMPL:UNIT W;FREQ:CENT 1 GHz;INST 'NA'",
    "rigol": "TRAC:MODE POW;UNIT:POW W;FREQ:CENT 1 GHz",
    "pna": "SENS:AVER ON;FORM REAL,64;TRIG:SOUR EXT",
    "ena": "SENS:AVER ON;FORM:DATA REAL;CALC:PAR3:SEL;INIT:CONT OFF;TRIG:SOUR MAN",
    "rs-vna": "SENS:AVER ON;FORM REAL,32;TRIG:SOUR MAN",
    "librevna": "VNA:ACQ:AVG 10;VNA:TRAC:PAUSE S21",
}


@pytest.mark.parametrize("kind", METER_KINDS)
def test_a_sweep_peaks_at_the_receiver(kind):
    board = cells()
    with room_of(board) as room, opened(room.serve(kind, sweep_s=0.002).spec) as meter:
        assert peak_deg(board, room, meter) == room.receivers[0].az_deg == 20


@pytest.mark.parametrize("kind", BUILT_IN)
def test_without_its_trigger_it_does_not(kind, tmp_path):
    trigger = re.search(r"(?m)^trigger = .*", BUILT_IN[kind].read_text())[0]
    lazy, board = changed(kind, tmp_path, trigger, "trigger = []"), cells()
    with room_of(board) as room:
        port = room.serve(kind, sweep_s=0.002).port
        with opened(f"{lazy}:tcp://127.0.0.1:{port}") as meter:
            assert peak_deg(board, room, meter) != 20


@pytest.mark.parametrize("kind", BUILT_IN)
def test_readings_are_fresh_and_the_instrument_is_left_as_found(kind, board, room, caplog):
    instrument = room.serve(kind)
    instrument.machine.hear(BY_HAND[kind])
    assert not instrument.machine.errors
    before = state(instrument.machine)
    instrument.machine.errors.append('-100,"From before"')
    with opened(instrument.spec) as meter:
        assert_fresh(meter, board, room)
        if kind not in ("analyzer", "fieldfox", "rigol"):
            assert meter() == pytest.approx(room(), rel=0.01)
    assert state(instrument.machine) == before
    assert not caplog.text


@pytest.mark.parametrize("kind", BUILT_IN)
def test_ctrl_c_during_a_sweep_leaves_it_as_found_and_no_late_answer_counts(kind, room, caplog):
    instrument = room.serve(kind)
    before = state(instrument.machine)
    meter = opened(instrument.spec)
    link = meter._session._link

    def interrupt(_):
        del link.receive
        raise KeyboardInterrupt

    link.receive = interrupt
    with pytest.raises(KeyboardInterrupt):
        meter()
    assert (state(instrument.machine), caplog.text) == (before, "")
    with pytest.raises(RunError, match="is closed"):
        meter()


@pytest.mark.parametrize(
    ("kind", "query", "answer", "message"),
    [
        ("analyzer", "CALC:MARK1:Y", "9.91E37", r"gave 9.91e\+37, which is not a power"),
        ("analyzer", "CALC:MARK1:Y", "-9.9E37", "not a power"),
        ("analyzer", "CALC:MARK1:Y", "low", r"answered CALC:MARK1:Y\? with 'low'"),
        ("analyzer", r"\*OPC", "-47", r"answered INIT:IMM;\*OPC\? with '-47'"),
        ("pna", "CALC1:DATA", ",".join(["9.91e37"] * 102), "not a power"),
        ("rs-vna", "CALC1:DATA", "1,2,3,4", "4 numbers in place of 102"),
        ("librevna", "VNA:TRACE:DATA", ",".join(["[1,nan,nan]"] * 51), "not a power"),
    ],
    ids=range(7),
)
def test_no_value_ends_the_run(room, kind, query, answer, message):
    instrument = room.serve(kind, sweep_s=0)
    before = state(instrument.machine)
    with opened(instrument.spec) as meter:
        rewire(instrument.machine, query + r"\?", lambda _: answer)
        with pytest.raises(RunError, match=message):
            meter()
    assert state(instrument.machine) == before


@pytest.mark.parametrize(("kind", "shown"), [("pna", "Overload"), ("librevna", "gives 32")])
def test_an_error_on_the_instrument_ends_the_run(room, kind, shown):
    instrument = room.serve(kind, sweep_s=0)
    with opened(instrument.spec) as meter:
        instrument.machine.errors.append('201,"Overload"')
        with pytest.raises(RunError, match=rf"after a reading \(.*DATA.*repeated.*{shown}"):
            meter()


def test_a_sweep_that_never_ends_times_out(room):
    release, instrument = threading.Event(), room.serve("analyzer", sweep_s=0)
    with opened(instrument.spec) as meter:
        rewire(instrument.machine, r"\*OPC\?", lambda _: release.wait(60) and "1")
        catch_up, meter._session.timeout_s = meter._session.catch_up, 0.02
        meter._session.catch_up = lambda _: release.set() or catch_up(60)
        with pytest.raises(RunError, match=r"did not answer INIT:IMM;\*OPC\? within 0.02 s"):
            meter()
    assert instrument.machine.settings["continuous"] == "1"


def test_an_instrument_that_goes_away_is_named_with_what_would_put_it_back(room, caplog):
    instrument = room.serve("analyzer", sweep_s=0)
    with opened(instrument.spec) as meter:
        instrument.close()
        with pytest.raises(RunError, match=f"lost the meter {instrument.spec}"):
            meter()
    assert re.search("may not be as it was found.*INIT:CONT 1", caplog.text)
    with pytest.raises(RunError, match="cannot reach the meter"):
        opened(instrument.spec)


def test_a_set_up_that_fails_half_way_is_undone(room, tmp_path):
    instrument = room.serve("pna", sweep_s=0)
    before, wrong = state(instrument.machine), changed("pna", tmp_path, "SEL 'irs_lab'", "PICK 1")
    with pytest.raises(RunError, match=r"after CALC1:PAR:PICK 1: .*Undefined header"):
        opened(f"{wrong}:tcp://127.0.0.1:{instrument.port}")
    assert state(instrument.machine) == before


def test_another_makers_word_for_max_hold_is_found_and_none_is_told(room, monkeypatch, caplog):
    monkeypatch.setattr(scpi, "_OPTIONAL_WAIT_S", 1e-6)  # So every answer is a late one, too.
    instrument = room.serve("analyzer", sweep_s=0)
    rewire(instrument.machine, "DISP:.*", unknown)
    opened(instrument.spec).close()
    assert caplog.messages == [
        f"{instrument.spec} knows no command of ours for max-hold. Check it by hand."
    ]
    instrument.machine.setting("mode", "TRAC1:MODE", "MAXH", str)
    with opened(instrument.spec):
        assert instrument.machine.settings["mode"] == "WRIT"
    assert (instrument.machine.settings["mode"], len(caplog.messages)) == ("MAXH", 1)


@pytest.mark.usefixtures("impatient")
def test_a_vna_that_lists_no_frequencies_is_read_in_the_middle(room, caplog):
    instrument = room.serve("rs-vna", sweep_s=0)
    rewire(instrument.machine, ".*STIM.*", unknown)
    with opened(instrument.spec) as meter:
        assert meter() == pytest.approx(room(), rel=1e-4)
    assert "so its middle point is read" in caplog.text


def test_a_trace_that_a_killed_run_left_is_no_obstacle(room):
    instrument = room.serve("rs-vna", sweep_s=0)
    instrument.machine.hear("CALC:PAR:SDEF 'irs_lab','S12'")
    with opened(instrument.spec) as meter:
        assert power_dbm(meter()) == pytest.approx(room.true_dbm()[0], abs=0.5)


def test_a_vna_is_read_at_the_carrier_and_a_sweep_without_it_is_refused(board, room, caplog):
    aim(board, room, 20)
    instrument = room.serve("pna", sweep_s=0)
    instrument.machine.hear("FREQ:STAR 5.4e9;FREQ:STOP 6.4e9;SWE:POIN 11")
    with opened(instrument.spec) as meter:
        assert meter() == pytest.approx(room(), rel=0.01)
    opened(instrument.spec, frequency_hz=None).close()
    assert "at 5.9 GHz, its point in the middle" in caplog.text
    with pytest.raises(InputError, match=r"from 5.4 to 6.4 GHz, which leaves out 28 GHz"):
        opened(instrument.spec, frequency_hz=28e9)
    assert instrument.machine.settings["mode"] == "CONT"


def test_each_query_in_read_is_a_user(room, tmp_path):
    two = changed("librevna", tmp_path, 'S21"]', 'S21", ":VNA:TRACE:DATA? S11"]')
    with opened(f"{two}:127.0.0.1:{room.serve('librevna').port}") as meter:
        assert np.allclose(meter(), [room(), 0.1], atol=1e-5)


def test_a_librevna_whose_last_sweep_still_counts_as_running_sweeps_again(board, room):
    instrument = room.serve("librevna", sweep_s=0)
    with opened(instrument.spec) as meter:
        instrument.machine.settings["running"] = "TRUE"
        aim(board, room, 20)
        assert power_dbm(meter()) == pytest.approx(room.true_dbm()[0], abs=0.5)
