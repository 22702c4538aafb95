"""Names, and the movers that need no device: a person and a command."""

import io
import math
import os
import shlex
import sys
import threading

import numpy as np
import pytest

from irs_lab import InputError, RunError, open_mover


def program(source):
    return shlex.join([sys.executable, "-S", "-c", f"import sys, time\n{source}"])


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("rotctld", "is no mover"),
        ("grbl:", "is no mover"),
        ("generator.toml", "is no mover"),
        ("rotctl:127.0.0.1:1", "is no mover"),
        ("rotctld:nowhere", "is no mover's address"),
        ("grbl:/no/port?axis=Q", "options are axis"),
        ("grbl:/no/port?speed=1", "unknown field `speed`"),
        ("grbl:/no/port?feed=nan", "feed"),
        ("grbl:/no/port?axis=X&axis=Y", "given twice"),
        ("emulated", "needs a room"),
        ("", "cannot start the mover"),
    ],
)
def test_a_wrong_name_is_refused(spec, words):
    with pytest.raises(InputError, match=words):
        open_mover(spec)


def test_a_missing_port_is_a_run_error():
    with pytest.raises(RunError, match="mover of x_mm: the port /no/port does not exist"):
        open_mover("grbl:/no/port", name="x_mm")


@pytest.mark.parametrize("value", [math.nan, math.inf, "3", 1j, None])
def test_only_finite_numbers_are_values(value):
    with pytest.raises(InputError, match="height_m takes"):
        open_mover("manual", name="height_m").check([1, np.float32(2), value])


def test_a_person_is_asked_on_stderr_until_the_input_ends(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", io.StringIO("\n"))
    with open_mover("manual", name="height_m") as ask:
        ask(0.1 + 0.2)
        assert capsys.readouterr() == ("", "Set height_m to 0.3, then press Enter.\n")
        with pytest.raises(RunError, match="height_m to 2: nobody can press Enter"):
            ask(2)


def test_an_enter_too_many_answers_nothing_and_a_person_has_no_time_out(monkeypatch):
    keyboard, terminal = os.openpty()
    with os.fdopen(keyboard, "wb", 0) as keys, os.fdopen(terminal) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        keys.write(b"\n")
        assert os.read(keyboard, 2) == b"\r\n"  # Its echo: it has arrived.
        ask = open_mover("manual", timeout_s=0.01)
        (waiting := threading.Thread(target=ask, args=[1], daemon=True)).start()
        waiting.join(0.2)
        assert waiting.is_alive()
        while waiting.is_alive():
            keys.write(b"\n")
            waiting.join(0.1)


def test_a_command_is_started_once_and_gets_each_value_exactly(tmp_path):
    path = tmp_path / "values"
    source = f"f = open({str(path)!r}, 'w', 1)\nfor x in sys.stdin: f.write(x); print('OK')"
    with open_mover(program(source)) as move:
        for value in -0.0, 30, np.float64(5.53e9), 0.1 + 0.2:
            move(value)
        assert path.read_text().split() == ["0", "30", "5530000000", "0.30000000000000004"]


@pytest.mark.parametrize(
    ("source", "timeout_s", "words"),
    [
        ("input(); print('error: end stop'); input()", 20, "reports an error: end stop"),
        ("input(); print('moving'); input()", 20, "answered 'moving'"),
        ("sys.exit('no motor')", 20, "Its last words: no motor"),
        ("sys.stdin.read()", 0.1, "did not answer within 0.1 s"),
    ],
)
def test_a_failing_command_names_the_axis_and_the_value(source, timeout_s, words):
    with pytest.raises(RunError, match=f"(?s)cannot set angle_deg to -7.5: .*{words}"):
        open_mover(program(source), name="angle_deg", timeout_s=timeout_s)(-7.5)


def test_a_command_that_is_a_line_ahead_is_found_out():
    ahead = program("input(); print('ok'); sys.stdin.read(); print('ok')")
    with pytest.raises(RunError, match="a is in doubt"), open_mover(ahead, name="a") as move:
        move(1)
