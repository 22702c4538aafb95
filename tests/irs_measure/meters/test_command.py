import os
import select
import shlex
import sys

import pytest

from irs_core.errors import InputError, RunError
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
    with CommandMeter(twice) as meter, pytest.raises(RunError, match="unasked"):
        list(iter(meter, None))


def test_a_meter_that_hangs_is_ended():
    with CommandMeter(script("input(); print(os.getpid()); time.sleep(600)")) as meter:
        pid = int(meter())
        meter._timeout_s = 0.05  # Only now, since Python may take long to start.
        with pytest.raises(RunError, match="did not answer within"):
            meter()
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)


@pytest.mark.parametrize("command", ["", "no-such-meter", "python 'open"])
def test_a_command_that_cannot_start_is_an_input_error(command):
    with pytest.raises(InputError, match="cannot start the meter"):
        CommandMeter(command)


def test_what_a_wrapper_script_started_is_ended_too(tmp_path):
    os.mkfifo(held := tmp_path / "held")
    wrapper = ["sh", "-c", 'sleep 600 > "$0" & cat', str(held)]
    with CommandMeter(wrapper):
        pipe = held.open("rb")
    with pipe:  # It ends once no process holds it open.
        assert select.select([pipe], [], [], 30)[0]
