import os
import signal
import threading
from contextlib import ExitStack
from functools import partial

import pytest

from irs_lab import InputError, RunError, open_mover
from irs_measure.movers import grbl
from tests.irs_measure.movers.twins import Grbl, Motor, converse, running, served


@pytest.fixture
def serve():
    with ExitStack() as servers:
        yield lambda twin: f"grbl:tcp://{servers.enter_context(served(twin))}"


def test_two_axes_arrive_after_one_restart(serve, caplog):
    spec = serve(twin := Grbl())
    with open_mover(spec + "?feed=6000") as x, open_mover(spec + "?axis=y") as y:
        x(-10.004)
        assert twin.motors[0].at == -10  # The nearest step.
        y(5e-17)
        y(20)
        assert [motor.at for motor in twin.motors] == [-10, 20, 0]
    assert twin.heard == [
        "$$",
        "$I",
        "$J=G90 G21 X-10.004 F6000",
        "$J=G90 G21 Y0.00000000000000005 F120000",
        "$J=G90 G21 Y20 F120000",
    ]
    assert twin.connections == caplog.text.count("restarted when its port was opened") == 1


def test_on_a_serial_port_without_a_restart_it_keeps_its_position(monkeypatch, caplog):
    monkeypatch.setattr(grbl, "_BOOT_S", 0.05)
    twin, done = Grbl(restarts=False), threading.Event()
    twin.motors[0] = Motor(at=50)
    ours, theirs = os.openpty()
    job = partial(converse, twin, ours, partial(os.read, ours), partial(os.write, ours), done)
    with running(job, done), open_mover(f"grbl:{os.ttyname(theirs)}?axis=Z") as z:
        z(3)
    os.close(ours)
    os.close(theirs)
    assert ([motor.at for motor in twin.motors], caplog.text) == ([50, 0, 3], "")


@pytest.mark.parametrize("settings", [{}, {10: 0}, {13: 1}], ids=["MPos", "WPos", "inches"])
def test_values_and_soft_limits_are_in_work_coordinates(serve, settings):
    twin = Grbl({20: 1} | settings)
    twin.offsets[0] = -127
    with open_mover(serve(twin)) as x:
        assert x.limits == (-73, 127)
        x(100)
        with pytest.raises(InputError, match="soft limits"):
            x(127.001)
    assert twin.motors[0].at == -27


def test_travel_is_positive_where_homing_downwards_sets_the_origin(serve):
    twin = Grbl({20: 1, 23: 0b010})
    twin.options, spec = "VZ", serve(twin)
    with open_mover(spec) as x, open_mover(spec + "?axis=Y") as y:
        assert (x.limits, y.limits) == ((-200, 0), (0, 200))


@pytest.mark.parametrize(("option", "command"), [("home", "$H"), ("unlock", "$X")])
def test_it_homes_or_unlocks_only_when_asked(serve, option, command):
    spec = serve(twin := Grbl({22: 1}))
    with pytest.raises(RunError, match=r"mover of x_mm: .* locked by an alarm"):
        open_mover(spec, name="x_mm")
    assert twin.heard == []
    with open_mover(f"{spec}?{option}=true"), open_mover(f"{spec}?{option}=true&axis=Y"):
        assert twin.heard == [command, "$$", "$I"]


def test_a_refused_axis_leaves_the_port_free(serve):
    spec = serve(twin := Grbl())
    with pytest.raises(InputError, match="has no axis A"):
        open_mover(spec + "?axis=A")
    with open_mover(spec), pytest.raises(InputError, match="to its first axis"):
        open_mover(spec + "?axis=Y&home=true")
    assert twin.connections == 2


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda twin: setattr(twin, "unasked", "ALARM:1\r\n"), "a limit switch was hit"),
        (lambda twin: setattr(twin, "state", "Door:1"), "'error:8': it is not idle"),
        (lambda twin: setattr(twin, "is_mute", True), "did not answer"),
        (Grbl.restart, "has restarted"),
        (lambda twin: None, "still moving after 0.3 s"),
    ],
)
def test_a_failure_names_the_axis_and_ends_the_other_axis(serve, fault, words):
    spec = serve(twin := Grbl())
    with (
        open_mover(spec + "?feed=60", name="x_mm", timeout_s=0.3) as x,
        open_mover(spec + "?axis=Y") as y,
    ):
        fault(twin)
        with pytest.raises(RunError, match=f"cannot set x_mm to 80: .*{words}"):
            x(80)
        with pytest.raises(RunError, match="has failed before"):
            y(1)
    assert "Y1" not in "".join(twin.heard)


def test_a_jog_that_the_hold_button_ends_has_not_arrived(serve):
    spec = serve(twin := Grbl())
    with open_mover(spec + "?feed=60") as x:
        twin.on_line = lambda _: threading.Timer(0.05, twin.halt).start()
        with pytest.raises(RunError, match="stopped at"):
            x(80)


def test_an_interrupt_cancels_the_jog():
    twin, halted = Grbl(), threading.Event()
    with served(twin) as address, open_mover(f"grbl:tcp://{address}?feed=60") as x:
        twin.halt = halted.set
        twin.on_line = lambda _: signal.pthread_kill(threading.main_thread().ident, signal.SIGTERM)
        with pytest.raises(SystemExit):
            x(80)
        assert halted.wait(5)
