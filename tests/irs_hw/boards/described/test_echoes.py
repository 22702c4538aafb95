"""Our own bytes, and late answers to earlier writes, prove nothing on a described board."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from irs_hw import BoardError, MismatchError
from tests.scripted_peers import EXAMPLES, random_table

A, B = np.array([[1, 0, 0], [0, 1, 1]]), np.array([[0, 1, 1], [1, 1, 0]])
LINES = {
    "serial": {},
    "tcp": {"line__type": '"tcp"', "line__baud": None},
    "udp": {"line__type": '"udp"', "line__baud": None},
}
GET = r'{ send = "GET\n", expect = "{text}\n" }'
# For each, whether a board's answers can be told from an echo, and its keys.
DIALOGUES = {
    "yes": (True, {}),
    "yes inside": (True, {"write": r'{ send = "OK? {text}\n", expect = "OK" }'}),
    "raw yes": (True, {"write": """{ send = "{bytes}", expect = '\\x06' }""", "columns": 12}),
    "any yes": (True, {"write": r'{ send = "SET {text}\n", expect = "={any}" }'}),
    "repeats": (True, {"write": r'{ send = "SET {text}\n", expect = "{text}\n" }'}),
    "repeats amid": (True, {"write": r'{ send = "SET {hex}\n", expect = "{any}{hex}{any}" }'}),
    "reads": (True, {"write": r'{ send = "{text}\n" }', "read": GET}),
    "reads a part": (True, {"write": r'{ send = "SET {text}\n" }', "read": GET}),
    "yes, reads": (True, {"read": GET}),
    "same, reads": (True, {"write": r'{ send = "{text}\n", expect = "{text}\n" }', "read": GET}),
    "same": (False, {"write": r'{ send = "{text}\n", expect = "{text}\n" }'}),
    "same, raw": (False, {"write": '{ send = "{bytes}", expect = "{bytes}" }', "columns": 12}),
    "any line": (False, {"write": r'{ send = "{text}\n", expect = "{any}" }'}),
}
TELLABLE = [name for name, (can_tell, _) in DIALOGUES.items() if can_tell]


def open_rig(describe, plug, name, line="serial", script=None, **faults):
    path = describe(**{"columns": 8} | DIALOGUES[name][1] | LINES[line])
    return plug(path, script, port="cable" if line == "serial" else "127.0.0.1:1", **faults)


def table_for(board, seed):
    """Packed, it begins with the byte that means yes."""
    table = random_table(board.layout, seed)
    table.flat[:8] = [0, 0, 0, 0, 0, 1, 1, 0]
    return table


def claim(board, table):
    with suppress(BoardError):
        board.write(table)
        return board.proof
    return None


@given(
    name=st.sampled_from(sorted(DIALOGUES)),
    line=st.sampled_from(sorted(LINES)),
    line_end=st.sampled_from([b"\n", b"\r\n", b"\r", b"\n\n", b""]),
    delay_s=st.sampled_from([0.001, 0.3, 1.5, 6]),
    split=st.integers(0, 20),
    gap_s=st.sampled_from([0, 0.05, 0.9]),
    lost=st.sampled_from([0, 0, 1]),
)
def test_a_line_without_a_board_proves_nothing(
    describe, plug, name, line, line_end, delay_s, split, gap_s, lost
):
    def echo(cable, data):
        data = data[: len(data) - lost].replace(b"\n", line_end)
        cable.say(data[:split], delay_s)
        cable.say(data[split:], delay_s + gap_s)

    board = open_rig(describe, plug, name, line, echo).board
    assert {claim(board, table_for(board, seed // 2)) for seed in range(4)} <= {None, "sent"}


@given(
    name=st.sampled_from(sorted(DIALOGUES)),
    line=st.sampled_from(sorted(LINES)),
    echo=st.sampled_from([0, 1]),
    echo_altered=st.sampled_from([0, 0.3]),
    late=st.sampled_from([0, 0.2]),
    late_s=st.sampled_from([0.3, 0.8]),
    seed=st.integers(0, 1000),
)
def test_whatever_is_claimed_the_board_has_said(describe, plug, name, line, seed, **faults):
    rig = open_rig(describe, plug, name, line, seed=seed, no_latch=0.3, **faults)
    answered = []
    rig.cable.machine.on_answer = answered.append
    for number in range(6):
        table = table_for(rig.board, seed + number % 3)
        answered.clear()
        if (proof := claim(rig.board, table)) == "confirmed":
            assert any(np.array_equal(table, one) for one in answered)
        assert answered or proof in (None, "sent")


@pytest.mark.parametrize("line", LINES)
@pytest.mark.parametrize("echo", [0, 1])
@pytest.mark.parametrize("name", TELLABLE)
def test_an_echo_takes_nothing_from_what_a_board_proves(describe, plug, name, echo, line):
    rig = open_rig(describe, plug, name, line, echo=echo)
    best = rig.board.proof
    for seed in 0, 0, 1:
        table = table_for(rig.board, seed)
        assert claim(rig.board, table) == best
        np.testing.assert_array_equal(rig.cable.table, table)
    assert rig.cable.time < 1.1  # It waited for an echo once at most.
    if best == "confirmed":
        rig.cable.machine.faults.no_latch = 1
        with pytest.raises(MismatchError) as failed:
            rig.board.write(1 - table)
        np.testing.assert_array_equal(failed.value.held, table)


def test_a_board_that_answers_as_an_echo_would_is_served_and_the_user_is_told(
    describe, plug, caplog
):
    board = open_rig(describe, plug, "same").board
    assert [claim(board, table_for(board, seed)) for seed in range(2)] == ["sent", "sent"]
    assert caplog.text.count("answered with our own bytes") == 1


def test_a_number_whose_digits_spell_its_own_bytes_is_not_confirmed_by_its_echo(plug):
    number = int.from_bytes(b"+842", "little")
    assert str(number).startswith("842")
    board = plug(EXAMPLES / "one-number.toml", lambda cable, data: cable.say(data)).board
    with pytest.raises(BoardError, match="Only our own bytes came back"):
        board.write(np.reshape([number >> 2 * cell & 3 for cell in range(16)], (4, 4)))


def test_the_end_of_an_echo_whose_start_was_dropped_is_no_reading(describe, plug):
    def respond(cable, data):
        if data.startswith(b"SET"):
            cable.say(b"OK\nSET ")
            cable.say(data[4:], 0.002)
        else:
            cable.say(b"000000\n", 0.01)

    path = describe(write=r'{ send = "SET {text}\n", expect = "OK\n" }', read=GET)
    with pytest.raises(MismatchError):
        plug(path, respond).board.write(A)


@pytest.mark.parametrize("line", LINES)
@pytest.mark.parametrize("late_s", np.arange(1.25, 12, 0.5))
def test_a_late_yes_acknowledges_no_later_table(describe, plug, line, late_s):
    def respond(cable, data):
        if data == b"100011\n":
            cable.say(b"OK\n", late_s)

    port = "cable" if line == "serial" else "127.0.0.1:1"
    board = plug(describe(**LINES[line]), respond, port=port).board
    claim(board, A)
    assert [claim(board, B) for _ in range(4)] == [None] * 4


def test_a_lost_yes_costs_one_repeat_and_one_pause(describe, plug):
    rig = plug(describe(), lambda cable, _: len(cable.sent) > 1 and cable.say(b"OK\n"))
    for table in A, B, A, B:
        rig.board.write(table)
    a, b = b"100011\n", b"011110\n"
    assert rig.cable.sent == [a, a, b, b, a, b]
    assert rig.cable.time == pytest.approx(1 + 4, abs=0.1)


def test_a_reading_shows_that_no_yes_is_under_way_so_nothing_is_waited_for(describe, plug):
    rig = plug(describe(read=GET), start_s=0.1)
    rig.cable.machine.restart(0)
    for table in A, B, A:
        rig.board.write(table)
    assert rig.cable.time == pytest.approx(1, abs=0.1)
