import json
import shlex
import sys

import numpy as np
import pytest

from irs_hw import InputError, Surface, load_surface

GREETING = {"rows": 2, "columns": 2, "states": 3, "pitch_m": [0.02, 0.03]}
TABLE = np.array([0, 1, 2, 0], np.uint8)
PROGRAM = """
import sys
print(GREETING)
open(sys.argv[0] + ".log", "a").write("start\\n")
for line, answer in zip(sys.stdin, ANSWERS):
    open(sys.argv[0] + ".log", "a").write(line)
    print(answer)
"""


@pytest.fixture
def program(tmp_path):
    def program(*answers, **keys):
        text = PROGRAM.replace("GREETING", repr(json.dumps(GREETING | keys)))
        (tmp_path / "my board.py").write_text(text.replace("ANSWERS", repr(answers)))
        return "command:" + shlex.join([sys.executable, "-S", str(tmp_path / "my board.py")])

    return program


@pytest.fixture(autouse=True)
def no_idle_reading(monkeypatch):
    monkeypatch.setattr("irs_hw.surfaces.keeper._IDLE_S", 1000)


def test_each_answer_has_its_status_and_the_program_starts_once(program, tmp_path):
    spec = program("ok", "error too hot", "0, 1, 2, 0", "0,1,2,2", "1,1", "ok", "")
    with Surface.open([spec]) as surface:
        reports = [surface.write([TABLE])[0] for _ in range(6)]
        with pytest.raises(InputError, match="cannot be read"):
            surface.read()
    statuses = [
        "acknowledged",
        "unreachable",
        "confirmed",
        "mismatch",
        "unreachable",
        "acknowledged",
    ]
    assert [report.status for report in reports] == statuses
    assert "too hot" in reports[1].detail
    assert reports[3].states.tolist() == [0, 1, 2, 2]
    assert (tmp_path / "my board.py.log").read_text() == "start\n" + "0,1,2,0\n" * 6


ECHOING = """
import sys, time
print(GREETING)
for line in sys.stdin:
    parsed = "0,0,0,0" if line == "read\\n" else ",".join(str(int(one)) for one in line.split(","))
    ANSWER
"""


@pytest.mark.parametrize(
    ("answer", "readable", "statuses"),
    [
        ("print(parsed)", False, {"confirmed"}),
        ("print('error' if ' ' in line else parsed)", False, {"confirmed"}),
        ("print(parsed)", True, {"mismatch"}),
        ("print(line.strip())", False, {"sent"}),
        ("print(line.strip(), end='\\r\\n')", True, {"unreachable"}),
        ("print(line[:3]); time.sleep(0.05); print('ok')", False, {"unreachable"}),
        ("print(line.strip()); time.sleep(0.05); print('ok')", False, {"unreachable", "sent"}),
    ],
)
def test_an_echo_proves_nothing(answer, readable, statuses):
    greeting = repr(json.dumps(GREETING | {"readable": readable}))
    text = ECHOING.replace("GREETING", greeting).replace("ANSWER", answer)
    with Surface.open(["command:" + shlex.join([sys.executable, "-Sc", text])]) as surface:
        assert {surface.write([TABLE])[0].status for _ in range(3)} <= statuses


def test_a_readable_one_is_read(program):
    with Surface.open([program("2, 2, 1, 0", "", readable=True)]) as surface:
        assert surface.read()[0].tolist() == [[2, 2], [1, 0]]


@pytest.mark.parametrize(
    ("answers", "words"), [(["Connecting...\nok", "ok"], "in place of"), ([], "ended")]
)
def test_one_that_chatters_or_ends_stays_unreachable(program, answers, words):
    with Surface.open([program(*answers)]) as surface:
        reports = [surface.write([TABLE])[0] for _ in range(2)]
    assert [report.status for report in reports] == ["unreachable"] * 2
    assert words in reports[0].detail


def test_a_wrong_first_line_names_its_key(program):
    with pytest.raises(InputError, match="at `states`"):
        Surface.open([program(states=1)])


def test_only_a_command_that_opens_boards_starts_it(program, irs_here, tmp_path):
    spec, log = program("ok", ""), tmp_path / "my board.py.log"
    (tmp_path / "t.csv").write_text("0,1\n2,0\n")
    (folder := tmp_path / "elsewhere").mkdir()
    (folder / "s.toml").write_text(f"""[[board]]
        kind = "command"
        port = "{sys.executable} '../my board.py'"
        layout = {{ rows = 2, columns = 2, states = 3, pitch_x_m = 0.02, pitch_y_m = 0.03 }}""")
    load_surface(folder / "s.toml")
    assert "surface file" in irs_here("flash t.csv --dry-run --board", spec, status=2).err
    irs_here("flash t.csv --dry-run --surface elsewhere/s.toml")
    irs_here("pattern t.csv --surface elsewhere/s.toml --frequency-hz 5e9 --from-az 0")
    irs_here("doctor --surface elsewhere/s.toml")
    assert not log.exists()
    assert "acknowledged" in irs_here("flash t.csv --surface elsewhere/s.toml").out
    assert log.read_text() == "start\n0,1,2,0\n"
