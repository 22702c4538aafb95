import math

import numpy as np
import pytest

from irs_core.errors import InputError
from irs_hw.emulation import Faults
from irs_hw.emulation.machine import Machine
from irs_hw.kinds import find_kind

KIND = find_kind("opensourceris")
ONES = b"!0x" + b"F" * 64 + b"\n"


def machine(seed=0, **faults):
    return Machine(KIND, KIND.layout, "1", Faults(**faults), seed)


def run(board, data, start=0):
    """All that the host gets, and when the last of it arrives."""
    board.hear(start, data)
    got, at = b"", None
    while (now := board.next_event) < math.inf:
        if piece := board.advance(now):
            got, at = got + piece, now
    return got, at


def test_a_write_and_its_answer_take_6_25_ms():
    assert run(machine(), ONES) == (b"#OK\n", pytest.approx(0.00625))


def in_turn(board, command, count):
    """All that a host gets which leaves the board time for each command."""
    return b"".join(run(board, command, start=number)[0] for number in range(count))


def test_a_long_stream_is_paced_from_first_byte_to_last():
    assert run(machine(), ONES * 99) == (b"#OK\n" * 50, pytest.approx(6736 / 11520))


@pytest.mark.parametrize("in_one_piece", [True, False])
@pytest.mark.parametrize(("count", "answers", "last_heard"), [(2, 1, "1"), (3, 2, "3")])
def test_a_command_sent_before_the_answer_is_lost(in_one_piece, count, answers, last_heard):
    board, commands = machine(), [b"!0x" + b"%d" % n * 64 + b"\n" for n in range(1, count + 1)]
    for number, command in enumerate([] if in_one_piece else commands):
        board.hear(number * 1e-4, command)
        assert board.advance(number * 1e-4) == b""
    assert run(board, b"".join(commands) * in_one_piece)[0] == b"#OK\n" * answers
    assert np.packbits(board.cells.outputs).tobytes().hex() == last_heard * 64


@pytest.mark.parametrize(
    ("command", "busy_s", "end"),
    [(b"!Reset\n", 0.54, b"#READY!\n"), (b"!BT-Key=123456\n", 3, b"#OK\n")],
)
def test_it_hears_nothing_while_it_resets_or_sets_its_key(command, busy_s, end):
    board = machine()
    board.hear(0, command)
    assert board.advance(busy_s - 0.02) == b""
    got, at = run(board, ONES, start=busy_s - 0.02)
    assert got.endswith(end)
    assert at == pytest.approx(busy_s, abs=0.015)
    assert not board.cells.outputs.any()
    assert run(board, ONES, start=at)[0] == b"#OK\n"


def test_a_dead_latch_lies_behind_the_read_back():
    board, answered = machine(dead_latch=1), []
    board.on_answer = answered.append
    assert run(board, ONES)[0] == b"#OK\n"
    assert run(board, b"?Pattern\n", start=1)[0] == b"#0X" + b"F" * 64 + b"\n"
    assert not np.any([board.cells.outputs, *answered])


def test_bytes_are_lost_at_the_given_rate_in_both_directions():
    got = in_turn(machine(lose=0.02), b"  ?Vext\n", 1500)
    assert len(got) == pytest.approx(1500 * 0.98**6 * 9 * 0.98, rel=0.03)


def test_corruption_flips_bits_of_commands_and_of_answers():
    board, latched = machine(corrupt=0.01), []
    board.on_answer = latched.append
    got = in_turn(board, b"!0x" + b"0" * 64 + b"\n", 500)
    assert any(table.any() for table in latched)
    assert len(got) == 4 * len(latched) > 4 * got.count(b"#OK\n")


def test_a_late_answer_is_whole_and_late():
    got, at = run(machine(late=1, late_s=0.5), ONES)
    assert got == b"#OK\n"
    assert 0.5 < at < 0.51


def test_noise_comes_before_the_answer():
    got, _ = run(machine(noise=1), ONES)
    assert got.endswith(b"#OK\n")
    assert len(got) > 4


def test_an_echo_comes_before_the_answer_and_from_a_deaf_board_too():
    assert run(machine(echo=1), ONES)[0] == ONES + b"#OK\n"
    (deaf := machine(echo=1, start_s=9)).restart(0)
    assert run(deaf, ONES)[0].endswith(b"#READY!\n" + ONES)


def test_an_altered_echo_is_cut_off_or_has_other_line_ends():
    echoes = {run(machine(seed, echo=1, echo_altered=1), b"ab\n")[0] for seed in range(80)}
    assert echoes == {b"", b"a", b"ab", b"ab\n", b"b\n", b"\n", b"ab\r\n", b"ab\r"}


def test_a_missed_latch_is_answered_all_the_same():
    board = machine(no_latch=1)
    assert run(board, ONES)[0] == b"#OK\n"
    assert not board.cells.table.any()


def test_stuck_bits_stay_in_their_cells():
    board = machine(stuck=3)
    stuck = board.cells.table
    run(board, ONES)
    run(board, b"!0x" + b"0" * 64 + b"\n", start=1)
    assert stuck.sum() == 3
    np.testing.assert_array_equal(board.cells.table, stuck)


def test_a_restart_loses_the_table_and_hears_nothing_until_its_banner():
    board = machine(restart=1, start_s=2)
    got, at = run(board, ONES + ONES * 5)
    assert got.startswith(b"#OK\n\nOpen Source RIS\n")
    assert got.endswith(b"#READY!\n")
    assert at == pytest.approx(2, abs=0.03)
    assert not board.cells.table.any()


def test_an_unplugged_board_returns_by_itself():
    got, at = run(machine(unplug=1, away_s=3), ONES)
    assert got.startswith(b"\nOpen Source RIS\n")
    assert at == pytest.approx(3, abs=0.03)


def test_a_seed_repeats_the_faults():
    def outcome(seed):
        return run(machine(seed, lose=0.001, corrupt=0.001, noise=0.2, late=0.2), ONES * 50)

    assert outcome(1) == outcome(1) != outcome(2)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("loose", 0.1, "The faults are lose, corrupt"),
        ("lose", 2, "from 0 to 1"),
        ("lose", "nan", "from 0 to 1"),
        ("late_s", "", "not ''"),
        ("stuck", 0.5, "whole number"),
    ],
)
def test_a_wrong_fault_is_refused_when_it_is_set(name, value, message):
    with pytest.raises(InputError, match=message):
        setattr(Faults(), name, value)
