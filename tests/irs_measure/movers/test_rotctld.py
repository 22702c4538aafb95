import itertools
import signal
import socket
import subprocess
import threading
import time

import pytest

from irs_lab import InputError, RunError, open_mover
from irs_measure.movers import rotctld
from tests.irs_measure.movers.twins import Motor, Rotctld, served


@pytest.fixture
def twin():
    with served(twin := Rotctld()) as address:
        twin.spec = f"rotctld:{address}?still_s=0.03"
        yield twin


def targets(twin):
    return [line.split(" ", 1)[1] for line in twin.heard if "set_pos" in line]


def test_it_returns_only_when_a_late_and_overshooting_rotator_stands(twin):
    twin.azimuth.speed, twin.azimuth.delay_s, twin.azimuth.overshoot = 100, 0.05, 3
    with open_mover(twin.spec) as turn:
        for angle in -10, 2.5:
            turn(angle)
            assert (twin.azimuth.at, twin.azimuth.is_moving) == (angle, False)


def test_only_the_given_angles_are_sent_and_the_elevation_stays(twin):
    twin.elevation = Motor(at=12.25)
    with open_mover(twin.spec) as turn:
        turn(-33.3333339)
        turn(1e-7)
    assert targets(twin) == ["-33.3333339 12.25", "0.0000001 12.25"]


def test_two_axes_share_a_connection_and_keep_each_others_target(twin):
    twin.reported = round
    with open_mover(twin.spec) as turn:
        with open_mover(twin.spec + "&axis=elevation") as tilt:
            turn(20.25)
            tilt(45)
            with pytest.raises(InputError, match="already has a mover"):
                open_mover(twin.spec)
        turn(30)
    assert (targets(twin), twin.connections) == (["20.25 0", "20.25 45", "30 45"], 1)


def test_negative_angles_need_a_zero_where_the_rotator_has_none(twin):
    twin.azimuths = (0, 360)
    refusal = pytest.raises(InputError, match=r"(?s)angle_deg = -30 .* 0 to 360.*zero_deg")
    with open_mover(twin.spec, name="angle_deg") as turn, refusal:
        turn(-30)
    with open_mover(twin.spec + "&zero_deg=180") as turn:
        assert turn.limits == (-180, 180)
        turn(-30)
    assert targets(twin) == ["150 0"]


def test_angles_that_are_reported_a_turn_off_arrive(twin, monkeypatch):
    monkeypatch.setattr(rotctld, "_START_S", 0.1)
    twin.azimuths, twin.reported = (-180, 180), lambda angle: angle % 360
    with open_mover(twin.spec, timeout_s=5) as turn:
        turn(-30)
        turn(-30)
    with open_mover(twin.spec + "&axis=elevation") as tilt:
        tilt(10)
    assert targets(twin)[-1] == "-30 10"


def test_a_full_turn_is_not_done_before_it_starts(twin):
    twin.azimuth.delay_s = 0.15
    with open_mover(twin.spec) as turn:
        turn(360)
        assert twin.azimuth.at == 360


def test_a_flickering_sensor_counts_as_standing(twin):
    flicker = itertools.cycle([0.3, -0.3])
    twin.reported = lambda angle: angle + next(flicker)
    with open_mover(twin.spec, timeout_s=5) as turn:
        turn(10)
        assert twin.azimuth.at == 10


def test_a_jammed_rotator_is_stopped_and_named(twin):
    twin.azimuth.speed = 1e-9
    with open_mover(twin.spec, name="angle_deg", timeout_s=0.3) as turn:
        with pytest.raises(RunError, match=r"angle_deg to 40: .* within 0.3 s, and reports 0\."):
            turn(40)
        assert not twin.azimuth.is_moving
        with pytest.raises(RunError, match="closed"):
            turn(0)


def test_an_interrupt_amid_an_answer_stops_it(twin, caplog):
    def interrupt(line):
        if "get_pos" in line and twin.azimuth.is_moving:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGTERM)
            time.sleep(0.05)

    twin.azimuth.speed, twin.on_line = 1, interrupt
    with pytest.raises(SystemExit), open_mover(twin.spec) as turn:
        turn(90)
    assert (twin.azimuth.is_moving, caplog.text) == (False, "")
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize(
    ("fault", "words"),
    [({"status": -5}, "RPRT -5: the rotator does not"), ({"is_mute": True}, "did not answer")],
)
def test_a_failing_server_is_an_error_and_a_warning(twin, caplog, fault, words):
    with open_mover(twin.spec, name="a", timeout_s=0.3) as turn:
        vars(twin).update(fault)
        with pytest.raises(RunError, match=f"cannot set a to 5: .*{words}"):
            turn(5)
    assert "may still be turning" in caplog.text


def test_a_server_that_is_not_there():
    with socket.socket() as unserved:
        unserved.bind(("127.0.0.1", 0))
        with pytest.raises(RunError, match="mover of a: cannot reach rotctld"):
            open_mover(f"rotctld:127.0.0.1:{unserved.getsockname()[1]}", name="a")


@pytest.fixture
def hamlib_port():
    """Hamlib's dummy rotator turns 6 degrees a second."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with subprocess.Popen(["rotctld", "-m", "1", "-T", "127.0.0.1", "-t", str(port)]) as server:
        try:
            for _ in range(200):
                with socket.socket() as trial:
                    if not trial.connect_ex(("127.0.0.1", port)):
                        break
                time.sleep(0.05)
            yield port
        finally:
            server.kill()


def hamlib_position(port):
    with socket.create_connection(("127.0.0.1", port), 5) as link, link.makefile() as lines:
        link.sendall(b"p\n")
        return float(lines.readline()), float(lines.readline())


@pytest.mark.system_packages
def test_hamlibs_server_moves_both_axes_within_its_range(hamlib_port):
    spec = f"rotctld:127.0.0.1:{hamlib_port}"
    with open_mover(spec) as turn, open_mover(spec + "?axis=elevation") as tilt:
        assert (turn.limits, tilt.limits) == ((-180, 450), (0, 90))
        turn(-7.5)
        assert hamlib_position(hamlib_port) == (-7.5, 0)
        tilt(4)
        assert hamlib_position(hamlib_port) == (-7.5, 4)
        with pytest.raises(InputError, match="outside"):
            tilt.check([0, -1])


@pytest.mark.system_packages
def test_hamlibs_server_is_stopped_when_time_is_up(hamlib_port):
    turn = open_mover(f"rotctld:127.0.0.1:{hamlib_port}", name="angle_deg", timeout_s=1)
    with pytest.raises(RunError, match="angle_deg to 170: it has not come to rest"):
        turn(170)
    stopped_at = hamlib_position(hamlib_port)
    time.sleep(0.5)
    assert 0 < stopped_at[0] < 170
    assert hamlib_position(hamlib_port) == stopped_at
