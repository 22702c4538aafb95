"""Drivers against emulated boards in memory, on a clock that jumps, so that waiting is free."""

from dataclasses import replace

import numpy as np
import pytest

from irs_core.errors import InputError
from irs_hw.boards.native import codec
from irs_hw.emulation import Faults
from irs_hw.emulation.machine import Machine
from irs_hw.errors import BoardError, MismatchError
from irs_hw.kinds import KINDS, find_kind
from irs_hw.layout import Layout
from irs_hw.opening import open_board
from irs_hw.ports import connection


class Cable:
    """Stands in for Port. `outward` and `inward` may tamper with what passes."""

    name, wire_time_s = "cable", 0

    def __init__(self, kind, layout=None, seed=0, **faults):
        self.kind, found = kind, find_kind(kind)
        self.baud, self.time, self.sent = found.baud, 0.0, []
        self.machine = Machine(found, layout or found.layout, "12", Faults(**faults), seed)
        self.faults = self.machine.faults
        self.outward = self.inward = lambda data: data

    def now(self):
        return self.time

    def send(self, data):
        self.sent.append(data)
        self.machine.hear(self.time, self.outward(data))

    def receive(self, timeout_s):
        self.time = max(self.time, min(self.time + timeout_s, self.machine.next_event))
        return self.inward(self.machine.advance(self.time))

    def close(self):
        pass

    cancel = close

    @property
    def table(self):
        return self.machine.cells.table


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture
def connect(monkeypatch):
    def connect(cable):
        monkeypatch.setattr(connection, "Port", lambda name, baud: cable)
        return open_board(f"{cable.kind}:cable"), cable

    return connect


def table_for(board, seed=0):
    layout = board.layout
    return np.random.default_rng(seed).integers(layout.state_count, size=layout.shape, dtype="u1")


def swap(old, new, times=1):
    """Replace `old` in the first `times` pieces that hold it."""
    left = [times]

    def tamper(data):
        if old in data and left[0]:
            left[0] -= 1
            return data.replace(old, new, 1)
        return data

    return tamper


def test_a_verified_write_takes_its_wire_time_and_no_more(connect):
    board, cable = connect(Cable("opensourceris"))
    start = cable.time
    board.write(table_for(board))
    assert cable.time - start == pytest.approx((68 + 4 + 9 + 68) * 10 / 115200)


def test_unchanged_tiles_are_not_sent_but_still_verified(connect):
    board, cable = connect(Cable("native"))
    table = table_for(board)
    board.write(table)
    table[0, 0] ^= 1
    cable.sent.clear()
    board.write(table)
    assert [len(data) // 100 for data in cable.sent] == [1]
    cable.faults.stuck = 30
    with pytest.raises(MismatchError):
        board.write(table)


@pytest.mark.parametrize("fault", [{"no_latch": 1}, {"stuck": 30}])
def test_a_board_that_answers_but_holds_another_table_is_caught(connect, kind, fault):
    board, cable = connect(Cable(kind, **fault))
    with pytest.raises(MismatchError, match="holds another table") as caught:
        board.write(table_for(board))
    np.testing.assert_array_equal(caught.value.held, cable.table)


def test_a_corrupted_digit_is_found_and_written_again(connect):
    board, cable = connect(Cable("opensourceris"))
    cable.outward = swap(b"!0xF", b"!0xE", times=3)
    board.write(np.ones((16, 16), bool))
    assert cable.table.all()


def test_a_late_pattern_does_not_confirm_a_later_corrupted_write(connect):
    board, cable = connect(Cable("opensourceris"))
    ones = np.ones((16, 16), np.uint8)
    board.write(ones)
    # A true read-back of `ones` is still on its way when the board starts to get it wrong.
    cable.outward = lambda data: data if b"?Pattern" in data else b""
    held_back = []
    cable.inward = lambda data: held_back.append(data) or b""
    with pytest.raises(BoardError, match="did not answer"):
        board.read()
    assert b"".join(held_back).count(b"#0X") == 1, "a second was asked for with one on its way"
    cable.outward = swap(b"!0xF", b"!0xE", times=99)
    cable.inward = lambda data: b"".join(held_back.pop() for _ in held_back[:]) + data
    with pytest.raises(MismatchError):
        board.write(ones)


def test_a_read_back_corrupted_into_the_wanted_table_confirms_nothing(connect):
    board, cable = connect(Cable("opensourceris"))
    cable.outward = swap(b"!0xF", b"!0xE", times=99)
    readings = []

    def mend_every_third(data):
        readings.extend([data] * (b"#0X" in data))
        return data.replace(b"#0XE", b"#0XF") if len(readings) % 3 == 0 else data

    cable.inward = mend_every_third
    with pytest.raises(MismatchError):
        board.write(np.ones((16, 16), np.uint8))


def test_a_line_that_has_mended_is_trusted_again(connect):
    board, cable = connect(Cable("opensourceris"))
    cable.inward = swap(b"#OK", b"")
    commands = []
    for _ in range(105):
        cable.sent.clear()
        board.write(table_for(board))
        commands.append(len(cable.sent))
    assert (commands[1], commands[-1]) == (3, 2)


def test_corrupted_readings_are_not_believed(connect):
    cable = Cable("opensourceris")
    cable.inward = swap(b":  12", b":  13")
    board, _ = connect(cable)
    assert board.serial_number == "12"
    cable.inward = swap(b"#0X0", b"#0X8")
    assert not board.read().any()


def test_an_earlier_native_answer_does_not_confirm_a_later_write(connect):
    board, cable = connect(Cable("native"))
    answers = []
    cable.inward = lambda data: answers.append(data) or data
    board.write(table_for(board))
    cable.outward, cable.inward = lambda data: b"", lambda data: b"".join(answers)
    with pytest.raises(BoardError, match="did not answer LATCH"):
        board.write(table_for(board))


def test_the_sequence_number_wraps(connect, monkeypatch):
    monkeypatch.setattr("os.urandom", lambda size: b"\xff" * (size - 1) + b"\xfd")
    board, cable = connect(Cable("native"))
    for seed in range(3):
        board.write(table_for(board, seed))
    requests = codec.Decoder().feed(b"".join(cable.sent))
    assert [request.sequence for request in requests] == [2**32 - 2, 2**32 - 1, 0, 1]


def test_a_table_read_in_parts_is_never_a_mix_of_two(connect):
    board, cable = connect(Cable("native", Layout(40, 40, 8, 0.01, 0.01)))
    board.write(table_for(board))
    answers = []
    cable.machine.on_answer = lambda table: (
        answers.append(table) or (len(answers) == 2 and cable.machine.cells.clear())
    )
    assert not board.read().any()


def test_a_restart_is_told_and_the_next_write_is_whole(connect, kind, caplog):
    board, cable = connect(Cable(kind))
    table = table_for(board)
    board.write(table)
    cable.machine.restart(cable.time)
    board.write(table)
    np.testing.assert_array_equal(cable.table, table)
    assert caplog.text.count("restarted") == 1


def test_a_slow_start_after_opening_is_waited_for_and_told(connect, kind, caplog):
    cable = Cable(kind, start_s=2)
    cable.machine.restart(0)
    board, _ = connect(cable)
    assert 2 < cable.time < 2.5
    assert "opening cable reset the board" in caplog.text
    board.write(table_for(board))


def test_a_link_slower_than_the_time_out_soon_gets_each_request_once(connect, kind):
    board, cable = connect(Cable(kind))
    send = cable.machine.hear
    cable.machine.hear = lambda now, data: send(now + 0.15, data)
    for seed in range(10):
        cable.sent.clear()
        board.write(table_for(board, seed))
    assert len(cable.sent) <= (1 if kind == "native" else 3)


def test_silence_ends_in_an_error_with_a_hint_and_the_board_serves_again_later(connect, kind):
    board, cable = connect(Cable(kind))
    cable.faults.lose = 1
    with pytest.raises(BoardError, match=r"(?s)cable did not answer .*Is the board powered"):
        board.write(table_for(board))
    assert cable.time < 2
    cable.faults.clear()
    board.write(table_for(board))
    np.testing.assert_array_equal(cable.table, table_for(board))


def test_a_board_that_returns_with_another_layout_gets_no_table(connect):
    board, cable = connect(Cable("native"))
    cable.faults.lose = 1
    with pytest.raises(BoardError):
        board.read()
    cable.machine = Cable("native", replace(board.layout, tile_grid=(2, 2))).machine
    with pytest.raises(BoardError, match="another layout"):
        board.write(table_for(board))
    assert not cable.table.any()


def test_a_board_with_a_newer_protocol_is_refused(connect, monkeypatch):
    monkeypatch.setattr(codec, "encode_identity", lambda identity: b"\2 and more")
    with pytest.raises(BoardError, match=r"speaks version 2 .* Upgrade irs-lab"):
        connect(Cable("native"))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (np.zeros((16, 15)), r"shape \(16, 15\)"),
        ([[0], [0, 1]], "differ in length"),
        (np.full((16, 16), 2, np.uint8), r"table\[0, 0\] is 2"),
        (-np.eye(16, k=1, dtype=int), r"table\[0, 1\] is -1"),
        (np.full((16, 16), np.nan), "is nan"),
        (np.full((16, 16), "1"), "not values of type"),
    ],
)
def test_a_wrong_table_is_refused_before_any_byte(connect, table, message):
    board, cable = connect(Cable("opensourceris"))
    cable.sent.clear()
    with pytest.raises(InputError, match=message):
        board.write(table)
    assert cable.sent == []


def test_a_line_that_only_echoes_confirms_nothing(connect, kind):
    board, cable = connect(Cable(kind, echo=1))
    board.write(table := table_for(board))
    cable.machine.hear = lambda now, data: None
    cable.inward = lambda data: cable.sent.pop() if cable.sent else b""
    with pytest.raises(BoardError, match="did not answer"):
        board.write(table)


def test_no_confirmation_is_false_with_every_fault_of_the_line_and_the_board(connect, kind):
    board, cable = connect(Cable(kind, seed=1, echo=0.1, echo_altered=0.5))
    faults, answered, confirmed = cable.faults, [], 0
    faults.lose = faults.corrupt = 5e-4
    faults.late = faults.noise = faults.no_latch = 0.1
    faults.restart = 0.01
    cable.machine.on_answer = answered.append
    for frame in range(1500):
        faults.stuck = int(frame % 100 > 90)
        # Few tables, so that stale answers often equal the new one.
        table = table_for(board, frame // 2 % 3)
        answered.clear()
        try:
            board.write(table)
        except BoardError:
            continue
        confirmed += 1
        # Only a restart, after which at most the stuck bit is set, may follow the true answer.
        last = next(one for one in reversed(answered) if np.count_nonzero(one) > 1)
        assert np.array_equal(last, table), frame
    assert confirmed > 1300


def test_a_lost_line_end_costs_one_repeat(connect):
    board, cable = connect(Cable("opensourceris"))
    cable.outward = swap(b"\n", b"")
    board.write(table_for(board))
    assert sum(b"!0x" in data for data in cable.sent) == 2


def test_an_answer_that_arrives_with_the_news_of_a_restart_confirms_nothing(connect, kind):
    board, cable = connect(Cable(kind))
    banner = find_kind(kind).firmware(cable.machine.cells, "12").start()

    def restart_after_the_proof(data):
        if len(data) < 10:
            return data
        cable.inward = lambda data: data
        cable.machine.cells.clear()
        return data + banner

    cable.inward = restart_after_the_proof
    board.write(table_for(board))
    np.testing.assert_array_equal(cable.table, table_for(board))


def test_a_native_restart_is_told_even_if_its_announcement_is_lost(connect, caplog):
    board, cable = connect(Cable("native"))
    board.write(table_for(board))
    cable.inward = swap(codec.encode(codec.STARTED), b"")
    cable.machine.restart(cable.time)
    assert not board.read().any()
    assert "restarted" in caplog.text
