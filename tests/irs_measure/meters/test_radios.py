import errno
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

from irs_core.errors import InputError, MissingValueError, RunError
from irs_measure import open_meter
from irs_measure.emulation.libraries import adi, uhd
from irs_measure.meters.radios.reader import band_power_dbfs
from tests.irs_measure.benches import CARRIER_HZ, aim, room_of
from tests.irs_measure.meters.instruments import opened


def assert_true_levels(meter, board, room, gain_db=30):
    for az_deg in 20, -30, 20, 50:
        aim(board, room, az_deg)
        assert meter() == pytest.approx(room.true_dbm()[0] + gain_db, abs=0.2)


@pytest.mark.parametrize("tone_hz", [500e3, 612_345, 270e3])
def test_a_tone_in_the_band_reads_its_power_beside_a_spike_and_an_image(tone_hz):
    tone = 1e-3 * np.exp(2j * np.pi * tone_hz / 2e6 * np.arange(4096))
    assert band_power_dbfs(tone + tone.conj() + 0.5, 2e6, 500e3, 500e3) == pytest.approx(-60, 1e-4)


def test_noise_reads_its_share_of_the_band():
    noise = np.random.default_rng(0).normal(size=(1 << 16, 2)) @ [1, 1j] / np.sqrt(2)
    assert band_power_dbfs(noise, 2e6, 500e3, 200e3) == pytest.approx(-10, abs=0.3)


def test_a_usrp_is_read_at_the_fixed_gain_and_rate_that_it_really_took(board, room, caplog):
    radio = room.serve("usrp")
    radio.machine.has_agc = radio.machine.front_end.agc = True
    with opened(f"{radio.spec}?gain_db=50&bandwidth_hz=7e+5") as meter:
        assert meter.emulated
        assert_true_levels(meter, board, room, gain_db=37.5)
    assert radio.machine.front_end.rate_hz == 100e6 / 36
    assert "dB of full scale, at a gain of 37.5 dB, its nearest to 50 dB" in caplog.text


def test_an_overflow_costs_one_reading_and_any_other_error_the_run(board, room):
    radio = room.serve("usrp")
    with opened(radio.spec) as meter:
        aim(board, room, -60)
        radio.machine.errors.append("overflow")
        with pytest.raises(MissingValueError, match="did not keep up"):
            meter()
        assert_true_levels(meter, board, room)
        radio.machine.errors.append("bad_packet")
        with pytest.raises(RunError, match="broke off with ERROR_CODE_BAD_PACKET"):
            meter()


def test_a_pluto_is_read_afresh_and_left_as_found(board, room, caplog):
    radio = room.serve("pluto")
    radio.machine.settings["INPUT voltage0 sampling_frequency"] = "1000000"
    radio.machine.settings["INPUT voltage0 rf_bandwidth"] = "200000"
    found = dict(radio.machine.settings)
    with opened(f"{radio.spec}?gain_db=35.7") as meter:
        assert_true_levels(meter, board, room, gain_db=35)
    assert radio.machine.settings == found
    assert "its nearest to 35.7 dB" in caplog.text
    assert "as it was found" not in caplog.text


def test_an_overload_ends_the_run(board, room):
    aim(board, room, 20)
    gain_db = np.ceil(-room.true_dbm()[0])
    radio = room.serve("pluto")
    found = dict(radio.machine.settings)
    with opened(f"{radio.spec}?gain_db={gain_db}") as meter:
        with pytest.raises(RunError, match=f"overloaded at a gain of {gain_db:g} dB"):
            meter()
        assert radio.machine.settings == found


def test_a_pluto_that_is_gone_is_named_and_so_is_its_state(room, caplog):
    radio = room.serve("pluto")
    with opened(radio.spec) as meter:
        radio.close()
        with pytest.raises(RunError, match=f"the meter {radio.spec} failed"):
            meter()
    assert caplog.text.count("may not be as it was found") == 1
    with pytest.raises(RunError, match=r"cannot reach the meter .*refused"):
        opened(radio.spec)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("usrp", "tune_hz=28e9", "cannot tune to 28 GHz, and went to 6 GHz"),
        ("usrp", "bandwidth_hz=10e6", "25 MS/s, which is too slow"),
        ("usrp", "antenna=RX1", "its antennas are TX/RX, RX2"),
        ("usrp", "channel=1", "channels 0 to 0, not 1"),
        ("pluto", "bandwidth_hz=1000", "takes 245760 samples"),
        ("pluto", "tune_hz=5.5e9", "A stock Pluto covers 325 MHz to 3.8 GHz"),
    ],
)
def test_what_a_radio_cannot_do_is_refused(board, kind, options, message):
    with room_of(board, frequency_hz=3.5e9) as room, pytest.raises(InputError, match=message):
        opened(f"{room.serve(kind).spec}?{options}", frequency_hz=3.5e9)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("usrp:?gain_db=3", "names no radio"),
        ("usrp:b210", "names no radio"),
        ("pluto:ip:", "names no radio"),
        ("pluto:emulated?gain_db=3", "needs a room"),
        ("pluto:emulated:1?channel=1", "unknown field `channel`"),
        ("usrp:emulated:1?gain_db=nan", "at `gain_db`"),
        ("usrp:emulated:1?gain_db=1&gain_db=2", "given twice"),
        ("usrp:emulated:1?tune_hz=1e9&python=/no/python", "no Python at /no/python"),
        ("usrp:emulated:1", "must be tuned to the carrier"),
    ],
)
def test_a_slip_starts_nothing(spec, message, monkeypatch):
    monkeypatch.delattr("irs_measure.meters.radios.meter.Program")
    with pytest.raises(InputError, match=message):
        open_meter(spec)


@pytest.mark.parametrize(
    ("spec", "library", "source", "message"),
    [
        ("usrp:addr=127.0.0.1", "uhd", "import absent", r"(?s)import uhd .*python=/usr/bin"),
        ("pluto:ip:127.0.0.1:1", "adi", "raise OSError", r"(?s)import adi .*pylibiio<1"),
        ("pluto:ip:127.0.0.1:1", "adi", "class Pluto(str): _rx_stream = None", "with libiio 1"),
    ],
)
def test_the_named_python_must_have_a_fit_library(tmp_path, spec, library, source, message):
    (tmp_path / f"{library}.py").write_text(source)
    python = Path(tmp_path, "other python")
    python.write_text(f'#!/bin/sh\nPYTHONPATH={tmp_path} exec {shlex.quote(sys.executable)} "$@"')
    python.chmod(0o755)
    with pytest.raises(InputError, match=message):
        opened(f"{spec}?python={python}")


def swing_db(read, board, room):
    """How far a careless script sees the level fall, when the beam leaves the receiver."""
    levels = []
    for az_deg in 20, -30:
        aim(board, room, az_deg)
        levels.append(10 * np.log10(np.var(read()[500:])))
    return levels[0] - levels[1]


def test_the_emulated_pluto_catches_automatic_gain_and_a_standing_buffer(board, room):
    pluto = adi.Pluto(room.serve("pluto").spec)
    pluto.rx_lo = int(CARRIER_HZ - 1e6)

    def anew():
        pluto.rx_destroy_buffer()
        return pluto.rx()

    assert abs(swing_db(anew, board, room)) < 1
    with pytest.raises(OSError, match=f"Errno {errno.EINVAL}"):
        pluto.rx_hardwaregain_chan0 = 40
    pluto.gain_control_mode_chan0, pluto.rx_hardwaregain_chan0 = "manual", 40
    assert swing_db(anew, board, room) > 10
    assert abs(swing_db(pluto.rx, board, room)) < 1


def test_the_emulated_usrp_catches_a_standing_stream_and_has_a_spike(board, room):
    usrp = uhd.MultiUSRP(room.serve("usrp").spec)
    usrp.set_rx_freq(uhd.TuneRequest(CARRIER_HZ))
    usrp.set_rx_gain(20)
    while not usrp.get_rx_sensor("lo_locked").to_bool():
        pass
    aim(board, room, 20)
    streamer = usrp.get_rx_stream(uhd.StreamArgs("fc32", "sc16"))
    streamer.issue_stream_cmd(uhd.StreamCMD(uhd.StreamMode.start_cont))
    samples = np.empty(1996, np.complex64)

    def read():
        assert streamer.recv(samples, uhd.RXMetadata()) == len(samples)
        return samples

    assert abs(swing_db(read, board, room)) < 1
    assert abs(samples.mean()) > 0.01
