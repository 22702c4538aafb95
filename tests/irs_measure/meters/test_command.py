import math
import os
import select
import shlex
import sys

import pytest

from irs_core.errors import InputError, RunError
from irs_measure.meters import command
from irs_measure.meters.command import CommandMeter


def script(code):
    return [sys.executable, "-S", "-c", f"import os, sys, time\n{code}"]


def test_one_process_answers_each_empty_line_and_no_shell_sees_its_arguments():
    code = "for n, line in enumerate(sys.stdin): print(n - len(sys.argv[1] + line), 'dBm')"
    with CommandMeter(shlex.join(script(code)) + " $HOME", timeout_s=60) as meter:
        assert [meter(), meter()] == [-6, -5]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("input(); sys.exit('no instrument')", "ended with status 1.\n.*no instrument"),
        ("pass", "ended with status 0"),
        ("input(); print('overload')", "'overload', which is not a power"),
        ("input(); print('nan')", "not a power"),
        ("input(); print('x' * 10**7)", r"'x{37}\.\.\.'"),
    ],
)
def test_a_meter_that_dies_or_babbles_is_named(code, message):
    with CommandMeter(script(code), timeout_s=60) as meter, pytest.raises(RunError, match=message):
        meter()


def test_a_line_too_many_is_noticed():
    twice = script("for _ in sys.stdin: os.write(1, b'-1\\n-2\\n')")
    with pytest.raises(RunError, match="unasked"), CommandMeter(twice, timeout_s=60) as meter:
        list(iter(meter, None))


SLOW_AND_AHEAD = """
time.sleep(0.1)
for n, _ in enumerate(sys.stdin):
    if n == {at}: print(0)
    time.sleep(0.02)
    print(-50)
"""


def test_a_line_too_many_after_a_slow_start_is_noticed_by_the_second_reading(monkeypatch):
    monkeypatch.setattr(command, "_MARGIN_S", 60)  # The wait ends with the line.
    with CommandMeter(script(SLOW_AND_AHEAD.format(at=0)), timeout_s=60) as meter:
        meter()
        with pytest.raises(RunError, match="unasked"):
            meter()


def test_a_line_too_many_at_the_last_reading_is_noticed_at_the_end():
    meter = CommandMeter(script(SLOW_AND_AHEAD.format(at=2)), timeout_s=60)
    assert [meter() for _ in range(3)] == [-50, -50, 0]
    with pytest.raises(RunError, match="'-50' unasked"), meter:
        pass


def test_a_meter_may_say_goodbye_or_end_after_its_last_reading():
    with CommandMeter(script("for _ in sys.stdin: print(-1)\nprint('bye')"), timeout_s=60) as meter:
        assert meter() == -1
    with CommandMeter(script("input(); print(-1)"), timeout_s=60) as meter:
        assert meter() == -1
        meter.verify()


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ("-47,3 dBm", [-47.3]),
        ("-Inf", [-math.inf]),
        ("-40; 0.12-0.3j ;1e-3 + 2E-3i;", [-40, 0.12 - 0.3j, 0.001 + 0.002j]),
        ("(1-2j);0.5+-0.25i;-1j", [1 - 2j, 0.5 - 0.25j, -1j]),
        *((line, None) for line in ["", ";", "1;;2", "inf", "-40 -41", "hi", "(3)", "1 2j", "j"]),
    ],
)
def test_a_line_holds_a_power_or_an_amplitude_for_each_user(line, values):
    assert command.parse_values(line) == values


def test_a_meter_that_hangs_is_ended():
    with CommandMeter(script("input(); print(os.getpid()); time.sleep(600)")) as meter:
        pid = int(meter())
        meter._program.timeout_s = 0.05  # Only now, since Python may take long to start.
        with pytest.raises(RunError, match="did not answer within"):
            meter()
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)


@pytest.mark.parametrize("line", ["", "no-such-meter", "python 'open"])
def test_a_command_that_cannot_start_is_an_input_error(line):
    with pytest.raises(InputError, match="cannot start the meter"):
        CommandMeter(line)


def test_what_a_wrapper_script_started_is_ended_too(tmp_path):
    os.mkfifo(held := tmp_path / "held")
    wrapper = ["sh", "-c", 'sleep 600 > "$0" & cat', str(held)]
    with CommandMeter(wrapper):
        pipe = held.open("rb")
    with pipe:  # It ends once no process holds it open.
        assert select.select([pipe], [], [], 30)[0]
